"""Makes a single request for a range of bytes, over HTTP or S3, with fsspec's sessions and credentials.

fsspec's own reads are not used. They do not say which range or which version of the file came back, and would accept a
whole file from a server that ignores ranges. No message of a library is passed on, since those quote the address with
its secrets.
"""

import asyncio
import functools
import os
import string
import threading
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any, NamedTuple
from urllib.parse import quote
from urllib.request import getproxies

from bigswitch.support.errors import StoreError, quoted, redacted
from bigswitch.support.operating_system import event_loop

TIMEOUT = 30  # seconds of silence after which an attempt has failed
IN_FLIGHT = 64  # requests at once; more hide more latency, and load the server more


class Reply(NamedTuple):
    """A server's reply, in the same form for HTTP and S3."""

    status: int
    headers: Mapping[str, str]  # found by their names in lower case
    body: Any = None  # has `async read(size)`
    code: str = ""  # S3's error code, such as NoSuchKey


class TransientError(Exception):
    """A request failed in a way that another attempt may not."""

    def __init__(self, cause: str, pause: float | None = None) -> None:
        super().__init__(cause)
        self.pause = pause  # the seconds that the server asks us to wait


@functools.cache
def _loop(process: int) -> asyncio.AbstractEventLoop:
    """Return the event loop of this process, which runs in a thread of its own. A forked child lacks that thread.

    fsspec's own loop will not do: with it, a child that closed its connections would keep the parent from receiving on
    them.
    """
    loop: asyncio.AbstractEventLoop = event_loop()
    threading.Thread(target=loop.run_forever, name="bigswitch-remote", daemon=True).start()
    return loop


def _connection_error(fault: Exception) -> TransientError:
    kind = type(fault).__name__
    if "Proxy" in kind:
        return TransientError(f"no usable connection through the proxy that the environment names ({kind})")
    return TransientError(f"no usable connection ({kind})")


def _http_request(method: str, url: Any, **options: Any) -> Any:
    """Build a request, escaping only the characters that no URL may hold. More would break a signed URL.

    aiohttp also calls this after a redirect.
    """
    import aiohttp

    address = quote(str(url), safe=string.punctuation, errors="surrogateescape")
    return aiohttp.ClientRequest(method, type(url)(address, encoded=True), **options)


class HttpTransport:
    """Requests for ranges of the file at an http:// or https:// address."""

    def __init__(self, address: str) -> None:
        import aiohttp
        from fsspec.implementations.http import HTTPFileSystem

        self._name = redacted(address)
        self._address = address
        self._timeout = aiohttp.ClientTimeout(sock_connect=TIMEOUT, sock_read=TIMEOUT)
        # Looking for a proxy at each request doubles its cost.
        proxied = bool(getproxies().keys() & {"http", "https"})
        session = {
            "trust_env": proxied,
            "auto_decompress": False,  # a range cannot be unpacked, and the attempt would hide the cause
            "requote_redirect_url": False,
            "request_class": _http_request,
        }
        self.files = HTTPFileSystem(encoded=True, client_kwargs=session, loop=_loop(os.getpid()))

    @asynccontextmanager
    async def request(self, byte_range: str) -> AsyncIterator[Reply]:
        """Send one request with the Range header `byte_range`, and yield the reply."""
        import aiohttp

        session = await self.files.set_session()
        headers = {"Range": byte_range, "Accept-Encoding": "identity"}
        try:
            url = self.files.encode_url(self._address)
            async with session.get(url, headers=headers, timeout=self._timeout) as response:
                yield Reply(response.status, response.headers, response.content)
        except aiohttp.TooManyRedirects:
            raise StoreError(f"{self._name}: the server redirects without end") from None
        except aiohttp.ClientConnectorCertificateError:
            cause = "its certificate is not trusted; SSL_CERT_FILE names whom to trust"
            raise StoreError(f"{self._name}: {cause}") from None
        except (ValueError, aiohttp.NonHttpUrlClientError):
            raise StoreError(f"{self._name}: this address, its redirect or its proxy is not a valid one") from None
        except aiohttp.ClientPayloadError:
            raise TransientError("a short reply") from None
        except (aiohttp.ClientError, OSError) as fault:
            raise _connection_error(fault) from None


class S3Transport:
    """Requests for ranges of the object at s3://BUCKET/KEY, which may end in ?versionId=VERSION."""

    def __init__(self, address: str) -> None:
        import s3fs

        self._name = redacted(address)
        path = address.partition("://")[2]
        if "@" in path.partition("/")[0]:
            raise StoreError(f"{address}: give S3 keys in the environment or a profile, not in the address")
        settings = {
            "retries": {"total_max_attempts": 1},  # `remote` does the retrying
            "max_pool_connections": IN_FLIGHT,
            "read_timeout": TIMEOUT,
        }
        self.files = s3fs.S3FileSystem(config_kwargs=settings, version_aware=True, loop=_loop(os.getpid()))
        bucket, key, version = self.files.split_path(path)
        if not key:
            raise StoreError(f"{address} names a bucket but no key; a store's address is s3://BUCKET/KEY")
        self._object = {"Bucket": bucket, "Key": key}
        if version:
            self._object["VersionId"] = version
        elif "?versionId=" in path:
            raise StoreError(f"{address}: its versionId is empty")

    @asynccontextmanager
    async def request(self, byte_range: str) -> AsyncIterator[Reply]:
        """Send one request with the Range header `byte_range`, and yield the reply, even if that is a refusal."""
        import aiohttp
        from botocore import exceptions

        try:
            await self.files.set_session()
            client = await self.files.get_s3(self._object["Bucket"])
            answer = await client.get_object(Range=byte_range, **self._object)
            details = answer["ResponseMetadata"]
            async with answer["Body"]:
                yield Reply(details["HTTPStatusCode"], details["HTTPHeaders"], answer["Body"])
        except exceptions.ClientError as fault:
            details = fault.response["ResponseMetadata"]
            code = fault.response.get("Error", {}).get("Code") or ""
            yield Reply(details["HTTPStatusCode"], details.get("HTTPHeaders", {}), code=code)
        except (exceptions.IncompleteReadError, aiohttp.ClientPayloadError):
            raise TransientError("a short reply") from None
        except (exceptions.ConnectionError, exceptions.HTTPClientError, aiohttp.ClientError, OSError) as fault:
            raise _connection_error(fault) from None
        except (exceptions.BotoCoreError, ValueError) as fault:
            raise StoreError(f"{self._name}: {_describe_wrong_setting(fault)}") from None


def _describe_wrong_setting(fault: Any) -> str:
    from botocore import exceptions

    match fault:
        case exceptions.NoCredentialsError():
            return "no S3 credentials; for a public bucket set FSSPEC_S3_ANON=true"
        case exceptions.PartialCredentialsError():
            return f"the S3 credentials lack {fault.kwargs['cred_var']}"
        case exceptions.ProfileNotFound():
            return f"there is no AWS profile {quoted(fault.kwargs['profile'])}; see AWS_PROFILE"
        case exceptions.ParamValidationError():
            return "this is not a valid name for a bucket"
        case exceptions.BotoCoreError():
            return f"the AWS settings or credentials cannot be used ({type(fault).__name__})"
    return "an AWS setting, such as AWS_ENDPOINT_URL, is not valid"
