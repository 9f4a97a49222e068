import csv
import io
import math
import tracemalloc

import numpy as np
import pytest
from simulation_stores import linear_store, ring_store, weighted_store

import bigswitch as bs
from bigswitch import InputError, Schedule
from bigswitch.simulation import dynamics

BOTH_WAYS = {(0, 1): 0, (1, 0): 0}
PAIR = Schedule([0, 1], [3, 2])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store.h5"


def random_schedule(rng, modes):
    """Perhaps with a lead-in, and with modes that come twice."""
    while True:
        walk, lead = np.cumsum(rng.integers(1, modes, rng.integers(4, 9))) % modes, rng.integers(3)
        if walk[-1] != walk[lead]:
            dwell = rng.integers(1, 7, len(walk))
            return Schedule(walk[lead:], dwell[lead:], walk[:lead], dwell[:lead])


def unrolled(schedule, count):
    stays = [*zip(schedule.lead_in, schedule.lead_in_dwell, strict=True)]
    stays += [*zip(schedule.cycle, schedule.dwell, strict=True)] * count
    return [mode for mode, steps in stays for _ in range(steps)][:count]


@pytest.mark.parametrize("seed", range(8))
def test_matrices_follow_a_plain_loop_across_batches(path, monkeypatch, seed):
    monkeypatch.setattr(dynamics, "BATCH", 9 * (seed + 1))
    rng = np.random.default_rng(seed)
    A, B, C, R = (rng.normal(size=(4, *shape)) / 2 for shape in [(3, 3), (3, 2), (1, 3), (3, 3)])
    schedule, x, v = random_schedule(rng, 4), rng.normal(size=3), rng.normal(size=(51, 2))
    run = bs.simulate(linear_store(path, A, np.triu(R), B, C), schedule, steps=50, x0=x, inputs=v)
    assert run.modes.tolist() == unrolled(schedule, 51)
    assert np.array_equal(run.v, v[:50])
    for t, mode in enumerate(unrolled(schedule, 51)):
        assert run.x[t] == pytest.approx(x)
        assert run.y[t] == pytest.approx(C[mode] @ x)
        assert run.V[t] == pytest.approx(np.sum((np.triu(R[mode]) @ x) ** 2))
        x = A[mode] @ x + B[mode] @ v[t]


