import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from input_support import built, switches_of, workbook, written

from bigswitch import InputError

CLEAN = ",a,b,c\na,,-1.5,\nb,,,2\nc,0.25,3,\n"
EXPECTED = {("a", "b"): -1.5, ("b", "c"): 2, ("c", "a"): 0.25, ("c", "b"): 3}
ZEROS = "a b c\na 0 -1.5 0\nb 0 0 2\nc 0.25 3 0\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        *(corner + CLEAN for corner in ("from/to", "From \\ To", "mode", "#", "NaN", "Plant 7, Monday\n\n# remark\n")),
        CLEAN + "\n# remark\nSaved on Monday\n",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", ",\r\n"),
        ZEROS,
        ZEROS.replace(" 0", " inf").replace("inf.", "0."),
        '"","c","a","b"\n"b",2,,\n"a",,,-1.5\n"c",,0.25,3\n',
        ",a,b,c\na,X,-1.5,-\nb,–,\\,2\nc,0.25,3,NaN\n",
        ",a,b,c\na,,-1.5,0\nb,0,,2\nc,0.25,3,\n",
        workbook(Notes=[["by me"]], A=[[None, *"abc"], ["a", None, -1.5], ["b", None, None, 2], ["c", 0.25, 3]]),
        workbook(
            A=[
                [None, None, "To"],
                [None, None, *"abc"],
                ["From", "a", 0, -1.5, 0],
                [None, "b", 0, 0, 2],
                [None, "c", "0,25", 3, 0],
            ]
        ),
    ],
)
def test_matrices_as_people_save_them(tmp_path, content):
    assert switches_of(tmp_path, content) == EXPECTED


@pytest.mark.parametrize("size", [2, 3, 4, 40])
@pytest.mark.parametrize("label", [int, "m{}".format])
def test_what_pandas_saves_is_the_graph_of_networkx(tmp_path, size, label):
    rng = np.random.default_rng(size)
    graph = nx.compose(nx.gnp_random_graph(size, 0.3, size, directed=True), nx.cycle_graph(size, nx.DiGraph))
    graph = nx.relabel_nodes(graph, label)
    expected = {edge: int(rng.integers(-99, 99)) / 8 + 0.0625 for edge in graph.edges}
    nx.set_edge_attributes(graph, expected, "weight")
    frame = nx.to_pandas_adjacency(graph)
    shuffled = frame.iloc[rng.permutation(size), rng.permutation(size)]
    pivot = nx.to_pandas_edgelist(graph).pivot(index="source", columns="target", values="weight")
    for content in (frame.to_csv(), shuffled.to_csv(), shuffled.to_string(), pivot.to_csv(), written(pivot.to_excel)):
        assert switches_of(tmp_path, content) == expected


def test_a_matrix_longer_than_the_sample_and_the_blocks(tmp_path):
    size = 1100
    rows = [f"m{k}," + "," * ((k + 1) % size) + "1.5" + "," * (size - 1 - (k + 1) % size) for k in range(size)]
    content = "\n".join(["".join(f",m{k}" for k in range(size)), *rows])
    assert switches_of(tmp_path, content, memory="1M") == {(f"m{k}", f"m{(k + 1) % size}"): 1.5 for k in range(size)}


@pytest.mark.parametrize(
    ("rows", "options", "expected", "warning"),
    [
        ("0,0,2 3,0,0 0,4,0", {}, {"ac": 2, "ba": 3, "cb": 4}, "zero in a dense matrix is read as no switch"),
        (",0,2 3,,0 0,4,", {}, {"ac": 2, "ba": 3, "cb": 4}, "zero in a dense matrix is read as no switch"),
        (",0,2 3,, ,4,", {}, {"ab": 0, "ac": 2, "ba": 3, "cb": 4}, "zero is read as a switch"),
        ("inf,0,0 0,, ,4,", {}, {"ab": 0, "ac": 0, "ba": 0, "cb": 4}, ""),
        (",0,2 1,, ,0,", {"values": "mu"}, {"ac": math.log(2), "ba": 0}, ""),
        ("0,1,0 ,0,1 ,,0", {}, {"ab": 1, "bc": 1}, "each 1 is read as a weight"),
        ("no,Yes, FALSE,,TRUE no,no,no", {}, {"ab": None, "bc": None}, ""),
        ("5,2, ,,3 ,,", {}, {"ab": 2, "bc": 3}, "has 1 self-loop"),
    ],
)
def test_what_zeros_and_empty_cells_mean(tmp_path, caplog, rows, options, expected, warning):
    content = ",a,b,c\n" + "".join(f"{name},{row}\n" for name, row in zip("abc", rows.split(), strict=True))
    assert switches_of(tmp_path, content, **options) == {tuple(ends): weight for ends, weight in expected.items()}
    assert warning in caplog.text


