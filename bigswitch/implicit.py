"""A switched system that is too large to store, given as functions of its modes.

`ImplicitGraph` implements the protocol `model.graph.Graph`, which describes most of its methods.
"""

import copy
import dataclasses
import math
import numbers
import random
from collections.abc import Callable, Hashable, Iterable, Sequence, Set
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np

from bigswitch.model.graph import Flags, Floats, Ints, ListsPublicMembers, Modes, Stays
from bigswitch.model.rules import Rules
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import ENDLESS, MAX_WEIGHT, dwell_range


class ImplicitGraph(metaclass=ListsPublicMembers):
    """A switched system given as functions, which are called only for the modes that a search visits.

    Modes are any hashable values but None. Every answer is cached, so each function is called at
    most once with the same arguments. Pass the graph to `design`, `verify` or `simulate`, or to
    `system` or `build` to store all that can be reached; its methods are there for those functions.

    Parameters
    ----------
    successors : callable
        `successors(mode)` gives the modes that may follow, in an order that does not change from
        run to run. A set is sorted by `repr`.
    start : hashable
        The mode where walks begin.
    dwell : (int, int or inf) or callable
        The shortest and the longest stay, or a function of the mode that gives them.
    mode_weight : callable, optional
        `mode_weight(mode)` is ln λ, where a step in the mode multiplies its Lyapunov function by
        at most λ. Leave it and `switch_weight` out to design from a prior.
    switch_weight : callable, optional
        `switch_weight(source, target)` is ln μ, where the switch multiplies the Lyapunov function
        by at most μ; or inf for a switch that is not allowed after all.
    stable : callable, optional
        `stable(mode)` says whether the mode is stable. By default it is if its weight is negative;
        under a prior, which asks for no weight, every mode is.
    matrix : callable, optional
        `matrix(mode)` is the A of x(t+1) = A x, in place of the two weight functions. The weights
        then follow from it, and so do the spectral check, the margins, `product` and `simulate`.

    Attributes
    ----------
    start : hashable
        The mode where walks begin.
    weighted : bool
        Whether there are weights, from the two weight functions or from `matrix`.
    dimension : int
        The size of the state if there is a `matrix`, and else 0.

    Raises
    ------
    InputError
        If an argument is not valid, only one weight function is given, or one comes with `matrix`.
        A function's bad answer raises it later, when a search asks for that answer.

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
        self.start = _checked_mode(start)
        self.states_stability = stable is not None
        self._linear = None
        if matrix is not None:
            from bigswitch.linear.approximate.on_demand import LazyLinearModes

            self._linear = LazyLinearModes(matrix, start, self.dwell_limits)
            mode_weight, switch_weight = self._linear.mode_weight, self._linear.switch_weight
        self.weighted = mode_weight is not None
        self._successors = _CachedFunction(successors, _checked_successors)
        self._mode_weight = _CachedFunction(mode_weight, partial(_checked_weight, "mode_weight"))
        self._switch_weight = _CachedFunction(switch_weight, partial(_checked_weight, "switch_weight"))
        self._stable = _CachedFunction(stable, lambda flag, mode: bool(flag)) if stable else None
        self._dwell = _CachedFunction(dwell, _checked_dwell) if callable(dwell) else dwell_range(dwell)

    def with_dwell(self, dwell: tuple[int, int] | None) -> Self:
        """A copy with these dwell limits for every mode, unless they are None. Copies share the cached answers."""
        return self._copy_with(_dwell=dwell or self._dwell)

    def _copy_with(self, **attributes: Any) -> Self:
        graph = copy.copy(self)
        vars(graph).update(attributes)
        return graph

    @property
    def endless(self) -> bool | None:
        """Whether any mode has no longest stay. None if the start has one, but a later mode's `dwell` may not."""
        if self.dwell_limits([self.start])[1][0] == ENDLESS:
            return True
        return False if isinstance(self._dwell, tuple) else None

    @property
    def dimension(self) -> int:
        """The size of the state if the modes have matrices, and else 0."""
        return self._linear.dimension if self._linear else 0

    def matrices(self, modes: Modes, name: str = "A") -> Floats | None:
        """The modes' matrices A, or the factors R of their Lyapunov functions |R x|², as a stack; else None."""
        if not self._linear or name not in ("A", "R"):
            return None
        of_mode = self._linear.matrix if name == "A" else self._linear.factor
        return np.array([of_mode(mode) for mode in modes]).reshape(-1, self.dimension, self.dimension)

    def with_rules(self, rules: Rules) -> Self:
        """A copy whose signals must obey these rules: weakly-hard constraints and an automaton."""
        return self._copy_with(rules=rules)

    def without_weights(self) -> Self:
        """A copy that never asks for a weight or a matrix, for a design from a prior."""
        return self._copy_with(weighted=False, _linear=None)

    def random_start(self, rng: random.Random, stable: bool) -> Any:
        """The mode where a walk begins, which is always `start`."""
        return self.start

    def successors(self, mode: Any) -> Sequence[Any]:
        """The modes that may follow `mode`, in the user's order, without repeats and without `mode` itself."""
        row: tuple[Any, ...] = self._successors[mode,]
        return row

    def loop_weight(self, mode: Any) -> float:
        """The ln μ of the mode's self-loop; inf if it has none, and 0 if no weight is given for it."""
        if not isinstance(self.successors(mode), _SuccessorsWithLoop):
            return math.inf
        if not self.weighted or self._linear:
            return 0.0
        try:
            return float(self._switch_weight[mode, mode])
        except (LookupError, ArithmeticError, ValueError):  # no design asks for it, so the function may lack it
            return 0.0

    def stable(self, modes: Modes) -> Flags:
        """Whether each mode is stable."""
        if self._stable is not None:
            return np.array([self._stable[mode,] for mode in modes], bool)
        return np.array([not self.weighted or self._mode_weight[mode,] < 0 for mode in modes], bool)

    def dwell_limits(self, modes: Modes) -> tuple[Ints, Ints]:
        """The shortest and the longest stay of each mode, as two arrays."""
        limits = [self._dwell if isinstance(self._dwell, tuple) else self._dwell[mode,] for mode in modes]
        shortest, longest = np.array(limits, np.int64).reshape(-1, 2).T
        return shortest, longest

    def stays(self, modes: Modes) -> Stays:
        """The weight and the dwell limits of each mode. The weights are 0 in a graph that has none."""
        weights = [self._mode_weight[mode,] if self.weighted else 0.0 for mode in modes]
        return Stays(np.array(weights), *self.dwell_limits(modes))

    def steps(self, modes: Modes, slots: Sequence[int]) -> tuple[Stays, Floats]:
        """The `stays` of the modes, and the weight of the switch from each to its successor at the given position."""
        weights = [self._switch_weight[i, self.successors(i)[slot]] for i, slot in zip(modes, slots, strict=True)]
        return self.stays(modes), np.array(weights)

    def switch_weights(self, sources: Modes, targets: Modes) -> Floats:
        """The weight of each switch: inf where it is not allowed, and else 0 in a graph without weights."""
        weights = np.full(len(sources), math.inf)
        for k, (source, target) in enumerate(zip(sources, targets, strict=True)):
            if target in self.successors(source):
                weights[k] = self._switch_weight[source, target] if self.weighted else 0.0
        return weights

    def labels(self, modes: Modes) -> list[Hashable]:
        """The id of each mode. Here a mode is its own id."""
        return list(modes)

    def find(self, labels: Sequence[Hashable]) -> list[Any]:
        """The mode of each id. Every hashable value counts as a mode, since there is no list to look it up in."""
        return [_checked_mode(label) for label in labels]


