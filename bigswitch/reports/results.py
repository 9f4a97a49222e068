"""Results in words: the verdict first, then the schedule, what it guarantees, and what to try if there is none."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from bigswitch.model.analysis import Analysis
from bigswitch.model.graph import Graph
from bigswitch.model.proof import Proof
from bigswitch.model.result import Result, Verification
from bigswitch.model.schedule import Schedule
from bigswitch.reports.phrases import chance, rule_phrases, size, stays
from bigswitch.search.methods import METHODS
from bigswitch.store.reader import Store
from bigswitch.support.advice import for_caller
from bigswitch.support.errors import plain, quoted

WITHIN = "by more than 1e-9 of its own terms"
MARGIN_NOTE = "A cycle whose gamma is negative by less than 1e-9 of its own terms does not count as contractive."
KNOWN = 1e-5  # bounds that are this close give a rate
NOT_UNSTABLE = "That does not make the system unstable: these Lyapunov functions just prove nothing."


def result(result: Result, graph: Graph, prior: bool, margin: float | None = None) -> list[str]:
    """`margin` is the share of a cycle's terms that the proof, if there is one, leaves open."""
    schedule = result.schedule
    lines = [_verdict(result, bool(graph.rules or result.rules))]
    if schedule:
        if schedule.lead_in:
            lines.append(f"  lead-in   {stays(schedule.lead_in, schedule.lead_in_dwell)}")
        if len(schedule.cycle) == 1:
            lines.append(f"  cycle     stay in {plain(schedule.cycle[0])[:40]} for ever")
        else:
            lines.append(f"  cycle     {stays(schedule.cycle, schedule.dwell)}")
            lines.append(f"  period    {schedule.period:,} steps, {len(schedule.cycle):,} stays")
    lines += _best_seen(result) + _rules(result) + _figures(result) + _proved(result, graph) + _cost(result, graph)
    if result.status == "none" and margin:
        lines.append(MARGIN_NOTE)
    return [*lines, *map(for_caller, _advice(result, graph, prior))]


def verification(outcome: Verification, claim: Schedule | Proof | Analysis) -> list[str]:
    if not outcome.ok:
        problems = [f"  {problem}" for problem in outcome.problems]
        figures = [] if isinstance(claim, Analysis) else _spectral(outcome)
        return ["Not verified:", *problems, *_rules(outcome), *figures]
    if isinstance(claim, Schedule):
        verdict = "Verified: the schedule is admissible, and repeating it keeps the system stable."
        return [verdict, *_rules(outcome), *_figures(outcome)]
    if outcome.claim == "worst" or isinstance(claim, Analysis):
        return _worst(outcome) + _rules(outcome)
    no_cycle, claims = f"no cycle{_scope(outcome)}", []
    if claim.rate >= 0:
        claims.append(f"{no_cycle} is contractive" + (f" {WITHIN}" if outcome.margin else ""))
    if claim.rate:
        claims.append(f"{no_cycle} has a gamma per step below {claim.rate:.9g} {WITHIN}")
    return [f"Verified: {'; '.join(claims)}.", *_rules(outcome)]


def _worst(outcome: Verification) -> list[str]:
    from bigswitch.checks.proofs import proves_stability

    signals = "admissible signal"
    if outcome.start is not None:
        signals += f" from {quoted(outcome.start)}"
    signals += _limits(outcome)
    if outcome.least_dwell is not None:
        signals += f" that stays at least {outcome.least_dwell:,} steps in each mode"
    if outcome.upper is not None:
        bound = f"in the long run |x| grows by a factor of at most {_rounded_up(outcome.upper)} a step"
    else:
        rate = math.inf if outcome.gamma_per_step is None else outcome.gamma_per_step
        bound = f"gamma per step is at most {_rounded_up(rate)}"
    meaning = "That bound does not show stability."
    if proves_stability(outcome):
        meaning = "So every such signal keeps the system stable."
    return [f"Verified: under every {signals}, {bound}.", meaning]


def _rounded_up(bound: float) -> str:
    return f"{float(Context(prec=9, rounding=ROUND_CEILING).create_decimal(repr(float(bound)))):.9g}"


def _rules(outcome: Result | Verification) -> list[str]:
    return [f"  rule      {phrase}" for phrase in rule_phrases(outcome.rules)]


def _best_seen(result: Result) -> list[str]:
    if not result.best_seen:
        return []
    schedule, rate = result.best_seen.schedule, result.best_seen.spectral_rate
    cycle = stays(schedule.cycle, schedule.dwell)
    if len(schedule.cycle) == 1:
        cycle = f"stay in {plain(schedule.cycle[0])[:40]} for ever"
    return [
        f"  best seen {cycle}",
        f"            NOT certified: its rate is about {rate:.9g} a step, and must be proved below 1",
    ]


def _proved(result: Result, graph: Graph) -> list[str]:
    method, no_cycle = METHODS[result.method], f"no cycle{_scope(result)}"
    if result.proof and result.schedule and method.proves_optimum:
        proved = "proved for these Lyapunov functions only" if _has_matrices(graph) else "proved"
        return [f"  optimal   {proved}: {no_cycle} has a lower gamma per step {WITHIN}"]
    if result.proof and method.needs_matrices:  # the proof is from a method that ran before
        return [
            f"  exact     these Lyapunov functions can certify {no_cycle}, so the matrices themselves were searched"
        ]
    return []


