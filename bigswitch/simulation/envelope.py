"""A schedule laid on a graph: its stays with their weights, never unrolled into steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bigswitch.certification import certify, fit_periodic_factors
from bigswitch.checks.admissibility import admit, find_stays
from bigswitch.checks.lyapunov_certificate import Gamma, gamma_of
from bigswitch.linear.approximate.periodic_lyapunov import decaying
from bigswitch.linear.periodic_bounds import PeriodicFunctions, decays, periodic_system, step_weights
from bigswitch.linear.quadratic_bounds import switch_weights
from bigswitch.linear.spectral_radius import spectral_rate
from bigswitch.model.graph import MARGIN, Flags, Floats, Graph, Ints
from bigswitch.model.polytopes import has_corners
from bigswitch.model.result import Certificate
from bigswitch.model.schedule import Schedule, as_schedule
from bigswitch.support.errors import InputError


@dataclass(frozen=True)
class Course:
    """The stays of the lead-in, which are the first `lead`, and then those of one period.

    `switch_weight` belongs to the switch that ends each stay. A graph without weights gives 0 for
    every weight, so that no cycle is contractive.
    """

    schedule: Schedule
    modes: list[Any]
    dwell: Ints
    mode_weight: Floats
    switch_weight: Floats
    lead: int
    gamma: Gamma

    @classmethod
    def of(cls, graph: Graph, schedule: Any) -> Self:
        """Raises InputError unless `schedule` is admissible."""
        schedule = as_schedule(schedule)
        lead = len(schedule.lead_in)
        modes, dwell, unknown = find_stays(graph, schedule)
        _refuse(unknown)
        admission = admit(graph, modes, dwell, lead)
        _refuse(admission.problems)
        mode_weight = graph.stays(modes).weight if graph.weighted else np.zeros(len(modes))
        switch_weight = admission.switch_weights
        gamma = gamma_of(dwell[lead:], mode_weight[lead:], switch_weight[lead:])
        return cls(schedule, modes, dwell, mode_weight, switch_weight, lead, gamma)

    def certificate(self, graph: Graph, spectral: bool = True) -> Certificate | None:
        """What certifies the cycle, if anything does. `spectral` admits the test of the matrices."""
        if self.gamma.contractive:
            return "lyapunov"
        return certify(graph, self.modes, self.dwell, self.lead).certificate if spectral and graph.dimension else None


def _refuse(problems: list[str]) -> None:
    if problems:
        raise InputError(f"the schedule is not admissible: {problems[0]}")


UNDERFLOW = 1e-290  # sizes below this may have lost digits on their way


class Sizes(NamedTuple):
    """U = V ** power and g along a trajectory. `doubt(t)` is how far rounding may have moved U(t)."""

    power: float
    size: Floats
    drive: Floats
    doubt: Callable[[int], float]


def envelope(course: Course, stays: Ints, sizes: Sizes) -> tuple[Floats, int | None]:
    """The bound on U at each time, and the first time at which U is above it by more than rounding explains.

    Up to that time the bound is raised to U wherever rounding put U above it, so that a plain
    comparison agrees.
    """
    log_m = sizes.power * np.where(stays[1:] != stays[:-1], course.switch_weight[stays[:-1]], 0.0)
    log_a = sizes.power * course.mode_weight[stays[:-1]] + log_m
    size, drive = sizes.size, sizes.drive
    with np.errstate(divide="ignore", over="ignore"):
        log_bound = np.log(size[0]) + np.concatenate([[0.0], np.cumsum(log_a)])
        if drive.any():
            log_b = _log_gains(course, log_a, log_m, sizes.power)
            log_bound[1:] = np.logaddexp(log_bound[1:], log_b + np.log(np.maximum.accumulate(drive)))
        bound = np.exp(log_bound)
        bound[0] = size[0]

        def breaks(t: Ints | int, doubt_before: float, doubt_after: float) -> Floats:
            """By how much the step from t breaks its own inequality."""
            carried = np.exp(log_a[t] + np.log(size[t] + doubt_before + UNDERFLOW))
            allowed = (carried + np.exp(log_m[t] + np.log(drive[t]))) * (1 + MARGIN) + doubt_after + UNDERFLOW
            return np.asarray(size[t + 1] - allowed)

        # Rounding errors add up over many steps, and unstable modes amplify them, so no fixed allowance on the
        # envelope would do. But no trajectory can leave it without a step that breaks its own inequality.
        above = np.flatnonzero(size[1:] > bound[1:])
        suspects = map(int, above[breaks(above, 0, 0) > 0])
        left = next((t + 1 for t in suspects if breaks(t, sizes.doubt(t), sizes.doubt(t + 1)) > 0), None)
    bound[:left] = np.maximum(bound[:left], size[:left])
    return bound, left


def _log_gains(course: Course, log_a: Floats, log_m: Floats, power: float) -> Floats:
    """ln b(1), ln b(2), ..."""
    entry, periodic = sum(course.schedule.lead_in_dwell), _log_periodic_gain(course, power)
    gains, b = np.empty(len(log_a)), -math.inf
    for t in range(len(gains)):
        carried, added = (max(b, periodic) if t == entry else b) + log_a.item(t), log_m.item(t)
        gains[t] = b = max(carried, added) + math.log1p(math.exp(-abs(carried - added)))
    return gains


def _log_periodic_gain(course: Course, power: float) -> float:
    """ln b at the start of each period, by a geometric sum for each stay; -inf if the cycle is not contractive."""
    if not course.gamma.contractive:
        return -math.inf
    dwell = course.dwell[course.lead :]
    weight = power * course.mode_weight[course.lead :]
    switch = power * course.switch_weight[course.lead :]
    decay = -np.maximum(np.abs(weight), 1e-300)
    within = np.maximum(weight, 0) * (dwell - 1) + np.log(np.expm1(dwell * decay) / np.expm1(decay))
    later = np.append(np.cumsum((dwell * weight + switch)[:0:-1])[::-1], 0.0)
    return float(np.logaddexp.reduce(within + switch + later)) - math.log(-math.expm1(power * course.gamma.value))


MOST_NUMBERS = 1 << 18  # the period times d²
SHARES = (0.05, 0.09, 0.3, 0.6, 0.9, 0.99)  # of the way from the spectral rate to 1; the first that doubles can bear


@dataclass(frozen=True)
class Along:
    """For each step of the period: its mode, its factor R_t, and a bound on ln a_t²."""

    modes: Ints
    factors: Floats
    weights: Floats

    @classmethod
    def of(cls, graph: Graph, course: Course) -> Self | None:
        """None unless the certificate is spectral or periodic, and such functions are found."""
        cycle, dwell = course.modes[course.lead :], course.dwell[course.lead :]
        if course.gamma.contractive or course.gamma.period * getattr(graph, "dimension", 0) ** 2 > MOST_NUMBERS:
            return None
        if not graph.dimension:
            return None
        if has_corners(graph):
            steps = np.ones(1, np.int64) if len(cycle) == 1 else dwell  # a stay for ever has one function
            factors = fit_periodic_factors(graph, cycle, steps)
            if factors is None:
                return None
            weights = step_weights(periodic_system(graph, cycle, steps), PeriodicFunctions.of(factors))
            phase = np.arange(course.gamma.period) % len(weights)
            along = cls(np.fromiter(cycle, object).repeat(dwell), factors[phase], weights[phase])
            return along if decays(weights, len(weights)) else None
        spectral = spectral_rate(graph, cycle, dwell)
        if not spectral.stable:
            return None
        ring = periodic_system(graph, cycle, dwell)
        for share in SHARES:
            functions = decaying(ring, spectral.high + share * (1 - spectral.high))
            weights = step_weights(ring, functions)
            if decays(weights, len(weights)):
                return cls(np.fromiter(cycle, object).repeat(dwell), functions.factors, weights)
        return None

    def entry_weight(self, graph: Graph) -> float:
        """The ln mu from the first mode's own function to the first of these."""
        R = graph.matrices(self.modes[:1].tolist(), "R")
        assert R is not None
        return switch_weights(R, self.factors[:1]).item()

    def broken(self, graph: Graph, x: Floats, v: Floats | None, error: Floats) -> Flags:
        """Whether the step to each time breaks its inequality, by more than these errors of `x` explain."""
        phase = np.arange(len(x)) % len(self.modes)
        size, doubt = np.zeros((2, len(x)))
        for step, factor in enumerate(self.factors):
            times = slice(step, None, len(self.modes))
            size[times] = np.hypot.reduce(x[times] @ factor.T, axis=1, initial=0.0)
            doubt[times] = np.hypot.reduce(error[times] @ np.abs(factor.T), axis=1, initial=0.0)
        allowed = (np.exp(self.weights[phase] / 2) * (size + doubt))[:-1]
        B = graph.matrices(self.modes.tolist(), "B")
        if v is not None and B is not None:
            allowed += self._reach(B)[phase[:-1]] * np.hypot.reduce(v, axis=1, initial=0.0)
        return np.append(False, size[1:] > allowed * (1 + MARGIN) + doubt[1:])

    def _reach(self, B: Floats) -> Floats:
        return np.asarray(np.linalg.norm(np.roll(self.factors, -1, axis=0) @ B, 2, axis=(1, 2)))

    def envelope(self, graph: Graph, x: Floats, v: Floats | None) -> Floats:
        """A bound on V at each time of `x`, which begins with a period. Only `x[0]` is used."""
        modes, phase = self.modes.tolist(), np.arange(len(x)) % len(self.modes)
        R, B = graph.matrices(modes, "R"), graph.matrices(modes, "B")
        assert R is not None
        fall = np.append(0, np.cumsum(self.weights[phase[:-1]] / 2))
        added = np.zeros(len(x))
        added[0] = np.hypot.reduce(self.factors[0] @ x[0], initial=0.0)
        if v is not None and B is not None:
            reach = self._reach(B)
            added[1:] = reach[phase[:-1]] * np.maximum.accumulate(np.hypot.reduce(v, axis=1, initial=0.0))
        with np.errstate(divide="ignore", over="ignore"):
            log_size = fall + np.logaddexp.accumulate(np.log(added) - fall)
            return np.asarray(np.exp(2 * log_size + switch_weights(self.factors, R)[phase]))
