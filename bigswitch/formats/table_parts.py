"""Find and join the parts of a table that comes in several files.

The parts are listed by the user, or lie in a folder as Spark, Hive, Dask and Arrow write them. A missing part would
silently drop switches, so the signs of an unfinished job and any declared numbers of rows are checked.
"""

import os
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from bigswitch.formats.common.cells import with_decimal_point
from bigswitch.formats.common.column_roles import ID_ROLES, is_role_name
from bigswitch.formats.common.reader_types import Batch, ReadOptions, Table
from bigswitch.formats.common.signatures import PARQUET, inner_suffix
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, plain, quoted

_SPARK_PART = re.compile(r"part-[0-9]{5,}-[0-9a-f]{8}-[0-9a-f]{4}-.*")
_DASK_PART = re.compile(r"(?:part\.)?([0-9]+)\.(?:part|parquet)(?:\.\w+)?")


def paths_of(source: Any, kind: str) -> list[str]:
    """The paths that an input of this kind consists of; none if it is a Python object."""
    if isinstance(source, str | os.PathLike):
        return [os.fspath(source)]
    path_types = os.PathLike if kind == "modes" else (str, os.PathLike)  # a list of text names the modes
    if isinstance(source, list | tuple) and all(isinstance(item, path_types) for item in source):
        return list(map(os.fspath, source))
    return []


def part_files(folder: Path) -> list[Path]:
    """The files of a folder that hold rows, in the order of their numbers. Warns if some seem to be missing."""
    try:
        paths = sorted(_data_files(folder), key=_natural_sort_key)
        sign = _sign_of_missing_parts(folder, paths)
    except OSError as error:
        raise InputError(f"{plain(error.filename or folder)} cannot be read: {error.strerror}") from None
    if not paths:
        raise InputError(f"{plain(folder)} is a folder without Parquet files or CSV parts; name a file")
    if sign:
        log.warning(f"{plain(folder)} may be unfinished or lack a part: {plain(sign)}")
    return paths


def partition_columns(path: Path) -> dict[str, str]:
    """The cells that Hive-style partitioning puts in the names of folders, as in source=idle/part-0.parquet."""
    pairs = (folder.split("=", 1) for folder in path.parts[:-1])
    null = "__HIVE_DEFAULT_PARTITION__"
    return {unquote(column): "" if cell == null else unquote(cell) for column, cell in pairs}


def _data_files(folder: Path) -> Iterator[Path]:
    """Yield the files in a folder and its partitions, except metadata such as _SUCCESS and hidden checksums."""
    for path in folder.iterdir():
        if path.name in ("_delta_log", ".hoodie"):
            raise InputError(
                f"{plain(folder)} is a Delta Lake or Hudi table, whose parts may hold deleted "
                "rows; read it with its own library, and save it as plain Parquet"
            )
        if path.name.startswith(("_", ".")):
            continue
        if not path.is_dir():
            yield path
        elif "=" in path.name:
            yield from _data_files(path)
        else:
            raise InputError(f"{plain(folder)} is a folder, and {plain(path)} is no part of a table; name the files")


