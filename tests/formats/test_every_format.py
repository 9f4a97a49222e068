import datetime
import gzip
import random
from contextlib import suppress

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from input_support import built, saved, switches_of, workbook, written, zipped
from scipy import sparse

import bigswitch as bs
from bigswitch import InputError

pytestmark = pytest.mark.usefixtures("advice_in_flags")

EXPECTED = {("a & é", "b"): 1, ("b", "c"): -0.5, ("c", "a & é"): 0}
GRAPH = nx.DiGraph([(*ends, {"weight": weight}) for ends, weight in EXPECTED.items()])
FRAME = nx.to_pandas_edgelist(GRAPH)
BANNER = "%%MatrixMarket matrix coordinate real general\n"
DIMACS = "c a remark\np sp 3 2\na 1 2 -4\nc another\na 2 1 0\n"
KEY = '<key id="w" for="edge" attr.name="weight"><default>7</default></key>'


def graphml(body, default="directed"):
    return f'<graphml>{KEY}<graph edgedefault="{default}">\n<node id="a"/><node id="b"/>\n{body}</graph></graphml>'


FILES = {
    "csv": FRAME.to_csv().encode(),
    "parquet": written(FRAME.to_parquet),
    "xlsx": written(FRAME.to_excel),
    "graphml": written(lambda file: nx.write_graphml(GRAPH, file)),
    "gml": written(lambda file: nx.write_gml(GRAPH, file)),
    "pajek": written(lambda file: nx.write_pajek(GRAPH, file)),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", FILES)
def test_other_libraries_files_are_told_by_their_content(tmp_path, kind, pack):
    assert switches_of(tmp_path, pack(FILES[kind]), name="data") == EXPECTED


@pytest.mark.parametrize("kind", ["graphml", "gml", "pajek"])
def test_files_of_igraph(tmp_path, kind):
    graph = igraph.Graph.TupleList(FRAME.itertuples(index=False), directed=True, weights=True)
    graph.write(str(tmp_path / "g"), format=kind)
    assert switches_of(tmp_path, tmp_path / "g") == EXPECTED


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_matrix_market_and_npz_agree_with_scipy(tmp_path, symmetry):
    lower = sparse.tril(sparse.random_array((30, 30), density=0.2, random_state=1), -1)
    matrix = (lower + {"general": 2, "symmetric": 1, "skew-symmetric": -1}[symmetry] * lower.T).tocsr()
    expected = {(int(i) + 1, int(j) + 1): weight for (i, j), weight in matrix.todok().items()}
    text = written(lambda file: scipy.io.mmwrite(file, matrix, symmetry=symmetry, precision=17))
    assert switches_of(tmp_path, text) == expected
    assert switches_of(tmp_path, written(lambda file: sparse.save_npz(file, matrix)), index_base=1) == expected


def test_declared_modes_exist_without_switches(tmp_path):
    switches, modes = built(tmp_path, DIMACS)
    assert (switches, list(modes)) == ({(1, 2): -4, (2, 1): 0}, [1, 2, 3])
    pattern = "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 3\n"
    assert switches_of(tmp_path, pattern, index_base=0) == {(0, 1): None, (1, 0): None}


def test_arrays_in_npy_files(tmp_path):
    switches = written(lambda file: np.save(file, np.asfortranarray([[0, 1, 0.5]] * 4)))
    found = built(tmp_path, switches, written(lambda file: np.save(file, [-1.0, 2.0])), dwell=(1, 2))
    assert found == ({(0, 1): 0.5}, {0: (-1, 1, 2, True), 1: (2, 1, 2, False)})


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (graphml('<edge source="a" target="b" directed="true"/>', "undirected"), {"ab": 7}),
        (graphml('<edge source="a" target="b"/>', "undirected"), {"ab": 7, "ba": 7}),
        (
            graphml('<edge source="a" target="b" directed="0"/><edge source="b" target="c"/><node id="c"/>'),
            {"ab": 7, "ba": 7, "bc": 7},
        ),
        (graphml('<edge source="a" target="b"><data key="w"> -1 </data></edge>').encode("utf-16"), {"ab": -1}),
        ("*Vertices 3\n1 a\n2 b\n3 c\n*Arcs\n1 2 1\n*Edges\n2 3 2\n*Arcs\n3 1 3", {"ab": 1, "bc": 2, "cb": 2, "ca": 3}),
        ("*Vertices 2\r\n1 a\r\n2 b\r\n*Arcs\r\n1 2 1\r\n*Edges\r\n", {"ab": 1}),
        ('graph [node [id 1 label "a"] node [id 2 label "b"] edge [source 1 target 2 value 3]]', {"ab": 3, "ba": 3}),
    ],
)
def test_each_edge_keeps_its_own_direction(tmp_path, content, expected):
    assert switches_of(tmp_path, content) == {tuple(ends): weight for ends, weight in expected.items()}


