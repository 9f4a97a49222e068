"""An index that says which mode or state an entry belongs to is never passed over without a word."""

import math

import pandas as pd
import pytest

import bigswitch as bs


@pytest.mark.parametrize(
    "dwell", [pd.DataFrame({"min": [1, 1], "max": [9, 1]}, index=["a", "z"]), pd.Series({"a": [1, 9], "z": [1, 1]})]
)
def test_dwell_limits_are_matched_by_their_index(dwell):
    graph = bs.system(matrices={"A": {"z": [[0.1]], "a": [[1.5]]}, "dwell": dwell})
    assert bs.analyze(graph).lower == pytest.approx((0.1 * 1.5**9) ** 0.1)


def test_a_series_of_matrices_is_numbered_by_its_index(caplog):
    def worst(modes):
        return bs.analyze(bs.system(matrices=pd.Series(modes), dwell=(1, math.inf)), at_most=[(0, 1, 2)]).lower

    assert worst({1: [[1.5]], 0: [[0.4]]}) == pytest.approx(1.5) and not caplog.text
    assert (
        worst({"x": [[1.5]], "y": [[0.4]]}) == pytest.approx(0.6**0.5) and "index of matrices is ignored" in caplog.text
    )


def test_an_implicit_graph_refuses_states_in_another_order():
    def graph(*orders):
        frames = [pd.DataFrame([[0, 2.0], [0, 0]], index=list(order), columns=list(order)) for order in orders]
        return bs.ImplicitGraph(successors=lambda m: [1 - m], matrix=lambda m: frames[m], start=0, dwell=(1, 1))

    assert bs.design(graph("pv", "pv"), seed=1).status == "certified"
    with pytest.raises(bs.InputError, match="another order"):
        bs.design(graph("pv", "vp"), seed=1)
