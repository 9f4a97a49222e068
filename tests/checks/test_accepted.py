"""What an accepted proof or schedule is taken to show. They are written out here, and no search is run."""

import itertools
import math
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from systems import MARGIN, store

import bigswitch as bs
from bigswitch.checks.admissibility import admit
from bigswitch.checks.lyapunov_certificate import gamma_of
from bigswitch.checks.potentials import _sum_is_negative, violation
from bigswitch.checks.proofs import check_proof, proves_stability
from bigswitch.checks.schedules import check_schedule, check_without_weights
from bigswitch.constraints.exploration import explore
from bigswitch.constraints.self_loops import loop_ratios, self_loops, with_loops_as_stays
from bigswitch.model.graph import Rows, Stays
from bigswitch.model.proof import NormProof, Norms, ProductProof, States
from bigswitch.model.streamed import ArrayGraph
from bigswitch.support.limits import ENDLESS

RING = [(0, 1, 0.0), (1, 0, 0.0)]


def flat(rate, count=2, **more):
    kind = NormProof if "norms" in more else ProductProof if "states" in more else bs.Proof
    return kind(rate, np.zeros((1, count)), **{"worst": True} | more)


def with_plain_norms(graph, rate, nodes=2, following=(1, 0)):
    """Every node has the norm |x|."""
    own = np.arange(nodes)
    norms = Norms(np.ones((nodes, 1, 1)), own, own, np.zeros(nodes), np.array(following), own)
    return flat(rate, nodes, states=explore(graph, None, 1 << 20)[0], norms=norms)


def test_a_bound_on_matrices_is_rounded_up_and_shows_stability_only_below_the_margin():
    graph = bs.system(matrices=[[[0.5]], [[0.5]]], lyapunov=[[1]], dwell=(1, 1))
    proof = with_plain_norms(graph, 0.0)
    for rate in [-0.6, -0.3, -0.1, -1.1e-9, -0.9e-9, 0.0, 0.3, 5.0, 700.0]:
        check = check_proof(graph, replace(proof, rate=rate))
        assert Decimal(rate).exp() <= check.upper <= math.exp(rate) * (1 + 1e-15)
        assert (check.claim, check.gamma_per_step, proves_stability(check)) == ("worst", None, rate < -1e-9)
    assert check_proof(graph, replace(proof, rate=709.9)).upper == math.inf
    assert not check_proof(graph, replace(proof, rate=-0.7)).ok


def test_a_bound_on_corners_holds_for_each_of_them():
    graph = bs.system(matrices={"corners": [[[[0.5]]], [[[0.1]], [[0.9]]]], "P": [[1]]}, dwell=(1, 1))
    proof = with_plain_norms(graph, math.log(0.91), 3, [1, 2, 0, 0])
    assert check_proof(graph, proof).upper == pytest.approx(0.91)
    [problem] = check_proof(graph, replace(proof, rate=math.log(0.6))).problems
    assert problem == "the potentials fail on the switch from '0' to '1'"
    assert not check_proof(graph, with_plain_norms(graph, 0.0)).ok


@pytest.mark.parametrize(
    ("proof", "stable"),
    [(flat(-0.5), True), (flat(0.0), False), (flat(-1e-320), False), (flat(-2.0, worst=False), False)],
)
def test_only_a_bound_from_above_that_is_clearly_negative_shows_stability(tmp_path, proof, stable):
    check = check_proof(store(tmp_path / "s.h5", [0, 1], [1, 0], [0, 0], [-1, -1]), proof)
    assert (check.ok, check.gamma_per_step, proves_stability(check)) == (True, proof.rate, stable)
    assert check.upper is None


