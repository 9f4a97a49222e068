"""Choose the Lyapunov factors of all modes together.

The cost is the mean of dwell * ln λ_i + ln μ_ij over the allowed switches i → j. Four candidates
compete: the identity, the best factor that all modes can share, each mode's own Lyapunov equation,
and a subgradient descent from the best of those. Batches, samples and step counts depend on the
system alone, and each step reads only the factors of the step before, so any executor gives the
same bits.

With corners, λ is that of the corner that is worst under the present factor, and so is its subgradient.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bigswitch.linear import quadratic_bounds
from bigswitch.linear.approximate import descent_steps, polytopic_fit
from bigswitch.linear.matrix_stacks import batches
from bigswitch.model.family import Switches
from bigswitch.model.graph import Floats, Ints
from bigswitch.model.polytopes import Corners
from bigswitch.support import progress
from bigswitch.support.limits import ENDLESS, MAX_DWELL
from bigswitch.support.parallel import spread

FEWEST_STEPS, MOST_STEPS = 8, 400
WORK = 1 << 19  # steps times 4 x 4 modes, where that lies between the two
TABLE = 1 << 20  # neighbours kept in each direction, unless that is fewer than
FEWEST_NEIGHBOURS = 8  # for each mode
JUDGED = 1 << 16  # 4 x 4 switches in each comparison of candidates
STRIDE = 2_147_483_647  # a prime above any count, so that its multiples visit every slot in a scattered order


class Neighbours(NamedTuple):
    """An even sample of the switches out of each mode, or into it. Spare slots hold the mode itself."""

    degree: Ints
    table: Ints

    def kept(self, modes: Any) -> Ints:
        return np.asarray(np.clip(self.degree[modes], 1, self.table.shape[1]))

    def pick(self, cut: slice, first: int, count: int) -> Ints:
        """The turns `first` to `first + count - 1` of a round through each mode's neighbours, as (count, modes)."""
        slots = np.arange(first, first + count)[:, None] * STRIDE % self.kept(cut)
        return np.take_along_axis(self.table[cut].T, slots, axis=0)


def fit(A: Floats | Corners, switches: Iterable[Switches], dwell: Ints, executor: Executor | None = None) -> Floats:
    """The factors R_i of V_i = |R_i x|². `switches` is read twice, and `dwell` holds each mode's two limits."""
    problem = _problem(A, switches, dwell, executor)
    shared = min(problem.everywhere(np.eye(problem.A.shape[1])), problem.everywhere(problem.common()), key=problem.cost)

    def start() -> Floats:
        return min(shared, problem.first(shared[0]), key=problem.cost)

    factors = np.require(start(), requirements=["C", "W"])
    cost = problem.cost(factors)
    factors = problem.descend(factors)
    # The start is seldom better, so it is made again and not kept: a copy would cost as much memory as A.
    return factors if problem.cost(factors) < cost else start()


@dataclass(frozen=True)
class Problem:
    A: Floats  # with corners, that of the greatest radius
    radius: Floats  # ln ρ(A)
    dwell: Ints  # the longest where ρ < 1, else the shortest
    leaving: Neighbours
    entering: Neighbours
    executor: Executor | None
    corners: Corners | None

    @property
    def effort(self) -> float:
        """The time that one matrix takes, relative to a 4 x 4 one."""
        return max(1.0, (self.A.shape[1] / 4) ** 2, self.A.shape[1] ** 3 / 1000)

    def share(self, modes: Any) -> Floats:
        """How often ln λ counts in the sum over all switches."""
        return np.asarray(self.dwell[modes] * np.maximum(self.leaving.degree[modes], 1.0))

    def sample(self, count: float) -> Ints:
        """At least two modes, and all of them if `count` allows."""
        size = min(len(self.A), max(2, int(count / self.effort)))
        return np.sort(np.random.default_rng(0).choice(len(self.A), size, replace=False))

    def everywhere(self, factor: Floats) -> Floats:
        return np.broadcast_to(factor, self.A.shape)

    def worst(self, modes: Ints | slice, R: Floats) -> Floats:
        """The matrices that set the λ of these modes, under their factors or under one for all."""
        if not self.corners:
            return np.asarray(self.A[modes])
        rows = np.arange(*modes.indices(len(self.A))) if isinstance(modes, slice) else modes
        return polytopic_fit.worst_corners(self.corners.take(rows), R)

    def cost(self, R: Floats) -> float:
        """The sum over the switches of a fixed sample, which in a small system is all of them."""
        modes = self.sample(JUDGED / min(self.leaving.table.shape[1], 256))
        weights = np.maximum(
            quadratic_bounds.mode_weights(self.worst(modes, R[modes]), R[modes]), descent_steps.LOW_ENOUGH
        )
        total, kept = math.fsum(self.share(modes) * weights), np.minimum(self.leaving.kept(modes), 256)
        rows, turns = np.nonzero(np.arange(kept.max()) < kept[:, None])
        for cut in batches(len(rows), self.A.shape[1]):
            sources = modes[rows[cut]]
            targets = self.leaving.table[sources, turns[cut] * STRIDE % self.leaving.kept(sources)]
            weights = quadratic_bounds.switch_weights(R[sources], R[targets])
            total += math.fsum(weights * self.leaving.degree[sources] / kept[rows[cut]])
        return total

    def common(self) -> Floats:
        """One factor for all modes. It also gives the other candidates their units of the state."""
        modes = self.sample(512)
        matrices, shares = self.A[modes], self.share(modes)
        factor, energy = descent_steps.balancing(matrices)[None], np.zeros(1)
        for length in _lengths(int(np.clip(WORK / self.effort / 32, FEWEST_STEPS, MOST_STEPS / 2)), 0.5, 1e-4):
            factor, energy = descent_steps.common_step(self.worst(modes, factor), factor, shares, energy, length, 6)
        return np.asarray(factor[0]) if quadratic_bounds.usable(factor)[0] else np.eye(self.A.shape[1])

    def first(self, common: Floats) -> Floats:
        cuts, R = batches(*self.A.shape[:2]), np.empty(self.A.shape)
        tasks = ((self.A[cut], self.dwell[cut], self.radius[cut], common) for cut in cuts)
        for cut, factors in _each(descent_steps.first_factors, cuts, tasks, self.executor):
            R[cut] = factors
        return R

    def descend(self, R: Floats) -> Floats:
        """Overwrites `R`."""
        count, dimension, _ = R.shape
        steps = int(np.clip(WORK / self.effort / count, FEWEST_STEPS, MOST_STEPS))
        samples = int(np.clip(256 / self.effort / count, 1, min(8, self.leaving.table.shape[1])))
        sharpness = 3 if steps < MOST_STEPS else 6
        cuts, energy, moved = batches(count, dimension), np.zeros(count), np.empty(R.shape)

        def tasks(R: Floats, turn: int, length: float) -> Iterator[tuple[Any, ...]]:
            for cut in cuts:
                sides = (self.leaving, self.entering)
                ends = np.array([side.pick(cut, turn * samples, samples) for side in sides])
                shares = np.array([self.share(cut), *(side.degree[cut] for side in sides)])
                yield self.worst(cut, R[cut]), R[cut], R.take(ends, axis=0), shares, energy[cut], length, sharpness

        with progress.task("Fitting Lyapunov functions", steps * len(cuts)) as advance:
            for turn, length in enumerate(_lengths(steps, 0.4, 0.3 / steps)):
                for cut, answer in _each(descent_steps.step, cuts, tasks(R, turn, length), self.executor):
                    moved[cut], energy[cut] = answer
                    advance(1)
                R, moved = moved, R
        for cut in cuts:  # a step from a sound factor is sound, but the weights must not rest on that
            R[cut][~quadratic_bounds.usable(R[cut])] = np.eye(dimension)
        return R


