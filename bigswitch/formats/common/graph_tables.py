"""A graph's nodes and edges, with their attributes, as tables of modes and switches."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bigswitch.formats.common.arrow_columns import Column, take_rows
from bigswitch.formats.common.cells import Ids, as_ids
from bigswitch.formats.common.column_roles import (
    chosen_columns,
    describe_guesses,
    log_guesses,
    normal_name,
    roles_by_name,
)
from bigswitch.formats.common.reader_types import Batch, Place, ReadOptions, Table, in_batches
from bigswitch.model.graph import Flags, Ints
from bigswitch.support.errors import InputError, log

Attributes = Mapping[str, Sequence[Any]]
Nodes = tuple[Sequence[Any], Attributes]  # with their ids first
Edges = tuple[Ints, Attributes, Flags]  # the positions of their ends, and which are undirected

_NODE_ROLES = ("weight", "lambda", "stable", "dwell", "dwellmin", "dwellmax")
# Attributes of an edge; a multigraph's `key` tells parallels apart.
_NOT_VALUES = ("id", "key", "label", "directed")


def edge_value(names: Sequence[str], name: str, options: ReadOptions) -> tuple[str, str] | None:
    """The role of the edges' values (weight or mu), and the attribute that holds them."""
    if options.kind == "modes":
        advice = "pass it as such, and its nodes' weights are read too"
        raise InputError(f"{name}: a graph holds switches; {advice}")
    names = [other for other in names if options.columns or normal_name(other) not in _NOT_VALUES]
    roles = roles_by_name(names, options, f"{name}, edge attributes", ids=False)
    log_guesses(name, describe_guesses(roles, names))
    return next(((role, names[i]) for role, i in roles.items()), None)


def is_node_role(options: ReadOptions, key: str) -> bool:
    choice = chosen_columns(replace(options, kind="modes", columns=options.node_columns))
    return normal_name(key) in (*_NODE_ROLES, *map(normal_name, choice.values()))


def node_table(
    ids: Sequence[Any], attributes: Attributes, place: Place, name: str, options: ReadOptions
) -> tuple[Table, Ids]:
    """The nodes as a mode table, and their checked ids.

    Attributes count by their exact names alone, since the `value` or the `cost` of a node is
    seldom the weight of a mode.
    """
    options = replace(options, kind="modes", columns=options.node_columns)
    choice = chosen_columns(options)
    names = [key for key in attributes if is_node_role(options, key)]
    roles = roles_by_name(names, options, f"{name}, node attributes", ids="mode" in choice)
    cells: dict[str, Column] = {role: list(attributes[names[i]]) for role, i in roles.items()}
    labels = cells["mode"] = as_ids(cells.get("mode", list(ids)), "mode", place)

    def batches() -> Iterator[Batch]:
        for role in cells.keys() & {"weight", "lambda"}:
            log.info(f"{name}: the {role} of each node is that of its mode")
        yield Batch(cells, place)

    return Table(name, batches()), labels


def switch_batches(labels: Ids, batches: Iterable[tuple[Batch, Flags | None]]) -> Iterator[Batch]:
    """Edges between positions become switches between ids.
    An edge that is flagged stands for both directions."""
    for (cells, place), both in batches:
        ends = {role: take_rows(labels, cells[role]) for role in ("source", "target")}
        yield Batch({**cells, **ends}, place)
        if both is not None and both.any():
            picked = np.flatnonzero(both & (cells["source"] != cells["target"]))
            back = {role: take_rows(column, picked) for role, column in cells.items()}
            back["source"], back["target"] = back["target"], back["source"]
            lines = Place(place.prefix, np.take(place.numbers, picked))
            yield from switch_batches(labels, [(Batch(back, lines), None)])


def mirror_and_mixed(both: Sequence[Flags], name: str) -> tuple[int, bool]:
    """The table's `mirror`, and whether only some of its edges are undirected."""
    some, every = any(flags.any() for flags in both), all(flags.all() for flags in both)
    if some and not every:
        log.warning(f"{name} has undirected edges among directed ones; each of those is two switches")
    return int(some and every), some and not every


