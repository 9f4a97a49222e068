"""Read data frames, Arrow tables, dictionaries of columns, rows, and iterators of any of these.

pandas and Polars are never imported to test for their types: an object can only be of a type that is already loaded.
"""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby, islice
from typing import Any

import numpy as np
import pyarrow as pa

from bigswitch.formats.arrays import array_rows
from bigswitch.formats.common import column_roles
from bigswitch.formats.common.arrow_columns import Column
from bigswitch.formats.common.reader_types import BATCH_ROWS, Batch, ReadOptions, in_batches
from bigswitch.support.errors import InputError, quoted


def is_instance(value: Any, module: str, kind: str) -> bool:
    """Whether `value` is an instance of the class `kind` of `module`, which is not imported for the test."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def is_column(value: Any) -> bool:
    """Whether `value` could be a column: it has a length, and is not text, a mapping or a sparse matrix."""
    if isinstance(value, str | bytes | Mapping) or hasattr(value, "nnz"):
        return False
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def is_frame(value: Any) -> bool:
    is_arrow = isinstance(value, pa.Table | pa.RecordBatch)
    return is_arrow or is_instance(value, "pandas", "DataFrame") or is_instance(value, "polars", "DataFrame")


def is_batch(value: Any) -> bool:
    """Whether `value` holds many rows at once: a frame, a two-dimensional array, or a tuple or mapping of columns."""
    if isinstance(value, tuple):
        return bool(value) and all(is_column(item) and not isinstance(item, tuple) for item in value)
    if isinstance(value, Mapping):
        return all(map(is_column, value.values()))
    if isinstance(value, np.ndarray):
        return value.ndim > 1
    return is_frame(value)


def batches_of(items: Iterable[Any], name: str, options: ReadOptions) -> Iterator[Batch]:
    """Yield the rows in `items` as batches. Each item is one row, a list of tuples, or passes `is_batch`."""
    count = 0
    known_roles: dict[tuple[str, ...], column_roles.Roles] = {}  # so that the guesses for a header are logged only once
    for are_batches, group in groupby(chain.from_iterable(map(_rows_within, items)), is_batch):
        while chunk := list(islice(group, 1 if are_batches else BATCH_ROWS)):
            if are_batches and isinstance(chunk[0], np.ndarray):
                yield from array_rows(chunk[0], name, options, count)
                count += len(chunk[0])
                continue
            names, cells = _batch_columns(chunk[0], options) if are_batches else _rows_to_columns(chunk, name, count)
            if len(set(map(len, cells))) != 1:
                raise InputError(f"{name}: it needs columns, all of one length")
            if names is None:
                roles = column_roles.roles_by_position(len(cells), options, name)
            else:
                roles = known_roles.get(tuple(names)) or _named_roles(names, name, options)
                known_roles[tuple(names)] = roles
            rows = range(count, count + len(cells[0]))
            yield from in_batches({role: _plain_column(cells[i]) for role, i in roles.items()}, f"{name}, row", rows)
            count = rows.stop


def _rows_within(item: Any) -> Sequence[Any]:
    """The rows in an item that is a list of tuples; else the item alone."""
    return item if isinstance(item, list) and all(isinstance(row, tuple) for row in item) else (item,)


def _named_roles(names: Sequence[str], name: str, options: ReadOptions) -> column_roles.Roles:
    """The roles of named columns. A table of modes may lack ids, and its modes are then numbered."""
    if list(names) == [str(i) for i in range(len(names))]:
        return column_roles.roles_by_position(len(names), options, name)
    has_ids = options.kind != "modes" or column_roles.header_score(names, options) > 0
    roles = column_roles.roles_by_name(names, options, name, has_ids)
    if not has_ids and len(roles) < len(names):
        # The ids may be in a column that was not understood, so this raises.
        column_roles.roles_by_name(names, options, name)
    column_roles.log_guesses(name, column_roles.describe_guesses(roles, names))
    return roles


def _batch_columns(batch: Any, options: ReadOptions) -> tuple[list[str] | None, list[Column]]:
    """The names, if any, and the columns of a batch. A pandas index is included where it may hold the ids."""
    if isinstance(batch, tuple):
        return None, list(batch)
    if isinstance(batch, Mapping):
        return list(map(str, batch)), list(batch.values())
    if is_instance(batch, "polars", "DataFrame"):
        batch = batch.to_arrow()
    if isinstance(batch, pa.Table | pa.RecordBatch):
        return batch.column_names, batch.columns
    names = list(map(str, batch.columns))
    cells = [column for _, column in batch.items()]
    levels = [batch.index.get_level_values(level) for level in range(batch.index.nlevels)]
    if column_roles.header_score(names, options) or names[:2] == ["0", "1"]:
        return names, cells
    if options.kind == "modes":  # an index that only counts the rows says no more than their order
        index = batch.index
        is_default_index = is_instance(index, "pandas", "RangeIndex") and index.equals(type(index)(len(batch)))
        return (names, cells) if is_default_index or len(levels) > 1 else (["mode", *names], [levels[0], *cells])
    return [*(str(level.name or "") for level in levels), *names], [*levels, *cells]


def _rows_to_columns(rows: list[Any], name: str, count: int) -> tuple[list[str] | None, list[Column]]:
    """The names, if any, and the columns of rows that are all tuples of one length, or mappings with equal keys.

    `count` rows came before these.
    """
    # NetworkX's edges(data=True), with keys or not.
    if _has_attributes(rows[0]) and all(map(_has_attributes, rows)):
        rows = [{**attributes, "source": source, "target": target} for source, target, *_, attributes in rows]
    named = isinstance(rows[0], Mapping)
    for i, row in enumerate(rows):
        ordered = not named and is_column(row) and not isinstance(row, set | frozenset)
        if not (isinstance(row, Mapping) if named else ordered):
            raise InputError(f"{name}, row {count + i}: {quoted(row)} is neither a row nor a batch")
        if len(row) != len(rows[0]) or (named and row.keys() != rows[0].keys()):
            raise InputError(f"{name}, row {count + i}: its cells are not those of the rows before it")
    if named:
        return list(map(str, rows[0])), [[row[key] for row in rows] for key in rows[0]]
    cells: list[Column] = list(map(list, zip(*rows, strict=True)))
    if hasattr(rows[0], "_fields"):
        return list(rows[0]._fields) or None, cells
    return [str(i + 1) for i in range(len(cells))] if len(cells) > 3 else None, cells


def _has_attributes(row: Any) -> bool:
    return isinstance(row, tuple) and len(row) in (3, 4) and isinstance(row[-1], Mapping)


def _plain_column(column: Any) -> Column:
    """A column of any library as an Arrow array, a NumPy array or a list."""
    kind = column.type if isinstance(column, pa.Array | pa.ChunkedArray) else None
    if isinstance(kind, pa.DictionaryType) and kind.value_type == pa.string_view():  # Arrow cannot decode this
        return column.cast(pa.dictionary(kind.index_type, pa.string()))
    if isinstance(column, np.ndarray | pa.Array | pa.ChunkedArray):
        return column
    return column.to_numpy() if hasattr(column, "to_numpy") else list(column)
