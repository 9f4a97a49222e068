"""A graph with the schedule's switches marked."""

from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.dynamics.course import Course
from bigswitch.graph import Floats, Graph, WholeGraph
from bigswitch.plots.style import BLUE, GREY, INK, LEGEND, LITERAL, RED, name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

MOST_MODES = 24
MOST_SWITCHES = 160
MOST_ON_A_RING = 16
GAP = object()  # stands for the part of a long lead-in or cycle that is left out


def plot_graph(ax: "Axes", graph: Graph, schedule: Any) -> None:
    """Draw the modes and switches, with the cycle and its lead-in marked.

    Of a large graph only the schedule's own modes are drawn, and of a long schedule only its ends.
    """
    draw_graph(ax, graph, Course.of(graph, schedule))


def draw_graph(ax: "Axes", graph: Graph, course: Course) -> None:
    from matplotlib.lines import Line2D

    lead_in, cycle = course.modes[: course.lead], course.modes[course.lead :]
    nodes: list[Any]
    others: list[tuple[Any, Any]] = []
    if isinstance(graph, WholeGraph) and graph.modes <= MOST_MODES and graph.switches <= MOST_SWITCHES:
        nodes, title = list(range(graph.modes)), f"{graph.modes} modes, {graph.switches} switches"
        others = [(mode, target) for mode in nodes for target in graph.successors(mode)]
    else:
        title = f"A cycle of {len(cycle):,}" + (f" among {graph.modes:,}" if isinstance(graph, WholeGraph) else "")
        title += " modes" if len(set(cycle)) == len(cycle) else " modes, with repeats"
        lead_in, cycle = _shortened(lead_in, 3, (GAP, 0)), _shortened(cycle, MOST_ON_A_RING, (GAP, 1))
        nodes = list(dict.fromkeys(cycle + lead_in))
    kinds = dict.fromkeys(others, "other switch") | dict.fromkeys(pairwise([*lead_in, cycle[0]]), "lead-in")
    kinds |= dict.fromkeys(pairwise([*cycle, cycle[0]]), "cycle")
    place = dict(zip(nodes, _layout(nodes, list(kinds)), strict=True))

    modes = [node for node in nodes if node not in ((GAP, 0), (GAP, 1))]
    facts = dict(zip(modes, zip(graph.labels(modes), graph.stable(modes), strict=True), strict=True))
    used, texts = {*lead_in, *cycle}, {}
    for node in nodes:
        label, stable = facts.get(node, ("…", None))
        colour = "white" if stable is None else BLUE if stable else RED
        filled = node in used and stable is not None
        box = {"boxstyle": "round,pad=0.35,rounding_size=0.7", "fc": colour if filled else "white", "ec": colour}
        x, y = place[node]
        text = ax.text(x, y, name(label, 14).center(3), color="white" if filled else INK, bbox=box, **LITERAL)
        text.set(ha="center", va="center", fontsize="small" if len(nodes) <= 10 else "x-small", zorder=4)
        texts[node] = text

    styles: dict[str, dict[str, Any]] = {
        "cycle": {"color": INK, "linewidth": 1.6, "zorder": 3},
        "lead-in": {"color": INK, "linewidth": 0.8, "zorder": 2},
        "other switch": {"color": GREY, "linewidth": 0.6, "alpha": 0.55, "zorder": 1},
    }
    for (source, target), kind in kinds.items():
        arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.12", "shrinkA": 1, "shrinkB": 1, **styles[kind]}
        ax.annotate(
            "",
            (0.5, 0.5),
            (0.5, 0.5),
            xycoords=_measured(texts[target]),
            textcoords=_measured(texts[source]),
            arrowprops=arrow | {"patchA": texts[source].get_bbox_patch(), "patchB": texts[target].get_bbox_patch()},
            fontsize=11 if kind == "cycle" else 8,  # the size of its head
            zorder=styles[kind]["zorder"],
            in_layout=False,
        )

    keys = [Line2D([], [], label=kind, **style) for kind, style in styles.items() if kind in kinds.values()]
    if not all(stable for _, stable in facts.values()):
        keys.append(Line2D([], [], label="unstable mode", color=RED, marker="o", linestyle=""))
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, borderaxespad=0, **LEGEND)
    ax.set(xlim=(-1.25, 1.25), ylim=(-1.15, 1.15), aspect="equal")
    ax.set_title(title, fontsize="medium")
    ax.set_axis_off()


def _measured(text: "Text") -> Callable[[Any], Any]:
    """The extent of `text`. Matplotlib fits a box to its text only on drawing it, too late for arrows beneath."""

    def extent(renderer: Any) -> Any:
        text.update_bbox_position_size(renderer)
        return text.get_window_extent(renderer)

    return extent


def _shortened(modes: list[Any], most: int, gap: object) -> list[Any]:
    return modes if len(modes) <= most else [*modes[: most // 2], gap, *modes[-((most - 1) // 2) :]]


def _layout(nodes: list[Any], switches: list[tuple[Any, Any]]) -> Floats:
    """Kamada and Kawai's layout from a circle, which uses no random numbers, centred and scaled to -1 .. 1."""
    import igraph

    index = {node: k for k, node in enumerate(nodes)}
    skeleton = igraph.Graph(len(nodes), [(index[a], index[b]) for a, b in switches]).simplify()
    places = np.array(skeleton.layout_kamada_kawai(seed=skeleton.layout_circle().coords).coords)
    places -= (places.max(axis=0) + places.min(axis=0)) / 2
    return np.asarray(places / np.abs(places).max())