def graph_table(nodes: Nodes, edges: Edges, name: str, options: ReadOptions, first: int, lines: Any = None) -> Table:
    """Nodes and edges are counted from `first` in messages, unless the edges have `lines`."""
    ends, attributes, both = edges
    value = edge_value(list(attributes), name, options)
    node_place = Place(f"{name}, node", range(first, first + len(nodes[0])))
    modes, labels = node_table(*nodes, node_place, name, options)
    mirror, mixed = mirror_and_mixed([both], name)
    cells: dict[str, Column] = {"source": ends[:, 0], "target": ends[:, 1], "both": both}
    if value:
        role, key = value
        cells[role] = attributes[key]
    unit, counts = ("edge", range(first, first + len(ends))) if lines is None else ("line", lines)

    def batches() -> Iterator[tuple[Batch, Flags | None]]:
        for cut, place in in_batches(cells, f"{name}, {unit}", counts):
            columns = dict(cut)
            undirected = columns.pop("both")
            yield Batch(columns, place), undirected if mixed else None

    return Table(name, switch_batches(labels, batches()), mirror=mirror, nodes=modes)


def node_labels(ids: Sequence[Any], attributes: Attributes, keys: Sequence[str], name: str) -> Any:
    """The first of the attributes `keys` that tells all nodes apart, else `ids`."""
    for key in keys:
        if key in attributes:
            names = attributes[key]
            if len({label for label in names if label not in ("", None) and label == label}) == len(ids):
                return names
            cause = f"the {key} of some nodes is missing or repeated, so it does not name the modes"
            log.warning(f"{name}: {cause}")
    return ids


def from_networkx(graph: Any, name: str, options: ReadOptions) -> Table:
    return from_edges(graph.nodes, list(graph.edges(data=True)), graph.is_directed(), name, options)


def from_rustworkx(graph: Any, name: str, options: ReadOptions) -> Table:
    """A payload is a dictionary of attributes, or else the name of a node or the value of an
    edge."""
    payloads, indices = graph.nodes(), graph.node_indices()
    nodes = [
        {"name": load} if isinstance(load, str) or _is_integer(load) else _payload_attributes(load) for load in payloads
    ]
    serials = [index + options.first for index in indices]
    labels = node_labels(serials, _attribute_columns(nodes), ("__networkx_node__", "name"), name)
    ids = dict(zip(indices, labels, strict=True))
    edges = [
        (ids[source], ids[target], {"weight": load} if isinstance(load, numbers.Number) else _payload_attributes(load))
        for source, target, load in graph.weighted_edge_list()
    ]
    directed = hasattr(graph, "in_degree")
    return from_edges(dict(zip(labels, nodes, strict=True)), edges, directed, name, options)


def from_igraph(graph: Any, name: str, options: ReadOptions) -> Table:
    nodes, edges = igraph_parts(graph)
    serials = range(options.first, options.first + graph.vcount())
    ids = nodes.get("name") or nodes.get("_nx_name") or serials
    return graph_table((ids, nodes), edges, name, options, 0)


def igraph_parts(graph: Any) -> tuple[dict[str, list[Any]], Edges]:
    nodes, edges = ({key: items[key] for key in items.attributes()} for items in (graph.vs, graph.es))
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    return nodes, (ends, edges, np.full(len(ends), not graph.is_directed()))


def from_edges(
    nodes: Mapping[Any, Mapping[Any, Any]], edges: Sequence[Any], directed: bool, name: str, options: ReadOptions
) -> Table:
    """`nodes` have attributes, and `edges` are (source, target, attributes).

    A node that is neither text nor a whole number is named by `str`.
    """
    position = {node: i for i, node in enumerate(nodes)}
    ids = [node if _is_integer(node) else str(node) for node in nodes]
    pairs = [(position[source], position[target]) for source, target, _ in edges]
    ends = np.array(pairs, np.int64).reshape(-1, 2)
    attributes, undirected = _attribute_columns([edge[2] for edge in edges]), np.full(len(edges), not directed)
    labelled = ids, _attribute_columns(list(nodes.values()))
    return graph_table(labelled, (ends, attributes, undirected), name, options, 0)


def _attribute_columns(items: Sequence[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for item in items for key in item)
    return {str(key): [item.get(key) for item in items] for key in keys}


def _is_integer(node: Any) -> bool:
    return isinstance(node, numbers.Integral) and not isinstance(node, bool)


def _payload_attributes(payload: Any) -> Mapping[Any, Any]:
    if isinstance(payload, Mapping):
        return payload
    return {} if payload is None else {"payload": payload}