class _CachedFunction(dict[tuple[Any, ...], Any]):
    """One of the user's functions, as a dictionary from a tuple of arguments to the answer.

    A missing answer is computed, passed through `check(answer, *arguments)`, and kept.
    """

    def __init__(self, function: Any, check: Callable[..., Any]) -> None:
        self._function, self._check = function, check

    def __missing__(self, arguments: tuple[Any, ...]) -> Any:
        answer = self[arguments] = self._check(self._function(*arguments), *arguments)
        return answer


class _SuccessorsWithLoop(tuple[Any, ...]):
    """The successors of a mode that has a self-loop. The mode itself is left out; this type records the loop."""


def _checked_mode(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        raise InputError(
            f"{quoted(value)} is not hashable, so it is no mode; use tuples, not lists or arrays"
        ) from None
    return value


def _checked_successors(successors: Any, mode: Any) -> tuple[Any, ...]:
    """What `successors(mode)` gave, as a tuple of distinct other modes in an order that is the same in every run."""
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
    return _SuccessorsWithLoop(row)


def spelling(mode: Any) -> str:
    """The `repr` of a mode, made the same in every run: a set within it is sorted, unless it holds only numbers."""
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
    """Whether `value` holds only numbers, whose hashes, and so their order in a set, are the same in every run."""
    if isinstance(value, tuple | frozenset):
        return all(map(_only_numbers, value))
    return isinstance(value, numbers.Number)


def _checked_weight(name: str, value: Any, *modes: Any) -> float:
    """What the function `name` gave for a mode or a switch. Only that of a switch, with two modes, may be inf."""
    with suppress(TypeError, ValueError):
        if abs(float(value)) <= MAX_WEIGHT or (len(modes) == 2 and value == math.inf):
            return float(value)
    raise InputError(f"{name}({', '.join(map(quoted, modes))}) gave {quoted(value)}, not a finite number")


def _checked_dwell(limits: Any, mode: Any) -> tuple[int, int]:
    try:
        return dwell_range(limits)
    except InputError as fault:
        raise InputError(f"dwell({quoted(mode)}): {fault}") from None
