"""Whole figures."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bigswitch.model.analysis import Analysis
from bigswitch.model.graph import Graph, WholeGraph, sampling_time
from bigswitch.model.rules import Rules
from bigswitch.model.schedule import Schedule, as_schedule
from bigswitch.plots.graph_panel import draw_graph
from bigswitch.plots.schedule_panels import all_stays, draw_gamma, draw_growth, draw_signal, legible_stays
from bigswitch.plots.simulation_panels import plot_envelope, plot_experiment, plot_states
from bigswitch.simulation.envelope import Course
from bigswitch.support.atomic import PathLike, check_target, replacing
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, log
from bigswitch.support.limits import ENDLESS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bigswitch.simulation.trajectory import Trajectory

# No random ids, so that the same picture is the same file. Journals ask for TrueType (42) in a PDF.
SETTINGS: Any = {"font.size": 9, "pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "0", "text.usetex": False}
VERDICTS = {
    "stable": "Stable: every admissible signal decays, even the worst one found",
    "unstable": "Unstable: this admissible signal diverges",
    "undecided": "Undecided: the worst admissible signal found",
}


@contextmanager
def _figure(width: float, height: float) -> Iterator["Figure"]:
    """A figure of this size in inches, which shows in a notebook even if pyplot was never imported."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(SETTINGS):
        figure = Figure((width, height), layout="constrained")
        vars(figure)["_repr_png_"] = partial(_png, figure)
        yield figure


@entry_point
def _png(figure: "Figure") -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def design_figure(graph: Graph, schedule: Any) -> "Figure":
    """The graph, the signal and, where there are weights, the running gamma."""
    course = Course.of(graph, schedule)
    stays, rows = legible_stays(course)
    heights = [max(1.3, 0.14 * len(rows)), 1.5][: 1 + graph.weighted]
    with _figure(9, max(3.2, sum(heights) + 1.1)) as figure:
        grid = figure.add_gridspec(1, 2, width_ratios=[2, 3])
        left, right = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        draw_graph(left.subplots(), graph, course)
        same_span = len(stays) == len(all_stays(course))
        axes = right.subplots(len(heights), squeeze=False, sharex=same_span, height_ratios=heights)[:, 0]
        draw_signal(axes[0], graph, course)
        if graph.weighted:
            draw_gamma(axes[1], graph, course)
            if same_span:
                axes[0].set_xlabel("")
    return figure


def analysis_figure(graph: WholeGraph, analysis: Analysis) -> "Figure":
    """The cycle of the worst signal, and the growth under it beside the bounds."""
    worst = as_schedule(analysis)
    dwell = worst.dwell
    if len(worst.cycle) == 1:  # a stay for ever has no period but that of its corners
        dwell = [len(analysis.corners) if analysis.corners else 10]
    # The signal has kept its restrictions, which need not be the stored ones.
    graph = graph.with_dwell((1, ENDLESS)).with_rules(Rules())
    course = Course.of(graph, Schedule(worst.cycle, dwell))
    heights = [max(0.8, 0.14 * len(legible_stays(course)[1])), 2.2]
    with _figure(6.5, sum(heights) + 1.2) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=heights)
        draw_signal(above, graph, course)
        draw_growth(below, graph, course, analysis)
        above.set_xlabel("")
        least = analysis.least_dwell and max(analysis.least_dwell, analysis.shortest_dwells[0])
        slowly = f", with stays of {least:,} or more" if least else ""
        if sampling_time(graph):
            slowly += "\n(switching only at the samples)"
        figure.suptitle(VERDICTS[analysis.status] + slowly, fontsize="medium")
        figure.align_ylabels()
    return figure


@entry_point
def simulation_figure(trajectory: "Trajectory") -> "Figure":
    """The states and, where there is one, the envelope."""
    panels = [plot_states] if trajectory.envelope is None else [plot_states, plot_envelope]
    with _figure(6.5, 0.6 + 1.9 * len(panels)) as figure:
        for draw, ax in zip(panels, figure.subplots(len(panels), squeeze=False, sharex=True)[:, 0], strict=True):
            draw(ax, trajectory)
            ax.label_outer()
        figure.align_ylabels()
    return figure


def experiment_figure(experiment: Any) -> "Figure":
    """The chance of success beside that of failure."""
    with _figure(8.5, 3.2) as figure:
        left, right = figure.subplots(1, 2)
        plot_experiment(left, experiment)
        plot_experiment(right, experiment, failure=True)
    return figure


# No dates, so that the same picture is the same file.
METADATA: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
DPI = 200


def check_path(path: PathLike) -> str:
    """The format that `path` asks for, if a picture can be saved there. Call it before long work, to fail early."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in METADATA:
        raise InputError(f"{path}: the name of a picture must end in .png, .svg or .pdf")
    check_target(path)
    return kind


def save_design(path: PathLike, graph: Graph, schedule: Any) -> None:
    """Save the graph, the signal and, where there are weights, the running gamma."""
    save(path, lambda: design_figure(graph, schedule))


def save_analysis(path: PathLike, graph: WholeGraph, analysis: Analysis) -> None:
    """Save the cycle of the worst signal, and the growth under it beside the bounds."""
    save(path, lambda: analysis_figure(graph, analysis))


def save_simulation(path: PathLike, trajectory: "Trajectory") -> None:
    """Save the states and, where there is one, the envelope."""
    save(path, lambda: simulation_figure(trajectory))


def save_experiment(path: PathLike, experiment: Any) -> None:
    """Save the chance of success beside that of failure."""
    save(path, lambda: experiment_figure(experiment))


@entry_point
def save(path: PathLike, draw: Callable[[], "Figure"]) -> None:
    kind = check_path(path)
    from matplotlib import rc_context

    figure = draw()
    with rc_context(SETTINGS), warnings.catch_warnings(record=True) as caught, replacing(path) as file:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure.savefig(file, format=kind, dpi=DPI, metadata=METADATA[kind])
    missing = [warning for warning in caught if str(warning.message).startswith("Glyph")]
    if missing and kind != "svg":
        log.warning("%s: the font lacks some characters of the modes' names; an .svg keeps them", path)
    for warning in caught:
        if warning not in missing:
            warnings.warn(warning.message, stacklevel=1)
