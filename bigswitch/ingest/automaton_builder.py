"""Build the user's `Automaton` from its transitions: number its states, and look up the mode on each transition."""

import numbers
import re
import tempfile
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from bigswitch.formats.automata.automaton_sources import read_transitions
from bigswitch.formats.automata.labelled_edges import COLLECTIONS, WHOLE_FLOAT, is_missing
from bigswitch.formats.common.arrow_columns import Column, as_list
from bigswitch.formats.common.cells import as_ids
from bigswitch.formats.common.reader_types import Place, ReadOptions
from bigswitch.ingest.id_numbering import CANONICAL_INTEGER, rank_ids
from bigswitch.model.rules import Automaton
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import DEFAULT_MEMORY, memory_bytes

FindModes = Callable[[Sequence[Hashable]], list[Any]]
"""Returns the mode that each id names, or None where there is no such mode."""


def read_automaton(source: Any, find: FindModes) -> Automaton:
    """Read an automaton from a file or an object. Its states are numbered in the order of their names."""
    try:
        return _build(source, find)
    except InputError as fault:
        # The readers of tables may advise an option, as a flag or a keyword, but those describe only the switches.
        if not re.search(r" --[a-z]|`[a-z_]+`", str(fault)):
            raise
        cure = "save it as a table in UTF-8 with the header source,target,mode"
        raise InputError(f"{fault}. Such options do not apply to an automaton: {cure}") from None


def _build(source: Any, find: FindModes) -> Automaton:
    reading = ReadOptions("automaton", Path(tempfile.gettempdir()), memory_bytes(DEFAULT_MEMORY))
    sources, targets = [], []
    row_modes: list[list[Any]] = []
    with reading.stack:
        table = read_transitions(source, reading, lambda cell: _find_mode(cell, find) is not None)
        for columns, place in table.batches:
            sources.append(as_ids(columns["source"], "source", place))
            targets.append(as_ids(columns["target"], "target", place))
            row_modes += _modes_of_rows(columns["mode"], place, find)
    if not row_modes:
        raise InputError(f"{table.name} has no rows, so the automaton names no mode")
    names, ranks = rank_ids([*sources, *targets])
    tails, heads = ranks.reshape(2, -1).tolist()
    # A misspelt state removes admissible signals, and what is proved of the rest would mislead.
    for states, direction in ((set(heads) - set(tails), "out of"), (set(tails) - set(heads), "into")):
        if states:
            name = quoted(as_list(names)[min(states)])
            log.warning(f"{table.name}: no row leads {direction} the state {name}; check its spelling")
    rows = [(tail, head, mode) for tail, head, modes in zip(tails, heads, row_modes, strict=True) for mode in modes]
    return Automaton(len(names), *zip(*rows, strict=True))


def _modes_of_rows(column: Column, place: Place, find: FindModes) -> list[list[Any]]:
    """The modes in each cell of a column.

    Each distinct cell is looked up once. Those that are plain ids are looked up together, and the rest one by one.
    """
    cells = as_list(column)
    spellings = list(map(repr, cells))  # a cell may be a list, which cannot be a key
    distinct = dict(zip(spellings, cells, strict=True))
    ids = {spelling: _as_id(cell) for spelling, cell in distinct.items()}
    ids = {spelling: name for spelling, name in ids.items() if name is not None}
    found = zip(ids, find(list(ids.values())), strict=True)
    known = {spelling: [mode] for spelling, mode in found if mode is not None}
    for row, spelling in enumerate(spellings):
        if spelling not in known:
            known[spelling] = _modes_of_cell(cells[row], find, place, row)
    return [known[spelling] for spelling in spellings]


def _modes_of_cell(cell: Any, find: FindModes, place: Place, row: int) -> list[Any]:
    """The mode in a cell, or its several modes: in a collection, or parted by commas as on an edge of a drawing."""
    mode = _find_mode(cell, find)
    if mode is not None:
        return [mode]
    parts = [cell]
    if isinstance(cell, COLLECTIONS):
        parts = sorted(cell, key=str)
    elif isinstance(cell, str):
        parts = cell.strip('" ').split(",")
    if is_missing(cell) or parts in ([], [""]):
        raise place.fault(row, "the mode is empty")
    modes = [_find_mode(part, find) for part in parts]
    if None in modes:
        raise place.fault(row, f"there is no mode {quoted(parts[modes.index(None)])}")
    return modes


def _find_mode(cell: Any, find: FindModes) -> Any:
    """The mode that a cell names, or None. Its exact text is tried first, then hit for "hit", and then 0 for 0.0."""
    candidates = [_as_id(cell)]
    if isinstance(cell, str):
        bare = cell.strip('" ')  # pydot keeps the quotes of a label
        candidates.append(_as_id(bare))
        if re.fullmatch(WHOLE_FLOAT, bare):
            candidates.append(_as_id(float(bare)))
    found = find([name for name in candidates if name is not None])
    return next((mode for mode in found if mode is not None), None)


def _as_id(cell: Any) -> str | int | None:
    """A cell as an id: an int if it is or spells a whole number, and otherwise its text. None if it is neither."""
    if isinstance(cell, str):
        return int(cell) if re.fullmatch(CANONICAL_INTEGER, cell) else cell or None
    if isinstance(cell, bool) or not isinstance(cell, numbers.Real | Decimal):
        return None
    number: Any = cell
    is_whole = isinstance(cell, numbers.Integral) or (float(number).is_integer() and abs(number) < 2**53)
    return int(number) if is_whole else None
