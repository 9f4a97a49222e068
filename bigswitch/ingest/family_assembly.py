"""Join switches, a mode table and matrices, any of which may be absent, into one family."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.formats.common.cells import Ids, as_list
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Table
from bigswitch.ingest.id_numbering import MAX_MODES, label_columns
from bigswitch.ingest.mode_table import ModeTable, read_modes
from bigswitch.ingest.switch_table import Spooled
from bigswitch.model.family import Family, Switches
from bigswitch.model.graph import Ints
from bigswitch.support.errors import InputError, log

if TYPE_CHECKING:
    from bigswitch.ingest.linear_system import LinearSystem

_BATCH = 1 << 17
MAX_IMPLIED_SWITCHES = 10**8
# What a matrix may declare, so that a tiny file cannot make a huge store.
SPARE_MODES, MODES_PER_ENTRY = 10**6, 100


@dataclass(frozen=True)
class EverySwitch:
    """All switches between `modes` modes, in order."""

    modes: int

    def __iter__(self) -> Iterator[Switches]:
        count = self.modes * (self.modes - 1)
        for start in range(0, count, _BATCH):
            places = np.arange(start, min(start + _BATCH, count))
            sources, targets = np.divmod(places, self.modes - 1)
            yield Switches(sources, targets + (targets >= sources), None)


def assemble(
    table: Table | None,
    modes: ModeTable | None,
    system: "LinearSystem | None",
    *,
    dwell: tuple[int, int] | None,
    first: int,
    reading: Reading,
    stack: ExitStack,
    executor: Executor | None,
) -> Family:
    """`first` is the id of the first mode where ids are positions.
    `stack` closes what the family reads from."""
    plain = modes is None and system is None
    if modes is None and table and table.nodes:
        modes = read_modes(table.nodes, first, dwell is not None)
        plain = plain and "weight" not in modes.columns
    if modes is None and system and (names := system.name_table()):
        modes = read_modes(names, first, dwell is not None)
    columns: dict[str, Any] = dict(modes.columns) if modes else {}
    labels: Ids = None
    if modes:
        labels = modes.labels
    elif system:
        labels = np.arange(first, first + system.modes)
    if modes and system and system.names:
        system = system.in_order_of(as_list(modes.labels), modes.name)
    elif modes and system:
        system = system.permuted(np.argsort(modes.positions(system.modes, first, "the matrices")))
    if system and system.dwell is not None and dwell is None:
        columns.setdefault("dwell", system.dwell)
    if dwell is None and "dwell" not in columns:
        if not plain:
            raise InputError(
                "dwell limits are needed beside mode weights or matrices: give --dwell MIN MAX, "
                "or dwell_min and dwell_max for each mode"
            )
        dwell = (1, 1)

    switches: Iterable[Switches]
    if table is None:
        switches, weighted = EverySwitch(len(labels)), False
        count = len(labels) * (len(labels) - 1)
        if count > MAX_IMPLIED_SWITCHES:
            raise InputError(
                f"allowing every switch between {len(labels):,} modes makes {count:,}, above the "
                f"limit of {MAX_IMPLIED_SWITCHES:,}; list the allowed ones with --switches"
            )
    else:
        parked = Spooled(table, reading, stack)
        labels, rows = _number(parked, table, labels, modes, first)
        weighted = bool(parked.weighted)
        if weighted and modes and not plain and not system and "weight" not in columns:
            raise InputError(
                f"{modes.name} gives the modes no weights, without which those of the switches "
                "prove nothing; add a column weight or lambda, or name it with --mode-columns"
            )
        reading.stack.close()
        switches = ordered = parked.sort(len(labels), rows)
        count = ordered.count
        if ordered.loop_weights is not None:  # with matrices, V does not jump within a mode
            loop_weights = 0.0 if system else ordered.loop_weights
            columns["loop_weight"] = np.where(ordered.loop_weights > -np.inf, loop_weights, np.inf)

    size = len(labels)
    if "dwell" in columns and (columns["dwell"] == columns["dwell"][0]).all():
        dwell = tuple(columns.pop("dwell")[0].tolist())
    if system:
        from bigswitch.ingest.linear_weights import weigh

        if weighted or "weight" in columns:
            log.warning("the weights come from the matrices; those given with the switches or modes are not used")
        limits = columns["dwell"] if dwell is None else np.broadcast_to(dwell, (size, 2))
        computed, switches = weigh(system, switches, limits, memory=reading.memory, executor=executor)
        columns |= computed | {"stable": computed["stable"] & columns.get("stable", True)}
    stable = columns["weight"] < 0 if "weight" in columns else np.broadcast_to(True, size)
    columns.setdefault("stable", stable)
    columns.setdefault("weight", np.broadcast_to(0.0, size))
    named, first_label = label_columns(labels)
    dt = system.dt if system else 0.0
    weighted = weighted or bool(system)
    return Family(size, columns | named, switches, weighted, count, dwell, first_label, dt)


def _number(
    parked: Spooled, table: Table, labels: Ids | None, modes: ModeTable | None, first: int
) -> tuple[Ids, Ints | None]:
    """Park the switches.
    Returns the ids of all modes, and the row of each code unless the codes are rows."""
    if table.size is None:
        if labels is None:
            return parked.take_any()
        absence = (
            f"is not in {modes.name}"
            if modes
            else f"has no matrix, since those are numbered from {first} to {labels[-1]}; see --index-base, "
            "or name them with --modes"
        )
        parked.take_known(labels, absence)
        return labels, None
    if not 0 < table.size <= MAX_MODES:
        raise InputError(f"{table.name} declares {table.size:,} modes, but the limit is from 1 to {MAX_MODES:,}")
    rows = modes.positions(table.size, first, table.name) if modes else None
    if labels is not None and len(labels) != table.size:
        raise InputError(f"there are {len(labels):,} matrices, but {table.name} has {table.size:,} modes")
    if labels is None and table.size > SPARE_MODES + MODES_PER_ENTRY * table.entries:
        raise InputError(
            f"{table.name} declares {table.size:,} modes for {table.entries:,} entries; without a "
            f"mode table the limit is {SPARE_MODES:,} and {MODES_PER_ENTRY} more for each entry"
        )
    span = range(table.first, table.first + table.size)
    cure = "" if table.first else "; see --index-base"
    parked.take_known(span, f"is not among the modes {span[0]} to {span[-1]}{cure}")
    return range(first, first + table.size) if labels is None else labels, rows
