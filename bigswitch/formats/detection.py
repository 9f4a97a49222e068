"""Tell what an input holds, and hand it to its reader.

`read_table` is the way in for every table of switches, modes or transitions. A file's format is told by its first
bytes, then by the start of its text, and only then by its extension, since a pipe has none and a file may have the
wrong one. What fits no row of `registry.FORMATS` is read as CSV.

`kind_of` answers a coarser question, for the commands that accept an input file in place of a store. Readers are
imported on first use, so that this does not load pyarrow.
"""

import os
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

from bigswitch.formats import table_parts
from bigswitch.formats.common import signatures
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.formats.matrices.matrix_sources import DAMAGE, DAMAGE_IN_PARSERS, read_header
from bigswitch.formats.registry import FORMATS, Format
from bigswitch.support.errors import InputError, log, plain, quoted

_Reader = Callable[[Stream, ReadOptions], Table]
_FileKind = Literal["store", "matrices", "switches"]


def read_table(source: Any, options: ReadOptions) -> Table:
    """Read the table in a file, a folder of parts, a list of files and folders, or a Python object."""
    paths = table_parts.paths_of(source, options.kind)
    if not paths:
        from bigswitch.formats.python_objects import from_object

        return from_object(source, options.kind, options)
    if options.format is not None and options.format not in FORMATS:
        raise InputError(f"--format is one of {', '.join(FORMATS)}, not {quoted(options.format)}")
    if len(paths) > 1:
        return _read_parts(f"{plain(paths[0])} (with {len(paths) - 1:,} more)", paths, options, None)
    table = _read_path(paths[0], options, None)
    if table.declared_rows is None:
        return table
    return replace(table, batches=table_parts.check_declared_rows([table], table.name))


def _read_path(path: str, options: ReadOptions, read_csv: _Reader | None) -> Table:
    """Read one file or folder. If it is one of several parts, `read_csv` remembers the layout of the earlier ones."""
    if path not in ("", "-") and os.path.isdir(path):  # noqa: PTH112 (Path raises on odd names)
        return _read_folder(Path(path), options, read_csv)
    stream = Stream(path, options)
    format_name = options.format or _detect_format(stream)
    _check_options(format_name, stream.name, options)
    read: _Reader = read_csv if read_csv and format_name == "csv" else FORMATS[format_name].function("read")
    return read(stream, options)


def _read_folder(folder: Path, options: ReadOptions, read_csv: _Reader | None) -> Table:
    """Read the files in a folder as the parts of one table."""
    paths = table_parts.part_files(folder)
    if options.format == "parquet" or (options.format is None and table_parts.is_parquet(paths)):
        from bigswitch.formats.parquet import read_folder

        _check_options("parquet", plain(folder), options)
        return read_folder(folder, paths, options)
    table_parts.check_one_table(folder, paths, options)
    log.info(f"{plain(folder)}: its files are read as the parts of one table, {len(paths):,} in all")
    return _read_parts(plain(folder), list(map(str, paths)), options, read_csv)


def _read_parts(name: str, paths: list[str], options: ReadOptions, read_csv: _Reader | None) -> Table:
    from bigswitch.formats.csv import CsvPartReader

    return table_parts.join_parts(name, paths, partial(_read_path, read_csv=read_csv or CsvPartReader().read), options)


def _check_options(format_name: str, name: str, options: ReadOptions) -> None:
    """Refuse a format that cannot hold this kind of table, and flags that do not apply to the format."""
    if options.kind == "modes" and not FORMATS[format_name].for_modes:
        fitting = ", ".join(other for other, row in FORMATS.items() if row.for_modes)
        raise InputError(f"{name}: a {format_name} file holds switches; modes come as {fitting}")
    if options.kind == "automaton" and not FORMATS[format_name].for_modes:
        raise InputError(f"{name}: a {format_name} file holds no automaton; give a table of source, target and mode")
    for flag in ("sheet", "header", "columns"):
        if getattr(options, flag) is not None and flag not in FORMATS[format_name].flags:
            raise InputError(f"{name}: {options.flag(flag)} does not apply to a {format_name} file")


def _detect_format(stream: Stream) -> str:
    """The name of the input's format. Raises for a format that is recognised but not read."""
    _refuse(stream, signatures.refusal_by_bytes(stream.head, stream.suffix))
    if stream.head.startswith(signatures.ZIP):
        return _format_of_archive(stream)
    if by_magic := _first_format(lambda row: row.magic and stream.head.startswith(row.magic)):
        return by_magic
    text = stream.preview()
    _refuse(stream, signatures.refusal_by_text(text, stream.suffix))
    by_text = _first_format(lambda row: row.start and re.match(row.start, text, re.IGNORECASE))
    return by_text or _first_format(lambda row: stream.suffix in row.suffixes) or "csv"


def _format_of_archive(stream: Stream) -> str:
    """The format of a zip archive, told by the names of its members."""
    try:
        members = zipfile.ZipFile(stream.seekable()).namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(f"{stream.name} is a damaged zip archive, or one that was cut short") from None
    format_name = _first_format(lambda row: row.member and row.member in members)
    _refuse(stream, signatures.refusal_by_members(members, known=format_name is not None))
    return format_name or "npz"  # any other archive that is not refused holds only NumPy arrays


def _first_format(fits: Callable[[Format], object]) -> str | None:
    return next((name for name, row in FORMATS.items() if fits(row)), None)


def _refuse(stream: Stream, refusal: str | None) -> None:
    if refusal:
        raise InputError(f"{stream.name} is {refusal}")


def kind_of(path: Path) -> _FileKind:
    """Whether a file is a store, the matrices of linear modes, or switches. Its first bytes count before its name.

    A damaged store counts as a store, and so does whatever cannot be read.
    """
    with suppress(OSError, ValueError):
        if path.is_dir() and any(path.iterdir()):
            return "switches"
        if path.is_file():
            with path.open("rb") as file:
                return _kind_by_content(file, path)
    return "store"


def _kind_by_content(file: IO[bytes], path: Path) -> _FileKind:
    head = file.read(4096)
    suffix = path.suffix.lower()
    if head.startswith((signatures.MATLAB, *signatures.OCTAVE)):
        return "matrices"
    if head.startswith((signatures.NPY, signatures.ZIP)):
        return "matrices" if _holds_mode_matrices(file, head) else "switches"
    if signatures.is_anndata(head, suffix):
        return "switches"  # `read_table` then says how to convert it
    if signatures.may_be_hdf5(head) or suffix in (".h5", ".hdf5", ".hdf"):
        return "store"
    return "matrices" if suffix == ".mat" or signatures.is_json(path, head) else "switches"


def _holds_mode_matrices(file: IO[bytes], head: bytes) -> bool:
    """Whether a .npy file or zip archive holds the matrices of modes.

    It holds switches if it is a two-dimensional array, one of SciPy's sparse matrices, or a workbook.
    """
    file.seek(0)
    with suppress(*DAMAGE, *DAMAGE_IN_PARSERS):
        if head.startswith(signatures.ZIP):
            members = zipfile.ZipFile(file).namelist()
            return FORMATS["npz"].member not in members and all(member.endswith(".npy") for member in members)
        shape, _, _ = read_header(file)
        return len(shape) > 2
    return False