def _each(
    function: Callable[..., Any], cuts: list[slice], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Iterator[tuple[slice, Any]]:
    """Handing over a single batch would take longer than its work, hundreds of times in a row."""
    answers = spread(function, tasks, executor) if len(cuts) > 1 else (function(*task) for task in tasks)
    return zip(cuts, answers, strict=True)


def _lengths(steps: int, first: float, last: float) -> list[float]:
    """Steps that shrink from `first` to `last`, times the root of their number, which AdaGrad divides by."""
    return list((np.geomspace(first, last, steps) * np.sqrt(np.arange(1, steps + 1))).tolist())


def _problem(given: Floats | Corners, switches: Iterable[Switches], dwell: Ints, executor: Executor | None) -> Problem:
    corners = given if isinstance(given, Corners) else None
    A = polytopic_fit.least_stable(given) if isinstance(given, Corners) else given
    cuts, radius = batches(*A.shape[:2]), np.empty(len(A))
    tasks = ((A[cut], int(dwell[cut].max()).bit_length() + 5) for cut in cuts)
    for cut, values in _each(descent_steps.log_radius, cuts, tasks, executor):
        radius[cut] = values
    return Problem(A, radius, likely_dwell(radius, dwell), *_neighbours(len(A), switches), executor, corners)


def likely_dwell(radius: Floats, dwell: Ints) -> Ints:
    """A stable mode without a longest stay is fitted for one in which the state falls to e⁻¹⁰.

    For an endless one, the least gain in λ would be worth any μ.
    """
    shortest, longest = dwell.T
    settled = np.ceil(10 / np.maximum(-radius, 10 / MAX_DWELL)).astype(np.int64)
    longest = np.where(longest == ENDLESS, np.maximum(shortest, settled), longest)
    return np.asarray(np.where(radius < 0, longest, shortest))


def _neighbours(count: int, switches: Iterable[Switches]) -> tuple[Neighbours, Neighbours]:
    index = np.int32 if count < 2**31 else np.int64
    degrees, seen = np.zeros((2, 2, count), np.int64)
    for batch in switches:
        np.add.at(degrees[0], batch.sources, 1)
        np.add.at(degrees[1], batch.targets, 1)
    width = int(np.clip(degrees.max(), 1, max(FEWEST_NEIGHBOURS, TABLE // count)))
    tables = np.tile(np.arange(count, dtype=index)[:, None], (2, 1, width))
    for batch in switches:
        for at in range(0, len(batch.sources), 1 << 16):
            ends = batch.sources[at : at + (1 << 16)], batch.targets[at : at + (1 << 16)]
            for side in (0, 1):
                _keep(ends[side], ends[1 - side], degrees[side], seen[side], tables[side])
    return Neighbours(degrees[0].astype(index), tables[0]), Neighbours(degrees[1].astype(index), tables[1])


def _keep(modes: Ints, others: Ints, degrees: Ints, seen: Ints, table: Ints) -> None:
    """Keep evenly spaced switches of each mode, by their rank among its switches: batches then make no difference."""
    places = np.arange(len(modes))
    keys = np.sort(modes.astype(np.int64) << 16 | places)
    modes, others = keys >> 16, others[keys & 0xFFFF]
    rank = seen[modes] + places - np.maximum.accumulate(places * (np.diff(modes, prepend=-1) != 0))
    np.add.at(seen, modes, 1)
    degree = degrees[modes]
    kept = np.minimum(degree, table.shape[1])
    slot, rest = np.divmod((rank + modes * 40503) % degree * kept, degree)  # each mode starts at its own place
    chosen = rest < kept
    table[modes[chosen], slot[chosen]] = others[chosen]
