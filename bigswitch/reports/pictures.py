"""The figures behind `plot()`. Matplotlib is loaded only when one is asked for."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bigswitch.model.graph import Graph
from bigswitch.model.schedule import as_schedule
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, StoreError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def of_schedule(graph: Graph, schedule: Any) -> "Figure":
    from bigswitch.plots.figures import design_figure

    return _drawn(design_figure, graph, as_schedule(schedule))


def of_proof(verification: Any) -> "Figure":
    raise InputError("a proof has no picture; plot the result or the analysis that it came from")


def of_analysis(graph: Graph, analysis: Any) -> "Figure":
    from bigswitch.plots.figures import analysis_figure

    return _drawn(analysis_figure, graph, analysis)


def of_trajectory(trajectory: Any) -> "Figure":
    from bigswitch.plots.figures import simulation_figure

    return simulation_figure(trajectory)


@entry_point
def _drawn(figure: Callable[[Any, Any], "Figure"], graph: Graph, subject: Any) -> "Figure":
    try:
        return figure(graph, subject)
    except StoreError:  # a result outlives the `with` block of its store; a deep copy opens that again
        return figure(copy.deepcopy(graph), subject)
