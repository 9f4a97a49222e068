"""Rules and an endless dwell, from arguments and files into stores and results."""

import json
import math
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import bigswitch as bs
from bigswitch import plots
from bigswitch.cli.app import app
from bigswitch.model.rules import Automaton, Rules, Window
from bigswitch.reports import results as report

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v2" / "rules.h5"
ROWS = [("p", "p", "hit"), ("p", "q", "miss"), ("q", "p", "hit"), ("q", "p", "a,b")]
AUTOMATON = Automaton(2, (0, 0, 1, 1), (0, 1, 0, 0), (1, 2, 1, 0))
RULES = Rules((Window(frozenset({2}), 3, 10), Window(frozenset({0, 1}), 1, 4, True)), AUTOMATON)
GIVEN = {"at_most": [("miss", 3, 10)], "at_least": [(["hit", "a,b"], 1, 4)], "automaton": ROWS}
PRIOR = (2.5, 5, 0, 2.5)


def loop(path, dwell=(1, math.inf), **rules):
    bs.build(path, modes=["a,b", "hit", "miss"], matrices=[[[0.9]], [[0.5]], [[1.5]]], dwell=dwell, **rules)
    return bs.open(path)


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_a_store_keeps_its_rules_as_the_fixture_does(tmp_path):
    for graph in (loop(tmp_path / "s.h5", **GIVEN), bs.open(FIXTURE)):
        assert graph.rules == pickle.loads(pickle.dumps(graph)).rules == RULES
        facts = bs.info(graph)
        assert (facts["format_version"], facts["dwell_max"]) == (2, "inf")
        assert facts["rules"]["at_least"] == [[["a,b", "hit"], 1, 4]]
        assert bs.check(graph) == {"ok": True, "problems": [], "observed": None}
    assert "'miss' in at most 3 of any 10 steps" in command("info", FIXTURE).stdout


@pytest.mark.parametrize(
    ("given", "version"),
    [({"dwell": (1, 9), "at_most": []}, 1), ({}, 2), *(({"dwell": (1, 9), key: GIVEN[key]}, 2) for key in GIVEN)],
)
def test_only_what_is_new_makes_version_2(tmp_path, given, version):
    loop(tmp_path / "s.h5", **given).close()
    with h5py.File(tmp_path / "s.h5") as file:
        assert file.attrs["version"] == version


@pytest.mark.parametrize("name", ["windows", "window_modes", "automaton"])
@pytest.mark.parametrize("removed", [False, True])
def test_a_changed_or_missing_rule_is_damage(tmp_path, name, removed):
    with h5py.File(shutil.copy(FIXTURE, tmp_path), "r+") as file:
        if removed:
            del file["rules"][name]
        else:
            file["rules"][name][0] = 1
    with pytest.raises(bs.StoreError, match="checksum"):
        bs.open(tmp_path / FIXTURE.name)


@pytest.mark.parametrize("ids", [(5, 6, 7), (-3, 8, 40), ("z", "é", "10")])
def test_a_rule_finds_its_mode_among_any_ids(tmp_path, ids):
    ring = [(ids[k - 1], ids[k]) for k in range(3)]
    bs.build(tmp_path / "s.h5", ring, at_most=[(mode, 1, 2) for mode in ids], at_least=[(f"{ids[0]}, {ids[2]}", 1, 2)])
    rules = bs.info(bs.open(tmp_path / "s.h5"))["rules"]
    assert rules["at_most"] == [[[mode], 1, 2] for mode in ids]
    assert set(rules["at_least"][0][0]) == {ids[0], ids[2]}


def test_an_argument_stands_in_for_the_stored_rules_of_its_kind():
    graph, schedule = bs.open(FIXTURE), bs.Schedule(["hit", "miss"], [1, 1])
    assert not bs.verify(graph, schedule).admissible
    with pytest.raises(bs.InputError, match="at most 3 in any 10"):
        bs.simulate(graph, schedule, steps=2)
    assert bs.simulate(graph, schedule, steps=2, at_most=[]).x[-1] == 0.75
    outcome = bs.verify(graph, schedule, at_most=[("a,b", 0, 1)])
    assert outcome.ok
    assert outcome.rules == bs.info(graph)["rules"] | {"at_most": [[["a,b"], 0, 1]]}


