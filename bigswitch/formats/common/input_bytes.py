"""Read an input once and in order, from a file, a pipe or standard input, and decompress and decode it.

A gzip, bzip2, xz or zstd file may hold several compressed streams in a row, as `cat` and parallel compressors write
them. All are read, and damage in any of them is an error. Text of any encoding is handed on as UTF-8.
"""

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
from bigswitch.formats.common.signatures import compression_of, inner_suffix
from bigswitch.support import progress
from bigswitch.support.errors import InputError, log, plain, quoted
from bigswitch.support.scratch import Scratch

MAX_LINE_BYTES = 1 << 20  # bounds the memory that a file without line endings can take
HEAD_BYTES = 1 << 16  # how much of an input is examined to tell its format and encoding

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
    """A file whose first bytes, `head`, can be examined before they are read, even if it is a pipe."""

    closed = False  # Arrow requires this attribute of a file

    def __init__(self, file: Any) -> None:
        self._file = file
        self.count = 0  # of the bytes that `read` has returned
        self.head = self._unread = bytes(file.read(HEAD_BYTES))

    def read(self, size: int) -> bytes:
        data = self._unread[:size] or self._file.read(size)
        self._unread = self._unread[size:]
        self.count += len(data)
        return data

    def close(self) -> None:
        """The file is closed by whoever opened it."""


