"""The numerical experiment of Kundu's paper: how often is a cycle from Algorithm 1 contractive?"""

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

PRIOR = Prior(A=GAIN / 2, B=GAIN, alpha=0.0, beta=GAIN / 2)
BATCH = 1 << 18


@dataclass(frozen=True)
class Point:
    """Four chances that gamma is negative on a cycle of `length` modes.

    `cycles` walks gave this length, on the family of `modes` modes.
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
    """The settings, and a point for each length of cycle that turned up, the shortest first."""

    seed: int
    modes: int
    degree: int
    walks: int
    points: tuple[Point, ...]

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "points": [asdict(point) for point in self.points]}


@entry_point
def experiment(
    *, seed: int | None = None, modes: int = 1000, degree: int | None = None, walks: int = 1000, draws: int = 1000
) -> Experiment:
    """Run Algorithm 1 `walks` times on a random family. Draw the weights `draws` times for each length of cycle.

    The chance is visibly below 1 only for cycles of a few modes, and on a large family Algorithm 1
    has hardly any: it closes only where every successor has been visited. So lengths below the
    shortest that turned up are filled in from ever smaller families of the same degree. Each point
    names its family.

    Parameters
    ----------
    degree
        The switches out of each mode. By default floor(sqrt(modes) / 10), and at least 2.
    """
    seed = secrets.randbelow(2**32) if seed is None else whole(seed, "the seed", 0)
    modes, walks, draws = whole(modes, "modes", 2), whole(walks, "walks", 1), whole(draws, "draws", 1)
    found: dict[int, tuple[int, int]] = {}
    with tempfile.TemporaryDirectory() as folder:
        size, below = modes, modes + 1
        while True:
            generate(path := Path(folder, f"{size}.h5"), size, degree=degree, seed=seed)
            with Store(path) as graph, progress.task(f"Walking on {size:,} modes", walks) as advance:
                degree, lengths = graph.switches // size, Counter[int]()
                for candidate in islice(cycles(graph, seed), walks):
                    lengths[len(candidate.cycle)] += 1
                    advance(1)
            found = {n: (size, count) for n, count in lengths.items() if n < below} | found
            below = min(found) if size == modes else below
            if degree + 1 in found:  # no cycle of Algorithm 1 is shorter, and the last family has no other
                break
            size = max(size // 2, degree + 1)
    points = []
    with progress.task("Drawing weights", len(found)) as advance:
        for n, (size, count) in sorted(found.items()):
            empirical = _share_contractive(np.random.default_rng([seed, 2, n]), n, draws)
            points.append(Point(n, draws, empirical, exact_law(n), PRIOR.bound(n), PRIOR.paper_bound(n), size, count))
            advance(1)
    return Experiment(seed, modes, degree, walks, tuple(points))


def exact_law(n: int) -> float:
    """The chance that gamma < 0 on n modes, correctly rounded: 1 - F(n / 2) for Irwin and Hall's F of 2n terms.

    The terms of F alternate and nearly cancel, so they are summed as integers.
    """
    if n > 160:  # by Hoeffding's inequality F < exp(-n / 4), which 1 - F no longer shows
        return 1.0
    total = math.factorial(2 * n) << (2 * n)
    failing: int = sum((-1) ** k * math.comb(2 * n, k) * (n - 2 * k) ** (2 * n) for k in range(n // 2 + 1))
    return (total - failing) / total


def _share_contractive(rng: np.random.Generator, n: int, draws: int) -> float:
    negative, rows = 0, max(1, BATCH // n)
    for start in range(0, draws, rows):
        shape = (min(rows, draws - start), n)
        gamma = rng.uniform(-PRIOR.A, PRIOR.A, shape).sum(axis=1) - rng.uniform(0, PRIOR.B, shape).sum(axis=1)
        negative += int(np.count_nonzero(gamma < 0))
    return negative / draws
