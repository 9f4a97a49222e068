"""The paper's experiment beside the exact law and both bounds."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.plots.style import BLUE, GREEN, GREY, INK, LEGEND, ORANGE, frame
from bigswitch.support.entry import entry_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
