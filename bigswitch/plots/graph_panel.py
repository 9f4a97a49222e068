"""The panel of the graph of modes and switches, with a schedule marked.

The layout is igraph's Kamada-Kawai layout, adjusted to the widths of the modes' names. Positions
are complex numbers whose real and imaginary parts lie from -1 to 1. A node is a mode, or an
ellipsis that stands for the middle of a long lead-in or cycle.
"""

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from bigswitch.model.graph import Floats, Graph, WholeGraph
from bigswitch.plots.style import BLUE, GREEN, GREY, INK, LEGEND, PLAIN_TEXT, RED, display_names
from bigswitch.simulation.envelope import WeightedSchedule
from bigswitch.support.entry import entry_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

# Beyond these limits only a part is drawn: more would be complete, but not legible.
MAX_MODES = 24
MAX_SWITCHES = 160
MAX_CYCLE_NODES = 12
LETTER_WIDTH, LINE_HEIGHT = 0.05, 0.16  # roughly, in the units of the layout
BENDS = [sign * bend for bend in (0.14, 0.22, 0.3, 0.4, 0.5, 0.65, 0.8) for sign in (1, -1)]  # the least first
CLEARANCE = 1.3  # an arrow is clear of a name at so many of its half widths or half heights
LEAD_IN_ELLIPSIS, CYCLE_ELLIPSIS = object(), object()
ARROW_STYLES: dict[str, dict[str, Any]] = {
    "cycle": {"color": INK, "linewidth": 1.6, "zorder": 3},
    "lead-in": {"color": GREEN, "linewidth": 1.2, "zorder": 2},
    "other switch": {"color": GREY, "linewidth": 0.6, "alpha": 0.55, "zorder": 1},
}


@entry_point
def plot_graph(ax: "Axes", graph: Graph, schedule: Any) -> None:
    """Draw the modes and switches of a graph, with a schedule's cycle and lead-in marked.

    Of a graph with over 24 modes or 160 switches only the schedule's own modes are drawn, and of a
    long schedule only its ends. A graph is also too large if an arrow of the cycle cannot be bent
    around the other modes.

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
    >>> bs.plots.plot_graph(Figure().subplots(), graph, bs.Schedule([0, 1], [2, 1]))
    """
    draw_graph(ax, graph, WeightedSchedule.of(graph, schedule))


