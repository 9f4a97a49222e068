"""Stores on HTTP and S3: ranges fetched together, tried again, and checked to be of one file."""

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
from bigswitch.store.source import Request, Source
from bigswitch.store.transports import IN_FLIGHT, S3, Http, PassingError, Reply
from bigswitch.support.errors import StoreError, log, quoted, redacted
from bigswitch.support.file_io import HDF5_SIGNATURE
from bigswitch.support.operating_system import around_fork

Answer = TypeVar("Answer")

ATTEMPTS = 4
FIRST_PAUSE = 0.1  # seconds; it triples after each attempt
ASKED_PAUSES = 10  # how often one request obeys Retry-After, beside its attempts
PATIENCE = 120  # the seconds that those pauses may add up to
LONG_PAUSE = 5  # seconds that deserve a notice
PIECE = 8 << 20  # a larger range is fetched as several at once
PASSING = (408, 429, 500, 502, 503, 504)
UNENCODED = ("identity", "none", "binary", "utf-8", "utf8", "aws-chunked")  # labels that uploads leave on plain bytes
REFUSALS = {
    401: "access is denied",
    403: "access is denied",
    404: "it does not exist",
    407: "the proxy denies access",
    416: "it is empty",
}
TRANSPORTS: dict[str, type[Http | S3]] = {"http": Http, "https": Http, "s3": S3}

_hdf5_turn = threading.Lock()
around_fork(before=_hdf5_turn.acquire, after=_hdf5_turn.release)


def connect(address: str) -> Source:
    kind = TRANSPORTS.get(address.partition(":")[0].lower())
    if kind is None:
        raise StoreError(f"{address}: the address of a store starts with http://, https:// or s3://")
    try:
        return _Remote(address, kind)
    except ImportError:
        raise StoreError(f"{address}: install bigswitch with its extra `remote` to read this") from None


