"""Find the header of a table, the roles of its columns and its first row, from its first records.

The records come from delimited text or from a sheet. The header is the line near the top that names most roles. Without
one, titles and a line of counts are skipped, and roles go by position. Many other things would then pass for a table,
such as an adjacency matrix or a data frame with its index, so those are tested for and refused.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bigswitch.formats.common.cells import parse_number
from bigswitch.formats.common.column_roles import (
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
from bigswitch.formats.common.writing import ESCAPED
from bigswitch.support.errors import InputError, log, quoted

MATRIX_WIDTH = 50  # no table of switches has so many columns of numbers and no header


def _warn_of_undirected_rows(rows: Sequence[Record], names: Sequence[str], roles: Roles, prefix: str) -> None:
    """Warn if an ignored column calls an edge undirected, as the column Type does in Gephi's tables."""
    spare = [i for i in range(len(names)) if i not in roles.values()]
    for row in rows:
        for i in spare:
            if i < len(row.cells) and row.cells[i].lower() in ("undirected", "mutual"):
                log.warning(
                    f"{prefix} {row.line}: {quoted(names[i])} calls the edge undirected, but each "
                    "row is read as one switch; add a row for the way back, or save the graph as GraphML"
                )
                return


def _usual_width(rows: Sequence[Record]) -> int:
    """The most common number of cells among the rows that have several; 1 if none has."""
    counts = Counter(len(row.cells) for row in rows if not row.comment and len(row.cells) > 1)
    return max(counts, key=lambda width: (counts[width], width), default=1)


def header_row(rows: Sequence[Record], options: ReadOptions) -> Record | None:
    """The header: the line that the user gave, else the line without numbers that names most roles, else None.

    A comment above the rows can be the header if it is as wide as they are.
    """
    if options.header is not None:
        return next((row for row in rows if row.line == options.header), None)
    body = [row for row in rows if not row.comment][:HEADER_ROWS]
    width = _usual_width(rows)
    first_line = body[0].line if body else 0
    comments = [row for row in rows if row.comment and row.line < first_line and len(row.cells) == width]
    best, best_rank = None, (0, False)
    for row in [*body, *comments[-HEADER_ROWS:]]:
        if row.cells and not any(has_number(row.cells, i) for i in range(len(row.cells))):
            score = header_score(row.cells, options)
            rank = (score, len(row.cells) == width)
            if score and rank > best_rank:
                best, best_rank = row, rank
    return best


def find_layout(rows: Sequence[Record], prefix: str, options: ReadOptions) -> TextLayout:
    """The roles, the width and the first line of the rows. `prefix` starts messages, as in "s.csv, line"."""
    header = header_row(rows, options)
    body = [row for row in rows if not row.comment]
    if options.header and not header:
        raise InputError(f"{prefix} {options.header}: there is no header here, as {options.flag('header')} says")
    if not body and not header:
        raise InputError(f"{prefix} 1: there are no rows")
    if header is None:
        return _layout_without_header(rows, prefix, options)
    where = f"{prefix} {header.line}"
    above = [row for row in body if row.line < header.line]
    below = [row for row in body if row.line > header.line]
    if options.header and not options.columns and not header_score(header.cells, options):
        roles = roles_by_position(_usual_width(below), options, where)
        return TextLayout(roles, _usual_width(below), header.line + 1, guesses=tuple(describe_guesses(roles, None)))
    names, width = header.cells, header.width
    if below and all(row.width == width + 1 for row in below) and _has_row_numbers(below, 1):
        if all(is_split_decimal(row.cells[-2:]) for row in below):
            raise InputError(
                f"{where}: the rows have one cell more than the header, which may be a row number "
                "or the digits after a decimal comma; add a name for the column, or put quotes round the numbers"
            )
        names, width = ["", *names], width + 1  # R gives its row names no cell in the header
    roles = roles_by_name(names, options, where)
    if options.kind == "switches":
        _warn_of_undirected_rows(below, names, roles, prefix)
    guesses = describe_guesses(roles, names)
    for row in above if options.kind == "switches" else ():
        if len(row.cells) == len(names) and (has_number(row.cells, 2) or (len(names) == 2 and guesses)):
            raise InputError(
                f"{prefix} {row.line} looks like a switch, and line {header.line} like the header; "
                f"say which line is the header with --header {header.line}, or --header 0 for none"
            )
    if above or header.comment:
        guesses.append(f"the header is on line {header.line}")
    # In a table of ids alone, once the user has given the header's line, a later line like it is a row.
    never_repeats = options.header and roles.keys() <= set(ID_ROLES_OF[options.kind])
    cells = {} if never_repeats else {role: names[i] for role, i in roles.items()}
    layout = TextLayout(roles, width, header.line + 1, has_header=True, header_cells=cells, escaped=ESCAPED in names)
    return replace(layout, guesses=tuple(guesses))


