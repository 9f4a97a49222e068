"""Figures saved so that they appear complete or not at all."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bigswitch.model.analysis import Analysis
from bigswitch.model.graph import Graph, WholeGraph
from bigswitch.plots import figures
from bigswitch.support.atomic import PathLike, check_target, replacing
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bigswitch.simulation.trajectory import Trajectory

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
    save(path, lambda: figures.design_figure(graph, schedule))


def save_analysis(path: PathLike, graph: WholeGraph, analysis: Analysis) -> None:
    """Save the cycle of the worst signal, and the growth under it beside the bounds."""
    save(path, lambda: figures.analysis_figure(graph, analysis))


def save_simulation(path: PathLike, trajectory: "Trajectory") -> None:
    """Save the states and, where there is one, the envelope."""
    save(path, lambda: figures.simulation_figure(trajectory))


def save_experiment(path: PathLike, experiment: Any) -> None:
    """Save the chance of success beside that of failure."""
    save(path, lambda: figures.experiment_figure(experiment))


@entry_point
def save(path: PathLike, draw: Callable[[], "Figure"]) -> None:
    kind = check_path(path)
    from matplotlib import rc_context

    figure = draw()
    with rc_context(figures.SETTINGS), warnings.catch_warnings(record=True) as caught, replacing(path) as file:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure.savefig(file, format=kind, dpi=DPI, metadata=METADATA[kind])
    missing = [warning for warning in caught if str(warning.message).startswith("Glyph")]
    if missing and kind != "svg":
        log.warning("%s: the font lacks some characters of the modes' names; an .svg keeps them", path)
    for warning in caught:
        if warning not in missing:
            warnings.warn(warning.message, stacklevel=1)
