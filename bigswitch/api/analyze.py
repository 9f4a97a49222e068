"""The worst of all admissible signals: refine the bounds, seek the least dwell, and have the answer checked."""

import math
import numbers
from collections.abc import Generator, Hashable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bigswitch.api.restrictions import Windows, described_if_given, restricted
from bigswitch.checks.verdict import verdict, witness
from bigswitch.constraints.presence import presence
from bigswitch.constraints.self_loops import with_loops_as_stays
from bigswitch.model.analysis import Analysis, WorstCase
from bigswitch.model.graph import MARGIN, WholeGraph, check_graph
from bigswitch.reports import pictures
from bigswitch.reports.analyses import growth_between, notes, report
from bigswitch.search.cycle_ratio.ratio_methods import worst_on_weights
from bigswitch.store.reader import Store
from bigswitch.support import progress
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import DEFAULT_MEMORY, MAX_DWELL, memory_bytes, shown_limits, whole
from bigswitch.support.parallel import cluster

KEEN = 1e-7  # the tolerance while a least dwell is sought: near it, both bounds are very close to 1


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the checked analysis that had been reached."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__()
        self.analysis = analysis

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.analysis,)


@entry_point
def analyze(
    graph: Store,
    *,
    dwell: Sequence[float] | None = None,
    at_most: Windows | None = None,
    at_least: Windows | None = None,
    automaton: Any = None,
    start: Hashable | None = None,
    least_dwell: bool = False,
    tolerance: float = 1e-4,
    budget: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    scheduler: str | Executor | None = None,
) -> Analysis:
    """Prove that every admissible signal keeps the system stable, or find the worst one.

    Parameters
    ----------
    dwell, at_most, at_least, automaton
        Restrictions that stand in for the graph's own, as for `design`.
    start
        Only signals from this mode count.
    least_dwell
        Find the least d for which stability can be proved when every stay lasts d steps or more.
    tolerance, budget
        With matrices, refine until upper / lower - 1 is within `tolerance`, or the budget is spent.
    memory, scheduler
        As for `design`.
    """
    check_graph(graph, whole=True)
    if not graph.weighted:
        raise InputError("this graph has no weights, so nothing can be proved of its signals")
    if not isinstance(tolerance, numbers.Real) or isinstance(tolerance, bool) or not 0 <= tolerance < math.inf:
        raise InputError(f"the tolerance must be a number of at least 0, such as 1e-4, not {quoted(tolerance)}")
    if not isinstance(least_dwell, bool | np.bool_):
        raise InputError(f"least_dwell is True or False, not {quoted(least_dwell)}; dwell sets the limits")
    budget = None if budget is None else whole(budget, "the budget", 1)
    graph = restricted(graph, dwell=dwell, at_most=at_most, at_least=at_least, automaton=automaton)
    first = None if start is None else graph.find([start])[0]
    if start is not None and first is None:
        raise InputError(f"there is no mode {quoted(start)} to start from")
    if scheduler and graph.dimension:
        log.warning("an analysis on matrices runs in this process, so the cluster is not used")
        scheduler = None
    graph.limit_cache(memory_bytes(memory))
    question: dict[str, Any] = {
        "least_dwell_sought": bool(least_dwell),
        "dwell_limits": shown_limits(dwell),
        "rules": described_if_given(graph, at_most, at_least, automaton),
    }
    if least_dwell:
        shortest = graph.all_stays(graph.modes).shortest
        question["shortest_dwells"] = int(shortest.min()), int(shortest.max())

    with cluster(scheduler) as executor, progress.headline() as show:
        analyst = _Analyst(graph, first, float(tolerance), budget, memory_bytes(memory), executor, show)
        try:
            analysis = analyst.least_dwell() if least_dwell else analyst.run(None)
        except KeyboardInterrupt:
            reached = analyst.reached()
            if reached is None:
                raise
            raise Interrupted(_explained(replace(reached, interrupted=True, **question), graph)) from None
    return _explained(replace(analysis, **question), graph)


