import numpy as np
import pytest
from linear_systems import random_modes
from signal_oracles import Ruled, random_ruled, unrolled

import bigswitch as bs
from bigswitch.constraints.monitor import Monitor
from bigswitch.model.rules import Rules, Window
from bigswitch.search.methods import METHODS
from bigswitch.search.request import Answer, Request
from bigswitch.support.limits import ENDLESS


def proposal(graph, method, start=None, min_length=1, budget=600):
    """What a search proposes, with no checker to hide a wrong signal."""
    request = Request(1, min_length, start, None, 1, budget, False, 1 << 26)

    def credulous(graph, request, found):
        return Answer("certified", found) if found else Answer()

    return METHODS[method].run(graph, request, credulous, None).found


def period_of(system, graph, found, start):
    lead_in_dwell = found.lead_in_dwell
    if lead_in_dwell is None:
        lead_in_dwell = [system.dwell[mode][0] for mode in found.lead_in]
    lead, period = unrolled(found.lead_in, lead_in_dwell), unrolled(found.cycle, found.dwell)
    assert system.allows_for_ever(period, lead)
    assert start in (None, [*lead, *period][0])
    return period


def test_the_monitor_agrees_with_counting_steps():
    for seed in range(300):
        rules, rng = random_ruled(seed).rules, np.random.default_rng(seed)
        free = Ruled({(0, 1): 0, (1, 0): 0}, [0, 0], [[1, ENDLESS]] * 2, rules)
        modes, dwell, lead = rng.integers(0, 2, 4).tolist(), rng.integers(1, 5, 4), seed % 3
        steps = unrolled(modes[:lead], dwell[:lead]) + 12 * unrolled(modes[lead:], dwell[lead:])
        monitor = Monitor(rules)
        assert (monitor.violation(modes, lead)(dwell) == 0) == free.allows(steps)
        memory = monitor.initial
        for step in steps:
            memory = memory and monitor.after(memory, step, 1)
        assert bool(memory) == free.allows(steps)


@pytest.mark.parametrize(("method", "share"), [("walk", 0.9), ("greedy", 0.9), ("paper", 0.4)])
def test_walks_keep_the_rules_and_mostly_succeed(tmp_path, method, share):
    solved = []
    for seed in range(40):
        system = random_ruled(seed)
        if min(system.short_rates(5), default=0) >= 0:
            continue
        with system.open(tmp_path / f"{seed}.h5") as graph:
            for start in (0, None):
                if found := proposal(graph, method, start, budget=150):
                    assert system.rate(period_of(system, graph, found, start)) < 0
        solved.append(bool(found))
    assert np.mean(solved) >= share


def test_product_keeps_the_rules_and_matches_short_signals(tmp_path):
    good = []
    for seed in range(12):
        system = random_ruled(seed)
        matrices = np.array(random_modes(len(system.modes), 2, seed, (0.6, 1.2)))

        def rate(period, matrices=matrices):
            product = np.linalg.multi_dot([np.eye(2), *matrices[period[::-1]]])
            return np.abs(np.linalg.eigvals(product)).max() ** (1 / len(period))

        system.rate = rate
        if not system.switches:
            continue
        dwell = [[low, min(high, 9)] for low, high in system.dwell]
        system.dwell = dwell
        source = {"A": matrices, "switches": [list(pair) for pair in system.switches], "dwell": dwell}
        bs.build(tmp_path / f"{seed}.h5", matrices=source)
        with bs.open(tmp_path / f"{seed}.h5") as graph:
            for start in (0, None):
                found = proposal(graph.with_rules(system.rules), "product", start, budget=8000)
                best = rate(period_of(system, graph, found, start)) if found else np.inf
        good.append(best <= min(system.short_rates(5), default=np.inf) + 1e-6)
    assert np.mean(good) >= 0.9


@pytest.mark.parametrize("method", ["walk", "greedy", "paper", "product"])
def test_an_endless_stay_is_for_ever_or_short(tmp_path, method):
    bs.build(tmp_path / "s.h5", matrices=[[[0.5]], [[0.9]]], dwell=(2, 3))
    with bs.open(tmp_path / "s.h5") as stored:
        graph = stored.with_dwell((2, ENDLESS))
        assert proposal(graph, method, min_length=2).dwell.max() < 100
        assert len(proposal(graph, method).cycle) == (2 if method == "paper" else 1)


def test_a_walk_returns_to_the_one_mode_that_is_demanded(tmp_path):
    size, rng = 5000, np.random.default_rng(0)
    switches = {(i, int(j)): 0.1 for i in range(size) for j in rng.integers(0, size, 4) if i != j}
    rules = Rules((Window(frozenset({7}), 1, 20, True),))
    system = Ruled(switches, [-0.2] * size, [[1, 50]] * size, rules)
    with system.open(tmp_path / "s.h5") as graph:
        assert 7 in period_of(system, graph, proposal(graph, "walk", start=3), 3)


@pytest.mark.parametrize("method", ["walk", "greedy"])
def test_an_implicit_graph_keeps_a_long_window(method):
    system = Ruled({(0, 1): 0.1, (1, 0): 0.1}, [-0.7, 0.05], [[1, 200]] * 2, Rules((Window(frozenset({0}), 30, 100),)))
    graph = bs.ImplicitGraph(
        successors=lambda mode: [1 - mode],
        mode_weight=system.modes.__getitem__,
        switch_weight=lambda source, target: 0.1,
        dwell=(1, 200),
        start=0,
    )
    found = proposal(graph.with_rules(system.rules), method, start=1)
    assert system.rate(period_of(system, graph, found, 1)) < 0
