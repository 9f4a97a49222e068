"""Graphs: igraph and NetworkX objects, and GML and Pajek files, which igraph parses."""

import numbers
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from bigswitch.errors import InputError, log, plain
from bigswitch.graph import Flags, Ints
from bigswitch.sources import columns, values
from bigswitch.sources.scratch import Scratch
from bigswitch.sources.stream import Stream
from bigswitch.sources.table import Batch, Column, Place, Reading, Table, sliced

SPARE_VERTICES = 10**6  # a Pajek file may declare this many more vertices than it has bytes

_NODE_ROLES = ("weight", "lambda", "stable", "dwell", "dwellmin", "dwellmax")


def edge_role(names: Sequence[str], name: str, reading: Reading) -> tuple[str, str] | None:
    """The role of the edges' values (weight or mu), and the attribute that holds them."""
    if reading.kind == "modes":
        raise InputError(f"{name}: a graph holds switches; pass it as such, and its nodes' weights are read too")
    names = [other for other in names if reading.columns or columns.normal(other) not in ("id", "label", "directed")]
    roles = columns.by_name(names, reading, f"{name}, edge attributes", ids=False)
    columns.announce(name, columns.describe(roles, names))
    return next(((role, names[at]) for role, at in roles.items()), None)


def node_table(
    ids: Sequence[Any], attributes: Mapping[str, Sequence[Any]], place: Place, name: str, reading: Reading
) -> tuple[Table, values.Ids]:
    """The nodes as a mode table, and their checked ids. Attributes count by their exact names alone, since
    the `value` or the `cost` of a node is seldom the weight of a mode."""
    reading = replace(reading, kind="modes", columns=reading.node_columns)
    choice = columns.chosen(reading)
    names = [key for key in attributes if columns.normal(key) in (*_NODE_ROLES, *map(columns.normal, choice.values()))]
    roles = columns.by_name(names, reading, f"{name}, node attributes", ids="mode" in choice)
    cells: dict[str, Column] = {role: list(attributes[names[at]]) for role, at in roles.items()}
    labels = cells["mode"] = values.ids(cells.get("mode", list(ids)), "mode", place)

    def batches() -> Iterator[Batch]:
        for role in cells.keys() & {"weight", "lambda"}:
            log.info(f"{name}: the {role} of each node is that of its mode")
        yield Batch(cells, place)

    return Table(name, batches()), labels


def edge_batches(labels: values.Ids, batches: Iterable[tuple[Batch, Flags | None]]) -> Iterator[Batch]:
    """Edges between positions become switches between ids. An edge that is flagged stands for both directions."""
    for (cells, place), both in batches:
        ends = {role: values.pick(labels, cells[role]) for role in ("source", "target")}
        yield Batch({**cells, **ends}, place)
        if both is not None and both.any():
            picked = np.flatnonzero(both & (cells["source"] != cells["target"]))
            back = {role: values.pick(column, picked) for role, column in cells.items()}
            back["source"], back["target"] = back["target"], back["source"]
            yield from edge_batches(labels, [(Batch(back, Place(place.prefix, np.take(place.numbers, picked))), None)])


def direction(both: Sequence[Flags], name: str) -> tuple[int, bool]:
    """The table's `mirror`, and whether only some of its edges are undirected."""
    some, every = any(flags.any() for flags in both), all(flags.all() for flags in both)
    if some and not every:
        log.warning(f"{name} has undirected edges among directed ones; each of those is two switches")
    return int(some and every), some and not every


def _table(
    nodes: tuple[Sequence[Any], Mapping[str, Sequence[Any]]],
    edges: tuple[Ints, Mapping[str, Sequence[Any]], Flags],
    name: str,
    reading: Reading,
    first: int,
) -> Table:
    """Nodes and edges are counted from `first` in messages."""
    ends, attributes, both = edges
    role = edge_role(list(attributes), name, reading)
    modes, labels = node_table(*nodes, Place(f"{name}, node", range(first, first + len(nodes[0]))), name, reading)
    mirror, mixed = direction([both], name)
    cells = {"source": ends[:, 0], "target": ends[:, 1], "both": both} | (
        {role[0]: attributes[role[1]]} if role else {}
    )
    batches = (
        (Batch({key: column for key, column in cut.items() if key != "both"}, place), cut["both"] if mixed else None)
        for cut, place in sliced(cells, f"{name}, edge", range(first, first + len(ends)))
    )
    return Table(name, edge_batches(labels, batches), mirror=mirror, nodes=modes)