def _skip_titles(
    rows: Sequence[Record], prefix: str, options: ReadOptions
) -> tuple[list[Record], int, tuple[int, ...]]:
    """The rows below any titles and any line of counts, the first line after those, and the counts."""
    body = [row for row in rows if not row.comment]
    width = _usual_width(rows)
    id_count = len(ID_ROLES_OF[options.kind])
    ids = {cell for row in body if len(row.cells) == width for cell in row.cells[:id_count]}
    start, counts = 1, tuple[int, ...]()
    while len(body) > 1 and width > 1 and options.header is None and not counts:
        top = body[0]
        if top.width == len(top.cells) == 2 < width and _are_counts(top.cells):  # modes and switches
            counts = tuple(map(int, top.cells))
        elif len(top.cells) == 3 != width and _may_be_count_line(body, options):  # rows, columns and entries
            counts = tuple(map(int, top.cells[1:]))
        elif len(top.cells) > 1:
            if not _is_title(top, width, ids):
                break
            title = quoted(" ".join(top.cells))
            log.warning(f"{prefix} {top.line}: {title} is taken for a title, not for a header")
        start, body = top.line + 1, body[1:]
    return body, start, counts


def _starts_with_names(body: Sequence[Record], width: int, options: ReadOptions) -> bool:
    """Whether the first row has words where the other rows have numbers."""
    first = body[0]
    value = value_column(options)
    ids = range(len(ID_ROLES_OF[options.kind]))
    if value < width:
        has_words = not has_number(first.cells, value) and not all(has_number(first.cells, i) for i in ids)
        return has_words and (value >= first.width or any(first.cells[value : value + 1]))
    ids_are_words = [not any(has_number(row.cells, i) for i in ids) for row in body]
    return ids_are_words[0] and len(ids_are_words) > 1 and not any(ids_are_words[1:])


def _layout_without_header(rows: Sequence[Record], prefix: str, options: ReadOptions) -> TextLayout:
    """The layout of a table in which `header_row` found no header."""
    body, start, counts = _skip_titles(rows, prefix, options)
    width = _usual_width(rows)
    first, where = body[0], f"{prefix} {body[0].line}"
    if first.fault:
        raise InputError(f"{where}: {first.fault}")
    if options.kind == "modes" and width == 1 and not options.columns:
        name = normal_name(first.cells[0])
        if name in ("weight", "lambda") and options.header is None:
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
    count_line = first if options.header is None and not counts and _may_be_count_line(body, options) else None
    return TextLayout(roles, width, start, counts=counts, possible_count_line=count_line, guesses=tuple(guesses))


def _has_row_numbers(rows: Sequence[Record], first: int) -> bool:
    """Whether the first column counts the rows, from `first` on."""
    return all(row.cells[:1] == [str(k)] for k, row in enumerate(rows, first))


def _are_counts(cells: Sequence[str]) -> bool:
    return all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells)


def _may_be_count_line(body: Sequence[Record], options: ReadOptions) -> bool:
    """Whether the first row consists of whole numbers, the first of which could be the number of modes."""
    top = body[0].cells
    ids = [cell for row in body[1:] for cell in row.cells[:2]]
    if options.kind != "switches" or not ids or not _are_counts(top):
        return False
    if _are_counts(ids):
        return int(top[0]) >= max(map(int, ids))
    return top[0] not in ids


