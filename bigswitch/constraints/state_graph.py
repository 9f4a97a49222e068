"""A graph of the states of `signals`: as a proof holds it, and decoded for a search."""

from typing import NamedTuple

import numpy as np

from bigswitch.model.graph import Candidate, Floats, Ints, Rows, Stays
from bigswitch.model.streamed import ArrayGraph


class StateGraph(NamedTuple):
    """Each state takes from `shortest` to `longest` steps in its mode. An edge within a mode goes on with the stay."""

    mode: Ints
    shortest: Ints
    longest: Ints
    indptr: Ints
    targets: Ints
    switch_weights: Floats
    initial: Ints | None = None  # the states in which signals begin, if there is a start

    def weighted(self, stay_weights: Floats, edge_weights: Floats) -> ArrayGraph:
        """With a weight for a step in each state, and one for each edge."""
        stays = Stays(
            stay_weights, self.shortest.astype(np.int32, copy=False), self.longest.astype(np.int32, copy=False)
        )
        targets = self.targets.astype(np.int32, copy=False)
        return ArrayGraph(stays, Rows(0, self.indptr.astype(np.int64, copy=False), targets, edge_weights))

    def signal(self, cycle: Ints, dwell: Ints) -> Candidate:
        """A cycle of states as stays in modes, with a lead-in if there is a start."""
        cycle, dwell = np.asarray(cycle, np.int64), np.asarray(dwell, np.int64)
        modes = self.mode[cycle]
        entries = np.flatnonzero(modes != np.roll(modes, 1))
        turn, way = self._way_to(cycle, entries if len(entries) else np.arange(len(cycle)))
        lead_in, lead_in_dwell = _stays(self.mode[way], self.shortest[way])
        runs_on = len(lead_in) and lead_in[-1] == modes[turn]  # the cycle is joined within a stay
        if not len(entries):
            shortest = self.shortest[self.mode == modes[0]].max(keepdims=True).astype(np.int64)
            kept = len(lead_in) - bool(runs_on)
            return Candidate(modes[:1].astype(np.int64), shortest, lead_in[:kept].tolist(), lead_in_dwell[:kept])
        modes, dwell = _shortest_period(*_stays(np.roll(modes, -turn), np.roll(dwell, -turn)))
        if runs_on:
            lead_in_dwell[-1] += dwell[0]
            modes, dwell = np.roll(modes, -1), np.roll(dwell, -1)
        return Candidate(modes, dwell, lead_in.tolist(), lead_in_dwell)

    def _way_to(self, cycle: Ints, places: Ints) -> tuple[int, Ints]:
        """The one of these places on the cycle that is nearest to the start, and the states before it."""
        if self.initial is None:
            return int(places[self.mode[cycle[places]].argmin()]), np.empty(0, np.int64)
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        size = len(self.mode)
        edges = self.targets.astype(np.int32), self.indptr.astype(np.int32)
        links = csr_array((np.ones(len(self.targets)), *edges), shape=(size, size))
        distance, before, _ = dijkstra(links, indices=self.initial, return_predecessors=True, min_only=True)
        turn = int(places[distance[cycle[places]].argmin()])
        way = [cycle[turn]]
        while before[way[-1]] >= 0:
            way.append(before[way[-1]])
        return turn, np.array(way[:0:-1], np.int64)


def _stays(modes: Ints, steps: Ints) -> tuple[Ints, Ints]:
    """Neighbours in one mode are joined."""
    firsts = np.flatnonzero(np.diff(modes, prepend=-1))
    return modes[firsts].astype(np.int64), np.add.reduceat(steps.astype(np.int64), firsts)


def _shortest_period(modes: Ints, dwell: Ints) -> tuple[Ints, Ints]:
    """An automaton may take several laps of a signal to come round."""
    lengths = np.arange(2, len(modes) + 1)
    for length in lengths[len(modes) % lengths == 0]:
        if (modes[length:] == modes[:-length]).all() and (dwell[length:] == dwell[:-length]).all():
            break
    return modes[:length], dwell[:length]
