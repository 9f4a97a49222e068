"""Which of the variables in a file of matrices are A, B, C and the rest."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bigswitch.formats.matrices.nested_variables import fields, listed, picked, refuse_objects
from bigswitch.formats.matrices.real_arrays import NOTES, Loaders, real_array
from bigswitch.formats.matrices.state_order import Labelled
from bigswitch.model.graph import Floats
from bigswitch.support.errors import InputError, log, quoted

KEYS: dict[str, tuple[str, ...]] = {"A": ("matrices", "A", "corners"), "P": ("P", "lyapunov")}
KEYS |= {key: (key,) for key in ("B", "C", "switches", "dwell", "dt")}
NOT_MATRICES = ("switches", "dwell", "dt")

Keys = Mapping[str, tuple[str, ...]]


def are_corners(names: list[str], beside: Loaders) -> bool:
    """Whether the modes under these names have corners. Corners beside them are never ignored."""
    corners = {name for name in (*names, *beside) if re.fullmatch(r"(?i:corners)_?[0-9]*", name.strip())}
    modes = {name for name in beside if re.fullmatch(rf"(?:{_pattern(KEYS['A'])})_?[0-9]*", name.strip())}
    if corners and (corners != set(names) or modes > corners):
        first, *_, last = sorted(modes.union(names))
        raise InputError(f"it holds both {quoted(first)} and {quoted(last)}; keep one")
    return bool(corners)


class Scope(NamedTuple):
    """The variables beside the modes, the array that the user picked among them, and the modes' names."""

    loaders: Loaders
    array: str | None = None
    names: list[Any] | None = None


def scope_of(loaders: Loaders, spellings: tuple[str, ...], variable: str | None) -> Scope:
    loaders = {name: cache(load) for name, load in loaders.items()}
    main, pattern = spellings[0], _pattern(spellings)
    if variable is not None or main not in loaders or not fields(loaders[main]()):
        return Scope(*picked(loaders, variable, pattern))
    if named_modes(loaders[main]()):
        return Scope(loaders)
    try:
        return Scope(*picked(loaders, main, pattern))  # a list of structures, bare or under this name
    except InputError:
        structures = named_structures(loaders[main]())
        if structures is None:
            raise
    inner, _ = picked({**loaders, main: lambda: list(structures.values())}, main, pattern)
    return Scope(inner, None, list(structures))


def assigned(loaders: Loaders, main: str, keys: Keys, array: str | None) -> dict[str, list[str]]:
    """The variable, or the series of them, for each key that has any.
    The user picked `array`, if it is a name."""
    if array is not None and not re.fullmatch(_pattern(keys[main]), array):
        # The file's B, C, P and dt are those of its A. This array may be its closed loop, or be
        # sampled already.
        keys = {key: keys[key] for key in ("switches", "dwell")}
        if _names(loaders, ("dt",)):
            log.warning(f"the file's dt is not applied to {quoted(array)}; if that is in continuous time, give --dt")
    wanted = {key: spellings for key, spellings in keys.items() if key != main or array is None}
    names = {key: found for key, spellings in wanted.items() if (found := _names(loaders, spellings))}
    if array is not None:
        return names | {main: [array]}
    if main not in names:
        unused = sorted(set(loaders).difference(*names.values()))
        names[main] = unused if len(unused) == 1 else _names(loaders, ("arr",))
        refuse_objects({name: loaders[name] for name in unused})
    if not names[main]:
        cure = "; pick the modes with --variable" if main == "A" and loaders else ""
        if cure and len(unused) > 1:
            cure += ', or if each is a mode, give them as "matrices": {"name": matrix, ...}, with no name that is a key'
        spellings = " or ".join(map(quoted, keys[main]))
        raise InputError(f"there is no {spellings}; it holds {listed(loaders)}{cure}")
    return names


def _pattern(spellings: tuple[str, ...]) -> str:
    """A lone letter keeps its case: in a saved workspace, p and c are seldom P and C."""
    return "|".join(name if len(name) == 1 else f"(?i:{name})" for name in spellings)


def _names(loaders: Loaders, spellings: tuple[str, ...]) -> list[str]:
    """The variable with one of these names, or else a numbered series such as A1, A2, A3."""
    pattern = _pattern(spellings)
    found = [name for name in loaders if re.fullmatch(pattern, name.strip())]
    if len(found) > 1:
        raise InputError(f"it holds both {quoted(found[0])} and {quoted(found[1])}; keep one")
    if found or spellings[0] in NOT_MATRICES:
        return found
    matches = (re.fullmatch(rf"(?:{pattern})_?([0-9]{{1,9}})", name) for name in loaders)
    series = sorted((int(match[1]), match[0]) for match in matches if match)
    if len(series) < 2:
        return []
    if [number for number, _ in series] != list(range(series[0][0], series[0][0] + len(series))):
        raise InputError(f"the numbers from {quoted(series[0][1])} to {quoted(series[-1][1])} have a gap or a repeat")
    log.info(f"took {quoted(series[0][1])} to {quoted(series[-1][1])} as the modes, in that order")
    return [name for _, name in series]


