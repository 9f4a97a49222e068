"""Find the closed walk that is best for an objective, within a longest period: enumeration, then local search.

The objective is the spectral rate, or the noise gain, which is the squared H2 norm. The search in
`beam_search`, which has run before, knows only the first, and takes no care to keep periods short.
So three phases follow it:

1. All short walks are evaluated (`short_cycles`). On a small system, that is brute force.
2. A best-first local search starts from the best of those, and another from the beam's walk. Each
   takes the best walk that it has not yet expanded, and evaluates its neighbours, which differ from it
   by a small edit. It goes on past local optima until its budget is spent.
3. The same search looks for the shortest walk that ties with the best.

The modes of the region that is searched are numbered from 0, and called nodes. A stay is packed into
one integer, its *letter*, which is node * LETTER + dwell. So adding 1 to a letter makes that stay one
step longer. A walk is a `Word`, a tuple of letters. Budgets count the letters whose cost is computed.
"""

import heapq
import itertools
import math
import random
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bigswitch.linear.approximate.gains import noise_gains
from bigswitch.model.graph import MARGIN, Candidate, Floats, Ints, WholeGraph
from bigswitch.search.periodic.beam_search import affordable_products
from bigswitch.search.periodic.region import ScheduleBuilder, SearchRegion, balanced_matrices
from bigswitch.search.periodic.short_cycles import LETTER, short_walks
from bigswitch.support.limits import ENDLESS, MAX_DWELL

TIE = 1e-6  # costs this close are equal, and the shorter period wins. More would give up more of the objective for it
UNSTABLE = 1e4  # added to the log of a rate that cannot be certified; above the log of any double
STARTS = 32  # short walks from which the local search starts: variety against depth
EDITED_STAYS = 24  # of one walk, at which it is edited. More: a fuller neighbourhood, but fewer walks expanded
NEW_NODES = 6  # that are tried at each of those stays, with the same trade
EXPANSION_COST = 1000  # the time that listing the neighbours of one walk takes, in letters evaluated
RULES_COST = 20  # the time that testing one walk against the rules takes, in the same unit
BATCH = 1 << 18  # numbers in the matrices that are evaluated at once: fewer NumPy calls against memory

Word = tuple[int, ...]


