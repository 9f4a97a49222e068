"""Ids to row numbers. Rows ascend by id, so a store does not depend on the order of its input."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bigswitch.errors import InputError
from bigswitch.graph import Ints
from bigswitch.sources.arrow import from_numpy, text_parts, to_numpy
from bigswitch.sources.values import Ids, Labelled, as_integers, as_text

MAX_MODES = 2**31 - 1


class Numbering:
    """Gives each id a code as it comes, and each code its row once all ids are known.

    A small whole number is its own code, which costs no look-up. Any other id gets -1 - (its place in a dictionary).
    """

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._seen = np.zeros(0, bool)
        self._names = pa.nulls(0, pa.large_string())

    def table_bytes(self) -> int:
        return int(self._names.nbytes)

    def direct(self, ids: Ids) -> bool:
        """Whether these ids need no hash table."""
        limit = min(MAX_MODES, max(self._memory // 32, 16 * len(self._names)))
        return isinstance(ids, np.ndarray) and ids.min(initial=0) >= 0 and ids.max(initial=0) < limit

    def code(self, columns: Sequence[Ids]) -> list[Ints]:
        codes, hashed = list(columns), []
        for at, ids in enumerate(columns):
            if not self.direct(ids):
                hashed += [at] if len(ids) else []
            elif len(ids):
                if ids.max() >= len(self._seen):
                    self._seen = np.concatenate([self._seen, np.zeros(ids.max() + 1 - len(self._seen), bool)])
                self._seen[ids] = True
        if hashed:
            texts = [as_text(columns[at]).cast(pa.large_string()) for at in hashed]
            chunks = pc.dictionary_encode(pa.chunked_array([self._names, *texts])).chunks[-len(hashed) :]
            self._names = chunks[-1].dictionary
            for at, chunk in zip(hashed, chunks, strict=True):
                codes[at] = ~to_numpy(chunk.indices)
        return [code if len(code) else np.zeros(0, np.int32) for code in codes]

    def finish(self) -> tuple[Ids, Ints]:
        """The ids in ascending order, and the row of each code. Negative codes index it from its end."""
        small = np.flatnonzero(self._seen)
        rows = np.zeros(len(self._seen) + len(self._names), np.int32)
        labels, ranks = ranked([small, self._names])
        rows[small], rows[len(self._seen) :] = ranks[: len(small)], ranks[len(small) :][::-1]
        return labels, rows


class Known:
    """Finds the rows of ids among ascending `labels`: -1 where there is none."""

    def __init__(self, labels: Ids) -> None:
        self._labels = labels
        self._consecutive = isinstance(labels, np.ndarray) and labels[-1] - labels[0] == len(labels) - 1

    def table_bytes(self) -> int:
        return int(self._labels.nbytes)

    def direct(self, ids: Ids) -> bool:
        return self._consecutive and isinstance(ids, np.ndarray)

    def code(self, columns: Sequence[Ids]) -> list[Ints]:
        if all(map(self.direct, columns)):
            first, last = self._labels[0], self._labels[-1]
            return [np.where((ids >= first) & (ids <= last), ids - first, -1) for ids in columns]
        if all(isinstance(ids, np.ndarray) for ids in (self._labels, *columns)):
            labels, *arrays = map(from_numpy, (self._labels, *columns))
        else:
            labels, *arrays = (as_text(ids).cast(pa.large_string()) for ids in (self._labels, *columns))
        found = pc.index_in(pa.chunked_array(arrays), labels)
        rows = pc.coalesce(found, from_numpy(np.array([-1], np.int32))[0]).combine_chunks()
        return np.split(to_numpy(rows), np.cumsum([len(ids) for ids in columns[:-1]]))


def coded(batches: Iterable[Labelled], coder: Numbering | Known, memory: int) -> Iterator[tuple[Labelled, Ints, Ints]]:
    """Each batch with the codes of its sources and targets.

    Arrow fills its hash table anew for each call, so batches that need one are coded many at a time.
    """
    group: list[Labelled] = []
    size = 0

    def flush() -> Iterator[tuple[Labelled, Ints, Ints]]:
        codes = coder.code([ids for batch in group for ids in batch[:2]])
        yield from zip(group, codes[::2], codes[1::2], strict=True)
        group.clear()

    for batch in batches:
        group.append(batch)
        if size or not (coder.direct(batch.sources) and coder.direct(batch.targets)):
            size += batch.sources.nbytes + batch.targets.nbytes + 32 * len(batch.sources)
        if not size or size > max(min(memory // 2, 24 * coder.table_bytes()), coder.table_bytes()):
            yield from flush()
            size = 0
    yield from flush()


def ranked(columns: Sequence[Ids]) -> tuple[Ids, Ints]:
    """The distinct ids of the columns in ascending order, and the place of each given id among those."""
    integers = [ids if isinstance(ids, np.ndarray) else as_integers(ids) for ids in columns]
    labels: Ids
    if all(ids is not None for ids in integers):
        labels, ranks = np.unique(np.concatenate([ids for ids in integers if ids is not None]), return_inverse=True)
    else:
        names = pa.concat_arrays([as_text(ids).cast(pa.large_string()) for ids in columns])
        ranks = to_numpy(pc.rank(names, tiebreaker="dense")).astype(np.int64) - 1
        examples = np.empty(ranks.max() + 1, np.int64)
        examples[ranks] = np.arange(len(ranks))
        labels = names.take(from_numpy(examples))
    if len(labels) > MAX_MODES:
        raise InputError(f"there are more modes than the limit of {MAX_MODES:,}")
    return labels, ranks


def label_columns(labels: Ids | range) -> tuple[dict[str, NDArray[Any]], int]:
    """The columns that hold ascending labels in a store, and its `first_label`."""
    if isinstance(labels, pa.Array):
        offsets, data = text_parts(labels)
        return {"name_offsets": offsets - offsets[0], "name_bytes": data[offsets[0] :]}, 0
    return ({}, int(labels[0])) if labels[-1] - labels[0] == len(labels) - 1 else ({"id": np.asarray(labels)}, 0)
