"""Modes with corners, from their sources to the verdicts, against brute force over sequences of corners."""

import itertools
import json
import runpy
from dataclasses import replace
from functools import reduce
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import bigswitch as bs
from bigswitch import plots
from bigswitch.checks.witness import witness
from bigswitch.model.graph import Candidate

ROOT = Path(__file__).parents[2]
IN_TURN = [[[[0.5, 1.2], [0, 0.5]], [[0.5, 0], [1.2, 0.5]]], [[[0.95, 0], [0, 0.95]]]]
UNSTABLE = [
    [[[1.08, 0.28], [0, 0.46]], [[1.08, 0.33], [0, 0.46]]],
    [[[0.31, 0], [0.58, 1.23]], [[0.31, 0], [0.65, 1.23]]],
]
EYE = [[1, 0], [0, 1]]


def system(corners, dwell=(1, 3), **more):
    return bs.system(matrices={"corners": corners, **more}, dwell=dwell)


def rate(matrices):
    product = reduce(lambda so_far, matrix: matrix @ so_far, np.array(matrices))
    return np.abs(np.linalg.eigvals(product)).max() ** (1 / len(matrices))


def steps_of(schedule):
    return np.repeat(schedule.cycle, schedule.dwell).tolist()


def worst_rate(corners, steps):
    return max(map(rate, itertools.product(*(corners[mode] for mode in steps))))


def random_corners(rng):
    centres = rng.normal(size=(2, 2, 2))
    centres *= rng.uniform(0.5, 1.0, (2, 1, 1)) / np.abs(np.linalg.eigvals(centres)).max(axis=1)[:, None, None]
    return [centre + 0.1 * rng.normal(size=(count, 2, 2)) for centre, count in zip(centres, (3, 2), strict=True)]


def cell(items):
    cells = np.empty(len(items), object)
    for at, item in enumerate(items):
        cells[at] = item
    return cells


@pytest.mark.parametrize("counts", [(3, 1), (3, 3)])
def test_every_source_gives_the_same_corners(tmp_path, counts):
    corners = [np.random.default_rng(k).normal(size=(count, 4, 4)) for k, count in enumerate(counts)]
    (tmp_path / "a.json").write_text(json.dumps({"corners": [each.tolist() for each in corners]}))
    (tmp_path / "b.json").write_text(json.dumps([{"corners": each.tolist()} for each in corners]))
    np.savez(tmp_path / "c.npz", corners0=corners[0], corners1=corners[1])
    savemat(tmp_path / "d.mat", {"corners": cell([cell(list(each)) for each in corners])})
    savemat(tmp_path / "e.mat", {"corners": cell([each.transpose(1, 2, 0).squeeze() for each in corners])})
    if counts[0] == counts[1]:
        np.savez(tmp_path / "f.npz", corners=corners)
        savemat(tmp_path / "g.mat", {"corners": np.transpose(corners, (2, 3, 1, 0))})
        savemat(tmp_path / "h.mat", {"corners": np.array(corners)})
    for path in sorted(tmp_path.iterdir()):
        graph = bs.system(matrices=path, lyapunov=np.eye(4), dwell=(1, 2))
        assert np.array_equal(graph.corners([0, 1]).matrices, np.concatenate(corners)), path.name
        norms = [np.linalg.norm(each, 2, axis=(1, 2)).max() for each in corners]
        assert graph.stays([0, 1]).weight == pytest.approx(2 * np.log(norms))


def test_corners_follow_their_modes_when_names_reorder_them():
    graph = bs.system(modes={"mode": ["z", "a"]}, matrices={"corners": IN_TURN, "P": EYE}, dwell=(1, 2))
    assert graph.corners(graph.find(["z"])).matrices.tolist() == IN_TURN[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"corners": []}, "corners is empty"),
        ({"corners": [[EYE], []]}, r"corners\[1\] is empty"),
        ({"corners": [[EYE, [[1]]], [EYE]]}, r"corners\[0\]\[1\] has 1 x 1 numbers, but corners\[0\]\[0\] has 2 x 2"),
        ({"corners": [[EYE], [[[1]]]]}, r"corners\[1\]\[0\] is 1 x 1, but corners\[0\]\[0\] is 2 x 2"),
        ({"corners": [[EYE], [[[1, 2]]]]}, r"corners\[1\] must be a list of square matrices"),
        ({"corners": [[EYE], [[[1, 0], [0, np.nan]]]]}, r"corners\[1\]\[0\]\[1\]\[1\] is nan"),
        ({"corners": [EYE, EYE]}, r"corners\[0\] is one matrix"),
        ({"corners": np.ones((2, 2, 2))}, "four dimensions"),
        ({"corners": 3}, "a list of matrices for each mode"),
        ({"corners": IN_TURN, "matrices": [EYE, EYE]}, "both 'corners' and 'matrices'"),
        ({"corners": IN_TURN, "A1": EYE, "A2": EYE}, "both 'A1' and 'corners'"),
        ({"corners0": [EYE], "corners1": [EYE], "A": [EYE, EYE]}, "both 'A' and 'corners1'"),
        ({"corners": IN_TURN, "dt": 0.1}, "corners must be in discrete time"),
    ],
)
def test_bad_corners_are_named(content, message):
    with pytest.raises(bs.InputError, match=message):
        bs.system(matrices=content, dwell=(1, 2))


