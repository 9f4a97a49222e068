"""Panels of simulated results: a trajectory's states and envelope, and the paper's Monte Carlo experiment."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.model.graph import Floats
from bigswitch.plots import style
from bigswitch.plots.style import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, PALE, RED, SKY
from bigswitch.simulation.trajectory import Trajectory
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MAX_DRAWN = 1e200  # Matplotlib's ticks and margins overflow near the limits of a float
MAX_STRIPES = 40  # more shaded stays than this would blur into grey
LEAST_CHANCE = 1e-7  # the logarithmic axis of the experiment reaches down at least to here


@entry_point
def plot_states(ax: "Axes", trajectory: Trajectory) -> None:
    """Draw each state of a trajectory against time.

    Of more than six states, the first five and the range of all are drawn.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    trajectory : Trajectory
        What `simulate` returned.

    Examples
    --------
    >>> import bigswitch as bs
    >>> from matplotlib.figure import Figure
    >>> graph = bs.system(matrices=[[[0.5]], [[1.5]]], dwell=(1, 2))
    >>> run = bs.simulate(graph, bs.Schedule([0, 1], [2, 1]), steps=9)
    >>> bs.plots.plot_states(Figure().subplots(), run)
    """
    x = np.clip(trajectory.x, -MAX_DRAWN, MAX_DRAWN)
    count = x.shape[1] if x.shape[1] <= len(COLOURS) else len(COLOURS) - 1
    for k in range(count):
        kept = style.downsampled(x[:, k])
        ax.plot(kept, x[kept, k], color=COLOURS[k], linewidth=1.2, label=f"$x_{k + 1}$")
    if count < x.shape[1]:
        low, high = x.min(axis=1), x.max(axis=1)
        kept = np.union1d(style.downsampled(low), style.downsampled(high))
        ax.fill_between(kept, low[kept], high[kept], color=SKY, alpha=0.35, lw=0, label=f"all {x.shape[1]:,} states")
    _finish_time_plot(ax, trajectory, "state $x(t)$")


@entry_point
def plot_envelope(ax: "Axes", trajectory: Trajectory) -> None:
    """Draw the Lyapunov function V of a trajectory under its envelope, on a logarithmic scale.

    The step at which V leaves the envelope is marked, if there is one. Values outside 1e-200 to
    1e200 are left out.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    trajectory : Trajectory
        What `simulate` returned.

    Raises
    ------
    InputError
        If the trajectory has no V, and so no envelope.

    Examples
    --------
    >>> import bigswitch as bs
    >>> from matplotlib.figure import Figure
    >>> graph = bs.system(matrices=[[[0.5]], [[1.5]]], dwell=(1, 2))
    >>> run = bs.simulate(graph, bs.Schedule([0, 1], [2, 1]), steps=9)
    >>> bs.plots.plot_envelope(Figure().subplots(), run)
    """
    if trajectory.V is None or trajectory.envelope is None:
        raise InputError("this trajectory has no envelope; simulate with V to get one")
    value, bound = _drawable(trajectory.V), _drawable(trajectory.envelope)
    if np.isfinite(value).any() or np.isfinite(bound).any():
        ax.set_yscale("log")
    else:  # at rest in the origin
        value, bound = trajectory.V.clip(max=MAX_DRAWN), trajectory.envelope.clip(max=MAX_DRAWN)
    kept = np.union1d(style.downsampled(trajectory.V), style.downsampled(trajectory.envelope))
    ax.plot(kept, value[kept], color=BLUE, linewidth=1.2, label="trajectory", zorder=3)
    ax.plot(kept, bound[kept], color=INK, linewidth=1, label="envelope")
    if trajectory.violation:
        step, mode, _ = trajectory.violation
        label = f"leaves it at step {step:,}, from {style.display_names([mode])[0]}"
        ax.plot(step, value[step], "o", color=RED, fillstyle="none", ms=8, mew=1.5, label=label, zorder=4)
    _finish_time_plot(ax, trajectory, r"$V_{\sigma(t)}(x(t))$")


def _drawable(values: Floats) -> Floats:
    """The values that a logarithmic axis can show, with NaN in place of the others."""
    return np.where((values >= 1 / MAX_DRAWN) & (values <= MAX_DRAWN), values, np.nan)


def _finish_time_plot(ax: "Axes", trajectory: Trajectory, quantity: str) -> None:
    """Add the time axis and the legend. If there are few stays, shade every other one, so that the switches show."""
    modes, end = trajectory.modes, len(trajectory.modes) - 1
    edges = np.append(np.flatnonzero(modes[1:] != modes[:-1]) + 1, end)
    if len(edges) <= 2 * MAX_STRIPES:
        for start, stop in zip(edges[::2], edges[1::2], strict=False):
            ax.axvspan(start, stop, color=PALE, linewidth=0, zorder=0)
    style.time_axis(ax, end, quantity)
    for text in ax.legend(**style.LEGEND_ABOVE).get_texts():
        if text.get_text().startswith("leaves"):
            text.set(**style.PLAIN_TEXT)


@entry_point
def plot_experiment(ax: "Axes", experiment: Any, *, failure: bool = False) -> None:
    """Draw the chance that a cycle is contractive (gamma < 0) against its length.

    The measured shares are dots, beside curves for the exact law and both lower bounds.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    experiment : Experiment or dict
        What `bigswitch.experiment.experiment` returned, or its `to_dict()`.
    failure : bool, default False
        Draw the chance that gamma >= 0 instead, on a logarithmic scale. Lengths at which no draw
        failed then have no dot.

    Examples
    --------
    >>> import bigswitch as bs
    >>> from matplotlib.figure import Figure
    >>> from bigswitch.experiment import experiment
    >>> result = experiment(seed=1, modes=20, walks=10, draws=100)
    >>> bs.plots.plot_experiment(Figure().subplots(), result)
    """
    content = experiment if isinstance(experiment, dict) else experiment.to_dict()
    column = {key: np.array([point[key] for point in content["points"]]) for key in content["points"][0]}
    length, full = column["length"], column["modes"] == content["modes"]  # the other points are from smaller families

    def chance(key: str) -> Any:
        return np.where(column[key] < 1, 1 - column[key], np.nan) if failure else column[key]

    for chosen, fill, label in ((full, BLUE, f"{content['modes']:,} modes"), (~full, "white", "fewer modes")):
        if chosen.any():
            dots = (length[chosen], chance("empirical")[chosen])
            ax.plot(*dots, "o", color=BLUE, mfc=fill, ms=4, mew=0.9, label=f"empirical, {label}", zorder=3)
    ax.plot(length, chance("exact"), color=INK, linewidth=1.1, label="exact law")
    ax.plot(length, chance("bound"), "--", color=GREEN, linewidth=1.4, label="sharper bound")
    ax.plot(length, chance("paper_bound"), "-.", color=ORANGE, linewidth=1.4, label="the paper's bound")
    ax.set_xscale("log")
    low, high = length[0] / 1.15, length[-1] * 1.15
    ticks = [n for power in range(9) for n in (10**power, 2 * 10**power, 5 * 10**power) if low <= n <= high]
    ticks = sorted({length[0], *(n for n in ticks if n >= 1.25 * length[0])})
    ax.set_xticks(ticks, [f"{n:,}" for n in ticks])
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set_xlim(low, high)
    style.label_axes(ax, "modes in the cycle, $n$", r"$P(\Gamma \geq 0)$" if failure else r"$P(\Gamma < 0)$")
    if failure:
        draws = column["draws"][0]
        resolution = ax.axhline(1 / draws, color=GREY, linewidth=0.8, linestyle=":", label=f"1 in {draws:,} draws")
        ax.legend(handles=[resolution], loc="upper right", **style.LEGEND)
        ax.set(ylim=(min(LEAST_CHANCE, 0.1 / draws), 1.5), yscale="log")
    else:
        ax.set_ylim(0, 1.03)
        ax.legend(loc="lower right", **style.LEGEND)
