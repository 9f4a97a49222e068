"""Panels of a schedule against time: the switching signal, the running sum of its weights, and the state's growth."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.model.analysis import Analysis
from bigswitch.model.graph import Floats, Graph, Ints, WholeGraph
from bigswitch.model.polytopes import corners_of
from bigswitch.model.schedule import Schedule
from bigswitch.plots import style
from bigswitch.plots.style import BLUE, GREY, INK, PALE, RED
from bigswitch.simulation.envelope import PeriodicLyapunov, WeightedSchedule
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond these limits a panel shows only a part: more would be complete, but not legible.
MAX_STAYS = 60
MAX_ROWS = 16
MAX_LEAD_IN = 6
POINTS_PER_STAY = 64  # of the state's growth: a smooth curve against the work on long stays
MAX_LOG = 400  # Matplotlib's ticks overflow near the limits of a float
REMARKS = {  # on gamma, for each certificate
    "lyapunov": "",
    "spectral": "; stable by its spectral rate",
    "periodic": ", for functions along the schedule",
    None: ": no certificate",
}


@entry_point
def plot_signal(ax: "Axes", graph: Graph, schedule: Any) -> None:
    """Draw the switching signal: the active mode against time.

    It shows the lead-in and up to three periods; of a long schedule, at most 60 stays in 16 modes.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    graph : Store or ImplicitGraph
        The switched system.
    schedule : Schedule, Result, Analysis, dict or path
        An admissible schedule of `graph`.

    Raises
    ------
    InputError
        If the schedule is not admissible.

    Examples
    --------
    >>> import bigswitch as bs
    >>> from matplotlib.figure import Figure
    >>> graph = bs.system(matrices=[[[0.5]], [[1.5]]], dwell=(1, 2))
    >>> bs.plots.plot_signal(Figure().subplots(), graph, bs.Schedule([0, 1], [2, 1]))
    """
    draw_signal(ax, graph, WeightedSchedule.of(graph, schedule))


@entry_point
def plot_gamma(ax: "Axes", graph: Graph, schedule: Any) -> None:
    """Draw the running sum of the weights, over the lead-in and at least one whole period.

    The sum is the logarithm of the factor by which the Lyapunov function V can have grown, and it
    changes by gamma in each period. If only the matrices certify the schedule, V is a periodic
    Lyapunov function, with a weight for each step.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    graph : Store or ImplicitGraph
        The switched system.
    schedule : Schedule, Result, Analysis, dict or path
        An admissible schedule of `graph`.

    Raises
    ------
    InputError
        If the graph has no weights, or the schedule is not admissible.

    Examples
    --------
    >>> import bigswitch as bs
    >>> from matplotlib.figure import Figure
    >>> graph = bs.system(matrices=[[[0.5]], [[1.5]]], dwell=(1, 2))
    >>> bs.plots.plot_gamma(Figure().subplots(), graph, bs.Schedule([0, 1], [2, 1]))
    """
    if not graph.weighted:
        raise InputError("this graph has no weights, so there is no gamma to draw")
    draw_gamma(ax, graph, WeightedSchedule.of(graph, schedule))


def all_stays(schedule: WeightedSchedule) -> Ints:
    """The stays of the lead-in and of one to three periods, as positions in `schedule.modes`."""
    cycle = np.arange(schedule.lead, len(schedule.modes))
    periods = max(1, min(3, MAX_STAYS // 2 // len(cycle)))
    return np.concatenate([np.arange(schedule.lead), np.tile(cycle, periods)])


def legible_stays(schedule: WeightedSchedule) -> tuple[Ints, dict[Any, int]]:
    """The part of `all_stays` that can be told apart in a panel, and the row of each of its modes.

    Of a long lead-in, only the last two stays are kept.
    """
    first = schedule.lead - 2 if schedule.lead > MAX_LEAD_IN else 0
    stays = all_stays(schedule)[first : first + MAX_STAYS]
    rows: dict[Any, int] = {}
    for count, stay in enumerate(stays):
        if schedule.modes[stay] not in rows and len(rows) == MAX_ROWS:
            return stays[:count], rows
        rows.setdefault(schedule.modes[stay], len(rows))
    return stays, rows


def draw_signal(ax: "Axes", graph: Graph, schedule: WeightedSchedule) -> None:
    """Draw the panel of `plot_signal`."""
    stays, rows = legible_stays(schedule)
    modes = [schedule.modes[stay] for stay in stays]
    times = np.cumsum([schedule.dwell[: stays[0]].sum(), *schedule.dwell[stays]])
    level, stable = np.array([rows[mode] for mode in modes]), graph.stable(modes)
    ax.stairs(level, times, baseline=None, color=GREY, linewidth=0.7)
    for kind, colour, chosen in (("stable", BLUE, stable), ("unstable", RED, ~stable)):
        if chosen.any():
            ax.hlines(level[chosen], times[:-1][chosen], times[1:][chosen], colour, linewidth=4.5, label=f"{kind} mode")
    ax.set_yticks(range(len(rows)), style.display_names(graph.labels(list(rows))), **style.PLAIN_TEXT)
    ax.tick_params(axis="y", length=0, labelsize="small" if len(rows) > 8 else "medium")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    style.time_axis(ax, times[-1], r"mode $\sigma(t)$")
    _mark_periods(ax, schedule.signal, times[-1], "lead-in")
    ax.set_xlim(left=times[0])
    if schedule.lead or not stable.all():
        ax.legend(**style.LEGEND_ABOVE)
    if stays[0] or stays.max() + 1 < len(schedule.modes):
        title = f"Stays {stays[0] + 1:,}–{stays.max() + 1:,} of {len(schedule.modes):,}"
        ax.set_title(title, loc="left", fontsize="small")


def draw_gamma(ax: "Axes", graph: Graph, schedule: WeightedSchedule) -> None:
    """Draw the panel of `plot_gamma`."""
    terms, durations = _weight_terms(schedule, all_stays(schedule))
    gamma, lead_terms, period_terms = schedule.gamma.value, 2 * schedule.lead, 2 * len(schedule.signal.cycle)
    periodic = PeriodicLyapunov.of(graph, schedule)
    if periodic:  # after the lead-in, each step has a term of its own
        periods = (len(terms) - lead_terms) // period_terms
        terms = np.append(terms[:lead_terms], np.tile(periodic.weights, periods))
        if lead_terms:  # its last switch also changes from the mode's own function to the periodic one
            terms[lead_terms - 1] += periodic.entry_weight()
        durations = np.append(durations[:lead_terms], np.ones(len(terms) - lead_terms, np.int64))
        gamma, period_terms = periodic.weights.sum(), len(periodic.weights)
    sums, times = _running_sum(terms), _running_sum(durations)
    kept, ends = style.downsampled(sums), slice(lead_terms, None, period_terms)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(times[kept], sums[kept], color=INK, linewidth=1.2)
    certificate = "periodic" if periodic else schedule.certificate(graph)
    number = format(gamma, ",.0f" if 1e3 <= abs(gamma) < 1e12 else ".4g").replace("-", "−")
    label = rf"$\Gamma$ = {number} in each period of {schedule.signal.period:,} steps{REMARKS[certificate]}"
    ax.plot(times[ends], sums[ends], "o--", color=BLUE if certificate else RED, lw=1, ms=4, label=label, clip_on=False)
    style.time_axis(ax, times[-1], r"running $\Gamma$")
    _mark_periods(ax, schedule.signal, times[-1], None)
    ax.legend(**style.LEGEND_ABOVE)


def _weight_terms(schedule: WeightedSchedule, stays: Ints) -> tuple[Floats, Ints]:
    """The weight of each stay and of the switch after it, in turn, and the steps that each takes: none for a switch.

    Within a stay the running sum is a straight line, so one term is enough, however long it lasts.
    """
    weights = np.column_stack([(schedule.dwell * schedule.mode_weight)[stays], schedule.switch_weight[stays]])
    return weights.ravel(), np.column_stack([schedule.dwell[stays], np.zeros_like(stays)]).ravel()


def _running_sum(terms: Floats | Ints) -> Any:
    return np.append(0, np.cumsum(terms))


def _mark_periods(ax: "Axes", signal: Schedule, end: int, label: str | None) -> None:
    """Shade the lead-in under this `label`, and draw a dotted line between periods, up to the time `end`."""
    if signal.lead_in:
        ax.axvspan(0, min(signal.lead_in_steps, end), color=PALE, linewidth=0, zorder=0, label=label)
    for time in range(signal.lead_in_steps + signal.period, end, signal.period):
        ax.axvline(time, color=GREY, linewidth=0.6, linestyle=":", zorder=0)


def draw_growth(ax: "Axes", graph: WholeGraph, schedule: WeightedSchedule, analysis: Analysis) -> None:
    """Draw the growth under the worst signal of an analysis, beside the bounds on all signals.

    `schedule` is that signal without its lead-in, and the panel spans the same stays as `draw_signal`.
    With matrices the curve is |x|, and else the bound on V. The bounds of the analysis are on the
    rate in the long run, so they are slopes, drawn through the curve's peaks.
    """
    stays, _ = legible_stays(schedule)
    if graph.dimension:
        times, logs = _state_growth(*_periodic_matrices(graph, schedule, stays, analysis.corners))
        quantity = "$|x(t)|\\, /\\, |x(0)|$"
        lower, upper = analysis.lower, analysis.upper
    else:
        terms, durations = _weight_terms(schedule, stays)
        times, logs = _running_sum(durations), _running_sum(terms)
        quantity = "bound on $V(t)\\, /\\, V(0)$"
        lower = _clipped_exp(analysis.gamma_per_step or 0)
        upper = _clipped_exp(analysis.proof.rate) if analysis.proof else None

    ax.axhline(1, color=GREY, linewidth=0.6)
    ax.plot(times, _clipped_exp(logs), color=INK, linewidth=1.2, label="worst signal", zorder=3)
    steps = np.linspace(0, times[-1], 200)
    peak = (logs - times * math.log(lower or 1)).max()
    for name, rate, colour, dashes in (("upper", upper, RED, "-"), ("lower", lower, BLUE, "--")):
        if rate:
            label = f"{name}: ×{rate:.6g} a step"
            ax.plot(
                steps, _clipped_exp(peak + steps * math.log(rate)), dashes, color=colour, linewidth=1.2, label=label
            )
    if np.ptp(logs) > math.log(10):
        ax.set_yscale("log")
    style.time_axis(ax, times[-1], quantity)
    ax.legend(**style.LEGEND_ABOVE)


def _periodic_matrices(
    graph: WholeGraph, schedule: WeightedSchedule, stays: Ints, vertices: tuple[int, ...] | None
) -> tuple[Floats, Ints, Ints]:
    """The matrices of one period, the steps for which each acts, and the order in which they act during `stays`.

    If the modes are polytopes, `vertices` says which of its mode's vertices (`corners`) acts at each step.
    """
    if vertices is None:
        matrices = graph.matrices(schedule.modes)
        assert matrices is not None
        return matrices, schedule.dwell, stays
    corners = corners_of(graph, schedule.modes)
    rows = corners.offsets[:-1].repeat(schedule.dwell) + np.array(vertices)
    return corners.matrices[rows], np.ones(len(rows), np.int64), np.arange(schedule.dwell[stays].sum()) % len(rows)


def _state_growth(matrices: Floats, dwells: Ints, stays: Ints) -> tuple[Floats, Floats]:
    """Times, and ln |x| at each, from the dominant eigenvector of the monodromy matrix. That vector may be complex."""
    monodromy = np.eye(matrices.shape[1])
    for matrix, dwell in zip(matrices, dwells.tolist(), strict=True):
        monodromy, _ = _apply_power(matrix, dwell, monodromy)
    values, vectors = np.linalg.eig(monodromy)
    state = vectors[:, np.abs(values).argmax()]

    times, logs = [0], [0.0]
    for stay in stays:
        dwell = int(dwells[stay])
        marks = np.linspace(0, dwell, min(dwell, POINTS_PER_STAY) + 1).round().astype(np.int64)
        for steps in np.diff(marks).tolist():
            state, growth = _apply_power(matrices[stay], steps, state)
            times.append(times[-1] + steps)
            logs.append(logs[-1] + growth)
    return np.array(times, float), np.array(logs).clip(-MAX_LOG, MAX_LOG)


def _apply_power(matrix: Floats, steps: int, state: Any) -> tuple[Any, float]:
    """Compute matrix ** steps @ state by repeated squaring.

    Returns its direction and the logarithm of its norm, so that no stay is long enough to overflow.
    """
    power, power_log = _normalized(matrix)
    growth = 0.0
    while steps:
        if steps % 2:
            state, log = _normalized(power @ state)
            growth += power_log + log
        power, log = _normalized(power @ power)
        power_log = 2 * power_log + log
        steps //= 2
    return state, growth


def _normalized(values: Any) -> tuple[Any, float]:
    """An array divided by its Frobenius norm, and the logarithm of that norm."""
    size = math.hypot(*np.abs(values).flat)
    return (values / size, math.log(size)) if size else (values, -math.inf)


def _clipped_exp(logs: Any) -> Any:
    return np.exp(np.clip(logs, -MAX_LOG, MAX_LOG))
