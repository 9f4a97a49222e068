"""GraphML: XML that declares attributes in <key>, and gives them to each <node> and <edge> in
<data>.

It is read with Expat. igraph's reader makes two switches of a directed edge in an undirected
graph, and refuses what NetworkX writes when some weights are whole numbers and some are not.
"""

from collections.abc import Iterator
from typing import IO, Any, NoReturn
from xml.parsers import expat

import numpy as np

from bigswitch.formats.common.arrow_columns import from_strings
from bigswitch.formats.common.column_roles import ESCAPED
from bigswitch.formats.common.graph_tables import edge_value, mirror_and_mixed, node_labels, node_table, switch_batches
from bigswitch.formats.common.input_bytes import MAX_LINE_BYTES, Stream
from bigswitch.formats.common.reader_types import BATCH_ROWS, Batch, Place, ReadOptions, Table
from bigswitch.formats.common.writing import (
    CONTROL,
    NamedColumns,
    any_name,
    id_formatter,
    mode_columns,
    percent_decode,
    percent_encode,
    switch_columns,
    write_lines,
)
from bigswitch.model.graph import Flags
from bigswitch.store.reader import Store
from bigswitch.support.errors import InputError, quoted

_DIRECTED = {"true": True, "1": True, "directed": True, "false": False, "0": False, "undirected": False}
_XML_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)
_NODE_KEYS = {
    "name": "string",
    "weight": "double",
    "dwell_min": "int",
    "dwell_max": "int",
    "stable": "boolean",
}


def read(stream: Stream, options: ReadOptions) -> Table:
    name, document = stream.name, _GraphmlParser(stream.name, options)
    try:
        for data in stream.xml():
            document.parser.Parse(data)
        document.parser.Parse(b"", True)
    except expat.ExpatError as fault:
        raise InputError(
            f"{name}, line {fault.lineno}: this is not sound XML: {expat.ErrorString(fault.code)}"
        ) from None
    if not document.graphs:
        raise InputError(f"{name} is XML, but holds no GraphML graph")
    document.flush()
    for node, i in document.position.items():
        if i not in document.nodes:
            cause = f"an edge ends at {quoted(node)}, which is no node"
            raise InputError(f"{name}, line {document.lines[i]}: {cause}")

    ids = list(document.position)
    defaults = {key: document.defaults["node"][key] for key in document.names("node")}
    rows = [document.nodes[i] for i in range(len(ids))]
    attributes = {key: [row.get(key, defaults[key]) for row in rows] for key in defaults}
    if all(node == f"n{i}" for i, node in enumerate(ids)):  # igraph's serial numbers
        ids = node_labels(ids, attributes, ("name",), name)
    if ESCAPED in document.defaults["graph"]:
        ids = list(map(percent_decode, ids))
    nodes, labels = node_table(ids, attributes, Place(f"{name}, line", document.lines), name, options)
    mirror, mixed = mirror_and_mixed([undirected for _, undirected in document.batches], name)
    flagged = [(batch, undirected if mixed else None) for batch, undirected in document.batches]
    batches = switch_batches(labels, flagged)
    return Table(name, batches, mirror=mirror, nodes=nodes, decimal=options.decimal or ".")


