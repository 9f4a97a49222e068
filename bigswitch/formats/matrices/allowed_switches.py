"""Read the key `switches` that may come with the matrices.

It holds pairs of a source and a target, as numbers or as the names of modes, or else an adjacency matrix with a row
for each source.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bigswitch.formats.common.column_roles import end_named
from bigswitch.formats.matrices.real_arrays import describe_size, is_sequence, real_array
from bigswitch.model.graph import Floats, Ints
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import MAX_INTEGER_LABEL


class SwitchPairs(NamedTuple):
    """The allowed switches, self-loops included.

    Attributes
    ----------
    ends
        A row for each switch, with its source and its target.
    are_positions
        Whether these are positions among the matrices, counted from 0. Otherwise they are the user's ids.
    """

    ends: Ints
    are_positions: bool = False


def read_switches(value: Any, modes: int, names: Sequence[Any] | None) -> SwitchPairs:
    """Read the switches between `modes` modes. If those have `names`, the result always holds positions."""
    if hasattr(value, "iloc") and value.ndim == 2:  # pandas
        value = _from_frame(value)
    if hasattr(value, "nnz") and value.shape == (modes, modes):  # a sparse matrix
        entries = value.tocoo()
        _check_zero_or_one(entries.data)
        ends = np.column_stack([entries.row, entries.col])[entries.data != 0]
        return SwitchPairs(ends.astype(np.int64), are_positions=True)
    if _is_table_of(value, bool | np.bool_):
        return _from_adjacency(real_array(np.array(value), "switches"), modes)
    if names is not None and not _is_table_of(value, int | float | np.number):
        return _from_names(value, names)
    if _is_table_of(value, str):
        raise InputError('switches holds text, but the modes have no names; give "matrices": {"name": matrix, ...}')

    array = real_array(value, "switches")
    if array.shape == (modes, modes):
        if modes != 2:
            return _from_adjacency(array, modes)
        if np.isin(array, (0, 1)).all():
            _refuse_ambiguity(array, value)
    ends = _whole_pairs(array)
    return SwitchPairs(ends) if names is None else _from_names(ends.tolist(), names)


def _is_table_of(value: Any, kind: Any) -> bool:
    """Whether `value` consists of rows of one length, is not empty, and has only entries of the type `kind`."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.ndim == 2 and value.size > 0 and isinstance(value.flat[0], kind)
    if not is_sequence(value) or not all(map(is_sequence, value)):
        return False
    widths = set(map(len, value))
    return len(widths) == 1 and widths != {0} and all(isinstance(cell, kind) for row in value for cell in row)


def _from_frame(frame: Any) -> Any:
    """Convert a pandas frame to pairs or to an adjacency matrix.

    A frame with the same labels on its rows and columns is an adjacency matrix between the modes with those labels.
    """
    rows = list(map(str, frame.index))
    columns = list(map(str, frame.columns))
    if list(map(end_named, columns)) == ["target", "source"]:
        return frame.to_numpy()[:, ::-1]
    default_labels = list(map(str, range(len(rows))))
    if sorted(rows) != sorted(columns) or rows == columns == default_labels:
        return frame.to_numpy()
    matrix = real_array(frame.to_numpy(), "switches")
    _check_zero_or_one(matrix)
    if sorted(rows) == sorted(default_labels):  # positions, in another order
        return matrix[np.ix_(list(map(rows.index, default_labels)), list(map(columns.index, default_labels)))] != 0
    ids = dict(zip(rows, frame.index, strict=True))
    return [[ids[rows[row]], ids[columns[column]]] for row, column in np.argwhere(matrix)]


def _from_adjacency(matrix: Floats, modes: int) -> SwitchPairs:
    if matrix.shape != (modes, modes):
        raise InputError(f"switches is an adjacency matrix of {describe_size(matrix)}, but there are {modes:,} modes")
    _check_zero_or_one(matrix)
    log.info("read switches as an adjacency matrix, with a row for each source")
    return SwitchPairs(np.argwhere(matrix), are_positions=True)


def _check_zero_or_one(entries: Any) -> None:
    if not np.isin(entries, (0, 1)).all():
        raise InputError("switches must be pairs of a source and a target, or an adjacency matrix of only 0 and 1")


def _refuse_ambiguity(array: Floats, given: Any) -> None:
    """Raise if a 2 x 2 array of 0 and 1 may be the adjacency matrix of two modes.

    It is read as two pairs, unless one of those would be a self-loop.
    """
    has_loop = (array[:, 0] == array[:, 1]).any()
    # `loadmat` returns logicals as uint8. Read as a matrix, a repeated pair has a self-loop too.
    may_be_logical = getattr(given, "dtype", None) == np.uint8 and (array[0] == array[1]).all()
    if has_loop or may_be_logical:
        raise InputError(
            f"switches {array.astype(int).tolist()} is ambiguous: it may be two pairs or an adjacency matrix; "
            "give the adjacency matrix as Booleans (logical in MATLAB, with mat_dtype=True in loadmat)"
        )


def _whole_pairs(array: Floats) -> Ints:
    """Check that `array` holds pairs of whole numbers, and return them as integers."""
    if array.size and (array.ndim > 2 or array.shape[-1:] != (2,)):
        wanted = "pairs of a source and a target, such as [[0, 1], [1, 0]], or an adjacency matrix"
        raise InputError(f"switches must be {wanted}: {describe_size(array)}")
    pairs = array.reshape(-1, 2)
    wrong = ((pairs % 1 != 0) | (np.abs(pairs) > MAX_INTEGER_LABEL)).any(axis=1)
    if wrong.any():
        at = wrong.argmax()
        raise InputError(f"switches[{at}] must be two mode numbers, not {pairs[at].tolist()}")
    return pairs.astype(np.int64)


def _from_names(pairs: Any, names: Sequence[Any]) -> SwitchPairs:
    """Look up pairs of names among the `names` of the modes."""
    if not (is_sequence(pairs) or isinstance(pairs, set)):
        raise InputError("switches must be pairs of the modes' names, or an adjacency matrix")
    positions = {str(name): at for at, name in enumerate(names)}
    ends = []
    for at, pair in enumerate(pairs):
        if not is_sequence(pair) or len(pair) != 2:
            raise InputError(f"switches[{at}] must be the names of a source and a target, not {quoted(pair)}")
        for name in pair:
            if str(name) not in positions:
                hint = f"the modes have names, such as {quoted(names[0])}"
                raise InputError(f"switches[{at}]: there is no mode {quoted(name)}; {hint}")
            ends.append(positions[str(name)])
    return SwitchPairs(np.array(ends, np.int64).reshape(-1, 2), are_positions=True)
