"""The parts in a folder, as Spark, Hive, Dask and Arrow write them, and the signs that some are missing."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from bigswitch.support.errors import InputError, log, plain

_SPARK_PART = re.compile(r"part-[0-9]{5,}-[0-9a-f]{8}-[0-9a-f]{4}-.*")
_DASK_PART = re.compile(r"(?:part\.)?([0-9]+)\.(?:part|parquet)(?:\.\w+)?")


def paths_of(source: Any, kind: str) -> list[str]:
    """The paths that an input of this kind consists of; none if it is an object."""
    if isinstance(source, str | os.PathLike):
        return [os.fspath(source)]
    path_types = os.PathLike if kind == "modes" else (str, os.PathLike)  # a list of text names the modes
    if isinstance(source, list | tuple) and all(isinstance(item, path_types) for item in source):
        return list(map(os.fspath, source))
    return []


def part_files(folder: Path) -> list[Path]:
    """The files that hold rows, in the order of their numbers."""
    try:
        paths = sorted(_files(folder), key=_natural)
        doubt = _sign_of_missing_parts(folder, paths)
    except OSError as fault:
        raise InputError(f"{plain(fault.filename or folder)} cannot be read: {fault.strerror}") from None
    if not paths:
        raise InputError(f"{plain(folder)} is a folder without Parquet files or CSV parts; name a file")
    if doubt:
        log.warning(f"{plain(folder)} may be unfinished or lack a part: {plain(doubt)}")
    return paths


def partition(path: Path) -> dict[str, str]:
    """The columns in the names of folders, as in source=idle/part-0.parquet."""
    pairs = (folder.split("=", 1) for folder in path.parts[:-1])
    null = "__HIVE_DEFAULT_PARTITION__"
    return {unquote(column): "" if cell == null else unquote(cell) for column, cell in pairs}


def _files(folder: Path) -> Iterator[Path]:
    """Names that start with _ or . are the writer's notes, such as _SUCCESS and checksums."""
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
            yield from _files(path)
        else:
            raise InputError(f"{plain(folder)} is a folder, and {plain(path)} is no part of a table; name the files")


def _natural(path: Path) -> str:
    """Puts part.2 before part.10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), str(path))


def _sign_of_missing_parts(folder: Path, paths: Sequence[Path]) -> str | None:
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
