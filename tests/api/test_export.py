import csv

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from input_support import built, contents

import bigswitch as bs
from bigswitch.api.export import export
from bigswitch.formats.common import writing

KINDS = ["csv", "tsv.gz", "parquet", "mtx", "graphml"]
ODD = [
    "=1+1",
    "'=1+1",
    "@x",
    "-5",
    "+",
    " a",
    "a ",
    "#x",
    "%41",
    "\x1b[2J",
    "a\r\nb",
    "\t",
    'q"<&>',
    "a,b;c",
    "é\ufeff",
]
ODD += ["007", "7", "NA", "source", "n0", "\x85", "\uffff", "]]>"]


def ring(folder, ids, weighted=True):
    """The last mode is isolated."""
    rng, size = np.random.default_rng(0), len(ids)
    rows = [(ids[k], ids[(k + 1) % (size - 1)], rng.normal() * 10.0 ** rng.integers(-30, 30)) for k in range(size - 1)]
    modes = {
        "mode": ids,
        "weight": rng.normal(size=size),
        "dwell_min": rng.integers(1, 4, size),
        "dwell_max": [9] * size,
    }
    modes["stable"] = (modes["weight"] < 0) & (rng.random(size) < 0.7)
    built(folder, [row[: 2 + weighted] for row in rows], modes)
    return folder / "store.h5"


def assert_round_trip(store, kind):
    files = export(store, store.with_name(f"out.{kind}"), force=True)
    bs.build(store.with_name("again.h5"), *files, force=True)
    assert contents(store.with_name("again.h5")) == contents(store)
    assert store.with_name("again.h5").read_bytes() == store.read_bytes()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ids", [ODD, ["'a", "%41", "c"], [0, 1, 2], [5, 6, 7], [-3, 10**14, 2], ["a", "b"]])
@pytest.mark.parametrize("weighted", [True, False])
def test_an_export_builds_the_same_store(tmp_path, kind, ids, weighted):
    assert_round_trip(ring(tmp_path, ids, weighted), kind)


@pytest.mark.parametrize("kind", KINDS)
def test_a_plain_graph_in_many_batches_comes_back(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(writing, "BATCH_ROWS", 7)
    built(tmp_path, [(f"m{k % 5}", f"m{k}", k / 1000 + 1) for k in range(60)])
    assert_round_trip(tmp_path / "store.h5", kind)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1), min_size=3, unique=True),
    st.sampled_from(KINDS),
)
def test_any_names_come_back(tmp_path, ids, kind):
    assert_round_trip(ring(tmp_path, ids), kind)


def test_other_programs_read_an_export(tmp_path):
    store = ring(tmp_path, ["a & b", "c,d", "é", "z"])
    switches, modes = contents(store)
    for kind, read in (
        ("csv", lambda path: pd.read_csv(path, float_precision="round_trip")),
        ("parquet", pd.read_parquet),
    ):
        frame = read(export(store, tmp_path / f"out.{kind}")[0])
        assert frame.set_index(["source", "target"]).weight.to_dict() == switches
    matrix, ids = scipy.io.mmread(export(store, tmp_path / "out.mtx")[0]), list(modes)
    assert {(ids[i], ids[j]): weight for (i, j), weight in matrix.todok().items()} == switches
    (path,) = export(store, tmp_path / "out.graphml")
    assert nx.get_edge_attributes(nx.read_graphml(path), "weight") == switches
    assert nx.get_node_attributes(nx.read_graphml(path), "weight") == {name: mode[0] for name, mode in modes.items()}
    assert igraph.Graph.Read_GraphML(str(path)).vs["name"] == ids


def test_names_stay_harmless(tmp_path):
    store = ring(tmp_path, ODD)
    for path in export(store, tmp_path / "out.csv"):
        with path.open(newline="", encoding="utf-8") as file:
            names = [cell for row in csv.reader(file) for cell in row[: 1 if "modes" in path.name else 2]]
        assert "'=1+1" in names
        assert not any(name.startswith(tuple("=+-@\t\r")) or "\x1b" in name for name in names)
    assert len(nx.read_graphml(export(store, tmp_path / "out.graphml")[0])) == len(ODD)


def test_an_export_loses_no_file(tmp_path):
    store = ring(tmp_path, [1, 2, 3]).rename(tmp_path / "out.modes.csv")
    before = store.read_bytes()
    for out in ("out.csv", "out.modes.csv"):
        with pytest.raises(bs.InputError, match="the store itself"):
            export(store, tmp_path / out, force=True)
    with pytest.raises(bs.InputError, match="extension"):
        export(store, tmp_path / "out.xlsx")
    old = export(store, tmp_path / "old.tsv")[0].read_bytes()
    with pytest.raises(bs.InputError, match="force=True"):
        export(store, tmp_path / "old.tsv")
    assert store.read_bytes() == before

    with bs.open(store) as graph:
        at = before.index(graph.all_stays(3).weight.tobytes())
    store.write_bytes(before[:at] + b"damage" + before[at + 6 :])
    with pytest.raises(bs.StoreError):
        export(store, tmp_path / "old.tsv", force=True)
    assert (tmp_path / "old.tsv").read_bytes() == old
    assert {path.name for path in tmp_path.iterdir()} == {"out.modes.csv", "old.tsv", "old.modes.tsv"}


@pytest.mark.parametrize("kind", KINDS)
def test_the_first_file_of_an_export_brings_its_modes(tmp_path, kind):
    store = ring(tmp_path, ODD)
    expected = contents(store)
    assert built(tmp_path, export(store, tmp_path / f"out.{kind}")[0]) == expected


def test_a_mode_table_of_the_user_is_only_pointed_out(tmp_path, caplog):
    (tmp_path / "out.modes.csv").write_text("mode,weight\na,1\nb,2\n")
    assert built(tmp_path, "a,b,1\n", name="out.csv")[1] == dict.fromkeys("ab", (0, 1, 1, True))
    assert "out.modes.csv is not read" in caplog.text


def test_rules_travel_with_an_export_and_never_outlive_it(tmp_path):
    switches = [("a,b", "é", -1.0), ("é", "a,b", 0.5)]
    automaton = {"source": ["x", "y", "y"], "target": ["y", "x", "y"], "mode": ["é", "a,b", "é"]}
    graph = bs.system(switches, at_most=[(["a,b"], 1, 3)], at_least=[("é", 1, 4)], automaton=automaton)
    assert bs.export(graph, tmp_path / "e.csv.gz")[-1] == tmp_path / "e.csv.gz.rules.json"
    assert bs.system(tmp_path / "e.csv.gz").rules == graph.rules
    assert bs.system(tmp_path / "e.csv.gz", at_most=[]).rules.windows == graph.rules.windows[1:]

    bs.export(bs.system(switches), tmp_path / "e.csv.gz", force=True, dwell=(2, 5))
    facts = bs.info(bs.system(tmp_path / "e.csv.gz"))
    assert (facts["rules"], facts["dwell_min"], facts["dwell_max"]) == (None, 2, 5)
    assert bs.info(graph, dwell=(3, float("inf")))["dwell_max"] == "inf"
