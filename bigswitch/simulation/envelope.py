"""The envelope: the bound on the Lyapunov function V that a schedule's certificate gives along a trajectory.

It is the estimate of input/output-to-state stability (IOSS), with its constants, and follows from
the comparison lemma. Let U be V, or its square root where V is quadratic. Then

    U(t+1) <= a(t) U(t) + m(t) g(t),

where m is the mu of the switch between t and t+1 (or 1), a is m times the mode's lambda, and the
supply g is what inputs and outputs add. For the square root, m and a are square roots too. Hence

    U(t) <= a(0) ... a(t-1) U(0) + b(t) max(g(0), ..., g(t-1))       for any b >= 0 with b(t+1) >= a(t) b(t) + m(t).

On a contractive cycle b is the periodic solution. Where there is none, in a lead-in and on any
other cycle, b is the solution that starts at 0. Products are formed as sums of logarithms, so the
envelope can pass through values that a float cannot hold and come back.

`comparison_envelope` computes this from the weights of the modes and switches. If only the matrices
certify the cycle, that bound does not decay, and `PeriodicLyapunov` gives a second one that does.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bigswitch.certification import certify, fit_periodic_factors
from bigswitch.checks.admissibility import admit, find_stays
from bigswitch.checks.lyapunov_certificate import Gamma, gamma_of
from bigswitch.linear.approximate.periodic_lyapunov import decaying_functions
from bigswitch.linear.periodic_bounds import PeriodicFunctions, decays, dwell_in_period, periodic_system, step_weights
from bigswitch.linear.quadratic_bounds import switch_weights
from bigswitch.linear.spectral_radius import spectral_rate
from bigswitch.model.graph import MARGIN, Flags, Floats, Graph, Ints, dynamics_of
from bigswitch.model.result import Certificate
from bigswitch.model.schedule import Schedule, as_schedule
from bigswitch.support.errors import InputError

UNDERFLOW = 1e-290  # numbers below this may have lost digits on their way
MAX_PERIODIC_ENTRIES = 1 << 18  # the period times d²; more would cover longer periods, and take longer
# Shares of the way from the spectral rate to 1. A small one gives a tight envelope, but may be too ill-conditioned.
RATE_SHARES = (0.05, 0.09, 0.3, 0.6, 0.9, 0.99)

ignoring_overflow = np.errstate(over="ignore", invalid="ignore")  # a diverging trajectory is an answer, not a fault


@dataclass(frozen=True)
class WeightedSchedule:
    """An admissible schedule, with the graph's modes and weights for its stays. It is never unrolled into steps.

    The first `lead` entries of each list are the stays of the lead-in, and the rest are those of
    one period. `switch_weight` belongs to the switch that ends each stay. A graph without weights
    gives 0 for every weight, so that no cycle is contractive.
    """

    signal: Schedule
    modes: list[Any]
    dwell: Ints
    mode_weight: Floats
    switch_weight: Floats
    lead: int
    gamma: Gamma

    @classmethod
    def of(cls, graph: Graph, schedule: Any) -> Self:
        """Look up anything that `as_schedule` accepts in `graph`. Raises InputError unless it is admissible."""
        signal = as_schedule(schedule)
        lead = len(signal.lead_in)
        modes, dwell, unknown = find_stays(graph, signal)
        _refuse_if_any(unknown)
        admission = admit(graph, modes, dwell, lead)
        _refuse_if_any(admission.problems)
        mode_weight = graph.stays(modes).weight if graph.weighted else np.zeros(len(modes))
        gamma = gamma_of(dwell[lead:], mode_weight[lead:], admission.switch_weights[lead:])
        return cls(signal, modes, dwell, mode_weight, admission.switch_weights, lead, gamma)

    def certificate(self, graph: Graph, by_matrices: bool = True) -> Certificate | None:
        """What certifies the cycle, if anything does. Without `by_matrices`, only the weights count."""
        if self.gamma.contractive:
            return "lyapunov"
        if by_matrices and graph.dimension:
            return certify(graph, self.modes, self.dwell, self.lead).certificate
        return None


def _refuse_if_any(problems: list[str]) -> None:
    if problems:
        raise InputError(f"the schedule is not admissible: {problems[0]}")


class LyapunovValues(NamedTuple):
    """U = V ** power at each time of a trajectory, and the supply g of each step.

    `rounding(t)` says how far rounding may have moved U(t). It may be costly, so it is asked only
    about the steps that seem to break their inequality.
    """

    power: float
    U: Floats
    supply: Floats
    rounding: Callable[[int], float]


def norms(vectors: Floats) -> Floats:
    """The Euclidean norms along the last axis, which neither overflow nor underflow where a sum of squares would."""
    return np.asarray(np.hypot.reduce(vectors, axis=-1, initial=0.0))


@ignoring_overflow
def comparison_envelope(
    schedule: WeightedSchedule, stays: Ints, values: LyapunovValues
) -> tuple[Floats, Floats, int | None]:
    """Compare a trajectory with the bound in this file's header. `stays[t]` is the stay of the schedule at time t.

    Returns V, its envelope, and the first time at which V is above the envelope by more than
    rounding explains, or None. Up to that time the envelope is raised to V wherever rounding put V
    above it, so that a plain comparison agrees.
    """
    power, U, supply, rounding = values
    log_m = power * np.where(stays[1:] != stays[:-1], schedule.switch_weight[stays[:-1]], 0.0)
    log_a = power * schedule.mode_weight[stays[:-1]] + log_m
    with np.errstate(divide="ignore"):
        log_bound = np.log(U[0]) + np.concatenate([[0.0], np.cumsum(log_a)])
        if supply.any():
            log_b = _log_supply_gains(schedule, log_a, log_m, power)
            log_bound[1:] = np.logaddexp(log_bound[1:], log_b + np.log(np.maximum.accumulate(supply)))
        bound = np.exp(log_bound)
        bound[0] = U[0]

        def excess(t: Ints | int, error_before: float, error_after: float) -> Floats:
            """By how much the step from t breaks its own inequality, given these errors of U at its two ends."""
            carried = np.exp(log_a[t] + np.log(U[t] + error_before + UNDERFLOW))
            allowed = (carried + np.exp(log_m[t] + np.log(supply[t]))) * (1 + MARGIN) + error_after + UNDERFLOW
            return np.asarray(U[t + 1] - allowed)

        # Rounding errors add up over many steps, and unstable modes amplify them, so no fixed allowance on the
        # envelope would do. But no trajectory can leave it without a step that breaks its own inequality.
        above = np.flatnonzero(U[1:] > bound[1:])
        suspects = map(int, above[excess(above, 0, 0) > 0])
        exit_time = next((t + 1 for t in suspects if excess(t, rounding(t), rounding(t + 1)) > 0), None)
    bound[:exit_time] = np.maximum(bound[:exit_time], U[:exit_time])
    return U ** (1 / power), bound ** (1 / power), exit_time


def _log_supply_gains(schedule: WeightedSchedule, log_a: Floats, log_m: Floats, power: float) -> Floats:
    """ln b(1), ln b(2), ..., from b(0) = 0. Where the cycle begins, b is raised to the periodic solution."""
    cycle_start, log_b = schedule.signal.lead_in_steps, -math.inf
    gains = np.empty(len(log_a))
    for t in range(len(gains)):
        if t == cycle_start:
            log_b = max(log_b, _log_periodic_gain(schedule, power))
        carried, added = log_b + log_a.item(t), log_m.item(t)
        gains[t] = log_b = max(carried, added) + math.log1p(math.exp(-abs(carried - added)))  # a faster logaddexp
    return gains


def _log_periodic_gain(schedule: WeightedSchedule, power: float) -> float:
    """ln b at the start of each period; -inf if the cycle is not contractive.

    Each stay adds a geometric sum to b, which its switch and the later stays of the period then
    multiply. The earlier periods form one more geometric series.
    """
    if not schedule.gamma.contractive:
        return -math.inf
    dwell = schedule.dwell[schedule.lead :]
    log_lambda = power * schedule.mode_weight[schedule.lead :]
    log_mu = power * schedule.switch_weight[schedule.lead :]
    decay = -np.maximum(np.abs(log_lambda), 1e-300)
    within = np.maximum(log_lambda, 0) * (dwell - 1) + np.log(np.expm1(dwell * decay) / np.expm1(decay))
    later = np.append(np.cumsum((dwell * log_lambda + log_mu)[:0:-1])[::-1], 0.0)
    return float(np.logaddexp.reduce(within + log_mu + later)) - math.log(-math.expm1(power * schedule.gamma.value))


@dataclass(frozen=True)
class PeriodicLyapunov:
    """A periodic quadratic Lyapunov function |R_t x|², for a cycle that only its matrices certify.

    Its square root U obeys U(t+1) <= a_t U(t) + ‖R_{t+1} B‖ |v|, where the a_t multiply to less than
    1 over a period. The square root of the active mode's own V = |R x|² is at most ‖R R_t⁻¹‖ U.

    For each step t of the period, `modes` holds its mode, `factors` its R_t, and `weights` a bound
    on ln a_t². The methods take states `x` that begin at the start of a period, and the inputs `v`
    of the steps between them.
    """

    graph: Graph
    modes: Ints
    factors: Floats
    weights: Floats

    @classmethod
    def of(cls, graph: Graph, schedule: WeightedSchedule) -> Self | None:
        """Find such a function. None if the weights suffice, the period is too long, or none is shown to decay."""
        cycle, dwell = schedule.modes[schedule.lead :], schedule.dwell[schedule.lead :]
        if schedule.gamma.contractive or not 0 < schedule.gamma.period * graph.dimension**2 <= MAX_PERIODIC_ENTRIES:
            return None
        find = _fit_to_vertices if dynamics_of(graph) == "corners" else _solve_lyapunov_equation
        found = find(graph, cycle, dwell)
        return None if found is None else cls(graph, np.fromiter(cycle, object).repeat(dwell), *found)

    def entry_weight(self) -> float:
        """The ln mu of the change from the first mode's own Lyapunov function to this one."""
        R = self.graph.matrices(self.modes[:1].tolist(), "R")
        assert R is not None
        return switch_weights(R, self.factors[:1]).item()

    def envelope(self, x: Floats, v: Floats | None) -> Floats:
        """A bound on V at each time of `x`. It depends only on `x[0]` and the inputs."""
        phase = np.arange(len(x)) % len(self.modes)
        R = self.graph.matrices(self.modes.tolist(), "R")
        assert R is not None
        log_decay = np.append(0, np.cumsum(self.weights[phase[:-1]] / 2))
        added = np.zeros(len(x))
        added[0] = norms(self.factors[0] @ x[0])
        if v is not None:
            added[1:] = self._input_gains()[phase[:-1]] * np.maximum.accumulate(norms(v))
        with np.errstate(divide="ignore", over="ignore"):
            log_U = log_decay + np.logaddexp.accumulate(np.log(added) - log_decay)
            return np.asarray(np.exp(2 * log_U + switch_weights(self.factors, R)[phase]))

    def broken_steps(self, x: Floats, v: Floats | None, error: Floats) -> Flags:
        """Whether the step to each time breaks its inequality, by more than an `error` in each entry of x explains."""
        phase = np.arange(len(x)) % len(self.modes)
        U, rounding = np.zeros((2, len(x)))
        for step, factor in enumerate(self.factors):
            times = slice(step, None, len(self.modes))
            U[times] = norms(x[times] @ factor.T)
            rounding[times] = norms(error[times] @ np.abs(factor.T))
        allowed = (np.exp(self.weights[phase] / 2) * (U + rounding))[:-1]
        if v is not None:
            allowed += self._input_gains()[phase[:-1]] * norms(v)
        return np.append(False, U[1:] > allowed * (1 + MARGIN) + rounding[1:])

    def _input_gains(self) -> Floats:
        """‖R_{t+1} B‖ for each step of the period. Only a graph with B takes inputs."""
        B = self.graph.matrices(self.modes.tolist(), "B")
        assert B is not None
        return np.asarray(np.linalg.norm(np.roll(self.factors, -1, axis=0) @ B, 2, axis=(1, 2)))


def _solve_lyapunov_equation(graph: Graph, cycle: list[Any], dwell: Ints) -> tuple[Floats, Floats] | None:
    """The factors and weights of each step, from the periodic Lyapunov equation at the first rate that works."""
    spectral = spectral_rate(graph, cycle, dwell)
    if not spectral.stable:
        return None
    system = periodic_system(graph, cycle, dwell)
    for share in RATE_SHARES:
        functions = decaying_functions(system, spectral.high + share * (1 - spectral.high))
        weights = step_weights(system, functions)
        if decays(weights, len(weights)):
            return functions.factors, weights
    return None


def _fit_to_vertices(graph: Graph, cycle: list[Any], dwell: Ints) -> tuple[Floats, Floats] | None:
    """The factors and weights of each step, fitted to the vertices (`corners`) of each mode's polytope."""
    steps = dwell_in_period(cycle, dwell)
    factors = fit_periodic_factors(graph, cycle, steps)
    if factors is None:
        return None
    weights = step_weights(periodic_system(graph, cycle, steps), PeriodicFunctions.of(factors))
    phase = np.arange(dwell.sum()) % len(weights)
    return (factors[phase], weights[phase]) if decays(weights, len(weights)) else None
