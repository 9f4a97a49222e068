"""Recognise the form in which a file or an object holds an automaton, and pass it to the right reader.

Graphs and dictionaries go to `labelled_edges`, and transition tables to `transition_tables`. Anything else is taken
for rows of source, target and mode, and goes to the general reader of tables.
"""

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
from bigswitch.formats.automata.transition_tables import TOP_ROWS, Row, find_header, from_transition_table, object_rows
from bigswitch.formats.common.column_roles import header_score
from bigswitch.formats.common.input_bytes import Stream, reporting_damage
from bigswitch.formats.common.reader_types import COMMENTS, ReadOptions, Table
from bigswitch.formats.common.signatures import JSON_START, ZIP
from bigswitch.formats.common.text_records import SPACES, records
from bigswitch.formats.detection import read_table
from bigswitch.formats.registry import FORMATS
from bigswitch.support.errors import InputError, log
from bigswitch.support.json_files import load_json

_GRAPH_FORMATS = ("graphml", "gml", "edgelist")
# Any comments, then `digraph`, an optional name and a brace.
_DOT_START = r'(?s)(?:\s++|(?://|#)[^\n]*+|/\*.*?\*/)*+(?:strict\s++)?digraph\b\s*+(?:"[^"]*+"|\w*+)\s*+\{(?![\'}])'
_DOT_CONVERSION = "nx.to_pandas_edgelist(nx.nx_pydot.read_dot(FILE)).to_csv('automaton.csv')"


def read_transitions(source: Any, reading: ReadOptions, is_mode: IsMode) -> Table:
    """Read an automaton as a table with the columns source, target and mode.

    `is_mode` serves to recognise the header of a transition table, which lists modes.
    """
    if not isinstance(source, str | os.PathLike):
        return _from_object(source, "automaton", reading, is_mode)
    path = os.fspath(source)
    if os.path.isdir(path):  # noqa: PTH112 (Path raises on odd names)
        return read_table(path, reading)
    stream = Stream(path, reading)
    if path == "-" or not Path(path).is_file():  # a pipe can be read only once
        path = _spool(stream, reading)
        stream = Stream(path, reading)
    return _from_file(path, stream, reading, is_mode) or read_table(path, reading)


def _spool(stream: Stream, reading: ReadOptions) -> str:
    """Copy the decompressed bytes of `stream` to a temporary file, and return its path."""
    folder = reading.stack.enter_context(tempfile.TemporaryDirectory(dir=reading.folder))
    copy = Path(folder, "automaton")
    with copy.open("wb") as file:
        file.writelines(stream.chunks())
    return str(copy)


def _from_object(value: Any, name: str, reading: ReadOptions, is_mode: IsMode) -> Table:
    table = from_graph(value, name)
    if table is None and isinstance(value, Mapping):
        is_nested = all(isinstance(column, Mapping) for column in value.values())
        if is_nested and header_score(list(map(str, value)), reading):
            value = _plain_columns(value)
        table = from_dictionary(value, name, is_mode)
    table = table or from_transition_table(object_rows(value, is_mode), name, reading, is_mode)
    if table is None and _are_multigraph_edges(value):
        log.warning(
            f"{name}: the third cells are read as modes, but look like the keys of a multigraph; "
            "if they are, pass the graph itself"
        )
    return table or read_table(value, reading)


def _plain_columns(columns: Mapping[Any, Mapping[Any, Any]]) -> dict[Any, list[Any]]:
    """Turn {column: {row: cell}}, which a frame's `to_dict` and `to_json` give, into a list for each column."""
    index = dict.fromkeys(row for column in columns.values() for row in column)
    return {key: [column.get(row) for row in index] for key, column in columns.items()}


def _are_multigraph_edges(rows: Any) -> bool:
    """Whether `rows` look like NetworkX's (source, target, key), whose key counts 0, 1, ... for each pair of states."""
    if not isinstance(rows, list | tuple | set):
        return False
    seen = Counter[str]()
    for row in rows:
        if not (isinstance(row, tuple) and len(row) == 3 and type(row[2]) is int and row[2] == seen[repr(row[:2])]):
            return False
        seen[repr(row[:2])] += 1
    return len(seen) > 1


def _from_file(path: str, stream: Stream, reading: ReadOptions, is_mode: IsMode) -> Table | None:
    """Read a workbook, JSON, a graph file, or a transition table in text. Returns None for any other file."""
    if stream.head.startswith(ZIP):
        return _from_workbook(stream, reading, is_mode)
    text = stream.preview()
    if "\0" in text:  # a binary format
        return None
    if re.match(_DOT_START, text, re.IGNORECASE):
        raise InputError(f"{stream.name} is Graphviz's DOT; convert it with NetworkX and pydot: {_DOT_CONVERSION}")
    if re.match(JSON_START, text):
        with Path(path).open("rb") as file:
            is_compressed = file.read(len(stream.head)) != stream.head
        content = load_json(_spool(stream, reading) if is_compressed else path)
        return _from_object(content, stream.name, reading, is_mode)
    for file_format in _GRAPH_FORMATS:
        if re.match(FORMATS[file_format].start, text, re.IGNORECASE):
            return from_graph_file(path, file_format, stream.name, reading)
    for delimiter in ("\t", ";", "|", ",", SPACES):
        preview = (record.cells for record in records(text, 1, delimiter, COMMENTS) if not record.comment)
        if find_header(list(islice(preview, TOP_ROWS)), stream.name, reading, is_mode) is not None:
            return from_transition_table(_text_rows(stream, delimiter), stream.name, reading, is_mode)
    return None


def _text_rows(stream: Stream, delimiter: str) -> Iterator[Row]:
    """Yield the cells of each line that is not a comment."""
    for record in records(stream.text().decode(), 1, delimiter, COMMENTS):
        if record.fault:
            raise InputError(f"{stream.name}, line {record.line}: {record.fault}")
        if not record.comment:
            yield record.cells


def _from_workbook(stream: Stream, reading: ReadOptions, is_mode: IsMode) -> Table | None:
    """Read the transition table on the sheet called automaton, or on the only sheet that has one."""
    from bigswitch.formats.xlsx import MAX_EXPANSION, Book

    source = stream.seekable()
    with reporting_damage(stream.name, ".xlsx"), warnings.catch_warnings(action="ignore"):  # about styles and the like
        parts = zipfile.ZipFile(source).filelist
        is_workbook = any(part.filename == "xl/workbook.xml" for part in parts)
        if not is_workbook or sum(part.file_size for part in parts) > MAX_EXPANSION * max(stream.size, 1 << 18):
            return None  # the general reader of tables says what is wrong
        book = Book(source, reading.stack)
        sheets = [sheet for sheet in book.sheets if sheet.title.strip().lower() == "automaton"] or book.sheets
        rows_by_sheet = (_refuse_uncomputed(book.rows(sheet), stream.name) for sheet in sheets)
        tables = [from_transition_table(rows, stream.name, reading, is_mode) for rows in rows_by_sheet]
    found = [table for table in tables if table]
    if len(found) > 1:
        raise InputError(f"{stream.name} has transition tables on several sheets; call the right one automaton")
    return found[0] if found else None


def _refuse_uncomputed(rows: Iterator[Row], name: str) -> Iterator[Row]:
    """Yield the rows of a sheet, and raise at a formula whose value was not saved."""
    from bigswitch.formats.xlsx import Uncomputed

    for line, row in enumerate(rows, 1):
        if any(isinstance(cell, Uncomputed) for cell in row):
            raise InputError(f"{name}, line {line}: a formula was not computed; recalculate the workbook, and save it")
        yield row
