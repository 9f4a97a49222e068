"""An adjacency matrix in text or on a sheet: the targets' names in a row above it, and the sources'
down its side."""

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

MAX_NAMES = 10_000
PROBE_SIZE = 30  # the rows and columns that tell a matrix from a table

_EMPTY = {"", "-", "–", "—", "−"}
_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}
_TOTALS = ("total", "totals", "grandtotal", "sum", "all")


@dataclass(frozen=True)
class MatrixHeader:
    """The row of names.
    In the rows below it, the cell `side` is a name and those after it are entries."""

    line: int
    side: int
    corner: str | None  # R and printed tables have no cell there
    names: list[str]

    def split(self, row: Record) -> tuple[str, list[str]]:
        return "".join(row.cells[self.side : self.side + 1]), row.cells[self.side + 1 :]

    @property
    def ends(self) -> list[str]:
        """Which of "source" and "target" the corner mentions, in its order.
        The corner from/to has both."""
        roles = map(end_named, re.findall(r"[^\W_]{2,}", self.corner or ""))
        return [role for role in roles if role]


def find_header(rows: Sequence[Record], prefix: str, options: ReadOptions) -> MatrixHeader | None:
    """The heading, if the first records are those of a matrix: most rows start with the name of a
    column."""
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
            break  # no title, so a table has begun
    return None


def _candidate_headers(top: Record, below: Sequence[Record]) -> Iterator[MatrixHeader]:
    first = next((i for i, cell in enumerate(top.cells) if cell), 0)
    if first:
        yield MatrixHeader(top.line, first - 1, "", top.cells[first:])
    elif _lacks_corner(top, below):
        yield MatrixHeader(top.line, 0, None, top.cells)
    corner = "".join(top.cells[first : first + 1])
    if parse_number(corner) is None or corner.lower() == "nan":
        yield MatrixHeader(top.line, first, corner, top.cells[first + 1 :])


def _lacks_corner(top: Record, below: Sequence[Record]) -> bool:
    if any(row.cells[:1] == top.cells[:1] for row in below):
        return any(row.width > top.width for row in below)
    return all(len(row.cells) > len(top.cells) for row in below)


def _is_matrix(header: MatrixHeader, below: Sequence[Record], prefix: str) -> bool:
    names = header.names
    if len(names) < 2:
        return False
    rows = [(name, cells) for name, cells in map(header.split, below) if cells or name in names]
    shared = {canonical_name(name) for name, _ in rows if name}.intersection(map(canonical_name, names))
    declared = len(header.ends) == 2 and re.fullmatch(r"\w+ ?[/\\] ?\w+", header.corner or "")
    if not rows or not (declared or (len(shared) > 1 and 2 * len(shared) > len(rows))):
        return False
    filled = [cell for _, cells in rows for cell in cells[:PROBE_SIZE] if cell not in _EMPTY]
    marks = (*_BOOLEANS, "x", "na")
    words = [cell for cell in filled if not (has_number([cell], 0) or cell.lower() in marks)]
    if words and 2 * len(words) >= len(filled):
        return False
    if len(names) > 3 or not has_number(names, len(names) - 1) or header.ends:
        return True
    # So narrow a matrix with numbers for names has the shape of a few switches, under counts or a
    # frame's header.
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
    body = (row for row in sample if row.line > header.line and not row.comment)
    entries = ((row.line, cell) for row in body for cell in header.split(row)[1])
    cells = ((line, cell) for line, cell in entries if "." in cell or "," in cell)
    marked = [Record(line, [cell], 1) for line, cell in islice(cells, SAMPLE_ROWS)]
    return decimal_mark(marked, {"weight": 0}, delimiter, name)


def read(rows: Iterable[Record], header: MatrixHeader, name: str, options: ReadOptions, decimal: str) -> Table:
    """`rows` are those below the heading."""
    _check_header(header, f"{name}, line {header.line}")
    if normal_name(header.corner) in ("mu", "muij"):
        options = replace(options, values=options.values or "mu")
    role = options.values or "weight"
    lines, entries, answers = dict[str, int](), list[Floats](), list[bool]()
    for line, source, cells in _named_rows(rows, header, name):
        if lines.setdefault(source, line) != line:
            cause = f"the matrix has a second row for {quoted(source)}"
            raise InputError(f"{name}, line {line}: {cause}")
        _check_size(len(lines), name)
        row, answered = _row_entries(source, cells, header, f"{name}, line {line}, column", role, decimal)
        entries.append(row)
        answers.append(answered)
    if header.corner is None and header.names[0] not in lines:
        raise InputError(
            f"{name}, line {header.line}: {quoted(header.names[0])} names no row, but the rows "
            "are too long for it to be the corner; give the matrix a corner, and one name above "
            "each column"
        )
    modes = _all_modes(list(lines), header.names, name, options)
    matrix = np.full((len(modes), len(modes)), np.nan)
    parse_number = {mode: i for i, mode in enumerate(modes)}
    targets = np.array([parse_number[target] for target in header.names])
    for i in reversed(range(len(entries))):
        matrix[i, targets] = entries.pop()
    empty = np.isnan(matrix)
    meaning = "whether a switch is allowed" if any(answers) else f"its {role}"
    shape = "a matrix, with a row for each source and a column for each target"
    log_guesses(name, [f"{shape}, that holds {meaning}"])
    if any(answers):
        if not (empty | (matrix == 0) | (matrix == 1)).all():
            raise InputError(f"{name}: the matrix holds both numbers and answers such as yes or false; keep to one")
        square = from_square(matrix == 1, name, options)
    else:
        by_zeros = _zero_is_absence(matrix, empty, targets, len(lines), name, options)
        matrix[empty] = 0 if by_zeros else np.inf
        square = from_square(matrix, name, options)
    ids, places = from_strings(modes), np.array([lines.get(mode, header.line) for mode in modes])

    def labelled(batch: Batch) -> Batch:
        ends = {end: take_rows(ids, batch.columns[end]) for end in ("source", "target")}
        return Batch({**batch.columns, **ends}, Place(f"{name}, line", places[batch.columns["source"]]))

    nodes = Table(name, in_batches({"mode": ids}, f"{name}, line", places.tolist()))
    return Table(name, map(labelled, square.batches), nodes=nodes)


