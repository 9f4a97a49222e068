"""Pictures of schedules, trajectories, analyses and the paper's experiment.

Each `plot_` function draws one panel on the Matplotlib axes that it is given. Each `save_` function
writes a whole figure to a file. Importing this package does not import Matplotlib, and nothing in
it needs a display or leaves state in pyplot.
"""

from bigswitch.plots.figures import check_path as check_path
from bigswitch.plots.figures import save_analysis, save_design, save_experiment, save_simulation
from bigswitch.plots.graph_panel import plot_graph
from bigswitch.plots.schedule_panels import plot_gamma, plot_signal
from bigswitch.plots.simulation_panels import plot_envelope, plot_experiment, plot_states

__all__ = [
    "plot_envelope",
    "plot_experiment",
    "plot_gamma",
    "plot_graph",
    "plot_signal",
    "plot_states",
    "save_analysis",
    "save_design",
    "save_experiment",
    "save_simulation",
]
