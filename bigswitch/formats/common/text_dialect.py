"""Guess the dialect of delimited text: its delimiter, its decimal mark, and whether its rows are in brackets.

The first lines are split with every candidate delimiter. The one whose header names most roles wins, and then the one
that best gives rows with a number in the column of the value. Text that has two plausible readings is refused, with the
flag that would settle it. `text_header` finds the header and the columns.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from bigswitch.formats.common.column_roles import ID_ROLES_OF, Roles, header_score, value_column
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import ReadOptions
from bigswitch.formats.common.text_header import find_layout, header_row, is_split_decimal
from bigswitch.formats.common.text_records import (
    HEADER_ROWS,
    SAMPLE_ROWS,
    SPACES,
    Block,
    Record,
    TextLayout,
    has_number,
    head_and_blocks,
    number_columns,
    records,
)
from bigswitch.support.errors import InputError, log, quoted

_HIVE = "\x01"  # the default delimiter of Apache Hive
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces", _HIVE: "Ctrl-A codes"}
_AMBIGUOUS_NUMBER = re.compile(r"[^0-9]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may be a thousand or about one

_BRACKETED_ROW = re.compile(rb"(?<![^\r\n])[ \t]*+[(\[]([^()\[\]\r\n]*+)[)\]],?[ \t]*+(?![^\r\n])")
_SINGLE_QUOTED = re.compile(rb"""(?<![^,\s])'([^'"\\\r\n]*+)'(?![^,\s])""")


def sample_records(text: str, options: ReadOptions) -> dict[str, list[Record]]:
    """The first records of `text`, split with each delimiter that it may have, keyed by that delimiter."""
    samples = {}
    choices = [choice for choice in _DELIMITERS if choice != _HIVE or choice in text]
    for choice in [options.delimiter] if options.delimiter else choices:
        rows = records(text, 1, choice, options.comment_marks)
        found = (row for row in rows if row.line >= (options.header or 0))
        samples[choice] = list(islice(found, SAMPLE_ROWS + text.count("\n#") + text.count("\n%")))
    return samples


def guess_layout(samples: dict[str, list[Record]], name: str, options: ReadOptions) -> TextLayout:
    """The complete layout of delimited text, from the result of `sample_records`."""
    delimiter = options.delimiter or _guess_delimiter(samples, name, options)
    layout = find_layout(samples[delimiter], f"{name}, line", options)
    body = [row for row in samples[delimiter] if row.line >= layout.start and not row.comment]
    if options.kind == "switches":
        _warn_of_graph_kind(samples[delimiter][:HEADER_ROWS], name)
        if not options.columns and layout.roles["source"] == 0:
            _refuse_open_brackets(body, name)
    decimal = options.decimal or decimal_mark(body, layout.roles, delimiter, name)
    if delimiter == "," and not (layout.has_header or options.columns):
        _warn_of_split_decimals(body, name)
    guesses = []
    if delimiter != "," and not options.delimiter:
        guesses.append(f"{_DELIMITERS[delimiter]} separate the columns")
    if decimal == "," and not options.decimal:
        guesses.append("decimal commas")
    return replace(
        layout,
        delimiter=delimiter,
        decimal=decimal,
        comments=options.comment_marks,
        comments_certain=options.comment is not None,
        guesses=(*guesses, *layout.guesses),
    )


def _guess_delimiter(samples: dict[str, list[Record]], name: str, options: ReadOptions) -> str:
    """The delimiter that fits the samples best. Ties go to the earliest, and a single column counts as commas."""
    headers = {delimiter: header_row(rows, options) for delimiter, rows in samples.items()}
    scores = {delimiter: header_score(row.cells, options) if row else 0 for delimiter, row in headers.items()}
    value = value_column(options)
    id_count = len(ID_ROLES_OF[options.kind])

    def fit(delimiter: str) -> int:
        """2 if most rows have a number in the column of the value, 1 if most rows at least split, else 0."""
        rows = [row.cells for row in samples[delimiter] if not row.comment]
        split = [cells for cells in rows if len(cells) > 1]
        if delimiter == "\t" and not scores[delimiter]:
            split = [cells for cells in split if all(cells[1:id_count])]
        if delimiter == SPACES:
            split = [cells for cells in split if not re.search("[,;|]", "".join(cells[:id_count]))]
        lone_numbers = sum(len(cells) == 1 and has_number(cells, 0) for cells in rows)
        if not split or 2 * len(split) < len(rows) - lone_numbers:
            return 0
        return 2 if 2 * sum(has_number(cells, value) for cells in split) >= len(split) else 1

    fits = {delimiter: fit(delimiter) for delimiter in samples}
    if not fits[SPACES] and any(fits.values()):
        scores[SPACES] = 0  # the words of a title, such as "from A to B"
    best = max(samples, key=lambda delimiter: (scores[delimiter], fits[delimiter]))
    if best == "," and not scores[best] and fits[best] == fits[SPACES] == 2:
        raise InputError(f"{name}: commas or spaces could separate its columns; say which with --delimiter")
    return best if fits[best] or scores[best] > 1 else ","


