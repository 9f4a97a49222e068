"""Convert cells to numbers and ids, and notice those that would be misread.

Every format's cells pass through `as_floats` or `as_ids`. Each converts a whole column at once where it can, and
otherwise goes cell by cell, so that an error names the row. Which values are admissible is decided in `ingest.values`.
`look_alikes` and `id_warnings` find ids that are valid, but probably not what the user meant.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from bigswitch.formats.common.arrow_columns import (
    Column,
    as_list,
    from_numpy,
    from_strings,
    is_arrow,
    normal_column,
    pa,
    pc,
    string_buffers,
    take_rows,
    to_numpy,
)
from bigswitch.formats.common.reader_types import Place, first_true
from bigswitch.model.graph import Flags, Floats, Ints
from bigswitch.support.errors import quoted
from bigswitch.support.limits import MAX_INTEGER_LABEL, MAX_LABEL_BYTES

Ids = Any
"""An int64 array if every id is an integer in its usual spelling (7, but not 007), else an Arrow string array."""

_TYPOGRAPHY = str.maketrans("−–‐‑‒－０１２３４５６７８９．＋", "------0123456789.+")
_WITH_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:(?:,[0-9]{3})++\.|(?:['’\u00a0\u202f][0-9]{3})++\.?)[0-9]*+")
_SWAP_MARKS = str.maketrans(",.", ".,")
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[+-]?[0-9]++)?|inf|infinity|nan)", re.I | re.A)
_NONZERO_DIGIT = "^[^eE]*[1-9１-９]"  # before the exponent
_NULL = "\\N"  # in the text that Hive, MySQL and PostgreSQL write

MAX_COMPARED_IDS = 20_000  # more finds typing errors in longer lists of ids, but compares them one by one in Python
_FLOAT = r"-?[0-9]+(?:\.[0-9]+|(?:\.[0-9]+)?[eE]\+?[0-9]+)"
_EXPONENTIAL = r"^-?[1-9](?:[.,]([0-9]+))?[eE]\+([0-9]{1,3})$"
_MISSING = ("NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None")


def refuse_rows(wrong: Flags, column: Column, place: Place, cause: str) -> None:
    """Raise an `InputError` for the first row that is flagged in `wrong`. Its cell replaces {} in `cause`."""
    if (row := first_true(wrong)) is not None:
        cell = as_list(column[row : row + 1])[0]
        raise place.fault(row, cause.replace("{}", quoted("" if cell is None else cell)))


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number in a cell whose decimal mark is `decimal`, or None.

    Typographic minus signs, full-width digits and unambiguous thousands separators are accepted. Unlike with `float`,
    underscores and the digits of other scripts are not.
    """
    text = text.strip().translate(_TYPOGRAPHY).replace("∞", "inf")
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    # The separators in 1,234.5 and 1'234 can only mark thousands. The one in 1,234 is ambiguous.
    if _WITH_THOUSANDS.fullmatch(text) and not text.endswith("."):
        text = re.sub(r"[^-0-9.]", "", text)
    return float(text) if _NUMBER.fullmatch(text) else None


def as_floats(column: Column, role: str, place: Place, decimal: str) -> Floats:
    """The numbers in a column. Raises for a cell that is no number, is NaN, or overflows or underflows a float."""
    column = normal_column(column)
    values = None
    if isinstance(column, np.ndarray):
        with np.errstate(over="ignore", under="ignore"):
            values = column.astype(float, copy=False)
    elif is_arrow(column):
        text = column if decimal == "." else _swap_marks(column)
        with suppress(pa.ArrowInvalid):
            values = to_numpy(pc.cast(text, pa.float64()))
    if values is None:
        cells = enumerate(as_list(column))
        values = np.array([_cell_to_float(cell, role, place, row, decimal) for row, cell in cells], float)
    advice = "; inf marks a switch that is not allowed" if role in ("weight", "mu") else ""
    refuse_rows(np.isnan(values), values, place, f"the {role} is NaN or missing{advice}")
    advice = "; give its logarithm as a weight" if role in ("mu", "lambda") else ""
    # A tiny lambda is raised to a floor in any case.
    zero_or_inf = np.isinf(values) if role == "lambda" else np.isinf(values) | (values == 0)
    cause = f"the {role} {{}} is beyond the range of a float, about 1e-323 to 1e308 in size{advice}"
    refuse_rows(_out_of_range(column, values, zero_or_inf), column, place, cause)
    return values


def has_nonzero_digit(text: str) -> bool:
    """Whether the number written in `text` is neither 0 nor inf, even if conversion to a float would make it so."""
    return re.match(_NONZERO_DIGIT, text) is not None


