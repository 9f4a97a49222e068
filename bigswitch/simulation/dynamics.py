"""The four ways to compute a trajectory. `api.simulate` chooses among them.

`simulate_matrices`
    x(t+1) = A x + B v and y = C x, with the graph's matrices and its Lyapunov functions V = |R x|².
`simulate_worst_vertices`
    The same where each mode has a polytopic uncertainty, whose vertices are stored as its `corners`.
    A beam search picks the vertex of each step, so as to make V large.
`simulate_functions`
    x(t+1) = f(mode, x, v) and y = h(mode, x), with the user's functions and the user's V, if there is one.
`simulate_within_polytopes`
    The user's f, where the stored polytopes are meant to contain it. V is then the stored function.
"""

import functools
import math
import numbers
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bigswitch.linear.matrix_stacks import EPSILON
from bigswitch.model.graph import Floats
from bigswitch.model.polytopes import corners_of
from bigswitch.simulation.envelope import UNDERFLOW, LyapunovValues, ignoring_overflow, norms
from bigswitch.simulation.scenario import Scenario, Solution, finite_array, input_rows, real_array
from bigswitch.support import progress
from bigswitch.support.errors import InputError, quoted

BATCH = 1 << 18  # entries of each kind of matrix held at a time: memory against the overhead of a batch
BEAM_WIDTH = 64  # states kept at each step: more may find a worse trajectory, and take longer
BEAM_HORIZON = 512  # steps after which the beam commits to its best state: foresight against memory
PROBES = 4  # directions in which a state is perturbed: a surer estimate of the error of V against more calls of V


def simulate_matrices(scenario: Scenario) -> Solution:
    """Simulate modes that have one matrix A each."""
    return _iterate_matrices(scenario, *_linear_arguments(scenario, scenario.x0, scenario.inputs))


def _linear_arguments(scenario: Scenario, x0: Any, inputs: Any) -> tuple[Floats, Floats | None]:
    """The initial state, and the inputs as (steps, columns of B), both checked against the stored matrices."""
    dimension, steps = scenario.graph.dimension, scenario.steps
    state = np.ones(dimension) if x0 is None else finite_array(x0, "x0").ravel()
    if len(state) != dimension:
        raise InputError(f"x0 has {len(state)} numbers, but the state has {dimension}")
    B, C = (scenario.graph.matrices(scenario.schedule.modes[:1], name) for name in "BC")
    count = 0 if B is None else B.shape[2]
    scenario.check_size(dimension + count + (0 if C is None else C.shape[1]))
    if inputs is None:
        return state, None
    if B is None:
        raise InputError("the store has no B matrices, so it takes no inputs")
    v = input_rows(inputs, steps)
    width = math.prod(v.shape[1:])
    if width != count and not isinstance(inputs, numbers.Real):  # a number goes to every input
        raise InputError(f"B takes {count} {'input' if count == 1 else 'inputs'} at each step, not {width}")
    return state, np.broadcast_to(v.reshape(steps, width), (steps, count))


