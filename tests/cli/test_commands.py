"""The commands, each run as its own process."""

import csv
import json
import os
import signal
import subprocess
import sys

import pytest

import bigswitch as bs
from bigswitch.cli import demonstrations

COMMAND = [sys.executable, "-m", "bigswitch"]


@pytest.fixture
def run(tmp_path):
    def run(words, status=0):
        done = subprocess.run([*COMMAND, *words.split()], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stderr if status == 2 else done.stdout

    return run


def test_the_main_job(run, tmp_path):
    assert "1,000 modes, 3,000 switches" in run("generate s.h5 --modes 1000")
    assert run("design s.h5 --seed 7 -o out.json --plot out.svg").startswith("Certified")
    saved = json.loads((tmp_path / "out.json").read_text())
    assert {**saved, "stats": 0} == {**bs.design(bs.open(tmp_path / "s.h5"), seed=7).to_dict(), "stats": 0}
    assert json.loads(run("verify s.h5 out.json --json"))["gamma"] == saved["gamma"]
    assert "outside its limits" in run("verify s.h5 out.json --dwell 1 1", 1)
    assert run("signal out.json --steps 5").split() == ["t,mode", *(f"{t},{saved['cycle'][t // 4]}" for t in range(5))]
    assert "0.1535 by the paper's bound" in run("info s.h5 --prior 2.5 5 0 2.5")
    assert "above A" in run("check s.h5 --prior 1 5 0 2.5", 1)
    assert run("design s.h5 --prior 2.5 5 0 2.5").startswith("Probable")
    assert (tmp_path / "out.svg").stat().st_size > 1000


def test_none_comes_with_a_proof_and_advice(run, tmp_path):
    run("generate s.h5 --modes 100 --edge-range 6 7")
    assert "--method exact" in run("design s.h5 --method walk", 1)
    assert "does not make the system unstable" in run("design s.h5 --proof proof.npz", 1)
    assert "no cycle is contractive" in run("verify s.h5 proof.npz")
    assert "potentials fail" in run("verify s.h5 proof.npz --dwell 2 40", 1)
    assert "has a mean of" in run("design s.h5 --method optimal -o best.json", 1)
    done = subprocess.run([*COMMAND, "signal", tmp_path / "best.json", "--steps", "1"], capture_output=True, text=True)
    assert "not certified" in done.stderr


def test_bad_input_gets_one_line_and_harms_no_store(run, tmp_path):
    run("generate s.h5 --modes 100")
    before = (tmp_path / "s.h5").read_bytes()
    causes = {
        "generate s.h5 --modes 100": "--force",
        "generate t.h5 --modes 10 --degree 10": "degree",
        "generate t.h5 --modes 100000000000 --degree 100000": "t.h5 was not written",
        "design s.h5 -o s.h5": "is a store",
        "design s.h5 --memory lots": "512M",
        "design s.h5 --start nowhere": "nowhere",
        "design missing.h5": "missing.h5",
        "verify s.h5 s.h5": "JSON",
    }
    for words, cause in causes.items():
        [message] = run(words, 2).splitlines()
        assert cause in message
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_names_stay_text(run, tmp_path):
    names = ["=1+1", "\x1b[31m[bold]red", 'a,"b"']
    bs.build(tmp_path / "s.h5", switches=[{"source": names, "target": [*names[1:], names[0]], "weight": [-1.0] * 3}])
    shown = run("design s.h5 --start =1+1 -o out.json")
    assert "\x1b" not in shown
    assert r"\x1b[31m[bold]red" in shown
    rows = list(csv.reader(run("signal out.json --steps 3").splitlines()))
    assert [mode for _, mode in rows[1:]] == ["'=1+1", r"\x1b[31m[bold]red", 'a,"b"']


def test_a_default_design_imports_nothing_heavy(tmp_path):
    bs.generate(tmp_path / "s.h5", 1000)
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "design", tmp_path / "s.h5"], capture_output=True, text=True
    )
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "h5py" in imported
    assert not imported & {"numba", "scipy", "pyarrow", "matplotlib", "igraph", "rich", "fsspec", "pydantic"}


@pytest.mark.posix
def test_long_work_shows_progress_on_a_terminal_and_ctrl_c_leaves_nothing(tmp_path):
    screen, terminal = os.openpty()
    words, environment = ["generate", "s.h5", "--modes", "2000000", "--degree", "100"], os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*COMMAND, *words], cwd=tmp_path, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        while b"Writing switches" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(screen)
    assert not list(tmp_path.iterdir())


def test_the_demo(tmp_path, monkeypatch, capsys):
    for name, size in {"MODES": 10_000, "MISSES": 2, "WINDOW": 5}.items():
        monkeypatch.setattr(demonstrations, name, size)
    monkeypatch.chdir(tmp_path)
    demonstrations.demo()
    printed = capsys.readouterr().out
    assert (printed.count("Certified"), printed.count("Stable:")) == (2, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["bigswitch-demo.png"]