def best_for_objective(
    graph: WholeGraph,
    builder: ScheduleBuilder,
    fastest: Candidate | None,
    objective: str,
    seed: int,
    budget: int | None,
) -> Candidate | None:
    """The best walk found, stable or not, for `builder` to complete. `fastest` is the beam's, in the same region."""
    # A mode on no cycle is of use only if a signal may stay in it for ever.
    region = builder.region if graph.endless else builder.region.cyclic_part()
    if not len(region.modes):
        return None
    budget = affordable_products(graph, budget)
    search = _ObjectiveSearch(graph, region, builder, objective, seed)
    search.local_search(search.best_short_walks(budget), budget // 4)
    if fastest:
        search.local_search([search.word_of(fastest)], budget // 4)
    if not search.admissible:
        return None
    search.local_search(search.tied_with_best(), budget // 16, good_enough=search.tying_cost())
    shortest = min(search.tied_with_best(), key=lambda word: (search.period(word), search.admissible[word], word))
    return search.candidate_of(shortest)


class WalkCosts:
    """Rates closed walks: the cost of a stable one is the log of its spectral rate, or of its noise gain.

    Under either objective, an unstable walk costs more than any stable one, and the less the lower its
    rate is. That leads a local search towards stability.
    """

    def __init__(self, graph: WholeGraph, modes: Ints, objective: str) -> None:
        self._matrices = balanced_matrices(graph, modes)
        self._state_space = [graph.matrices(modes, name) for name in "ABC"] if objective == "noise" else None
        stacks = self._state_space or [self._matrices.unit]
        self._entries = max(stack[0].size for stack in stacks if stack is not None)

    def __call__(self, words: Ints) -> Floats:
        """The cost of each row of letters. The letter 0, a stay of no steps, pads a short word."""
        rows = max(1, BATCH // (words.shape[1] * self._entries))
        return np.concatenate([self._costs(words[at : at + rows]) for at in range(0, len(words), rows)])

    def _costs(self, words: Ints) -> Floats:
        log_rate = self._log_rates(words)
        stable = log_rate < -2 * MARGIN
        cost = np.where(stable, log_rate, UNSTABLE + log_rate)
        if self._state_space and stable.any():
            nodes, dwell = np.divmod(words[stable], LETTER)
            A, B, C = (None if matrices is None else matrices[nodes] for matrices in self._state_space)
            assert A is not None
            log_noise = np.log(np.maximum(noise_gains(A, B, C, dwell), 1e-300))
            # A gain that overflows ranks after all finite ones, but before every unstable walk.
            cost[stable] = np.minimum(log_noise, UNSTABLE / 2 + log_rate[stable])
        return cost

    def _log_rates(self, words: Ints) -> Floats:
        letters, position = np.unique(words, return_inverse=True)
        stays = self._matrices.take(letters // LETTER).power(letters % LETTER)
        monodromy = stays.take(position[:, 0])
        for column in position.T[1:]:
            monodromy = stays.take(column).after(monodromy)
        return np.asarray(monodromy.log_radius() / (words % LETTER).sum(axis=1))


class _ObjectiveSearch:
    """The state that the phases share. `admissible` maps the walks known to be admissible to their costs.

    Costs come in cheap batches, while the rules take one walk at a time. So a walk is tested against the
    rules only when it is the best that is left.
    """

    def __init__(
        self, graph: WholeGraph, region: SearchRegion, builder: ScheduleBuilder, objective: str, seed: int
    ) -> None:
        self.region, self.builder, self.length = region, builder, builder.length
        self.shortest, longest = (limit.astype(np.int64) for limit in graph.dwell_limits(region.modes))
        self.longest = np.minimum(longest, MAX_DWELL)
        self.may_stay_for_ever = (longest == ENDLESS) & (self.length.min_length == 1)
        self.costs = WalkCosts(graph, region.modes, objective)
        self.rng = random.Random(seed)
        self.admissible: dict[Word, float] = {}

    def word_of(self, found: Candidate) -> Word:
        node_of = {mode: node for node, mode in enumerate(self.region.modes.tolist())}
        stays = zip(found.cycle, found.dwell.tolist(), strict=True)
        return tuple(node_of[mode] * LETTER + dwell for mode, dwell in stays)

    def candidate_of(self, word: Word) -> Candidate | None:
        """The walk in modes and dwells; None if it breaks a rule."""
        nodes, dwell = np.divmod(np.array(word), LETTER)
        return self.builder.under_rules(self.region.modes[nodes], dwell)

    def period(self, word: Word) -> int:
        """The steps in the walk, once it is repeated until it has as many stays as the user's `min_length`."""
        return sum(stay % LETTER for stay in word) * self.length.laps(len(word))

    def tying_cost(self) -> float:
        """The greatest cost that ties with the best admissible walk; -inf if there is none."""
        return min(self.admissible.values(), default=-math.inf) + TIE

    def tied_with_best(self) -> list[Word]:
        limit = self.tying_cost()
        return [word for word, cost in self.admissible.items() if cost <= limit]

    def best_short_walks(self, budget: int) -> list[Word]:
        """Rate all short walks. Record and return the best admissible ones, and the shortest that ties for best."""
        groups = short_walks(self.region.adjacency, self.shortest, self.longest, self.length.max_period, budget)
        if self.may_stay_for_ever.any():  # a word of one letter, whose dwell is only a unit of time
            groups.append(np.flatnonzero(self.may_stay_for_ever)[:, None] * LETTER + 1)
        if not groups:
            return []
        cost = np.concatenate([self.costs(group) for group in groups])
        words = [tuple(word) for group in groups for word in group.tolist()]
        for k in np.argsort(cost, kind="stable"):
            self._record_if_admissible(words[k], cost[k])
            if len(self.admissible) >= STARTS:
                break
        tied = np.flatnonzero(cost <= self.tying_cost())
        for k in sorted(tied, key=lambda k: (self.period(words[k]), cost[k])):
            if self._record_if_admissible(words[k], cost[k]):
                break
        return list(self.admissible)

    def local_search(self, words: list[Word], budget: int, good_enough: float = -math.inf) -> None:
        """Search best first from `words`, and record each admissible walk that is expanded.

        Among walks that cost no more than `good_enough`, that of the shorter period comes first.
        """
        queue: list[tuple[float, int, float, Word]] = []
        seen = set(words)
        while budget > 0:
            if words:
                padded = np.array(list(itertools.zip_longest(*words, fillvalue=0))).T
                budget -= padded.size
                for word, cost in zip(words, self.costs(padded).tolist(), strict=True):
                    heapq.heappush(queue, (max(cost, good_enough), self.period(word), cost, word))
            while queue:
                _, _, cost, best = heapq.heappop(queue)
                if self._record_if_admissible(best, cost):
                    break
                budget -= RULES_COST
            else:
                return
            neighbours = dict.fromkeys(map(_least_rotation, self._neighbours(best)))
            words = [word for word in neighbours if word not in seen and self.period(word) <= self.length.max_period]
            seen.update(words)
            budget -= EXPANSION_COST

    def _record_if_admissible(self, word: Word, cost: float) -> bool:
        """Record the walk if it keeps to the longest period and the rules, and say whether it does."""
        if self.period(word) > self.length.max_period or (self.builder.monitor and not self.candidate_of(word)):
            return False
        self.admissible[word] = float(cost)
        return True

    def _neighbours(self, word: Word) -> Iterator[Word]:
        """The walks that one edit makes of this one, and that keep to the switches and the dwell limits.

        The word is rotated so that the stay to be edited comes first. Only the new stays and their
        two ends then need testing.
        """
        if len(word) == 1:
            return
        for at in self._sample(range(len(word)), EDITED_STAYS):
            rotated = word[at:] + word[:at]
            for new, removed in self._edits(rotated):
                edited = new + rotated[removed:]
                if len(edited) > 1 and self._is_path(edited[-1], *edited[: len(new) + 1]) and self._within_limits(new):
                    yield edited
            if len(word) <= EDITED_STAYS // 2:  # two laps that differ in one dwell
                yield from ((stay, *rotated[1:], *rotated) for stay in self._other_dwells(rotated[0], [1]))

    def _edits(self, word: Word) -> Iterator[tuple[Word, int]]:
        """Each edit of the beginning of a word: the new stays, and how many of its first stays they replace."""
        first, second = word[:2]
        dwell = first % LETTER
        changes = {1, 2, 3, *(dwell >> bit for bit in range(dwell.bit_length()))}
        for stay in self._other_dwells(first, sorted(changes)):
            yield (stay,), 1  # change the first dwell
        for step in (-1, 1):
            yield (first + step, second - step), 2  # move the first switch by a step
            yield (first + step, second + step), 2  # shorten or lengthen both stays
        yield (second, first), 2  # swap them
        for removed in range(1, min(len(word) - 1, EDITED_STAYS)):
            yield (), removed  # delete some stays
        for node in self._sample(self.region.successors(word[-1] // LETTER), NEW_NODES):
            brief = node * LETTER + int(self.shortest[node])
            yield (brief,), 0  # insert a shortest stay in another mode
            yield (brief,), 1  # put it in place of the first stay
            yield (node * LETTER + dwell,), 1  # change the first mode, and keep its dwell
            yield (brief, first - 1), 1  # insert the stay, and shorten the first by a step
        for node in self._sample(self.region.successors(first // LETTER), NEW_NODES):
            brief = node * LETTER + int(self.shortest[node])
            yield (first - dwell // 2, brief, first - (dwell + 1) // 2), 1  # interrupt the first stay halfway

    def _other_dwells(self, stay: int, changes: Iterable[int]) -> list[int]:
        """The stay made shorter and longer by each of `changes`, as far as its limits allow."""
        node, dwell = divmod(stay, LETTER)
        low, high = int(self.shortest[node]), int(self.longest[node])
        dwells = {min(max(dwell + sign * change, low), high) for change in changes for sign in (-1, 1)}
        return [node * LETTER + other for other in sorted(dwells - {dwell})]

    def _within_limits(self, stays: Word) -> bool:
        return all(self.shortest[stay // LETTER] <= stay % LETTER <= self.longest[stay // LETTER] for stay in stays)

    def _is_path(self, *stays: int) -> bool:
        """Whether a switch leads from each stay to the next."""
        return all(b // LETTER in self.region.successors(a // LETTER) for a, b in itertools.pairwise(stays))

    def _sample(self, choices: Sequence[int], most: int) -> Sequence[int]:
        return choices if len(choices) <= most else self.rng.sample(choices, most)


def _least_rotation(word: Word) -> Word:
    """The rotation that comes first in lexicographic order, which stands for all rotations of the walk."""
    least = min(word)
    return min(word[at:] + word[:at] for at, stay in enumerate(word) if stay == least)
