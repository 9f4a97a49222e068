"""The result of a simulation: its arrays, its verdict in words, and its CSV."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigswitch.model.explained import Explained
from bigswitch.model.graph import Floats, Ints
from bigswitch.support.atomic import PathLike, replacing
from bigswitch.support.errors import quoted
from bigswitch.support.text import csv_field

CELLS_AT_A_TIME = 1 << 16


class Violation(NamedTuple):
    """V is first above its envelope at time `step`. `mode` made the step that led there, from time `step - 1`.

    `target` is the mode that was entered at `step`, if there was a switch; else None.
    """

    step: int
    mode: Hashable
    target: Hashable | None


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Explained):
    """What `simulate` returns. Arrays have a row for each time 0 .. steps; `v` has none for the last.

    Attributes
    ----------
    modes, x, v, y
        The id of the active mode, the state, the input and the output. `v` and `y` are None where
        there are none.
    V, envelope
        V of the active mode, and the bound on it that the certificate gives. Both are None without a V.
    violation
        Where V first leaves the envelope, which shows that a weight or a gain is wrong; else None.
    gamma, certificate
        The cycle's gamma (None without weights), and what certifies the schedule: "lyapunov",
        "spectral", "periodic" or None.
    overflow
        The first time at which the simulation was not finite. The arrays end before it. None if
        there was none.
    decays
        Whether the envelope dies out without inputs, and stays bounded under bounded ones.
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
        """Its picture needs no graph, so a copy keeps it."""
        return vars(self).copy()

    def csv(self) -> Iterator[str]:
        """The text of a CSV table, in pieces. The last row's inputs are empty."""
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
        """Write the table that the command `simulate` prints."""
        with replacing(path) as file:
            file.writelines(piece.encode() for piece in self.csv())
