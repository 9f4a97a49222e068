"""Split delimited text into records of cells.

This simple, strict splitter defines the syntax that is accepted; `text_batches` uses Arrow only where it gives the same
cells faster. Quoting is that of RFC 4180: a quoted cell may hold delimiters and line endings, and "" in it stands for
one quote. Beyond that there are comment lines, padding round cells, and any of the three line endings.
"""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from bigswitch.formats.common.cells import parse_number
from bigswitch.formats.common.column_roles import ID_ROLES, Roles
from bigswitch.formats.common.input_bytes import HEAD_BYTES, MAX_LINE_BYTES, Stream
from bigswitch.formats.common.reader_types import COMMENTS, ReadOptions
from bigswitch.support.parallel import stage_threads

SAMPLE_ROWS = 1000  # the rows that guesses rest on; more are safer, but slow down the start of every read
HEADER_ROWS = 100  # how far down a header is sought; more allow a longer preamble, but risk a false match

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

PADDING = " \t\u00a0\u2009\u202f\u3000\u200b\ufeff"
"""The characters that are stripped from the ends of a cell, except inside quotes."""

UNCLOSED = "a quote is never closed"

_LINE = re.compile(r"([^\r\n]*+)(?:\r\n?|\n|\Z)")
_ENDING = re.compile(r"\r\n?|\n")

_SAMPLE_BYTES = MAX_LINE_BYTES + HEAD_BYTES

Block = tuple[int, bytes]
"""The number of a line, and whole lines of UTF-8 from that one on."""


class Record(NamedTuple):
    """A line that is not blank, or several if a quoted cell spans them. `cells` omits the empty cells at the end."""

    line: int
    cells: list[str]
    width: int  # the number of cells, including the empty ones at the end
    start: int = 0  # its offset in the text
    comment: str = ""  # if it is a comment, its mark, and a space if one follows the mark
    fault: str = ""  # what is wrong with its quotes


@dataclass(frozen=True)
class TextLayout:
    """How to read the rows of a table in text, or on a sheet."""

    roles: Roles
    width: int  # the number of columns
    start: int  # the line on which the rows start
    delimiter: str = SPACES
    decimal: str = "."
    comments: str = COMMENTS  # the characters that start a comment
    comments_certain: bool = True  # if they were only assumed, a comment that looks like a row is refused
    has_header: bool = False  # if so, a row may stop before columns that are not needed
    header_cells: Mapping[str, str] = field(default_factory=dict)  # by role, to recognise a repeated header
    escaped: bool = False  # an export escaped the ids
    counts: tuple[int, ...] = ()  # from a line that was skipped as counts; one must equal the number of rows
    possible_count_line: Record | None = None  # the first row, if it might be a line of counts instead
    guesses: tuple[str, ...] = ()  # to tell the user


def number_columns(roles: Roles) -> list[int]:
    """The indices of the columns that must hold numbers."""
    return [i for role, i in roles.items() if role not in (*ID_ROLES, "stable")]


def has_number(cells: Sequence[str], i: int) -> bool:
    """Whether there is a cell `i`, and it is a number with either decimal mark."""
    return i < len(cells) and (parse_number(cells[i]) is not None or parse_number(cells[i], ",") is not None)


def records(text: str, line: int, delimiter: str, comments: str) -> Iterator[Record]:
    """Yield the records of `text`, whose first line has the number `line`.

    A line that starts with one of the characters `comments` is a comment, and its cells are those after that mark.
    """
    offset = 0
    while offset < len(text):
        match = _LINE.match(text, offset)
        assert match
        raw, end = match[1], match.end()
        lines_spanned = 1
        comment = fault = ""
        bare = raw.lstrip(PADDING)
        if bare and bare[0] in comments:
            raw = bare.lstrip(comments)
            comment = f"{bare[0]} " if raw[:1] in PADDING else bare[0]
        if comment or '"' not in raw:
            cells = _split(raw, delimiter)
        else:
            cells, stop, fault = _split_quoted(text, offset, delimiter)
            if not fault:
                end = stop
                lines_spanned = len(_ENDING.findall(text, offset, stop))
        width = len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells or fault:
            yield Record(line, cells, width, offset, comment, fault)
        offset = end
        line += lines_spanned


