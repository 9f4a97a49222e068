"""Run the walks: their trials, their budgets, and other starts where the given one is stuck."""

import math
import random
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import starmap

import numpy as np

from bigswitch.constraints.monitor import Monitor
from bigswitch.model.graph import MARGIN, Candidate, Graph, WholeGraph
from bigswitch.search import Answer, Judge, Request
from bigswitch.search.breadth_first import Reach
from bigswitch.search.walks import closing_walk, constrained_walk, dwell_fitting
from bigswitch.support.parallel import spread

IMPLICIT_BUDGET = 300_000
MATRIX_BUDGET = 2_000  # where each new mode costs a Lyapunov equation
PAPER_WALKS = 200
OTHER_STARTS = 8

Trial = Callable[[Graph, Request, Judge], Answer]
"""It may run in another process."""


def run_walk(graph: Graph, request: Request, judge: Judge, executor: Executor | None) -> Answer:
    trial = partial(_along_a_path, choose=closing_walk.uniform_step, stable_only=True)
    answer = _best(partial(_with_other_starts, trial), graph, request, judge, executor)
    may_stray = graph.weighted and not isinstance(graph, WholeGraph)
    if answer.accepted or request.hurried or not may_stray:
        return answer
    # Only its weight tells that an implicit switch is forbidden, and `choose` asks for no weight.
    wary = _best(partial(trial, choose=closing_walk.uniform_allowed_step), graph, request, judge, executor)
    return replace(wary, visited=max(wary.visited, answer.visited))


def run_paper(graph: Graph, request: Request, judge: Judge, executor: Executor | None) -> Answer:
    return _best(partial(_with_other_starts, _as_in_the_paper), graph, request, judge, executor)


def run_greedy(graph: Graph, request: Request, judge: Judge, executor: Executor | None) -> Answer:
    trial = partial(_along_a_path, choose=closing_walk.greedy_step, stable_only=False)
    return _best(trial, graph, request, judge, executor)


def _best(trial: Trial, graph: Graph, request: Request, judge: Judge, executor: Executor | None) -> Answer:
    """The accepted trial of least gamma per step."""
    tasks = ((graph, replace(request, seed=seed), judge) for seed in _seeds(request))
    in_parallel = executor and request.trials > 1  # walks are Python: threads would only take turns
    answers = spread(trial, tasks, executor) if in_parallel else starmap(trial, tasks)
    best, least, visited = Answer(), math.inf, 0
    for answer in answers:
        visited += answer.visited
        rate = answer.check.gamma_per_step or 0
        if answer.accepted and rate < least:
            best, least = answer, rate
    return replace(best, visited=visited)


def _seeds(request: Request) -> Iterator[int]:
    yield request.seed
    rng = random.Random(request.seed)
    for _ in range(request.trials - 1):
        yield rng.getrandbits(64)


def _with_other_starts(trial: Trial, graph: Graph, request: Request, judge: Judge) -> Answer:
    """A walk may keep to stable modes, but its lead-in need not. So try beyond the unstable ones."""
    answer = trial(graph, request, judge)
    if answer.accepted or request.start is None or request.hurried:
        return answer
    if not isinstance(graph, WholeGraph) or graph.stable_share == 1 or graph.rules:
        return answer
    ways = Reach(graph, request.start)
    reached = np.flatnonzero(ways.reached)
    starts = reached[graph.stable(reached)]
    visited = answer.visited
    rng = random.Random(request.seed)
    for k in rng.sample(range(len(starts)), min(len(starts), OTHER_STARTS)):
        answer = trial(graph, replace(request, start=int(starts[k]), hurried=True), judge)
        visited += answer.visited
        if answer.accepted and answer.found:
            answer = judge(graph, request, ways.lead_to(answer.found))
            break
    return replace(answer, visited=visited)


def _along_a_path(
    graph: Graph, request: Request, judge: Judge, *, choose: closing_walk.Choose, stable_only: bool
) -> Answer:
    if graph.rules and not request.prior:
        walker = constrained_walk.Walker(graph, request, choose, _budget(graph, request))
        return replace(judge(graph, request, walker.search()), visited=len(walker.seen))
    found, visited = closing_walk.search(
        graph,
        request.seed,
        choose,
        stable_only=stable_only,
        blind=request.prior is not None,
        start=request.start,
        min_length=request.min_length,
        budget=_budget(graph, request),
    )
    if found and not request.prior:
        found = dwell_fitting.finite(graph, found)
    return replace(judge(graph, request, found), visited=visited)


def _as_in_the_paper(graph: Graph, request: Request, judge: Judge) -> Answer:
    """Repeat Algorithm 1 until a cycle will do.

    The budget is for dead ends and repeats: one walk always finishes.
    """
    from bigswitch.search.walks.paper_walk import Walker

    assert isinstance(graph, WholeGraph)
    walker = Walker(graph, request.seed, request.memory)
    budget, answer = _budget(graph, request), Answer()
    for _ in range(PAPER_WALKS):
        found = walker.walk(request.start, dead_ends=budget)
        if found and not request.prior:
            found = _with_dwells(graph, found)
        answer = judge(graph, request, found)
        if _needs_whole_numbers(graph, answer):
            answer = Answer()
        if answer.accepted or walker.steps >= budget:
            break
    if not answer.accepted and request.min_length == 1 and graph.endless and not request.prior:
        stay = _along_a_path(graph, request, judge, choose=closing_walk.uniform_step, stable_only=True)
        if stay.accepted and stay.found and len(stay.found.cycle) == 1:  # Algorithm 1 itself never stays
            answer = stay
    return replace(answer, visited=int(walker.visited.sum()))


def _needs_whole_numbers(graph: WholeGraph, answer: Answer) -> bool:
    """Whether a certified cycle is negative by less than the margin, which only whole numbers may be.

    Every walk passes over such a cycle, so that a seed gives the same schedule in every release.
    """
    found, gamma = answer.found, answer.check.gamma
    if not found or gamma is None or answer.check.certificate != "lyapunov":
        return False
    if gamma < -2 * MARGIN * graph.largest_weight * float(found.dwell.sum()):
        return False
    cycle = np.asarray(found.cycle)
    switches = graph.switch_weights(cycle, np.roll(cycle, -1)) if len(cycle) > 1 else np.zeros(1)
    size = np.abs(found.dwell * graph.stays(cycle).weight).sum() + np.abs(switches).sum()
    return bool(gamma >= -MARGIN * size)


def _with_dwells(graph: Graph, found: Candidate) -> Candidate | None:
    if not graph.rules:
        return dwell_fitting.finite(graph, found._replace(dwell=graph.stays(found.cycle).best_dwell()))
    modes = [*found.lead_in, *np.asarray(found.cycle).tolist()]
    return dwell_fitting.fitted(graph, Monitor(graph.rules), modes, graph.dwell_limits(modes)[0], len(found.lead_in))[0]


def _budget(graph: Graph, request: Request) -> int:
    """By default, several times the steps to the first closing in a random graph."""
    if request.budget:
        return request.budget
    min_length = max(2, request.min_length)
    if not isinstance(graph, WholeGraph):
        steps = MATRIX_BUDGET if graph.dimension else IMPLICIT_BUDGET
        return steps + 4 * min(min_length, IMPLICIT_BUDGET)
    first_closing = math.sqrt(2 * graph.modes**2 / max(graph.switches, graph.modes))
    patience = 1 if request.hurried else 20
    steps = patience * int(200 + 4 * first_closing) + 4 * min_length
    degree = graph.switches // graph.modes
    return steps * (1 + degree // closing_walk.ROW_PER_STEP)
