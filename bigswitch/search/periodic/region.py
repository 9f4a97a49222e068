"""The part of a graph that `product` searches: all of a small graph, and a bounded, promising piece of a large one."""

import random
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import Ints, WholeGraph

CHOICES = (2, 8)  # how many successors are compared at a step; drawn, so that the seed counts in a sparse graph too


class Region(NamedTuple):
    """Some modes and the switches among them. In `links`, a SciPy CSR array, a mode is its position in `modes`."""

    modes: Ints
    links: Any

    def part(self, places: Ints) -> "Region":
        return Region(self.modes[places], self.links[places][:, places])

    def cyclic(self) -> "Region":
        """Without the modes that lie on no cycle."""
        from scipy.sparse.csgraph import connected_components

        components = connected_components(self.links, connection="strong")[1]
        return self.part(np.flatnonzero(np.bincount(components)[components] > 1))

    def way(self, goals: Ints) -> list[int]:
        """A shortest way from the first mode to any of `goals`, with both its ends."""
        from scipy.sparse.csgraph import breadth_first_order

        order, before = breadth_first_order(self.links, 0)
        places = [order[np.isin(self.modes[order], goals)][0]]
        while places[-1]:
            places.append(before[places[-1]])
        return list(self.modes[places[::-1]].tolist())


def explore(graph: WholeGraph, rng: random.Random, start: int | None, size: int, most: int, share: float) -> Region:
    """About `size` modes within reach of `start`; up to `most`, until more than `share` of them lie on cycles."""
    rows: dict[int, Ints] = {}
    switches = 0
    for mode, row in _depth_first(graph, rng, start):
        rows[mode] = row
        switches += len(row)
        if len(rows) + switches // 256 >= size:  # a dense graph has its cycles early
            region = _region(rows)
            if size >= most or len(region.cyclic().modes) > share * len(rows):
                return region
            size = min(2 * size, most)
    return _region(rows)


def _depth_first(graph: WholeGraph, rng: random.Random, start: int | None) -> Iterator[tuple[int, Ints]]:
    """Each mode with its successors. It prefers modes of low weight, since a weight bounds the mode's own rate."""
    seen: set[int] = set()
    first = rng.randrange(graph.modes) if start is None else start
    for offset in range(graph.modes if start is None else 1):
        path = [[(first + offset) % graph.modes]]
        while path:
            untried, count = path[-1], rng.randint(*CHOICES)
            choices: list[int] = []
            while untried and len(choices) < count:
                choices.append(untried.pop(rng.randrange(len(untried))))
                if choices[-1] in seen:
                    choices.pop()
            if not choices:
                path.pop()
                continue
            mode = choices.pop(int(graph.stays(choices).weight.argmin()) if len(choices) > 1 else 0)
            untried += choices
            seen.add(mode)
            path.append(list(graph.successors(mode)))
            yield mode, np.array(path[-1], np.int64)


def _region(rows: dict[int, Ints]) -> Region:
    from scipy.sparse import csr_array

    modes, targets = np.array(list(rows)), np.concatenate(list(rows.values()))
    sources = np.repeat(np.arange(len(modes), dtype=np.int32), [len(row) for row in rows.values()])
    order = np.argsort(modes).astype(np.int32)
    places = order[np.searchsorted(modes[order][:-1], targets)]
    inside = modes[places] == targets
    switches = sources[inside], places[inside]
    return Region(modes, csr_array((np.ones(inside.sum()), switches), (len(modes), len(modes))))
