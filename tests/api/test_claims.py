"""An answer about all signals says no more than was proved, and names what it leaves out."""

import itertools
import logging
import math
import pickle

import networkx as nx
import numpy as np
import pytest

import bigswitch as bs
from bigswitch.api.analyze import Interrupted
from bigswitch.support.advice import for_caller

ANY = (1, math.inf)


def after(lead_in, cycle):
    """One step in the first mode, and then the second for ever."""
    limits = {"mode": [0, 1], "dwell_min": [1, 1], "dwell_max": [1, math.inf]}
    return bs.system(matrices=[lead_in, cycle], switches=[(0, 1)], modes=limits)


@pytest.mark.parametrize(
    ("lead_in", "cycle", "status", "lower"),
    [
        (np.diag([0, 0.5]), np.diag([2, 0.5]), "undecided", 0.5),
        (np.diag([0.5, 0]), np.diag([2, 0.5]), "unstable", 2),
        (np.diag([0, 0.5]), np.diag([3, 2]), "unstable", 2),
        (np.diag([0, 0.5]), [[2, 1], [0, 0.5]], "unstable", 2),
        (np.zeros((2, 2)), np.diag([2, 0.5]), "undecided", 0),
        (np.diag([0, 0.5]), [[0, -2], [2, 0]], "unstable", 2),
        ([[0.1, 0.2], [0.3, 0.6]], [[2, -0.5], [0, 0.5]], "undecided", 0.5),  # singular as typed, not as doubles
    ],
)
def test_a_signal_diverges_only_if_its_lead_in_leaves_a_growing_direction(lead_in, cycle, status, lower):
    analysis = bs.analyze(after(lead_in, cycle), start=0, tolerance=0.05)
    assert (analysis.status, analysis.lower) == (status, pytest.approx(lower, abs=1e-6))
    assert analysis.lower <= lower and ("lead-in is singular" in str(analysis)) == (status == "undecided")


@pytest.mark.parametrize(("other", "status"), [(np.diag([0, 0.25]), "undecided"), (np.diag([0.25, 0]), "unstable")])
def test_any_corner_may_act_in_a_lead_in(other, status):
    corners = [[np.diag([0, 0.5]), other], [np.diag([2, 0.5]), np.diag([1.5, 0.5])]]
    graph = bs.system(matrices={"corners": corners, "switches": [[0, 1]]}, dwell=ANY)
    assert bs.analyze(graph, start=0, tolerance=0.05).status == status


@pytest.mark.parametrize("seed", range(25))
def test_the_modes_that_no_endless_signal_visits_are_named(seed):
    rng = np.random.default_rng(seed)
    network = nx.DiGraph(
        [(0, 1), (1, 0), *(pair for pair in rng.integers(7, size=(8, 2)).tolist() if len({*pair}) > 1)]
    )
    start = [None, 0][seed % 2]
    cyclic = {mode for cycle in nx.simple_cycles(network) for mode in cycle}
    visited = {mode for mode in network if cyclic & nx.descendants(network, mode)}
    if start is not None:
        visited &= nx.descendants(network, start) | {start}
    missing = ", ".join(f"'{mode}'" for mode in sorted(set(network) - visited))
    graph = bs.system(switches=[(*edge, -1.0) for edge in network.edges])
    for rules in ({}, {"at_most": [(0, 2, 2)]}):
        notes = bs.analyze(graph, start=start, **rules).notes
        assert [note.split(", so")[0] for note in notes] == [f"No endless admissible signal visits {missing}"][
            : len(missing)
        ]


def test_a_mode_that_a_rule_shuts_out_is_named():
    analysis = bs.analyze(bs.system(matrices=[[[0.5]], [[30]]], dwell=(3, math.inf)), at_most=[(1, 2, 5)])
    assert analysis.status == "stable" and "visits '1', so" in str(analysis)


def test_every_report_on_a_sampled_system_says_when_it_may_switch():
    graph = bs.system(matrices=[[[-1.0]], [[-2.0]]], dt=0.25, dwell=ANY)
    analysis = bs.analyze(graph, least_dwell=True)
    assert "1 step (0.25 s) and ends at a sample" in str(analysis).splitlines()[0]
    for answer in (analysis, bs.analyze(graph), bs.verify(graph, analysis), bs.verify(graph, analysis.proof)):
        assert "only at the samples, every 0.25 s" in str(answer)


@pytest.mark.parametrize(
    ("shortest", "words"),
    [
        ([10, 10], "as given, under which every stay lasts at least 10 steps"),
        ([1, 10], "own shortest dwell of up to 10"),
    ],
)
def test_a_least_dwell_does_not_hide_the_given_limits(shortest, words):
    modes = {"mode": [0, 1], "weight": [-1.0, -1.0], "dwell_min": shortest, "dwell_max": [99, 99]}
    graph = bs.system(switches=[(0, 1, 4.0), (1, 0, 4.0)], modes=modes)
    assert words in str(bs.analyze(graph, least_dwell=True)).splitlines()[0]


def test_an_analysis_is_verified_by_its_proof(tmp_path):
    free = bs.system(matrices=[[[0.5]], [[1.5]]], dwell=ANY)
    rule = {"at_most": [(1, 1, 2)]}
    stable = bs.analyze(free, **rule)
    checked = bs.verify(free, stable, **rule)
    assert (checked.ok, checked.claim, checked.upper) == (True, "worst", stable.upper)
    unruled = bs.verify(free, stable)
    assert (unruled.ok, unruled.admissible, unruled.certificate) == (False, True, None)

    stable.save(tmp_path / "worst.json")
    assert "Only this one signal was checked" in str(bs.verify(free, tmp_path / "worst.json"))


