"""Modes with names, such as {"hit": A0, "miss": A1}, and the other keys that are given by name."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from bigswitch.formats.matrices.state_space import is_system
from bigswitch.formats.matrices.structures import fields
from bigswitch.formats.matrices.variables import NOTES
from bigswitch.support.errors import InputError, quoted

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
