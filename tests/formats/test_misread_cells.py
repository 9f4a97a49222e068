"""Cells and objects that could be taken for something else."""

from decimal import Decimal
from fractions import Fraction

import anndata
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from input_support import built, saved, switches_of, written
from scipy import sparse

import bigswitch as bs
from bigswitch import InputError

EXPECTED = {(0, 1): 0.5, (1, 2): -2, (2, 0): 1}
ROWS = "source,target,weight\n0,1,0.5\n1,2,-2\n2,0,1\n"
A = [[[0.5, 0], [0, 1.1]], [[1.1, 0], [0, 0.5]]]


@pytest.mark.parametrize("number", ["1e400", "1e-400"])
@pytest.mark.parametrize(
    "text",
    [
        "source,target,mu\na,b,@\nb,a,inf\n",
        "source,target,weight\na,b,@\nb,a,−1\n",
        "mu,a,b\na,,@\nb,2,\n",
        "a b {'weight': @, 'colour': 'é'}\n",
        "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 @\n",
        "*Vertices 2\n*Matrix\n0 @\n1 0\n",
        "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 mu @ ] ]",
        '<graphml><key id="w" for="edge" attr.name="mu" attr.type="double"/><graph edgedefault="directed">'
        '<node id="a"/><node id="b"/><edge source="a" target="b"><data key="w">@</data></edge></graph></graphml>',
    ],
    ids=["mu", "weight", "matrix", "edgelist", "mtx", "pajek", "gml", "graphml"],
)
def test_a_number_beyond_floats_is_neither_inf_nor_zero(tmp_path, text, number):
    with pytest.raises(InputError, match=f"'{number}' is beyond the range|overflow|Failed to parse"):
        built(tmp_path, text.replace("@", number))


@pytest.mark.parametrize("mu", [Decimal("1e400"), 10**400, Fraction(1, 10**400)], ids=["decimal", "int", "fraction"])
def test_an_object_beyond_floats_is_refused(mu):
    with pytest.raises(InputError, match=r"beyond the range of a float.*logarithm"):
        bs.system([(0, 1, mu)], values="mu")


def test_true_zeros_and_infinities_and_a_tiny_lambda_are_read(tmp_path):
    switches = "source,target,weight\na,b,0.000e-400\nb,a,Infinity\n"
    found, modes = built(tmp_path, switches, "mode,lambda\na,1e-400\nb,1\n", dwell=(1, 1))
    assert found == {("a", "b"): 0} and modes["a"][0] == np.log(1e-300)
    with pytest.raises(InputError, match="dwell_max '1e400' is beyond"):
        built(tmp_path, switches, "mode,lambda,dwell_min,dwell_max\na,1,1,1e400\nb,1,1,inf\n")


@pytest.mark.parametrize(
    "text",
    [
        ":START_ID,:END_ID,weight:float,:TYPE\n0,1,0.5,X\n1,2,-2,X\n2,0,1,X\n",
        "b:END_ID(Mode),:START_ID(Mode),weight:double\n1,0,0.5\n2,1,-2\n0,2,1\n",
        "(0,1,0.5)\n(1,2,-2)\n(2,0,1)",
        "# edges\r\n[0, 1, 0.5],\r\n[1, 2, -2],\r\n[2, 0, 1]\r\n",
        "source,target,weight\n('0', '1', 0.5)\n('1', '2', -2)\n('2', '0', 1)\n",
    ],
)
def test_neo4j_headers_and_brackets_are_no_modes(tmp_path, text):
    assert switches_of(tmp_path, text) == EXPECTED


def test_neo4j_nodes_are_a_mode_table(tmp_path, caplog):
    nodes = "key:ID,name,weight:float,:LABEL\na,A,-1,Mode\nb,B,2,Mode\n"
    switches, modes = built(tmp_path, ":START_ID(P),:END_ID(Q)\na,b\n", nodes, dwell=(1, 1))
    assert switches == {("a", "b"): None} and (modes["a"][0], modes["b"][0]) == (-1, 2)
    assert "different id spaces" in caplog.text