def test_the_fixture_opens_and_gives_no_lone_matrix(tmp_path):
    with bs.open(ROOT / "tests/fixtures/v2/corners.h5") as graph:
        assert bs.check(graph)["ok"]
        assert (bs.info(graph)["format_version"], bs.info(graph)["corners"]) == (2, 3)
        assert graph.corners([1, 0]).matrices.tolist() == IN_TURN[1] + IN_TURN[0]
        with pytest.raises(bs.InputError, match="have corners"):
            graph.matrices([0])
        bs.export(graph, tmp_path / "weights.csv")
        assert bs.system(tmp_path / "weights.csv").stays([0]).weight == graph.stays([0]).weight
    with h5py.File(ROOT / "tests/fixtures/v2/corners.h5") as file:
        assert file["modes/corner_offsets"][:].tolist() == [0, 2, 3]


def test_corners_that_are_stable_one_at_a_time_are_not_certified():
    graph, schedule = system(IN_TURN, (1, 6)), bs.Schedule([0, 1], [6, 1])
    assert all(rate([corner] * 6 + IN_TURN[1]) < 1 for corner in IN_TURN[0])
    check = bs.verify(graph, schedule)
    assert not check.ok and check.spectral_rate is None
    run = bs.simulate(graph, schedule, steps=70)
    assert run.certificate is None and np.linalg.norm(run.x[-1]) > 1.3**70


