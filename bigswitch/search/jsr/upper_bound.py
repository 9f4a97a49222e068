"""Upper bounds on the constrained joint spectral radius, from quadratic norms on a path-complete graph.

1. `NormFit` chooses the norms. It runs L-BFGS on a log-sum-exp of the edges' weights per step,
   ln ‖R_to Aˢ R_from⁻¹‖ / s, in place of the usual bisection over semidefinite programs.
   `linear.approximate.smooth_norms` explains how. The fit need not be exact: any norms give a sound bound.
2. `critical_cycle` solves the maximum cycle ratio problem on those weights. Its potentials are the
   best scales for the norms.
3. `prove` solves that problem again on the weights that the checker will compute, for the proof.
"""

from typing import Any, NamedTuple

import numpy as np

from bigswitch.checks.norm_weights import link_weights, norm_weights
from bigswitch.constraints.product_automaton import StateGraph
from bigswitch.linear.approximate import smooth_norms
from bigswitch.linear.approximate.scaled_products import Scaled
from bigswitch.linear.matrix_stacks import stack, triangular_inverse, unstack
from bigswitch.linear.quadratic_bounds import usable
from bigswitch.model.graph import Floats, Ints, WholeGraph
from bigswitch.model.proof import Norms
from bigswitch.search.cycle_ratio.dinkelbach import maximum_ratio
from bigswitch.search.jsr.path_complete import PathCompleteGraph
from bigswitch.support.csr import offsets_of
from bigswitch.support.limits import ENDLESS

WORST_CONDITION = 1e7  # of a factor, the units of the state aside. Beyond it, rounding costs more than the fit gains


class QuadraticNorms(NamedTuple):
    """The unknowns of a fit: norms e^scale |R x| by their `factors` R, and Lagrange multipliers as in `NormFit`."""

    factors: Floats
    scale: Floats
    multipliers: Floats

    def take(self, numbers: Ints) -> "QuadraticNorms":
        """Copies of some norms, for nodes that will have their own, and so need no multipliers."""
        return QuadraticNorms(self.factors[numbers], self.scale[numbers], self.multipliers[:0])


class FitStage(NamedTuple):
    """The outcome of one run of L-BFGS.

    `flow` is the derivative of the smooth maximum by the weight of each distinct edge. It plays the
    part of a dual solution: near the optimum it is a circulation, which lies on the critical cycles.
    """

    norms: QuadraticNorms
    rate: float  # the greatest weight per step, without smoothing
    flow: Floats
    evaluations: int


class NormFit:
    """The problem of fitting norms to the distinct edges that lie on cycles of a path-complete graph.

    Norms that many states share cannot tell how much of its budget an (m,k)-firm constraint (a
    *window*) has left. So the fit uses a Lagrangian relaxation, and fits the multipliers too.
    `overuse` has the shape (modes, windows): what one step in a mode uses of a window's budget, less
    the mean use that the window allows. That times the multiplier is subtracted from a step's weight.
    """

    def __init__(self, graph: PathCompleteGraph, A: Floats, overuse: Floats) -> None:
        from scipy.sparse import csr_array

        edges, position = graph.distinct_edges
        self._distinct_count = len(edges.mode)
        self._fitted = np.flatnonzero(np.bincount(position[graph.on_cycle], minlength=self._distinct_count))
        self.edges = edges = edges.take(self._fitted)
        self.size = len(self._fitted)
        self.powers = Scaled.of(A[edges.mode]).power(edges.steps)
        self.to_rates = _rate_matrix(graph)[:, self._fitted]
        self.to_rates_transposed = self.to_rates.T.tocsr()
        self.overuse = self.to_rates @ (overuse[edges.mode] * edges.steps[:, None])
        self.largest_coefficient = self.to_rates.max(axis=0).toarray().ravel()
        ones, columns, shape = np.ones(self.size), np.arange(self.size), (graph.factor_count, self.size)
        self.sum_by_target = csr_array((ones, (edges.target, columns)), shape)
        self.sum_by_source = csr_array((ones, (edges.source, columns)), shape)

    def stage(self, norms: QuadraticNorms, sharpness: float, evaluations: int) -> FitStage:
        """Improve `norms` at one sharpness of the log-sum-exp, within about so many evaluations of it."""
        objective = _SmoothBound(self, norms, sharpness)
        options = {"ftol": 1e-5 / sharpness, "gtol": 0, "maxcor": 12}
        _, spent = smooth_norms.minimise(objective, objective.size, sharpness, evaluations, **options)
        flow = np.zeros(self._distinct_count)
        if objective.best is None:
            return FitStage(norms, np.inf, flow, spent)
        move, rate, flow[self._fitted] = objective.best
        return FitStage(_moved(norms, move), rate, flow, spent)