def _split(raw: str, delimiter: str) -> list[str]:
    """The cells of a line in which quotes play no part."""
    cells = raw.replace("\t", " ").split(" ") if delimiter == SPACES else raw.split(delimiter)
    cells = [cell.strip(PADDING) for cell in cells]
    return [cell for cell in cells if cell] if delimiter == SPACES else cells


@functools.cache
def _cell_patterns(delimiter: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Two patterns: for a cell with its delimiter or line ending, and for a quoted cell that is never closed."""
    separators = " \t" if delimiter == SPACES else re.escape(delimiter)
    pad = f"[{PADDING if delimiter == SPACES else PADDING.replace(delimiter, '')}]*+"
    opened = f'{pad}"((?:[^"]++|"")*+)'
    ending = r"\r\n?|\n|\Z"
    after = f"(?:{pad}({ending})|[{separators}])" if delimiter == SPACES else f"{pad}(?:({ending})|[{separators}])"
    return re.compile(f'(?:{opened}"|{pad}(?!")([^{separators}\\r\\n]*+)){after}'), re.compile(opened + r"\Z")


def _split_quoted(text: str, offset: int, delimiter: str) -> tuple[list[str], int, str]:
    """The cells of the record at `offset`, the offset of its end, and what is wrong with it, if anything."""
    cell, unclosed = _cell_patterns(delimiter)
    cells = []
    while match := cell.match(text, offset):
        in_quotes, bare, line_ending = match.groups()
        cells.append(bare.strip(PADDING) if in_quotes is None else in_quotes.replace('""', '"'))
        offset = match.end()
        if line_ending is not None:
            return cells, offset, ""
    if unclosed.match(text, offset):
        return cells, offset, UNCLOSED
    return cells, offset, "a quote is not closed where its cell ends"


def head_and_blocks(stream: Stream, options: ReadOptions) -> tuple[str, Iterator[Block]]:
    """The first lines of a text, to guess from, and the whole text in blocks.

    The size of the blocks depends on the memory limit. The first lines do not, and so neither do the guesses.
    """
    block_bytes = options.memory // (64 * (stage_threads() + 1))
    blocks = stream.lines(max(1 << 12, min(1 << 21, block_bytes)))
    first_blocks, size = [], 0
    for block in blocks:
        first_blocks.append(block)
        size += len(block[1])
        if size > _SAMPLE_BYTES:
            break
    text = b"".join(data for _, data in first_blocks)
    if len(text) > _SAMPLE_BYTES:
        text = text[: max(text.rfind(ending, 0, _SAMPLE_BYTES) for ending in (b"\n", b"\r")) + 1]
    return text.decode(), chain(first_blocks, blocks)


def record_blocks(blocks: Iterable[Block], layout: TextLayout) -> Iterator[Block | list[Record]]:
    """Yield the blocks from line `layout.start` on, such that each can be parsed on its own.

    A block whose quotes are not simple is split here and yielded as records, since a record may end in a later block.
    """
    carried, carried_line = b"", 0  # a record whose quote is still open at the end of a block
    for line, data in blocks:
        if line < layout.start:
            lines = data.splitlines(keepends=True)
            line, data = layout.start, b"".join(lines[layout.start - line :])
        if not carried and _has_simple_quotes(data, layout.delimiter):
            yield line, data
            continue
        text = (carried + data).decode()
        line = carried_line if carried else line
        carried = b""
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
    """Yield every record from line `layout.start` on."""
    for block in record_blocks(blocks, layout):
        if isinstance(block, list):
            yield from block
        else:
            yield from records(block[1].decode(), block[0], layout.delimiter, layout.comments)


def _has_simple_quotes(data: bytes, delimiter: str) -> bool:
    """Whether all quotes enclose whole cells without line endings, so that Arrow and `records` agree on them."""
    if b'"' not in data:
        return True
    codes = np.frombuffer(b"\n" + data, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    may_adjoin = np.zeros(256, bool)
    may_adjoin[list(f'{delimiter}"\r\n'.encode())] = True
    if len(quotes) % 2:
        return False
    if not (may_adjoin[codes[quotes[::2] - 1]].all() and may_adjoin[codes[quotes[1::2] + 1]].all()):
        return False
    line_endings = np.flatnonzero((codes == ord("\n")) | (codes == ord("\r")))
    return not (quotes.searchsorted(line_endings) & 1).any()  # each comes after an even number of quotes
