"""How the heuristic searches keep rules without the product graph: along a growing signal, and around a cycle.

Nothing here is unrolled into steps, so neither long windows nor long dwells cost more. It proves
nothing: the checker tests each signal again.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bigswitch.model.graph import Flags, Ints, Modes
from bigswitch.model.rules import Rules

Runs = tuple[tuple[int, int], ...]
"""The rationed stays that a window still sees: the steps since each ended, and since it began."""


class MonitorState(NamedTuple):
    """What the rules remember of a signal."""

    runs: tuple[Runs, ...]  # for each window
    states: frozenset[int]  # where the automaton may be


class Monitor:
    """`blank` is the memory at step 0, and `span` is about the most steps that a rule looks back."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        states = rules.automaton.states if rules.automaton else 0
        self.blank = MonitorState(((),) * len(rules.windows), frozenset(range(states)))
        self.span = max([states, *(window.length for window in rules.windows)])
        self._targets: dict[tuple[int, Any], list[int]] = {}
        if automaton := rules.automaton:
            for source, target, mode in zip(automaton.sources, automaton.targets, automaton.modes, strict=True):
                self._targets.setdefault((source, mode), []).append(target)
        self._states_after = lru_cache(1 << 12)(self._follow)

    def after(self, memory: MonitorState, mode: Any, dwell: int) -> MonitorState | None:
        """The memory after one more stay, or None if that breaks a rule. Then so does any longer one."""
        kept = []
        for window, runs in zip(self.rules.windows, memory.runs, strict=True):
            length = window.length
            aged = [(end + dwell, min(begin + dwell, length)) for end, begin in runs if end + dwell < length]
            if window.is_limited(mode):
                aged.append((0, min(dwell, length)))
                if sum(begin - end for end, begin in aged) > window.budget:
                    return None
            kept.append(tuple(aged))
        if not self.rules.automaton:
            return MonitorState(tuple(kept), memory.states)
        states = self._states_after(memory.states, mode, dwell)
        return MonitorState(tuple(kept), states) if states else None

    def longest(self, memory: MonitorState, mode: Any, shortest: int, longest: int) -> int:
        """The longest stay within these limits that may come next; `shortest` if none may."""
        if self.after(memory, mode, longest):
            return longest
        while longest - shortest > 1:
            middle = (shortest + longest) // 2
            if self.after(memory, mode, middle):
                shortest = middle
            else:
                longest = middle
        return shortest

    def limited(self, modes: Modes) -> Flags:
        """For each window, whether it rations each mode."""
        flags = [[window.is_limited(mode) for mode in modes] for window in self.rules.windows]
        return np.array(flags, bool).reshape(len(flags), len(modes))

    def breach(self, modes: Modes, lead: int = 0) -> Callable[[Ints], float]:
        """How badly some dwells break the rules, or 0. The first `lead` modes come once, the others for ever."""
        limited = self.limited(modes)

        def measure(dwell: Ints) -> float:
            total = self._unspelled(modes, dwell, lead) if self.rules.automaton else 0.0
            for window, flags in zip(self.rules.windows, limited, strict=True):
                used = _used(flags, dwell, lead, window.length)
                total += float(np.maximum(used - window.budget, 0).sum())
            return total

        return measure

    def _follow(self, states: frozenset[int], mode: Any, dwell: int) -> frozenset[int]:
        seen: dict[frozenset[int], int] = {}
        for step in range(dwell):
            if states in seen:
                orbit = list(seen)[seen[states] :]
                return orbit[(dwell - step) % len(orbit)]
            seen[states] = step
            states = frozenset(target for state in states for target in self._targets.get((state, mode), ()))
        return states

    def _unspelled(self, modes: Modes, dwell: Ints, lead: int) -> float:
        """0 if the automaton follows the signal for ever; else the more, the sooner it is stuck."""
        states, at, stays = self.blank.states, 0, 0
        laps: set[frozenset[int]] = set()
        while states:
            if at == lead:
                if states in laps:
                    return 0.0
                laps.add(states)
            states = self._states_after(states, modes[at], int(dwell[at]))
            at = at + 1 if at + 1 < len(modes) else lead
            stays += 1
        return 1 / stays


def _used(limited: Flags, dwell: Ints, lead: int, length: int) -> Ints:
    """The rationed steps in the window that opens with each rationed stay. No other window holds more."""
    spent = dwell * limited
    ends, totals = dwell.cumsum(), spent.cumsum()
    begins, before = ends - dwell, totals - spent
    period, each_lap = ends[-1] - begins[lead], totals[-1] - before[lead]
    closes = begins[limited] + length
    laps = np.maximum(closes - begins[lead], 0) // period
    closes -= laps * period
    stay = ends.searchsorted(closes, "right")
    until = laps * each_lap + before[stay] + limited[stay] * (closes - begins[stay])
    return np.asarray(until - before[limited])
