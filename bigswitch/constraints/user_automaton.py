"""The user's automaton as a rule: a signal is admissible if it spells an endless path, from any state.

This is the constrained switching of Philippe, Essick, Dullerud and Jungers, "Stability of discrete-time switching
systems with constrained switching sequences" (2016). The automaton may be nondeterministic. `rule_kinds.RuleKind` says
what the public functions of this module are for.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bigswitch.model.graph import Flags, Graph, Ints, WholeGraph
from bigswitch.model.rules import Automaton, Find, Rules
from bigswitch.support.csr import expand_ranges

ARGUMENTS: tuple[str, ...] = ("automaton",)
TRANSITIONS = "rules/automaton"
ARRAYS: dict[str, tuple[int, ...]] = {TRANSITIONS: (3,)}


class AutomatonComponent:
    """The user's automaton as a `rule_kinds.Component`.

    It holds two relations: where one step in a mode leads, and where the mode's whole shortest stay leads.
    """

    def __init__(self, automaton: Automaton, shortest: Ints) -> None:
        self.size = automaton.states
        steps = np.unique(np.array([automaton.modes, automaton.sources, automaton.targets], np.int64).T, axis=0)
        modes = steps[:, 0]
        is_long = shortest[modes] > 1
        stays = [steps[~is_long]]
        for mode in np.unique(modes[is_long]).tolist():
            sources, targets = self._power(steps[modes == mode], int(shortest[mode])).nonzero()
            stays.append(np.column_stack([np.full(len(sources), mode), sources, targets]))
        self._steps = self._relation(steps)
        self._stays = self._relation(np.unique(np.vstack(stays), axis=0))

    def initial(self, modes: Ints) -> tuple[Ints, Ints]:
        """A signal may begin in every state that has a transition for its first mode."""
        pairs = np.unique(self._steps[0])
        pair_modes, states = np.divmod(pairs, self.size)
        cases, matches = _look_up(pair_modes, modes)
        return cases, states[matches]

    def advance(self, states: Ints, modes: Ints, new_stay: bool) -> tuple[Ints, Ints]:
        pairs, targets = self._stays if new_stay else self._steps
        cases, matches = _look_up(pairs, modes.astype(np.int64) * self.size + states)
        return cases, targets[matches]

    def is_stationary(self, states: Ints, modes: Ints) -> Flags:
        cases, targets = self.advance(states, modes, new_stay=False)
        stationary = np.zeros(len(states), bool)
        stationary[cases] = True
        stationary[cases[targets != states[cases]]] = False
        return stationary

    def _relation(self, transitions: Ints) -> tuple[Ints, Ints]:
        """Turn sorted rows of (mode, source, target) into each pair (mode, source) as one number, and the targets."""
        return transitions[:, 0] * self.size + transitions[:, 1], transitions[:, 2]

    def _power(self, transitions: Ints, steps: int) -> Any:
        """The Boolean matrix of the paths that take this many of these transitions, by repeated squaring."""
        from scipy.sparse import csr_array

        _, sources, targets = transitions.T
        one_step = csr_array((np.ones(len(sources), bool), (sources, targets)), shape=(self.size, self.size))
        power = one_step
        for bit in f"{steps:b}"[1:]:
            power = power @ power @ one_step if bit == "1" else power @ power
        return power


def _look_up(ascending: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Find all pairs of equal entries. Returns their positions in `wanted` and in `ascending`."""
    return expand_ranges(np.searchsorted(ascending, wanted), np.searchsorted(ascending, wanted, "right"))


def components(graph: WholeGraph, shortest: Ints) -> list[AutomatonComponent]:
    return [AutomatonComponent(graph.rules.automaton, shortest)] if graph.rules.automaton else []


def problems(graph: Graph, modes: list[Any], dwell: Ints, lead: int) -> list[str]:
    if graph.rules.automaton and not _spells_a_path(graph.rules.automaton, modes, dwell.tolist(), lead):
        return ["the signal spells no endless path of the automaton"]
    return []


def _spells_a_path(automaton: Automaton, modes: list[Any], dwell: list[int], lead: int) -> bool:
    """Test a periodic signal by backward reachability, independently of `AutomatonComponent`.

    The states from which the period can be repeated for ever are the greatest fixed point of going back by one period.
    The signal is admissible if its lead-in can end in one of them.
    """
    from scipy.sparse import csr_array

    transitions: dict[Any, list[tuple[int, int]]] = {mode: [] for mode in modes}
    for source, target, mode in zip(automaton.sources, automaton.targets, automaton.modes, strict=True):
        if mode in transitions:
            transitions[mode].append((source, target))

    @functools.cache
    def paths(mode: Any, bit: int) -> Any:
        """The Boolean matrix of which state leads to which in 2 ** bit steps of `mode`."""
        if bit:
            return paths(mode, bit - 1) @ paths(mode, bit - 1)
        sources, targets = np.array(transitions[mode], np.int64).reshape(-1, 2).T
        return csr_array((np.ones(len(sources), bool), (sources, targets)), shape=(automaton.states,) * 2)

    def predecessors(states: Flags, stays: range) -> Flags:
        """The states from which these stays, in their order, can lead into `states`."""
        for stay in reversed(stays):
            for bit in range(dwell[stay].bit_length()):
                if dwell[stay] >> bit & 1:
                    states = paths(modes[stay], bit) @ states
        return states

    live = np.ones(automaton.states, bool)
    while True:  # this ends, because the set only shrinks
        earlier = predecessors(live, range(lead, len(modes)))
        if np.array_equal(earlier, live):
            return bool(predecessors(live, range(lead)).any())
        live = earlier


def from_arguments(rules: Rules, arguments: Mapping[str, Any], find: Find) -> Rules:
    """The readers of files lie on a higher floor. So `automaton` arrives as a function that reads it, given `find`."""
    read = arguments["automaton"]
    return rules if read is None else replace(rules, automaton=read(find))


def to_json(graph: Graph, summary: bool) -> dict[str, Any]:
    """The transitions as three columns. A summary has only the numbers of states and of transitions."""
    automaton = graph.rules.automaton
    if not automaton:
        return {"automaton": None}
    if summary:
        return {"automaton": {"states": automaton.states, "rows": len(automaton.modes)}}
    labels = graph.labels(automaton.modes)
    return {"automaton": {"source": automaton.sources, "target": automaton.targets, "mode": labels}}


def phrases(summary: Mapping[str, Any]) -> list[str]:
    counts = summary["automaton"]
    return [f"an automaton of {counts['states']:,} states and {counts['rows']:,} rows"] if counts else []


def to_arrays(rules: Rules) -> dict[str, Ints]:
    """A row of source, target and mode for each transition."""
    if not rules.automaton:
        return {}
    return {TRANSITIONS: np.column_stack([rules.automaton.sources, rules.automaton.targets, rules.automaton.modes])}


def from_arrays(rules: Rules, arrays: Mapping[str, Ints], modes: int, require: Callable[..., None]) -> Rules:
    if TRANSITIONS not in arrays:
        return rules
    rows = arrays[TRANSITIONS]
    states = int(rows[:, :2].max()) + 1
    require(rows.min() >= 0 and states <= 2 * len(rows), "its automaton is not valid")
    require(rows[:, 2].max() < modes, "its automaton names no mode")
    sources, targets, step_modes = map(tuple, rows.T.tolist())
    return replace(rules, automaton=Automaton(states, sources, targets, step_modes))
