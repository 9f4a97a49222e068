"""The best and the worst signal under rules, against all short periodic signals."""

import numpy as np
import pytest
from signal_oracles import Ruled, random_ruled, unrolled

import bigswitch as bs
from bigswitch.checks.proofs import check_proof
from bigswitch.model.rules import Rules, Window
from bigswitch.search.cycle_ratio.ratio_methods import worst_on_weights
from bigswitch.support.limits import ENDLESS


@pytest.mark.parametrize("start", [None, 1])
def test_the_best_and_the_worst_signal_are_admissible_and_beat_all_short_ones(tmp_path, start):
    matched = 0
    for seed in range(60):
        system = random_ruled(seed)
        with system.open(tmp_path / "s.h5") as graph:
            best, any_one = (bs.design(graph, method, start=start) for method in ("optimal", "exact"))
            worst = worst_on_weights(graph, start, 1 << 20, None)
            worst.proof.save(tmp_path / "proof.npz")
            assert bs.verify(graph, best.proof).ok and bs.verify(graph, tmp_path / "proof.npz").claim == "worst"
        assert best.status == any_one.status != "undecided", seed
        assert (best.schedule is None) == (worst.found is None)
        rates = system.short_rates() if start is None else []
        if not best.schedule:
            assert not rates, seed
            continue
        signals = [
            (best.schedule.cycle, best.schedule.dwell, best.schedule.lead_in, best.schedule.lead_in_dwell),
            (
                *worst.found[:3],
                worst.found.lead_in_dwell if system.rules else [system.dwell[m][0] for m in worst.found[2]],
            ),
        ]
        found = []
        for cycle, dwell, *lead in signals:
            assert system.allows_for_ever(unrolled(cycle, dwell), unrolled(*lead)), seed
            assert start in (None, [*lead[0], *cycle][0])
            found.append(system.rate(unrolled(cycle, dwell)))
        assert [best.gamma_per_step, worst.proof.rate] == pytest.approx(found, abs=1e-8)
        assert all(found[0] - 1e-8 <= rate < worst.proof.rate for rate in rates), seed
        matched += bool(rates) and np.allclose(found, [min(rates), max(rates)])
    assert start or matched > 20


def test_edges_beyond_the_memory_go_to_a_file_and_change_nothing(tmp_path):
    rules = Rules((Window(frozenset([1]), 7, 18),))
    graph = Ruled({(0, 1): 0.1, (1, 0): 0.1}, [0.1, -1.0], [(1, ENDLESS)] * 2, rules).open(tmp_path / "s.h5")
    small, large = (bs.design(graph, "optimal", memory=memory) for memory in ("1M", "1G"))
    assert small.schedule == large.schedule == bs.Schedule([0, 1], [11, 7])
    assert isinstance(small.proof.states.targets.base, np.memmap) and check_proof(graph, small.proof, 1 << 10).ok


def test_a_cycle_of_weight_zero_gets_no_negative_bound(tmp_path):
    graph = Ruled({(0, 1): 0.3, (1, 0): -0.3}, [0.0, 0.0], [(1, 2)] * 2, Rules()).open(tmp_path / "s.h5")
    assert 0 < worst_on_weights(graph, None, 1 << 20, None).proof.rate < 1e-9