class Stream:
    """An open input. `head` holds its first bytes and `suffix` its extension, both as after decompression."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.name = "standard input" if path == "-" else plain(path)
        self.suffix = inner_suffix(path)
        self._options = options
        size = None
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
            self._content = _decompressed(self._raw)
        except (*_READ_ERRORS, ValueError) as error:
            raise self._unreadable(error) from None
        self.head, self.size = self._content.head, size or 0
        self._seekable = size is not None and self._content is self._raw
        self.advance = options.stack.enter_context(progress.task(f"Reading {options.kind}", size))

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(f"{self.name} cannot be read: {plain(getattr(error, 'strerror', None) or error)}")

    def chunks(self, size: int = 1 << 20) -> Iterator[bytes]:
        """Yield the decompressed bytes, up to `size` at a time, and report progress."""
        while True:
            before = self._raw.count
            try:
                data = self._content.read(size)
            except _READ_ERRORS as error:
                raise self._unreadable(error) from None
            self.advance(self._raw.count - before)
            if not data:
                return
            yield data

    def seekable(self) -> IO[bytes]:
        """The whole input as a seekable file. A pipe or a compressed file is first copied to a scratch file."""
        if not self._seekable:
            copy = self._options.stack.enter_context(closing(Scratch(self._options.folder, np.uint8)))
            for data in self.chunks():
                copy.append(np.frombuffer(data, np.uint8))
            self._file, self._seekable, self.size = copy.file, True, copy.count
        self._file.seek(0)
        return self._file

    def preview(self) -> str:
        """The start of the text, decoded leniently, which is enough to tell its format."""
        return self.head.decode(self._encoding() or "utf-8", "replace").lstrip("\ufeff")

    def _encoding(self, declared: str | None = None) -> str | None:
        """The encoding by a byte order mark, the pattern of NULs, the user's flag or `declared`, else None."""
        for mark, encoding in _BYTE_ORDER_MARKS:
            if self.head.startswith(mark):
                return encoding
        named = self._options.encoding
        # In UTF-16, every other byte of ASCII text is a NUL.
        even, odd = self.head[::2].count(0), self.head[1::2].count(0)
        nuls_alternate = max(even, odd) > len(self.head) // 8 and min(even, odd) <= max(even, odd) // 8
        user_named_utf_32 = "32" in (named or "")
        if nuls_alternate and not user_named_utf_32:
            return "utf-16-be" if even > odd else "utf-16-le"
        named = named or declared
        if named is None:
            return None
        try:
            b" ".decode(named, "replace")  # refuses codecs that are not for text, such as base64
            return codecs.lookup(named).name
        except (LookupError, ValueError):
            raise InputError(f"{self.name}: there is no encoding {quoted(named)}; try --encoding cp1252") from None

    def lines(self, size: int) -> Iterator[tuple[int, bytes]]:
        """Yield the text as UTF-8 in blocks of whole lines of about `size` bytes, with the first line's number."""
        encoding = self._encoding()
        line, rest = 1, b""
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
                    encoding = encoding if settled else self._guess_encoding(block)
                    block = block.decode(encoding or "utf-8").encode()
                    settled = True
            except UnicodeError as error:
                raise self._undecodable(error, encoding, line) from None
            self._check_lines(block, rest, line)
            if block:
                block = block.removeprefix(codecs.BOM_UTF8) if line == 1 else block
                # The last block may end with DOS's Ctrl-Z, and may lack its newline.
                yield line, block if data else block.removesuffix(b"\x1a") + b"\n"
                line += count_lines(block)
            if not data:
                return

    def text(self) -> bytes:
        """The whole text as UTF-8, with \\n for every line ending."""
        whole = b"".join(block for _, block in self.lines(1 << 20))
        return whole.replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def xml(self) -> Iterator[bytes]:
        """Yield an XML document as UTF-8.

        A byte order mark or the user's flag overrides the declared encoding, which editors do not update.
        """
        declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", self.head)
        encoding = self._encoding(declared[1].decode() if declared else "utf-8")
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
        line, begun = 1, False
        for data in self.chunks():
            try:
                text = decoder.decode(data).encode()
            except UnicodeError as error:
                raise self._undecodable(error, encoding, line) from None
            # An XML parser allows neither a byte-order mark nor spaces before the declaration.
            yield text if begun else re.sub(rb"\A(?:\xef\xbb\xbf)?(?:\s+(?=<\?xml))?", b"", text)
            line += count_lines(text)
            begun = True

    def _undecodable(self, error: UnicodeError, encoding: str | None, line: int) -> InputError:
        if isinstance(error, UnicodeDecodeError):
            codec = error.encoding if error.encoding.startswith("utf") else "latin-1"
            line += count_lines(error.object[: error.start].decode(codec, "replace").encode())
        return InputError(
            f"{self.name}, line {line}: this is not text in {encoding}; name its encoding with --encoding"
        )

    def _guess_encoding(self, block: bytes) -> str:
        """Choose between UTF-8 and Windows-1252, from the first block that is not ASCII."""
        try:
            block.decode()
        except UnicodeError:
            has_valid_sequences = not block.decode(errors="ignore").isascii()  # then it is damaged UTF-8
            if not has_valid_sequences and b"\0" not in block:
                log.warning(f"{self.name} is not UTF-8, so it is read as Windows-1252; --encoding names another")
                return "cp1252"
        return "utf-8"

    def _check_lines(self, block: bytes, rest: bytes, line: int) -> None:
        """Refuse NUL bytes and overlong lines, in a block and in the unfinished line `rest` after it."""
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
    """Turn whatever a library's zip, XML or Thrift parser raises on a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} is not a valid {kind} file: {plain(str(error)[:200])}") from None


def _too_long(name: str, line: int) -> InputError:
    cause = f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes"
    return InputError(f"{name}, line {line}: {cause}")


def count_lines(text: bytes) -> int:
    """The line endings in `text`, of any of the three kinds."""
    data = np.frombuffer(text, np.uint8)
    feeds = data == ord("\n")
    count = np.count_nonzero(feeds)
    if b"\r" in text:
        returns = data == ord("\r")
        count += np.count_nonzero(returns) - np.count_nonzero(returns[:-1] & feeds[1:])
    return int(count)


def _decompressed(file: _PeekableFile) -> _PeekableFile:
    """A reader of the decompressed content of `file`, or `file` itself if it is not compressed."""
    compression = compression_of(file.head)
    decompressors: dict[str, Callable[[Any], Any]] = {
        "gzip": lambda raw: gzip.GzipFile(fileobj=raw),
        "bzip2": lambda raw: _MultiStreamReader(raw, bz2.BZ2Decompressor),
        "xz": lambda raw: _MultiStreamReader(raw, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ)),
        "zstd": lambda raw: pa.CompressedInputStream(pa.PythonFile(raw, "r"), "zstd"),
    }
    return _PeekableFile(decompressors[compression](file)) if compression else file


class _MultiStreamReader:
    """A reader of the consecutive streams of a bzip2 or xz file, which may be padded with zeros.

    BZ2File and LZMAFile take padding, or damage at the start of a later stream, for the end of the file.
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
