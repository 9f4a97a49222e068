"""From a reader's table to switches between rows: checked, numbered, parked on disk and sorted."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing

import numpy as np

from bigswitch.formats.common.cells import Ids
from bigswitch.formats.common.look_alikes import look_alikes
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Batch, Table, first_true
from bigswitch.ingest.external_sort import Sorted, piece_size
from bigswitch.ingest.id_numbering import Known, Numbering
from bigswitch.ingest.mode_table import Labelled, checked_switches
from bigswitch.model.family import Switches
from bigswitch.model.graph import Ints
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.parallel import staged
from bigswitch.support.scratch import Scratch


class Spooled:
    """The switches of a table as codes on disk, in the order in which they came.
    `stack` closes the files."""

    def __init__(self, table: Table, reading: Reading, stack: ExitStack) -> None:
        self._table, self._reading, self._stack = table, reading, stack
        files = (Scratch(reading.folder, dtype) for dtype in (np.int32, np.int32, np.float64))
        self._columns = [stack.enter_context(closing(file)) for file in files]
        self.weighted: bool | None = None

    @property
    def count(self) -> int:
        return self._columns[0].count

    def take_known(self, labels: Ids | range, absence: str) -> None:
        """Park switches between ascending `labels`, coded by their rows.
        `absence` describes any other id."""
        for batch, sources, targets in self._checked(Known(labels)):
            if (row := first_true((sources < 0) | (targets < 0))) is not None:
                stranger = batch.sources[row] if sources[row] < 0 else batch.targets[row]
                twins = look_alikes(labels, [str(stranger)])
                hint = f"; {quoted(twins[0])} looks like it, but is spelled otherwise" if twins else ""
                raise batch.place.fault(row, f"the mode {quoted(stranger)} {absence}{hint}")
            self._park(batch, sources, targets)

    def take_any(self) -> tuple[Ids, Ints]:
        """Park switches between any ids. Returns the ascending ids, and the row of each code."""
        numbering = Numbering(self._reading.memory)
        for batch, sources, targets in self._checked(numbering):
            sources = numbering.settle(batch.sources, sources)
            targets = numbering.settle(batch.targets, targets)
            self._park(batch, sources, targets)
        if not self.count:
            raise InputError(f"{self._table.name} holds no switches")
        labels, rows = numbering.finish()
        if twins := look_alikes(labels):
            cause = f"{' and '.join(map(quoted, twins))} look alike, but are two modes"
            log.warning(f"{self._table.name}: {cause}")
        return labels, rows

    def _checked(self, coder: Known | Numbering) -> Iterator[tuple[Labelled, Ints, Ints]]:
        def check(raw: Batch) -> tuple[Labelled, Ints, Ints]:
            batch = checked_switches(raw, self._table)
            return batch, coder.look_up(batch.sources), coder.look_up(batch.targets)

        for batch, sources, targets in staged(check, ((raw,) for raw in self._table.batches)):
            if self.weighted not in (None, batch.weights is not None):
                cause = "some of its batches have weights and some have none"
                raise InputError(f"{self._table.name}: {cause}")
            self.weighted = batch.weights is not None
            yield batch, sources, targets

    def _park(self, batch: Labelled, sources: Ints, targets: Ints) -> None:
        for column, piece in zip(self._columns, (sources, targets, batch.weights), strict=True):
            if piece is not None:
                column.append(piece)

    def sort(self, modes: int, rows: Ints | None) -> Sorted:
        """`rows` holds the row of each code, unless the codes are rows."""
        name, mirror = self._table.name, self._table.mirror
        with closing(self._replay(rows)) as batches:
            result = Sorted(batches, modes, self._reading.folder, self._reading.memory, self._stack)
        if mirror:
            signs = ", of opposite signs" if mirror < 0 else ""
            log.warning(f"{name} is undirected, so each edge is two switches{signs}")
        if result.loops:
            loops = _many(result.loops, "self-loop", "self-loops")
            log.warning(f"{name} has {loops}: `design` never takes one, and `analyze` allows for them")
        if result.parallel:
            parallel = _many(result.parallel, "parallel switch", "parallel switches")
            log.warning(f"{name}: dropped {parallel}; the cheapest is kept")
        if result.forbidden:
            forbidden = _many(result.forbidden, "switch", "switches")
            log.info(f"{name}: left out {forbidden} of weight inf")
        return result

    def _replay(self, rows: Ints | None) -> Generator[Switches, None, None]:
        size, mirror = piece_size(self._reading.memory), self._table.mirror
        with progress.task("Sorting switches", self.count) as advance:
            for start in range(0, self.count, size):
                sources, targets = (column.read(start, start + size) for column in self._columns[:2])
                weights = self._columns[2].read(start, start + size) if self.weighted else None
                if rows is not None:
                    sources, targets = rows.take(sources), rows.take(targets)
                yield Switches(sources, targets, weights)
                if mirror:
                    proper = sources != targets
                    back = None if weights is None else mirror * weights[proper]
                    yield Switches(targets[proper], sources[proper], back)
                advance(len(sources))
        for column in self._columns:
            column.close()


def _many(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"
