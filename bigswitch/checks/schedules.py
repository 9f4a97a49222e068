"""The checker of schedules: what "admissible" and "contractive" mean.

It shares no code with the searches, and believes nothing that they or a file say. A schedule is
given as `modes` and their `dwell`. The first `lead` are its lead-in, and the others its cycle.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bigswitch.checks.rules import rule_problems
from bigswitch.linear.spectral_radius import Spectral, spectral_rate
from bigswitch.model.graph import EXACT, MARGIN, Flags, Floats, Graph, Ints, Modes, WholeGraph
from bigswitch.model.polytopes import has_corners
from bigswitch.model.result import Certificate, Verification
from bigswitch.model.schedule import Schedule
from bigswitch.support.errors import quoted
from bigswitch.support.limits import ENDLESS, MAX_DWELL, shown_dwell

SHOWN = 5  # problems of each kind


class Admission(NamedTuple):
    """The weight of the switch that ends each stay, and what keeps a schedule from being admissible."""

    switch_weights: Floats
    switch_problems: list[str]
    dwell_problems: list[str]
    rule_problems: list[str]

    @property
    def problems(self) -> list[str]:
        return self.switch_problems + self.dwell_problems + self.rule_problems


class Gamma(NamedTuple):
    """The sum of the weights around a cycle, and how far below 0 it must be to count."""

    value: float
    margin: float
    period: int

    @property
    def contractive(self) -> bool:
        return self.value < -self.margin

    def drift(self, stays: int) -> float:
        """How much every weight of a contractive cycle may rise. A cycle of one stay has no switch."""
        terms = self.period + (stays if stays > 1 else 0)
        return max(0.0, -self.value - 1.001 * self.margin) / terms * (1 - 2 * MARGIN)


def check_schedule(graph: Graph, modes: Modes, dwell: Ints, lead: int) -> Verification:
    """Whether the schedule is admissible and has a certificate."""
    admission = admit(graph, modes, dwell, lead)
    problems = admission.problems
    admissible = not problems
    if not graph.weighted and not problems:
        problems.append("the schedule is admissible, but the graph has no weights to certify it with")
    if not graph.weighted or admission.switch_problems:
        return Verification(False, problems, admissible=admissible)

    cycle, dwell = modes[lead:], dwell[lead:]
    gamma = gamma_of(dwell, graph.stays(cycle).weight, admission.switch_weights[lead:])
    ceiling = math.inf
    if gamma.contractive:
        ceiling = (gamma.value + gamma.margin) / (2 * gamma.period)  # V is a square of the state
    if has_corners(graph):
        return _with_corners(graph, cycle, dwell, gamma, ceiling, problems)
    spectral = rate_of(graph, cycle, dwell, ceiling)
    certificate = certificate_of(gamma, spectral)
    if not certificate:
        reason = "negative only within rounding, by less than 1e-9 of its terms" if gamma.value < 0 else "not negative"
        problem = f"gamma = {gamma.value:.6g} is {reason}, so these Lyapunov functions prove nothing"
        if spectral:
            problem += ", and the spectral rate is not provably below 1"
        problems.append(problem)
    return Verification(
        ok=not problems,
        problems=problems,
        certificate=None if problems else certificate,
        gamma=gamma.value,
        gamma_per_step=gamma.value / gamma.period,
        spectral_rate=spectral.rate if spectral else None,
        spectral_bounds=spectral.bounds if spectral else None,
        drift=None if problems or spectral else gamma.drift(len(cycle)),
        admissible=admissible,
    )


def _with_corners(
    graph: Graph, cycle: Modes, dwell: Ints, gamma: Gamma, ceiling: float, problems: list[str]
) -> Verification:
    """`problems` are those of admission, and `ceiling` is the bound that a contractive gamma puts on the rate."""
    from bigswitch.checks.periodic_certificate import MOST_NUMBERS, periodic_functions

    admissible = not problems
    certificate: Certificate | None = "lyapunov"
    drift = 0.0
    if not gamma.contractive:
        functions = periodic_functions(graph, cycle, dwell)
        certificate = "periodic" if functions and functions.stable else None
        ceiling = functions.log_rate + MARGIN if functions else math.inf
        if functions and certificate and admissible:
            drift = functions.drift()
        if not certificate:
            reason = "no functions along the schedule were found that fall under every corner"
            if not functions:
                reason = f"functions along the schedule would need over {MOST_NUMBERS:,} numbers"
            problems.append(f"gamma = {gamma.value:.6g} does not show stability, and {reason}")
    return Verification(
        ok=not problems,
        problems=problems,
        certificate=None if problems else certificate,
        gamma=gamma.value,
        gamma_per_step=gamma.value / gamma.period,
        admissible=admissible,
        drift=drift or None,
        upper=math.nextafter(math.exp(ceiling), math.inf) if ceiling < 700 else math.inf,
    )


def check_blindly(graph: Graph, modes: Modes, dwell: Ints, lead: int) -> Verification:
    """The problems that show without reading a weight. This certifies nothing, so `ok` is False."""
    problems = admit(graph, modes, dwell, lead, blind=True).problems
    spectral = None if problems else rate_of(graph, modes[lead:], dwell[lead:])
    if not spectral:
        return Verification(False, problems)
    if not spectral.stable:
        problems.append("the spectral rate is not provably below 1")
    return Verification(False, problems, spectral_rate=spectral.rate, spectral_bounds=spectral.bounds)


def find_stays(graph: Graph, schedule: Schedule) -> tuple[list[Any], Ints, list[str]]:
    """A schedule's modes and dwells, and a problem for each id that names no mode."""
    labels = [*schedule.lead_in, *schedule.cycle]
    modes = graph.find(labels)
    unknown = [label for label, mode in zip(labels, modes, strict=True) if mode is None]
    problems = [f"there is no mode {quoted(label)}" for label in unknown[:SHOWN]]
    return modes, np.array([*schedule.lead_in_dwell, *schedule.dwell]), problems


