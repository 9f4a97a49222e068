"""Rules as the arrays under /rules, and back."""

from collections.abc import Mapping

import numpy as np

from bigswitch.model.graph import Ints
from bigswitch.model.rules import Automaton, Rules, Window
from bigswitch.store.layout import AUTOMATON, WINDOW_MODES, WINDOWS
from bigswitch.store.tally import require
from bigswitch.support.limits import MAX_DWELL


def rule_arrays(rules: Rules) -> dict[str, Ints]:
    arrays: dict[str, Ints] = {}
    if rules.windows:
        rows = [(window.count, window.length, window.at_least, len(window.modes)) for window in rules.windows]
        arrays[WINDOWS] = np.array(rows, np.int64)
        arrays[WINDOW_MODES] = np.concatenate([sorted(window.modes) for window in rules.windows])
    if automaton := rules.automaton:
        arrays[AUTOMATON] = np.column_stack([automaton.sources, automaton.targets, automaton.modes])
    return arrays


def stored_rules(arrays: Mapping[str, Ints], modes: int) -> Rules:
    """The rules of a store of so many modes. The arrays' shapes have been checked."""
    windows = _windows(arrays[WINDOWS], arrays[WINDOW_MODES], modes) if WINDOWS in arrays else ()
    return Rules(windows, _automaton(arrays[AUTOMATON], modes) if AUTOMATON in arrays else None)


def _windows(rows: Ints, members: Ints, modes: int) -> tuple[Window, ...]:
    require(members.min() >= 0 and members.max() < modes, "a window names no mode")
    windows, first = [], 0
    for count, length, at_least, size in rows.tolist():
        counts_fit = 0 <= count <= length and 1 <= length <= MAX_DWELL
        require(counts_fit and at_least in (0, 1) and size > 0, "a window is not valid")
        windows.append(Window(frozenset(members[first : first + size].tolist()), count, length, bool(at_least)))
        first += size
    require(first == len(members), "its windows and their modes do not match")
    return tuple(windows)


def _automaton(rows: Ints, modes: int) -> Automaton:
    states = int(rows[:, :2].max()) + 1
    require(rows.min() >= 0 and states <= 2 * len(rows), "its automaton is not valid")
    require(rows[:, 2].max() < modes, "its automaton names no mode")
    sources, targets, labels = map(tuple, rows.T.tolist())
    return Automaton(states, sources, targets, labels)
