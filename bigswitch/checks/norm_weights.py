"""The checker of norms: it turns them into weights on the graph of states that no signal's growth exceeds.

Every path of states is followed by a path of nodes, and each move between nodes multiplies the norm
of x by at most e^(scale_to - scale_from) ‖R_to A^steps R_from⁻¹‖. That holds whatever the norms are.
A state's weight is the greatest log of that for one more step in it, and an edge's weight the
greatest for the shortest time of its target, less what the target's own weight counts for that time.
"""

import numpy as np

from bigswitch.constraints.state_graph import StateGraph
from bigswitch.linear.matrix_stacks import EPSILON, batches
from bigswitch.linear.quadratic_bounds import power_weights, usable
from bigswitch.model.graph import Floats, Ints, WholeGraph
from bigswitch.model.path_complete import NormEdges, Norms

MALFORMED = "the proof's norms are malformed, or are for other matrices"
ASTRAY = "the proof's norms do not follow every admissible signal"
LARGEST_SCALE = 1e100


def norm_weights(graph: WholeGraph, states: StateGraph, norms: Norms) -> tuple[Floats, Floats] | str:
    """A weight for a step in each state and one for each edge, or what is wrong with the norms."""
    if not _well_formed(graph, states, norms):
        return MALFORMED
    degree = np.diff(states.indptr)[norms.state]
    if degree.sum() != len(norms.following) or not np.bincount(norms.state, minlength=len(states.mode)).all():
        return ASTRAY
    leaving = np.repeat(np.arange(len(degree)), degree)
    edge = np.arange(len(leaving)) + (states.indptr[norms.state] - np.cumsum(degree) + degree)[leaving]
    entered = states.targets[edge]
    flexible = states.longest > states.shortest
    staying = np.flatnonzero(flexible[norms.state])
    stayed, again = norms.state[staying], norms.again[staying]
    if (norms.state[norms.following] != entered).any() or (norms.state[again] != stayed).any():
        return ASTRAY

    stays = _growth(graph, norms, staying, again, states.mode[stayed], np.ones(len(stayed), np.int64))
    entries = _growth(graph, norms, leaving, norms.following, states.mode[entered], states.shortest[entered])
    if stays is None or entries is None:
        return ASTRAY
    stay_weights = np.where(flexible, _greatest(stays, stayed, len(flexible)), 0.0)
    counted = (stay_weights * states.shortest)[states.targets]
    edge_weights = _greatest(entries, edge, len(counted))
    edge_weights += 4 * EPSILON * (np.abs(edge_weights) + np.abs(counted)) - counted
    if not (np.isfinite(stay_weights).all() and np.isfinite(edge_weights).all()):
        return "the proof's norms overflow on these matrices"
    return stay_weights, edge_weights


def link_weights(graph: WholeGraph, factors: Floats, links: NormEdges) -> Floats:
    """Upper bounds on ln ‖R_to A^steps R_from⁻¹‖, with the error of sampling."""
    modes, places = np.unique(links.mode, return_inverse=True)
    weights = np.empty(len(places))
    if not len(places):
        return weights
    A, error = graph.matrices(modes), graph.matrices(modes, "A_error")
    assert A is not None
    for cut in batches(len(places), graph.dimension):
        source, target, _, steps = links.take(cut)
        errors = None if error is None else error[places[cut]]
        with np.errstate(all="ignore"):
            weights[cut] = power_weights(A[places[cut]], errors, steps, factors[source], factors[target])
    return weights


def _growth(graph: WholeGraph, norms: Norms, before: Ints, after: Ints, mode: Ints, steps: Ints) -> Floats | None:
    """Bounds for moves between nodes. None if one pair of factors serves unlike moves."""
    links, place = NormEdges(norms.factor[before], norms.factor[after], mode, steps).distinct(len(norms.factors))
    if (links.mode[place] != mode).any() or (links.steps[place] != steps).any():
        return None
    weights = link_weights(graph, norms.factors, links)
    rounding = 4 * EPSILON * np.abs(norms.scale)
    weights += 4 * EPSILON * np.abs(weights)
    return np.asarray(weights[place] + (norms.scale + rounding)[after] - (norms.scale - rounding)[before])


def _greatest(values: Floats, groups: Ints, count: int) -> Floats:
    """A NaN stays one."""
    greatest = np.full(count, -np.inf)
    with np.errstate(invalid="ignore"):
        np.maximum.at(greatest, groups, values)
    return greatest


def _well_formed(graph: WholeGraph, states: StateGraph, norms: Norms) -> bool:
    if not all(isinstance(array, np.ndarray) and array.ndim for array in norms):
        return False
    factors, state, factor, scale, following, again = norms
    if factors.dtype != np.float64 or factors.shape[1:] != (graph.dimension,) * 2:
        return False
    if following.ndim != 1:
        return False
    if any(array.shape != (len(state),) for array in (state, factor, scale, again)):
        return False
    if scale.dtype != np.float64 or not (np.abs(scale) <= LARGEST_SCALE).all():
        return False
    limits = len(states.mode), len(factors), len(state), len(state)
    for numbers, limit in zip((state, factor, following, again), limits, strict=True):
        if numbers.dtype.kind != "i" or (numbers.size and not 0 <= numbers.min() <= numbers.max() < limit):
            return False
    cuts = batches(len(factors), graph.dimension)
    return all(usable(factors[cut]).all() and not np.tril(factors[cut], -1).any() for cut in cuts)
