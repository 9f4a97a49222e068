"""Check that a proof's graph of states holds every admissible signal.

It does if it has every state in which a signal can begin, and each of its states has an edge to a
copy of each of its successors. Those, and all weights, come from the user's graph and rules alone.
"""

import numpy as np

from bigswitch.constraints.product_automaton import MAX_UNROLLED, ProductAutomaton
from bigswitch.constraints.state_graph import StateGraph
from bigswitch.model.graph import WholeGraph
from bigswitch.model.proof import States
from bigswitch.support import progress
from bigswitch.support.scratch import Spool

INCOMPLETE = "the proof leaves out admissible signals, or is for other rules, dwell limits or switches"


def covered(graph: WholeGraph, states: States, start: int | None, memory: int = 1 << 28) -> StateGraph | str:
    """The decoded graph, or what is wrong with it."""
    keys, indptr, targets, unroll = states
    if not _well_formed(states):
        return "the proof's graph of states is malformed"
    signals = ProductAutomaton(graph, unroll, memory)
    if len(keys) and not 0 <= keys.min() <= keys.max() < signals.key_limit:
        return INCOMPLETE
    first = signals.first(start)
    initial = np.flatnonzero(np.isin(keys, first))
    if len(np.unique(keys[initial])) < len(first):
        return INCOMPLETE

    mode, shortest, longest = np.empty((3, len(keys)), np.int32)
    weights = Spool(np.float64, memory // 4)
    with progress.task("Checking that the proof covers every signal", len(keys)) as advance:
        for batch in signals.batches(len(keys)):
            true = signals.expand(keys[batch])
            ends = indptr[batch.start : batch.stop + 1]
            if not np.array_equal(np.diff(ends), true.degree):
                return INCOMPLETE
            if not np.array_equal(keys[targets[ends[0] : ends[-1]]], true.successors):
                return INCOMPLETE
            mode[batch], shortest[batch], longest[batch] = true.mode, true.shortest, true.longest
            weights.append(true.switch_weights)
            advance(len(true.mode))
    return StateGraph(mode, shortest, longest, indptr, targets, weights.array(), None if start is None else initial)


def _well_formed(states: States) -> bool:
    keys, indptr, targets, unroll = states
    if any(array.ndim != 1 or array.dtype.kind != "i" for array in (keys, indptr, targets)):
        return False
    if np.ndim(unroll) or not 0 <= unroll <= MAX_UNROLLED or len(keys) >= 2**31:
        return False
    if len(indptr) != len(keys) + 1 or indptr[0] != 0 or indptr[-1] != len(targets):
        return False
    return not len(targets) or bool(0 <= targets.min() <= targets.max() < len(keys))
