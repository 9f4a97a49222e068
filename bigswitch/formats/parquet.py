"""Apache Parquet: typed columns in one file, or in a folder of parts as Spark, Dask and Arrow write it."""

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

from bigswitch.formats.common import column_roles
from bigswitch.formats.common.arrow_columns import Column
from bigswitch.formats.common.input_bytes import Stream, reporting_damage
from bigswitch.formats.common.reader_types import BATCH_ROWS, Batch, Place, ReadOptions, Table
from bigswitch.formats.common.writing import NamedColumns, id_formatter, mode_columns, switch_columns
from bigswitch.formats.table_parts import partition_columns
from bigswitch.store.reader import Store
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, plain

SMALL_FILE_BYTES = 1 << 22  # smaller files are read in a slower way that guards against huge repeated names
DELTA_BATCH_ROWS = 1 << 9  # more rows are faster, but let delta-encoded names expand further before they are checked
_MAGIC = b"PAR1"
_FILE_BOUNDARY = b"\0PAR1PAR1\x15"  # the end of a footer, and the start of a file


class _ParquetPart:
    """One Parquet file.

    `implied` holds the columns that the file does not store: pandas' range index, and the cells of `partition`, which
    are the same for all rows.
    """

    def __init__(self, source: IO[bytes], name: str, partition: dict[str, str], options: ReadOptions) -> None:
        self.source, self.name = source, name
        with reporting_damage(name, "Parquet"):
            file = ParquetFile(source)
            self.metadata = file.metadata
            stored = file.schema_arrow.names
            if _holds_second_file(source, self.metadata):
                advice = "give each as a part of its own"
                raise InputError(f"{name} is several Parquet files joined end to end, which loses rows; {advice}")
            implied: dict[str, str | range] = {**partition}
            if not column_roles.header_score([*stored, *partition], options):
                implied |= _range_index(file, options)
        self.implied = {column: cells for column, cells in implied.items() if column not in stored}
        self.names: list[str] = [*stored, *self.implied]

    def columns_by_role(self, options: ReadOptions) -> dict[str, str]:
        """The name of the column for each role. Columns named 0, 1, ... get their roles by position."""
        if self.names[:2] == ["0", "1"]:
            width = sum(map(str.isdigit, self.names))
            if 3 < width == self.metadata.num_rows and not options.columns:
                raise column_roles.unnamed_matrix_error(self.name)
            roles = column_roles.roles_by_position(width, options, self.name)
        else:
            roles = column_roles.roles_by_name(self.names, options, self.name)
        column_roles.log_guesses(self.name, column_roles.describe_guesses(roles, self.names))
        return {role: self.names[i] for role, i in roles.items()}

    def batches(self, wanted: dict[str, str], advance: Callable[[int], Any]) -> Iterator[Batch]:
        """Yield the wanted columns, and report progress in bytes. An empty first batch tells the roles."""
        yield Batch({role: [] for role in wanted}, Place(f"{self.name}, row", ()))
        stored = [column for column in wanted.values() if column not in self.implied]
        size = os.fstat(self.source.fileno()).st_size
        start = 0
        with reporting_damage(self.name, "Parquet"), closing(self._read(stored, size < SMALL_FILE_BYTES)) as pieces:
            for piece in pieces:
                piece.validate(full=True)
                rows = range(start, start + len(piece))
                cells = {role: self._cells(piece, column, rows) for role, column in wanted.items()}
                yield Batch(cells, Place(f"{self.name}, row", range(rows.start + 1, rows.stop + 1)))
                start = rows.stop
                advance(size * len(piece) // max(1, self.metadata.num_rows))

    def _read(self, stored: list[str], small: bool) -> Any:
        """An iterator over Arrow's batches of the columns `stored`.

        A small file can repeat one huge name in every row. Its text is therefore read as a dictionary, so that such a
        name is refused before it is copied. Arrow cannot do that for delta-encoded text, which is read a few rows at a
        time instead.
        """
        deltas = self._delta_encoded() & set(stored) if small else set()
        as_dictionaries = [column for column in stored if column not in deltas] if small else None
        file = ParquetFile(
            self.source,
            read_dictionary=as_dictionaries,
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
        )
        rows = DELTA_BATCH_ROWS if deltas else BATCH_ROWS
        return file.iter_batches(rows, columns=stored, use_threads=False)

    def _delta_encoded(self) -> set[str]:
        """The names of the columns of text that are delta-encoded."""
        chunks = _column_chunks(self.metadata)
        encodings = {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}
        return {chunk.path_in_schema for chunk in chunks if encodings.intersection(chunk.encodings)}

    def _cells(self, piece: Any, column: str, rows: range) -> Column:
        """The cells of a stored or implied column in one batch."""
        implied = self.implied.get(column)
        if isinstance(implied, range):
            return implied.start + implied.step * np.arange(rows.start, rows.stop)
        return piece[column] if implied is None else [implied] * len(rows)


def _column_chunks(metadata: Any) -> Iterator[Any]:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return (group.column(i) for group in groups for i in range(group.num_columns))


def _holds_second_file(source: IO[bytes], metadata: Any) -> bool:
    """Whether `source` is several files concatenated. Arrow would read the first with the footer of the last.

    The bytes are searched only if the sizes in the footer leave room for a second file.
    """
    data = sum(chunk.total_compressed_size for chunk in _column_chunks(metadata))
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
    """The index of a data frame, if pandas saved it as a range in the metadata and not as a column."""
    for index in (file.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and index.get("kind") == "range":
            cells = range(index["start"], index["stop"], index["step"])
            if len(cells) == file.metadata.num_rows and (index["name"] or options.kind == "modes"):
                return {str(index["name"] or "__index_level_0__"): cells}
    return {}


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read a table that is in one file."""
    part = _ParquetPart(stream.seekable(), stream.name, {}, options)
    batches = part.batches(part.columns_by_role(options), stream.advance)
    return Table(stream.name, batches, decimal=options.decimal or ".")


def read_folder(folder: Path, paths: Sequence[Path], options: ReadOptions) -> Table:
    """Read the files `paths` of a folder as one table. One is open at a time."""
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
    wanted = first.columns_by_role(options)

    def batches() -> Iterator[Batch]:
        for part in chain([first], later):
            if set(part.names) != set(first.names) and part.columns_by_role(options) != wanted:
                raise InputError(f"{part.name} has other columns than {first.name}, so they are not parts of one table")
            yield from part.batches(wanted, advance)

    return Table(name, batches(), decimal=options.decimal or ".")


def _listed_rows(folder: Path) -> Counter[Path]:
    """The number of rows of each part, if the folder's `_metadata` lists them. Raises if a listed part is missing."""
    index = folder / "_metadata"
    listed = Counter[Path]()
    if not index.is_file():
        return listed
    try:
        with reporting_damage(plain(index), "Parquet"), index.open("rb") as file:
            metadata = read_metadata(file)
            for group in map(metadata.row_group, range(metadata.num_row_groups)):
                if group.column(0).file_path:
                    listed[folder / group.column(0).file_path] += group.num_rows
    except InputError as error:
        log.warning(f"{error}; so a missing part would go unnoticed")
        return Counter()
    for path, rows in listed.items():
        if rows and not path.is_file():
            advice = "restore it, or remove _metadata to read the other parts alone"
            raise InputError(f"{plain(path)} is missing, though _metadata lists it with {rows:,} rows; {advice}")
    return listed


def write(store: Store, switches: IO[bytes], modes: IO[bytes]) -> None:
    """Write the switches and the modes as two files, with page checksums."""
    format_ids = id_formatter(store, str)
    _write_table(switch_columns(store, format_ids), switches)
    _write_table(mode_columns(store, format_ids), modes)


def _write_table(batches: Iterator[NamedColumns], file: IO[bytes]) -> None:
    tables = (pa.Table.from_arrays(list(columns.values()), list(columns)) for columns in batches)
    first = next(tables)
    with ParquetWriter(file, first.schema, write_page_checksum=True) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
