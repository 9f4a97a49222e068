"""Join a table of switches, a table of modes and a linear system into one `Family`. Any of them may be absent."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.formats.common.arrow_columns import as_list
from bigswitch.formats.common.cells import Ids
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.ingest.external_sort import OUTPUT_BATCH
from bigswitch.ingest.id_numbering import MAX_MODES, label_columns
from bigswitch.ingest.mode_table import ModeTable, read_modes
from bigswitch.ingest.switch_table import SpooledSwitches
from bigswitch.model.family import Family, Switches
from bigswitch.model.graph import Ints
from bigswitch.support.errors import InputError, log

if TYPE_CHECKING:
    from bigswitch.ingest.linear_system import LinearSystem

# These limits keep a tiny input from making a huge store. The last two bound the size that a matrix may declare.
MAX_IMPLIED_SWITCHES = 10**8
SPARE_MODES, MODES_PER_ENTRY = 10**6, 100


@dataclass(frozen=True)
class EverySwitch:
    """The edges of the complete directed graph on `modes` modes, in ascending order and without self-loops."""

    modes: int

    def __iter__(self) -> Iterator[Switches]:
        count = self.modes * (self.modes - 1)
        for start in range(0, count, OUTPUT_BATCH):
            sources, targets = np.divmod(np.arange(start, min(start + OUTPUT_BATCH, count)), self.modes - 1)
            yield Switches(sources, targets + (targets >= sources), None)  # each source skips itself


def assemble(
    table: Table | None,
    modes: ModeTable | None,
    system: "LinearSystem | None",
    *,
    dwell: tuple[int, int] | None,
    first: int,
    reading: ReadOptions,
    stack: ExitStack,
    executor: Executor | None,
) -> Family:
    """Match the modes of all inputs, sort the switches, and return the family that they describe.

    Parameters
    ----------
    table
        The allowed switches. If it is None, every switch is allowed.
    modes
        The table of modes. If it is None, the nodes of a graph or the names of the matrices serve as one.
    system
        The matrices of the modes. The weights are computed from these, on `executor`, and replace any that were given.
    dwell
        The dwell limits of all modes. If it is None, they come from `modes`, or else from `system`.
    first
        The id of the first mode, where ids are positions.
    stack
        Closes the scratch files from which the family reads its switches.
    """
    is_plain_graph = modes is None and system is None  # nothing is said of how the modes behave
    if modes is None and table and table.nodes:
        modes = read_modes(table.nodes, first, dwell is not None)
        is_plain_graph = is_plain_graph and "weight" not in modes.columns
    if modes is None and system and system.names is not None:
        modes = read_modes(system.name_table(), first, dwell is not None)
    columns: dict[str, Any] = dict(modes.columns) if modes else {}
    labels: Ids = None
    if modes:
        labels = modes.labels
    elif system:
        labels = np.arange(first, first + system.modes)
    if modes and system and system.names:
        system = system.in_order_of(as_list(modes.labels), modes.name)
    elif modes and system:
        system = system.permuted(np.argsort(modes.rows_for(system.modes, first, "the matrices")))

    if system and system.dwell is not None and dwell is None:
        columns.setdefault("dwell", system.dwell)
    if dwell is None and "dwell" not in columns:
        if not is_plain_graph:
            raise InputError(
                "dwell limits are needed beside mode weights or matrices: give --dwell MIN MAX, "
                "or dwell_min and dwell_max for each mode"
            )
        dwell = (1, 1)

    switches: Iterable[Switches]
    if table is None:
        switches = EverySwitch(len(labels))
        weighted = False
        count = len(labels) * (len(labels) - 1)
        if count > MAX_IMPLIED_SWITCHES:
            raise InputError(
                f"allowing every switch between {len(labels):,} modes makes {count:,}, above the "
                f"limit of {MAX_IMPLIED_SWITCHES:,}; list the allowed ones with --switches"
            )
    else:
        spooled = SpooledSwitches(table, reading, stack)
        labels, rows = _spool(spooled, table, labels, modes, first)
        weighted = bool(spooled.weighted)
        if weighted and modes and not is_plain_graph and not system and "weight" not in columns:
            raise InputError(
                f"{modes.name} gives the modes no weights, without which those of the switches "
                "prove nothing; add a column weight or lambda, or name it with --mode-columns"
            )
        reading.stack.close()  # the input has been read to its end
        switches = ordered = spooled.sort(len(labels), rows)
        count = ordered.count
        if ordered.loop_weights is not None:
            # With matrices a self-loop costs nothing, since the Lyapunov function does not jump within a mode.
            loop_weights = 0.0 if system else ordered.loop_weights
            columns["loop_weight"] = np.where(ordered.loop_weights > -np.inf, loop_weights, np.inf)

    size = len(labels)
    if "dwell" in columns and (columns["dwell"] == columns["dwell"][0]).all():  # equal limits need no column
        dwell = tuple(columns.pop("dwell")[0].tolist())
    if system:
        from bigswitch.ingest.linear_weights import weigh

        if weighted or "weight" in columns:
            log.warning("the weights come from the matrices; those given with the switches or modes are not used")
        limits = columns["dwell"] if dwell is None else np.broadcast_to(dwell, (size, 2))
        computed, switches = weigh(system, switches, limits, memory=reading.memory, executor=executor)
        columns |= computed | {"stable": computed["stable"] & columns.get("stable", True)}
        weighted = True
    columns.setdefault("stable", columns["weight"] < 0 if "weight" in columns else np.broadcast_to(True, size))
    columns.setdefault("weight", np.broadcast_to(0.0, size))
    id_columns, first_label = label_columns(labels)
    dt = system.dt if system else 0.0
    return Family(size, columns | id_columns, switches, weighted, count, dwell, first_label, dt)


def _spool(
    spooled: SpooledSwitches, table: Table, labels: Ids | None, modes: ModeTable | None, first: int
) -> tuple[Ids, Ints | None]:
    """Spool the switches, and match their modes with `labels`, the ids from the other inputs if there are any.

    A list of switches names its modes by id. An adjacency matrix declares its size, and numbers them by position.
    Returns the ids of all modes, and the row of each spooled code, or None if the codes are rows already.
    """
    if table.size is None:
        if labels is None:
            return spooled.spool_any_ids()
        if modes:
            spooled.spool_known_ids(labels, f"is not in {modes.name}")
        else:
            cause = f"has no matrix, since those are numbered from {first} to {labels[-1]}"
            spooled.spool_known_ids(labels, f"{cause}; see --index-base, or name them with --modes")
        return labels, None
    if not 0 < table.size <= MAX_MODES:
        raise InputError(f"{table.name} declares {table.size:,} modes, but the limit is from 1 to {MAX_MODES:,}")
    rows = modes.rows_for(table.size, first, table.name) if modes else None
    if labels is not None and len(labels) != table.size:
        raise InputError(f"there are {len(labels):,} matrices, but {table.name} has {table.size:,} modes")
    if labels is None and table.size > SPARE_MODES + MODES_PER_ENTRY * table.entries:
        raise InputError(
            f"{table.name} declares {table.size:,} modes for {table.entries:,} entries; without a "
            f"mode table the limit is {SPARE_MODES:,} and {MODES_PER_ENTRY} more for each entry"
        )
    span = range(table.first, table.first + table.size)
    cure = "" if table.first else "; see --index-base"
    spooled.spool_known_ids(span, f"is not among the modes {span[0]} to {span[-1]}{cure}")
    return range(first, first + table.size) if labels is None else labels, rows
