"""What every reader of automata returns: a table of transitions, whose modes are not yet looked up."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bigswitch.formats.common.column_roles import normal_name
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Batch, Table, sliced
from bigswitch.formats.detection import read_table
from bigswitch.formats.objects.frames_and_rows import is_a
from bigswitch.support.errors import InputError, log, quoted

IsMode = Callable[[Any], bool]
Transition = tuple[Any, Any, Any]
"""A source, a target and a mode, or several modes."""

WHOLE_FLOAT = r"-?[0-9]+(?:\.0+|(?:\.[0-9]+)?[eE]\+[0-9]{1,2})"  # 1.0 of pandas, or 1.000e+00 of NumPy
MODE_ATTRIBUTES = ("mode", "label", "symbol", "letter")  # of an edge; the first that the edges have wins


def transition_table(transitions: Iterable[Transition], name: str) -> Table:
    """A fault in a transition is placed by its two states. A state of any type is named by its text."""
    rows = list(transitions)
    sources, targets = ([state_name(row[end]) for row in rows] for end in (0, 1))
    places = [f"{source!r:.60} to {target!r:.60}" for source, target in zip(sources, targets, strict=True)]
    columns = {"source": sources, "target": targets, "mode": [row[2] for row in rows]}
    return Table(name, sliced(columns, f"{name}, from", places))


def state_name(state: Any) -> str:
    """A column with gaps holds its whole numbers as floats. Sets are sorted, since equal ones may print otherwise."""
    if isinstance(state, float) and state.is_integer():
        return str(int(state))
    if isinstance(state, set | frozenset):
        return f"{{{', '.join(sorted(map(state_name, state)))}}}"
    if isinstance(state, tuple):
        return f"({', '.join(repr(state_name(part)) for part in state)})"
    return "''" if isinstance(state, str) and not state else str(state)


def is_missing(cell: Any) -> bool:
    """None, NaN, or the NA of pandas."""
    return cell is None or (isinstance(cell, float) and math.isnan(cell)) or type(cell).__name__ == "NAType"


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


def from_dictionary(value: Mapping[Any, Any], name: str, is_mode: IsMode) -> Table | None:
    """None if the dictionary is not nested, as one of columns."""
    links = value.get("links", value.get("edges"))
    if "nodes" in value and isinstance(links, list):
        if not all(isinstance(link, Mapping) and {"source", "target"} <= link.keys() for link in links):
            raise InputError(f"{name}: each of its edges needs a source and a target")
        edges = [(link["source"], link["target"], link) for link in links]
        return from_edges(edges, bool(value.get("directed", True)), name)
    if not value or not all(isinstance(row, Mapping) for row in value.values()):
        if any(isinstance(key, tuple) for key in value):
            cause = "its keys may be (state, mode), (source, target), or the edges of a multigraph with their keys"
            raise InputError(f"{name}: {cause}; give {{state: {{mode: next state}}}}, or the graph itself")
        return None
    if any(isinstance(cell, Mapping) for row in value.values() for cell in row.values()):
        return from_edges(_edges(value, name), True, name)

    transitions = list(_transitions(value))
    could_be_swapped = all(mode in value and is_mode(target) for _, target, mode in transitions)
    if could_be_swapped and {(source, mode, target) for source, target, mode in transitions} != set(transitions):
        log.warning(f"{name} is read as {{state: {{mode: next state}}}}, not as {{state: {{next state: mode}}}}")
    return transition_table(transitions, name)


def _transitions(states: Mapping[Any, Mapping[Any, Any]]) -> Iterator[Transition]:
    """A list or a set holds several next states, unless it is a state itself."""
    names = set(map(state_name, states))
    for state, row in states.items():
        for mode, following in row.items():
            is_several = isinstance(following, list | tuple | set | frozenset) and state_name(following) not in names
            if is_several:
                yield from ((state, target, mode) for target in sorted(map(state_name, following)))
            elif not is_missing(following):
                yield state, following, mode


def _edges(successors: Mapping[Any, Mapping[Any, Any]], name: str) -> Iterator[Edge]:
    """{source: {target: attributes}}, or in a multigraph {source: {target: {key: attributes}}}."""
    for source, row in successors.items():
        for target, data in row.items():
            if not isinstance(data, Mapping):
                raise InputError(f"{name}: the edge from {quoted(source)} to {quoted(target)} has no attributes")
            is_keyed = data and all(isinstance(item, Mapping) for item in data.values())
            yield from ((source, target, attributes) for attributes in (data.values() if is_keyed else [data]))
