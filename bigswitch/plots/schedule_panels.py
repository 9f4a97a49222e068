"""The switching signal, and the running sum of its weights."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.model.analysis import Analysis
from bigswitch.model.graph import Floats, Graph, Ints, WholeGraph
from bigswitch.model.polytopes import corners_of
from bigswitch.plots.style import ABOVE, BLUE, GREY, INK, LITERAL, PALE, RED, names, thinned, time_axis
from bigswitch.simulation.envelope import Along, Course
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STAYS = 60
MOST_ROWS = 16
MOST_LEAD_IN = 6
ALONG = ", for functions along the schedule"


@entry_point
def plot_signal(ax: "Axes", graph: Graph, schedule: Any) -> None:
    """Draw the active mode against time: the lead-in and up to three periods, or the beginning of a long schedule."""
    draw_signal(ax, graph, Course.of(graph, schedule))


@entry_point
def plot_gamma(ax: "Axes", graph: Graph, schedule: Any) -> None:
    """Draw the running sum of the weights, over the lead-in and at least one whole period.

    It is the logarithm of the factor by which V can have grown, and it changes by gamma in each
    period. Under a spectral certificate V is a function along the schedule, with a weight for each step.
    """
    if not graph.weighted:
        raise InputError("this graph has no weights, so there is no gamma to draw")
    draw_gamma(ax, graph, Course.of(graph, schedule))


def all_stays(course: Course) -> Ints:
    """The positions of the stays in the lead-in and in one to three periods."""
    cycle = np.arange(course.lead, len(course.modes))
    periods = max(1, min(3, MOST_STAYS // 2 // len(cycle)))
    return np.concatenate([np.arange(course.lead), np.tile(cycle, periods)])


def legible_stays(course: Course) -> tuple[Ints, dict[Any, int]]:
    """As many of `all_stays` as can be told apart, without most of a long lead-in, and the row of each mode."""
    first = course.lead - 2 if course.lead > MOST_LEAD_IN else 0
    stays = all_stays(course)[first : first + MOST_STAYS]
    rows: dict[Any, int] = {}
    for count, stay in enumerate(stays):
        if course.modes[stay] not in rows and len(rows) == MOST_ROWS:
            return stays[:count], rows
        rows.setdefault(course.modes[stay], len(rows))
    return stays, rows


def draw_signal(ax: "Axes", graph: Graph, course: Course) -> None:
    stays, rows = legible_stays(course)
    modes = [course.modes[stay] for stay in stays]
    times = np.cumsum([course.dwell[: stays[0]].sum(), *course.dwell[stays]])
    level, stable = np.array([rows[mode] for mode in modes]), graph.stable(modes)
    ax.stairs(level, times, baseline=None, color=GREY, linewidth=0.7)
    for kind, colour, chosen in (("stable", BLUE, stable), ("unstable", RED, ~stable)):
        if chosen.any():
            ax.hlines(level[chosen], times[:-1][chosen], times[1:][chosen], colour, linewidth=4.5, label=f"{kind} mode")
    ax.set_yticks(range(len(rows)), names(graph.labels(list(rows))), **LITERAL)
    ax.tick_params(axis="y", length=0, labelsize="small" if len(rows) > 8 else "medium")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    time_axis(ax, times[-1], r"mode $\sigma(t)$")
    _mark_periods(ax, course, times[-1], "lead-in")
    ax.set_xlim(left=times[0])
    if course.lead or not stable.all():
        ax.legend(**ABOVE)
    if stays[0] or stays.max() + 1 < len(course.modes):
        title = f"Stays {stays[0] + 1:,}–{stays.max() + 1:,} of {len(course.modes):,}"
        ax.set_title(title, loc="left", fontsize="small")


def draw_gamma(ax: "Axes", graph: Graph, course: Course) -> None:
    stays, along = all_stays(course), Along.of(graph, course)
    # Within a stay the sum is a straight line, so its two ends are enough, however long it lasts.
    terms = np.column_stack([(course.dwell * course.mode_weight)[stays], course.switch_weight[stays]]).ravel()
    steps = np.column_stack([course.dwell[stays], np.zeros_like(stays)]).ravel()
    gamma, lead, period = course.gamma.value, 2 * course.lead, 2 * len(course.schedule.cycle)
    if along:
        terms = _along_terms(graph, along, terms[:lead], periods=(len(terms) - lead) // period)
        steps = np.append(steps[:lead], np.ones(len(terms) - lead, np.int64))
        gamma, period = along.weights.sum(), len(along.weights)
    sums, times = np.append(0, np.cumsum(terms)), np.append(0, np.cumsum(steps))
    kept, ends = thinned(sums), slice(lead, None, period)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(times[kept], sums[kept], color=INK, linewidth=1.2)
    certificate = "spectral" if along else course.certificate(graph)
    number = format(gamma, ",.0f" if 1e3 <= abs(gamma) < 1e12 else ".4g").replace("-", "−")
    label = rf"$\Gamma$ = {number} in each period of {course.schedule.period:,} steps"
    spectral = ALONG if along else "; stable by its spectral rate"
    label += {"lyapunov": "", "spectral": spectral, "periodic": ALONG, None: ": no certificate"}[certificate]
    ax.plot(times[ends], sums[ends], "o--", color=BLUE if certificate else RED, lw=1, ms=4, label=label, clip_on=False)
    time_axis(ax, times[-1], r"running $\Gamma$")
    _mark_periods(ax, course, times[-1], None)
    ax.legend(**ABOVE)


def _along_terms(graph: Graph, along: Along, lead_in: Floats, periods: int) -> Floats:
    """The last switch of a lead-in also changes from the mode's function to the first along the schedule."""
    terms = np.append(lead_in, np.tile(along.weights, periods))
    if len(lead_in):
        terms[len(lead_in) - 1] += along.entry_weight(graph)
    return terms


def _mark_periods(ax: "Axes", course: Course, end: int, label: str | None) -> None:
    lead = sum(course.schedule.lead_in_dwell)
    if lead:
        ax.axvspan(0, min(lead, end), color=PALE, linewidth=0, zorder=0, label=label)
    for time in range(lead + course.schedule.period, end, course.schedule.period):
        ax.axvline(time, color=GREY, linewidth=0.6, linestyle=":", zorder=0)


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
