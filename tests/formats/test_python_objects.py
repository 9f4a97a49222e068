import math

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rustworkx as rx
from input_support import built, switches_of
from scipy import sparse

from bigswitch import InputError

pytestmark = pytest.mark.usefixtures("advice_in_flags")

ROWS = [(0, 1, -1.5), (1, 2, 0.0), (2, 0, 2.0), (3, 0, 1.0)]
EXPECTED = {(source, target): weight for source, target, weight in ROWS}
FRAME = pd.DataFrame(ROWS, columns=["source", "target", "weight"])
COO = sparse.coo_array((FRAME.weight, (FRAME.source, FRAME.target)), shape=(4, 4))
DENSE = np.full((4, 4), np.inf)
DENSE[COO.row, COO.col] = COO.data
MULTI = nx.MultiDiGraph([(*ends, {"weight": weight}) for *ends, weight in [*ROWS, (0, 1, 7)]])
INDEX = np.array([COO.row, COO.col])
POLARS = pl.DataFrame(FRAME.to_dict("list"))
CATEGORIES = POLARS.cast({"source": pl.String, "target": pl.String}).cast(
    {"source": pl.Categorical, "target": pl.Enum(list("3210"))}
)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ROWS,
        lambda: iter(map(list, ROWS)),
        lambda: EXPECTED,
        lambda: np.array(ROWS),
        lambda: FRAME,
        lambda: FRAME.astype({"source": "category", "target": "Int64", "weight": "float32"}),
        lambda: FRAME.astype(str).rename(columns={"source": "From"}),
        lambda: FRAME.set_index(["source", "target"]),
        lambda: pd.DataFrame(ROWS),
        lambda: FRAME.to_records(),
        lambda: FRAME.to_dict("list"),
        lambda: FRAME.to_dict("records"),
        lambda: FRAME.itertuples(),
        lambda: pa.table(FRAME),
        lambda: pa.table(FRAME).to_reader(3),
        lambda: (FRAME.source, FRAME.target.to_numpy(), list(FRAME.weight)),
        lambda: iter([FRAME[:1], FRAME[:0], np.array(ROWS[1:2]), ([2], [0], [2.0]), ROWS[3]]),
        lambda: COO,
        COO.tocsr,
        COO.tocsc,
        lambda: sparse.csr_matrix(COO),
        lambda: DENSE,
        DENSE.tolist,
        lambda: pd.DataFrame(DENSE)[::-1],
        lambda: pd.DataFrame(DENSE)[[2, 0, 3, 1]],
        lambda: iter([ROWS[:3], [], ROWS[3:]]),
        lambda: nx.DiGraph([(*ends, {"weight": weight}) for *ends, weight in ROWS]).edges(data=True),
        lambda: np.ma.masked_invalid(DENSE),
        lambda: MULTI,
        lambda: MULTI.edges,
        lambda: MULTI.edges(keys=True, data=True),
        lambda: nx.get_edge_attributes(MULTI, "weight"),
        lambda: (INDEX, COO.data),
        lambda: [INDEX, COO.data[:, None]],
        lambda: (INDEX.T, list(COO.data)),
        lambda: POLARS,
        POLARS.lazy,
        lambda: POLARS.iter_slices(3),
        lambda: CATEGORIES,
        CATEGORIES.lazy,
        lambda: pa.table(CATEGORIES),
        lambda: tuple(CATEGORIES),
        CATEGORIES.to_dict,
        lambda: rx.networkx_converter(MULTI),
        lambda: rx.networkx_converter(nx.DiGraph(list(MULTI.edges(data=True))[::-1]), keep_attributes=True),
        lambda: nx.DiGraph([(*ends, {"weight": weight}) for *ends, weight in ROWS[::-1]]),
        lambda: igraph.Graph(list(EXPECTED), directed=True, edge_attrs={"weight": list(EXPECTED.values())}),
    ],
)
def test_every_kind_of_object_gives_the_same_switches(tmp_path, make):
    assert switches_of(tmp_path, make()) == EXPECTED


WEIGHTS = [-1.0, -2.0, 3.0, -4.0]


@pytest.mark.parametrize(
    "modes",
    [
        WEIGHTS,
        np.array(WEIGHTS),
        np.array(WEIGHTS)[:, None],
        dict(reversed(list(enumerate(WEIGHTS)))),
        list(enumerate(WEIGHTS)),
        pd.Series(WEIGHTS)[::-1],
        pd.DataFrame({"weight": WEIGHTS})[::-1],
        pd.DataFrame({"weight": WEIGHTS}).reset_index(names="id"),
        {"lambda": np.exp(WEIGHTS)},
        pl.Series(WEIGHTS),
        pl.Series("lambda", np.exp(WEIGHTS)),
        pl.LazyFrame({"mode": range(4), "weight": WEIGHTS}).reverse(),
        pa.array(WEIGHTS),
    ],
)
def test_every_kind_of_object_gives_the_same_modes(tmp_path, modes):
    found = built(tmp_path, COO, modes, dwell=(2, 4))[1]
    assert [found[k][0] for k in range(4)] == pytest.approx(WEIGHTS)


