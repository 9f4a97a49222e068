"""The one place where the proposal of a search is put to the checkers, and gets its status.

A fault in a search can therefore cost an answer, but cannot make a false one.
"""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from bigswitch.certification import certify
from bigswitch.checks.schedules import check_without_weights
from bigswitch.model.graph import Candidate, Graph, Ints, Modes
from bigswitch.model.proof import Proof
from bigswitch.search.request import Answer, Request


def judge(
    graph: Graph,
    request: Request,
    found: Candidate | None,
    proof: Proof | None = None,
    executor: Executor | None = None,
) -> Answer:
    """Check a cycle and a proof, either of which may be missing. A proof that fails its check is dropped.

    The status of the answer is

    - "certified" if the cycle is admissible and has a certificate of stability;
    - "probable" if the request has a prior, and the cycle passes the checks that need no weights;
    - "none" if the proof rules out every contractive cycle;
    - "undecided" otherwise, and for a cycle that is not of the kind requested.
    """
    if found and not _meets_request(found, request):
        return Answer()
    if found and request.prior:
        check = check_without_weights(graph, *_modes_and_dwells(graph, found), len(found.lead_in))
        return Answer() if check.problems else Answer("probable", found, check)
    check = certify(graph, *_modes_and_dwells(graph, found), len(found.lead_in)) if found else Answer().check
    margin = None
    if proof:
        from bigswitch.checks.proofs import check_proof

        if proof.rate and check.gamma_per_step is not None:  # a search rounds the rate of its cycle upwards
            proof = replace(proof, rate=min(proof.rate, check.gamma_per_step))
        checked = check_proof(graph, proof, request.memory // 8, executor)
        margin = checked.margin
        proof = proof if checked.ok else None
    if check.ok:
        return Answer("certified", found, check, proof)
    return Answer("none" if proof and proof.rate >= 0 else "undecided", found, check, proof, margin)


def _meets_request(found: Candidate, request: Request) -> bool:
    """Whether the cycle has the length, the period and the start that were asked for."""
    if len(found.cycle) < request.min_length:
        return False
    if request.max_period and int(np.sum(found.dwell, dtype=np.int64)) > request.max_period:
        return False
    first = found.lead_in[0] if len(found.lead_in) else found.cycle[0]
    return request.start is None or bool(first == request.start)


def _modes_and_dwells(graph: Graph, found: Candidate) -> tuple[Modes, Ints]:
    """The modes and the dwells of the lead-in, followed by those of the cycle."""
    dwell = np.asarray(found.dwell, np.int64)
    if not len(found.lead_in):
        return found.cycle, dwell
    lead_in_dwell = found.lead_in_times(graph)
    return [*found.lead_in, *found.cycle], np.concatenate([lead_in_dwell, dwell])
