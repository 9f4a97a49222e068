"""Choose and chain the searches, and have every answer checked."""

import math
import random
import time
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bigswitch.bounds import Prior
from bigswitch.certify import check_schedule
from bigswitch.dynamics.spectral import spectral_rate
from bigswitch.errors import InputError, log, quoted
from bigswitch.graph import Candidate, Graph, WholeGraph
from bigswitch.implicit import ImplicitGraph
from bigswitch.limits import DEFAULT_MEMORY, dwell_range, memory_bytes, whole
from bigswitch.parallel import cluster, spread
from bigswitch.proof import Proof
from bigswitch.result import Result, Stats, Status, Verification
from bigswitch.schedule import Schedule
from bigswitch.search import greedy, path, walk
from bigswitch.store.reader import Store

METHODS = ("auto", "walk", "paper", "greedy", "exact", "optimal", "product")
WALKS = ("walk", "paper", "greedy")
DEFAULT_CONFIDENCE = 0.999999
IMPLICIT_BUDGET = 300_000
PAPER_WALKS = 200


@dataclass(frozen=True)
class _Request:
    """The checked arguments, as the searches need them. `start` is a mode."""

    seed: int
    min_length: int
    start: Any
    prior: Prior | None
    budget: int | None
    hurried: bool  # another method follows, so a walk should give up soon
    memory: int


@dataclass(frozen=True)
class _Answer:
    status: Status = "undecided"
    found: Candidate | None = None
    check: Verification = field(default_factory=lambda: Verification(False, []))
    proof: Proof | None = None
    visited: int = 0


def design(
    graph: Store | ImplicitGraph,
    method: str = "auto",
    *,
    seed: int | None = None,
    dwell: Sequence[int] | None = None,
    min_length: int = 2,
    start: Hashable | None = None,
    prior: Sequence[float] | None = None,
    confidence: float | None = None,
    trials: int = 1,
    budget: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    scheduler: str | Executor | None = None,
) -> Result:
    """Find a periodic switching signal that obeys the restrictions of `graph` and keeps it stable.

    Parameters
    ----------
    method
        "walk", "paper", "greedy", "exact", "optimal", "product", or "auto", which tries the cheap ones first.
    seed
        The same seed gives the same schedule. By default one is drawn, and reported.
    dwell
        The shortest and longest stay, in place of the graph's own limits.
    min_length
        The fewest modes that the cycle may have.
    start
        The mode that the plant is in. The schedule then has a lead-in from it.
    prior, confidence
        (A, B, alpha, beta): read no weight, and return a cycle that is contractive with a chance of at least
        `confidence`, by default 0.999999.
    trials
        Run this many walks, and keep the best gamma per step.
    budget
        The steps after which a walk, or `product`, gives up.
    memory
        For buffers and caches, beside the state for each mode that `paper`, `exact` and `optimal` keep.
    scheduler
        The address of a Dask scheduler, or any `concurrent.futures.Executor`, for the trials and the sweeps.
    """
    if not isinstance(graph, Store | ImplicitGraph):
        raise InputError(f"design needs a graph, from bigswitch.open or ImplicitGraph, not {quoted(graph)}")
    began, before = time.perf_counter(), _bytes_read(graph)
    min_length, trials = whole(min_length, "the minimum length", 1), whole(trials, "trials", 1)
    belief = None if prior is None else Prior.of(prior)
    methods = _plan(graph, method, belief, confidence, trials, min_length)
    graph = graph.with_dwell(None if dwell is None else dwell_range(dwell))
    request = _Request(
        seed=random.SystemRandom().randrange(2**32) if seed is None else whole(seed, "the seed", 0),
        min_length=max(2, min_length, belief.length(confidence or DEFAULT_CONFIDENCE) if belief else 0),
        start=None if start is None else graph.find([start])[0],
        prior=belief,
        budget=None if budget is None else whole(budget, "the budget", 1),
        hurried="exact" in methods,
        memory=memory_bytes(memory),
    )
    if start is not None and request.start is None:
        raise InputError(f"there is no mode {quoted(start)} to start from")
    if isinstance(graph, Store):
        graph.limit_cache(request.memory)
        if belief and request.min_length > graph.header.stable_modes:
            log.warning(f"this confidence needs a cycle of {request.min_length:,} stable modes, and there are fewer")
    elif belief:
        graph = graph.without_weights()

    visited = 0
    with cluster(scheduler) as executor:
        for method in methods:
            answer = _run(graph, method, request, trials, executor)
            visited = max(visited, answer.visited)
            if answer.status in ("certified", "probable"):
                break
    schedule = _schedule(graph, answer.found) if answer.found else None
    read, weights_read = (now - then for now, then in zip(_bytes_read(graph), before, strict=True))
    return Result(
        status=answer.status,
        method=method,
        certificate=answer.check.certificate,
        schedule=schedule,
        gamma=answer.check.gamma,
        gamma_per_step=answer.check.gamma_per_step,
        spectral_rate=answer.check.spectral_rate,
        probability=belief.bound(len(schedule.cycle)) if belief and schedule else None,
        seed=request.seed,
        stats=Stats(visited, read + getattr(graph, "opening_bytes", 0), weights_read, time.perf_counter() - began),
        proof=answer.proof,
    )


