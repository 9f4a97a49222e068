"""Read an automaton that is given as a transition table, as in textbooks.

It has a row for each state, a column for each mode, and the next states in each cell:

    state  hit  miss
    ok     ok   late
    late   ok   -

The difficulty is to tell such a table from a list of rows of source, target and mode, which may have no header.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from bigswitch.formats.automata.labelled_edges import (
    COLLECTIONS,
    WHOLE_FLOAT,
    IsMode,
    Transition,
    is_missing,
    state_name,
    table_of_transitions,
)
from bigswitch.formats.common.column_roles import header_score, normal_name
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.formats.data_frames import is_column, is_instance
from bigswitch.support.errors import InputError, log, quoted

Row = Sequence[Any]

TOP_ROWS = 20  # the header must be among these; the rows above it are a title
# What the column of states may be headed, including nothing.
_STATE_HEADING = r"(?:current|present|from)?states?(?:modes?|inputs?|symbols?)?|from|source|unnamed0|"
# Likely names of an initial state. No transition need lead into it, so it could be mistaken for a heading.
_INITIAL_STATE = r"start|init.*|begin|entry|.*[0-9]"
_NO_STATE = ("", "-", "–", "—", "∅", "{}", "na", "n/a", "nan", "none", "null")


def from_transition_table(rows: Iterable[Row], name: str, reading: ReadOptions, is_mode: IsMode) -> Table | None:
    """Read the transitions. If the rows are not a transition table, returns None after reading only the first few."""
    rows = (cells for cells in map(_trim, rows) if cells)
    top = list(islice(rows, TOP_ROWS))
    header_index = find_header(top, name, reading, is_mode)
    if header_index is None:
        return None
    log.info(f"{name}: a transition table, with the next state for each state and mode")
    header = top[header_index]
    columns = _column_order(header)
    _, *modes = _select(header, columns)
    # Cells beyond the header are kept, so that their row is refused.
    body = [[*_select(row, columns), *row[len(header) :]] for row in chain(top[header_index + 1 :], rows)]
    return table_of_transitions(_transitions(modes, body, name), name)


def find_header(top: Sequence[Row], name: str, reading: ReadOptions, is_mode: IsMode) -> int | None:
    """The index of the header of a transition table among the first rows, or None if there is none."""
    if any(header_score(list(map(_text, row)), reading) for row in top):  # a header such as source,target,mode
        return None
    for index, row in enumerate(top):
        if len(row) > 1 and _is_header(row, top[index + 1 :], name, is_mode):
            return index
        if len(row) > 1 and is_mode(row[-1]):  # not a title, but a row of source, target and mode
            break
    return None


def object_rows(value: Any, is_mode: IsMode) -> Iterable[Row]:
    """The header and the rows of a frame, of columns, of records or of a list of rows. Empty for any other value."""
    if is_instance(value, "pandas", "DataFrame"):
        has_plain_index = value.index.name is None and value.index.dtype.kind in "iu"
        if has_plain_index and list(map(str, value.columns)) == ["0", "1", "2"]:  # source, target and mode
            return []
        if len(value.columns) and is_mode(value.columns[0]) and not any(map(_is_state_heading, value.columns)):
            return chain([["state", *value.columns]], value.itertuples(name=None))  # the index holds the states
        return chain([list(value.columns)], value.itertuples(index=False, name=None))
    if is_instance(value, "polars", "DataFrame"):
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


def _trim(row: Row) -> list[Any]:
    """Drop the empty cells at the end of a row."""
    cells = list(row)
    while cells and not _text(cells[-1]):
        cells.pop()
    return cells


def _text(cell: Any) -> str:
    return "" if is_missing(cell) else str(cell).strip()


def _is_state_heading(cell: Any) -> bool:
    return bool(re.fullmatch(_STATE_HEADING, normal_name(_text(cell))))


def _column_order(header: Row) -> list[int]:
    """The index of the column of states, and then those of the modes.

    A frame's index, or empty columns, may stand in front, and are left out.
    """
    named = [at for at, cell in enumerate(header) if normal_name(_text(cell)) not in ("", "unnamed0")]
    first_named = named[0] if named else 0
    state_column = next((at for at in named if _is_state_heading(header[at])), max(first_named - 1, 0))
    return [state_column, *(at for at in range(first_named, len(header)) if at != state_column)]


def _select(row: Row, columns: Sequence[int]) -> list[Any]:
    return [row[at] if at < len(row) else None for at in columns]


def _is_header(row: Row, below: Sequence[Row], name: str, is_mode: IsMode) -> bool:
    """Whether `row` is a heading for the states followed by modes, rather than a transition.

    A usual heading such as "state" settles it, unless a state has that name. Any other heading must not look like a
    state, and must be followed by distinct modes only.
    """
    heading, *modes = _select(row, _column_order(row))
    if not any(map(is_mode, modes)):
        return False
    heading_is_state = any(_text(heading) == _text(cell) for other in below for cell in other[:2])
    if _is_state_heading(heading) and not (heading_is_state and _text(heading)):
        return True
    if heading_is_state or not below or re.fullmatch(_INITIAL_STATE, normal_name(heading)):
        return False
    takes_any_mode = is_mode("\0")  # an implicit graph cannot say which modes exist
    if takes_any_mode or not all(map(is_mode, modes)) or len(set(map(_text, modes))) < len(modes):
        return False
    if len(row) == 3 and all(len(other) == 3 and is_mode(other[2]) for other in below):
        raise InputError(
            f"{name}: the row that starts with {quoted(heading)} may be a transition or the header of a transition "
            "table; put the header source,target,mode above it, or call the first column state"
        )
    return True


def _transitions(modes: Row, body: Sequence[Row], name: str) -> Iterator[Transition]:
    """The transitions in `body`, each of whose rows holds a state and then a cell for each of the `modes`."""
    states = [_parse_state(row[0]) for row in body]
    known = set(states)
    for state, row in zip(states, body, strict=True):
        if not state or len(row) > 1 + len(modes):
            cause = "needs a state, and at most one cell for each mode"
            raise InputError(f"{name}: the row {quoted(', '.join(map(_text, row)))} {cause}")
        for mode, cell in zip(modes, row[1:], strict=False):
            yield from ((state, target, mode) for target in _next_states(cell, known))


def _parse_state(cell: Any) -> str:
    """The name of the state in a cell.

    Textbooks mark the initial state with an arrow and accepting ones with a star.
    pandas writes 1.0 for 1 in a column with gaps.
    """
    text = re.sub(r"^(?:(?:->|→|\*) *)+(?=.)", "", state_name(cell).strip()) if _text(cell) else ""
    return state_name(float(text)) if re.fullmatch(WHOLE_FLOAT, text) else text


def _next_states(cell: Any, states: set[str]) -> list[str]:
    """The next states in a cell: none, one, or several, as in {a, b}. `states` are those that have a row."""
    target = _parse_state(cell)
    if target in states:
        return [target]
    if isinstance(cell, (*COLLECTIONS, np.ndarray)):
        return sorted(map(_parse_state, cell))
    if target.lower() in _NO_STATE:
        return []
    parts = [part.strip("'\" ") for part in re.split(r"[,;|]", target.strip("{}[]"))]
    if len(parts) == 1 and states.issuperset(target.split()):
        parts = target.split()
    return [_parse_state(part) for part in parts if part]
