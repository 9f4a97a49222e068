"""The cycle of greatest gamma per step: the best cycle of the graph with its signs turned."""

from concurrent.futures import Executor

from bigswitch.model.graph import Candidate, Flags, Floats
from bigswitch.model.streamed import NegatedGraph, StreamedGraph
from bigswitch.search.cycle_ratio import dinkelbach


def worst(
    graph: StreamedGraph, reached: Flags | None, memory: int, executor: Executor | None
) -> tuple[Candidate | None, float, Floats | None]:
    """The cycle, a rate that no cycle exceeds even with its terms raised by the margin, and the potentials for that."""
    outcome = dinkelbach.optimal(NegatedGraph(graph), reached, memory, executor)
    return outcome.best, 0.0 - outcome.rate, outcome.potentials
