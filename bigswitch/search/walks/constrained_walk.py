"""The walk under rules. Like `path`, it takes its choice of steps from `walk` or `greedy`.

It carries what the rules remember, and takes only stays that they allow. It closes on the modes, not
on that memory, which would hardly ever recur; `dwells` then fits the cycle to the rules. A rule may
demand that a mode recurs within a period, so the walk may cross itself, and starts anew when it is
stuck. Chance does not find a few demanded modes among a million, so some walks take a shortest way.
"""

import itertools
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigswitch.constraints.monitor import Monitor, MonitorState
from bigswitch.model.graph import Candidate, Graph
from bigswitch.search import Request
from bigswitch.search.breadth_first import way_to
from bigswitch.search.walks import dwell_fitting
from bigswitch.search.walks.closing_walk import ROW_PER_STEP, Choose, greedy_step
from bigswitch.support import progress

STAYS_PER_STEP = 2000  # rating dwells for this many stays uses up one step of the budget
RATING = 250  # the overhead of one rating, in stays
CLOSINGS = 2  # tried at each step
REFITS = 2  # of one sequence of modes, before only the walk's own dwells are tried
PLAIN_WALKS = 4  # before any goes through unstable modes


@dataclass
class _Barred:
    """The modes that a walk should not enter next."""

    monitor: Monitor
    memory: MonitorState
    avoided: Any

    def __contains__(self, mode: Any) -> bool:
        return mode in self.avoided or not self.monitor.after(self.memory, mode, 1)


class Walker:
    """Walks that share random numbers, a budget, and the modes that they have `seen`."""

    def __init__(self, graph: Graph, request: Request, choose: Choose, budget: int) -> None:
        self.seen: set[Any] = set()
        self._graph, self._request, self._choose = graph, request, choose
        self._monitor, self._rng = Monitor(graph.rules), random.Random(request.seed)
        self._left = float(budget)
        self._fits: dict[int, int] = {}
        # Sorted, because the order of a set of names differs from run to run.
        demands = [window for window in graph.rules.windows if window.at_least and window.count]
        self._demands = [sorted(window.modes, key=repr) for window in demands if window.modes]
        self._goals = [frozenset(modes) for modes in self._demands]

    def search(self) -> Candidate | None:
        with progress.task("Walking") as advance:
            for attempt in itertools.count():
                first = self._first()
                if first is None or self._left <= 0:
                    break
                self._left -= 1
                choose = greedy_step if attempt >= PLAIN_WALKS and attempt % 2 else self._choose
                for found in self._walk(first, choose):
                    advance(1)
                    if found:
                        return found
        return None

    def _first(self) -> Any:
        if self._request.start is not None:
            return self._request.start
        if self._demands:
            return self._rng.choice(self._rng.choice(self._demands))
        if automaton := self._graph.rules.automaton:
            return self._rng.choice(automaton.modes) if automaton.modes else None
        return self._graph.random_start(self._rng, True)

    def _walk(self, mode: Any, choose: Choose) -> Iterator[Candidate | None]:
        """What each step of one walk has found."""
        graph, monitor, rng = self._graph, self._monitor, self._rng
        memory = monitor.blank
        modes: list[Any] = []
        dwell: list[int] = []
        depths: dict[Any, list[int]] = {}
        route: list[Any] = []
        homing = bool(self._demands) and rng.random() < 0.5
        haste = rng.choice([0.0, 0.5, 1.0])
        repeats = rng.choice([2, 6, 16])
        while self._left > 0 and len(modes) <= len(depths) + repeats + self._request.min_length:
            stay = self._dwell(memory, mode, haste)
            later = monitor.after(memory, mode, stay)
            if not later:
                return
            memory = later
            depths.setdefault(mode, []).append(len(modes))
            modes.append(mode)
            dwell.append(stay)
            self.seen.add(mode)
            row = graph.successors(mode)
            self._left -= 1 + len(row) // ROW_PER_STEP
            yield self._closed(modes, dwell, [at for target in row if target != mode for at in depths.get(target, ())])
            if homing and not route and not all(mode in goals for goals in self._goals):
                route = self._route(mode, modes)
            if route:
                mode = route.pop(0)
                continue
            slot = choose(graph, rng, mode, row, _Barred(monitor, memory, depths)) if rng.random() < 0.7 else None
            if slot is None:
                slot = choose(graph, rng, mode, row, _Barred(monitor, memory, [mode]))
            if slot is None:
                slot = greedy_step(graph, rng, mode, row, _Barred(monitor, memory, [mode]))
            if slot is None:
                return
            mode = row[slot]

    def _dwell(self, memory: MonitorState, mode: Any, haste: float) -> int:
        """The shortest with the chance `haste`; else the longest that is allowed, or any between."""
        shortest, longest = (int(limit[0]) for limit in self._graph.dwell_limits([mode]))
        if self._rng.random() < haste:
            return shortest
        longest = self._monitor.longest(memory, mode, shortest, min(longest, shortest + self._monitor.span))
        return self._rng.choice([longest, self._rng.randint(shortest, longest)])

    def _route(self, mode: Any, modes: list[Any]) -> list[Any]:
        """A shortest way to the modes that some window demands; often to those of the walk, so that it closes."""
        goals = self._rng.choice([goals for goals in self._goals if mode not in goals])
        if self._rng.random() < 0.5:
            goals = goals.intersection(modes) or goals
        route, read = way_to(self._graph, mode, goals, int(self._left))
        self._left -= read
        return route

    def _closed(self, modes: list[Any], dwell: list[int], depths: list[int]) -> Candidate | None:
        """A signal that stays in the last mode, or goes back to one of these depths of the walk."""
        least = self._request.min_length
        depths = [depth for depth in depths if len(modes) - depth >= least]
        depths = self._rng.sample(depths, min(len(depths), CLOSINGS))
        if least == 1 and dwell_fitting.for_ever(self._graph, modes[-1]):
            depths.insert(0, len(modes) - 1)
        for depth in depths:
            first = depth if self._request.start is None else 0
            if found := self._fitted(modes[first:], np.array(dwell[first:]), depth - first):
                return found
        return None

    def _fitted(self, modes: list[Any], dwell: Any, lead: int) -> Candidate | None:
        key = hash((lead, *map(repr, modes[lead:])))
        self._fits[key] = self._fits.get(key, 0) + 1
        if self._fits[key] > REFITS and self._monitor.breach(modes, lead)(dwell):
            return None
        found, tried = dwell_fitting.fitted(self._graph, self._monitor, modes, dwell, lead)
        self._left -= tried * (RATING + len(modes)) / STAYS_PER_STEP
        if found and len(found.cycle) == 1:
            return found._replace(dwell=self._graph.dwell_limits(found.cycle)[0])
        return found
