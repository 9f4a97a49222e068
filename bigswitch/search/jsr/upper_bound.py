"""From factors to a proof: the exact search gives the nodes their scales, and then the states their potentials."""

from typing import Any, NamedTuple

import numpy as np

from bigswitch.checks.norm_weights import link_weights, norm_weights
from bigswitch.constraints.state_graph import StateGraph
from bigswitch.linear.approximate.scaled_products import TINY, power, scaled
from bigswitch.linear.matrix_stacks import stack, triangular_inverse, unstack
from bigswitch.linear.quadratic_bounds import usable
from bigswitch.model.graph import Floats, Ints, WholeGraph
from bigswitch.model.proof import Norms
from bigswitch.search.cycle_ratio.maximum_ratio import worst
from bigswitch.search.jsr.path_complete import Nodes
from bigswitch.support.limits import ENDLESS

LONGEST_MOVE = 8.0  # of an entry of G, or of the log of one on its diagonal, in one stage
WORST_CONDITION = 1e7  # of a factor, the units of the state aside. Beyond it rounding eats what is gained


class Shapes(NamedTuple):
    """The norms e^scale |R x|, and what a step costs under each window."""

    factors: Floats
    scale: Floats
    prices: Floats

    def take(self, places: Ints) -> "Shapes":
        return Shapes(self.factors[places], self.scale[places], self.prices[:0])


class Stage(NamedTuple):
    shapes: Shapes
    rate: float  # the greatest term
    flow: Floats  # the share of each link in the smooth maximum
    evaluations: int


class Fit:
    """`excess` is (modes, windows): a step's use of each ration, less the share that it is allowed.

    Shared factors cannot count the uses, so they pay a price for them, which is fitted too.
    """

    def __init__(self, nodes: Nodes, A: Floats, excess: Floats) -> None:
        from scipy.sparse import csr_array

        links, place = nodes.linked
        self._known = len(links.mode)
        self._used = np.flatnonzero(np.bincount(place[nodes.on_cycles], minlength=self._known))
        self.links = links = links.take(self._used)
        self.size = len(self._used)
        self.powers = power(A[links.mode], links.steps)
        self.terms = _terms(nodes, self._used)
        self.terms_of_links = self.terms.T.tocsr()
        self.excess = self.terms @ (excess[links.mode] * links.steps[:, None])
        self.per_step = self.terms.max(axis=0).toarray().ravel()
        ones, each, shape = np.ones(self.size), np.arange(self.size), (nodes.factors, self.size)
        self.into = csr_array((ones, (links.target, each)), shape)
        self.out_of = csr_array((ones, (links.source, each)), shape)

    def stage(self, shapes: Shapes, sharpness: float, evaluations: int) -> Stage:
        from scipy.optimize import minimize

        objective = _Objective(self, shapes, sharpness)
        options = {"maxfun": evaluations, "maxiter": evaluations, "ftol": 1e-5 / sharpness, "gtol": 0, "maxcor": 12}
        with np.errstate(all="ignore"):
            spent = minimize(objective, np.zeros(objective.size), jac=True, method="L-BFGS-B", options=options).nfev
        flow = np.zeros(self._known)
        if objective.best is None:
            return Stage(shapes, np.inf, flow, spent)
        flow[self._used] = objective.best.flow
        return Stage(_moved(shapes, objective.best.move), objective.best.rate, flow, spent)


class _Point(NamedTuple):
    value: float
    move: Shapes  # the G, the changes of scale, and the new prices
    rate: float
    flow: Floats


