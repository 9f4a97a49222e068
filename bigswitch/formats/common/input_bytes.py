"""The bytes of an input, read once and in order: a file, a pipe or standard input, compressed or
not."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from bigswitch.formats.common.arrow_columns import pa
from bigswitch.formats.common.reader_types import ReadOptions
from bigswitch.formats.common.signatures import inner_suffix
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, plain, quoted
from bigswitch.support.scratch import Scratch

MAX_LINE_BYTES = 1 << 20
HEAD_BYTES = 1 << 16

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

_READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)
_COMPRESSED_CHUNK = 1 << 16


class _PeekableFile:
    """A stream whose first bytes can be looked at before they are read."""

    closed = False  # Arrow asks

    def __init__(self, file: Any) -> None:
        self._file, self.count = file, 0
        self.head = self._unread = bytes(file.read(HEAD_BYTES))

    def read(self, size: int) -> bytes:
        data, self._unread = self._unread[:size] or self._file.read(size), self._unread[size:]
        self.count += len(data)
        return data

    def close(self) -> None:
        """The file is closed by whoever opened it."""


class Stream:
    """`head` holds the first bytes, and `suffix` the extension, both as they are after
    decompression."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.name = "standard input" if path == "-" else plain(path)
        self.suffix = inner_suffix(path)
        self._options, size = options, None
        try:
            if path == "-":
                self._file: IO[bytes] = sys.stdin.buffer
            else:
                self._file = options.stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
                status = os.fstat(self._file.fileno())
                size = status.st_size if stat.S_ISREG(status.st_mode) else None
            self._raw = _PeekableFile(self._file)
            if not self._raw.head and path.lower().endswith((".gz", ".bz2", ".xz")):
                raise EOFError("it has no bytes at all, so its compressor did not finish")
            content = _decompressor(self._raw, self._raw.head)
            self._content = self._raw if content is None else _PeekableFile(content)
        except (*_READ_ERRORS, ValueError) as fault:
            raise self._unreadable(fault) from None
        self.head, self.size = self._content.head, size or 0
        self._seekable = size is not None and self._content is self._raw
        self.advance = options.stack.enter_context(progress.task(f"Reading {options.kind}", size))

    def _unreadable(self, fault: Exception) -> InputError:
        cause = plain(getattr(fault, "strerror", None) or fault)
        return InputError(f"{self.name} cannot be read: {cause}")

    def chunks(self, size: int = 1 << 20) -> Iterator[bytes]:
        while True:
            before = self._raw.count
            try:
                data = self._content.read(size)
            except _READ_ERRORS as fault:
                raise self._unreadable(fault) from None
            self.advance(self._raw.count - before)
            if not data:
                return
            yield data

    def seekable(self) -> IO[bytes]:
        """The whole input as a real file, for formats that cannot be read in order."""
        if not self._seekable:
            copy = self._options.stack.enter_context(closing(Scratch(self._options.folder, np.uint8)))
            for data in self.chunks():
                copy.append(np.frombuffer(data, np.uint8))
            self._file, self._seekable, self.size = copy.file, True, copy.count
        self._file.seek(0)
        return self._file

    def preview(self) -> str:
        """The start of the text, good enough to tell its format."""
        return self.head.decode(self._encoding() or "utf-8", "replace").lstrip("\ufeff")

    def _encoding(self, declared: str | None = None) -> str | None:
        """What a mark, the user or the place of NULs tells.
        None stands for UTF-8 or else a Windows code page."""
        for mark, encoding in _BYTE_ORDER_MARKS:
            if self.head.startswith(mark):
                return encoding
        named = self._options.encoding
        even, odd = self.head[::2].count(0), self.head[1::2].count(0)
        lopsided = max(even, odd) > len(self.head) // 8 and min(even, odd) <= max(even, odd) // 8
        if lopsided and "32" not in (named or ""):
            return "utf-16-be" if even > odd else "utf-16-le"
        named = named or declared
        if named is None:
            return None
        try:
            b" ".decode(named, "replace")
            return codecs.lookup(named).name
        except (LookupError, ValueError):
            advice = "try --encoding cp1252"
            raise InputError(f"{self.name}: there is no encoding {quoted(named)}; {advice}") from None

    def lines(self, size: int) -> Iterator[tuple[int, bytes]]:
        """The text as UTF-8 in blocks of whole lines, each with the number of its first line."""
        encoding, line, rest = self._encoding(), 1, b""
        settled = encoding is not None  # a guess may change only while all text has been ASCII
        wide = encoding is not None and encoding.startswith(("utf-16", "utf-32"))
        decoder = codecs.getincrementaldecoder(encoding)("strict") if encoding and wide else None
        chunks = self.chunks(size)
        while True:
            data = next(chunks, b"")
            try:
                text = rest + (decoder.decode(data, not data).encode() if decoder else data)
                # A last \r stays behind, since a \n may follow it.
                cut = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1 if data else len(text)
                block, rest = text[:cut], text[cut:]
                if not decoder and not block.isascii():
                    encoding = encoding if settled else self._guess(block)
                    block, settled = block.decode(encoding or "utf-8").encode(), True
            except UnicodeError as fault:
                raise self._undecodable(fault, encoding, line) from None
            self._check(block, rest, line)
            if block:
                block = block.removeprefix(codecs.BOM_UTF8) if line == 1 else block
                # DOS ends a text with Ctrl-Z.
                yield line, block if data else block.removesuffix(b"\x1a") + b"\n"
                line += count_lines(block)
            if not data:
                return

    def text(self) -> bytes:
        """The whole text as UTF-8, with \\n for every line ending."""
        whole = b"".join(block for _, block in self.lines(1 << 20))
        return whole.replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def xml(self) -> Iterator[bytes]:
        """An XML document as UTF-8.
        A mark or the user wins over its declaration, which editors leave as it was."""
        declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", self.head)
        encoding = self._encoding(declared[1].decode() if declared else "utf-8")
        decoder, line, begun = codecs.getincrementaldecoder(encoding or "utf-8")(), 1, False
        for data in self.chunks():
            try:
                text = decoder.decode(data).encode()
            except UnicodeError as fault:
                raise self._undecodable(fault, encoding, line) from None
            yield text if begun else re.sub(rb"\A(?:\xef\xbb\xbf)?(?:\s+(?=<\?xml))?", b"", text)
            line, begun = line + count_lines(text), True

    def _undecodable(self, fault: UnicodeError, encoding: str | None, line: int) -> InputError:
        if isinstance(fault, UnicodeDecodeError):
            codec = fault.encoding if fault.encoding.startswith("utf") else "latin-1"
            line += count_lines(fault.object[: fault.start].decode(codec, "replace").encode())
        return InputError(
            f"{self.name}, line {line}: this is not text in {encoding}; name its encoding with --encoding"
        )

    def _guess(self, block: bytes) -> str:
        try:
            block.decode()
        except UnicodeError:
            if block.decode(errors="ignore").isascii() and b"\0" not in block:
                log.warning(f"{self.name} is not UTF-8, so it is read as Windows-1252; --encoding names another")
                return "cp1252"
        return "utf-8"

    def _check(self, block: bytes, rest: bytes, line: int) -> None:
        if 0 in block or 0 in rest:
            i = (block + rest).find(0)
            raise InputError(
                f"{self.name}, line {line + count_lines(block[:i])}: a NUL byte, so this is "
                "damaged, not a table, or in an encoding that --encoding must name"
            )
        start = 0
        while len(block) - start > MAX_LINE_BYTES:
            stop = start + MAX_LINE_BYTES + 1
            end = max(block.rfind(ending, start, stop) for ending in (b"\n", b"\r"))
            if end < 0:
                raise _too_long(self.name, line + count_lines(block[:start]))
            start = end + 1
        if len(rest) > MAX_LINE_BYTES + 1:
            raise _too_long(self.name, line + count_lines(block))


