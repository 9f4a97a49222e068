"""What writers share: a store as batches of Arrow columns, and such columns as lines of text."""

from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigswitch.constraints.self_loops import self_loops
from bigswitch.formats.common.arrow_buffers import from_numpy, from_strings, text_parts
from bigswitch.formats.common.raw_batches import BATCH_ROWS
from bigswitch.model.graph import Floats, Ints
from bigswitch.store.reader import Store
from bigswitch.support import progress
from bigswitch.support.limits import ENDLESS

Spelling = Callable[[Ints], Any]
"""From rows to their ids as an Arrow array."""

Named = dict[str, Any]
"""Arrow columns by their names."""


def _spans(store: Store) -> Iterator[Ints]:
    for start in range(0, store.modes, BATCH_ROWS):
        yield np.arange(start, min(start + BATCH_ROWS, store.modes))


def any_name(store: Store, test: Callable[[Any], object]) -> bool:
    return store.ids.textual and any(any(map(test, store.labels(rows))) for rows in _spans(store))


def spelling(store: Store, written: Callable[[Any], str]) -> Spelling:
    """Targets come in no order, so ids that are not mere row numbers are held in memory."""
    if not store.ids.stored:
        return lambda rows: from_numpy(rows.astype(np.int64) + store.header.first_label)
    labels = (store.labels(rows) for rows in _spans(store))
    if store.ids.textual:
        parts = (from_strings(list(map(written, part))) for part in labels)
        names = pa.concat_arrays([part.cast(pa.large_string()) for part in parts])
        return lambda rows: names.take(from_numpy(rows)).cast(pa.string())
    ids = np.concatenate([np.array(part, np.int64) for part in labels])
    return lambda rows: from_numpy(ids[rows])


def switch_columns(store: Store, spell: Spelling) -> Iterator[Named]:
    """The switches, and then the self-loops. There is at least one batch, so that a writer learns the columns."""

    def batches(sources: Ints, targets: Ints, weights: Floats) -> Iterator[Named]:
        for start in range(0, len(sources) or 1, BATCH_ROWS):
            cut = slice(start, start + BATCH_ROWS)
            values = {"weight": from_numpy(weights[cut])} if store.weighted else {}
            yield {"source": spell(sources[cut]), "target": spell(targets[cut]), **values}

    with progress.task("Exporting switches", store.switches) as advance:
        for rows in store.rows(0, store.modes, 1 << 20):
            yield from batches(rows.sources(), rows.targets, rows.weights)
            advance(len(rows.targets))
    loops = self_loops(store)
    if len(loops.modes):
        yield from batches(loops.modes, loops.modes, loops.weights)


def mode_columns(store: Store, spell: Spelling) -> Iterator[Named]:
    for rows in _spans(store):
        weight, shortest, longest = store.stays(rows)
        most = np.where(longest == ENDLESS, np.inf, longest) if store.endless else longest
        stays = {"weight": from_numpy(weight), "dwell_min": from_numpy(shortest), "dwell_max": from_numpy(most)}
        yield {"mode": spell(rows), **stays, "stable": from_numpy(store.stable(rows))}


def write_lines(file: IO[bytes], *parts: Any) -> None:
    """Write a line for each row, of text and Arrow columns.
    Arrow spells a float so that it reads back exactly."""
    pieces = [
        from_strings([part])[0] if isinstance(part, str) else part.cast(pa.string()) for part in (*parts, "\n", "")
    ]
    offsets, data = text_parts(pc.binary_join_element_wise(*pieces))
    file.write(data[offsets[0] :].data)


def write_rows(file: IO[bytes], columns: Named, delimiter: str) -> None:
    parts = [part for column in columns.values() for part in (delimiter, column)]
    write_lines(file, *parts[1:])
