import numpy as np
import pytest
from scipy.stats import irwinhall
from systems import store

import bigswitch as bs
from bigswitch.model.prior import Prior

PAPER = (2.5, 5, 0, 2.5)


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    path = tmp_path_factory.mktemp("prior") / "family.h5"
    bs.generate(path, 2000, degree=10)
    return bs.open(path)


def test_the_bounds_take_their_known_values():
    prior = Prior(*PAPER)
    assert 1 - prior.paper_bound(3) == pytest.approx(0.8465, abs=5e-5)
    assert 1 - prior.paper_bound(100) == pytest.approx(0.0039, abs=5e-5)
    assert (prior.length(0.99), prior.length(0.999999)) == (19, 56)
    assert prior.bound(10**6) < 1
    for n in (2, 3, 10, 40):
        assert prior.paper_bound(n) < prior.bound(n) < irwinhall(2 * n).sf(n / 2)


@pytest.mark.parametrize("method", ["auto", "walk", "paper"])
def test_no_weight_is_read_and_none_is_needed(family, tmp_path, method):
    result = bs.design(bs.open(family.source.name), method, prior=PAPER, seed=5)
    length = len(result.schedule.cycle)
    assert (result.status, result.gamma, result.stats.weight_bytes_read) == ("probable", None, 0)
    assert length >= 56
    assert result.probability == pytest.approx(1 - np.exp(-length / 4), abs=1e-15)
    assert set(result.schedule.dwell) == {4}
    matrix = family.to_scipy().tocoo()
    bare = store(tmp_path / "bare.h5", matrix.row, matrix.col, None, np.zeros(2000), (2, 4))
    assert bs.design(bare, method, prior=PAPER, seed=5).schedule == result.schedule
    assert "no weights" in bs.verify(bare, result).problems[0]
    with pytest.raises(bs.InputError, match="`prior`"):
        bs.design(bare, method)


@pytest.mark.parametrize("drift", [False, True])
def test_the_bound_holds_for_the_wildest_weights_that_the_prior_allows(tmp_path, drift):
    """Weights at the ends of their ranges. Under drift each one's law depends on the sum so far, within the prior."""
    rng, (a, b, alpha, beta), draws = np.random.default_rng(0), (2.5, 5, 1.0, 2.5), 20_000
    bs.generate(tmp_path / "s.h5", 40, degree=20)
    result = bs.design(bs.open(tmp_path / "s.h5"), prior=(a, b, alpha, beta), confidence=0.6, seed=1)
    gamma = np.zeros(draws)
    for _ in result.schedule.cycle:
        calm = drift & (gamma > 0)  # once it is ahead, failure is likeliest with no more noise
        gamma -= np.where(calm, beta, b * (rng.random(draws) < beta / b))
        gamma += np.where(calm, alpha, np.where(rng.random(draws) < (alpha + a) / (2 * a), a, -a))
    assert 0.6 <= result.probability <= np.mean(gamma < 0) < 0.999


def test_an_unstable_start_stays_out_of_the_cycle(tmp_path):
    graph = store(tmp_path / "s.h5", [0, 1, 1, 2, 2], [1, 0, 2, 0, 1], None, [1, -1, -1])
    for method in ("walk", "paper"):
        schedule = bs.design(graph, method, prior=(0.1, 1, 0, 1), confidence=0.5, start=0).schedule
        assert (schedule.lead_in, schedule.cycle) == ((0,), (1, 2))


@pytest.mark.parametrize(
    "arguments",
    [
        {"prior": PAPER, "method": "greedy"},
        {"prior": PAPER, "method": "optimal"},
        {"prior": PAPER, "trials": 2},
        {"prior": PAPER, "confidence": 1},
        {"prior": PAPER, "confidence": 0},
        {"confidence": 0.9},
        *({"prior": p} for p in [(1, 5, 2, 3), (1, 2, 0, 3), (3, 5, 2, 2), (-1, 5, 0, 1), (1, np.nan, 0, 1), (1, 2)]),
    ],
)
def test_what_voids_the_bound_is_refused(family, arguments):
    with pytest.raises(bs.InputError, match=r"prior|confidence"):
        bs.design(family, **arguments)


def test_info_gives_the_guarantee_of_the_least_stable_degree(tmp_path):
    bs.generate(tmp_path / "s.h5", 1000)
    guarantee = bs.info(bs.open(tmp_path / "s.h5"), prior=PAPER)["guarantee"]
    assert guarantee == pytest.approx(
        {"nicely_connected": True, "length": 4, "paper_bound": 0.1535, "bound": 0.6321}, abs=1e-4
    )
    bs.generate(tmp_path / "u.h5", 1000, unstable=0.5)
    assert not bs.info(bs.open(tmp_path / "u.h5"), prior=PAPER)["guarantee"]["nicely_connected"]


def test_check_reports_the_prior_that_the_weights_show(family):
    assert bs.check(family)["observed"] == pytest.approx({"A": 2.5, "B": 5, "alpha": 0, "beta": 2.5}, abs=0.08)
    assert bs.check(family, prior=PAPER)["ok"]
    for prior, word in [
        ((2, 5, 0, 2.5), "above A"),
        ((3, 4, 0, 2), "above B"),
        ((3, 5, -1, 2), "ALPHA"),
        ((3, 5, 0, 3), "BETA"),
    ]:
        [problem] = bs.check(family, prior=prior)["problems"]
        assert word in problem
