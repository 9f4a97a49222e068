"""Tell the format of an input, and hand it to its reader."""

import os
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bigswitch.formats import parts, unsupported
from bigswitch.formats.common.folders import part_files, paths_of
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.options import Reading
from bigswitch.formats.common.raw_batches import Table
from bigswitch.formats.objects.dispatch import from_object
from bigswitch.formats.registry import FORMATS, Format
from bigswitch.formats.text.later_parts import TextParts
from bigswitch.support.errors import InputError, log, plain, quoted


def read_table(source: Any, reading: Reading) -> Table:
    """The table in a file, a folder, a list of those, or an object."""
    paths = paths_of(source, reading.kind)
    if not paths:
        return from_object(source, reading.kind, reading)
    if reading.format is not None and reading.format not in FORMATS:
        raise InputError(f"--format is one of {', '.join(FORMATS)}, not {quoted(reading.format)}")
    if len(paths) > 1:
        name = f"{plain(paths[0])} (with {len(paths) - 1:,} more)"
        return parts.joined(name, paths, partial(_read_path, text=TextParts()), reading)
    table = _read_path(paths[0], reading, None)
    if table.declared_rows is None:
        return table
    return replace(table, batches=parts.compared_with_counts([table], table.name))


def _read_path(path: str, reading: Reading, text: TextParts | None) -> Table:
    """`text` reads delimited text, where this is one of several parts."""
    if path not in ("", "-") and os.path.isdir(path):  # noqa: PTH112 (Path raises on odd names)
        return _read_folder(Path(path), reading, text or TextParts())
    stream = Stream(path, reading)
    kind = reading.format or _by_bytes(stream) or _by_text(stream) or _by_suffix(stream) or "csv"
    _check_options(kind, stream.name, reading)
    read = text.read if text and kind == "csv" else FORMATS[kind].function("read")
    table: Table = read(stream, reading)
    return table


def _read_folder(folder: Path, reading: Reading, text: TextParts) -> Table:
    paths = part_files(folder)
    if reading.format == "parquet" or (reading.format is None and parts.is_parquet(paths)):
        from bigswitch.formats.parquet import read_folder

        _check_options("parquet", plain(folder), reading)
        return read_folder(folder, paths, reading)
    parts.check_one_table(folder, paths, reading)
    log.info(f"{plain(folder)}: its files are read as the parts of one table, {len(paths):,} in all")
    return parts.joined(plain(folder), list(map(str, paths)), partial(_read_path, text=text), reading)


def _check_options(kind: str, name: str, reading: Reading) -> None:
    if reading.kind == "modes" and not FORMATS[kind].for_modes:
        fitting = ", ".join(other for other, row in FORMATS.items() if row.for_modes)
        raise InputError(f"{name}: a {kind} file holds switches; modes come as {fitting}")
    if reading.kind == "automaton" and not FORMATS[kind].for_modes:
        raise InputError(f"{name}: a {kind} file holds no automaton; give a table of source, target and mode")
    for flag in ("sheet", "header", "columns"):
        if getattr(reading, flag) is not None and flag not in FORMATS[kind].flags:
            raise InputError(f"{name}: {reading.flag(flag)} does not apply to a {kind} file")


def _by_bytes(stream: Stream) -> str | None:
    _refuse(stream, unsupported.by_bytes(stream.head, stream.suffix))
    if stream.head.startswith(b"PK\x03\x04"):
        return _by_members(stream)
    return _first(lambda row: row.magic and stream.head.startswith(row.magic))


def _by_members(stream: Stream) -> str:
    try:
        names = zipfile.ZipFile(stream.seekable()).namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(f"{stream.name} is a damaged zip archive, or one that was cut short") from None
    kind = _first(lambda row: row.member and row.member in names)
    _refuse(stream, unsupported.by_members(names, known=kind is not None))
    return kind or "npz"  # nothing but arrays


def _by_text(stream: Stream) -> str | None:
    text = stream.preview()
    _refuse(stream, unsupported.by_text(text, stream.suffix))
    return _first(lambda row: row.start and re.match(row.start, text, re.IGNORECASE))


def _by_suffix(stream: Stream) -> str | None:
    """The last resort, since a pipe has no extension and a file may have the wrong one."""
    return _first(lambda row: stream.suffix in row.suffixes)


def _first(fits: Callable[[Format], object]) -> str | None:
    return next((kind for kind, row in FORMATS.items() if fits(row)), None)


def _refuse(stream: Stream, description: str | None) -> None:
    if description:
        raise InputError(f"{stream.name} is {description}")