def _check_size(count: int, name: str) -> None:
    if count > MAX_NAMES:
        advice = "give each switch a row instead"
        raise InputError(f"{name}: a matrix with names may have {MAX_NAMES:,} modes; {advice}")


def _check_header(header: MatrixHeader, where: str) -> None:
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
    known, width = set(header.names), header.side + 1 + len(header.names)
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
        if len(row.cells) > width or (cells and row.width < width):
            count = max(len(row.cells), min(row.width, width)) - header.side - 1
            cause = f"{count} entries, but the matrix has {len(known)} names above them"
            raise InputError(f"{where}: {cause}")
        yield row.line, source, cells


def _row_entries(
    source: str, cells: list[str], header: MatrixHeader, prefix: str, role: str, decimal: str
) -> tuple[Floats, bool]:
    """A row's numbers, with NaN for an empty cell; and whether some were answers, which count as 1
    and 0."""
    row = np.full(len(header.names), np.nan)
    places, answered = [], False
    for i, cell in enumerate(cells):
        on_diagonal = header.names[i] == source
        if cell in _EMPTY or (on_diagonal and (not has_number(cells, i) or cell.lower() == "nan")):
            continue  # people cross out the diagonal in many ways
        if cell.lower() in _BOOLEANS:
            row[i], answered = _BOOLEANS[cell.lower()], True
        else:
            places.append(i)
    place = Place(prefix, np.array(places, int) + header.side + 2)
    try:
        row[places] = as_floats(from_strings([cells[i] for i in places]), role, place, decimal)
    except InputError as fault:
        raise InputError(f"{fault}; a cell of a matrix is a number, yes or no, or empty for no switch") from None
    return row, answered


def _all_modes(sources: list[str], targets: list[str], name: str, options: ReadOptions) -> list[str]:
    """The rows' names, and then those that only a column has."""
    if sources[-1] == targets[-1] and normal_name(sources[-1]) in _TOTALS:
        raise InputError(
            f"{name}: the last row and column, {quoted(sources[-1])}, seem to be sums; remove or rename them"
        )
    modes = list(dict.fromkeys([*sources, *targets]))
    _check_size(len(modes), name)
    if lone := set(sources).symmetric_difference(targets):
        if twins := look_alikes(from_strings([mode for mode in modes if mode in lone])):
            raise InputError(
                f"{name}: {' and '.join(map(quoted, twins))} look alike; spell a mode's row and column alike"
            )
        first = next(mode for mode in modes if mode in lone)
        has = "a row but no column" if first in sources else "a column but no row"
        log.warning(f"{name}: {quoted(first)} has {has}, so it is a mode on no cycle")
    if options.weightless and modes != targets:
        log.warning(
            f"{name}: its rows and columns differ in order; without --modes, the rows give that of the matrices"
        )
    return modes


def _zero_is_absence(matrix: Floats, empty: Flags, targets: Ints, height: int, name: str, options: ReadOptions) -> bool:
    """Whether "no switch" is to be spelled 0 for `from_square`, which takes zeros for switches once
    it sees an inf.

    An empty cell marks absence as a mask does, but not on the diagonal, which people leave empty
    beside zeros too.
    """
    if options.values == "mu":
        return True
    if (matrix == np.inf).any():
        return False
    zeros = np.count_nonzero(matrix == 0) - np.count_nonzero(matrix.diagonal() == 0)
    if (empty | (matrix == 0) | (matrix == 1)).all() and (matrix == 1).any():
        if not options.weightless:
            advice = "for switches without weights, write yes and no"
            log.warning(f"{name}: each 1 is read as a weight; {advice}")
        return bool(zeros) or options.weightless
    written = np.zeros(matrix.shape, bool)
    written[:height, targets] = True
    np.fill_diagonal(written, False)
    gaps = np.count_nonzero(empty & written)
    if not zeros or not gaps:
        return bool(zeros)
    if zeros > gaps:
        raise InputError(
            f"{name}: the matrix has more zeros than empty cells, so a zero may be a weight or no "
            "switch; write inf wherever there is no switch"
        )
    log.warning(f"{name}: an empty cell is no switch, so a zero is read as a switch of weight 0")
    return False
