"""Run the search on the matrices."""

import math
import random
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import cast

from bigswitch.model.graph import Candidate, Graph, WholeGraph
from bigswitch.model.polytopes import has_corners
from bigswitch.search.request import Answer, Judge, Request


def run_product(graph: Graph, request: Request, judge: Judge, executor: Executor | None) -> Answer:
    if has_corners(graph):
        return _with_corners(cast(WholeGraph, graph), request, judge)
    proposals = _proposals(graph, request) if isinstance(graph, WholeGraph) else _by_numbers(graph, request)
    undecided = Answer()
    for found in filter(None, proposals):
        answer, visited = judge(graph, request, found), len(set(found.cycle))
        if answer.accepted:
            return replace(answer, visited=visited)
        if not undecided.best_seen:
            undecided = Answer(visited=visited, best_seen=answer if answer.check.admissible else None)
    return undecided


def _with_corners(graph: WholeGraph, request: Request, judge: Judge) -> Answer:
    """The schedule with the least proved rate. That is good to about 1e-4, so within that the shorter wins."""
    from bigswitch.search.periodic import polytopic_schedules

    best, least = Answer(), math.inf
    for found in polytopic_schedules.proposals(graph, request, _proposals):
        answer = judge(graph, request, found)
        rate = (answer.check.upper or 0.0) * float(found.dwell.sum()) ** 1e-4
        if answer.accepted and rate < least:
            best, least = replace(answer, visited=len(set(found.cycle))), rate
    return best


def _by_numbers(graph: Graph, request: Request) -> Iterator[Candidate | None]:
    """Around the start of an implicit graph."""
    from bigswitch.search.periodic.numbered_graph import Numbered

    if request.start is None:
        numbered = Numbered(graph, graph.random_start(random.Random(request.seed), stable=False))
    else:
        numbered, request = Numbered(graph, request.start), replace(request, start=0)
    return map(numbered.restored, filter(None, _proposals(cast(WholeGraph, numbered), request)))


def _proposals(graph: WholeGraph, request: Request) -> Iterator[Candidate | None]:
    """The best first. The fastest walk stands by, in case the checker cannot certify the chosen one."""
    from bigswitch.search.periodic import beam_search

    seed, start, min_length, budget = request.seed, request.start, request.min_length, request.budget
    if not request.objective and not request.max_period:
        yield beam_search.search(graph, seed=seed, start=start, min_length=min_length, budget=budget)
        return
    from bigswitch.search.periodic.objective_search import choose

    length = beam_search.Length(min_length, min(request.max_period or beam_search.UNLIMITED, beam_search.UNLIMITED))
    objective = request.objective or "rate"
    explored, signals, fastest = beam_search.fastest(graph, seed, start, length, budget)
    chosen = choose(graph, explored, signals, fastest, objective=objective, length=length, seed=seed, budget=budget)
    for found in filter(None, (chosen, fastest)):
        yield beam_search.completed(graph, explored, found, start, min_length)
