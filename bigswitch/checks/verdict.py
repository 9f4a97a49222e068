"""The verdict on all admissible signals: the one place that calls a system "stable".

It joins the lower bound of a checked witness with the upper bound of a checked proof. A signal or a
proof that fails its check is dropped.
"""

import math
from concurrent.futures import Executor
from dataclasses import replace

from bigswitch.checks.proofs import check_proof, proves_stability
from bigswitch.checks.witness import witness
from bigswitch.constraints.self_loops import self_loops
from bigswitch.model.analysis import Analysis, WorstCase
from bigswitch.model.graph import WholeGraph
from bigswitch.model.proof import NormProof, Proof


def verdict(
    graph: WholeGraph, start: int | None, worst: WorstCase, memory: int = 1 << 26, executor: Executor | None = None
) -> Analysis:
    """Check what a search proposes, and return the analysis that it supports.

    `stable` needs an admissible signal as well as a proof, since anything can be proved of no signals.
    """
    analysis = replace(witness(graph, start, worst.found, worst.corners), states=worst.states)
    proof = worst.proof
    if proof is None or not _is_about_this_question(graph, start, proof):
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


def _is_about_this_question(graph: WholeGraph, start: int | None, proof: Proof) -> bool:
    """A proof can be true and yet be about the best signal, about fewer signals, or about V where |x| is asked."""
    same_signals = proof.least_dwell is None and (proof.start is None or graph.find([proof.start])[0] == start)
    same_measure = isinstance(proof, NormProof) == bool(graph.dimension)
    return proof.worst and same_signals and same_measure
