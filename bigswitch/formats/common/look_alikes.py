"""Ids that may not be what they seem: two spellings of one, a rounded number, or a missing value."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from bigswitch.formats.common.arrow import is_arrow, pc
from bigswitch.formats.common.arrow_buffers import from_strings
from bigswitch.formats.common.cells import Ids, as_text
from bigswitch.support.errors import quoted

TYPED_IDS = 20_000
_FLOAT = r"-?[0-9]+(?:\.[0-9]+|(?:\.[0-9]+)?[eE]\+?[0-9]+)"
_EXPONENTIAL = r"^-?[1-9](?:[.,]([0-9]+))?[eE]\+([0-9]{1,3})$"
_MISSING = ("NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None")


def look_alikes(labels: Ids, extra: Sequence[str] = ()) -> tuple[str, str] | None:
    """Two ids that a person would take for one; with `extra`, one of those is the second.

    Long lists are not typed by hand, and are searched only for what programs do: R writes 100000
    as 1e+05.
    """
    if len(labels) > TYPED_IDS and is_arrow(labels) and not extra:
        return _one_number(labels)
    if len(labels) > TYPED_IDS or not (extra or is_arrow(labels)):
        return None
    seen: dict[str, str] = {}
    names = as_text(np.asarray(labels) if isinstance(labels, range) else labels)
    for name in [*names.to_pylist(), *extra]:
        key = likeness(name)
        if seen.setdefault(key, name) != name and (not extra or name in extra):
            return seen[key], name
    return None


def doubts(labels: Ids) -> Iterator[str]:
    """Warnings about ids that a writer may have given to several modes, which would join them."""
    if not is_arrow(labels):
        return
    for name in labels.filter(pc.match_substring(labels, "+"))[:TYPED_IDS].to_pylist():
        match = re.match(_EXPONENTIAL, name)
        if match and len(match[1] or "") < int(match[2]):
            yield (
                f"the id {quoted(name)} may have been rounded by its writer, and then stands for "
                "several modes; write the ids with all their digits"
            )
            break
    missing = labels.filter(pc.is_in(labels, from_strings(_MISSING).cast(labels.type)))
    if 0 < len(missing) < len(labels):
        numbers = pc.match_substring_regex(labels, f"^(?:-?[0-9]+|{_FLOAT})$").true_count
        if numbers + len(missing) == len(labels):
            yield f"the id {quoted(missing[0])} is read as a mode, but among numbers it may mark a missing value"


def likeness(name: str) -> str:
    """The same for names that differ only in case, Unicode form or the spelling of an integer."""
    return _as_integer(unicodedata.normalize("NFKC", name).casefold().strip())


def _one_number(labels: Ids) -> tuple[str, str] | None:
    """An integer among the ids, and another spelling of it."""
    floats = labels.filter(pc.match_substring_regex(labels, f"^{_FLOAT}$"))[:TYPED_IDS].to_pylist()
    spellings = {_as_integer(name): name for name in floats if _as_integer(name) != name}
    if not spellings:
        return None
    twins = labels.filter(pc.is_in(labels, from_strings(list(spellings)).cast(labels.type)))
    return (twins[0].as_py(), spellings[twins[0].as_py()]) if len(twins) else None


def _as_integer(name: str) -> str:
    return f"{float(name):.0f}" if re.fullmatch(_FLOAT, name) and float(name).is_integer() else name
