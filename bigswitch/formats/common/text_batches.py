"""Parse blocks of delimited text into batches of cells, given their layout.

A block in which every line is a regular row is parsed by Arrow, on a thread. Any other goes to `text_records`, which is
slow, but handles comments, irregular quotes and ragged rows, and can say what is wrong. Both keep every cell as text,
so no type is ever inferred from the first rows. Where a file declares its number of rows, that is checked too.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bigswitch.formats.common.arrow_columns import from_strings, string_buffers, take_rows, to_numpy
from bigswitch.formats.common.column_roles import ID_ROLES
from bigswitch.formats.common.input_bytes import count_lines
from bigswitch.formats.common.reader_types import Batch, Place
from bigswitch.formats.common.text_records import (
    PADDING,
    SPACES,
    Block,
    Record,
    TextLayout,
    has_number,
    number_columns,
    record_blocks,
    records,
)
from bigswitch.formats.common.writing import unescape_from_sheet
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.parallel import staged


def parsed_batches(blocks: Iterable[Block], layout: TextLayout, name: str) -> Iterator[Batch]:
    """Yield the rows in the blocks as batches, in order. The blocks are parsed on several threads."""
    yield from_records([], layout, name)  # even a table without rows tells its roles
    parsed = staged(_parse_block, ((block, layout, name) for block in record_blocks(blocks, layout)))
    yield from finish_batches(parsed, layout, name)


def finish_batches(batches: Iterable[Batch], layout: TextLayout, name: str) -> Iterator[Batch]:
    """Restore the ids that an export escaped, and check any line of counts once all rows are read."""
    return _check_guessed_counts(map(_unescaped, batches) if layout.escaped else batches, layout, name)


def _unescaped(batch: Batch) -> Batch:
    cells = dict(batch.columns)
    for role in cells.keys() & set(ID_ROLES):
        cells[role] = from_strings(list(map(unescape_from_sheet, cells[role].to_pylist())))
    return Batch(cells, batch.place)


def _parse_block(block: Block | list[Record], layout: TextLayout, name: str) -> Batch:
    if isinstance(block, list):
        return from_records(block, layout, name)
    line, data = block
    batch = _parse_with_arrow(line, data, layout, name)
    return batch or from_records(records(data.decode(), line, layout.delimiter, layout.comments), layout, name)


def _parse_with_arrow(line: int, data: bytes, layout: TextLayout, name: str) -> Batch | None:
    """Parse a block that starts on line `line`. Returns None if the result might differ from that of `records`."""
    has_quotes = b'"' in data
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    marks = [re.escape(mark.encode()) for mark in layout.comments if mark.encode() in data]
    if marks and re.search(rb"\n[ \t\x80-\xff]*+(?:%b)" % b"|".join(marks), b"\n" + data):
        return None  # some line may be a comment
    if layout.delimiter == SPACES:
        if (has_quotes and (b"\t" in data or b"  " in data)) or _has_wide_padding(data):
            return None
        data = _single_spaced(data)
    table = _arrow_table(data, layout, layout.width) or _arrow_table(data, layout, layout.width + 1)
    if table is None:
        return None
    pads = [pad.encode() for pad in " \t" if pad != layout.delimiter]
    padded = _has_wide_padding(data) or any(pad in data for pad in pads)
    padded |= has_quotes and layout.delimiter in " \t"
    cells = {}
    for role, i in layout.roles.items():
        column = cells[role] = table[str(i)].chunk(0)
        if padded:
            cells[role] = pc.utf8_trim(column, PADDING)
            # Arrow does not tell which cells had quotes.
            if has_quotes and not cells[role].equals(column):
                return None
        if not np.diff(string_buffers(cells[role])[0]).all():
            return None  # some cell is empty
    lines: Any = range(line, line + table.num_rows)
    if table.num_rows != count_lines(data):  # Arrow skipped empty lines
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        lines = line + np.flatnonzero(np.diff(ends, prepend=-1) > 1)
    if len(lines) != table.num_rows:
        return None
    return _drop_repeated_headers(Batch(cells, Place(f"{name}, line", lines)), layout)


def _has_wide_padding(data: bytes) -> bool:
    """Whether the text holds padding other than spaces and tabs, such as a no-break space."""
    return not data.isascii() and any(pad.encode() in data for pad in PADDING[2:])


def _arrow_table(data: bytes, layout: TextLayout, width: int) -> Any:
    """Arrow's parse of a block; None unless it has rows, all of `width` cells, and none filled beyond the layout's."""
    surplus = [str(i) for i in range(layout.width, width)]
    wanted = [*map(str, layout.roles.values()), *surplus]
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=layout.delimiter),
            csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    usable = table.num_rows and table[0].num_chunks == 1
    return table if usable and not any(len(string_buffers(table[i].chunk(0))[1]) for i in surplus) else None


def _single_spaced(data: bytes) -> bytes:
    """The same lines with one space between cells, and none at either end."""
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    space = codes == ord(" ")
    repeated_or_leading = space.copy()
    repeated_or_leading[1:] &= space[:-1] | (codes[:-1] == ord("\n"))
    codes = codes[~repeated_or_leading] if repeated_or_leading.any() else codes
    trailing = codes == ord(" ")
    trailing[:-1] &= codes[1:] == ord("\n")
    return (codes[~trailing] if trailing.any() else codes).tobytes()


def from_records(rows: Iterable[Record], layout: TextLayout, name: str) -> Batch:
    """Make a batch of the records that are not comments. Raises for bad quotes or a wrong number of cells."""
    kept = []
    needed = max(layout.roles.values()) + 1
    # Between spaces, or without a header, a short row is refused: a missing cell may have shifted the others.
    strict = layout.delimiter == SPACES or not layout.has_header
    for row in rows:
        if row.comment:
            _check_comment(row, layout, name)
            continue
        if row.fault:
            raise InputError(f"{name}, line {row.line}: {row.fault}")
        if len(row.cells) > layout.width or (strict and needed <= row.width < layout.width):
            advice = "put quotes round a name or a decimal comma that holds the delimiter, or give --delimiter"
            if layout.delimiter == SPACES and not layout.has_header and all(map(str.isdigit, row.cells)):
                advice = "if the lines list each mode's neighbours, as in METIS, give each switch a line of its own"
            raise InputError(
                f"{name}, line {row.line}: {len(row.cells)} cells, but the table has {layout.width} columns; {advice}"
            )
        row.cells.extend([""] * (needed - len(row.cells)))
        kept.append(row)
    cells = {role: from_strings([row.cells[i] for row in kept]) for role, i in layout.roles.items()}
    lines = np.array([row.line for row in kept], np.int64)
    return _drop_repeated_headers(Batch(cells, Place(f"{name}, line", lines)), layout)


def _check_comment(row: Record, layout: TextLayout, name: str) -> None:
    """Refuse a comment that could be a row whose first id starts with the comment mark."""
    fits = row.width == layout.width and all(has_number(row.cells, i) for i in number_columns(layout.roles))
    if fits and not layout.comments_certain and not row.comment.endswith(" "):
        raise InputError(
            f"{name}, line {row.line}: this may be a comment or a row that starts with "
            f"{row.comment}; say --comment '{row.comment}' or --comment ''"
        )


def _drop_repeated_headers(batch: Batch, layout: TextLayout) -> Batch:
    """Drop the rows that repeat the header, as they do in concatenated files.

    A repeated header has a word where a row has a number. In a table of ids alone it could be a row, so that raises.
    """
    cells, place = batch
    header = layout.header_cells
    if not header:
        return batch
    value_role = next((role for role in header if role not in ID_ROLES), None)
    if value_role:
        repeated = pc.equal(cells[value_role], from_strings([header[value_role]])[0])
        if not repeated.true_count:
            return batch
        for role, name in header.items():
            repeated = pc.and_(repeated, pc.equal(cells[role], from_strings([name])[0]))
        kept = to_numpy(pc.indices_nonzero(pc.invert(repeated))).astype(np.int64)
        kept_cells = {role: take_rows(column, kept) for role, column in cells.items()}
        return Batch(kept_cells, Place(place.prefix, np.take(place.numbers, kept)))
    names = pc.ascii_lower(from_strings(list(header.values())))
    suspects = None
    for column in cells.values():
        found = pc.is_in(pc.ascii_lower(column), names)
        suspects = found if suspects is None else pc.and_(suspects, found)
        if not suspects.true_count:
            return batch
    flag = "--mode-header" if "mode" in header else "--header"
    advice = f"remove it, or say {flag} {layout.start - 1} to read it as a row"
    raise place.fault(pc.indices_nonzero(suspects)[0].as_py(), f"this may be the header again, or a row; {advice}")


def declared_counts(cells: list[str], expected: int, where: str, meaning: str) -> list[int]:
    """Parse a line that must consist of `expected` counts. `meaning` says what they count, for the message."""
    if len(cells) != expected or not all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells):
        raise InputError(f"{where}: here should be the numbers of {meaning}, each of at most 18 digits")
    return list(map(int, cells))


def require_count(batches: Iterable[Batch], declared: int, where: str) -> Iterator[Batch]:
    """Yield the batches, and raise if they have more or fewer rows than were declared at `where`."""
    count = 0
    for batch in batches:
        if count + len(batch.place.numbers) > declared:
            raise batch.place.fault(declared - count, f"there are more entries than the {declared:,} declared")
        count += len(batch.place.numbers)
        yield batch
    if count < declared:
        raise InputError(f"{where} declares {declared:,} entries, but there are {count:,}; the file may be cut short")


def _check_guessed_counts(batches: Iterable[Batch], layout: TextLayout, name: str) -> Iterator[Batch]:
    """Yield the batches, and then test the guess that the first line was, or was not, a line of counts."""
    count = 0
    for batch in batches:
        count += len(batch.place.numbers)
        yield batch
    first = layout.possible_count_line
    if first and count - 1 in map(int, first.cells[1:]):
        log.warning(
            f"{name}, line {first.line}: {quoted(' '.join(first.cells))} is read as a switch, but may count the "
            f"modes and the {count - 1:,} rows below it; --header {first.line} passes over it, "
            "and --header 0 says that it is a switch"
        )
    if layout.counts and count not in layout.counts:
        line = layout.start - 1
        raise InputError(
            f"{name}, line {line}: this is a switch without a weight, or a count that does not "
            f"fit the {count:,} rows; --header {line} passes over it"
        )