def _gathered(items: Sequence[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for item in items for key in item)
    return {str(key): [item.get(key) for item in items] for key in keys}


def from_networkx(graph: Any, name: str, reading: Reading) -> Table:
    """A node that is neither text nor a whole number is named by `str`."""
    position = {node: at for at, node in enumerate(graph)}
    ids = [node if isinstance(node, numbers.Integral) and not isinstance(node, bool) else str(node) for node in graph]
    edges = list(graph.edges(data=True))
    ends = np.array([(position[source], position[target]) for source, target, _ in edges], np.int64).reshape(-1, 2)
    nodes = ids, _gathered([attributes for _, attributes in graph.nodes(data=True)])
    both = np.full(len(edges), not graph.is_directed())
    return _table(nodes, (ends, _gathered([edge[2] for edge in edges]), both), name, reading, 0)


def _parts(graph: Any) -> tuple[dict[str, list[Any]], tuple[Ints, dict[str, list[Any]], Flags]]:
    nodes, edges = ({key: items[key] for key in items.attributes()} for items in (graph.vs, graph.es))
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    return nodes, (ends, edges, np.full(len(ends), not graph.is_directed()))


def from_igraph(graph: Any, name: str, reading: Reading) -> Table:
    nodes, edges = _parts(graph)
    ids = nodes.get("name") or nodes.get("_nx_name") or range(reading.first, reading.first + graph.vcount())
    return _table((ids, nodes), edges, name, reading, 0)


def names_or(ids: Sequence[Any], attributes: Mapping[str, Sequence[Any]], keys: Sequence[str], name: str) -> Any:
    """The first of the attributes `keys` that tells all nodes apart, else `ids`."""
    for key in keys:
        if key in attributes:
            names = attributes[key]
            if len({label for label in names if label not in ("", None) and label == label}) == len(ids):
                return names
            log.warning(f"{name}: the {key} of some nodes is missing or repeated, so it does not name the modes")
    return ids


def _text(stream: Stream) -> bytes:
    return b"".join(block for _, block in stream.lines(1 << 20)).replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _parsed(text: bytes, kind: str, name: str, reading: Reading) -> Any:
    import igraph

    with closing(Scratch(reading.folder, np.uint8)) as copy, warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        copy.append(np.frombuffer(text, np.uint8))
        copy.file.seek(0)
        try:
            graph = getattr(igraph.Graph, f"Read_{kind}")(copy.file)
        except (igraph.InternalError, ValueError, OverflowError, MemoryError, NotImplementedError) as fault:
            cause = re.sub(r"^Error at \S+ | -- .*", "", str(fault))
            if match := re.search(r"line (\d+) \((.*)\)", cause):  # igraph counts a line when it meets its end
                name, cause = f"{name}, line {max(1, int(match[1]) - ('unexpected end of line' in cause))}", match[2]
            raise InputError(f"{name}: this is not sound {kind}: {plain(cause[:200])}") from None
    for remark in remarks:
        if "entities" not in str(remark.message):
            log.warning(f"{name}: {plain(str(remark.message).partition(' Location:')[0][:200])}")
    return graph


def read_gml(stream: Stream, reading: Reading) -> Table:
    graph, name = _parsed(_text(stream), "GML", stream.name, reading), stream.name
    nodes, (ends, attributes, both) = _parts(graph)
    if "directed" in attributes:  # igraph keeps this as a mere attribute
        flags = np.array(attributes["directed"], object)
        both = (flags == 0) | (both & (flags != 1))
    for key in nodes.keys() & {"name", "label"}:
        nodes[key] = [
            re.sub(r"&#([0-9]{1,7});", _character, cell) if isinstance(cell, str) else cell for cell in nodes[key]
        ]
    ids = names_or(nodes.get("id", [None] * graph.vcount()), nodes, ("name", "label"), name)
    return _table((ids, nodes), (ends, attributes, both), name, reading, 1)


def _character(match: re.Match[str]) -> str:
    """NetworkX writes all but ASCII as references, which igraph leaves as they are."""
    return chr(int(match[1])) if int(match[1]) < 0x110000 else match[0]


def read_pajek(stream: Stream, reading: Reading) -> Table:
    """igraph gives all edges the direction of the last section, so arcs and edges are parsed apart."""
    text, name = _text(stream), stream.name
    for declared in re.findall(rb"(?i)\*vertices(?:\s|%[^\n]*+)++([^\s%]++)", text):
        if not re.fullmatch(rb"[0-9]{1,15}", declared) or int(declared) > SPARE_VERTICES + len(text):
            raise InputError(
                f"{name}: its number of vertices is not one, or is above the limit of {SPARE_VERTICES:,} "
                "and one more for each byte of the file"
            )
    sections = re.split(rb"(?im)^(?=[ \t]*+\*(?:arcs|edges|matrix))", text)
    undirected = [section.lstrip()[:6].lower() == b"*edges" for section in sections[1:]]
    parts = []
    for kind in sorted(set(undirected)) or [False]:
        kept = (
            part if same == kind else b"%\n" * part.count(b"\n")
            for part, same in zip(sections[1:], undirected, strict=True)
        )
        parts.append(_parts(graph := _parsed(b"".join([sections[0], *kept]), "Pajek", name, reading)))
    ends, both = (np.concatenate([edges[at] for _, edges in parts]) for at in (0, 2))
    weights = [weight for _, (pairs, cells, _) in parts for weight in cells.get("weight", [None] * len(pairs))]
    attributes = {"weight": weights} if any("weight" in edges[1] for _, edges in parts) else {}
    ids = names_or(range(1, graph.vcount() + 1), parts[0][0], ("name", "id"), name)
    return _table((ids, parts[0][0]), (ends, attributes, both), name, reading, 1)
