"""Read NumPy arrays and SciPy sparse matrices.

A sparse matrix is an adjacency matrix. A dense array may also be rows of switches, an edge index (a row of sources
above a row of targets), or the values of the modes. Its shape tells which, and a small ambiguous array is refused.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.formats.common.column_roles import log_guesses, roles_by_name, roles_by_position, unnamed_value_role
from bigswitch.formats.common.reader_types import BATCH_ROWS, Batch, Place, ReadOptions, Table, in_batches
from bigswitch.support.errors import InputError, log


class _EntryLabels:
    """The labels "[row, column]" of a matrix's entries, which are formatted only when a message needs one."""

    def __init__(self, sources: NDArray[Any], targets: NDArray[Any]) -> None:
        self._sources, self._targets = sources, targets

    def __len__(self) -> int:
        return len(self._sources)

    def __getitem__(self, i: int) -> str:
        return f"[{self._sources[i]}, {self._targets[i]}]"


def _entry_batch(
    name: str, sources: NDArray[Any], targets: NDArray[Any], data: NDArray[Any], options: ReadOptions
) -> Batch:
    """A batch of a matrix's entries. Booleans say whether a switch is allowed, and give it no value."""
    if data.dtype == bool:
        sources, targets = sources[data], targets[data]
    values = {} if data.dtype == bool else {options.values or "weight": data}
    entries: Any = _EntryLabels(sources, targets)
    return Batch({"source": sources, "target": targets, **values}, Place(f"{name}, entry", entries))


def from_sparse(matrix: Any, name: str, options: ReadOptions) -> Table:
    """The switches of a sparse matrix. Every stored entry is a switch, even a zero.

    Duplicate entries are parallel switches, whereas SciPy would sum them.
    """
    if options.kind == "modes":
        raise InputError(f"{name}: a sparse matrix holds switches, not modes")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name}: a matrix of switches is square, not {' by '.join(map(str, matrix.shape))}")
    if matrix.format in ("bsr", "dia") and matrix.dtype != bool and matrix.count_nonzero() != matrix.nnz:
        raise InputError(f"{name}: in the {matrix.format} format a zero may be padding or a switch; use csr or coo")

    def batches() -> Iterator[Batch]:
        compressed = matrix.format in ("csr", "csc")
        entries = matrix if compressed else matrix.tocoo()
        for start in range(0, entries.nnz or 1, BATCH_ROWS):
            cut = slice(start, min(start + BATCH_ROWS, entries.nnz))
            if compressed:
                positions = np.arange(start, cut.stop, dtype=matrix.indptr.dtype)
                major, minor = matrix.indptr.searchsorted(positions, "right") - 1, matrix.indices[cut]
                sources, targets = (major, minor) if matrix.format == "csr" else (minor, major)
            else:
                sources, targets = entries.row[cut], entries.col[cut]
            yield _entry_batch(name, sources, targets, entries.data[cut], options)

    return Table(name, batches(), matrix.shape[0], entries=matrix.nnz)


def from_array(array: NDArray[Any], name: str, options: ReadOptions) -> Table:
    """The table in a dense array: values of modes, rows of switches, a square matrix, or a 2 by M edge index."""
    array = np.asarray(array) if isinstance(array, np.matrix) else array
    if array.dtype.names and array.ndim == 1:
        roles = roles_by_name(array.dtype.names, options, name)
        cells = {role: array[array.dtype.names[i]] for role, i in roles.items()}
        return Table(name, in_batches(cells, f"{name}, row", range(len(array))))
    if options.kind == "modes" and array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if options.kind == "modes" and array.ndim == 1:
        cells = {unnamed_value_role(options, name, array): array}
        return Table(name, in_batches(cells, f"{name}, row", range(len(array))))
    must_guess = array.ndim == 2 and options.kind == "switches" and not options.columns
    if must_guess and len(array) == array.shape[1]:
        if len(array) not in (2, 3) or not _holds_rows(array, name, options):
            return from_square(array, name, options)
        log_guesses(name, ["its rows are switches, and it is not a matrix"])
    elif must_guess and _is_edge_index(array, name):
        log_guesses(name, ["it is an edge index: a row of sources above a row of targets"])
        array = array.T
    return Table(name, array_rows(array, name, options, 0))


