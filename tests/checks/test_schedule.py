"""The checker of schedules is fed lies. No search is run."""

import itertools
import math
from decimal import Decimal

import numpy as np
import pytest
from linear_systems import stored
from systems import MARGIN, System, store

import bigswitch as bs
from bigswitch.checks import spectral_certificate
from bigswitch.checks.schedules import check_schedule, check_without_weights

GEARS = System({(0, 1): 0.5, (1, 2): 0.25, (2, 0): 0.25, (3, 0): 9.0, (1, 0): 9.0}, [-1, -0.5, 0.25, 1], [[2, 4]] * 4)


def test_figures_come_from_the_store_not_the_file(tmp_path):
    claim = {"cycle": [0, "1", 2], "dwell": [4, 4, 2], "gamma": -99, "lead_in": [3], "lead_in_dwell": [2]}
    outcome = bs.verify(GEARS.open(tmp_path / "s.h5"), claim)
    drift = pytest.approx(4.5 / 13)
    assert outcome == bs.Verification(True, [], "lyapunov", -4.5, -0.45, None, admissible=True, drift=drift)


@pytest.mark.parametrize(
    ("claim", "problem"),
    [
        (([0, 2, 1], [4, 2, 4]), "from '0' to '2' is not allowed"),
        (([0], [4]), "staying in a mode"),
        (([0, 0, 1, 2], [4, 4, 4, 2]), "staying in a mode"),
        (([0, 1, 2], [5, 4, 2]), "dwell 5 in '0'"),
        (([0, 1, 2], [4, 4, 1]), "dwell 1 in '2'"),
        (([0, 1, 4], [4, 4, 2]), "no mode '4'"),
        (([0, 1, -2], [4, 4, 2]), "no mode '-2'"),
        (([0, "01", 2], [4, 4, 2]), "no mode '01'"),
        (([0, True, 2], [4, 4, 2]), "no mode 'True'"),
        (([0, 1], [4, 4]), "prove nothing"),
        (([1, 2, 0], [4, 2, 4], [3], [2]), "from '3' to '1'"),
        (([0, 1, 2], [4, 4, 2], [3], [1]), "dwell 1 in '3'"),
    ],
)
def test_each_fault_is_named(tmp_path, claim, problem):
    outcome = bs.verify(GEARS.open(tmp_path / "s.h5"), bs.Schedule(*claim))
    assert (outcome.ok, outcome.certificate) == (False, None)
    assert problem in outcome.problems[0]


def test_given_dwell_limits_stand_in_for_one_call(tmp_path):
    graph, claim = GEARS.open(tmp_path / "s.h5"), bs.Schedule([0, 1, 2], [9, 9, 1])
    assert bs.verify(graph, claim, dwell=(1, 9)).ok
    assert not bs.verify(graph, claim).ok
    assert [bs.verify(graph, claim, dwell=dwell).dwell_limits for dwell in ([1, 9], None)] == [(1, 9), None]


def test_rounding_certifies_nothing(tmp_path):
    graph = System({(0, 1): 0.3, (1, 2): 0.6, (2, 0): -0.9}, [0] * 3, [[1, 1]] * 3).open(tmp_path / "s.h5")
    outcome = bs.verify(graph, bs.Schedule([0, 1, 2], [1, 1, 1]))
    assert outcome.gamma < 0
    assert not outcome.ok


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize("share", [-1.0, 0.0, 0.999, 1.001])
def test_gamma_must_clear_a_margin_of_the_sizes_of_its_terms(tmp_path, scale, share):
    """The terms are -6, 2, 8 and about -4."""
    switches = {(0, 1): 8 * scale, (1, 0): (-4 - share * 20e-9) * scale}
    system = System(switches, [-2 * scale, scale], [[1, 3]] * 2)
    outcome = bs.verify(system.open(tmp_path / "s.h5"), bs.Schedule([0, 1], [3, 2]))
    terms = system.terms([0, 1], [3, 2])
    assert outcome.ok == (sum(terms) < -MARGIN * sum(map(abs, terms))) == (share > 1)
    assert outcome.certificate == ("lyapunov" if outcome.ok else None)


@pytest.mark.parametrize(
    ("weight", "reason"), [(0.0, "is not negative"), (0.5, "is not negative"), (-1e-12, "only within rounding")]
)
def test_a_gamma_that_proves_nothing_says_why(tmp_path, weight, reason):
    graph = store(tmp_path / "s.h5", [0, 1], [1, 0], [weight * 1e12, weight * (1 - 1e12)], [0, 0])
    [problem] = bs.verify(graph, bs.Schedule([0, 1], [1, 1])).problems
    assert reason in problem and "spectral" not in problem


def implicit(system):
    return bs.ImplicitGraph(
        successors=lambda mode: [target for source, target in system.switches if source == mode],
        mode_weight=system.modes.__getitem__,
        switch_weight=lambda source, target: system.switches[source, target],
        start=0,
        dwell=system.dwell.__getitem__,
    )


