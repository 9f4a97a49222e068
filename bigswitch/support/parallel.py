"""How work is spread: through one seam, the `Executor`."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import chain, islice
from typing import Any, TypeVar

from bigswitch.support.entry import entry_point, require_room
from bigswitch.support.errors import InputError
from bigswitch.support.kernels import kernel as kernel  # FORWARD
from bigswitch.support.operating_system import cores as cores

Answer = TypeVar("Answer")

TASKS_IN_FLIGHT = 64  # on an executor whose size we cannot know
ROOM_FOR_A_TASK = 48 << 20  # bytes for its data, and the stacks of its thread and of those that Arrow starts
PARTS = 32  # the tasks of one sweep


def sent_once(executor: Executor | None, array: Any) -> AbstractContextManager[object]:
    """Within this, each Dask worker gets `array` once, however many tasks take it."""
    sharing = getattr(executor, "sharing", None)
    return sharing(array) if sharing else nullcontext()


def spread(
    function: Callable[..., Answer],
    tasks: Iterable[tuple[Any, ...]],
    executor: Executor | None = None,
    threads: int = 0,
) -> Iterator[Answer]:
    """Yield `function(*task)` for each task, in order, from `executor` or from a thread a core.

    Unlike `Executor.map` it keeps few tasks in flight, so memory is bounded and Ctrl-C is prompt.
    """
    tasks = iter(tasks)
    first = list(islice(tasks, 2))
    if len(first) == 1 and not executor:  # starting threads would take longer than many a lone task
        yield function(*first.pop())
        return
    tasks = chain(iter(first), tasks)
    del first
    threads = threads or cores()
    ahead = TASKS_IN_FLIGHT if executor else threads
    pending: deque[Future[Answer]] = deque()
    with nullcontext(executor) if executor else ThreadPoolExecutor(threads) as pool:
        try:
            for task in tasks:
                pending.append(pool.submit(_run_task, function, *task))
                if len(pending) > ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@entry_point
def _run_task(function: Callable[..., Answer], *arguments: Any) -> Answer:
    """A worker has settings of its own."""
    return function(*arguments)


def stage_threads() -> int:
    """The threads of a stage of a build. Each takes memory, and with more the disk sets the pace."""
    return min(cores(), 4)


def staged(function: Callable[..., Answer], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Answer]:
    """`spread` for a stage of a build. Its tasks call Arrow, so each starts only if there is room for it."""
    threads = stage_threads()

    def with_room() -> Iterator[tuple[Any, ...]]:
        for task in tasks:
            require_room(threads * ROOM_FOR_A_TASK)
            yield task

    return spread(function, with_room(), threads=threads)


def cluster(scheduler: str | Executor | None) -> AbstractContextManager[Executor | None]:
    """The executor for a Dask scheduler's address. None or another executor passes through."""
    if not isinstance(scheduler, str | Executor | None):
        kinds = "the address of a Dask scheduler, or a concurrent.futures.Executor"
        raise InputError(f"scheduler must be {kinds}")
    if not isinstance(scheduler, str) and type(scheduler).__module__ != "distributed.cfexecutor":
        return nullcontext(scheduler)
    try:
        from bigswitch.support.dask_executor import adopted, connected
    except ImportError:
        raise InputError("--scheduler needs Dask; install bigswitch with its extra `dask`") from None
    return connected(scheduler) if isinstance(scheduler, str) else adopted(scheduler)
