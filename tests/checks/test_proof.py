"""The checker of proofs is fed lies. Proofs are built here, in exact arithmetic, and no search is run."""

import dataclasses
import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from systems import MARGIN, System, random_system, store

import bigswitch as bs
from bigswitch.checks.potentials import _sum_is_negative
from bigswitch.checks.proofs import check_proof


def cost(system, source, target, rate):
    """Exactly, by the definition of a proof."""
    stay, switch = Fraction(system.modes[source]), Fraction(system.switches[source, target])
    stays = [steps * (stay + MARGIN * abs(stay) - Fraction(rate)) for steps in system.dwell[source]]
    return min(stays) + switch + MARGIN * abs(switch)


def just_above(exact):
    return float(exact) if float(exact) > exact else math.nextafter(float(exact), math.inf)


def refusal(source, target):
    return bs.Verification(False, [f"the potentials fail on the switch from '{source}' to '{target}'"])


def pair(tmp_path, there=1.0, back=1.0):
    return System({(0, 1): there, (1, 0): back}, [0.0] * 2, [[1, 1]] * 2).open(tmp_path / "pair.h5")


@pytest.mark.parametrize("rate", [0.0, 0.7, -0.7, 3e5, -3e-5])
def test_a_switch_passes_up_to_its_exact_cost_and_not_one_bit_beyond(tmp_path, rate):
    """Lone switches, in which the mode, the switch or the rate is the largest term, or two of them cancel."""
    rng, count = np.random.default_rng(0), 90
    modes, weights = rng.normal(size=(2, count)) * rng.choice([0, 1e-6, 1, 1e6], (2, count))
    modes[:10] = rate * (1 + rng.normal(size=10) * 1e-9)
    dwell = np.sort(rng.integers(1, 1000, (2 * count, 2))).tolist()
    system = System({(k, count + k): weights[k] for k in range(count)}, [*modes, *[0.0] * count], dwell)
    graph, costs = system.open(tmp_path / "s.h5"), [cost(system, *switch, rate) for switch in system.switches]
    sizes = np.array(dwell)[:count, 1] * (np.abs(modes) + abs(rate)) + np.abs(weights)
    honest = np.r_[np.zeros(count), np.array(costs, float) - 3e-15 * sizes][None]
    assert check_proof(graph, bs.Proof(rate, honest)) == bs.Verification(
        True, [], "potentials", None, rate, claim="best"
    )
    for k in range(count):
        forged = honest.copy()
        forged[0, count + k] = just_above(costs[k])
        assert check_proof(graph, bs.Proof(rate, forged)) == refusal(k, count + k)


