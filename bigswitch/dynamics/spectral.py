"""The spectral rate of a schedule of linear modes."""

from typing import NamedTuple

import numpy as np

from bigswitch.graph import MARGIN, Ints, Modes, WholeGraph


class Spectral(NamedTuple):
    rate: float
    stable: bool


def spectral_rate(graph: WholeGraph, modes: Modes, dwell: Ints) -> Spectral:
    stack = graph.matrices(modes)
    assert stack is not None
    product = np.eye(graph.dimension)
    for matrix, steps in zip(stack, dwell, strict=True):
        product = np.linalg.matrix_power(matrix, int(steps)) @ product
    rate = float(np.abs(np.linalg.eigvals(product)).max() ** (1 / np.sum(dwell)))
    return Spectral(rate, rate < 1 - MARGIN)
