"""What `design` makes of its arguments."""

from typing import get_args, get_type_hints

import numpy as np
import pytest

import bigswitch as bs
from bigswitch.search.methods import AUTO, METHODS
from bigswitch.search.request import OBJECTIVES

PRIOR = (2.5, 5, 0, 2.5)


def test_a_prior_must_hold_for_the_dwell_limits_in_force(tmp_path, caplog):
    bs.generate(tmp_path / "a.h5", 2000, degree=10, dwell=(2, 40))
    graph = bs.open(tmp_path / "a.h5")
    bs.design(graph, prior=PRIOR, dwell=(5, 40), seed=1)
    assert not caplog.text and bs.check(graph, prior=PRIOR)["ok"]
    bs.design(graph, prior=PRIOR, dwell=(2, 4), seed=1)
    assert "prior describes the gains at a dwell of 4" in caplog.text
    shorter = bs.check(graph, prior=PRIOR, dwell=(2, 4))
    assert not shorter["ok"] and shorter["observed"]["beta"] == pytest.approx(0.25, rel=0.05)


def test_product_repeats_its_cycle_beyond_the_number_of_modes(tmp_path):
    bs.build(tmp_path / "a.h5", matrices=[np.diag([0.5, 1.1]), np.diag([1.1, 0.5])], dwell=(1, 1))
    for method in ("product", "auto"):
        result = bs.design(bs.open(tmp_path / "a.h5"), method, min_length=5, seed=1, budget=2000)
        assert (result.status, result.method, len(result.schedule.cycle)) == ("certified", "product", 6)


def test_the_signature_offers_the_methods_and_objectives_of_the_tables():
    hints = get_type_hints(bs.design)
    objective, _ = get_args(hints["objective"])  # the other choice is None
    assert get_args(hints["method"]) == (AUTO, *METHODS)
    assert get_args(objective) == tuple(OBJECTIVES)