def _is_title(row: Record, width: int, ids: set[str]) -> bool:
    """Whether a line can be neither a header nor a row, even with a cell too few or too many. `ids` occur in rows."""
    if row.fault or width in (row.width, len(row.cells)) or has_number(row.cells, 0) or not row.cells[0]:
        return False
    if 2 < len(row.cells) == width - 1 or set(map(normal_name, row.cells)) & set(FACTOR_OF.values()):
        return False  # a header after all: R's has no cell for the row names
    if all(parse_number(cell) is not None for cell in ids):
        return len(row.cells) > width or not has_number(row.cells, 1)
    like_prose = len(row.cells) > width or any(" " in cell for cell in row.cells)
    return like_prose and ids.isdisjoint(row.cells) and not has_number(row.cells, len(row.cells) - 1)


def _refuse_matrices(body: Sequence[Record], where: str) -> None:
    """Refuse what looks like an adjacency matrix, whose first three columns would pass for switches."""
    size = len(body[0].cells)
    row_names = {row.cells[0] for row in body if row.cells and not has_number(row.cells, 0)}
    columns = range(1, min(size, MATRIX_WIDTH))
    entries = (has_number(row.cells, i) for row in body[:MATRIX_WIDTH] for i in columns)
    if len(row_names) == len(body) == size - 1 > 2 and all(entries):  # only its rows have names
        raise unnamed_matrix_error(where)
    starts_with_words = not any(has_number(body[0].cells, i) for i in range(size))
    if len(body) == size + 1 > 4 and (starts_with_words or body[0].cells == list(map(str, range(size)))):
        body = body[1:]  # only its columns have names
    top = [row.cells for row in body[:MATRIX_WIDTH]]
    if size < 3 or (len(body) != size and size <= MATRIX_WIDTH):
        return
    if not all(len(cells) == size and has_number(cells, i) for cells in top for i in range(len(top))):
        return
    diagonal = {parse_number(cells[i]) for i, cells in enumerate(top)}
    starts_with_ids = all(cell.isdigit() for cells in top for cell in cells[:2])
    constant_diagonal = len(diagonal) == 1
    # The smaller the square, the more evidence is needed that it is a matrix.
    evidence = constant_diagonal + (not starts_with_ids)
    if size + evidence > 4:
        raise unnamed_matrix_error(where)
    if diagonal == {0}:
        log.warning(f"{where}: these are read as three switches; if they are a matrix, name its rows and columns")


def _check_lines_above(above: Sequence[Record], roles: Roles, prefix: str, options: ReadOptions) -> None:
    """Raise or warn if a title or comment above the rows contradicts the roles that were assumed for them."""
    factor = FACTOR_OF[options.kind]
    for row in above[-HEADER_ROWS:]:
        words = re.findall(r"\w+", " ".join(row.cells))
        where = f"{prefix} {row.line}"
        if 1 < len(words) == header_score(words, options):
            if roles_by_name(words, options, where).items() - roles.items():
                raise InputError(f"{where} names other columns than the rows seem to have; {columns_advice(options)}")
        elif "weight" in roles and not options.values and factor in map(normal_name, words):
            log.warning(f"{where} mentions {factor}, but the values are read as weights (ln {factor})")


def is_split_decimal(cells: Sequence[str]) -> bool:
    """Whether two cells could be the halves of a number with a decimal comma."""
    return re.fullmatch(r"[^0-9]?[0-9]+,[0-9]+", ",".join(cells)) is not None


def _refuse_data_frames(body: Sequence[Record], where: str, options: ReadOptions) -> None:
    """Refuse a data frame that was saved without names, and so has the header 0,1,2 or an index in front."""
    cells, rest = body[0].cells, body[1:]
    names = cells[1:] if cells[:1] == [""] else cells
    if len(cells) > 1 and rest and names == [str(i) for i in range(len(names))]:
        if not cells[0] or not any(has_number(row.cells, 0) for row in rest):
            raise InputError(f"{where} may be a row or a header of numbers; say {options.flag('header')} 0 or its line")
        if len(cells) > 2:
            log.warning(f"{where} is read as a row; if it is a data frame's header, say {options.flag('header')} 1")
    numbered = _has_row_numbers(body, 0) or _has_row_numbers(body, 1)
    if numbered and rest and len(cells) > 3 and options.kind == "switches" and not options.columns:
        raise InputError(f"{where}: the first column counts the rows, so it may be an index; {columns_advice(options)}")