def test_one_workbook_holds_both_tables(tmp_path):
    switches = [
        ["Plant"],
        [],
        [None, "From", "To", "Weight"],
        [None, 1.0, "a ", 0.125],
        [],
        [None, "a", 1, "−1,5", "?"],
    ]
    book = saved(tmp_path, "b.xlsx", workbook(Modes=[["mode", "weight"], [1, -1], ["a", 2.5]], Table=switches))
    assert built(tmp_path, book, book, dwell=(1, 1)) == (
        {("1", "a"): 0.125, ("a", "1"): -1.5},
        {"1": (-1, 1, 1, True), "a": (2.5, 1, 1, False)},
    )
    assert switches_of(tmp_path, workbook(A=[[1, 2, 3]], B=[[4, 5, 6]]), sheet="b") == {(4, 5): 6}


def npz(**arrays):
    return written(lambda file: np.savez(file, **arrays))


HUGE_NPY = written(lambda file: np.save(file, np.ones((2, 3)))).replace(
    b"(2, 3), }" + b" " * 12, b"(2000000000000, 3), }"
)
REFUSED = [
    (BANNER + "3 3 2\n1 2 1\n", "line 2 declares 2 entries, but there are 1"),
    (BANNER + "3 3 1\n1 2 1\n\n2 1 1\n", "line 5: there are more entries"),
    (BANNER + "3 3 1\n0 2 1\n", "line 3: the mode '0' is not among the modes 1 to 3"),
    (BANNER + "3 3 1\n1.5 2 1\n", "line 3: the mode '1.5'"),
    (BANNER + "3 3 1\n1 2\n", "line 3: the weight is empty"),
    (BANNER + "3 4 0\n", "square"),
    (BANNER + "2000000000 2000000000 1\n1 2 1\n", "declares 2,000,000,000 modes"),
    (BANNER + f"{10**15} {10**15} 1\n1 2 1\n", "limit"),
    (BANNER + f"2 2 {10**17}\n1 2 1\n", "cut short"),
    (BANNER.replace("real", "complex") + "2 2 0\n", "complex"),
    (BANNER.replace("coordinate", "array") + "2 2\n", "dense"),
    (BANNER.replace("general", "skew-symmetric") + "2 2 1\n2 1 inf\n", "line 3.*-inf"),
    (DIMACS.replace("a 2 1", "e 2 1"), "line 5: a line starts with 'a'"),
    (DIMACS.replace("sp 3", "sp 2000000000"), "declares"),
    ("*Vertices 2000000000\n*Arcs\n1 2 1\n", "limit"),
    ("*Vertices 2\n*Arcs\n1 2 1\n2 1\n", "line 4: the weight is empty"),
    ("*Vertices 2\n*Edges\n1 2 1\n*Arcs\n1 2 1,5\n", "line 5"),
    (
        "graph [node [id 1] node [id 2] edge [source 1 target 2] edge [source 2 target 1 weight 1]]",
        "edge 1: the weight",
    ),
    (graphml('<edge source="a" target="b"/>').replace("<default>7</default>", ""), "line 3: the weight is empty"),
    (graphml('<edge source="a" target="z"/>'), "line 3: an edge ends at 'z'"),
    (graphml('<edge source="a" target="b"/>', ""), "line 3: neither"),
    (graphml('<node id="a"/>'), "line 3: the mode 'a' is listed twice"),
    (graphml("<hyperedge/>"), "hyperedge"),
    (graphml("</graph><graph>"), "second graph"),
    (graphml("")[:-3], "not valid XML"),
    ('<!DOCTYPE g [<!ENTITY x SYSTEM "s.csv">]>' + graphml('<node id="&x;"/>'), "entities"),
    (workbook(A=[[1, 2, 3]], B=[[4, 5, 6]]), "--sheet"),
    (workbook(A=[["from", "to"], ["a", datetime.date(2024, 1, 2)]]), "sheet 'A', line 2: .* date"),
    (workbook(A=[["from", "to"], [10**16, "b"]]), "line 2: Excel rounds"),
    (workbook(A=[["from", "to"], ["#N/A", "b"]]), "line 2: .* error"),
    (workbook(A=[["from", "to", "mu"], ["a", "b", "=1+1"]]), "line 2: the formula"),
    (zipped(**{"[Content_Types].xml": bytes(60 << 20)}), "unpacks"),
    (zipped(**{"s.csv": "a,b,1"}), "unpack it"),
    (written(FRAME.assign(weight=[1, None, 2]).to_parquet), "row 2: the weight is empty"),
    (written(FRAME.assign(source="x" * 5000).to_parquet), "row 1: .* limit"),
    (npz(format="csr", shape=[2, 2], data=[1.0], indices=[9], indptr=[0, 1, 1]), "not a sparse matrix"),
    (npz(format=np.array({}, object)), "not a sparse matrix"),
    (npz(A=np.ones((2, 2, 2))), "--matrices"),
    (written(lambda file: np.save(file, np.array([{}], object))), "pickled"),
    (HUGE_NPY, "not a valid .npy"),
    ('{"matrices": []}', "--matrices"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_wrong_files_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        built(tmp_path, content)


SAMPLES = FILES | {
    "mtx": (BANNER + "% remark\n3 3 2\n1 2 1.5\n3 1 -2\n").encode(),
    "dimacs": DIMACS.encode(),
    "text": 'Title\n# remark\nfrom;to;mu\n"a;\n";b;1,5\nb;c;2\n'.encode("utf-16"),
    "spaces": b"3\n2 2\n1  2 0.5\n2 1 -1\n",
    "matrix": b"from/to,a,b,c\na,,1.5,0\nc,2,-,\nb,,-1,\n",
    "edgelist": b"a b {'weight': 1.5}\nb a {'weight': np.float64(-2.0), 'note': 'x'}\n",
    "npz": written(lambda file: sparse.save_npz(file, nx.to_scipy_sparse_array(GRAPH), compressed=False)),
    "npy": written(lambda file: np.save(file, np.ones((4, 3)).cumsum(1))),
}
SPLINTERS = [b"", b'"', b",", b";", b" ", b"\n", b"\r", b"#", b"-", b"0", b"9" * 12, b"\0", b"\xff", b"<", b"[", b"inf"]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice([*SPLINTERS, rng.randbytes(1)]) + data[at + rng.choice([0, 1, 1, 1, 5, 9999]) :]
    return data


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_gives_a_sound_store_or_an_input_error(tmp_path, kind):
    rng, refused = random.Random(kind), 60
    for _ in range(60):
        with suppress(InputError):
            built(tmp_path, damaged(SAMPLES[kind], rng))
            with bs.open(tmp_path / "store.h5") as store:
                bs.check(store)
            refused -= 1
    assert refused


def test_a_frame_saved_with_its_ids_in_the_index(tmp_path):
    modes = pd.DataFrame({"weight": [1.0, 2.0, 3.0]}, index=list(GRAPH))
    for table in (modes.to_csv(), written(modes.to_parquet), written(modes.to_excel)):
        assert built(tmp_path, FRAME, table, dwell=(1, 1))[1]["b"][0] == 2


@pytest.mark.parametrize("entries", ["2 1\n3 2\n", "2 1 4\n3 2 4\n"])
def test_a_size_line_that_is_commented_out(tmp_path, entries):
    weight, banner = (4, BANNER) if "4" in entries else (None, BANNER.replace("real", "pattern"))
    switches, modes = built(tmp_path, f"{banner}% remark\n%5 5 2\n{entries}")
    assert (switches, len(modes)) == ({(2, 1): weight, (3, 2): weight}, 5)
    assert len(built(tmp_path, f"{banner}%5 5 2\n3 3 2\n{entries}")[1]) == 3
