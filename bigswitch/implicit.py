"""A family too large to store, given as functions."""

import copy
import dataclasses
import math
import numbers
import random
from collections.abc import Callable, Hashable, Iterable, Sequence, Set
from typing import Any, Self

import numpy as np

from bigswitch.model.graph import Flags, Floats, Ints, Modes, Stays
from bigswitch.model.rules import Rules
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import ENDLESS, MAX_WEIGHT, dwell_range


class ImplicitGraph:
    """A switched system whose modes, any hashable values, are asked about only when a walk comes to them.

    Every answer is kept, so each function is called at most once with the same arguments.

    Parameters
    ----------
    successors
        `successors(mode)` gives the modes that may follow, in an order that does not change from
        run to run.
    start
        The mode where walks begin.
    dwell
        The shortest and the longest stay, or a function of the mode that gives them. The longest
        may be inf.
    mode_weight, switch_weight
        `mode_weight(mode)` is ln λ. `switch_weight(source, target)` is ln μ, or inf for a switch
        that is not allowed after all. Leave both out to design from a prior.
    matrix
        `matrix(mode)` is the A of x(t+1) = A x, in place of the two weight functions. The weights
        then follow from it, and so do the spectral check, the margins, `product` and `simulate`.
    stable
        `stable(mode)`. By default a mode is stable if its weight is negative; under a prior, which
        asks for no weight, every mode is.

    Examples
    --------
    >>> import bigswitch as bs
    >>> graph = bs.ImplicitGraph(
    ...     successors=lambda i: [(i + 1) % 10**10, (i - 1) % 10**10],
    ...     mode_weight=lambda i: -1.0,
    ...     switch_weight=lambda i, j: 0.5,
    ...     start=0,
    ...     dwell=(2, 4),
    ... )
    >>> bs.design(graph, seed=1).gamma
    -7.0
    """

    stable_share = 1.0
    rules = Rules()

    def __init__(
        self,
        *,
        successors: Callable[[Any], Iterable[Hashable]],
        start: Hashable,
        dwell: Sequence[float] | Callable[[Any], Sequence[float]],
        mode_weight: Callable[[Any], float] | None = None,
        switch_weight: Callable[[Any, Any], float] | None = None,
        stable: Callable[[Any], bool] | None = None,
        matrix: Callable[[Any], Any] | None = None,
    ) -> None:
        if matrix is not None and (mode_weight is not None or switch_weight is not None):
            raise InputError("the weights follow from matrix; leave mode_weight and switch_weight out")
        if (mode_weight is None) != (switch_weight is None):
            raise InputError("give both mode_weight and switch_weight, or neither")
        if start is None:
            raise InputError("start must be a mode, and None cannot be one")
        functions = {
            "successors": successors,
            "mode_weight": mode_weight,
            "switch_weight": switch_weight,
            "stable": stable,
            "matrix": matrix,
        }
        for name, function in functions.items():
            if function is not None and not callable(function):
                raise InputError(f"{name} must be a function, not a {type(function).__name__}")
        self.start = _mode(start)
        self.states_stability = stable is not None
        self._linear = None
        if matrix is not None:
            from bigswitch.linear.approximate.on_demand import OnDemand

            self._linear = OnDemand(matrix, start, self.dwell_limits)
            mode_weight, switch_weight = self._linear.mode_weight, self._linear.switch_weight
        self.weighted = mode_weight is not None
        self._successors = _Answers(successors, _row)
        self._mode_weight = _Answers(mode_weight, _mode_weight)
        self._switch_weight = _Answers(switch_weight, _switch_weight)
        self._stable = _Answers(stable, lambda flag, mode: bool(flag)) if stable else None
        self._dwell = _Answers(dwell, _dwell) if callable(dwell) else dwell_range(dwell)

    def with_dwell(self, dwell: tuple[int, int] | None) -> Self:
        twin = copy.copy(self)
        twin._dwell = dwell or self._dwell
        return twin

    @property
    def endless(self) -> bool | None:
        """Whether any mode has no longest stay; None where a function may yet say so of a later mode."""
        if self.dwell_limits([self.start])[1][0] == ENDLESS:
            return True
        return False if isinstance(self._dwell, tuple) else None

    @property
    def dimension(self) -> int:
        return self._linear.dimension if self._linear else 0

    def matrices(self, modes: Modes, name: str = "A") -> Floats | None:
        if not self._linear or name not in ("A", "R"):
            return None
        of_mode = self._linear.matrix if name == "A" else self._linear.factor
        return np.array([of_mode(mode) for mode in modes]).reshape(-1, self.dimension, self.dimension)

    def with_rules(self, rules: Rules) -> Self:
        twin = copy.copy(self)
        twin.rules = rules
        return twin

    def without_weights(self) -> Self:
        twin = copy.copy(self)
        twin.weighted = False
        twin._linear = None
        return twin

    def random_start(self, rng: random.Random, stable: bool) -> Any:
        return self.start

    def successors(self, mode: Any) -> Sequence[Any]:
        row: tuple[Any, ...] = self._successors[mode,]
        return row

    def loop_weight(self, mode: Any) -> float:
        """ln μ of the mode's self-loop; inf if it has none, and 0 if no weight is given for it."""
        if not isinstance(self.successors(mode), _RowWithLoop):
            return math.inf
        if not self.weighted or self._linear:
            return 0.0
        try:
            return float(self._switch_weight[mode, mode])
        except (LookupError, ArithmeticError, ValueError):  # no design asks for it, so the function may lack it
            return 0.0

    def stable(self, modes: Modes) -> Flags:
        if self._stable is not None:
            return np.array([self._stable[mode,] for mode in modes], bool)
        return np.array([not self.weighted or self._mode_weight[mode,] < 0 for mode in modes], bool)

    def dwell_limits(self, modes: Modes) -> tuple[Ints, Ints]:
        limits = [self._dwell if isinstance(self._dwell, tuple) else self._dwell[mode,] for mode in modes]
        shortest, longest = np.array(limits, np.int64).reshape(-1, 2).T
        return shortest, longest

    def stays(self, modes: Modes) -> Stays:
        weights = [self._mode_weight[mode,] if self.weighted else 0.0 for mode in modes]
        return Stays(np.array(weights), *self.dwell_limits(modes))

    def steps(self, modes: Modes, slots: Sequence[int]) -> tuple[Stays, Floats]:
        weights = [self._switch_weight[i, self.successors(i)[slot]] for i, slot in zip(modes, slots, strict=True)]
        return self.stays(modes), np.array(weights)

    def switch_weights(self, sources: Modes, targets: Modes) -> Floats:
        return np.array(
            [
                math.inf if j not in self.successors(i) else self._switch_weight[i, j] if self.weighted else 0.0
                for i, j in zip(sources, targets, strict=True)
            ]
        )

    def labels(self, modes: Modes) -> list[Hashable]:
        return list(modes)

    def find(self, labels: Sequence[Hashable]) -> list[Any]:
        return [_mode(label) for label in labels]


