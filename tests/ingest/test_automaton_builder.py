import gzip
import json
from itertools import product

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import rustworkx

import bigswitch as bs
from bigswitch import InputError
from bigswitch.ingest.automaton_builder import read_automaton

# At most two misses in a row.
ROWS = [(0, 0, "hit"), (0, 1, "miss"), (1, 0, "hit"), (1, 2, "miss"), (2, 0, "hit")]
NESTED = {"a": {"hit": "a", "miss": "b"}, "b": {"hit": "a", "miss": "c"}, "c": {"hit": "a"}}
TABLE = pd.DataFrame({"state": [0, 1, 2], "hit": [0, 0, 0], "miss": [1, 2, None]})
WORDS = {word for word in product((0, 1), repeat=4) if "111" not in "".join(map(str, word))}


def words(source, modes=("hit", "miss")):
    """The signals of four steps that the automaton admits."""
    rows = {str(mode): row for row, mode in enumerate(modes)}
    automaton = read_automaton(source, lambda ids: [rows.get(str(mode)) for mode in ids])
    steps = list(zip(automaton.sources, automaton.targets, automaton.modes, strict=True))
    paths = {(state, ()) for state in range(automaton.states)}
    for _ in range(4):
        paths = {(target, (*word, mode)) for state, word in paths for source, target, mode in steps if source == state}
    return {word for _, word in paths}


def graph(key="mode", kind=nx.MultiDiGraph, modes=("hit", "miss")):
    return kind((source, target, {key: modes[mode == "miss"], "weight": 7}) for source, target, mode in ROWS)


def payloads():
    result = rustworkx.PyDiGraph()
    result.extend_from_weighted_edge_list(ROWS)
    return result


OBJECTS = {
    "multigraph": graph(),
    "labels": graph("label", nx.DiGraph),
    "tuples as states": nx.relabel_nodes(graph(), lambda state: (state, "x")),
    "view": graph().edges,
    "view with data": graph().edges(data=True, keys=True),
    "view with modes": graph().edges(data="mode"),
    "view with keys and modes": graph().edges(data="mode", keys=True),
    "list of a view": list(graph().edges(data=True, keys=True)),
    "igraph": igraph.Graph.from_networkx(graph("label")),
    "rustworkx": payloads(),
    "nested": NESTED,
    "several next states": NESTED | {"c": {"hit": {"a", "b"}, "miss": None}},
    "dictionaries of a multigraph": nx.to_dict_of_dicts(graph()),
    "dictionaries of a graph": nx.to_dict_of_dicts(graph(kind=nx.DiGraph)),
    "node-link data": nx.node_link_data(graph(), edges="links"),
    "columns by index": pd.DataFrame(ROWS, columns=["source", "target", "mode"]).to_dict(),
    "table": TABLE,
    "indexed table": TABLE.set_index("state"),
    "polars": pl.from_pandas(TABLE),
    "columns": TABLE.to_dict("list"),
    "records": TABLE.to_dict("records"),
    "rows": [list(TABLE), *TABLE.to_numpy().tolist()],
}


@pytest.mark.parametrize("name", OBJECTS)
def test_objects(name):
    assert words(OBJECTS[name]) == WORDS


@pytest.mark.parametrize("modes", [("hit", "miss"), (0, 1)])
@pytest.mark.parametrize(
    "write",
    [
        lambda modes, path: nx.write_graphml(graph(modes=modes), path),
        lambda modes, path: nx.write_gml(graph(modes=modes), path),
        lambda modes, path: nx.write_edgelist(graph("label", modes=modes), path),
        lambda modes, path: igraph.Graph.from_networkx(graph("label", modes=modes)).write_graphml(str(path)),
        lambda modes, path: path.write_text(json.dumps(nx.node_link_data(graph(modes=modes), edges="edges"))),
        lambda modes, path: TABLE.set_axis(["state", *modes], axis=1).to_csv(path, index=False),
        lambda modes, path: TABLE.set_axis(["State", *modes], axis=1).to_csv(path, sep=";", encoding="utf-16"),
        lambda modes, path: TABLE.set_axis(["state", *modes], axis=1).to_excel(path, engine="openpyxl", index=False),
        lambda modes, path: path.write_bytes(
            gzip.compress(json.dumps(nx.to_dict_of_dicts(graph(modes=modes))).encode())
        ),
    ],
)
def test_files(tmp_path, write, modes):
    write(modes, tmp_path / "rule")
    assert words(tmp_path / "rule", modes) == WORDS


