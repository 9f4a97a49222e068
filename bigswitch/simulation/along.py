"""The envelope of a cycle that only its matrices certify, from functions along the schedule.

Their root U = |R_t x| obeys U(t+1) <= a_t U(t) + ‖R_{t+1} B‖ |v|, where the a_t multiply to less than
1 in a period. The active mode's own root of V is at most ‖R R_t⁻¹‖ U.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bigswitch.certification import fit_periodic_factors
from bigswitch.linear.approximate.periodic_lyapunov import decaying
from bigswitch.linear.periodic_bounds import PeriodicFunctions, decays, periodic_system, step_weights
from bigswitch.linear.quadratic_bounds import switch_weights
from bigswitch.linear.spectral_radius import spectral_rate
from bigswitch.model.graph import MARGIN, Flags, Floats, Graph, Ints
from bigswitch.model.polytopes import has_corners
from bigswitch.simulation.course import Course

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
