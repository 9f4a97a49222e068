"""The worst signal of an analysis: how the state grows under it, beside the bounds on all signals."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.model.analysis import Analysis
from bigswitch.model.graph import Floats, Ints, WholeGraph
from bigswitch.model.polytopes import corners_of
from bigswitch.plots.signal import legible_stays
from bigswitch.plots.style import ABOVE, BLUE, GREY, INK, RED, time_axis
from bigswitch.simulation.course import Course

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS_IN_A_STAY = 64
EXTREME = 400  # of a log: Matplotlib's ticks overflow near the limits of a float


def draw_growth(ax: "Axes", graph: WholeGraph, course: Course, analysis: Analysis) -> None:
    """Over the stays that `draw_signal` shows of a course without a lead-in.

    The bounds are on the rate in the long run, so they are slopes, drawn through the curve's peaks.
    """
    stays, _ = legible_stays(course)
    if graph.dimension:
        times, logs = _state_growth(*_acting(graph, course, stays, analysis.corners))
        quantity = "$|x(t)|\\, /\\, |x(0)|$"
        lower, upper = analysis.lower, analysis.upper
    else:
        terms = np.column_stack([(course.dwell * course.mode_weight)[stays], course.switch_weight[stays]])
        times = np.append(0, np.repeat(np.cumsum(course.dwell[stays]), 2))
        logs = np.append(0, np.cumsum(terms))
        quantity = "bound on $V(t)\\, /\\, V(0)$"
        lower = _exp(analysis.gamma_per_step or 0)
        upper = _exp(analysis.proof.rate) if analysis.proof else None

    ax.axhline(1, color=GREY, linewidth=0.6)
    ax.plot(times, _exp(logs), color=INK, linewidth=1.2, label="worst signal", zorder=3)
    steps = np.linspace(0, times[-1], 200)
    peak = (logs - times * math.log(lower or 1)).max()
    for name, rate, colour, dashes in (("upper", upper, RED, "-"), ("lower", lower, BLUE, "--")):
        if rate:
            label = f"{name}: ×{rate:.6g} a step"
            ax.plot(steps, _exp(peak + steps * math.log(rate)), dashes, color=colour, linewidth=1.2, label=label)
    if np.ptp(logs) > math.log(10):
        ax.set_yscale("log")
    time_axis(ax, times[-1], quantity)
    ax.legend(**ABOVE)


def _acting(graph: WholeGraph, course: Course, stays: Ints, taken: tuple[int, ...] | None) -> tuple[Floats, Ints, Ints]:
    """The matrices of a period, their steps, and the order in which to show them. With corners, each step has one."""
    if taken is None:
        matrices = graph.matrices(course.modes)
        assert matrices is not None
        return matrices, course.dwell, stays
    corners = corners_of(graph, course.modes)
    rows = corners.offsets[:-1].repeat(course.dwell) + np.array(taken)
    return corners.matrices[rows], np.ones(len(rows), np.int64), np.arange(course.dwell[stays].sum()) % len(rows)


def _state_growth(matrices: Floats, dwells: Ints, stays: Ints) -> tuple[Floats, Floats]:
    """The log of |x|, from the eigenvector that grows most in a period. It may be complex."""
    product = np.eye(matrices.shape[1])
    for matrix, dwell in zip(matrices, dwells.tolist(), strict=True):
        product, _ = _advanced(matrix, dwell, product)
    values, vectors = np.linalg.eig(product)
    state = vectors[:, np.abs(values).argmax()]

    times, logs = [0], [0.0]
    for stay in stays:
        dwell = int(dwells[stay])
        marks = np.linspace(0, dwell, min(dwell, POINTS_IN_A_STAY) + 1).round().astype(np.int64)
        for steps in np.diff(marks).tolist():
            state, growth = _advanced(matrices[stay], steps, state)
            times.append(times[-1] + steps)
            logs.append(logs[-1] + growth)
    return np.array(times, float), np.array(logs).clip(-EXTREME, EXTREME)


def _advanced(matrix: Floats, steps: int, state: Any) -> tuple[Any, float]:
    """matrix ** steps @ state as a direction and the log of its size, so that no stay is too long."""
    power, power_log = _scaled(matrix)
    growth = 0.0
    while steps:
        if steps % 2:
            state, log = _scaled(power @ state)
            growth += power_log + log
        power, log = _scaled(power @ power)
        power_log = 2 * power_log + log
        steps //= 2
    return state, growth


def _scaled(values: Any) -> tuple[Any, float]:
    size = math.hypot(*np.abs(values).flat)
    return (values / size, math.log(size)) if size else (values, -math.inf)


def _exp(logs: Any) -> Any:
    return np.exp(np.clip(logs, -EXTREME, EXTREME))
