"""CSV and similar text: a row on each line, with commas, semicolons, tabs, bars or spaces between the cells.

The rows are switches, modes, transitions, or those of an adjacency matrix. `common.text_dialect` and
`common.text_header` guess the layout from the first lines, and `common.text_batches` then parses all rows.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import IO

from bigswitch.formats import adjacency
from bigswitch.formats.common import writing
from bigswitch.formats.common.column_roles import header_score, log_guesses
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.formats.common.text_batches import parsed_batches
from bigswitch.formats.common.text_dialect import decimal_mark, guess_layout, sample_records, unbracketed_text
from bigswitch.formats.common.text_header import header_row
from bigswitch.formats.common.text_records import HEADER_ROWS, Block, Record, TextLayout, all_records, has_number
from bigswitch.store.reader import Store
from bigswitch.support.errors import InputError

# How the SNAP and KONECT collections of graphs state the number of edges in a comment.
_SNAP = re.compile(r"\bNodes:[ \t]*+[0-9,]++[ \t]++Edges:[ \t]*+([0-9][0-9,]{0,23})", re.IGNORECASE)
_KONECT = re.compile(r"\s*+%[ \t]*+(?:sym|asym|bip)\b[^\r\n]*+\s++%[ \t]*+([0-9]{1,18})[ \t]++[0-9]")

_NEEDS_NO_QUOTES = re.compile(r"[\w.]+")


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read a table that is in one file."""
    head, blocks = unbracketed_text(stream, options)
    table, _ = _guess_and_read(head, blocks, stream.name, options)
    return table


def _guess_and_read(
    head: str, blocks: Iterator[Block], name: str, options: ReadOptions
) -> tuple[Table, TextLayout | None]:
    """The table in a text, and the layout that was guessed for it, which is None for an adjacency matrix."""
    samples = sample_records(head, options)
    for delimiter, sample in samples.items():
        if header := adjacency.find_header(sample, f"{name}, line", options):
            decimal = options.decimal or adjacency.matrix_decimal_mark(sample, header, delimiter, name)
            below = TextLayout({}, 0, header.line + 1, delimiter, comments=options.comment_marks)
            return adjacency.read(all_records(blocks, below), header, name, options, decimal), None
    layout = guess_layout(samples, name, options)
    log_guesses(name, layout.guesses)
    return _table_of(head, blocks, layout, name), layout


def _table_of(head: str, blocks: Iterator[Block], layout: TextLayout, name: str) -> Table:
    """The table in a text whose layout is known."""
    declared = _edge_count_in_comments(head) if "source" in layout.roles else None
    return Table(name, parsed_batches(blocks, layout, name), decimal=layout.decimal, declared_rows=declared)


def _edge_count_in_comments(head: str) -> int | None:
    """The number of edges that the comments above the rows declare, or None."""
    comments = re.match(r"(?:\s*+[#%][^\r\n]*+)*+", head)
    assert comments
    found = _SNAP.search(comments[0]) or _KONECT.match(comments[0])
    return int(found[1].replace(",", "")) if found else None


