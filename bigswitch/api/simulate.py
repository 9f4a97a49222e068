"""Run a switched system under a schedule, and hold the trajectory against its envelope."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bigswitch.api.restrictions import Windows, restricted
from bigswitch.model.graph import Floats, Graph, check_graph
from bigswitch.model.polytopes import has_corners
from bigswitch.reports import pictures
from bigswitch.simulation.envelope import Along, Course, envelope
from bigswitch.simulation.linear_dynamics import errors, measured, run_matrices, worst_states
from bigswitch.simulation.nonlinear_dynamics import Functions
from bigswitch.simulation.scenario import Inputs, finite, input_rows
from bigswitch.simulation.trajectory import Trajectory, Violation
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import whole

MAX_NUMBERS = 1 << 28  # 2 GiB, since a trajectory is held in memory
NUMBERS_A_STEP = 16  # besides the states, inputs and outputs


@entry_point
def simulate(
    graph: Graph,
    schedule: Any,
    *,
    steps: int,
    x0: ArrayLike | None = None,
    inputs: Inputs | None = None,
    f: Callable[[Any, Any, Any], ArrayLike] | None = None,
    h: Callable[[Any, Any], ArrayLike] | None = None,
    V: Callable[[Any, Any], float] | None = None,
    input_gain: Callable[[float], float] | None = None,
    output_gain: Callable[[float], float] | None = None,
    tolerance: float = 1e-12,
    dwell: Sequence[float] | None = None,
    at_most: Windows | None = None,
    at_least: Windows | None = None,
    automaton: Any = None,
) -> Trajectory:
    """Simulate the graph's matrices, or the function `f`, under an admissible schedule, stabilizing or not.

    Parameters
    ----------
    schedule
        A schedule, a result of `design`, a dictionary, or the path of a file.
    x0
        The initial state. For matrices it is all ones by default.
    inputs
        A function of the time, an array or a CSV file with a row for each step, or a constant: a
        number or one row.
    f, h
        The next state `f(mode, x, v)` and the output `h(mode, x)`, where `mode` is an id. `x` has
        the shape of `x0`, and `v` that of a row of `inputs`; without inputs it is 0.0.
    V, input_gain, output_gain
        `V(mode, x)`, and functions of |v| and |y| such that, with the lambda and the mu of the
        graph's weights, V(i, f(i, x, v)) <= lambda_i V(i, x) + input_gain(|v|) + output_gain(|y|)
        and V(j, x) <= mu_ij V(i, x). They give the envelope. Stored matrices bring their own.
        So do corners, for an `f` too; without `f`, the worst corners that can be found act.
    tolerance
        How accurately `f` computes each entry of the state, relative to the largest size that the
        entry has had. An excess over the envelope that such an error explains is no violation.
    dwell
        Stands in for the graph's dwell limits.
    at_most, at_least, automaton
        Rules, as in `build`. Each stands in for the graph's own of that kind.
    """
    steps = whole(steps, "steps", 0)
    check_graph(graph)
    graph = restricted(graph, dwell=dwell, at_most=at_most, at_least=at_least, automaton=automaton)
    course = Course.of(graph, schedule)
    given = {"f": f, "h": h, "V": V, "input_gain": input_gain, "output_gain": output_gain}
    given = {name: function for name, function in given.items() if function is not None}
    _check_functions(graph, given, has_inputs=inputs is not None)
    if not isinstance(tolerance, numbers.Real) or not 0 <= tolerance < 1:
        raise InputError(f"the tolerance must be from 0 to below 1, not {quoted(tolerance)}")
    if f is None:
        start, v = _linear_arguments(_linear(graph), course, steps, x0, inputs)
    elif x0 is None:
        raise InputError("f needs x0, the initial state")
    else:
        start = finite(x0, "x0")
        _check_size(steps, start.size)
        v = None if inputs is None else input_rows(inputs, steps)
    by_corners = has_corners(graph) and V is None
    if by_corners:  # the inputs as B takes them; a function of the time is not asked twice
        given_inputs = inputs if isinstance(inputs, numbers.Real) else v
        pushes = _linear_arguments(graph, course, steps, start, given_inputs)[1]

    stays = course.schedule.stay_at(np.arange(steps + 1))
    labels = np.fromiter(graph.labels(course.modes[: stays.max() + 1]), object)[stays]
    with np.errstate(over="ignore", invalid="ignore"):  # a diverging trajectory is an answer, not a fault
        if f is None and by_corners:
            x, y = worst_states(graph, np.array(course.modes)[stays], start, v), None
        elif f is None:
            x, y, sizes = run_matrices(_linear(graph), course.modes, stays, start, v if steps else None)
        else:
            model = Functions(f, h, V, input_gain, output_gain, tolerance)
            x, y, sizes = model.run(labels.tolist(), start, np.zeros(steps) if v is None else v)
        if by_corners and len(x):
            error = errors(x, tolerance)
            x, outputs, sizes = measured(graph, np.array(course.modes)[stays], x, pushes, error)
            y = outputs if y is None else y[: len(x)]
        if not len(x):
            raise InputError("V or a gain is not finite at x0")
        value = bound = left = None
        if sizes:
            bound, left = envelope(course, stays[: len(x)], sizes)
            value, bound = sizes.size ** (1 / sizes.power), bound ** (1 / sizes.power)

    gamma = course.gamma.value if graph.weighted else None
    certificate = None if left else course.certificate(graph, spectral=f is None or by_corners)
    v = None if v is None else v.reshape(steps, math.prod(v.shape[1:]))[: len(x) - 1]
    along = Along.of(graph, course) if certificate in ("spectral", "periodic") else None
    entry = sum(course.schedule.lead_in_dwell)
    if along and value is not None and bound is not None and entry < len(x):
        driving = pushes if by_corners else v
        driving = None if driving is None else driving[entry : len(x) - 1]
        bound[entry:] = np.minimum(along.envelope(graph, x[entry:], driving), bound[entry:])
        if f is not None:
            broken = along.broken(graph, x[entry:], driving, error[entry : len(x)])
            above = np.flatnonzero(np.maximum.accumulate(broken) & (value > bound)[entry:])
            left = entry + int(above[0]) if len(above) else None
        bound[:left] = np.maximum(bound[:left], value[:left])  # until then V is above it only by rounding
    violation = None
    if left:
        entered = None if stays[left] == stays[left - 1] else labels[left]
        violation, certificate, along = Violation(left, labels[left - 1], entered), None, None
    decays = certificate == "lyapunov" or along is not None
    overflow = len(x) if len(x) <= steps else None
    run = Trajectory(labels[: len(x)], x, v, y, value, bound, violation, gamma, certificate, overflow, decays)
    return run._explained((), pictures.of_trajectory)


def _check_functions(graph: Graph, given: dict[str, Any], has_inputs: bool) -> None:
    for name, function in given.items():
        if not callable(function):
            raise InputError(f"{name} must be a function, not {quoted(function)}")
        if "f" not in given:
            raise InputError(f"{name} needs f; stored matrices bring their own outputs, V and gains")
        if name.endswith("gain") and "V" not in given:
            raise InputError(f"{name} needs V")
    if "output_gain" in given and "h" not in given:
        raise InputError("output_gain needs h")
    if "V" in given and has_inputs and "input_gain" not in given:
        raise InputError("with inputs, the envelope of V needs input_gain")
    if "V" in given and not graph.weighted:
        raise InputError("this graph has no weights, so it gives V no envelope; leave V out")


def _linear(graph: Graph) -> Graph:
    if not graph.dimension:
        raise InputError("there are no matrices to simulate; build the store with --matrices, or in Python pass f")
    return graph


def _linear_arguments(
    graph: Graph, course: Course, steps: int, x0: ArrayLike | None, inputs: Inputs | None
) -> tuple[Floats, Floats | None]:
    start = np.ones(graph.dimension) if x0 is None else finite(x0, "x0").ravel()
    if len(start) != graph.dimension:
        raise InputError(f"x0 has {len(start)} numbers, but the state has {graph.dimension}")
    b, c = (graph.matrices(course.modes[:1], name) for name in "BC")
    count = 0 if b is None else b.shape[2]
    outputs = 0 if c is None else c.shape[1]
    _check_size(steps, graph.dimension + count + outputs)
    if inputs is None:
        return start, None
    if b is None:
        raise InputError("the store has no B matrices, so it takes no inputs")
    v = input_rows(inputs, steps)
    width = math.prod(v.shape[1:])
    if width != count and not isinstance(inputs, numbers.Real):
        noun = "input" if count == 1 else "inputs"
        raise InputError(f"B takes {count} {noun} at each step, not {width}")
    return start, np.broadcast_to(v.reshape(steps, width), (steps, count))


def _check_size(steps: int, width: int) -> None:
    most = MAX_NUMBERS // (width + NUMBERS_A_STEP)
    if steps > most:
        raise InputError(f"steps must be at most {most:,} for this system, because a trajectory is held in memory")