@pytest.mark.parametrize(
    ("loop", "least", "worst"), [(6.0, None, 2), (6.0, 3, 1), (0.5, None, -0.75), (0.0, None, -0.9), (-2.0, None, -0.9)]
)
def test_a_bound_from_above_is_raised_to_that_of_the_worst_self_loop(loop, least, worst):
    graph = bs.system(switches=[*RING, (0, 0, -0.25), (1, 1, loop)], modes={0: -1.0, 1: -1.0}, dwell=(2, 4))
    assert worst <= check_proof(graph, flat(-0.9, least_dwell=least)).gamma_per_step < worst + 1e-8
    assert check_proof(graph, flat(-1.0, worst=False)).gamma_per_step == -1


@pytest.mark.parametrize("mode", [-3.0, 0.0, 3.0])
def test_a_self_loop_counts_with_its_worst_dwell_and_with_the_margin(mode):
    loops = [(0, 0, -(2.0**-20)), (2, 2, 0.5), (3, 3, 0.0)]
    graph = bs.system(switches=[*RING, *loops], modes=dict.fromkeys(range(4), mode), dwell=(2, 4))
    ratios = loop_ratios(graph, self_loops(graph))
    for ratio, jump in zip(ratios, [-(2.0**-22), 0.25, 0], strict=True):
        size = abs(mode) + abs(jump)
        assert Fraction(mode + jump) + Fraction(size) / 10**9 <= ratio <= mode + jump + 2e-9 * size
    stays = with_loops_as_stays(graph).all_stays(4)
    assert np.array_equal(stays, [[mode, mode, ratios[1], mode], [2] * 4, [ENDLESS, 4, ENDLESS, ENDLESS]])


@pytest.mark.parametrize(
    ("loops", "longest"), [((-1.0, -1.0), (ENDLESS, 3)), ((-1.0, 1.0), (ENDLESS, ENDLESS)), ((0.0, 0.0), (3, 3))]
)
def test_a_proof_on_states_must_allow_for_the_self_loops(loops, longest):
    """With its loop the second mode stays for ever, or has a jump at each step."""
    table = {
        "mode": [0, 1],
        "weight": [-1.0, 0.5],
        "min_dwell": [1, 1],
        "max_dwell": np.where(np.array(longest) == 3, 3, np.inf),
    }
    graph = bs.system(switches=[(0, 1, -9.0), (1, 0, -9.0), (0, 0, loops[0]), (1, 1, loops[1])], modes=table)
    states, worst = explore(with_loops_as_stays(graph), None, 1 << 20)[0], 0.5 + max(loops[1], 0)
    assert check_proof(graph, flat(worst + 1e-6, states=states)).ok
    assert not check_proof(graph, flat(worst - 1e-6, states=states)).ok


def lone_switch(stay, weight, longest=1):
    stays = Stays(np.array([stay, 0.0]), np.array([1, 1], np.int32), np.array([longest, 1], np.int32))
    return ArrayGraph(stays, Rows(0, np.array([0, 1, 1]), np.array([1], np.int32), np.array([weight], float)))


@pytest.mark.parametrize(
    ("stay", "weight", "longest", "exact"),
    [
        (-(2.0**52), 2.0**52 - 1, 1, True),
        (-3, 7, 2, True),
        (-0.5, 7, 2, False),
        (3, 0.5, 1, False),
        (-(2.0**53), -1, 1, False),
        (-1, -(2.0**53), 1, False),
        (-(2.0**52), -(2.0**52) - 1, 1, False),
        (-(2.0**52) - 1, 0, 3, False),
    ],
)
def test_a_cost_needs_no_margin_only_if_it_is_a_whole_number_that_doubles_hold(stay, weight, longest, exact):
    graph, cost = lone_switch(stay, weight, longest), min(stay, stay * longest) + weight
    assert (violation(graph, 0.0, np.array([[0.0, cost]]), 1 << 20, None, whole=True) is None) == exact
    assert violation(graph, 0.0, np.array([[0.0, cost], [0, 1e-30]]), 1 << 20, None, whole=True) == [0, 1]


