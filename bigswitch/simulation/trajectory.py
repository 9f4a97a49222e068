"""The result of a simulation: its arrays, its verdict in words, and its CSV."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.explained import Explained
from bigswitch.model.graph import Floats, Ints
from bigswitch.support.errors import csv_field, quoted
from bigswitch.support.safe_writing import PathLike, replacing

CELLS_AT_A_TIME = 1 << 16  # in a piece of the CSV: memory against the overhead of a piece


class Violation(NamedTuple):
    """Where V first leaves its envelope.

    Attributes
    ----------
    step : int
        The first time at which V is above the envelope.
    mode : hashable
        The mode that made the step that led there, from time `step - 1`.
    target : hashable or None
        The mode that was entered at `step`, if there was a switch.
    """

    step: int
    mode: Hashable
    target: Hashable | None


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Explained):
    """A simulated trajectory, with its Lyapunov function, its envelope and a verdict. `simulate` returns it.

    `print` gives the verdict in words, `plot()` draws the trajectory, and `save(path)` writes it as
    CSV. Below, n is the number of times: `steps + 1`, or fewer after an overflow.

    Attributes
    ----------
    t : ndarray of int, shape (n,)
        The times 0, 1, 2, ...
    modes : ndarray of object, shape (n,)
        The id of the active mode.
    x : ndarray, shape (n, states)
        The state.
    v : ndarray, shape (n - 1, inputs), or None
        The input of each step, if there are inputs.
    y : ndarray, shape (n, outputs), or None
        The output, if there are outputs.
    V : ndarray, shape (n,), or None
        The Lyapunov function of the active mode, if there is one.
    envelope : ndarray, shape (n,), or None
        The bound on V that follows from the weights or the matrices. None without a V.
    violation : named tuple (step, mode, target), or None
        The first `step` at which V is above the envelope, the `mode` that led there, and the `target`
        of the switch at that step, if there was one. It shows that a weight or a gain is wrong.
    gamma : float or None
        The sum of the weights around the cycle. None if the graph has no weights.
    certificate : {"lyapunov", "spectral", "periodic"} or None
        What certifies the schedule: a negative gamma, the spectral radius of the monodromy matrix, or
        a periodic Lyapunov function for polytopic modes (`corners`). None after a violation.
    overflow : int or None
        The first time at which a number was not finite, if there was one. The arrays end before it.
    decays : bool
        Whether the envelope dies out without inputs, and stays bounded under bounded ones.

    Examples
    --------
    >>> import bigswitch as bs
    >>> graph = bs.system(matrices=[[[0.5]], [[1.5]]], dwell=(1, 2))
    >>> run = bs.simulate(graph, bs.Schedule([0, 1], [2, 1]), steps=3, x0=[8])
    >>> run.modes.tolist(), run.x.shape, run.certificate
    ([0, 0, 1, 0], (4, 1), 'lyapunov')
    >>> print(run)
    |x| went from 8 to 3 in 3 steps.
    V stayed under its envelope.
    The schedule is contractive (gamma -1.962): the initial state's effect dies out.
    """

    modes: NDArray[Any]
    x: Floats
    v: Floats | None
    y: Floats | None
    V: Floats | None
    envelope: Floats | None
    violation: Violation | None
    gamma: float | None
    certificate: str | None
    overflow: int | None
    decays: bool = False

    @property
    def t(self) -> Ints:
        """The times 0, 1, 2, ..., one for each row of `x`."""
        return np.arange(len(self.x))

    def __repr__(self) -> str:
        return f"<bigswitch.Trajectory: {len(self.x) - 1:,} steps, violation={self.violation}>"

    def __str__(self) -> str:
        first, last = math.hypot(*self.x[0]), math.hypot(*self.x[-1])
        lines = [f"|x| went from {first:.4g} to {last:.4g} in {len(self.x) - 1:,} steps."]
        if self.overflow is not None:
            lines.append(f"The simulation stopped at step {self.overflow:,}, where its numbers were no longer finite.")
        return "\n".join([*lines, *self._verdict()])

    def _verdict(self) -> Iterator[str]:
        """The sentences that say whether V kept its envelope, and what that shows."""
        if self.violation:
            step, mode, target = self.violation
            switch = "" if target is None else f", or the mu of the switch to {quoted(target)},"
            yield f"V left its envelope at step {step:,}, coming from mode {quoted(mode)}."
            yield f"The lambda of that mode{switch} or a gain is too small, so the weights certify nothing."
            return
        yield "There is no envelope without V." if self.envelope is None else "V stayed under its envelope."
        if self.certificate == "lyapunov":
            proviso = ", if the weights are right" if self.envelope is None or self.overflow else ""
            yield f"The schedule is contractive (gamma {self.gamma:.4g}): the initial state's effect dies out{proviso}."
        elif self.certificate == "periodic":
            yield "The schedule is stable whichever corners act: the initial state's effect dies out."
        elif self.decays:
            yield "The schedule is stable by its spectral rate: the initial state's effect dies out."
        elif self.gamma is not None:
            yield f"The schedule is not contractive (gamma {self.gamma:.4g}), so the envelope promises no decay."
            if self.certificate == "spectral":
                yield "It is stable all the same: its spectral rate is below 1."
            else:
                yield "That alone does not make it unstable, but nothing certifies it."

    def __getstate__(self) -> dict[str, Any]:
        """Keep the picture in a copy too. Unlike that of other results, it needs no graph."""
        return vars(self).copy()

    def csv(self) -> Iterator[str]:
        """Give the trajectory as the text of a CSV table, in pieces.

        The columns are t, mode, x1..., v1..., y1..., V and envelope, as far as they exist. The
        inputs of the last row are empty.

        Yields
        ------
        str
            The header, and then some whole rows at a time.

        Examples
        --------
        >>> import bigswitch as bs
        >>> graph = bs.system(matrices=[[[0.5]], [[1.5]]], dwell=(1, 2))
        >>> run = bs.simulate(graph, bs.Schedule([0, 1], [2, 1]), steps=3)
        >>> next(run.csv()).strip()
        't,mode,x1,V,envelope'
        """
        inputs = None if self.v is None else np.vstack([self.v, np.full(self.v.shape[1], np.nan)])
        names, blocks = ["t", "mode"], []
        for name, values in (("x", self.x), ("v", inputs), ("y", self.y), ("V", self.V), ("envelope", self.envelope)):
            if values is not None:
                names += [name] if values.ndim == 1 else [f"{name}{k + 1}" for k in range(values.shape[1])]
                blocks.append(values)
        yield ",".join(names) + "\n"
        rows = max(1, CELLS_AT_A_TIME // len(names))
        for start in range(0, len(self.x), rows):
            modes = self.modes[start : start + rows]
            fields = {mode: csv_field(mode) for mode in set(modes)}
            table = np.column_stack([block[start : start + rows] for block in blocks]).tolist()
            yield "".join(
                f"{t},{fields[mode]},{','.join(map(repr, row)).replace('nan', '')}\n"
                for t, (mode, row) in enumerate(zip(modes, table, strict=True), start)
            )

    def save(self, path: PathLike) -> None:
        """Write the table of `csv` to a file, which appears complete or not at all.

        Parameters
        ----------
        path : str or path
            The file. One that exists is replaced, unless it is a store.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        >>> import bigswitch as bs
        >>> graph = bs.system(matrices=[[[0.5]], [[1.5]]], dwell=(1, 2))
        >>> run = bs.simulate(graph, bs.Schedule([0, 1], [2, 1]), steps=3)
        >>> run.save("run.csv")
        """
        with replacing(path) as file:
            file.writelines(piece.encode() for piece in self.csv())
