import math
import random
from collections import Counter

import pytest

import bigswitch as bs


def huge(calls, modes=10**10, **more):
    def successors(i):
        calls["successors", i] += 1
        return random.Random(i).sample(range(modes), 30)

    def mode_weight(i):
        calls["weight", i] += 1
        return -random.Random(~i).uniform(0, 1.25)

    def switch_weight(i, j):
        calls["weight", i, j] += 1
        return random.Random(i * modes + j).uniform(-2.5, 2.5)

    functions = {"successors": successors, "mode_weight": mode_weight, "switch_weight": switch_weight}
    return bs.ImplicitGraph(**functions, start=0, dwell=(2, 4), **more)


def test_ten_billion_modes_are_certified_from_a_few_questions_each_asked_once():
    calls = Counter()
    result = bs.design(huge(calls), seed=1)
    assert (result.status, result.method) == ("certified", "walk")
    assert len({key[1] for key in calls}) < 10**5
    assert set(calls.values()) == {1}
    assert bs.verify(huge(Counter()), result).gamma == result.gamma


def test_a_prior_asks_for_no_weight_and_heeds_stable():
    calls = Counter()
    result = bs.design(huge(calls, 10**5, stable=lambda i: i % 3 != 1), prior=(2.5, 5, 0, 2.5), seed=1)
    assert result.status == "probable"
    assert {key[0] for key in calls} == {"successors"}
    assert all(mode % 3 != 1 for mode in result.schedule.cycle)


def gears(**changes):
    following = {("low", 0): {("hot", 1), ("low", 0)}, ("hot", 1): ["top"], "top": [("low", 0)], "off": ["top"]}
    weights = {("low", 0): -1, ("hot", 1): 0.25, "top": -1, "off": 1}
    functions = {"successors": following.get, "mode_weight": weights.get, "switch_weight": lambda i, j: 0.5}
    return bs.ImplicitGraph(**{**functions, "start": "top", "dwell": lambda m: (1, 2 + (m == "top")), **changes})


def test_modes_are_any_hashable_values_and_survive_a_file(tmp_path):
    result = bs.design(gears(), seed=1, start="off")
    assert (result.method, result.gamma) == ("greedy", -3.25)
    assert result.schedule == bs.Schedule(["top", ("low", 0), ("hot", 1)], [3, 2, 1], ["off"], [1])
    result.save(tmp_path / "s.json")
    assert bs.verify(gears(), tmp_path / "s.json").ok
    assert not bs.verify(gears(), bs.Schedule(["top", "off"], [3, 1])).ok


def test_an_infinite_weight_forbids_the_switch():
    graph = gears(switch_weight=lambda i, j: math.inf if j == "top" else 0.0)
    assert bs.design(graph, seed=1).status == "undecided"


@pytest.mark.parametrize("method", ["paper", "exact", "optimal", "product"])
def test_a_method_that_needs_the_whole_graph_says_so(method):
    with pytest.raises(bs.InputError, match="whole graph"):
        bs.design(gears(), method)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mode_weight": lambda i: math.nan}, "mode_weight"),
        ({"switch_weight": lambda i, j: -math.inf}, "switch_weight"),
        ({"successors": lambda i: None}, "successors"),
        ({"successors": lambda i: [[1]]}, "hashable"),
        ({"dwell": lambda i: (3, 2)}, "dwell"),
        ({"mode_weight": None}, "both"),
    ],
)
def test_a_bad_answer_names_its_function(change, cause):
    with pytest.raises(bs.InputError, match=cause):
        bs.design(gears(**change), seed=1)
