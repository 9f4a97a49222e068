"""Enumerate the states that admissible signals can reach: the product of a graph and its rules.

It is a breadth-first search in batches, with a hash table from keys to numbers. The states take
about 50 bytes each. The edges go to a temporary file once they exceed their share of the memory.
"""

import numpy as np

from bigswitch.constraints.product_automaton import MAX_STATES, WHAT_WORKS, ProductAutomaton, StateGraph
from bigswitch.model.graph import Ints, WholeGraph
from bigswitch.model.proof import States
from bigswitch.support import progress
from bigswitch.support.errors import InputError
from bigswitch.support.kernels import inner, kernel, prefetch
from bigswitch.support.scratch import Spool

AHEAD = 16  # keys by which the fetching of slots runs ahead


def explore(graph: WholeGraph, start: int | None, memory: int, unroll: int = 0) -> tuple[States, StateGraph]:
    """The initial states come first."""
    signals, numbering = ProductAutomaton(graph, unroll, memory), _Numbering()
    initial = numbering.of(signals.first(start))
    columns = [Spool(np.int32) for _ in range(4)]
    targets, weights = Spool(np.int32, memory // 8), Spool(np.float64, memory // 4)
    done = 0
    with progress.task("Listing the states of the rules") as advance:
        while done < numbering.count:
            batch = next(signals.batches(numbering.count - done))
            found = signals.expand(numbering.keys[done:][batch])
            for column, values in zip(columns, found[:4], strict=True):
                column.append(values)
            targets.append(numbering.of(found.successors))
            weights.append(found.switch_weights)
            done += batch.stop
            advance(batch.stop)
    mode, shortest, longest, degree = (column.array() for column in columns)
    indptr = np.concatenate([[0], np.cumsum(degree, dtype=np.int64)])
    states = States(numbering.keys[:done].copy(), indptr, targets.array(), unroll)
    beginnings = None if start is None else initial
    return states, StateGraph(mode, shortest, longest, indptr, states.targets, weights.array(), beginnings)


class _Numbering:
    """Numbers keys in the order of their first appearance."""

    def __init__(self) -> None:
        self.count = 0
        self.keys: Ints = np.empty(0, np.int64)
        self._slots: Ints = np.zeros(1, np.int32)  # a number plus 1, or 0; under half of them are taken

    def of(self, keys: Ints) -> Ints:
        if self.count + len(keys) > len(self.keys):
            known, room = self.keys[: self.count], 2 << (self.count + len(keys)).bit_length()
            self.keys, self._slots = np.empty(room // 2, np.int64), np.zeros(room, np.int32)
            _number(known, self._slots, self.keys, 0, np.empty(len(known), np.int32))
        numbers = np.empty(len(keys), np.int32)
        self.count = _number(keys, self._slots, self.keys, self.count, numbers)
        if self.count > MAX_STATES:
            raise InputError(f"these rules make more states than the limit of {MAX_STATES:,}; {WHAT_WORKS}")
        return numbers


@kernel
def _number(keys: Ints, slots: Ints, known: Ints, count: int, numbers: Ints) -> int:
    """Open addressing. Returns the new count of known keys."""
    mask = len(slots) - 1
    for k in range(len(keys)):
        prefetch(slots, _hash(keys[min(k + AHEAD, len(keys) - 1)]) & mask)
        slot = _hash(keys[k]) & mask
        while slots[slot] and known[slots[slot] - 1] != keys[k]:
            slot = (slot + 1) & mask
        if not slots[slot]:
            known[count] = keys[k]
            count += 1
            slots[slot] = count
        numbers[k] = slots[slot] - 1
    return count


@inner
def _hash(key: int) -> int:
    return int(np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)))
