"""The methods `walk` and `greedy` under rules: weakly-hard, or (m,k)-firm, constraints and automata.

The walk keeps the rules with a monitor, which remembers the recent stays and says whether the next
one is allowed. The exact searches use the product automaton instead, because a proof must cover
every signal. A walk needs only one signal, and the product would cost it all its speed: "at most m
of any k steps" alone multiplies the modes by C(k, m), and listing those states reads the whole
graph, which an implicit graph does not even allow. The monitor's work depends on neither the size
of the graph nor the length of a dwell. It proves nothing, and the checker tests the signal again.

It departs from `closing_walk` in three ways.

- A cycle closes when a mode recurs, whatever the monitor's state, which would hardly ever recur.
  Repeating that cycle may break a rule, so `dwell_fitting` then looks for dwells that keep them all.
- A rule may demand that a mode recurs within a period. So the walk may cross itself, and when it is
  stuck it starts anew instead of backtracking.
- Chance does not find a few demanded modes among a million, so some walks take a shortest path to them.

No one style of walk suits all rules, so each walk draws its own.
"""

import itertools
import random
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigswitch.constraints.monitor import Monitor, MonitorState
from bigswitch.model.graph import Candidate, Graph, Ints
from bigswitch.search.breadth_first import shortest_path
from bigswitch.search.request import Request
from bigswitch.search.walks import dwell_fitting
from bigswitch.search.walks.closing_walk import SUCCESSORS_PER_STEP, ChooseStep, greedy_step
from bigswitch.support import progress

STAYS_PER_STEP = 2000  # testing dwells for this many stays takes about as long as a step, and counts as one
TEST_OVERHEAD = 250  # the fixed cost of one such test, in stays
MAX_CLOSINGS = 2  # cycles tried at each step. More miss fewer, but leave less of the budget for walking
MAX_FITS = 2  # of one cycle from dwells that break a rule. More may succeed, but mostly repeat a failure
PLAIN_WALKS = 4  # before every other walk is greedy. Fewer reach unstable modes sooner, but read more weights
NEW_MODE_CHANCE = 0.7  # that a step avoids the walk's own modes. More explores further; less repeats modes sooner


@dataclass
class _Excluded:
    """The modes that a walk should not enter next: those to `avoid`, and those where one step would break a rule."""

    monitor: Monitor
    state: MonitorState
    avoid: Container[Any]

    def __contains__(self, mode: Any) -> bool:
        return mode in self.avoid or not self.monitor.after(self.state, mode, 1)


