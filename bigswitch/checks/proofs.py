"""The checker of proofs: of what a proof claims, for which graph, and with which weights.

It shares no code with the searches. `potentials` then tests every inequality.
"""

import math
import sys
from concurrent.futures import Executor

import numpy as np

from bigswitch.checks.coverage import covered
from bigswitch.checks.potentials import violation
from bigswitch.constraints.polytopic_steps import stepwise
from bigswitch.constraints.self_loops import loop_ratios, self_loops, with_loops_as_stays
from bigswitch.model.graph import MARGIN, Floats, Graph, WholeGraph
from bigswitch.model.polytopes import as_modes, corners_of, has_corners
from bigswitch.model.proof import MAX_LEVELS, Proof
from bigswitch.model.result import Verification
from bigswitch.model.streamed import NegatedGraph, StreamedGraph
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import MAX_DWELL, MAX_WEIGHT

LARGEST = 1e200  # of a potential: sums of them do not overflow
UNDERFLOW = sys.float_info.min  # nearer to 0, rounding is not relative to size, and the margin is lost


def check_proof(graph: Graph, proof: Proof, memory: int = 1 << 26, executor: Executor | None = None) -> Verification:
    if not isinstance(graph, WholeGraph) or not graph.weighted:
        raise InputError("a proof can be checked only against a store with weights")
    whole = _may_hold_without_margin(proof) and not _problem(graph, proof, memory, executor, whole=True)
    problem = None if whole else _problem(graph, proof, memory, executor)
    if problem:
        return Verification(False, [problem])
    rate = proof.rate
    if proof.worst and proof.states is None:
        rate = max(rate, _worst_loop(graph, proof))
    margin = 0.0 if whole else MARGIN
    on_matrices = proof.norms is not None
    return Verification(
        True,
        [],
        "potentials",
        gamma_per_step=None if on_matrices else rate,
        start=None if proof.start is None else graph.labels(graph.find([proof.start]))[0],
        claim="worst" if proof.worst else "best",
        least_dwell=proof.least_dwell,
        upper=_growth(proof.rate) if on_matrices else None,
        margin=None if proof.worst else margin,
    )


def proves_stability(check: Verification) -> bool:
    """Whether a checked proof shows that every admissible signal is stable."""
    if check.claim != "worst":
        return False
    if check.upper is not None:
        return check.upper < 1 - MARGIN
    return check.gamma_per_step is not None and check.gamma_per_step < -UNDERFLOW


def _may_hold_without_margin(proof: Proof) -> bool:
    """Only such proofs are worth the test, which would fail on almost all others."""
    potentials = proof.potentials
    return not proof.worst and proof.rate == 0 and np.array_equal(potentials, np.rint(potentials))


def _worst_loop(graph: WholeGraph, proof: Proof) -> float:
    """A self-loop is a cycle by itself, on which potentials cancel. So it is bounded apart from them."""
    loops = self_loops(graph)
    if not len(loops.modes):
        return -math.inf
    if proof.least_dwell is not None:
        graph = graph.with_least_dwell(proof.least_dwell)
    reached = proof.potentials[0, loops.modes] != np.inf
    return float(loop_ratios(graph, loops)[reached].max(initial=-math.inf))


def bounds_from_above(graph: StreamedGraph, upper: float, potentials: Floats, memory: int = 1 << 26) -> str | None:
    """What is wrong with potentials for a whole graph, if they do not keep every cycle under `upper`."""
    if problem := _malformed(graph, upper, potentials, may_leave_out=False):
        return problem
    return "the potentials fail" if violation(NegatedGraph(graph), -upper, potentials, memory, None) else None


def _problem(
    graph: WholeGraph, proof: Proof, memory: int, executor: Executor | None, whole: bool = False
) -> str | None:
    start = None if proof.start is None else graph.find([proof.start])[0]
    uncovered = f"the proof does not cover its start {quoted(proof.start)}"
    if proof.start is not None and start is None:
        return uncovered
    if proof.least_dwell is not None:
        if not 1 <= proof.least_dwell <= min(graph.all_stays(graph.modes).longest.min(), MAX_DWELL):
            return f"the proof's least dwell {proof.least_dwell} does not fit the longest stays"
        graph = graph.with_least_dwell(proof.least_dwell)
    if proof.norms is not None and (proof.states is None or not proof.worst or not graph.dimension):
        return "the proof has norms, which need matrices, a graph of states and a claim about the worst signal"

    searched: StreamedGraph = graph
    modes = None
    if proof.states is not None:
        with_loops = with_loops_as_stays(graph) if proof.worst else graph
        states = covered(with_loops, proof.states, start, 8 * memory)
        if isinstance(states, str):
            return states if with_loops is graph else f"{states}, or ignores the self-loops"
        modes = states.mode
        if proof.norms is None:
            weights: tuple[Floats, Floats] | str = (
                with_loops.all_stays(graph.modes).weight[states.mode],
                states.switch_weights,
            )
        else:
            from bigswitch.checks.norm_weights import norm_weights

            linear = graph
            if has_corners(graph):
                corners = corners_of(graph, np.arange(graph.modes))
                linear, states = as_modes(corners), stepwise(states, corners)
                modes = corners.owners[states.mode]
            weights = norm_weights(linear, states, proof.norms)
        if isinstance(weights, str):
            return weights
        searched, executor = states.weighted(*weights), None

    may_leave_out = start is not None and proof.states is None
    if problem := _malformed(searched, proof.rate, proof.potentials, may_leave_out):
        return problem
    if may_leave_out and proof.potentials[0, start] == np.inf:
        return uncovered
    if proof.worst:
        ends = violation(NegatedGraph(searched), -proof.rate, proof.potentials, memory, executor)
    else:
        ends = violation(searched, proof.rate, proof.potentials, memory, executor, whole)
    if not ends:
        return None
    names = [quoted(label) for label in graph.labels(ends if modes is None else modes[ends])]
    if len(set(names)) == 1:
        return f"the potentials fail on a stay in {names[0]}"
    return f"the potentials fail on the switch from {names[0]} to {names[1]}"


def _malformed(graph: StreamedGraph, rate: float, p: Floats, may_leave_out: bool) -> str | None:
    if p.dtype != np.float64 or p.ndim != 2 or not 1 <= len(p) <= MAX_LEVELS or p.shape[1] != graph.modes:
        return f"the proof is not for a store of {graph.modes:,} modes"
    left_out = p[0] == np.inf
    bounded = ((p >= -LARGEST) & (p <= LARGEST)).all(axis=0)
    if not (bounded | left_out).all() or not abs(rate) <= 4 * MAX_WEIGHT or not graph.largest_weight <= MAX_WEIGHT:
        return "the proof holds numbers that are not finite"
    return "the proof leaves modes out, but names no start" if left_out.any() and not may_leave_out else None


def _growth(log: float) -> float:
    """Rounded up."""
    return math.nextafter(math.exp(log), math.inf) if log < 709 else math.inf
