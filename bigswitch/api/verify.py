"""Recheck anyone's schedule or proof."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from bigswitch.api.restrictions import Windows, described_if_given, restricted
from bigswitch.certification import certify, with_margins
from bigswitch.checks.admissibility import find_stays
from bigswitch.model.analysis import Analysis
from bigswitch.model.graph import Graph, WholeGraph, check_graph
from bigswitch.model.proof import Proof, is_proof_file
from bigswitch.model.result import Result, Verification
from bigswitch.model.schedule import Schedule, as_schedule, from_file
from bigswitch.reports import pictures, results
from bigswitch.reports.phrases import sampling_note
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError
from bigswitch.support.json_files import load_json
from bigswitch.support.limits import shown_limits

ONLY_THE_SIGNAL = "Only this one signal was checked. To check the claim about all signals, verify its proof."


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
        any of them. A `Result` of "none" that has no schedule stands for its proof. An `Analysis`
        is `ok` only if its proof shows that every admissible signal is stable.
    dwell
        Limits that stand in for the graph's own.
    at_most, at_least, automaton
        Rules, as in `build`. Each stands in for the graph's own of that kind.
    """
    check_graph(graph)
    limits = shown_limits(dwell)
    graph = restricted(graph, dwell=limits, at_most=at_most, at_least=at_least, automaton=automaton)
    rules = described_if_given(graph, at_most, at_least, automaton)
    claim, notes = read_claim(schedule)
    checked = _verify_analysis(graph, claim) if isinstance(claim, Analysis) else _verify(graph, claim)
    outcome = replace(checked, dwell_limits=limits, rules=rules)
    if outcome.claim == "worst":
        notes += sampling_note(graph)
    draw = pictures.of_proof if isinstance(claim, Proof) else lambda _: pictures.of_schedule(graph, claim)
    return outcome._explained([*results.verification(outcome, claim), *notes], draw)


class Claim(NamedTuple):
    """What is to be checked, and what the report must add about that."""

    subject: Schedule | Proof | Analysis
    notes: list[str]


def read_claim(given: Any) -> Claim:
    if isinstance(given, Claim):
        return given
    if isinstance(given, Proof | Analysis):
        return Claim(given, [])
    if isinstance(given, Result) and given.status == "none" and given.proof:
        return Claim(given.schedule, [ONLY_THE_SIGNAL]) if given.schedule else Claim(given.proof, [])
    is_file = isinstance(given, str | os.PathLike)
    if is_file and is_proof_file(given):
        return Claim(Proof.load(given), [])
    content = load_json(given) if is_file else given
    about_all = isinstance(content, Mapping) and content.get("status") in ("stable", "unstable", "none")
    about_all |= isinstance(content, Mapping) and "least_dwell" in content
    if about_all and not content.get("cycle"):
        raise InputError("this answer holds no signal to check; verify its proof, which `design --proof` saves")
    schedule = from_file(given, content) if is_file else as_schedule(content)
    return Claim(schedule, [ONLY_THE_SIGNAL] if about_all else [])


def _verify_analysis(graph: Graph, analysis: Analysis) -> Verification:
    """The proof decides `ok` and gives the bound. The other figures are those of the worst signal."""
    from bigswitch.checks.proofs import check_proof, proves_stability

    signal = _verify(graph, analysis.schedule) if analysis.schedule else Verification(False, [])
    if analysis.proof is None:
        return replace(signal, ok=False, certificate=None, problems=["the analysis has no proof of an upper bound"])
    if not isinstance(graph, WholeGraph) or not graph.weighted:
        return replace(signal, ok=False, certificate=None, problems=["its proof needs a store with weights"])
    proof = check_proof(graph, analysis.proof)
    if not proof.ok:
        return replace(signal, ok=False, certificate=None, problems=proof.problems)
    stable = proves_stability(proof)
    return replace(
        signal,
        ok=stable,
        problems=[] if stable else ["the proof holds, but its bound does not show that every signal is stable"],
        certificate=proof.certificate if stable else None,
        gamma_per_step=signal.gamma_per_step if proof.gamma_per_step is None else proof.gamma_per_step,
        upper=proof.upper,
        claim=proof.claim,
        start=proof.start,
        least_dwell=proof.least_dwell,
    )


def _verify(graph: Graph, claim: Schedule | Proof) -> Verification:
    if isinstance(claim, Proof):
        from bigswitch.checks.proofs import check_proof

        return check_proof(graph, claim)
    modes, dwell, unknown = find_stays(graph, claim)
    if unknown:
        return Verification(False, unknown, admissible=False)
    lead = len(claim.lead_in)
    return with_margins(certify(graph, modes, dwell, lead), graph, modes[lead:], dwell[lead:])
