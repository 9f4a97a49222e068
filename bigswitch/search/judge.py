"""The one place where a search's proposal is put to the checkers, and gets its status."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from bigswitch.certification import certify
from bigswitch.checks.schedules import check_without_weights
from bigswitch.model.graph import Candidate, Graph, Ints, Modes
from bigswitch.model.proof import Proof
from bigswitch.search import Answer, Request


def judge(
    graph: Graph,
    request: Request,
    found: Candidate | None,
    proof: Proof | None = None,
    executor: Executor | None = None,
) -> Answer:
    """The verdict on a cycle and a proof. Either may be missing, and a false proof is dropped."""
    if found and not _as_requested(found, request):
        return Answer()
    if found and request.prior:
        check = check_without_weights(graph, *_stays(graph, found), len(found.lead_in))
        return Answer() if check.problems else Answer("probable", found, check)
    check = certify(graph, *_stays(graph, found), len(found.lead_in)) if found else Answer().check
    margin = None
    if proof:
        from bigswitch.checks.proofs import check_proof

        if proof.rate and check.gamma_per_step is not None:  # a search rounds the rate of its cycle upwards
            proof = replace(proof, rate=min(proof.rate, check.gamma_per_step))
        checked = check_proof(graph, proof, request.memory // 8, executor)
        proof, margin = proof if checked.ok else None, checked.margin
    if check.ok:
        return Answer("certified", found, check, proof)
    return Answer("none" if proof and proof.rate >= 0 else "undecided", found, check, proof, margin)


def _as_requested(found: Candidate, request: Request) -> bool:
    if len(found.cycle) < request.min_length:
        return False
    if request.max_period and int(np.sum(found.dwell, dtype=np.int64)) > request.max_period:
        return False
    first = found.lead_in[0] if len(found.lead_in) else found.cycle[0]
    return request.start is None or bool(first == request.start)


def _stays(graph: Graph, found: Candidate) -> tuple[Modes, Ints]:
    """The lead-in, and then the cycle."""
    dwell = np.asarray(found.dwell, np.int64)
    if not len(found.lead_in):
        return found.cycle, dwell
    lead_in_dwell = graph.dwell_limits(found.lead_in)[0] if found.lead_in_dwell is None else found.lead_in_dwell
    return [*found.lead_in, *found.cycle], np.concatenate([lead_in_dwell, dwell])
