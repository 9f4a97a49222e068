"""Fit multiple quadratic Lyapunov functions V_i = |R_i x|², one for each mode, to the whole graph at once.

The cost is the mean of dwell · ln λ_i + ln μ_ij over the allowed switches i → j, where
λ_i = ‖R_i A_i R_i⁻¹‖² and μ_ij = ‖R_j R_i⁻¹‖². Four candidates compete: the identity, the best common
function, each mode's own Lyapunov equation, and a stochastic subgradient descent from the best of
those. Unlike a semidefinite program, that takes time in proportion to the size of the graph.

Batches, samples and step counts depend on the system alone, and each step reads only the factors
of the step before, so any executor gives the same bits.

For a polytope of matrices, λ and its subgradient are those of the vertex (of the `corners`) that is
worst under the present factor. A norm is convex, so no point inside the polytope is worse.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from bigswitch.linear import quadratic_bounds
from bigswitch.linear.approximate import descent_steps
from bigswitch.linear.matrix_stacks import batches, log_norm, rescaled, stack, times, triangular_inverse
from bigswitch.model.family import Switches
from bigswitch.model.graph import Floats, Ints
from bigswitch.model.polytopes import Corners
from bigswitch.support import progress
from bigswitch.support.csr import index_type
from bigswitch.support.limits import ENDLESS, MAX_DWELL
from bigswitch.support.parallel import spread

WORK = 1 << 19  # steps of the descent, times modes of the size 4 × 4. More would give lower weights, and a slower build
FEWEST_STEPS, MOST_STEPS = 8, 400  # whatever WORK allows: the first steps gain most, and late ones hardly anything
JUDGED = 1 << 16  # switches of the size 4 × 4 on which candidates are compared: a surer choice against time
TABLE = 1 << 20  # neighbours that are kept in each direction: truer gradients against memory
FEWEST_NEIGHBOURS = 8  # for each mode, whatever TABLE allows, or the fit would suit a few switches only
STRIDE = 2_147_483_647  # a prime above any count, so that its multiples visit every slot in a scattered order


class NeighbourSample(NamedTuple):
    """An even sample of the successors of each mode, or of its predecessors.

    `degree` counts all of them, and `table` has a row for each mode. Spare slots hold the mode itself.
    """

    degree: Ints
    table: Ints

    def sizes(self, modes: Any) -> Ints:
        """How many slots of each mode's row are in use; at least one."""
        return np.asarray(np.clip(self.degree[modes], 1, self.table.shape[1]))

    def pick(self, batch: slice, first: int, count: int) -> Ints:
        """Go round each mode's sample, and return `count` neighbours from the turn `first` on, as (count, modes)."""
        slots = np.arange(first, first + count)[:, None] * STRIDE % self.sizes(batch)
        return np.take_along_axis(self.table[batch].T, slots, axis=0)


def fit(A: Floats | Corners, switches: Iterable[Switches], dwell: Ints, executor: Executor | None = None) -> Floats:
    """The factors R_i of all modes. `switches` is read twice, and `dwell` holds each mode's two limits."""
    problem = _JointFit(A, switches, dwell, executor)
    common_factors = np.eye(problem.A.shape[1]), problem.common_factor()
    shared = min((np.broadcast_to(factor, problem.A.shape) for factor in common_factors), key=problem.cost)

    def start() -> Floats:
        return min(shared, problem.separate_factors(shared[0]), key=problem.cost)

    factors = np.require(start(), requirements=["C", "W"])
    cost = problem.cost(factors)
    factors = problem.descend(factors)
    # The start is seldom better, so it is made again and not kept: a copy would cost as much memory as A.
    return factors if problem.cost(factors) < cost else start()


