"""Work under a limit on the address space, as `ulimit -v` and some batch queues set it.

Such a limit counts what is reserved, not what is used. By default glibc reserves 64 MiB for each
thread and Arrow's allocator up to 1 GiB, whenever that much is free, so a higher limit can leave
less room than a lower one. And when an allocation fails in Arrow or LLVM, they end the process.
"""

import errno
import mmap
import os

from bigswitch.support.errors import BigswitchError
from bigswitch.support.operating_system import address_space_limit, cores, share_one_heap

AMPLE = 4 << 30  # under a limit above this and the threads' share, what the allocators reserve does no harm
FOR_A_THREAD = 256 << 20
SYMPTOMS = (  # what the dynamic loader, the C library, Python and Arrow say when they get no memory
    "failed to map segment",
    "cannot map zero-fill",
    "cannot allocate memory",
    "can't start new thread",
    "failed to launch worker thread",
)


class AddressSpaceError(BigswitchError, MemoryError):
    """The process has reached its limit."""


def reserve_less() -> None:
    """Under a low limit, have the allocators take only what they use. Arrow reads its setting when it is loaded."""
    limit = address_space_limit()
    if limit is not None and limit < AMPLE + FOR_A_THREAD * cores():
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        share_one_heap()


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
    return AddressSpaceError(f"out of memory: {cause}; raise that limit, or try a smaller --memory")


def _lacked_memory(fault: BaseException | None) -> bool:
    """Libraries raise errors of their own in place of the first one, so the whole chain counts."""
    while fault is not None:
        if isinstance(fault, MemoryError) or (isinstance(fault, OSError) and fault.errno == errno.ENOMEM):
            return True
        if any(symptom in str(fault).lower() for symptom in SYMPTOMS):
            return True
        fault = fault.__context__
    return False