def test_brackets_may_belong_to_ids(tmp_path):
    assert switches_of(tmp_path, "(0, 1)\t(0, 2)\t3\n") == {("(0, 1)", "(0, 2)"): 3}
    assert switches_of(tmp_path, "(0,1]\t(1,2]\n") == {("(0,1]", "(1,2]"): None}
    with pytest.raises(InputError, match="start with a bracket"):
        built(tmp_path, "(0,1),5\n(1,0),6\n")


def test_a_null_is_no_mode(tmp_path):
    with pytest.raises(InputError, match="line 2: the target is missing"):
        built(tmp_path, "0\t1\n1\t\\N\n")


@pytest.mark.parametrize(
    ("name", "warning"),
    [("1e+06", "rounded"), ("1.23457E+11", "rounded"), ("1.000001000e+06", ""), ("NULL", "missing value")],
)
def test_an_id_that_may_stand_for_several_draws_a_warning(tmp_path, caplog, name, warning):
    built(tmp_path, f"source,target\n999999,{name}\n")
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize("scale", [0, 2])
@pytest.mark.parametrize(("big", "label"), [(7, 7), (10**19 + 1, str(10**19 + 1))])
def test_decimal_ids(tmp_path, scale, big, label):
    ids = pa.array([Decimal(1), Decimal(big)], pa.decimal128(38, scale))
    table = pa.table({"source": ids, "target": ids[::-1], "weight": pa.array([Decimal(2), Decimal(0)], ids.type)})
    one = type(label)(1)
    content = written(lambda file: pq.write_table(table, file))
    assert switches_of(tmp_path, content) == {(one, label): 2, (label, one): 0}


def test_chunks_of_pandas_and_frames_of_dask(tmp_path):
    path = saved(tmp_path, "rows.csv", ROWS)
    with pd.read_csv(path, chunksize=2) as chunks:
        assert switches_of(tmp_path, chunks) == EXPECTED
    modes = dd.from_pandas(pd.DataFrame({"weight": [-1.0, -2, -3]}), npartitions=2)
    switches, found = built(tmp_path, dd.from_pandas(pd.read_csv(path), npartitions=2), modes, dwell=(1, 1))
    assert switches == EXPECTED and found[2][0] == -3


def test_the_advice_for_hdf5_files_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = sparse.csr_matrix(([0.5, -2, 1], ([0, 1, 2], [1, 2, 0])))
    anndata.AnnData(np.zeros((3, 1)), obsp={"connectivities": graph}).write_h5ad("cells.h5ad")
    with pytest.raises(InputError, match=r"AnnData.*save_npz.*obsp"):
        bs.system("cells.h5ad")
    sparse.save_npz("graph.npz", anndata.read_h5ad("cells.h5ad").obsp["connectivities"])
    assert switches_of(tmp_path, tmp_path / "graph.npz") == EXPECTED
    with pytest.raises(InputError, match="a store already"):
        bs.system("store.h5")
    h5py.File("other.h5", "w").close()
    with pytest.raises(InputError, match="HDF5 file, but not a store"):
        bs.system("other.h5")


@pytest.mark.parametrize(
    "matrices",
    [A, np.array(A), list(np.array(A)), tuple(np.array(A)), {"A": A}, {"on": A[0]}, [[[1]], [[2]]], [np.eye(4)]],
)
def test_matrices_as_the_first_argument_are_refused(matrices):
    with pytest.raises(InputError, match="write matrices="):
        bs.system(matrices, dwell=(1, 3))


def test_square_batches_of_rows_stay_rows(tmp_path, caplog):
    assert len(switches_of(tmp_path, [np.array([[0, 1], [1, 0]]), np.array([[1, 2], [2, 1]])])) == 4
    assert "write matrices=" in caplog.text
