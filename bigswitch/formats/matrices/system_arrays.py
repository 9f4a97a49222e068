"""The content of a file or an object of linear modes, as arrays of doubles with the modes first."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bigswitch.formats.matrices.allowed_switches import Pairs, read_switches
from bigswitch.formats.matrices.matrix_sources import is_loaded, opened, unsqueezed
from bigswitch.formats.matrices.nested_variables import listed
from bigswitch.formats.matrices.real_arrays import Loaders, Variables, check_count, dwell_array, real_array
from bigswitch.formats.matrices.state_order import StateOrder
from bigswitch.formats.matrices.time_domain import Statement, statements
from bigswitch.formats.matrices.variable_roles import (
    KEYS,
    are_corners,
    are_systems,
    assigned,
    in_order,
    matrices_of,
    named_modes,
    refuse_descriptor,
    refuse_descriptors,
    scope_of,
)
from bigswitch.model.graph import Floats
from bigswitch.model.polytopes import Corners
from bigswitch.support.errors import InputError, log, quoted


@dataclass
class Content:
    """What a source holds, with its shapes not yet checked.

    `arrays` has `A`, and those of `B`, `C`, `P`, `dwell`, `dt` and MATLAB's `Ts` that were given.
    Where there are `corners`, `A` has the first of each mode, for its shape.
    """

    arrays: dict[str, Floats] = field(default_factory=dict)
    names: list[Any] | None = None
    corners: Corners | None = None
    switches: Pairs | None = None
    steps: list[Any] | None = None  # the `dt` of each state-space system
    time: list[Statement] = field(default_factory=list)
    rounded: list[str] = field(default_factory=list)  # the entries of A and dt that doubles do not hold
    order: StateOrder = field(default_factory=StateOrder)


def content_of(source: Any, variable: str | None = None) -> Content:
    """The modes in a file or an object, and the other keys. `variable` says where the modes are."""
    # The variables of a MAT-file are seldom all modes.
    if variable is None and not is_loaded(source) and len(named_modes(source) or ()) > 1:
        source = {"matrices": source}
    with opened(source, "matrices") as variables:
        loaders, chosen, names = scope_of(variables.loaders, KEYS["A"], variable)
        content = Content(names=names, time=list(statements(loaders)))
        stated = {statement.name for statement in content.time}
        loaders = {name: load for name, load in loaders.items() if name not in stated}
        found = assigned(loaders, "A", KEYS, chosen)
        if found["A"] == [chosen] and chosen not in KEYS["A"]:  # what is discrete may be another array
            content.time = [statement for statement in content.time if any(statement.continuous)]
        values = {key: _loaded(loaders, series) for key, series in found.items()}
        titles = {key: quoted(series[0])[1:-1] for key, series in found.items()}

        has_corners = are_corners(found["A"], loaders if chosen is None else {})
        modes = values.pop("A")
        if (named := named_modes(modes, has_corners)) is not None:
            content.names = list(named)
            modes = list(named.values())
        reader = _Reader(content, variables)
        if has_corners:
            reader.read_corners(modes)
        elif are_systems(modes):
            reader.read_systems(modes, beside=values)
        else:
            reader.read_modes("A", modes, titles["A"])
        if content.arrays["A"].ndim == 2 and isinstance(variables.loaders.get("matrices", list)(), Mapping):
            raise InputError("matrices must hold a matrix for each mode, and no mode may be named A, B, C or P")
        for key, value in values.items():
            reader.read_key(key, value, titles[key])

        unused = {name: loaders[name] for name in sorted(set(loaders).difference(*found.values()))}
        refuse_descriptors(unused, found["A"][0], content.arrays["A"], variables.modes_last)
        if unused:  # a misspelt `switches` would allow every switch
            log.warning(f"ignored among the matrices: {listed(unused)}")
        with suppress(InputError):
            content.arrays["Ts"] = real_array(unused["Ts"]() if "Ts" in unused else [], "Ts")
        return content


def lyapunov_of(source: Any, content: Content) -> Floats:
    """The P in a file or an object of its own, for the modes of `content`."""
    if content.names and not is_loaded(source) and named_modes(source):
        source = {"P": source}
    with opened(source, "P") as variables:
        loaders, chosen, _ = scope_of(variables.loaders, KEYS["P"], None)
        series = assigned(loaders, "P", {"P": KEYS["P"]}, chosen)["P"]
        value, title = _loaded(loaders, series), quoted(series[0])[1:-1]
        reader = _Reader(content, variables)
        reader.read_modes("P", reader.prepared("P", value, title), title)
        return content.arrays["P"]


def _loaded(loaders: Loaders, series: list[str]) -> Any:
    return loaders[series[0]]() if len(series) == 1 else [loaders[name]() for name in series]


class _Reader:
    """Fills `content`, with the modes first: their layout tells that of the other arrays."""

    def __init__(self, content: Content, variables: Variables) -> None:
        self._content = content
        self._modes_last = variables.modes_last
        self._squeezed = variables.squeezed

    def read_modes(self, key: str, value: Any, title: str) -> None:
        """The main array of a source."""
        if self._squeezed and key == "A" and isinstance(value, np.ndarray) and value.ndim == 1:
            value = value.reshape(1, 1, -1)
        if isinstance(value, np.ndarray) and value.ndim == 3 and value.shape[1] == value.shape[2]:
            if value.shape[0] != value.shape[1]:
                self._modes_last = False  # N x d x d, as SciPy saves a NumPy stack
            elif self._modes_last:
                log.info(f"read '{title}' in MATLAB's order: mode k is (:, :, k)")
            elif value.flags.f_contiguous and value.size > 1:
                log.warning(
                    f"mode k is taken to be {title}[k], but the array is laid out as loadmat's are; "
                    f"if mode k is {title}[:, :, k], pass all that loadmat returned"
                )
        self._read_matrices(key, value, title)

    def read_corners(self, value: Any) -> None:
        content = self._content
        value = content.order.aligned(value, "A", "corners", levels=2)
        corners = content.corners = read_corners(value, "corners", self._modes_last, content.rounded)
        content.arrays["A"] = corners.matrices[corners.offsets[:-1]]
        if isinstance(value, np.ndarray) and value.ndim == 4 and value.shape[0] != value.shape[1]:
            self._modes_last = False  # as SciPy saves a NumPy stack

    def read_systems(self, systems: Any, beside: Mapping[str, Any]) -> None:
        arrays = self._content.arrays
        for key, matrices in matrices_of(systems).items():
            if key in beside:
                raise InputError(f"both the state-space systems and the key {key} give {key}; keep one")
            self._read_matrices(key, matrices, key)
            if key != "A" and arrays[key].ndim == 2:
                raise InputError("the A, B and C of a state-space system must be matrices, with rows and columns")
        for mode, system in enumerate(systems):
            if getattr(system, "E", None) is not None:
                refuse_descriptor(system.E, f"matrices[{mode}].E", arrays["A"])
        self._content.steps = [getattr(system, "dt", None) for system in systems]

    def read_key(self, key: str, value: Any, title: str) -> None:
        content = self._content
        if content.arrays["A"].ndim != 3:  # the likelier fault, which is reported later
            return
        if key == "switches":
            content.switches = read_switches(value, len(content.arrays["A"]), content.names)
        elif key == "dt":
            content.arrays[key] = real_array(self.prepared(key, value, title), title, content.rounded)
        elif key == "dwell":
            limits = dwell_array(self.prepared(key, value, title), title)
            content.arrays[key] = self._modes_first(limits, value)
        else:
            self._read_matrices(key, self.prepared(key, value, title), title)

    def prepared(self, key: str, value: Any, title: str) -> Any:
        """A value that is given by name as a list, and one that was squeezed in its full shape."""
        if isinstance(value, Mapping) and self._content.names is not None:
            value = in_order(value, self._content.names, title)
        if self._squeezed and key in ("B", "C", "P") and self._content.arrays["A"].size:
            return unsqueezed(value, key, *self._content.arrays["A"].shape[:2])
        return value

    def _read_matrices(self, key: str, value: Any, title: str) -> None:
        content = self._content
        aligned = content.order.aligned(value, key, title)
        try:
            array = real_array(aligned, title, content.rounded if key == "A" else None)
        except InputError as fault:
            raise _with_names(fault, title, content.names if key == "A" else None) from None
        content.arrays[key] = self._modes_first(array, value)

    def _modes_first(self, array: Floats, given: Any) -> Floats:
        has_pages = self._modes_last and isinstance(given, np.ndarray) and array.ndim == 3
        return np.moveaxis(array, 2, 0) if has_pages else array


def _with_names(fault: InputError, title: str, names: list[Any] | None) -> InputError:
    """The fault with matrices['hit'] for matrices[0]."""
    if names is None:
        return fault
    place = rf"{re.escape(title)}\[([0-9]+)\]"
    return InputError(re.sub(place, lambda match: f"{title}[{quoted(names[int(match[1])])}]", str(fault)))


WANTED = "must hold a list of matrices for each mode"


def read_corners(value: Any, name: str, modes_last: bool, rounded: list[str]) -> Corners:
    """`modes_last` is for MATLAB's arrays, which are d x d x corners x modes. `rounded` is as in `real_array`.

    A lone matrix may stand for a mode with one corner. If all are lone, they could as well be the
    corners of one mode, which is far less stable, so that is refused.
    """
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        if value.size and value.ndim != 4:
            raise InputError(f"{name} {WANTED}, which takes four dimensions, not {value.ndim}")
        if value.size and modes_last and value.shape[0] == value.shape[1]:
            if value.shape[2] == value.shape[3]:
                log.info(f"read {name} in MATLAB's order: corner j of mode k is (:, :, j, k)")
            value = value.transpose(3, 2, 0, 1)
        modes_last = False
    elif not isinstance(value, list | tuple | np.ndarray) or not np.iterable(value):
        real_array(value, name)  # which may know more of what is wrong
        raise InputError(f"{name} {WANTED}")
    if not len(value):
        raise InputError(f"{name} is empty; it {WANTED}")

    given = [_of_one_mode(item, f"{name}[{mode}]", modes_last, rounded) for mode, item in enumerate(value)]
    if all(array.ndim == 2 for array in given):
        raise InputError(f"{name} {WANTED}, but {name}[0] is one matrix; modes without corners go under `matrices`")
    size = given[0].shape[-1]
    for mode, array in enumerate(given):
        if (other := array.shape[-1]) != size:
            raise InputError(f"{name}[{mode}][0] is {other} x {other}, but {name}[0][0] is {size} x {size}")
    stacks = [array.reshape(-1, size, size) for array in given]
    offsets = np.cumsum([0, *map(len, stacks)])
    check_count((offsets[-1], size, size), name)
    return Corners(np.concatenate(stacks), offsets)


def _of_one_mode(value: Any, name: str, corners_last: bool, rounded: list[str]) -> Floats:
    array = real_array(value, name, rounded)
    if not array.size:
        raise InputError(f"{name} is empty; every mode needs at least one corner")
    if corners_last and isinstance(value, np.ndarray) and array.ndim == 3 and array.shape[0] == array.shape[1]:
        if array.shape[1] == array.shape[2]:
            log.info(f"read {name} in MATLAB's order: corner j is (:, :, j)")
        array = np.moveaxis(array, 2, 0)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2]:
        shape = " x ".join(map(str, array.shape)) or "1"
        raise InputError(f"{name} must be a list of square matrices, but is {shape} numbers")
    return array
