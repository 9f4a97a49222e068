"""Reads a store from an HTTP or S3 server by range requests.

Requests run concurrently, on an event loop in a background thread. Transient failures are retried with exponential
backoff, or after the pause that the server asks for with Retry-After. Every reply is checked to come from the version
of the file that was opened. `transports` makes the single requests.
"""

import asyncio
import gc
import os
import re
import threading
import time
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import contextmanager
from email.utils import mktime_tz, parsedate_tz
from typing import Any, TypeVar

from bigswitch.store.layout import HEAD
from bigswitch.store.source import ReadRequest, Source
from bigswitch.store.transports import IN_FLIGHT, HttpTransport, Reply, S3Transport, TransientError
from bigswitch.support.errors import StoreError, log, quoted, redacted
from bigswitch.support.operating_system import around_fork
from bigswitch.support.safe_writing import HDF5_SIGNATURE

Answer = TypeVar("Answer")
Transport = type[HttpTransport | S3Transport]

ATTEMPTS = 4  # for each request; more outlast a longer outage, and are slower to report a lasting one
FIRST_PAUSE = 0.1  # seconds; it triples after each attempt
MAX_REQUESTED_PAUSES = 10  # how often one request obeys Retry-After, beside its attempts
MAX_REQUESTED_WAIT = 120  # the seconds that those pauses may add up to
LONG_PAUSE = 5  # seconds; the user is told of a pause that is this long
PIECE = 8 << 20  # bytes; a larger range is split into requests that run at once
TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
# Values of Content-Encoding that upload tools leave on files whose bytes are not encoded.
HARMLESS_ENCODINGS = ("identity", "none", "binary", "utf-8", "utf8", "aws-chunked")
REFUSALS = {
    401: "access is denied",
    403: "access is denied",
    404: "it does not exist",
    407: "the proxy denies access",
    416: "it is empty",
}
TRANSPORTS: dict[str, Transport] = {"http": HttpTransport, "https": HttpTransport, "s3": S3Transport}

_hdf5_lock = threading.Lock()
around_fork(before=_hdf5_lock.acquire, after=_hdf5_lock.release)


def connect(address: str) -> Source:
    """Open the file at an http://, https:// or s3:// address as a source of bytes."""
    transport = TRANSPORTS.get(address.partition(":")[0].lower())
    if transport is None:
        raise StoreError(f"{address}: the address of a store starts with http://, https:// or s3://")
    try:
        return _RemoteFile(address, transport)
    except ImportError:
        raise StoreError(f"{address}: install bigswitch with its extra `remote` to read this") from None