def _cost(result: Result, graph: Graph) -> list[str]:
    stats = result.stats
    method = f"  method    {result.method}, seed {result.seed}, {stats.seconds:.3g} s"
    if not isinstance(graph, Store):
        return [f"  visited   {stats.modes_visited:,} modes", method]
    share = stats.bytes_read / graph.source.size
    amount = f"{100 * share:.2g}% of" if share < 0.995 else f"{share:.1f} times"
    modes = f"{stats.modes_visited:,} of {graph.modes:,} modes"
    return [
        f"  read      {size(stats.bytes_read)}, {amount} the store; {modes}",
        method,
    ]


def _scope(outcome: Result | Verification) -> str:
    """What narrows a claim about all cycles."""
    reach = "" if outcome.start is None else f" within reach of {quoted(outcome.start)}"
    return reach + _limits(outcome)


def _limits(outcome: Result | Verification) -> str:
    """The arguments that stood in for the store's own restrictions."""
    limits = outcome.dwell_limits
    dwells = f" with dwells of {limits[0]:,} to {limits[1]:,}" if limits else ""
    return dwells + (" under the rules below" if outcome.rules else "")


def _verdict(result: Result, has_rules: bool) -> str:
    where = _scope(result)
    if result.status == "certified":
        return "Certified: repeating this schedule keeps the system stable."
    if result.status == "probable":
        bound = chance(result.probability or 0)
        return f"Probable: under the prior, this schedule keeps the system stable with probability at least {bound}."
    if result.status == "undecided":
        if result.max_period:
            where = f" with a period of at most {result.max_period:,}{where}"
        return f"Undecided: {result.method} found no schedule{where}, which does not prove that there is none."
    if result.schedule:
        mean = f"The best cycle{where} has a mean of {result.gamma_per_step:.6g} a step"
        if (result.gamma_per_step or 0) < 0:
            return f"{mean}, which is negative only within the margin for rounding, so none is certified."
        return f"{mean}, so none is contractive."
    if METHODS[result.method].proves_optimum and has_rules:
        return f"None: no admissible signal{where} can go on for ever."
    if METHODS[result.method].proves_optimum:
        return f"None: the switches{where} form no cycle at all, so no signal can go on for ever."
    return f"None: no cycle{where} is contractive. The proof was checked."


def _figures(outcome: Result | Verification) -> list[str]:
    lines = []
    rate = outcome.gamma_per_step
    if outcome.gamma is not None and rate is not None:
        effect = "too coarse a bound to show that it is stable" if outcome.certificate else "no certificate"
        if outcome.certificate == "lyapunov":
            effect = f"V shrinks by {-100 * math.expm1(rate):.3g}% a step on average"
        lines.append(f"  gamma     {outcome.gamma:.6g}, or {rate:.6g} a step: {effect}")
    return lines + _spectral(outcome) + _margins(outcome)


def _margins(outcome: Result | Verification) -> list[str]:
    lines = []
    if outcome.overshoot is not None:
        lines.append(f"  overshoot {outcome.overshoot:,.6g}: the most that |x| can be multiplied by on its way down")
    if outcome.noise_gain is not None:
        lines.append(f"  noise     {outcome.noise_gain:,.6g}: the mean square of the output under unit white noise")
    if outcome.drift is not None:
        drift = float(Context(prec=3, rounding=ROUND_FLOOR).create_decimal(repr(outcome.drift)))
        change = "every step's matrix is off by this much, in the 2-norm"
        if outcome.spectral_rate is None and outcome.upper is None:
            change = "every weight, ln lambda or ln mu, rises by this much"
        lines.append(f"  drift     {drift:.3g}: proved to stay stable if {change}")
    return lines


def _spectral(outcome: Result | Verification) -> list[str]:
    if outcome.upper is not None and outcome.upper < math.inf:
        meaning = ", below 1: this is the certificate" if outcome.certificate == "periodic" else ""
        return [f"  corners   whichever act, the state's rate is at most {_rounded_up(outcome.upper)} a step{meaning}"]
    if outcome.spectral_rate is None:
        return []
    low, high = outcome.spectral_bounds or (0, math.inf)
    if high - low < KNOWN * max(high, 1):
        rate = f"{outcome.spectral_rate:.9g} a step, the state's true rate"
    else:
        rate = f"the state's rate is proved to lie between {low:.9g} and {high:.9g} a step"
    meaning = ", below 1: this is the certificate" if outcome.certificate == "spectral" else ""
    return [f"  spectral  {rate}{meaning}"]


def _advice(result: Result, graph: Graph, prior: bool) -> list[str]:
    method = METHODS[result.method]
    if result.status == "undecided" and result.max_period and method.takes_max_period:
        return ["Try a longer --max-period, a larger --budget, or another --seed."]
    if result.status == "undecided" and result.max_period:
        return ["Only a search on matrices seeks a short period. Try a longer --max-period, or shorter --dwell."]
    if result.status == "undecided" and prior:
        return ["Try a lower --confidence, which needs a shorter cycle, or a larger --budget."]
    if result.status == "undecided":
        return [method.advice]
    if result.status == "certified" and method.proves_optimum and _has_matrices(graph):
        return ["Another schedule may bring the state down faster. Try --method product, which tests the matrices."]
    acyclic = method.proves_optimum and not result.schedule
    if result.status != "none" or acyclic:
        return []
    usable = [other for other in METHODS.values() if _has_matrices(graph) or not other.needs_matrices]
    offers = [other.offer for other in usable if other.offer and other is not method]
    return [NOT_UNSTABLE, f"Try {'; or '.join([*offers, 'wider --dwell limits'])}."]


def _has_matrices(graph: Graph) -> bool:
    return bool(getattr(graph, "dimension", 0))