@pytest.mark.parametrize(
    ("rate", "back", "margin"), [(0.0, -4e9, 0), (0.0, -4e9 - 1, 1e-9), (0.0, -4e9 - 9, None), (-1e-300, -4e9, 1e-9)]
)
def test_a_proof_says_whether_it_needs_the_margin(tmp_path, rate, back, margin):
    graph = store(tmp_path / "s.h5", [0, 1], [1, 0], [4e9, back], [0, 0])
    check = check_proof(graph, bs.Proof(rate, np.array([[0, 4e9]])))
    assert (check.ok, check.margin) == (margin is not None, margin)


@pytest.mark.parametrize(
    ("modes", "switches", "contractive"),
    [
        ([-1e12, 0], [3e12, -1], True),
        ([-1e12, 0], [3e12, 0], False),
        ([-1e12, -0.5], [3e12, 0], False),
        ([-1e12, 0], [3e12, -0.5], False),
        ([-(2.0**52) - 1, 0], [3 * 2.0**52 + 2, 1], False),
        ([-(2.0**52) - 1, 0], [3 * 2.0**52, 3], False),
    ],
)
def test_a_cycle_needs_no_margin_only_if_its_terms_are_whole_and_exact(modes, switches, contractive):
    assert gamma_of(np.array([3, 1]), np.array(modes, float), np.array(switches, float)).contractive == contractive


@pytest.mark.parametrize("part", [0, 1, 2])
@pytest.mark.parametrize(("weight", "reached", "fails"), [(-1e-7, True, True), (0, True, False), (-1, False, False)])
def test_a_stay_without_end_is_tested_in_every_part(monkeypatch, part, weight, reached, fails):
    stays = Stays(np.ones(6), np.ones(6, np.int32), np.full(6, ENDLESS, np.int32))
    graph, p = ArrayGraph(stays, Rows(0, np.zeros(7, int), np.empty(0, np.int32), np.empty(0))), np.zeros((2, 6))
    monkeypatch.setattr(graph, "parts", lambda stop, count: [(0, 2), (2, 4), (4, 6)])
    stays.weight[2 * part + 1], p[0, 2 * part + 1] = weight, 0 if reached else np.inf
    assert violation(graph, 0.0, p, 1 << 20, None) == ([2 * part + 1] if fails else None)


def test_a_stay_that_is_barely_above_the_rate_counts_with_its_shortest_dwell():
    graph = lone_switch(1e-12, 0.0, 1000)
    assert violation(graph, 0.0, np.array([[0, 1e-12]]), 1 << 20, None) is None
    assert violation(graph, 0.0, np.array([[0, 2e-12]]), 1 << 20, None) == [0, 1]


def test_the_sign_of_a_sum_is_exact_where_the_first_two_terms_overlap():
    terms = [1.5 * 2.0**-54, 2.0**-105, 0.5, 0.5 - 10 * 2.0**-54, 4 * 2.0**-53 - 1]
    assert sum(map(Fraction, terms)) < 0
    assert _sum_is_negative(np.array(terms)) and not _sum_is_negative(-np.array(terms))


def test_a_proof_on_states_may_leave_none_out_even_with_a_start(tmp_path):
    """The state with the number of the start is that of the mode which cannot be reached."""
    graph = store(tmp_path / "s.h5", [1, 2], [2, 1], [0, 0], [-1, 1, 1])
    keys = explore(graph, None, 1 << 20)[0].keys
    states = States(keys[::-1], np.array([0, 1, 2, 2]), np.array([1, 0]), 0)
    assert check_proof(graph, flat(1.1, 3, start="2", states=states)).ok
    lie = ProductProof(-0.5, np.array([[np.inf, np.inf, 0]]), "2", worst=True, states=states)
    assert not check_proof(graph, lie).ok


def test_self_loops_do_not_raise_a_bound_from_below():
    graph = bs.system(switches=[*RING, (0, 0, 9.0), (1, 1, 9.0)], modes={0: -1.0, 1: -1.0}, dwell=(1, math.inf))
    proof = flat(-1.0, worst=False, states=explore(graph, None, 1 << 20)[0])
    assert check_proof(graph, proof).ok and not check_proof(graph, replace(proof, rate=0.0)).ok