class _Objective:
    """The smooth maximum and its gradient, by the entries of each G, the scales, and the roots of the prices."""

    def __init__(self, fit: Fit, shapes: Shapes, sharpness: float) -> None:
        self._fit, self._shapes, self._sharpness = fit, shapes, sharpness
        factors, (source, target, _, _) = shapes.factors, fit.links
        seen = scaled(factors[target] @ fit.powers.unit @ _inverse(factors)[source], fit.powers.log)
        self._matrices, self._offset = seen.unit, seen.log + shapes.scale[target] - shapes.scale[source]
        self._triangle = np.triu_indices(factors.shape[1])
        self._entries = len(factors) * len(self._triangle[0])
        self._unit = min(0.3, 3 / sharpness**0.5)  # the length of the first step
        self._inner = np.maximum(sharpness * fit.per_step, 4)[:, None]  # the sharpness within each link
        self.size = self._entries + len(factors) + len(shapes.prices)
        self.best: _Point | None = None

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        fit, shapes, (rows, columns) = self._fit, self._shapes, self._triangle
        source, target, _, _ = fit.links
        entries, scale, roots = np.split(x * self._unit, [self._entries, self._entries + len(shapes.scale)])
        roots += np.sqrt(shapes.prices)
        G, diagonal = np.zeros_like(shapes.factors), np.arange(shapes.factors.shape[1])
        G[:, rows, columns] = np.nan_to_num(entries).reshape(len(G), -1).clip(-LONGEST_MOVE, LONGEST_MOVE)
        G[:, diagonal, diagonal] = np.exp(G[:, diagonal, diagonal])
        inverse = _inverse(G)
        M = G[target] @ self._matrices @ inverse[source]
        gram = M.swapaxes(1, 2) @ M
        if not np.isfinite(gram).all():
            return np.inf, np.zeros_like(x)

        squares, right = np.linalg.eigh(gram)
        squares = np.maximum(squares, 1e-16 * squares[:, -1:] + TINY)
        logs = np.log(squares) / 2
        within = np.exp(self._inner * (logs - logs[:, -1:]))
        total = within.sum(axis=1, keepdims=True)
        norms = logs[:, -1] + self._offset + scale[target] - scale[source]
        paid = fit.excess @ roots**2
        terms = fit.terms @ (norms + (np.log(total) / self._inner)[:, 0]) - paid
        shares = np.exp(self._sharpness * (terms - terms.max()))
        value = terms.max() + np.log(shares.sum()) / self._sharpness
        shares /= shares.sum()
        flow = fit.terms_of_links @ shares
        if value < (np.inf if self.best is None else self.best.value):
            self.best = _Point(value, Shapes(G, scale, roots**2), float((fit.terms @ norms - paid).max()), flow)

        # The log of a singular value pulls at its target by u uᵀ, and at its source by -v vᵀ.
        right *= np.sqrt(within * (flow[:, None] / total))[:, None]
        left = M @ right / np.sqrt(squares)[:, None]
        pull = (fit.into @ _outer(left) - fit.out_of @ _outer(right)).reshape(G.shape)
        slope = pull @ inverse.swapaxes(1, 2)
        slope[:, diagonal, diagonal] *= G[:, diagonal, diagonal]
        slopes = slope[:, rows, columns].ravel(), np.einsum("nii->n", pull), -2 * roots * (shares @ fit.excess)
        return value, np.concatenate(slopes) * self._unit


def _outer(vectors: Floats) -> Floats:
    """The sum of v vᵀ over the columns of each matrix, as a row."""
    return np.asarray(vectors @ vectors.swapaxes(1, 2)).reshape(len(vectors), -1)


