"""Turn a reader's table of switches into sorted switches between row numbers.

The table may be larger than memory, and is read once. Each batch is checked, its ids are replaced by codes, and it is
spooled to disk. Once all ids are known, the spool is read back with rows in place of codes, and sorted.
"""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from bigswitch.formats.common.cells import Ids, as_floats, as_ids, look_alikes, refuse_rows
from bigswitch.formats.common.reader_types import Batch, Place, ReadOptions, Table, first_true
from bigswitch.ingest.external_sort import SortedSwitches, chunk_size
from bigswitch.ingest.id_numbering import KnownIds, StreamedIds
from bigswitch.ingest.mode_table import weights_of_factors
from bigswitch.model.family import Switches
from bigswitch.model.graph import Floats, Ints
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import MAX_WEIGHT
from bigswitch.support.parallel import staged
from bigswitch.support.scratch import Scratch


class _CheckedBatch(NamedTuple):
    """A batch of switches between the user's ids, with valid weights. A weight of inf forbids its switch."""

    sources: Ids
    targets: Ids
    weights: Floats | None
    place: Place


def _check_batch(batch: Batch, table: Table) -> _CheckedBatch:
    """Parse and check the ids and weights of a batch.

    A column `mu` holds the factor by which the Lyapunov function may jump at a switch. The weight is its logarithm.
    """
    columns, place = batch
    sources = as_ids(columns["source"], "source", place)
    targets = as_ids(columns["target"], "target", place)
    role = "weight" if "weight" in columns else "mu"
    if role not in columns:
        return _CheckedBatch(sources, targets, None, place)
    values = as_floats(columns[role], role, place, table.decimal)
    if role == "mu":
        refuse_rows(values <= 0, values, place, "mu must be above 0, not {}")
        values = weights_of_factors(values, columns[role])
    if table.mirror < 0:
        cause = f"in a skew-symmetric matrix the {role} {{}} makes the opposite switch -inf or worse"
        refuse_rows((values == np.inf) | (role == "mu"), columns[role], place, cause)
    cause = f"a weight must be within ±{MAX_WEIGHT:g}, or inf for a switch that is not allowed; not {{}}"
    refuse_rows((np.abs(values) > MAX_WEIGHT) & (values != np.inf), values, place, cause)
    return _CheckedBatch(sources, targets, values, place)


class SpooledSwitches:
    """The switches of a table on disk, in their original order and with codes for ids. `stack` closes the files.

    Call `spool_known_ids` or `spool_any_ids` once, and then `sort`.
    """

    def __init__(self, table: Table, reading: ReadOptions, stack: ExitStack) -> None:
        self._table, self._reading, self._stack = table, reading, stack
        self._sources = stack.enter_context(closing(Scratch(reading.folder, np.int32)))
        self._targets = stack.enter_context(closing(Scratch(reading.folder, np.int32)))
        self._weights = stack.enter_context(closing(Scratch(reading.folder, np.float64)))
        self.weighted: bool | None = None  # None until the first batch

    def spool_known_ids(self, labels: Ids | range, complaint: str) -> None:
        """Spool switches between the ascending `labels`, with their rows as codes.

        Any other id is an error, whose message goes on with `complaint` after "the mode X".
        """
        for batch, sources, targets in self._coded_batches(KnownIds(labels)):
            row = first_true((sources < 0) | (targets < 0))
            if row is not None:
                unknown = batch.sources[row] if sources[row] < 0 else batch.targets[row]
                similar = look_alikes(labels, [str(unknown)])
                hint = f"; {quoted(similar[0])} looks like it, but is spelled otherwise" if similar else ""
                raise batch.place.fault(row, f"the mode {quoted(unknown)} {complaint}{hint}")
            self._append(sources, targets, batch.weights)

    def spool_any_ids(self) -> tuple[Ids, Ints]:
        """Spool switches whose ids define the modes. Returns the ascending ids, and the row of each code."""
        numbering = StreamedIds(self._reading.memory)
        for batch, sources, targets in self._coded_batches(numbering):
            sources = numbering.register(batch.sources, sources)
            targets = numbering.register(batch.targets, targets)
            self._append(sources, targets, batch.weights)
        if not self._sources.count:
            raise InputError(f"{self._table.name} holds no switches")
        labels, rows = numbering.finish()
        similar = look_alikes(labels)
        if similar:
            log.warning(f"{self._table.name}: {' and '.join(map(quoted, similar))} look alike, but are two modes")
        return labels, rows

    def _coded_batches(self, numbering: KnownIds | StreamedIds) -> Iterator[tuple[_CheckedBatch, Ints, Ints]]:
        """Check the batches on several threads. Yields each in order, with the codes of its sources and targets."""

        def check(raw: Batch) -> tuple[_CheckedBatch, Ints, Ints]:
            batch = _check_batch(raw, self._table)
            return batch, numbering.look_up(batch.sources), numbering.look_up(batch.targets)

        for batch, sources, targets in staged(check, ((raw,) for raw in self._table.batches)):
            if self.weighted not in (None, batch.weights is not None):
                raise InputError(f"{self._table.name}: some of its batches have weights and some have none")
            self.weighted = batch.weights is not None
            yield batch, sources, targets

    def _append(self, sources: Ints, targets: Ints, weights: Floats | None) -> None:
        self._sources.append(sources)
        self._targets.append(targets)
        if weights is not None:
            self._weights.append(weights)

    def sort(self, modes: int, rows: Ints | None) -> SortedSwitches:
        """Sort the switches, and report what was left out. `rows` is the row of each code, unless codes are rows."""
        name, mirror = self._table.name, self._table.mirror
        with closing(self._read_back(rows)) as batches:
            result = SortedSwitches(batches, modes, self._reading.folder, self._reading.memory, self._stack)
        if mirror:
            signs = ", of opposite signs" if mirror < 0 else ""
            log.warning(f"{name} is undirected, so each edge is two switches{signs}")
        if result.loops:
            loops = _counted(result.loops, "self-loop", "self-loops")
            log.warning(f"{name} has {loops}: `design` never takes one, and `analyze` allows for them")
        if result.parallel:
            parallel = _counted(result.parallel, "parallel switch", "parallel switches")
            log.warning(f"{name}: dropped {parallel}; the cheapest is kept, also for `analyze`")
        if result.forbidden:
            log.info(f"{name}: left out {_counted(result.forbidden, 'switch', 'switches')} of weight inf")
        return result

    def _read_back(self, rows: Ints | None) -> Generator[Switches, None, None]:
        """Yield the switches between rows, both ways if the table is undirected. The spool is then deleted."""
        size = chunk_size(self._reading.memory)
        with progress.task("Sorting switches", self._sources.count) as advance:
            for start in range(0, self._sources.count, size):
                sources = self._sources.read(start, start + size)
                targets = self._targets.read(start, start + size)
                weights = self._weights.read(start, start + size) if self.weighted else None
                if rows is not None:
                    sources, targets = rows.take(sources), rows.take(targets)
                yield Switches(sources, targets, weights)
                if self._table.mirror:
                    is_proper = sources != targets
                    reverse_weights = None if weights is None else self._table.mirror * weights[is_proper]
                    yield Switches(targets[is_proper], sources[is_proper], reverse_weights)
                advance(len(sources))
        for file in (self._sources, self._targets, self._weights):
            file.close()


def _counted(count: int, singular: str, plural: str) -> str:
    return f"{count:,} {singular if count == 1 else plural}"
