"""An adjacency matrix in text or on a sheet, with the names of the targets above it and of the sources beside it.

An entry is the value of a switch, or yes or no, or empty where there is no switch. The CSV and .xlsx readers call
`find_header` on their first records, and hand the rest to `read` if that finds a matrix.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bigswitch.formats.arrays import from_square
from bigswitch.formats.common.arrow_columns import from_strings, take_rows
from bigswitch.formats.common.cells import as_floats, canonical_name, look_alikes, parse_number
from bigswitch.formats.common.column_roles import end_named, log_guesses, normal_name
from bigswitch.formats.common.reader_types import Batch, Place, ReadOptions, Table, in_batches
from bigswitch.formats.common.text_dialect import decimal_mark
from bigswitch.formats.common.text_records import HEADER_ROWS, SAMPLE_ROWS, Record, has_number
from bigswitch.model.graph import Flags, Floats, Ints
from bigswitch.support.errors import InputError, log, quoted

MAX_NAMES = 10_000  # the matrix is held dense, which takes 800 MB at this size
PROBE_SIZE = 30  # the rows and columns examined to tell a matrix from a table; more are safer, but slower

_EMPTY = {"", "-", "–", "—", "−"}
_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}
_TOTALS = ("total", "totals", "grandtotal", "sum", "all")


@dataclass(frozen=True)
class MatrixHeader:
    """The line above an adjacency matrix, which names its columns."""

    line: int
    side: int  # the index of the column with the names of the rows; the entries follow it
    corner: str | None  # the cell above that column; R and printed tables leave it out
    names: list[str]

    def split(self, row: Record) -> tuple[str, list[str]]:
        """The name and the entries of a row of the matrix."""
        return "".join(row.cells[self.side : self.side + 1]), row.cells[self.side + 1 :]

    @property
    def width(self) -> int:
        return self.side + 1 + len(self.names)

    @property
    def ends(self) -> list[str]:
        """Which of "source" and "target" the corner mentions, in its order. The corner from/to has both."""
        roles = map(end_named, re.findall(r"[^\W_]{2,}", self.corner or ""))
        return [role for role in roles if role]


def find_header(rows: Sequence[Record], prefix: str, options: ReadOptions) -> MatrixHeader | None:
    """The header, if the first records are those of a matrix, else None. `prefix` starts messages."""
    if options.kind != "switches" or options.columns or options.header == 0:
        return None
    for i, top in enumerate(rows[:HEADER_ROWS]):
        if options.header not in (None, top.line) or top.fault:
            continue
        below = [row for row in rows[i + 1 : i + 1 + PROBE_SIZE] if not row.comment]
        for header in _candidate_headers(top, below):
            if _is_matrix(header, below, prefix):
                return header
        if below and not top.comment and 2 < len(top.cells) == len(below[0].cells):
            break  # this line is no title, so an ordinary table has begun
    return None


def _candidate_headers(top: Record, below: Sequence[Record]) -> Iterator[MatrixHeader]:
    """Yield the ways in which `top` could be a header: with an empty corner, with none, or with a filled one."""
    first = next((i for i, cell in enumerate(top.cells) if cell), 0)
    if first:
        yield MatrixHeader(top.line, first - 1, "", top.cells[first:])
    elif _lacks_corner(top, below):
        yield MatrixHeader(top.line, 0, None, top.cells)
    corner = "".join(top.cells[first : first + 1])
    if parse_number(corner) is None or corner.lower() == "nan":
        yield MatrixHeader(top.line, first, corner, top.cells[first + 1 :])


def _lacks_corner(top: Record, below: Sequence[Record]) -> bool:
    """Whether the rows are wider than `top`, so that its first cell names a column."""
    if any(row.cells[:1] == top.cells[:1] for row in below):
        return any(row.width > top.width for row in below)
    return all(len(row.cells) > len(top.cells) for row in below)


def _is_matrix(header: MatrixHeader, below: Sequence[Record], prefix: str) -> bool:
    """Whether the rows fit this header: most start with the name of a column, and most entries are not words.

    Raises if they could as well be switches.
    """
    names = header.names
    if len(names) < 2:
        return False
    rows = [(name, cells) for name, cells in map(header.split, below) if cells or name in names]
    shared = {canonical_name(name) for name, _ in rows if name}.intersection(map(canonical_name, names))
    corner_says_matrix = len(header.ends) == 2 and re.fullmatch(r"\w+ ?[/\\] ?\w+", header.corner or "")
    if not rows or not (corner_says_matrix or (len(shared) > 1 and 2 * len(shared) > len(rows))):
        return False
    filled = [cell for _, cells in rows for cell in cells[:PROBE_SIZE] if cell not in _EMPTY]
    marks = (*_BOOLEANS, "x", "na")
    words = [cell for cell in filled if not (has_number([cell], 0) or cell.lower() in marks)]
    if words and 2 * len(words) >= len(filled):
        return False
    if len(names) > 3 or not has_number(names, len(names) - 1) or header.ends:
        return True
    # A matrix of two or three numbered modes looks like a few switches, under counts or a data frame's header.
    if len(shared) < len(rows) or any(name not in names for name, _ in rows):
        return False
    diagonal = {"".join(cells[names.index(name) :][:1]) for name, cells in rows}
    if len(diagonal) == 1 and (diagonal <= _EMPTY or parse_number(min(diagonal).replace(",", ".")) in (0, math.inf)):
        return True
    if header.corner is None:
        return False
    raise InputError(
        f"{prefix} {header.line}: this may be a matrix under its names, or rows of switches; for "
        "a matrix, write from/to in its corner; for rows, give --header (0 for none) and --columns"
    )


def matrix_decimal_mark(sample: Sequence[Record], header: MatrixHeader, delimiter: str, name: str) -> str:
    """The decimal mark of the entries in the first records of a matrix."""
    body = (row for row in sample if row.line > header.line and not row.comment)
    entries = ((row.line, cell) for row in body for cell in header.split(row)[1])
    cells = ((line, cell) for line, cell in entries if "." in cell or "," in cell)
    marked = [Record(line, [cell], 1) for line, cell in islice(cells, SAMPLE_ROWS)]
    return decimal_mark(marked, {"weight": 0}, delimiter, name)


def read(rows: Iterable[Record], header: MatrixHeader, name: str, options: ReadOptions, decimal: str) -> Table:
    """The switches and modes of a matrix. `rows` are the records below its header."""
    _check_header(header, f"{name}, line {header.line}")
    if normal_name(header.corner) in ("mu", "muij"):
        options = replace(options, values=options.values or "mu")
    role = options.values or "weight"
    lines: dict[str, int] = {}  # of the row of each source
    entries: list[Floats] = []
    has_booleans = False
    for line, source, cells in _named_rows(rows, header, name):
        if lines.setdefault(source, line) != line:
            raise InputError(f"{name}, line {line}: the matrix has a second row for {quoted(source)}")
        _check_size(len(lines), name)
        row, any_boolean = _row_entries(source, cells, header, f"{name}, line {line}, column", role, decimal)
        entries.append(row)
        has_booleans |= any_boolean
    if header.corner is None and header.names[0] not in lines:
        raise InputError(
            f"{name}, line {header.line}: {quoted(header.names[0])} names no row, but the rows are too long "
            "for it to be the corner; give the matrix a corner, and one name above each column"
        )
    modes = _all_modes(list(lines), header.names, name, options)
    matrix = np.full((len(modes), len(modes)), np.nan)
    index_of = {mode: i for i, mode in enumerate(modes)}
    targets = np.array([index_of[target] for target in header.names])
    for i in reversed(range(len(entries))):  # each row is freed once it is copied
        matrix[i, targets] = entries.pop()
    empty = np.isnan(matrix)
    meaning = "whether a switch is allowed" if has_booleans else f"its {role}"
    log_guesses(name, [f"a matrix, with a row for each source and a column for each target, that holds {meaning}"])
    if has_booleans:
        if not (empty | (matrix == 0) | (matrix == 1)).all():
            raise InputError(f"{name}: the matrix holds both numbers and answers such as yes or false; keep to one")
        square = from_square(matrix == 1, name, options)
    else:
        matrix[empty] = 0 if _zero_is_absence(matrix, empty, targets, len(lines), name, options) else np.inf
        square = from_square(matrix, name, options)
    ids = from_strings(modes)
    mode_lines = np.array([lines.get(mode, header.line) for mode in modes])

    def labelled(batch: Batch) -> Batch:
        ends = {end: take_rows(ids, batch.columns[end]) for end in ("source", "target")}
        return Batch({**batch.columns, **ends}, Place(f"{name}, line", mode_lines[batch.columns["source"]]))

    nodes = Table(name, in_batches({"mode": ids}, f"{name}, line", mode_lines.tolist()))
    return Table(name, map(labelled, square.batches), nodes=nodes)


def _check_size(count: int, name: str) -> None:
    if count > MAX_NAMES:
        raise InputError(f"{name}: a matrix with names may have {MAX_NAMES:,} modes; give each switch a row instead")


def _check_header(header: MatrixHeader, where: str) -> None:
    """Refuse empty or repeated names, and a corner such as to/from, which suggests a transposed matrix."""
    _check_size(len(header.names), where)
    seen = set()
    for target in header.names:
        if not target or target in seen:
            cause = f"two columns for {quoted(target)}" if target else "a column without a name"
            raise InputError(f"{where}: the matrix has {cause}")
        seen.add(target)
    if header.ends[:1] == ["target"]:
        raise InputError(
            f"{where}: the corner {quoted(header.corner)} suggests that the rows are targets; if "
            "so, transpose the matrix; once its rows are the sources, write from/to in the corner"
        )


def _named_rows(rows: Iterable[Record], header: MatrixHeader, name: str) -> Iterator[tuple[int, str, list[str]]]:
    """Yield the line, the name and the entries of each row. Comments and notes between the rows are skipped."""
    known = set(header.names)
    for row in rows:
        where = f"{name}, line {row.line}"
        if row.fault:
            raise InputError(f"{where}: {row.fault}")
        source, cells = header.split(row)
        source = row.comment + source  # the name of a mode may start like a comment
        if source not in known and (row.comment or not cells):
            continue
        if not source:
            raise InputError(f"{where}: this row of the matrix has no name")
        if len(row.cells) > header.width or (cells and row.width < header.width):
            count = max(len(row.cells), min(row.width, header.width)) - header.side - 1
            raise InputError(f"{where}: {count} entries, but the matrix has {len(known)} names above them")
        yield row.line, source, cells


def _row_entries(
    source: str, cells: list[str], header: MatrixHeader, prefix: str, role: str, decimal: str
) -> tuple[Floats, bool]:
    """A row's numbers, with NaN for an empty cell; and whether any cell was a yes or no, which count as 1 and 0."""
    row = np.full(len(header.names), np.nan)
    numeric = []
    any_boolean = False
    for i, cell in enumerate(cells):
        may_be_crossed_out = header.names[i] == source and cell.lower() not in _BOOLEANS
        if cell in _EMPTY or (may_be_crossed_out and (not has_number(cells, i) or cell.lower() == "nan")):
            continue  # people cross out the diagonal in many ways
        if cell.lower() in _BOOLEANS:
            row[i] = _BOOLEANS[cell.lower()]
            any_boolean = True
        else:
            numeric.append(i)
    place = Place(prefix, np.array(numeric, int) + header.side + 2)
    try:
        row[numeric] = as_floats(from_strings([cells[i] for i in numeric]), role, place, decimal)
    except InputError as error:
        raise InputError(f"{error}; a cell of a matrix is a number, yes or no, or empty for no switch") from None
    return row, any_boolean


