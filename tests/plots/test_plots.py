import pickle
import subprocess
import sys
from itertools import combinations, pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from simulation_stores import linear_store, ring_store, weighted_store

import bigswitch as bs
from bigswitch import InputError, Schedule, plots
from bigswitch.experiment import experiment
from bigswitch.plots.style import display_names, downsampled

pytestmark = pytest.mark.filterwarnings("error")

SWITCHES = {(0, 1): 0.25, (1, 2): 0.5, (2, 1): -1.0, (2, 0): 3.0}
SCHEDULE = Schedule(["b", "c"], [2, 4], ["a"], [3])
PAIR = Schedule([0, 1], [3, 2])


@pytest.fixture
def ax():
    return Figure((3.6, 3.6)).subplots()


@pytest.fixture
def graph(tmp_path):
    return weighted_store(tmp_path / "abc.h5", [-1, 0.5, -0.25], SWITCHES, names="abc")


def svg_texts(path):
    return ["".join(text.itertext()) for text in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def line(ax, label):
    return next(line for line in ax.lines if label in line.get_label())


def test_the_bars_are_the_signal(ax, graph):
    plots.plot_signal(ax, graph, SCHEDULE)
    rows, drawn = [label.get_text() for label in ax.get_yticklabels()], {}
    for bars in ax.collections:
        for (start, row), (stop, _) in bars.get_segments():
            drawn |= dict.fromkeys(range(int(start), int(stop)), (rows[int(row)], bars.get_label()))
    assert drawn == {t: (SCHEDULE(t), "unstable mode" if SCHEDULE(t) == "b" else "stable mode") for t in range(21)}


def test_the_running_gamma_adds_up_the_weights(ax, graph):
    plots.plot_gamma(ax, graph, SCHEDULE)
    assert ax.lines[1].get_xydata()[:7].tolist() == [
        [0, 0], [3, -3], [3, -2.75], [5, -1.75], [5, -1.25], [9, -2.25], [9, -3.25]
    ]  # fmt: skip
    assert np.diff(line(ax, "period").get_ydata()) == pytest.approx([bs.verify(graph, SCHEDULE).gamma] * 3)


@pytest.mark.parametrize(("small", "verdict"), [(0.1, "for functions along the schedule"), (0.6, "no certificate")])
def test_a_positive_gamma_comes_with_its_verdict(ax, tmp_path, small, verdict):
    graph = linear_store(tmp_path / "s.h5", [np.diag([2, small]), np.diag([small, 2])])
    plots.plot_gamma(ax, graph, Schedule([0, 1], [1, 1]))
    assert line(ax, "period").get_label().endswith(verdict)


def test_under_a_spectral_certificate_the_running_gamma_falls_at_nearly_the_true_rate(ax, tmp_path):
    graph = linear_store(tmp_path / "s.h5", [np.diag([2, 0.1]), np.diag([0.1, 2]), np.eye(2)])
    plots.plot_gamma(ax, graph, Schedule([0, 1], [1, 1], [2], [3]))
    times, sums = line(ax, "period").get_xydata().T
    rates = np.exp(np.diff(sums) / 4)
    assert times.tolist() == [3, 5, 7, 9]
    assert (rates > 0.2**0.5).all() and (rates < 0.1 + 0.9 * 0.2**0.5).all()


@pytest.mark.parametrize(("seed", "count"), [(9, 16), (11, 24), (19, 8)])
def test_no_arrow_of_the_cycle_passes_behind_another_mode(tmp_path, seed, count):
    rng = np.random.default_rng(seed)
    cycle = rng.permutation(count)[: rng.integers(2, 8)].tolist()
    pairs = [(i, int(j)) for i in range(count) for j in rng.integers(0, count, 4) if i != j]
    switches = dict.fromkeys([*pairs, *pairwise([*cycle, cycle[0]])], 0)
    labels = [f"compressor {k:02}" for k in range(count)]
    graph = weighted_store(tmp_path / "s.h5", [-1] * count, switches, names=labels)
    ax = Figure((4, 3.55), layout="constrained").subplots()
    plots.plot_graph(ax, graph, Schedule([labels[k] for k in cycle], [1] * len(cycle)))
    for text in [text for text in ax.texts if not text.get_text() and text.arrow_patch.get_linewidth() < 1]:
        text.remove()  # the other switches are slow to draw
    ax.figure.draw_without_rendering()
    others = [text for text in ax.texts if text.get_text() and int(text.get_text()[-2:]) not in cycle]
    assert len(others) == (count - len(cycle) if count < 24 else 0)
    share = np.linspace(0, 1, 200)[:, None]
    for arrow in (text.arrow_patch for text in ax.texts if not text.get_text()):
        start, control, end = arrow.get_path().vertices[:3]
        curve = (1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end
        assert not any(text.get_bbox_patch().get_window_extent().count_contains(curve) for text in others)


def test_the_graph_marks_the_cycle_and_the_lead_in(ax, graph):
    plots.plot_graph(ax, graph, SCHEDULE)
    ax.figure.draw_without_rendering()
    nodes = {text.get_text().strip(): text.get_window_extent() for text in ax.texts if text.get_text()}

    def nearest(point):
        return min(nodes, key=lambda name: np.hypot(*(nodes[name].get_points().mean(axis=0) - point)))

    widths = {}
    for arrow in (text.arrow_patch for text in ax.texts if not text.get_text()):
        points = arrow.get_path().vertices
        widths[nearest(points[0]) + nearest(points[2])] = arrow.get_linewidth()
    assert widths.keys() == {"ab", "bc", "cb", "ca"}
    assert widths["bc"] == widths["cb"] > widths["ab"] > widths["ca"]


@pytest.mark.parametrize("count", [2, 5, 12, 24])
def test_long_names_in_the_graph_do_not_overlap(ax, tmp_path, count):
    rng = np.random.default_rng(count)
    switches = {(i, (i + step) % count): 0 for i in range(count) for step in (1, rng.integers(1, count))}
    labels = [f"compressor stage {k:02} on" for k in range(count)]
    ax.set_position([0, 0, 1, 1])
    graph = weighted_store(tmp_path / "s.h5", [-1] * count, switches, names=labels)
    plots.plot_graph(ax, graph, Schedule(labels, [1] * count))
    ax.figure.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) == count
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_cycle_of_a_million_modes_makes_a_small_picture(tmp_path):
    graph, schedule = ring_store(tmp_path / "ring.h5", 10**6), Schedule(range(10**6), [4, 1] * 500_000)
    plots.save_design(tmp_path / "ring.svg", graph, schedule)
    texts = svg_texts(tmp_path / "ring.svg")
    assert {"Stays 1–16 of 1,000,000", "999999", " … "} <= set(texts)
    assert len(texts) < 80
    assert (tmp_path / "ring.svg").stat().st_size < 200_000


def test_a_long_lead_in_leaves_room_for_the_cycle(ax):
    graph = bs.ImplicitGraph(successors=lambda i: [i + 1, i - 1], start=0, dwell=(1, 10**9))
    plots.plot_signal(ax, graph, Schedule([50, 51], [10**9, 10**9], range(50), [2] * 50))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["48", "49", "50", "51"]
    assert ax.get_xlim() == (96, 100 + 6e9)


def test_downsampling_keeps_every_spike():
    values = np.zeros(1_000_003)
    values[[17, 500_000, 1_000_001]] = 1, -1, 2
    kept = downsampled(values)
    assert {0, 17, 500_000, 1_000_001, 1_000_002} <= set(kept.tolist())
    assert len(kept) < 4000


def test_shortened_names_stay_distinct():
    shown = display_names([f"a long beginning {k} and a long end" for k in range(9)] + ["short"])
    assert len(set(shown)) == 10
    assert max(map(len, shown)) <= 20
    assert shown[-1] == "short"


def test_names_are_plain_text(tmp_path, caplog):
    labels = [r"$\bad{$", "<b>&amp;", "a\x00\x1b\ufffe", "泵"]
    graph = linear_store(tmp_path / "s.h5", [[[0.5]]] * 4, names=labels, error=-1)
    schedule = Schedule(labels, [2] * 4)
    plots.save_design(tmp_path / "design.svg", graph, schedule)
    for shown in (r"$\bad{$", "<b>&amp;", r"a\x00\x1b\ufffe", "泵"):
        assert [text.strip() for text in svg_texts(tmp_path / "design.svg")].count(shown) == 2
    plots.save_simulation(tmp_path / "run.svg", bs.simulate(graph, schedule, steps=9))
    assert r"leaves it at step 1, from $\bad{$" in svg_texts(tmp_path / "run.svg")
    assert not caplog.records
    plots.save_design(tmp_path / "design.png", graph, schedule)
    assert "font lacks" in caplog.text


def test_a_store_without_weights_gets_no_gamma(tmp_path, ax):
    graph = weighted_store(tmp_path / "s.h5", [-1, -1, -1], SWITCHES, names="abc", weighted=False)
    plots.save_design(tmp_path / "design.svg", graph, SCHEDULE)
    texts = svg_texts(tmp_path / "design.svg")
    assert "3 modes, 4 switches" in texts
    assert not any("Γ" in text for text in texts)
    with pytest.raises(InputError, match="no weights"):
        plots.plot_gamma(ax, graph, SCHEDULE)


def test_the_curves_are_the_trajectory(tmp_path):
    run = bs.simulate(linear_store(tmp_path / "s.h5", [np.diag(np.linspace(0.1, 0.9, 8))] * 2), PAIR, steps=30)
    top, bottom = Figure().subplots(2)
    plots.plot_states(top, run)
    plots.plot_envelope(bottom, run)
    assert np.array_equal([curve.get_ydata() for curve in top.lines], run.x.T[:5])
    assert np.array_equal(line(bottom, "trajectory").get_ydata(), run.V)
    assert np.array_equal(line(bottom, "envelope").get_ydata(), run.envelope)
    assert bottom.get_yscale() == "log"


@pytest.mark.parametrize(("a", "x0", "steps"), [(2, 1, 2000), (0.1, 1, 5000), (0.5, 0, 9), (0.5, 1, 0), (1, 1e300, 5)])
def test_extreme_trajectories_are_drawn_without_a_warning(tmp_path, a, x0, steps):
    run = bs.simulate(linear_store(tmp_path / "s.h5", [[[a]]] * 2), PAIR, steps=steps, x0=x0)
    plots.save_simulation(tmp_path / "run.svg", run)
    assert "envelope" in svg_texts(tmp_path / "run.svg")


def test_the_experiment_is_drawn_with_its_laws():
    result, (left, right) = experiment(seed=1, modes=40, walks=30), Figure().subplots(2)
    plots.plot_experiment(left, result)
    plots.plot_experiment(right, result.to_dict(), failure=True)
    for label, key in (("exact", "exact"), ("sharper", "bound"), ("paper", "paper_bound")):
        assert line(left, label).get_xydata().tolist() == [[p.length, getattr(p, key)] for p in result.points]
    assert line(right, "paper").get_ydata() == pytest.approx([1 - p.paper_bound for p in result.points])
    dots = sorted(
        dot for curve in left.lines if "empirical" in curve.get_label() for dot in curve.get_xydata().tolist()
    )
    assert dots == [[p.length, p.empirical] for p in result.points]


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_same_picture_is_the_same_file(tmp_path, graph, name, start):
    plots.save_design(tmp_path / name, graph, SCHEDULE)
    first = (tmp_path / name).read_bytes()
    plots.save_design(tmp_path / name, graph, SCHEDULE)
    assert first.startswith(start)
    assert (tmp_path / name).read_bytes() == first


@pytest.mark.parametrize(("name", "cause"), [("a.jpg", "must end in"), ("png", "must end in"), ("no/a.png", "folder")])
def test_a_bad_path_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        plots.check_path(tmp_path / name)


def test_a_failed_save_keeps_the_old_picture(tmp_path, graph, monkeypatch):
    def fail(figure, file, **options):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.png").write_bytes(b"old")
    monkeypatch.setattr(Figure, "savefig", fail)
    with pytest.raises(InputError, match="No space"):
        plots.save_design(tmp_path / "a.png", graph, SCHEDULE)
    assert (tmp_path / "a.png").read_bytes() == b"old"
    assert {path.name for path in tmp_path.iterdir()} == {"a.png", "abc.h5"}


def test_saving_needs_no_display_and_leaves_no_state(tmp_path, graph, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "qtagg")
    script = f"""
import sys, bigswitch as bs
from bigswitch import plots
assert "matplotlib" not in sys.modules
plots.save_design("a.png", bs.open("abc.h5"), {SCHEDULE.to_dict()})
from matplotlib import pyplot, rcParams
print(pyplot.get_fignums(), rcParams["svg.fonttype"], "matplotlib.backends.backend_qtagg" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "[] path False\n"


def test_a_trajectory_plots_itself_also_after_pickling():
    pair = bs.system(matrices=[[[0.5]], [[0.25]]], dwell=(1, 1))
    run = bs.simulate(pair, bs.Schedule([0, 1], [1, 1]), steps=3)
    states, envelope = pickle.loads(pickle.dumps(run)).plot().axes
    assert states.lines[0].get_ydata().tolist() == [1, 0.5, 0.125, 0.0625]
    assert envelope.lines[0].get_ydata().tolist() == run.V.tolist()