class CsvPartReader:
    """Reads the parts of one table in turn. The header may be in each part, or only in the first.

    A part keeps the layout of the one before if it repeats the header, or has none and is as wide, because a short part
    would mislead the guesses. For any other part the layout is guessed anew.
    """

    def __init__(self) -> None:
        self._layout: TextLayout | None = None
        self._name = ""  # of the part that the layout was guessed from
        self._header: list[str] = []
        self._decimal: str | None = None  # known once some part with this layout had rows

    def read(self, stream: Stream, options: ReadOptions) -> Table:
        """Read the next part."""
        name, last = stream.name, self._layout
        head, blocks = unbracketed_text(stream, options)
        rows = _first_records(head, last.delimiter if last else ",", options)
        if all(row.comment.endswith(" ") for row in rows) and not header_row(rows, options):
            return Table(name, ())  # the part is empty, or holds only comments
        start = self._start_of_rows(rows, last, name, options) if last else None
        if last and start:
            body = [row for row in rows if row.line >= start and not row.comment]
            decimal = options.decimal or self._decimal or decimal_mark(body, last.roles, last.delimiter, name)
            self._decimal = decimal if body else self._decimal
            layout = replace(last, start=start, decimal=decimal, counts=(), possible_count_line=None)
            return _table_of(head, blocks, layout, name)
        table, guessed = _guess_and_read(head, blocks, name, options)
        if guessed:
            self._remember(guessed, _first_records(head, guessed.delimiter, options), name)
        return table

    def _remember(self, layout: TextLayout, rows: Sequence[Record], name: str) -> None:
        """Keep a newly guessed layout for the next parts. Raises if it conflicts with the last."""
        last = self._layout
        if last and last.has_header != layout.has_header and last.roles != layout.roles:
            raise InputError(
                f"only one of {self._name} and {name} has a header, and their columns seem to differ; "
                "give each part a header, or put the header before all rows that it describes"
            )
        self._layout, self._name = layout, name
        self._header = next((row.cells for row in rows if row.line == layout.start - 1), [])
        self._decimal = layout.decimal if any(row.line >= layout.start for row in rows) else None

    def _start_of_rows(self, rows: Sequence[Record], last: TextLayout, name: str, options: ReadOptions) -> int | None:
        """The line on which a part's rows start if the layout `last` holds for it, else None."""
        body = [row for row in rows if not row.comment][:HEADER_ROWS]
        header = header_row(rows, options)
        top = header or next(iter(body), None)
        if top and top.cells == self._header and all(row.line >= top.line for row in body):
            return top.line + 1
        if header and options.header and not header_score(header.cells, options):
            raise InputError(
                f"{name}, line {header.line} differs from the header of {self._name}, so it may be a "
                f"row; {options.flag('header')} applies to every part"
            )
        if header or not body or not len(body[0].cells) <= last.width <= body[0].width:
            return None
        is_words = [not any(has_number(row.cells, i) for i in last.roles.values()) for row in body]
        has_other_header = is_words[0] and len(body) > 1 and not any(is_words[1:]) and options.header is None
        return None if has_other_header else 1


def _first_records(head: str, delimiter: str, options: ReadOptions) -> list[Record]:
    """The first records of a part, from line 1 on, whatever line the user gave for the header."""
    return sample_records(head, replace(options, delimiter=delimiter, header=None))[delimiter]


def write(store: Store, switches: IO[bytes] | None, modes: IO[bytes], delimiter: str = ",") -> None:
    """Write the switches and the modes as two tables. If `switches` is None, only the modes are written."""
    escaped = writing.any_name(store, lambda name: writing.CONTROL.search(name) or writing.FORMULA.match(name))
    escape = writing.escape_for_sheet if escaped else str
    format_ids = writing.id_formatter(store, lambda name: _quote_if_needed(escape(name)))
    if switches is not None:
        _write_table(writing.switch_columns(store, format_ids), switches, delimiter, escaped)
    _write_table(writing.mode_columns(store, format_ids), modes, delimiter, escaped)


def write_tabs(store: Store, switches: IO[bytes], modes: IO[bytes]) -> None:
    """Write the switches and the modes with tabs between the cells."""
    write(store, switches, modes, "\t")


def _quote_if_needed(name: str) -> str:
    return name if _NEEDS_NO_QUOTES.fullmatch(name) else '"' + name.replace('"', '""') + '"'


def _write_table(batches: Iterable[writing.NamedColumns], file: IO[bytes], delimiter: str, escaped: bool) -> None:
    mark = {writing.ESCAPED: ""} if escaped else {}  # an empty column, whose name marks the file as escaped
    for i, columns in enumerate(batches):
        if i == 0:
            file.write((delimiter.join(columns | mark) + "\n").encode())
        writing.write_rows(file, columns | mark, delimiter)
