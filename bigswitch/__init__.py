"""Stabilizing switching signals for switched systems with millions of subsystems.

The names in `__all__` and `plots`, as docs/api.md describes them, are the public interface.
Everything else may change.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from bigswitch.design import design
from bigswitch.implicit import ImplicitGraph
from bigswitch.model.analysis import Analysis
from bigswitch.model.proof import Proof
from bigswitch.model.result import Result, Verification
from bigswitch.model.schedule import Schedule
from bigswitch.store.reader import Store
from bigswitch.support.atomic import PathLike
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import BigswitchError, InputError, StoreError
from bigswitch.verify import verify

if TYPE_CHECKING:
    from bigswitch import plots as plots
    from bigswitch.analyze import analyze
    from bigswitch.build import build, system
    from bigswitch.check import check
    from bigswitch.export import export
    from bigswitch.generate import generate
    from bigswitch.info import info
    from bigswitch.simulate import simulate
    from bigswitch.simulation.trajectory import Trajectory

__version__ = "1.2.0"
__all__ = [
    "Analysis",
    "BigswitchError",
    "ImplicitGraph",
    "InputError",
    "Proof",
    "Result",
    "Schedule",
    "Store",
    "StoreError",
    "Trajectory",
    "Verification",
    "analyze",
    "build",
    "check",
    "design",
    "export",
    "generate",
    "info",
    "open",
    "simulate",
    "system",
    "verify",
]

# Imported on first use, so that a design does not pay for them.
_LAZY = {
    "Trajectory": "simulation.trajectory",
    "analyze": "analyze",
    "build": "build",
    "check": "check",
    "export": "export",
    "generate": "generate",
    "info": "info",
    "simulate": "simulate",
    "system": "build",
}


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        """Importing the file `build.py` must not put it in the place of the function `build`."""
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package


@entry_point
def open(store: PathLike) -> Store:
    """Open the store at a path, or at an http(s):// or s3:// address. Only its header is read."""
    return Store(store)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("bigswitch.plots")
    if name not in _LAZY:
        raise AttributeError(f"module 'bigswitch' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bigswitch.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
