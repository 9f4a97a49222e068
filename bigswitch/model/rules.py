"""Restrictions with memory: windows, and an automaton. Modes are the graph's own keys, not labels."""

from dataclasses import dataclass
from typing import Any, NamedTuple


class Window(NamedTuple):
    """`modes` are active in at most `count` of any `length` steps in a row; or in at least so many."""

    modes: frozenset[Any]
    count: int  # type: ignore[assignment]
    length: int
    at_least: bool = False

    @property
    def budget(self) -> int:
        """Every window rations some modes to so many steps: its own, or else all the others."""
        return self.length - self.count if self.at_least else self.count

    def is_limited(self, mode: Any) -> bool:
        return (mode in self.modes) != self.at_least


class Automaton(NamedTuple):
    """Row k is one step in `modes[k]`. States are numbered from 0, and a signal may begin in any."""

    states: int
    sources: tuple[int, ...]
    targets: tuple[int, ...]
    modes: tuple[Any, ...]


@dataclass(frozen=True)
class Rules:
    """All hold together, from step 0 on. It is false when there are none."""

    windows: tuple[Window, ...] = ()
    automaton: Automaton | None = None

    def __bool__(self) -> bool:
        return bool(self.windows) or self.automaton is not None
