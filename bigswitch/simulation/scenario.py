"""The numbers that a user gives to a simulation, checked."""

import array
import json
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bigswitch.model.graph import Floats
from bigswitch.support.atomic import PathLike
from bigswitch.support.errors import InputError, log, plain, quoted

Inputs = ArrayLike | Callable[[int], ArrayLike] | PathLike

# Passing over such a cell as a comment or a header would move all later inputs up by a step.
_MISSING = re.compile(r"#[A-Z/0]+[!?]|(?i:#?N/?A|null|none)\b")
_CLOCK = re.compile(r"|t|(?i:time|step)|(?:t|(?i:time)) ?[(\[].*")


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
    """The numbers of a line, separated by commas or else by blanks. None stands for a cell that is not one."""
    return list(map(_number, text.split("," if "," in text else None)))


def _number(cell: str) -> float | None:
    with suppress(ValueError):
        return float(unicodedata.normalize("NFKC", cell).strip().strip('"').replace("\u2212", "-"))
    return None


def _cells(text: str, semicolons: bool) -> list[str]:
    """Beside semicolons a comma marks decimals."""
    cells = text.replace(",", ".").split(";") if semicolons else text.split("," if "," in text else None)
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines(path: PathLike) -> Iterator[tuple[int, str]]:
    """Those that are neither empty nor comments."""
    try:
        with Path(path).open("rb") as raw:
            encoding = json.detect_encoding(raw.read(4))
        with Path(path).open(encoding=encoding, errors="replace") as file:
            for line, text in enumerate(map(str.strip, file), 1):
                if text.strip(",; \t") and (not text.startswith("#") or _MISSING.match(text)):
                    yield line, text
    except OSError as fault:
        raise InputError(f"{path}: {fault.strerror}") from None


def _input_columns(names: list[str], path: PathLike) -> list[int]:
    """The columns v1, v2, ... in that order if there are such, and else all but a clock or a data frame's index."""
    numbered = sorted((int(name[1:]), at) for at, name in enumerate(names) if re.fullmatch("[vV][0-9]{1,4}", name))
    unnumbered = [at for at, name in enumerate(names) if not _CLOCK.fullmatch(name)]
    chosen = [at for _, at in numbered] or unnumbered or list(range(len(names)))
    if chosen != list(range(len(names))):
        log.info(f"{plain(path)}: the inputs are {', '.join(quoted(names[at]) for at in chosen)}, a row for each step")
    return chosen


def _read(path: PathLike, most: int) -> Floats:
    """The first `most` rows of a table of numbers, which may have titles and a header."""
    values = array.array("d")
    names, chosen = list[str](), list[int]()
    width, semicolons = 0, False  # settled by the first row of numbers
    for line, text in _lines(path):
        semicolons = semicolons if width else ";" in text
        cells = _cells(text, semicolons)
        if not width:
            worded = text.lstrip('",; ')[:1].isalpha() and not any(map(_MISSING.match, cells))
            if worded and all(_number(cell) is None for cell in cells):
                names = cells
                continue
            width = len(cells)
            chosen = _input_columns(names, path) if len(names) == width else list(range(width))
        if len(cells) != width:
            raise InputError(f"{path}, line {line}: this row has {len(cells)} cells, but the first has {width}")
        row = [cell for at in chosen if (cell := _number(cells[at])) is not None and math.isfinite(cell)]
        if not row or len(row) < len(chosen):
            raise InputError(f"{path}, line {line}: {quoted(text)} is not a row of finite numbers")
        values.extend(row)
        if len(values) == most * len(chosen):
            break
    if not values:
        raise InputError(f"{path} has no numbers")
    return np.array(values).reshape(-1, len(chosen))
