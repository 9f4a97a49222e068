"""Sizes, chances, rules and stays as a person reads them."""

from collections.abc import Hashable, Sequence
from typing import Any

from bigswitch.model.graph import Graph, Ints, sampling_time
from bigswitch.support.errors import plain, quoted

NAMED = 5  # modes in one sentence


def size(count: float) -> str:
    """A number of bytes for a person."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def rule_phrases(rules: dict[str, Any] | None) -> list[str]:
    """Each rule in words, from what `restrictions.described` gives."""
    if not rules:
        return []
    phrases = []
    for bound in ("most", "least"):
        for ids, count, length in rules[f"at_{bound}"]:
            names = " or ".join(map(quoted, ids)) if len(ids) <= 5 else f"one of {len(ids):,} modes"
            phrases.append(f"{names} in at {bound} {count:,} of any {length:,} steps")
    if automaton := rules["automaton"]:
        phrases.append(f"an automaton of {automaton['states']:,} states and {automaton['rows']:,} rows")
    return phrases


def sampling_note(graph: object) -> list[str]:
    """What narrows every claim about all signals of a sampled system."""
    dt = sampling_time(graph)
    if not dt:
        return []
    return [f"Switches come only at the samples, every {dt:g} s. Switching between samples is not covered."]


def some_modes(graph: Graph, modes: Ints) -> str:
    """The first few by name, and how many others there are."""
    names = ", ".join(map(quoted, graph.labels(modes[:NAMED])))
    return names if len(modes) <= NAMED else f"{names} and {len(modes) - NAMED:,} more"


def chance(probability: float) -> str:
    """A lower bound for a person: rounded down, and with the digits that matter near 1."""
    if probability > 0.9999:
        return f"1 - {(1 - probability) * 1.005:.2e}"
    return f"{int(probability * 10**4) / 10**4:g}"


def stays(modes: Sequence[Hashable], dwell: Sequence[int]) -> str:
    shown = range(len(modes)) if len(modes) <= 8 else [0, 1, 2, 3, None, -1]
    return " -> ".join("..." if k is None else f"{plain(modes[k])[:40]} ({dwell[k]})" for k in shown)