def test_a_start_that_is_left_out_in_the_first_level_is_not_covered(tmp_path):
    graph = store(tmp_path / "s.h5", [0, 1], [1, 0], [-1, -1], [0, 0])
    for start in (None, "0"):
        assert not check_proof(graph, bs.Proof(0.0, np.array([[np.inf, np.inf], [0, 0]]), start)).ok


@pytest.mark.parametrize(
    ("modes", "switches"), [([-0.5], [0]), ([0, 0], [-9, 0]), ([-1.5, 0.25], [2.5, 0.5]), ([-1e6, 1e6], [2e6, -0.1])]
)
def test_a_cycle_stays_contractive_when_every_weight_rises_by_its_drift(modes, switches):
    dwell = [3, 1][: len(modes)]
    drift = Fraction(gamma_of(np.array(dwell), np.array(modes), np.array(switches, float)).drift(len(modes)))
    for share, contractive in [(1, True), (Fraction(101, 100), False)]:
        terms = [steps * (Fraction(weight) + share * drift) for steps, weight in zip(dwell, modes, strict=True)]
        terms += [Fraction(weight) + share * drift for weight in switches if len(modes) > 1]
        assert (sum(terms) < -MARGIN * sum(map(abs, terms))) == contractive


@pytest.mark.parametrize("lead", [0, 1, 2])
def test_only_a_lone_last_mode_without_a_longest_dwell_needs_no_switch(tmp_path, lead):
    switches, limits = [(0, 1), (1, 0), (1, 2), (3, 1), (3, 2)], [[2, ENDLESS], [2, 3], [2, ENDLESS], [2, 3]]
    graph = store(tmp_path / "s.h5", *np.transpose(switches), [0] * 5, [-1] * 4, limits)
    for modes in itertools.product(range(4), repeat=3):
        for_ever = lead == 2 and limits[modes[-1]][1] == ENDLESS
        allowed = set(itertools.pairwise(modes if for_ever else [*modes, modes[lead]])) <= set(switches)
        assert check_schedule(graph, np.array(modes), np.full(3, 2), lead).ok == allowed
        blind = check_without_weights(graph, np.array(modes), np.full(3, 2), lead)
        assert (blind.ok, not blind.problems) == (False, allowed)
        if allowed:
            assert check_schedule(graph, np.array(modes), np.array([2, 2, 1]), lead).ok == for_ever
            assert not check_schedule(graph, np.array(modes), np.array([1, 2, 2]), lead).ok
            assert admit(graph, np.array(modes), np.array([2, 2, 0]), lead).problems


@pytest.mark.parametrize("rate", [0.5, 2.0])
def test_a_check_that_reads_no_weight_gives_the_rate_of_the_cycle_and_no_certificate(rate):
    graph = bs.system(matrices=[[[1e-9]], [[rate]], [[-rate]]], lyapunov=[[1]], dwell=(1, 3))
    check = check_without_weights(graph, np.arange(3), np.array([3, 1, 2]), 1)
    assert (check.ok, check.spectral_rate, bool(check.problems)) == (False, pytest.approx(rate), rate > 1)


def test_the_drift_of_weights_is_given_neither_for_matrices_nor_for_an_inadmissible_schedule(tmp_path):
    weights = store(tmp_path / "s.h5", [0, 1], [1, 0], [0, 0], [-1, -1])
    matrices = bs.system(matrices=[[[0.5]], [[0.5]]], lyapunov=[[1]], dwell=(1, 1))
    for graph, steps, drift in [(weights, 1, pytest.approx(0.5)), (weights, 2, None), (matrices, 1, None)]:
        assert check_schedule(graph, np.arange(2), np.full(2, steps), 0).drift == drift
