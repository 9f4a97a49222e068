"""The dwells of a cycle that a walk has closed: finite ones, which keep the rules and make gamma small.

Under rules this is a local search. It changes like stays together, and in a short cycle each by
itself, first to break the rules less and then to lower gamma per step.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bigswitch.constraints.monitor import Monitor
from bigswitch.model.graph import MARGIN, Candidate, Floats, Graph, Ints, Stays
from bigswitch.support.limits import ENDLESS, MAX_DWELL

PASSES = 4
SHORT = 8  # stays
GROUPS = 8


def for_ever(graph: Graph, mode: Any) -> bool:
    """Whether the mode's own limits let it stay for ever, and that is contractive."""
    return bool(graph.dwell_limits([mode])[1][0] == ENDLESS and graph.stays([mode]).weight[0] < 0)


def finite(graph: Graph, found: Candidate) -> Candidate:
    """The same cycle, with an end to each endless stay."""
    if not (found.dwell == ENDLESS).any():
        return found
    stays = _bounded(graph.stays(found.cycle), _switches(graph, list(found.cycle)), 0)
    return found._replace(dwell=stays.best_dwell())


def fitted(graph: Graph, monitor: Monitor, modes: list[Any], dwell: Ints, lead: int) -> tuple[Candidate | None, int]:
    """A contractive signal through `modes` that keeps the rules, sought from `dwell` on; and how many were tried."""
    switches = _switches(graph, modes[lead:])
    if not np.isfinite(switches).all():
        return None, 1
    stays = _bounded(graph.stays(modes), switches, monitor.span, lead)
    switching, size = switches.sum(), np.abs(switches).sum()

    def rate(dwell: Ints) -> float:
        terms = dwell[lead:] * stays.weight[lead:]
        margin = 2 * MARGIN * (np.abs(terms).sum() + size)
        return float((terms.sum() + switching + margin) / dwell[lead:].sum())

    if rate(stays.best_dwell()) >= 0:
        return None, 1
    breach = monitor.breach(modes, lead)
    dwell = np.clip(dwell, stays.shortest, stays.longest)
    best, tried = (breach(dwell), rate(dwell)), 1
    groups = list(_groups(monitor, modes, stays, lead))
    for _ in range(PASSES):
        before = best
        for group in groups:
            for level in _levels(monitor, stays, dwell, group):
                other = dwell.copy()
                other[group] = np.clip(level, stays.shortest[group], stays.longest[group])
                if not best[0] and rate(other) >= best[1]:
                    continue
                tried += 1
                score = breach(other), rate(other)
                if score < best:
                    best, dwell = score, other
        if best == before:
            break
    if best[0] or best[1] >= 0:
        return None, tried
    return Candidate(modes[lead:], dwell[lead:], modes[:lead], dwell[:lead]), tried


def _switches(graph: Graph, cycle: list[Any]) -> Floats:
    if len(cycle) == 1:
        return np.zeros(1)
    return graph.switch_weights(cycle, [*cycle[1:], cycle[0]])


def _bounded(stays: Stays, switches: Floats, span: int, lead: int = 0) -> Stays:
    """An endless stay may outlast the rules' `span`, and a stable one may gain twice what the cycle costs without."""
    endless = stays.longest == ENDLESS
    shortest = stays.shortest.astype(np.int64)
    longest = np.where(endless, shortest + span, stays.longest)
    gaining = endless & (stays.weight < 0)
    gaining[:lead] = False
    if gaining.any():
        ample = np.minimum(longest, shortest + span)
        stable = shortest if span else longest  # a rule may cut a stable stay short, and draw an unstable one out
        terms = np.concatenate([(np.where(stays.weight < 0, stable, ample) * stays.weight)[lead:], switches])
        cost = max(0.0, float(terms.sum() + 4 * MARGIN * np.abs(terms).sum()))
        gain = -float(stays.weight[gaining].max() if span else stays.weight[gaining].sum())
        longest[gaining] += int(np.ceil(min(2 * cost / gain, MAX_DWELL)))
    return Stays(stays.weight, shortest, np.minimum(longest, MAX_DWELL))


def _groups(monitor: Monitor, modes: list[Any], stays: Stays, lead: int) -> Iterator[Ints]:
    """The stays to change together: those that are alike to the windows and in stability, and then single ones."""
    kinds = np.zeros(len(modes), np.int64)
    for flags in [stays.weight < 0, np.arange(len(modes)) < lead, *monitor.limited(modes)]:
        kinds = np.unique(2 * kinds + flags, return_inverse=True)[1]
    free = stays.shortest < stays.longest
    short = len(modes) <= SHORT
    for kind in np.unique(kinds[free])[:GROUPS]:
        group = np.flatnonzero(free & (kinds == kind))
        if len(group) > 1 or not short:
            yield group
    if short:
        yield from np.flatnonzero(free)[:, None]


def _levels(monitor: Monitor, stays: Stays, dwell: Ints, group: Ints) -> list[int]:
    """Dwells worth a try: the limits, those near the present one, and those that fill a window."""
    now, low, high = int(dwell[group].max()), int(stays.shortest[group].min()), int(stays.longest[group].max())
    levels = [low, high, now - 1, now + 1, now // 2, 2 * now, 3 * now // 2]
    for window in monitor.rules.windows:
        levels += [window.budget, window.budget // len(group), window.length - window.budget]
    return sorted({min(max(level, low), high) for level in levels})
