"""The key `switches`: pairs of a source and a target, or an adjacency matrix with a row for each source."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bigswitch.formats.common.column_roles import end_named
from bigswitch.formats.matrices.real_arrays import real_array, shape_of
from bigswitch.model.graph import Floats, Ints
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import MAX_INTEGER_LABEL


class Pairs(NamedTuple):
    """Sources and targets, self-loops included. They are ids, unless they are `places` among the matrices, from 0."""

    ends: Ints
    places: bool = False


def read_switches(value: Any, modes: int, names: Sequence[Any] | None) -> Pairs:
    """The switches among so many modes. Where those have `names`, the result is always in places."""
    if hasattr(value, "iloc") and value.ndim == 2:
        value = _from_frame(value)
    if hasattr(value, "nnz") and value.shape == (modes, modes):
        entries = value.tocoo()
        _check_entries(entries.data)
        return Pairs(np.column_stack([entries.row, entries.col])[entries.data != 0].astype(np.int64), True)
    if _holds(value, bool | np.bool_):
        return _from_matrix(real_array(np.array(value), "switches"), modes)
    if names is not None and not _holds(value, int | float | np.number):
        return _by_name(value, names)
    if _holds(value, str):
        raise InputError('switches holds text, but the modes have no names; give "matrices": {"name": matrix, ...}')

    array = real_array(value, "switches")
    if array.shape == (modes, modes) and modes != 2:
        return _from_matrix(array, modes)
    if array.shape == (2, 2) == (modes, modes) and np.isin(array, (0, 1)).all():
        _refuse_ambiguity(array, value)
    ends = _numbered(array)
    return Pairs(ends) if names is None else _by_name(ends.tolist(), names)


def _holds(value: Any, kind: Any) -> bool:
    """Whether `value` is rows of one length, all of whose entries are of this kind."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.ndim == 2 and value.size > 0 and isinstance(value.flat[0], kind)
    if not isinstance(value, list | tuple | np.ndarray) or not np.iterable(value) or not len(value):
        return False
    if not all(isinstance(row, list | tuple | np.ndarray) and np.iterable(row) for row in value):
        return False
    widths = set(map(len, value))
    return len(widths) == 1 and widths != {0} and all(isinstance(cell, kind) for row in value for cell in row)


def _from_frame(frame: Any) -> Any:
    """A frame with the same labels on both sides is a matrix, whose pairs are of those labels."""
    rows, columns = (list(map(str, labels)) for labels in (frame.index, frame.columns))
    if list(map(end_named, columns)) == ["target", "source"]:
        return frame.to_numpy()[:, ::-1]
    counting = list(map(str, range(len(rows))))
    if sorted(rows) != sorted(columns) or rows == columns == counting:
        return frame.to_numpy()
    matrix = real_array(frame.to_numpy(), "switches")
    _check_entries(matrix)
    if sorted(rows) == sorted(counting):
        return matrix[np.ix_([rows.index(k) for k in counting], [columns.index(k) for k in counting])] != 0
    ids = dict(zip(rows, frame.index, strict=True))
    return [[ids[rows[row]], ids[columns[column]]] for row, column in np.argwhere(matrix)]


def _from_matrix(matrix: Floats, modes: int) -> Pairs:
    if matrix.shape != (modes, modes):
        raise InputError(f"switches is an adjacency matrix of {shape_of(matrix)}, but there are {modes:,} modes")
    _check_entries(matrix)
    log.info("read switches as an adjacency matrix, with a row for each source")
    return Pairs(np.argwhere(matrix), True)


def _check_entries(entries: Any) -> None:
    if not np.isin(entries, (0, 1)).all():
        raise InputError("switches must be pairs of a source and a target, or an adjacency matrix of only 0 and 1")


def _refuse_ambiguity(array: Floats, given: Any) -> None:
    """Two rows of 0 and 1 are pairs, unless one would be a self-loop."""
    has_loop = (array[:, 0] == array[:, 1]).any()
    # `loadmat` returns logicals as uint8. As a matrix, a repeated pair has a self-loop too.
    may_be_logical = getattr(given, "dtype", None) == np.uint8 and (array[0] == array[1]).all()
    if has_loop or may_be_logical:
        raise InputError(
            f"switches {array.astype(int).tolist()} is ambiguous: it may be two pairs or an adjacency matrix; "
            "give the adjacency matrix as Booleans (logical in MATLAB, with mat_dtype=True in loadmat)"
        )


def _numbered(array: Floats) -> Ints:
    if array.size and (array.ndim > 2 or array.shape[-1:] != (2,)):
        wanted = "pairs of a source and a target, such as [[0, 1], [1, 0]], or an adjacency matrix"
        raise InputError(f"switches must be {wanted}: {shape_of(array)}")
    pairs = array.reshape(-1, 2)
    wrong = ((pairs % 1 != 0) | (np.abs(pairs) > MAX_INTEGER_LABEL)).any(axis=1)
    if wrong.any():
        at = wrong.argmax()
        raise InputError(f"switches[{at}] must be two mode numbers, not {pairs[at].tolist()}")
    return pairs.astype(np.int64)


def _by_name(pairs: Any, names: Sequence[Any]) -> Pairs:
    if not isinstance(pairs, list | tuple | set | np.ndarray) or not np.iterable(pairs):
        raise InputError("switches must be pairs of the modes' names, or an adjacency matrix")
    places = {str(name): at for at, name in enumerate(names)}
    ends = []
    for at, pair in enumerate(pairs):
        if not isinstance(pair, list | tuple | np.ndarray) or not np.iterable(pair) or len(pair) != 2:
            raise InputError(f"switches[{at}] must be the names of a source and a target, not {quoted(pair)}")
        for name in pair:
            if str(name) not in places:
                known = f"the modes have names, such as {quoted(names[0])}"
                raise InputError(f"switches[{at}]: there is no mode {quoted(name)}; {known}")
            ends.append(places[str(name)])
    return Pairs(np.array(ends, np.int64).reshape(-1, 2), True)