def _out_of_range(column: Column, values: Floats, zero_or_inf: Flags) -> Flags:
    """Flag those of the values `zero_or_inf` that became 0 or inf only by their conversion to a float."""
    if isinstance(column, np.ndarray):
        return np.asarray(zero_or_inf & (column != values))
    if is_arrow(column):
        zero_or_inf = zero_or_inf & (np.diff(string_buffers(column)[0]) >= len("1e400"))
    rows = np.flatnonzero(zero_or_inf)
    wrong = np.zeros(len(values), bool)
    cells = take_rows(column, rows)
    if is_arrow(cells):
        wrong[rows] = to_numpy(pc.cast(pc.match_substring_regex(cells, _NONZERO_DIGIT), pa.uint8()))
    else:
        wrong[rows] = [has_nonzero_digit(cell) if isinstance(cell, str) else 0 < abs(cell) < math.inf for cell in cells]
    return wrong


def with_decimal_point(column: Column) -> Column:
    """Respell a column of numbers that has decimal commas. Cells that are not text stay as they are."""
    column = normal_column(column)
    if isinstance(column, list):
        return [cell.translate(_SWAP_MARKS) if isinstance(cell, str) else cell for cell in column]
    return _swap_marks(column) if is_arrow(column) else column


def _swap_marks(column: Any) -> Any:
    """Exchange commas and points in an Arrow string array."""
    offsets, data = string_buffers(column)
    swapped = data.tobytes().translate(bytes.maketrans(b",.", b".,"))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(swapped)]
    return pa.Array.from_buffers(pa.string(), len(column), buffers)


def _cell_to_float(cell: Any, role: str, place: Place, row: int, decimal: str) -> float:
    """Convert one cell, or raise an error that says why it is no number."""
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        try:
            return float(cell)
        except OverflowError:
            return math.inf  # which `as_floats` refuses
        except ValueError:
            return math.nan
    if cell is None or (isinstance(cell, str) and not cell.strip()):
        raise place.fault(row, f"the {role} is empty")
    if isinstance(cell, str) and (value := parse_number(cell, decimal)) is not None:
        return value
    other_mark = "." if decimal == "," else ","
    advice = ""
    if isinstance(cell, str) and parse_number(cell, other_mark) is not None:
        advice = f" with the decimal mark '{decimal}'; "
        advice += f"if all numbers of the file use '{other_mark}', say --decimal {other_mark}"
    raise place.fault(row, f"the {role} {quoted(cell)} is not a number{advice}")


def as_ids(column: Column, role: str, place: Place) -> Ids:
    """The ids in a column. Raises for a cell that is missing, too long, or neither text nor a whole number."""
    too_long = f"the {role} {{}} is over the limit of {MAX_LABEL_BYTES} bytes"
    # Test lengths before a dictionary is expanded, which could copy one huge name into every row.
    if is_arrow(column, "DictionaryArray") and column.dictionary.type == pa.string() and not column.null_count:
        lengths = np.diff(string_buffers(column.dictionary)[0])
        refuse_rows(lengths[to_numpy(column.indices)] > MAX_LABEL_BYTES, column, place, too_long)
    column = normal_column(column)
    if isinstance(column, np.ndarray):
        # Beyond the precision of the type, neighbouring ids may have been rounded to the same float.
        if column.dtype.kind == "f":
            limit = 2.0 ** (np.finfo(column.dtype).nmant + 1)
            exact = (column == np.floor(column)) & (np.abs(column) < limit)
            cause = f"the {role} {{}} is not an exact whole number; give such ids as text"
            refuse_rows(~exact, column, place, cause)
            column = column.astype(np.int64)
        if not len(column) or max(-int(column.min()), int(column.max())) <= MAX_INTEGER_LABEL:
            return column.astype(np.int64, copy=False)
        column = as_text(column)
    elif isinstance(column, list):
        column = from_strings([_id_text(cell, role, place, row) for row, cell in enumerate(column)])
    offsets, data = string_buffers(column)
    lengths = np.diff(offsets)
    refuse_rows(lengths == 0, column, place, f"the {role} is empty")
    refuse_rows(lengths > MAX_LABEL_BYTES, column, place, too_long)
    if (integers := as_integers(column)) is not None:
        return integers
    if (lengths == len(_NULL)).any():
        nulls = to_numpy(pc.cast(pc.equal(column, from_strings([_NULL])[0]), pa.uint8())) > 0
        refuse_rows(nulls, column, place, f"the {role} is missing: {{}} is how Hive and SQL databases write a null")
    if not data[offsets[0] :].all():
        holds_nul = np.array(["\0" in name for name in column.to_pylist()])
        refuse_rows(holds_nul, column, place, f"the {role} {{}} holds a NUL")
    return column


def _id_text(cell: Any, role: str, place: Place, row: int) -> str:
    """One cell as the text of an id. A missing cell becomes "", which `as_ids` refuses."""
    if isinstance(cell, str):
        with suppress(UnicodeError):
            return cell.encode().decode()
    elif cell is None:
        return ""
    elif isinstance(cell, numbers.Integral) and not isinstance(cell, bool):
        with suppress(ValueError):  # too long for Python to print
            return str(int(cell))
        raise place.fault(row, f"the {role} is over the limit of {MAX_LABEL_BYTES} bytes")
    elif _is_exactly_whole(cell):
        return str(int(cell))
    raise place.fault(row, f"the {role} {quoted(cell)} is neither text nor a whole number, so it cannot be an id")


