"""The decorator of the public functions, which makes them independent of the settings of the caller's process."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from bigswitch.support import address_space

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
        address_space.reserve_less()
        try:
            with np.errstate(**handling):
                return function(*arguments, **keywords)
        except Exception as fault:
            cause = address_space.true_cause(fault)
            if cause is fault:
                raise
            raise cause from fault

    return entered