def admit(graph: Graph, modes: Modes, dwell: Ints, lead: int, blind: bool = False) -> Admission:
    """Test every switch, the one that closes the cycle too, every dwell, and the rules.

    A cycle of one mode stays there for ever: it has no switch, and its dwell is only a unit of time.
    A `blind` test reads no weight, and gives 0 for that of every switch that the graph lists.
    """
    following, repeated = _following(modes, lead)
    if blind:
        weights = np.where(_listed(graph, modes, following), 0.0, np.inf)
    else:
        weights = graph.switch_weights(modes, following)
    shortest, longest = graph.dwell_limits(modes)
    outside = (dwell < shortest) | (dwell > np.minimum(longest, MAX_DWELL))
    stays_for_ever = len(modes) == lead + 1
    if stays_for_ever and longest[-1] == ENDLESS:
        weights = np.append(weights[:-1], 0.0)
        repeated[-1] = False
        outside[-1] = not 1 <= dwell[-1] <= MAX_DWELL

    def name(mode: Any) -> str:
        return quoted(graph.labels([mode])[0])

    switch_problems = []
    for k in np.flatnonzero(~np.isfinite(weights) | repeated)[:SHOWN]:
        problem = f"the switch from {name(modes[k])} to {name(following[k])} is not allowed"
        if repeated[k]:
            problem += ": staying in a mode is not a switch"
        if stays_for_ever and k == lead:
            problem += ", and staying for ever needs a longest dwell of inf"
        switch_problems.append(problem)
    dwell_problems = [
        f"the dwell {dwell[k]} in {name(modes[k])} is outside its limits {shortest[k]} to {shown_dwell(longest[k])}"
        for k in np.flatnonzero(outside)[:SHOWN]
    ]
    return Admission(weights, switch_problems, dwell_problems, rule_problems(graph, modes, dwell, lead))


def gamma_of(dwell: Ints, mode_weights: Floats, switch_weights: Floats) -> Gamma:
    period = int(dwell.sum())
    terms = np.concatenate([dwell * mode_weights, switch_weights])
    underflow = (period + len(terms)) * math.ulp(0)  # near 0, rounding is not relative to size
    value, size = math.fsum(terms.data), math.fsum(np.abs(terms).data)
    margin = MARGIN * size + underflow
    if -margin <= value < 0 and size < EXACT and _are_whole(mode_weights) and _are_whole(switch_weights):
        margin = 0.0  # nothing was rounded
    return Gamma(value, margin, period)


def _are_whole(weights: Floats) -> bool:
    return bool((weights == np.rint(weights)).all())


def rate_of(graph: Graph, cycle: Modes, dwell: Ints, ceiling: float = math.inf) -> Spectral | None:
    """The spectral rate, where the modes have matrices. With corners there is none: no one choice of them counts."""
    if has_corners(graph):
        return None
    if graph.dimension:
        return spectral_rate(graph, cycle, dwell, ceiling)
    return None


def certificate_of(gamma: Gamma, spectral: Spectral | None) -> Certificate | None:
    if gamma.contractive:
        return "lyapunov"
    return "spectral" if spectral and spectral.stable else None


def _listed(graph: Graph, sources: Modes, targets: Modes) -> Flags:
    """Whether each target is among the successors of its source."""
    if not isinstance(graph, WholeGraph):
        return np.array([j in graph.successors(i) for i, j in zip(sources, targets, strict=True)])
    order = np.argsort(sources)
    i, j = np.asarray(sources, np.int64)[order], np.asarray(targets, np.int64)[order]
    listed = np.zeros(len(order), bool)
    for tails, heads in graph.targets(i[np.diff(i, prepend=-1) > 0]):
        asked = slice(*np.searchsorted(i, [tails[0], tails[-1] + 1]))
        keys = tails * graph.modes + heads
        at = np.searchsorted(keys[:-1], i[asked] * graph.modes + j[asked])
        listed[order[asked]] |= (tails[at] == i[asked]) & (heads[at] == j[asked])
    return listed


def _following(modes: Modes, lead: int) -> tuple[Modes, Flags]:
    """The mode after each, and whether it is the same one."""
    if isinstance(modes, np.ndarray):
        shifted = np.append(modes[1:], modes[lead])
        return shifted, modes == shifted
    following = [*modes[1:], modes[lead]]
    return following, np.array([a == b for a, b in zip(modes, following, strict=True)], bool)
