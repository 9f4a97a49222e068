"""Rows that were printed as tuples or lists, such as `(0,1)` or `('a', 'b', 0.5),`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from bigswitch.formats.common.column_roles import ID_ROLES, ID_ROLES_OF, Roles, header_score, value_column
from bigswitch.formats.common.reader_types import ReadOptions
from bigswitch.formats.common.text_header import find_layout, header_row, is_split_decimal
from bigswitch.formats.common.text_records import (
    HEADER_ROWS,
    SAMPLE_ROWS,
    SPACES,
    Record,
    TextLayout,
    comment_marks,
    has_number,
    records,
)
from bigswitch.support.errors import InputError, log, quoted

_HIVE_DELIMITER = "\x01"
_DELIMITERS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    SPACES: "spaces",
    _HIVE_DELIMITER: "Ctrl-A codes",
}
_AMBIGUOUS_NUMBER = re.compile(r"[^0-9]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may be a thousand or about one

_BRACKETED_ROW = re.compile(rb"(?<![^\r\n])[ \t]*+[(\[]([^()\[\]\r\n]*+)[)\]],?[ \t]*+(?![^\r\n])")
_SINGLE_QUOTED = re.compile(rb"""(?<![^,\s])'([^'"\\\r\n]*+)'(?![^,\s])""")
_BRACKET_SAMPLE_ROWS = 100


def sample_records(text: str, options: ReadOptions) -> dict[str, list[Record]]:
    """The first records of `text`, for each delimiter that it may have."""
    samples = {}
    choices = [choice for choice in _DELIMITERS if choice != _HIVE_DELIMITER or choice in text]
    for choice in [options.delimiter] if options.delimiter else choices:
        rows = records(text, 1, choice, comment_marks(options))
        found = (row for row in rows if row.line >= (options.header or 0))
        samples[choice] = list(islice(found, SAMPLE_ROWS + text.count("\n#") + text.count("\n%")))
    return samples


def guess_layout(samples: dict[str, list[Record]], name: str, options: ReadOptions) -> TextLayout:
    """The layout of delimited text."""
    delimiter = options.delimiter or _guess_delimiter(samples, name, options)
    layout = find_layout(samples[delimiter], f"{name}, line", options)
    body = [row for row in samples[delimiter] if row.line >= layout.start and not row.comment]
    if options.kind == "switches":
        _warn_of_graph_kind(samples[delimiter][:HEADER_ROWS], name)
        if not options.columns and layout.roles["source"] == 0:
            _refuse_open_brackets(body, name)
    decimal = options.decimal or decimal_mark(body, layout.roles, delimiter, name)
    if delimiter == "," and not (layout.named or options.columns):
        _warn_of_split_decimals(body, name)
    guesses = []
    if delimiter != "," and not options.delimiter:
        guesses.append(f"{_DELIMITERS[delimiter]} part the columns")
    if decimal == "," and not options.decimal:
        guesses.append("decimal commas")
    return replace(
        layout,
        delimiter=delimiter,
        decimal=decimal,
        comments=comment_marks(options),
        comments_sure=options.comment is not None,
        guesses=(*guesses, *layout.guesses),
    )


def _guess_delimiter(samples: dict[str, list[Record]], name: str, options: ReadOptions) -> str:
    headers = {choice: header_row(rows, options) for choice, rows in samples.items()}
    scores = {choice: header_score(row.cells, options) if row else 0 for choice, row in headers.items()}
    value, ids = value_column(options), len(ID_ROLES_OF[options.kind])

    def fit(choice: str) -> int:
        """2 where most rows have a number in the place of the value, 1 where they at least
        split."""
        rows = [row.cells for row in samples[choice] if not row.comment]
        split = [cells for cells in rows if len(cells) > 1]
        if choice == "\t" and not scores[choice]:
            split = [cells for cells in split if all(cells[1:ids])]
        if choice == SPACES:
            split = [cells for cells in split if not re.search("[,;|]", "".join(cells[:ids]))]
        lone_numbers = sum(len(cells) == 1 and has_number(cells, 0) for cells in rows)
        if not split or 2 * len(split) < len(rows) - lone_numbers:
            return 0
        return 2 if 2 * sum(has_number(cells, value) for cells in split) >= len(split) else 1

    fits = {choice: fit(choice) for choice in samples}
    if not fits[SPACES] and any(fits.values()):
        scores[SPACES] = 0  # the words of a title, such as "from A to B"
    best = max(samples, key=lambda choice: (scores[choice], fits[choice]))
    if best == "," and not scores[best] and fits[best] == fits[SPACES] == 2:
        advice = "say which with --delimiter"
        raise InputError(f"{name}: commas or spaces could part its columns; {advice}")
    return best if fits[best] or scores[best] > 1 else ","