def refuse_descriptors(unused: Loaders, beside: str, A: Floats, modes_last: bool) -> None:
    """Raise if one of these variables could be the E of the modes, whose own name is `beside`."""
    twin = beside.translate(str.maketrans("Aa", "Ee"))  # Ed beside Ad, and e beside a
    for name, load in unused.items():
        if name == twin or re.fullmatch(r"E_?[0-9]*", name.strip()):
            refuse_descriptor(load(), quoted(name), A, modes_last)


def refuse_descriptor(value: Any, name: str, A: Floats, modes_last: bool = False) -> None:
    """Raise if `value` could be the E of E x' = A x.
    The identity is harmless, and another shape is something else."""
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


_KEY = r"[ABCP]|(?i:matrices|corners|lyapunov)"
_OTHER_KEY = r"(?i:switches|dwell|dt)"


def named_modes(value: Any, corners: bool = False) -> dict[Any, Any] | None:
    """The matrix, state-space system or corners of each mode, if `value` maps names to those.

    It does not if it has one of a file's own keys, a numbered series of them, or a structure.
    """
    if not isinstance(value, Mapping):
        return None
    modes = _without_notes(value)
    names = [str(name).strip() for name in modes]
    if any(re.fullmatch(f"{_KEY}|{_OTHER_KEY}", name) for name in names):
        return None
    numbered = [match[1] for name in names if (match := re.fullmatch(rf"({_KEY}|arr)_?[0-9]+", name))]
    if len(set(numbered)) < len(numbered) or any(fields(item) is not None for item in modes.values()):
        return None
    depths = (2, 3) if corners else (2,)
    if not any(is_system(item) or _depth(item) in depths for item in modes.values()):
        return None
    return modes


def named_structures(value: Any) -> dict[Any, Any] | None:
    """The structure of each mode, if `value` maps names to structures with an A or corners."""
    modes = _without_notes(value) if isinstance(value, Mapping) else {}
    are_modes = (isinstance(item, Mapping) and ("A" in item or "corners" in item) for item in modes.values())
    return modes if modes and all(are_modes) else None


def in_order(value: Mapping[Any, Any], names: Sequence[Any], key: str) -> list[Any]:
    """The entries of a mapping from names, in the order of the modes. 7 and "7" are one name."""
    entries = {str(name): entry for name, entry in value.items()}
    wanted = dict.fromkeys(map(str, names))
    for name in entries:
        if name not in wanted and not _is_note(name, entries[name]):
            raise InputError(f"{key}: there is no mode {quoted(name)}")
    for name in wanted:
        if name not in entries:
            raise InputError(f"{key} has nothing for the mode {quoted(name)}")
    return [entries[name] for name in wanted]


def _without_notes(value: Mapping[Any, Any]) -> dict[Any, Any]:
    """A mode may be called "source" too, so a note is known by holding no matrix."""
    return {name: item for name, item in value.items() if not _is_note(name, item)}


def _is_note(name: Any, item: Any) -> bool:
    return str(name).lower() in NOTES and not is_system(item) and _depth(item) < 2


def _depth(value: Any) -> int:
    """The number of dimensions, judged by the first entry."""
    depth = 0
    while isinstance(value, list | tuple) and value and depth < 4:
        depth += 1
        value = value[0]
    return depth + len(getattr(value, "shape", ()))


def is_system(item: Any) -> bool:
    """`numpy.matrix` has an `A` too, and a data frame or a SymPy matrix may."""
    is_array = any(hasattr(item, name) for name in ("dtype", "dtypes", "__array__"))
    return not is_array and (hasattr(item, "A") or hasattr(item, "dt"))


def are_systems(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(map(is_system, value))


def matrices_of(systems: Sequence[Any]) -> dict[str, list[Any]]:
    """The A of each system, and the B and C if any has them, with the labels of their states."""
    for mode, system in enumerate(systems):
        if not (is_system(system) and hasattr(system, "A")):
            raise InputError(f"matrices[{mode}] is not a state-space system; all modes must share one state vector")
    if any(np.any(getattr(system, "D", 0)) for system in systems):
        log.warning("D is ignored: stability does not depend on it, and the output is taken to be C x")
    keys = ["A", *(key for key in "BC" if any(getattr(system, key, None) is not None for system in systems))]
    return {key: [_labelled(system, key) for system in systems] for key in keys}


def _labelled(system: Any, key: str) -> Any:
    matrix: Any = getattr(system, key, None)
    labels = getattr(system, "state_labels", None)
    return matrix if labels is None or np.ndim(matrix) != 2 else Labelled(matrix, labels, labels)