def decimal_mark(body: Sequence[Record], roles: Roles, delimiter: str, name: str) -> str:
    """The decimal mark of the first unambiguous number in `body`. A later number with the other mark is an error.

    If all numbers are like 1,234 or 1.234, they must have the mark that is usual with this delimiter.
    """
    columns = number_columns(roles)
    cells = [(row.line, row.cells[i]) for row in body for i in columns if has_number(row.cells, i)]
    marked = [(line, cell, max(",.", key=cell.rfind)) for line, cell in cells if "," in cell or "." in cell]
    usual = "," if delimiter == ";" else "."
    for _, cell, mark in marked:
        if not _AMBIGUOUS_NUMBER.fullmatch(cell):
            return mark
    for line, cell, mark in marked:
        if mark != usual:
            raise InputError(
                f"{name}, line {line}: in {quoted(cell)} the '{mark}' could mark decimals or "
                f"thousands; say --decimal {mark} for decimals, or save the numbers without separators"
            )
    return usual


def _warn_of_split_decimals(rows: Sequence[Record], name: str) -> None:
    """Warn if columns 3 and 4 of comma-separated rows look like one number with a decimal comma."""
    halves = [row.cells[2:] for row in rows]
    if halves and all(map(is_split_decimal, halves)) and min(len(cells[1]) for cells in halves) < 4:
        log.warning(f"{name}: column 4 is ignored; if it holds the decimals of column 3, put quotes round the numbers")


def _warn_of_graph_kind(rows: Sequence[Record], name: str) -> None:
    """Warn if a comment in the style of the SNAP or KONECT collections calls the graph undirected or bipartite."""
    for row in rows:
        remark = " ".join(row.cells) if row.comment else ""
        where = f"{name}, line {row.line}"
        if re.match(r"(?i)undirected\b|sym\s[\w-]+$", remark):
            log.warning(f"{where} calls the graph undirected, but each row is read as one switch")
        if re.match(r"(?i)bipartite\b|bip\s[\w-]+$", remark):
            log.warning(
                f"{where} calls the graph bipartite, so its two columns number different things, "
                "but the same id in both is read as one mode"
            )


def unbracketed_text(stream: Stream, options: ReadOptions) -> tuple[str, Iterator[Block]]:
    """Like `head_and_blocks`, but rows that were printed as tuples or lists, such as `('a', 'b', 0.5),`, become CSV.

    That is done if all of the first rows are in brackets; a header need not be. It is never done to a table of modes,
    where (0,1) may be a name.
    """
    head, blocks = head_and_blocks(stream, options)
    lines = (match[0].strip() for match in re.finditer(r"[^\r\n]+", head))
    rows = list(islice((line for line in lines if line and line[0] not in options.comment_marks), HEADER_ROWS))
    bracketed = rows and all(_BRACKETED_ROW.fullmatch(row.encode()) for row in rows[1:] or rows)
    if options.kind == "modes" or not bracketed:
        return head, blocks
    return _without_brackets(head.encode()).decode(), ((line, _without_brackets(data)) for line, data in blocks)


def _without_brackets(lines: bytes) -> bytes:
    """Turn rows that were printed as tuples or lists into CSV."""
    return _SINGLE_QUOTED.sub(rb'"\1"', _BRACKETED_ROW.sub(rb"\1", lines))


def _refuse_open_brackets(body: Sequence[Record], name: str) -> None:
    """Refuse rows with nested brackets, such as `((0,1),0.5)`, whose brackets would become part of the ids."""
    if body and all(row.cells and _opens_bracket(row.cells[0]) for row in body):
        raise InputError(
            f"{name}, line {body[0].line}: the rows start with a bracket that their first cell does not "
            "close; remove the brackets, or if they belong to the ids, say so with --columns"
        )


def _opens_bracket(cell: str) -> bool:
    return cell.startswith(("(", "[", "{")) and sum(map(cell.count, "([{")) > sum(map(cell.count, ")]}"))
