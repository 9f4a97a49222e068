"""What a store holds, from its header and its rules alone."""

from collections.abc import Sequence
from typing import Any

from bigswitch.api.restrictions import described, refuse_prior
from bigswitch.model.graph import check_graph
from bigswitch.model.prior import Prior
from bigswitch.store import layout
from bigswitch.store.reader import Store
from bigswitch.support.entry import entry_point
from bigswitch.support.limits import ENDLESS, dwell_range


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