@pytest.mark.parametrize("seed", range(12))
def test_no_sequence_of_corners_breaks_a_certificate(seed):
    rng = np.random.default_rng(seed)
    corners = random_corners(rng)
    graph = system(corners, P=EYE)
    schedule = bs.Schedule([0, 1], [1 + seed % 2, 1 + seed // 2 % 2])
    check, steps = bs.verify(graph, schedule), steps_of(schedule)
    worst = worst_rate(corners, steps * 2 if len(steps) < 4 else steps)
    assert worst <= check.upper
    assert check.ok == (check.upper < 1)
    if check.certificate != "lyapunov":
        assert check.upper < 1.1 * worst
    if check.ok:
        for _ in range(50):
            pushes = np.linalg.qr(rng.normal(size=(len(steps), 2, 2)))[0] * check.drift
            assert rate([rng.choice(corners[mode]) for mode in steps] + pushes) < 1


def test_auto_finds_a_schedule_that_only_periodic_certifies():
    graph = system(UNSTABLE)
    result = bs.design(graph, seed=1, budget=20_000)
    assert (result.certificate, result.spectral_rate) == ("periodic", None)
    assert worst_rate(UNSTABLE, steps_of(result.schedule)) <= result.upper < 0.95
    with pytest.raises(bs.InputError, match="have corners"):
        bs.design(graph, objective="noise")


def test_a_period_too_long_to_unroll_is_not_certified():
    check = bs.verify(system(UNSTABLE, (1, 10**9), P=EYE), bs.Schedule([0, 1], [10**9, 1]))
    assert "the period is too long" in check.problems[0]


@pytest.mark.parametrize(
    ("seed", "dwell", "start"), [(0, (1, 2), None), (1, (2, 3), 1), (2, (2, np.inf), 0), (3, (1, np.inf), None)]
)
def test_analyze_brackets_every_short_signal(seed, dwell, start):
    corners = random_corners(np.random.default_rng(seed))
    graph = system(corners, dwell, P=EYE)
    found = bs.analyze(graph, start=start, budget=30_000)
    stays = range(dwell[0], int(min(dwell[1], 3)) + 1)
    worst = max(worst_rate(corners, [0] * a + [1] * b) for a in stays for b in stays)
    assert 0.99 * worst <= found.lower <= found.upper < 1.1 * found.lower
    assert worst <= found.upper
    taken = [corners[mode][k] for mode, k in zip(steps_of(found.schedule), found.to_dict()["corners"], strict=True)]
    assert found.lower == pytest.approx(rate(taken))
    assert bs.verify(graph, found.proof).ok
    assert not bs.verify(graph, replace(found.proof, rate=np.log(found.lower) - 1e-3)).ok
    wider = [corners[0], np.concatenate([corners[1][:1], 3 * corners[1][1:]])]
    assert not bs.verify(system(wider, dwell, P=EYE), found.proof).ok


def test_unstable_is_proved_on_the_corners_that_it_names(tmp_path):
    graph = bs.system(matrices={"corners": IN_TURN, "P": EYE, "dwell": [[6, 6], [1, 1]]})
    found = bs.analyze(graph, budget=30_000)
    assert found.status == "unstable" and found.lower == pytest.approx(worst_rate(IN_TURN, [0] * 6 + [1]))
    plots.save_analysis(tmp_path / "worst.png", graph, found)
    signal = Candidate(np.array([0, 1]), np.array([6, 1]))
    for lie in ([0] * 7, [0, 1] * 3, [0, 1, 0, 1, 0, 1, 1], [0, 1, 0, 1, 0, 1, -1]):
        assert witness(graph, None, signal, np.array(lie)).status == "undecided"
    with pytest.raises(bs.InputError, match="every step of a stay"):
        bs.analyze(graph, dwell=(1, 10**9))


def test_simulate_holds_f_against_the_periodic_envelope():
    graph, schedule, rng = system(UNSTABLE, B=[1, 0]), bs.Schedule([0, 1], [2, 1]), np.random.default_rng(0)

    def inside(mode, x, v):
        return np.tensordot(rng.dirichlet([0.3, 0.3]), UNSTABLE[mode], 1) @ x + [v, 0]

    for inputs in (1.0, None):
        run = bs.simulate(graph, schedule, steps=150, x0=[1, 2], f=inside, inputs=inputs)
        assert run.violation is None and run.certificate == "periodic"
    assert run.envelope[-1] < 1e-6 * run.envelope[0]
    too_slow = bs.simulate(graph, schedule, steps=150, x0=[1, 2], f=lambda mode, x, v: 0.99 * x)
    assert too_slow.violation and too_slow.certificate is None


def test_the_pendulum_stays_up_while_it_keeps_to_its_sectors():
    pendulum = runpy.run_path(str(ROOT / "examples" / "pendulum.py"))
    angles = np.linspace(1e-3, 30, 10**5)
    assert pendulum["SINE_SLOPES"][0] < (np.sin(angles) / angles).min()
    graph, schedule = pendulum["plant"](), bs.Schedule(["control", "coast"], [4, 1])
    assert bs.verify(graph, schedule).ok
    near, far = (
        bs.simulate(graph, schedule, steps=120, x0=[angle, 0], f=lambda mode, x, v: pendulum["step"](mode, x))
        for angle in (0.6, 2.5)
    )
    assert near.violation is None and np.abs(near.x[-1]).max() < 1e-3
    assert far.violation


def test_the_stored_functions_prove_what_a_fit_cannot_afford():
    shears = [[[[0.9, 3], [0, 0.9]], [[0.89, 3], [0, 0.89]]], [[[0.9, 0], [3, 0.9]], [[0.89, 0], [3, 0.89]]]]
    for matrices in ({"corners": shears}, [shears[0][0], shears[1][0]]):
        found = bs.analyze(bs.system(matrices=matrices, dwell=(300, np.inf)), budget=1)
        assert found.status == "stable" and 0.9 < found.upper < 0.96


def test_corners_that_alternate_in_one_endless_stay_are_drawn():
    corners = [[[[0, 2], [0, 0]], [[0, 0], [2, 0]]], [[[0.1, 0], [0, 0.1]]]]
    found = bs.analyze(bs.system(matrices={"corners": corners, "dwell": [[2, "inf"], [1, 3]]}))
    assert (found.status, found.schedule.cycle, sorted(found.corners)) == ("unstable", (0,), [0, 1])
    assert len(found.plot().axes) == 2
