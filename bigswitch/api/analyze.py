"""`analyze`: bound the growth under the worst admissible signal, and have the answer checked.

On weights this is a maximum cycle ratio problem, which one exact search solves. On matrices the worst
growth is the constrained joint spectral radius, and `search/jsr` proposes ever closer bounds on it.
The "least dwell" is the minimum dwell time. It is found by repeating the analysis with longer stays.
"""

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
from bigswitch.checks.verdict import verdict
from bigswitch.checks.witness import witness
from bigswitch.constraints.dead_ends import visited_and_recurrent
from bigswitch.constraints.self_loops import with_loops_as_stays
from bigswitch.model.analysis import Analysis, WorstCase
from bigswitch.model.graph import MARGIN, WholeGraph, check_graph
from bigswitch.reports.analyses import caveats, describe_analysis, growth_between
from bigswitch.reports.results import draw_analysis
from bigswitch.search.cycle_ratio.ratio_methods import worst_on_weights
from bigswitch.store.reader import Store
from bigswitch.support import progress
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import DEFAULT_MEMORY, MAX_DWELL, memory_bytes, shown_limits, whole
from bigswitch.support.parallel import cluster

# The tolerance of the trials that seek the minimum dwell time. Near that dwell both bounds are very close to 1,
# so a looser tolerance would leave more trials undecided, and a tighter one would make such trials take longer.
TRIAL_TOLERANCE = 1e-7
MAX_LOG = 700  # exp overflows a little above this


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `analyze`. The attribute `analysis` holds the answer reached so far, which has been checked."""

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

    With matrices, this bounds the constrained joint spectral radius from both sides. With weights
    alone it finds the maximum cycle ratio, which can show stability but never instability.

    Parameters
    ----------
    graph : Store
        The switched system, with weights or matrices.
    dwell : (int, int or inf), optional
        The shortest and longest stay in every mode, in steps, in place of the graph's own limits.
    at_most, at_least : list of (modes, x, k), optional
        Weakly-hard constraints: these modes, an id or a list of ids, are active in at most, or at
        least, x of any k steps in a row. Each replaces the graph's own of that kind; [] lifts them.
    automaton : path or table, optional
        Rows of (source, target, mode), of which the signal must spell a path. It replaces the graph's own.
    start : mode id, optional
        Only signals from this mode count.
    least_dwell : bool, default False
        Find the minimum dwell time: the least d for which stability can be proved when every stay
        lasts d steps or more.
    tolerance : float, default 1e-4
        With matrices, refine the bounds until upper / lower - 1 is within this.
    budget : int, optional
        With matrices, stop refining after about this many matrix norms; by default 1,000,000.
    memory : int or str, default "512M"
        Bytes for buffers and caches.
    scheduler : str or concurrent.futures.Executor, optional
        The address of a Dask scheduler, or any executor. It is used only on weights without rules.

    Returns
    -------
    Analysis
        Its `status` is "stable", "unstable" or "undecided". It also has `lower` and `upper`, or
        `gamma_per_step`; the worst signal as `schedule`; `least_dwell`; and the `proof`.
        `help(Analysis)` lists all attributes.

    Raises
    ------
    InputError
        If an argument is wrong, the graph has no weights, or the restrictions admit no endless signal.
    StoreError
        If the store is damaged or out of reach.
    KeyboardInterrupt
        On Ctrl-C. If bounds had been reached, they are checked, and are its attribute `analysis`.

    Examples
    --------
    A loop that contracts when it meets its deadline, and expands when it misses it:

    >>> import math
    >>> import bigswitch as bs
    >>> loop = bs.system(matrices={"hit": [[0.4]], "miss": [[1.5]]}, dwell=(1, math.inf))
    >>> bs.analyze(loop).status
    'unstable'
    >>> bs.analyze(loop, at_most=[("miss", 2, 3)]).status
    'stable'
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
    start_mode = None if start is None else graph.find([start])[0]
    if start is not None and start_mode is None:
        raise InputError(f"there is no mode {quoted(start)} to start from")
    if scheduler and graph.dimension:
        log.warning("an analysis on matrices runs in this process, so the cluster is not used")
        scheduler = None
    graph.limit_cache(memory_bytes(memory))
    question: dict[str, Any] = {  # the fields in which the answer repeats the arguments
        "least_dwell_sought": bool(least_dwell),
        "dwell_limits": shown_limits(dwell),
        "rules": described_if_given(graph, at_most, at_least, automaton),
    }
    if least_dwell:
        shortest = graph.all_stays(graph.modes).shortest
        question["shortest_dwells"] = int(shortest.min()), int(shortest.max())

    with cluster(scheduler) as executor, progress.headline() as show:
        analyzer = _Analyzer(graph, start_mode, float(tolerance), budget, memory_bytes(memory), executor, show)
        try:
            analysis = analyzer.find_least_dwell() if least_dwell else analyzer.run(None)
        except KeyboardInterrupt:
            reached = analyzer.answer_so_far()
            if reached is None:
                raise
            raise Interrupted(_with_report(replace(reached, interrupted=True, **question), graph)) from None
    return _with_report(replace(analysis, **question), graph)


@dataclass
class _Analyzer:
    """Runs the analysis of one graph at any minimum dwell time, and keeps what there is to show after Ctrl-C."""

    graph: Store
    start: int | None
    tolerance: float
    budget: int | None
    memory: int
    executor: Executor | None
    show: progress.Show
    states: int = 0  # the size of the largest graph searched so far
    proposed: WorstCase | None = None  # the latest proposal for the limits as given; not checked
    shortest_stable: Analysis | None = None  # the stable answer with the shortest minimum dwell time so far

    def run(self, least: int | None, trial: bool = False) -> Analysis:
        """Analyze the signals whose stays last `least` steps or more, or all signals if that is None.

        Each proposal's bounds are shown, but only the last one is checked. A `trial` stops refining
        once the verdict is clear.
        """
        graph = self.graph.with_least_dwell(least or 1)
        heading = f"Stays of {least:,} or more: growth" if least else "Growth a step"
        tolerance = min(self.tolerance, TRIAL_TOLERANCE) if trial else self.tolerance
        with closing(self._proposals(graph, tolerance)) as proposals:
            for worst in proposals:
                self.states = max(self.states, worst.states)
                if least in (None, 1):
                    self.proposed = worst
                if not graph.dimension:
                    continue
                lower = witness(graph, self.start, worst.found, worst.corners).lower or 0.0
                upper = math.exp(worst.proof.rate) if worst.proof and worst.proof.rate < MAX_LOG else None
                self.show(f"{heading} {growth_between(lower, upper)}")
                cannot_be_stable = lower >= 1 - MARGIN
                clearly_stable = upper is not None and upper < 1 - 2 * MARGIN
                if trial and (cannot_be_stable or clearly_stable):
                    break
        return self._checked(worst, least)

    def find_least_dwell(self) -> Analysis:
        """Return the analysis at the minimum dwell time, or at the limits as given if none is proved.

        The dwell is doubled until the system is stable, and then bisected. A longer dwell only takes
        signals away, so the true answer changes once. A dwell that would shut a mode out is not tried.
        """
        stays = self.graph.all_stays(self.graph.modes)
        too_short = int(stays.shortest.min())  # a minimum dwell time up to this changes no limit
        upper_end = min(int(stays.longest.min()), MAX_DWELL) + 1  # this one is stable, or shuts a mode out
        as_given = self.run(1, trial=True)
        if as_given.status == "stable":
            self.shortest_stable = as_given
            upper_end = 1
        modes_present = None
        if self.graph.rules and too_short + 1 < upper_end:
            modes_present = visited_and_recurrent(self.graph, self.start, self.memory)

        hopeless = _one_mode_never_decays(as_given, self.graph)
        while too_short + 1 < upper_end and not hopeless:
            least = min(2 * too_short, (too_short + upper_end) // 2)
            slower = self.graph.with_least_dwell(least)
            if (
                modes_present is not None
                and (visited_and_recurrent(slower, self.start, self.memory) != modes_present).any()
            ):
                upper_end = least
                continue
            try:
                analysis = self.run(least, trial=True)
            except InputError as fault:  # such long stays make too large a graph
                log.warning(f"a least dwell of {least:,} or more is not tried: {fault}")
                break
            if analysis.status == "stable":
                self.shortest_stable = analysis
                upper_end = least
            else:
                too_short = least
                hopeless = _one_mode_never_decays(analysis, self.graph)
        return replace(self._refined(self.shortest_stable or as_given), states=self.states)

    def answer_so_far(self) -> Analysis | None:
        """Return the best checked answer that there is after an interruption, if any."""
        if self.shortest_stable or not self.proposed:
            return self.shortest_stable
        return self._checked(self.proposed, None)

    def _refined(self, trial: Analysis) -> Analysis:
        """Repeat a trial at the user's tolerance, to get closer bounds. Keep the trial if its verdict would be lost."""
        if not self.graph.dimension:
            return trial
        refined = self.run(trial.least_dwell)
        return refined if trial.status in (refined.status, "undecided") else trial

    def _proposals(self, graph: Store, tolerance: float) -> Generator[WorstCase, None, None]:
        """Yield ever better proposals, each a bad signal and a proof of an upper bound.

        The signal must take no self-loop, but the proof must cover them. Where that needs two graphs,
        the signal comes from one search and the proofs from another.
        """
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
        """Have the checkers judge a proposal, and record the minimum dwell time in a stable answer and its proof."""
        graph = self.graph.with_least_dwell(least or 1)
        analysis = verdict(graph, self.start, worst._replace(states=self.states), self.memory // 8, self.executor)
        notes = analysis.notes + caveats(analysis, graph, worst.unvisited)
        analysis = replace(analysis, limit=worst.limit, notes=notes)
        if least is None or analysis.status != "stable":
            return analysis
        assert analysis.proof
        seconds = least * self.graph.header.dt or None
        proof = replace(analysis.proof, least_dwell=least)
        return replace(analysis, least_dwell=least, least_dwell_seconds=seconds, proof=proof)


def _one_mode_never_decays(analysis: Analysis, graph: Store) -> bool:
    """Whether the worst signal stays in one mode for ever without decay. No minimum dwell time rules that out."""
    if analysis.schedule is None or len(analysis.schedule.cycle) > 1:
        return False
    if analysis.lower is not None:
        return analysis.lower >= 1 - MARGIN
    return bool(graph.stays(graph.find(analysis.schedule.cycle)).weight[0] >= 0)


def _with_report(analysis: Analysis, graph: Store) -> Analysis:
    return analysis._explained(describe_analysis(analysis), partial(draw_analysis, graph))