def _terms(nodes: Nodes, used: Ints) -> Any:
    """The matrix that takes the logs of the links' norms to the growths per step of which the greatest counts.

    The loop of a bounded state has no term of its own. It joins each way in, for the longest time.
    """
    from scipy.sparse import csr_array, diags_array, vstack

    links, place = nodes.linked
    bounded = nodes.on_cycles & nodes.bounded[nodes.state][nodes.targets]
    entries, loops = np.flatnonzero(bounded & ~nodes.loops), np.flatnonzero(bounded & nodes.loops)
    alone = np.bincount(place[nodes.on_cycles & ~(bounded & nodes.loops)], minlength=len(links.mode)) > 0
    loop = loops[np.searchsorted(nodes.targets[loops], nodes.targets[entries])]
    state = nodes.state[nodes.targets[entries]]
    longest = nodes.states.longest[state]
    entry, loop, longest = np.unique(np.array([place[entries], place[loop], longest]), axis=1)
    values = np.concatenate([1 / longest, 1 - links.steps[entry] / longest])
    where = np.tile(np.arange(len(entry)), 2), np.concatenate([entry, loop])
    joined = csr_array((values, where), shape=(len(entry), len(links.mode)))
    return vstack([diags_array(1 / links.steps).tocsr()[np.flatnonzero(alone)], joined]).tocsr()[:, used]


def _inverse(factors: Floats) -> Floats:
    return unstack(triangular_inverse(stack(factors)))


def _moved(shapes: Shapes, move: Shapes) -> Shapes:
    """Each G R, with its determinant taken into the scale. A factor that rounding would spoil stays as it was."""
    factors = np.triu(move.factors @ shapes.factors)
    size = np.log(np.einsum("nii->ni", factors)).mean(axis=1)
    factors /= np.exp(size)[:, None, None]
    condition = (np.abs(factors) @ np.abs(_inverse(factors))).max(axis=(1, 2))
    fine = usable(factors) & (condition < WORST_CONDITION)
    factors = np.where(fine[:, None, None], factors, shapes.factors)
    return Shapes(factors, shapes.scale + np.where(fine, move.scale + size, 0), move.prices)


class Critical(NamedTuple):
    """The cycle of nodes that sets the bound, and scales under which no edge exceeds that."""

    cycle: Ints
    dwell: Ints
    rate: float
    scale: Floats


def critical(graph: WholeGraph, nodes: Nodes, factors: Floats, memory: int) -> Critical:
    links, place = nodes.linked
    weights = link_weights(graph, factors, links)[place]
    loops, moves = nodes.loops, ~nodes.loops
    staying = nodes.targets[loops]
    stays, longest = np.zeros(len(nodes.state)), nodes.steps.astype(np.int32)
    stays[staying] = weights[loops]
    state = nodes.state[staying]
    longest[staying] = np.where(nodes.bounded[state], nodes.states.longest[state], ENDLESS)
    indptr = nodes.indptr - np.concatenate([[0], np.cumsum(longest > nodes.steps)])
    targets = nodes.targets[moves]
    weights = weights[moves] - (stays * nodes.steps)[targets]
    timed = StateGraph(nodes.state, nodes.steps, longest, indptr, targets, weights)
    found, rate, potentials = worst(timed.weighted(stays, weights), None, memory, None)
    # A potential belongs before the node's time, and a scale after it.
    scale = np.zeros(len(stays)) if potentials is None else potentials.sum(axis=0) - nodes.steps * (stays - rate)
    if found is None:
        return Critical(np.empty(0, np.int64), np.empty(0, np.int64), rate, scale)
    return Critical(np.asarray(found.cycle, np.int64), found.dwell, rate, scale)


def proved(
    graph: WholeGraph, nodes: Nodes, factors: Floats, scale: Floats, memory: int
) -> tuple[float, Floats, Norms] | None:
    """The bound that the checker's own weights give, with its potentials and norms."""
    states = nodes.states
    staying = np.flatnonzero((states.longest > states.shortest)[nodes.state])
    last = nodes.indptr[staying + 1] - 1
    again = np.arange(len(nodes.state), dtype=np.int32)
    again[staying] = nodes.targets[last]
    norms = Norms(factors, nodes.state, nodes.factor, scale, np.delete(nodes.targets, last), again)
    weights = norm_weights(graph, states, norms)
    if isinstance(weights, str):
        return None
    _, rate, potentials = worst(states.weighted(*weights), None, memory, None)
    return None if potentials is None else (rate, potentials, norms)
