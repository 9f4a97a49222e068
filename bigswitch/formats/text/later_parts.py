"""Delimited text in several files, where the header may be in each of them or only in the first."""

from collections.abc import Sequence
from dataclasses import replace

from bigswitch.formats.common.column_roles import header_score
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Table
from bigswitch.formats.text.delimited import read_text, table_of, text_of
from bigswitch.formats.text.guessing import HEADER_ROWS, Layout, decimal_mark, header_row, numeric, sampled
from bigswitch.formats.text.splitting import Record
from bigswitch.support.errors import InputError


class TextParts:
    """Reads one part after another.

    A part that repeats the last header, or has none and is as wide, keeps the last layout: a short
    part would mislead the guesses. Any other is guessed anew.
    """

    def __init__(self) -> None:
        self._layout: Layout | None = None
        self._name = ""  # of the part that the layout was guessed from
        self._header: list[str] = []
        self._decimal: str | None = None  # once some part with this layout had rows

    def read(self, stream: Stream, reading: Reading) -> Table:
        name, last = stream.name, self._layout
        head, blocks = text_of(stream, reading)
        rows = _sample(head, last.delimiter if last else ",", reading)
        if all(row.comment.endswith(" ") for row in rows) and not header_row(rows, reading):
            return Table(name, ())
        start = self._start(rows, last, name, reading) if last else None
        if last and start:
            body = [row for row in rows if row.line >= start and not row.comment]
            decimal = reading.decimal or self._decimal or decimal_mark(body, last.roles, last.delimiter, name)
            self._decimal = decimal if body else self._decimal
            layout = replace(last, start=start, decimal=decimal, counts=(), doubted=None)
            return table_of(head, blocks, layout, name)
        table, guessed = read_text(head, blocks, name, reading)
        if guessed:
            self._adopt(guessed, _sample(head, guessed.delimiter, reading), name)
        return table

    def _adopt(self, layout: Layout, rows: Sequence[Record], name: str) -> None:
        last = self._layout
        if last and last.named != layout.named and last.roles != layout.roles:
            raise InputError(
                f"only one of {self._name} and {name} has a header, and their columns seem to differ; "
                "give each part a header, or put the header before all rows that it describes"
            )
        self._layout, self._name = layout, name
        self._header = next((row.cells for row in rows if row.line == layout.start - 1), [])
        self._decimal = layout.decimal if any(row.line >= layout.start for row in rows) else None

    def _start(self, rows: Sequence[Record], last: Layout, name: str, reading: Reading) -> int | None:
        """The line at which the rows start, if the `last` layout holds for them."""
        body = [row for row in rows if not row.comment][:HEADER_ROWS]
        header = header_row(rows, reading)
        top = header or next(iter(body), None)
        if top and top.cells == self._header and all(row.line >= top.line for row in body):
            return top.line + 1
        if header and reading.header and not header_score(header.cells, reading):
            raise InputError(
                f"{name}, line {header.line} differs from the header of {self._name}, so it may be a "
                f"row; {reading.flag('header')} applies to every part"
            )
        if header or not body or not len(body[0].cells) <= last.width <= body[0].width:
            return None
        wordy = [not any(numeric(row.cells, at) for at in last.roles.values()) for row in body]
        has_other_header = wordy[0] and len(wordy) > 1 and not any(wordy[1:]) and reading.header is None
        return None if has_other_header else 1


def _sample(head: str, delimiter: str, reading: Reading) -> list[Record]:
    """From the first line on, whatever line the header is said to be on."""
    return sampled(head, replace(reading, delimiter=delimiter, header=None))[delimiter]
