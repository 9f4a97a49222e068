"""Formats that are not read.
Each function completes "FILE is ..." with the format and the way to convert it."""

import re
from collections.abc import Sequence
from pathlib import Path

from bigswitch.store.layout import FORMAT
from bigswitch.support.atomic import HDF5_SIGNATURE
from bigswitch.support.errors import quoted

HDF5_MARKS = (HDF5_SIGNATURE, b"OHDR\x02")  # the second begins an object, and outlives damage to the first
_COMPRESSED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")


def inner_suffix(path: str | Path) -> str:
    """The extension of a file once it is decompressed, in lower case."""
    name = Path(str(path).lower())
    return Path(name.stem).suffix if name.suffix in _COMPRESSED_SUFFIXES else name.suffix


_AS_SHEET = "open it in a spreadsheet program, and save it as .xlsx or CSV"
_BY_GEPHI = "open it in Gephi, and export it as GraphML"


def _by_networkx(reader: str) -> str:
    return f"convert it with NetworkX: nx.write_graphml(nx.{reader}(FILE), 'graph.graphml')"


def _by_pandas(reader: str) -> str:
    return f"convert it with pandas: pd.{reader}(FILE).to_parquet('table.parquet')"


_REFUSED_BYTES = {
    rb"MATLAB [0-9]": "a MATLAB file; linear modes go after --matrices, and writetable saves switches as CSV",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; pipe it through `lz4 -dc` and read -",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar(?:\x0000|  \x00)": "an archive (tar, 7z or RAR); unpack it",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save a table",
    rb"ARROW1\0|FEA1.{0,64}\0": f"a Feather (Arrow) file; {_by_pandas('read_feather')}",
    rb"\xff{4}..\0\0": "an Arrow stream; in Python, pass pyarrow.ipc.open_stream(FILE), or save it as Parquet",
    rb"ORC[\0-\x08\x0a-\x1f].{0,256}\0": f"an ORC file; {_by_pandas('read_orc')}",
    rb"<stata_dta>": f"a Stata file; {_by_pandas('read_stata')}",
    rb"Obj\x01": "an Avro file; save the table as Parquet or CSV",
    rb"SQLite format 3\0": "an SQLite database; pipe `sqlite3 -csv -header FILE 'select * from TABLE'` and read -",
    rb"RD[AX][23]\n|X\n\0\0\0": "a file of R's objects; in R, save the table with write.csv",
    rb"%PDF-": "a PDF document; save the table as CSV or .xlsx",
}
_XML_ROOT = (
    r"(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*+>)*+<(?:[\w.-]++:)?([a-z][\w.-]*+)(?:\s++[\w:.-]++\s*+=|>\s*+<)"
)

_REFUSED_XML = {
    "gexf": f"GEXF; {_by_networkx('read_gexf')}",
    "graph": "XGMML or a like kind of XML; open it in Cytoscape, and export it as GraphML",
    "workbook": f"an XML spreadsheet of Excel 2003; {_AS_SHEET}",
    "html": f"a web page; download the file itself, or if the page is the table, {_AS_SHEET}",
}

_REFUSED_TEXTS = {
    r'\s*+\{(?=.*"(?:links|edges|adjacency|elements)"\s*+:)\s*+"': (
        "a graph in JSON; load it with NetworkX (nx.node_link_graph, nx.adjacency_graph or "
        "nx.cytoscape_graph), and save it with nx.write_graphml"
    ),
    r'\s*+(?:\{\s*+"|\[\s*+[\[{])': (
        f"JSON, which holds linear modes and goes after --matrices; if it is a table, {_by_pandas('read_json')}"
    ),
    r'(?:\s++|(?://|#)[^\n]*+|/\*.*?\*/)*+(?:strict\s++)?(?:di)?graph\b\s*+(?:"[^"]*+"|\w*+)\s*+\{(?![\'}])': (
        f"Graphviz's DOT; {_BY_GEPHI}"
    ),
    r"(?:\s++|#[^\n]*+)*+LEDA\.GRAPH": f"a LEDA graph; {_by_networkx('read_leda')}",
    r"\s*+nodedef>": f"GDF; {_BY_GEPHI}",
    r"\s*+dl[\s,]++n[rc]?\s*+=": f"UCINET's DL; {_BY_GEPHI}",
    r"\s*+\(tlp\s": f"a Tulip graph; {_BY_GEPHI}",
    r">>(?:graph|sparse)6<<": f"graph6 or sparse6; {_by_networkx('read_graph6')}, or read_sparse6",
    r"33D32945 STP": 'SteinLib\'s STP; pipe it through awk \'$1 == "A" || $1 == "E" {print $2, $3, $4}\' and read -',
    r"(?:\s++|c(?=\s)[^\r\n]*+)*+p[ \t]++(?:edge|col)[ \t]++\d++[ \t]++\d++\s++(?:c\s[^\n]*+\s++)*+e\s": (
        "an undirected DIMACS graph; pipe it through awk '$1 == \"e\" {print $2, $3; print $3, $2}' and read -"
    ),
    r"[^\n]*+\n[ \d]++\r?\n[rpic][suhzr]a {5}[ \d]++\r?\n *+\(": (
        "a Harwell-Boeing matrix; convert it with SciPy: scipy.io.mmwrite('graph.mtx', scipy.io.hb_read(FILE))"
    ),
}