def _all_modes(sources: list[str], targets: list[str], name: str, options: ReadOptions) -> list[str]:
    """The names of the rows, and then those that only a column has. Checks that rows and columns match."""
    if sources[-1] == targets[-1] and normal_name(sources[-1]) in _TOTALS:
        raise InputError(
            f"{name}: the last row and column, {quoted(sources[-1])}, seem to be sums; remove or rename them"
        )
    modes = list(dict.fromkeys([*sources, *targets]))
    _check_size(len(modes), name)
    unmatched = set(sources).symmetric_difference(targets)
    if unmatched:
        if twins := look_alikes(from_strings([mode for mode in modes if mode in unmatched])):
            raise InputError(
                f"{name}: {' and '.join(map(quoted, twins))} look alike; spell a mode's row and column alike"
            )
        first = next(mode for mode in modes if mode in unmatched)
        has = "a row but no column" if first in sources else "a column but no row"
        log.warning(f"{name}: {quoted(first)} has {has}, so it is a mode on no cycle")
    if options.weightless and modes != targets:
        log.warning(
            f"{name}: its rows and columns differ in order; without --modes, the rows give that of the matrices"
        )
    return modes


def _zero_is_absence(matrix: Floats, empty: Flags, targets: Ints, height: int, name: str, options: ReadOptions) -> bool:
    """Whether a zero in the matrix means "no switch", and not a switch of weight 0.

    If so, empty cells are to be filled with 0. If not, they are filled with inf, which makes `from_square` take zeros
    for switches. Empty cells beside zeros suggest the latter, but not on the diagonal, which people leave empty in
    either case. The file gave the first `height` rows and the columns `targets`.
    """
    if options.values == "mu":
        return True
    if (matrix == np.inf).any():
        return False
    zeros = np.count_nonzero(matrix == 0) - np.count_nonzero(matrix.diagonal() == 0)
    if (empty | (matrix == 0) | (matrix == 1)).all() and (matrix == 1).any():
        if not options.weightless:
            log.warning(f"{name}: each 1 is read as a weight; for switches without weights, write yes and no")
        return bool(zeros) or options.weightless
    in_file = np.zeros(matrix.shape, bool)
    in_file[:height, targets] = True
    np.fill_diagonal(in_file, False)
    empty_cells = np.count_nonzero(empty & in_file)
    if not zeros or not empty_cells:
        return bool(zeros)
    if zeros > empty_cells:
        raise InputError(
            f"{name}: the matrix has more zeros than empty cells, so a zero may be a weight or no "
            "switch; write inf wherever there is no switch"
        )
    log.warning(f"{name}: an empty cell is no switch, so a zero is read as a switch of weight 0")
    return False