def _plan(
    graph: Graph, method: str, prior: Prior | None, confidence: float | None, trials: int, min_length: int
) -> list[str]:
    """The methods to try, in order. Refuses what cannot be done, or would void a guarantee."""
    stored, linear = isinstance(graph, Store), isinstance(graph, Store) and graph.dimension > 0
    voids = "picks its cycle by the weights, which voids the guarantee of a prior"
    refusals = [
        (method not in METHODS, f"there is no method {quoted(method)}; choose from {', '.join(METHODS)}"),
        (prior and method not in ("auto", "walk", "paper"), f"{method} {voids}; use walk or paper"),
        (prior and trials > 1, f"the best of several trials {voids}"),
        (not prior and confidence is not None, "--confidence needs --prior"),
        (
            confidence is not None and not 0 < confidence < 1,
            f"the confidence must lie between 0 and 1, not {confidence}",
        ),
        (not prior and not graph.weighted, "this graph has no weights; design from what you know of them with --prior"),
        (not stored and method not in ("auto", "walk", "greedy"), f"{method} needs the whole graph, in a store"),
        (method == "product" and not linear, "product needs the modes' matrices; build the store with --matrices"),
        (method in ("exact", "optimal") and min_length > 2, f"{method} cannot keep to --min-length; the walks can"),
        (method not in ("auto", *WALKS) and trials > 1, f"--trials repeats a walk, and {method} is not one"),
    ]
    for refused, reason in refusals:
        if refused:
            raise InputError(reason)
    if method != "auto":
        return [method]
    return ["walk"] if prior else ["walk", "greedy"] + ["exact"] * stored + ["product"] * linear


def _run(graph: Graph, method: str, request: _Request, trials: int, executor: Executor | None) -> _Answer:
    if method in WALKS:
        seeds = random.Random(request.seed)
        requests = [request] + [replace(request, seed=seeds.getrandbits(64)) for _ in range(trials - 1)]
        tasks = [(graph, method, each) for each in requests]
        # Walks are Python, so threads would only take turns.
        answers = spread(_walk, tasks, executor) if executor and trials > 1 else (_walk(*task) for task in tasks)
        best, visited = _Answer(), 0
        for answer in answers:
            visited += answer.visited
            if answer.found and (
                not best.found or (answer.check.gamma_per_step or 0) < (best.check.gamma_per_step or 0)
            ):
                best = answer
        return replace(best, visited=visited)
    assert isinstance(graph, WholeGraph)
    if method != "product":
        return _exact(graph, method, request, executor)
    from bigswitch.search import product

    found = product.search(
        graph, seed=request.seed, start=request.start, min_length=request.min_length, budget=request.budget
    )
    return replace(_judge(graph, found, request), visited=len(set(found.cycle)) if found else 0)