class ConstrainedWalker:
    """A series of walks that share a stream of random numbers and a budget. `seen` collects their modes."""

    def __init__(self, graph: Graph, request: Request, choose: ChooseStep, budget: int) -> None:
        self.seen: set[Any] = set()
        self._graph, self._request, self._choose = graph, request, choose
        self._monitor, self._rng = Monitor(graph.rules), random.Random(request.seed)
        self._budget = float(budget)  # what is left of it
        self._fits: Counter[int] = Counter()  # by the hash of a cycle
        at_least = [window for window in graph.rules.windows if window.at_least and window.count]
        # Sorted, because the order of a set of names differs from run to run.
        self._demanded = [sorted(window.modes, key=repr) for window in at_least if window.modes]
        self._goals = [frozenset(modes) for modes in self._demanded]

    def search(self) -> Candidate | None:
        """Walk until a contractive signal that keeps the rules is found; None once the budget is spent."""
        with progress.task("Walking") as advance:
            for attempt in itertools.count():
                first = self._first_mode()
                if first is None or self._budget <= 0:
                    break
                self._budget -= 1
                choose = greedy_step if attempt >= PLAIN_WALKS and attempt % 2 else self._choose
                for found in self._walk(first, choose):
                    advance(1)
                    if found:
                        return found
        return None

    def _first_mode(self) -> Any:
        """The given start; or else a random mode, of those that the rules demand or name if there are any."""
        if self._request.start is not None:
            return self._request.start
        if self._demanded:
            return self._rng.choice(self._rng.choice(self._demanded))
        if automaton := self._graph.rules.automaton:
            return self._rng.choice(automaton.modes) if automaton.modes else None
        return self._graph.random_start(self._rng, True)

    def _walk(self, mode: Any, choose: ChooseStep) -> Iterator[Candidate | None]:
        """One walk from `mode`. At each step it yields the signal that closes there, or None."""
        graph, monitor, rng = self._graph, self._monitor, self._rng
        state = monitor.initial
        modes: list[Any] = []
        dwell: list[int] = []
        depths: dict[Any, list[int]] = {}  # the positions of each mode in `modes`
        route: list[Any] = []  # what is left of a shortest path that is being followed
        seeks_demanded = bool(self._demanded) and rng.random() < 0.5
        shortest_chance = rng.choice([0.0, 0.5, 1.0])
        max_repeats = rng.choice([2, 6, 16])
        while self._budget > 0 and len(modes) <= len(depths) + max_repeats + self._request.min_length:
            stay = self._draw_dwell(state, mode, shortest_chance)
            next_state = monitor.after(state, mode, stay)
            if not next_state:
                return
            state = next_state
            depths.setdefault(mode, []).append(len(modes))
            modes.append(mode)
            dwell.append(stay)
            self.seen.add(mode)
            row = graph.successors(mode)
            self._budget -= 1 + len(row) // SUCCESSORS_PER_STEP
            closings = [depth for target in row if target != mode for depth in depths.get(target, ())]
            yield self._close(modes, dwell, closings)
            if seeks_demanded and not route and not all(mode in goals for goals in self._goals):
                route = self._route_to_demanded(mode, modes)
            if route:
                mode = route.pop(0)
                continue
            slot = None
            if rng.random() < NEW_MODE_CHANCE:
                slot = choose(graph, rng, mode, row, _Excluded(monitor, state, depths))
            if slot is None:
                slot = choose(graph, rng, mode, row, _Excluded(monitor, state, [mode]))
            if slot is None:  # only an unstable mode may be left
                slot = greedy_step(graph, rng, mode, row, _Excluded(monitor, state, [mode]))
            if slot is None:
                return
            mode = row[slot]

    def _draw_dwell(self, state: MonitorState, mode: Any, shortest_chance: float) -> int:
        """The shortest dwell, with the given chance; otherwise the longest that the rules allow, or one between."""
        shortest, longest = (int(limit[0]) for limit in self._graph.dwell_limits([mode]))
        if self._rng.random() < shortest_chance:
            return shortest
        longest = self._monitor.longest(state, mode, shortest, min(longest, shortest + self._monitor.span))
        return self._rng.choice([longest, self._rng.randint(shortest, longest)])

    def _route_to_demanded(self, mode: Any, modes: list[Any]) -> list[Any]:
        """A shortest path to a mode that some rule demands; half of the time to one on the walk, so that it closes."""
        goals = self._rng.choice([goals for goals in self._goals if mode not in goals])
        if self._rng.random() < 0.5:
            goals = goals.intersection(modes) or goals
        route, cost = shortest_path(self._graph, mode, goals, int(self._budget))
        self._budget -= cost
        return route

    def _close(self, modes: list[Any], dwell: list[int], depths: list[int]) -> Candidate | None:
        """A signal that stays in the last mode for ever, or switches back to one of these depths of the walk."""
        min_length = self._request.min_length
        depths = [depth for depth in depths if len(modes) - depth >= min_length]
        depths = self._rng.sample(depths, min(len(depths), MAX_CLOSINGS))
        if min_length == 1 and dwell_fitting.can_stay_for_ever(self._graph, modes[-1]):
            depths.insert(0, len(modes) - 1)
        for depth in depths:
            first = depth if self._request.start is None else 0
            if found := self._fit(modes[first:], np.array(dwell[first:]), depth - first):
                return found
        return None

    def _fit(self, modes: list[Any], dwell: Ints, lead: int) -> Candidate | None:
        """Fit dwells to a lead-in of `lead` modes and the cycle after it, and charge the work to the budget."""
        key = hash((lead, *map(repr, modes[lead:])))
        self._fits[key] += 1
        if self._fits[key] > MAX_FITS and self._monitor.violation(modes, lead)(dwell):
            return None
        found, tests = dwell_fitting.fit(self._graph, self._monitor, modes, dwell, lead)
        self._budget -= tests * (TEST_OVERHEAD + len(modes)) / STAYS_PER_STEP
        if found and len(found.cycle) == 1:
            return found._replace(dwell=self._graph.dwell_limits(found.cycle)[0])
        return found
