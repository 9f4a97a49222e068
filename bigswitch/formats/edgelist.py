"""NetworkX's edge list: two ids and a Python dictionary on each line, as in `a b {'weight': 0.5}`.

The dictionary is parsed, and never evaluated. NetworkX's own reader fails on the `inf` and
`np.float64(...)` that its writer puts there.
"""

import ast
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from bigswitch.formats.common.arrow_columns import from_strings
from bigswitch.formats.common.column_roles import describe_guesses, is_value_name, log_guesses, roles_by_name
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import BATCH_ROWS, Batch, Place, ReadOptions, Table
from bigswitch.formats.common.text_records import PADDING, SAMPLE_ROWS, Block, head_and_blocks
from bigswitch.support.errors import InputError, quoted

_LINE = re.compile(r"(.+?)([ \t,;|])(\{['\"}].*)")
_ONE_NUMBER = re.compile(r"\{'(\w++)': ([-+.\w]++)\}")  # most lines, which then need no syntax tree
_NUMPY_SCALAR = re.compile(r"(?:np|numpy)\.(?:float|u?int)[0-9]++\((.*)\)")


class _EdgeLine(NamedTuple):
    line: int
    source: str
    target: str
    attributes: dict[str, str]


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read the edges as directed. The attribute that holds their value is chosen from the first edges."""
    name = stream.name
    _, blocks = head_and_blocks(stream, options)
    edges = _edges(blocks, name, options)
    sample = list(islice(edges, SAMPLE_ROWS))
    keys = list(dict.fromkeys(key for edge in sample for key in edge.attributes))
    roles = roles_by_name(keys, options, name, ids=False)
    log_guesses(name, ["an edge list of NetworkX, read as directed", *describe_guesses(roles, keys)])
    wanted = {role: keys[i] for role, i in roles.items()}

    def batches(rest: Iterator[_EdgeLine]) -> Iterator[Batch]:
        while chunk := list(islice(rest, BATCH_ROWS // 8)):
            place = Place(f"{name}, line", [edge.line for edge in chunk])
            for i, edge in enumerate(chunk):
                for key in edge.attributes.keys() - keys:
                    keys.append(key)
                    if not options.columns and is_value_name(key):
                        raise place.fault(i, f"{quoted(key)} appears here, but the first edges do not have it")
            cells = {role: [edge.attributes.get(key, "") for edge in chunk] for role, key in wanted.items()}
            cells |= {"source": [edge.source for edge in chunk], "target": [edge.target for edge in chunk]}
            yield Batch({role: from_strings(column) for role, column in cells.items()}, place)

    return Table(name, batches(chain(sample, edges)))


def _edges(blocks: Iterable[Block], name: str, options: ReadOptions) -> Iterator[_EdgeLine]:
    """Yield the edge on each line that is neither blank nor a comment."""
    comments = "#" if options.comment is None else options.comment
    for first, data in blocks:
        for line, raw in enumerate(data.splitlines(), first):
            text = raw.decode().strip(PADDING)
            where = f"{name}, line {line}"
            match = _LINE.fullmatch(text)
            if not text or (text[0] in comments and (not match or options.comment or text[1] in PADDING)):
                continue
            if text[0] in comments:
                raise InputError(f"{where}: this may be a comment or an edge; say --comment '#' or --comment ''")
            ends = match[1].split(None if match[2] == " " else match[2]) if match else []
            if not match or len(ends) != 2:
                raise InputError(
                    f"{where}: a line of NetworkX's edge list is two ids and a dictionary; "
                    "if ids hold spaces, write it with delimiter='\\t'"
                )
            source, target = (end.strip(PADDING) for end in ends)
            yield _EdgeLine(line, source, target, _attributes(match[3], where))


def _attributes(text: str, where: str) -> dict[str, str]:
    """Parse a Python dictionary, and return the text of each of its values."""
    if match := _ONE_NUMBER.fullmatch(text):
        return {match[1]: match[2]}
    try:
        with warnings.catch_warnings(action="ignore"):  # about escapes
            tree = ast.parse(text, mode="eval").body
        if isinstance(tree, ast.Dict):
            pairs = zip(tree.keys, tree.values, strict=True)
            named = ((key.value, value) for key, value in pairs if isinstance(key, ast.Constant))
            return {str(key): _value_text(value, text) for key, value in named}
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        pass
    raise InputError(f"{where}: {quoted(text)} is not a dictionary of attributes; write it with data=['weight']")


def _value_text(value: ast.expr, source: str) -> str:
    """The text of a value, without NumPy's wrapper. A float stays as written, since Python would make inf of 1e400."""
    if isinstance(value, ast.Constant) and not isinstance(value.value, float):
        text = str(value.value)
    else:
        text = source.encode()[value.col_offset : value.end_col_offset].decode()
    scalar = _NUMPY_SCALAR.fullmatch(text)
    return (scalar[1] if scalar else text).encode(errors="replace").decode()
