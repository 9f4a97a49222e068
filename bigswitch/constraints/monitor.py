"""Runtime monitors, by which the heuristic searches obey the rules without building the product automaton.

A monitor follows a growing signal one stay at a time, and measures how badly a periodic signal breaks its rule. No stay
is unrolled into steps, so neither long windows nor long dwells cost more. A monitor proves nothing: the checker tests
each signal again.

`Monitor` runs one monitor for each rule, of the class that `MONITORS` names. Each class has the members `initial`,
`span`, `after` and `breach`, which mean for one rule what those of `Monitor` mean for all.
"""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import Flags, Ints, Modes
from bigswitch.model.rules import Automaton, Rules, Window

RecentStays = tuple[tuple[int, int], ...]
"""The limited stays that are still inside a window. For each: the steps since it ended, and since it began."""


class MonitorState(NamedTuple):
    """What each rule remembers of a signal. Unlike None, it is true even if there are no rules."""

    memories: tuple[Hashable, ...]


class Monitor:
    """Follows a signal under all rules together.

    `initial` is the state at step 0, and `span` is roughly the most steps that any rule looks back.
    """

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._monitors = [MONITORS[type(rule)](rule) for rule in rules.each()]
        self.initial = MonitorState(tuple(monitor.initial for monitor in self._monitors))
        self.span: int = max((monitor.span for monitor in self._monitors), default=0)

    def after(self, state: MonitorState, mode: Any, dwell: int) -> MonitorState | None:
        """The state after one more stay, or None if that stay breaks a rule. Any longer stay then breaks it too."""
        memories = []
        for index, monitor in enumerate(self._monitors):
            later = monitor.after(state.memories[index], mode, dwell)
            if later is None:
                return None
            memories.append(later)
        return MonitorState(tuple(memories))

    def longest(self, state: MonitorState, mode: Any, shortest: int, longest: int) -> int:
        """The longest dwell within these limits that may come next, by bisection; `shortest` if none may."""
        if self.after(state, mode, longest):
            return longest
        while longest - shortest > 1:
            middle = (shortest + longest) // 2
            if self.after(state, mode, middle):
                shortest = middle
            else:
                longest = middle
        return shortest

    def limited(self, modes: Modes) -> list[Flags]:
        """For each weakly-hard constraint, whether each mode counts against its budget."""
        return [_limited(window, modes) for window in self.rules.windows]

    def violation(self, modes: Modes, lead: int = 0) -> Callable[[Ints], float]:
        """A function of the dwells that tells how badly the signal through `modes` breaks the rules, or else 0.

        The first `lead` stays come once, and the others repeat for ever.
        """
        measures = [monitor.violation(modes, lead) for monitor in self._monitors]

        def total_breach(dwell: Ints) -> float:
            total = 0.0
            for measure in measures:  # not `sum`, whose rounding depends on the version of Python
                total += measure(dwell)
            return total

        return total_breach


class _WindowMonitor:
    """The monitor of a weakly-hard constraint. It remembers the recent stays that count against the budget."""

    initial: RecentStays = ()

    def __init__(self, window: Window) -> None:
        self._window, self._budget, self.span = window, window.budget, window.length

    def after(self, recent: RecentStays, mode: Any, dwell: int) -> RecentStays | None:
        length = self.span
        aged = [(ended + dwell, min(began + dwell, length)) for ended, began in recent if ended + dwell < length]
        if self._window.is_limited(mode):
            aged.append((0, min(dwell, length)))
            if sum(began - ended for ended, began in aged) > self._budget:
                return None
        return tuple(aged)

    def violation(self, modes: Modes, lead: int) -> Callable[[Ints], float]:
        return partial(self._excess, _limited(self._window, modes), lead)

    def _excess(self, limited: Flags, lead: int, dwell: Ints) -> float:
        """The steps over budget, summed over the windows that begin with a limited stay. No other window holds more."""
        spent = dwell * limited
        ends, spent_after = dwell.cumsum(), spent.cumsum()
        starts, spent_before = ends - dwell, spent_after - spent
        period, spent_per_period = ends[-1] - starts[lead], spent_after[-1] - spent_before[lead]
        window_ends = starts[limited] + self.span
        whole_periods = np.maximum(window_ends - starts[lead], 0) // period
        window_ends -= whole_periods * period
        last_stay = ends.searchsorted(window_ends, "right")
        spent_at_end = spent_before[last_stay] + limited[last_stay] * (window_ends - starts[last_stay])
        in_window = whole_periods * spent_per_period + spent_at_end - spent_before[limited]
        return float(np.maximum(in_window - self._budget, 0).sum())


def _limited(window: Window, modes: Modes) -> Flags:
    return np.array([window.is_limited(mode) for mode in modes], bool)


class _AutomatonMonitor:
    """The monitor of the user's automaton. As in the subset construction, it remembers the set of possible states."""

    def __init__(self, automaton: Automaton) -> None:
        self.initial, self.span = frozenset(range(automaton.states)), automaton.states
        self._targets: dict[tuple[int, Any], list[int]] = {}
        for source, target, mode in zip(automaton.sources, automaton.targets, automaton.modes, strict=True):
            self._targets.setdefault((source, mode), []).append(target)
        self.after = lru_cache(1 << 12)(self._follow)

    def _follow(self, states: frozenset[int], mode: Any, dwell: int) -> frozenset[int] | None:
        """Take a stay step by step until a set recurs. From there on the sets are periodic, so the rest is skipped."""
        step_of: dict[frozenset[int], int] = {}
        for step in range(dwell):
            if states in step_of:
                orbit = list(step_of)[step_of[states] :]
                return orbit[(dwell - step) % len(orbit)] or None
            step_of[states] = step
            states = frozenset(target for state in states for target in self._targets.get((state, mode), ()))
        return states or None

    def violation(self, modes: Modes, lead: int) -> Callable[[Ints], float]:
        return partial(self._earliness, modes, lead)

    def _earliness(self, modes: Modes, lead: int, dwell: Ints) -> float:
        """1 / n if the automaton gets stuck in the n-th stay of the signal, and 0 if it can follow it for ever."""
        states: frozenset[int] | None = self.initial
        position = stays = 0
        at_period_start: set[frozenset[int]] = set()
        while states:
            if position == lead:
                if states in at_period_start:
                    return 0.0
                at_period_start.add(states)
            states = self.after(states, modes[position], int(dwell[position]))
            position = position + 1 if position + 1 < len(modes) else lead
            stays += 1
        return 1 / stays


MONITORS: dict[type, Any] = {Window: _WindowMonitor, Automaton: _AutomatonMonitor}
