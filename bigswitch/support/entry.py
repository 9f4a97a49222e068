"""The decorator `entry_point`, which makes a public function independent of the settings of the caller's process.

Two settings matter. One is NumPy's handling of floating-point errors. The other is a limit on the address space, as
`ulimit -v` and some batch queues set it.

Such a limit counts the memory that is reserved, not the memory that is used. By default glibc reserves 64 MiB for each
thread and Arrow's allocator up to 1 GiB, whenever that much is free, so a higher limit can leave less room than a lower
one. When an allocation does fail, Arrow and LLVM end the process, and SciPy's OpenBLAS tries again for ever. So under a
low limit these libraries are told to reserve less, and the room is tested before they are called.
"""

import errno
import functools
import mmap
import os
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from bigswitch.support.advice import for_caller
from bigswitch.support.errors import BigswitchError
from bigswitch.support.operating_system import address_space_limit, cores, share_one_heap

HARMLESS_LIMIT = 4 << 30  # bytes; with this and the next for each core, what allocators reserve does no harm
HARMLESS_LIMIT_PER_THREAD = 256 << 20
# The bytes of address space that each library needs to load and to make its first calls, as measured.
ROOM_TO_IMPORT = {"numba": 224 << 20, "pyarrow": 144 << 20, "scipy.linalg": 184 << 20}
OUT_OF_MEMORY_MESSAGES = (  # from the dynamic loader, the C library, Python and Arrow
    "failed to map segment",
    "cannot map zero-fill",
    "cannot allocate memory",
    "can't start new thread",
    "failed to launch worker thread",
)

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def entry_point(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Make `function` run with NumPy's default handling of floating-point errors, and within any limit on memory.

    Underflow is ignored: it is normal here, since states decay, and the error bounds allow for it. Other floating-point
    errors warn, unless the caller ignores them. NumPy keeps this setting for each thread, and restores it on return. An
    exception that the limit on the address space caused is replaced by one that names the limit.
    """

    @functools.wraps(function)
    def entered(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        handling: dict[str, Any] = {kind: "warn" for kind, action in np.geterr().items() if action != "ignore"}
        handling["under"] = "ignore"
        _reduce_reservations()
        try:
            with np.errstate(**handling):
                return function(*arguments, **keywords)
        except Exception as fault:
            cause = true_cause(fault)
            if cause is fault:
                raise
            raise cause from fault

    return entered


class AddressSpaceError(MemoryError, BigswitchError):  # with the bases swapped, Dask could not unpickle it
    """The process has reached the limit on its address space."""


class _ImportGuard:
    """An import hook that refuses to import a large library when too little address space is left for it.

    It never finds a module itself. As an entry of `sys.meta_path` it also sees the imports that other libraries make.
    """

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        try:
            if name in ROOM_TO_IMPORT:
                require_room(ROOM_TO_IMPORT[name])
        except MemoryError as fault:  # as an ImportError, since Numba then does without SciPy
            raise ImportError(f"too little address space is left for {name} (ulimit -v)", name=name) from fault


def _reduce_reservations() -> None:
    """Under a low limit on the address space, make libraries reserve only what they use, from now on."""
    limit = address_space_limit()
    if limit is None or limit >= HARMLESS_LIMIT + HARMLESS_LIMIT_PER_THREAD * cores() or _ImportGuard in sys.meta_path:
        return
    pool = os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if pool == "system" and "pyarrow" in sys.modules:  # then Arrow has read the variable already
        pyarrow = sys.modules["pyarrow"]
        pyarrow.set_memory_pool(pyarrow.system_memory_pool())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for SciPy's copy, which reserves 40 MiB a thread
    share_one_heap()
    sys.meta_path.insert(0, _ImportGuard)


def require_room(size: int) -> None:
    """Raise MemoryError unless `size` more bytes fit in the address space. Call it before code that would abort."""
    if address_space_limit() is not None:
        try:
            mmap.mmap(-1, size).close()
        except OSError:
            raise MemoryError from None


def true_cause(fault: BaseException) -> BaseException:
    """Return an `AddressSpaceError` if the limit on the address space led to `fault`, and otherwise `fault` itself."""
    limit = address_space_limit()
    if limit is None or isinstance(fault, AddressSpaceError) or not _lacked_memory(fault):
        return fault
    cause = f"this process may have only {limit >> 20:,} MiB of address space (ulimit -v), libraries included"
    return AddressSpaceError(for_caller(f"out of memory: {cause}; raise that limit, or try a smaller --memory"))


def _lacked_memory(fault: BaseException | None) -> bool:
    """Tell whether a failed allocation is anywhere in the chain of `fault`, since libraries wrap the first error."""
    while fault is not None:
        if isinstance(fault, MemoryError) or (isinstance(fault, OSError) and fault.errno == errno.ENOMEM):
            return True
        if any(message in str(fault).lower() for message in OUT_OF_MEMORY_MESSAGES):
            return True
        fault = fault.__context__
    return False
