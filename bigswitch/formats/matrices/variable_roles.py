"""Decide what each variable in a source of matrices stands for.

Usually its name says so, by the table `KEYS`. A matrix may also come as a numbered series, such as A1, A2, A3. A
mapping whose names are not keys, such as {"hit": A0, "miss": A1}, holds named modes. The key `corners` gives each
mode as the vertices of a polytopic uncertainty.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bigswitch.formats.matrices.nested_variables import (
    NOTES,
    Loaders,
    are_consecutive,
    fields_of,
    has_stem,
    list_names,
    locate_modes,
    numbered_series,
    refuse_objects,
)
from bigswitch.formats.matrices.real_arrays import real_array
from bigswitch.model.graph import Floats
from bigswitch.support.errors import InputError, log, quoted

# The names under which each role may be given.
_MATRIX_KEYS = {"A": ("matrices", "A", "corners"), "P": ("P", "lyapunov"), "B": ("B",), "C": ("C",)}
KEYS = _MATRIX_KEYS | {"switches": ("switches",), "dwell": ("dwell",), "dt": ("dt",)}


def _pattern(*roles: str) -> str:
    """A regular expression for the names of these roles.

    Words match in any case, but single letters do not: in a saved workspace, p and c are seldom P and C.
    """
    return "|".join(name if len(name) == 1 else f"(?i:{name})" for role in roles for name in KEYS[role])


class ModeScope(NamedTuple):
    """The part of a source that holds the modes.

    Attributes
    ----------
    loaders
        The variable with the modes, and those beside it.
    chosen
        The name of the array that the user picked with --variable, if any.
    mode_names
        The names of the modes, if each came as a named structure.
    """

    loaders: Loaders
    chosen: str | None = None
    mode_names: list[Any] | None = None


def find_scope(loaders: Loaders, role: str, variable: str | None) -> ModeScope:
    """Find the variables around the matrices of `role`, which is A or P. `variable` is the user's path to them."""
    loaders = {name: cache(load) for name, load in loaders.items()}
    main = KEYS[role][0]  # a source that is a bare list or array has this name too
    pattern = _pattern(role)
    if variable is not None or main not in loaders or not fields_of(loaders[main]()):
        return ModeScope(*locate_modes(loaders, variable, pattern))
    if named_modes(loaders[main]()):
        return ModeScope(loaders)
    try:
        return ModeScope(*locate_modes(loaders, main, pattern))  # a structure, or a list of them
    except InputError:
        structures = _named_structures(loaders[main]())
        if structures is None:
            raise
    inner, _ = locate_modes({**loaders, main: lambda: list(structures.values())}, main, pattern)
    return ModeScope(inner, None, list(structures))


def assign_roles(loaders: Loaders, main: str, roles: Sequence[str], chosen: str | None) -> dict[str, list[str]]:
    """Map each of `roles` that the source has to its variable, or to its numbered series of variables.

    The role `main` is required. It goes to `chosen` if the user picked an array. If no name fits, it goes to the only
    variable that is left over, or to the series arr_0, arr_1, ... that `np.savez` writes.
    """
    if chosen is not None and not re.fullmatch(_pattern(main), chosen):
        # The file's B, C, P and dt belong to its A. The chosen array may be the closed loop, or be sampled already.
        roles = ("switches", "dwell")
        if _variables_for(loaders, "dt"):
            log.warning(f"the file's dt is not applied to {quoted(chosen)}; if that is in continuous time, give --dt")
    candidates = {role: _variables_for(loaders, role) for role in roles if role != main or chosen is None}
    assigned = {role: names for role, names in candidates.items() if names}
    if chosen is not None:
        return assigned | {main: [chosen]}
    if main not in assigned:
        unused = sorted(set(loaders).difference(*assigned.values()))
        assigned[main] = unused if len(unused) == 1 else _matching(loaders, "(?i:arr)", allow_series=True)
        refuse_objects({name: loaders[name] for name in unused})
    if not assigned[main]:
        cure = "; pick the modes with --variable" if main == "A" and loaders else ""
        if cure and len(unused) > 1:
            cure += ', or if each is a mode, give them as "matrices": {"name": matrix, ...}, with no name that is a key'
        spellings = " or ".join(map(quoted, KEYS[main]))
        raise InputError(f"there is no {spellings}; it holds {list_names(loaders)}{cure}")
    return assigned


def _variables_for(loaders: Loaders, role: str) -> list[str]:
    return _matching(loaders, _pattern(role), allow_series=role in _MATRIX_KEYS)


def _matching(loaders: Loaders, pattern: str, allow_series: bool) -> list[str]:
    """The one variable whose name matches `pattern`, or else a numbered series such as A1, A2, A3, or nothing."""
    found = [name for name in loaders if re.fullmatch(pattern, name.strip())]
    if len(found) > 1:
        raise InputError(f"it holds both {quoted(found[0])} and {quoted(found[1])}; keep one")
    names = numbered_series(loaders, pattern) if allow_series and not found else []
    if not names:
        return found
    if not are_consecutive(names):
        raise InputError(f"the numbers from {quoted(names[0])} to {quoted(names[-1])} have a gap or a repeat")
    log.info(f"took {quoted(names[0])} to {quoted(names[-1])} as the modes, in that order")
    return names


