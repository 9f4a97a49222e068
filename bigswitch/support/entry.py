"""The decorator of the public functions, which makes them independent of the settings of the caller's process."""

import errno
import functools
import mmap
import os
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from bigswitch.support.errors import BigswitchError, for_caller
from bigswitch.support.operating_system import address_space_limit, cores, share_one_heap

AMPLE = 4 << 30  # under a limit above this and the threads' share, what the allocators reserve does no harm
FOR_A_THREAD = 256 << 20
# Measured, with room for the first calls.
ROOM_TO_IMPORT = {"numba": 224 << 20, "pyarrow": 144 << 20, "scipy.linalg": 184 << 20}
SYMPTOMS = (  # what the dynamic loader, the C library, Python and Arrow say when they get no memory
    "failed to map segment",
    "cannot map zero-fill",
    "cannot allocate memory",
    "can't start new thread",
    "failed to launch worker thread",
)


class AddressSpaceError(MemoryError, BigswitchError):  # in the other order, Dask could not unpickle it
    """The process has reached its limit."""


class _ImportCheck:
    """A finder of modules that finds none. It sees these imports wherever they are, in other libraries too."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        try:
            if name in ROOM_TO_IMPORT:
                require_room(ROOM_TO_IMPORT[name])
        except MemoryError as fault:  # after an ImportError, Numba does without SciPy
            raise ImportError(f"too little address space is left for {name} (ulimit -v)", name=name) from fault


def reserve_less() -> None:
    """Under a low limit, have libraries take only what they use, for the rest of the process."""
    limit = address_space_limit()
    if limit is None or limit >= AMPLE + FOR_A_THREAD * cores() or _ImportCheck in sys.meta_path:
        return
    pool = os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if pool == "system" and "pyarrow" in sys.modules:  # it has read the variable already
        pyarrow = sys.modules["pyarrow"]
        pyarrow.set_memory_pool(pyarrow.system_memory_pool())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for SciPy's copy, which reserves 40 MiB a thread
    share_one_heap()
    sys.meta_path.insert(0, _ImportCheck)


def require_room(size: int) -> None:
    """Raise MemoryError unless `size` more bytes fit. Call it before code that would abort instead."""
    if address_space_limit() is not None:
        try:
            mmap.mmap(-1, size).close()
        except OSError:
            raise MemoryError from None


def true_cause(fault: BaseException) -> BaseException:
    """An error that names the limit, if that led to `fault`; else `fault` itself."""
    limit = address_space_limit()
    if limit is None or isinstance(fault, AddressSpaceError) or not _lacked_memory(fault):
        return fault
    cause = f"this process may have only {limit >> 20:,} MiB of address space (ulimit -v), libraries included"
    return AddressSpaceError(for_caller(f"out of memory: {cause}; raise that limit, or try a smaller --memory"))


def _lacked_memory(fault: BaseException | None) -> bool:
    """Libraries raise errors of their own in place of the first one, so the whole chain counts."""
    while fault is not None:
        if isinstance(fault, MemoryError) or (isinstance(fault, OSError) and fault.errno == errno.ENOMEM):
            return True
        if any(symptom in str(fault).lower() for symptom in SYMPTOMS):
            return True
        fault = fault.__context__
    return False


Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def entry_point(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Run `function` with NumPy's default handling of floating-point errors, and within any limit on memory.

    Underflow is normal here, since states decay and error bounds allow for it. What the caller
    ignores stays ignored. NumPy keeps the setting for each thread, and restores it on return.
    """

    @functools.wraps(function)
    def entered(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        handling: dict[str, Any] = {kind: "warn" for kind, action in np.geterr().items() if action != "ignore"}
        handling["under"] = "ignore"
        reserve_less()
        try:
            with np.errstate(**handling):
                return function(*arguments, **keywords)
        except Exception as fault:
            cause = true_cause(fault)
            if cause is fault:
                raise
            raise cause from fault

    return entered
