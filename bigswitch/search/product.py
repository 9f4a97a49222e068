"""The closed walk with the best spectral rate that a beam search finds."""

import numpy as np

from bigswitch.graph import Candidate, WholeGraph


def search(graph: WholeGraph, *, seed: int, start: int | None, min_length: int, budget: int | None) -> Candidate | None:
    beam = [([start or 0], [], np.eye(graph.dimension))]
    best, best_rate = None, np.inf
    for _ in range(max(12, min_length)):
        grown = []
        for modes, dwell, product in beam:
            stack, (low, high) = graph.matrices(modes[-1:]), graph.dwell_limits(modes[-1:])
            assert stack is not None
            for steps in range(int(low[0]), min(int(high[0]), int(low[0]) + 20) + 1):
                longer = np.linalg.matrix_power(stack[0], steps) @ product
                rate = np.abs(np.linalg.eigvals(longer)).max() ** (1 / (sum(dwell) + steps))
                for target in graph.successors(modes[-1]):
                    grown.append((rate, [*modes, target], [*dwell, steps], longer))
                    if target == modes[0] and len(modes) >= min_length and rate < best_rate - 1e-12:
                        best, best_rate = Candidate(modes, np.array([*dwell, steps])), rate
        beam = [item[1:] for item in sorted(grown, key=lambda item: item[0])[:50]]
    return best