def are_corners(names: list[str], scope: Loaders) -> bool:
    """Whether the variables `names`, which hold the modes, give them as corners.

    Raises if `scope` has both corners and other modes, since to ignore the corners would drop the uncertainty.
    """
    corners = {name for name in (*names, *scope) if has_stem(name, "(?i:corners)")}
    modes = {name for name in scope if has_stem(name, _pattern("A"))}
    if corners and (corners != set(names) or modes > corners):
        first, *_, last = sorted(modes.union(names))
        raise InputError(f"it holds both {quoted(first)} and {quoted(last)}; keep one")
    return bool(corners)


def is_system(item: Any) -> bool:
    """Whether `item` is a state-space system, as in python-control and SciPy: any object with `A` or `dt`.

    Arrays are excluded, since `numpy.matrix` has an `A` too, and a data frame or a SymPy matrix may.
    """
    is_array = any(hasattr(item, name) for name in ("dtype", "dtypes", "__array__"))
    return not is_array and (hasattr(item, "A") or hasattr(item, "dt"))


def are_systems(value: Any) -> bool:
    """Whether `value` is a list with at least one state-space system."""
    return isinstance(value, list | tuple) and any(map(is_system, value))


def named_modes(value: Any, corners: bool = False) -> dict[Any, Any] | None:
    """If `value` maps names to matrices, state-space systems or (with `corners`) lists of matrices, return those.

    Returns None if it has one of the `KEYS`, a numbered series of them, or a nested structure.
    """
    if not isinstance(value, Mapping):
        return None
    modes = _without_notes(value)
    names = [str(name).strip() for name in modes]
    if any(map(re.compile(_pattern(*KEYS)).fullmatch, names)):
        return None
    numbered_key = re.compile(rf"({_pattern(*_MATRIX_KEYS)}|arr)_?[0-9]+")
    stems = [match[1] for match in map(numbered_key.fullmatch, names) if match]
    if len(set(stems)) < len(stems) or any(fields_of(item) is not None for item in modes.values()):
        return None
    dimensions = (2, 3) if corners else (2,)
    return modes if any(is_system(item) or _ndim(item) in dimensions for item in modes.values()) else None


def _named_structures(value: Any) -> dict[Any, Any] | None:
    """If `value` maps names to structures that each have an A or corners, return those."""
    modes = _without_notes(value) if isinstance(value, Mapping) else {}
    are_modes = (isinstance(item, Mapping) and ("A" in item or "corners" in item) for item in modes.values())
    return modes if modes and all(are_modes) else None


def in_mode_order(value: Mapping[Any, Any], mode_names: Sequence[Any], title: str) -> list[Any]:
    """List the entries of a mapping from the names of modes, in the order of the modes. 7 and "7" are one name."""
    entries = {str(name): entry for name, entry in value.items()}
    wanted = dict.fromkeys(map(str, mode_names))
    for name in _without_notes(entries):
        if name not in wanted:
            raise InputError(f"{title}: there is no mode {quoted(name)}")
    for name in wanted:
        if name not in entries:
            raise InputError(f"{title} has nothing for the mode {quoted(name)}")
    return [entries[name] for name in wanted]


def _without_notes(value: Mapping[Any, Any]) -> dict[Any, Any]:
    """Drop entries such as "title". A mode may be called "source" too, so whatever holds a matrix is kept."""
    return {
        name: item
        for name, item in value.items()
        if str(name).lower() not in NOTES or is_system(item) or _ndim(item) >= 2
    }


def _ndim(value: Any) -> int:
    """The number of dimensions of nested lists or arrays, judged by the first entry."""
    depth = 0
    while isinstance(value, list | tuple) and value and depth < 4:
        depth += 1
        value = value[0]
    return depth + len(getattr(value, "shape", ()))


def refuse_descriptors(unused: Loaders, name_of_A: str, A: Floats, modes_last: bool) -> None:
    """Raise if one of the variables without a role could be the descriptor matrix E of the modes."""
    name_of_E = name_of_A.translate(str.maketrans("Aa", "Ee"))  # Ed beside Ad, and e beside a
    for name, load in unused.items():
        if name == name_of_E or has_stem(name, "E"):
            refuse_descriptor(load(), quoted(name), A, modes_last)


def refuse_descriptor(value: Any, name: str, A: Floats, modes_last: bool = False) -> None:
    """Raise if `value` could be the E of a descriptor system E x' = A x, whose stability is not that of A.

    The identity is harmless, and an array whose shape does not fit A is something else.
    """
    if isinstance(value, str) or A.ndim != 3:
        return
    with suppress(InputError):  # what cannot be read cannot be shown to be harmless
        E = real_array(value, name)
        if modes_last and isinstance(value, np.ndarray) and E.ndim == 3 and E.shape[:2] == A.shape[1:]:
            E = np.moveaxis(E, 2, 0)
        fits = E.shape[-2:] == A.shape[1:] or (A.shape[1] == 1 and E.ndim < 2)
        if not fits or (np.eye(A.shape[1]) == E).all():
            return
    raise InputError(
        f"{name} may be the descriptor matrix of E x' = A x, on which stability depends; give E\\A "
        "and E\\B (numpy.linalg.solve) as A and B, without E, or rename it if it is something else"
    )
