"""Bring matrices whose states have labels, such as data frames, into one order of the states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigswitch.support.errors import InputError, log, quoted

Labels = tuple[str, ...]

_STATE_AXES = {"A": (-2, -1), "P": (-2, -1), "B": (-2,), "C": (-1,)}
_CURE = "label the rows and columns of all matrices by the same states, or give plain arrays in one order"


@dataclass(frozen=True)
class Labelled:
    """A matrix with the labels of its rows and columns, where it has any."""

    matrix: Any
    rows: Sequence[Any] | None
    columns: Sequence[Any] | None


class StateOrder:
    """The orders of labels that have been met. Each set of labels keeps the order in which it first came.

    Matrices with other labels, or with none, are taken as they stand. That is a guess, so it is
    refused once the labels have shown that the modes do not all have one order.
    """

    def __init__(self) -> None:
        self._orders: dict[frozenset[str], Labels] = {}
        self._places: dict[str, int] = {}
        self._shared: set[frozenset[str]] | None = None  # the sets of labels that every matrix has
        self._stranger = ""  # the first matrix that shares none with those before it
        self._reordered = ""  # the first mode that was in another order

    def aligned(self, value: Any, key: str, name: str, levels: int = 1) -> Any:
        """A matrix of A, B, C or P, or so many `levels` of lists of them, with the states in order."""
        if levels and isinstance(value, list | tuple):
            is_plain = levels == 1 and set(map(type, value)) <= {list, np.ndarray}  # spares a million calls
            if not is_plain:
                return [self.aligned(item, key, f"{name}[{at}]", levels - 1) for at, item in enumerate(value)]
        labelled = _labelled(value)
        if labelled is None:
            self._note([], name)
            return value
        matrix = np.asarray(labelled.matrix)
        axes = _STATE_AXES[key] if matrix.ndim > 1 else (-1,)
        sides = {-2: labelled.rows, -1: labelled.columns}
        labels = [_labels(sides[axis], matrix.shape[axis]) for axis in axes]
        moves = [self._move(side, name) for side in labels]
        if set(labels[0]) != set(labels[-1]) and moves[0] != moves[-1]:
            raise InputError(f"{name} has its states in another order, but only on its rows or its columns; {_CURE}")
        for axis, move in zip(axes, moves, strict=True):
            if move:
                matrix = matrix.take(move, axis)
        if any(moves) and key == "A" and not self._reordered:
            log.info(f"{name} has its states in another order, so the matrices are aligned by their labels")
            self._reordered = name
        self._note(labels, name)
        return matrix

    def _move(self, labels: Labels, name: str) -> list[int]:
        """Where each state is among `labels`. It is empty if they are in order."""
        order = self._orders.setdefault(frozenset(labels), labels)
        if order != labels:
            places = {label: at for at, label in enumerate(labels)}
            return [places[label] for label in order]
        for at, label in enumerate(labels):
            # Numbers may only count the rows, from 0 or 1, or within a larger frame.
            if not label.isdigit() and self._places.setdefault(label, at) != at:
                raise InputError(f"{name} has the state {quoted(label)} in another order, among other labels; {_CURE}")
        return []

    def _note(self, labels: Sequence[Labels], name: str) -> None:
        sets = {frozenset(side) for side in labels if side}
        self._shared = sets if self._shared is None else self._shared & sets
        if not self._shared:
            self._stranger = self._stranger or name
        if self._reordered and self._stranger:
            raise InputError(
                f"{self._reordered} has its states in another order, and {self._stranger} does not share "
                f"the labels of the other matrices, so its order is not known; {_CURE}"
            )


def _labelled(value: Any) -> Labelled | None:
    """The labels of xarray, pandas, Arrow and Polars."""
    if isinstance(value, Labelled):
        return value
    if hasattr(value, "get_index") and value.ndim > 0:
        indexes = [None, *map(value.get_index, value.dims)]
        return Labelled(value, *indexes[-2:])
    if hasattr(value, "iloc"):
        return Labelled(value, value.index, value.columns if value.ndim == 2 else value.index)
    if hasattr(value, "schema") and hasattr(value, "__array__"):
        return Labelled(value, None, value.column_names if hasattr(value, "column_names") else value.columns)
    return None


def _labels(given: Sequence[Any] | None, size: int) -> Labels:
    """As text, since a frame from a CSV file has 0 beside it and "0" above. Repeats label nothing."""
    labels = () if given is None else tuple(str(label).strip() for label in given)
    return labels if len(set(labels)) == len(labels) == size else ()