class _RemoteFile(Source):
    """A file on a server. Opening it fetches and keeps its first `HEAD` bytes, which hold a store's metadata."""

    slow = True

    def __init__(self, address: str, transport: Transport) -> None:
        super().__init__()
        self.name, self.address = redacted(address), address
        self._transport, self._process = transport(address), os.getpid()
        self._opened = self._closed = self._warned = False
        self._reported_size: int | None = None  # the size of the file, if the server tells it
        self._version_tag: str | None = None  # its ETag or else its date, if the server tells one
        head = memoryview(bytearray(HEAD))
        arrived = self._wait_for(self._fetch_some(0, head))
        self.size = self._reported_size or _declared_size(bytes(head[:arrived]))
        self._head = head[: self.size]
        self._wait_for(self._fetch(arrived, self._head[arrived:]))

    def close(self) -> None:
        self._closed = True

    @contextmanager
    def serving_hdf5(self) -> Iterator[None]:
        """Disable the garbage collector while h5py reads, to prevent a deadlock.

        h5py holds its global lock while it waits for our event loop's thread. If a collection on that thread freed any
        h5py object, ours or the user's, it would wait for that lock in turn.
        """
        with _hdf5_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                self._wait_for(asyncio.sleep(0))  # let a collection that is under way on that thread end
                yield
            finally:
                if collecting:
                    gc.enable()

    def _fill(self, requests: Sequence[ReadRequest]) -> None:
        if self._closed:
            raise StoreError(f"{self.name} is closed")
        pieces = []
        for offset, buffer in requests:
            if offset + len(buffer) <= len(self._head):
                buffer[:] = self._head[offset : offset + len(buffer)]
            else:
                starts = range(0, len(buffer), PIECE)
                pieces += [(offset + at, buffer[at : at + PIECE]) for at in starts]
        self._wait_for(self._fetch_all(pieces))
        if pieces and not self._version_tag:
            # With neither ETag nor date, only the header shows that another store of the same size took its place.
            head = memoryview(bytearray(len(self._head)))
            self._wait_for(self._fetch(0, head))
            self.count(len(head))
            if head != self._head:
                raise self._changed_error()

    def _changed_error(self) -> StoreError:
        return StoreError(f"{self.name} changed while it was being read; open it again")

    def _wait_for(self, work: Coroutine[Any, Any, Answer]) -> Answer:
        """Run a coroutine on the event loop's thread, and return its result. Ctrl-C cancels it."""
        if self._process != os.getpid():  # after a fork, loop and connections are the parent's
            self._transport = type(self._transport)(self.address)
            self._process = os.getpid()
        future = asyncio.run_coroutine_threadsafe(work, self._transport.files.loop)
        try:
            return future.result()
        finally:
            future.cancel()

    async def _fetch_all(self, requests: list[ReadRequest]) -> None:
        """Fill all buffers, with at most IN_FLIGHT requests at once. The first failure cancels the others."""
        waiting = iter(requests)

        async def work() -> None:
            for offset, buffer in waiting:
                await self._fetch(offset, buffer)

        try:
            async with asyncio.TaskGroup() as group:
                for _ in requests[:IN_FLIGHT]:
                    group.create_task(work())
        except ExceptionGroup as faults:
            raise faults.exceptions[0] from None

    async def _fetch(self, offset: int, buffer: memoryview) -> None:
        """Fill the whole buffer. That may take several requests, since a server may send less than was asked for."""
        while buffer:
            arrived = await self._fetch_some(offset, buffer)
            offset, buffer = offset + arrived, buffer[arrived:]

    async def _fetch_some(self, offset: int, buffer: memoryview) -> int:
        """Fill as much of the buffer as one reply holds, retrying transient failures. Return the bytes received."""
        failures = 0
        requested_pauses: list[float] = []
        while True:
            try:
                return await self._attempt(offset, buffer)
            except TransientError as fault:
                cause, pause = str(fault), fault.pause
            if pause is None or len(requested_pauses) == MAX_REQUESTED_PAUSES:
                pause = FIRST_PAUSE * 3**failures
                failures += 1
            else:
                requested_pauses.append(pause)
            if failures == ATTEMPTS:
                attempts = failures + len(requested_pauses)
                raise StoreError(f"{self.name} cannot be read: {cause}, in {attempts} attempts")
            if sum(requested_pauses) > MAX_REQUESTED_WAIT:
                raise StoreError(f"{self.name} cannot be read now: {cause}, and it asks for a wait of {pause:.0f} s")
            if pause >= LONG_PAUSE and not self._warned:
                log.warning(f"{self.name}: the server is busy; waiting {pause:.0f} s, as it asks")
                self._warned = True
            await asyncio.sleep(max(pause, FIRST_PAUSE))

    async def _attempt(self, offset: int, buffer: memoryview) -> int:
        """Make one request, and return the number of bytes that it put into the buffer."""
        async with self._transport.request(f"bytes={offset}-{offset + len(buffer) - 1}") as reply:
            self._check_status(reply)
            length = self._check_range_and_version(reply, offset, len(buffer))
            rest = buffer[:length]
            while rest and (data := await reply.body.read(len(rest))):
                rest[: len(data)] = data
                rest = rest[len(data) :]
        if rest or not length:
            raise TransientError("a short reply")
        return length

    def _check_status(self, reply: Reply) -> None:
        """Raise TransientError or StoreError unless the status says that the reply holds data."""
        status = f"HTTP status {reply.status}"
        if reply.code.isalpha():
            status += f", {reply.code}"
        if reply.status in TRANSIENT_STATUSES:
            raise TransientError(status, _retry_after_seconds(reply.headers.get("retry-after", "")))
        if reply.status == 416 and self._opened and self._reported_size is None:
            raise StoreError(f"{self.name} is truncated, or changed while it was being read")
        if reply.status in (404, 416) and self._opened:
            raise self._changed_error()
        if reply.status not in (200, 206):
            refusal = REFUSALS.get(reply.status, "the server refuses")
            raise StoreError(f"{self.name}: {refusal} ({status})")

    def _check_range_and_version(self, reply: Reply, offset: int, length: int) -> int:
        """Check that a reply starts at `offset` of the file that was opened, and return how many bytes to take from it.

        The first reply fixes the size and the version tag that all later ones must have.
        """
        if encoding := _encoding(reply):
            cause = f"the server sends it compressed (Content-Encoding {quoted(encoding)})"
            advice = "serve it without that encoding, or download and unpack it"
            raise StoreError(f"{self.name}: {cause}, so no part can be read by itself; {advice}")
        span = _range_of(reply, length)
        if not span or span[0] != offset:
            raise StoreError(f"{self.name}: the server ignores byte ranges; download the file, or use another server")
        _, stop, total = span
        # A cache may mark an ETag as weak. This is the weak comparison of RFC 9110, section 8.8.3.2.
        tag = reply.headers.get("etag", "").removeprefix("W/").strip('"') or reply.headers.get("last-modified")
        if not self._opened:
            self._opened = True
            self._reported_size, self._version_tag = total, tag
        resized = total is not None and self._reported_size is not None and total != self._reported_size
        if resized or tag != self._version_tag:
            raise self._changed_error()
        return max(0, min(stop - offset, length))


