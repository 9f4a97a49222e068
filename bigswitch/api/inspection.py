"""Inspect a store: `info` reads only its header and rules, and `check` reads and tests all of it.

Both can hold the store against a prior (`model/prior.py`). A stable mode's "gain" is the amount by which
ln V falls over its longest stay: minus its weight, times its longest dwell.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.api.restrictions import described, refuse_prior, restricted
from bigswitch.model.family import Switches
from bigswitch.model.graph import Floats, check_graph
from bigswitch.model.prior import Prior
from bigswitch.store import layout
from bigswitch.store.layout import HeaderStatistics, InvariantError, require
from bigswitch.store.reader import Store
from bigswitch.support import progress
from bigswitch.support.entry import entry_point
from bigswitch.support.limits import ENDLESS, dwell_range

PIECE_BYTES = 4 << 20  # read at a time; larger pieces take fewer reads and more memory
# A mean contradicts a prior if the prior gives it a smaller probability than this. A higher level would
# catch more wrong priors, and reject more right ones.
SIGNIFICANCE_LEVEL = 1e-6


@entry_point
def info(graph: Store, *, prior: Sequence[float] | None = None, dwell: Sequence[float] | None = None) -> dict[str, Any]:
    """Describe a store from its header and its rules alone.

    Parameters
    ----------
    graph : Store
        The switched system.
    prior : (A, B, alpha, beta), optional
        Switch weights lie in [-A, A] with a mean of at most alpha, and ln V falls by (0, B] over the
        longest stay in a stable mode, with a mean of beta.
    dwell : (int, int or inf), optional
        The shortest and longest stay in every mode, in place of the store's own limits.

    Returns
    -------
    dict
        - "format_version", "bytes": the version and the size of the store.
        - "modes", "switches", "stable_modes": how many there are.
        - "degree_min", "degree_max", "degree_mean": the number of switches out of a mode.
        - "stable_degree_min": the fewest stable successors that a mode has.
        - "dwell_min", "dwell_max": the extreme dwell limits. An endless one is "inf".
        - "weighted", "self_loops": whether the store has weights, and switches from a mode to itself.
        - "dimension", "dt": the size of the matrices and their sampling time, or None.
        - "corners": the number of vertices of all polytopic uncertainties together, or None.
        - "rules": the weakly-hard constraints and the size of the automaton, or None.
        - "guarantee", with a prior: "nicely_connected" says that every mode has a stable successor.
          "length" is the number of modes that the paper's walk is then sure to reach. "paper_bound"
          and the sharper "bound" are lower bounds on the probability that its cycle is contractive.

    Raises
    ------
    InputError
        If an argument is wrong, or a prior is given with rules or an endless dwell.

    Examples
    --------
    >>> import bigswitch as bs
    >>> graph = bs.system([("a", "b", 0.5), ("b", "a", 0.5)], {"a": -1.0, "b": -2.0}, dwell=(1, 2))
    >>> facts = bs.info(graph)
    >>> facts["modes"], facts["switches"], facts["dwell_max"]
    (2, 2, 2)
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
    """Return what `prior` promises of Algorithm 1 if every mode has at least `degree` stable successors."""
    return {
        "nicely_connected": degree > 0,
        "length": degree + 1 if degree else None,
        "paper_bound": prior.paper_bound(degree),
        "bound": prior.bound(degree + 1) if degree else 0.0,
    }