def _walk(graph: Graph, method: str, request: _Request) -> _Answer:
    """One trial. It may run in another process."""
    budget = request.budget or _budget(graph, request)
    if method == "paper":
        return _paper(graph, request, budget)
    found, visited = path.search(
        graph,
        request.seed,
        greedy.choose if method == "greedy" else walk.choose,
        stable_only=method == "walk",
        blind=request.prior is not None,
        start=request.start,
        min_length=request.min_length,
        budget=budget,
    )
    return replace(_judge(graph, found, request), visited=visited)


def _budget(graph: Graph, request: _Request) -> int:
    """Several times the steps to the first closing in a random graph."""
    if not isinstance(graph, WholeGraph):
        return IMPLICIT_BUDGET + 4 * request.min_length
    steps = int(200 + 4 * math.sqrt(2 * graph.modes**2 / max(graph.switches, graph.modes)))
    return (steps if request.hurried else 20 * steps) + 4 * min(request.min_length, graph.modes)


def _paper(graph: Graph, request: _Request, budget: int) -> _Answer:
    """Repeat Algorithm 1 until a cycle will do. The budget is for dead ends and repeats: one walk always finishes."""
    from bigswitch.search.paper import Walker

    assert isinstance(graph, WholeGraph)
    walker, answer = Walker(graph, request.seed, request.memory), _Answer()
    for _ in range(PAPER_WALKS):
        found = walker.walk(request.start, dead_ends=budget)
        if found and not request.prior:
            found = found._replace(dwell=graph.stays(found.cycle).best_dwell())
        answer = _judge(graph, found, request)
        if answer.found or walker.steps >= budget:
            break
    return replace(answer, visited=int(walker.visited.sum()))


def _exact(graph: WholeGraph, method: str, request: _Request, executor: Executor | None) -> _Answer:
    from bigswitch.search import exact, optimal, reach

    ways = None if request.start is None else reach.Reach(graph, request.start)
    search = exact.search if method == "exact" else optimal.search
    found, rate, potentials, visited = search(graph, ways.reached if ways else None, request.memory, executor)
    if found and ways:
        found = ways.lead_to(found)
    proof = None
    if potentials is not None:
        from bigswitch.certify_proof import check_proof

        proof = Proof(rate, potentials, None if ways is None else str(graph.labels([request.start])[0]))
        proof = proof if check_proof(graph, proof, request.memory // 8, executor).ok else None
    if found and len(found.cycle) < request.min_length:
        return _Answer(visited=visited)
    check = _check(graph, found) if found else _Answer().check
    if check.ok and method == "optimal" and not proof:
        log.warning("the schedule is certified, but rounding prevented a proof that it is the best")
    status: Status = "certified" if check.ok else "none" if proof and proof.rate >= 0 else "undecided"
    return _Answer(status, found, check, proof, visited)


def _judge(graph: Graph, found: Candidate | None, request: _Request) -> _Answer:
    """The answer with this cycle if it will do, else an undecided one."""
    if found is None or len(found.cycle) < request.min_length:
        return _Answer()
    if not request.prior:
        check = _check(graph, found)
        return _Answer("certified", found, check) if check.ok else _Answer()
    if not isinstance(graph, WholeGraph) or not graph.dimension:
        return _Answer("probable", found)
    rate, stable = spectral_rate(graph, found.cycle, found.dwell)  # no chance is claimed for what is known to fail
    return _Answer("probable", found, Verification(False, [], spectral_rate=rate)) if stable else _Answer()


def _check(graph: Graph, found: Candidate) -> Verification:
    cycle, dwell, lead_in = found
    if len(lead_in):
        cycle, dwell = [*lead_in, *cycle], np.concatenate([graph.dwell_limits(lead_in)[0], dwell])
    return check_schedule(graph, cycle, np.asarray(dwell, np.int64), len(lead_in))


def _schedule(graph: Graph, found: Candidate) -> Schedule:
    """The lead-in hurries to the cycle, with the shortest dwells."""
    lead_in_dwell = graph.dwell_limits(found.lead_in)[0].tolist()
    return Schedule(graph.labels(found.cycle), found.dwell.tolist(), graph.labels(found.lead_in), lead_in_dwell)


def _bytes_read(graph: Graph) -> tuple[int, int]:
    return (graph.bytes_read, graph.blocks.weight_bytes_read) if isinstance(graph, Store) else (0, 0)
