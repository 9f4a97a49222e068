"""What every reader of automata returns: a table of transitions, whose modes are not yet looked up."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from bigswitch.formats.common.raw_batches import Table, sliced

IsMode = Callable[[Any], bool]
Transition = tuple[Any, Any, Any]
"""A source, a target and a mode, or several modes."""

WHOLE_FLOAT = r"-?[0-9]+(?:\.0+|(?:\.[0-9]+)?[eE]\+[0-9]{1,2})"  # 1.0 of pandas, or 1.000e+00 of NumPy
MODE_ATTRIBUTES = ("mode", "label", "symbol", "letter")  # of an edge; the first that the edges have wins


def transition_table(transitions: Iterable[Transition], name: str) -> Table:
    """A fault in a transition is placed by its two states. A state of any type is named by its text."""
    rows = list(transitions)
    sources, targets = ([state_name(row[end]) for row in rows] for end in (0, 1))
    places = [f"{source!r:.60} to {target!r:.60}" for source, target in zip(sources, targets, strict=True)]
    columns = {"source": sources, "target": targets, "mode": [row[2] for row in rows]}
    return Table(name, sliced(columns, f"{name}, from", places))


def state_name(state: Any) -> str:
    """A column with gaps holds its whole numbers as floats. Sets are sorted, since equal ones may print otherwise."""
    if isinstance(state, float) and state.is_integer():
        return str(int(state))
    if isinstance(state, set | frozenset):
        return f"{{{', '.join(sorted(map(state_name, state)))}}}"
    if isinstance(state, tuple):
        return f"({', '.join(repr(state_name(part)) for part in state)})"
    return "''" if isinstance(state, str) and not state else str(state)


def is_missing(cell: Any) -> bool:
    """None, NaN, or the NA of pandas."""
    return cell is None or (isinstance(cell, float) and math.isnan(cell)) or type(cell).__name__ == "NAType"