class _SmoothBound:
    """The objective of one stage: a log-sum-exp of the rates, each from a log-sum-exp of log singular values.

    Its parameters are those of the moves G, the changes of the scales, and the changes of the square
    roots of the multipliers, which keeps those from turning negative. `best` holds the move, the
    rate and the flow at the lowest value so far.
    """

    def __init__(self, fit: NormFit, norms: QuadraticNorms, sharpness: float) -> None:
        self._fit, self._norms, self._sharpness = fit, norms, sharpness
        source, target, _, _ = fit.edges
        transformed = norms.factors[target] @ fit.powers.unit @ _inverse(norms.factors)[source]
        self._matrices, log_size, _ = Scaled.of(transformed, fit.powers.log)
        self._log_size = log_size + norms.scale[target] - norms.scale[source]
        self._edge_sharpness = np.maximum(sharpness * fit.largest_coefficient, 4)[:, None]
        self._sections = np.cumsum([smooth_norms.parameter_count(norms.factors), len(norms.scale)]).tolist()
        self.size = self._sections[-1] + len(norms.multipliers)
        self._lowest = np.inf
        self.best: tuple[QuadraticNorms, float, Floats] | None = None

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""
        fit = self._fit
        source, target, _, _ = fit.edges
        entries, scale, roots = np.split(parameters, self._sections)
        roots += np.sqrt(self._norms.multipliers)
        G = smooth_norms.moves_of(entries, self._norms.factors)
        G_inverse = _inverse(G)
        try:
            singular = smooth_norms.SingularValues(G[target] @ self._matrices @ G_inverse[source])
        except np.linalg.LinAlgError:
            return np.inf, np.zeros_like(parameters)

        log_norms = smooth_norms.log_sum_exp(singular.logs, self._edge_sharpness, axis=1)
        weights = log_norms.maximum[:, 0] + self._log_size + scale[target] - scale[source]
        penalty = fit.overuse @ roots**2
        smooth_rates = fit.to_rates @ (weights + log_norms.excess[:, 0]) - penalty
        bound = smooth_norms.log_sum_exp(smooth_rates, self._sharpness, axis=0)
        value = (bound.maximum + bound.excess)[0]
        shares = bound.terms / bound.total
        flow = fit.to_rates_transposed @ shares
        if value < self._lowest:
            self._lowest = value
            self.best = QuadraticNorms(G, scale, roots**2), float((fit.to_rates @ weights - penalty).max()), flow

        left, right = singular.gradients(log_norms.terms * (flow[:, None] / log_norms.total))
        gradient = fit.sum_by_target @ left.reshape(fit.size, -1) - fit.sum_by_source @ right.reshape(fit.size, -1)
        gradient = gradient.reshape(G.shape)
        by_entries = smooth_norms.parameter_gradient(gradient, G, G_inverse)
        by_scale, by_roots = np.einsum("nii->n", gradient), -2 * roots * (shares @ fit.overuse)
        return value, np.concatenate([by_entries, by_scale, by_roots])


