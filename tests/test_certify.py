import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from systems import System, random_system

import bigswitch as bs
from bigswitch.certify_proof import _sum_is_negative

GEARS = System({(0, 1): 0.5, (1, 2): 0.25, (2, 0): 0.25, (3, 0): 9.0, (1, 0): 9.0}, [-1, -0.5, 0.25, 1], [[2, 4]] * 4)


def test_figures_come_from_the_store_not_the_file(tmp_path):
    claim = {"cycle": [0, "1", 2], "dwell": [4, 4, 2], "gamma": -99, "lead_in": [3], "lead_in_dwell": [2]}
    outcome = bs.verify(GEARS.open(tmp_path / "s.h5"), claim)
    assert outcome == bs.Verification(True, [], "lyapunov", -4.5, -0.45, None)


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
    assert bs.design(graph, "optimal", dwell=(1, 9), start=0).schedule.dwell == (9, 1, 1)
    assert bs.verify(graph, claim, dwell=(1, 9)).ok
    assert not bs.verify(graph, claim).ok


def test_rounding_certifies_nothing(tmp_path):
    graph = System({(0, 1): 0.3, (1, 2): 0.6, (2, 0): -0.9}, [0] * 3, [[1, 1]] * 3).open(tmp_path / "s.h5")
    outcome = bs.verify(graph, bs.Schedule([0, 1, 2], [1, 1, 1]))
    assert outcome.gamma < 0
    assert not outcome.ok


@given(st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=5), st.floats(-1e-30, 1e-30), st.randoms())
def test_the_sign_of_a_sum_is_exact(values, rest, random):
    terms = [*values, -sum(values), rest]
    random.shuffle(terms)
    assert _sum_is_negative(np.array(terms)) == (sum(map(Fraction, terms)) < 0)


def test_no_potentials_pass_where_a_cycle_is_contractive(tmp_path):
    rng, tried = np.random.default_rng(0), 0
    for seed in range(40):
        if (system := random_system(seed, (1e-12, 1.0))).has_contractive_cycle():
            graph, size = system.open(tmp_path / "s.h5"), len(system.modes)
            forgeries = [np.full((1, size), value) for value in (0, 1e30, 1e308, np.inf, -np.inf, np.nan)]
            forgeries += [rng.normal(size=(2, size)), bs.design(graph, "optimal").proof.potentials]
            assert not any(bs.verify(graph, bs.Proof(0.0, potentials)).ok for potentials in forgeries)
            tried += 1
    assert tried > 5


def test_a_proof_is_saved_and_binds_its_start_rate_and_store(tmp_path):
    system = System({(0, 1): 3.0, (1, 0): 4.0, (2, 3): -6.0, (3, 2): 2.0, (3, 0): 1.0}, [0] * 4, [[1, 1]] * 4)
    graph = system.open(tmp_path / "s.h5")
    proof = bs.design(graph, "optimal", start=0).proof
    proof.save(tmp_path / "proof.npz")
    assert bs.verify(graph, tmp_path / "proof.npz") == bs.Verification(True, [], "potentials", None, 3.5)
    for change in ({"start": None}, {"start": "2"}, {"start": "9"}, {"rate": 3.5001}, {"rate": np.nan}):
        assert not bs.verify(graph, dataclasses.replace(proof, **change)).ok
    system.switches[1, 2] = 100.0
    assert not bs.verify(system.open(tmp_path / "wider.h5"), proof).ok
    assert not bs.verify(System({}, [0], [[1, 1]]).open(tmp_path / "other.h5"), proof).ok


def test_a_damaged_proof_file_is_refused_or_unchanged(tmp_path):
    proof = bs.Proof(1.5, np.arange(4.0)[None], "a")
    proof.save(tmp_path / "proof.npz")
    data = (tmp_path / "proof.npz").read_bytes()
    for at in range(len(data)):
        (tmp_path / "bad.npz").write_bytes(data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :])
        try:
            read = bs.Proof.load(tmp_path / "bad.npz")
        except bs.InputError:
            continue
        assert (read.rate, read.potentials.tolist(), read.start) == (1.5, [[0, 1, 2, 3]], "a")