class _JointFit:
    """The cost of the fit and its candidates. For a polytope, `A` holds the vertex of the greatest spectral radius."""

    def __init__(self, A: Floats | Corners, switches: Iterable[Switches], dwell: Ints, executor: Executor | None):
        self.executor = executor
        self.corners = A if isinstance(A, Corners) else None
        self.A = _least_stable_vertices(A) if isinstance(A, Corners) else A
        count, dimension, _ = self.A.shape
        self.batches = batches(count, dimension)
        self.matrix_cost: float = max(1.0, (dimension / 4) ** 2, dimension**3 / 1000)  # in time, relative to 4 × 4
        self.log_radius = np.empty(count)
        tasks = ((self.A[batch], int(dwell[batch].max()).bit_length() + 5) for batch in self.batches)
        for batch, values in self._map(descent_steps.log_radius, tasks):
            self.log_radius[batch] = values
        self.dwell = likely_dwell(self.log_radius, dwell)
        self.leaving, self.entering = _neighbours(count, switches)

    def cost(self, R: Floats) -> float:
        """The cost, summed over a fixed sample of the switches. In a small system, that is all of them."""
        most_switches = min(self.leaving.table.shape[1], 256)  # out of one mode
        modes = self._sample_modes(JUDGED / most_switches)
        weights = quadratic_bounds.mode_weights(self._worst_matrices(modes, R[modes]), R[modes])
        total = math.fsum(self._mode_shares(modes) * np.maximum(weights, descent_steps.LOW_ENOUGH))
        sampled = np.minimum(self.leaving.sizes(modes), most_switches)
        rows, turns = np.nonzero(np.arange(sampled.max()) < sampled[:, None])
        for batch in batches(len(rows), self.A.shape[1]):
            sources = modes[rows[batch]]
            targets = self.leaving.table[sources, turns[batch] * STRIDE % self.leaving.sizes(sources)]
            weights = quadratic_bounds.switch_weights(R[sources], R[targets])
            total += math.fsum(weights * self.leaving.degree[sources] / sampled[rows[batch]])
        return total

    def common_factor(self) -> Floats:
        """One factor for all modes, by descent on a sample of them. It gives the other candidates their units."""
        modes = self._sample_modes(512)
        shares, gradient_sum = self._mode_shares(modes), np.zeros(1)
        R = descent_steps.balancing_factor(self.A[modes])[None]
        steps = int(np.clip(WORK / self.matrix_cost / 32, FEWEST_STEPS, MOST_STEPS / 2))
        for length in _step_lengths(steps, 0.5, 1e-4):
            A = self._worst_matrices(modes, R)
            R, gradient_sum = descent_steps.common_step(A, R, shares, gradient_sum, length, squarings=6)
        return np.asarray(R[0]) if quadratic_bounds.usable(R)[0] else np.eye(self.A.shape[1])

    def separate_factors(self, common: Floats) -> Floats:
        """A factor for each mode from its own Lyapunov equation, in the units of the factor `common`."""
        R = np.empty(self.A.shape)
        tasks = ((self.A[batch], self.dwell[batch], self.log_radius[batch], common) for batch in self.batches)
        for batch, factors in self._map(descent_steps.first_factors, tasks):
            R[batch] = factors
        return R

    def descend(self, R: Floats) -> Floats:
        """The factors after a subgradient descent from `R`, which is overwritten."""
        count, dimension, _ = R.shape
        steps = int(np.clip(WORK / self.matrix_cost / count, FEWEST_STEPS, MOST_STEPS))
        samples = int(np.clip(256 / self.matrix_cost / count, 1, min(8, self.leaving.table.shape[1])))
        squarings = 3 if steps < MOST_STEPS else 6
        gradient_sum, moved = np.zeros(count), np.empty(R.shape)
        sides = self.leaving, self.entering

        def tasks(R: Floats, turn: int, length: float) -> Iterator[tuple[Any, ...]]:
            for batch in self.batches:
                A = self._worst_matrices(batch, R[batch])
                neighbours = np.array([side.pick(batch, turn * samples, samples) for side in sides])
                shares = np.array([self._mode_shares(batch), *(side.degree[batch] for side in sides)])
                yield A, R[batch], R.take(neighbours, axis=0), shares, gradient_sum[batch], length, squarings

        with progress.task("Fitting Lyapunov functions", steps * len(self.batches)) as advance:
            for turn, length in enumerate(_step_lengths(steps, 0.4, 0.3 / steps)):
                for batch, answer in self._map(descent_steps.step, tasks(R, turn, length)):
                    moved[batch], gradient_sum[batch] = answer
                    advance(1)
                R, moved = moved, R
        for batch in self.batches:  # a step from a usable factor is usable, but the weights must not rest on that
            R[batch][~quadratic_bounds.usable(R[batch])] = np.eye(dimension)
        return R

    def _mode_shares(self, modes: Any) -> Floats:
        """How often each mode's ln λ counts in the sum over all switches."""
        return np.asarray(self.dwell[modes] * np.maximum(self.leaving.degree[modes], 1.0))

    def _sample_modes(self, work: float) -> Ints:
        """A fixed random sample of at least two modes, which takes as long as `work` modes of the size 4 × 4."""
        size = min(len(self.A), max(2, int(work / self.matrix_cost)))
        return np.sort(np.random.default_rng(0).choice(len(self.A), size, replace=False))

    def _worst_matrices(self, modes: Ints | slice, R: Floats) -> Floats:
        """The matrices that set the λ of these modes. `R` holds a factor for each of them, or one for all."""
        if not self.corners:
            return np.asarray(self.A[modes])
        rows = np.arange(*modes.indices(len(self.A))) if isinstance(modes, slice) else modes
        return _worst_vertices(self.corners.take(rows), R)

    def _map(self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Iterator[tuple[slice, Any]]:
        """Call `function` on one task for each batch of modes, and pair each batch with its answer."""
        if len(self.batches) <= 1:  # handing it over would take longer than its work, hundreds of times in a row
            return zip(self.batches, (function(*task) for task in tasks), strict=True)
        return zip(self.batches, spread(function, tasks, self.executor), strict=True)


def likely_dwell(log_radius: Floats, dwell: Ints) -> Ints:
    """The dwell for which each mode is fitted: the longest if the mode is stable, and else the shortest.

    Without a longest dwell, the least gain in λ would be worth any μ. Such a mode is fitted for the
    time in which the state falls by the factor e⁻¹⁰.
    """
    shortest, longest = dwell.T
    settling_time = np.ceil(10 / np.maximum(-log_radius, 10 / MAX_DWELL)).astype(np.int64)
    longest = np.where(longest == ENDLESS, np.maximum(shortest, settling_time), longest)
    return np.asarray(np.where(log_radius < 0, longest, shortest))


def _step_lengths(steps: int, first: float, last: float) -> list[float]:
    """Lengths that shrink geometrically from `first` to `last`. The k-th is multiplied by √k, which AdaGrad undoes."""
    return list((np.geomspace(first, last, steps) * np.sqrt(np.arange(1, steps + 1))).tolist())


def _worst_vertices(corners: Corners, R: Floats) -> Floats:
    """The vertex of each mode with about the greatest λ. `R` holds a factor for each mode, or one for all."""
    factor_of_vertex, log_norms = corners.owners % len(R), []
    for batch in batches(*corners.matrices.shape[:2]):
        factors = stack(R[factor_of_vertex[batch]])
        matrices, scale = rescaled(stack(corners.matrices[batch]))
        similar, further_scale = rescaled(times(times(factors, matrices), triangular_inverse(factors)))
        log_norms.append(log_norm(similar) + scale + further_scale)
    return np.asarray(corners.matrices[corners.greatest(np.concatenate(log_norms))])


def _least_stable_vertices(corners: Corners) -> Floats:
    """The vertex of each mode with about the greatest spectral radius."""
    radii = [descent_steps.log_radius(corners.matrices[batch], 12) for batch in batches(*corners.matrices.shape[:2])]
    return np.asarray(corners.matrices[corners.greatest(np.concatenate(radii))])


def _neighbours(count: int, switches: Iterable[Switches]) -> tuple[NeighbourSample, NeighbourSample]:
    """Sample the successors and the predecessors of `count` modes. A first pass counts them, and a second picks."""
    index = index_type(count)
    degrees, seen = np.zeros((2, 2, count), np.int64)
    for batch in switches:
        np.add.at(degrees[0], batch.sources, 1)
        np.add.at(degrees[1], batch.targets, 1)
    width = int(np.clip(degrees.max(), 1, max(FEWEST_NEIGHBOURS, TABLE // count)))
    tables = np.tile(np.arange(count, dtype=index)[:, None], (2, 1, width))
    for batch in switches:
        for at in range(0, len(batch.sources), 1 << 16):
            sources, targets = batch.sources[at : at + (1 << 16)], batch.targets[at : at + (1 << 16)]
            _add_to_sample(sources, targets, degrees[0], seen[0], tables[0])
            _add_to_sample(targets, sources, degrees[1], seen[1], tables[1])
    return NeighbourSample(degrees[0].astype(index), tables[0]), NeighbourSample(degrees[1].astype(index), tables[1])


def _add_to_sample(modes: Ints, neighbours: Ints, degrees: Ints, seen: Ints, table: Ints) -> None:
    """Of at most 2¹⁶ switches, enter into `table` those that belong to the sample, and count all in `seen`.

    The sample is systematic: it takes evenly spaced ranks among all the switches of a mode. So it
    does not depend on how the switches are cut into batches.
    """
    positions = np.arange(len(modes))
    keys = np.sort(modes.astype(np.int64) << 16 | positions)  # a stable sort by mode
    modes, neighbours = keys >> 16, neighbours[keys & 0xFFFF]
    first_of_mode = np.maximum.accumulate(positions * (np.diff(modes, prepend=-1) != 0))
    rank = seen[modes] + positions - first_of_mode
    np.add.at(seen, modes, 1)
    degree = degrees[modes]
    size = np.minimum(degree, table.shape[1])
    slot, remainder = np.divmod((rank + modes * 40503) % degree * size, degree)  # each mode starts at its own rank
    chosen = remainder < size
    table[modes[chosen], slot[chosen]] = neighbours[chosen]
