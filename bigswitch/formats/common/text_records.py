"""Split delimited text into cells.
This plain, strict splitter defines the syntax; Arrow is only a faster way."""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from bigswitch.formats.common.cells import parse_number
from bigswitch.formats.common.column_roles import Roles
from bigswitch.formats.common.input_bytes import HEAD_BYTES, MAX_LINE_BYTES, Stream
from bigswitch.formats.common.reader_types import ReadOptions
from bigswitch.support.parallel import stage_threads

SAMPLE_ROWS = 1000
HEADER_ROWS = 100
COMMENTS = "#%"

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

PADDING = " \t\u00a0\u2009\u202f\u3000\u200b\ufeff"
"""Dropped from the ends of a cell, unless it is inside quotes."""

UNCLOSED = "a quote is never closed"

_LINE = re.compile(r"([^\r\n]*+)(?:\r\n?|\n|\Z)")
_ENDING = re.compile(r"\r\n?|\n")

_SAMPLE_BYTES = MAX_LINE_BYTES + HEAD_BYTES

Block = tuple[int, bytes]
"""Whole lines of UTF-8, and the number of the first."""


class Record(NamedTuple):
    """A line that is not blank, or several if a quoted cell spans them.
    `cells` ends with its last filled cell."""

    line: int
    cells: list[str]
    width: int  # with the empty cells at the end
    start: int = 0  # its offset in the text
    comment: str = ""  # the mark that it starts with, and a space if one follows
    fault: str = ""


@dataclass(frozen=True)
class TextLayout:
    """How to read the rows from line `start` on."""

    roles: Roles
    width: int
    start: int
    delimiter: str = SPACES
    decimal: str = "."
    comments: str = COMMENTS
    comments_sure: bool = True  # else a comment that looks like a row is refused
    named: bool = False  # under a header, a row may stop before columns that are not needed
    # The header's cell for each role, if it may come again.
    heading: Mapping[str, str] = field(default_factory=dict)
    escaped: bool = False
    # A line above the rows was taken for counts, so one of these must be theirs.
    counts: tuple[int, ...] = ()
    # The first row, if it would be a line of counts should one of them fit.
    doubted: Record | None = None
    guesses: tuple[str, ...] = ()


def comment_marks(options: ReadOptions) -> str:
    return COMMENTS if options.comment is None else options.comment


def has_number(cells: Sequence[str], i: int) -> bool:
    return i < len(cells) and (parse_number(cells[i]) is not None or parse_number(cells[i], ",") is not None)


def records(text: str, line: int, delimiter: str, comments: str) -> Iterator[Record]:
    """The records of `text`, whose first line has the number `line`.
    A comment's cells are those after its mark."""
    offset = 0
    while offset < len(text):
        match = _LINE.match(text, offset)
        assert match
        raw, end, spanned, comment, fault = match[1], match.end(), 1, "", ""
        bare = raw.lstrip(PADDING)
        if bare and bare[0] in comments:
            raw = bare.lstrip(comments)
            comment = f"{bare[0]} " if raw[:1] in PADDING else bare[0]
        if comment or '"' not in raw:
            cells = _split(raw, delimiter)
        else:
            cells, stop, fault = _split_quoted(text, offset, delimiter)
            if not fault:
                end, spanned = stop, len(_ENDING.findall(text, offset, stop))
        width = len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells or fault:
            yield Record(line, cells, width, offset, comment, fault)
        offset, line = end, line + spanned


def _split(raw: str, delimiter: str) -> list[str]:
    cells = raw.replace("\t", " ").split(" ") if delimiter == SPACES else raw.split(delimiter)
    cells = [cell.strip(PADDING) for cell in cells]
    return [cell for cell in cells if cell] if delimiter == SPACES else cells


@functools.cache
def _cell_patterns(delimiter: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    stops = " \t" if delimiter == SPACES else re.escape(delimiter)
    pad = f"[{PADDING if delimiter == SPACES else PADDING.replace(delimiter, '')}]*+"
    opened = f'{pad}"((?:[^"]++|"")*+)'
    ending = r"\r\n?|\n|\Z"
    after = f"(?:{pad}({ending})|[{stops}])" if delimiter == SPACES else f"{pad}(?:({ending})|[{stops}])"
    return re.compile(f'(?:{opened}"|{pad}(?!")([^{stops}\\r\\n]*+)){after}'), re.compile(opened + r"\Z")


def _split_quoted(text: str, offset: int, delimiter: str) -> tuple[list[str], int, str]:
    """The cells of the record at `at`, its end, and what is wrong with it."""
    cell, unclosed = _cell_patterns(delimiter)
    cells = []
    while match := cell.match(text, offset):
        cells.append(match[2].strip(PADDING) if match[1] is None else match[1].replace('""', '"'))
        offset = match.end()
        if match[3] is not None:
            return cells, offset, ""
    if unclosed.match(text, offset):
        return cells, offset, UNCLOSED
    return cells, offset, "a quote is not closed where its cell ends"


def head_and_blocks(stream: Stream, options: ReadOptions) -> tuple[str, Iterator[Block]]:
    """The first lines, which do not depend on the memory limit, and all blocks."""
    share = options.memory // (64 * (stage_threads() + 1))
    blocks = stream.lines(max(1 << 12, min(1 << 21, share)))
    held, size = [], 0
    for block in blocks:
        held.append(block)
        size += len(block[1])
        if size > _SAMPLE_BYTES:
            break
    text = b"".join(data for _, data in held)
    if len(text) > _SAMPLE_BYTES:
        text = text[: max(text.rfind(ending, 0, _SAMPLE_BYTES) for ending in (b"\n", b"\r")) + 1]
    return text.decode(), chain(held, blocks)


def record_blocks(blocks: Iterable[Block], layout: TextLayout) -> Iterator[Block | list[Record]]:
    """The blocks from the first row on.
    Those with odd quotes come as records, since one may end in a later block."""
    carried, carried_line = b"", 0
    for line, data in blocks:
        if line < layout.start:
            lines = data.splitlines(keepends=True)
            line, data = layout.start, b"".join(lines[layout.start - line :])
        if not carried and _has_simple_quotes(data, layout.delimiter):
            yield line, data
            continue
        text, line, carried = (carried + data).decode(), carried_line if carried else line, b""
        rows = []
        for row in records(text, line, layout.delimiter, layout.comments):
            if row.fault == UNCLOSED and len(text) - row.start <= MAX_LINE_BYTES:
                carried, carried_line = text[row.start :].encode(), row.line
                break
            rows.append(row)
            if row.fault:
                break
        yield rows
    if carried:
        yield [Record(carried_line, [], 0, fault=UNCLOSED)]


def all_records(blocks: Iterable[Block], layout: TextLayout) -> Iterator[Record]:
    for block in record_blocks(blocks, layout):
        if isinstance(block, list):
            yield from block
        else:
            yield from records(block[1].decode(), block[0], layout.delimiter, layout.comments)


def _has_simple_quotes(data: bytes, delimiter: str) -> bool:
    """Whether quotes enclose whole cells and no line ending, so that all readers agree on them."""
    if b'"' not in data:
        return True
    codes = np.frombuffer(b"\n" + data, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    beside = np.zeros(256, bool)
    beside[list(f'{delimiter}"\r\n'.encode())] = True
    if len(quotes) % 2:
        return False
    if not (beside[codes[quotes[::2] - 1]].all() and beside[codes[quotes[1::2] + 1]].all()):
        return False
    return not (quotes.searchsorted(np.flatnonzero((codes == 10) | (codes == 13))) & 1).any()