@entry_point
def check(
    graph: Store, *, prior: Sequence[float] | None = None, dwell: Sequence[float] | None = None
) -> dict[str, Any]:
    """Read a whole store, test every checksum and invariant, and compare its weights with a prior.

    The rules are not read again, since they were checked on opening.

    Parameters
    ----------
    graph : Store
        The switched system.
    prior : (A, B, alpha, beta), optional
        Switch weights lie in [-A, A] with a mean of at most alpha, and ln V falls by (0, B] over the
        longest stay in a stable mode, with a mean of beta.
    dwell : (int, int or inf), optional
        The shortest and longest stay in every mode, in place of the store's own limits.

    Returns
    -------
    dict
        - "observed": the "A", "B", "alpha" and "beta" of the stable modes and the switches between
          them. It is None if there are no such weights, or if a stay may be endless and so has no gain.
        - "problems": the ways in which they contradict `prior`, as sentences.
        - "ok": whether there are no problems.

    Raises
    ------
    StoreError
        If a checksum or an invariant fails.
    InputError
        If an argument is wrong, or a prior is given with rules or an endless dwell.

    Examples
    --------
    >>> import bigswitch as bs
    >>> graph = bs.system([("a", "b", 0.5), ("b", "a", 0.5)], {"a": -1.0, "b": -2.0}, dwell=(1, 2))
    >>> bs.check(graph)["observed"]
    {'A': 0.5, 'B': 4.0, 'alpha': 0.5, 'beta': 3.0}
    >>> bs.check(graph, prior=(1, 3, 0, 2))["problems"]
    ['a gain is 4, above B = 3']
    """
    check_graph(graph, whole=True)
    graph = restricted(graph, dwell=dwell)
    checked_prior = None if prior is None else Prior.of(prior)
    if checked_prior:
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
    if checked_prior and observed:
        problems = _contradictions(checked_prior, gains, switches)
    elif checked_prior:
        problems = ["the store has no weights between stable modes to compare with the prior"]
    return {"ok": not problems, "problems": problems, "observed": observed}


@dataclass
class _RunningSummary:
    """The count, sum and extremes of numbers that arrive in batches."""

    count: int = 0
    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    def add(self, values: Floats) -> None:
        self.count += len(values)
        self.total += float(values.sum())
        self.least = float(values.min(initial=self.least))
        self.most = float(values.max(initial=self.most))

    @property
    def mean(self) -> float:
        return self.total / self.count

    def deviation_bound(self, width: float) -> float:
        """Return how far the mean can stray by chance if each value has a range of `width` (Hoeffding's bound)."""
        return width * math.sqrt(-math.log(SIGNIFICANCE_LEVEL) / (2 * self.count))


def _read_all(graph: Store, advance: progress.Advance) -> tuple[_RunningSummary, _RunningSummary]:
    """Read every array, which tests its checksums, and test the invariants with the writer's own `Tally`.

    Return summaries of the stable modes' gains, and of the weights of the switches between stable modes.
    """
    header = graph.header
    gains = _RunningSummary()
    switches = _RunningSummary()
    tally = HeaderStatistics(
        graph.modes, None if layout.DWELL in graph.arrays else (header.dwell_min, header.dwell_max)
    )
    for name in graph.arrays:
        if name.startswith("modes/"):
            for piece in _pieces(graph, name):
                tally.column(name, piece)
                advance(piece.nbytes)
    graph.ids.check()
    stable = np.concatenate(list(_pieces(graph, layout.STABLE))).view(bool)
    for rows in graph.rows(0, graph.modes, PIECE_BYTES):
        modes = np.arange(rows.first, rows.first + len(rows.indptr) - 1)
        stays = graph.stays(modes[stable[modes]])
        gains.add(0.0 - stays.longest * stays.weight)  # a bare minus would give -0.0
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
    """Yield the array `name` of the store, about PIECE_BYTES at a time."""
    array = graph.arrays[name]
    step = max(1, PIECE_BYTES // max(1, array.width * array.dtype.itemsize))
    for start in range(0, array.shape[0], step):
        yield graph.blocks.stream(array, start, min(start + step, array.shape[0]))


def _contradictions(prior: Prior, gains: _RunningSummary, switches: _RunningSummary) -> list[str]:
    """Return a sentence for each way in which the observed weights contradict `prior`."""
    largest = max(switches.most, -switches.least)
    slack = 1 + 1e-12  # for rounding
    tests = {
        f"a switch weight has size {largest:.6g}, above A = {prior.A:g}": largest > prior.A * slack,
        f"a gain is {gains.most:.6g}, above B = {prior.B:g}": gains.most > prior.B * slack,
        f"a stable mode has the gain {gains.least:.6g}, which is not positive": gains.least <= 0,
        f"the mean switch weight {switches.mean:.6g} is too far above ALPHA = {prior.alpha:g} to be chance": (
            switches.mean > prior.alpha + switches.deviation_bound(2 * prior.A)
        ),
        f"the mean gain {gains.mean:.6g} is too far below BETA = {prior.beta:g} to be chance": (
            gains.mean < prior.beta - gains.deviation_bound(prior.B)
        ),
    }
    return [problem for problem, found in tests.items() if found]
