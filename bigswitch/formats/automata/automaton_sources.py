"""Tell which kind of automaton a file or an object holds, and hand it to its reader."""

import os
import re
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from bigswitch.formats.automata.labelled_edges import IsMode, from_dictionary, from_graph, from_graph_file
from bigswitch.formats.automata.transition_tables import TOP_ROWS, Row, from_rows, header_place, rows_of
from bigswitch.formats.common.column_roles import header_score
from bigswitch.formats.common.input_bytes import Stream, naming_damage
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Table
from bigswitch.formats.detection import read_table
from bigswitch.formats.registry import FORMATS
from bigswitch.formats.text.guessing import COMMENTS
from bigswitch.formats.text.splitting import SPACES, records
from bigswitch.support.errors import InputError, log
from bigswitch.support.json_files import load_json

_GRAPH_FILES = ("graphml", "gml", "edgelist")
_JSON = r'\s*+(?:\{\s*+"|\[\s*+[\[{])'
_DOT = r'(?s)(?:\s++|(?://|#)[^\n]*+|/\*.*?\*/)*+(?:strict\s++)?digraph\b\s*+(?:"[^"]*+"|\w*+)\s*+\{(?![\'}])'
_FROM_DOT = "nx.to_pandas_edgelist(nx.nx_pydot.read_dot(FILE)).to_csv('automaton.csv')"


def read_transitions(source: Any, reading: Reading, is_mode: IsMode) -> Table:
    """A table with the columns source, target and mode. `is_mode` tells the header of a transition table."""
    if not isinstance(source, str | os.PathLike):
        return _from_object(source, "automaton", reading, is_mode)
    path = os.fspath(source)
    if os.path.isdir(path):  # noqa: PTH112 (Path raises on odd names)
        return read_table(path, reading)
    stream = Stream(path, reading)
    if path == "-" or not Path(path).is_file():  # a pipe can be read only once
        path = _copied(stream, reading)
        stream = Stream(path, reading)
    return _from_file(path, stream, reading, is_mode) or read_table(path, reading)


def _copied(stream: Stream, reading: Reading) -> str:
    folder = reading.stack.enter_context(tempfile.TemporaryDirectory(dir=reading.folder))
    copy = Path(folder, "automaton")
    with copy.open("wb") as file:
        file.writelines(stream.chunks())
    return str(copy)


def _from_object(value: Any, name: str, reading: Reading, is_mode: IsMode) -> Table:
    table = from_graph(value, name)
    if table is None and isinstance(value, Mapping):
        if all(isinstance(column, Mapping) for column in value.values()) and header_score(
            list(map(str, value)), reading
        ):
            value = _columns_by_index(value)
        table = from_dictionary(value, name, is_mode)
    table = table or from_rows(rows_of(value, is_mode), name, reading, is_mode)
    if table is None and _ends_in_keys(value):
        log.warning(
            f"{name}: the third cells are read as modes, but look like the keys of a multigraph; "
            "if they are, pass the graph itself"
        )
    return table or read_table(value, reading)


def _columns_by_index(columns: Mapping[Any, Mapping[Any, Any]]) -> dict[Any, list[Any]]:
    """What a frame's `to_dict` and `to_json` give, as plain columns."""
    index = dict.fromkeys(row for column in columns.values() for row in column)
    return {key: [column.get(row) for row in index] for key, column in columns.items()}


def _ends_in_keys(rows: Any) -> bool:
    """Whether rows end in 0 for a new pair of states and count on for its repeats, as NetworkX's keys do."""
    if not isinstance(rows, list | tuple | set):
        return False
    seen = Counter[str]()
    for row in rows:
        if not (isinstance(row, tuple) and len(row) == 3 and type(row[2]) is int and row[2] == seen[repr(row[:2])]):
            return False
        seen[repr(row[:2])] += 1
    return len(seen) > 1


def _from_file(path: str, stream: Stream, reading: Reading, is_mode: IsMode) -> Table | None:
    """None for a table of source, target and mode, and for a format that is not read."""
    if stream.head.startswith(b"PK\x03\x04"):
        return _from_workbook(stream, reading, is_mode)
    text = stream.preview()
    if "\0" in text:
        return None
    if re.match(_DOT, text, re.IGNORECASE):
        raise InputError(f"{stream.name} is Graphviz's DOT; convert it with NetworkX and pydot: {_FROM_DOT}")
    if re.match(_JSON, text):
        with Path(path).open("rb") as file:
            is_compressed = file.read(len(stream.head)) != stream.head
        content = load_json(_copied(stream, reading) if is_compressed else path)
        return _from_object(content, stream.name, reading, is_mode)
    for kind in _GRAPH_FILES:
        if re.match(FORMATS[kind].start, text, re.IGNORECASE):
            return from_graph_file(path, kind, stream.name, reading)
    for delimiter in ("\t", ";", "|", ",", SPACES):
        preview = (record.cells for record in records(text, 1, delimiter, COMMENTS) if not record.comment)
        if header_place(list(islice(preview, TOP_ROWS)), stream.name, reading, is_mode) is not None:
            return from_rows(_text_rows(stream, delimiter), stream.name, reading, is_mode)
    return None


def _text_rows(stream: Stream, delimiter: str) -> Iterator[Row]:
    for record in records(stream.text().decode(), 1, delimiter, COMMENTS):
        if record.fault:
            raise InputError(f"{stream.name}, line {record.line}: {record.fault}")
        if not record.comment:
            yield record.cells


def _from_workbook(stream: Stream, reading: Reading, is_mode: IsMode) -> Table | None:
    """The transition table on the sheet called automaton, or on the only sheet that has one."""
    from bigswitch.formats.xlsx import MAX_EXPANSION
    from bigswitch.formats.xlsx_formulas import Book

    source = stream.seekable()
    with naming_damage(stream.name, ".xlsx"), warnings.catch_warnings(action="ignore"):  # about styles and the like
        parts = zipfile.ZipFile(source).filelist
        is_workbook = any(part.filename == "xl/workbook.xml" for part in parts)
        if not is_workbook or sum(part.file_size for part in parts) > MAX_EXPANSION * max(stream.size, 1 << 18):
            return None  # the reader of tables says what is wrong
        book = Book(source, reading.stack)
        sheets = [sheet for sheet in book.sheets if sheet.title.strip().lower() == "automaton"] or book.sheets
        tables = [
            from_rows(_computed(book.rows(sheet), stream.name), stream.name, reading, is_mode) for sheet in sheets
        ]
    found = [table for table in tables if table]
    if len(found) > 1:
        raise InputError(f"{stream.name} has transition tables on several sheets; call the right one automaton")
    return found[0] if found else None


def _computed(rows: Iterator[Row], name: str) -> Iterator[Row]:
    from bigswitch.formats.xlsx_formulas import Uncomputed

    for line, row in enumerate(rows, 1):
        if any(isinstance(cell, Uncomputed) for cell in row):
            raise InputError(f"{name}, line {line}: a formula was not computed; recalculate the workbook, and save it")
        yield row
