"""Parquet: typed columns in one file, or in a folder of parts as Spark, Dask and Arrow write it."""

import os
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile, ParquetWriter, read_metadata

from bigswitch.formats.common.arrow_columns import Column
from bigswitch.formats.common.column_roles import (
    describe_guesses,
    header_score,
    log_guesses,
    roles_by_name,
    roles_by_position,
    unnamed_matrix_error,
)
from bigswitch.formats.common.input_bytes import Stream, reporting_damage
from bigswitch.formats.common.reader_types import BATCH_ROWS, Batch, Place, ReadOptions, Table
from bigswitch.formats.common.writing import NamedColumns, id_formatter, mode_columns, switch_columns
from bigswitch.formats.table_parts import partition_columns
from bigswitch.store.reader import Store
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, plain

SMALL_FILE_BYTES = 1 << 22
DELTA_BATCH_ROWS = 1 << 9
_MAGIC = b"PAR1"
_FILE_BOUNDARY = b"\0PAR1PAR1\x15"  # the end of a footer, and the start of a file


class _ParquetPart:
    """One file.
    `implied` has the columns that it does not store: a range, or one value for all rows."""

    def __init__(self, source: IO[bytes], name: str, partition_columns: dict[str, str], options: ReadOptions) -> None:
        self.source, self.name = source, name
        with reporting_damage(name, "Parquet"):
            file = ParquetFile(source)
            self.metadata, stored = file.metadata, file.schema_arrow.names
            if _holds_second_file(source, self.metadata):
                advice = "give each as a part of its own"
                raise InputError(f"{name} is several Parquet files joined end to end, which loses rows; {advice}")
            implied: dict[str, str | range] = {**partition_columns}
            if not header_score([*stored, *partition_columns], options):
                implied |= _range_index(file, options)
        self.implied = {column: cells for column, cells in implied.items() if column not in stored}
        self.names: list[str] = [*stored, *self.implied]

    def wanted(self, options: ReadOptions) -> dict[str, str]:
        """The column of each role."""
        if self.names[:2] == ["0", "1"]:
            width = sum(map(str.isdigit, self.names))
            if 3 < width == self.metadata.num_rows and not options.columns:
                raise unnamed_matrix_error(self.name)
            roles = roles_by_position(width, options, self.name)
        else:
            roles = roles_by_name(self.names, options, self.name)
        log_guesses(self.name, describe_guesses(roles, self.names))
        return {role: self.names[i] for role, i in roles.items()}

    def batches(self, wanted: dict[str, str], advance: Callable[[int], Any]) -> Iterator[Batch]:
        yield Batch({role: [] for role in wanted}, Place(f"{self.name}, row", ()))
        stored = [column for column in wanted.values() if column not in self.implied]
        size, start = os.fstat(self.source.fileno()).st_size, 0
        with reporting_damage(self.name, "Parquet"), closing(self._read(stored, size < SMALL_FILE_BYTES)) as pieces:
            for piece in pieces:
                piece.validate(full=True)
                rows = range(start, start + len(piece))
                cells = {role: self._cells(piece, column, rows) for role, column in wanted.items()}
                yield Batch(cells, Place(f"{self.name}, row", range(rows.start + 1, rows.stop + 1)))
                start = rows.stop
                advance(size * len(piece) // max(1, self.metadata.num_rows))

    def _read(self, stored: list[str], small: bool) -> Any:
        """A small file can repeat one huge name in every row.
        Left in a dictionary, it is refused before it is copied.

        Arrow cannot make a dictionary of delta-encoded text, so that comes a few rows at a time.
        """
        deltas = self._delta_text() & set(stored) if small else set()
        kept = [column for column in stored if column not in deltas] if small else None
        file = ParquetFile(
            self.source, read_dictionary=kept, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )
        rows = DELTA_BATCH_ROWS if deltas else BATCH_ROWS
        return file.iter_batches(rows, columns=stored, use_threads=False)

    def _delta_text(self) -> set[str]:
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        chunks = (group.column(i) for group in groups for i in range(group.num_columns))
        encodings = {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}
        return {chunk.path_in_schema for chunk in chunks if encodings.intersection(chunk.encodings)}

    def _cells(self, piece: Any, column: str, rows: range) -> Column:
        implied = self.implied.get(column)
        if isinstance(implied, range):
            return implied.start + implied.step * np.arange(rows.start, rows.stop)
        return piece[column] if implied is None else [implied] * len(rows)


def _holds_second_file(source: IO[bytes], metadata: Any) -> bool:
    """Whether one file ends and another begins in `source`. Arrow would read the first with the last's footer.

    The bytes are searched only where the footer leaves room for a second file.
    """
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    data = sum(group.column(i).total_compressed_size for group in groups for i in range(group.num_columns))
    if os.fstat(source.fileno()).st_size < data + metadata.serialized_size + 4 * len(_MAGIC):
        return False
    source.seek(0)
    window = b""
    while piece := source.read(1 << 20):
        window = window[-len(_FILE_BOUNDARY) :] + piece
        if _FILE_BOUNDARY in window:
            return True
    return False


def _range_index(file: Any, options: ReadOptions) -> dict[str, range]:
    """pandas saves an index of evenly spaced integers as three numbers in the metadata, and not as
    a column."""
    for index in (file.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and index.get("kind") == "range":
            cells = range(index["start"], index["stop"], index["step"])
            if len(cells) == file.metadata.num_rows and (index["name"] or options.kind == "modes"):
                return {str(index["name"] or "__index_level_0__"): cells}
    return {}


def read(stream: Stream, options: ReadOptions) -> Table:
    part = _ParquetPart(stream.seekable(), stream.name, {}, options)
    batches = part.batches(part.wanted(options), stream.advance)
    return Table(stream.name, batches, decimal=options.decimal or ".")


def read_folder(folder: Path, paths: Sequence[Path], options: ReadOptions) -> Table:
    """The parts, one open at a time."""
    name = plain(folder)
    with reporting_damage(name, "Parquet"):
        size = sum(path.stat().st_size for path in paths)
    listed = _listed_rows(folder)
    advance = options.stack.enter_context(progress.task(f"Reading {options.kind}", size))

    def parts() -> Generator[_ParquetPart, None, None]:
        for path in paths:
            with reporting_damage(plain(path), "Parquet"), path.open("rb") as source:
                if source.read(4) != _MAGIC:
                    raise InputError(f"{name} is a folder, and {plain(path)} is no Parquet part; name one file")
                part = _ParquetPart(source, plain(path), partition_columns(path.relative_to(folder)), options)
                if listed and listed[path] != part.metadata.num_rows:
                    raise InputError(
                        f"{part.name} has {part.metadata.num_rows:,} rows, but _metadata lists {listed[path]:,} for "
                        "it; remove the part if an earlier job left it, or _metadata if that is out of date"
                    )
                yield part

    later = options.stack.enter_context(closing(parts()))
    first = next(later)
    wanted = first.wanted(options)

    def batches() -> Iterator[Batch]:
        for part in chain([first], later):
            if set(part.names) != set(first.names) and part.wanted(options) != wanted:
                raise InputError(f"{part.name} has other columns than {first.name}, so they are not parts of one table")
            yield from part.batches(wanted, advance)

    return Table(name, batches(), decimal=options.decimal or ".")


def _listed_rows(folder: Path) -> Counter[Path]:
    """The rows of each part by the folder's `_metadata`, if it has such a list. All those parts exist."""
    index, listed = folder / "_metadata", Counter[Path]()
    if not index.is_file():
        return listed
    try:
        with reporting_damage(plain(index), "Parquet"), index.open("rb") as file:
            metadata = read_metadata(file)
            for group in map(metadata.row_group, range(metadata.num_row_groups)):
                if group.column(0).file_path:
                    listed[folder / group.column(0).file_path] += group.num_rows
    except InputError as fault:
        log.warning(f"{fault}; so a missing part would go unnoticed")
        return Counter()
    for path, rows in listed.items():
        if rows and not path.is_file():
            advice = "restore it, or remove _metadata to read the other parts alone"
            raise InputError(f"{plain(path)} is missing, though _metadata lists it with {rows:,} rows; {advice}")
    return listed


def write(store: Store, switches: IO[bytes], modes: IO[bytes]) -> None:
    format_ids = id_formatter(store, str)
    _write_table(switch_columns(store, format_ids), switches)
    _write_table(mode_columns(store, format_ids), modes)


def _write_table(batches: Iterator[NamedColumns], file: IO[bytes]) -> None:
    tables = (pa.Table.from_arrays(list(columns.values()), list(columns)) for columns in batches)
    first = next(tables)
    with ParquetWriter(file, first.schema, write_page_checksum=True) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
