"""`analyze`, in Python and as a command: its answers, the least dwell, its words and pictures, and Ctrl-C."""

import json
import math
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from signal_oracles import random_ruled, unrolled
from typer.testing import CliRunner

import bigswitch as bs
from bigswitch.cli.app import app
from bigswitch.cli.terminal import ProgressBars
from bigswitch.plots.schedule_panels import draw_growth
from bigswitch.reports.analyses import describe_analysis, growth_between
from bigswitch.simulation.envelope import WeightedSchedule
from bigswitch.support import progress

DATA = Path(__file__).parents[2] / "data"
FREE = (1, math.inf)
SHEARS = np.array([[[0.5, 2], [0, 0.5]], [[0.5, 0], [2, 0.5]]])


@pytest.fixture
def built(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def built(dwell=FREE, **arguments):
        bs.build("s.h5", dwell=dwell, **arguments)
        return bs.open("s.h5")

    return built


def ring(names, switch, mode):
    switches = {"source": list(names), "target": [*names[1:], names[0]], "weight": [switch] * len(names)}
    return {"switches": switches, "modes": {"mode": list(names), "weight": [mode] * len(names)}}


def command(words):
    return CliRunner().invoke(app, words.split(), catch_exceptions=False)


@pytest.mark.parametrize("seed", range(30))
def test_no_short_signal_is_worse_than_the_worst(seed, tmp_path):
    system = random_ruled(seed)
    graph, rates = system.open(tmp_path / "s.h5"), system.short_rates(6)
    try:
        analysis = bs.analyze(graph)
    except bs.InputError as fault:
        assert "no endless signal" in str(fault) and not rates
        return
    period = unrolled(analysis.schedule.cycle, analysis.schedule.dwell)
    assert system.allows_for_ever(period)
    assert analysis.gamma_per_step == pytest.approx(system.rate(period))
    assert analysis.gamma_per_step >= max(rates, default=-math.inf) - 1e-8
    assert analysis.status == ("stable" if system.rate(period) < 0 else "undecided")
    assert bs.verify(graph, analysis.proof).claim == "worst"


@pytest.mark.parametrize(("switch", "least"), [(0.5, 1), (1.0, 2), (6.5, 7), (7.0, 8), (123456.5, 123457)])
def test_the_least_dwell_on_weights_outlasts_the_cost_of_a_switch(built, switch, least):
    graph = built(**ring("ab", switch, -1.0))
    analysis = bs.analyze(graph, least_dwell=True)
    assert (analysis.status, analysis.least_dwell, analysis.least_dwell_seconds) == ("stable", least, None)
    assert analysis.gamma_per_step == pytest.approx(switch / least - 1)
    assert bs.verify(graph, analysis.proof).least_dwell == least


@pytest.mark.parametrize(
    ("limits", "least"),
    [
        ({"dwell": (1, 5)}, 5),
        ({"dwell": (1, 4)}, None),
        ({"dwell": (9, 20)}, 1),
        ({"at_most": [("a", 5, 6)]}, 5),
        ({"at_most": [("a", 4, 6)]}, None),
        ({"at_least": [("b", 1, 5)]}, None),
        ({"at_most": [(["a", "b"], 10, 11)]}, 5),
        ({"at_most": [(["a", "b"], 9, 11)]}, None),  # each fits alone, but b must follow a
        ({"automaton": {"source": [0, 1, 2, 3], "target": [1, 2, 3, 0], "mode": list("aabc")}}, None),
    ],
)
def test_the_least_dwell_shuts_no_mode_out(built, limits, least):
    analysis = bs.analyze(built(**ring("abc", 4.5, -1.0)), least_dwell=True, **limits)
    assert analysis.least_dwell == least == analysis.proof.least_dwell
    assert analysis.status == ("stable" if least else "undecided")
    assert ("No least dwell" in "".join(describe_analysis(analysis))) == (least is None)


def test_the_least_dwell_on_matrices_is_the_first_that_a_product_allows(built):
    graph = built(matrices=SHEARS)
    analysis = bs.analyze(graph, least_dwell=True)
    # The second shear is the transpose of the first, so the worst pair of stays has the norm of one, squared.
    norms = [np.linalg.norm(np.linalg.matrix_power(SHEARS[0], steps), 2) for steps in range(1, 20)]
    least = 1 + sum(norm >= 1 for norm in norms)
    assert (analysis.status, analysis.least_dwell) == ("stable", least)
    assert analysis.lower <= norms[least - 1] ** (1 / least) <= analysis.upper <= analysis.lower * 1.0001
    assert bs.verify(graph, analysis.proof).upper == analysis.upper


def test_the_least_dwell_is_also_given_in_seconds(built):
    graph = built(matrices={"matrices": [[[0, 1], [-2, -1]], [[0, 1], [-9, -1]]], "dt": 0.1})
    analysis = bs.analyze(graph, least_dwell=True, tolerance=0.002)
    assert (analysis.least_dwell, analysis.least_dwell_seconds) == (7, pytest.approx(0.7))
    assert bs.analyze(graph, dwell=(6, math.inf), tolerance=0.002).status == "unstable"
    assert "at least 7 steps (0.7 s)" in describe_analysis(analysis)[0]


def test_no_dwell_tames_a_mode_that_diverges_by_itself(built):
    analysis = bs.analyze(built(matrices=np.array([[[0.5]], [[1.5]]])), least_dwell=True)
    assert (analysis.status, analysis.least_dwell, analysis.schedule.cycle) == ("unstable", None, (1,))
    assert "  worst     1 for ever" in describe_analysis(analysis)


def test_only_signals_from_the_start_count(built):
    graph = built(matrices={"matrices": [[[2.0]], [[0.5]], [[0.25]]], "switches": [[0, 2], [2, 1]]})
    assert bs.analyze(graph).status == "unstable"
    analysis = bs.analyze(graph, start=2)
    assert (analysis.status, analysis.start, analysis.lower) == ("stable", 2, pytest.approx(0.5))
    assert (analysis.schedule(0), analysis.schedule(99)) == (2, 1)
    assert "from '2'" in describe_analysis(analysis)[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": math.nan}, "tolerance"),
        ({"budget": 0}, "budget"),
        ({"least_dwell": 5}, "True or False"),
        ({"start": "z"}, "no mode 'z'"),
        ({"at_most": [(["a", "b"], 1, 2)]}, "no endless signal"),
        ({"at_most": [(["a", "b"], 1, 2)], "least_dwell": True}, "no endless signal"),
    ],
)
def test_bad_arguments_are_named(built, arguments, words):
    with pytest.raises(bs.InputError, match=words):
        bs.analyze(built(**ring("ab", 0.0, -1.0)), **arguments)