@dataclass
class _Analyst:
    """One question, asked at any least dwell. It keeps what there is to show if it is interrupted."""

    graph: Store
    start: int | None
    tolerance: float
    budget: int | None
    memory: int
    executor: Executor | None
    show: progress.Show
    states: int = 0  # of the largest graph so far
    proposed: WorstCase | None = None  # for the limits as given; not checked
    safe: Analysis | None = None  # stable, at the least dwell so far

    def run(self, least: int | None, hurried: bool = False) -> Analysis:
        """A `hurried` run stops refining once the verdict is clear."""
        graph = self.graph.with_least_dwell(least or 1)
        heading = f"Stays of {least:,} or more: growth" if least else "Growth a step"
        with closing(self._proposals(graph, min(self.tolerance, KEEN) if hurried else self.tolerance)) as proposals:
            for worst in proposals:
                self.states = max(self.states, worst.states)
                if least in (None, 1):
                    self.proposed = worst
                if not graph.dimension:
                    continue
                lower = witness(graph, self.start, worst.found, worst.corners).lower or 0.0
                upper = math.exp(worst.proof.rate) if worst.proof and worst.proof.rate < 700 else None
                self.show(f"{heading} {growth_between(lower, upper)}")
                if hurried and (lower >= 1 - MARGIN or (upper is not None and upper < 1 - 2 * MARGIN)):
                    break
        return self._checked(worst, least)

    def least_dwell(self) -> Analysis:
        """Double, then bisect. A longer dwell only takes signals away, so the true answer changes once."""
        stays = self.graph.all_stays(self.graph.modes)
        too_short = int(stays.shortest.min())  # up to here nothing is raised
        beyond = min(int(stays.longest.min()), MAX_DWELL) + 1  # stable, or it shuts a mode out
        as_given = self.run(1, hurried=True)
        if as_given.status == "stable":
            self.safe = as_given
            beyond = 1
        present = None
        if self.graph.rules and too_short + 1 < beyond:
            present = presence(self.graph, self.start, self.memory)

        hopeless = _stays_for_ever_undamped(as_given, self.graph)
        while too_short + 1 < beyond and not hopeless:
            least = min(2 * too_short, (too_short + beyond) // 2)
            slower = self.graph.with_least_dwell(least)
            if present is not None and (presence(slower, self.start, self.memory) != present).any():
                beyond = least
                continue
            try:
                analysis = self.run(least, hurried=True)
            except InputError as fault:  # such long stays make too large a graph
                log.warning(f"a least dwell of {least:,} or more is not tried: {fault}")
                break
            if analysis.status == "stable":
                self.safe = analysis
                beyond = least
            else:
                too_short = least
                hopeless = _stays_for_ever_undamped(analysis, self.graph)
        return replace(self._refined(self.safe or as_given), states=self.states)

    def reached(self) -> Analysis | None:
        if self.safe or not self.proposed:
            return self.safe
        return self._checked(self.proposed, None)

    def _refined(self, hurried: Analysis) -> Analysis:
        if not self.graph.dimension:
            return hurried
        refined = self.run(hurried.least_dwell)
        return refined if hurried.status in (refined.status, "undecided") else hurried

    def _proposals(self, graph: Store, tolerance: float) -> Generator[WorstCase, None, None]:
        """The signal takes no self-loop, but the proof must cover them. That may need a search for each."""
        needs_states = graph.dimension or graph.rules  # otherwise the checker bounds the loops by itself
        with_loops = with_loops_as_stays(graph) if needs_states else graph
        if with_loops is graph:
            yield from self._search(graph, tolerance)
            return
        *_, signal = self._search(graph, self.tolerance)
        for bound in self._search(with_loops, tolerance):
            yield bound._replace(found=signal.found, corners=signal.corners)

    def _search(self, graph: WholeGraph, tolerance: float) -> Generator[WorstCase, None, None]:
        if not graph.dimension:
            yield worst_on_weights(graph, self.start, self.memory, self.executor)
            return
        from bigswitch.search.jsr.refinement import worst_on_matrices

        yield from worst_on_matrices(graph, self.start, tolerance=tolerance, budget=self.budget, memory=self.memory)

    def _checked(self, worst: WorstCase, least: int | None) -> Analysis:
        graph = self.graph.with_least_dwell(least or 1)
        analysis = verdict(graph, self.start, worst._replace(states=self.states), self.memory // 8, self.executor)
        analysis = replace(analysis, limit=worst.limit, notes=analysis.notes + notes(analysis, graph, worst.unvisited))
        if least is None or analysis.status != "stable":
            return analysis
        assert analysis.proof
        seconds = least * self.graph.header.dt or None
        proof = replace(analysis.proof, least_dwell=least)
        return replace(analysis, least_dwell=least, least_dwell_seconds=seconds, proof=proof)


def _stays_for_ever_undamped(analysis: Analysis, graph: Store) -> bool:
    """No least dwell takes such a signal away."""
    if analysis.schedule is None or len(analysis.schedule.cycle) > 1:
        return False
    if analysis.lower is not None:
        return analysis.lower >= 1 - MARGIN
    return bool(graph.stays(graph.find(analysis.schedule.cycle)).weight[0] >= 0)


def _explained(analysis: Analysis, graph: Store) -> Analysis:
    return analysis._explained(report(analysis), partial(pictures.of_analysis, graph))
