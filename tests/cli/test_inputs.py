"""Flags that are given twice, outputs that are inputs, and pipes."""

import json
import logging
import os
import threading
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bigswitch as bs
from bigswitch.cli.app import app

PEDJ = Path(__file__).parents[2] / "data" / "pedj16.json"
ROWS = "source,target,weight\na,b,-1\nb,a,0.5\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("d").mkdir()
    Path("d/a.csv").write_text(ROWS)
    Path("b.csv").write_text("b,c,1\n")
    Path("rule.csv").write_text("source,target,mode\n0,0,a\n0,0,b\n")


def run(words, **options):
    return CliRunner().invoke(app, words.split(), catch_exceptions=False, **options)


def test_switches_are_joined():
    assert "3 modes, 3 switches" in run("build s.h5 --switches d --switches=b.csv").stdout
    assert run("design d").exit_code == 0


@pytest.mark.parametrize(
    "words",
    [
        "build s.h5 --switches d --modes x --modes y",
        "build s.h5 --matrices x --matrices=y",
        "build s.h5 --switches d --sheet x --sheet y",
        "analyze d --automaton rule.csv --automaton rule.csv",
        "simulate d s.json --steps 1 --inputs 1 --inputs 2",
    ],
)
def test_any_other_input_given_twice_is_refused(words):
    with pytest.raises(bs.InputError, match="is given 2 times"):
        run(words)


def test_the_last_of_a_repeated_setting_counts(caplog):
    run("build s.h5 --switches d --dwell 1 2 --dwell 3 4 --force --force")
    assert bs.info(bs.open("s.h5"))["dwell_min"] == 3
    assert caplog.text.count("only the last counts") == 1


@pytest.mark.parametrize(
    "words",
    [
        "design d -o d/a.csv",
        "analyze d --proof d/a.csv",
        "design d --automaton rule.csv -o rule.csv",
        "export d d/a.csv --force",
        "design e.csv -o e.modes.csv",
        "export e.modes.csv e.csv --force",
    ],
)
def test_no_command_writes_over_an_input(words):
    bs.export(bs.system("d"), "e.csv")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    with pytest.raises(bs.InputError, match=r"input.*another name"):
        run(words)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_standard_input_may_hold_switches_matrices_or_a_store(caplog):
    caplog.set_level(logging.INFO, "bigswitch")
    bs.build("s.h5", "d")
    for content, modes in (("a,b,1\n", 2), (PEDJ.read_bytes(), 4), (Path("s.h5").read_bytes(), 2)):
        assert json.loads(run("info - --json", input=content).stdout)["modes"] == modes
    assert any(message.startswith("standard input: no header") for message in caplog.messages)
    with pytest.raises(bs.InputError, match=r"^standard input, line 4"):
        run("design -", input=ROWS + "a,c,x\n")
    with pytest.raises(bs.InputError, match="standard input is empty"):
        run("design -", input="")


@pytest.mark.posix
def test_a_named_pipe():
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_text, args=(ROWS,), daemon=True).start()
    assert json.loads(run("design pipe --json").stdout)["gamma"] == -0.5
