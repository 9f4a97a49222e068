"""Rules on the signal itself, against the signal unrolled step by step."""

import math
import random

import numpy as np
import pytest

import bigswitch as bs
from bigswitch.checks.schedules import check_schedule
from bigswitch.model.rules import Automaton, Rules, Window
from bigswitch.support.limits import ENDLESS

MODES = "abc"


def complete(dwell=(1, math.inf)):
    return bs.ImplicitGraph(
        successors=lambda i: list(MODES), mode_weight=lambda i: -1, switch_weight=lambda i, j: 0, start="a", dwell=dwell
    )


def random_schedule(rng):
    while True:
        lead = rng.randrange(3)
        modes = rng.choices(MODES, k=lead + rng.randint(1, 4))
        path = modes if len(modes) == lead + 1 else [*modes, modes[lead]]
        if all(path[k] != path[k + 1] for k in range(len(path) - 1)):
            dwell = [rng.choice([1, 1, 2, 3, 7]) for _ in modes]
            return bs.Schedule(modes[lead:], dwell[lead:], modes[:lead], dwell[:lead])


def unrolled(schedule, periods):
    stays = [*zip(schedule.lead_in, schedule.lead_in_dwell, strict=True)]
    stays += [*zip(schedule.cycle, schedule.dwell, strict=True)] * periods
    return [mode for mode, steps in stays for _ in range(steps)]


def test_the_tightest_windows_are_those_of_the_unrolled_signal():
    rng, graph = random.Random(1), complete()
    for _ in range(400):
        schedule, modes, k = random_schedule(rng), rng.sample(MODES, rng.randint(1, 2)), rng.randint(1, 25)
        active = [mode in modes for mode in unrolled(schedule, k + 2)]
        counts = [sum(active[t : t + k]) for t in range(len(active) - k + 1)]
        for x in {min(counts), min(k, min(counts) + 1), max(counts), max(0, max(counts) - 1)}:
            assert bs.verify(graph, schedule, at_most=[(modes, x, k)]).admissible == (max(counts) <= x)
            assert bs.verify(graph, schedule, at_least=[(modes, x, k)]).admissible == (min(counts) >= x)


def test_an_automaton_admits_what_it_can_follow_step_by_step():
    rng, graph, verdicts = random.Random(2), complete(), []
    for _ in range(200):
        schedule = random_schedule(rng)
        rows = [(rng.randrange(4), rng.randrange(4), rng.choice(MODES)) for _ in range(rng.randint(4, 16))]
        states = set(range(4))
        for step in unrolled(schedule, 6):  # a path through more periods than states can repeat
            states = {target for source, target, mode in rows if source in states and mode == step}
        verdicts.append(bs.verify(graph, schedule, automaton=rows).admissible)
        assert verdicts[-1] == bool(states)
    assert 40 < sum(verdicts) < 160


def test_long_stays_and_windows_are_not_unrolled():
    schedule = bs.Schedule(["a", "b"], [1, 2], ["c"], [10**9])
    assert bs.verify(complete(), schedule, at_most=[("a", 333_333_334, 10**9)]).ok
    (problem,) = bs.verify(complete(), schedule, at_most=[("a", 333_333_333, 10**9)]).problems
    assert "'a' is active in 333,333,334 of the steps 1,000,000,000 to 1,999,999,999" in problem
    even = [(0, 1, "a"), (1, 0, "a"), (0, 0, "b")]
    for steps in (10**9, 10**9 - 1):
        assert bs.verify(complete(), bs.Schedule(["a", "b"], [steps, 1]), automaton=even).ok == (steps % 2 == 0)


@pytest.mark.parametrize(("longest", "admissible"), [(math.inf, True), (10**9, False)])
def test_staying_for_ever_needs_an_endless_dwell(longest, admissible):
    outcome = bs.verify(complete((3, longest)), bs.Schedule(["a"], [2], ["b"], [3]))
    assert (outcome.ok, outcome.admissible, outcome.gamma) == (admissible, admissible, -2 if admissible else None)


@pytest.mark.parametrize("cycle", [["a"], ["a", "b"]])
def test_the_mark_of_an_endless_dwell_is_no_dwell(cycle):
    assert not check_schedule(complete(), cycle, np.full(len(cycle), ENDLESS), 0).admissible


def test_a_lead_in_keeps_its_limits_before_an_endless_stay():
    assert not bs.verify(complete((3, math.inf)), bs.Schedule(["a"], [3], ["b"], [2])).admissible
    assert not bs.verify(complete((3, math.inf)), bs.Schedule(["a"], [3], ["a"], [3])).admissible


@pytest.mark.parametrize("counts", [(1, 3, 3), (3, 1, 3), (3, 3, 1)])
def test_each_of_several_windows_must_be_kept(counts):
    schedule = bs.Schedule(list(MODES), [2, 2, 2])
    assert bs.verify(complete(), schedule, at_most=[(mode, 2, 6) for mode in MODES]).admissible
    rules = [(mode, count, 6) for mode, count in zip(MODES, counts, strict=True)]
    assert not bs.verify(complete(), schedule, at_most=rules).admissible


def test_each_row_of_an_automaton_counts():
    rows, schedule = [(0, 1, "a"), (1, 2, "b"), (2, 0, "c")], bs.Schedule(list(MODES), [1, 1, 1])
    assert bs.verify(complete(), schedule, automaton=rows).admissible
    assert not any(bs.verify(complete(), schedule, automaton=rows[:k] + rows[k + 1 :]).admissible for k in range(3))


def test_a_rule_of_any_kind_counts_as_a_rule():
    assert Rules((Window(frozenset("a"), 1, 2),)) and Rules((), Automaton(1, (0,), (0,), ("a",)))
    assert not Rules()
