"""Run the search on the matrices."""

import math
import random
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, cast

import numpy as np

from bigswitch.model.graph import Candidate, Floats, Graph, Ints, Modes, Stays, WholeGraph
from bigswitch.model.polytopes import has_corners
from bigswitch.model.rules import Rules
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


class Numbered:
    """What the search asks of a `WholeGraph`. Modes are numbered as they are met, and `start` is 0."""

    modes = 1  # those from which a search may set out

    def __init__(self, graph: Graph, start: Any) -> None:
        self._graph = graph
        self._numbers, self._keys = {start: 0}, [start]
        self.dimension = graph.dimension
        self.endless = getattr(graph, "endless", None) is not False
        windows = [window._replace(modes=frozenset(self.numbers(window.modes))) for window in graph.rules.windows]
        automaton = graph.rules.automaton
        if automaton:
            automaton = automaton._replace(modes=tuple(self.numbers(automaton.modes)))
        self.rules = Rules(tuple(windows), automaton)

    def numbers(self, keys: Iterable[Any]) -> list[int]:
        numbers = []
        for key in keys:
            if key not in self._numbers:
                self._numbers[key] = len(self._keys)
                self._keys.append(key)
            numbers.append(self._numbers[key])
        return numbers

    def keys(self, modes: Modes) -> list[Any]:
        return [self._keys[mode] for mode in modes]

    def restored(self, found: Candidate) -> Candidate:
        return found._replace(cycle=self.keys(found.cycle), lead_in=self.keys(found.lead_in))

    def successors(self, mode: int) -> list[int]:
        return self.numbers(self._graph.successors(self._keys[mode]))

    def dwell_limits(self, modes: Modes) -> tuple[Ints, Ints]:
        return self._graph.dwell_limits(self.keys(modes))

    def matrices(self, modes: Modes, name: str = "A") -> Floats | None:
        return self._graph.matrices(self.keys(modes), name)

    def stays(self, modes: Modes) -> Stays:
        """The weights only guide a search. They are the modes' own rates, which cost no Lyapunov function."""
        matrices = self.matrices(modes)
        assert matrices is not None
        radius = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
        return Stays(2 * np.log(np.maximum(radius, 1e-150)), *self.dwell_limits(modes))
