"""Ids to row numbers. Rows ascend by id, so a store does not depend on the order of its input."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.formats.common.arrow import is_arrow, pa, pc
from bigswitch.formats.common.arrow_buffers import from_numpy, text_parts, to_numpy
from bigswitch.formats.common.cells import Ids, as_integers, as_text, pick
from bigswitch.formats.common.look_alikes import doubts
from bigswitch.formats.common.raw_batches import BATCH_ROWS
from bigswitch.ingest.hashed_names import Names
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
