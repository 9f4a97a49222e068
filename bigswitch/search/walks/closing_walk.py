"""The walk that closes early, apart from its choice of steps: `walk` and `greedy` each bring their own.

It extends a path of distinct modes. Each switch from the path's last mode back onto the path closes
a cycle, and the walk stops at the first one that is long enough and contractive. Among N modes with
d switches each, a chance to close comes after about sqrt(2N / d) steps. From a dead end it steps
back; when the path is empty it starts anew.
"""

import math
import random
from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np

from bigswitch.model.graph import MARGIN, Candidate, Graph
from bigswitch.search.walks import dwell_fitting
from bigswitch.support import progress

Choose = Callable[[Graph, random.Random, Any, Sequence[Any], Container[Any]], int | None]
"""Given a mode, its successors and the modes to avoid: the slot of the next step, or None."""

RAISE = MARGIN + 1e-15  # a hair more than the checker asks, so that it agrees despite rounding
CLOSINGS_PER_STEP = 16  # testing this many closings uses up one step of the budget
ROW_PER_STEP = 100  # and so does looking through this many successors
FORBIDDEN = 1e300  # stands for the infinite cost of a switch that is not allowed
PATIENCE = 1000  # the steps that a walk may spend on modes which it has seen before


def search(
    graph: Graph,
    seed: int,
    choose: Choose,
    *,
    stable_only: bool,
    blind: bool,
    start: Any,
    min_length: int,
    budget: int,
) -> tuple[Candidate | None, int]:
    """A cycle, or None once the budget of steps is spent; and the number of modes visited.

    A `blind` walk reads no weight, and takes the first cycle that is long enough.
    """
    seen: set[Any] = set()
    may_stay = min_length == 1 and not blind and getattr(graph, "endless", True)
    rng, spent, steps = random.Random(seed), 0.0, 0
    with progress.task("Walking") as advance:
        while spent < budget and steps < PATIENCE + 4 * len(seen):
            mode = graph.random_start(rng, stable_only) if start is None else start
            if mode is None:
                break
            path, visited = _Path(graph), set[Any]()
            while mode is not None and spent < budget:
                unstable_start = stable_only and not visited and not graph.stable([mode])[0]
                row = path.enter(mode, closable=not unstable_start)
                seen.add(mode)
                visited.add(mode)
                if may_stay and dwell_fitting.for_ever(graph, mode):
                    lead_in = [] if start is None else path.modes[:-1]
                    return Candidate([mode], graph.dwell_limits([mode])[0], lead_in), len(seen)
                closings = path.closings(row, max(2, min_length))
                depth = None
                if closings:
                    depth = closings[0][0] if blind else path.contractive(closings)
                if depth is not None:
                    cycle = path.modes[depth:]
                    lead_in = [] if start is None else path.modes[:depth]
                    dwell = graph.dwell_limits(cycle)[1] if blind else graph.stays(cycle).best_dwell()
                    return Candidate(cycle, dwell, lead_in), len(seen)
                spent += 1 + len(closings) / CLOSINGS_PER_STEP + len(row) // ROW_PER_STEP
                steps += 1
                advance(1)
                slot = choose(graph, rng, mode, row, visited)
                while slot is None and path.step_back():
                    row = graph.successors(path.modes[-1])
                    spent += len(row) // ROW_PER_STEP
                    slot = choose(graph, rng, path.modes[-1], row, visited)
                mode = None if slot is None else row[slot]
                path.slots.append(slot or 0)
    return None, len(seen)


class _Path:
    """Modes, the slots of the switches between them, and prefix sums of their weights.

    The sums cover only the stretch that some closing has needed, so the tail's weights are never
    read. They are exact integers: in floating point one huge weight early on the path would drown
    every small cycle after it.
    """

    def __init__(self, graph: Graph) -> None:
        self.modes: list[Any] = []
        self.slots: list[int] = []
        self._graph = graph
        self._depth: dict[Any, int] = {}
        self._sums: dict[int, int] = {}  # by depth, from _low to _high
        self._low, self._high = 0, -1

    def enter(self, mode: Any, closable: bool) -> Sequence[Any]:
        if closable:
            self._depth[mode] = len(self.modes)
        self.modes.append(mode)
        return self._graph.successors(mode)

    def step_back(self) -> bool:
        """Drop the last mode. Returns whether any is left."""
        self._depth.pop(self.modes.pop(), None)
        del self.slots[len(self.modes) - 1 :]
        self._high = min(self._high, len(self.modes) - 1)
        return bool(self.modes)

    def closings(self, row: Sequence[Any], min_length: int) -> list[tuple[int, int]]:
        """The depth and slot of each switch that closes a long enough cycle, the longest first."""
        depth, deepest = self._depth, len(self.modes) - min_length
        back = [(depth[mode], slot) for slot, mode in enumerate(row) if mode in depth]
        return sorted(closing for closing in back if closing[0] <= deepest)

    def contractive(self, closings: list[tuple[int, int]]) -> int | None:
        """The depth at which the first contractive one of these cycles starts."""
        first, last, sums = closings[0][0], len(self.modes) - 1, self._sums
        if self._high < self._low:
            self._low = self._high = last
            sums[last] = 0
        before, after = range(self._low - 1, first - 1, -1), range(self._high, last)
        unpriced = [*before, *after]
        modes = [self.modes[k] for k in unpriced] + [self.modes[last]] * len(closings)
        slots = [self.slots[k] for k in unpriced] + [slot for _, slot in closings]
        costs = iter(self._costs(modes, slots))
        for k in before:
            sums[k] = sums[k + 1] - next(costs)
        for k in after:
            sums[k + 1] = sums[k] + next(costs)
        self._low, self._high = min(self._low, first), last
        for (depth, _), cost in zip(closings, costs, strict=True):
            if sums[last] - sums[depth] + cost < 0:
                return depth
        return None

    def _costs(self, modes: list[Any], slots: list[int]) -> list[int]:
        stays, switches = self._graph.steps(modes, slots)
        terms = stays.best_dwell() * stays.weight
        costs = terms + switches + RAISE * (np.abs(terms) + np.abs(switches))
        return [_integer(min(cost, FORBIDDEN)) for cost in costs.tolist()]


def _integer(value: float) -> int:
    """`value` in units of the smallest float."""
    mantissa, exponent = math.frexp(value)
    return int(mantissa * 2**53) << (exponent + 1074)


def uniform_step(
    graph: Graph, rng: random.Random, mode: Any, row: Sequence[Any], visited: Container[Any]
) -> int | None:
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


def uniform_allowed_step(
    graph: Graph, rng: random.Random, mode: Any, row: Sequence[Any], visited: Container[Any]
) -> int | None:
    """The same, for an implicit graph that lists successors and then forbids some by an infinite weight."""
    slot = uniform_step(graph, rng, mode, row, visited)
    if slot is None or graph.steps([mode], [slot])[1][0] < math.inf:
        return slot
    _, weights = graph.steps([mode] * len(row), range(len(row)))
    barred = {target for target, weight in zip(row, weights, strict=True) if weight == math.inf}
    barred.update(target for target in row if target in visited)
    return uniform_step(graph, rng, mode, row, barred)


SWITCHES = 128  # priced in one row at most
MODES = 8
WANDER = 0.2


def greedy_step(graph: Graph, rng: random.Random, mode: Any, row: Sequence[Any], visited: Container[Any]) -> int | None:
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