def draw_graph(ax: "Axes", graph: Graph, schedule: WeightedSchedule, whole: bool = True) -> None:
    """Draw the panel of `plot_graph`. Without `whole`, draw only the schedule's modes, however small the graph is."""
    from matplotlib.lines import Line2D

    lead_in, cycle = schedule.modes[: schedule.lead], schedule.modes[schedule.lead :]
    nodes: list[Any]
    switches: list[tuple[Any, Any]] = []
    if whole and isinstance(graph, WholeGraph) and graph.modes <= MAX_MODES and graph.switches <= MAX_SWITCHES:
        nodes, title = list(range(graph.modes)), f"{graph.modes} modes, {graph.switches} switches"
        switches = [(mode, target) for mode in nodes for target in graph.successors(mode)]
    else:
        title = f"A cycle of {len(cycle):,}" + (f" among {graph.modes:,}" if isinstance(graph, WholeGraph) else "")
        title += " modes" if len(set(cycle)) == len(cycle) else " modes, with repeats"
        lead_in, cycle = _shortened(lead_in, 3, LEAD_IN_ELLIPSIS), _shortened(cycle, MAX_CYCLE_NODES, CYCLE_ELLIPSIS)
        nodes = list(dict.fromkeys(lead_in + cycle))
    arrows = dict.fromkeys(switches, "other switch") | dict.fromkeys(pairwise([*lead_in, cycle[0]]), "lead-in")
    if len(cycle) > 1:
        arrows |= dict.fromkeys(pairwise([*cycle, cycle[0]]), "cycle")
    else:
        title = f"Staying in {display_names(graph.labels(cycle))[0]} for ever"

    modes = [node for node in nodes if node not in (LEAD_IN_ELLIPSIS, CYCLE_ELLIPSIS)]
    stable = dict(zip(modes, graph.stable(modes), strict=True))
    names = dict(zip(modes, display_names(graph.labels(modes), 16 if len(nodes) <= 8 else 11), strict=True))
    small_font = len(nodes) > 10
    widths = np.array([max(3, len(names.get(node, "…"))) + 2 for node in nodes]) * (0.85 if small_font else 1)
    positions = _layout(nodes, arrows, widths)
    bends = {(source, target): BENDS[0] if (target, source) in arrows else 0.0 for source, target in arrows}
    off_cycle = [node not in cycle for node in nodes]
    for arrow in (arrow for arrow, kind in arrows.items() if kind != "other switch"):
        source, target = map(nodes.index, arrow)
        bends[arrow], clearances = _best_bend(positions, widths, source, target, bends[arrow])
        if switches and clearances[off_cycle].min(initial=1) < 1:
            return draw_graph(ax, graph, schedule, whole=False)

    texts = {}
    for node, position in zip(nodes, positions, strict=True):
        colour = "white" if node not in stable else BLUE if stable[node] else RED
        fill = colour if node in lead_in + cycle else "white"
        texts[node] = _draw_node(ax, position, names.get(node, "…"), colour, fill, small_font)
    for (source, target), kind in arrows.items():
        _draw_arrow(ax, texts[source], texts[target], kind, bends[source, target])
    keys = [Line2D([], [], label=kind, **style) for kind, style in ARROW_STYLES.items() if kind in arrows.values()]
    if not all(stable.values()):
        keys.append(Line2D([], [], label="unstable mode", color=RED, marker="o", linestyle=""))
    if keys:
        ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, borderaxespad=0, **LEGEND)
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.15, 1.15), aspect="equal")
    ax.set_title(title, fontsize="medium", **PLAIN_TEXT)
    ax.set_axis_off()


def _draw_node(ax: "Axes", position: complex, name: str, edge: str, fill: str, small_font: bool) -> "Text":
    """Draw a name in a rounded box of these colours."""
    box = {"boxstyle": "round,pad=0.35,rounding_size=0.7", "facecolor": fill, "edgecolor": edge}
    text = ax.text(position.real, position.imag, f" {name} " if len(name) == 1 else name, bbox=box, **PLAIN_TEXT)
    text.set(ha="center", va="center", size="x-small" if small_font else "small", zorder=4)
    text.set_color(INK if fill == "white" else "white")
    return text


def _draw_arrow(ax: "Axes", source: "Text", target: "Text", kind: str, bend: float) -> None:
    """Draw an arrow from the box of one name to that of another."""
    shape = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", "shrinkA": 1, "shrinkB": 1}
    props = shape | ARROW_STYLES[kind] | {"patchA": source.get_bbox_patch(), "patchB": target.get_bbox_patch()}
    centres: dict[str, Any] = {"xy": (0.5, 0.5), "xytext": (0.5, 0.5)}
    boxes: dict[str, Any] = {"xycoords": partial(_extent, target), "textcoords": partial(_extent, source)}
    head_size = 11 if kind == "cycle" else 8
    ax.annotate("", **centres, **boxes, arrowprops=props, fontsize=head_size, zorder=props["zorder"], in_layout=False)


def _extent(text: "Text", renderer: Any) -> Any:
    """The extent of `text`. Matplotlib fits a box to its text only on drawing it, too late for arrows beneath."""
    text.update_bbox_position_size(renderer)
    return text.get_window_extent(renderer)


