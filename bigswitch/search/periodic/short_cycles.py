"""Every short closed walk of a region, once: none is a rotation or a repeat of another.

A walk is a word whose letters are stays, and the words kept are those that come strictly before all
their rotations (Lyndon words). A word can begin one only if no letter is less than the letter
`repeat` places before it, where `repeat` is the length of its longest Lyndon prefix.
"""

from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import Ints
from bigswitch.support.csr import expand_ranges

MOST_STAYS = 64
LETTER = 1 << 32  # a stay is its place times this, plus its dwell


class Limits(NamedTuple):
    """The switches of a region, as a SciPy CSR array, and the dwell limits at each place."""

    links: Any
    shortest: Ints
    longest: Ints


def short_walks(limits: Limits, max_period: int, budget: int) -> list[Ints]:
    """All walks up to the longest period that `budget` letters allow: an array for each number of stays."""
    walks = _up_to(limits, max_period, budget)
    if walks is not None:
        return walks
    fits, too_long, walks = 0, max_period, []
    while too_long - fits > 1:
        period = min(2 * fits + 2, (fits + too_long) // 2)
        found = _up_to(limits, period, budget)
        if found is None:
            too_long = period
        else:
            fits, walks = period, found
    return walks


def _up_to(limits: Limits, period: int, budget: int) -> list[Ints] | None:
    """None if they are too many."""
    links, shortest, longest = limits
    words, repeat, left = np.zeros((1, 0), np.int64), np.zeros(1, np.int64), np.array([period])
    place: Ints = np.arange(len(shortest))
    owner: Ints = np.zeros(len(place), np.int64)
    walks: list[Ints] = []
    for length in range(1, MOST_STAYS + 1):
        least = words[np.arange(len(words)), -repeat] if length > 1 else np.zeros(1, np.int64)
        first = np.maximum(place * LETTER + shortest[place], least[owner])
        stop = np.maximum(place * LETTER + np.minimum(longest[place], left[owner]) + 1, first)
        budget -= length * int((stop - first).sum())
        if budget < 0:
            return None
        chosen, letter = expand_ranges(first, stop)
        if not len(letter):
            break
        owner, place = owner[chosen], place[chosen]
        words = np.column_stack([words[owner], letter])
        repeat = np.where(letter == least[owner], repeat[owner], length)
        left = left[owner] - letter % LETTER
        going = np.flatnonzero(left >= shortest.min())
        closed = (repeat == length) & (links[place, words[:, 0] // LETTER] != 0)
        if closed.any():
            walks.append(words[closed])
        rows = links.indptr[place[going]], links.indptr[place[going] + 1]
        if (rows[1] - rows[0]).sum() > 4 * budget:
            return None
        chosen, slots = expand_ranges(*rows)
        owner, place = going[chosen], links.indices[slots].astype(np.int64)
    return walks