def _encoding(reply: Reply) -> str:
    """Return the reply's content codings that change the bytes of the file, or "" if there are none."""
    codings = reply.headers.get("content-encoding", "").lower().replace(",", " ").split()
    return ", ".join(coding for coding in codings if coding not in HARMLESS_ENCODINGS)


def _range_of(reply: Reply, asked: int) -> tuple[int, int, int | None] | None:
    """Return where a reply's body starts and stops in the file, and the file's size if the server knows it.

    Returns None if the reply gives no usable range. `asked` is the number of bytes that were requested.
    """
    if reply.status == 200:  # the whole file, which will do if it is no more than was asked for
        size = reply.headers.get("content-length", "")
        return (0, int(size), int(size)) if size.isdecimal() and int(size) <= asked else None
    span = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+|\*)", reply.headers.get("content-range", "").lower())
    if not span:
        return None
    return int(span[1]), int(span[2]) + 1, None if span[3] == "*" else int(span[3])


def _retry_after_seconds(retry_after: str) -> float | None:
    """Convert a Retry-After header, which holds seconds or a date, to seconds from now. Anything else gives None."""
    if retry_after.isdecimal():
        return float(retry_after)
    date = parsedate_tz(retry_after)
    return max(0, mktime_tz(date) - time.time()) if date else None


def _declared_size(head: bytes) -> int:
    """Return the size of a file from the end-of-file address in its HDF5 superblock, for a server that tells none.

    For a file that is not HDF5 this returns the length of `head`, which is enough to refuse it.
    """
    if not head.startswith(HDF5_SIGNATURE) or len(head) < 16:
        return len(head)
    version = head[8]
    width = head[13 if version < 2 else 9]  # the bytes of an address
    first_address = {0: 24, 1: 28}.get(version, 12)
    at = first_address + 2 * width  # the end of the file is the third address
    return max(len(head), int.from_bytes(head[at : at + width], "little"))
