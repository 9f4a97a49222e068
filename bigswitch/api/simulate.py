"""Simulate a switched system under a schedule, and compare its Lyapunov function with the certified envelope."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bigswitch.api.restrictions import Windows, restricted
from bigswitch.model.graph import Floats, Graph, check_graph, dynamics_of
from bigswitch.reports.results import draw_trajectory
from bigswitch.simulation import dynamics
from bigswitch.simulation.envelope import PeriodicLyapunov, WeightedSchedule, comparison_envelope
from bigswitch.simulation.scenario import Inputs, Scenario, Solution
from bigswitch.simulation.trajectory import Trajectory, Violation
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import whole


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

    The Lyapunov function V of the active mode is compared with its envelope: the bound, of the kind
    of input/output-to-state stability, that follows from the weights. If V leaves the envelope, a
    weight or a gain is wrong.

    Parameters
    ----------
    graph : Store or ImplicitGraph
        The switched system. Without `f`, its matrices give x(t+1) = A x + B v and y = C x. If its
        modes are polytopes (`corners`), the most harmful vertices that a beam search finds act.
    schedule : Schedule, Result, Analysis, dict or path
        The switching signal.
    steps : int
        The simulation runs from time 0 to this time.
    x0 : array_like, optional
        The initial state. It is required with `f`, and else all ones by default.
    inputs : callable, array_like or path, optional
        A function of the time, an array or a CSV file with a row for each step, or a constant: a
        number or one row.
    f : callable, optional
        The next state `f(mode, x, v)`, where `mode` is an id. `x` has the shape of `x0`, and `v`
        that of a row of `inputs`; without inputs it is 0.0.
    h : callable, optional
        The output `h(mode, x)`. It needs `f`.
    V : callable, optional
        The Lyapunov function `V(mode, x)` for which the weights hold; see Notes. It needs `f`.
        Stored matrices bring their own. So do polytopes, for an `f` too.
    input_gain, output_gain : callable, optional
        Functions of the Euclidean norms |v| and |y|; see Notes. `V` with `inputs` needs
        `input_gain`. `output_gain` needs `h`, and is 0 by default.
    tolerance : float, default 1e-12
        How accurately `f` computes each entry of the state, relative to the largest magnitude that
        the entry has had. An excess over the envelope that such an error explains is no violation.
    dwell : (int, int or inf), optional
        The shortest and the longest stay in every mode, in place of the graph's own limits.
    at_most, at_least : list of (modes, int, int), optional
        Weakly-hard constraints (modes, x, k): these modes are active in at most, or at least, x of
        any k steps in a row. Each list replaces the graph's own of that kind.
    automaton : path or table, optional
        Rows of (source, target, mode), as in `build`. It replaces the graph's own automaton.

    Returns
    -------
    Trajectory
        The states, inputs, outputs, V and its envelope, with a verdict. If a number overflows, the
        trajectory ends before that time.

    Raises
    ------
    InputError
        If the schedule is not admissible, there are neither matrices nor `f`, an argument or what
        a function returns has the wrong type or size, or the trajectory would take over 2 GiB.
    StoreError
        If the store cannot be read.

    Notes
    -----
    With the lambda of each mode and the mu of each switch, the envelope assumes that::

        V(i, f(i, x, v)) <= lambda_i V(i, x) + input_gain(|v|) + output_gain(|y|)
        V(j, x) <= mu_ij V(i, x)

    Examples
    --------
    >>> import bigswitch as bs
    >>> graph = bs.system(matrices=[[[0.5]], [[1.5]]], dwell=(1, 2))
    >>> run = bs.simulate(graph, bs.Schedule([0, 1], [2, 1]), steps=3, x0=[8])
    >>> run.x.ravel().tolist()
    [8.0, 4.0, 2.0, 3.0]
    >>> run.violation is None and run.decays
    True

    Equations that decay more slowly than the weights claim are caught:

    >>> run = bs.simulate(
    ...     graph, bs.Schedule([0, 1], [2, 1]), steps=3, x0=8, f=lambda mode, x, v: 0.9 * x, V=lambda mode, x: x**2
    ... )
    >>> run.violation
    Violation(step=1, mode=0, target=None)
    """
    steps = whole(steps, "steps", 0)
    check_graph(graph)
    graph = restricted(graph, dwell=dwell, at_most=at_most, at_least=at_least, automaton=automaton)
    scenario = Scenario(graph, WeightedSchedule.of(graph, schedule), steps, x0, inputs, tolerance)
    model = dynamics.UserModel(f, h, V, input_gain, output_gain)
    model.check(scenario)
    if not isinstance(tolerance, numbers.Real) or not 0 <= tolerance < 1:
        raise InputError(f"the tolerance must be from 0 to below 1, not {quoted(tolerance)}")
    return _with_envelope(scenario, _solve(scenario, model))._explained((), draw_trajectory)


