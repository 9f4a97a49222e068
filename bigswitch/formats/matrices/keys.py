"""Which of the variables in a file of matrices are A, B, C and the rest."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bigswitch.formats.matrices.named import named_modes, named_structures
from bigswitch.formats.matrices.structures import fields, listed, picked, refuse_objects
from bigswitch.formats.matrices.variables import Loaders, real_array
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