@ignoring_overflow
def _iterate_matrices(scenario: Scenario, x0: Floats, v: Floats | None) -> Solution:
    """Run the recursion a batch of steps at a time, and bound the rounding error of |R x| along the way."""
    graph, modes, stays = scenario.graph, scenario.schedule.modes, scenario.stays

    @functools.lru_cache(maxsize=4)  # a short cycle asks for the same modes in every batch
    def fetch(name: str, distinct_modes: tuple[Any, ...]) -> Any:
        return graph.matrices(distinct_modes, name)

    count, d, first_C = len(stays), graph.dimension, graph.matrices(modes[:1], "C")
    x = np.empty((count + 1, d))
    y = None if first_C is None else np.empty((count, first_C.shape[1]))
    U, supply, rounding = np.zeros((3, count))
    x[0], last_terms = x0, np.zeros(d)
    width = max(d, v.shape[1] if v is not None and len(v) else 0, 0 if y is None else y.shape[1])
    batch = max(1, BATCH // (d * width))
    with progress.task("Simulating", count) as advance:
        for start in range(0, count, batch):
            times = slice(start, min(start + batch, count))
            distinct, which = np.unique(stays[times], return_inverse=True)
            key = tuple(modes[stay] for stay in distinct.tolist())
            A, R, states = fetch("A", key)[which], fetch("R", key)[which], x[times]
            Bv, input_terms = np.zeros((2, len(which), d))
            if v is not None and len(v):
                B, inputs = fetch("B", key), v.take(range(times.start, times.stop), axis=0, mode="clip")
                Bv, input_terms = _apply(B[which], inputs), _apply(np.abs(B)[which], np.abs(inputs))
                supply[times] = np.linalg.norm(fetch("R", key) @ B, 2, axis=(1, 2))[which] * norms(inputs)
            state = x[start]
            for t, (matrix, forcing) in enumerate(zip(A, Bv, strict=True), start + 1):
                x[t] = state = matrix.dot(state) + forcing
            # Each entry of x is a sum, whose error is in proportion to the magnitudes of its terms.
            terms = np.vstack([last_terms, input_terms + _apply(np.abs(A), np.abs(states))])
            state_error = 8 * width * EPSILON * (terms[:-1] + np.abs(states)) + UNDERFLOW
            rounding[times] = norms(_apply(np.abs(R), state_error))
            U[times], last_terms = norms(_apply(R, states)), terms[-1]
            if y is not None:
                y[times] = _apply(fetch("C", key)[which], states)
            advance(len(which))
            finite = np.isfinite(U[times]) & np.isfinite(states).all(axis=1)
            if not finite.all():
                count = start + int(np.argmin(finite))
                break
    lyapunov = LyapunovValues(0.5, U[:count], supply[:count][:-1], rounding.item)
    return Solution(x[:count], v, None if y is None else y[:count], lyapunov, linear=True, linear_inputs=v)


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each matrix with its own vector."""
    return np.asarray(np.einsum("tij,tj->ti", matrices, vectors))


def simulate_worst_vertices(scenario: Scenario) -> Solution:
    """Simulate polytopic modes under the most harmful sequence of vertices that is found."""
    x0, v = _linear_arguments(scenario, scenario.x0, scenario.inputs)
    linear_inputs = _polytope_inputs(scenario, x0, v)
    return _evaluate_stored_V(scenario, _beam_search(scenario, x0, v), linear_inputs)._replace(state_error=None)


def _polytope_inputs(scenario: Scenario, x0: Floats, v: Floats | None) -> Floats | None:
    """The rows `v` as B takes them, with `x0` checked too. Starting from `v` spares a function of t a second call."""
    return _linear_arguments(scenario, x0, scenario.inputs if isinstance(scenario.inputs, numbers.Real) else v)[1]


@ignoring_overflow
def _beam_search(scenario: Scenario, x0: Floats, v: Floats | None) -> Floats:
    """The states at each time, up to an overflow. Each step tries every vertex, and keeps the states of greatest V."""
    graph, modes = scenario.graph, np.array(scenario.schedule.modes)[scenario.stays]
    x = np.empty((len(modes), len(x0)))
    x[0] = x0
    with progress.task("Simulating", scenario.steps) as advance:
        for start in range(0, scenario.steps, BEAM_HORIZON):
            times = slice(start, start + BEAM_HORIZON + 1)
            distinct, which = np.unique(modes[times], return_inverse=True)
            vertices, offsets = corners_of(graph, distinct)
            R, B = graph.matrices(distinct, "R"), graph.matrices(distinct, "B")
            assert R is not None
            beam, history = x[start : start + 1], []
            for t, mode in enumerate(which[:-1]):
                reached = (beam @ vertices[offsets[mode] : offsets[mode + 1]].mT).reshape(-1, len(x0))
                if v is not None and B is not None:
                    reached += B[mode] @ v[start + t]
                U = norms(reached @ R[which[t + 1]].T)
                kept = np.unique(-U, return_index=True)[1][:BEAM_WIDTH]  # equal values are mostly equal states
                parents, beam = kept % len(beam), reached[kept]
                history.append((parents, beam))
            best = 0
            for t, (parents, beam) in reversed(list(enumerate(history, start + 1))):
                x[t], best = beam[best], parents[best]
            advance(len(history))
            finite = np.isfinite(x[times]).all(axis=1)
            if not finite.all():
                return x[: start + finite.argmin()]
    return x


@ignoring_overflow
def _evaluate_stored_V(scenario: Scenario, x: Floats, v: Floats | None) -> Solution:
    """Evaluate y = C x and |R x| on states that were computed elsewhere, under the inputs `v` of B.

    Each entry of `x` is taken to be right to within the tolerance times the largest magnitude that
    it has had, and to within rounding at best.
    """
    count, d = x.shape
    modes = np.array(scenario.schedule.modes)[scenario.stays]
    error = max(scenario.tolerance, 8 * d * EPSILON) * np.maximum.accumulate(np.abs(x)) + UNDERFLOW
    U, supply, rounding = np.zeros((3, count))
    outputs, batch = [], max(1, BATCH // d**2)
    for start in range(0, count, batch):
        times = slice(start, min(start + batch, count))
        distinct, which = np.unique(modes[times], return_inverse=True)
        R, B, C = (scenario.graph.matrices(distinct, name) for name in "RBC")
        assert R is not None
        U[times] = norms((R[which] @ x[times, :, None])[..., 0])
        rounding[times] = norms((np.abs(R)[which] @ error[times, :, None])[..., 0])
        if v is not None and B is not None and len(v):
            inputs = v.take(range(times.start, times.stop), axis=0, mode="clip")
            supply[times] = np.linalg.norm(R @ B, 2, axis=(1, 2))[which] * norms(inputs)
        if C is not None:
            outputs.append(_apply(C[which], x[times]))
    count = int(np.append(np.isfinite(U), False).argmin())
    y = np.concatenate(outputs)[:count] if outputs else None
    lyapunov = LyapunovValues(0.5, U[:count], supply[:count][:-1], rounding.item)
    return Solution(x[:count], v, y, lyapunov, linear=True, linear_inputs=v, state_error=error[:count])


class UserModel(NamedTuple):
    """The functions that were given to `simulate`, which describes them."""

    f: Callable[[Any, Any, Any], Any] | None
    h: Callable[[Any, Any], Any] | None
    V: Callable[[Any, Any], Any] | None
    input_gain: Callable[[float], Any] | None
    output_gain: Callable[[float], Any] | None

    def check(self, scenario: Scenario) -> None:
        """Refuse what is not a function, and a function that lacks another that it needs."""
        given = {name: function for name, function in self._asdict().items() if function is not None}
        for name, function in given.items():
            if not callable(function):
                raise InputError(f"{name} must be a function, not {quoted(function)}")
            if "f" not in given:
                raise InputError(f"{name} needs f; stored matrices bring their own outputs, V and gains")
            if name.endswith("gain") and "V" not in given:
                raise InputError(f"{name} needs V")
        if "output_gain" in given and "h" not in given:
            raise InputError("output_gain needs h")
        if "V" in given and scenario.inputs is not None and "input_gain" not in given:
            raise InputError("with inputs, the envelope of V needs input_gain")
        if "V" in given and not scenario.graph.weighted:
            raise InputError("this graph has no weights, so it gives V no envelope; leave V out")


def simulate_functions(scenario: Scenario, model: UserModel) -> Solution:
    """Simulate `f`, and evaluate the user's `V` on its states if there is one."""
    return _iterate_functions(scenario, model, *_function_arguments(scenario))


def simulate_within_polytopes(scenario: Scenario, model: UserModel) -> Solution:
    """Simulate `f`, and evaluate the stored Lyapunov functions on its states. Without `h`, the outputs are C x."""
    x0, v = _function_arguments(scenario)
    linear_inputs = _polytope_inputs(scenario, x0, v)
    simulated = _iterate_functions(scenario, model, x0, v)
    solution = _evaluate_stored_V(scenario, simulated.x, linear_inputs)
    return solution._replace(v=v, y=solution.y if simulated.y is None else simulated.y[: len(solution.x)])


def _function_arguments(scenario: Scenario) -> tuple[Floats, Floats | None]:
    """The initial state and a row of inputs for each step, in the shapes in which the functions get them."""
    if scenario.x0 is None:
        raise InputError("f needs x0, the initial state")
    x0 = finite_array(scenario.x0, "x0")
    scenario.check_size(x0.size)
    return x0, None if scenario.inputs is None else input_rows(scenario.inputs, scenario.steps)


@ignoring_overflow
def _iterate_functions(scenario: Scenario, model: UserModel, x0: Floats, v: Floats | None) -> Solution:
    """Call the functions step by step, until a number is not finite. They get copies, which they may change."""
    assert model.f is not None
    modes, inputs = scenario.labels.tolist(), np.zeros(scenario.steps) if v is None else v
    x, y, count = np.empty((len(modes), *x0.shape)), None, 0
    V, supply = np.zeros((2, len(modes)))
    # Python's floats raise OverflowError where NumPy's turn to inf.
    with progress.task("Simulating", len(modes)) as advance, suppress(OverflowError):
        for t, mode in enumerate(modes):
            state = model.f(modes[t - 1], x[t - 1].copy(), inputs[t - 1].copy()) if t else x0
            x[t] = _returned(state, "f", x0.size).reshape(x0.shape)
            if not np.isfinite(x[t]).all():
                break
            if model.h:
                output = _returned(model.h(mode, x[t].copy()), "h", None if y is None else y.shape[1])
                y = np.empty((len(modes), output.size)) if y is None else y
                y[t] = output
            if model.V:
                V[t] = _returned(model.V(mode, x[t].copy()), "V", 1).item()
            if model.input_gain and t < len(inputs):
                supply[t] += _gain(model.input_gain, inputs[t], "input_gain")
            if model.output_gain:
                supply[t] += _gain(model.output_gain, output, "output_gain")
            if not math.isfinite(V[t] + supply[t]):
                break
            count += 1
            advance(1)
    x, V, lyapunov = x[:count], V[:count], None
    negative = -1e-9 * np.maximum.accumulate(np.abs(V)) > V  # a sum such as x'Px can round to just below 0
    for at in np.flatnonzero(negative)[:1]:
        raise InputError(f"V must not be negative, but is {V[at]:g} at step {at}, in mode {quoted(modes[at])}")
    if model.V:
        rounding = _rounding_of_V(model.V, modes, x, V, scenario.tolerance)
        lyapunov = LyapunovValues(1.0, np.maximum(V, 0), supply[:count][:-1], rounding)
    return Solution(x.reshape(count, x0.size), v, None if y is None else y[:count], lyapunov)


def _rounding_of_V(
    V: Callable[[Any, Any], Any], modes: Sequence[Hashable], x: Floats, values: Floats, tolerance: float
) -> Callable[[int], float]:
    """A function of t that estimates the error of V, by perturbing x(t) by its own error in a few random directions.

    That error follows the largest value that each entry has had, not its present one: a model
    written in deviations, such as sqrt(level + x) - sqrt(level), cannot resolve a small x. It is
    never so small that its square underflows.
    """
    error = tolerance * np.maximum.accumulate(np.abs(x)) + math.sqrt(UNDERFLOW)
    directions = np.random.default_rng(0).normal(size=(PROBES, *x.shape[1:]))

    @functools.lru_cache(maxsize=2)
    def rounding(t: int) -> float:
        changes = [0.0]
        for direction in (*directions, *-directions):
            with suppress(ArithmeticError, ValueError):  # the perturbed state may lie outside the domain of V
                changes.append(abs(_returned(V(modes[t], x[t] + error[t] * direction), "V", 1).item() - values[t]))
        return max(filter(math.isfinite, changes))

    return rounding


def _returned(value: Any, name: str, count: int | None) -> Floats:
    """What the function `name` returned, as a flat array of `count` numbers; of any number if that is None."""
    numbers = real_array(value, f"what {name} returns").ravel()
    if count is not None and numbers.size != count:
        raise InputError(f"{name} must return {count} {'number' if count == 1 else 'numbers'}, not {numbers.size}")
    return numbers


def _gain(function: Callable[[float], Any], signal: Floats, name: str) -> float:
    """A gain function's value at the Euclidean norm of an input or an output."""
    gain = _returned(function(math.hypot(*signal.flat)), name, 1).item()
    if gain < 0:
        raise InputError(f"{name} must not be negative, but returned {gain:g}")
    return gain