def _is_exactly_whole(cell: Any) -> bool:
    if isinstance(cell, Decimal):
        return cell.is_finite() and cell.adjusted() < MAX_LABEL_BYTES and cell == int(cell)
    return isinstance(cell, float) and cell.is_integer() and -(2**53) < cell < 2**53


def as_integers(names: Any) -> Ints | None:
    """The values of an Arrow array of nonempty strings if each is an integer in its usual spelling, else None.

    Arrow's cast alone would also accept 007 and 0x7, which must stay distinct from the id 7.
    """
    offsets, data = string_buffers(names)
    if not len(names):
        return np.zeros(0, np.int64)
    if data[offsets[0] :].max() > ord("9"):
        return None
    initials = data[offsets[:-1]]
    suspect = np.flatnonzero(initials <= ord("0"))  # these start with a zero, a sign or a space
    one_character = offsets[suspect + 1] - offsets[suspect] == 1
    negative = (initials[suspect] == ord("-")) & (data.take(offsets[suspect] + 1, mode="clip") > ord("0"))
    if (one_character | negative).all():
        with suppress(pa.ArrowInvalid):
            values: Ints = to_numpy(pc.cast(names, pa.int64()))
            if values.min() >= -MAX_INTEGER_LABEL and values.max() <= MAX_INTEGER_LABEL:
                return values
    return None


def as_text(labels: Ids) -> Any:
    """The ids as an Arrow string array."""
    return pc.cast(from_numpy(labels), pa.string()) if isinstance(labels, np.ndarray) else labels


def look_alikes(labels: Ids, extra: Sequence[str] = ()) -> tuple[str, str] | None:
    """Two different ids that a person would take for the same, or None. If `extra` is given, the second is from it.

    Long lists of ids are not typed by hand, so they are searched only for a mistake that programs make: R writes 100000
    as 1e+05.
    """
    if len(labels) > MAX_COMPARED_IDS and is_arrow(labels) and not extra:
        return _integer_spelled_twice(labels)
    if len(labels) > MAX_COMPARED_IDS or not (extra or is_arrow(labels)):
        return None
    seen: dict[str, str] = {}
    names = as_text(np.asarray(labels) if isinstance(labels, range) else labels)
    for name in [*names.to_pylist(), *extra]:
        key = canonical_name(name)
        if seen.setdefault(key, name) != name and (not extra or name in extra):
            return seen[key], name
    return None


def id_warnings(labels: Ids) -> Iterator[str]:
    """Warnings about ids that may stand for several modes: a rounded number such as 1.2E+11, or NA among numbers."""
    if not is_arrow(labels):
        return
    for name in labels.filter(pc.match_substring(labels, "+"))[:MAX_COMPARED_IDS].to_pylist():
        match = re.match(_EXPONENTIAL, name)
        if match and len(match[1] or "") < int(match[2]):
            yield (
                f"the id {quoted(name)} may have been rounded by its writer, and then stands for "
                "several modes; write the ids with all their digits"
            )
            break
    missing = labels.filter(pc.is_in(labels, from_strings(_MISSING).cast(labels.type)))
    if 0 < len(missing) < len(labels):
        numbers = pc.match_substring_regex(labels, f"^(?:-?[0-9]+|{_FLOAT})$").true_count
        if numbers + len(missing) == len(labels):
            yield f"the id {quoted(missing[0])} is read as a mode, but among numbers it may mark a missing value"


def canonical_name(name: str) -> str:
    """A key that is equal for names that differ only in case, Unicode form or the spelling of an integer."""
    return _integer_spelling(unicodedata.normalize("NFKC", name).casefold().strip())


def _integer_spelled_twice(labels: Ids) -> tuple[str, str] | None:
    """An integer that occurs among the ids both plainly and as a float, in those two spellings, or None."""
    floats = labels.filter(pc.match_substring_regex(labels, f"^{_FLOAT}$"))[:MAX_COMPARED_IDS].to_pylist()
    spellings = {_integer_spelling(name): name for name in floats if _integer_spelling(name) != name}
    if not spellings:
        return None
    twins = labels.filter(pc.is_in(labels, from_strings(list(spellings)).cast(labels.type)))
    return (twins[0].as_py(), spellings[twins[0].as_py()]) if len(twins) else None


def _integer_spelling(name: str) -> str:
    """Respell a whole number such as 1e+05 or 7.0 as an integer. Any other name stays as it is."""
    return f"{float(name):.0f}" if re.fullmatch(_FLOAT, name) and float(name).is_integer() else name
