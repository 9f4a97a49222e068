"""Steps that prefer a cheap switch into a cheap mode, stable or not. `path` closes the cycle.

A row's switch weights lie side by side, but each successor's own weight costs a block. So only the
successors behind the cheapest switches are priced. Now and then a dearer step is taken, so that
fresh starts differ.
"""

import random
from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from bigswitch.model.graph import Graph

SWITCHES = 128  # priced in one row at most
MODES = 8
WANDER = 0.2


def choose(graph: Graph, rng: random.Random, mode: Any, row: Sequence[Any], visited: Container[Any]) -> int | None:
    slots = [slot for slot, target in enumerate(row) if target not in visited]
    if len(slots) > SWITCHES:
        slots = rng.sample(slots, SWITCHES)
    switches = graph.steps([mode] * len(slots), slots)[1] if slots else np.empty(0)
    order = np.argsort(switches, kind="stable")
    cheapest = [k for k in order[:MODES].tolist() if switches[k] < np.inf]
    if not cheapest:
        return None
    stays = graph.stays([row[slots[k]] for k in cheapest])
    ranking = np.argsort(switches[cheapest] + stays.best_dwell() * stays.weight, kind="stable")
    rank = 0
    while rank < len(ranking) - 1 and rng.random() < WANDER:
        rank += 1
    return int(slots[cheapest[int(ranking[rank])]])
