"""Map the user's ids of modes to row numbers.

Rows ascend by id, so a store does not depend on the order of its input. If the ids are known beforehand, `KnownIds`
gives their rows at once. Otherwise no row is known until the last switch has been read, so `StreamedIds` gives each id
a provisional code, and in the end the row of each code. Both keep ids that are text in a `NameIndex`.
"""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.formats.common.arrow_columns import (
    from_numpy,
    is_arrow,
    pa,
    pc,
    string_buffers,
    take_rows,
    to_bools,
    to_numpy,
)
from bigswitch.formats.common.cells import Ids, as_integers, as_text, id_warnings
from bigswitch.formats.common.reader_types import BATCH_ROWS
from bigswitch.model.graph import Ints
from bigswitch.support.errors import InputError, log

Words = NDArray[np.uint64]

MAX_MODES = 2**31 - 1
CANONICAL_INTEGER = r"0|-?[1-9][0-9]{0,14}"  # text that is read as an integer id; 007 is a name
_NO_CODE = np.iinfo(np.int32).min
_LOW_HALF = np.uint64(2**32 - 1)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, as in Fibonacci hashing
_BYTE_MASKS = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)  # for the first 0 to 8 bytes of a word
_SEED = int.from_bytes(os.urandom(8))  # so that no fixed list of names always collides


def rank_ids(columns: Sequence[Ids]) -> tuple[Ids, Ints]:
    """The distinct ids of some columns in ascending order, and the rank among those of each cell, column by column.

    The order is numeric if all ids are integers, and that of their text otherwise.
    """
    converted = (ids if isinstance(ids, np.ndarray) else as_integers(ids) for ids in columns)
    integers = [ids for ids in converted if ids is not None]
    labels: Ids
    if len(integers) == len(columns):
        labels, ranks = np.unique(np.concatenate(integers), return_inverse=True)
    else:
        names = pa.concat_arrays([as_text(ids).cast(pa.large_string()) for ids in columns])
        ranks = to_numpy(pc.rank(names, tiebreaker="dense")).astype(np.int64) - 1
        cell_of_rank = np.empty(ranks.max() + 1, np.int64)
        cell_of_rank[ranks] = np.arange(len(ranks))
        labels = names.take(from_numpy(cell_of_rank))
    _check_count(len(labels))
    return labels, ranks


def label_columns(labels: Ids | range) -> tuple[dict[str, NDArray[Any]], int]:
    """The columns in which a store keeps these ascending ids, and its `first_label`. Consecutive ids need no column."""
    if is_arrow(labels):
        offsets, data = string_buffers(labels)
        return {"name_offsets": offsets - offsets[0], "name_bytes": data[offsets[0] :]}, 0
    if _are_consecutive(labels):
        return {}, int(labels[0])
    return {"id": np.asarray(labels)}, 0


def _are_consecutive(labels: Ids | range) -> bool:
    return not is_arrow(labels) and bool(labels[-1] - labels[0] == len(labels) - 1)


def _check_count(modes: int) -> None:
    if modes > MAX_MODES:
        raise InputError(f"there are more modes than the limit of {MAX_MODES:,}")


class KnownIds:
    """Finds the rows of ids among the ascending `labels`."""

    def __init__(self, labels: Ids | range) -> None:
        self._span = range(0)  # the labels, if they are consecutive integers
        if _are_consecutive(labels):
            self._span = range(labels[0], labels[-1] + 1)
        else:
            self._names = NameIndex()
            for start in range(0, len(labels), BATCH_ROWS):
                self._names.add(as_text(labels[start : start + BATCH_ROWS]))

    def look_up(self, ids: Ids) -> Ints:
        """The row of each id, or -1 if it is not among the labels."""
        span = self._span
        if not span:
            return self._names.find(as_text(ids))
        if not isinstance(ids, np.ndarray):  # some id is not an integer, so an error follows and speed does not matter
            values = [int(name) if re.fullmatch(CANONICAL_INTEGER, name) else span.stop for name in ids.to_pylist()]
            ids = np.array(values, np.int64)
        return np.where((ids >= span.start) & (ids < span.stop), ids - span.start, -1)


