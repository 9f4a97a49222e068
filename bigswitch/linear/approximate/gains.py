"""How much a schedule of linear modes amplifies its initial state, and noise. These are figures, not proofs."""

import math
from typing import NamedTuple

import numpy as np

from bigswitch.linear.approximate.periodic_lyapunov import steady
from bigswitch.model.graph import Floats, Ints

TABLE = 1 << 14  # numbers in the products that the overshoot forms at a time
WORK = 1 << 24  # numbers in all of them
NORM_WORK = 12  # a 2-norm costs about so many products


class Span(NamedTuple):
    """What some steps in a row do, for a batch of schedules, under unit white noise.

    They multiply the state by `transition` and add `covariance` to its own. Over them |y|² sums in
    the mean to xᵀ `seen` x + `power`, from the state x.
    """

    transition: Floats
    covariance: Floats
    seen: Floats
    power: Floats

    def then(self, later: "Span") -> "Span":
        return Span(
            later.transition @ self.transition,
            later.transition @ self.covariance @ later.transition.mT + later.covariance,
            self.seen + self.transition.mT @ later.seen @ self.transition,
            self.power + later.power + (later.seen * self.covariance).sum(axis=(-2, -1)),
        )

    def take(self, stays: slice) -> "Span":
        return Span(*(part[:, stays] for part in self))


def noise_gains(A: Floats, B: Floats | None, C: Floats | None, dwell: Ints) -> Floats:
    """The steady mean of |y|² of each schedule of a batch; inf where it is unstable, or overflows.

    `dwell` is (schedules, stays), and the others hold a matrix for each of those. A dwell of 0 pads
    a short schedule. B and C are the identity by default. The work grows with the log of a dwell.
    """
    identity = np.broadcast_to(np.eye(A.shape[-1]), A.shape)
    with np.errstate(all="ignore"):
        covariance = identity if B is None else B @ B.mT
        seen = identity if C is None else C.mT @ C
        period = _joined(_repeated(Span(A, covariance, seen, np.zeros(dwell.shape)), dwell))
        state = steady(period.transition.mT, period.covariance)
        total = period.power + (period.seen * state).sum(axis=(-2, -1))
    return np.where(np.isfinite(total[:, 0]), total[:, 0] / dwell.sum(axis=1), np.inf)


def _repeated(step: Span, dwell: Ints) -> Span:
    """Square and multiply, from the highest bit down."""
    zero = np.zeros(step.transition.shape)
    span = Span(zero + np.eye(step.transition.shape[-1]), zero, zero.copy(), np.zeros(dwell.shape))
    for bit in reversed(range(int(dwell.max()).bit_length())):
        span = span.then(span)
        odd = dwell >> bit & 1 == 1
        for part, longer in zip(span, span.then(step), strict=True):
            part[odd] = longer[odd]
    return span


def _joined(stays: Span) -> Span:
    while (count := stays.power.shape[1]) > 1:
        even = count // 2 * 2
        pairs = stays.take(slice(0, even, 2)).then(stays.take(slice(1, even, 2)))
        last = stays.take(slice(even, None))
        stays = Span(*(np.concatenate(parts, axis=1) for parts in zip(pairs, last, strict=True)))
    return stays


def overshoot(steps: Floats) -> float:
    """The largest 2-norm of a product of steps in a row of the repeated period; inf if that takes too much work.

    A product of norm at most 1 need not be continued: whatever follows it does as much by itself.
    """
    period, numbers = len(steps), steps[0].size
    starts, products = np.arange(period), np.broadcast_to(np.eye(steps.shape[1]), steps.shape)
    table = steps[None]  # table[k, t] is the product of the k + 1 steps from t
    largest, work = 1.0, 0
    with np.errstate(all="ignore"):
        while len(starts):
            longer = table[:, starts] @ products
            frobenius = np.linalg.norm(longer, axis=(2, 3))
            rivals = longer[frobenius > largest]
            work += longer.size + NORM_WORK * (len(rivals) + len(starts)) * numbers
            if work > WORK or not np.isfinite(frobenius).all():
                return math.inf
            largest = float(_norms(rivals).max(initial=largest))
            growing = (_norms(longer[-1]) > 1) & (frobenius > 1).all(axis=0)
            starts, products = (starts[growing] + len(table)) % period, longer[-1, growing]
            if table.size < TABLE or (len(table) < 16 and len(starts)):
                table = np.concatenate([table, np.roll(table, -len(table), axis=1) @ table[-1]])
    return largest


def _norms(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[..., 0])
