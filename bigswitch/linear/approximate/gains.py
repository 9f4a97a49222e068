"""How much a periodic system amplifies white noise (its squared H2 norm) and its initial state (its overshoot).

Both are computed in plain floating point. They are figures for a report, and not proofs.
"""

import math
from typing import NamedTuple

import numpy as np

from bigswitch.linear.approximate.periodic_lyapunov import solve_lyapunov
from bigswitch.model.graph import Floats, Ints

TABLE = 1 << 14  # numbers in the products that `overshoot` forms at a time: fewer NumPy calls, but more wasted work
WORK = 1 << 24  # numbers in all its products. More would cover slower decay, and delay every report that has it
NORM_WORK = 12  # a 2-norm takes about as long as this many products


class Segment(NamedTuple):
    """The effect of some consecutive steps under unit white noise, for a batch of schedules.

    The steps multiply the state by `transition`, and add `covariance` to its covariance. From the
    state x, the expected sum of |y|² over them is xᵀ `observability` x + `noise_energy`. So
    `covariance` and `observability` are the two Gramians over a finite horizon.
    """

    transition: Floats
    covariance: Floats
    observability: Floats
    noise_energy: Floats

    def then(self, later: "Segment") -> "Segment":
        """The effect of these steps followed by the `later` ones."""
        return Segment(
            later.transition @ self.transition,
            later.transition @ self.covariance @ later.transition.mT + later.covariance,
            self.observability + self.transition.mT @ later.observability @ self.transition,
            self.noise_energy + later.noise_energy + (later.observability * self.covariance).sum(axis=(-2, -1)),
        )

    def take(self, stays: slice) -> "Segment":
        return Segment(*(part[:, stays] for part in self))


def noise_gains(A: Floats, B: Floats | None, C: Floats | None, dwell: Ints) -> Floats:
    """The squared H2 norm of each schedule of a batch: the steady mean of |y|² under unit white noise.

    `dwell` has the shape (schedules, stays), and A, B and C hold a matrix for each of its entries. A
    dwell of 0 pads a short schedule. B and C are the identity by default. The result is inf where
    a schedule is unstable, or overflows. The work grows with the log of a dwell.
    """
    identity = np.broadcast_to(np.eye(A.shape[-1]), A.shape)
    with np.errstate(all="ignore"):
        covariance = identity if B is None else B @ B.mT
        observability = identity if C is None else C.mT @ C
        one_step = Segment(A, covariance, observability, np.zeros(dwell.shape))
        period = _whole_period(_whole_stays(one_step, dwell))
        steady_covariance = solve_lyapunov(period.transition.mT, period.covariance)
        energy = period.noise_energy + (period.observability * steady_covariance).sum(axis=(-2, -1))
    return np.where(np.isfinite(energy[:, 0]), energy[:, 0] / dwell.sum(axis=1), np.inf)


def _whole_stays(step: Segment, dwell: Ints) -> Segment:
    """Repeat each step `dwell` times, by squaring and multiplying from the highest bit down."""
    zero = np.zeros(step.transition.shape)
    stays = Segment(zero + np.eye(step.transition.shape[-1]), zero, zero.copy(), np.zeros(dwell.shape))
    for bit in reversed(range(int(dwell.max()).bit_length())):
        stays = stays.then(stays)
        odd = dwell >> bit & 1 == 1
        for part, longer in zip(stays, stays.then(step), strict=True):
            part[odd] = longer[odd]
    return stays


def _whole_period(stays: Segment) -> Segment:
    """Join neighbouring stays in pairs, until each schedule is one segment, with its monodromy matrix."""
    while (count := stays.noise_energy.shape[1]) > 1:
        even = count // 2 * 2
        pairs = stays.take(slice(0, even, 2)).then(stays.take(slice(1, even, 2)))
        unpaired = stays.take(slice(even, None))
        stays = Segment(*(np.concatenate(parts, axis=1) for parts in zip(pairs, unpaired, strict=True)))
    return stays


def overshoot(steps: Floats) -> float:
    """The largest 2-norm of any product of consecutive `steps`, which repeat for ever; inf if that is too much work.

    The products from all starting times grow together, by several steps at a time. One whose norm is
    at most 1 is dropped, because whatever follows it amplifies at least as much by itself.
    """
    period, entries = len(steps), steps[0].size
    times = np.arange(period)  # the step with which each product goes on
    products = np.broadcast_to(np.eye(steps.shape[1]), steps.shape)
    table = steps[None]  # table[k, t] is the product of the k + 1 steps from t
    largest, work = 1.0, 0
    with np.errstate(all="ignore"):
        while len(times):
            longer = table[:, times] @ products
            frobenius = np.linalg.norm(longer, axis=(2, 3))  # a cheap upper bound on the 2-norm
            contenders = longer[frobenius > largest]
            work += longer.size + NORM_WORK * (len(contenders) + len(times)) * entries
            if work > WORK or not np.isfinite(frobenius).all():
                return math.inf
            largest = float(_two_norms(contenders).max(initial=largest))
            growing = (_two_norms(longer[-1]) > 1) & (frobenius > 1).all(axis=0)
            times, products = (times[growing] + len(table)) % period, longer[-1, growing]
            if table.size < TABLE or (len(table) < 16 and len(times)):
                table = np.concatenate([table, np.roll(table, -len(table), axis=1) @ table[-1]])
    return largest


def _two_norms(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[..., 0])
