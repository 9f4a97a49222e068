"""Find the modes among nested structures, such as `plant.modes(k).A` of a MAT-file or the same in
JSON.

A structure is a mapping. A list of structures, with one for each mode, counts as one whose fields
are lists.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from bigswitch.formats.matrices.real_arrays import Loaders, Unreadable, in_memory
from bigswitch.support.errors import InputError, log, quoted

MAX_DEPTH = 4  # of a search; --variable may go deeper
Steps = Sequence[Sequence[str]]
"""The name to follow at each level, or several names with one for each mode."""


def picked(loaders: Loaders, variable: str | None, pattern: str) -> tuple[Loaders, str | None]:
    """The variables of the structure that holds the modes, and the name of the array if `variable`
    is one.

    `pattern` matches the usual names of the modes. The variables of the structures around them
    count too, since `dt` and `switches` are seldom kept inside each mode.
    """
    scope, outer, array = _follow(loaders, {}, [] if variable is None else _steps(variable, loaders))
    if array is None and not _has_modes(scope, pattern):
        scope, outer, _ = _follow(scope, outer, _search(scope, variable, pattern))
    rivals = [name for name in outer if re.fullmatch(rf"(?:{pattern})_?[0-9]*", name.strip())]
    return {name: load for name, load in outer.items() if name not in rivals} | dict(scope), array


def _has_modes(scope: Loaders, pattern: str) -> bool:
    numbered = [name for name in scope if re.fullmatch(rf"(?:{pattern})_?[0-9]{{1,9}}", name)]
    return len(numbered) > 1 or any(re.fullmatch(pattern, name.strip()) for name in scope)


def _steps(variable: str, scope: Loaders) -> Steps:
    if variable in scope:
        return [[variable]]
    paths = [path.strip().split(".") for path in variable.split(",")]
    steps = [list(dict.fromkeys(names)) for names in zip(*paths, strict=False)]
    forks = [len(names) for names in steps if len(names) > 1]
    if len(set(map(len, paths))) > 1 or forks != ([len(paths)] if len(paths) > 1 else []):
        raise InputError(f"the names in --variable must differ in one part, as on.A,off.A do; not {quoted(variable)}")
    return steps


def _follow(scope: Loaders, outer: Loaders, steps: Steps) -> tuple[Loaders, Loaders, str | None]:
    """The innermost structure, the variables around it, and the name of the array if the steps end
    at one."""
    for at, names in enumerate(steps):
        for name in names:
            if name not in scope:
                raise InputError(f"there is no {quoted(name)} for --variable; there are {listed(scope)}")
        value = scope[names[0]]() if len(names) == 1 else [scope[name]() for name in names]
        others = {name: load for name, load in scope.items() if name not in names}
        if (inner := fields(value)) is not None:
            scope, outer = inner, {**outer, **others}
        elif at + 1 == len(steps) or _unreadable(value):
            return {**others, names[0]: partial(_same, value)}, outer, names[0]
        else:
            raise InputError(f"{quoted(names[0])} is not a structure, so it has no field {quoted(steps[at + 1][0])}")
    return scope, outer, None


def _same(value: Any) -> Any:
    return value


def _unreadable(value: Any) -> Unreadable | None:
    first = value[0] if isinstance(value, list) and value else value
    return first if isinstance(first, Unreadable) else None


def listed(scope: Loaders) -> str:
    listing = ", ".join(map(quoted, sorted(scope)[:8])) or "nothing"
    return f"{listing} ..." if len(scope) > 8 else listing


def fields(value: Any) -> Loaders | None:
    """Those of a structure or a list of structures; None for any other value."""
    if isinstance(value, Mapping):
        return in_memory(value)
    is_list = isinstance(value, list | tuple)
    if not (is_list and value and all(isinstance(item, Mapping) for item in value)):
        return None
    names = dict.fromkeys(name for item in value for name in in_memory(item))
    return {name: partial(_of_each, value, name) for name in names}


def _of_each(structures: Sequence[Mapping[str, Any]], name: str) -> Any:
    values = [structure.get(name) for structure in structures]
    if any(value is None for value in values):
        return Unreadable("is missing from some of the modes", held=values)
    return values


def _search(scope: Loaders, start: str | None, pattern: str) -> Steps:
    """The way to the only structure with modes, or to a numbered series such as sys1, sys2.
    Empty without any."""
    paths = sorted(_paths(scope, pattern, MAX_DEPTH), key=_natural)
    if not paths:
        return []
    spelled = [".".join([start, *path] if start and "," not in start else path) for path in paths]
    stems = {tuple(re.sub(r"[0-9]{1,9}$", "#", name) for name in path) for path in paths}
    steps = [list(dict.fromkeys(names)) for names in zip(*paths, strict=False)]
    forks = [names for names in steps if len(names) > 1]
    if len(stems) > 1 or len(forks) > 1 or (forks and not _counts_on(forks[0])):
        raise InputError(
            f"{quoted(spelled[0])} and {quoted(spelled[1])} both hold matrices; pick one with "
            "--variable, or if each is a mode, list them there with commas"
        )
    order = f" to {quoted(spelled[-1])}, in that order" if forks else ""
    log.info(f"took the modes from {quoted(spelled[0])}{order}")
    return steps


def _natural(path: Sequence[str]) -> list[tuple[int, str]]:
    """Puts sys9 before sys10."""
    return [(len(name), name) for name in path]


def _counts_on(names: Sequence[str]) -> bool:
    numbers = [int(re.findall(r"[0-9]{1,9}$", name)[0]) for name in names]
    return numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _paths(scope: Loaders, pattern: str, depth: int) -> Iterator[tuple[str, ...]]:
    for name, load in scope.items():
        inner = fields(load())
        if inner is not None and _has_modes(inner, pattern):
            yield (name,)
        elif inner is not None and depth > 1:
            yield from ((name, *path) for path in _paths(inner, pattern, depth - 1))


def refuse_objects(scope: Loaders, depth: int = MAX_DEPTH) -> None:
    """Where no modes were found, they are likely to be in an object, and that has a cure of its
    own."""
    for name, load in scope.items():
        value = load()
        if (unreadable := _unreadable(value)) and unreadable.is_object:
            raise InputError(f"{quoted(name)} {unreadable.cause}")
        if depth > 1 and (inner := fields(value)) is not None:
            refuse_objects(inner, depth - 1)
