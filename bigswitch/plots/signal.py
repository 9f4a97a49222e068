"""The switching signal, and the running sum of its weights."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.model.graph import Floats, Graph, Ints
from bigswitch.plots.style import ABOVE, BLUE, GREY, INK, LITERAL, PALE, RED, names, thinned, time_axis
from bigswitch.simulation.along import Along
from bigswitch.simulation.course import Course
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