class _Answers(dict[tuple[Any, ...], Any]):
    """The checked answers of one of the user's functions, by their arguments."""

    def __init__(self, function: Any, check: Callable[..., Any]) -> None:
        self._function, self._check = function, check

    def __missing__(self, arguments: tuple[Any, ...]) -> Any:
        answer = self[arguments] = self._check(self._function(*arguments), *arguments)
        return answer


class _RowWithLoop(tuple[Any, ...]):
    """The other successors of a mode that is also its own successor."""


def _mode(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        raise InputError(
            f"{quoted(value)} is not hashable, so it is no mode; use tuples, not lists or arrays"
        ) from None
    return value


def _row(successors: Any, mode: Any) -> tuple[Any, ...]:
    if isinstance(successors, np.ndarray):
        successors = successors.tolist()
    # "on" may mean one mode or the two modes "o" and "n". A single letter means the same either way.
    bare_text = isinstance(successors, bytes) or (isinstance(successors, str) and len(successors) > 1)
    if bare_text or not isinstance(successors, Iterable):
        raise InputError(f"successors({quoted(mode)}) gave {quoted(successors)}, not a list of modes")
    # The order of a set of strings changes from run to run, and the schedule would with it.
    listed = sorted(successors, key=spelling) if isinstance(successors, Set) else list(successors)
    try:
        row = dict.fromkeys(listed)
    except TypeError:
        raise InputError(f"a successor of {quoted(mode)} is not hashable; use tuples, not lists or arrays") from None
    if None in row:
        raise InputError(f"a successor of {quoted(mode)} is None, which cannot be a mode")
    if mode not in row:
        return tuple(row)
    del row[mode]
    return _RowWithLoop(row)


def spelling(mode: Any) -> str:
    """`repr(mode)`, but the same in every run: a set within it is sorted, unless it holds only numbers."""
    text = repr(mode)
    if "{" not in text or _only_numbers(mode):
        return text
    if isinstance(mode, frozenset):
        return "frozenset({" + ", ".join(sorted(map(spelling, mode))) + "})"
    if dataclasses.is_dataclass(mode):
        mode = tuple(getattr(mode, field.name) for field in dataclasses.fields(mode))
    for part in mode if isinstance(mode, tuple) else ():
        text = text.replace(repr(part), spelling(part))
    return text


def _only_numbers(value: Any) -> bool:
    """Their hashes, and so their order in a set, do not change from run to run."""
    if isinstance(value, tuple | frozenset):
        return all(map(_only_numbers, value))
    return isinstance(value, numbers.Number)


def _weight(value: Any, name: str, *modes: Any) -> float:
    try:
        if abs(float(value)) <= MAX_WEIGHT or (len(modes) == 2 and value == math.inf):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}({', '.join(map(quoted, modes))}) gave {quoted(value)}, not a finite number")


def _mode_weight(value: Any, mode: Any) -> float:
    return _weight(value, "mode_weight", mode)


def _switch_weight(value: Any, source: Any, target: Any) -> float:
    return _weight(value, "switch_weight", source, target)


def _dwell(limits: Any, mode: Any) -> tuple[int, int]:
    try:
        return dwell_range(limits)
    except InputError as fault:
        raise InputError(f"dwell({quoted(mode)}): {fault}") from None
