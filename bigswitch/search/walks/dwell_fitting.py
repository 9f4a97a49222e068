"""Choose the dwells of a cycle that a walk has closed: finite ones, which keep the rules and make gamma small.

Without rules each dwell is simply the shortest or the longest, and only a stay with no longest
dwell needs thought. Under rules the dwells depend on each other, and a local search by block
coordinate descent chooses them. It first reduces the violation of the rules, and then the gamma per
step. It may miss dwells that exist.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bigswitch.constraints.monitor import Monitor
from bigswitch.model.graph import MARGIN, Candidate, Floats, Graph, Ints, Stays
from bigswitch.support.limits import ENDLESS, MAX_DWELL

# Raising any of these fits more cycles, but leaves less of a walk's budget for finding others.
MAX_PASSES = 4  # over all groups of stays
MAX_GROUPS = 8  # of like stays
SHORT_SIGNAL = 8  # up to this many stays, each is also changed by itself


def can_stay_for_ever(graph: Graph, mode: Any) -> bool:
    """Whether the mode is stable and has no longest dwell, so that it is a contractive cycle by itself."""
    return bool(graph.dwell_limits([mode])[1][0] == ENDLESS and graph.stays([mode]).weight[0] < 0)


def with_finite_dwells(graph: Graph, found: Candidate) -> Candidate:
    """The same cycle, with each endless stay cut to a length that keeps it contractive."""
    if not (found.dwell == ENDLESS).any():
        return found
    stays = _finite_limits(graph.stays(found.cycle), switch_weights(graph, list(found.cycle)), 0)
    return found._replace(dwell=stays.best_dwell())


def fit(graph: Graph, monitor: Monitor, modes: list[Any], dwell: Ints, lead: int) -> tuple[Candidate | None, int]:
    """Search from `dwell` for dwells that keep the rules and make the cycle contractive.

    The first `lead` of `modes` are the lead-in, and the rest are the cycle. Returns the signal or
    None, and the number of dwell vectors that were tested.
    """
    switches = switch_weights(graph, modes[lead:])
    if not np.isfinite(switches).all():
        return None, 1
    stays = _finite_limits(graph.stays(modes), switches, monitor.span, lead)
    switch_sum, switch_magnitude = switches.sum(), np.abs(switches).sum()

    def rate(dwell: Ints) -> float:
        """The gamma per step, raised by twice the margin."""
        terms = dwell[lead:] * stays.weight[lead:]
        margin = 2 * MARGIN * (np.abs(terms).sum() + switch_magnitude)
        return float((terms.sum() + switch_sum + margin) / dwell[lead:].sum())

    if rate(stays.best_dwell()) >= 0:
        return None, 1
    violation = monitor.violation(modes, lead)
    dwell = np.clip(dwell, stays.shortest, stays.longest)
    least_violation, least_rate = violation(dwell), rate(dwell)
    tests = 1
    groups = list(_groups(monitor, modes, stays, lead))
    for _ in range(MAX_PASSES):
        before = dwell
        for group in groups:
            for value in _dwells_to_try(monitor, stays, dwell, group):
                trial = dwell.copy()
                trial[group] = np.clip(value, stays.shortest[group], stays.longest[group])
                if not least_violation and rate(trial) >= least_rate:
                    continue
                tests += 1
                score = violation(trial), rate(trial)
                if score < (least_violation, least_rate):
                    least_violation, least_rate = score
                    dwell = trial
        if dwell is before:
            break
    if least_violation or least_rate >= 0:
        return None, tests
    return Candidate(modes[lead:], dwell[lead:], modes[:lead], dwell[:lead]), tests


def switch_weights(graph: Graph, cycle: list[Any]) -> Floats:
    """The weight of each switch around a cycle. A cycle of one mode has no switch, and gets the weight 0."""
    if len(cycle) == 1:
        return np.zeros(1)
    return graph.switch_weights(cycle, [*cycle[1:], cycle[0]])


def _finite_limits(stays: Stays, switches: Floats, span: int, lead: int = 0) -> Stays:
    """Give each endless stay a longest dwell that is enough for its purpose.

    Each may outlast `span`, the steps that the rules look back, which is 0 without rules. The
    stable ones on the cycle get enough steps more to gain twice what the cycle would cost without
    those. Under rules each must be able to do so alone; without, they do so together.
    """
    endless = stays.longest == ENDLESS
    shortest = stays.shortest.astype(np.int64)
    longest = np.where(endless, shortest + span, stays.longest)
    gaining = endless & (stays.weight < 0)
    gaining[:lead] = False
    if gaining.any():
        if_stable = shortest if span else longest  # a rule may cut a stable stay short
        if_unstable = np.minimum(longest, shortest + span)  # and draw an unstable one out
        stay_terms = np.where(stays.weight < 0, if_stable, if_unstable) * stays.weight
        terms = np.concatenate([stay_terms[lead:], switches])
        cost = max(0.0, float(terms.sum() + 4 * MARGIN * np.abs(terms).sum()))
        gain_per_step = -float(stays.weight[gaining].max() if span else stays.weight[gaining].sum())
        longest[gaining] += int(np.ceil(min(2 * cost / gain_per_step, MAX_DWELL)))
    return Stays(stays.weight, shortest, np.minimum(longest, MAX_DWELL))


def _groups(monitor: Monitor, modes: list[Any], stays: Stays, lead: int) -> Iterator[Ints]:
    """The groups of stays whose dwells are changed together; in a short signal, then each stay by itself.

    The stays of a group agree in stability, in being on the lead-in, and in the weakly-hard
    constraints that limit them.
    """
    kinds = np.zeros(len(modes), np.int64)
    for flags in [stays.weight < 0, np.arange(len(modes)) < lead, *monitor.limited(modes)]:
        kinds = np.unique(2 * kinds + flags, return_inverse=True)[1]
    adjustable = stays.shortest < stays.longest
    short = len(modes) <= SHORT_SIGNAL
    for kind in np.unique(kinds[adjustable])[:MAX_GROUPS]:
        group = np.flatnonzero(adjustable & (kinds == kind))
        if len(group) > 1 or not short:
            yield group
    if short:
        yield from np.flatnonzero(adjustable)[:, None]


def _dwells_to_try(monitor: Monitor, stays: Stays, dwell: Ints, group: Ints) -> list[int]:
    """The limits of a group, the dwells near its present one, and those that just use up a constraint's budget."""
    now, low, high = int(dwell[group].max()), int(stays.shortest[group].min()), int(stays.longest[group].max())
    values = [low, high, now - 1, now + 1, now // 2, 2 * now, 3 * now // 2]
    for window in monitor.rules.windows:
        values += [window.budget, window.budget // len(group), window.length - window.budget]
    return sorted({min(max(value, low), high) for value in values})
