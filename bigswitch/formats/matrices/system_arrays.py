"""Read the arrays of a switched linear system from a file or an object, as doubles with the modes on the first axis.

The modes are matrices, state-space systems, or `corners`: for each mode, the vertices of a polytopic uncertainty.
`ingest.linear_system` then checks that the shapes agree.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bigswitch.formats.matrices import variable_roles as roles
from bigswitch.formats.matrices.allowed_switches import SwitchPairs, read_switches
from bigswitch.formats.matrices.matrix_sources import is_from_loadmat, open_variables, unsqueeze
from bigswitch.formats.matrices.nested_variables import Variables, list_names, load_series
from bigswitch.formats.matrices.real_arrays import check_size, dwell_array, format_shape, is_sequence, real_array
from bigswitch.formats.matrices.state_order import StateOrder, matrix_of_system
from bigswitch.formats.matrices.time_domain import TimeStatement, time_statements
from bigswitch.model.graph import Floats
from bigswitch.model.polytopes import Corners
from bigswitch.support.csr import offsets_of
from bigswitch.support.errors import InputError, log, quoted

_CORNERS_WANTED = "must hold a list of matrices for each mode"


@dataclass
class SystemArrays:
    """What a source holds, before its shapes are checked.

    Attributes
    ----------
    arrays
        `A`, and those of `B`, `C`, `P`, `dwell`, `dt` and MATLAB's `Ts` that were given. Where there are `corners`,
        `A` holds the first corner of each mode, only to give the shape.
    names
        The names of the modes, if they have any.
    system_steps
        The `dt` of each mode, if the modes came as state-space systems.
    rounded
        The names of the entries of A and dt that were rounded to doubles.
    """

    arrays: dict[str, Floats] = field(default_factory=dict)
    names: list[Any] | None = None
    corners: Corners | None = None
    switches: SwitchPairs | None = None
    system_steps: list[Any] | None = None
    time_statements: list[TimeStatement] = field(default_factory=list)
    rounded: list[str] = field(default_factory=list)
    state_order: StateOrder = field(default_factory=StateOrder)


def read_arrays(source: Any, variable: str | None = None) -> SystemArrays:
    """Read the modes and all other keys of a file or an object. `variable` is the user's path to the modes."""
    # A bare dictionary may hold named modes, but the variables of a MAT-file are seldom all modes.
    if variable is None and not is_from_loadmat(source) and len(roles.named_modes(source) or ()) > 1:
        source = {"matrices": source}
    with open_variables(source, "matrices") as variables:
        loaders, chosen, mode_names = roles.find_scope(variables.loaders, "A", variable)
        statements = list(time_statements(loaders))
        about_time = {statement.name for statement in statements}
        loaders = {name: load for name, load in loaders.items() if name not in about_time}
        assigned = roles.assign_roles(loaders, "A", list(roles.KEYS), chosen)
        if chosen is not None and chosen not in roles.KEYS["A"]:  # "discrete" may be said of another array
            statements = [statement for statement in statements if any(statement.continuous)]
        values = {role: load_series(loaders, names) for role, names in assigned.items()}

        system = SystemArrays(names=mode_names, time_statements=statements)
        reader = _ArrayReader(system, variables)
        has_corners = roles.are_corners(assigned["A"], loaders if chosen is None else {})
        modes = _in_order_of_index(values.pop("A"), None, "matrices")
        named = roles.named_modes(modes, has_corners)
        if named is not None:
            system.names = list(named)
            modes = list(named.values())
        if has_corners:
            reader.read_corners(modes)
        elif roles.are_systems(modes):
            reader.read_systems(modes, other_keys=values)
        else:
            reader.read_main_array("A", modes, _title(assigned["A"]))
        if system.arrays["A"].ndim == 2 and isinstance(variables.loaders.get("matrices", list)(), Mapping):
            raise InputError("matrices must hold a matrix for each mode, and no mode may be named A, B, C or P")
        if system.arrays["A"].ndim == 3:  # otherwise A is the likelier fault, and the check of shapes reports it
            for role, value in values.items():
                reader.read_other_key(role, value, _title(assigned[role]))

        unused = {name: loaders[name] for name in sorted(set(loaders).difference(*assigned.values()))}
        roles.refuse_descriptors(unused, assigned["A"][0], system.arrays["A"], variables.modes_last)
        if unused:  # a misspelt `switches` would allow every switch
            log.warning(f"ignored among the matrices: {list_names(unused)}")
        with suppress(InputError):
            system.arrays["Ts"] = real_array(unused["Ts"]() if "Ts" in unused else [], "Ts")
        return system