def _natural_sort_key(path: Path) -> str:
    """A key that sorts part.2 before part.10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), str(path))


def _sign_of_missing_parts(folder: Path, paths: Sequence[Path]) -> str | None:
    """A phrase that says why the folder seems to be incomplete, or None."""
    for pattern in ("_temporary", ".spark-staging-*", ".hive-staging*", ".*.inprogress*"):
        for leftover in folder.glob(pattern):
            return f"it holds {leftover.name}, which a job removes when it succeeds"
    if any(_SPARK_PART.fullmatch(path.name) for path in paths) and not (folder / "_SUCCESS").exists():
        return "it has Spark's parts, but no _SUCCESS"
    for checksum in folder.rglob(".part-*.crc"):
        part = checksum.with_name(checksum.stem.removeprefix("."))
        if not part.exists():
            return f"it has a checksum for {part.name}, but not that file"
    # Dask writes a file even for an empty partition. Spark does not, so its numbers have gaps.
    matches = [_DASK_PART.fullmatch(path.name) for path in paths if path.parent == folder]
    numbers = {int(match[1]) for match in matches if match}
    if 0 in numbers and max(numbers) >= len(numbers):
        missing = min(set(range(len(numbers))) - numbers)
        return f"its parts are numbered up to {max(numbers)}, but none has the number {missing}"
    return None


def is_parquet(paths: Sequence[Path]) -> bool:
    """Whether these files of a folder are meant to be Parquet. Hive gives its parts no extension."""
    if any(path.suffix.lower() == ".parquet" for path in paths):
        return True
    with suppress(OSError), paths[0].open("rb") as file:
        return file.read(len(PARQUET)) == PARQUET
    return False


def check_one_table(folder: Path, paths: Sequence[Path], options: ReadOptions) -> None:
    """Refuse a folder whose files differ in their extensions, or that has a needed column only in folder names.

    Almost any text passes for rows, so a stray file such as a README can only be told by its extension.
    """
    for path in paths:
        if _extension(path) != _extension(paths[0]):
            raise InputError(
                f"{plain(folder)} is a folder, and {plain(paths[0])} and {plain(path)} differ in their "
                "extensions, so they may not be parts of one table; name the files, or move the others away"
            )
        for column in partition_columns(path.relative_to(folder)):
            if is_role_name(column, options):
                raise InputError(
                    f"{plain(folder)} has the column {quoted(column)} only in the names of its folders; "
                    "write it as Parquet, or without partitioning by that column"
                )


def _extension(path: Path) -> str:
    """The extension without any digits, which may be the number of the part."""
    return re.sub(r"[0-9]+", "", inner_suffix(path))


def join_parts(
    name: str, paths: Sequence[str], read: Callable[[str, ReadOptions], Table], options: ReadOptions
) -> Table:
    """One table with the rows of all `paths`. `read` opens each in its turn, so one file is open at a time."""

    def tables() -> Generator[Table, None, None]:
        with progress.task("Reading parts", len(paths)) as advance:
            for path in paths:
                with ExitStack() as stack:
                    yield read(path, replace(options, stack=stack))
                advance(1)

    parts = options.stack.enter_context(closing(tables()))
    return Table(name, check_declared_rows(_consistent_parts(parts), name))


def _consistent_parts(parts: Iterable[Table]) -> Iterator[Table]:
    """Yield the parts that are not empty, with decimal points in all. Raises unless they have the same roles."""
    first_name, first_roles = "", set[str]()
    empty = []
    for part in parts:
        if part.size is not None or part.nodes:
            advice = "give it alone, or save each part as a table of source, target and weight"
            raise InputError(f"{part.name} is a whole matrix or graph, so it cannot be one of several parts; {advice}")
        batches = iter(part.batches)
        first_batch = next(batches, None)
        if first_batch is None:
            empty.append(part.name)
            continue
        roles = set(first_batch.columns)
        if not first_name:
            first_name, first_roles = part.name, roles
        if roles != first_roles:
            raise InputError(
                f"{part.name} gives {', '.join(sorted(roles))}, but {first_name} gives "
                f"{', '.join(sorted(first_roles))}, so they are not parts of one table"
            )
        batches = chain([first_batch], batches)
        yield replace(part, batches=batches if part.decimal == "." else map(_with_decimal_points, batches))
    if empty:
        others = f", and so are {len(empty) - 1:,} more parts" if len(empty) > 1 else ""
        log.info(f"{empty[0]} is empty{others}")


def _with_decimal_points(batch: Batch) -> Batch:
    numbers = {role: with_decimal_point(cells) for role, cells in batch.columns.items() if role not in ID_ROLES}
    return Batch({**batch.columns, **numbers}, batch.place)


def check_declared_rows(parts: Iterable[Table], name: str) -> Iterator[Batch]:
    """Yield the batches of the parts, and warn at the end if their comments declared another number of rows.

    Each part may declare its own rows, or the first may declare those of all, as when one file was split.
    """
    declared = []
    total = 0
    each_fits = True
    for part in parts:
        rows = 0
        for batch in part.batches:
            rows += len(batch.place.numbers)
            yield batch
        total += rows
        if part.declared_rows is not None:
            declared.append(part.declared_rows)
            each_fits &= rows == part.declared_rows
    if not each_fits and total not in (declared[0], sum(declared)):
        hint = "; it may be cut short, or lack a part" if total < sum(declared) else ""
        log.warning(f"{name} declares {sum(declared):,} edges, but has {total:,} rows{hint}")
