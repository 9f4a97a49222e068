"""Run one stage of a build on a few threads.

`parallel.spread` would take every core. Here each thread holds a share of --memory and an allocator's arena, and the
disk soon sets the pace, so more threads only make the batches smaller and the process larger.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from bigswitch.parallel import cores

Answer = TypeVar("Answer")


def threads() -> int:
    return min(cores(), 4)


def staged(function: Callable[..., Answer], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Answer]:
    """Yield `function(*task)` for each task, in order, with one more task in flight than there are threads."""
    pending: deque[Future[Answer]] = deque()
    with ThreadPoolExecutor(threads()) as pool:
        for task in tasks:
            pending.append(pool.submit(function, *task))
            if len(pending) > threads():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