def _solve(scenario: Scenario, model: dynamics.UserModel) -> Solution:
    """Choose the way of simulating, from what the graph holds and what the user gave, and run it."""
    kind = dynamics_of(scenario.graph)
    if model.f is not None:
        if kind == "corners" and model.V is None:
            return dynamics.simulate_within_polytopes(scenario, model)
        return dynamics.simulate_functions(scenario, model)
    if kind == "corners":
        return dynamics.simulate_worst_vertices(scenario)
    if kind == "matrices":
        return dynamics.simulate_matrices(scenario)
    raise InputError("there are no matrices to simulate; build the store with --matrices, or in Python pass f")


def _with_envelope(scenario: Scenario, solution: Solution) -> Trajectory:
    """Compare a solution with its envelope. A violation withdraws the certificate."""
    graph, schedule, count = scenario.graph, scenario.schedule, len(solution.x)
    if not count:
        raise InputError("V or a gain is not finite at x0")
    stays, labels = scenario.stays[:count], scenario.labels[:count]
    V = envelope = exit_time = violation = None
    if solution.lyapunov:
        V, envelope, exit_time = comparison_envelope(schedule, stays, solution.lyapunov)
    certificate = None if exit_time else schedule.certificate(graph, by_matrices=solution.linear)
    periodic = PeriodicLyapunov.of(graph, schedule) if certificate in ("spectral", "periodic") else None
    if periodic and V is not None and envelope is not None and schedule.signal.lead_in_steps < count:
        exit_time = _tighten(envelope, V, solution, periodic, schedule.signal.lead_in_steps)
    if exit_time:
        entered = None if stays[exit_time] == stays[exit_time - 1] else labels[exit_time]
        violation = Violation(exit_time, labels[exit_time - 1], entered)
        certificate = periodic = None

    v = None if solution.v is None else solution.v.reshape(scenario.steps, math.prod(solution.v.shape[1:]))[: count - 1]
    gamma = schedule.gamma.value if graph.weighted else None
    overflow = count if count <= scenario.steps else None
    decays = certificate == "lyapunov" or periodic is not None
    return Trajectory(labels, solution.x, v, solution.y, V, envelope, violation, gamma, certificate, overflow, decays)


def _tighten(envelope: Floats, V: Floats, solution: Solution, periodic: PeriodicLyapunov, start: int) -> int | None:
    """Lower `envelope` in place to that of a periodic Lyapunov function, from the time `start` of the first period.

    Returns the first time at which V is above it by more than rounding explains, or None. Only the
    user's `f` can do that, since the function is proved to decay under the stored matrices.
    """
    x, exit_time = solution.x[start:], None
    v = None if solution.linear_inputs is None else solution.linear_inputs[start : len(V) - 1]
    envelope[start:] = np.minimum(periodic.envelope(x, v), envelope[start:])
    if solution.state_error is not None:
        broken_by_now = np.maximum.accumulate(periodic.broken_steps(x, v, solution.state_error[start:]))
        above = np.flatnonzero(broken_by_now & (envelope < V)[start:])
        exit_time = start + int(above[0]) if len(above) else None
    envelope[:exit_time] = np.maximum(envelope[:exit_time], V[:exit_time])  # until then V is above it only by rounding
    return exit_time
