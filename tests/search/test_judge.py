"""The verdicts, when the searches lie."""

from dataclasses import replace

import numpy as np
import pytest
from linear_systems import stored
from systems import System

import bigswitch as bs
from bigswitch.model.graph import Candidate
from bigswitch.search.cycle_ratio import dinkelbach
from bigswitch.search.periodic import beam_search as product
from bigswitch.search.walks import closing_walk, paper_walk

PRIOR = {"prior": (0.1, 1, 0, 1), "confidence": 0.5}
METHODS = ["walk", "paper", "greedy", "exact", "optimal", "product", "auto"]
PAIRS = [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2), (4, 0), (5, 4)]


@pytest.fixture
def propose(monkeypatch):
    """Make every search give this answer, whatever it is asked. No other place here knows how they are called."""

    def install(cycle=None, dwell=None, lead_in=(), rate=0.0, potentials=None):
        found = cycle and Candidate(np.array(cycle), np.array(dwell or [2] * len(cycle)), list(lead_in))
        levels = None if potentials is None else np.array([potentials], float)
        monkeypatch.setattr(closing_walk, "search", lambda *_, **__: (found, 1))
        monkeypatch.setattr(paper_walk.PaperWalker, "walk", lambda *_, **__: found)
        monkeypatch.setattr(product, "search", lambda *_, **__: found)
        monkeypatch.setattr("bigswitch.search.walks.walk_methods.PAPER_WALKS", 2)
        monkeypatch.setattr(dinkelbach, "without_margin", lambda outcome, *_: outcome)
        for search in ("negative_cycle", "minimum_ratio"):
            monkeypatch.setattr(dinkelbach, search, lambda graph, *_: dinkelbach.Outcome(found, rate, levels, 1, graph))

    return install


@pytest.fixture(scope="module")
def scalars(tmp_path_factory):
    """The cycle of 0 and 1 is stable, that of 1 and 2 barely unstable, and that of 2 and 3 plainly so."""
    A = np.array([0.5, 0.5, 8.001, 3, 3, 3])[:, None, None]
    return stored(
        tmp_path_factory.mktemp("methods"), A, PAIRS, [(1, 2), (1, 3), (1, 2), (1, 2), (3, 5), (1, 1)], np.eye(1)
    )


def claims_nothing(result):
    return (result.status, result.certificate, result.probability) == ("undecided", None, None)


@pytest.mark.parametrize("method", METHODS)
def test_an_honest_cycle_is_certified_with_the_figures_of_the_checker(scalars, propose, method):
    propose([0, 1], [2, 3])
    result = bs.design(scalars, method, seed=1)
    assert (result.status, result.certificate, result.schedule) == (
        "certified",
        "lyapunov",
        bs.Schedule([0, 1], [2, 3]),
    )
    assert (result.gamma, result.spectral_rate) == pytest.approx((10 * np.log(0.5), 0.5))
    assert (result.probability, result.proof, result.start) == (None, None, None)
    assert result.method == ("walk" if method == "auto" else method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "lie",
    [(None,), ([2, 3],), ([1, 2], [3, 1]), ([0, 1, 2], [2, 3, 1]), ([0, 1], [2, 3], [3]), ([1, 0], [3, 2], [5, 4])],
    ids=["nothing", "unstable", "barely unstable", "no switch", "no switch in the lead-in", "none into the cycle"],
)
def test_a_false_cycle_is_not_certified(scalars, propose, method, lie):
    propose(*lie)
    assert claims_nothing(bs.design(scalars, method, seed=1))


@pytest.mark.parametrize("method", ["walk", "greedy", "exact", "optimal", "product"])
def test_a_dwell_beyond_its_limit_is_not_certified(scalars, propose, method):
    propose([0, 1], [3, 3])
    assert claims_nothing(bs.design(scalars, method, seed=1))


@pytest.mark.parametrize("method", ["walk", "paper", "greedy", "product"])
def test_the_lead_in_is_checked_as_it_is_reported_and_counts_for_nothing(scalars, propose, method):
    propose([0, 1], [2, 3], [5, 4])
    result = bs.design(scalars, method, seed=1, start=5)
    assert result.schedule == bs.Schedule([0, 1], [2, 3], [5, 4], [1, 3])
    assert result.gamma == bs.verify(scalars, result).gamma == pytest.approx(10 * np.log(0.5))
    propose([1, 2], [3, 1], [0])
    assert claims_nothing(bs.design(scalars, method, seed=1, start=0))


@pytest.mark.parametrize("method", ["walk", "paper", "greedy", "auto"])
def test_a_cycle_that_is_too_short_is_not_taken(scalars, propose, method):
    propose([0, 1], [2, 3])
    assert claims_nothing(bs.design(scalars, method, seed=1, min_length=3))


@pytest.mark.parametrize("method", ["walk", "paper"])
def test_a_chance_is_claimed_only_for_a_long_cycle_that_is_not_known_to_fail(scalars, propose, method):
    propose([0, 1])
    result = bs.design(scalars, method, seed=1, **PRIOR)
    assert (result.status, result.certificate, result.gamma) == ("probable", None, None)
    assert (result.probability, result.spectral_rate) == pytest.approx((1 - np.exp(-4 / 1.04), 0.5))
    assert result.spectral_bounds[0] <= 0.5 <= result.spectral_bounds[1] < 0.501
    propose([1, 2], [3, 1])
    assert claims_nothing(bs.design(scalars, method, seed=1, **PRIOR))


