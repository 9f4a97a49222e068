"""Read an automaton that is given as a directed graph with a mode on each edge.

The graph may be an object of NetworkX, igraph or rustworkx, a graph file, or nested dictionaries. The mode is an
attribute of the edge. The keys that tell apart the parallel edges of a multigraph are never read as modes.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bigswitch.formats.common.column_roles import normal_name
from bigswitch.formats.common.reader_types import Batch, ReadOptions, Table, in_batches
from bigswitch.formats.data_frames import is_instance
from bigswitch.formats.detection import read_table
from bigswitch.support.errors import InputError, log, quoted

IsMode = Callable[[Any], bool]
"""Tells whether a cell is the id of one of the system's modes."""
Transition = tuple[Any, Any, Any]
"""A source state, a target state, and one mode or several."""
AttributedEdge = tuple[Any, Any, Mapping[Any, Any]]
"""A source state, a target state, and the attributes of the edge."""

COLLECTIONS = (list, tuple, set, frozenset)  # the types in which one cell may hold several states or modes
WHOLE_FLOAT = r"-?[0-9]+(?:\.0+|(?:\.[0-9]+)?[eE]\+[0-9]{1,2})"  # as pandas writes 1.0, and NumPy 1.000e+00
_MODE_ATTRIBUTES = ("mode", "label", "symbol", "letter")  # the first of these that the edges have is the mode


def table_of_transitions(transitions: Iterable[Transition], name: str) -> Table:
    """A table with the columns source, target and mode. Errors identify a row by its two states."""
    rows = list(transitions)
    sources = [state_name(source) for source, _, _ in rows]
    targets = [state_name(target) for _, target, _ in rows]
    places = [f"{source!r:.60} to {target!r:.60}" for source, target in zip(sources, targets, strict=True)]
    columns = {"source": sources, "target": targets, "mode": [mode for _, _, mode in rows]}
    return Table(name, in_batches(columns, f"{name}, from", places))


def state_name(state: Any) -> str:
    """The text that identifies a state of any type.

    1.0 is the state 1, since a column with gaps holds its whole numbers as floats. Sets are sorted, since equal sets
    may print in different orders.
    """
    if isinstance(state, float) and state.is_integer():
        return str(int(state))
    if isinstance(state, set | frozenset):
        return f"{{{', '.join(sorted(map(state_name, state)))}}}"
    if isinstance(state, tuple):
        return f"({', '.join(repr(state_name(part)) for part in state)})"
    return "''" if isinstance(state, str) and not state else str(state)


def is_missing(cell: Any) -> bool:
    """Whether a cell is None, NaN, or the NA of pandas."""
    return cell is None or (isinstance(cell, float) and math.isnan(cell)) or type(cell).__name__ == "NAType"


def from_graph(value: Any, name: str) -> Table | None:
    """Read a graph of NetworkX, igraph or rustworkx, or a view of NetworkX's edges. Returns None for anything else."""
    if is_instance(value, "networkx", "Graph"):
        return _from_edges(value.edges(data=True), value.is_directed(), name)
    if type(value).__module__ == "networkx.classes.reportviews" and "Edge" in type(value).__name__:
        return _from_edges(_edges_of_view(value), type(value).__name__.startswith(("Out", "In")), name)
    if is_instance(value, "igraph", "Graph"):
        return _from_edges(((*edge.tuple, edge.attributes()) for edge in value.es), value.is_directed(), name)
    if is_instance(value, "rustworkx", "PyDiGraph") or is_instance(value, "rustworkx", "PyGraph"):
        edges = ((source, target, _as_attributes(data)) for source, target, data in value.weighted_edge_list())
        return _from_edges(edges, hasattr(value, "in_degree"), name)
    return None


def from_graph_file(path: str, file_format: str, name: str, reading: ReadOptions) -> Table:
    """Read a file such as GraphML with the reader for switches.

    That returns one attribute of the edges, unchecked, as their weight. Each name for the mode is tried in its place.
    """
    for attribute in _MODE_ATTRIBUTES:
        as_switches = replace(reading, kind="switches", format=file_format, columns={"weight": attribute})
        try:
            table = read_table(path, as_switches)
        except InputError as fault:
            if f"there is no column '{attribute}'" not in str(fault):
                raise
            continue
        if table.mirror:
            raise _undirected_error(name)
        return Table(name, (Batch({**cells, "mode": cells["weight"]}, place) for cells, place in table.batches))
    raise _no_modes_error(name)


