"""What the first rows of a table tell: its delimiter, its header, where its data start, and its
decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bigswitch.formats.common.cells import number
from bigswitch.formats.common.column_roles import (
    ESCAPED,
    FACTOR,
    IDS,
    Roles,
    columns_advice,
    guessed_roles,
    header_score,
    matrix_refusal,
    normal_name,
    roles_by_name,
    roles_by_position,
    unnamed_value,
    value_column,
)
from bigswitch.formats.common.reader_types import Reading
from bigswitch.formats.common.text_records import HEADER_ROWS, Layout, Record, numeric
from bigswitch.support.errors import InputError, log, quoted

MATRIX_WIDTH = 50  # no table of switches has so many columns of numbers and no header


def _heed_undirected_rows(rows: Sequence[Record], names: Sequence[str], roles: Roles, prefix: str) -> None:
    """Gephi says of each edge, in the column Type, whether it has a direction."""
    spare = [at for at in range(len(names)) if at not in roles.values()]
    for row in rows:
        for at in spare:
            if at < len(row.cells) and row.cells[at].lower() in ("undirected", "mutual"):
                log.warning(
                    f"{prefix} {row.line}: {quoted(names[at])} calls the edge undirected, but each "
                    "row is read as one switch; add a row for the way back, or save the graph as "
                    "GraphML"
                )
                return


def _usual_width(rows: Sequence[Record]) -> int:
    counts = Counter(len(row.cells) for row in rows if not row.comment and len(row.cells) > 1)
    return max(counts, key=lambda width: (counts[width], width), default=1)


def header_row(rows: Sequence[Record], reading: Reading) -> Record | None:
    """The row near the top that names most roles. A comment counts if it is as wide as the rows."""
    if reading.header is not None:
        return next((row for row in rows if row.line == reading.header), None)
    plain_rows = [row for row in rows if not row.comment][:HEADER_ROWS]
    width, last = _usual_width(rows), plain_rows[0].line if plain_rows else 0
    above = [row for row in rows if row.comment and row.line < last]
    remarks = [row for row in above if len(row.cells) == width][-HEADER_ROWS:]
    best, most = None, (0, False)
    for row in [*plain_rows, *remarks]:
        if not any(numeric(row.cells, at) for at in range(len(row.cells))) and row.cells:
            score = header_score(row.cells, reading), len(row.cells) == width
            if score[0] and score > most:
                best, most = row, score
    return best


def find_layout(rows: Sequence[Record], prefix: str, reading: Reading) -> Layout:
    """The header and the first row of data among the first records.
    `prefix` is "s.csv, line" or the like."""
    header, body = header_row(rows, reading), [row for row in rows if not row.comment]
    if reading.header and not header:
        cause = f"there is no header here, as {reading.flag('header')} says"
        raise InputError(f"{prefix} {reading.header}: {cause}")
    if not body and not header:
        raise InputError(f"{prefix} 1: there are no rows")
    if header is None:
        return _without_header(rows, prefix, reading)
    where, below = f"{prefix} {header.line}", [row for row in body if row.line > header.line]
    if reading.header and not reading.columns and not header_score(header.cells, reading):
        roles = roles_by_position(_usual_width(below), reading, where)
        assumed = tuple(guessed_roles(roles, None))
        return Layout(roles, _usual_width(below), header.line + 1, guesses=assumed)
    names, width = header.cells, header.width
    if below and all(row.width == width + 1 for row in below) and _counts_rows(below, 1):
        if all(_split_decimal(row.cells[-2:]) for row in below):
            raise InputError(
                f"{where}: the rows have one cell more than the header, which may be a row number "
                "or the digits after a decimal comma; add a name for the column, or put quotes "
                "round the numbers"
            )
        names, width = ["", *names], width + 1  # R gives its row names no cell in the header
    roles = roles_by_name(names, reading, where)
    if reading.kind == "switches":
        _heed_undirected_rows(below, names, roles, prefix)
    guesses, above = guessed_roles(roles, names), [row for row in body if row.line < header.line]
    for row in above if reading.kind == "switches" else ():
        if len(row.cells) == len(names) and (numeric(row.cells, 2) or (len(names) == 2 and guesses)):
            raise InputError(
                f"{prefix} {row.line} looks like a switch, and line {header.line} like the header; "
                f"say which line is the header with --header {header.line}, or --header 0 for none"
            )
    if above or header.comment:
        guesses.append(f"the header is on line {header.line}")
    # Once the user has placed the header, ids alone that are spelled like it are a row.
    settled = reading.header and roles.keys() <= set(IDS[reading.kind])
    heading = {} if settled else {role: names[at] for role, at in roles.items()}
    layout = Layout(roles, width, header.line + 1, named=True, heading=heading, escaped=ESCAPED in names)
    return replace(layout, guesses=tuple(guesses))


def _below_titles(rows: Sequence[Record], prefix: str, reading: Reading) -> tuple[list[Record], int, tuple[int, ...]]:
    """The rows below any titles and counts, the line after those, and the counts."""
    body = [row for row in rows if not row.comment]
    width, ids = _usual_width(rows), len(IDS[reading.kind])
    known = {cell for row in body if len(row.cells) == width for cell in row.cells[:ids]}
    start, counts = 1, tuple[int, ...]()
    while len(body) > 1 and width > 1 and reading.header is None and not counts:
        top = body[0]
        if top.width == len(top.cells) == 2 < width and _are_counts(top.cells):
            counts = tuple(map(int, top.cells))
        elif len(top.cells) == 3 != width and _may_count(body, reading):
            counts = tuple(map(int, top.cells[1:]))
        elif len(top.cells) > 1:
            if not _is_title(top, width, known):
                break
            title = quoted(" ".join(top.cells))
            log.warning(f"{prefix} {top.line}: {title} is taken for a title, not for a header")
        start, body = top.line + 1, body[1:]
    return body, start, counts


def _starts_with_names(body: Sequence[Record], width: int, reading: Reading) -> bool:
    """Whether the first row has words where the rows have numbers."""
    first, value, ids = body[0], value_column(reading), range(len(IDS[reading.kind]))
    if value < width:
        wordy = not numeric(first.cells, value) and not all(numeric(first.cells, at) for at in ids)
        return wordy and (value >= first.width or any(first.cells[value : value + 1]))
    words = [not any(numeric(row.cells, at) for at in ids) for row in body]
    return words[0] and len(words) > 1 and not any(words[1:])


def _without_header(rows: Sequence[Record], prefix: str, reading: Reading) -> Layout:
    body, start, counts = _below_titles(rows, prefix, reading)
    width = _usual_width(rows)
    first, where = body[0], f"{prefix} {body[0].line}"
    if first.fault:
        raise InputError(f"{where}: {first.fault}")
    if reading.kind == "modes" and width == 1 and not reading.columns:
        if (name := normal_name(first.cells[0])) in ("weight", "lambda") and reading.header is None:
            return Layout({name: 0}, 1, first.line + 1, guesses=("the rows are the modes, in order",))
        if all(numeric(row.cells, 0) for row in body) and any("." in row.cells[0] for row in body):
            roles = {unnamed_value(reading, where): 0}
            return Layout(roles, 1, first.line, guesses=("the rows are the weights of the modes, in order",))
    if reading.kind == "switches" and not reading.columns:
        _refuse_matrices(body, where)
    if reading.header is None:
        named = _starts_with_names(body, width, reading)
        if named and (header_score(first.cells, reading) or reading.columns):
            layout = find_layout(rows[rows.index(first) :], prefix, replace(reading, header=first.line))
            return replace(layout, guesses=(f"the header is on line {first.line}", *layout.guesses))
        if named:
            cells = ", ".join(quoted(cell, 30) for cell in first.cells[:8])
            raise InputError(
                f"{where}: {cells} is neither a row with a number in its place nor a header that "
                f"is understood; {columns_advice(reading)}, or give the header's line (0 for none) "
                f"with {reading.flag('header')}"
            )
        _refuse_frames(body, where, reading)
    roles = roles_by_position(width, reading, where)
    if not reading.columns and reading.header is None:
        _heed_remarks([row for row in rows if row.line < first.line], roles, prefix, reading)
    guesses = [] if reading.columns else guessed_roles(roles, None)
    if start > 1:
        guesses.append(f"the rows start on line {first.line}")
    doubted = first if reading.header is None and not counts and _may_count(body, reading) else None
    return Layout(roles, width, start, counts=counts, doubted=doubted, guesses=tuple(guesses))


def _counts_rows(rows: Sequence[Record], first: int) -> bool:
    return all(row.cells[:1] == [str(k)] for k, row in enumerate(rows, first))


def _are_counts(cells: Sequence[str]) -> bool:
    return all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells)


def _may_count(body: Sequence[Record], reading: Reading) -> bool:
    """Whether the first row is whole numbers, and starts with one that could be the number of
    modes."""
    top, ids = body[0].cells, [cell for row in body[1:] for cell in row.cells[:2]]
    if reading.kind != "switches" or not ids or not _are_counts(top):
        return False
    if _are_counts(ids):
        return int(top[0]) >= max(map(int, ids))
    return top[0] not in ids


def _is_title(row: Record, width: int, known: set[str]) -> bool:
    """Whether a line fits the table neither as a header nor as a row, even one with a cell too few
    or too many."""
    if row.fault or width in (row.width, len(row.cells)) or numeric(row.cells, 0) or not row.cells[0]:
        return False
    if 2 < len(row.cells) == width - 1 or set(map(normal_name, row.cells)) & set(FACTOR.values()):
        return False  # a header after all: R's has no cell for the row names
    if all(number(cell) is not None for cell in known):
        return len(row.cells) > width or not numeric(row.cells, 1)
    wordy = len(row.cells) > width or any(" " in cell for cell in row.cells)
    return wordy and known.isdisjoint(row.cells) and not numeric(row.cells, len(row.cells) - 1)


def _refuse_matrices(body: Sequence[Record], where: str) -> None:
    """The first three columns of an adjacency matrix would pass for switches."""
    size = len(body[0].cells)
    sides = {row.cells[0] for row in body if row.cells and not numeric(row.cells, 0)}
    places = range(1, min(size, MATRIX_WIDTH))
    entries = (numeric(row.cells, at) for row in body[:MATRIX_WIDTH] for at in places)
    if len(sides) == len(body) == size - 1 > 2 and all(entries):  # names beside it alone
        raise matrix_refusal(where)
    words = not any(numeric(body[0].cells, at) for at in range(size))
    # Names above it alone.
    if len(body) == size + 1 > 4 and (words or body[0].cells == list(map(str, range(size)))):
        body = body[1:]
    top = [row.cells for row in body[:MATRIX_WIDTH]]
    if size < 3 or (len(body) != size and size <= MATRIX_WIDTH):
        return
    if any(len(cells) != size for cells in top):
        return
    if not all(numeric(cells, at) for cells in top for at in range(len(top))):
        return
    diagonal = {number(cells[at]) for at, cells in enumerate(top)}
    whole = all(cell.isdigit() for cells in top for cell in cells[:2])
    even = len(diagonal) == 1
    if size > 4 or (size == 4 and (even or not whole)) or (even and not whole):
        raise matrix_refusal(where)
    if diagonal == {0}:
        cure = "if they are a matrix, name its rows and columns"
        log.warning(f"{where}: these are read as three switches; {cure}")


def _heed_remarks(above: Sequence[Record], roles: Roles, prefix: str, reading: Reading) -> None:
    """A title or a comment that does not fit the rows as a header may still contradict what is
    assumed of them."""
    factor = FACTOR[reading.kind]
    for row in above[-HEADER_ROWS:]:
        words, where = re.findall(r"\w+", " ".join(row.cells)), f"{prefix} {row.line}"
        if 1 < len(words) == header_score(words, reading):
            if roles_by_name(words, reading, where).items() - roles.items():
                raise InputError(f"{where} names other columns than the rows seem to have; {columns_advice(reading)}")
        elif "weight" in roles and not reading.values and factor in map(normal_name, words):
            log.warning(f"{where} mentions {factor}, but the values are read as weights (ln {factor})")


def _split_decimal(cells: Sequence[str]) -> bool:
    """Whether two cells could be the halves of a number with a decimal comma."""
    return re.fullmatch(r"[^0-9]?[0-9]+,[0-9]+", ",".join(cells)) is not None


def _refuse_frames(body: Sequence[Record], where: str, reading: Reading) -> None:
    """A data frame that was saved without names has 0,1,2 for a header, and perhaps its index in
    front."""
    cells, rest = body[0].cells, body[1:]
    names = cells[1:] if cells[:1] == [""] else cells
    if len(cells) > 1 and rest and names == [str(at) for at in range(len(names))]:
        if not cells[0] or not any(numeric(row.cells, 0) for row in rest):
            cure = f"say {reading.flag('header')} 0 or its line"
            raise InputError(f"{where} may be a row or a header of numbers; {cure}")
        if len(cells) > 2:
            cure = f"if it is a data frame's header, say {reading.flag('header')} 1"
            log.warning(f"{where} is read as a row; {cure}")
    counting = _counts_rows(body, 0) or _counts_rows(body, 1)
    if counting and rest and len(cells) > 3 and reading.kind == "switches" and not reading.columns:
        raise InputError(f"{where}: the first column counts the rows, so it may be an index; {columns_advice(reading)}")
