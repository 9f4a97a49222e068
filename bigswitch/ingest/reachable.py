"""The part of an implicit graph that can be reached from its start, as the tables of a build."""

import math
import numbers
import re
from array import array
from typing import Any, NamedTuple

import numpy as np

from bigswitch.formats.common.cells import as_ids
from bigswitch.formats.common.raw_batches import Place
from bigswitch.implicit import ImplicitGraph, spelling
from bigswitch.ingest.id_numbering import ranked
from bigswitch.model.graph import Floats
from bigswitch.support import progress
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import MAX_INTEGER_LABEL, shown_dwell

# The graph keeps every answer, at a few hundred bytes each.
MOST_MODES, MOST_SWITCHES, MOST_ENTRIES = 10**6, 5 * 10**6, 10**8


class Tables(NamedTuple):
    switches: dict[str, Any]
    modes: dict[str, Any]
    matrices: Floats | None


def reachable(graph: ImplicitGraph) -> Tables:
    """With matrices there are no weights, since a build fits the functions of all modes together."""
    weighted = graph.weighted and not graph.dimension
    modes, sources, targets, weights = _explore(graph, weighted)
    ids = _ids(modes)
    switches: dict[str, Any] = {"source": ids[sources], "target": ids[targets]}
    # In the store's own order, a matrix has the same place whether it is matched by row or by id.
    rows = ranked([as_ids(ids, "id", Place("the implicit graph, mode", range(1, len(ids) + 1)))])[1]
    order = np.argsort(rows)
    modes = [modes[place] for place in order]
    shortest, longest = graph.dwell_limits(modes)
    table: dict[str, Any] = {"mode": ids[order], "dwell_min": shortest}
    table["dwell_max"] = np.array([float(shown_dwell(limit)) for limit in longest.tolist()])
    if weighted:
        switches["weight"] = weights
        table["weight"] = graph.stays(modes).weight
    if graph.states_stability:
        table["stable"] = graph.stable(modes)
    return Tables(switches, table, graph.matrices(modes))


def _explore(graph: ImplicitGraph, weighted: bool) -> tuple[list[Any], Any, Any, Floats]:
    """Breadth first. A switch of weight inf leads nowhere."""
    most_modes = min(MOST_MODES, MOST_ENTRIES // max(1, graph.dimension**2))
    modes, places = [graph.start], {graph.start: 0}
    sources, targets, weights = array("q"), array("q"), array("d")
    with progress.task("Exploring the graph", None) as advance:
        for place, mode in enumerate(modes):  # the list grows
            row = graph.successors(mode)
            costs = graph.steps([mode] * len(row), range(len(row)))[1].tolist() if weighted else [0.0] * len(row)
            for target, cost in [*zip(row, costs, strict=True), (mode, graph.loop_weight(mode))]:
                if cost == math.inf:
                    continue
                if target not in places:
                    places[target] = len(modes)
                    modes.append(target)
                sources.append(place)
                targets.append(places[target])
                weights.append(cost)
            if len(modes) > most_modes or len(sources) > MOST_SWITCHES:
                raise InputError(
                    f"more than {most_modes:,} modes or {MOST_SWITCHES:,} switches can be reached from "
                    f"{quoted(graph.start)}, which is the limit for storing an implicit graph; design on "
                    "the graph itself, or give build an iterator of batches"
                )
            advance(1)
    return modes, np.asarray(sources), np.asarray(targets), np.asarray(weights)


def _ids(modes: list[Any]) -> Any:
    """Integers and text stay as they are. Any other mode is named by its `repr`."""
    if all(_is_integer(mode) and abs(mode) <= MAX_INTEGER_LABEL for mode in modes):
        return np.array(modes, np.int64)
    owners: dict[str, Any] = {}
    for mode in modes:
        name = _name(mode)
        if name in owners:
            raise InputError(f"the modes {owners[name]!r:.80} and {mode!r:.80} would both get the id {quoted(name)}")
        owners[name] = mode
    return np.array(list(owners), object)


def _is_integer(mode: Any) -> bool:
    return isinstance(mode, numbers.Integral) and not isinstance(mode, bool)


def _name(mode: Any) -> str:
    if isinstance(mode, str):
        return str.__str__(mode)
    if _is_integer(mode):
        return str(int(mode))
    name = spelling(mode)
    if re.search(r" at 0x[0-9a-fA-F]+>", name):
        raise InputError(f"the mode {quoted(name)} has no lasting name to serve as its id; give its class a __repr__")
    return name