def _is_edge_index(array: NDArray[Any], name: str) -> bool:
    """Whether an array is an edge index. Raises if a 2 by 3 array could as well be two switches with weights."""
    if array.shape != (2, 3):
        return len(array) == 2 and array.shape[1] > 3
    if array.dtype.kind not in "iuf" or not ((array >= 0) & (array == np.floor(array))).all():
        return False
    advice = "pass its transpose for an edge index, and --columns 1,2,3 for rows"
    if array[0, 0] != array[1, 1] or array[0, 1] != array[1, 0]:
        raise InputError(f"{name}: a 2 by 3 array may be an edge index or two rows of switches; {advice}")
    log.warning(f"{name}: a 2 by 3 array is read as two rows of switches, since those form a cycle; {advice}")
    return False


def array_rows(array: NDArray[Any], name: str, options: ReadOptions, start: int) -> Iterator[Batch]:
    """The rows of an array as batches, with roles by position. Messages number the rows from `start`."""
    if array.ndim != 2 or (array.shape[1] > 3 and not options.columns):
        cause = f"an array of shape {array.shape} is neither a square matrix nor rows of 2 or 3 cells"
        advice = "; linear modes go after --matrices" if array.ndim > 2 else ""
        raise InputError(f"{name}: {cause}{advice}")
    roles = roles_by_position(array.shape[1], options, name)
    cells = {role: array[:, i] for role, i in roles.items()}
    return in_batches(cells, f"{name}, row", range(start, start + len(array)))


def _marks_absence(array: NDArray[Any]) -> bool:
    """Whether a matrix has another way than a zero to say "no switch"."""
    return array.dtype == bool or np.ma.isMaskedArray(array) or bool((array == np.inf).any())


def _is_adjacency(array: NDArray[Any], options: ReadOptions) -> bool:
    """Whether a matrix of zeros and ones only says which switches are allowed, as no weights are expected."""
    return options.weightless and bool(np.isin(array, (0, 1)).all())


def _holds_rows(array: NDArray[Any], name: str, options: ReadOptions) -> bool:
    """Whether a 2 by 2 or 3 by 3 array is rows of switches. Raises if it could as well be a matrix."""
    if array.dtype.kind not in "iuf":
        return array.dtype.kind in "USO"
    ends = array[:, :2]
    size = len(array)
    if _marks_absence(array) or _is_adjacency(array, options) or not ((ends >= 0) & (ends % 1 == 0)).all():
        return False
    # A matrix would have a constant diagonal, and would not have fractions in its last column alone.
    varied_diagonal = len(set(array.diagonal().tolist())) > 1
    if varied_diagonal and (ends[:, 0] != ends[:, 1]).all() and (array % 1).any():
        return True
    raise InputError(
        f"{name}: a {size} by {size} array may be a matrix or {size} rows of switches; pass a "
        f"sparse matrix for the one, and --columns {'1,2,3'[: 2 * size - 1]} for the other"
    )


def from_square(array: NDArray[Any], name: str, options: ReadOptions) -> Table:
    """The switches of a dense matrix, whose entry [i, j] is the switch from i to j.

    An entry that is inf, masked or False is no switch. Nor is a zero, unless the entries are weights and the matrix
    marks absence in one of those ways. The diagonal holds self-loops, but a zero there is never one.
    """
    size = len(array)
    data = np.ma.getdata(array)
    if data.dtype.kind not in "biuf":
        raise InputError(f"{name}: weights are real numbers, not {data.dtype}")
    allowed = ~np.ma.getmaskarray(array)
    np.fill_diagonal(allowed, allowed.diagonal() & (data.diagonal() != 0))
    if _is_adjacency(data, options):
        data = data != 0
    elif options.values == "mu":
        allowed &= data != 0
    elif not _marks_absence(array) and (zeros := allowed & (data == 0)).any():
        allowed &= ~zeros  # as SciPy and NetworkX do
        advice = "for switches of weight 0, put inf on the diagonal and wherever there is no switch"
        if not allowed.any():
            raise InputError(f"{name}: a zero in a dense matrix is no switch, so there are none; {advice}")
        log.warning(f"{name}: a zero in a dense matrix is read as no switch; {advice}")

    def batches() -> Iterator[Batch]:
        step = max(1, BATCH_ROWS // max(1, size))
        for start in range(0, size or 1, step):
            cut = slice(start, start + step)
            rows, targets = np.nonzero(allowed[cut] & (data[cut] != np.inf))
            yield _entry_batch(name, rows + start, targets, data[rows + start, targets], options)

    return Table(name, batches(), size)