@pytest.mark.parametrize("form", ["list", "array", "implicit"])
def test_every_short_schedule_is_judged_as_by_the_definition(tmp_path, form):
    switches = {(0, 1): 0.5, (1, 0): 2.25, (1, 2): -1.0, (2, 0): 0.125, (2, 1): 4.0}
    system = System(switches, [-1.0, 0.25, -0.5], [[1, 2], [2, 2], [2, 3]])
    graph = implicit(system) if form == "implicit" else system.open(tmp_path / "s.h5")
    rng, verdicts = np.random.default_rng(0), set()
    for modes in itertools.chain(*(itertools.product(range(3), repeat=length) for length in (1, 2, 3, 4))):
        for lead in range(len(modes)):
            allowed = set(itertools.pairwise([*modes, modes[lead]])) <= switches.keys()
            within = np.array([rng.choice(system.dwell[mode]) for mode in modes])
            slips = [sign * step for step in np.eye(len(modes), dtype=int) for sign in (1, -1)] if allowed else []
            for dwell in [within, *(within + slip for slip in slips if (within + slip).all())]:
                outcome = check_schedule(graph, np.array(modes) if form == "array" else list(modes), dwell, lead)
                kept = all(steps in system.dwell[mode] for mode, steps in zip(modes, dwell, strict=True))
                assert (not check_without_weights(graph, list(modes), dwell, lead).problems) == (allowed and kept)
                gamma = sum(system.terms(modes[lead:], dwell[lead:].tolist())) if allowed else None
                assert (outcome.ok, outcome.gamma) == (allowed and kept and gamma < 0, gamma)
                assert outcome.certificate == ("lyapunov" if outcome.ok else None)
                assert not allowed or outcome.gamma_per_step == float(gamma / int(dwell[lead:].sum()))
                verdicts.add((outcome.ok, kept, allowed))
    assert len(verdicts) == 4


@pytest.mark.parametrize("form", [list, np.array])
def test_staying_is_no_switch_even_if_the_graph_allows_it(tmp_path, monkeypatch, form):
    graph = GEARS.open(tmp_path / "s.h5")
    monkeypatch.setattr(graph, "switch_weights", lambda sources, targets: np.zeros(len(sources)))
    [problem] = check_schedule(graph, form([0, 1, 1]), np.full(3, 4), 0).problems
    assert problem == "the switch from '1' to '1' is not allowed: staying in a mode is not a switch"


def test_a_few_faults_of_each_kind_are_listed(tmp_path):
    graph = GEARS.open(tmp_path / "s.h5")
    problems = bs.verify(graph, bs.Schedule([1, 3] * 4, [1] * 8)).problems
    assert problems[:2] == [f"the switch from {pair} is not allowed" for pair in ("'1' to '3'", "'3' to '1'")]
    assert len(problems) == 10
    assert len(bs.verify(graph, bs.Schedule(range(10, 20), [2] * 10)).problems) == 5


def test_a_graph_without_weights_certifies_nothing(tmp_path):
    graph = store(tmp_path / "s.h5", [0, 1], [1, 0], None, [-1, -1])
    for dwell, problem in [(1, "no weights"), (2, "outside its limits")]:
        outcome = bs.verify(graph, bs.Schedule([0, 1], [1, dwell]))
        assert (outcome.ok, outcome.gamma, len(outcome.problems)) == (False, None, 1)
        assert problem in outcome.problems[0]


def test_a_schedule_is_read_from_its_file_and_a_path_is_no_graph(tmp_path):
    bs.Schedule([0, 1, 2], [4, 4, 2]).save(tmp_path / "s.json")
    assert bs.verify(GEARS.open(tmp_path / "s.h5"), tmp_path / "s.json").gamma == -4.5
    with pytest.raises(bs.InputError, match=r"bigswitch\.open"):
        bs.verify(tmp_path / "s.h5", tmp_path / "s.json")


@pytest.mark.parametrize("rate", [0.5, 1 - 1e-8, 1 - 1e-10, 1.0, 1 + 1e-8, 1.005])
def test_a_spectral_rate_must_be_below_one_by_the_margin(tmp_path, rate):
    """Each mode undoes the other's stretch, which no single Lyapunov function sees."""
    graph = stored(tmp_path, rate * np.array([np.diag([4, 0.25]), np.diag([0.25, 4])]), None, (1, 2), np.eye(2))
    outcome = bs.verify(graph, bs.Schedule([0, 1], [2, 2]))
    assert outcome.gamma > 0 and outcome.spectral_rate == pytest.approx(rate, rel=1e-6)
    assert (outcome.ok, outcome.certificate) == ((True, "spectral") if rate < 1 - 1e-9 else (False, None))
    assert outcome.ok or "spectral rate" in outcome.problems[0]
    beyond_the_limits = bs.verify(graph, bs.Schedule([0, 1], [3, 3]))
    assert (beyond_the_limits.ok, beyond_the_limits.certificate) == (False, None)


