"""Decompress gzip, bzip2, xz and zstd.

A file may hold several compressed streams in a row, as `cat` and parallel compressors write them.
All of them are read, and damage in any of them raises one of `FAULTS`.
"""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bigswitch.formats.common.arrow import pa

FAULTS = (OSError, EOFError, zlib.error, lzma.LZMAError)
SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")
_PIECE = 1 << 16


def inner_suffix(path: str | Path) -> str:
    """The extension of a file once it is decompressed, in lower case."""
    name = Path(str(path).lower())
    return Path(name.stem).suffix if name.suffix in SUFFIXES else name.suffix


def decompressed(file: Any, head: bytes) -> Any:
    """A reader of the content of `file`, which starts with `head`; None if it is not compressed."""
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", head):  # a block, or the end of an empty stream
        return _Streams(file, bz2.BZ2Decompressor)
    if head.startswith(b"\xfd7zXZ\0"):
        return _Streams(file, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ))
    if re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", head):  # pzstd starts with a skippable frame
        return pa.CompressedInputStream(pa.PythonFile(file, "r"), "zstd")
    return None


class _Streams:
    """The streams of a bzip2 or xz file, which may be padded with zeros.

    BZ2File and LZMAFile will not do: they take padding, or damage at the start of a later stream,
    for the end of the file.
    """

    def __init__(self, file: Any, new_decoder: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]) -> None:
        self._file = file
        self._new_decoder = new_decoder
        self._decoder = new_decoder()

    def read(self, size: int) -> bytes:
        content = bytearray()
        while len(content) < size:
            data = b""
            if self._decoder.eof:
                data = self._after_padding()
                if not data:
                    break
                self._decoder = self._new_decoder()
            elif self._decoder.needs_input:
                data = self._file.read(_PIECE)
                if not data:
                    raise EOFError("the file ends in the middle of a compressed stream")
            content += self._decoder.decompress(data, size - len(content))
        return bytes(content)

    def _after_padding(self) -> bytes:
        data = self._decoder.unused_data.lstrip(b"\0")
        while not data and (piece := self._file.read(_PIECE)):
            data = piece.lstrip(b"\0")
        return data