def _rate_matrix(graph: PathCompleteGraph) -> Any:
    """The sparse matrix that takes the weights of the distinct edges to the rates whose maximum is the bound.

    An edge on a cycle has a row for its weight divided by its steps. But the self-loop of a bounded
    state cannot be repeated for ever, so it has no such row. Instead, each edge into that state has
    a second row, for the rate of that edge followed by as many loops as the longest time allows.
    """
    from scipy.sparse import csr_array, diags_array, vstack

    edges, position = graph.distinct_edges
    bounded = graph.on_cycle & graph.enters_bounded
    has_own_row = np.bincount(position[graph.on_cycle & ~(bounded & graph.is_loop)], minlength=len(edges.mode)) > 0
    own_rows = diags_array(1 / edges.steps).tocsr()[np.flatnonzero(has_own_row)]

    entries, loops = np.flatnonzero(bounded & ~graph.is_loop), np.flatnonzero(bounded & graph.is_loop)
    loop_after_entry = loops[np.searchsorted(graph.targets[loops], graph.targets[entries])]
    longest = graph.states.longest[graph.state[graph.targets[entries]]]
    entry, loop, longest = np.unique(np.array([position[entries], position[loop_after_entry], longest]), axis=1)
    values = np.concatenate([1 / longest, 1 - edges.steps[entry] / longest])
    rows, columns = np.tile(np.arange(len(entry)), 2), np.concatenate([entry, loop])
    longest_stay_rows = csr_array((values, (rows, columns)), shape=(len(entry), len(edges.mode)))
    return vstack([own_rows, longest_stay_rows]).tocsr()


def _inverse(factors: Floats) -> Floats:
    return unstack(triangular_inverse(stack(factors)))


def _moved(norms: QuadraticNorms, move: QuadraticNorms) -> QuadraticNorms:
    """Apply a move: the G, the changes of scale, and the new multipliers. A norm that rounding would spoil stays."""
    factors, log_size = smooth_norms.apply_moves(move.factors, norms.factors)
    condition = (np.abs(factors) @ np.abs(_inverse(factors))).max(axis=(1, 2))
    accepted = usable(factors) & (condition < WORST_CONDITION)
    factors = np.where(accepted[:, None, None], factors, norms.factors)
    return QuadraticNorms(factors, norms.scale + np.where(accepted, move.scale + log_size, 0), move.multipliers)


def critical_cycle(
    system: WholeGraph, graph: PathCompleteGraph, factors: Floats, memory: int
) -> tuple[Ints, Ints, float, Floats]:
    """Find the cycle with the greatest weight per step under these factors.

    Returns its nodes, which are none if there is no cycle; the steps spent in each; its rate; and a
    scale for each node of the graph, under which no edge exceeds that rate. The exact search knows
    dwell ranges and not self-loops, so each self-loop becomes the weight of a step in its node.
    """
    edges, position = graph.distinct_edges
    weights = link_weights(system, factors, edges)[position]
    looping = graph.targets[graph.is_loop]
    step_weights, longest = np.zeros(len(graph.state)), graph.steps.astype(np.int32)
    step_weights[looping] = weights[graph.is_loop]
    state = graph.state[looping]
    longest[looping] = np.where(graph.bounded[state], graph.states.longest[state], ENDLESS)
    indptr, targets = graph.indptr - offsets_of(longest > graph.steps), graph.targets[~graph.is_loop]
    weights = weights[~graph.is_loop] - (step_weights * graph.steps)[targets]
    without_loops = StateGraph(graph.state, graph.steps, longest, indptr, targets, weights)
    found, rate, potentials = maximum_ratio(without_loops.weighted(step_weights, weights), None, memory, None)
    # A potential belongs before the node's time, and a scale after it.
    scale = np.zeros(len(longest)) if potentials is None else potentials.sum(0) - graph.steps * (step_weights - rate)
    if found is None:
        return np.empty(0, np.int64), np.empty(0, np.int64), rate, scale
    return np.asarray(found.cycle, np.int64), found.dwell, rate, scale


def prove(
    system: WholeGraph, graph: PathCompleteGraph, factors: Floats, scale: Floats, memory: int
) -> tuple[float, Floats, Norms] | None:
    """The rate, potentials and norms of a proof, by the checker's own weights; None if these norms give none."""
    states = graph.states
    has_range = np.flatnonzero((states.longest > states.shortest)[graph.state])
    extra_step = graph.indptr[has_range + 1] - 1  # the last edge of these nodes, which a proof holds apart
    again = np.arange(len(graph.state), dtype=np.int32)
    again[has_range] = graph.targets[extra_step]
    norms = Norms(factors, graph.state, graph.factor, scale, np.delete(graph.targets, extra_step), again)
    weights = norm_weights(system, states, norms)
    if isinstance(weights, str):
        return None
    _, rate, potentials = maximum_ratio(states.weighted(*weights), None, memory, None)
    return None if potentials is None else (rate, potentials, norms)