class StreamedIds:
    """Gives each id a code when it first appears, and each code its row once all ids are known.

    In a batch of small integers, each is its own code, which saves a look-up. Any other id gets the code ~k = -1 - k,
    where k is its number in the index of names. An integer may so get two codes, but both lead to the same row.

    Each batch goes through `look_up`, which threads may call at once, and then through `register`, on one thread.
    """

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._seen = np.zeros(0, bool)  # which of the small integers have appeared
        self._names = NameIndex()

    def look_up(self, ids: Ids) -> Ints:
        """The codes of the ids, with a placeholder for each that has none yet."""
        # Tables are indexed by the small integers, so the limit trades their memory against look-ups.
        limit = min(MAX_MODES, max(self._memory // 32, 16 * len(self._names)))
        if isinstance(ids, np.ndarray) and ids.min(initial=0) >= 0 and ids.max(initial=0) < limit:
            return ids
        found = self._names.find(as_text(ids))
        return np.where(found < 0, _NO_CODE, ~found)

    def register(self, ids: Ids, codes: Ints) -> Ints:
        """Record the new ids of a batch, and complete the `codes` that `look_up` returned for it."""
        if codes is ids:
            shortfall = ids.max(initial=-1) + 1 - len(self._seen)
            if shortfall > 0:
                growth = max(shortfall, len(self._seen) // 8)
                self._seen = np.concatenate([self._seen, np.zeros(growth, bool)])
            self._seen[ids] = True
            return np.asarray(codes)
        pending = np.flatnonzero(codes == _NO_CODE)
        if len(pending):
            distinct = pc.dictionary_encode(as_text(take_rows(ids, pending)))
            numbers = self._names.find(distinct.dictionary)  # an earlier batch may have added some since `look_up`
            new = np.flatnonzero(numbers < 0)
            numbers[new] = len(self._names) + np.arange(len(new))
            _check_count(len(self._names) + len(new))
            self._names.add(take_rows(distinct.dictionary, new))
            codes[pending] = ~numbers[to_numpy(distinct.indices)]
        return codes

    def finish(self) -> tuple[Ids, Ints]:
        """Return the ids in ascending order, and the row of each code. Negative codes index the latter from its end."""
        integers = np.flatnonzero(self._seen)
        names = self._names.array
        self._names = NameIndex()  # frees the hash table before the sort
        rows = np.zeros(len(self._seen) + len(names), np.int32)
        labels, ranks = rank_ids([integers, names])
        rows[integers] = ranks[: len(integers)]
        rows[len(self._seen) :] = ranks[len(integers) :][::-1]
        for doubt in id_warnings(labels):
            log.warning(doubt)
        return labels, rows


class NameIndex:
    """Distinct names, numbered in the order in which they were added. Threads may `find` while one thread adds.

    This is a hash table with open addressing and linear probing, which is filled and searched a whole batch at a time.
    A slot is 0 if empty. Otherwise its high half is the hash of a name, and its low half is the name's number plus 1.
    A match of hashes is always confirmed on the bytes.

    Arrow's own hash table lives for one call, so streaming would fill it again for every batch. Its look-ups also wait
    for memory one by one, whereas NumPy's gathers overlap.
    """

    def __init__(self) -> None:
        self.array = pa.nulls(0, pa.large_string())  # the names, as a view of the two buffers below
        self._offsets = np.zeros(1, np.int64)
        self._bytes = np.zeros(0, np.uint8)
        self._slots = np.zeros(1 << 10, np.uint64)

    def __len__(self) -> int:
        return len(self.array)

    def find(self, names: Any) -> Ints:
        """The number of each name, or -1. A name that is being added meanwhile may be missed."""
        known, slots = self.array, self._slots  # `add` may replace both
        hashes = hash_names(names)
        found = np.full(len(names), -1)
        pending = np.arange(len(names))
        probes = _home_slots(hashes, slots)
        while len(pending):
            entries = slots.take(probes, mode="wrap")
            numbers = (entries ^ hashes) - np.uint64(1)  # huge unless the hashes agree
            hits = np.flatnonzero((numbers < len(known)) & (entries != 0))
            candidates = numbers.take(hits).view(np.int64)
            sought = names.take(from_numpy(pending.take(hits)))
            same = to_bools(pc.equal(known.take(from_numpy(candidates)), sought))
            if not same.all():
                hits, candidates = hits[same], candidates[same]
            found[pending.take(hits)] = candidates
            entries[hits] = 0  # a search ends at its name, or at an empty slot
            going_on = np.flatnonzero(entries)
            pending, hashes = pending.take(going_on), hashes.take(going_on)
            probes = probes.take(going_on) + 1
        return found

    def add(self, names: Any) -> None:
        """Append names that are new and distinct. The table grows so that at most a third of its slots are used."""
        offsets, data = string_buffers(names)
        count = len(self)
        used_bytes = int(self._offsets[count])
        self._bytes = _append(self._bytes, used_bytes, data[offsets[0] :])
        ends = offsets[1:].astype(np.int64) + (used_bytes - int(offsets[0]))
        self._offsets = _append(self._offsets, count + 1, ends)
        buffers = [None, pa.py_buffer(self._offsets), pa.py_buffer(self._bytes)]
        self.array = pa.Array.from_buffers(pa.large_string(), count + len(names), buffers)
        if len(self._slots) < min(3 * len(self), 2**32):
            slots = np.zeros(min(2**32, 1 << (3 * len(self)).bit_length()), np.uint64)
            _insert(slots, self._slots[self._slots != 0])
            self._slots = slots
        _insert(self._slots, hash_names(names) | np.arange(count + 1, len(self) + 1, dtype=np.uint64))


def hash_names(names: Any) -> Words:
    """A hash of each name in an Arrow array, in the high 32 bits of a word.

    Each round mixes in the next eight bytes of all names that have any left. Names hold no NUL, so padding the last
    bytes with zeros is unambiguous.
    """
    offsets, data = string_buffers(names)
    padded = np.concatenate([data[offsets[0] :], np.zeros(8, np.uint8)])
    word_at: Words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))  # a word starts at every byte
    starts = (offsets[:-1] - offsets[0]).astype(np.intp)
    bytes_left = np.diff(offsets).astype(np.intp)
    result = np.full(len(names), _SEED, np.uint64)
    active: Any = slice(None)  # a slice is faster than indices while no name has ended
    while len(starts):
        mixed = word_at[starts] & _BYTE_MASKS.take(bytes_left, mode="clip")
        mixed ^= result[active]
        mixed *= _MULTIPLIER
        mixed ^= mixed >> 32
        result[active] = mixed
        starts += 8
        bytes_left -= 8
        if bytes_left.min() <= 0:
            longer = np.flatnonzero(bytes_left > 0)
            active = longer if isinstance(active, slice) else active[longer]
            starts, bytes_left = starts[longer], bytes_left[longer]
    result *= _MULTIPLIER
    return result & ~_LOW_HALF


def _home_slots(hashes: Words, slots: Words) -> Ints:
    """The first slot to probe for each hash, which is its top bits. The number of slots is a power of 2."""
    return (hashes >> (65 - len(slots).bit_length())).view(np.int64)


def _insert(slots: Words, entries: Words) -> None:
    """Put entries into the table. Of those that probe the same free slot one gets it, and the others try the next."""
    probes = _home_slots(entries, slots)
    while len(entries):
        free = slots[probes] == 0
        slots[probes[free]] = entries[free]
        unplaced = slots[probes] != entries
        entries = entries[unplaced]
        probes = (probes[unplaced] + 1) % len(slots)


def _append(buffer: NDArray[Any], used: int, values: NDArray[Any]) -> NDArray[Any]:
    """Write `values` after the first `used` entries of `buffer`. Returns the buffer, or a larger copy if need be."""
    if used + len(values) > len(buffer):
        larger = np.empty(2 * (used + len(values)), buffer.dtype)
        larger[:used] = buffer[:used]
        buffer = larger
    buffer[used : used + len(values)] = values
    return buffer