def test_an_undecided_analysis_is_not_verified_by_its_stable_signal():
    graph = bs.system(matrices=[[[0.5]], [[1 - 1e-10]]], dwell=ANY)
    analysis = bs.analyze(graph)
    assert analysis.status == "undecided" and not bs.verify(graph, analysis).ok
    just_below = bs.Verification(True, [], claim="worst", upper=1 - 1e-10)
    assert "does not show stability" in bs.reports.results.describe_verification(just_below, analysis.proof)[1]


def test_an_answer_of_none_is_verified_by_its_proof(tmp_path):
    graph = bs.system(switches=[(0, 1, 1.0), (1, 0, 0.5)])
    none = bs.design(graph, "exact")
    assert bs.verify(graph, none).claim == "best"
    assert not bs.verify(bs.system(switches=[(0, 1, 1.0), (1, 0, -1.5)]), none).ok
    none.save(tmp_path / "none.json")
    with pytest.raises(bs.InputError, match="verify its proof"):
        bs.verify(graph, tmp_path / "none.json")
    best_cycle = bs.verify(graph, bs.design(graph, "optimal"))
    assert not best_cycle.ok and "Only this one signal was checked" in str(best_cycle)


@pytest.mark.parametrize("seed", range(6))
def test_the_worst_signal_is_no_better_than_any_short_one_at_the_ends_of_the_ranges(seed):
    modes = np.eye(2) + 0.01 * np.random.default_rng(seed).normal(size=(2, 2, 2))
    limits = (100, 200) if seed % 2 else (30, 65)

    def rate(dwell):
        stays = [np.linalg.matrix_power(modes[k % 2], steps) for k, steps in enumerate(dwell)]
        return np.abs(np.linalg.eigvals(np.linalg.multi_dot(stays[::-1]))).max() ** (1 / sum(dwell))

    plain = max(rate(dwell) for stays in (2, 4, 6) for dwell in itertools.product(limits, repeat=stays))
    assert bs.analyze(bs.system(matrices=modes, dwell=limits), budget=1).lower > plain - 1e-8


def test_more_effort_is_advised_only_where_it_can_help():
    pair = np.array([[[-1.9, 0.6], [0.6, -0.1]], [[0.1, -0.9], [0.1, -1.4]]]) + 0.4 * np.eye(2)
    wide_ranges = bs.analyze(bs.system(matrices=pair, dt=0.01, dwell=(100, 200)))
    assert wide_ranges.status == "undecided" and "budget" not in str(wide_ranges)

    shears = bs.system(matrices=np.array([[[1, 1], [0, 1]], [[0.7, 0], [0.7, 0.7]]]) / 1.38, dwell=ANY)
    assert "larger `budget`" in str(bs.analyze(shears, budget=1))
    assert "smaller `tolerance`" in str(bs.analyze(shears, tolerance=10))


def test_an_interrupt_crosses_to_another_process():
    analysis = bs.analyze(bs.system(switches=[(0, 1, -1.0), (1, 0, 0.5)]))
    assert pickle.loads(pickle.dumps(Interrupted(analysis))).analysis == analysis


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("Try --method product, or a larger --budget.", 'Try method="product", or a larger `budget`.'),
        ("give --dwell MIN MAX, or --force", "give dwell=(MIN, MAX), or force=True"),
        ("--header 0 or --columns 1,2,3, for rows", 'header=0 or columns="1,2,3", for rows'),
        ("the mode's id '--seed' or --comment '#'", "the mode's id '--seed' or comment='#'"),
        ("`bigswitch build --switches F` reads --modes.csv", "`bigswitch build --switches F` reads --modes.csv"),
    ],
)
def test_python_is_advised_in_keywords(flags, keywords):
    assert for_caller(flags) == keywords


def test_errors_notices_and_reports_all_use_keywords(caplog):
    with pytest.raises(bs.InputError, match=r"give dwell=\(MIN, MAX\)"):
        bs.system(matrices=[[[0.5]], [[1.5]]])
    modes = {"mode": [0, 1], "weight": [1.0, 1.0], "dwell_min": [1, 1], "dwell_max": [2, 2]}
    with caplog.at_level(logging.INFO, "bigswitch"):
        graph = bs.system(switches=[(0, 1, 1.0), (1, 0, 1.0)], modes=modes, dwell=(1, 1))
    assert "`dwell` stands in" in caplog.text
    assert 'method="optimal"' in str(bs.design(graph)) and "least_dwell=True" in str(bs.analyze(graph))


def test_a_matrix_that_diverges_only_as_decimals_is_neither_stable_nor_unstable():
    """In exact arithmetic, the doubles have the spectral radius 0.99999963, and these decimals 1.00000074."""
    A = [
        [0.8658336621330177, -0.3927600010905714, -0.3405800484771467],
        [0.07117288241971811, 1.9887228943852746, 0.9483767306915599],
        [0.9735968817952865, -0.5307874248760726, 0.14543438726269833],
    ]
    graph = bs.system(matrices=[A, A], dwell=(1, 1))
    assert bs.analyze(graph, budget=1).status == "undecided"
    low, high = bs.verify(graph, bs.Schedule([0, 1], [1, 1])).spectral_bounds
    assert low < 0.99999964 and high > 1.00000073