@pytest.mark.parametrize("seed", range(30))
def test_the_envelope_is_the_formula_and_trajectories_stay_under_it(path, seed):
    """The oracle finds the periodic gain by iterating, and knows nothing of the allowance for rounding."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 2, 2)) * rng.uniform(0.1, 0.6)
    R, B = np.eye(2) + np.triu(rng.uniform(-0.5, 0.5, (3, 2, 2))), rng.normal(size=(3, 2, 2))
    graph, schedule = linear_store(path, A, R, B), random_schedule(rng, 3)
    v = rng.normal(size=(80, 2)) * (seed % 3) * np.linspace(0, 1, 80)[:, None]
    run = bs.simulate(graph, schedule, steps=80, x0=rng.normal(size=2), inputs=v)

    modes, lead = np.array(unrolled(schedule, 200)), sum(schedule.lead_in_dwell)
    m = np.exp(np.where(modes[1:] != modes[:-1], graph.switch_weights(modes[:-1], modes[1:]), 0) / 2)
    a = m * np.exp(graph.stays(modes[:-1]).weight / 2)
    period, periodic = range(lead, lead + schedule.period), 0.0
    assert run.gamma == pytest.approx(2 * np.log(a[period]).sum())
    for t in [*period] * 300 * (run.gamma < 0):
        periodic = a[t] * periodic + m[t]
    free, b, most, expected = math.sqrt(run.V[0]), 0.0, 0.0, [run.V[0]]
    for t in range(80):
        most = max(most, np.linalg.norm(R[modes[t]] @ B[modes[t]], 2) * np.linalg.norm(v[t]))
        free, b = a[t] * free, a[t] * (max(b, periodic) if t == lead else b) + m[t]
        expected.append((free + b * most) ** 2)
    own = max(lead, 1) if run.certificate == "spectral" else None  # later, functions along the schedule may lower it
    np.testing.assert_allclose(run.envelope[:own], expected[:own], rtol=1e-9)
    assert np.less_equal(run.envelope, np.multiply(expected, 1 + 1e-9)).all()
    assert np.less_equal(run.V, np.multiply(expected, 1 + 1e-9)).all()
    assert run.violation is None


@pytest.mark.parametrize("seed", range(10))
def test_built_stores_keep_trajectories_under_their_envelopes(path, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 3, 3)) * 0.35
    A[0] = np.triu(A[0], 1)
    scale = 10.0 ** rng.integers(-3, 4, 3)
    bs.build(path, matrices=A * scale / scale[:, None], dwell=(1, 6))
    with bs.open(path) as graph:
        run = bs.simulate(graph, random_schedule(rng, 4), steps=3000, x0=rng.normal(size=3))
    assert run.violation is None
    assert np.less_equal(run.V, run.envelope).all()


def test_a_constant_input_meets_the_envelope_of_a_scalar_system(path):
    run = bs.simulate(linear_store(path, [[[0.5]], [[1.2]]], B=[[[1]], [[1]]]), PAIR, steps=200, x0=0, inputs=3)
    settled = 3 * (1.75 * 1.44 + 2.2) / (1 - 0.125 * 1.44)
    assert run.x[200, 0] == pytest.approx(settled)
    assert run.envelope[[5, 200]] == pytest.approx([settled**2] * 2)
    assert run.violation is None


def test_outputs_enter_the_envelope(path):
    """x+ = x / 2 + y with y = 1: V = |x| settles at 2, which is also b times the gain."""
    graph = weighted_store(path, np.log([0.5, 0.5]), BOTH_WAYS)
    model = {"f": lambda mode, x, v: x / 2 + 1, "h": lambda mode, x: 1, "V": lambda mode, x: abs(x), "x0": 8}
    run = bs.simulate(graph, PAIR, steps=9, output_gain=lambda size: size, **model)
    assert run.envelope[1:] == pytest.approx(8 * 0.5 ** np.arange(1, 10) + 2)
    assert run.y.tolist() == [[1]] * 10
    assert bs.simulate(graph, PAIR, steps=9, **model).violation == (1, 0, None)


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_a_wrong_stored_lambda_is_reported_at_any_scale(path, size):
    graph = linear_store(path, [[[0.5]], [[0.9]]], error=np.array([0, -1e-6]))
    run = bs.simulate(graph, PAIR, steps=20, x0=size)
    assert run.violation == (4, 1, None)
    assert run.certificate is None
    assert "step 4, coming from mode '1'" in str(run)


def test_a_wrong_mu_is_reported_when_the_slack_is_used_up(path):
    """The first switch claims 6 and needs 1.5; the second claims 1 / 9 and needs 1 / 1.5."""
    graph = weighted_store(path, np.log([0.5, 0.5]), {(0, 1): math.log(6), (1, 0): math.log(1 / 9)}, names="ab")
    scale = {"a": 1, "b": 1.5}
    run = bs.simulate(
        graph, Schedule(["a", "b"], [3, 2]), steps=20, x0=1, f=lambda m, x, v: x / 2, V=lambda m, x: scale[m] * abs(x)
    )
    assert run.violation == (5, "b", "a")
    assert np.argmax(run.envelope < run.V) == 5
    assert "mu of the switch to 'a'" in str(run)


def rotation(angle):
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


@pytest.mark.parametrize(
    ("A", "dwell"),
    [
        ([rotation(1), rotation(0.3)], [7, 5]),  # tight for ever
        ([0.9 * rotation(1), 0.8 * np.eye(2)], [7, 5]),  # sticks among the subnormal numbers
        ([0.9 * np.eye(2), 1.5 * np.eye(2)], [8000, 1900]),  # and grows from there
        ([1.5 * rotation(1), 0.5 * rotation(2)], [1500, 1000]),  # V overflows and comes back
    ],
)
def test_rounding_and_underflow_raise_no_alarm(path, A, dwell):
    graph, schedule = linear_store(path, A), Schedule([0, 1], dwell)
    runs = [bs.simulate(graph, schedule, steps=12000)]
    for V in (lambda mode, x: x @ x, lambda mode, x: 1e40 * (x @ x)):
        runs.append(bs.simulate(graph, schedule, steps=12000, x0=[1, 1], f=lambda mode, x, v: A[mode] @ x, V=V))
    assert runs[0].overflow is None
    for run in runs:
        assert run.violation is None
        assert np.less_equal(run.V, run.envelope).all()


def test_a_deadbeat_mode_raises_no_alarm_for_its_rounding(path):
    """R A R^-1 has the norm 1e-9, but R magnifies the rounding of A x to 1e-7."""
    turn = rotation(1)
    A, R = [turn.T @ np.eye(2, k=1) @ turn] * 2, [np.diag([1, 1e9]) @ turn] * 2
    run = bs.simulate(weighted_store(path, np.log([1e-18] * 2), BOTH_WAYS, A=A, R=R), PAIR, steps=9, x0=turn[0])
    assert run.V[1] > 1e-18 * run.V[0] or run.V[2] > 1e-36 * run.V[0]
    assert run.violation is None


def test_a_model_that_stalls_at_its_rounding_error_raises_no_alarm(path):
    graph = weighted_store(path, np.log([0.9, 0.9]), BOTH_WAYS)

    def tank(mode, x, v):
        return x - (math.sqrt(4 + x) - 2)

    model = {"steps": 1000, "x0": 1, "f": tank, "V": lambda mode, x: x * x}
    run = bs.simulate(graph, PAIR, **model)
    assert run.V[-1] > 0.9**1000
    assert run.violation is None
    assert bs.simulate(graph, PAIR, tolerance=0, **model).violation.step > 600


def test_a_diverging_schedule_runs_until_it_overflows(path):
    run = bs.simulate(linear_store(path, [[[2]], [[2]]]), PAIR, steps=5000)
    assert (run.overflow, len(run.x), len(run.envelope), run.x[-1, 0]) == (1024, 1024, 1024, 2.0**1023)
    assert run.violation is run.certificate is None
    assert "promises no decay" in str(run)
    assert "stopped at step 1,024" in str(run)


def test_an_overflow_in_a_function_ends_the_run(path):
    graph = weighted_store(path, [1, 1], BOTH_WAYS, weighted=False)
    run = bs.simulate(graph, PAIR, steps=50, x0=1, inputs=0, f=lambda mode, x, v: math.exp(x))
    assert run.x[:, 0] == pytest.approx([1, math.e, math.exp(math.e), math.exp(math.exp(math.e))])
    assert (run.overflow, len(run.v), run.gamma, run.envelope) == (4, 3, None, None)


@pytest.mark.parametrize("seed", range(8))
def test_a_spectral_certificate_has_an_envelope_that_decays_and_bounds_inputs(path, seed):
    rng = np.random.default_rng(seed)
    A, B, R = rng.normal(size=(3, 3, 3)), rng.normal(size=(3, 3, 2)), np.triu(rng.uniform(0.3, 2, (3, 3, 3)))
    rate = rng.uniform(0.7, 0.98)
    A *= rate / np.abs(np.linalg.eigvals(A[1] @ A[0] @ A[0])).max() ** (1 / 3)
    graph, schedule = linear_store(path, A, R, B), Schedule([0, 1], [2, 1], [2], [seed % 3 + 1])
    run = bs.simulate(graph, schedule, steps=600, x0=rng.normal(size=3))
    assert run.certificate == "spectral" and run.decays and "dies out" in str(run)
    assert rate <= (run.envelope[600] / run.envelope[300]) ** (1 / 600) < rate + (1 - rate) / 10
    assert (run.V[6:] < run.envelope[6:]).all()  # strictly, so the envelope was not raised to V

    pushed = bs.simulate(graph, schedule, steps=1800, x0=[0, 0, 0], inputs=rng.choice([-1, 1], (1800, 2)))
    assert (pushed.V[6:] < pushed.envelope[6:]).all()
    assert pushed.envelope[1800] == pytest.approx(pushed.envelope[1500], rel=1e-3)


def test_a_spectral_certificate_of_a_vast_period_says_that_its_envelope_grows(path):
    graph = linear_store(path, [[[0.5, 9], [0, 0.5]]] * 2)
    run = bs.simulate(graph, Schedule([0, 1], [10**9, 10**9]), steps=20)
    assert run.certificate == "spectral" and not run.decays
    assert "stable all the same" in str(run)


def test_a_period_of_billions_of_steps_is_not_unrolled(path):
    graph = linear_store(path, [[[0.5]], [[1.0]]], B=[[[1]], [[1]]])
    tracemalloc.start()
    run = bs.simulate(graph, Schedule([0, 1], [10**9, 10**9]), steps=3, x0=0, inputs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    assert np.sqrt(run.envelope[1]) == pytest.approx((2 + 1e9) / 2 + 1, rel=1e-12)


def test_a_long_cycle_is_not_unrolled(path):
    run = bs.simulate(ring_store(path, 200_000), Schedule(range(200_000), [4] * 200_000), steps=8)
    assert run.x[8, 0] == pytest.approx(0.99**4)


def test_an_implicit_graph_hands_its_own_modes_to_the_functions():
    graph = bs.ImplicitGraph(
        successors=lambda mode: [(mode[1], mode[0]), (mode[0] + 1, mode[1])],
        mode_weight=lambda mode: -math.log(mode[0]),
        switch_weight=lambda source, target: 0,
        start=(1, 3),
        dwell=(1, 2),
    )
    schedule = Schedule([(2, 3), (3, 2)], [1, 2], [(1, 3)], [1])
    run = bs.simulate(graph, schedule, steps=5, x0=36, f=lambda mode, x, v: x / mode[0], V=lambda mode, x: abs(x))
    assert run.x[:, 0].tolist() == [36, 36, 18, 6, 2, 1]
    assert run.envelope == pytest.approx(run.V)
    assert run.modes.tolist() == [(1, 3), (2, 3), (3, 2), (3, 2), (2, 3), (3, 2)]
    assert [row[1] for row in csv.reader(io.StringIO("".join(run.csv())))][:2] == ["mode", "(1, 3)"]
    with pytest.raises(InputError, match="pass f"):
        bs.simulate(graph, schedule, steps=5)


def test_functions_that_change_their_arguments_spoil_nothing(path):
    reused = np.zeros(1)

    def f(mode, x, v):
        x += v
        v[:] = -1
        return x

    def inputs(t):
        reused[0] = t
        return reused

    run = bs.simulate(weighted_store(path, [0, 0], BOTH_WAYS), PAIR, steps=3, x0=[0], inputs=inputs, f=f)
    assert (run.x.ravel().tolist(), run.v.ravel().tolist()) == ([0, 0, 1, 3], [0, 1, 2])


@pytest.mark.parametrize("inputs", [None, 1, [[1, 2]], lambda t: [t, t]])
def test_zero_steps_give_the_initial_state(path, inputs):
    run = bs.simulate(linear_store(path, [[[2]], [[2]]], B=np.ones((2, 1, 2))), PAIR, steps=0, x0=3, inputs=inputs)
    assert (run.x.tolist(), run.V.tolist(), run.envelope.tolist(), run.overflow) == ([[3]], [9], [9], None)
    assert "".join(run.csv()).count("\n") == 2


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        (Schedule([0, 7], [2, 2]), "no mode '7'"),
        (Schedule([0], [2]), "from '0' to '0'"),
        (Schedule([0, 1, 2], [2, 2, 2]), "from '2' to '0'"),
        (Schedule([0, 1], [2, 2], [2], [2]), "from '2' to '0'"),
        (Schedule([0, 1], [2, 5]), "dwell 5 in '1' is outside its limits 2 to 4"),
        (Schedule([0, 1], [2, 2], [1], [1]), "dwell 1 in '1'"),
    ],
)
def test_an_inadmissible_schedule_is_refused(path, schedule, cause):
    graph = weighted_store(path, [-1, -1, -1], BOTH_WAYS | {(1, 2): 0}, dwell=(2, 4))
    assert not bs.verify(graph, schedule).ok
    with pytest.raises(InputError, match=f"not admissible.*{cause}"):
        bs.simulate(graph, schedule, steps=1, x0=1, f=lambda mode, x, v: x)


def same(mode, x, v=None):
    return x


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": -1}, "at least 0"),
        ({"steps": 10**12}, "held in memory"),
        ({"x0": [1, 2, 3]}, "x0 has 3 numbers, but the state has 2"),
        ({"x0": [1, math.nan]}, "finite"),
        ({"x0": [1, 1j]}, "real"),
        ({"x0": [1, [2]]}, "real"),
        ({"inputs": [1, 2]}, "2 rows"),
        ({"inputs": [[1, 2]]}, "takes 1 input at each step, not 2"),
        ({"inputs": lambda t: None}, "real"),
        ({"inputs": lambda t: [1] * (t + 1)}, "real"),
        ({"tolerance": -1}, "tolerance"),
        ({"dwell": (1, 2)}, "not admissible"),
        ({"V": same}, "V needs f"),
        ({"f": 3}, "must be a function"),
        ({"f": same}, "needs x0"),
        ({"f": lambda mode, x, v: 1, "x0": [1, 2]}, "f must return 2 numbers, not 1"),
        ({"f": lambda mode, x, v: None, "x0": 1}, "what f returns"),
        ({"f": same, "x0": 1, "h": lambda mode, x: [1] * (mode + 1)}, "h must return 1 number, not 2"),
        ({"f": same, "x0": [1, 2], "V": same}, "V must return 1 number"),
        ({"f": same, "x0": -1, "V": same}, "V must not be negative"),
        ({"f": same, "x0": 1, "V": lambda mode, x: math.nan}, "not finite at x0"),
        ({"f": same, "x0": 1, "V": same, "inputs": 1}, "needs input_gain"),
        ({"f": same, "x0": 1, "V": same, "inputs": 1, "input_gain": lambda size: -1}, "must not be negative"),
        ({"f": same, "x0": 1, "V": same, "output_gain": abs}, "needs h"),
    ],
)
def test_bad_arguments_are_named(path, arguments, message):
    graph = linear_store(path, [np.eye(2)] * 2, B=np.ones((2, 2, 1)))
    with pytest.raises(InputError, match=message):
        bs.simulate(graph, PAIR, **{"steps": 5} | arguments)