def test_the_product_is_that_of_the_cycle_in_its_order_and_with_its_dwells(tmp_path):
    """Mode k hands coordinate k on to the next. In turn they feed each other, and in reverse they starve."""
    A = [0.125 * np.eye(3) + 8 * np.outer(np.eye(3)[(k + 1) % 3], np.eye(3)[k]) for k in range(3)] + [np.eye(3) / 1e6]
    graph, verdicts = stored(tmp_path, A, None, (1, 9), np.eye(3)), []
    for cycle, dwell, lead_in in [
        ([0, 1, 2], [1, 1, 2], []),
        ([2, 1, 0], [2, 1, 1], []),
        ([0, 1, 2], [1, 1, 2], [3]),
        ([0, 1, 2], [9, 9, 8], []),
        ([0, 1, 2, 3], [1, 1, 2, 1], [1]),
    ]:
        product = np.eye(3)
        for mode, steps in zip(cycle, dwell, strict=True):
            product = np.linalg.matrix_power(A[mode], steps) @ product
        rate = math.pow(np.abs(np.linalg.eigvals(product)).max(), 1 / sum(dwell))
        outcome = bs.verify(graph, bs.Schedule(cycle, dwell, lead_in, [9] * len(lead_in)))
        assert (outcome.ok, outcome.spectral_rate) == (rate < 1, pytest.approx(rate, rel=1e-5))
        verdicts.append(outcome.ok)
    assert verdicts == [False, True, False, True, True]


@pytest.mark.parametrize(("units", "ok"), [(-1, False), (-9, False), (-10, True)])
def test_the_smallest_weights_may_each_be_off_by_a_whole_unit(tmp_path, units, ok):
    """The period is 5, and there are 4 terms."""
    graph = store(tmp_path / "s.h5", [0, 1], [1, 0], [units * math.ulp(0), 0], [0, 0], (1, 3))
    assert bs.verify(graph, bs.Schedule([0, 1], [3, 2])).ok == ok


@pytest.mark.parametrize("rate", [0.5, 1 - 1e-12, 1 + 1e-12, 2.0])
def test_gamma_bounds_the_spectral_rate_only_as_far_as_it_is_proved(tmp_path, monkeypatch, rate):
    """For a scalar, gamma is exactly twice the log of the growth over a period."""
    graph, ceilings = stored(tmp_path, np.full((2, 1, 1), rate), None, (1, 3), np.eye(1)), []
    spectral_rate = spectral_certificate.spectral_rate
    monkeypatch.setattr(
        spectral_certificate, "spectral_rate", lambda *given: ceilings.append(given[3]) or spectral_rate(*given)
    )
    outcome = bs.verify(graph, bs.Schedule([0, 1], [3, 2]))
    low, high = outcome.spectral_bounds
    assert low <= rate <= high
    assert outcome.certificate == ("lyapunov" if rate < 1 else None)
    expected = outcome.gamma * (1 - 1e-9) / 10 if rate < 1 else math.inf
    assert ceilings == [pytest.approx(expected, rel=1e-10, abs=0)]


def test_weights_too_small_to_be_rounded_relatively_certify_nothing(tmp_path):
    (tmp_path / "s.csv").write_text("source,target,weight\na,b,7e-324\nb,c,7e-324\nc,a,-1.3e-323\n")
    bs.build(tmp_path / "a.h5", switches=tmp_path / "s.csv")
    assert not bs.verify(bs.open(tmp_path / "a.h5"), bs.Schedule(list("abc"), [1, 1, 1])).ok


@pytest.mark.parametrize(
    ("mu", "factor", "dwell"),
    [
        ("1.00000002000000041", "0.99999998", 1),
        ("1.00000000000000011", "0.9999999999999999", 1),
        ("1", "0.99999999999999997", 9),
    ],
)
def test_factors_near_1_are_judged_as_they_were_typed(tmp_path, mu, factor, dwell):
    (tmp_path / "s.csv").write_text(f"source,target,mu\na,b,{mu}\nb,a,{mu}\n")
    (tmp_path / "m.csv").write_text(f"mode,lambda\na,{factor}\nb,{factor}\n")
    bs.build(tmp_path / "a.h5", switches=tmp_path / "s.csv", modes=tmp_path / "m.csv", dwell=(dwell, dwell))
    found = bs.verify(bs.open(tmp_path / "a.h5"), bs.Schedule(["a", "b"], [dwell, dwell]))
    assert not found.ok and found.gamma >= 2 * (Decimal(mu).ln() + dwell * Decimal(factor).ln())
    assert (bs.open(tmp_path / "a.h5").to_scipy().data == 0).all() == (mu == "1")