def from_dictionary(value: Mapping[Any, Any], name: str, is_mode: IsMode) -> Table | None:
    """Read {state: {mode: next state}}, or NetworkX's node-link data or dictionary of dictionaries.

    Returns None if the dictionary is not nested, such as one of columns.
    """
    links = value.get("links", value.get("edges"))
    if "nodes" in value and isinstance(links, list):
        if not all(isinstance(link, Mapping) and {"source", "target"} <= link.keys() for link in links):
            raise InputError(f"{name}: each of its edges needs a source and a target")
        edges = [(link["source"], link["target"], link) for link in links]
        return _from_edges(edges, bool(value.get("directed", True)), name)
    if not value or not all(isinstance(row, Mapping) for row in value.values()):
        if any(isinstance(key, tuple) for key in value):
            cause = "its keys may be (state, mode), (source, target), or the edges of a multigraph with their keys"
            raise InputError(f"{name}: {cause}; give {{state: {{mode: next state}}}}, or the graph itself")
        return None
    if any(isinstance(cell, Mapping) for row in value.values() for cell in row.values()):
        return _from_edges(_edges_of_adjacency(value, name), True, name)

    transitions = list(_transitions_of_function(value))
    could_be_swapped = all(mode in value and is_mode(target) for _, target, mode in transitions)
    if could_be_swapped and {(source, mode, target) for source, target, mode in transitions} != set(transitions):
        log.warning(f"{name} is read as {{state: {{mode: next state}}}}, not as {{state: {{next state: mode}}}}")
    return table_of_transitions(transitions, name)


def _from_edges(edges: Iterable[AttributedEdge], directed: bool, name: str) -> Table:
    """Find the attribute that holds the mode, and make each edge a transition."""
    if not directed:
        raise _undirected_error(name)
    edges = list(edges)
    keys = {normal_name(key): key for *_, attributes in edges for key in attributes}
    key = next((keys[wanted] for wanted in _MODE_ATTRIBUTES if wanted in keys), None)
    if edges and key is None:
        raise _no_modes_error(name)
    return table_of_transitions(((source, target, attributes.get(key)) for source, target, attributes in edges), name)


def _edges_of_view(view: Any) -> Iterable[AttributedEdge]:
    """The edges in NetworkX's `G.edges` or `G.edges(...)`, with or without keys and data."""
    if isinstance(view, Mapping):
        return ((*edge[:2], attributes) for edge, attributes in view.items())
    width = 3 if getattr(view, "keys", False) else 2  # of an edge without its data
    rows: Iterable[Sequence[Any]] = view
    return ((row[0], row[1], _as_attributes(row[-1]) if len(row) > width else {}) for row in rows)


def _edges_of_adjacency(successors: Mapping[Any, Mapping[Any, Any]], name: str) -> Iterator[AttributedEdge]:
    """The edges in {source: {target: attributes}}, or for a multigraph in {source: {target: {key: attributes}}}."""
    for source, row in successors.items():
        for target, data in row.items():
            if not isinstance(data, Mapping):
                raise InputError(f"{name}: the edge from {quoted(source)} to {quoted(target)} has no attributes")
            is_keyed = data and all(isinstance(item, Mapping) for item in data.values())
            for attributes in data.values() if is_keyed else [data]:
                yield source, target, attributes


def _transitions_of_function(states: Mapping[Any, Mapping[Any, Any]]) -> Iterator[Transition]:
    """The transitions in {state: {mode: next state}}. A collection is several next states, unless it is a state."""
    names = set(map(state_name, states))
    for state, row in states.items():
        for mode, following in row.items():
            if isinstance(following, COLLECTIONS) and state_name(following) not in names:
                yield from ((state, target, mode) for target in sorted(map(state_name, following)))
            elif not is_missing(following):
                yield state, following, mode


def _as_attributes(data: Any) -> Mapping[Any, Any]:
    """The attributes of an edge. Data that is not a mapping is the mode itself."""
    return data if isinstance(data, Mapping) else {"mode": data}


def _undirected_error(name: str) -> InputError:
    return InputError(f"{name} is an undirected graph, but each step of an automaton has a direction")


def _no_modes_error(name: str) -> InputError:
    cure = "give each edge the attribute mode or label, since the keys of a multigraph are never read as modes"
    return InputError(f"{name}: its edges name no mode; {cure}")
