"""Tell what a Python object holds, and hand it to its reader.

Arrays go to `arrays`, graphs to `common.graph_tables`, and frames and rows to `data_frames`. Dictionaries, lists and
tuples can mean several things, such as columns, rows, lists of successors or a matrix. The tests here tell those apart,
and raise or warn where two readings are plausible.
"""

import numbers
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from bigswitch.formats.arrays import from_array, from_sparse, from_square
from bigswitch.formats.common import graph_tables
from bigswitch.formats.common.column_roles import header_score, log_guesses, normal_name, unnamed_value_role
from bigswitch.formats.common.reader_types import BATCH_ROWS, Place, ReadOptions, Table
from bigswitch.formats.data_frames import batches_of, is_batch, is_column, is_frame, is_instance
from bigswitch.support.errors import InputError, log

_GRAPH_READERS = {
    ("igraph", "Graph"): graph_tables.from_igraph,
    ("networkx", "Graph"): graph_tables.from_networkx,
    ("rustworkx", "PyGraph"): graph_tables.from_rustworkx,
    ("rustworkx", "PyDiGraph"): graph_tables.from_rustworkx,
}


def from_object(value: Any, name: str, options: ReadOptions) -> Table:
    """The table of switches, modes or transitions in an object. `name` stands for the object in messages."""
    if type(value).__module__.startswith("dask") and hasattr(value, "columns"):
        partitions = (partition.compute() for partition in value.to_delayed())
        value = partitions if options.kind == "switches" else value.compute()
    if options.kind == "switches":
        _refuse_linear_modes(value, name, options)
    if options.kind == "automaton":
        return _from_automaton(value, name, options)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(value):
        return from_sparse(value, name, options)
    for (module, kind), convert in _GRAPH_READERS.items():
        if is_instance(value, module, kind):
            return convert(value, name, options)
    if is_instance(value, "polars", "LazyFrame"):
        frames = value.collect_batches() if hasattr(value, "collect_batches") else [value.collect()]
        return Table(name, batches_of(frames, name, options))
    if isinstance(value, np.ndarray):
        return from_array(value, name, options)
    if options.kind == "modes":
        return _from_table(_as_mode_columns(value, name, options), name, options)
    return _from_switches(value, name, options)


def _from_automaton(value: Any, name: str, options: ReadOptions) -> Table:
    """The table of an automaton's transitions, which cannot be a graph or a sparse matrix here."""
    if is_instance(value, "polars", "LazyFrame"):
        value = value.collect()
    if isinstance(value, np.ndarray):
        return from_array(value, name, options)
    if hasattr(value, "nnz") or any(is_instance(value, module, kind) for module, kind in _GRAPH_READERS):
        raise InputError(f"{name} must be a table of source, target and mode, not a {type(value).__name__}")
    return _from_table(value, name, options)


def _as_mode_columns(value: Any, name: str, options: ReadOptions) -> Any:
    """Turn a bare list, series or dictionary of values or ids into named columns. Anything else stays as it is."""
    if isinstance(value, pa.Array | pa.ChunkedArray) and not pa.types.is_struct(value.type):
        value = value.to_pylist()
    is_polars = is_instance(value, "polars", "Series")
    if is_polars and not (value.dtype.is_numeric() or value.dtype.is_nested()):
        return {"mode": value}
    if is_instance(value, "pandas", "Series") or (is_polars and value.dtype.is_numeric()):
        named = normal_name(value.name) in ("weight", "lambda")
        return value.to_frame(value.name if named else unnamed_value_role(options, name, value))
    if isinstance(value, Mapping) and not any(map(is_column, value.values())):
        cells = list(value.values())
        return {"mode": list(value), unnamed_value_role(options, name, cells): cells}
    if isinstance(value, Sequence) and not any(isinstance(item, Iterable) for item in value):
        return {unnamed_value_role(options, name, value): value}
    if isinstance(value, Sequence) and all(isinstance(item, str) for item in value):
        return {"mode": value}
    return value