@contextmanager
def reporting_damage(name: str, kind: str) -> Iterator[None]:
    """On a damaged file, libraries pass on whatever their zip, XML and Thrift parsers raise."""
    try:
        yield
    except InputError:
        raise
    except Exception as fault:
        raise InputError(f"{name} is not a sound {kind} file: {plain(str(fault)[:200])}") from None


def _too_long(name: str, line: int) -> InputError:
    cause = f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes"
    return InputError(f"{name}, line {line}: {cause}")


def count_lines(text: bytes) -> int:
    """The line endings in `text`, of any of the three kinds."""
    data = np.frombuffer(text, np.uint8)
    feeds = data == 10
    count = np.count_nonzero(feeds)
    if b"\r" in text:
        returns = data == 13
        count += np.count_nonzero(returns) - np.count_nonzero(returns[:-1] & feeds[1:])
    return int(count)


def _decompressor(file: Any, head: bytes) -> Any:
    """A reader of the content of `file`, which starts with `head`; None if it is not compressed."""
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", head):  # a block, or the end of an empty stream
        return _MultiStreamReader(file, bz2.BZ2Decompressor)
    if head.startswith(b"\xfd7zXZ\0"):
        return _MultiStreamReader(file, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ))
    if re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", head):  # pzstd starts with a skippable frame
        return pa.CompressedInputStream(pa.PythonFile(file, "r"), "zstd")
    return None


class _MultiStreamReader:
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
                data = self._file.read(_COMPRESSED_CHUNK)
                if not data:
                    raise EOFError("the file ends in the middle of a compressed stream")
            content += self._decoder.decompress(data, size - len(content))
        return bytes(content)

    def _after_padding(self) -> bytes:
        data = self._decoder.unused_data.lstrip(b"\0")
        while not data and (piece := self._file.read(_COMPRESSED_CHUNK)):
            data = piece.lstrip(b"\0")
        return data


naming_damage = reporting_damage  # FORWARD