@pytest.mark.parametrize(
    "successors",
    [
        {0: [1, 2], 1: [2, 0], 2: [0, 1]},
        {0: [1], 1: [2], 2: [3], 3: [0]},
        {0: np.array([1, 5]), 1: np.array([0]), 7: np.array([], int)},
        {0: {1, 5}, 1: {0, 5}},
        {"u": ["v"], "v": ["u"]},
        {"start": ("run",), "run": ("end", "idle"), "end": ("start",)},
    ],
)
def test_a_dictionary_of_successors_is_read_as_networkx_reads_it(tmp_path, successors):
    graph = nx.from_dict_of_lists(successors, nx.DiGraph)
    switches, modes = built(tmp_path, successors)
    assert switches == dict.fromkeys(graph.edges) and modes.keys() == set(graph)


def test_columns_are_not_taken_for_successors(tmp_path, caplog):
    flow = {"source": ["source", "a"], "target": ["a", "target"]}
    assert switches_of(tmp_path, flow).keys() == {("source", "a"), ("a", "target")}
    assert switches_of(tmp_path, pd.DataFrame(ROWS).to_dict("list")) == EXPECTED
    assert "for successors" in caplog.text


def test_bare_keys_of_a_multigraph_draw_a_warning(tmp_path, caplog):
    built(tmp_path, [(0, 1, 0), (1, 0, 1)])
    assert "multigraph" not in caplog.text
    built(tmp_path, list(MULTI.edges))
    assert "keys of a multigraph" in caplog.text


def test_an_edge_index(tmp_path, caplog):
    assert switches_of(tmp_path, INDEX) == dict.fromkeys(EXPECTED)
    assert switches_of(tmp_path, (INDEX[:, :3], COO.data[:3])) == dict(list(EXPECTED.items())[:3])
    assert switches_of(tmp_path, (np.array([[0, 1], [1, 0]]), [3, 4])) == {(0, 1): 3, (1, 0): 4}
    assert switches_of(tmp_path, np.array([[0, 1, 3], [1, 0, 4]])) == {(0, 1): 3, (1, 0): 4}
    assert "edge index" in caplog.text


def test_a_polars_series_names_the_modes(tmp_path):
    names = pl.Series(["z", "y"], dtype=pl.Categorical)
    modes = built(tmp_path, None, names, matrices=[[[2]], [[3]]], dwell=(1, 1))[1]
    assert modes["y"][0] == pytest.approx(math.log(9))


def test_payloads_of_rustworkx(tmp_path):
    graph = rx.PyGraph()
    graph.add_nodes_from(["gone", "b", "a"])
    graph.add_edge(1, 2, 2.0)
    graph.remove_node(0)
    assert switches_of(tmp_path, graph, values="mu") == dict.fromkeys([("a", "b"), ("b", "a")], math.log(2))
    graph[1], graph[2] = {"weight": -1}, {"weight": -2}
    assert built(tmp_path, graph, dwell=(1, 1)) == ({(1, 2): 2, (2, 1): 2}, {1: (-1, 1, 1, True), 2: (-2, 1, 1, True)})
    ring = rx.generators.directed_cycle_graph(3)
    assert switches_of(tmp_path, ring, index_base=1) == dict.fromkeys([(1, 2), (2, 3), (3, 1)])


def test_entries_at_one_place_are_never_summed(tmp_path):
    twice = sparse.coo_array(([-2.0, -3.0], ([0, 0], [1, 1])), shape=(2, 2))
    assert switches_of(tmp_path, twice) == {(0, 1): -3}
    assert switches_of(tmp_path, sparse.csr_array(([-2.0, -3.0], [1, 1], [0, 2, 2]), shape=(2, 2))) == {(0, 1): -3}
    assert twice.data.tolist() == [-2, -3]


def test_what_a_zero_means_in_a_dense_matrix(tmp_path, caplog):
    ring = np.roll(np.eye(4), 1, axis=1)
    pairs = [(k, (k + 1) % 4) for k in range(4)]
    assert switches_of(tmp_path, ring) == dict.fromkeys(pairs, 1)
    assert "read as no switch" in caplog.text
    with pytest.raises(InputError, match="a zero in a dense matrix"):
        built(tmp_path, 0 * ring)
    assert switches_of(tmp_path, ring > 0) == dict.fromkeys(pairs)
    assert switches_of(tmp_path, 2 * ring, values="mu") == dict.fromkeys(pairs, math.log(2))
    assert list(switches_of(tmp_path, ring, matrices=np.ones((4, 1, 1)), dwell=(1, 1))) == pairs
    assert switches_of(tmp_path, np.array(ROWS[:3]), columns="1,2,3") == dict(list(EXPECTED.items())[:3])


@pytest.mark.parametrize("make", [np.array, pd.DataFrame, lambda rows: list(map(list, rows))])
def test_three_rows_are_not_taken_for_a_matrix(tmp_path, make):
    assert switches_of(tmp_path, make(ROWS[:3])) == dict(list(EXPECTED.items())[:3])


