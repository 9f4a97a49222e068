"""The one place where cells become numbers and ids. What those may be is for `ingest.values`."""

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
"""An int64 array if all ids are canonical integers, else an Arrow string array."""

_TYPOGRAPHY = str.maketrans("−–‐‑‒－０１２３４５６７８９．＋", "------0123456789.+")
_WITH_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:(?:,[0-9]{3})++\.|(?:['’\u00a0\u202f][0-9]{3})++\.?)[0-9]*+")
_SWAP_MARKS = str.maketrans(",.", ".,")
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[+-]?[0-9]++)?|inf|infinity|nan)", re.I | re.A)
_NONZERO_DIGIT = "^[^eE]*[1-9１-９]"  # before the exponent
_NULL = "\\N"  # in the text that Hive, MySQL and PostgreSQL write

MAX_COMPARED_IDS = 20_000
_FLOAT = r"-?[0-9]+(?:\.[0-9]+|(?:\.[0-9]+)?[eE]\+?[0-9]+)"
_EXPONENTIAL = r"^-?[1-9](?:[.,]([0-9]+))?[eE]\+([0-9]{1,3})$"
_MISSING = ("NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None")


def refuse_rows(wrong: Flags, column: Column, place: Place, cause: str) -> None:
    """Raise for the first wrong row, with its cell in place of {}."""
    if (row := first_true(wrong)) is not None:
        cell = as_list(column[row : row + 1])[0]
        raise place.fault(row, cause.replace("{}", quoted("" if cell is None else cell)))


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number in a cell; None if there is none.
    Stricter than `float`, which takes 1_000 and other scripts."""
    text = text.strip().translate(_TYPOGRAPHY).replace("∞", "inf")
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    # 1,234.5 and 1'234 are plain; 1,234 is not.
    if _WITH_THOUSANDS.fullmatch(text) and not text.endswith("."):
        text = re.sub(r"[^-0-9.]", "", text)
    return float(text) if _NUMBER.fullmatch(text) else None


def as_floats(column: Column, role: str, place: Place, decimal: str) -> Floats:
    """The numbers in a column, none of them NaN, and none that a float would turn into inf or 0."""
    column, values = normal_column(column), None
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
    extreme = np.isinf(values) if role == "lambda" else np.isinf(values) | (values == 0)
    cause = f"the {role} {{}} is beyond the range of a float, about 1e-323 to 1e308 in size{advice}"
    refuse_rows(_out_of_range(column, values, extreme), column, place, cause)
    return values


def has_nonzero_digit(text: str) -> bool:
    """Whether the number in `text` is neither 0 nor inf, whatever a float makes of it."""
    return re.match(_NONZERO_DIGIT, text) is not None


def _out_of_range(column: Column, values: Floats, extreme: Flags) -> Flags:
    """Which of the `extreme` values, those that are 0 or inf, come from a cell that is neither."""
    if isinstance(column, np.ndarray):
        return np.asarray(extreme & (column != values))
    if is_arrow(column):
        extreme = extreme & (np.diff(string_buffers(column)[0]) >= len("1e400"))
    rows, wrong = np.flatnonzero(extreme), np.zeros(len(values), bool)
    cells = take_rows(column, rows)
    if is_arrow(cells):
        wrong[rows] = to_numpy(pc.cast(pc.match_substring_regex(cells, _NONZERO_DIGIT), pa.uint8()))
    else:
        wrong[rows] = [has_nonzero_digit(cell) if isinstance(cell, str) else 0 < abs(cell) < math.inf for cell in cells]
    return wrong


def with_decimal_point(column: Column) -> Column:
    """A column of numbers that has decimal commas if it is text."""
    column = normal_column(column)
    if isinstance(column, list):
        return [cell.translate(_SWAP_MARKS) if isinstance(cell, str) else cell for cell in column]
    return _swap_marks(column) if is_arrow(column) else column


def _swap_marks(column: Any) -> Any:
    offsets, data = string_buffers(column)
    swapped = data.tobytes().translate(bytes.maketrans(b",.", b".,"))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(swapped)]
    return pa.Array.from_buffers(pa.string(), len(column), buffers)


def _cell_to_float(cell: Any, role: str, place: Place, row: int, decimal: str) -> float:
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
    other = "." if decimal == "," else ","
    advice = ""
    if isinstance(cell, str) and parse_number(cell, other) is not None:
        advice = f" with the decimal mark '{decimal}'; "
        advice += f"if all numbers of the file use '{other}', say --decimal {other}"
    raise place.fault(row, f"the {role} {quoted(cell)} is not a number{advice}")


def as_ids(column: Column, role: str, place: Place) -> Ids:
    too_long = f"the {role} {{}} is over the limit of {MAX_LABEL_BYTES} bytes"
    coded = is_arrow(column, "DictionaryArray") and column.dictionary.type == pa.string()
    if coded and not column.null_count:
        lengths = np.diff(string_buffers(column.dictionary)[0])
        refuse_rows(lengths[to_numpy(column.indices)] > MAX_LABEL_BYTES, column, place, too_long)
    column = normal_column(column)
    if isinstance(column, np.ndarray):
        # From 2**(digits of the type) on, neighbouring ids were rounded into one.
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
    cause = "is neither text nor a whole number, so it cannot be an id"
    raise place.fault(row, f"the {role} {quoted(cell)} {cause}")


def _is_exactly_whole(cell: Any) -> bool:
    if isinstance(cell, Decimal):
        return cell.is_finite() and cell.adjusted() < MAX_LABEL_BYTES and cell == int(cell)
    return isinstance(cell, float) and cell.is_integer() and -(2**53) < cell < 2**53


def as_integers(names: Any) -> Ints | None:
    """The values of names that are not empty, if all are canonical integers.
    Arrow alone would take 007 and 0x7."""
    offsets, data = string_buffers(names)
    if not len(names):
        return np.zeros(0, np.int64)
    if data[offsets[0] :].max() > ord("9"):
        return None
    first = data[offsets[:-1]]
    odd = np.flatnonzero(first <= ord("0"))
    alone = offsets[odd + 1] - offsets[odd] == 1
    negative = (first[odd] == ord("-")) & (data.take(offsets[odd] + 1, mode="clip") > ord("0"))
    if (alone | negative).all():
        with suppress(pa.ArrowInvalid):
            values: Ints = to_numpy(pc.cast(names, pa.int64()))
            if values.min() >= -MAX_INTEGER_LABEL and values.max() <= MAX_INTEGER_LABEL:
                return values
    return None


def as_text(labels: Ids) -> Any:
    return pc.cast(from_numpy(labels), pa.string()) if isinstance(labels, np.ndarray) else labels


def look_alikes(labels: Ids, extra: Sequence[str] = ()) -> tuple[str, str] | None:
    """Two ids that a person would take for one; with `extra`, one of those is the second.

    Long lists are not typed by hand, and are searched only for what programs do: R writes 100000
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
    """Warnings about ids that a writer may have given to several modes, which would join them."""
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
    """The same for names that differ only in case, Unicode form or the spelling of an integer."""
    return _integer_spelling(unicodedata.normalize("NFKC", name).casefold().strip())


def _integer_spelled_twice(labels: Ids) -> tuple[str, str] | None:
    """An integer among the ids, and another spelling of it."""
    floats = labels.filter(pc.match_substring_regex(labels, f"^{_FLOAT}$"))[:MAX_COMPARED_IDS].to_pylist()
    spellings = {_integer_spelling(name): name for name in floats if _integer_spelling(name) != name}
    if not spellings:
        return None
    twins = labels.filter(pc.is_in(labels, from_strings(list(spellings)).cast(labels.type)))
    return (twins[0].as_py(), spellings[twins[0].as_py()]) if len(twins) else None


def _integer_spelling(name: str) -> str:
    return f"{float(name):.0f}" if re.fullmatch(_FLOAT, name) and float(name).is_integer() else name


from bigswitch.formats.common.arrow_columns import as_list as as_list  # noqa  # FORWARD
from bigswitch.formats.common.arrow_columns import take_rows as pick  # noqa  # FORWARD
from bigswitch.formats.common.arrow_columns import normal_column as simplified  # noqa  # FORWARD
refuse = refuse_rows  # FORWARD
