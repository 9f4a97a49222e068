"""GraphML: XML that declares attributes in <key> elements, and gives their values in the <data> of a <node> or <edge>.

It is read with Expat, because igraph's reader makes two switches of a directed edge in an undirected graph, and refuses
what NetworkX writes when some weights are whole numbers and some are not. A "domain" is what an attribute belongs to:
the nodes, the edges or the graph.
"""

from collections.abc import Iterator
from typing import IO, Any, NoReturn
from urllib.parse import unquote
from xml.parsers import expat

import numpy as np

from bigswitch.formats.common import writing
from bigswitch.formats.common.arrow_columns import from_strings
from bigswitch.formats.common.graph_tables import edge_value, mirror_and_mixed, node_labels, node_table, switch_batches
from bigswitch.formats.common.input_bytes import MAX_LINE_BYTES, Stream
from bigswitch.formats.common.reader_types import BATCH_ROWS, Batch, Place, ReadOptions, Table
from bigswitch.model.graph import Flags
from bigswitch.store.reader import Store
from bigswitch.support.errors import InputError, quoted

_DIRECTED = {"true": True, "1": True, "directed": True, "false": False, "0": False, "undirected": False}
_XML_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)
_NODE_KEYS = {"name": "string", "weight": "double", "dwell_min": "int", "dwell_max": "int", "stable": "boolean"}


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read the graph. Nodes are named by their ids, or by `name` if the ids are igraph's n0, n1, and so on."""
    name = stream.name
    document = _GraphmlParser(name, options)
    try:
        for data in stream.xml():
            document.parser.Parse(data)
        document.parser.Parse(b"", True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{name}, line {error.lineno}: this is not valid XML: {cause}") from None
    if not document.graphs:
        raise InputError(f"{name} is XML, but holds no GraphML graph")
    document.flush()
    for node, i in document.position.items():
        if i not in document.nodes:
            raise InputError(f"{name}, line {document.lines[i]}: an edge ends at {quoted(node)}, which is no node")

    ids = list(document.position)
    defaults = {key: document.defaults["node"][key] for key in document.names("node")}
    rows = [document.nodes[i] for i in range(len(ids))]
    attributes = {key: [row.get(key, defaults[key]) for row in rows] for key in defaults}
    if all(node == f"n{i}" for i, node in enumerate(ids)):  # igraph's serial numbers
        ids = node_labels(ids, attributes, ("name",), name)
    if writing.ESCAPED in document.defaults["graph"]:
        ids = list(map(unquote, ids))
    nodes, labels = node_table(ids, attributes, Place(f"{name}, line", document.lines), name, options)
    mirror, mixed = mirror_and_mixed([undirected for _, undirected in document.batches], name)
    flagged = [(batch, undirected if mixed else None) for batch, undirected in document.batches]
    batches = switch_batches(labels, flagged)
    return Table(name, batches, mirror=mirror, nodes=nodes, decimal=options.decimal or ".")


class _GraphmlParser:
    """Collects the nodes and edges of a document as Expat reports its elements."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self._name, self._options = name, options
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self._refuse_entity
        self.graphs = 0
        self.defaults: dict[str, dict[str, str | None]] = {"node": {}, "edge": {}, "graph": {}}
        self.position: dict[str, int] = {}  # the index of each node id, in the order of first mention
        self.lines: list[int] = []  # of each node
        self.nodes: dict[int, dict[str, str]] = {}  # the attributes of each declared node
        self.batches: list[tuple[Batch, Flags]] = []  # of edges, with flags for the undirected ones
        self._keys: dict[tuple[str, str], str] = {}  # the attribute's name for each domain and key
        self._used: set[tuple[str, str]] = set()  # domains and names that have data
        self._borrowed: set[tuple[str, str]] = set()  # those whose key another domain uses
        self._value: tuple[str, str] | None = None  # the role of the edges' value, and its attribute
        self._edges: list[tuple[int, int, int, bool, dict[str, str]]] = []  # source, target, line, undirected, data
        self._open_elements: list[tuple[str, Any]] = [("", None)]  # the tag of each, and what its children need
        self._directed: list[bool | None] = []  # the edgedefault of each open <graph>
        self._data_depth = 0  # the number of open elements from a <data> or <default> inwards
        self._text = ""

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self._name}, line {self.parser.CurrentLineNumber}: {cause}")

    def _refuse_entity(self, *declaration: object) -> NoReturn:
        self._fail("XML entities are refused, since they can read other files or expand without bound")

    def _node_index(self, attributes: dict[str, str], key: str) -> int:
        """The index of the node that the XML attribute `key` names. An edge may mention it first."""
        if key not in attributes:
            self._fail(f"this element has no {key}")
        i = self.position.setdefault(attributes[key], len(self.position))
        if i == len(self.lines):
            self.lines.append(self.parser.CurrentLineNumber)
        return i

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle a start tag, and push the state that the element's children and end tag will need."""
        if self._data_depth:
            self._data_depth += 1
            return
        tag = tag.rpartition(":")[2]
        state: Any = None
        if tag in ("data", "default"):
            state = attributes.get("key", "")
            self._data_depth = 1
            self._text = ""
        elif tag == "edge" and self._directed:
            directed = self._directed[-1]
            if "directed" in attributes:
                directed = _DIRECTED.get(attributes["directed"].lower())
            if directed is None:
                self._fail("neither this edge nor the graph's edgedefault says whether it is directed")
            ends = self._node_index(attributes, "source"), self._node_index(attributes, "target")
            state = (*ends, self.parser.CurrentLineNumber, not directed, {})
        elif tag == "node":
            i = self._node_index(attributes, "id")
            if i in self.nodes:
                self._fail(f"the mode {quoted(attributes['id'])} is listed twice")
            state = self.nodes[i] = {}
            self.lines[i] = self.parser.CurrentLineNumber
        elif tag == "key":
            state = self._declare_key(attributes)
        elif tag == "graph":
            self._begin_graph(attributes)
        elif tag in ("edge", "hyperedge", "locator"):
            self._fail(f"<{tag}> cannot be read as a switch here")
        self._open_elements.append((tag, state))

    def _declare_key(self, attributes: dict[str, str]) -> tuple[str, list[str]]:
        """Record a <key>. Returns the name of its attribute, and the domains that it is for."""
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

    def _begin_graph(self, attributes: dict[str, str]) -> None:
        if self.graphs and not self._directed:
            self._fail("a second graph begins; keep one graph in a file")
        self.graphs += 1
        self._directed.append(_DIRECTED.get(attributes.get("edgedefault", "").lower()))

    def _characters(self, text: str) -> None:
        if self._data_depth == 1 and len(self._text) <= MAX_LINE_BYTES:  # no id or number is that long
            self._text += text

    def _end(self, _: str) -> None:
        """Handle an end tag: store a value or a default, or finish an edge or a graph."""
        if self._data_depth:
            self._data_depth -= 1
            if self._data_depth:
                return
        tag, state = self._open_elements.pop()
        parent, parent_state = self._open_elements[-1]
        if tag == "data" and parent in ("node", "edge"):
            cells = parent_state if parent == "node" else parent_state[-1]
            declared = (parent, state) in self._keys
            name = self._keys[parent, state] if declared else self._borrow(parent, state)
            self._used.add((parent, name))
            if cells.setdefault(name, self._text) != self._text:
                self._fail(f"this {parent} has two values for {quoted(name)}")
        elif tag == "default" and parent == "key":
            name, domains = parent_state
            for domain in domains:
                self.defaults[domain][name] = self._text
        elif tag == "edge":
            self._edges.append(state)
            if len(self._edges) == BATCH_ROWS:
                self.flush()
        elif tag == "graph":
            self._directed.pop()

    def _borrow(self, domain: str, key: str) -> str:
        """The attribute of a key that was declared only for another domain.

        Cytoscape declares a key once, for the first domain that has it, and then uses it in the others too.
        """
        owner = next((other for other in self.defaults if (other, key) in self._keys), None)
        if owner is None or (domain == "edge" and self.batches):  # by then the edges' value has been chosen
            self._fail(f"no key {quoted(key)} is declared for {domain}s")
        name = self._keys[domain, key] = self._keys[owner, key]
        self.defaults[domain].setdefault(name, None)
        self._borrowed.add((owner, name))
        return name

    def names(self, domain: str) -> list[str]:
        """The attributes of a domain, except those that only another domain has used."""
        unused = self._borrowed - self._used
        defaults = self.defaults[domain]
        return [name for name in defaults if (domain, name) not in unused or defaults[name] is not None]

    def flush(self) -> None:
        """Pack the edges collected so far into a batch. The first call chooses the attribute with their value."""
        if not self.batches:
            self._value = edge_value(self.names("edge"), self._name, self._options)
        numbers = np.array([edge[:4] for edge in self._edges], np.int64)
        sources, targets, lines, undirected = numbers.reshape(-1, 4).T
        cells: dict[str, Any] = {"source": sources, "target": targets}
        if self._value:
            role, key = self._value
            default = self.defaults["edge"][key] or ""
            cells[role] = from_strings([edge[4].get(key, default) for edge in self._edges])
        self.batches.append((Batch(cells, Place(f"{self._name}, line", lines)), undirected.astype(bool)))
        self._edges.clear()


def write(store: Store, file: IO[bytes]) -> None:
    """Write the modes as nodes and the switches as directed edges."""
    escaped = writing.any_name(store, writing.CONTROL.search)
    escape = writing.percent_encode if escaped else str
    format_ids = writing.id_formatter(store, lambda name: escape(name).translate(_XML_ESCAPES))
    types = _NODE_KEYS | {"dwell_max": "double"} if store.endless else _NODE_KEYS
    keys = [_key_element("node", name, kind) for name, kind in types.items()]
    if store.weighted:
        keys.append(_key_element("edge", "weight", "double"))
    if escaped:
        keys.append(_key_element("graph", writing.ESCAPED, "boolean"))
    file.write(b'<?xml version="1.0" encoding="UTF-8"?>\n')
    file.write(b'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
    file.write("".join(keys).encode())
    file.write(b'<graph edgedefault="directed">\n')
    for columns in writing.mode_columns(store, format_ids):
        name = columns.pop("mode")
        writing.write_lines(file, '<node id="', name, '">', *_data_elements("n", {"name": name, **columns}), "</node>")
    for columns in writing.switch_columns(store, format_ids):
        ends = 'source="', columns.pop("source"), '" target="', columns.pop("target")
        writing.write_lines(file, "<edge ", *ends, '">', *_data_elements("e", columns), "</edge>")
    file.write(b"</graph>\n</graphml>\n")


def _key_element(domain: str, name: str, value_type: str) -> str:
    return f'<key id="{domain[0]}_{name}" for="{domain}" attr.name="{name}" attr.type="{value_type}"/>\n'


def _data_elements(prefix: str, columns: writing.NamedColumns) -> Iterator[Any]:
    """Yield the parts of a <data> element for each column, as `write_lines` takes them."""
    for name, column in columns.items():
        yield from (f'<data key="{prefix}_{name}">', column, "</data>")