@pytest.mark.parametrize("method", ["walk", "paper"])
def test_without_matrices_a_chance_needs_its_length(tmp_path, propose, method):
    graph = System({(0, 1): 0.0, (1, 0): 0.0}, [-1.0] * 6, [[2, 2]] * 6).open(tmp_path / "s.h5")
    propose([0, 1])
    assert bs.design(graph, method, seed=1, **PRIOR).status == "probable"
    assert claims_nothing(bs.design(graph, method, seed=1, prior=PRIOR["prior"], confidence=0.99))
    assert claims_nothing(bs.design(graph, method, seed=1, prior=PRIOR["prior"]))


@pytest.mark.parametrize("method", ["walk", "paper"])
@pytest.mark.parametrize(
    "lie",
    [([0, 2],), ([0, 0],), ([0, 1], [2, 3]), ([0, 1], [2, 2], [2])],
    ids=["no switch", "a repeat", "a long dwell", "no switch in the lead-in"],
)
def test_no_chance_is_claimed_for_an_inadmissible_schedule(tmp_path, propose, method, lie):
    graph = System({(0, 1): 0.0, (1, 0): 0.0}, [-1.0] * 6, [[2, 2]] * 6).open(tmp_path / "s.h5")
    propose(*lie)
    result = bs.design(graph, method, seed=1, **PRIOR)
    assert claims_nothing(result) and result.stats.weight_bytes_read == 0


@pytest.mark.parametrize(
    ("method", "options"),
    [("walk", {}), ("paper", {}), ("greedy", {}), ("product", {}), ("walk", PRIOR), ("paper", PRIOR)],
)
@pytest.mark.parametrize("lead_in", [[], [4]])
def test_a_schedule_must_begin_at_the_start(scalars, propose, monkeypatch, method, options, lead_in):
    monkeypatch.setattr("bigswitch.search.walks.walk_methods.OTHER_STARTS", 0)
    propose([0, 1], [2, 3], lead_in)
    assert claims_nothing(bs.design(scalars, method, seed=1, start=5, **options))
    assert bs.design(scalars, method, seed=1, start=[*lead_in, 0][0], **options).schedule


@pytest.fixture(scope="module")
def islands(tmp_path_factory):
    """The cycle of 0 and 1 has the rate -1. That of 2 and 3 has the rate 1, and does not lead to the other."""
    switches = {(0, 1): -2.0, (1, 0): -2.0, (1, 2): 9.0, (2, 3): 2.0, (3, 2): 2.0}
    return System(switches, [0.0] * 4, [[2, 2]] * 4).open(tmp_path_factory.mktemp("methods") / "s.h5")


@pytest.mark.parametrize("method", ["exact", "optimal", "auto"])
@pytest.mark.parametrize("rate", [0.0, 1.0])
def test_none_comes_with_a_proof_that_holds(islands, propose, method, rate):
    propose(rate=rate, potentials=[np.inf, np.inf, 0, 0])
    result = bs.design(islands, method, seed=1, start=2)
    assert (result.status, result.certificate, result.proof.start, result.proof.rate) == ("none", None, "2", rate)
    assert result.start == 2 and bs.verify(islands, result.proof).ok
    assert not bs.verify(islands, replace(result.proof, start=None)).ok


@pytest.mark.parametrize("method", ["exact", "optimal", "auto"])
@pytest.mark.parametrize(
    ("start", "rate", "potentials"),
    [
        (None, 0.0, None),
        (None, 0.0, [0, 0, 0, 0]),
        (None, 0.0, [np.inf, np.inf, 0, 0]),
        (0, 0.0, [np.inf, np.inf, 0, 0]),
        (2, 1.001, [np.inf, np.inf, 0, 0]),
    ],
)
def test_a_false_proof_is_dropped(islands, propose, method, start, rate, potentials):
    propose(rate=rate, potentials=potentials)
    result = bs.design(islands, method, seed=1, start=start)
    assert claims_nothing(result) and result.proof is None


@pytest.mark.parametrize("method", ["exact", "optimal"])
def test_a_true_proof_of_a_negative_rate_does_not_say_none(islands, propose, method):
    propose(rate=-1e-300, potentials=[np.inf, np.inf, 0, 0])
    assert claims_nothing(bs.design(islands, method, seed=1, start=2))
    propose([2, 3], rate=-1.0, potentials=[0, 0, 0, 0])
    assert claims_nothing(bs.design(islands, method, seed=1))


def test_a_best_schedule_without_a_proof_is_certified_with_a_warning(islands, propose, caplog):
    propose([0, 1], rate=-1.0, potentials=[0, 0, 0, 0])
    assert bs.design(islands, "optimal").proof.rate == -1
    propose([0, 1])
    assert bs.design(islands, "exact").status == "certified"
    propose([2, 3])
    assert claims_nothing(bs.design(islands, "optimal"))
    assert not caplog.records
    propose([0, 1], rate=-1.0, potentials=[5, 0, 0, 0])
    result = bs.design(islands, "optimal")
    assert (result.status, result.proof) == ("certified", None)
    assert "that it is the best" in caplog.text


@pytest.mark.parametrize("method", ["exact", "optimal"])
def test_the_cycle_of_an_exact_search_is_reached_from_the_start(scalars, propose, method):
    propose([0, 1], [2, 3])
    assert bs.design(scalars, method, start=5).schedule == bs.Schedule([0, 1], [2, 3], [5, 4], [1, 3])
