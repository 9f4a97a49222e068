"""The verdict on all admissible signals: the one place that says "stable" or "unstable" of them.

It believes nothing that a search proposes. A signal or a proof that fails its check is dropped.
"""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from bigswitch.checks.admissibility import admit
from bigswitch.checks.proofs import check_proof, proves_stability
from bigswitch.checks.schedules import check_schedule
from bigswitch.constraints.self_loops import self_loops
from bigswitch.linear.spectral_radius import spectral_rate
from bigswitch.model.analysis import Analysis, Verdict, WorstCase
from bigswitch.model.graph import Candidate, Ints, WholeGraph
from bigswitch.model.polytopes import as_modes, corners_of, has_corners
from bigswitch.model.proof import NormProof, Proof
from bigswitch.model.schedule import Schedule
from bigswitch.support.errors import InputError, quoted

SINGULAR = (
    "The cycle shown diverges, but its lead-in is singular, and may remove the direction that grows. "
    "Without a start, the system is unstable."
)


def verdict(
    graph: WholeGraph, start: int | None, worst: WorstCase, memory: int = 1 << 26, executor: Executor | None = None
) -> Analysis:
    """`stable` needs an admissible signal as well as a proof, since anything can be proved of no signals."""
    analysis = replace(witness(graph, start, worst.found, worst.corners), states=worst.states)
    proof = worst.proof
    if proof is None or not _answers(graph, start, proof):
        return analysis
    check = check_proof(graph, proof, memory, executor)
    if not check.ok or check.upper == math.inf:
        return analysis
    analysis = replace(analysis, upper=check.upper, proof=proof)
    if check.gamma_per_step is not None and _loops_are_worse(graph, analysis, check.gamma_per_step):
        analysis = replace(analysis, gamma_per_step=check.gamma_per_step)
    return replace(analysis, status="stable") if proves_stability(check) and analysis.schedule else analysis


def _loops_are_worse(graph: WholeGraph, analysis: Analysis, bound: float) -> bool:
    """The signal takes no self-loop, so with one the proved bound may be far above its gamma per step."""
    if analysis.gamma_per_step is None or not len(self_loops(graph).modes):
        return False
    return not math.isclose(bound, analysis.gamma_per_step, rel_tol=1e-6)


def witness(graph: WholeGraph, start: int | None, found: Candidate | None, corners: Ints | None = None) -> Analysis:
    """What one signal shows; where the modes have corners, with these at the steps of its period."""
    label = None if start is None else graph.labels([start])[0]
    if found is None:
        origin = "" if start is None else f" from {quoted(label)}"
        if len(self_loops(graph).modes):
            origin += " that takes no self-loop"
        raise InputError(
            f"the switches, dwell limits and rules admit no endless signal{origin}, so there is nothing to analyze; "
            "loosen them, or let a mode stay for ever with a longest dwell of inf"
        )
    lead = len(found.lead_in)
    modes = np.concatenate([found.lead_in, found.cycle]).astype(np.int64)
    lead_in_dwell = graph.dwell_limits(modes[:lead])[0] if found.lead_in_dwell is None else found.lead_in_dwell
    dwell = np.concatenate([lead_in_dwell, found.dwell]).astype(np.int64)
    if admit(graph, modes, dwell, lead).problems or start not in (None, modes[0]):
        return Analysis(status="undecided", start=label)

    labels, steps = graph.labels(modes), dwell.tolist()
    signal = Schedule(labels[lead:], steps[lead:], labels[:lead], steps[:lead])
    analysis = Analysis(status="undecided", schedule=signal, start=label)
    if has_corners(graph):
        rate = _growth_under(graph, modes[lead:], dwell[lead:], corners)
        if rate is None or corners is None:
            return analysis
        analysis = replace(analysis, corners=tuple(corners.tolist()))
    else:
        check = check_schedule(graph, modes, dwell, lead)
        if check.spectral_bounds is None:
            return replace(analysis, gamma_per_step=check.gamma_per_step)
        rate = check.spectral_bounds[0]
    lower = _growth_after_lead_in(graph, modes, dwell, lead, analysis.corners, rate) if lead and rate else rate
    status: Verdict = "unstable" if lower > 1 else "undecided"
    return replace(analysis, status=status, lower=lower, notes=(SINGULAR,) if lower <= 1 < rate else ())


def _growth_after_lead_in(
    graph: WholeGraph, modes: Ints, dwell: Ints, lead: int, taken: tuple[int, ...] | None, rate: float
) -> float:
    """The part of the cycle's `rate` that the lead-in is proved to leave. In a lead-in, any corners may act."""
    from bigswitch.linear.controllability import Stay, growth_after

    if taken is not None:
        polytopes = corners_of(graph, modes)
        vertices = np.split(polytopes.matrices, polytopes.offsets[1:-1])
        lead_in = [Stay(vertices[k], None, int(dwell[k])) for k in range(lead)]
        stay_of_step = np.arange(lead, len(modes)).repeat(dwell[lead:])
        cycle = [Stay(vertices[k][[corner]], None, 1) for k, corner in zip(stay_of_step, taken, strict=True)]
        return growth_after(lead_in, cycle, rate)
    matrices, errors = graph.matrices(modes), graph.matrices(modes, "A_error")
    assert matrices is not None
    stays = [Stay(matrices[[k]], None if errors is None else errors[[k]], int(dwell[k])) for k in range(len(modes))]
    return growth_after(stays[:lead], stays[lead:], rate)


def _growth_under(graph: WholeGraph, cycle: Ints, dwell: Ints, taken: Ints | None) -> float | None:
    """A lower bound on the spectral rate of one sequence of corners; None unless it has one for each step."""
    if taken is None or len(taken) != dwell.sum():
        return None
    corners, stay = corners_of(graph, cycle), np.arange(len(cycle)).repeat(dwell)
    if ((taken < 0) | (taken >= corners.counts[stay])).any():
        return None
    return spectral_rate(as_modes(corners), corners.offsets[stay] + taken, np.ones(len(stay), np.int64)).low


def _answers(graph: WholeGraph, start: int | None, proof: Proof) -> bool:
    """A true proof may be about another question: the best signal, or fewer signals."""
    same_signals = proof.least_dwell is None and (proof.start is None or graph.find([proof.start])[0] == start)
    same_measure = isinstance(proof, NormProof) == bool(graph.dimension)
    return proof.worst and same_signals and same_measure
