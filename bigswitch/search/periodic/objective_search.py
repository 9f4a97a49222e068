"""The best closed walk for an objective, within a longest period.

All short walks are rated, which is brute force on a small system. Then the best of them, and the
beam's walk, are edited a stay or two at a time, always going on from the best walk not yet edited.
Last, the same edits look for the shortest walk that ties with the best.
"""

import heapq
import itertools
import math
import random
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bigswitch.linear.approximate.gains import noise_gains
from bigswitch.model.graph import MARGIN, Candidate, Floats, Ints, WholeGraph
from bigswitch.search.periodic.beam_search import BUDGET, Length, effort_of
from bigswitch.search.periodic.dwell_search import matrices_of, powers
from bigswitch.search.periodic.region import Region, Signals
from bigswitch.search.periodic.short_cycles import LETTER, Limits, short_walks
from bigswitch.support.limits import ENDLESS, MAX_DWELL

TIE = 1e-6  # in the log of the figure
SEEDS = 32  # short walks that are edited
PLACES = 24  # stays of one walk at which it is edited
TARGETS = 6  # modes that are tried at each
EDIT_COST = 1000  # the overhead of editing one walk, in stays rated
RULES_COST = 20

Word = tuple[int, ...]
"""The stays of a closed walk, as `short` spells them."""


