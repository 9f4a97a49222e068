"""The signals of a graph with corners, as a graph of states in which each step chooses its own corner."""

import numpy as np

from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.model.graph import Candidate, Ints
from bigswitch.model.polytopes import Corners
from bigswitch.support.csr import expand_ranges
from bigswitch.support.errors import InputError
from bigswitch.support.limits import ENDLESS

MOST_EDGES = 2_000_000


def stepwise(states: StateGraph, corners: Corners) -> StateGraph:
    """A state for each state, step in it, and corner. Its `mode` is the row of the corner.

    Every such state takes one step, but the last of a stay without end: there a corner may
    repeat for ever, or give way to another.
    """
    endless = states.longest == ENDLESS
    length = np.where(endless, states.shortest, states.longest).astype(np.int64)
    width = corners.counts[states.mode]
    _refuse_above(float(length @ width.astype(float)))
    first = np.concatenate([[0], np.cumsum(length * width)])
    state = np.repeat(np.arange(len(length)), length * width)
    own = np.arange(len(state))
    step, corner = np.divmod(own - first[state], width[state])
    siblings = own - corner
    last = step == length[state] - 1

    # Each edge leads to a range of states: all corners of one step.
    onward = own[~last]
    repeating = own[last & endless[state]]
    leaving = own[step + 1 >= states.shortest[state]]
    row_starts, row_stops = states.indptr[state[leaving]], states.indptr[state[leaving] + 1]
    _refuse_above(float((row_stops - row_starts).sum()))
    _, edges = expand_ranges(row_starts, row_stops)
    entered = states.targets[edges]
    sources = np.concatenate([onward, repeating, leaving.repeat(row_stops - row_starts)])
    starts = np.concatenate([siblings[onward] + width[state[onward]], siblings[repeating], first[entered]])
    sizes = np.concatenate([width[state[onward]], width[state[repeating]], width[entered]])
    _refuse_above(float(sizes.sum()))
    _, targets = expand_ranges(starts, starts + sizes)
    sources = sources.repeat(sizes)
    sources, targets = np.divmod(np.unique((sources * len(own) + targets)[sources != targets]), max(len(own), 1))

    initial = states.initial
    if initial is not None:
        _, initial = expand_ranges(first[initial], first[initial] + width[initial])
    return StateGraph(
        mode=corners.offsets[states.mode[state]] + corner,
        shortest=np.ones(len(own), np.int32),
        longest=np.where(last & endless[state], ENDLESS, 1).astype(np.int32),
        indptr=np.searchsorted(sources, np.arange(len(own) + 1)),
        targets=targets.astype(np.int32),
        switch_weights=np.zeros(len(targets)),
        initial=initial,
    )


def in_modes(found: Candidate, corners: Corners, has_start: bool) -> tuple[Candidate, Ints]:
    """A signal in rows of corners as one in modes, and the corner that it takes at each step of its period."""
    rows = np.repeat(found.cycle, found.dwell)
    modes = corners.owners[rows]
    lead_in = corners.owners[np.asarray(found.lead_in, np.int64)]
    if found.lead_in_dwell is not None:
        lead_in = lead_in.repeat(found.lead_in_dwell)
    entries = np.flatnonzero(modes != np.roll(modes, 1))
    runs_on = len(lead_in) > 0 and lead_in[-1] == modes[0]
    turn = 0
    if len(entries):
        turn = int(entries[1] if runs_on and entries[0] == 0 else entries[0])
    if has_start:
        lead_in = np.concatenate([lead_in, modes[:turn]])
    lead_in, lead_in_dwell = _stays(lead_in)
    if runs_on and not len(entries):
        lead_in, lead_in_dwell = lead_in[:-1], lead_in_dwell[:-1]
    signal = Candidate(*_stays(np.roll(modes, -turn)), lead_in.tolist(), lead_in_dwell)
    return signal, np.roll(rows - corners.offsets[modes], -turn)


def _stays(modes: Ints) -> tuple[Ints, Ints]:
    firsts = np.flatnonzero(np.diff(modes, prepend=-1))
    return modes[firsts], np.diff(firsts, append=len(modes))


def _refuse_above(edges: float) -> None:
    if edges > MOST_EDGES:
        raise InputError(
            f"with corners every step of a stay is analyzed apart, and that takes over {MOST_EDGES:,} edges here; "
            "give shorter dwell limits, or a longest of inf; or export the weights and analyze a store of those alone"
        )