def read_lyapunov(source: Any, system: SystemArrays) -> Floats:
    """Read the Lyapunov matrices P for the modes of `system` from a file or an object of their own."""
    if system.names and not is_from_loadmat(source) and roles.named_modes(source):
        source = {"P": source}
    with open_variables(source, "P") as variables:
        loaders, chosen, _ = roles.find_scope(variables.loaders, "P", None)
        names = roles.assign_roles(loaders, "P", ["P"], chosen)["P"]
        reader = _ArrayReader(system, variables)
        value = reader.normalize("P", load_series(loaders, names), _title(names))
        reader.read_main_array("P", value, _title(names))
        return system.arrays["P"]


def _title(names: list[str]) -> str:
    """What messages call a variable or a series: its first name, made safe to print, without the quotes."""
    return quoted(names[0])[1:-1]


class _ArrayReader:
    """Converts the variables of one source, and puts them into `system`.

    The main array must be read first, since its shape tells whether the others have their modes first or last.
    """

    def __init__(self, system: SystemArrays, variables: Variables) -> None:
        self._system = system
        self._modes_last = variables.modes_last
        self._squeezed = variables.squeezed

    def read_main_array(self, role: str, value: Any, title: str) -> None:
        """Read A, or the P of a source of its own. If all three axes are equally long, say which holds the modes."""
        if self._squeezed and role == "A" and isinstance(value, np.ndarray) and value.ndim == 1:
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
        self._read_matrices(role, value, title)

    def read_corners(self, value: Any) -> None:
        system = self._system
        value = system.state_order.align(value, "A", "corners", levels=2)
        system.corners = _corners_of_all_modes(value, self._modes_last, system.rounded)
        system.arrays["A"] = system.corners.matrices[system.corners.offsets[:-1]]
        if isinstance(value, np.ndarray) and value.ndim == 4 and value.shape[0] != value.shape[1]:
            self._modes_last = False  # as SciPy saves a NumPy stack

    def read_systems(self, modes: Sequence[Any], other_keys: Mapping[str, Any]) -> None:
        """Read the A and dt of state-space systems, and their B and C if any has them."""
        arrays = self._system.arrays
        for index, mode in enumerate(modes):
            if not (roles.is_system(mode) and hasattr(mode, "A")):
                cause = "is not a state-space system; all modes must share one state vector"
                raise InputError(f"matrices[{index}] {cause}")
        if any(np.any(getattr(mode, "D", 0)) for mode in modes):
            log.warning("D is ignored: stability does not depend on it, and the output is taken to be C x")
        optional = [role for role in "BC" if any(getattr(mode, role, None) is not None for mode in modes)]
        matrices = {role: [matrix_of_system(mode, role) for mode in modes] for role in ("A", *optional)}
        for role, value in matrices.items():
            if role in other_keys:
                raise InputError(f"both the state-space systems and the key {role} give {role}; keep one")
            self._read_matrices(role, value, role)
            if role != "A" and arrays[role].ndim == 2:
                raise InputError("the A, B and C of a state-space system must be matrices, with rows and columns")
        for index, mode in enumerate(modes):
            if getattr(mode, "E", None) is not None:
                roles.refuse_descriptor(mode.E, f"matrices[{index}].E", arrays["A"])
        self._system.system_steps = [getattr(mode, "dt", None) for mode in modes]

    def read_other_key(self, role: str, value: Any, title: str) -> None:
        system = self._system
        if role == "switches":
            system.switches = read_switches(value, len(system.arrays["A"]), system.names)
        elif role == "dt":
            system.arrays[role] = real_array(self.normalize(role, value, title), title, system.rounded)
        elif role == "dwell":
            limits = dwell_array(self.normalize(role, value, title), title)
            system.arrays[role] = self._modes_first(limits, value)
        else:
            self._read_matrices(role, self.normalize(role, value, title), title)

    def normalize(self, role: str, value: Any, title: str) -> Any:
        """Turn a mapping from the names of modes into a list, and restore the axes that `loadmat` squeezed out."""
        value = _in_order_of_index(value, self._system.names, title, with_frames=role == "dwell")
        if isinstance(value, Mapping) and self._system.names is not None:
            value = roles.in_mode_order(value, self._system.names, title)
        if self._squeezed and role in ("B", "C", "P") and self._system.arrays["A"].size:
            return unsqueeze(value, role, *self._system.arrays["A"].shape[:2])
        return value

    def _read_matrices(self, role: str, value: Any, title: str) -> None:
        system = self._system
        aligned = system.state_order.align(value, role, title)
        try:
            array = real_array(aligned, title, system.rounded if role == "A" else None)
        except InputError as fault:
            if role != "A" or system.names is None:
                raise
            raise _with_mode_names(fault, title, system.names) from None
        system.arrays[role] = self._modes_first(array, value)

    def _modes_first(self, array: Floats, given: Any) -> Floats:
        """Move the modes to the first axis if `given` was one array in MATLAB's order, and not a list."""
        is_matlab_stack = self._modes_last and isinstance(given, np.ndarray) and array.ndim == 3
        return np.moveaxis(array, 2, 0) if is_matlab_stack else array