def _from_switches(value: Any, name: str, options: ReadOptions) -> Table:
    """The switches in a frame, a dictionary, a list, a tuple or an iterator."""
    if not options.columns and (table := _from_matrix(value, name, options)):
        return table
    is_mapping = isinstance(value, Mapping)
    if is_mapping and value and all(isinstance(key, tuple) and len(key) in (2, 3) for key in value):
        # The keys are (source, target), or (source, target, key) in a multigraph.
        value = [(*key[:2], weight) for key, weight in value.items()]
    elif is_mapping and not options.columns and _holds_successors(value, name, options):
        log_guesses(name, ["each key is a mode, with the list of its successors"])
        edges: list[Any] = [(source, target, {}) for source in value for target in value[source]]
        nodes: dict[Any, Any] = {node: {} for node in chain(value, *value.values())}
        return graph_tables.from_edges(nodes, edges, True, name, options)
    elif isinstance(value, tuple | list) and len(value) == 2 and getattr(value[0], "ndim", 0) == 2:
        value = _ends_and_values(value, name)
    elif _has_multigraph_keys(value):
        log.warning(
            f"{name}: the third cells are read as weights, but look like the keys of a multigraph; "
            "if they are, pass the graph itself"
        )
    return _from_table(value, name, options)


def _from_table(value: Any, name: str, options: ReadOptions) -> Table:
    """The table in an object that can only be rows or columns."""
    if not options.columns and _may_be_rows_or_columns(value):
        raise InputError(f"{name}: these may be rows or columns; pass a list of tuples, or a dictionary of columns")
    if is_batch(value):
        value = [value]
    elif hasattr(value, "__arrow_c_stream__"):
        value = pa.RecordBatchReader.from_stream(value)
    # pandas' chunked readers have a method `read` too, but they yield frames.
    is_open_file = hasattr(value, "read") and not type(value).__module__.startswith("pandas")
    if not isinstance(value, Iterable) or isinstance(value, bytes) or is_open_file:
        kind = type(value).__name__
        raise InputError(f"{name} must be a path, a table, an array or a graph, not a {kind}")
    return Table(name, batches_of(value, name, options))


def _may_be_rows_or_columns(value: Any) -> bool:
    """Whether `value` is two or three short sequences, each of which could be a row or a column."""
    if not isinstance(value, tuple | list) or len(value) not in (2, 3):
        return False
    kind = list if isinstance(value, tuple) else np.ndarray
    flat = all(isinstance(item, kind) and getattr(item, "ndim", 1) == 1 for item in value)
    return flat and all(len(item) in (2, 3) for item in value)


def _holds_successors(value: Mapping[Any, Any], name: str, options: ReadOptions) -> bool:
    """Whether a dictionary maps each mode to its successors. If not, it holds columns."""
    if any(isinstance(item, Mapping) for item in value.values()):
        advice = "pass {(source, target): weight}, lists of successors, or the graph or frame that it came from"
        raise InputError(f"{name}: a dictionary of dictionaries may be by row or by column; {advice}")
    if not value or not all(map(is_column, value.values())):
        return False
    names = list(map(str, value))
    numbered = names == [str(i) for i in range(len(names))]
    ordered = not any(isinstance(item, set | frozenset) for item in value.values())
    aligned = ordered and len(set(map(len, value.values()))) == 1
    if aligned and (numbered or header_score(names, options)):
        if all(_are_distinct_keys(item, value) for item in value.values()):
            return True
        if numbered:
            log.warning(f"{name}: its keys are read as columns; for successors, make every mode a key")
        return False
    targets = list(chain.from_iterable(value.values()))
    are_ids = all(isinstance(target, str | numbers.Integral) for target in targets)
    return are_ids and any(target in value for target in targets)


def _are_distinct_keys(items: Any, keys: Mapping[Any, Any]) -> bool:
    """Whether `items` are keys of the mapping `keys`, and none is repeated."""
    if len(items) > len(keys) or not all(isinstance(item, str | numbers.Integral) for item in items):
        return False
    return len(keys.keys() & set(items)) == len(items)


def _ends_and_values(pair: Sequence[Any], name: str) -> Any:
    """Turn a pair of an edge index (or M pairs) and M values into one batch. Any other pair stays as it is."""
    ends, cells = pair
    if getattr(cells, "shape", (0,))[1:] == (1,) and not is_frame(cells):
        cells = cells[:, 0]
    if is_frame(ends) or 2 not in ends.shape:
        return pair
    if is_frame(cells) or not is_column(cells) or any(map(is_column, islice(cells, 1))):
        return pair
    ends = np.asarray(ends)
    if ends.shape == (2, 2) and ends[0, 1] != ends[1, 0]:
        raise InputError(f"{name}: a 2 by 2 array may be an edge index or two pairs; pass (sources, targets, weights)")
    sources, targets = ends if len(ends) == 2 else ends.T
    return iter([(sources, targets, np.asarray(cells) if hasattr(cells, "ndim") else cells)])


