"""Matrix Market: a banner, a line of sizes, then `ROW COLUMN VALUE` on each line, counted from 1.

Its entries are read as delimited text, which streams and knows line numbers. SciPy does neither.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import IO

import numpy as np

from bigswitch.constraints.self_loops import self_loops
from bigswitch.formats import csv
from bigswitch.formats.common.arrow_columns import from_numpy
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.formats.common.text_batches import declared_counts, parsed_batches, require_count
from bigswitch.formats.common.text_records import SPACES, Record, TextLayout, head_and_blocks, records
from bigswitch.formats.common.writing import switch_columns, write_rows
from bigswitch.store.reader import Store
from bigswitch.support.errors import InputError, quoted

_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read(stream: Stream, options: ReadOptions) -> Table:
    head, blocks = head_and_blocks(stream, options)
    rows, name = records(head, 1, SPACES, "%"), stream.name
    banner = next(rows, Record(1, [], 0))
    words, where = [word.lower() for word in banner.cells], f"{name}, line {banner.line}"
    if len(words) != 5 or words[:2] != ["matrixmarket", "matrix"] or words[4] not in _MIRROR:
        cause = "it should read like %%MatrixMarket matrix coordinate real general"
        raise InputError(f"{where}: {cause}")
    if words[2] != "coordinate":
        advice = "save a sparse matrix"
        raise InputError(f"{where}: a dense array cannot say which switches are allowed; {advice}")
    if words[3] not in ("real", "double", "integer", "unsigned-integer", "pattern"):
        raise InputError(f"{where}: weights are real numbers, not {quoted(words[3])}")
    sizes = _size_line(rows, banner)
    where = f"{name}, line {sizes.line}"
    height, width, entries = declared_counts(sizes.cells, 3, where, "rows, columns and entries")
    if height != width:
        cause = f"a matrix of switches is square, not {height:,} by {width:,}"
        raise InputError(f"{name}, line {sizes.line}: {cause}")
    roles = {"source": 0, "target": 1}
    if words[3] != "pattern":
        roles[options.values or "weight"] = 2
    batches = parsed_batches(blocks, TextLayout(roles, len(roles), sizes.line + 1, comments="%"), name)
    table = Table(name, require_count(batches, entries, where), height, 1, entries, _MIRROR[words[4]])
    return replace(table, decimal=options.decimal or ".")


def _size_line(rows: Iterable[Record], banner: Record) -> Record:
    """The first line that is no comment.
    Some collections comment it out, so that the file is an edge list too."""
    commented = None
    for row in rows:
        counts = len(row.cells) == 3 and all(map(str.isdigit, row.cells))
        square = counts and row.cells[0] == row.cells[1]
        if not row.comment:
            return row if square else commented or row
        commented = row if square else commented
    return commented or Record(banner.line + 1, [], 0)


def write(store: Store, switches: IO[bytes], modes: IO[bytes]) -> None:
    """The format has no place for the modes, so they are written as CSV."""
    field = "real" if store.weighted else "pattern"
    switches.write(f"%%MatrixMarket matrix coordinate {field} general\n".encode())
    entries = store.switches + len(self_loops(store).modes)
    switches.write(f"{store.modes} {store.modes} {entries}\n".encode())
    for columns in switch_columns(store, lambda rows: from_numpy(rows.astype(np.int64) + 1)):
        write_rows(switches, columns, " ")
    csv.write(store, None, modes)
