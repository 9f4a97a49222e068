"""Turn a graph with attributes into tables of switches and modes.

The graph is an object of NetworkX, rustworkx or igraph, or the nodes and edges that a reader found in a GraphML, GML or
Pajek file. Each node is a mode. A directed edge is a switch, and an undirected edge is one in each direction.
"""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bigswitch.formats.common import column_roles
from bigswitch.formats.common.arrow_columns import Column, take_rows
from bigswitch.formats.common.cells import Ids, as_ids
from bigswitch.formats.common.reader_types import Batch, Place, ReadOptions, Table, in_batches
from bigswitch.model.graph import Flags, Ints
from bigswitch.support.errors import InputError, log

Attributes = Mapping[str, Sequence[Any]]
Nodes = tuple[Sequence[Any], Attributes]  # the ids of the nodes, and their attributes
Edges = tuple[Ints, Attributes, Flags]  # the indices of the two ends, the attributes, and which edges are undirected

_NODE_ROLES = ("weight", "lambda", "stable", "dwell", "dwellmin", "dwellmax")
_NOT_VALUES = ("id", "key", "label", "directed")  # of an edge; `key` tells parallel edges apart in a multigraph


def edge_value(names: Sequence[str], name: str, options: ReadOptions) -> tuple[str, str] | None:
    """The role of the edges' value, "weight" or "mu", and which of the attributes `names` holds it; or None."""
    if options.kind == "modes":
        raise InputError(f"{name}: a graph holds switches; pass it as such, and its nodes' weights are read too")
    names = [other for other in names if options.columns or column_roles.normal_name(other) not in _NOT_VALUES]
    roles = column_roles.roles_by_name(names, options, f"{name}, edge attributes", ids=False)
    column_roles.log_guesses(name, column_roles.describe_guesses(roles, names))
    return next(((role, names[i]) for role, i in roles.items()), None)


def is_node_role(options: ReadOptions, key: str) -> bool:
    """Whether the node attribute `key` is read into the table of modes."""
    choice = column_roles.chosen_columns(replace(options, kind="modes", columns=options.node_columns))
    return column_roles.normal_name(key) in (*_NODE_ROLES, *map(column_roles.normal_name, choice.values()))


def node_table(
    ids: Sequence[Any], attributes: Attributes, place: Place, name: str, options: ReadOptions
) -> tuple[Table, Ids]:
    """The nodes as a table of modes, and their checked ids.

    Aliases do not count for the attributes of nodes, since the `value` or `cost` of a node is seldom a mode's weight.
    """
    options = replace(options, kind="modes", columns=options.node_columns)
    choice = column_roles.chosen_columns(options)
    names = [key for key in attributes if is_node_role(options, key)]
    roles = column_roles.roles_by_name(names, options, f"{name}, node attributes", ids="mode" in choice)
    cells: dict[str, Column] = {role: list(attributes[names[i]]) for role, i in roles.items()}
    labels = cells["mode"] = as_ids(cells.get("mode", list(ids)), "mode", place)

    def batches() -> Iterator[Batch]:
        for role in cells.keys() & {"weight", "lambda"}:
            log.info(f"{name}: the {role} of each node is that of its mode")
        yield Batch(cells, place)

    return Table(name, batches()), labels


def switch_batches(labels: Ids, batches: Iterable[tuple[Batch, Flags | None]]) -> Iterator[Batch]:
    """Turn batches of edges between node indices into batches of switches between the ids `labels`.

    Each batch may come with flags for its undirected edges. Those are also yielded in reverse, unless they are loops.
    """
    for (cells, place), undirected in batches:
        ends = {role: take_rows(labels, cells[role]) for role in ("source", "target")}
        yield Batch({**cells, **ends}, place)
        if undirected is not None and undirected.any():
            picked = np.flatnonzero(undirected & (cells["source"] != cells["target"]))
            reverse = {role: take_rows(column, picked) for role, column in cells.items()}
            reverse["source"], reverse["target"] = reverse["target"], reverse["source"]
            lines = Place(place.prefix, np.take(place.numbers, picked))
            yield from switch_batches(labels, [(Batch(reverse, lines), None)])


def mirror_and_mixed(undirected: Sequence[Flags], name: str) -> tuple[int, bool]:
    """From the flags of the undirected edges: `Table.mirror`, and whether the graph mixes both kinds of edge."""
    some = any(flags.any() for flags in undirected)
    every = all(flags.all() for flags in undirected)
    if some and not every:
        log.warning(f"{name} has undirected edges among directed ones; each of those is two switches")
    return int(some and every), some and not every


