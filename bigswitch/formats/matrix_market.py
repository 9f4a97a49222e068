"""The coordinate format of Matrix Market: a banner, a line of sizes, and then lines `ROW COLUMN VALUE`, counted from 1.

The entries are read as delimited text, so that they are streamed and errors name their line. SciPy's reader does
neither.
"""

from collections.abc import Iterable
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
    """Read each stored entry as a switch from its row to its column."""
    head, blocks = head_and_blocks(stream, options)
    name = stream.name
    rows = records(head, 1, SPACES, "%")
    banner = next(rows, Record(1, [], 0))
    words = [word.lower() for word in banner.cells]
    where = f"{name}, line {banner.line}"
    if len(words) != 5 or words[:2] != ["matrixmarket", "matrix"] or words[4] not in _MIRROR:
        raise InputError(f"{where}: it should read like %%MatrixMarket matrix coordinate real general")
    storage, field, symmetry = words[2:]
    if storage != "coordinate":
        raise InputError(f"{where}: a dense array cannot say which switches are allowed; save a sparse matrix")
    if field not in ("real", "double", "integer", "unsigned-integer", "pattern"):
        raise InputError(f"{where}: weights are real numbers, not {quoted(field)}")
    sizes = _size_line(rows, banner)
    where = f"{name}, line {sizes.line}"
    height, width, entries = declared_counts(sizes.cells, 3, where, "rows, columns and entries")
    if height != width:
        raise InputError(f"{where}: a matrix of switches is square, not {height:,} by {width:,}")
    roles = {"source": 0, "target": 1}
    if field != "pattern":
        roles[options.values or "weight"] = 2
    batches = parsed_batches(blocks, TextLayout(roles, len(roles), sizes.line + 1, comments="%"), name)
    batches = require_count(batches, entries, where)
    decimal = options.decimal or "."
    return Table(name, batches, height, first=1, entries=entries, mirror=_MIRROR[symmetry], decimal=decimal)


def _size_line(rows: Iterable[Record], banner: Record) -> Record:
    """The line of sizes, which should be the first that is no comment.

    Some collections comment it out, so that the file is also an edge list. Then the last comment that fits is taken.
    """
    commented = None
    for row in rows:
        counts = len(row.cells) == 3 and all(map(str.isdigit, row.cells))
        square = counts and row.cells[0] == row.cells[1]
        if not row.comment:
            return row if square else commented or row
        commented = row if square else commented
    return commented or Record(banner.line + 1, [], 0)


def write(store: Store, switches: IO[bytes], modes: IO[bytes]) -> None:
    """Write the switches. The format has no place for the modes, so those are written as CSV."""
    field = "real" if store.weighted else "pattern"
    switches.write(f"%%MatrixMarket matrix coordinate {field} general\n".encode())
    entries = store.switches + len(self_loops(store).modes)
    switches.write(f"{store.modes} {store.modes} {entries}\n".encode())
    for columns in switch_columns(store, lambda rows: from_numpy(rows.astype(np.int64) + 1)):
        write_rows(switches, columns, " ")
    csv.write(store, None, modes)
