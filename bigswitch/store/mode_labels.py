"""Users' ids to row numbers and back. Ids are stored in order, so a look-up is a binary search."""

import bisect
import re
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bigswitch.model.family import Family
from bigswitch.model.graph import Ints
from bigswitch.store import layout
from bigswitch.store.block_cache import Array, Blocks
from bigswitch.store.layout import Header, require
from bigswitch.support.limits import MAX_INTEGER_LABEL, MAX_LABEL_BYTES

SCAN = 1 << 14  # labels held at a time
SEARCH_COST = 2000  # a binary search costs about as much as scanning this many labels


class Labels:
    def __init__(self, header: Header, arrays: dict[str, Array], blocks: Blocks) -> None:
        self._count, self._first = header.modes, header.first_label
        self._arrays, self._blocks = arrays, blocks
        self.textual = layout.NAME_OFFSETS in arrays
        self.stored = self.textual or layout.IDS in arrays

    def of(self, modes: Ints) -> list[Any]:
        if self.textual:
            return self._names(modes)
        if self.stored:
            return list(self._blocks.take(self._arrays[layout.IDS], modes).tolist())
        return list((modes + self._first).tolist())

    def _names(self, modes: Ints) -> list[str]:
        order = np.argsort(modes)
        text, offsets = self._arrays[layout.NAME_BYTES], self._arrays[layout.NAME_OFFSETS]
        ends = self._blocks.take(offsets, np.concatenate([modes[order], modes[order] + 1]))
        starts, stops = ends.reshape(2, -1)
        limits = np.minimum(text.size, starts + MAX_LABEL_BYTES)
        inside = ((starts >= 0) & (starts < stops) & (stops <= limits)).all()
        ascending = (np.diff(starts) >= 0).all() and (np.diff(stops) >= 0).all()
        require(inside and ascending, "a name is out of place")
        names = np.empty(len(modes), object)
        for cut, values, local in self._blocks.gather(text, starts, stops):
            data = values.tobytes()
            spans = zip(local.tolist(), (stops - starts)[cut].tolist(), strict=True)
            names[order[cut]] = [data[at : at + size].decode(errors="replace") for at, size in spans]
        return list(names.tolist())

    def find(self, labels: Sequence[Hashable]) -> list[int | None]:
        """7 and "7" name one mode, since a table cannot tell them apart; "07" is another."""
        keys = [_text(label) if self.textual else _integer(label) for label in labels]
        if not self.stored:
            ids = range(self._first, self._first + self._count)
            return [key - ids.start if key is not None and key in ids else None for key in keys]
        rows: dict[Any, int | None] = dict.fromkeys(keys)
        if len(rows) * SEARCH_COST < self._count:
            for key in rows.keys() - {None}:
                row = bisect.bisect_left(range(self._count - 1), key, key=self._one)
                rows[key] = row if self._one(row) == key else None
        else:
            for start in range(0, self._count, SCAN):
                numbered = enumerate(self._span(start), start)
                rows.update((label, row) for row, label in numbered if label in rows)
        return [rows[key] for key in keys]

    def check(self) -> None:
        last: list[Any] = []
        for start in range(0, self._count if self.stored else 0, SCAN):
            labels = last + self._span(start)
            require(all(a < b for a, b in pairwise(labels)), "its ids are not sorted and unique")
            last = labels[-1:]

    def _one(self, row: int) -> Any:
        return self.of(np.array([row]))[0]

    def _span(self, start: int) -> list[Any]:
        return self.of(np.arange(start, min(start + SCAN, self._count)))


def find_in(family: Family, labels: Sequence[Hashable]) -> list[int | None]:
    """What `Labels.find` will answer once `family` is stored."""
    columns: Any = family.columns
    textual = "name_offsets" in columns

    def label(row: int) -> Any:
        if textual:
            start, stop = columns["name_offsets"][row : row + 2]
            return columns["name_bytes"][start:stop].tobytes().decode()
        return int(columns["id"][row]) if "id" in columns else family.first_label + row

    keys = [_text(given) if textual else _integer(given) for given in labels]
    rows = {key: bisect.bisect_left(range(family.modes - 1), key, key=label) for key in set(keys) - {None}}
    found = {key: row for key, row in rows.items() if label(row) == key}
    return [found.get(key) for key in keys]


def _text(label: Hashable) -> Any:
    if isinstance(label, str):
        return label
    number = _integer(label)
    return None if number is None else str(number)


def _integer(label: Any) -> Any:
    if type(label) is int:
        return label
    if isinstance(label, str):
        return int(label) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) else None
    if not isinstance(label, np.integer | float):
        return None
    number = float(label)
    return int(number) if number.is_integer() and abs(number) <= MAX_INTEGER_LABEL else None
