"""A Dask cluster as an executor whose every task ends, with its answer or with a clear error.

Dask's own executor waits for ever once the scheduler or the last worker is gone. It also has the
scheduler and the workers unpickle a task outside the task, where a missing store or package ends
the process instead of the task.
"""

import asyncio
import importlib
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from distributed import Client, KilledWorker

from bigswitch.support.errors import BigswitchError, InputError, StoreError, log

CONNECTING = 10  # seconds
PATIENCE = 60  # seconds for which the scheduler may be silent
WORKERLESS = 60  # seconds for which it may have no worker
PULSE = 1  # seconds between two looks at the cluster
CLOSING = 2  # seconds
LOST = "the Dask scheduler stopped answering"


@contextmanager
def connected(address: str) -> Iterator[Executor]:
    client = _client(address)
    try:
        with _Watched(client, {}, WORKERLESS) as executor:
            yield executor
    finally:
        with suppress(OSError):  # a scheduler that is gone cannot say goodbye
            client.close(timeout=CLOSING)


def _client(address: str) -> Any:
    """Dask's timeout ends once a port accepts us. If that stays silent, only a thread waits on."""
    outcome: Future[Any] = Future()

    def connect() -> None:
        try:
            outcome.set_result(Client(address, timeout=CONNECTING, set_as_default=False))
        except Exception as fault:
            outcome.set_exception(fault)

    threading.Thread(target=connect, daemon=True).start()
    try:
        return outcome.result(CONNECTING)
    except Exception as fault:
        raise InputError(f"no Dask scheduler answers at {address} ({type(fault).__name__})") from None


def adopted(executor: Any) -> Executor:
    """In place of the user's `Client.get_executor()`. Their cluster may be slow to get a worker."""
    return _Watched(executor._client, executor._kwargs, float("inf"))


@dataclass
class _Call:
    """Unpickling this makes the call. So a task is `pickle.loads` and bytes, for any scheduler."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _extent(array: Any) -> tuple[int, int]:
    return array.ctypes.data, array.nbytes


class _Watched(Executor):
    def __init__(self, client: Any, options: dict[str, Any], wait_for_workers: float) -> None:
        if client.status != "running":
            raise BigswitchError(LOST)
        self._client = client
        self._options = options | {"pure": False}
        self._shared: dict[tuple[int, int], Any] = {}
        self._loop = client.loop.asyncio_loop
        self._trouble = asyncio.run_coroutine_threadsafe(self._watch(wait_for_workers), self._loop)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._trouble.cancel()

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        buffers: list[pickle.PickleBuffer] = []  # large arrays travel beside the pickle, uncopied
        work = _Call(function, arguments)
        call = cloudpickle.dumps(work, protocol=5, buffer_callback=buffers.append)
        arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
        arrays = [self._shared.get(_extent(array), array) for array in arrays]
        task = self._submit(pickle.loads, call, buffers=arrays)
        return asyncio.run_coroutine_threadsafe(self._answer_or_trouble(task), self._loop)

    @contextmanager
    def sharing(self, array: Any) -> Iterator[None]:
        """Make `array` the answer of a task of its own, which workers keep and pass to each other."""
        data = array.reshape(-1).view(np.uint8)
        self._shared[_extent(data)] = self._submit(np.asarray, data)
        try:
            yield
        finally:
            del self._shared[_extent(data)]

    def _submit(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return self._client.submit(function, *arguments, **keywords, **self._options)
        except Exception:
            if self._client.status == "running":
                raise
            raise BigswitchError(LOST) from None

    async def _watch(self, wait_for_workers: float) -> str:
        """Returns when the cluster can no longer finish a task, and says why."""
        last_worker, warned = time.monotonic(), False
        while self._client.status == "running":
            try:
                workers = await asyncio.wait_for(self._client.nthreads(), PATIENCE)
            except (OSError, RuntimeError):
                break
            if workers:
                last_worker = time.monotonic()
            elif time.monotonic() - last_worker > wait_for_workers:
                return f"the Dask cluster has had no worker for {wait_for_workers:g} s"
            elif not warned:
                log.warning("the Dask cluster has no worker yet; waiting for one")
                warned = True
            await asyncio.sleep(PULSE)
        return LOST

    async def _answer_or_trouble(self, task: Any) -> Any:
        answer = asyncio.create_task(self._answer(task))
        try:
            while not answer.done():
                if self._trouble.done():
                    raise BigswitchError(self._trouble.result())
                await asyncio.wait([answer], timeout=PULSE)
            return answer.result()
        finally:
            answer.cancel()  # Dask drops a task that nobody refers to

    async def _answer(self, task: Any) -> Any:
        try:
            return await task
        except KilledWorker:
            cause = "workers died again and again on the same task"
            raise BigswitchError(f"{cause}; they may need more memory") from None
        except StoreError as fault:
            where = "on a Dask worker, which must find the same store at the same place"
            raise StoreError(f"{where}: {fault}") from None
        except (CancelledError, OSError):
            if task.status == "error":  # the task itself raised it
                raise
            raise BigswitchError(f"{LOST}, or dropped the work") from None
        except Exception as fault:
            if difference := await self._other_version(fault):
                cause = f"a Dask worker has another version of bigswitch ({difference})"
                raise BigswitchError(f"{cause}; install the same one there, and restart the worker") from fault
            if isinstance(fault, ImportError):
                advice = "install the same ones there"
                raise BigswitchError(f"a Dask worker lacks a package: {fault}; {advice}") from None
            raise

    async def _other_version(self, fault: Exception) -> str | None:
        """How a worker's bigswitch differs from ours, if it does. The question needs none of our code there."""
        question = pickle.dumps(_Call(getattr, (_Call(importlib.import_module, ("bigswitch",)), "__version__")))
        try:
            answers = await self._client.run(pickle.loads, question, on_error="return")
        except (OSError, RuntimeError):
            return None
        ours = pickle.loads(question)
        versions = [answer for answer in answers.values() if isinstance(answer, str)]
        if others := set(versions) - {ours}:
            return f"{', '.join(sorted(others))} there, {ours} here"
        # Two checkouts may differ and have one number.
        lacks_a_module = isinstance(fault, ImportError) and (fault.name or "").startswith("bigswitch.")
        lacks_a_name = isinstance(fault, AttributeError) and "module 'bigswitch." in str(fault)
        all_have_it = len(versions) == len(answers)
        return str(fault) if all_have_it and (lacks_a_module or lacks_a_name) else None
