"""Recognise files by their first bytes: the formats that are read, the compressions, and those that are refused.

A refused format is a row in one of the tables below. Its text completes "FILE is ..." with the name of the format and a
way to convert it. The `refusal_by_*` functions return that text, or None if the file is not refused.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from bigswitch.store.layout import FORMAT
from bigswitch.support.errors import quoted
from bigswitch.support.safe_writing import HDF5_SIGNATURE

ZIP = b"PK\x03\x04"
NPY = b"\x93NUMPY"
PARQUET = b"PAR1\x15"  # the magic number, and the first byte of a Thrift structure
MATLAB = b"MATLAB"
OCTAVE = (b"# Created by Octave", b"# name: ", b"Octave-1-")  # its text, with or without a header, and its binary
JSON_START = r'\s*+(?:\{\s*+"|\[\s*+[\[{])'

_HDF5_OBJECT_HEADER = b"OHDR\x02"
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",  # a block, or the end of an empty stream
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd starts with a skippable frame
}
_COMPRESSED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")

_BY_NETWORKX = "convert it with NetworkX: nx.write_graphml(nx.%s(FILE), 'graph.graphml')"
_BY_PANDAS = "convert it with pandas: pd.%s(FILE).to_parquet('table.parquet')"
_AS_SHEET = "open it in a spreadsheet program, and save it as .xlsx or CSV"
_BY_GEPHI = "open it in Gephi, and export it as GraphML"

_REFUSED_BYTES = {
    rb"MATLAB [0-9]": "a MATLAB file; linear modes go after --matrices, and writetable saves switches as CSV",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; pipe it through `lz4 -dc` and read -",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar(?:\x0000|  \x00)": "an archive (tar, 7z or RAR); unpack it",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save a table",
    rb"ARROW1\0|FEA1.{0,64}\0": f"a Feather (Arrow) file; {_BY_PANDAS % 'read_feather'}",
    rb"\xff{4}..\0\0": "an Arrow stream; in Python, pass pyarrow.ipc.open_stream(FILE), or save it as Parquet",
    rb"ORC[\0-\x08\x0a-\x1f].{0,256}\0": f"an ORC file; {_BY_PANDAS % 'read_orc'}",
    rb"<stata_dta>": f"a Stata file; {_BY_PANDAS % 'read_stata'}",
    rb"Obj\x01": "an Avro file; save the table as Parquet or CSV",
    rb"SQLite format 3\0": "an SQLite database; pipe `sqlite3 -csv -header FILE 'select * from TABLE'` and read -",
    rb"RD[AX][23]\n|X\n\0\0\0": "a file of R's objects; in R, save the table with write.csv",
    rb"%PDF-": "a PDF document; save the table as CSV or .xlsx",
}
# The name of the first element, after any declaration, comments and document type.
_XML_ROOT = (
    r"(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*+>)*+<(?:[\w.-]++:)?([a-z][\w.-]*+)(?:\s++[\w:.-]++\s*+=|>\s*+<)"
)
_REFUSED_XML = {
    "gexf": f"GEXF; {_BY_NETWORKX % 'read_gexf'}",
    "graph": "XGMML or a like kind of XML; open it in Cytoscape, and export it as GraphML",
    "workbook": f"an XML spreadsheet of Excel 2003; {_AS_SHEET}",
    "html": f"a web page; download the file itself, or if the page is the table, {_AS_SHEET}",
}
_REFUSED_TEXTS = {
    r'\s*+\{(?=.*"(?:links|edges|adjacency|elements)"\s*+:)\s*+"': (
        "a graph in JSON; load it with NetworkX (nx.node_link_graph, nx.adjacency_graph or "
        "nx.cytoscape_graph), and save it with nx.write_graphml"
    ),
    JSON_START: (
        f"JSON, which holds linear modes and goes after --matrices; if it is a table, {_BY_PANDAS % 'read_json'}"
    ),
    r'(?:\s++|(?://|#)[^\n]*+|/\*.*?\*/)*+(?:strict\s++)?(?:di)?graph\b\s*+(?:"[^"]*+"|\w*+)\s*+\{(?![\'}])': (
        f"Graphviz's DOT; {_BY_GEPHI}"
    ),
    r"(?:\s++|#[^\n]*+)*+LEDA\.GRAPH": f"a LEDA graph; {_BY_NETWORKX % 'read_leda'}",
    r"\s*+nodedef>": f"GDF; {_BY_GEPHI}",
    r"\s*+dl[\s,]++n[rc]?\s*+=": f"UCINET's DL; {_BY_GEPHI}",
    r"\s*+\(tlp\s": f"a Tulip graph; {_BY_GEPHI}",
    r">>(?:graph|sparse)6<<": f"graph6 or sparse6; {_BY_NETWORKX % 'read_graph6'}, or read_sparse6",
    r"33D32945 STP": 'SteinLib\'s STP; pipe it through awk \'$1 == "A" || $1 == "E" {print $2, $3, $4}\' and read -',
    r"(?:\s++|c(?=\s)[^\r\n]*+)*+p[ \t]++(?:edge|col)[ \t]++\d++[ \t]++\d++\s++(?:c\s[^\n]*+\s++)*+e\s": (
        "an undirected DIMACS graph; pipe it through awk '$1 == \"e\" {print $2, $3; print $3, $2}' and read -"
    ),
    r"[^\n]*+\n[ \d]++\r?\n[rpic][suhzr]a {5}[ \d]++\r?\n *+\(": (
        "a Harwell-Boeing matrix; convert it with SciPy: scipy.io.mmwrite('graph.mtx', scipy.io.hb_read(FILE))"
    ),
}
_REFUSED_SUFFIXES = {
    ".adjlist": f"an adjacency list; {_BY_NETWORKX % 'read_adjlist'}, with create_using=nx.DiGraph if it is directed",
    ".lgl": "an LGL graph; convert it with igraph: igraph.Graph.Read_Lgl(FILE).write_graphml('graph.graphml')",
}
_METIS_COUNTS = r"\s*+[0-9]{1,18}\s++[0-9]{1,18}(?:\s++[01]{1,3}(?:\s++[0-9]{1,3})?)?\s*+"
_METIS = (
    "a METIS graph, whose k-th line lists the neighbours of k; if it has no weights, pipe it through "
    "awk '!/^%/ && k++ {for (i = 1; i <= NF; i++) print k - 1, $i}' and read -; if it is a table, say --format csv"
)


def compression_of(head: bytes) -> str | None:
    """The name of the compression of a file that starts with `head`, or None."""
    return next((name for name, start in _COMPRESSIONS.items() if re.match(start, head)), None)


def inner_suffix(path: str | Path) -> str:
    """The extension of a file once it is decompressed, in lower case: .csv for plant.CSV.gz."""
    name = Path(str(path).lower())
    return Path(name.stem).suffix if name.suffix in _COMPRESSED_SUFFIXES else name.suffix


def is_json(path: Path, head: bytes) -> bool:
    """Whether a file is named .json, or starts with a bracket in any Unicode encoding."""
    return path.suffix.lower() == ".json" or head.lstrip(b"\0\t\n\r \xef\xbb\xbf\xfe\xff")[:1] in (b"{", b"[")


def may_be_hdf5(head: bytes) -> bool:
    """Whether these could be the first bytes of an HDF5 file, even one that is cut short or has a damaged signature."""
    return HDF5_SIGNATURE.startswith(head) or HDF5_SIGNATURE in head or _HDF5_OBJECT_HEADER in head


def refusal_by_bytes(head: bytes, suffix: str) -> str | None:
    """Why a file with these first bytes and this extension is refused."""
    if is_anndata(head, suffix):
        return (
            "an AnnData file; save one of its graphs with SciPy: "
            "scipy.sparse.save_npz('graph.npz', anndata.read_h5ad(FILE).obsp['connectivities'])"
        )
    if head.startswith(HDF5_SIGNATURE) and FORMAT.encode() in head:
        return "a store already; other commands take it as it is, and `bigswitch export` turns it into tables"
    if head.startswith(HDF5_SIGNATURE):
        return "an HDF5 file, but not a store; read it with the library that wrote it, and save a table or .npy"
    if suffix in (".snappy", ".deflate", ".lz4") and head.startswith((b"\0", b"x")):
        return f"compressed with Hadoop's {suffix[1:]} codec; write it with gzip, bzip2 or zstd, or as Parquet"
    return next((refusal for start, refusal in _REFUSED_BYTES.items() if re.match(start, head, re.DOTALL)), None)


def is_anndata(head: bytes, suffix: str) -> bool:
    """Whether a file is an AnnData file (.h5ad), and not a store that was given that extension."""
    return head.startswith(HDF5_SIGNATURE) and suffix == ".h5ad" and FORMAT.encode() not in head


def refusal_by_members(names: Sequence[str], known: bool) -> str | None:
    """Why a zip archive with these members is refused. `known` says that one of them marks a format that is read."""
    if "content.xml" in names and "mimetype" in names:
        return f"an OpenDocument file; {_AS_SHEET}"
    if "xl/workbook.bin" in names:
        return f"a binary Excel workbook (.xlsb); {_AS_SHEET}"
    if known or all(name.endswith(".npy") for name in names):
        return None
    return "a zip archive, but neither .xlsx nor .npz; unpack it or save it as CSV"


def refusal_by_text(text: str, suffix: str) -> str | None:
    """Why a file that starts with this text and has this extension is refused."""
    flags = re.IGNORECASE | re.DOTALL
    root = re.match(_XML_ROOT, text, flags)
    if root and root[1].lower() != "graphml":
        other = f"XML with the root {quoted(root[1])}, and not GraphML; save the graph as GraphML or CSV"
        return _REFUSED_XML.get(root[1].lower(), other)
    for start, refusal in _REFUSED_TEXTS.items():
        if re.match(start, text, flags):
            return refusal
    return _METIS if _is_metis(text) else _REFUSED_SUFFIXES.get(suffix)


def _is_metis(text: str) -> bool:
    """Whether `text` starts a METIS graph, which has no signature and could be misread as a table.

    Its first line has the numbers of vertices and edges, and perhaps three digits that say whether sizes, vertex
    weights and edge weights are present, and then the number of weights of a vertex.
    Line k below it lists the neighbours of vertex k, so each edge appears twice.
    """
    lines = [line for line in text.splitlines() if not line.startswith("%")]
    if not lines or not re.fullmatch(_METIS_COUNTS, lines[0]):
        return False
    counts = lines[0].split()
    counts += ["0", "0", "000", "1"][len(counts) :]  # the defaults of the last two fields
    vertices, edges = int(counts[0]), int(counts[1])
    sizes, vertex_weights, edge_weights = map(int, counts[2].zfill(3))
    skipped = sizes + vertex_weights * int(counts[3])  # the numbers before a vertex's neighbours
    if any(line.strip() for line in lines[vertices + 1 :]):
        return False
    complete = len(lines) > vertices
    lists = lines[1 : vertices + 1] if complete else lines[1:-1]  # the last line may be cut
    pairs = {
        (str(vertex), neighbour)
        for vertex, line in enumerate(lists, 1)
        for neighbour in line.split()[skipped :: 1 + edge_weights]
    }
    seen = {str(vertex) for vertex in range(1, len(lists) + 1)}
    inner = [(vertex, neighbour) for vertex, neighbour in pairs if neighbour in seen]
    symmetric = all(vertex != neighbour and (neighbour, vertex) in pairs for vertex, neighbour in inner)
    if complete:
        return symmetric and edges > 0 and len(inner) == 2 * edges
    return symmetric and len(inner) > 20  # fewer could be chance