def _in_order_of_index(value: Any, names: list[Any] | None, title: str, with_frames: bool = False) -> Any:
    """Turn a pandas series with an entry for each mode into a list, in the order that its index gives.

    The index must hold the modes' `names`, or number them from 0 or 1. Any other is ignored, with a
    notice. `with_frames` says that a frame too has a row for each mode.
    """
    if not hasattr(value, "iloc") or not (value.dtype.kind == "O" if value.ndim == 1 else with_frames):
        return value
    rows = dict(zip(map(str, value.index), value.to_numpy().tolist(), strict=True))
    for order in (names or (), range(len(value)), range(1, len(value) + 1)):
        if rows.keys() == set(map(str, order)) and len(rows) == len(value):
            return [rows[str(mode)] for mode in order]
    log.warning(f"the index of {title} is ignored, so its entries count in the order given; a dictionary names them")
    return value


def _with_mode_names(fault: InputError, title: str, names: list[Any]) -> InputError:
    """The same error, with matrices['hit'] in place of matrices[0]."""
    indexed = rf"{re.escape(title)}\[([0-9]+)\]"
    return InputError(re.sub(indexed, lambda match: f"{title}[{quoted(names[int(match[1])])}]", str(fault)))


def _corners_of_all_modes(value: Any, modes_last: bool, rounded: list[str]) -> Corners:
    """Convert a list of matrices for each mode. The lists may differ in length.

    With `modes_last`, one array is d x d x corners x modes, as in MATLAB. A single matrix may stand for a mode with
    one corner. If all are single, they could as well be the corners of one mode, which is far less stable, so that is
    refused.
    """
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        if value.size and value.ndim != 4:
            raise InputError(f"corners {_CORNERS_WANTED}, which takes four dimensions, not {value.ndim}")
        if value.size and modes_last and value.shape[0] == value.shape[1]:
            if value.shape[2] == value.shape[3]:
                log.info("read corners in MATLAB's order: corner j of mode k is (:, :, j, k)")
            value = value.transpose(3, 2, 0, 1)
        modes_last = False
    elif not is_sequence(value):
        real_array(value, "corners")  # this may raise a more precise error
        raise InputError(f"corners {_CORNERS_WANTED}")
    if not len(value):
        raise InputError(f"corners is empty; it {_CORNERS_WANTED}")

    given = [_corners_of_mode(item, f"corners[{mode}]", modes_last, rounded) for mode, item in enumerate(value)]
    if all(array.ndim == 2 for array in given):
        cure = "modes without corners go under `matrices`"
        raise InputError(f"corners {_CORNERS_WANTED}, but corners[0] is one matrix; {cure}")
    size = given[0].shape[-1]
    for mode, array in enumerate(given):
        other = array.shape[-1]
        if other != size:
            raise InputError(f"corners[{mode}][0] is {other} x {other}, but corners[0][0] is {size} x {size}")
    stacks = [array.reshape(-1, size, size) for array in given]
    offsets = offsets_of(np.array([len(stack) for stack in stacks]))
    check_size((offsets[-1], size, size), "corners")
    return Corners(np.concatenate(stacks), offsets)


def _corners_of_mode(value: Any, name: str, corners_last: bool, rounded: list[str]) -> Floats:
    """The corners of one mode: one square matrix, or a stack of them along the first axis."""
    array = real_array(value, name, rounded)
    if not array.size:
        raise InputError(f"{name} is empty; every mode needs at least one corner")
    if corners_last and isinstance(value, np.ndarray) and array.ndim == 3 and array.shape[0] == array.shape[1]:
        if array.shape[1] == array.shape[2]:
            log.info(f"read {name} in MATLAB's order: corner j is (:, :, j)")
        array = np.moveaxis(array, 2, 0)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2]:
        raise InputError(f"{name} must be a list of square matrices, but is {format_shape(array.shape) or 1} numbers")
    return array
