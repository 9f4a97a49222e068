"""CSV and its kin: a row on each line, with commas, semicolons, tabs, bars or spaces between cells.

The rows are switches, modes, or those of an adjacency matrix.
"""

import re
from collections.abc import Iterable, Iterator
from typing import IO

from bigswitch.formats.common.column_roles import announce
from bigswitch.formats.common.escaping import CONTROL, ESCAPED, FORMULA, for_sheet
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Table
from bigswitch.formats.common.writing import Named, any_name, mode_columns, spelling, switch_columns, write_rows
from bigswitch.formats.text import adjacency
from bigswitch.formats.text.brackets import are_bracketed, without_brackets
from bigswitch.formats.text.counts import commented_count
from bigswitch.formats.text.guessing import Layout, comment_marks, sampled, sniff
from bigswitch.formats.text.parsing import Block, all_records, head_and_blocks, parsed_batches
from bigswitch.store.reader import Store

_BARE = re.compile(r"[\w.]+")


def read(stream: Stream, reading: Reading) -> Table:
    return read_text(*text_of(stream, reading), stream.name, reading)[0]


def text_of(stream: Stream, reading: Reading) -> tuple[str, Iterator[Block]]:
    """The first lines and all blocks, without any brackets round the rows."""
    head, blocks = head_and_blocks(stream, reading)
    if reading.kind == "modes" or not are_bracketed(head, comment_marks(reading)):  # there (0,1) may be a name
        return head, blocks
    return without_brackets(head.encode()).decode(), ((line, without_brackets(data)) for line, data in blocks)


def read_text(head: str, blocks: Iterator[Block], name: str, reading: Reading) -> tuple[Table, Layout | None]:
    """The table, and the layout that was guessed for it unless it is a matrix."""
    samples = sampled(head, reading)
    for delimiter, sample in samples.items():
        if heading := adjacency.find(sample, f"{name}, line", reading):
            decimal = reading.decimal or adjacency.decimal_of(sample, heading, delimiter, name)
            below = Layout({}, 0, heading.line + 1, delimiter, comments=comment_marks(reading))
            return adjacency.read(all_records(blocks, below), heading, name, reading, decimal), None
    layout = sniff(samples, name, reading)
    announce(name, layout.guesses)
    return table_of(head, blocks, layout, name), layout


def table_of(head: str, blocks: Iterator[Block], layout: Layout, name: str) -> Table:
    declared = commented_count(head) if "source" in layout.roles else None
    return Table(name, parsed_batches(blocks, layout, name), decimal=layout.decimal, declared_rows=declared)


def write(store: Store, switches: IO[bytes] | None, modes: IO[bytes], delimiter: str = ",") -> None:
    """Without a file for the `switches`, only the modes are written."""
    escaped = any_name(store, lambda name: CONTROL.search(name) or FORMULA.match(name))
    spell = spelling(store, lambda name: _cell(for_sheet(name) if escaped else name))
    if switches is not None:
        _write_table(switch_columns(store, spell), switches, delimiter, escaped)
    _write_table(mode_columns(store, spell), modes, delimiter, escaped)


def write_tabs(store: Store, switches: IO[bytes], modes: IO[bytes]) -> None:
    write(store, switches, modes, "\t")


def _cell(name: str) -> str:
    return name if _BARE.fullmatch(name) else '"' + name.replace('"', '""') + '"'


def _write_table(batches: Iterable[Named], file: IO[bytes], delimiter: str, escaped: bool) -> None:
    mark = {ESCAPED: ""} if escaped else {}  # an empty column, whose name says it all
    for at, columns in enumerate(batches):
        if at == 0:
            file.write((delimiter.join(columns | mark) + "\n").encode())
        write_rows(file, columns | mark, delimiter)
