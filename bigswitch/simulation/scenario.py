"""What every way of simulating is given and returns, and the reading of the inputs that a user supplies."""

import array
import json
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bigswitch.model.graph import Floats, Graph, Ints
from bigswitch.simulation.envelope import LyapunovValues, WeightedSchedule
from bigswitch.support.errors import InputError, log, plain, quoted
from bigswitch.support.safe_writing import PathLike

Inputs = ArrayLike | Callable[[int], ArrayLike] | PathLike

MAX_NUMBERS = 1 << 28  # 2 GiB, since a trajectory is held in memory
NUMBERS_PER_STEP = 16  # besides the states, inputs and outputs

# Passing over such a cell as a comment or a header would move all later inputs up by a step.
_MISSING_VALUE = re.compile(r"#[A-Z/0]+[!?]|(?i:#?N/?A|null|none)\b")
_TIME_OR_INDEX = re.compile(r"|t|(?i:time|step)|(?:t|(?i:time)) ?[(\[].*")


@dataclass(frozen=True)
class Scenario:
    """The arguments of `simulate`. `x0` and `inputs` are not checked yet, since their shapes depend on the dynamics."""

    graph: Graph
    schedule: WeightedSchedule
    steps: int
    x0: ArrayLike | None
    inputs: Inputs | None
    tolerance: float

    def check_size(self, width: int) -> None:
        """Refuse a trajectory that is too large at `width` numbers a step. Call this before `stays` or `labels`."""
        most = MAX_NUMBERS // (width + NUMBERS_PER_STEP)
        if self.steps > most:
            raise InputError(f"steps must be at most {most:,} for this system, because a trajectory is held in memory")

    @cached_property
    def stays(self) -> Ints:
        """The position in `schedule.modes` at each time from 0 to `steps`."""
        return self.schedule.signal.stay_at(np.arange(self.steps + 1))

    @cached_property
    def labels(self) -> NDArray[Any]:
        """The id of the active mode at each time from 0 to `steps`."""
        return np.fromiter(self.graph.labels(self.schedule.modes[: self.stays.max() + 1]), object)[self.stays]


class Solution(NamedTuple):
    """A simulated trajectory, before it is compared with its envelope.

    Attributes
    ----------
    x, y, lyapunov
        The states, the outputs and the Lyapunov function, up to the last time at which all were finite.
    v
        The inputs of all steps, as the dynamics took them.
    linear
        Whether V is the stored quadratic function, so that the stored matrices may certify the schedule.
    linear_inputs
        If `linear`, the inputs as B takes them.
    state_error
        A bound on the error of each entry of `x`, if the user's `f` computed it and may have left the
        stored polytopes. Else None.
    """

    x: Floats
    v: Floats | None
    y: Floats | None
    lyapunov: LyapunovValues | None
    linear: bool = False
    linear_inputs: Floats | None = None
    state_error: Floats | None = None


def real_array(value: Any, name: str) -> Floats:
    """A new array of floats. NumPy alone would parse text, drop imaginary parts and read None as NaN."""
    with suppress(ValueError, TypeError):
        values = np.array(value)
        if values.dtype.kind in "biuf":
            return values.astype(float, copy=False)
    raise InputError(f"{name} must be real numbers, not {quoted(value)}")


def finite_array(value: Any, name: str) -> Floats:
    """A new array of at least one float, all finite."""
    values = real_array(value, name)
    if not values.size or not np.isfinite(values).all():
        raise InputError(f"{name} must be finite numbers, not {quoted(value)}")
    return values


def input_rows(inputs: Inputs, steps: int) -> Floats:
    """The input of each step along the first axis, from a function of the time, a file, an array or a constant."""
    if callable(inputs):  # the copies are for a function that fills and returns the same array each time
        return finite_array([real_array(inputs(t), "inputs") for t in range(max(steps, 1))], "inputs")[:steps]
    if isinstance(inputs, str | os.PathLike):
        name, values = os.fspath(inputs), _read_inputs(inputs, max(steps, 1))
    else:
        name, values = "inputs", np.atleast_1d(finite_array(inputs, "inputs"))
    if len(values) == 1:
        return np.broadcast_to(values, (steps, *values.shape[1:]))
    if len(values) < steps:
        raise InputError(f"{name} has {len(values):,} rows; give one for each of the {steps:,} steps, or one for all")
    return values[:steps]


def parse_row(text: str) -> list[float | None]:
    """The numbers of a line, separated by commas or else by blanks. None stands for a cell that is not a number."""
    return list(map(_number, text.split("," if "," in text else None)))


def _read_inputs(path: PathLike, max_rows: int) -> Floats:
    """The first rows of a table of numbers. Lines of words may come before them, and the last of those is a header."""
    values = array.array("d")
    header, columns = list[str](), list[int]()
    width, semicolons = 0, False  # settled by the first row of numbers
    for line, text in _content_lines(path):
        semicolons = semicolons if width else ";" in text
        cells = _cells(text, semicolons)
        if not width:
            begins_with_word = text.lstrip('",; ')[:1].isalpha() and not any(map(_MISSING_VALUE.match, cells))
            if begins_with_word and all(_number(cell) is None for cell in cells):
                header = cells
                continue
            width = len(cells)
            columns = _input_columns(header, path) if len(header) == width else list(range(width))
        if len(cells) != width:
            raise InputError(f"{path}, line {line}: this row has {len(cells)} cells, but the first has {width}")
        parsed = (_number(cells[column]) for column in columns)
        row = [number for number in parsed if number is not None and math.isfinite(number)]
        if not row or len(row) < len(columns):
            raise InputError(f"{path}, line {line}: {quoted(text)} is not a row of finite numbers")
        values.extend(row)
        if len(values) == max_rows * len(columns):
            break
    if not values:
        raise InputError(f"{path} has no numbers")
    return np.array(values).reshape(-1, len(columns))


def _content_lines(path: PathLike) -> Iterator[tuple[int, str]]:
    """The number and the text of each line that is neither empty nor a comment."""
    try:
        with Path(path).open("rb") as raw:
            encoding = json.detect_encoding(raw.read(4))
        with Path(path).open(encoding=encoding, errors="replace") as file:
            for line, text in enumerate(map(str.strip, file), 1):
                if text.strip(",; \t") and (not text.startswith("#") or _MISSING_VALUE.match(text)):
                    yield line, text
    except OSError as fault:
        raise InputError(f"{path}: {fault.strerror}") from None


def _cells(text: str, semicolons: bool) -> list[str]:
    """Split a line, and drop empty cells at its end. Where semicolons separate the cells, a comma marks decimals."""
    cells = text.replace(",", ".").split(";") if semicolons else text.split("," if "," in text else None)
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    with suppress(ValueError):
        return float(unicodedata.normalize("NFKC", cell).strip().strip('"').replace("\u2212", "-"))
    return None


def _input_columns(header: list[str], path: PathLike) -> list[int]:
    """The columns v1, v2, ... in that order if there are such, and else all but the time or a data frame's index."""
    numbered = sorted((int(name[1:]), at) for at, name in enumerate(header) if re.fullmatch("[vV][0-9]{1,4}", name))
    unnumbered = [at for at, name in enumerate(header) if not _TIME_OR_INDEX.fullmatch(name)]
    chosen = [at for _, at in numbered] or unnumbered or list(range(len(header)))
    if chosen != list(range(len(header))):
        log.info(f"{plain(path)}: the inputs are {', '.join(quoted(header[at]) for at in chosen)}, a row for each step")
    return chosen
