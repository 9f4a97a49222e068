"""Run the exact searches: on the graph itself, or under rules on its graph of states."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, cast

import numpy as np

from bigswitch.constraints.dead_ends import unvisited_in_graph, unvisited_in_product
from bigswitch.model.analysis import WorstCase
from bigswitch.model.graph import Candidate, Flags, Floats, Graph, Ints, WholeGraph
from bigswitch.model.proof import ProductProof, Proof, States
from bigswitch.model.streamed import StreamedGraph
from bigswitch.search import Answer, Judge, Request
from bigswitch.search.breadth_first import Reach
from bigswitch.support.errors import log


def run_exact(graph: Graph, request: Request, judge: Judge, executor: Executor | None) -> Answer:
    from bigswitch.search.cycle_ratio import dinkelbach

    return _run(dinkelbach.contractive, graph, request, judge, executor)


def run_optimal(graph: Graph, request: Request, judge: Judge, executor: Executor | None) -> Answer:
    from bigswitch.search.cycle_ratio import dinkelbach

    answer = _run(dinkelbach.optimal, graph, request, judge, executor)
    if answer.accepted and not answer.proof:
        log.warning("the schedule is certified, but rounding prevented a proof that it is the best")
    return answer


def worst_on_weights(graph: WholeGraph, start: int | None, memory: int, executor: Executor | None) -> WorstCase:
    from bigswitch.search.cycle_ratio.dinkelbach import worst

    field = _Field(graph, start, memory, executor)
    cycle, upper, potentials = worst(field.graph, field.reached, memory, field.executor)
    proof = field.proof(upper, potentials)
    unvisited = field.unvisited(graph, memory)
    return WorstCase(field.signal(cycle), proof and replace(proof, worst=True), field.graph.modes, unvisited=unvisited)


def _run(search: Any, graph: Graph, request: Request, judge: Judge, executor: Executor | None) -> Answer:
    from bigswitch.search.cycle_ratio.dinkelbach import without_margin

    assert isinstance(graph, WholeGraph)
    field = _Field(graph, request.start, request.memory, executor)
    setting = field.reached, request.memory, field.executor
    cycle, rate, potentials, visited, searched = without_margin(search(field.graph, *setting), *setting)
    found, proof = field.signal(cycle), field.proof(rate, potentials)
    if graph.rules:
        visited = field.modes_visited()
    else:
        graph = cast(WholeGraph, searched)  # it may hold the switches, so that the checker need not read them again
    del field, searched
    return replace(judge(graph, request, found, proof, executor), visited=visited)


class _Field:
    """What is searched, and the way back from there to the user's modes."""

    def __init__(self, graph: WholeGraph, start: int | None, memory: int, executor: Executor | None) -> None:
        self.graph: StreamedGraph = graph
        self.executor = executor
        self.reached: Flags | None = None
        self._start = None if start is None else str(graph.labels([start])[0])
        self._states: States | None = None
        self._ways: Reach | None = None
        if graph.rules:
            from bigswitch.constraints.exploration import explore

            self._states, self._decoded = explore(graph, start, memory)
            stays = graph.all_stays(graph.modes).weight[self._decoded.mode]
            self.graph = self._decoded.weighted(stays, self._decoded.switch_weights)
            if executor:
                log.warning("the states of the rules exist only in this process, so the cluster is not used for them")
            self.executor = None
        elif start is not None:
            self._ways = Reach(graph, start)
            self.reached = self._ways.reached

    def signal(self, cycle: Candidate | None) -> Candidate | None:
        if cycle and self._states is not None:
            return self._decoded.signal(np.asarray(cycle.cycle), cycle.dwell)
        return self._ways.lead_to(cycle) if cycle and self._ways else cycle

    def proof(self, rate: float, potentials: Floats | None) -> Proof | None:
        if potentials is None:
            return None
        if self._states is None:
            return Proof(rate, potentials, self._start)
        return ProductProof(rate, potentials, self._start, states=self._states)

    def unvisited(self, graph: WholeGraph, memory: int) -> Ints:
        if self._states is None:
            return unvisited_in_graph(graph, self.reached, memory)
        return unvisited_in_product(self._decoded, graph.modes)

    def modes_visited(self) -> int:
        return int(np.count_nonzero(np.bincount(self._decoded.mode)))
