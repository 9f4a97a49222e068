"""Simulate the user's functions."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigswitch.model.graph import Floats
from bigswitch.simulation.envelope import UNDERFLOW, Sizes
from bigswitch.simulation.linear_dynamics import Motion
from bigswitch.simulation.scenario import real
from bigswitch.support import progress
from bigswitch.support.errors import InputError, quoted

PROBES = 4
SQUARE_UNDERFLOW = math.sqrt(UNDERFLOW)


@dataclass(frozen=True)
class Functions:
    """The user's model, as `simulate` describes it."""

    f: Callable[[Any, Any, Any], Any]
    h: Callable[[Any, Any], Any] | None
    V: Callable[[Any, Any], Any] | None
    input_gain: Callable[[float], Any] | None
    output_gain: Callable[[float], Any] | None
    tolerance: float

    def run(self, modes: Sequence[Hashable], x0: Floats, v: Floats) -> Motion:
        """`x0` and the rows of `v` have the shapes in which the functions get them."""
        x, y = np.empty((len(modes), *x0.shape)), None
        size, drive, count = np.zeros(len(modes)), np.zeros(len(modes)), 0
        # Python's floats raise OverflowError where NumPy's turn to inf.
        with progress.task("Simulating", len(modes)) as advance, suppress(OverflowError):
            for t, mode in enumerate(modes):
                state = self.f(modes[t - 1], x[t - 1].copy(), v[t - 1].copy()) if t else x0
                x[t] = _answer(state, "f", x0.size).reshape(x0.shape)
                if not np.isfinite(x[t]).all():
                    break
                if self.h:
                    output = _answer(self.h(mode, x[t].copy()), "h", None if y is None else y.shape[1])
                    y = np.empty((len(modes), output.size)) if y is None else y
                    y[t] = output
                if self.V:
                    size[t] = self._value(mode, x[t])
                    if self.input_gain and t < len(v):
                        drive[t] += _gain(self.input_gain, v[t], "input_gain")
                    if self.output_gain:
                        drive[t] += _gain(self.output_gain, output, "output_gain")
                if not math.isfinite(size[t] + drive[t]):
                    break
                count += 1
                advance(1)
        x, size = x[:count], size[:count]
        # A sum of terms of both signs, such as x'Px, can round to just below 0.
        for at in np.flatnonzero(size < -1e-9 * np.maximum.accumulate(np.abs(size)))[:1]:
            raise InputError(f"V must not be negative, but is {size[at]:g} at step {at}, in mode {quoted(modes[at])}")
        sizes = None
        if self.V:
            sizes = Sizes(1.0, np.maximum(size, 0), drive[:count][:-1], self._doubt(modes, x, size))
        return Motion(x.reshape(count, x0.size), None if y is None else y[:count], sizes)

    def _value(self, mode: Hashable, x: Floats) -> float:
        assert self.V
        return _answer(self.V(mode, x.copy()), "V", 1).item()

    def _doubt(self, modes: Sequence[Hashable], x: Floats, size: Floats) -> Callable[[int], float]:
        """How much V changes when the state is shaken by its rounding error.

        That error follows the largest value that each entry has had, not its present one: a model
        written in deviations, such as sqrt(level + x) - sqrt(level), cannot resolve a small x.
        """
        error = self.tolerance * np.maximum.accumulate(np.abs(x)) + SQUARE_UNDERFLOW
        directions = np.random.default_rng(0).normal(size=(PROBES, *x.shape[1:]))

        @functools.lru_cache(maxsize=2)
        def doubt(t: int) -> float:
            changes = [0.0]
            for direction in (*directions, *-directions):
                with suppress(ArithmeticError, ValueError):  # the shaken state may lie outside the domain of V
                    changes.append(abs(self._value(modes[t], x[t] + error[t] * direction) - size[t]))
            return max(filter(math.isfinite, changes))

        return doubt


def _answer(value: Any, name: str, count: int | None) -> Floats:
    numbers = real(value, f"what {name} returns").ravel()
    if count is not None and numbers.size != count:
        noun = "number" if count == 1 else "numbers"
        raise InputError(f"{name} must return {count} {noun}, not {numbers.size}")
    return numbers


def _gain(function: Callable[[float], Any], signal: Floats, name: str) -> float:
    gain = _answer(function(math.hypot(*signal.flat)), name, 1).item()
    if gain < 0:
        raise InputError(f"{name} must not be negative, but returned {gain:g}")
    return gain
