"""The numbers that a user gives to a simulation, checked."""

import array
import json
import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bigswitch.atomic import PathLike
from bigswitch.errors import InputError, quoted
from bigswitch.graph import Floats

Inputs = ArrayLike | Callable[[int], ArrayLike] | PathLike


def real(value: Any, name: str) -> Floats:
    """A new array of floats. NumPy alone would parse text, drop imaginary parts and read None as NaN."""
    with suppress(ValueError, TypeError):
        if (values := np.array(value)).dtype.kind in "biuf":
            return values.astype(float, copy=False)
    raise InputError(f"{name} must be real numbers, not {quoted(value)}")


def finite(value: Any, name: str) -> Floats:
    values = real(value, name)
    if not values.size or not np.isfinite(values).all():
        raise InputError(f"{name} must be finite numbers, not {quoted(value)}")
    return values


def input_rows(inputs: Inputs, steps: int) -> Floats:
    """The input of each step, along the first axis."""
    if callable(inputs):  # the copies are for a function that fills and returns the same array each time
        return finite([real(inputs(t), "inputs") for t in range(max(steps, 1))], "inputs")[:steps]
    if isinstance(inputs, str | os.PathLike):
        name, values = os.fspath(inputs), _read(inputs, max(steps, 1))
    else:
        name, values = "inputs", np.atleast_1d(finite(inputs, "inputs"))
    if len(values) == 1:
        return np.broadcast_to(values, (steps, *values.shape[1:]))
    if len(values) < steps:
        raise InputError(f"{name} has {len(values):,} rows; give one for each of the {steps:,} steps, or one for all")
    return values[:steps]


def parse_row(text: str) -> list[float | None]:
    """The cells of a line, separated by commas or else by blanks. None stands for one that is not a number."""

    def number(cell: str) -> float | None:
        try:
            return float(cell.strip().strip('"'))
        except ValueError:
            return None

    return [number(cell) for cell in text.split("," if "," in text else None)]


def _read(path: PathLike, most: int) -> Floats:
    """The first `most` rows of a table of numbers, which may have a header."""
    values, width, first = array.array("d"), 0, True
    try:
        with Path(path).open("rb") as raw:
            encoding = json.detect_encoding(raw.read(4))
        with Path(path).open(encoding=encoding, errors="replace") as file:
            for line, text in enumerate(map(str.strip, file), 1):
                if not text or text.startswith("#"):
                    continue
                row = parse_row(text)
                header, first = first and text.lstrip('"')[:1].isalpha() and set(row) == {None}, False
                if header:
                    continue
                numbers = [cell for cell in row if cell is not None and math.isfinite(cell)]
                if len(numbers) < len(row):
                    raise InputError(f"{path}, line {line}: {quoted(text)} is not a row of finite numbers")
                if len(row) != (width := width or len(row)):
                    raise InputError(f"{path}, line {line}: this row has {len(row)} numbers, but the first has {width}")
                values.extend(numbers)
                if len(values) == most * width:
                    break
    except OSError as fault:
        raise InputError(f"{path}: {fault.strerror}") from None
    if not values:
        raise InputError(f"{path} has no numbers")
    return np.array(values).reshape(-1, width)
