"""All admissible signals of a graph, as the paths through its *states*. Proofs under rules rest on this.

A state is a mode, the steps of its stay beyond the shortest, and the memory of each rule after those
steps, packed into one integer, its *key*. The first state of a stay takes the shortest dwell at
once, and later ones a step each. Once a step changes no memory, one state takes all the rest of the
range, so wide limits cost nothing. Where there is no longest stay, the steps need no count.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bigswitch.constraints.weakly_hard import window_automaton
from bigswitch.model.graph import Candidate, Flags, Floats, Ints, Rows, Stays, WholeGraph
from bigswitch.model.rules import Automaton
from bigswitch.model.streamed import ArrayGraph
from bigswitch.support.csr import expand_ranges, expand_rows
from bigswitch.support.errors import InputError
from bigswitch.support.limits import ENDLESS

MAX_STATES = 50_000_000
MAX_UNROLLED = 20_000  # steps of one stay
BATCH = 1 << 17  # successors at a time, about
WHAT_WORKS = (
    "design with --method walk, greedy or product keeps rules of any size, and verify checks them; "
    "for a proof about all signals, try a shorter window, which allows more of them"
)


class Expansion(NamedTuple):
    """Some states, with the steps that each may take; and their successors, state after state."""

    mode: Ints
    shortest: Ints
    longest: Ints
    degree: Ints
    successors: Ints  # keys
    switch_weights: Floats  # 0 within a stay


class ProductAutomaton:
    """A finite rest of a range is unrolled all the same if it has `unroll` steps or fewer."""

    def __init__(self, graph: WholeGraph, unroll: int = 0, memory: float = math.inf) -> None:
        rules = graph.rules
        _check_size(graph)
        self._rows, self._unroll = graph.cached(memory).all_rows(), unroll
        _, shortest, longest = graph.all_stays(graph.modes)
        self._shortest, self._endless = shortest.astype(np.int64), longest == ENDLESS
        self._range = np.where(self._endless, 0, longest - self._shortest)
        self._windows = [window_automaton(window.budget, window.length) for window in rules.windows]
        self._rationed = [
            (np.isin(np.arange(graph.modes), list(window.modes)) != window.at_least).astype(np.intp)
            for window in rules.windows
        ]
        self._automaton = rules.automaton and _Relation(rules.automaton, self._shortest)
        # The digits of a key: the mode, the steps beyond the shortest, the automaton, and each window.
        self._radices = [graph.modes, min(int(self._range.max()), MAX_UNROLLED) + 2]
        self._radices += [rules.automaton.states if rules.automaton else 1]
        self._radices += [window.size for window in self._windows]
        self.key_limit = math.prod(self._radices)
        if self.key_limit >= 2**63:
            raise InputError(f"these rules together have up to {self.key_limit:.2g} states, too many; {WHAT_WORKS}")
        self._batch = max(1, BATCH * graph.modes // (graph.modes + graph.switches))

    def first(self, start: int | None) -> Ints:
        """The keys in which a signal can begin: in the mode `start`, or in any."""
        modes = np.arange(self._radices[0]) if start is None else np.array([start])
        if self._automaton:
            modes, places = self._automaton.beginnings(modes)
        else:
            places = np.zeros(len(modes), np.int64)
        memories = [np.full(len(modes), window.first) for window in self._windows]
        _, keys = self._entered(modes, places, memories)
        return np.unique(keys)

    def batches(self, count: int) -> Iterator[slice]:
        return (slice(at, min(at + self._batch, count)) for at in range(0, count, self._batch))

    def expand(self, keys: Ints) -> Expansion:
        mode, extra, place, *memories = np.unravel_index(keys, self._radices)
        endless, rest = self._endless[mode], np.maximum(self._range[mode] - extra, 0)
        shortest = np.where(extra == 0, self._shortest[mode], 1)

        stepped, alive = self._stepped(mode, memories, np.ones(len(keys), np.int64))
        idle = np.ones(len(keys), bool)  # whether one more step would change no memory
        for before, after in zip(memories, stepped, strict=True):
            idle &= before == after
        if self._automaton:
            idle &= self._automaton.only_loops(place, mode)
        takes_rest = idle & (endless | (rest > self._unroll))
        longest = np.where(takes_rest, np.where(endless, ENDLESS, shortest + rest), shortest)

        stayer = np.flatnonzero(alive & ~takes_rest & (endless | (rest > 0)))
        places: Ints = place[stayer]
        if self._automaton:
            which, places = self._automaton.step(places, mode[stayer])
            stayer = stayer[which]
        counted = np.where(endless[stayer], self._shortest[mode[stayer]] > 1, extra[stayer] + 1)
        if counted.max(initial=0) > MAX_UNROLLED:
            cure = "give it a longest dwell of inf, or a shorter one"
            raise InputError(f"these rules would unroll a stay into over {MAX_UNROLLED:,} states; {cure}")
        stays = self._keys(mode[stayer], counted, places, [after[stayer] for after in stepped])
        loops = stays == keys[stayer]
        longest[stayer[loops]] = ENDLESS

        leaver, slots = expand_rows(self._rows.indptr, mode)
        which, switches = self._entered(self._rows.targets[slots], place[leaver], [m[leaver] for m in memories])

        owner = np.concatenate([stayer[~loops], leaver[which]])
        weights = np.concatenate([np.zeros(len(owner) - len(which)), self._rows.weights[slots[which]]])
        order = np.argsort(owner, kind="stable")
        successors = np.concatenate([stays[~loops], switches])[order]
        return Expansion(mode, shortest, longest, np.bincount(owner, minlength=len(keys)), successors, weights[order])

    def _entered(self, mode: Ints, place: Ints, memories: Sequence[Ints]) -> tuple[Ints, Ints]:
        """The keys after a shortest stay in each mode, and before them the position that each came from."""
        stepped, alive = self._stepped(mode, memories, self._shortest[mode])
        which = np.flatnonzero(alive)
        places = place[which]
        if self._automaton:
            chosen, places = self._automaton.enter(places, mode[which])
            which = which[chosen]
        return which, self._keys(mode[which], np.zeros_like(which), places, [after[which] for after in stepped])

    def _stepped(self, mode: Ints, memories: Sequence[Ints], steps: Ints) -> tuple[list[Ints], Flags]:
        """The windows' memories after so many steps in each mode, and whether all windows were kept."""
        stepped, alive = [], np.ones(len(mode), bool)
        for window, limited, memory in zip(self._windows, self._rationed, memories, strict=True):
            used = limited[mode]
            memory = window.following[used, memory]
            going, done = np.flatnonzero(steps > 1), 1
            while len(going):  # within a window's length, it is broken or its memory stands still
                before = memory[going]
                memory[going] = window.following[used[going], before]
                done += 1
                going = going[(memory[going] != before) & (steps[going] > done)]
            stepped.append(memory)
            alive &= memory < window.size
        return stepped, alive

    def _keys(self, mode: Ints, extra: Ints, place: Ints, memories: Sequence[Ints]) -> Ints:
        return np.asarray(np.ravel_multi_index((mode, extra, place, *memories), self._radices))


