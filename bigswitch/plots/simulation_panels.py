"""A simulated trajectory: its states, and V under its envelope."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.model.graph import Floats
from bigswitch.plots.style import (
    ABOVE,
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    LEGEND,
    LITERAL,
    ORANGE,
    PALE,
    RED,
    SKY,
    frame,
    names,
    thinned,
    time_axis,
)
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bigswitch.simulation.trajectory import Trajectory

EXTREME = 1e200  # Matplotlib's ticks and margins overflow near the limits of a float
MOST_STRIPES = 40


@entry_point
def plot_states(ax: "Axes", trajectory: "Trajectory") -> None:
    """Draw each state against time; of more than six, the first five and the range of all."""
    x = np.clip(trajectory.x, -EXTREME, EXTREME)
    count = x.shape[1] if x.shape[1] <= len(COLOURS) else len(COLOURS) - 1
    for k in range(count):
        kept = thinned(x[:, k])
        ax.plot(kept, x[kept, k], color=COLOURS[k], linewidth=1.2, label=f"$x_{k + 1}$")
    if count < x.shape[1]:
        low, high = x.min(axis=1), x.max(axis=1)
        kept = np.union1d(thinned(low), thinned(high))
        ax.fill_between(kept, low[kept], high[kept], color=SKY, alpha=0.35, lw=0, label=f"all {x.shape[1]:,} states")
    _finish(ax, trajectory, "state $x(t)$")


@entry_point
def plot_envelope(ax: "Axes", trajectory: "Trajectory") -> None:
    """Draw V under its envelope on a logarithmic scale, and mark the step at which it leaves, if it does."""
    if trajectory.V is None or trajectory.envelope is None:
        raise InputError("this trajectory has no envelope; simulate with V to get one")
    value, bound = _drawable(trajectory.V), _drawable(trajectory.envelope)
    if np.isfinite(value).any() or np.isfinite(bound).any():
        ax.set_yscale("log")
    else:  # at rest in the origin
        value, bound = trajectory.V.clip(max=EXTREME), trajectory.envelope.clip(max=EXTREME)
    kept = np.union1d(thinned(trajectory.V), thinned(trajectory.envelope))
    ax.plot(kept, value[kept], color=BLUE, linewidth=1.2, label="trajectory", zorder=3)
    ax.plot(kept, bound[kept], color=INK, linewidth=1, label="envelope")
    if trajectory.violation:
        step, mode, _ = trajectory.violation
        label = f"leaves it at step {step:,}, from {names([mode])[0]}"
        ax.plot(step, value[step], "o", color=RED, fillstyle="none", ms=8, mew=1.5, label=label, zorder=4)
    _finish(ax, trajectory, r"$V_{\sigma(t)}(x(t))$")


def _drawable(values: Floats) -> Floats:
    return np.where((values >= 1 / EXTREME) & (values <= EXTREME), values, np.nan)


def _finish(ax: "Axes", trajectory: "Trajectory", quantity: str) -> None:
    """Shade every other stay, where there are few, so that the switches show."""
    modes, end = trajectory.modes, len(trajectory.modes) - 1
    edges = np.append(np.flatnonzero(modes[1:] != modes[:-1]) + 1, end)
    if len(edges) <= 2 * MOST_STRIPES:
        for start, stop in zip(edges[::2], edges[1::2], strict=False):
            ax.axvspan(start, stop, color=PALE, linewidth=0, zorder=0)
    time_axis(ax, end, quantity)
    for text in ax.legend(**ABOVE).get_texts():
        if text.get_text().startswith("leaves"):
            text.set(**LITERAL)


RAREST = 1e-7


@entry_point
def plot_experiment(ax: "Axes", experiment: Any, *, failure: bool = False) -> None:
    """Draw the chance that gamma < 0 against the length of the cycle, from a result of `experiment` or its JSON.

    With `failure`, draw the opposite chance on a logarithmic scale. Lengths at which no draw failed
    then have no dot.
    """
    content = experiment if isinstance(experiment, dict) else experiment.to_dict()
    column = {key: np.array([point[key] for point in content["points"]]) for key in content["points"][0]}
    length, own = column["length"], column["modes"] == content["modes"]

    def chance(key: str) -> Any:
        return np.where(column[key] < 1, 1 - column[key], np.nan) if failure else column[key]

    for chosen, fill, label in ((own, BLUE, f"{content['modes']:,} modes"), (~own, "white", "fewer modes")):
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
    frame(ax, "modes in the cycle, $n$", r"$P(\Gamma \geq 0)$" if failure else r"$P(\Gamma < 0)$")
    if failure:
        draws = column["draws"][0]
        least = ax.axhline(1 / draws, color=GREY, linewidth=0.8, linestyle=":", label=f"1 in {draws:,} draws")
        ax.legend(handles=[least], loc="upper right", **LEGEND)
        ax.set(ylim=(min(RAREST, 0.1 / draws), 1.5), yscale="log")
    else:
        ax.set_ylim(0, 1.03)
        ax.legend(loc="lower right", **LEGEND)
