"""Named variables, and the search for the modes among nested structures, such as `plant.modes(k).A`.

A structure is a mapping, whether it was a MATLAB struct or a JSON object. A list of structures, with one for each
mode, is treated as one structure whose fields are lists. So `plant.modes.A` is the list of the A of every mode.

The variables of a source, and the fields of a structure, are given as `Loaders`: a function for each name, which
returns the value. A large variable that is not needed is then never read.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from bigswitch.formats.matrices.real_arrays import Unreadable
from bigswitch.support.errors import InputError, log, quoted

# Keys that describe a file to people, and are skipped without a warning.
NOTES = ("about", "source", "name", "title", "description", "comment", "comments", "note", "notes", "$schema")
_SEARCH_DEPTH = 4  # levels of structures that are searched for modes; --variable may name deeper ones

Loaders = Mapping[str, Callable[[], Any]]
FieldPath = tuple[str, ...]
"""The names that lead to a nested variable."""
Route = Sequence[Sequence[str]]
"""The name to follow at each level of nesting. One level may have several names, one for each mode."""


class Variables(NamedTuple):
    """The variables of a source. Each is an array, a structure, or a list of either.

    Attributes
    ----------
    modes_last
        Whether a stack of matrices is in MATLAB's order, where mode k is (:, :, k).
    squeezed
        Whether axes of length 1 may have been dropped, as some options of `scipy.io.loadmat` do.
    """

    loaders: Loaders
    modes_last: bool = False
    squeezed: bool = False


def loaders_of(structure: Mapping[Any, Any]) -> Loaders:
    """The fields of one structure, without its notes and nulls."""
    keys = [key for key in structure if str(key).lower() not in NOTES and structure[key] is not None]
    return {str(key): partial(structure.__getitem__, key) for key in keys}


def fields_of(value: Any) -> Loaders | None:
    """The fields of a structure or of a list of structures. Returns None for any other value."""
    if isinstance(value, Mapping):
        return loaders_of(value)
    if not (isinstance(value, list | tuple) and value and all(isinstance(item, Mapping) for item in value)):
        return None
    names = dict.fromkeys(name for item in value for name in loaders_of(item))
    return {name: partial(_field_of_each, value, name) for name in names}


def _field_of_each(structures: Sequence[Mapping[str, Any]], name: str) -> Any:
    values = [structure.get(name) for structure in structures]
    if any(value is None for value in values):
        return Unreadable("is missing from some of the modes", contents=values)
    return values


def list_names(scope: Loaders) -> str:
    """The first few names, for a message."""
    listing = ", ".join(map(quoted, sorted(scope)[:8])) or "nothing"
    return f"{listing} ..." if len(scope) > 8 else listing


def has_stem(name: str, pattern: str) -> bool:
    """Whether `name` matches `pattern`, alone or with a number after it, as A, A1 and A_1 match A."""
    return bool(re.fullmatch(rf"(?:{pattern})_?[0-9]*", name.strip()))


def numbered_series(scope: Loaders, pattern: str) -> list[str]:
    """The names in a series such as A1, A2, A3, in order. One alone is no series."""
    matches = (re.fullmatch(rf"(?:{pattern})_?([0-9]{{1,9}})", name) for name in scope)
    series = sorted((int(match[1]), match[0]) for match in matches if match)
    return [name for _, name in series] if len(series) > 1 else []


def are_consecutive(names: Sequence[str]) -> bool:
    """Whether the numbers at the ends of these names go up by one."""
    numbers = [int(re.findall(r"[0-9]{1,9}$", name)[0]) for name in names]
    return numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def locate_modes(loaders: Loaders, variable: str | None, pattern: str) -> tuple[Loaders, str | None]:
    """Find the structure that holds the modes.

    `variable` is the user's path to them, such as "plant.modes" or "on.A,off.A". If there is none, or it ends at a
    structure without modes, the structures below are searched for a field whose name matches `pattern`.

    Returns the fields of that structure, and the name of the array if `variable` ends at one. The fields of the
    enclosing structures are included, since `dt` and `switches` are seldom kept inside each mode.
    """
    route = [] if variable is None else _parse_route(variable, loaders)
    scope, outer, array_name = _follow(loaders, {}, route)
    if array_name is None and not _has_modes(scope, pattern):
        scope, outer, _ = _follow(scope, outer, _search_route(scope, variable, pattern))
    inherited = {name: load for name, load in outer.items() if not has_stem(name, pattern)}
    return inherited | dict(scope), array_name


def refuse_objects(scope: Loaders) -> None:
    """Raise at a MATLAB object, and say how to export it. If no modes were found, they are likely to be in it."""
    for path, value in _find(scope, lambda value: getattr(_as_unreadable(value), "is_object", False)):
        raise InputError(f"{quoted(path[-1])} {_as_unreadable(value).cause}")


def _has_modes(scope: Loaders, pattern: str) -> bool:
    return bool(numbered_series(scope, pattern)) or any(re.fullmatch(pattern, name.strip()) for name in scope)


def _as_unreadable(value: Any) -> Any:
    """The `Unreadable` that `value` is, or that a list starts with. Otherwise None."""
    first = value[0] if isinstance(value, list) and value else value
    return first if isinstance(first, Unreadable) else None


def _find(scope: Loaders, is_wanted: Callable[[Any], bool], parents: FieldPath = ()) -> Iterator[tuple[FieldPath, Any]]:
    """Search nested structures depth first, and yield the path and the value of each outermost wanted variable."""
    for name, load in scope.items():
        path = (*parents, name)
        value = load()
        if is_wanted(value):
            yield path, value
        elif len(path) < _SEARCH_DEPTH:
            yield from _find(fields_of(value) or {}, is_wanted, path)


def _route_of(paths: Sequence[Sequence[str]]) -> Route:
    """The distinct names at each level of some paths."""
    return [list(dict.fromkeys(names)) for names in zip(*paths, strict=False)]


def _parse_route(variable: str, scope: Loaders) -> Route:
    """Parse --variable: one dotted path, or several that are parted by commas and differ at exactly one level."""
    if variable in scope:
        return [[variable]]
    paths = [path.strip().split(".") for path in variable.split(",")]
    route = _route_of(paths)
    fork_widths = [len(names) for names in route if len(names) > 1]
    if len(paths) > 1 and (len(set(map(len, paths))) > 1 or fork_widths != [len(paths)]):
        raise InputError(f"the names in --variable must differ in one part, as on.A,off.A do; not {quoted(variable)}")
    return route


def _search_route(scope: Loaders, start: str | None, pattern: str) -> Route:
    """The route to the only structure with modes, or to a numbered series of them such as sys1, sys2.

    It is empty if there is none. `start` is the user's path to `scope`, for messages.
    """
    paths = [path for path, _ in _find(scope, lambda value: _has_modes(fields_of(value) or {}, pattern))]
    if not paths:
        return []
    paths.sort(key=lambda path: [(len(name), name) for name in path])  # sys9 comes before sys10
    prefix = [start] if start and "," not in start else []
    shown = [quoted(".".join([*prefix, *path])) for path in paths]
    route = _route_of(paths)
    forks = [names for names in route if len(names) > 1]
    stems = {tuple(re.sub(r"[0-9]{1,9}$", "#", name) for name in path) for path in paths}
    if len(stems) > 1 or len(forks) > 1 or (forks and not are_consecutive(forks[0])):
        raise InputError(
            f"{shown[0]} and {shown[1]} both hold matrices; pick one with "
            "--variable, or if each is a mode, list them there with commas"
        )
    order = f" to {shown[-1]}, in that order" if forks else ""
    log.info(f"took the modes from {shown[0]}{order}")
    return route


def _follow(scope: Loaders, outer: Loaders, route: Route) -> tuple[Loaders, Loaders, str | None]:
    """Descend along `route` from `scope`, whose enclosing structures have the fields `outer`.

    Returns the fields of the innermost structure, those of the structures around it, and the name of the array if the
    route ends at one.
    """
    for level, names in enumerate(route):
        for name in names:
            if name not in scope:
                raise InputError(f"there is no {quoted(name)} for --variable; there are {list_names(scope)}")
        value = load_series(scope, names)
        siblings = {name: load for name, load in scope.items() if name not in names}
        inner = fields_of(value)
        if inner is not None:
            scope, outer = inner, {**outer, **siblings}
        elif level + 1 == len(route) or _as_unreadable(value):
            return {**siblings, names[0]: lambda: value}, outer, names[0]  # noqa: B023 (the loop ends here)
        else:
            raise InputError(f"{quoted(names[0])} is not a structure, so it has no field {quoted(route[level + 1][0])}")
    return scope, outer, None


def load_series(scope: Loaders, names: Sequence[str]) -> Any:
    """The value of one variable, or the list of the values of several."""
    return scope[names[0]]() if len(names) == 1 else [scope[name]() for name in names]