class _Relation:
    """Where the user's automaton can be after one step in a mode, and after its shortest stay."""

    def __init__(self, automaton: Automaton, shortest: Ints) -> None:
        self._states = automaton.states
        rows = np.unique(np.array([automaton.modes, automaton.sources, automaton.targets], np.int64).T, axis=0)
        lasting = shortest[rows[:, 0]] > 1
        stays = [rows[~lasting]]
        for mode in np.unique(rows[lasting, 0]).tolist():
            sources, targets = self._power(rows[rows[:, 0] == mode], int(shortest[mode])).nonzero()
            stays.append(np.column_stack([np.full(len(sources), mode), sources, targets]))
        self._steps, self._stays = self._indexed(rows), self._indexed(np.unique(np.vstack(stays), axis=0))

    def beginnings(self, modes: Ints) -> tuple[Ints, Ints]:
        """Each pair of one of `modes` and a state that has a row for it."""
        mode, place = np.divmod(np.unique(self._steps[0]), self._states)
        return mode[np.isin(mode, modes)], place[np.isin(mode, modes)]

    def step(self, place: Ints, mode: Ints) -> tuple[Ints, Ints]:
        return self._follow(self._steps, place, mode)

    def enter(self, place: Ints, mode: Ints) -> tuple[Ints, Ints]:
        return self._follow(self._stays, place, mode)

    def only_loops(self, place: Ints, mode: Ints) -> Flags:
        which, places = self.step(place, mode)
        loops, others = (
            np.bincount(which[flags], minlength=len(place))
            for flags in (places == place[which], places != place[which])
        )
        return np.asarray((loops > 0) & (others == 0))

    def _follow(self, relation: tuple[Ints, Ints], place: Ints, mode: Ints) -> tuple[Ints, Ints]:
        heads, targets = relation
        wanted = mode.astype(np.int64) * self._states + place
        which, rows = expand_ranges(np.searchsorted(heads, wanted), np.searchsorted(heads, wanted, "right"))
        return which, targets[rows]

    def _indexed(self, rows: Ints) -> tuple[Ints, Ints]:
        return rows[:, 0] * self._states + rows[:, 1], rows[:, 2]

    def _power(self, rows: Ints, steps: int) -> Any:
        from scipy.sparse import csr_array

        step = csr_array((np.ones(len(rows), bool), (rows[:, 1], rows[:, 2])), shape=(self._states,) * 2)
        power = step
        for bit in bin(steps)[3:]:
            power = power @ power @ step if bit == "1" else power @ power
        return power


def _check_size(graph: WholeGraph) -> None:
    """Refuse at once what cannot fit. Most modes can follow most memories, so this is near the truth."""
    for window in graph.rules.windows:
        rare = min(window.budget, window.length - window.budget)
        digits = (
            math.lgamma(window.length + 1) - math.lgamma(rare + 1) - math.lgamma(window.length - rare + 1)
        ) / math.log(10)
        digits += math.log10(max(graph.modes / 2, 1))
        if digits > math.log10(MAX_STATES):
            size = f"{10 ** (digits % 1):.1f}e{int(digits)}"
            raise InputError(
                f"a window of {window.count:,} in {window.length:,} steps on {graph.modes:,} modes makes about "
                f"{size} states, and the limit is {MAX_STATES:,}; {WHAT_WORKS}"
            )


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