def decimal_mark(body: Sequence[Record], roles: Roles, delimiter: str, name: str) -> str:
    """The mark of the first number that settles it.
    A later number with the other mark is then an error."""
    places = [i for role, i in roles.items() if role not in (*ID_ROLES, "stable")]
    cells = [(row.line, row.cells[i]) for row in body for i in places if has_number(row.cells, i)]
    marked = [(line, cell, max(",.", key=cell.rfind)) for line, cell in cells if "," in cell or "." in cell]
    usual = "," if delimiter == ";" else "."
    for _, cell, mark in marked:
        if not _AMBIGUOUS_NUMBER.fullmatch(cell):
            return mark
    for line, cell, mark in marked:
        if mark != usual:
            raise InputError(
                f"{name}, line {line}: in {quoted(cell)} the '{mark}' could mark decimals or "
                f"thousands; say --decimal {mark} for decimals, or save the numbers without "
                "separators"
            )
    return usual


def _warn_of_split_decimals(rows: Sequence[Record], name: str) -> None:
    halves = [row.cells[2:] for row in rows]
    if halves and all(map(is_split_decimal, halves)) and min(len(cells[1]) for cells in halves) < 4:
        advice = "if it holds the decimals of column 3, put quotes round the numbers"
        log.warning(f"{name}: column 4 is ignored; {advice}")


def _warn_of_graph_kind(rows: Sequence[Record], name: str) -> None:
    """SNAP and KONECT say in a comment what their rows mean."""
    for row in rows:
        remark, where = " ".join(row.cells) if row.comment else "", f"{name}, line {row.line}"
        if re.match(r"(?i)undirected\b|sym\s[\w-]+$", remark):
            log.warning(f"{where} calls the graph undirected, but each row is read as one switch")
        if re.match(r"(?i)bipartite\b|bip\s[\w-]+$", remark):
            log.warning(
                f"{where} calls the graph bipartite, so its two columns number different things, "
                "but the same id in both is read as one mode"
            )


def are_bracketed(head: str, comments: str) -> bool:
    """Whether each of the first rows is in one pair of brackets. A header need not be."""
    lines = (match[0].strip() for match in re.finditer(r"[^\r\n]+", head))
    rows = list(islice((line for line in lines if line and line[0] not in comments), _BRACKET_SAMPLE_ROWS))
    return bool(rows) and all(_BRACKETED_ROW.fullmatch(row.encode()) for row in rows[1:] or rows)


def without_brackets(lines: bytes) -> bytes:
    """The same lines as CSV."""
    return _SINGLE_QUOTED.sub(rb'"\1"', _BRACKETED_ROW.sub(rb"\1", lines))


def _refuse_open_brackets(body: Sequence[Record], name: str) -> None:
    """Nested brackets, as in `((0,1),0.5)`, would become part of the ids."""
    if body and all(row.cells and _opens_bracket(row.cells[0]) for row in body):
        raise InputError(
            f"{name}, line {body[0].line}: the rows start with a bracket that their first cell does not "
            "close; remove the brackets, or if they belong to the ids, say so with --columns"
        )


def _opens_bracket(cell: str) -> bool:
    return cell.startswith(("(", "[", "{")) and sum(map(cell.count, "([{")) > sum(map(cell.count, ")]}"))
