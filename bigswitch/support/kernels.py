"""Kernels: functions on arrays that run as plain Python on small work, and are compiled for the rest.

Loading Numba takes longer than all the work on a small system, and its first compile far longer.
Both ways do the same arithmetic, so the choice changes no answer.
"""

import functools
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar, cast

import numpy as np

from bigswitch.support import progress
from bigswitch.support.errors import log

Function = TypeVar("Function", bound=Callable[..., Any])

SMALL = 30_000  # numbers in the arguments of one call
seconds_left = 1.0  # of plain Python in this process; after that, compiling pays
parts: list[Callable[..., Any]] = []  # those that Numba has not been told of
# Kernels allocate nothing, so they can do without counting references, which would take most of their time.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_registering = threading.Lock()


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        global seconds_left
        if seconds_left <= 0 or _numbers(arguments) > SMALL:
            seconds_left = -math.inf
            return self.compiled(*arguments)
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            answer = self._function(*arguments)
        seconds_left -= time.perf_counter() - began
        return answer

    @functools.cached_property
    def compiled(self) -> Any:
        return _compile(self._function)

    @property
    def _numba_type_(self) -> Any:
        """So that one kernel can call another."""
        return self.compiled._numba_type_


def kernel(function: Function) -> Function:
    """It takes arrays, numbers and tuples of them, allocates nothing, and returns after bounded work."""
    return cast(Function, Kernel(function))


def inner(function: Function) -> Function:
    """A part of kernels, which is compiled into them."""
    parts.append(function)
    return function


def prefetch(array: Any, row: Any) -> None:
    """In a kernel, start to load a row that will be needed soon. Any row is safe to ask for."""


def _numbers(value: Any) -> int:
    return sum(map(_numbers, value)) if isinstance(value, tuple) else getattr(value, "size", 0)


def _compile(function: Callable[..., Any]) -> Any:
    import numba
    from numba.core.caching import FunctionCache
    from numba.extending import register_jitable

    with _registering:
        _register_prefetch()
        while parts:
            register_jitable(**OPTIONS, forceinline=True)(parts.pop())
    dispatcher = numba.njit(**OPTIONS)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set
        return function
    with suppress(RuntimeError, OSError):  # with no writable folder, each process compiles anew
        dispatcher._cache = _OptionalCache(FunctionCache(function))
    dispatcher.compile = _signals_held()(dispatcher.compile)
    return dispatcher


@functools.cache
def _register_prefetch() -> None:
    import numba
    from llvmlite import ir
    from numba.core import cgutils
    from numba.extending import lower_builtin, type_callable

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        row = context.cast(builder, arguments[1], signature.args[1], numba.intp)
        start = builder.bitcast(array.data, cgutils.voidptr_t)
        address = builder.gep(start, [builder.mul(row, builder.extract_value(array.strides, 0))])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        intrinsic = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        to_read, into_all_caches, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(intrinsic, [address, to_read, into_all_caches, as_data])
        return context.get_dummy_value()

    type_callable(prefetch)(lambda context: lambda array, row: numba.void)
    lower_builtin(prefetch, numba.types.Array, numba.types.Integer)(emit)


class _OptionalCache:
    """A cache only saves time, so a full disk or a foreign or torn file must not stop the work."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *key: Any) -> Any:
        found = None
        try:
            found = self._cache.load_overload(*key)
        except Exception:  # unpickling a torn file can raise anything
            with suppress(OSError):
                self.flush()
        if found is None and progress.display:
            _announce()
        return found

    def save_overload(self, *entry: Any) -> None:
        try:
            self._cache.save_overload(*entry)
        except Exception:
            with suppress(OSError):  # the index comes first, and may now name an older file
                self.flush()


@functools.cache
def _announce() -> None:
    log.info("compiling the search for this machine; that takes some seconds, and only the first time")


@contextmanager
def _signals_held() -> Iterator[None]:
    """LLVM calls back into Python, where an interrupt would be lost and leave half a kernel."""
    held: list[int] = []
    try:
        with ExitStack() as handlers:
            if threading.current_thread() is threading.main_thread():  # no other is interrupted
                for number in (signal.SIGINT, signal.SIGTERM):
                    if callable(signal.getsignal(number)):
                        usual = signal.signal(number, lambda arrived, frame: held.append(arrived))
                        handlers.callback(signal.signal, number, usual)
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
