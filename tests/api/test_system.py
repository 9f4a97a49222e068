"""A system in memory, and a system file in place of a store."""

import inspect
import json
import logging
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse
from typer.testing import CliRunner

import bigswitch as bs
from bigswitch.cli import parameters
from bigswitch.cli.app import app
from bigswitch.cli.parameters import open_graph

PEDJ = Path(__file__).parents[2] / "data" / "pedj16.json"
A = np.array([np.diag([0.5, 1.1]), np.diag([1.1, 0.5]), np.eye(2)])
W = np.array([[0, -1.0, 2], [0.5, 0, 3], [4, 5, 0]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_it_takes_the_arguments_of_build():
    built = [each for each in inspect.signature(bs.build).parameters.values() if each.name not in ("out", "force")]
    assert list(inspect.signature(bs.system).parameters.values()) == built


def test_it_leaves_no_file_and_saves_the_bytes_that_build_writes():
    arguments = {"switches": [("a", "b", -1.0), ("b", "a", 0.5)], "dwell": (1, 4), "at_most": [("a", 2, 5)]}
    graph = bs.system(**arguments)
    assert not list(Path().iterdir())
    bs.build("built.h5", **arguments)
    pickle.loads(pickle.dumps(graph)).save("saved.h5")
    assert Path("saved.h5").read_bytes() == Path("built.h5").read_bytes()
    with pytest.raises(bs.InputError, match="exists"):
        graph.save("built.h5")
    graph.save("built.h5", force=True)
    assert bs.export(graph, "out.graphml") == [Path("out.graphml"), Path("out.graphml.rules.json")]


@pytest.mark.parametrize(
    ("name", "flag", "write"),
    [
        ("a.json", "matrices", lambda name: Path(name).write_text(json.dumps(A.tolist()))),
        ("a.txt", "matrices", lambda name: Path(name).write_text(json.dumps({"A": A.tolist()}))),
        ("a.npy", "matrices", lambda name: np.save(name, A)),
        ("a.npz", "matrices", lambda name: np.savez(name, A=A)),
        ("a.mat", "matrices", lambda name: io.savemat(name, {"A": A})),
        ("w.npy", "switches", lambda name: np.save(name, np.array([[0, 1, -1.0], [1, 0, 0.5]]))),
        ("w.npz", "switches", lambda name: sparse.save_npz(name, sparse.csr_array(W))),
        ("w.csv", "switches", lambda name: Path(name).write_text("source,target,weight\na,b,-1\nb,a,0.5\n")),
    ],
)
def test_a_file_is_read_as_build_would_read_it(name, flag, write):
    write(name)
    bs.build("built.h5", **{flag: name}, dwell=(2, 4))
    open_graph(name, dwell=(2, 4)).save("direct.h5")
    assert Path("direct.h5").read_bytes() == Path("built.h5").read_bytes()


def test_every_command_takes_a_file():
    np.save("a.npy", A)
    flags = ["--dwell", 1, 3, "--at-most", 0, 2, 4]
    assert run("design", "a.npy", "-o", "found.json", *flags).exit_code == 0
    assert run("verify", "a.npy", "found.json", *flags).exit_code == 0
    assert run("verify", "a.npy", "found.json", "--dwell", 1, 3, "--at-most", 0, 0, 4).exit_code == 1
    assert run("simulate", "a.npy", "found.json", "--steps", 3, *flags).exit_code == 0
    assert "unstable" in run("analyze", "a.npy", "--dwell", 1, 3, "--json").stdout
    assert "4 modes, 8 switches" in run("check", PEDJ).stdout
    assert json.loads(run("info", PEDJ, "--json").stdout)["dimension"] == 2
    assert run("export", PEDJ, "out.graphml").exit_code == 0


def test_an_output_does_not_replace_the_system_file():
    Path("plant.json").write_bytes(PEDJ.read_bytes())
    Path("w.csv").write_text("source,target,weight\na,b,-1\nb,a,0.5\n")
    for words in (["design", "plant.json", "-o", "./plant.json"], ["export", "w.csv", "w.csv", "--force"]):
        with pytest.raises(bs.InputError, match="another name"):
            run(*words)


@pytest.mark.parametrize("damage", [lambda data: data[:2000], lambda data: data[:3], lambda data: b"x" + data[1:]])
def test_a_damaged_store_is_reported_as_a_store_under_any_name(damage):
    bs.system(matrices=A, dwell=(1, 2)).save("whole")
    Path("plant").write_bytes(damage(Path("whole").read_bytes()))
    with pytest.raises(bs.StoreError):
        open_graph("plant")


def test_a_large_file_is_told_of_build(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "bigswitch")
    open_graph(str(PEDJ))
    assert "save time" not in caplog.text
    monkeypatch.setattr(parameters, "LARGE_STORE_BYTES", 100)
    open_graph(str(PEDJ))
    assert "--matrices FILE` will save time" in caplog.text


def test_a_small_file_of_matrices_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "bigswitch", "design", PEDJ, "--method", "optimal"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "h5py" in loaded and not loaded & {"numba", "scipy", "pyarrow"}