_REFUSED_SUFFIXES = {
    ".adjlist": f"an adjacency list; {_by_networkx('read_adjlist')}, with create_using=nx.DiGraph if it is directed",
    ".lgl": "an LGL graph; convert it with igraph: igraph.Graph.Read_Lgl(FILE).write_graphml('graph.graphml')",
}
_METIS = (
    "a METIS graph, whose k-th line lists the neighbours of k; if it has no weights, pipe it through "
    "awk '!/^%/ && k++ {for (i = 1; i <= NF; i++) print k - 1, $i}' and read -; if it is a table, say --format csv"
)


def refusal_by_bytes(head: bytes, suffix: str) -> str | None:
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
    return next((what for start, what in _REFUSED_BYTES.items() if re.match(start, head, re.DOTALL)), None)


def is_anndata(head: bytes, suffix: str) -> bool:
    return head.startswith(HDF5_SIGNATURE) and suffix == ".h5ad" and FORMAT.encode() not in head


def refusal_by_members(names: Sequence[str], known: bool) -> str | None:
    """For a zip archive. It is `known` if it has the member that marks a format of ours."""
    if "content.xml" in names and "mimetype" in names:
        return f"an OpenDocument file; {_AS_SHEET}"
    if "xl/workbook.bin" in names:
        return f"a binary Excel workbook (.xlsb); {_AS_SHEET}"
    if known or all(name.endswith(".npy") for name in names):
        return None
    return "a zip archive, but neither .xlsx nor .npz; unpack it or save it as CSV"


def refusal_by_text(text: str, suffix: str) -> str | None:
    """For the start of a text, and the extension of its file."""
    flags = re.IGNORECASE | re.DOTALL
    root = re.match(_XML_ROOT, text, flags)
    if root and root[1].lower() != "graphml":
        other = f"XML with the root {quoted(root[1])}, and not GraphML; save the graph as GraphML or CSV"
        return _REFUSED_XML.get(root[1].lower(), other)
    for start, what in _REFUSED_TEXTS.items():
        if re.match(start, text, flags):
            return what
    return _METIS if _is_metis(text) else _REFUSED_SUFFIXES.get(suffix)


def _is_metis(text: str) -> bool:
    """Counts, and then a line of neighbours for each vertex, in which every edge appears from both
    of its ends."""
    lines = [line for line in text.splitlines() if not line.startswith("%")]
    if not lines or not re.fullmatch(
        r"\s*+[0-9]{1,18}\s++[0-9]{1,18}(?:\s++[01]{1,3}(?:\s++[0-9]{1,3})?)?\s*+", lines[0]
    ):
        return False
    counts = lines[0].split()
    vertices, edges = int(counts[0]), int(counts[1])
    sizes, vertex_weights, edge_weights = map(int, "".join(counts[2:3]).zfill(3))
    skipped = sizes + vertex_weights * int("".join(counts[3:]) or 1)
    if any(line.strip() for line in lines[vertices + 1 :]):
        return False
    whole = len(lines) > vertices
    lists = lines[1 : vertices + 1] if whole else lines[1:-1]  # the last line may be cut
    pairs = {
        (str(vertex), neighbour)
        for vertex, line in enumerate(lists, 1)
        for neighbour in line.split()[skipped :: 1 + edge_weights]
    }
    seen = {str(vertex) for vertex in range(1, len(lists) + 1)}
    inner = [(vertex, neighbour) for vertex, neighbour in pairs if neighbour in seen]
    mutual = all(vertex != neighbour and (neighbour, vertex) in pairs for vertex, neighbour in inner)
    return mutual and (len(inner) == 2 * edges > 0 if whole else len(inner) > 20)
