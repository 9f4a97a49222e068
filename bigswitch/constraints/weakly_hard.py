"""The least automaton of the rule "at most x of any k steps": it has C(k, x) states.

A state is a word of k letters with x ones. Its j-th one stands at the earliest step from now at
which the j-th next use is allowed. A step takes the first copy of its own letter out of the word, a
one for a use and a zero otherwise, and appends it. A use is allowed only if the word begins with a
one. States are numbered in the combinatorial number system, by the places of the rarer letter.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from bigswitch.model.graph import Ints


class WindowAutomaton(NamedTuple):
    """`following[used, state]` is the next state. The state `size` is for a broken rule, and is never left."""

    size: int
    first: int
    following: Ints


@functools.lru_cache(maxsize=2)  # a search and its checker ask for the same
def window_automaton(ration: int, length: int) -> WindowAutomaton:
    size, rare = math.comb(length, ration), min(ration, length - ration)
    following = np.full((2, size + 1), size, np.int32)
    if not rare:
        following[:, 0] = 0, 0 if ration else size
        return WindowAutomaton(size, 0, following)

    choose = [np.ones(length, np.int64)]  # choose[j][p] is C(p, j)
    for _ in range(rare):
        choose.append(np.concatenate([[0], np.cumsum(choose[-1][:-1])]))
    rest = np.arange(size)
    after_common = np.zeros(size, np.int64)  # the rare letters move up, as far as they can
    after_rare = np.full(size, choose[rare][-1])  # the first goes to the end, and the others move up
    for j in reversed(range(rare)):
        place = np.searchsorted(choose[j + 1], rest, "right") - 1
        rest -= choose[j + 1][place]
        after_common += choose[j + 1][np.maximum(place - 1, 0)]
        if j:
            after_rare += choose[j][place - 1]
    if rare == ration:
        following[:, :size] = after_common, np.where(place == 0, after_rare, size)
        return WindowAutomaton(size, 0, following)
    following[:, :size] = after_rare, np.where(place > 0, after_common, size)
    return WindowAutomaton(size, size - 1, following)