def test_the_command_line_takes_repeated_windows_and_inf(tmp_path):
    bs.Schedule(["hit"], [1]).save(tmp_path / "s.json")
    flags = ["--at-most", "miss", 0, 1, "--at-most", "hit,miss", 4, 5, "--dwell", 2, "inf"]
    answer = json.loads(command("verify", FIXTURE, tmp_path / "s.json", "--json", *flags).stdout)
    assert (answer["admissible"], answer["dwell_limits"]) == (False, [2, "inf"])
    assert answer["rules"]["at_most"] == [[["miss"], 0, 1], [["hit", "miss"], 4, 5]]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"at_most": [("hit,mis", 1, 2)]}, "no mode 'mis'"),
        ({"at_least": [("hit", 3, 2)]}, "X = 3 is above K = 2"),
        ({"at_most": [("hit", 0, 0)]}, "K in .*at.most"),
        ({"at_most": [([], 1, 2)]}, "names no mode"),
        ({"at_most": ("hit", 1, 2)}, "a list of"),
        ({"automaton": []}, "names no mode"),
        ({"automaton": [(0, 1)]}, "source, target and mode"),
        ({"automaton": {"source": [0], "target": [0]}}, "no column for the mode"),
        ({"automaton": [(0, 0, "hit"), (0, 0, "hut")]}, "row 1: there is no mode 'hut'"),
    ],
)
def test_a_bad_rule_is_named(tmp_path, given, cause):
    with pytest.raises(bs.InputError, match=cause):
        loop(tmp_path / "s.h5", **given)
    assert not list(tmp_path.iterdir())
    with pytest.raises(bs.InputError, match=cause):
        bs.design(bs.open(FIXTURE), **given)


def test_a_misspelt_state_gets_a_notice(tmp_path, caplog):
    loop(tmp_path / "s.h5", automaton=ROWS)
    assert "spelling" not in caplog.text
    loop(tmp_path / "t.h5", automaton=[*ROWS, ("p", "Q", "hit"), ("P", "q", "hit")])
    assert "out of the state 'Q'" in caplog.text
    assert "into the state 'P'" in caplog.text


def test_an_automaton_is_any_table(tmp_path):
    frame = pd.DataFrame(ROWS, columns=["From", "To", "Mode"])[["Mode", "From", "To"]]
    frame.to_csv(tmp_path / "a.csv", sep=";", encoding="utf-16")
    frame[["From", "To", "Mode"]].to_csv(tmp_path / "bare.csv", index=False, header=False)
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_excel(tmp_path / "a.xlsx")
    for at, table in enumerate([frame, frame.to_dict("list"), np.array(ROWS), *tmp_path.iterdir()]):
        assert loop(tmp_path / f"{at}.h5", automaton=table).rules.automaton == AUTOMATON


@pytest.mark.parametrize("suffix", ["csv", "parquet", "graphml"])
def test_an_export_keeps_inf_and_rules(tmp_path, suffix):
    (tmp_path / "m.json").write_text('{"matrices": [[[0.5]], [[2]]], "dwell": [[2, "inf"], [1, 1000000000]]}')
    bs.build(tmp_path / "s.h5", matrices=tmp_path / "m.json", at_most=[(1, 1, 2)])
    bs.export(tmp_path / "s.h5", tmp_path / f"e.{suffix}")
    bs.build(tmp_path / "again.h5", tmp_path / f"e.{suffix}")
    assert bs.info(bs.open(tmp_path / "again.h5"))["rules"]["at_most"] == [[[1], 1, 2]]
    assert bs.open(tmp_path / "again.h5").to_igraph().vs["dwell_max"] == [math.inf, 10**9]


@pytest.mark.parametrize("dwell", [["inf", "inf"], [[1, 2], ["inf", "inf"]], [[1, 2], [1, -math.inf]]])
def test_only_the_longest_dwell_may_be_inf(tmp_path, dwell):
    with pytest.raises(bs.InputError, match="dwell"):
        bs.build(tmp_path / "s.h5", matrices={"A": [[[0.5]], [[2]]], "dwell": dwell})