class _GraphmlParser:
    """Collects nodes and edges as Expat reports them."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self._name, self._options = name, options
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self._entity
        self.graphs = 0
        self.defaults: dict[str, dict[str, str | None]] = {"node": {}, "edge": {}, "graph": {}}
        self.position: dict[str, int] = {}  # of each id, in the order of first mention
        self.lines: list[int] = []
        self.nodes: dict[int, dict[str, str]] = {}
        self.batches: list[tuple[Batch, Flags]] = []
        self._keys: dict[tuple[str, str], str] = {}  # the attribute's name for each domain and key
        self._used: set[tuple[str, str]] = set()  # domains and names that have data
        self._lent: set[tuple[str, str]] = set()  # those whose key another domain uses
        self._role: tuple[str, str] | None = None
        self._edges: list[tuple[int, int, int, bool, dict[str, str]]] = []
        # Each open element, and what its children need of it.
        self._open: list[tuple[str, Any]] = [("", None)]
        self._directed: list[bool | None] = []
        self._hidden = 0  # the depth of open elements from <data> or <default> inwards
        self._text = ""

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self._name}, line {self.parser.CurrentLineNumber}: {cause}")

    def _entity(self, *declaration: object) -> NoReturn:
        self._fail("XML entities are refused, since they can read other files or expand without bound")

    def _node(self, attributes: dict[str, str], key: str) -> int:
        if key not in attributes:
            self._fail(f"this element has no {key}")
        i = self.position.setdefault(attributes[key], len(self.position))
        if i == len(self.lines):
            self.lines.append(self.parser.CurrentLineNumber)
        return i

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._hidden:
            self._hidden += 1
            return
        tag = tag.rpartition(":")[2]
        state: Any = None
        if tag in ("data", "default"):
            state, self._hidden, self._text = attributes.get("key", ""), 1, ""
        elif tag == "edge" and self._directed:
            directed = self._directed[-1]
            if "directed" in attributes:
                directed = _DIRECTED.get(attributes["directed"].lower())
            if directed is None:
                self._fail("neither this edge nor the graph's edgedefault says whether it is directed")
            ends = self._node(attributes, "source"), self._node(attributes, "target")
            state = (*ends, self.parser.CurrentLineNumber, not directed, {})
        elif tag == "node":
            if (i := self._node(attributes, "id")) in self.nodes:
                self._fail(f"the mode {quoted(attributes['id'])} is listed twice")
            state = self.nodes[i] = {}
            self.lines[i] = self.parser.CurrentLineNumber
        elif tag == "key":
            state = self._key(attributes)
        elif tag == "graph":
            self._graph(attributes)
        elif tag in ("edge", "hyperedge", "locator"):
            self._fail(f"<{tag}> cannot be read as a switch here")
        self._open.append((tag, state))

    def _key(self, attributes: dict[str, str]) -> tuple[str, list[str]]:
        if self.graphs:
            self._fail("a key comes after the graph has begun")
        key = attributes.get("id", "")
        name = attributes.get("attr.name", key)
        domains = [domain for domain in self.defaults if attributes.get("for", "all") in (domain, "all")]
        for domain in domains:
            if self._keys.setdefault((domain, key), name) != name:
                self._fail(f"the key {quoted(key)} is declared twice")
            self.defaults[domain].setdefault(name, None)
        return name, domains

    def _graph(self, attributes: dict[str, str]) -> None:
        if self.graphs and not self._directed:
            self._fail("a second graph begins; keep one graph in a file")
        self.graphs += 1
        self._directed.append(_DIRECTED.get(attributes.get("edgedefault", "").lower()))

    def _characters(self, text: str) -> None:
        if self._hidden == 1 and len(self._text) <= MAX_LINE_BYTES:  # no id or number is that long
            self._text += text

    def _end(self, _: str) -> None:
        if self._hidden:
            self._hidden -= 1
            if self._hidden:
                return
        tag, state = self._open.pop()
        parent, holder = self._open[-1]
        if tag == "data" and parent in ("node", "edge"):
            cells = holder if parent == "node" else holder[-1]
            declared = (parent, state) in self._keys
            name = self._keys[parent, state] if declared else self._borrow(parent, state)
            self._used.add((parent, name))
            if cells.setdefault(name, self._text) != self._text:
                self._fail(f"this {parent} has two values for {quoted(name)}")
        elif tag == "default" and parent == "key":
            for domain in holder[1]:
                self.defaults[domain][holder[0]] = self._text
        elif tag == "edge":
            self._edges.append(state)
            if len(self._edges) == BATCH_ROWS:
                self.flush()
        elif tag == "graph":
            self._directed.pop()

    def _borrow(self, domain: str, key: str) -> str:
        """Cytoscape declares a key once, for the first domain that has it, and then uses it in the
        others too."""
        owner = next((other for other in self.defaults if (other, key) in self._keys), None)
        if owner is None or (domain == "edge" and self.batches):  # by then the edges' value has been chosen
            self._fail(f"no key {quoted(key)} is declared for {domain}s")
        name = self._keys[domain, key] = self._keys[owner, key]
        self.defaults[domain].setdefault(name, None)
        self._lent.add((owner, name))
        return name

    def names(self, domain: str) -> list[str]:
        """The attributes of nodes or edges, but for those that were declared only for another
        domain's sake."""
        unused = self._lent - self._used
        defaults = self.defaults[domain]
        return [name for name in defaults if (domain, name) not in unused or defaults[name] is not None]

    def flush(self) -> None:
        """Pack the edges so far into a batch."""
        if not self.batches:
            self._role = edge_value(self.names("edge"), self._name, self._options)
        numbers = np.array([edge[:4] for edge in self._edges], np.int64)
        sources, targets, lines, undirected = numbers.reshape(-1, 4).T
        cells: dict[str, Any] = {"source": sources, "target": targets}
        if self._role:
            role, key = self._role
            default = self.defaults["edge"][key] or ""
            cells[role] = from_strings([edge[4].get(key, default) for edge in self._edges])
        self.batches.append((Batch(cells, Place(f"{self._name}, line", lines)), undirected.astype(bool)))
        self._edges.clear()


def write(store: Store, file: IO[bytes]) -> None:
    escaped = any_name(store, CONTROL.search)
    format_ids = id_formatter(store, lambda name: (percent_encode(name) if escaped else name).translate(_XML_ESCAPES))
    kinds = _NODE_KEYS | {"dwell_max": "double"} if store.endless else _NODE_KEYS
    keys = [_key_element("node", name, kind) for name, kind in kinds.items()]
    if store.weighted:
        keys.append(_key_element("edge", "weight", "double"))
    if escaped:
        keys.append(_key_element("graph", ESCAPED, "boolean"))
    file.write(b'<?xml version="1.0" encoding="UTF-8"?>\n')
    file.write(b'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
    file.write("".join(keys).encode())
    file.write(b'<graph edgedefault="directed">\n')
    for columns in mode_columns(store, format_ids):
        name = columns.pop("mode")
        write_lines(file, '<node id="', name, '">', *_data_elements("n", {"name": name, **columns}), "</node>")
    for columns in switch_columns(store, format_ids):
        ends = 'source="', columns.pop("source"), '" target="', columns.pop("target")
        write_lines(file, "<edge ", *ends, '">', *_data_elements("e", columns), "</edge>")
    file.write(b"</graph>\n</graphml>\n")


def _key_element(domain: str, name: str, kind: str) -> str:
    return f'<key id="{domain[0]}_{name}" for="{domain}" attr.name="{name}" attr.type="{kind}"/>\n'


def _data_elements(prefix: str, columns: NamedColumns) -> Iterator[Any]:
    for name, column in columns.items():
        yield from (f'<data key="{prefix}_{name}">', column, "</data>")