def test_a_square_frame_or_list_is_not_taken_for_rows(tmp_path):
    graph = nx.DiGraph([("b", "a", {"weight": 1}), ("a", "c", {"weight": 2})])
    assert switches_of(tmp_path, nx.to_pandas_adjacency(graph)) == {("b", "a"): 1, ("a", "c"): 2}
    matrices = (np.eye(1) * gain for gain in (2, 3, 4))
    switches, modes = built(tmp_path, [[0, 1, 1], [0, 0, 1], [1, 0, 0]], list("zyx"), matrices=matrices, dwell=(1, 1))
    assert switches.keys() == {("z", "y"), ("z", "x"), ("y", "x"), ("x", "z")}
    assert modes["x"][0] == pytest.approx(math.log(16))


def test_a_matrix_saved_as_parquet_is_not_taken_for_rows(tmp_path):
    pd.DataFrame(np.ones((4, 4))).to_parquet(tmp_path / "matrix.parquet")
    with pytest.raises(InputError, match="square matrix"):
        built(tmp_path, tmp_path / "matrix.parquet")


def test_negative_numbers_beside_mu_are_weights(tmp_path):
    assert built(tmp_path, [(0, 1, 2)], np.array([-1, 0.5]), values="mu", dwell=(1, 1))[1][1][0] == 0.5
    with pytest.raises(InputError, match="lambda or weights"):
        built(tmp_path, [(0, 1, 2)], np.array([1, 0.5]), values="mu", dwell=(1, 1))


def test_graphs_bring_their_nodes(tmp_path, caplog):
    graph = nx.Graph([((0, 1), "b", {"mu": 2})])
    graph.add_node("alone")
    nx.set_node_attributes(graph, -1.0, "weight")
    nx.set_node_attributes(graph, 5, "value")
    switches, modes = built(tmp_path, graph, dwell=(2, 3))
    assert switches == {("(0, 1)", "b"): math.log(2), ("b", "(0, 1)"): math.log(2)}
    assert modes == dict.fromkeys(["(0, 1)", "alone", "b"], (-1, 2, 3, True))
    assert "undirected" in caplog.text


@pytest.mark.parametrize(
    ("switches", "message"),
    [
        (np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]]), "3 by 3"),
        ([[0, 1, 2], [1, 0, 2], [2, 3, 0]], "3 by 3"),
        (pd.DataFrame([[0, 1, 2], [1, 0, 2], [2, 3, 0]]), "3 by 3"),
        (iter([COO]), "neither a row nor a batch"),
        (np.ones((5, 4)), "shape"),
        (np.where(DENSE == 2, np.nan, DENSE), r"entry \[2, 0\]: the weight is NaN"),
        (sparse.csr_array((2, 3)), "square"),
        (COO.astype(complex), "not a number"),
        (COO.tobsr((2, 2)), "padding"),
        (sparse.coo_array((2 * 10**9, 2 * 10**9)), "declares"),
        ([(0.5, 1, 1)], "row 0: the source '0.5'"),
        (np.array([[2**24, 1, 1]], np.float32), "exact whole number"),
        ([("a", "b", 1), ("b", None, 1)], "row 1: the target is empty"),
        ([("a", "b", True)], "not a number"),
        ([("a", "b\0", 1)], "NUL"),
        ([("a", "\ud800", 1)], "cannot be an id"),
        ([("a", "b", 1), ("b", "a")], "row 1"),
        ([("a", "b", 1, 2)], "--columns"),
        (FRAME.assign(source=["a", np.nan, "b", "c"]), "row 1"),
        (FRAME.assign(weight=pd.array([1, 2, None, 3], "Int64")), "row 2"),
        (iter([FRAME, FRAME[["source", "target"]]]), "some of its batches"),
        ({"source": [1], "target": [1, 2]}, "one length"),
        (nx.DiGraph([("a", "b", {"weight": 1}), ("b", "a")]), "edge 1: the weight is empty"),
        (nx.DiGraph([(7, "7")]), "listed twice"),
        (([0, 1, 1], [1, 2, 1], [2, 0, 1]), "rows or columns"),
        (list(np.ones((3, 3))), "rows or columns"),
        (INDEX[:, :3], "edge index or two rows"),
        ((np.array([[0, 1], [2, 0]]), [1, 2]), "edge index or two pairs"),
        ((INDEX, [1, 2]), "one length"),
        (pd.DataFrame(DENSE).to_dict(), "by row or by column"),
        ({"here": ["a", "b"], "there": ["b", "a"]}, "no column for the source"),
        (CATEGORIES.with_columns(pl.col("source").shift()).lazy(), "row 0: the source is empty"),
        (7, "must be a path"),
        ([], "no switches"),
    ],
)
def test_wrong_objects_are_refused(tmp_path, switches, message):
    with pytest.raises(InputError, match=message):
        built(tmp_path, switches)