@pytest.mark.parametrize("levels", [1, 3])
@pytest.mark.parametrize(("parts", "memory"), [(1, 1 << 20), (1, 12), (3, 48)])
def test_a_lie_is_found_in_every_part_run_row_and_slot(tmp_path, monkeypatch, parts, memory, levels):
    """Each switch leads to a sink of its own, so one potential makes one switch fail. Rows have 0 to 3 switches."""
    rng, sources = np.random.default_rng(1), [0, 0, 1, 3, 3, 3, 4, 5, 5, 8, 9, 9, 11, 12, 14, 14, 16, 17, 17]
    count = len(sources) + len(set(sources))
    numbers = [0, *(1 + rng.permutation(count - 2)).tolist(), count - 1]
    owners = dict(zip(sorted(set(sources)), [numbers[-1], *numbers], strict=False))
    switches = {(owners[source], sink): rng.normal() for source, sink in zip(sources, numbers[-2::-1], strict=False)}
    system = System(switches, rng.normal(size=count).tolist(), np.sort(rng.integers(1, 9, (count, 2))).tolist())
    graph, honest = system.open(tmp_path / "s.h5"), rng.normal(size=(levels, count))
    cuts = list(itertools.pairwise(count * part // parts for part in range(parts + 1)))
    monkeypatch.setattr(graph, "parts", lambda stop, most: cuts)
    for source, sink in switches:
        honest[0, sink] += float(cost(system, source, sink, 0.25)) + honest[:, source].sum() - honest[:, sink].sum()
        honest[0, sink] -= 1e-12
    with ThreadPoolExecutor(1) as executor:
        assert check_proof(graph, bs.Proof(0.25, honest), memory, executor).ok
        for (source, sink), level in itertools.product(switches, range(levels)):
            forged = honest.copy()
            forged[level, sink] += 2e-12
            assert check_proof(graph, bs.Proof(0.25, forged), memory, executor) == refusal(source, sink)


def test_the_parts_and_runs_of_a_large_store_hold_every_switch(tmp_path):
    count, rng = 70_001, np.random.default_rng(0)
    sources = np.repeat(np.arange(count), 6)
    targets, weights = (sources + np.tile(np.arange(1, 7), count)) % count, rng.random(len(sources))
    graph = store(tmp_path / "s.h5", sources, targets, weights, np.zeros(count))
    parts = graph.parts(count, 32)
    runs = [rows for part in parts for rows in graph.rows(*part, 1 << 18)]
    assert 1 < len(parts) < len(runs)
    assert np.array_equal(np.concatenate([rows.sources() for rows in runs]), sources)
    assert np.array_equal(np.concatenate([rows.weights for rows in runs]), weights[np.lexsort((targets, sources))])


def shortest_ways(system, rate):
    """Bellman and Ford's potentials, cut into three levels. Each cost is lowered by a hair, for rounding."""
    costs = {switch: cost(system, *switch, rate) - Fraction(1, 10**12) for switch in system.switches}
    exact = [Fraction(0)] * len(system.modes)
    for _, (source, target) in itertools.product(system.modes, costs):
        exact[target] = min(exact[target], exact[source] + costs[source, target])
    levels = []
    for _ in range(3):
        levels.append([float(value) for value in exact])
        exact = [value - Fraction(taken) for value, taken in zip(exact, levels[-1], strict=True)]
    return np.array(levels)


@pytest.mark.parametrize("seed", range(12))
def test_the_best_rate_of_all_cycles_is_proved_and_no_higher_one(tmp_path, seed):
    system = random_system(seed)
    for source in range(len(system.modes)):
        system.switches.setdefault((source, (source + 1) % len(system.modes)), 1.0)
    graph = system.open(tmp_path / "s.h5")
    best = float(min((gamma + MARGIN * size) / period for gamma, size, period in system.schedules()))
    low, high = best - 1e-11, best + 1e-11
    assert bs.verify(graph, bs.Proof(low, shortest_ways(system, low))).ok
    for potentials in (shortest_ways(system, low), shortest_ways(system, high)):
        assert not bs.verify(graph, bs.Proof(high, potentials)).ok


@pytest.mark.parametrize("levels", [1, 2, 3])
@pytest.mark.parametrize("size", [1e17, -1e17, 1e200, -1e200, 1.7e308, -1.7e308, np.inf, -np.inf, np.nan])
def test_huge_potentials_do_not_drown_a_contractive_cycle(tmp_path, size, levels):
    graph = pair(tmp_path, -1.0, -1.0)
    for signs in itertools.product([1, -1], repeat=2):
        for start in (None, "0"):
            assert not bs.verify(graph, bs.Proof(0.0, np.full((levels, 2), size) * signs, start)).ok


def test_the_first_level_alone_decides_nothing(tmp_path):
    graph = pair(tmp_path)
    assert bs.verify(graph, bs.Proof(0.0, np.array([[0.0, 0], [0, 5]]))) == refusal(0, 1)
    assert bs.verify(graph, bs.Proof(0.0, np.array([[0.0, 1e200], [0, -1e200]]))).ok
    assert bs.verify(graph, bs.Proof(0.0, np.array([[0.0, 1e200], [0, 5], [0, -1e200]]))) == refusal(0, 1)


def test_a_cycle_of_exactly_no_weight_is_not_contractive(tmp_path):
    assert bs.verify(pair(tmp_path, 0.0, 0.0), bs.Proof(0.0, np.ones((1, 2)))).ok


@given(st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=5), st.floats(-1e-30, 1e-30), st.randoms())
def test_the_sign_of_a_sum_is_exact(values, rest, random):
    terms = [*values, -sum(values), rest]
    random.shuffle(terms)
    assert _sum_is_negative(np.array(terms)) == (sum(map(Fraction, terms)) < 0)


@pytest.mark.parametrize(
    "terms",
    [
        [1e40, -1e40, 1e20, -1e20, -1.0],
        [1.0, 2.0**-53, 2.0**-106, -1 - 2.0**-52, 2.0**-53],
        [2.0**107, 2 - 2.0**53, 2.0**53, -1e-10, -2.0, -(2.0**107)],
        [0.0, 0.0, 0.0],
    ],
)
def test_the_sign_of_a_sum_is_exact_in_every_order(terms):
    exact = sum(map(Fraction, terms))
    for order, sign in itertools.product(itertools.permutations(terms), (1, -1)):
        assert _sum_is_negative(sign * np.array(order)) == (sign * exact < 0)


def test_a_sum_that_is_no_number_counts_as_negative():
    assert _sum_is_negative(np.array([np.nan, 1.0, 1.0]))


@pytest.mark.parametrize(
    ("rate", "potentials", "cause"),
    [
        *((0.0, np.zeros(shape), "of 2 modes") for shape in [2, (1, 1), (1, 3), (0, 2), (33, 2), (1, 2, 1)]),
        *((0.0, np.zeros((1, 2), kind), "of 2 modes") for kind in (np.float32, np.int64)),
        *((rate, np.zeros((1, 2)), "not finite") for rate in (np.nan, np.inf, -np.inf, -5e100)),
        *((0.0, np.array([[0, 0], [0, bad]]), "not finite") for bad in (np.nan, np.inf, -np.inf, 2e200, -2e200)),
        (0.0, np.array([[0, -np.inf]]), "not finite"),
        (0.0, np.array([[0, np.inf]]), "names no start"),
    ],
)
def test_a_malformed_proof_is_named(tmp_path, rate, potentials, cause):
    outcome = bs.verify(pair(tmp_path), bs.Proof(rate, potentials))
    assert (outcome.ok, outcome.certificate) == (False, None)
    assert cause in outcome.problems[0]


def test_the_limits_of_a_proof_are_allowed(tmp_path):
    bs.Proof(-4e100, np.zeros((32, 2))).save(tmp_path / "proof.npz")
    assert bs.verify(pair(tmp_path), tmp_path / "proof.npz").ok


@pytest.mark.parametrize("levels", [1, 2])
def test_a_proof_from_a_start_covers_all_that_is_within_reach(tmp_path, levels):
    """The cycle of 0 and 1 is contractive, but cannot be reached from that of 2 and 3."""
    system = System({(0, 1): -6.0, (1, 0): 2.0, (1, 2): 1.0, (2, 3): 3.0, (3, 2): 4.0}, [0] * 4, [[1, 1]] * 4)
    graph = system.open(tmp_path / "s.h5")
    proof = bs.Proof(3.5, np.array([[np.inf, np.inf, 0.5, 0], [0, 0, 0, 0]])[:levels], "2")
    proof.save(tmp_path / "proof.npz")
    outcome = bs.verify(graph, str(tmp_path / "proof.npz"))
    assert (outcome.ok, outcome.certificate, outcome.gamma_per_step, outcome.start) == (True, "potentials", 3.5, 2)
    for change in ({"start": None}, {"start": "0"}, {"start": "9"}, {"rate": 3.5001}):
        assert not bs.verify(graph, dataclasses.replace(proof, **change)).ok
    system.switches[3, 0] = 1e100
    assert bs.verify(system.open(tmp_path / "wider.h5"), proof).problems == refusal(3, 0).problems


def test_given_dwell_limits_bind_a_proof(tmp_path):
    graph = System({(0, 1): 2.5, (1, 0): 2.5}, [-1.0] * 2, [[1, 2]] * 2).open(tmp_path / "s.h5")
    assert bs.verify(graph, bs.Proof(0.0, np.zeros((1, 2)))).ok
    assert not bs.verify(graph, bs.Proof(0.0, np.zeros((1, 2))), dwell=(1, 3)).ok


def test_a_proof_needs_a_store_with_weights(tmp_path):
    functions = {"successors": lambda i: [1 - i], "mode_weight": lambda i: -1, "switch_weight": lambda i, j: 0}
    implicit = bs.ImplicitGraph(**functions, start=0, dwell=(1, 1))
    for graph in (implicit, store(tmp_path / "s.h5", [0, 1], [1, 0], None, [0, 0])):
        with pytest.raises(bs.InputError, match="store with weights"):
            bs.verify(graph, bs.Proof(0.0, np.zeros((1, 2))))
