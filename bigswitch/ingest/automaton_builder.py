"""The user's automaton, from a table of source, target and mode, a transition table, a graph or dictionaries."""

import numbers
import re
import tempfile
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from bigswitch.formats.automata.automaton_sources import read_transitions
from bigswitch.formats.automata.labelled_edges import WHOLE_FLOAT, is_missing
from bigswitch.formats.common.cells import as_ids, as_list
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Column, Place
from bigswitch.ingest.id_numbering import ranked
from bigswitch.model.rules import Automaton
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import DEFAULT_MEMORY, memory_bytes

Find = Callable[[Sequence[Hashable]], list[Any]]


def read_automaton(source: Any, find: Find) -> Automaton:
    """`find` gives the mode of each id. States are numbered in the order of their names."""
    try:
        return _read(source, find)
    except InputError as fault:
        if not re.search(r" --[a-z]|`[a-z_]+`", str(fault)):  # an option, as a flag or a keyword
            raise
        cure = "save it as a table in UTF-8 with the header source,target,mode"
        raise InputError(f"{fault}. Such options do not apply to an automaton: {cure}") from None


def _read(source: Any, find: Find) -> Automaton:
    reading = Reading("automaton", Path(tempfile.gettempdir()), memory_bytes(DEFAULT_MEMORY))
    sources, targets, steps = [], [], list[list[Any]]()
    with reading.stack:
        table = read_transitions(source, reading, lambda cell: _mode(cell, find) is not None)
        for columns, place in table.batches:
            sources.append(as_ids(columns["source"], "source", place))
            targets.append(as_ids(columns["target"], "target", place))
            steps += _modes_of_rows(columns["mode"], place, find)
    if not steps:
        raise InputError(f"{table.name} has no rows, so the automaton names no mode")
    names, ranks = ranked([*sources, *targets])
    tails, heads = ranks.reshape(2, -1).tolist()
    # A misspelt state takes signals away, and what is proved of the rest would mislead.
    for lonely, way in ((set(heads) - set(tails), "out of"), (set(tails) - set(heads), "into")):
        if lonely:
            name = quoted(as_list(names)[min(lonely)])
            log.warning(f"{table.name}: no row leads {way} the state {name}; check its spelling")
    rows = [(tail, head, mode) for tail, head, modes in zip(tails, heads, steps, strict=True) for mode in modes]
    return Automaton(len(names), *zip(*rows, strict=True))


def _modes_of_rows(column: Column, place: Place, find: Find) -> list[list[Any]]:
    """The modes of each row. Each spelling is looked up once."""
    cells = as_list(column)
    spellings = list(map(repr, cells))
    ids = {spelling: _id(cell) for spelling, cell in dict(zip(spellings, cells, strict=True)).items()}
    ids = {spelling: name for spelling, name in ids.items() if name is not None}
    found = zip(ids, find(list(ids.values())), strict=True)
    known = {spelling: [mode] for spelling, mode in found if mode is not None}
    for row, (spelling, cell) in enumerate(zip(spellings, cells, strict=True)):
        if spelling not in known:
            known[spelling] = _modes(cell, find, place, row)
    return [known[spelling] for spelling in spellings]


def _modes(cell: Any, find: Find, place: Place, row: int) -> list[Any]:
    """One mode, or several in a list or parted by commas, as on an edge of a drawing."""
    if (mode := _mode(cell, find)) is not None:
        return [mode]
    parts = [cell]
    if isinstance(cell, list | tuple | set | frozenset):
        parts = sorted(cell, key=str)
    elif isinstance(cell, str):
        parts = cell.strip('" ').split(",")
    if is_missing(cell) or parts in ([], [""]):
        raise place.fault(row, "the mode is empty")
    modes = [_mode(part, find) for part in parts]
    if None in modes:
        raise place.fault(row, f"there is no mode {quoted(parts[modes.index(None)])}")
    return modes


def _mode(cell: Any, find: Find) -> Any:
    """The mode that a cell names, or None. Its exact spelling wins over 0 for 0.0, and over hit for "hit"."""
    spellings = [_id(cell)]
    if isinstance(cell, str):
        bare = cell.strip('" ')  # pydot keeps the quotes of a label
        spellings += [_id(bare), _id(float(bare)) if re.fullmatch(WHOLE_FLOAT, bare) else None]
    found = find([spelling for spelling in spellings if spelling is not None])
    return next((mode for mode in found if mode is not None), None)


def _id(cell: Any) -> str | int | None:
    """A cell as an id, which is text or a whole number, and an int wherever it spells one."""
    if isinstance(cell, str):
        return int(cell) if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", cell) else cell or None
    if isinstance(cell, bool) or not isinstance(cell, numbers.Real | Decimal):
        return None
    exact: Any = cell
    return (
        int(exact) if isinstance(cell, numbers.Integral) or (float(cell).is_integer() and abs(exact) < 2**53) else None
    )