def _best_bend(positions: Any, widths: Floats, source: int, target: int, usual: float) -> tuple[float, Floats]:
    """The least bend that takes an arrow past all other names, or else the bend that comes nearest to that.

    Also returns the arrow's distance from each name, in half widths or half heights of that name.
    """
    start, end, share = positions[source], positions[target], np.linspace(0, 1, 100)[:, None]

    def clearances(bend: float) -> Floats:
        curve = start + (end - start) * share * (1 - 2j * bend * (1 - share))  # Matplotlib's "arc3"
        if np.abs(curve.imag).max() > 1.15 or np.abs(curve.real).max() > 1.3:  # it would leave the axes
            return np.zeros(len(positions))
        distances = _box_distances(curve - positions, widths / 2, LINE_HEIGHT / 2).min(axis=0, initial=CLEARANCE)
        distances[[source, target]] = CLEARANCE
        return np.asarray(distances)

    best = max([usual, *BENDS], key=lambda bend: clearances(bend).min())
    return best, clearances(best)


def _box_distances(offsets: Any, letters: Floats, height: float) -> Floats:
    """The maximum norms of complex offsets, in units of a box that is so many `letters` wide and `height` high."""
    return np.asarray(np.maximum(np.abs(offsets.real) / (LETTER_WIDTH * letters), np.abs(offsets.imag) / height))


def _shortened(modes: list[Any], most: int, ellipsis: object) -> list[Any]:
    """At most so many nodes: all the modes, or those at both ends around `ellipsis`."""
    return modes if len(modes) <= most else [*modes[: most // 2], ellipsis, *modes[-((most - 1) // 2) :]]


def _layout(nodes: list[Any], arrows: dict[tuple[Any, Any], str], widths: Floats) -> Any:
    """The position of each node, the same in every run. `widths` are those of the names, in letters.

    igraph lays out points, but names are wide. So its layout is rotated until the names are clear
    of each other and of the schedule's arrows. Two curved columns, in one of many orders, take its
    place where they leave more room.
    """
    import igraph

    if len(nodes) == 1:
        return np.zeros(1, complex)
    index = {node: k for k, node in enumerate(nodes)}
    undirected = igraph.Graph(len(nodes), [(index[a], index[b]) for a, b in arrows]).simplify()
    pairs = [(index[a], index[b]) for (a, b), kind in arrows.items() if kind != "other switch"]
    marked = np.array(pairs, np.int64).reshape(-1, 2)
    not_an_end = (marked[:, :, None] != np.arange(len(nodes))).all(axis=1)

    def room(positions: Any) -> float:
        """A score for the least distance between two names, and less so for that between a name and a marked arrow."""
        of_names = _box_distances(positions[:, None] - positions, (widths[:, None] + widths) / 2 + 2, 1.5 * LINE_HEIGHT)
        on_arrows = np.linspace(positions[marked[:, 0]], positions[marked[:, 1]], 40)[:, :, None]
        of_arrows = _box_distances(on_arrows - positions, widths / 2, LINE_HEIGHT / 2)[:, not_an_end]
        return float(min(of_names[~np.eye(len(nodes), dtype=bool)].min(), 1.1) + 0.3 * of_arrows.min(initial=1.1))

    def fitted(points: Any) -> Any:
        """Centre the points and scale them to the square, stretching one axis by at most 1.5 against the other."""
        points = points - complex(points.real.max() + points.real.min(), points.imag.max() + points.imag.min()) / 2
        right, top = np.abs(points.real).max(), np.abs(points.imag).max()
        return points.real / max(right, top / 1.5) + 1j * points.imag / max(top, right / 1.5)

    points = np.array(undirected.layout_kamada_kawai(seed=undirected.layout_circle().coords).coords) @ [1, 1j]
    rotations = [fitted(points * np.exp(1j * np.pi * k / 24)) for k in range(24)]
    heights = np.linspace(1, -1, (len(nodes) + 1) // 2)
    right_column = np.sqrt(1 - 0.8 * heights**2) + 1j * heights
    columns = np.concatenate([right_column, -right_column])[: len(nodes)]
    rng = np.random.default_rng(0)
    shuffles = [rng.permutation(columns) for _ in range(100)]
    return max([*rotations, columns, *shuffles], key=lambda positions: round(room(positions), 2))
