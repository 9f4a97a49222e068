"""The base class that lets a result show itself: as text, as a table in a notebook, and as a figure."""

import html
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

from bigswitch.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEFT_ALIGNED = 'style="text-align: left"'


class Explained:
    """The base of the frozen dataclasses that the public functions return.

    The function that makes a result attaches a report and a way to draw it. These are not dataclass
    fields, so they take no part in comparisons.
    """

    _lines: Sequence[str] = ()
    _draw: "Callable[[Any], Figure] | None" = None

    def _explained(self, lines: Sequence[str], draw: "Callable[[Self], Figure]") -> Self:
        """Attach the report `lines` and the function that `plot` calls, and return this same object.

        The first line is the verdict. Indented rows of a name and a value follow, and then sentences.
        """
        vars(self).update(_lines=tuple(lines), _draw=draw)
        return self

    def __str__(self) -> str:
        return "\n".join(self._lines) or repr(self)

    def _repr_html_(self) -> str:
        """Return the report as a table for Jupyter. A row with a name and a value gets two columns."""
        verdict, *rest = map(html.escape, str(self).split("\n"))
        rows = [f'<tr><th colspan="2" {LEFT_ALIGNED}>{verdict}</th></tr>']
        for line in rest:
            name, gap, value = line.strip().partition("  ")
            if line.startswith("  ") and gap:
                rows.append(f"<tr><th {LEFT_ALIGNED}>{name}</th><td {LEFT_ALIGNED}>{value.strip()}</td></tr>")
            else:
                rows.append(f'<tr><td colspan="2" {LEFT_ALIGNED}>{line.strip()}</td></tr>')
        # The classes keep a notebook from reading dollar signs in a name as mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'

    def plot(self) -> "Figure":
        """Draw the figure that the command's `--plot` saves.

        A `Result` or `Verification` shows its schedule, an `Analysis` its worst signal, and a
        `Trajectory` the simulated states. `bigswitch.plots` has the single panels.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure. It is not registered with pyplot; save it with its `savefig`.

        Raises
        ------
        InputError
            If there is no signal to draw, or if this is an unpickled copy, which has no graph.

        Examples
        --------
        >>> import bigswitch as bs
        >>> graph = bs.system([("a", "b", 0.5), ("b", "a", 0.5)], {"a": -1.0, "b": -2.0}, dwell=(1, 2))
        >>> bs.design(graph, seed=1).plot().savefig("schedule.png")
        """
        if self._draw is None:
            raise InputError("this is a copy without its graph; draw it with the functions of bigswitch.plots")
        return self._draw(self)

    def __getstate__(self) -> dict[str, Any]:
        """Leave `_draw` out of a pickle, since it holds the graph, which may be large or hold functions."""
        return {name: value for name, value in vars(self).items() if name != "_draw"}
