import io
import json
import pickle
import tarfile

import networkx as nx
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from input_support import built, switches_of, written, zipped
from scipy import sparse

from bigswitch import InputError

GRAPH = nx.DiGraph([("a", "b", {"weight": 1.0})])
FRAME = nx.to_pandas_edgelist(GRAPH)


def metis(graph, code=""):
    weight = " 7" if code else ""
    lines = [" ".join(f"{other + 1}{weight}" for other in graph[node]) for node in range(len(graph))]
    return "\n".join(["% remark", f"{len(graph)} {graph.number_of_edges()} {code}", *lines, ""])


def arrow_stream(file):
    table = pa.Table.from_pandas(FRAME)
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write(table)


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("s.csv"))


def harwell_boeing():
    text = io.StringIO()
    scipy.io.hb_write(text, sparse.csc_array([[0, 1.0], [2.0, 0]]))
    return text.getvalue()


FILES = [
    (written(lambda file: nx.write_gexf(GRAPH, file)), "GEXF; .*read_gexf"),
    ('<?xml version="1.0"?>\n<!-- x -->\n<gxl><graph/></gxl>', "XML with the root 'gxl'"),
    ("<!DOCTYPE html>\n<html>\n<body>", "a web page"),
    (metis(nx.complete_graph(4)), "a METIS graph"),
    (metis(nx.karate_club_graph(), "001"), "a METIS graph"),
    (metis(nx.cycle_graph(20_000)), "a METIS graph"),
    (written(FRAME.to_feather), "a Feather .*read_feather"),
    (written(arrow_stream), "an Arrow stream"),
    (written(FRAME.to_orc), "an ORC file"),
    (written(lambda file: pd.DataFrame.to_stata(FRAME, file, version=118)), "a Stata file"),
    (written(tar), "an archive"),
    (pickle.dumps(GRAPH, 2), "a pickle"),
    (zipped(**{"mimetype": "", "content.xml": ""}), "an OpenDocument file"),
    (json.dumps(nx.adjacency_data(GRAPH)), "a graph in JSON"),
    ("// remark\ndigraph G {\n a -> b [weight=1];\n}\n", "Graphviz's DOT"),
    ("nodedef>name VARCHAR\na\n", "GDF"),
    ("DL n=2\nformat = edgelist1\n", "UCINET's DL"),
    (harwell_boeing(), "a Harwell-Boeing matrix"),
    ("p edge 2 1\ne 1 2\n", "an undirected DIMACS graph"),
    ("p ring 2 1\na 1 2 -4 2\n", "DIMACS with transit times"),
]


@pytest.mark.parametrize(("content", "message"), FILES, ids=[message for _, message in FILES])
def test_a_format_that_is_not_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f" is {message}"):
        built(tmp_path, content)


def test_an_adjacency_list_is_known_by_its_extension(tmp_path):
    with pytest.raises(InputError, match="read_adjlist"):
        built(tmp_path, "1 2 3\n2 3 1\n", name="g.adjlist")


@pytest.mark.parametrize("name", ["ORC", "FEA1", "graph", "<idle>", "dl", "MATLAB x"])
def test_a_table_may_start_like_another_format(tmp_path, name):
    assert switches_of(tmp_path, f"{name},b,1\n") == {(name, "b"): 1}
