import csv
import io
import json
import sys

import pytest
from simulation_stores import linear_store, weighted_store

from bigswitch import Schedule
from bigswitch.cli import app

NAMES = ["=cmd()", 'nan,"b"']


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with s.h5, where x+ = x / 2 + v1 - v2 or 2 x and y = 3 x, and s.json."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(app.signal, "signal", lambda number, handler: None)
    for name in ("handlers", "propagate", "level"):  # main() sets these up for a process of its own
        monkeypatch.setattr(app.log, name, [] if name == "handlers" else getattr(app.log, name))
    linear_store("s.h5", [[[0.5]], [[2]]], B=[[[1, -1]], [[0, 0]]], C=[[[3]], [[3]]], names=NAMES).close()
    Schedule(NAMES, [2, 1]).save("s.json")

    def run(command):
        monkeypatch.setattr(sys, "argv", ["bigswitch", *command.split()])
        with pytest.raises(SystemExit) as stop:
            app.main()
        return stop.value.code, *capsys.readouterr()

    return run


def column(text, name):
    return [row[name] for row in csv.DictReader(io.StringIO(text))]


def test_simulate_prints_a_table_and_keeps_the_verdict_apart(run):
    status, out, err = run("simulate s.h5 s.json --steps 3 --x0 -8")
    assert (status, out.splitlines()[0]) == (0, "t,mode,x1,y1,V,envelope")
    assert column(out, "mode") == ["'=cmd()", "'=cmd()", 'nan,"b"', "'=cmd()"]
    assert column(out, "x1") == ["-8.0", "-4.0", "-2.0", "-4.0"]
    assert column(out, "y1") == ["-24.0", "-12.0", "-6.0", "-12.0"]
    assert list(map(float, column(out, "envelope"))) == pytest.approx([64, 16, 4, 16])
    assert "stayed under its envelope" in err


@pytest.mark.parametrize(
    ("inputs", "states"), [("3,1", [0, 2, 3, 6]), ("[3,1]", [0, 2, 3, 6]), ("5", [0] * 4), ("v.csv", [0, 1, -1.5, -3])]
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_simulate_takes_a_constant_or_a_file_of_inputs(run, tmp_path, inputs, states, encoding):
    (tmp_path / "v.csv").write_text("# measured\nforce,drag\n1, 0\n\n0\t2\n7,7\n", encoding)
    status, out, _ = run(f"simulate s.h5 s.json --steps 3 --x0 0 --inputs {inputs}")
    assert (status, list(map(float, column(out, "x1")))) == (0, states)
    assert column(out, "v2")[-1] == ""


@pytest.mark.parametrize(
    "table",
    [
        "sep=;\nforce;drag\n0,5;\u22121\n2;3\n",
        "Bench run,\n,\nforce,drag,\n0.5,-1,\n2,3,\n",
        "Time (s),force,drag\n0,0.5,-1\n0.1,2,3\n",
        ",force,drag\n0,0.5,-1\n1,2,3\n",
        "v2,note,v1\n-1,ok,0.5\n3,ok,2\n",
    ],
)
def test_inputs_as_people_save_them(run, tmp_path, table):
    (tmp_path / "v.csv").write_text(table, "utf-8")
    out = run("simulate s.h5 s.json --steps 2 --inputs v.csv")[1]
    assert [list(map(float, column(out, name)[:2])) for name in ("v1", "v2")] == [[0.5, 2], [-1, 3]]


def test_simulate_saves_what_it_would_print(run, tmp_path):
    printed = run("simulate s.h5 s.json --steps 40")[1]
    status, out, _ = run("simulate s.h5 s.json --steps 40 -o run.csv --plot run.pdf")
    assert (status, (tmp_path / "run.csv").read_text()) == (0, printed)
    assert out.startswith("|x| went from 1 to")
    assert (tmp_path / "run.pdf").read_bytes().startswith(b"%PDF")


def test_simulate_fails_when_the_envelope_is_left(run):
    linear_store("s.h5", [[[0.5]], [[2]]], names=NAMES, error=-0.1).close()
    status, out, err = run("simulate s.h5 s.json --steps 3")
    assert (status, len(out.splitlines())) == (1, 5)
    assert "left its envelope at step 1, coming from mode '=cmd()'" in err


@pytest.mark.parametrize(
    ("arguments", "table", "message"),
    [
        ("s.h5 s.json --x0 one", "", "--x0 must be numbers"),
        ("s.h5 s.json --x0 1,2", "", "x0 has 2 numbers"),
        ("s.h5 s.json --dwell 2 2", "", "not admissible"),
        ("s.h5 s.json --plot a.gif", "", "must end in"),
        ("s.h5 s.json -o s.h5", "", "is a store"),
        ("s.h5 s.json -o s.json", "", "another name"),
        ("s.h5 s.json -o a.png --plot a.png", "", "another name"),
        ("s.h5 s.json --inputs v.csv -o v.csv", "1,1", "another name"),
        ("s.h5 s.json --inputs missing.csv", "", "missing.csv: No such file"),
        ("s.h5 s.json --inputs v.csv", "a,b\n", "v.csv has no numbers"),
        ("s.h5 s.json --inputs v.csv", "1,1\n2,2\n", "v.csv has 2 rows"),
        ("s.h5 s.json --inputs v.csv", "1,1\n2,\n3,3", "v.csv, line 2"),
        ("s.h5 s.json --inputs v.csv", "1,1\n2,nan\n3,3", "v.csv, line 2"),
        ("s.h5 s.json --inputs v.csv", "1;1\n2,2\n3,3\n4,4", "v.csv, line 2"),
        ("s.h5 s.json --inputs v.csv", "1,1\n#DIV/0!,2\n3,3\n4,4", "v.csv, line 2"),
        ("s.h5 s.json --inputs v.csv", "a,b\nNA,NA\n2,2\n3,3\n4,4", "v.csv, line 2"),
        ("s.h5 s.json --inputs v.csv", "t,force\n0,1\n1,1\n2,1", "2 inputs at each step, not 1"),
        ("s.h5 s.json --inputs v.csv", "1,1\n2,2\n3", "v.csv, line 3"),
        ("tables.h5 s.json", "", "no matrices"),
        ("closed.h5 s.json --inputs 1", "", "no B matrices"),
    ],
)
def test_simulate_refuses_bad_input_and_loses_nothing(run, tmp_path, arguments, table, message):
    weighted_store("tables.h5", [-1, -1], {(0, 1): 0, (1, 0): 0}, names=NAMES).close()
    linear_store("closed.h5", [[[0.5]], [[2]]], names=NAMES).close()
    (tmp_path / "v.csv").write_text(table)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(f"simulate {arguments} --steps 3")
    assert (status, out) == (2, "")
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_experiment_prints_json_or_a_table(run, tmp_path):
    command = "experiment --seed 5 --modes 60 --walks 50"
    status, out, _ = run(f"{command} --json --plot e.svg")
    first = json.loads(out)["points"][0]
    assert status == 0
    assert first.keys() >= {"length", "draws", "empirical", "exact", "bound", "paper_bound"}
    assert (first["length"], first["exact"]) == (3, pytest.approx(1 - 0.01569, abs=1e-5))
    assert "exact law" in (tmp_path / "e.svg").read_text()
    row = run(command)[1].splitlines()[3].split()
    assert list(map(float, row[:5])) == pytest.approx(
        [first[key] for key in ("length", "empirical", "exact", "bound", "paper_bound")], abs=1e-6
    )