class _Remote(Source):
    slow = True

    def __init__(self, address: str, kind: type[Http | S3]) -> None:
        super().__init__()
        self.name, self.address = redacted(address), address
        self._transport, self._process = kind(address), os.getpid()
        self._opened = self._closed = self._warned = False
        self._total: int | None = None  # the size and the tag of the file, if the server tells them
        self._tag: str | None = None
        head = memoryview(bytearray(HEAD))
        arrived = self._wait_for(self._fetch_some(0, head))
        self.size = self._total or _declared_size(bytes(head[:arrived]))
        self._head = head[: self.size]
        self._wait_for(self._fetch(arrived, self._head[arrived:]))

    def close(self) -> None:
        self._closed = True

    @contextmanager
    def serving_hdf5(self) -> Iterator[None]:
        """Keep the garbage collector still.

        h5py holds its global lock while it waits for our loop's thread. A collection on that thread
        that freed any h5py object, ours or the user's, would wait for the lock in turn.
        """
        with _hdf5_turn:
            collecting = gc.isenabled()
            gc.disable()
            try:
                self._wait_for(asyncio.sleep(0))  # a collection that is under way there ends first
                yield
            finally:
                if collecting:
                    gc.enable()

    def _fill(self, requests: Sequence[Request]) -> None:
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
        if pieces and not self._tag:
            # With neither ETag nor date, only its header tells a new store of the same size.
            head = memoryview(bytearray(len(self._head)))
            self._wait_for(self._fetch(0, head))
            self.count(len(head))
            if head != self._head:
                raise self._changed()

    def _changed(self) -> StoreError:
        return StoreError(f"{self.name} changed while it was being read; open it again")

    def _wait_for(self, work: Coroutine[Any, Any, Answer]) -> Answer:
        if self._process != os.getpid():  # after a fork, loop and connections are the parent's
            self._transport = type(self._transport)(self.address)
            self._process = os.getpid()
        future = asyncio.run_coroutine_threadsafe(work, self._transport.files.loop)
        try:
            return future.result()
        finally:
            future.cancel()

    async def _fetch_all(self, requests: list[Request]) -> None:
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
        while buffer:
            arrived = await self._fetch_some(offset, buffer)
            offset, buffer = offset + arrived, buffer[arrived:]

    async def _fetch_some(self, offset: int, buffer: memoryview) -> int:
        """Fill as much of the buffer as the server sends in one reply, and return the count."""
        failures = 0
        asked: list[float] = []
        while True:
            try:
                return await self._attempt(offset, buffer)
            except PassingError as fault:
                cause, pause = str(fault), fault.pause
            if pause is None or len(asked) == ASKED_PAUSES:
                pause = FIRST_PAUSE * 3**failures
                failures += 1
            else:
                asked.append(pause)
            if failures == ATTEMPTS:
                attempts = failures + len(asked)
                raise StoreError(f"{self.name} cannot be read: {cause}, in {attempts} attempts")
            if sum(asked) > PATIENCE:
                demand = f"it asks for a wait of {pause:.0f} s"
                raise StoreError(f"{self.name} cannot be read now: {cause}, and {demand}")
            if pause >= LONG_PAUSE and not self._warned:
                log.warning(f"{self.name}: the server is busy; waiting {pause:.0f} s, as it asks")
                self._warned = True
            await asyncio.sleep(max(pause, FIRST_PAUSE))

    async def _attempt(self, offset: int, buffer: memoryview) -> int:
        async with self._transport.request(f"bytes={offset}-{offset + len(buffer) - 1}") as reply:
            self._check_status(reply)
            length = self._accept(reply, offset, len(buffer))
            rest = buffer[:length]
            while rest and (data := await reply.body.read(len(rest))):
                rest[: len(data)], rest = data, rest[len(data) :]
        if rest or not length:
            raise PassingError("a short reply")
        return length

    def _check_status(self, reply: Reply) -> None:
        status = f"HTTP status {reply.status}"
        if reply.code.isalpha():
            status += f", {reply.code}"
        if reply.status in PASSING:
            raise PassingError(status, _seconds(reply.headers.get("retry-after", "")))
        if reply.status == 416 and self._opened and self._total is None:
            raise StoreError(f"{self.name} is truncated, or changed while it was being read")
        if reply.status in (404, 416) and self._opened:
            raise self._changed()
        if reply.status not in (200, 206):
            refusal = REFUSALS.get(reply.status, "the server refuses")
            raise StoreError(f"{self.name}: {refusal} ({status})")

    def _accept(self, reply: Reply, offset: int, length: int) -> int:
        """The reply must start the range asked for, of the file that was opened. Returns its size."""
        if encoding := _encoding(reply):
            cause = f"the server sends it compressed (Content-Encoding {quoted(encoding)})"
            advice = "serve it without that encoding, or download and unpack it"
            raise StoreError(f"{self.name}: {cause}, so no part can be read by itself; {advice}")
        span = _span(reply, length)
        if not span or span[0] != offset:
            advice = "download the file, or use another server"
            raise StoreError(f"{self.name}: the server ignores byte ranges; {advice}")
        _, stop, total = span
        # A cache may mark an ETag as weak. This is the weak comparison of RFC 9110, section 8.8.3.2.
        tag = reply.headers.get("etag", "").removeprefix("W/").strip('"') or reply.headers.get("last-modified")
        if not self._opened:
            self._opened, self._total, self._tag = True, total, tag
        resized = total is not None and self._total is not None and total != self._total
        if resized or tag != self._tag:
            raise self._changed()
        return max(0, min(stop - offset, length))


def _encoding(reply: Reply) -> str:
    """The content codings that change the bytes of the file, if any."""
    codings = reply.headers.get("content-encoding", "").lower().replace(",", " ").split()
    return ", ".join(coding for coding in codings if coding not in UNENCODED)


def _span(reply: Reply, asked: int) -> tuple[int, int, int | None] | None:
    """Where the body starts and stops in the file, and the size of the file if the server knows it."""
    if reply.status == 200:  # the whole file, which will do if it is no more than was asked for
        size = reply.headers.get("content-length", "")
        return (0, int(size), int(size)) if size.isdecimal() and int(size) <= asked else None
    span = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+|\*)", reply.headers.get("content-range", "").lower())
    if not span:
        return None
    return int(span[1]), int(span[2]) + 1, None if span[3] == "*" else int(span[3])


def _seconds(retry_after: str) -> float | None:
    """The header holds seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    date = parsedate_tz(retry_after)
    return max(0, mktime_tz(date) - time.time()) if date else None


def _declared_size(head: bytes) -> int:
    """The end-of-file address in HDF5's superblock. To refuse another file, `head` is enough."""
    if not head.startswith(HDF5_SIGNATURE) or len(head) < 16:
        return len(head)
    version = head[8]
    width = head[13 if version < 2 else 9]  # of an address
    first_address = {0: 24, 1: 28}.get(version, 12)
    at = first_address + 2 * width
    return max(len(head), int.from_bytes(head[at : at + width], "little"))
