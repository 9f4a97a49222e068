"""An automaton in dictionaries: {state: {mode: next state}}, and NetworkX's dictionaries and node-link data."""

from collections.abc import Iterator, Mapping
from typing import Any

from bigswitch.formats.automata.graphs import Edge, from_edges
from bigswitch.formats.automata.transitions import IsMode, Transition, is_missing, state_name, transition_table
from bigswitch.formats.common.raw_batches import Table
from bigswitch.support.errors import InputError, log, quoted


def from_dictionary(value: Mapping[Any, Any], name: str, is_mode: IsMode) -> Table | None:
    """None if the dictionary is not nested, as one of columns."""
    links = value.get("links", value.get("edges"))
    if "nodes" in value and isinstance(links, list):
        if not all(isinstance(link, Mapping) and {"source", "target"} <= link.keys() for link in links):
            raise InputError(f"{name}: each of its edges needs a source and a target")
        edges = [(link["source"], link["target"], link) for link in links]
        return from_edges(edges, bool(value.get("directed", True)), name)
    if not value or not all(isinstance(row, Mapping) for row in value.values()):
        if any(isinstance(key, tuple) for key in value):
            cause = "its keys may be (state, mode), (source, target), or the edges of a multigraph with their keys"
            raise InputError(f"{name}: {cause}; give {{state: {{mode: next state}}}}, or the graph itself")
        return None
    if any(isinstance(cell, Mapping) for row in value.values() for cell in row.values()):
        return from_edges(_edges(value, name), True, name)

    transitions = list(_transitions(value))
    could_be_swapped = all(mode in value and is_mode(target) for _, target, mode in transitions)
    if could_be_swapped and {(source, mode, target) for source, target, mode in transitions} != set(transitions):
        log.warning(f"{name} is read as {{state: {{mode: next state}}}}, not as {{state: {{next state: mode}}}}")
    return transition_table(transitions, name)


def _transitions(states: Mapping[Any, Mapping[Any, Any]]) -> Iterator[Transition]:
    """A list or a set holds several next states, unless it is a state itself."""
    names = set(map(state_name, states))
    for state, row in states.items():
        for mode, following in row.items():
            is_several = isinstance(following, list | tuple | set | frozenset) and state_name(following) not in names
            if is_several:
                yield from ((state, target, mode) for target in sorted(map(state_name, following)))
            elif not is_missing(following):
                yield state, following, mode


def _edges(successors: Mapping[Any, Mapping[Any, Any]], name: str) -> Iterator[Edge]:
    """{source: {target: attributes}}, or in a multigraph {source: {target: {key: attributes}}}."""
    for source, row in successors.items():
        for target, data in row.items():
            if not isinstance(data, Mapping):
                raise InputError(f"{name}: the edge from {quoted(source)} to {quoted(target)} has no attributes")
            is_keyed = data and all(isinstance(item, Mapping) for item in data.values())
            yield from ((source, target, attributes) for attributes in (data.values() if is_keyed else [data]))
