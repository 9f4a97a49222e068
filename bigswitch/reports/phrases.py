"""Phrases that several reports share: sizes, probabilities, rules, modes and stays."""

from collections.abc import Hashable, Sequence

from bigswitch.model.graph import Graph, Ints, sampling_time
from bigswitch.support.errors import plain, quoted

MODES_NAMED = 5  # in one sentence; any more are only counted
LABEL_WIDTH = 40  # characters; a longer name of a mode is cut


def size(count: float) -> str:
    """Format a number of bytes to three digits, as in "1.23 MB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def sampling_note(graph: object) -> list[str]:
    """Return the caveat on every claim about all signals of a sampled system; no line for other systems."""
    dt = sampling_time(graph)
    if not dt:
        return []
    return [f"Switches come only at the samples, every {dt:g} s. Switching between samples is not covered."]


def some_modes(graph: Graph, modes: Ints) -> str:
    """Name the first few of `modes`, and say how many others there are."""
    names = ", ".join(map(quoted, graph.labels(modes[:MODES_NAMED])))
    return names if len(modes) <= MODES_NAMED else f"{names} and {len(modes) - MODES_NAMED:,} more"


def chance(probability: float) -> str:
    """Format a lower bound on a probability, rounded down. Near 1 it is written as "1 - 1.00e-06"."""
    if probability > 0.9999:
        return f"1 - {(1 - probability) * 1.005:.2e}"
    return f"{int(probability * 10**4) / 10**4:g}"


def short_label(label: Hashable) -> str:
    """Return a mode's id without control codes, and cut to fit a line."""
    return plain(label)[:LABEL_WIDTH]


def stays(modes: Sequence[Hashable], dwell: Sequence[int]) -> str:
    """Format stays as "a (2) -> b (3)", with each dwell in brackets. The middle of a long sequence is left out."""

    def stay(k: int) -> str:
        return f"{short_label(modes[k])} ({dwell[k]})"

    if len(modes) <= 8:
        return " -> ".join(map(stay, range(len(modes))))
    return " -> ".join([*map(stay, range(4)), "...", stay(-1)])
