"""The Monte Carlo experiment of Kundu's paper: how often is a cycle from its Algorithm 1 contractive?

The paper is Atreyee Kundu's "A randomized algorithm for the stabilization of switched nonlinear
systems under restricted switching". A cycle is contractive if gamma, the sum of its weights, is negative.
"""

import math
import secrets
import tempfile
from collections import Counter
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bigswitch.api.generate import GAIN, generate
from bigswitch.model.prior import Prior
from bigswitch.search.walks.paper_walk import cycles
from bigswitch.store.reader import Store
from bigswitch.support import progress
from bigswitch.support.entry import entry_point
from bigswitch.support.limits import whole

PRIOR = Prior(A=GAIN / 2, B=GAIN, alpha=0.0, beta=GAIN / 2)  # switches in [-A, A] with mean alpha; gains in (0, B]
BATCH = 1 << 18  # weights drawn at a time, which bounds the memory; changing it changes the draws of a seed


@dataclass(frozen=True)
class Point:
    """The chance that gamma is negative on a cycle of one length: measured, exact and bounded.

    Attributes
    ----------
    length : int
        The modes in the cycle.
    draws : int
        How often its weights were drawn.
    empirical : float
        The share of the draws with a negative gamma.
    exact : float
        The true chance, by the Irwin-Hall distribution.
    bound, paper_bound : float
        The lower bound that bigswitch uses, and the weaker one of the paper.
    modes : int
        The size of the family on which this length turned up.
    cycles : int
        How many walks on that family gave this length.
    """

    length: int
    draws: int
    empirical: float
    exact: float
    bound: float
    paper_bound: float
    modes: int
    cycles: int


@dataclass(frozen=True)
class Experiment:
    """The settings and the results of `experiment`, which returns it.

    Attributes
    ----------
    seed, modes, degree, walks : int
        The settings, with the defaults filled in.
    points : tuple of Point
        One for each length of cycle that turned up, the shortest first.
    """

    seed: int
    modes: int
    degree: int
    walks: int
    points: tuple[Point, ...]

    def to_dict(self) -> dict[str, Any]:
        """The attributes as a dictionary that JSON can hold, with a list of dictionaries under "points"."""
        return {**asdict(self), "points": [asdict(point) for point in self.points]}


@entry_point
def experiment(
    *, seed: int | None = None, modes: int = 1000, degree: int | None = None, walks: int = 1000, draws: int = 1000
) -> Experiment:
    """Repeat the paper's experiment: measure the chance that a cycle is contractive, against its length.

    Algorithm 1 runs `walks` times on a random family of stable modes. For each length of cycle that
    it gives, the weights are drawn `draws` times: the fall of ln V over each stay, which the paper calls
    its gain, from U(0, 5], and the weight of each switch from U[-2.5, 2.5].

    Parameters
    ----------
    seed : int, optional
        The same seed gives the same answer. By default one is drawn, and reported in the result.
    modes : int, default 1000
        The size of the random family, at least 2.
    degree : int, optional
        The switches out of each mode. By default floor(sqrt(modes) / 10), and at least 2.
    walks : int, default 1000
        The runs of Algorithm 1 on each family.
    draws : int, default 1000
        The draws of the weights for each length of cycle.

    Returns
    -------
    Experiment
        The settings `seed`, `modes`, `degree` and `walks`, and `points`, with a `Point` for each
        length. `to_dict()` gives all as a dictionary, and `bigswitch.plots.save_experiment` draws it.

    Raises
    ------
    InputError
        If a setting is not a whole number in its range.

    Notes
    -----
    The chance is visibly below 1 only for cycles of a few modes, and on a large family Algorithm 1
    has hardly any, since its walk ends only at a mode whose successors have all been visited.
    So lengths below the shortest that turned up are filled in from ever smaller families of the same
    degree. Each point names its family.

    Examples
    --------
    >>> import bigswitch as bs
    >>> from bigswitch.experiment import experiment
    >>> shortest = experiment(seed=1, modes=20, walks=10, draws=100).points[0]
    >>> shortest.length, round(shortest.exact, 3), round(shortest.bound, 3)
    (3, 0.984, 0.528)
    """
    seed = secrets.randbelow(2**32) if seed is None else whole(seed, "the seed", 0)
    modes, walks, draws = whole(modes, "modes", 2), whole(walks, "walks", 1), whole(draws, "draws", 1)
    found: dict[int, tuple[int, int]] = {}  # for each length, the size of its family and the walks that gave it
    with tempfile.TemporaryDirectory() as folder:
        size, length_limit = modes, modes + 1
        while True:
            path = Path(folder, f"{size}.h5")
            generate(path, size, degree=degree, seed=seed)
            with Store(path) as graph, progress.task(f"Walking on {size:,} modes", walks) as advance:
                degree, lengths = graph.switches // size, Counter[int]()
                for candidate in islice(cycles(graph, seed), walks):
                    lengths[len(candidate.cycle)] += 1
                    advance(1)
            for length, count in lengths.items():
                if length < length_limit:
                    found.setdefault(length, (size, count))  # the largest family that has a length supplies it
            if size == modes:  # smaller families only fill in below the shortest length of the full one
                length_limit = min(found)
            if degree + 1 in found:  # no cycle of Algorithm 1 is shorter, and the last family has no other
                break
            size = max(size // 2, degree + 1)
    points = []
    with progress.task("Drawing weights", len(found)) as advance:
        for n, (size, count) in sorted(found.items()):
            empirical = _share_contractive(np.random.default_rng([seed, 2, n]), n, draws)  # `generate` uses 0 and 1
            points.append(Point(n, draws, empirical, exact_law(n), PRIOR.bound(n), PRIOR.paper_bound(n), size, count))
            advance(1)
    return Experiment(seed, modes, degree, walks, tuple(points))


def exact_law(n: int) -> float:
    """The chance that gamma < 0 on a cycle of n modes, correctly rounded.

    It is 1 - F(n / 2), where F is the Irwin-Hall distribution function of a sum of 2n uniform terms.
    The terms of F alternate and nearly cancel, so they are summed as integers.
    """
    if n > 160:  # by Hoeffding's inequality F < exp(-n / 4), which 1 - F no longer shows
        return 1.0
    total = math.factorial(2 * n) << (2 * n)
    failing: int = sum((-1) ** k * math.comb(2 * n, k) * (n - 2 * k) ** (2 * n) for k in range(n // 2 + 1))
    return (total - failing) / total


def _share_contractive(rng: np.random.Generator, n: int, draws: int) -> float:
    """Draw the weights of a cycle of n modes `draws` times. Returns the share of draws with a negative gamma."""
    negative, rows = 0, max(1, BATCH // n)
    for start in range(0, draws, rows):
        shape = (min(rows, draws - start), n)
        gamma = rng.uniform(-PRIOR.A, PRIOR.A, shape).sum(axis=1) - rng.uniform(0, PRIOR.B, shape).sum(axis=1)
        negative += int(np.count_nonzero(gamma < 0))
    return negative / draws
