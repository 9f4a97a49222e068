"""What a file of matrices says of its time, beside `dt`: `"continuous": true`, `"time": "discrete"`, `Ts = 0`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bigswitch.formats.matrices.nested_variables import fields
from bigswitch.formats.matrices.real_arrays import Loaders, Unreadable
from bigswitch.support.errors import InputError, quoted

# Keys and words are compared in lower case, without spaces and punctuation.
_CONTINUOUS = r"(?:is)?(?:continuous|continous|ctime)(?:time)?(?:system|model)?|timecontinuous|isct|iscont|conttime"
_DISCRETE = r"(?:is)?(?:discrete|discreti[sz]ed|dtime)(?:time)?(?:system|model)?|timediscrete|isdt"
_SHORT = r"ct|cont"  # as keys they count only with true or false, since Ct may be a matrix
_DOMAIN = r"(?:time|sys|system|model)?(?:domain|type|kind)|time(?:base|mode|model)?|dynamics"
_STEP = r"ts|tsample|(?:sample|sampling)(?:time|period|interval)|timestep"
_SETTINGS = r"meta|metadata|info|options|settings|config|params|parameters"
_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Statement(NamedTuple):
    """A variable, and whether it calls the time continuous: once for all modes, or for each."""

    name: str
    continuous: list[bool]


def statements(loaders: Loaders, nested: bool = False) -> Iterator[Statement]:
    """All that these variables say. A step other than 0 says nothing: it may be one that is yet to be taken."""
    for name, load in loaders.items():
        key = _normal(name)
        if not re.fullmatch(f"{_CONTINUOUS}|{_SHORT}|{_DISCRETE}|{_DOMAIN}|{_STEP}|{_SETTINGS}", key):
            continue
        value: Any = Unreadable("cannot be read")
        with suppress(InputError):
            value = load()
        if re.fullmatch(_SETTINGS, key):
            if not nested:
                yield from (Statement(name, said.continuous) for said in statements(fields(value) or {}, True))
        elif continuous := _meaning(name, _entries(value)):
            yield Statement(name, continuous)


def _meaning(name: str, entries: list[Any]) -> list[bool]:
    key = _normal(name)
    if re.fullmatch(_STEP, key):
        zeros = [entry == 0 for entry in entries if entry is not None]
        is_zero = any(zeros) if name == "Ts" else all(zeros)  # ts may be the instants of a simulation
        return [True] if zeros and is_zero else []
    if re.fullmatch(_SHORT, key):
        return entries if all(isinstance(entry, bool) for entry in entries) else []
    if re.fullmatch(_DOMAIN, key):
        words = [_normal(entry) if isinstance(entry, str) else "" for entry in entries]
        continuous = [bool(re.fullmatch(f"{_CONTINUOUS}|{_SHORT}|continuous.*|s", word)) for word in words]
        discrete = [bool(re.fullmatch(_DISCRETE, word)) for word in words]
        known = [one or other for one, other in zip(continuous, discrete, strict=True)]
        if any(continuous) and not all(known):
            raise InputError(f"{quoted(name)} calls some modes continuous, but does not say what the others are")
        return continuous if all(known) else []
    answers = [_ANSWERS.get(str(entry).strip().lower().removesuffix(".0")) for entry in entries]
    if None in answers:
        raise InputError(f"{quoted(name)} must be true or false, for all modes or for each")
    return [answer == bool(re.fullmatch(_CONTINUOUS, key)) for answer in answers]


def _entries(value: Any) -> list[Any]:
    """The value for all modes, or one for each. There are none in a matrix or a structure."""
    if isinstance(value, np.ndarray | np.generic):
        return list(np.ravel(value).tolist()) if np.squeeze(value).ndim < 2 else []
    if isinstance(value, Unreadable):
        return _entries(value.held)
    if isinstance(value, list | tuple):
        parts = [[] if isinstance(item, list | tuple) else _entries(item) for item in value]
        return [part[0] for part in parts] if all(len(part) == 1 for part in parts) else []
    return [value] if value is None or isinstance(value, str | int | float) else []


def _normal(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())
