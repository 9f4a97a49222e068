"""Recheck anyone's schedule or proof."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bigswitch.checks.schedule import check_schedule, find_stays
from bigswitch.model.graph import Graph, check_graph
from bigswitch.model.proof import Proof, is_proof_file
from bigswitch.model.result import Verification
from bigswitch.model.schedule import Schedule, as_schedule
from bigswitch.reports import pictures, results
from bigswitch.restrictions import Windows, described_if_given, restricted
from bigswitch.support.entry import entry_point
from bigswitch.support.limits import shown_limits


@entry_point
def verify(
    graph: Graph,
    schedule: Any,
    *,
    dwell: Sequence[float] | None = None,
    at_most: Windows | None = None,
    at_least: Windows | None = None,
    automaton: Any = None,
) -> Verification:
    """Check that a schedule obeys the graph's restrictions and stabilizes it, or that a proof holds.

    Parameters
    ----------
    schedule
        A `Schedule`, a `Result`, a dictionary with `cycle` and `dwell`, a `Proof`, or the file of
        any of them.
    dwell
        Limits that stand in for the graph's own.
    at_most, at_least, automaton
        Rules, as in `build`. Each stands in for the graph's own of that kind.
    """
    check_graph(graph)
    limits = shown_limits(dwell)
    graph = restricted(graph, dwell=limits, at_most=at_most, at_least=at_least, automaton=automaton)
    rules = described_if_given(graph, at_most, at_least, automaton)
    claim = _claim(schedule)
    outcome = replace(_verify(graph, claim), dwell_limits=limits, rules=rules)
    draw = pictures.of_proof if isinstance(claim, Proof) else lambda _: pictures.of_schedule(graph, claim)
    return outcome._explained(results.verification(outcome, claim), draw)


def _claim(given: Any) -> Schedule | Proof:
    if isinstance(given, str | os.PathLike) and is_proof_file(given):
        return Proof.load(given)
    return given if isinstance(given, Proof) else as_schedule(given)


def _verify(graph: Graph, claim: Schedule | Proof) -> Verification:
    if isinstance(claim, Proof):
        from bigswitch.checks.proof import check_proof

        return check_proof(graph, claim)
    modes, dwell, unknown = find_stays(graph, claim)
    if unknown:
        return Verification(False, unknown, admissible=False)
    lead = len(claim.lead_in)
    check = check_schedule(graph, modes, dwell, lead)
    if check.spectral_rate is None and check.upper is None:
        return check
    from bigswitch.checks.margins import with_margins

    return with_margins(check, graph, modes[lead:], dwell[lead:])
