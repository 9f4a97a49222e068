"""Stores on HTTP and S3 servers, through fsspec's sessions, credentials and event loop.

The requests themselves are made here. fsspec's own reads do not say what range or which version of the file came
back, and would take a whole file from a server that ignores ranges. No message of a library is passed on, since
those quote the address with its secrets.
"""

import asyncio
import re
import string
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, NamedTuple
from urllib.parse import quote

from bigswitch.errors import StoreError, redacted
from bigswitch.store.layout import HEAD
from bigswitch.store.source import Request, Source

ATTEMPTS = 4
FIRST_PAUSE = 0.1  # seconds; it triples after each attempt
TIMEOUT = 30  # seconds of silence
IN_FLIGHT = 64
PIECE = 8 << 20  # a larger range is fetched as several at once
PASSING = (408, 429, 500, 502, 503, 504)


class _Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]  # found by their names in lower case
    body: Any = None  # has `async read(size)`


class _PassingError(Exception):
    """Another attempt may succeed."""


def connect(address: str) -> Source:
    if not address.lower().startswith("s3:"):
        address = quote(address, safe=string.punctuation)
    kind = {"http": _Http, "https": _Http, "s3": _S3}.get(address.partition(":")[0].lower())
    if kind is None:
        raise StoreError(f"{address}: the address of a store starts with http://, https:// or s3://")
    try:
        return kind(address)
    except ImportError:
        raise StoreError(f"{address}: install bigswitch with its extra `remote` to read this") from None


class _Remote(Source):
    slow = True

    def __init__(self, address: str) -> None:
        from fsspec.asyn import get_loop

        super().__init__()
        self.name, self.address, self.size = redacted(address), address, 0
        self._loop, self._closed = get_loop(), False
        self._version: tuple[object, ...] | None = None
        self._head = memoryview(bytearray(HEAD))
        self._wait_for([(0, self._head)])  # this tells us the size as well
        self._head = self._head[: self.size]

    def close(self) -> None:
        self._closed = True

    def _request(self, span: str) -> AbstractAsyncContextManager[_Reply]:
        raise NotImplementedError

    def _fill(self, requests: Sequence[Request]) -> None:
        if self._closed:
            raise StoreError(f"{self.name} is closed")
        pieces = []
        for offset, buffer in requests:
            if offset + len(buffer) <= len(self._head):
                buffer[:] = self._head[offset : offset + len(buffer)]
            else:
                pieces += [(offset + at, buffer[at : at + PIECE]) for at in range(0, len(buffer), PIECE)]
        self._wait_for(pieces)
        if pieces and self._version and not self._version[1]:
            # With neither ETag nor date, a new store of the same size would pass for the old. Its header differs.
            head = memoryview(bytearray(len(self._head)))
            self._wait_for([(0, head)])
            self.count(len(head))
            if head != self._head:
                raise self._changed()

    def _changed(self) -> StoreError:
        return StoreError(f"{self.name} changed while it was being read; open it again")

    def _wait_for(self, requests: list[Request]) -> None:
        future = asyncio.run_coroutine_threadsafe(self._fetch_all(requests), self._loop)
        try:
            future.result()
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
        import aiohttp

        for attempt in range(ATTEMPTS):
            await asyncio.sleep(FIRST_PAUSE * 3 ** (attempt - 1) if attempt else 0)
            try:
                async with self._request(f"bytes={offset}-{offset + len(buffer) - 1}") as reply:
                    rest = buffer[: self._accept(reply, offset, len(buffer))]
                    while rest and (data := await reply.body.read(len(rest))):
                        rest[: len(data)], rest = data, rest[len(data) :]
                    if not rest:
                        return
                    cause = "a short reply"
            except _PassingError as fault:
                cause = str(fault)
            except aiohttp.ClientPayloadError:
                cause = "a short reply"
            except (aiohttp.ClientError, OSError, ValueError) as fault:
                cause = f"no usable connection ({type(fault).__name__})"
        raise StoreError(f"{self.name} cannot be read: {cause}, in {ATTEMPTS} attempts")

    def _accept(self, reply: _Reply, offset: int, length: int) -> int:
        """Make sure that the reply is the range asked for, of the file that was opened. Returns its length."""
        status, headers = reply.status, reply.headers
        if status in PASSING:
            raise _PassingError(f"HTTP status {status}")
        if status in (404, 416) and self._version:
            raise self._changed()
        if status not in (200, 206):
            reasons = {401: "access is denied", 403: "access is denied", 404: "it does not exist", 416: "it is empty"}
            raise StoreError(f"{self.name}: {reasons.get(status, 'the server refuses')} (HTTP status {status})")
        span = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", headers.get("content-range", ""))
        if (
            status == 200
            or not span
            or int(span[1]) != offset
            or headers.get("content-encoding", "identity") != "identity"
        ):
            raise StoreError(f"{self.name}: the server ignores byte ranges; download the file, or use another server")
        version = (int(span[3]), headers.get("etag") or headers.get("last-modified"))
        if self._version is None:
            self._version, self.size = version, int(span[3])
        elif version != self._version:
            raise self._changed()
        if int(span[2]) + 1 != min(offset + length, self.size):
            raise _PassingError("a short reply")
        return int(span[2]) + 1 - offset


class _Http(_Remote):
    def __init__(self, address: str) -> None:
        import aiohttp
        from fsspec.implementations.http import HTTPFileSystem

        self._timeout = aiohttp.ClientTimeout(sock_connect=TIMEOUT, sock_read=TIMEOUT)
        self._files = HTTPFileSystem(encoded=True)  # quoting an address again would break its signature
        super().__init__(address)

    @asynccontextmanager
    async def _request(self, span: str) -> AsyncIterator[_Reply]:
        session, headers = await self._files.set_session(), {"Range": span, "Accept-Encoding": "identity"}
        url = self._files.encode_url(self.address)
        async with session.get(url, headers=headers, timeout=self._timeout) as response:
            yield _Reply(response.status, response.headers, response.content)


class _S3(_Remote):
    def __init__(self, address: str) -> None:
        import s3fs

        if "@" in address.split("/")[2]:
            raise StoreError(f"{address}: give S3 keys in the environment or a profile, not in the address")
        settings = {"retries": {"total_max_attempts": 1}, "max_pool_connections": IN_FLIGHT, "read_timeout": TIMEOUT}
        self._files = s3fs.S3FileSystem(config_kwargs=settings)
        super().__init__(address)

    @asynccontextmanager
    async def _request(self, span: str) -> AsyncIterator[_Reply]:
        from botocore import exceptions

        bucket, key, version = self._files.split_path(self.address)
        try:
            await self._files.set_session()
            client = await self._files.get_s3(bucket)
            answer = await client.get_object(
                Bucket=bucket, Key=key, Range=span, **({"VersionId": version} if version else {})
            )
            details = answer["ResponseMetadata"]
            async with answer["Body"]:
                yield _Reply(details["HTTPStatusCode"], details["HTTPHeaders"], answer["Body"])
        except exceptions.ClientError as fault:
            yield _Reply(fault.response["ResponseMetadata"]["HTTPStatusCode"], {})
        except exceptions.NoCredentialsError:
            raise StoreError(f"{self.name}: no S3 credentials; for a public bucket set FSSPEC_S3_ANON=true") from None
        except exceptions.BotoCoreError as fault:
            raise _PassingError(f"no usable connection ({type(fault).__name__})") from None
