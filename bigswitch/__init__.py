"""Stabilizing switching signals for switched systems with millions of subsystems.

The names in `__all__` and `plots`, as docs/api.md describes them, are the public interface.
Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bigswitch.api.design import design
from bigswitch.api.verify import verify
from bigswitch.implicit import ImplicitGraph
from bigswitch.model.analysis import Analysis
from bigswitch.model.proof import Proof
from bigswitch.model.result import Result, Verification
from bigswitch.model.schedule import Schedule
from bigswitch.store.reader import Store
from bigswitch.support.atomic import PathLike
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import BigswitchError, InputError, StoreError

if TYPE_CHECKING:
    from bigswitch import plots as plots
    from bigswitch.api.analyze import analyze
    from bigswitch.api.build import build, system
    from bigswitch.api.export import export
    from bigswitch.api.generate import generate
    from bigswitch.api.inspection import check, info
    from bigswitch.api.simulate import simulate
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
    "analyze": "api.analyze",
    "build": "api.build",
    "check": "api.inspection",
    "export": "api.export",
    "generate": "api.generate",
    "info": "api.inspection",
    "simulate": "api.simulate",
    "system": "api.build",
}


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
