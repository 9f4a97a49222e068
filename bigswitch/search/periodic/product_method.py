"""The method `product`: run the searches on the modes' matrices, and put what they propose to the judge.

The searches need numbered modes with one matrix each. Two kinds of graph are shown to them through a view:

- An implicit graph has its modes numbered as they are met.
- Where each mode is a polytope of matrices, whose vertices are its `corners`, two surrogate linear
  systems are searched. The rate of either is a lower bound on the worst rate over the polytopes. One
  runs a few fixed choices of vertices side by side. The other moves the second moment of the state
  when vertices are drawn at random, so it sees them alternate. The checker's bounds then choose.

The searches are imported inside the functions, because a design on weights needs none of them.
"""

import math
import random
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, cast

import numpy as np

from bigswitch.model.graph import Candidate, Floats, Graph, Modes, Stays, WholeGraph, view_of
from bigswitch.model.polytopes import Corners, corners_of, has_corners
from bigswitch.model.rules import Rules
from bigswitch.search.request import Answer, Judge, Request
from bigswitch.support.errors import InputError

VERTEX_CHOICES = 4  # that run side by side. More would see more of a polytope, and multiply the dimension
KRONECKER_UP_TO = 6  # dimensions. The second moment has d² of them, so above this the mean of the vertices serves


def run_product(graph: Graph, request: Request, judge: Judge, executor: Executor | None) -> Answer:
    """The first proposal that the judge accepts. Otherwise the answer is undecided, with the best schedule seen."""
    if has_corners(graph):
        return _best_for_polytopes(cast(WholeGraph, graph), request, judge)
    proposals = _proposals(graph, request) if isinstance(graph, WholeGraph) else _implicit_proposals(graph, request)
    undecided = Answer()
    for found in proposals:
        answer, visited = judge(graph, request, found), len(set(found.cycle))
        if answer.accepted:
            return replace(answer, visited=visited)
        if not undecided.best_seen:
            undecided = Answer(visited=visited, best_seen=answer if answer.check.admissible else None)
    return undecided


def _proposals(graph: WholeGraph, request: Request) -> Iterator[Candidate]:
    """Schedules, the best first. The fastest walk follows that for an objective, in case that cannot be certified."""
    from bigswitch.search.periodic import beam_search
    from bigswitch.search.periodic.region import UNLIMITED, LengthLimits

    seed, start, min_length, budget = request.seed, request.start, request.min_length, request.budget
    if not request.objective and not request.max_period:
        if found := beam_search.search(graph, seed=seed, start=start, min_length=min_length, budget=budget):
            yield found
        return
    from bigswitch.search.periodic.objective_search import best_for_objective

    length = LengthLimits(min_length, min(request.max_period or UNLIMITED, UNLIMITED))
    builder, fastest = beam_search.fastest_walk(graph, seed, start, length, budget)
    best = best_for_objective(graph, builder, fastest, request.objective or "rate", seed, budget)
    yield from (builder.complete(found) for found in (best, fastest) if found)


def _implicit_proposals(graph: Graph, request: Request) -> Iterator[Candidate]:
    """The `_proposals` around the start of an implicit graph, in the graph's own modes."""
    if request.start is None:
        first = graph.random_start(random.Random(request.seed), stable=False)
    else:
        first, request = request.start, replace(request, start=0)
    numbered, keys_of = _numbered_view(graph, first)
    for found in _proposals(numbered, request):
        yield found._replace(cycle=keys_of(found.cycle), lead_in=keys_of(found.lead_in))


def _numbered_view(graph: Graph, first: Any) -> tuple[WholeGraph, Callable[[Modes], list[Any]]]:
    """A view in which modes are numbered as they are met, from 0 for `first`; and the function that translates back.

    The view has only what the searches use. It claims to have one mode, so that they set out from `first`.
    """
    keys, numbers = [first], {first: 0}

    def numbers_of(modes: Iterable[Any]) -> list[int]:
        found = []
        for key in modes:
            if key not in numbers:
                numbers[key] = len(keys)
                keys.append(key)
            found.append(numbers[key])
        return found

    def keys_of(modes: Modes) -> list[Any]:
        return [keys[mode] for mode in modes]

    def stays(modes: Modes) -> Stays:
        """Weights only guide the exploration. These are the modes' own rates, which cost no Lyapunov function."""
        matrices = graph.matrices(keys_of(modes))
        assert matrices is not None
        radius = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
        return Stays(2 * np.log(np.maximum(radius, 1e-150)), *graph.dwell_limits(keys_of(modes)))

    windows = tuple(window._replace(modes=frozenset(numbers_of(window.modes))) for window in graph.rules.windows)
    automaton = graph.rules.automaton
    if automaton:
        automaton = automaton._replace(modes=tuple(numbers_of(automaton.modes)))
    view = view_of(
        None,
        modes=1,
        dimension=graph.dimension,
        endless=getattr(graph, "endless", None) is not False,
        rules=Rules(windows, automaton),
        successors=lambda mode: numbers_of(graph.successors(keys[mode])),
        dwell_limits=lambda modes: graph.dwell_limits(keys_of(modes)),
        matrices=lambda modes, name="A": graph.matrices(keys_of(modes), name),
        stays=stays,
    )
    return view, keys_of