def _has_multigraph_keys(rows: Any) -> bool:
    """Whether the third cells are 0 for a new pair of modes and count up for its repeats, like NetworkX's keys."""
    if not (isinstance(rows, list | tuple | set) or type(rows).__module__.startswith("networkx")):
        return False
    seen = Counter[str]()
    for row in islice(rows, BATCH_ROWS):
        if not (isinstance(row, tuple) and len(row) == 3 and type(row[2]) is int):
            return False
        if row[2] != seen[repr(row[:2])]:
            return False
        seen[repr(row[:2])] += 1
    return bool(seen)


def _from_matrix(value: Any, name: str, options: ReadOptions) -> Table | None:
    """The switches of a square frame or of nested lists, or None if `value` is no matrix.

    The first columns of a matrix would otherwise pass for a table.
    """
    if is_instance(value, "pandas", "DataFrame"):
        if not 1 < len(value) == value.shape[1] or set(value.index) != set(value.columns):
            return None
        labels = list(value.index)
        if list(value.columns) != list(range(len(labels))):
            matrix = from_square(value[labels].to_numpy(), name, options)
            nodes, ids = graph_tables.node_table(labels, {}, Place(f"{name}, row", range(len(labels))), name, options)
            batches = ((batch, None) for batch in matrix.batches)
            return Table(name, graph_tables.switch_batches(ids, batches), nodes=nodes)
        array = value.sort_index().to_numpy()
    elif isinstance(value, list) and all(isinstance(row, list) and len(row) == len(value) for row in value):
        if not all(isinstance(cell, numbers.Real) for row in value for cell in row):
            return None
        array = np.array(value)
    else:
        return None
    if len(array) < 2 or array.dtype.kind not in "biuf":
        return None
    ends = array[:, :2]
    if len(array) <= 3 and array.dtype != bool and (np.isfinite(ends) & (ends == np.floor(ends))).all():
        like_matrix = len(array) == 3 and (not array.diagonal().any() or np.isin(array, (0, 1)).all())
        if not like_matrix:
            return None
    return from_array(array, name, options)


def _refuse_linear_modes(value: Any, name: str, options: ReadOptions) -> None:
    """Refuse the matrices of linear modes where switches are expected, as in `system(A)`.

    Small matrices of whole numbers could also be batches of rows, so those only draw a warning.
    """
    if isinstance(value, Mapping):
        if not any(_is_square(item) or _is_matrix_list(item) for item in value.values()):
            return
    elif not _is_matrix_list(value):
        return
    elif not isinstance(value, np.ndarray) and all(_may_be_rows(item, options) for item in value):
        if not options.columns and not options.weightless:
            log.warning(f"{name}: read as batches of rows; if these are the modes' matrices, write matrices=")
        return
    advice = "write matrices= before them, since the first argument is the allowed switches"
    raise InputError(f"{name}: these look like the matrices of linear modes; {advice}")


def _is_matrix_list(value: Any) -> bool:
    """Whether `value` is a sequence of square matrices or of state-space systems."""
    if not _is_sequence(value):
        return False
    return all(_is_square(item) or (hasattr(item, "nstates") and hasattr(item, "A")) for item in value)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and getattr(value, "ndim", 1) > 0 and len(value) > 0


def _is_square(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and len(value) == value.shape[1] > 0 and value.dtype.kind in "iufc"
    if not _is_sequence(value) or not all(_is_sequence(row) and len(row) == len(value) for row in value):
        return False
    return all(isinstance(cell, int | float | np.number) for row in value for cell in row)


def _may_be_rows(square: Any, options: ReadOptions) -> bool:
    """Whether a square matrix could be a batch of switches: an array, a list of tuples, or a tuple of columns."""
    if isinstance(square, list) and not all(isinstance(row, tuple) for row in square):
        return False
    if not _is_square(square):
        return False
    if options.columns:
        return True
    array = np.array(square, complex)
    ends = array[:2] if isinstance(square, tuple) else array[:, :2]
    return len(array) in (2, 3) and bool((ends == ends.real.round()).all())
