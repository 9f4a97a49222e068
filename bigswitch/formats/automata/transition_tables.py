"""A transition table: a row for each state, a column for each mode, and the next state in each cell."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from bigswitch.formats.automata.labelled_edges import (
    WHOLE_FLOAT,
    IsMode,
    Transition,
    is_missing,
    state_name,
    transition_table,
)
from bigswitch.formats.common.column_roles import header_score, normal_name
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Table
from bigswitch.formats.objects.frames_and_rows import is_a, is_column
from bigswitch.support.errors import InputError, log, quoted

Row = Sequence[Any]

TOP_ROWS = 20  # among which the header must be
_CORNER = r"(?:current|present|from)?states?(?:modes?|inputs?|symbols?)?|from|source|unnamed0|"
_FIRST_STATE = r"start|init.*|begin|entry|.*[0-9]"  # no row need lead into it, and it names no column
_NO_STATE = ("", "-", "–", "—", "∅", "{}", "na", "n/a", "nan", "none", "null")


def from_rows(rows: Iterable[Row], name: str, reading: Reading, is_mode: IsMode) -> Table | None:
    """The transitions, if the rows are those of a transition table. Only the first are read if they are not."""
    rows = (cells for cells in map(_trimmed, rows) if cells)
    top = list(islice(rows, TOP_ROWS))
    at = header_place(top, name, reading, is_mode)
    if at is None:
        return None
    log.info(f"{name}: a transition table, with the next state for each state and mode")
    columns = _columns(top[at])
    width = len(top[at])
    body = [[*_picked(row, columns), *row[width:]] for row in chain(top[at + 1 :], rows)]
    return transition_table(_transitions(_picked(top[at], columns)[1:], body, name), name)


def header_place(top: Sequence[Row], name: str, reading: Reading, is_mode: IsMode) -> int | None:
    """Which of the first rows is the header of a transition table, if any."""
    if any(header_score(list(map(_text, row)), reading) for row in top):
        return None
    for at, row in enumerate(top):
        if len(row) > 1 and _is_header(row, top[at + 1 :], name, is_mode):
            return at
        if len(row) > 1 and is_mode(row[-1]):  # no title, but a row of source, target and mode
            break
    return None


def rows_of(value: Any, is_mode: IsMode) -> Iterable[Row]:
    """The header and the rows of a frame, of columns, of records or of a list of rows. Empty for any other value."""
    if is_a(value, "pandas", "DataFrame"):
        # Three columns without names are source, target and mode.
        has_plain_index = value.index.name is None and value.index.dtype.kind in "iu"
        if has_plain_index and list(map(str, value.columns)) == ["0", "1", "2"]:
            return []
        if len(value.columns) and is_mode(value.columns[0]) and not any(map(_is_corner, value.columns)):
            return chain([["state", *value.columns]], value.itertuples(name=None))
        return chain([list(value.columns)], value.itertuples(index=False, name=None))
    if is_a(value, "polars", "DataFrame"):
        return chain([value.columns], value.iter_rows())
    if isinstance(value, Mapping) and all(map(is_column, value.values())):
        return chain([list(value)], zip(*value.values(), strict=False))
    if isinstance(value, list) and value and all(isinstance(row, Mapping) for row in value):
        keys = list(dict.fromkeys(key for row in value for key in row))
        return chain([keys], ([row.get(key) for key in keys] for row in value))
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return (row.tolist() for row in value)
    if isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value[:TOP_ROWS]):
        return value
    return []


def _trimmed(row: Row) -> list[Any]:
    cells = list(row)
    while cells and not _text(cells[-1]):
        cells.pop()
    return cells


def _text(cell: Any) -> str:
    return "" if is_missing(cell) else str(cell).strip()


def _is_corner(cell: Any) -> bool:
    return bool(re.fullmatch(_CORNER, normal_name(_text(cell))))


def _columns(header: Row) -> list[int]:
    """The column of the states, and then the others. A frame's index or an empty column may stand in front."""
    named = [at for at, cell in enumerate(header) if normal_name(_text(cell)) not in ("", "unnamed0")]
    first = named[0] if named else 0
    states = next((at for at in named if _is_corner(header[at])), max(first - 1, 0))
    return [states, *(at for at in range(first, len(header)) if at != states)]


def _picked(row: Row, columns: Sequence[int]) -> list[Any]:
    return [row[at] if at < len(row) else None for at in columns]


def _is_header(row: Row, below: Sequence[Row], name: str, is_mode: IsMode) -> bool:
    corner, *modes = _picked(row, _columns(row))
    if not any(map(is_mode, modes)):
        return False
    corner_is_state = any(_text(corner) == _text(cell) for other in below for cell in other[:2])
    if _is_corner(corner) and not (corner_is_state and _text(corner)):
        return True
    if corner_is_state or not below or re.fullmatch(_FIRST_STATE, normal_name(corner)):
        return False
    takes_any_mode = is_mode("\0")  # functions cannot say which modes exist
    if takes_any_mode or not all(map(is_mode, modes)) or len(set(map(_text, modes))) < len(modes):
        return False
    if len(row) == 3 and all(len(other) == 3 and is_mode(other[2]) for other in below):
        raise InputError(
            f"{name}: the row that starts with {quoted(corner)} may be a transition or the header of a transition "
            "table; put the header source,target,mode above it, or call the first column state"
        )
    return True


def _transitions(modes: Row, body: Sequence[Row], name: str) -> Iterator[Transition]:
    states = [_state(row[0]) for row in body]
    known = set(states)
    for state, row in zip(states, body, strict=True):
        if not state or len(row) > 1 + len(modes):
            cause = "needs a state, and at most one cell for each mode"
            raise InputError(f"{name}: the row {quoted(', '.join(map(_text, row)))} {cause}")
        for mode, cell in zip(modes, row[1:], strict=False):
            yield from ((state, target, mode) for target in _targets(cell, known))


def _state(cell: Any) -> str:
    """Textbooks mark the first state with an arrow, and pandas writes 1.0 for 1 in a column with gaps."""
    text = re.sub(r"^(?:->|→) *(?=.)", "", state_name(cell).strip()) if _text(cell) else ""
    return state_name(float(text)) if re.fullmatch(WHOLE_FLOAT, text) else text


def _targets(cell: Any, states: set[str]) -> list[str]:
    """The next states in a cell: none, one, or several, as in {a, b}."""
    target = _state(cell)
    if target in states:
        return [target]
    if isinstance(cell, list | tuple | set | frozenset | np.ndarray):
        return sorted(map(_state, cell))
    if target.lower() in _NO_STATE:
        return []
    parts = [part.strip("'\" ") for part in re.split(r"[,;|]", target.strip("{}[]"))]
    if len(parts) == 1 and states.issuperset(target.split()):
        parts = target.split()
    return [_state(part) for part in parts if part]
