"""Numbers for the modes of an implicit graph, since the search keeps modes in arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bigswitch.model.graph import Candidate, Floats, Graph, Ints, Modes, Stays
from bigswitch.model.rules import Rules


class Numbered:
    """What the search asks of a `WholeGraph`. Modes are numbered as they are met, and `start` is 0."""

    modes = 1  # those from which a search may set out

    def __init__(self, graph: Graph, start: Any) -> None:
        self._graph = graph
        self._numbers, self._keys = {start: 0}, [start]
        self.dimension = graph.dimension
        self.endless = getattr(graph, "endless", None) is not False
        windows = [window._replace(modes=frozenset(self.numbers(window.modes))) for window in graph.rules.windows]
        automaton = graph.rules.automaton
        if automaton:
            automaton = automaton._replace(modes=tuple(self.numbers(automaton.modes)))
        self.rules = Rules(tuple(windows), automaton)

    def numbers(self, keys: Iterable[Any]) -> list[int]:
        numbers = []
        for key in keys:
            if key not in self._numbers:
                self._numbers[key] = len(self._keys)
                self._keys.append(key)
            numbers.append(self._numbers[key])
        return numbers

    def keys(self, modes: Modes) -> list[Any]:
        return [self._keys[mode] for mode in modes]

    def restored(self, found: Candidate) -> Candidate:
        return found._replace(cycle=self.keys(found.cycle), lead_in=self.keys(found.lead_in))

    def successors(self, mode: int) -> list[int]:
        return self.numbers(self._graph.successors(self._keys[mode]))

    def dwell_limits(self, modes: Modes) -> tuple[Ints, Ints]:
        return self._graph.dwell_limits(self.keys(modes))

    def matrices(self, modes: Modes, name: str = "A") -> Floats | None:
        return self._graph.matrices(self.keys(modes), name)

    def stays(self, modes: Modes) -> Stays:
        """The weights only guide a search. They are the modes' own rates, which cost no Lyapunov function."""
        matrices = self.matrices(modes)
        assert matrices is not None
        radius = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
        return Stays(2 * np.log(np.maximum(radius, 1e-150)), *self.dwell_limits(modes))