def test_an_endless_stay_is_fitted_with_moderate_weights(tmp_path):
    A = np.array([[[0.99, 1], [0, 0.99]], [[0.5, 0], [1, 0.5]], [[0, 1], [0, 0]]])
    bs.build(tmp_path / "s.h5", matrices=A, dwell=(1, math.inf))
    graph = bs.open(tmp_path / "s.h5")
    assert bs.info(graph)["stable_modes"] == 3
    assert graph.to_scipy().max() < 20


def test_what_needs_a_longest_stay_or_no_rules_is_refused(tmp_path):
    for run in (bs.design, bs.info, bs.check):
        with pytest.raises(bs.InputError, match="prior cannot be used with rules"):
            run(bs.open(FIXTURE), prior=PRIOR)
    for dwell in ((1, math.inf), lambda i: (1, math.inf)):
        ring = bs.ImplicitGraph(successors=lambda i: [(i + 1) % 500], start=0, dwell=dwell)
        with pytest.raises(bs.InputError, match="dwell of inf"):
            bs.design(ring, prior=PRIOR, seed=1)
    with pytest.raises(bs.InputError, match="cannot be inf"):
        bs.generate(tmp_path / "g.h5", 10, dwell=(1, math.inf))


def test_staying_for_ever_is_designed_unless_two_stays_are_asked_for(tmp_path):
    graph = loop(tmp_path / "s.h5")
    result = bs.design(graph, "optimal", at_most=[("miss", 1, 2)])
    assert result.schedule.cycle == ("hit",)
    assert result.to_dict()["rules"]["at_most"] == [[["miss"], 1, 2]]
    assert "  cycle     stay in hit for ever" in report.describe_result(result, graph, False)
    assert len(bs.design(graph, min_length=2, seed=1).schedule.cycle) >= 2


@pytest.mark.parametrize("lead_in", [[], ["miss"]])
def test_staying_for_ever_is_simulated_and_drawn(lead_in):
    graph, schedule = bs.open(FIXTURE), bs.Schedule(["hit"], [2], lead_in, [1] * len(lead_in))
    run = bs.simulate(graph, schedule, steps=5)
    assert run.x[-1] == 0.5**5 * 3 ** len(lead_in)
    assert (run.violation, run.certificate) == (None, "lyapunov")
    lazy = bs.ImplicitGraph(successors=lambda i: ["hit"], start="hit", dwell=(1, math.inf))
    for drawn in (graph, lazy):
        ax = Figure().subplots()
        plots.plot_graph(ax, drawn, schedule)
        assert ax.get_title() == "Staying in hit for ever"


@pytest.mark.parametrize(
    ("figure", "shown", "stable"),
    [
        ({"upper": 0.9700000001}, "at most 0.970000001 a step", True),
        ({"upper": 1.0}, "at most 1 a step", False),
        ({"gamma_per_step": -0.25}, "at most -0.25", True),
        ({"gamma_per_step": 0.0}, "at most 0", False),
    ],
)
def test_a_proof_about_the_worst_signal_says_whether_it_shows_stability(figure, shown, stable):
    outcome = bs.Verification(True, [], claim="worst", start="a", least_dwell=3, **figure)
    verdict, meaning = report.describe_verification(outcome, None)
    assert "from 'a' that stays at least 3 steps" in verdict
    assert shown in verdict
    assert ("keeps the system stable" in meaning) == stable


@pytest.mark.parametrize("modes", ["a,b", ("a", "b")])
def test_functions_cannot_tell_one_mode_from_several_so_the_rule_is_refused_not_dropped(modes):
    growth = {"a": 0.5, "b": 0.6, "c": 1.1}
    graph = bs.ImplicitGraph(successors=lambda _: [*growth], matrix=lambda m: [[growth[m]]], start="a", dwell=(1, 5))
    with pytest.raises(bs.InputError, match="one mode or several"):
        bs.design(graph, seed=1, at_most=[(modes, 1, 2)])
    assert not bs.verify(graph, bs.Schedule(["a", "b"], [5, 1]), at_most=[(["a", "b"], 1, 2)]).admissible