def test_a_corner_can_say_mu(tmp_path):
    assert switches_of(tmp_path, "μ,a,b\na,1,2\nb,0,1\n") == {("a", "b"): math.log(2)}


@pytest.mark.parametrize("absent", ["0", ""])
def test_a_pattern_beside_matrices_names_them_in_the_order_of_its_rows(tmp_path, caplog, absent):
    content = ",z,y,x\nz,0,1,0\ny,0,0,1\nx,1,0,0\n".replace("0", absent)
    switches, modes = built(tmp_path, content, matrices=np.array([0.5, 0.6, 2.0]).reshape(3, 1, 1), dwell=(1, 1))
    assert set(switches) == {("z", "y"), ("y", "x"), ("x", "z")}
    assert modes["z"][0] < modes["y"][0] < 0 < modes["x"][0]
    assert "weights" not in caplog.text


def test_a_name_on_one_side_only_is_a_mode_and_is_pointed_out(tmp_path, caplog):
    switches, modes = built(tmp_path, ",a,b,sink,idle\na,0,2,3,0\nb,4,0,0,0\n")
    assert (switches, len(modes)) == ({("a", "b"): 2, ("a", "sink"): 3, ("b", "a"): 4}, 4)
    assert "'sink' has a column but no row" in caplog.text


def test_the_corner_alone_can_tell_a_matrix(tmp_path):
    assert switches_of(tmp_path, "from/to,3,4\n1,5,\n2,,6\n") == {(1, 3): 5, (2, 4): 6}


def test_names_of_columns_may_be_those_of_a_table(tmp_path):
    expected = {("start", "end"): 2, ("end", "start"): 3}
    assert switches_of(tmp_path, ",start,end\nstart,,2\nend,3,\n") == expected


@pytest.mark.parametrize(
    ("content", "count"),
    [("1,2,3\n2,3,1\n3,1,2\n", 3), ("3 2\n3 1 0.5\n2 1 1\n", 2), ("x,1,2\n1,2,5\n2,3,1\n3,1,1\n", 4)],
)
def test_tables_that_resemble_a_matrix_stay_tables(tmp_path, content, count):
    assert len(switches_of(tmp_path, content)) == count


FRAME = pd.DataFrame({"source": list("abc"), "target": list("bca"), "weight": [2, 3, 4]})
REFUSED = [
    (CLEAN.replace("3", "x"), "line 4, column 3: the weight 'x' is not a number"),
    (CLEAN.replace("3", "NaN"), "line 4, column 3: .*NaN"),
    (CLEAN.replace("3", "-inf"), "line 4: a weight must be within"),
    (CLEAN.replace("3", "yes"), "both numbers and answers"),
    (CLEAN.replace("b,,,2", "b,,2"), "line 3: 2 entries, but the matrix has 3"),
    (CLEAN.replace("b,,,2", "b,,,2,5"), "line 3: 4 entries"),
    (CLEAN + "a,,1,\n", "line 5: .* second row for 'a'"),
    (CLEAN + ",1,1,2\n", "line 5: .* no name"),
    (CLEAN.replace(",c\n", ",a\n"), "line 1: .* two columns for 'a'"),
    (CLEAN.replace(",a,b,c", ",A,B,C"), "'a' and 'A' look alike"),
    ("mode,1.0,2.0,3.0,4.0\n1,0,1,0,0\n2,0,0,2,0\n3,0,0,0,3\n4,1,0,0,0\n", "'1' and '1.0' look alike"),
    ("to/from" + CLEAN, "rows are targets"),
    (",a,b,c\na,0,0,2\nb,0,0,\nc,3,0,0\n", "more zeros than empty cells"),
    (FRAME.pivot_table("weight", "source", "target", "sum", margins=True).to_csv(), "'All', seem to be sums"),
    ("x,1,2\n1,2,5\n2,1,3\n", "line 1: this may be a matrix"),
    (",0,1,2\n0,5,7,1.5\n1,7,5,2.5\n", "line 1: this may be a matrix"),
    ("a,0,1,0\nb,0,0,1\nc,1,0,0\n", "names both above and beside"),
    ("a,b,c,d,e\n" + "0,1,2,3,4\n" * 5, "names both above and beside"),
    ("mode,a,b\na,0,2,2\nb,3,0,3\n", "'mode' names no row"),
    (workbook(A=[[None, *"ab"], ["a", None, "=LN(2)"], ["b", 1]]), "line 2: the formula"),
    (workbook(A=[[None, *"abc"], ["a", None, "#N/A", 1], ["b", 1, None, 2]]), "line 2: .* error value"),
    (workbook(A=[[None, *"ab"], ["a", None, 1, 7], ["b", 1]]), "line 2: 3 entries"),
    ("".join(f",m{k}" for k in range(10_001)) + "\nm0,1\nm1,1\n", "may have 10,000 modes"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_matrix_that_could_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        built(tmp_path, content)
