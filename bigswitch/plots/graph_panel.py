"""A graph with the schedule's switches marked."""

from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.model.graph import Floats, Graph, WholeGraph
from bigswitch.plots.style import BLUE, GREEN, GREY, INK, LEGEND, LITERAL, RED, names
from bigswitch.simulation.envelope import Course
from bigswitch.support.entry import entry_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

MOST_MODES = 24
MOST_SWITCHES = 160
MOST_ON_A_RING = 12
LETTER, LINE = 0.05, 0.16  # about the width of a letter and the height of a name, in a layout that spans -1 .. 1
BENDS = [sign * bend for bend in (0.14, 0.22, 0.3, 0.4, 0.5, 0.65, 0.8) for sign in (1, -1)]
CLEAR = 1.3  # an arrow is clear of a name at so many of its half widths or half heights
GAP = object()  # stands for the part of a long lead-in or cycle that is left out


@entry_point
def plot_graph(ax: "Axes", graph: Graph, schedule: Any) -> None:
    """Draw the modes and switches, with the cycle and its lead-in marked.

    Of a large graph only the schedule's own modes are drawn, and of a long schedule only its ends.
    A graph is also too large if an arrow of the cycle cannot be bent around the other modes.
    """
    draw_graph(ax, graph, Course.of(graph, schedule))


def draw_graph(ax: "Axes", graph: Graph, course: Course, whole: bool = True) -> None:
    from matplotlib.lines import Line2D

    lead_in, cycle = course.modes[: course.lead], course.modes[course.lead :]
    nodes: list[Any]
    others: list[tuple[Any, Any]] = []
    if whole and isinstance(graph, WholeGraph) and graph.modes <= MOST_MODES and graph.switches <= MOST_SWITCHES:
        nodes, title = list(range(graph.modes)), f"{graph.modes} modes, {graph.switches} switches"
        others = [(mode, target) for mode in nodes for target in graph.successors(mode)]
    else:
        title = f"A cycle of {len(cycle):,}" + (f" among {graph.modes:,}" if isinstance(graph, WholeGraph) else "")
        title += " modes" if len(set(cycle)) == len(cycle) else " modes, with repeats"
        lead_in, cycle = _shortened(lead_in, 3, (GAP, 0)), _shortened(cycle, MOST_ON_A_RING, (GAP, 1))
        nodes = list(dict.fromkeys(lead_in + cycle))
    kinds = dict.fromkeys(others, "other switch") | dict.fromkeys(pairwise([*lead_in, cycle[0]]), "lead-in")
    if len(cycle) > 1:
        kinds |= dict.fromkeys(pairwise([*cycle, cycle[0]]), "cycle")
    else:
        title = f"Staying in {names(graph.labels(cycle))[0]} for ever"

    modes = [node for node in nodes if node not in ((GAP, 0), (GAP, 1))]
    stable = dict(zip(modes, graph.stable(modes), strict=True))
    named = dict(zip(modes, names(graph.labels(modes), 16 if len(nodes) <= 8 else 11), strict=True))
    small, used, texts = len(nodes) > 10, {*lead_in, *cycle}, {}
    letters = np.array([max(3, len(named.get(node, "…"))) + 2 for node in nodes]) * (0.85 if small else 1)
    places = _layout(nodes, kinds, letters)
    bends = {(source, target): BENDS[0] if (target, source) in kinds else 0.0 for source, target in kinds}
    off_cycle = [node not in cycle for node in nodes]
    for source, target in (pair for pair, kind in kinds.items() if kind != "other switch"):
        ends = nodes.index(source), nodes.index(target)
        bends[source, target], room = _clear_bend(places @ [1, 1j], letters, *ends, bends[source, target])
        if others and room[off_cycle].min(initial=1) < 1:
            return draw_graph(ax, graph, course, whole=False)
    for node, (x, y) in zip(nodes, places, strict=True):
        colour = "white" if node not in stable else BLUE if stable[node] else RED
        fill = colour if node in used else "white"
        box = {"boxstyle": "round,pad=0.35,rounding_size=0.7", "facecolor": fill, "edgecolor": colour}
        label = named.get(node, "…")
        texts[node] = ax.text(x, y, f" {label} " if len(label) == 1 else label, bbox=box, zorder=4, **LITERAL)
        texts[node].set(ha="center", va="center", size="x-small" if small else "small")
        texts[node].set_color(INK if fill == "white" else "white")

    styles: dict[str, dict[str, Any]] = {
        "cycle": {"color": INK, "linewidth": 1.6, "zorder": 3},
        "lead-in": {"color": GREEN, "linewidth": 1.2, "zorder": 2},
        "other switch": {"color": GREY, "linewidth": 0.6, "alpha": 0.55, "zorder": 1},
    }
    for (source, target), kind in kinds.items():
        bend = f"arc3,rad={bends[source, target]}"
        arrow = {"arrowstyle": "-|>", "connectionstyle": bend, "shrinkA": 1, "shrinkB": 1, **styles[kind]}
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
    if not all(stable.values()):
        keys.append(Line2D([], [], label="unstable mode", color=RED, marker="o", linestyle=""))
    if keys:
        ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, borderaxespad=0, **LEGEND)
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.15, 1.15), aspect="equal")
    ax.set_title(title, fontsize="medium", **LITERAL)
    ax.set_axis_off()


