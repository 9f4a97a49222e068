"""The random family of Kundu's paper, streamed at any size."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bigswitch.model.family import Family, Pieces, Switches
from bigswitch.model.graph import Floats, Ints
from bigswitch.store.writer import write_store
from bigswitch.support.atomic import PathLike
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError
from bigswitch.support.limits import ENDLESS, MAX_WEIGHT, dwell_range, whole
from bigswitch.support.parallel import spread

GAIN = 5.0
BATCH = 1 << 18  # each batch has a random stream of its own, so changing this changes every family


@entry_point
def generate(
    out: PathLike,
    modes: int,
    *,
    degree: int | None = None,
    seed: int = 0,
    dwell: Sequence[float] = (2, 4),
    unstable: float = 0.0,
    edge_range: Sequence[float] = (-2.5, 2.5),
    force: bool = False,
) -> None:
    """Write a random family to the store `out`.

    Parameters
    ----------
    degree
        The switches out of each mode, to distinct, uniformly random other modes. By default
        floor(sqrt(modes) / 10), and at least 2.
    unstable
        The chance that a mode is unstable. Over its longest dwell a mode's weight adds up to U(0,
        5] in size.
    edge_range
        Switch weights are uniform on this interval.
    """
    n = whole(modes, "modes", 2, 10**12)
    if degree is None:
        degree = min(n - 1, max(2, math.isqrt(n) // 10))
    d = whole(degree, "the degree", 1, min(n - 1, 2**22))
    seed = whole(seed, "the seed", 0)
    limits = dwell_range(dwell)
    if limits[1] == ENDLESS:
        cure = "give a finite --dwell here, and inf to `design` or `analyze`"
        raise InputError(f"this family's weights are scaled by the longest dwell, so that cannot be inf; {cure}")
    if not 0 <= unstable <= 1:
        raise InputError(f"the unstable share must be from 0 to 1, not {unstable}")
    if len(edge_range) != 2 or not -MAX_WEIGHT <= edge_range[0] <= edge_range[1] <= MAX_WEIGHT:
        raise InputError(f"the edge range must be two finite numbers, the lower first, not {tuple(edge_range)}")

    def mode_weights() -> Iterator[Floats]:
        for start in range(0, n, BATCH):
            size, sign = np.random.default_rng([seed, 0, start]).random((2, min(BATCH, n - start)))
            yield np.where(sign < unstable, GAIN, -GAIN) * (1 - size) / limits[1]

    def switches(start: int, stop: int) -> Switches:
        rng = np.random.default_rng([seed, 1, start])
        sources = np.arange(start, stop)
        targets = _distinct(rng, stop - start, d, n - 1)
        targets += targets >= sources[:, None]
        weights = rng.uniform(edge_range[0], edge_range[1], targets.size)
        return Switches(np.repeat(sources, d), targets.ravel(), weights)

    rows = max(1, BATCH // d)
    batches = spread(switches, ((start, min(start + rows, n)) for start in range(0, n, rows)))
    columns = {
        "weight": Pieces((n,), mode_weights()),
        "stable": Pieces((n,), (w < 0 for w in mode_weights())),
    }
    write_store(out, Family(n, columns, batches, weighted=True, count=n * d, dwell=limits), force)


def _distinct(rng: np.random.Generator, rows: int, size: int, choices: int) -> Ints:
    """For each row, a uniformly random subset of `size` numbers below `choices`, ascending."""
    if 4 * size > choices:
        return np.sort([rng.choice(choices, size, replace=False, shuffle=False) for _ in range(rows)])
    picks = np.sort(rng.integers(choices, size=(rows, size)))
    while (repeats := picks[:, 1:] == picks[:, :-1]).any():
        picks[:, 1:][repeats] = rng.integers(choices, size=int(repeats.sum()))
        touched = repeats.any(axis=1)
        picks[touched] = np.sort(picks[touched])
    return picks
