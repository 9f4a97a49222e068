"""Tell the format of an input, and hand it to its reader."""

import os
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.formats.common.signatures import (
    HDF5_MARKS,
    is_anndata,
    refusal_by_bytes,
    refusal_by_members,
    refusal_by_text,
)
from bigswitch.formats.csv import CsvPartReader
from bigswitch.formats.matrices.opening import DAMAGE, DAMAGE_IN_PARSERS, OCTAVE, is_json
from bigswitch.formats.python_objects import from_object
from bigswitch.formats.registry import FORMATS, Format
from bigswitch.formats.table_parts import (
    check_declared_rows,
    check_one_table,
    is_parquet,
    join_parts,
    part_files,
    paths_of,
)
from bigswitch.support.atomic import HDF5_SIGNATURE
from bigswitch.support.errors import InputError, log, plain, quoted

STORE_SUFFIXES = (".h5", ".hdf5", ".hdf")

_KIND_HEAD_BYTES = 4096


def read_table(source: Any, options: ReadOptions) -> Table:
    """The table in a file, a folder, a list of those, or an object."""
    paths = paths_of(source, options.kind)
    if not paths:
        return from_object(source, options.kind, options)
    if options.format is not None and options.format not in FORMATS:
        raise InputError(f"--format is one of {', '.join(FORMATS)}, not {quoted(options.format)}")
    if len(paths) > 1:
        name = f"{plain(paths[0])} (with {len(paths) - 1:,} more)"
        return join_parts(name, paths, partial(_read_path, text=CsvPartReader()), options)
    table = _read_path(paths[0], options, None)
    if table.declared_rows is None:
        return table
    return replace(table, batches=check_declared_rows([table], table.name))


def _read_path(path: str, options: ReadOptions, text: CsvPartReader | None) -> Table:
    """`text` reads delimited text, where this is one of several parts."""
    if path not in ("", "-") and os.path.isdir(path):  # noqa: PTH112 (Path raises on odd names)
        return _read_folder(Path(path), options, text or CsvPartReader())
    stream = Stream(path, options)
    kind = options.format or _format_by_bytes(stream) or _format_by_text(stream) or _format_by_suffix(stream) or "csv"
    _check_options(kind, stream.name, options)
    read = text.read if text and kind == "csv" else FORMATS[kind].function("read")
    table: Table = read(stream, options)
    return table


def _read_folder(folder: Path, options: ReadOptions, text: CsvPartReader) -> Table:
    paths = part_files(folder)
    if options.format == "parquet" or (options.format is None and is_parquet(paths)):
        from bigswitch.formats.parquet import read_folder

        _check_options("parquet", plain(folder), options)
        return read_folder(folder, paths, options)
    check_one_table(folder, paths, options)
    log.info(f"{plain(folder)}: its files are read as the parts of one table, {len(paths):,} in all")
    return join_parts(plain(folder), list(map(str, paths)), partial(_read_path, text=text), options)


def _check_options(kind: str, name: str, options: ReadOptions) -> None:
    if options.kind == "modes" and not FORMATS[kind].for_modes:
        fitting = ", ".join(other for other, row in FORMATS.items() if row.for_modes)
        raise InputError(f"{name}: a {kind} file holds switches; modes come as {fitting}")
    if options.kind == "automaton" and not FORMATS[kind].for_modes:
        raise InputError(f"{name}: a {kind} file holds no automaton; give a table of source, target and mode")
    for flag in ("sheet", "header", "columns"):
        if getattr(options, flag) is not None and flag not in FORMATS[kind].flags:
            raise InputError(f"{name}: {options.flag(flag)} does not apply to a {kind} file")


def _format_by_bytes(stream: Stream) -> str | None:
    _refuse(stream, refusal_by_bytes(stream.head, stream.suffix))
    if stream.head.startswith(b"PK\x03\x04"):
        return _format_by_members(stream)
    return _first_format(lambda row: row.magic and stream.head.startswith(row.magic))


def _format_by_members(stream: Stream) -> str:
    try:
        names = zipfile.ZipFile(stream.seekable()).namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(f"{stream.name} is a damaged zip archive, or one that was cut short") from None
    kind = _first_format(lambda row: row.member and row.member in names)
    _refuse(stream, refusal_by_members(names, known=kind is not None))
    return kind or "npz"  # nothing but arrays


def _format_by_text(stream: Stream) -> str | None:
    text = stream.preview()
    _refuse(stream, refusal_by_text(text, stream.suffix))
    return _first_format(lambda row: row.start and re.match(row.start, text, re.IGNORECASE))


def _format_by_suffix(stream: Stream) -> str | None:
    """The last resort, since a pipe has no extension and a file may have the wrong one."""
    return _first_format(lambda row: stream.suffix in row.suffixes)


def _first_format(fits: Callable[[Format], object]) -> str | None:
    return next((kind for kind, row in FORMATS.items() if fits(row)), None)


def _refuse(stream: Stream, description: str | None) -> None:
    if description:
        raise InputError(f"{stream.name} is {description}")


def kind_of(path: Path) -> Literal["store", "matrices", "switches"]:
    """A damaged store is a store, and so is whatever cannot be read."""
    with suppress(OSError, ValueError):
        if path.is_dir() and any(path.iterdir()):
            return "switches"
        if path.is_file():
            with path.open("rb") as file:
                return _kind_by_content(file, path)
    return "store"


def _kind_by_content(file: IO[bytes], path: Path) -> Literal["store", "matrices", "switches"]:
    head, suffix = file.read(_KIND_HEAD_BYTES), path.suffix.lower()
    if head.startswith((b"MATLAB", *OCTAVE)):
        return "matrices"
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return "matrices" if _holds_mode_matrices(file, head) else "switches"
    if is_anndata(head, suffix):
        return "switches"  # their reader says how to convert it
    if HDF5_SIGNATURE.startswith(head) or any(mark in head for mark in HDF5_MARKS) or suffix in STORE_SUFFIXES:
        return "store"
    return "matrices" if suffix == ".mat" or is_json(path, head) else "switches"


def _holds_mode_matrices(file: IO[bytes], head: bytes) -> bool:
    """Switches come as a table, a square matrix, SciPy's sparse archive or a workbook."""
    file.seek(0)
    with suppress(*DAMAGE, *DAMAGE_IN_PARSERS):
        if head.startswith(b"PK"):
            names = zipfile.ZipFile(file).namelist()
            return "format.npy" not in names and all(name.endswith(".npy") for name in names)
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        return len(read(file)[0]) > 2
    return False
