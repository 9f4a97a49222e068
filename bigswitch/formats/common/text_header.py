"""What the first rows of a table tell: its delimiter, its header, where its data start, and its
decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bigswitch.formats.common.cells import parse_number
from bigswitch.formats.common.column_roles import (
    ESCAPED,
    FACTOR_OF,
    ID_ROLES_OF,
    Roles,
    columns_advice,
    describe_guesses,
    header_score,
    normal_name,
    roles_by_name,
    roles_by_position,
    unnamed_matrix_error,
    unnamed_value_role,
    value_column,
)
from bigswitch.formats.common.reader_types import ReadOptions
from bigswitch.formats.common.text_records import HEADER_ROWS, Record, TextLayout, has_number
from bigswitch.support.errors import InputError, log, quoted

MATRIX_WIDTH = 50  # no table of switches has so many columns of numbers and no header


def _warn_of_undirected_rows(rows: Sequence[Record], names: Sequence[str], roles: Roles, prefix: str) -> None:
    """Gephi says of each edge, in the column Type, whether it has a direction."""
    spare = [i for i in range(len(names)) if i not in roles.values()]
    for row in rows:
        for i in spare:
            if i < len(row.cells) and row.cells[i].lower() in ("undirected", "mutual"):
                log.warning(
                    f"{prefix} {row.line}: {quoted(names[i])} calls the edge undirected, but each "
                    "row is read as one switch; add a row for the way back, or save the graph as "
                    "GraphML"
                )
                return


def usual_width(rows: Sequence[Record]) -> int:
    counts = Counter(len(row.cells) for row in rows if not row.comment and len(row.cells) > 1)
    return max(counts, key=lambda width: (counts[width], width), default=1)


def header_row(rows: Sequence[Record], options: ReadOptions) -> Record | None:
    """The row near the top that names most roles. A comment counts if it is as wide as the rows."""
    if options.header is not None:
        return next((row for row in rows if row.line == options.header), None)
    plain_rows = [row for row in rows if not row.comment][:HEADER_ROWS]
    width, last = usual_width(rows), plain_rows[0].line if plain_rows else 0
    above = [row for row in rows if row.comment and row.line < last]
    remarks = [row for row in above if len(row.cells) == width][-HEADER_ROWS:]
    best, most = None, (0, False)
    for row in [*plain_rows, *remarks]:
        if not any(has_number(row.cells, i) for i in range(len(row.cells))) and row.cells:
            score = header_score(row.cells, options), len(row.cells) == width
            if score[0] and score > most:
                best, most = row, score
    return best


def find_layout(rows: Sequence[Record], prefix: str, options: ReadOptions) -> TextLayout:
    """The header and the first row of data among the first records.
    `prefix` is "s.csv, line" or the like."""
    header, body = header_row(rows, options), [row for row in rows if not row.comment]
    if options.header and not header:
        cause = f"there is no header here, as {options.flag('header')} says"
        raise InputError(f"{prefix} {options.header}: {cause}")
    if not body and not header:
        raise InputError(f"{prefix} 1: there are no rows")
    if header is None:
        return _layout_without_header(rows, prefix, options)
    where, below = f"{prefix} {header.line}", [row for row in body if row.line > header.line]
    if options.header and not options.columns and not header_score(header.cells, options):
        roles = roles_by_position(usual_width(below), options, where)
        assumed = tuple(describe_guesses(roles, None))
        return TextLayout(roles, usual_width(below), header.line + 1, guesses=assumed)
    names, width = header.cells, header.width
    if below and all(row.width == width + 1 for row in below) and _has_row_numbers(below, 1):
        if all(is_split_decimal(row.cells[-2:]) for row in below):
            raise InputError(
                f"{where}: the rows have one cell more than the header, which may be a row number "
                "or the digits after a decimal comma; add a name for the column, or put quotes "
                "round the numbers"
            )
        names, width = ["", *names], width + 1  # R gives its row names no cell in the header
    roles = roles_by_name(names, options, where)
    if options.kind == "switches":
        _warn_of_undirected_rows(below, names, roles, prefix)
    guesses, above = describe_guesses(roles, names), [row for row in body if row.line < header.line]
    for row in above if options.kind == "switches" else ():
        if len(row.cells) == len(names) and (has_number(row.cells, 2) or (len(names) == 2 and guesses)):
            raise InputError(
                f"{prefix} {row.line} looks like a switch, and line {header.line} like the header; "
                f"say which line is the header with --header {header.line}, or --header 0 for none"
            )
    if above or header.comment:
        guesses.append(f"the header is on line {header.line}")
    # Once the user has placed the header, ids alone that are spelled like it are a row.
    settled = options.header and roles.keys() <= set(ID_ROLES_OF[options.kind])
    heading = {} if settled else {role: names[i] for role, i in roles.items()}
    layout = TextLayout(roles, width, header.line + 1, named=True, heading=heading, escaped=ESCAPED in names)
    return replace(layout, guesses=tuple(guesses))


def _skip_titles(
    rows: Sequence[Record], prefix: str, options: ReadOptions
) -> tuple[list[Record], int, tuple[int, ...]]:
    """The rows below any titles and counts, the line after those, and the counts."""
    body = [row for row in rows if not row.comment]
    width, ids = usual_width(rows), len(ID_ROLES_OF[options.kind])
    known = {cell for row in body if len(row.cells) == width for cell in row.cells[:ids]}
    start, counts = 1, tuple[int, ...]()
    while len(body) > 1 and width > 1 and options.header is None and not counts:
        top = body[0]
        if top.width == len(top.cells) == 2 < width and _are_counts(top.cells):
            counts = tuple(map(int, top.cells))
        elif len(top.cells) == 3 != width and _may_be_count_line(body, options):
            counts = tuple(map(int, top.cells[1:]))
        elif len(top.cells) > 1:
            if not _is_title(top, width, known):
                break
            title = quoted(" ".join(top.cells))
            log.warning(f"{prefix} {top.line}: {title} is taken for a title, not for a header")
        start, body = top.line + 1, body[1:]
    return body, start, counts


def _starts_with_names(body: Sequence[Record], width: int, options: ReadOptions) -> bool:
    """Whether the first row has words where the rows have numbers."""
    first, value, ids = body[0], value_column(options), range(len(ID_ROLES_OF[options.kind]))
    if value < width:
        wordy = not has_number(first.cells, value) and not all(has_number(first.cells, i) for i in ids)
        return wordy and (value >= first.width or any(first.cells[value : value + 1]))
    words = [not any(has_number(row.cells, i) for i in ids) for row in body]
    return words[0] and len(words) > 1 and not any(words[1:])


def _layout_without_header(rows: Sequence[Record], prefix: str, options: ReadOptions) -> TextLayout:
    body, start, counts = _skip_titles(rows, prefix, options)
    width = usual_width(rows)
    first, where = body[0], f"{prefix} {body[0].line}"
    if first.fault:
        raise InputError(f"{where}: {first.fault}")
    if options.kind == "modes" and width == 1 and not options.columns:
        if (name := normal_name(first.cells[0])) in ("weight", "lambda") and options.header is None:
            return TextLayout({name: 0}, 1, first.line + 1, guesses=("the rows are the modes, in order",))
        if all(has_number(row.cells, 0) for row in body) and any("." in row.cells[0] for row in body):
            roles = {unnamed_value_role(options, where): 0}
            return TextLayout(roles, 1, first.line, guesses=("the rows are the weights of the modes, in order",))
    if options.kind == "switches" and not options.columns:
        _refuse_matrices(body, where)
    if options.header is None:
        named = _starts_with_names(body, width, options)
        if named and (header_score(first.cells, options) or options.columns):
            layout = find_layout(rows[rows.index(first) :], prefix, replace(options, header=first.line))
            return replace(layout, guesses=(f"the header is on line {first.line}", *layout.guesses))
        if named:
            cells = ", ".join(quoted(cell, 30) for cell in first.cells[:8])
            raise InputError(
                f"{where}: {cells} is neither a row with a number in its place nor a header that "
                f"is understood; {columns_advice(options)}, or give the header's line (0 for none) "
                f"with {options.flag('header')}"
            )
        _refuse_data_frames(body, where, options)
    roles = roles_by_position(width, options, where)
    if not options.columns and options.header is None:
        _check_lines_above([row for row in rows if row.line < first.line], roles, prefix, options)
    guesses = [] if options.columns else describe_guesses(roles, None)
    if start > 1:
        guesses.append(f"the rows start on line {first.line}")
    doubted = first if options.header is None and not counts and _may_be_count_line(body, options) else None
    return TextLayout(roles, width, start, counts=counts, doubted=doubted, guesses=tuple(guesses))


def _has_row_numbers(rows: Sequence[Record], first: int) -> bool:
    return all(row.cells[:1] == [str(k)] for k, row in enumerate(rows, first))


def _are_counts(cells: Sequence[str]) -> bool:
    return all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells)


def _may_be_count_line(body: Sequence[Record], options: ReadOptions) -> bool:
    """Whether the first row is whole numbers, and starts with one that could be the number of
    modes."""
    top, ids = body[0].cells, [cell for row in body[1:] for cell in row.cells[:2]]
    if options.kind != "switches" or not ids or not _are_counts(top):
        return False
    if _are_counts(ids):
        return int(top[0]) >= max(map(int, ids))
    return top[0] not in ids


def _is_title(row: Record, width: int, known: set[str]) -> bool:
    """Whether a line fits the table neither as a header nor as a row, even one with a cell too few
    or too many."""
    if row.fault or width in (row.width, len(row.cells)) or has_number(row.cells, 0) or not row.cells[0]:
        return False
    if 2 < len(row.cells) == width - 1 or set(map(normal_name, row.cells)) & set(FACTOR_OF.values()):
        return False  # a header after all: R's has no cell for the row names
    if all(parse_number(cell) is not None for cell in known):
        return len(row.cells) > width or not has_number(row.cells, 1)
    wordy = len(row.cells) > width or any(" " in cell for cell in row.cells)
    return wordy and known.isdisjoint(row.cells) and not has_number(row.cells, len(row.cells) - 1)


def _refuse_matrices(body: Sequence[Record], where: str) -> None:
    """The first three columns of an adjacency matrix would pass for switches."""
    size = len(body[0].cells)
    sides = {row.cells[0] for row in body if row.cells and not has_number(row.cells, 0)}
    places = range(1, min(size, MATRIX_WIDTH))
    entries = (has_number(row.cells, i) for row in body[:MATRIX_WIDTH] for i in places)
    if len(sides) == len(body) == size - 1 > 2 and all(entries):  # names beside it alone
        raise unnamed_matrix_error(where)
    words = not any(has_number(body[0].cells, i) for i in range(size))
    # Names above it alone.
    if len(body) == size + 1 > 4 and (words or body[0].cells == list(map(str, range(size)))):
        body = body[1:]
    top = [row.cells for row in body[:MATRIX_WIDTH]]
    if size < 3 or (len(body) != size and size <= MATRIX_WIDTH):
        return
    if any(len(cells) != size for cells in top):
        return
    if not all(has_number(cells, i) for cells in top for i in range(len(top))):
        return
    diagonal = {parse_number(cells[i]) for i, cells in enumerate(top)}
    whole = all(cell.isdigit() for cells in top for cell in cells[:2])
    even = len(diagonal) == 1
    if size > 4 or (size == 4 and (even or not whole)) or (even and not whole):
        raise unnamed_matrix_error(where)
    if diagonal == {0}:
        advice = "if they are a matrix, name its rows and columns"
        log.warning(f"{where}: these are read as three switches; {advice}")


def _check_lines_above(above: Sequence[Record], roles: Roles, prefix: str, options: ReadOptions) -> None:
    """A title or a comment that does not fit the rows as a header may still contradict what is
    assumed of them."""
    factor = FACTOR_OF[options.kind]
    for row in above[-HEADER_ROWS:]:
        words, where = re.findall(r"\w+", " ".join(row.cells)), f"{prefix} {row.line}"
        if 1 < len(words) == header_score(words, options):
            if roles_by_name(words, options, where).items() - roles.items():
                raise InputError(f"{where} names other columns than the rows seem to have; {columns_advice(options)}")
        elif "weight" in roles and not options.values and factor in map(normal_name, words):
            log.warning(f"{where} mentions {factor}, but the values are read as weights (ln {factor})")


def is_split_decimal(cells: Sequence[str]) -> bool:
    """Whether two cells could be the halves of a number with a decimal comma."""
    return re.fullmatch(r"[^0-9]?[0-9]+,[0-9]+", ",".join(cells)) is not None


def _refuse_data_frames(body: Sequence[Record], where: str, options: ReadOptions) -> None:
    """A data frame that was saved without names has 0,1,2 for a header, and perhaps its index in
    front."""
    cells, rest = body[0].cells, body[1:]
    names = cells[1:] if cells[:1] == [""] else cells
    if len(cells) > 1 and rest and names == [str(i) for i in range(len(names))]:
        if not cells[0] or not any(has_number(row.cells, 0) for row in rest):
            advice = f"say {options.flag('header')} 0 or its line"
            raise InputError(f"{where} may be a row or a header of numbers; {advice}")
        if len(cells) > 2:
            advice = f"if it is a data frame's header, say {options.flag('header')} 1"
            log.warning(f"{where} is read as a row; {advice}")
    counting = _has_row_numbers(body, 0) or _has_row_numbers(body, 1)
    if counting and rest and len(cells) > 3 and options.kind == "switches" and not options.columns:
        raise InputError(f"{where}: the first column counts the rows, so it may be an index; {columns_advice(options)}")