def choose(
    graph: WholeGraph,
    explored: Region,
    signals: Signals | None,
    fastest: Candidate | None,
    *,
    objective: str,
    length: Length,
    seed: int,
    budget: int | None,
) -> Candidate | None:
    """The best walk found, stable or not. `fastest` is the beam's, in the same region."""
    region = explored if graph.endless else explored.cyclic()
    if not len(region.modes):
        return None
    budget = int((budget or BUDGET) / effort_of(graph))
    walks = Walks(graph, region, signals, objective, length, seed)
    short = walks.best_short(budget)
    walks.edit(short, budget // 4)
    if fastest:
        walks.edit([walks.word(fastest)], budget // 4)
    if not walks.admitted:
        return None
    tie = min(walks.admitted.values()) + TIE
    walks.edit([word for word, cost in walks.admitted.items() if cost <= tie], budget // 16, tie)
    return walks.signal(walks.best())


class Walks:
    """The closed walks of a region. `admitted` holds the cost of those that were found to keep every restriction."""

    def __init__(
        self, graph: WholeGraph, region: Region, signals: Signals | None, objective: str, length: Length, seed: int
    ) -> None:
        self.modes, self.signals, self.length = region.modes, signals, length
        shortest, longest = (limit.astype(np.int64) for limit in graph.dwell_limits(region.modes))
        self.endless = (longest == ENDLESS) & (length.min_length == 1)
        self.limits = Limits(region.links, shortest, np.minimum(longest, MAX_DWELL))
        self.costs = Costs(graph, region.modes, objective)
        self.rng = random.Random(seed)
        self.admitted: dict[Word, float] = {}

    def word(self, found: Candidate) -> Word:
        place = {mode: k for k, mode in enumerate(self.modes.tolist())}
        stays = zip(found.cycle, found.dwell.tolist(), strict=True)
        return tuple(place[mode] * LETTER + dwell for mode, dwell in stays)

    def signal(self, word: Word) -> Candidate | None:
        """None if it breaks a rule."""
        places, dwell = np.divmod(np.array(word), LETTER)
        return self.signals.of(self.modes[places], dwell) if self.signals else Candidate(self.modes[places], dwell)

    def period(self, word: Word) -> int:
        return self.length.period(sum(stay % LETTER for stay in word), len(word))

    def best(self) -> Word:
        tie = min(self.admitted.values()) + TIE
        return min((self.period(word), cost, word) for word, cost in self.admitted.items() if cost <= tie)[-1]

    def best_short(self, budget: int) -> list[Word]:
        """Admit the best short walks, and the shortest that ties with the very best."""
        groups = short_walks(self.limits, self.length.max_period, budget)
        if self.endless.any():  # staying for ever, where the dwell is only a unit of time
            groups.append(np.flatnonzero(self.endless)[:, None] * LETTER + 1)
        if not groups:
            return []
        cost = np.concatenate([self.costs(words) for words in groups])
        words = [tuple(word) for words in groups for word in words.tolist()]
        for k in np.argsort(cost, kind="stable"):
            self._admit(words[k], cost[k])
            if len(self.admitted) >= SEEDS:
                break
        tied = np.flatnonzero(cost <= min(self.admitted.values(), default=-math.inf) + TIE)
        for k in sorted(tied, key=lambda k: (self.period(words[k]), cost[k])):
            if self._admit(words[k], cost[k]):
                break
        return list(self.admitted)

    def edit(self, words: list[Word], budget: int, tie: float = -math.inf) -> None:
        """Admit better walks near these. Of those that cost less than `tie`, the shorter is the better."""
        queue: list[tuple[float, int, float, Word]] = []
        seen = set(words)
        while budget > 0:
            if words:
                padded = np.array(list(itertools.zip_longest(*words, fillvalue=0))).T
                budget -= padded.size
                for word, cost in zip(words, self.costs(padded).tolist(), strict=True):
                    heapq.heappush(queue, (max(cost, tie), self.period(word), cost, word))
            while queue and not self._admit(queue[0][-1], queue[0][-2]):
                heapq.heappop(queue)
                budget -= RULES_COST
            if not queue:
                return
            near = dict.fromkeys(map(_turned, self._edits(heapq.heappop(queue)[-1])))
            words = [word for word in near if word not in seen and self.period(word) <= self.length.max_period]
            seen.update(words)
            budget -= EDIT_COST

    def _admit(self, word: Word, cost: float) -> bool:
        if self.period(word) > self.length.max_period or (self.signals and not self.signal(word)):
            return False
        self.admitted[word] = float(cost)
        return True

    def _edits(self, word: Word) -> Iterator[Word]:
        """Walks near this one that keep to the switches and the dwell limits."""
        if len(word) == 1:
            return
        for at in self._some(range(len(word)), PLACES):
            turned = word[at:] + word[:at]
            for head, replaced in self._heads(turned):
                edited = head + turned[replaced:]
                if len(edited) > 1 and self._joins(edited[-1], *edited[: len(head) + 1]) and self._fits(head):
                    yield edited
            if len(word) <= PLACES // 2:  # two laps that differ in one dwell
                yield from ((stay, *turned[1:], *turned) for stay in self._resized(turned[0], [1]))

    def _heads(self, word: Word) -> Iterator[tuple[Word, int]]:
        """Stays to begin the walk with, and how many of its own they replace."""
        first, second = word[:2]
        dwell = first % LETTER
        steps = {1, 2, 3, *(dwell >> bit for bit in range(dwell.bit_length()))}
        yield from (((stay,), 1) for stay in self._resized(first, sorted(steps)))
        for step in (-1, 1):
            yield (first + step, second - step), 2
            yield (first + step, second + step), 2
        yield (second, first), 2
        yield from (((), cut) for cut in range(1, min(len(word) - 1, PLACES)))
        for place in self._some(self._successors(word[-1] // LETTER), TARGETS):
            brief = place * LETTER + int(self.limits.shortest[place])
            yield (brief,), 0
            yield (brief,), 1
            yield (place * LETTER + dwell,), 1
            yield (brief, first - 1), 1
        for place in self._some(self._successors(first // LETTER), TARGETS):  # interrupt the stay
            brief = place * LETTER + int(self.limits.shortest[place])
            yield (first - dwell // 2, brief, first - (dwell + 1) // 2), 1

    def _resized(self, stay: int, steps: Iterable[int]) -> list[int]:
        place, dwell = divmod(stay, LETTER)
        low, high = int(self.limits.shortest[place]), int(self.limits.longest[place])
        dwells = {min(max(dwell + sign * step, low), high) for step in steps for sign in (-1, 1)}
        return [place * LETTER + other for other in sorted(dwells - {dwell})]

    def _fits(self, stays: Word) -> bool:
        _, shortest, longest = self.limits
        return all(shortest[stay // LETTER] <= stay % LETTER <= longest[stay // LETTER] for stay in stays)

    def _joins(self, *stays: int) -> bool:
        return all(b // LETTER in self._successors(a // LETTER) for a, b in itertools.pairwise(stays))

    def _successors(self, place: int) -> list[int]:
        links = self.limits.links
        return list(links.indices[links.indptr[place] : links.indptr[place + 1]].tolist())

    def _some(self, choices: Sequence[int], most: int) -> Sequence[int]:
        return choices if len(choices) <= most else self.rng.sample(choices, most)


def _turned(word: Word) -> Word:
    """The least of its rotations."""
    least = min(word)
    return min(word[at:] + word[:at] for at, stay in enumerate(word) if stay == least)


UNSTABLE = 1e4  # added to the log of a rate that cannot be certified; above the log of any double
BATCH = 1 << 18  # numbers in the matrices of one batch


class Costs:
    """An unstable walk costs more than any stable one, and the less the lower its rate, under either objective."""

    def __init__(self, graph: WholeGraph, modes: Ints, objective: str) -> None:
        self._scaled = matrices_of(graph, modes)
        self._system = [graph.matrices(modes, name) for name in "ABC"] if objective == "noise" else None
        stacks = self._system or [self._scaled.matrix]
        self._numbers = max(stack[0].size for stack in stacks if stack is not None)

    def __call__(self, words: Ints) -> Floats:
        """`words` has a row of stays for each walk. A dwell of 0 pads a short one."""
        rows = max(1, BATCH // (words.shape[1] * self._numbers))
        return np.concatenate([self._batch(words[at : at + rows]) for at in range(0, len(words), rows)])

    def _batch(self, words: Ints) -> Floats:
        log_rate = self._log_rates(words)
        stable = log_rate < -2 * MARGIN
        cost = np.where(stable, log_rate, UNSTABLE + log_rate)
        if self._system and stable.any():
            places, dwell = np.divmod(words[stable], LETTER)
            A, B, C = (None if matrices is None else matrices[places] for matrices in self._system)
            assert A is not None
            log_noise = np.log(np.maximum(noise_gains(A, B, C, dwell), 1e-300))
            cost[stable] = np.minimum(log_noise, UNSTABLE / 2 + log_rate[stable])  # where the gain overflows
        return cost

    def _log_rates(self, words: Ints) -> Floats:
        letters, which = np.unique(words, return_inverse=True)
        stays = powers(self._scaled.take(letters // LETTER), letters % LETTER)
        product = stays.take(which[:, 0])
        for column in which.T[1:]:
            product = stays.take(column).after(product)
        return np.asarray(product.log_radius() / (words % LETTER).sum(axis=1))