def test_a_graph_without_weights_is_refused(built):
    with pytest.raises(bs.InputError, match="no weights"):
        bs.analyze(built(switches={"source": [0, 1], "target": [1, 0]}))


def test_other_commands_read_the_files_of_an_analysis(built):
    graph = built(matrices=SHEARS)
    done = command("analyze s.h5 -o worst.json --proof proof.npz --plot worst.svg")
    assert (done.exit_code, done.stdout.split(":")[0]) == (1, "Unstable")
    saved = json.loads(Path("worst.json").read_text())
    assert saved == bs.analyze(graph).to_dict()
    checked = json.loads(command("verify s.h5 worst.json --json").stdout)
    assert checked["admissible"] and checked["spectral_rate"] == pytest.approx(saved["lower"])
    assert json.loads(command("verify s.h5 proof.npz --json").stdout)["upper"] == saved["upper"]
    assert command("signal worst.json --steps 1").stdout.split() == ["t,mode", f"0,{saved['cycle'][0]}"]
    assert np.abs(bs.simulate(graph, "worst.json", steps=40).x[-1]).max() > 1e9
    assert "this admissible signal diverges" in Path("worst.svg").read_text("utf-8")


def test_the_worst_signal_is_drawn_under_limits_that_are_not_the_stored_ones(built):
    built(**ring(["$a$", "b"], 0.25, -1.0), dwell=(2, 3), at_most=[("b", 2, 9)])
    done = command("analyze s.h5 --dwell 1 inf --at-most b 1 2 --plot worst.svg")
    assert done.exit_code == 0
    assert "$a$ (1) -> b (1)" in done.stdout
    assert f"{math.exp(-0.75):.6g} a step" in Path("worst.svg").read_text("utf-8")


@pytest.mark.parametrize("dwell", [[2, 3], [70, 100]])
def test_the_drawn_state_grows_by_the_spectral_radius_in_a_period(built, dwell):
    graph, ax = built(matrices=SHEARS), Figure().subplots()
    draw_growth(ax, graph, WeightedSchedule.of(graph, bs.Schedule([0, 1], dwell)), bs.Analysis(status="undecided"))
    drawn = dict(ax.lines[1].get_xydata())
    product = np.linalg.matrix_power(SHEARS[1], dwell[1]) @ np.linalg.matrix_power(SHEARS[0], dwell[0])
    assert math.log(drawn[2 * sum(dwell)]) == pytest.approx(2 * math.log(np.abs(np.linalg.eigvals(product)).max()))


@pytest.mark.parametrize("flags", ["", "--least-dwell"])
def test_ctrl_c_prints_the_bounds_that_were_reached(built, monkeypatch, flags):
    shown = []

    @contextmanager
    def interrupting():
        def show(text):
            shown.append(text)
            raise KeyboardInterrupt

        yield show

    built(matrices=DATA / "pi_loop.json", at_most=[(1, 1, 2)])
    monkeypatch.setattr(progress, "display_headline", interrupting)
    done = command(f"analyze s.h5 --json {flags}")
    reached = json.loads(done.stdout)
    assert (done.exit_code, reached["interrupted"]) == (130, True)
    assert reached["lower"] < 0.961 and reached["upper"] > 0.960  # the paper's table gives 0.960
    assert growth_between(reached["lower"], reached["upper"]) in shown[0]


def test_a_terminal_shows_the_latest_headline(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with ProgressBars().headline() as show:
        show("first")
        show("[second]")
    assert "[second]" in capsys.readouterr().err


def test_printed_bounds_are_rounded_outwards():
    assert growth_between(0.12345678, 0.12345672) == "between 0.1234567 and 0.1234568"
    assert growth_between(1 + 2**-30, None) == "at least 1.00000000093"
    assert growth_between(0.5, 1 - 2**-27) == "between 0.5 and 0.999999992550"