def _measured(text: "Text") -> Callable[[Any], Any]:
    """The extent of `text`. Matplotlib fits a box to its text only on drawing it, too late for arrows beneath."""

    def extent(renderer: Any) -> Any:
        text.update_bbox_position_size(renderer)
        return text.get_window_extent(renderer)

    return extent


def _clear_bend(places: Any, letters: Floats, source: int, target: int, usual: float) -> tuple[float, Floats]:
    """The least bend that takes an arrow past all other names, or comes nearest to it; and its room beside each."""
    start, end, share = places[source], places[target], np.linspace(0, 1, 100)[:, None]

    def room(bend: float) -> Floats:
        curve = start + (end - start) * share * (1 - 2j * bend * (1 - share))  # Matplotlib's "arc3"
        if np.abs(curve.imag).max() > 1.15 or np.abs(curve.real).max() > 1.3:
            return np.zeros(len(places))
        gaps = _gaps(curve - places, letters / 2, LINE / 2).min(axis=0, initial=CLEAR)
        gaps[[source, target]] = CLEAR
        return np.asarray(gaps)

    best = max([usual, *BENDS], key=lambda bend: room(bend).min())
    return best, room(best)


def _gaps(offsets: Any, width: Floats, height: float) -> Floats:
    """Offsets in the complex plane, in units of a box that is `width` letters wide."""
    return np.asarray(np.maximum(np.abs(offsets.real) / (LETTER * width), np.abs(offsets.imag) / height))


def _shortened(modes: list[Any], most: int, gap: object) -> list[Any]:
    return modes if len(modes) <= most else [*modes[: most // 2], gap, *modes[-((most - 1) // 2) :]]


def _layout(nodes: list[Any], kinds: dict[tuple[Any, Any], str], letters: Floats) -> Floats:
    """Places from -1 to 1, the same in every run.

    igraph lays out points, but names are wide. So its layout is turned until names are clear of
    each other and of the marked switches. A ring of two columns stands in where it leaves more
    room.
    """
    import igraph

    if len(nodes) == 1:
        return np.zeros((1, 2))
    index = {node: k for k, node in enumerate(nodes)}
    skeleton = igraph.Graph(len(nodes), [(index[a], index[b]) for a, b in kinds]).simplify()
    pairs = [(index[a], index[b]) for (a, b), kind in kinds.items() if kind != "other switch"]
    marked = np.array(pairs, np.int64).reshape(-1, 2)
    bystander = (marked[:, :, None] != np.arange(len(nodes))).all(axis=1)

    def room(places: Any) -> float:
        between = _gaps(places[:, None] - places, (letters[:, None] + letters) / 2 + 2, 1.5 * LINE)
        along = np.linspace(places[marked[:, 0]], places[marked[:, 1]], 40)[:, :, None]
        beside = _gaps(along - places, letters / 2, LINE / 2)[:, bystander]
        return float(min(between[~np.eye(len(nodes), dtype=bool)].min(), 1.1) + 0.3 * beside.min(initial=1.1))

    def fitted(places: Any) -> Any:
        places = places - complex(places.real.max() + places.real.min(), places.imag.max() + places.imag.min()) / 2
        half = np.abs(places.real).max(), np.abs(places.imag).max()
        return places.real / max(half[0], half[1] / 1.5) + 1j * places.imag / max(half[1], half[0] / 1.5)

    points = np.array(skeleton.layout_kamada_kawai(seed=skeleton.layout_circle().coords).coords) @ [1, 1j]
    height = np.linspace(1, -1, (len(nodes) + 1) // 2)
    side = np.sqrt(1 - 0.8 * height**2) + 1j * height
    barrel = np.concatenate([side, -side])[: len(nodes)]
    turned = [fitted(points * np.exp(1j * np.pi * k / 24)) for k in range(24)]
    rng = np.random.default_rng(0)
    best = max(
        [*turned, barrel, *(rng.permutation(barrel) for _ in range(100))], key=lambda places: round(room(places), 2)
    )
    return np.column_stack([best.real, best.imag])
