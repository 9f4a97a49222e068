"""`generate`: write the random family of Kundu's paper, a batch at a time, so that it may have any size."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bigswitch.model.family import Family, Pieces, Switches
from bigswitch.model.graph import Floats, Ints
from bigswitch.store.writer import write_store
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError
from bigswitch.support.limits import ENDLESS, MAX_WEIGHT, dwell_range, whole
from bigswitch.support.parallel import spread
from bigswitch.support.safe_writing import PathLike

GAIN = 5.0  # the most that ln V changes over a mode's longest stay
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
    """Write a random switched system to a store, as in the experiment of Kundu's paper.

    Over its longest stay, a mode changes ln V by an amount that is uniform on (0, 5]: downwards if
    the mode is stable, and upwards if not. The store takes 12 bytes a switch and 17 a mode.

    Parameters
    ----------
    out : str or path-like
        The store to write. It appears whole or not at all.
    modes : int
        The number of modes, at least 2.
    degree : int, optional
        The number of switches out of each mode, to distinct, uniformly random other modes. By
        default floor(sqrt(modes) / 10), and at least 2.
    seed : int, default 0
        The same seed gives the same family.
    dwell : (int, int), default (2, 4)
        The shortest and longest stay in every mode. Both must be finite.
    unstable : float, default 0
        The probability that a mode is unstable.
    edge_range : (float, float), default (-2.5, 2.5)
        The weights ln μ of the switches are uniform on this interval.
    force : bool, default False
        Replace `out` if it exists.

    Raises
    ------
    InputError
        If an argument is out of range, or `out` exists already or cannot be written.

    Examples
    --------
    >>> import bigswitch as bs
    >>> bs.generate("family.h5", 1000, degree=10)
    >>> with bs.open("family.h5") as graph:
    ...     print(bs.design(graph, seed=1).status)
    certified
    """
    modes = whole(modes, "modes", 2, 10**12)
    if degree is None:
        degree = min(modes - 1, max(2, math.isqrt(modes) // 10))
    degree = whole(degree, "the degree", 1, min(modes - 1, 2**22))
    seed = whole(seed, "the seed", 0)
    shortest, longest = dwell_range(dwell)
    if longest == ENDLESS:
        cure = "give a finite --dwell here, and inf to `design` or `analyze`"
        raise InputError(f"this family's weights are scaled by the longest dwell, so that cannot be inf; {cure}")
    if not 0 <= unstable <= 1:
        raise InputError(f"the unstable share must be from 0 to 1, not {unstable}")
    if len(edge_range) != 2 or not -MAX_WEIGHT <= edge_range[0] <= edge_range[1] <= MAX_WEIGHT:
        raise InputError(f"the edge range must be two finite numbers, the lower first, not {tuple(edge_range)}")

    def mode_weights() -> Iterator[Floats]:
        for start in range(0, modes, BATCH):
            size, sign = np.random.default_rng([seed, 0, start]).random((2, min(BATCH, modes - start)))
            yield np.where(sign < unstable, GAIN, -GAIN) * (1 - size) / longest

    def switches(start: int, stop: int) -> Switches:
        rng = np.random.default_rng([seed, 1, start])
        sources = np.arange(start, stop)
        targets = _random_subsets(rng, stop - start, degree, modes - 1)
        targets += targets >= sources[:, None]  # skip the source itself
        weights = rng.uniform(edge_range[0], edge_range[1], targets.size)
        return Switches(np.repeat(sources, degree), targets.ravel(), weights)

    rows = max(1, BATCH // degree)
    batches = spread(switches, ((start, min(start + rows, modes)) for start in range(0, modes, rows)))
    columns = {
        "weight": Pieces((modes,), mode_weights()),
        "stable": Pieces((modes,), (w < 0 for w in mode_weights())),
    }
    family = Family(modes, columns, batches, weighted=True, count=modes * degree, dwell=(shortest, longest))
    write_store(out, family, force)


def _random_subsets(rng: np.random.Generator, rows: int, size: int, choices: int) -> Ints:
    """Return `rows` uniformly random subsets of `size` numbers below `choices`, each in ascending order.

    Small subsets are drawn with replacement, all at once, and repeats are drawn again until none is left.
    """
    if 4 * size > choices:
        return np.sort([rng.choice(choices, size, replace=False, shuffle=False) for _ in range(rows)])
    picks = np.sort(rng.integers(choices, size=(rows, size)))
    while True:
        repeats = picks[:, 1:] == picks[:, :-1]
        if not repeats.any():
            return picks
        picks[:, 1:][repeats] = rng.integers(choices, size=int(repeats.sum()))
        touched = repeats.any(axis=1)
        picks[touched] = np.sort(picks[touched])
