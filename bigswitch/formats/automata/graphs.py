"""An automaton as a directed graph with a mode on each edge. The keys of a multigraph are never modes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bigswitch.formats.automata.transitions import MODE_ATTRIBUTES, transition_table
from bigswitch.formats.common.column_roles import normal_name
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Batch, Table
from bigswitch.formats.detection import read_table
from bigswitch.formats.objects.frames_and_rows import is_a
from bigswitch.support.errors import InputError

Edge = tuple[Any, Any, Mapping[Any, Any]]


def from_graph(value: Any, name: str) -> Table | None:
    """A graph of NetworkX, igraph or rustworkx, or a view of NetworkX's edges. None for any other value."""
    if is_a(value, "networkx", "Graph"):
        return from_edges(value.edges(data=True), value.is_directed(), name)
    if type(value).__module__ == "networkx.classes.reportviews" and "Edge" in type(value).__name__:
        return from_edges(_in_view(value), type(value).__name__.startswith(("Out", "In")), name)
    if is_a(value, "igraph", "Graph"):
        return from_edges(((*edge.tuple, edge.attributes()) for edge in value.es), value.is_directed(), name)
    if is_a(value, "rustworkx", "PyDiGraph") or is_a(value, "rustworkx", "PyGraph"):
        edges = ((source, target, _attributes(load)) for source, target, load in value.weighted_edge_list())
        return from_edges(edges, hasattr(value, "in_degree"), name)
    return None


def from_edges(edges: Iterable[Edge], directed: bool, name: str) -> Table:
    if not directed:
        raise _undirected(name)
    edges = list(edges)
    keys = {normal_name(key): key for *_, attributes in edges for key in attributes}
    key = next((keys[wanted] for wanted in MODE_ATTRIBUTES if wanted in keys), None)
    if edges and key is None:
        raise _without_modes(name)
    return transition_table(((source, target, attributes.get(key)) for source, target, attributes in edges), name)


def from_graph_file(path: str, kind: str, name: str, reading: Reading) -> Table:
    """The readers of switches give one attribute of the edges, unchecked, in the place of the weight."""
    for attribute in MODE_ATTRIBUTES:
        try:
            table = read_table(path, replace(reading, kind="switches", format=kind, columns={"weight": attribute}))
        except InputError as fault:
            if f"there is no column '{attribute}'" not in str(fault):
                raise
            continue
        if table.mirror:
            raise _undirected(name)
        return Table(name, (Batch({**cells, "mode": cells["weight"]}, place) for cells, place in table.batches))
    raise _without_modes(name)


def _in_view(view: Any) -> Iterable[Edge]:
    if isinstance(view, Mapping):
        return ((*edge[:2], attributes) for edge, attributes in view.items())
    width = 3 if getattr(view, "keys", False) else 2  # of an edge without its data
    rows: Iterable[Sequence[Any]] = view
    return ((row[0], row[1], _attributes(row[-1]) if len(row) > width else {}) for row in rows)


def _attributes(data: Any) -> Mapping[Any, Any]:
    return data if isinstance(data, Mapping) else {"mode": data}


def _undirected(name: str) -> InputError:
    return InputError(f"{name} is an undirected graph, but each step of an automaton has a direction")


def _without_modes(name: str) -> InputError:
    cure = "give each edge the attribute mode or label, since the keys of a multigraph are never read as modes"
    return InputError(f"{name}: its edges name no mode; {cure}")
