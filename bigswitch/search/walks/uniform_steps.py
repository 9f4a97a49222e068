"""The steps of Kundu's walk: to a uniformly random stable successor that has not been visited.

No weight guides them, which is what the guarantee under a prior needs. `path` closes the cycle.
"""

import math
import random
from collections.abc import Container, Sequence
from typing import Any

from bigswitch.model.graph import Graph


def choose(graph: Graph, rng: random.Random, mode: Any, row: Sequence[Any], visited: Container[Any]) -> int | None:
    """Pick first and ask about stability after, a few at a time: asking about a whole row costs a block for each."""
    slots = [slot for slot, target in enumerate(row) if target not in visited]
    batch = 1 if graph.stable_share == 1 else math.ceil(3 / max(graph.stable_share, 1e-9))
    while slots:
        picks = []
        for _ in range(min(batch, len(slots))):
            at = rng.randrange(len(slots))
            slots[at], slots[-1] = slots[-1], slots[at]
            picks.append(slots.pop())
        for slot, stable in zip(picks, graph.stable([row[slot] for slot in picks]), strict=True):
            if stable:
                return slot
    return None


def choose_allowed(
    graph: Graph, rng: random.Random, mode: Any, row: Sequence[Any], visited: Container[Any]
) -> int | None:
    """The same, for an implicit graph that lists successors and then forbids some by an infinite weight."""
    slot = choose(graph, rng, mode, row, visited)
    if slot is None or graph.steps([mode], [slot])[1][0] < math.inf:
        return slot
    _, weights = graph.steps([mode] * len(row), range(len(row)))
    barred = {target for target, weight in zip(row, weights, strict=True) if weight == math.inf}
    barred.update(target for target in row if target in visited)
    return choose(graph, rng, mode, row, barred)
