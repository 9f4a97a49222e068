"""Ids to row numbers. Rows ascend by id, so a store does not depend on the order of its input."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.formats.common.arrow import is_arrow, pa, pc
from bigswitch.formats.common.arrow_buffers import from_numpy, text_parts, to_flags, to_numpy
from bigswitch.formats.common.cells import Ids, as_integers, as_text, pick
from bigswitch.formats.common.look_alikes import doubts
from bigswitch.formats.common.raw_batches import BATCH_ROWS
from bigswitch.model.graph import Ints
from bigswitch.support.errors import InputError, log

MAX_MODES = 2**31 - 1
UNKNOWN = np.iinfo(np.int32).min


class Numbering:
    """Gives each id a code as it comes, and each code its row once all ids are known.

    A small whole number is its own code, which costs no look-up. Any other id gets -1 - (its number
    among the names).
    """

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._seen = np.zeros(0, bool)
        self._names = Names()

    def look_up(self, ids: Ids) -> Ints:
        """The codes that are settled already, and UNKNOWN for the others. Threads may call this."""
        limit = min(MAX_MODES, max(self._memory // 32, 16 * len(self._names)))
        if isinstance(ids, np.ndarray) and ids.min(initial=0) >= 0 and ids.max(initial=0) < limit:
            return ids
        found = self._names.find(as_text(ids))
        return np.where(found < 0, UNKNOWN, ~found)

    def settle(self, ids: Ids, codes: Ints) -> Ints:
        """Complete the codes from `look_up`."""
        if codes is ids:
            if (missing := ids.max(initial=-1) + 1 - len(self._seen)) > 0:
                growth = max(missing, len(self._seen) // 8)
                self._seen = np.concatenate([self._seen, np.zeros(growth, bool)])
            self._seen[ids] = True
        elif len(rows := np.flatnonzero(codes == UNKNOWN)):
            distinct = pc.dictionary_encode(as_text(pick(ids, rows)))
            numbers = self._names.find(distinct.dictionary)
            new = np.flatnonzero(numbers < 0)
            numbers[new] = len(self._names) + np.arange(len(new))
            _check_count(len(self._names) + len(new))
            self._names.add(pick(distinct.dictionary, new))
            codes[rows] = ~numbers[to_numpy(distinct.indices)]
        return codes

    def finish(self) -> tuple[Ids, Ints]:
        """The ids in ascending order, and the row of each code.
        Negative codes index it from its end."""
        small, names, self._names = np.flatnonzero(self._seen), self._names.array, Names()
        rows = np.zeros(len(self._seen) + len(names), np.int32)
        labels, ranks = ranked([small, names])
        rows[small], rows[len(self._seen) :] = ranks[: len(small)], ranks[len(small) :][::-1]
        for doubt in doubts(labels):
            log.warning(doubt)
        return labels, rows


class Known:
    """Codes ids by their rows among ascending `labels`."""

    def __init__(self, labels: Ids | range) -> None:
        self._span = range(0)
        if not is_arrow(labels) and labels[-1] - labels[0] == len(labels) - 1:
            self._span = range(labels[0], labels[-1] + 1)
        else:
            self._names = Names()
            for start in range(0, len(labels), BATCH_ROWS):
                self._names.add(as_text(labels[start : start + BATCH_ROWS]))

    def look_up(self, ids: Ids) -> Ints:
        """The row of each id, or -1."""
        if not self._span:
            return self._names.find(as_text(ids))
        if not isinstance(ids, np.ndarray):  # some id is no integer, so an error follows
            texts = (
                name if re.fullmatch("0|-?[1-9][0-9]{0,14}", name) else self._span.stop for name in ids.to_pylist()
            )
            ids = np.array(list(map(int, texts)), np.int64)
        return np.where((ids >= self._span.start) & (ids < self._span.stop), ids - self._span.start, -1)


def _check_count(modes: int) -> None:
    if modes > MAX_MODES:
        raise InputError(f"there are more modes than the limit of {MAX_MODES:,}")


def ranked(columns: Sequence[Ids]) -> tuple[Ids, Ints]:
    """The distinct ids of the columns in ascending order, and the place of each given id among
    those."""
    integers = [ids if isinstance(ids, np.ndarray) else as_integers(ids) for ids in columns]
    labels: Ids
    if all(ids is not None for ids in integers):
        parts = [ids for ids in integers if ids is not None]
        labels, ranks = np.unique(np.concatenate(parts), return_inverse=True)
    else:
        names = pa.concat_arrays([as_text(ids).cast(pa.large_string()) for ids in columns])
        ranks = to_numpy(pc.rank(names, tiebreaker="dense")).astype(np.int64) - 1
        examples = np.empty(ranks.max() + 1, np.int64)
        examples[ranks] = np.arange(len(ranks))
        labels = names.take(from_numpy(examples))
    _check_count(len(labels))
    return labels, ranks


def label_columns(labels: Ids | range) -> tuple[dict[str, NDArray[Any]], int]:
    """The columns that hold ascending labels in a store, and its `first_label`."""
    if is_arrow(labels):
        offsets, data = text_parts(labels)
        return {"name_offsets": offsets - offsets[0], "name_bytes": data[offsets[0] :]}, 0
    if labels[-1] - labels[0] == len(labels) - 1:
        return {}, int(labels[0])
    return {"id": np.asarray(labels)}, 0


Words = NDArray[np.uint64]

_LOW = np.uint64(2**32 - 1)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# Masks for the first 0 to 8 bytes.
_KEEP = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_SEED = int.from_bytes(os.urandom(8))  # so that no fixed list of names collides


def hashes(names: Any) -> Words:
    """A hash of each name, in the high 32 bits.
    Names hold no NUL, so padding with zeros is unambiguous."""
    offsets, data = text_parts(names)
    padded = np.concatenate([data[offsets[0] :], np.zeros(8, np.uint8)])
    words: Words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    starts, left = (offsets[:-1] - offsets[0]).astype(np.intp), np.diff(offsets).astype(np.intp)
    result = np.full(len(names), _SEED, np.uint64)
    rows: Any = slice(None)
    while len(starts):
        mixed = words[starts] & _KEEP.take(left, mode="clip")
        mixed ^= result[rows]
        mixed *= _MULTIPLIER
        mixed ^= mixed >> 32
        result[rows] = mixed
        starts += 8
        left -= 8
        if left.min() <= 0:
            longer = np.flatnonzero(left > 0)
            rows = longer if isinstance(rows, slice) else rows[longer]
            starts, left = starts[longer], left[longer]
    result *= _MULTIPLIER
    return result & ~_LOW


def _home(tags: Words, slots: Words) -> Ints:
    return (tags >> (65 - len(slots).bit_length())).view(np.int64)


class Names:
    """Distinct names, numbered as they were added. Threads may `find` while one thread adds."""

    def __init__(self) -> None:
        self.array = pa.nulls(0, pa.large_string())
        self._slots = np.zeros(1 << 10, np.uint64)
        self._offsets, self._bytes = np.zeros(1, np.int64), np.zeros(0, np.uint8)

    def __len__(self) -> int:
        return len(self.array)

    def find(self, names: Any) -> Ints:
        """The number of each name, or -1. A name that is being added meanwhile may be missed."""
        known, slots, tags = self.array, self._slots, hashes(names)
        found, rows, places = np.full(len(names), -1), np.arange(len(names)), _home(tags, slots)
        while len(rows):
            entries = slots.take(places, mode="wrap")
            numbers = (entries ^ tags) - np.uint64(1)  # huge unless the hashes agree
            hits = np.flatnonzero((numbers < len(known)) & (entries != 0))
            candidates = numbers.take(hits).view(np.int64)
            sought = names.take(from_numpy(rows.take(hits)))
            same = to_flags(pc.equal(known.take(from_numpy(candidates)), sought))
            if not same.all():
                hits, candidates = hits[same], candidates[same]
            found[rows.take(hits)], entries[hits] = candidates, 0
            further = np.flatnonzero(entries)
            rows, tags, places = rows.take(further), tags.take(further), places.take(further) + 1
        return found

    def add(self, names: Any) -> None:
        """Append names that are new and distinct."""
        offsets, data = text_parts(names)
        count, size = len(self), int(self._offsets[len(self)])
        self._bytes = _appended(self._bytes, size, data[offsets[0] :])
        ends = offsets[1:].astype(np.int64) + (size - int(offsets[0]))
        self._offsets = _appended(self._offsets, count + 1, ends)
        buffers = [None, pa.py_buffer(self._offsets), pa.py_buffer(self._bytes)]
        self.array = pa.Array.from_buffers(pa.large_string(), count + len(names), buffers)
        if 3 * len(self) > len(self._slots) < 2**32:
            slots = np.zeros(min(2**32, 1 << (3 * len(self)).bit_length()), np.uint64)
            _insert(slots, self._slots[self._slots != 0])
            self._slots = slots
        _insert(self._slots, hashes(names) | np.arange(count + 1, len(self) + 1, dtype=np.uint64))


def _insert(slots: Words, entries: Words) -> None:
    """Of the entries that want one free slot, one gets it; the others try the next."""
    places = _home(entries, slots)
    while len(entries):
        free = slots[places] == 0
        slots[places[free]] = entries[free]
        losers = slots[places] != entries
        entries, places = entries[losers], (places[losers] + 1) % len(slots)


def _appended(buffer: NDArray[Any], used: int, values: NDArray[Any]) -> NDArray[Any]:
    if used + len(values) > len(buffer):
        old, buffer = buffer, np.empty(2 * (used + len(values)), buffer.dtype)
        buffer[:used] = old[:used]
    buffer[used : used + len(values)] = values
    return buffer
