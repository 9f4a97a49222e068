"""Check the arguments of a design, choose and chain the methods, and report."""

import secrets
import time
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

from bigswitch.api.restrictions import Windows, described_if_given, refuse_prior, restricted
from bigswitch.certification import with_margins
from bigswitch.implicit import ImplicitGraph
from bigswitch.model.graph import Candidate, Graph, check_graph
from bigswitch.model.prior import Prior
from bigswitch.model.result import BestSeen, Result, Stats
from bigswitch.model.schedule import Schedule
from bigswitch.reports import pictures, results
from bigswitch.search.judge import judge
from bigswitch.search.methods import AUTO, METHODS, Method
from bigswitch.search.request import OBJECTIVES, Answer, Request
from bigswitch.store.layout import DWELL
from bigswitch.store.reader import Store
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import DEFAULT_MEMORY, ENDLESS, memory_bytes, shown_limits, whole
from bigswitch.support.parallel import cluster

DEFAULT_CONFIDENCE = 0.999999
VOIDS_A_PRIOR = "picks its cycle by the weights, which voids the guarantee of a prior"


@entry_point
def design(
    graph: Store | ImplicitGraph,
    method: str = "auto",
    *,
    seed: int | None = None,
    dwell: Sequence[float] | None = None,
    at_most: Windows | None = None,
    at_least: Windows | None = None,
    automaton: Any = None,
    min_length: int | None = None,
    max_period: int | None = None,
    objective: str | None = None,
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
        "walk", "paper", "greedy", "exact", "optimal", "product", or "auto", which tries the cheap
        ones first.
    seed
        The same seed gives the same schedule. By default one is drawn, and reported.
    dwell
        The shortest and longest stay, in place of the graph's own limits. The longest may be inf.
    at_most, at_least, automaton
        Rules, as in `build`. Each stands in for the graph's own of that kind.
    min_length
        The fewest stays that the cycle may have. By default one will do, where it may last for ever.
    max_period
        The most steps that the cycle may last. Only "product" and "auto" take it.
    objective
        "rate" or "noise": the least spectral rate, or the least noise gain. It selects "product".
    start
        The mode that the plant is in. The schedule then has a lead-in from it.
    prior, confidence
        (A, B, alpha, beta): read no weight, and return a cycle that is contractive with a chance of
        at least `confidence`, by default 0.999999.
    trials
        Run this many walks, and keep the best gamma per step.
    budget
        The steps after which a walk, or `product`, gives up.
    memory
        For buffers and caches, beside the state for each mode that `paper`, `exact` and `optimal`
        keep.
    scheduler
        The address of a Dask scheduler, or any `concurrent.futures.Executor`, for the trials and
        the sweeps.
    """
    check_graph(graph)
    began = time.perf_counter()
    bytes_before, weight_bytes_before = _bytes_read(graph)
    min_length = 1 if min_length is None else whole(min_length, "the minimum length", 1)
    trials = whole(trials, "trials", 1)
    belief = None if prior is None else Prior.of(prior)
    _check_method(method, belief)
    _check_prior(graph, belief, confidence, trials)
    if max_period is not None:
        max_period = whole(max_period, "the maximum period", 1)
        _check_max_period(method, max_period, min_length)
    if objective is not None:
        method = _method_for(objective, graph, method, belief)
    plan = _plan(graph, method, belief, trials, min_length)
    limits = shown_limits(dwell)
    graph = restricted(graph, dwell=limits, at_most=at_most, at_least=at_least, automaton=automaton)
    if belief:
        refuse_prior(graph.rules, bool(graph.endless))
    if belief and limits:
        _warn_of_other_gains(graph, limits)
    if belief:
        min_length = max(min_length, belief.length(confidence or DEFAULT_CONFIDENCE))
    if belief or graph.endless is False:
        min_length = max(2, min_length)
    request = Request(
        seed=secrets.randbelow(2**32) if seed is None else whole(seed, "the seed", 0),
        min_length=min_length,
        start=None if start is None else graph.find([start])[0],
        prior=belief,
        trials=trials,
        budget=None if budget is None else whole(budget, "the budget", 1),
        hurried=len(plan) > 1,
        memory=memory_bytes(memory),
        objective=objective,
        max_period=max_period,
    )
    if start is not None and request.start is None:
        raise InputError(f"there is no mode {quoted(start)} to start from")
    method, answer = _run(graph, plan, request, scheduler)
    if belief and answer.found:  # a function gives its limits only when it is asked
        refuse_prior(graph.rules, ENDLESS in graph.dwell_limits(answer.found.cycle)[1])

    schedule = _schedule(graph, answer.found) if answer.found else None
    check = answer.check
    if answer.found:
        check = with_margins(check, graph, answer.found.cycle, answer.found.dwell)
    bytes_after, weight_bytes_after = _bytes_read(graph)
    result = Result(
        status=answer.status,
        method=method,
        certificate=check.certificate,
        schedule=schedule,
        gamma=check.gamma,
        gamma_per_step=check.gamma_per_step,
        spectral_rate=check.spectral_rate,
        spectral_bounds=check.spectral_bounds,
        upper=check.upper,
        overshoot=check.overshoot,
        noise_gain=check.noise_gain,
        drift=check.drift,
        start=None if start is None else graph.labels([request.start])[0],
        dwell_limits=limits,
        rules=described_if_given(graph, at_most, at_least, automaton),
        probability=belief.bound(len(schedule.cycle)) if belief and schedule else None,
        max_period=max_period,
        best_seen=_best_seen(graph, answer.best_seen),
        seed=request.seed,
        stats=Stats(
            modes_visited=answer.visited,
            bytes_read=bytes_after - bytes_before + getattr(graph, "opening_bytes", 0),
            weight_bytes_read=weight_bytes_after - weight_bytes_before,
            seconds=time.perf_counter() - began,
        ),
        proof=answer.proof,
    )
    return result._explained(
        results.result(result, graph, bool(belief), answer.margin), partial(pictures.of_schedule, graph)
    )


def _run(
    graph: Store | ImplicitGraph, plan: list[str], request: Request, scheduler: str | Executor | None
) -> tuple[str, Answer]:
    """The last method that ran, and its answer, which keeps the proof of an earlier one."""
    name, answer = plan[0], Answer()
    if isinstance(graph, Store):
        graph.limit_cache(request.memory)
        plan = _long_enough(graph, plan, request)
    elif request.prior and graph.weighted:
        log.warning("under a prior no weight is asked for: every successor counts as allowed, and as stable by default")
        graph = graph.without_weights()
    with cluster(scheduler) as executor:
        for name in plan:
            latest = METHODS[name].run(graph, request, judge, executor)
            visited = max(answer.visited, latest.visited)
            answer = replace(latest, proof=latest.proof or answer.proof, visited=visited)
            if answer.accepted:
                break
    return name, answer


def _check_method(name: str, prior: Prior | None) -> None:
    if name == AUTO:
        return
    if not isinstance(name, str) or name not in METHODS:
        choices = ", ".join([AUTO, *METHODS])
        raise InputError(f"there is no method {quoted(name)}; choose from {choices}")
    if prior and not METHODS[name].takes_prior:
        blind = " or ".join(other for other, method in METHODS.items() if method.takes_prior)
        raise InputError(f"{name} {VOIDS_A_PRIOR}; use {blind}")


def _check_max_period(name: str, max_period: int, min_length: int) -> None:
    if name != AUTO and not METHODS[name].takes_max_period:
        able = " or ".join(other for other, method in METHODS.items() if method.takes_max_period)
        raise InputError(f"{name} cannot keep to --max-period; use {able}, which needs matrices, or {AUTO}")
    if min_length > max_period:
        raise InputError(f"the {min_length:,} stays of --min-length do not fit in a --max-period of {max_period:,}")


def _method_for(objective: str, graph: Graph, name: str, prior: Prior | None) -> str:
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise InputError(f"there is no objective {quoted(objective)}; choose from {', '.join(OBJECTIVES)}")
    able = next(other for other, method in METHODS.items() if method.takes_objective)
    if name not in (AUTO, able):
        raise InputError(f"{name} takes no --objective; leave out --method, or use {able}")
    if prior:
        raise InputError(f"--objective {VOIDS_A_PRIOR}")
    if need := _unmet_need(graph, METHODS[able]):
        raise InputError(f"--objective needs {need}")
    return able


def _check_prior(graph: Graph, prior: Prior | None, confidence: float | None, trials: int) -> None:
    if prior and trials > 1:
        raise InputError(f"the best of several trials {VOIDS_A_PRIOR}")
    if confidence is not None and not prior:
        raise InputError("--confidence needs --prior")
    if confidence is not None and not (isinstance(confidence, float) and 0 < confidence < 1):
        raise InputError(f"the confidence must lie between 0 and 1, not {confidence}")
    if not prior and not graph.weighted:
        raise InputError("this graph has no weights; design from what you know of them with --prior")


def _plan(graph: Graph, name: str, prior: Prior | None, trials: int, min_length: int) -> list[str]:
    """The methods to try, in order."""
    if name == AUTO:
        return [
            other
            for other, method in METHODS.items()
            if method.in_auto and not _unmet_need(graph, method) and (method.takes_prior or not prior)
        ]
    method = METHODS[name]
    if need := _unmet_need(graph, method):
        raise InputError(f"{name} needs {need}")
    if min_length > 2 and not method.takes_min_length:
        raise InputError(f"{name} cannot keep to --min-length; the walks can")
    if trials > 1 and not method.takes_trials:
        raise InputError(f"--trials repeats a walk, and {name} is not one")
    return [name]


def _unmet_need(graph: Graph, method: Method) -> str | None:
    if method.needs_store and not isinstance(graph, Store):
        return "the whole graph, in a store"
    if method.needs_matrices and not graph.dimension:
        return "the modes' matrices; build the store with --matrices, or give an ImplicitGraph its matrix"
    return None


def _long_enough(graph: Store, plan: list[str], request: Request) -> list[str]:
    """The methods whose cycle can be as long as it must."""
    usable = graph.header.stable_modes if request.prior else graph.modes
    if graph.rules or request.min_length <= max(2, usable):  # under rules any cycle may repeat modes
        return plan
    able = [name for name in plan if METHODS[name].repeats_modes]
    if not able:
        log.warning(f"the cycle must have {request.min_length:,} modes, and only {usable:,} can be on it")
    return able


def _warn_of_other_gains(graph: Graph, limits: tuple[int, float]) -> None:
    """A gain is a weight times the longest dwell, so a prior that fits the graph's own limits does not fit others."""
    if not isinstance(graph, Store) or DWELL in graph.arrays or graph.header.dwell_max != limits[1]:
        log.warning(
            f"the chance holds only if the prior describes the gains at a dwell of {limits[1]:,}, not at the "
            f"graph's own limits; `check --prior ... --dwell {limits[0]} {limits[1]}` tests that on a store"
        )


def _schedule(graph: Graph, found: Candidate) -> Schedule:
    """Unless the search says otherwise, the lead-in hurries to the cycle, with the shortest dwells."""
    lead_in_dwell = graph.dwell_limits(found.lead_in)[0] if found.lead_in_dwell is None else found.lead_in_dwell
    return Schedule(
        graph.labels(found.cycle), found.dwell.tolist(), graph.labels(found.lead_in), lead_in_dwell.tolist()
    )


def _best_seen(graph: Graph, seen: Answer | None) -> BestSeen | None:
    if not seen or not seen.found or seen.check.spectral_rate is None:
        return None
    return BestSeen(_schedule(graph, seen.found), seen.check.spectral_rate)


def _bytes_read(graph: Graph) -> tuple[int, int]:
    return (graph.bytes_read, graph.blocks.weight_bytes_read) if isinstance(graph, Store) else (0, 0)
