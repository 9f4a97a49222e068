"""List the part of an implicit graph that can be reached from its start, so that it can be stored.

An implicit graph is given by functions. A breadth-first search turns it into the tables that `build` takes.
"""

import math
import numbers
import re
from array import array
from typing import Any, NamedTuple

import numpy as np

from bigswitch.formats.common.cells import as_ids
from bigswitch.formats.common.reader_types import Place
from bigswitch.implicit import ImplicitGraph, spelling
from bigswitch.ingest.id_numbering import rank_ids
from bigswitch.model.graph import Floats
from bigswitch.support import progress
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import MAX_INTEGER_LABEL, shown_dwell

# The graph caches every answer of its functions, at a few hundred bytes each, so these limits bound the memory.
MAX_REACHED_MODES = 10**6
MAX_REACHED_SWITCHES = 5 * 10**6
MAX_REACHED_ENTRIES = 10**8  # of all matrices together


class BuildTables(NamedTuple):
    """The arguments of `build`: the columns of the switches and of the modes, and the matrices if there are any."""

    switches: dict[str, Any]
    modes: dict[str, Any]
    matrices: Floats | None


def reachable(graph: ImplicitGraph) -> BuildTables:
    """Explore `graph` from its start, and return what was reached.

    If it has matrices, no weights are returned, since a build fits the Lyapunov functions of all modes together.
    """
    weighted = graph.weighted and not graph.dimension
    modes, sources, targets, weights = _breadth_first_search(graph, weighted)
    ids = _ids_of(modes)
    switches: dict[str, Any] = {"source": ids[sources], "target": ids[targets]}
    # The modes are sorted as in a store, so that a matrix gets the same row whether it is matched by order or by id.
    _, rows = rank_ids([as_ids(ids, "id", Place("the implicit graph, mode", range(1, len(ids) + 1)))])
    order = np.argsort(rows)
    modes = [modes[index] for index in order]
    shortest, longest = graph.dwell_limits(modes)
    table: dict[str, Any] = {"mode": ids[order], "dwell_min": shortest}
    table["dwell_max"] = np.array([float(shown_dwell(limit)) for limit in longest.tolist()])
    if weighted:
        switches["weight"] = weights
        table["weight"] = graph.stays(modes).weight
    if graph.states_stability:
        table["stable"] = graph.stable(modes)
    return BuildTables(switches, table, graph.matrices(modes))


def _breadth_first_search(graph: ImplicitGraph, weighted: bool) -> tuple[list[Any], Any, Any, Floats]:
    """Return the reachable modes in the order of discovery, and the sources, targets and weights of their switches.

    Sources and targets are indices into the modes. A switch or self-loop of weight inf is not allowed, and is skipped.
    """
    max_modes = min(MAX_REACHED_MODES, MAX_REACHED_ENTRIES // max(1, graph.dimension**2))
    modes = [graph.start]  # this is also the queue: it grows while the loop runs
    index_of = {graph.start: 0}
    sources, targets, weights = array("q"), array("q"), array("d")
    with progress.task("Exploring the graph", None) as advance:
        for source, mode in enumerate(modes):
            row = graph.successors(mode)
            costs = graph.steps([mode] * len(row), range(len(row)))[1].tolist() if weighted else [0.0] * len(row)
            for target, cost in [*zip(row, costs, strict=True), (mode, graph.loop_weight(mode))]:
                if cost == math.inf:
                    continue
                if target not in index_of:
                    index_of[target] = len(modes)
                    modes.append(target)
                sources.append(source)
                targets.append(index_of[target])
                weights.append(cost)
            if len(modes) > max_modes or len(sources) > MAX_REACHED_SWITCHES:
                raise InputError(
                    f"more than {max_modes:,} modes or {MAX_REACHED_SWITCHES:,} switches can be reached from "
                    f"{quoted(graph.start)}, which is the limit for storing an implicit graph; design on "
                    "the graph itself, or give build an iterator of batches"
                )
            advance(1)
    return modes, np.asarray(sources), np.asarray(targets), np.asarray(weights)


def _ids_of(modes: list[Any]) -> Any:
    """The id of each mode in the store. Integers and text stay as they are, and anything else becomes its `repr`."""
    if all(_is_integer(mode) and abs(mode) <= MAX_INTEGER_LABEL for mode in modes):
        return np.array(modes, np.int64)
    mode_named: dict[str, Any] = {}
    for mode in modes:
        name = _id_text(mode)
        if name in mode_named:
            raise InputError(
                f"the modes {mode_named[name]!r:.80} and {mode!r:.80} would both get the id {quoted(name)}"
            )
        mode_named[name] = mode
    return np.array(list(mode_named), object)


def _is_integer(mode: Any) -> bool:
    return isinstance(mode, numbers.Integral) and not isinstance(mode, bool)


def _id_text(mode: Any) -> str:
    if isinstance(mode, str):
        return str.__str__(mode)
    if _is_integer(mode):
        return str(int(mode))
    name = spelling(mode)
    if re.search(r" at 0x[0-9a-fA-F]+>", name):
        raise InputError(f"the mode {quoted(name)} has no lasting name to serve as its id; give its class a __repr__")
    return name
