"""Put the states of labelled matrices into one order.

All modes must share one state vector. Data frames and state-space systems label their states, and two of them may
list the same states in different orders. Their rows and columns are then permuted to the order that came first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigswitch.support.errors import InputError, log, quoted

StateLabels = tuple[str, ...]

_STATE_AXES = {"A": (-2, -1), "P": (-2, -1), "B": (-2,), "C": (-1,)}  # the axes that run over the states
_CURE = "label the rows and columns of all matrices by the same states, or give plain arrays in one order"


@dataclass(frozen=True)
class LabelledMatrix:
    """A matrix with the labels of its rows and of its columns. Either may be None."""

    matrix: Any
    rows: Sequence[Any] | None
    columns: Sequence[Any] | None


def matrix_of_system(system: Any, role: str) -> Any:
    """The A, B or C of a state-space system, with the labels of its states if it has any."""
    matrix: Any = getattr(system, role, None)
    labels = getattr(system, "state_labels", None)
    return matrix if labels is None or np.ndim(matrix) != 2 else LabelledMatrix(matrix, labels, labels)


class StateOrder:
    """Remembers the order in which each set of labels first came, and aligns later matrices with it.

    A matrix with other labels, or with none, is taken as it stands. That is a guess, so it is refused once the labels
    have shown that the modes do not all have one order.
    """

    def __init__(self) -> None:
        self._orders: dict[frozenset[str], StateLabels] = {}
        self._positions: dict[str, int] = {}  # of each label, where it first came
        self._shared: set[frozenset[str]] | None = None  # the sets of labels that every matrix so far has
        self._first_unmatched = ""  # the name of the first matrix that shares no set with those before it
        self._first_reordered = ""  # the name of the first mode that was in another order

    def align(self, value: Any, role: str, name: str, levels: int = 1) -> Any:
        """Return `value` with its states in order. It is an A, B, C or P, or up to `levels` nested lists of them."""
        if levels and isinstance(value, list | tuple):
            has_no_labels = levels == 1 and set(map(type, value)) <= {list, np.ndarray}  # saves a call for each mode
            if not has_no_labels:
                return [self.align(item, role, f"{name}[{at}]", levels - 1) for at, item in enumerate(value)]
        labelled = _as_labelled(value)
        if labelled is None:
            self._check_shared([], name)
            return value
        matrix = np.asarray(labelled.matrix)
        axes = _STATE_AXES[role] if matrix.ndim > 1 else (-1,)
        given = {-2: labelled.rows, -1: labelled.columns}
        labels = [_usable_labels(given[axis], matrix.shape[axis]) for axis in axes]
        permutations = [self._permutation(side, name) for side in labels]
        if set(labels[0]) != set(labels[-1]) and permutations[0] != permutations[-1]:
            raise InputError(f"{name} has its states in another order, but only on its rows or its columns; {_CURE}")
        for axis, permutation in zip(axes, permutations, strict=True):
            if permutation:
                matrix = matrix.take(permutation, axis)
        if any(permutations) and role == "A" and not self._first_reordered:
            log.info(f"{name} has its states in another order, so the matrices are aligned by their labels")
            self._first_reordered = name
        self._check_shared(labels, name)
        return matrix

    def _permutation(self, labels: StateLabels, name: str) -> list[int]:
        """The position in `labels` of each state, in the remembered order. It is empty if they are in that order."""
        order = self._orders.setdefault(frozenset(labels), labels)
        if order != labels:
            positions = {label: at for at, label in enumerate(labels)}
            return [positions[label] for label in order]
        for at, label in enumerate(labels):
            # Labels that are numbers may merely count the rows: from 0, from 1, or within a larger frame.
            if not label.isdigit() and self._positions.setdefault(label, at) != at:
                raise InputError(f"{name} has the state {quoted(label)} in another order, among other labels; {_CURE}")
        return []

    def _check_shared(self, labels: Sequence[StateLabels], name: str) -> None:
        """Record the labels of one more matrix. Raise if some mode was reordered, but not all matrices share labels."""
        label_sets = {frozenset(side) for side in labels if side}
        self._shared = label_sets if self._shared is None else self._shared & label_sets
        if not self._shared and not self._first_unmatched:
            self._first_unmatched = name
        if self._first_reordered and self._first_unmatched:
            raise InputError(
                f"{self._first_reordered} has its states in another order, and {self._first_unmatched} does not share "
                f"the labels of the other matrices, so its order is not known; {_CURE}"
            )


def _as_labelled(value: Any) -> LabelledMatrix | None:
    """`value` with its labels, or None if its type has none."""
    if isinstance(value, LabelledMatrix):
        return value
    if hasattr(value, "get_index") and value.ndim > 0:  # xarray
        indexes = [None, *map(value.get_index, value.dims)]
        return LabelledMatrix(value, *indexes[-2:])
    if hasattr(value, "iloc"):  # pandas
        return LabelledMatrix(value, value.index, value.columns if value.ndim == 2 else value.index)
    if hasattr(value, "schema") and hasattr(value, "__array__"):  # Arrow and Polars
        return LabelledMatrix(value, None, value.column_names if hasattr(value, "column_names") else value.columns)
    return None


def _usable_labels(given: Sequence[Any] | None, size: int) -> StateLabels:
    """The labels as text, or none unless there are `size` distinct ones.

    They are compared as text because a frame from a CSV file has the row 0 but the column "0".
    """
    labels = () if given is None else tuple(str(label).strip() for label in given)
    return labels if len(set(labels)) == len(labels) == size else ()
