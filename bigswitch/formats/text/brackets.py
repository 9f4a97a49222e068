"""Rows that were printed as tuples or lists, such as `(0,1)` or `('a', 'b', 0.5),`."""

import re
from collections.abc import Sequence
from itertools import islice

from bigswitch.formats.text.splitting import Record
from bigswitch.support.errors import InputError

_ROW = re.compile(rb"(?<![^\r\n])[ \t]*+[(\[]([^()\[\]\r\n]*+)[)\]],?[ \t]*+(?![^\r\n])")
_QUOTED = re.compile(rb"""(?<![^,\s])'([^'"\\\r\n]*+)'(?![^,\s])""")
_SAMPLE = 100


def are_bracketed(head: str, comments: str) -> bool:
    """Whether each of the first rows is in one pair of brackets. A header need not be."""
    lines = (match[0].strip() for match in re.finditer(r"[^\r\n]+", head))
    rows = list(islice((line for line in lines if line and line[0] not in comments), _SAMPLE))
    return bool(rows) and all(_ROW.fullmatch(row.encode()) for row in rows[1:] or rows)


def without_brackets(lines: bytes) -> bytes:
    """The same lines as CSV."""
    return _QUOTED.sub(rb'"\1"', _ROW.sub(rb"\1", lines))


def refuse_open_brackets(body: Sequence[Record], name: str) -> None:
    """Nested brackets, as in `((0,1),0.5)`, would become part of the ids."""
    if body and all(row.cells and _opens_bracket(row.cells[0]) for row in body):
        raise InputError(
            f"{name}, line {body[0].line}: the rows start with a bracket that their first cell does not "
            "close; remove the brackets, or if they belong to the ids, say so with --columns"
        )


def _opens_bracket(cell: str) -> bool:
    return cell.startswith(("(", "[", "{")) and sum(map(cell.count, "([{")) > sum(map(cell.count, ")]}"))