@pytest.mark.parametrize(
    "text",
    [
        "source,target,mode\n0,0,0.0\n0,1,1.0\n1,0,0.0\n1,2,1.0\n2,0,0.0\n",
        "a a 0.000000e+00\na b 1.000000e+00\nb a 0.000000e+00\nb c 1.000000e+00\nc a 0.000000e+00\n",
        'A rule\n\nq,0,1\n->a,a,b\nb,"{a, b}",c\nc,a,-\n',
        "0,state,1\n0,0,1\n0,1,2\n0,2,\n",
        ",state,,0E+00,1E+00\n,0,,0E+00,1E+00\n,1,,0E+00,2E+00\n,2,,0E+00,\n",
        ",1,0\na,b,a\nb,c,a\nc,,a\n",
        "start,0,0\n0,0,0\n0,1,1\n1,0,0\n1,2,1\n2,0,0\n",
    ],
)
def test_spellings(tmp_path, text):
    (tmp_path / "rule.csv").write_text(text)
    assert words(tmp_path / "rule.csv", (0, 1)) == WORDS


def test_a_table_with_numbers_throughout_is_not_read_as_rows(tmp_path):
    (tmp_path / "rule.csv").write_text("state,0,1\n0,0,1\n1,0,1\n")
    assert len(words(tmp_path / "rule.csv", (0, 1))) == 16
    (tmp_path / "rule.csv").write_text("q,0,1\n0,0,1\n1,0,1\n")
    with pytest.raises(InputError, match="a transition or the header"):
        words(tmp_path / "rule.csv", (0, 1))


def test_an_edge_may_have_several_modes_unless_one_is_spelt_so():
    for label in ("hit, miss", '"hit,miss"', ["hit", "miss"]):
        assert len(words(nx.DiGraph([(0, 0, {"label": label})]))) == 16
    assert words([(0, 0, "0.0")], ("0", "0.0")) == {(1, 1, 1, 1)}


def test_doubtful_readings_draw_a_warning(caplog):
    words(list(graph().edges), (0, 1))
    assert "keys of a multigraph" in caplog.text
    assert words({0: {0: 0, 1: 1}, 1: {1: 0}}, (0, 1)) >= {(1, 1, 0, 0)}
    assert "not as {state: {next state: mode}}" in caplog.text


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (graph("colour"), "name no mode"),
        (graph("colour").edges, "keys of a multigraph are never"),
        (graph().edges([0, 1], keys=True), "keys of a multigraph are never"),
        (nx.get_edge_attributes(graph(), "mode"), "or the graph itself"),
        (graph(kind=nx.Graph), "undirected"),
        (graph(kind=nx.Graph).edges(data=True), "undirected"),
        (nx.DiGraph([("a", "a", {"mode": 0}), ("a", "b", {})]), "from 'a' to 'b': the mode is empty"),
        ({"a": {0: "a", 7: "a"}}, "there is no mode '7'"),
        (np.array([["state", "0", "1"], ["", "a", "a"]]), "needs a state"),
    ],
)
def test_what_could_be_misread_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        words(source, (0, 1))


def test_files_that_are_refused(tmp_path):
    nx.write_graphml(graph("colour"), tmp_path / "bare.graphml")
    nx.write_graphml(graph(kind=nx.Graph), tmp_path / "undirected.graphml")
    (tmp_path / "a.dot").write_text('digraph { a -> a [label="hit"] }')
    causes = {"bare.graphml": "name no mode", "undirected.graphml": "undirected", "a.dot": "read_dot.*to_csv"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            words(tmp_path / name)


def test_the_marks_of_initial_and_accepting_states_are_no_part_of_their_names():
    rows = [["state", "hit", "miss"], ["->*s0", "s0", "s1"], ["*s1", "s0", "s2"], ["s2", "s0", "s3"], ["s3", "s0", "-"]]
    graph = bs.system(matrices={"hit": [[0.4]], "miss": [[1.5]]}, dwell=(1, float("inf")))
    assert bs.analyze(graph, automaton=rows).lower == pytest.approx((0.4 * 1.5**3) ** 0.25)