def _best_for_polytopes(graph: WholeGraph, request: Request, judge: Judge) -> Answer:
    """The schedule with the least proved rate. That is good to about 1e-4, so within that the shorter period wins."""
    best, least_score = Answer(), math.inf
    for found in _surrogate_proposals(graph, request):
        answer = judge(graph, request, found)
        score = (answer.check.upper or 0.0) * float(found.dwell.sum()) ** 1e-4
        if answer.accepted and score < least_score:
            best, least_score = replace(answer, visited=len(set(found.cycle))), score
    return best


def _surrogate_proposals(graph: WholeGraph, request: Request) -> list[Candidate]:
    """The best schedules for both surrogate systems, in no order.

    A long walk can owe its rate to a cancellation that other matrices of the polytopes undo. So each
    search is repeated with ever shorter periods, on a fraction of the budget.
    """
    from bigswitch.search.periodic.beam_search import BUDGET

    if request.objective == "noise":
        raise InputError("--objective noise needs one matrix for each mode, and these modes have corners")
    request = replace(request, budget=(request.budget or BUDGET) // 8 + 1)
    found: dict[tuple[int, ...], Candidate] = {}
    for combine in (_side_by_side, _second_moment):
        surrogate, shortened = _surrogate_view(graph, combine), request
        while walk := next(_proposals(surrogate, shortened), None):
            found.setdefault((*walk.cycle, *walk.dwell), walk)
            period = int(walk.dwell.sum())
            if period <= 2 or len(walk.cycle) == 1:
                break
            shortened = replace(request, max_period=period * 2 // 3)
    return list(found.values())


def _surrogate_view(graph: WholeGraph, combine: Callable[[Corners], Floats]) -> WholeGraph:
    """The graph with one matrix for each mode, which `combine` makes of the mode's vertices."""
    dimension = combine(corners_of(graph, [0])).shape[1]

    def matrices(modes: Modes, name: str = "A") -> Floats | None:
        if name != "A":
            return np.tile(np.eye(dimension), (len(modes), 1, 1)) if name == "R" else None
        factors = graph.matrices([0], "R")
        assert factors is not None
        units = np.abs(factors[0]).max(axis=0)  # so that norms do not depend on the units of the state
        corners = corners_of(graph, modes)
        return combine(corners._replace(matrices=corners.matrices * (units[:, None] / units)))

    return view_of(graph, dimension=dimension, corner_count=0, matrices=matrices)


def _side_by_side(corners: Corners) -> Floats:
    """A block-diagonal matrix for each mode, whose block j is its vertex j.

    A mode with few vertices repeats them, and one with many gives evenly spaced ones. Every second
    mode swaps its last two blocks, so that unlike vertices meet too.
    """
    count, d = len(corners.counts), corners.matrices.shape[1]
    blocks = np.zeros((count, VERTEX_CHOICES, d, VERTEX_CHOICES, d))
    for block in range(VERTEX_CHOICES):
        choice = np.where((np.arange(count) % 2 == 1) & (block >= 2), block ^ 1, block)
        spaced = choice * (corners.counts - 1) // (VERTEX_CHOICES - 1)
        vertex = np.where(corners.counts > VERTEX_CHOICES, spaced, choice) % corners.counts
        blocks[:, block, :, block] = corners.matrices[np.add(corners.offsets[:-1], vertex)]
    return blocks.reshape(count, VERTEX_CHOICES * d, VERTEX_CHOICES * d)


def _second_moment(corners: Corners) -> Floats:
    """For each mode, the mean of A ⊗ A over its vertices, as in mean-square stability; or of A, if that is large."""
    matrices, d = corners.matrices, corners.matrices.shape[1]
    if d <= KRONECKER_UP_TO:
        matrices = matrices.clip(-1e150, 1e150)
        matrices = np.einsum("nij,nkl->nikjl", matrices, matrices).reshape(-1, d * d, d * d)
    return np.asarray(np.add.reduceat(matrices / corners.counts[corners.owners, None, None], corners.offsets[:-1]))
