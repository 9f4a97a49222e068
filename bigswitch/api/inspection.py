"""`info` and `check`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.api.restrictions import described, refuse_prior, restricted
from bigswitch.model.family import Switches
from bigswitch.model.graph import Floats, check_graph
from bigswitch.model.prior import Prior
from bigswitch.store import layout
from bigswitch.store.reader import Store
from bigswitch.store.tally import InvariantError, Tally, require
from bigswitch.support import progress
from bigswitch.support.entry import entry_point
from bigswitch.support.limits import ENDLESS, dwell_range

PIECE_BYTES = 4 << 20
SURPRISE = 1e-6  # a mean counts against a prior when the prior gives it a smaller chance than this


@entry_point
def check(
    graph: Store, *, prior: Sequence[float] | None = None, dwell: Sequence[float] | None = None
) -> dict[str, Any]:
    """Read the whole store and test every checksum and invariant; raises StoreError if one fails.

    Returns `observed`, the A, B, alpha and beta that the stable modes and the switches between them
    show, and `problems`, the ways in which they contradict `prior`. `ok` says that there are none.
    With `dwell`, the gains are those at these limits, as in `design`. An endless stay has no
    gain, so nothing is observed then. The rules were checked on opening.
    """
    check_graph(graph, whole=True)
    graph = restricted(graph, dwell=dwell)
    belief = None if prior is None else Prior.of(prior)
    if belief:
        refuse_prior(graph.rules, graph.endless)
    try:
        with progress.task("Checking", sum(array.size for array in graph.arrays.values())) as advance:
            gains, switches = _read_all(graph, advance)
    except InvariantError as fault:
        raise graph.damage(str(fault)) from None
    observed = None
    if graph.weighted and not graph.endless and gains.count and switches.count:
        observed = {
            "A": max(switches.most, -switches.least),
            "B": gains.most,
            "alpha": switches.mean,
            "beta": gains.mean,
        }
    problems = []
    if belief and observed:
        problems = _misfits(belief, gains, switches)
    elif belief:
        problems = ["the store has no weights between stable modes to compare with the prior"]
    return {"ok": not problems, "problems": problems, "observed": observed}


class _Spread:
    def __init__(self) -> None:
        self.count, self.total, self.least, self.most = 0, 0.0, math.inf, -math.inf

    def add(self, values: Floats) -> None:
        self.count += len(values)
        self.total += float(values.sum())
        self.least = float(values.min(initial=self.least))
        self.most = float(values.max(initial=self.most))

    @property
    def mean(self) -> float:
        return self.total / self.count

    def leeway(self, width: float) -> float:
        """How far the mean of this many values in a range of `width` can stray by chance (Hoeffding)."""
        return width * math.sqrt(-math.log(SURPRISE) / (2 * self.count))


def _read_all(graph: Store, advance: progress.Advance) -> tuple[_Spread, _Spread]:
    header, gains, switches = graph.header, _Spread(), _Spread()
    tally = Tally(graph.modes, None if layout.DWELL in graph.arrays else (header.dwell_min, header.dwell_max))
    for name in graph.arrays:
        for piece in _pieces(graph, name) if name.startswith("modes/") else ():
            tally.column(name, piece)
            advance(piece.nbytes)
    graph.ids.check()
    stable = np.concatenate(list(_pieces(graph, layout.STABLE))).view(bool)
    for rows in graph.rows(0, graph.modes, PIECE_BYTES):
        modes = np.arange(rows.first, rows.first + len(rows.indptr) - 1)
        stays = graph.stays(modes[stable[modes]])
        gains.add(0.0 - stays.longest * stays.weight)
        if len(rows.targets):
            batch = Switches(rows.sources(), rows.targets, rows.weights if graph.weighted else None)
            tally.batch(batch)
            if graph.weighted:
                weights = rows.weights
                if graph.stable_share < 1:
                    weights = weights[stable[batch.sources] & stable[batch.targets]]
                switches.add(weights)
        advance(rows.indptr.nbytes + rows.targets.nbytes + rows.weights.nbytes)
    for name, value in tally.finish().items():
        require(value == getattr(header, name), f"its header gives {name} as {getattr(header, name)}, not {value}")
    return gains, switches


def _pieces(graph: Store, name: str) -> Iterator[NDArray[Any]]:
    array = graph.arrays[name]
    step = max(1, PIECE_BYTES // max(1, array.width * array.dtype.itemsize))
    for start in range(0, array.shape[0], step):
        yield graph.blocks.stream(array, start, min(start + step, array.shape[0]))


def _misfits(prior: Prior, gains: _Spread, switches: _Spread) -> list[str]:
    largest, slack = max(switches.most, -switches.least), 1 + 1e-12
    tests = {
        f"a switch weight has size {largest:.6g}, above A = {prior.A:g}": largest > prior.A * slack,
        f"a gain is {gains.most:.6g}, above B = {prior.B:g}": gains.most > prior.B * slack,
        f"a stable mode has the gain {gains.least:.6g}, which is not positive": gains.least <= 0,
        f"the mean switch weight {switches.mean:.6g} is too far above ALPHA = {prior.alpha:g} to be chance": (
            switches.mean > prior.alpha + switches.leeway(2 * prior.A)
        ),
        f"the mean gain {gains.mean:.6g} is too far below BETA = {prior.beta:g} to be chance": (
            gains.mean < prior.beta - gains.leeway(prior.B)
        ),
    }
    return [problem for problem, found in tests.items() if found]


@entry_point
def info(graph: Store, *, prior: Sequence[float] | None = None, dwell: Sequence[float] | None = None) -> dict[str, Any]:
    """Counts, degrees, dwell limits and rules. With a prior, also the guarantee that it gives.

    `dwell` stands in for the store's limits.
    """
    check_graph(graph, whole=True)
    header = graph.header
    shortest, longest = (header.dwell_min, header.dwell_max) if dwell is None else dwell_range(dwell)
    facts: dict[str, Any] = {
        "format_version": layout.version(graph.arrays, header.dwell_max),
        "bytes": graph.source.size,
        "modes": header.modes,
        "switches": header.switches,
        "stable_modes": header.stable_modes,
        "degree_min": header.degree_min,
        "degree_max": header.degree_max,
        "stable_degree_min": header.stable_degree_min,
        "degree_mean": header.switches / header.modes,
        "dwell_min": shortest,
        "dwell_max": "inf" if longest == ENDLESS else longest,
        "weighted": graph.weighted,
        "dimension": graph.dimension or None,
        "corners": graph.corner_count or None,
        "dt": header.dt or None,
        "rules": described(graph),
        "self_loops": layout.LOOP_WEIGHT in graph.arrays,
    }
    if prior is not None:
        refuse_prior(graph.rules, longest == ENDLESS)
        facts["guarantee"] = _guarantee(Prior.of(prior), header.stable_degree_min)
    return facts


def _guarantee(prior: Prior, degree: int) -> dict[str, Any]:
    return {
        "nicely_connected": degree > 0,
        "length": degree + 1 if degree else None,
        "paper_bound": prior.paper_bound(degree),
        "bound": prior.bound(degree + 1) if degree else 0.0,
    }