def graph_table(nodes: Nodes, edges: Edges, name: str, options: ReadOptions, first: int, lines: Any = None) -> Table:
    """The table of a graph's switches, with its modes in `Table.nodes`.

    Messages count nodes and edges from `first`, or name the line of an edge if `lines` is given.
    """
    ids, node_attributes = nodes
    ends, attributes, undirected = edges
    value = edge_value(list(attributes), name, options)
    node_place = Place(f"{name}, node", range(first, first + len(ids)))
    modes, labels = node_table(ids, node_attributes, node_place, name, options)
    mirror, mixed = mirror_and_mixed([undirected], name)
    cells: dict[str, Column] = {"source": ends[:, 0], "target": ends[:, 1], "undirected": undirected}
    if value:
        role, key = value
        cells[role] = attributes[key]
    prefix = f"{name}, edge" if lines is None else f"{name}, line"

    def batches() -> Iterator[tuple[Batch, Flags | None]]:
        for batch in in_batches(cells, prefix, range(first, first + len(ends)) if lines is None else lines):
            columns = dict(batch.columns)
            flags = columns.pop("undirected")
            yield Batch(columns, batch.place), flags if mixed else None

    return Table(name, switch_batches(labels, batches()), mirror=mirror, nodes=modes)


def node_labels(ids: Sequence[Any], attributes: Attributes, keys: Sequence[str], name: str) -> Any:
    """The first of the node attributes `keys` that has a different value at every node, else `ids`."""
    for key in keys:
        if key in attributes:
            names = attributes[key]
            if len({label for label in names if label not in ("", None) and label == label}) == len(ids):  # not NaN
                return names
            log.warning(f"{name}: the {key} of some nodes is missing or repeated, so it does not name the modes")
    return ids


def from_networkx(graph: Any, name: str, options: ReadOptions) -> Table:
    """The table of a NetworkX graph of any class."""
    return from_edges(graph.nodes, list(graph.edges(data=True)), graph.is_directed(), name, options)


def from_rustworkx(graph: Any, name: str, options: ReadOptions) -> Table:
    """The table of a rustworkx graph. A payload is a dictionary of attributes, a node's name, or an edge's weight."""
    indices = graph.node_indices()
    nodes = [{"name": node} if isinstance(node, str) or _is_integer(node) else _as_dict(node) for node in graph.nodes()]
    serials = [index + options.first for index in indices]
    labels = node_labels(serials, _attribute_columns(nodes), ("__networkx_node__", "name"), name)
    ids = dict(zip(indices, labels, strict=True))
    edges = [
        (ids[source], ids[target], {"weight": payload} if isinstance(payload, numbers.Number) else _as_dict(payload))
        for source, target, payload in graph.weighted_edge_list()
    ]
    directed = hasattr(graph, "in_degree")
    return from_edges(dict(zip(labels, nodes, strict=True)), edges, directed, name, options)


def from_igraph(graph: Any, name: str, options: ReadOptions) -> Table:
    """The table of an igraph graph. Vertices without names are numbered."""
    nodes, edges = igraph_parts(graph)
    serials = range(options.first, options.first + graph.vcount())
    ids = nodes.get("name") or nodes.get("_nx_name") or serials
    return graph_table((ids, nodes), edges, name, options, 0)


def igraph_parts(graph: Any) -> tuple[dict[str, list[Any]], Edges]:
    """The attributes of the vertices of an igraph graph, and its edges."""
    nodes, edges = ({key: items[key] for key in items.attributes()} for items in (graph.vs, graph.es))
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    return nodes, (ends, edges, np.full(len(ends), not graph.is_directed()))


def from_edges(
    nodes: Mapping[Any, Mapping[Any, Any]], edges: Sequence[Any], directed: bool, name: str, options: ReadOptions
) -> Table:
    """The table of a graph given as a mapping from nodes to attributes, and a list of (source, target, attributes).

    A node that is neither text nor a whole number is named by `str`.
    """
    position = {node: i for i, node in enumerate(nodes)}
    ids = [node if _is_integer(node) else str(node) for node in nodes]
    pairs = [(position[source], position[target]) for source, target, _ in edges]
    ends = np.array(pairs, np.int64).reshape(-1, 2)
    edge_attributes = _attribute_columns([attributes for _, _, attributes in edges])
    node_attributes = _attribute_columns(list(nodes.values()))
    undirected = np.full(len(edges), not directed)
    return graph_table((ids, node_attributes), (ends, edge_attributes, undirected), name, options, 0)


def _attribute_columns(items: Sequence[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    """Turn a dictionary for each node or edge into a column for each key, with None where the key is absent."""
    keys = dict.fromkeys(key for item in items for key in item)
    return {str(key): [item.get(key) for item in items] for key in keys}


def _is_integer(node: Any) -> bool:
    return isinstance(node, numbers.Integral) and not isinstance(node, bool)


def _as_dict(payload: Any) -> Mapping[Any, Any]:
    if isinstance(payload, Mapping):
        return payload
    return {} if payload is None else {"payload": payload}
