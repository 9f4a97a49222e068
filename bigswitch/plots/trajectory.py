"""A simulated trajectory: its states, and V under its envelope."""

from typing import TYPE_CHECKING

import numpy as np

from bigswitch.model.graph import Floats
from bigswitch.plots.style import ABOVE, BLUE, COLOURS, INK, LITERAL, PALE, RED, SKY, names, thinned, time_axis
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
