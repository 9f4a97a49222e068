"""Decide whether the modes are in continuous or in discrete time, and find the sampling time.

A stable continuous-time matrix may be unstable in discrete time, and the other way round, so whatever a source says
about its time is read: its `dt`, the `dt` of state-space systems, and variables such as `"continuous": true`,
`"time": "discrete"` or MATLAB's `Ts = 0`. It is an error if they disagree.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bigswitch.formats.matrices.nested_variables import Loaders, fields_of
from bigswitch.formats.matrices.real_arrays import Unreadable, real_array
from bigswitch.model.graph import Flags, Floats
from bigswitch.support.errors import InputError, log, quoted

# Keys and words are compared in lower case, without spaces and punctuation.
_CONTINUOUS = r"(?:is)?(?:continuous|continous|ctime)(?:time)?(?:system|model)?|timecontinuous|isct|iscont|conttime"
_DISCRETE = r"(?:is)?(?:discrete|discreti[sz]ed|dtime)(?:time)?(?:system|model)?|timediscrete|isdt"
_ABBREVIATED = r"ct|cont"  # as keys these count only with true or false, since Ct may be a matrix
_DOMAIN = r"(?:time|sys|system|model)?(?:domain|type|kind)|time(?:base|mode|model)?|dynamics"
_STEP = r"ts|tsample|(?:sample|sampling)(?:time|period|interval)|timestep"
_SETTINGS = r"meta|metadata|info|options|settings|config|params|parameters"  # structures that may hold the above
_TRUTH_VALUES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class TimeStatement(NamedTuple):
    """The name of a variable, and whether it says that the time is continuous: once for all modes, or for each."""

    name: str
    continuous: list[bool]


def time_statements(loaders: Loaders, nested: bool = False) -> Iterator[TimeStatement]:
    """Yield what these variables say about the time domain. Structures of settings are searched one level deep."""
    for name, load in loaders.items():
        key = _normalize(name)
        if not re.fullmatch(f"{_CONTINUOUS}|{_ABBREVIATED}|{_DISCRETE}|{_DOMAIN}|{_STEP}|{_SETTINGS}", key):
            continue
        value: Any = Unreadable("cannot be read")
        with suppress(InputError):
            value = load()
        if not re.fullmatch(_SETTINGS, key):
            continuous = _says_continuous(name, _scalars(value))
            if continuous:
                yield TimeStatement(name, continuous)
        elif not nested:
            for inner in time_statements(fields_of(value) or {}, nested=True):
                yield TimeStatement(name, inner.continuous)


def _says_continuous(name: str, entries: list[Any]) -> list[bool]:
    """Whether the entries of a variable mean continuous time. The list is empty if they say nothing about it.

    A step other than 0 says nothing, since the modes may or may not have been sampled with it yet.
    """
    key = _normalize(name)
    if re.fullmatch(_STEP, key):
        zeros = [entry == 0 for entry in entries if entry is not None]
        is_zero = any(zeros) if name == "Ts" else all(zeros)  # ts may be the instants of a simulation
        return [True] if zeros and is_zero else []
    if re.fullmatch(_ABBREVIATED, key):
        return entries if all(isinstance(entry, bool) for entry in entries) else []
    if re.fullmatch(_DOMAIN, key):
        words = [_normalize(entry) if isinstance(entry, str) else "" for entry in entries]
        continuous = [bool(re.fullmatch(f"{_CONTINUOUS}|{_ABBREVIATED}|continuous.*|s", word)) for word in words]
        all_known = all(flag or re.fullmatch(_DISCRETE, word) for flag, word in zip(continuous, words, strict=True))
        if any(continuous) and not all_known:
            raise InputError(f"{quoted(name)} calls some modes continuous, but does not say what the others are")
        return continuous if all_known else []
    answers = [_TRUTH_VALUES.get(str(entry).strip().lower().removesuffix(".0")) for entry in entries]
    if None in answers:
        raise InputError(f"{quoted(name)} must be true or false, for all modes or for each")
    return [answer == bool(re.fullmatch(_CONTINUOUS, key)) for answer in answers]


def _scalars(value: Any) -> list[Any]:
    """The one scalar in `value`, or its scalar for each mode. The list is empty for a matrix or a structure."""
    if isinstance(value, np.ndarray | np.generic):
        return list(np.ravel(value).tolist()) if np.squeeze(value).ndim < 2 else []
    if isinstance(value, Unreadable):
        return _scalars(value.contents)
    if isinstance(value, list | tuple):
        parts = [[] if isinstance(item, list | tuple) else _scalars(item) for item in value]
        return [part[0] for part in parts] if all(len(part) == 1 for part in parts) else []
    return [value] if value is None or isinstance(value, str | int | float) else []


def _normalize(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


def resolve_time(
    dt: float | None, arrays: Mapping[str, Floats], statements: Sequence[TimeStatement], system_steps: list[Any] | None
) -> tuple[Flags, float | None]:
    """Return which modes are in continuous time, and the sampling time if there is one.

    `dt` is the user's argument, which overrides the one among the source's `arrays`. If nothing else is stated, a
    sampling time means that all modes are continuous. `system_steps` holds the `dt` of each state-space system. In
    python-control and SciPy that is 0 or None in continuous time, and True in discrete time with no stated step.
    """
    modes = len(arrays["A"])
    claims = [(f"its {quoted(name)}", flags) for name, flags in statements]
    if dt is None and "dt" in arrays:
        if arrays["dt"].size and not arrays["dt"].any():
            claims.append(("its dt of 0", [True]))
        else:
            dt = sampling_time(arrays["dt"])
    if system_steps is not None:
        claims.insert(0, ("the dt of the systems", [not step for step in system_steps]))

    first_origin = claims[0][0] if claims else None
    continuous = np.full(modes, dt is not None)
    for index, (origin, flags) in enumerate(claims):
        if len(flags) not in (1, modes):
            raise InputError(f"{origin} must be one value, or one for each of {modes:,} modes")
        if index > 0 and (continuous != flags).any():
            raise InputError(f"{first_origin} and {origin} disagree on whether the time is continuous; keep one")
        continuous = np.broadcast_to(flags, modes)
    if dt is None and continuous.any():
        which = "the modes are" if continuous.all() else f"matrices[{continuous.argmax()}] is"
        raise InputError(f"by {first_origin}, {which} in continuous time; give the sampling time, --dt")
    if system_steps is not None:
        return continuous, _shared_step([dt, *system_steps])
    if dt is not None and not continuous.any():
        log.warning(f"by {first_origin}, the modes are in discrete time, so dt is their step and does not sample them")
    elif dt is not None and "Ts" in arrays and arrays["Ts"].any():
        log.warning("dt samples the modes, though a Ts other than 0 may mean that they are in discrete time already")
    return continuous, dt


def _shared_step(steps: Sequence[Any]) -> float | None:
    """The sampling time on which all `steps` that state one agree, or None if none does."""
    stated = [sampling_time(step) for step in steps if step and not isinstance(step, bool | np.bool_)]
    if stated and not math.isclose(min(stated), max(stated), rel_tol=1e-9):
        raise InputError(f"the modes must share one sampling time, but dt is both {min(stated)} and {max(stated)}")
    return stated[0] if stated else None


def sampling_time(dt: Any, rounded: list[str] | None = None) -> float:
    """Check that `dt` is one positive number, and return it. `rounded` is as in `real_array`.

    The number may be repeated, since the structure of each mode may have its own copy.
    """
    steps: list[float] = []
    with suppress(InputError):
        steps = [] if isinstance(dt, np.bool_) else np.unique(real_array(dt, "dt", rounded)).tolist()
    if len(steps) > 1:
        raise InputError(f"dt must be a positive number that all modes share, not both {steps[0]} and {steps[-1]}")
    if not steps or not 0 < steps[0] < 1e300:
        cure = "leave it out for discrete time"
        raise InputError(f"dt must be a positive number, not {quoted(steps[0] if steps else dt)}; {cure}")
    return float(steps[0])
