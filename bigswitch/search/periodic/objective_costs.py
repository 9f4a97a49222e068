"""What an objective charges for closed walks: the log of the rate, or of the noise gain."""

import numpy as np

from bigswitch.linear.approximate.gains import noise_gains
from bigswitch.model.graph import MARGIN, Floats, Ints, WholeGraph
from bigswitch.search.periodic.dwell_search import matrices_of, powers
from bigswitch.search.periodic.short_cycles import LETTER

UNSTABLE = 1e4  # added to the log of a rate that cannot be certified; above the log of any double
BATCH = 1 << 18  # numbers in the matrices of one batch


class Costs:
    """An unstable walk costs more than any stable one, and the less the lower its rate, under either objective."""

    def __init__(self, graph: WholeGraph, modes: Ints, objective: str) -> None:
        self._scaled = matrices_of(graph, modes)
        self._system = [graph.matrices(modes, name) for name in "ABC"] if objective == "noise" else None
        stacks = self._system or [self._scaled.matrix]
        self._numbers = max(stack[0].size for stack in stacks if stack is not None)

    def __call__(self, words: Ints) -> Floats:
        """`words` has a row of stays for each walk. A dwell of 0 pads a short one."""
        rows = max(1, BATCH // (words.shape[1] * self._numbers))
        return np.concatenate([self._batch(words[at : at + rows]) for at in range(0, len(words), rows)])

    def _batch(self, words: Ints) -> Floats:
        log_rate = self._log_rates(words)
        stable = log_rate < -2 * MARGIN
        cost = np.where(stable, log_rate, UNSTABLE + log_rate)
        if self._system and stable.any():
            places, dwell = np.divmod(words[stable], LETTER)
            A, B, C = (None if matrices is None else matrices[places] for matrices in self._system)
            assert A is not None
            log_noise = np.log(np.maximum(noise_gains(A, B, C, dwell), 1e-300))
            cost[stable] = np.minimum(log_noise, UNSTABLE / 2 + log_rate[stable])  # where the gain overflows
        return cost

    def _log_rates(self, words: Ints) -> Floats:
        letters, which = np.unique(words, return_inverse=True)
        stays = powers(self._scaled.take(letters // LETTER), letters % LETTER)
        product = stays.take(which[:, 0])
        for column in which.T[1:]:
            product = stays.take(column).after(product)
        return np.asarray(product.log_radius() / (words % LETTER).sum(axis=1))
