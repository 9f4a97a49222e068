"""Stabilizing switching signals for switched systems with millions of subsystems.

The names in `__all__`, as docs/api.md describes them, are the public interface. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bigswitch.atomic import PathLike
from bigswitch.certify import verify
from bigswitch.design import design
from bigswitch.errors import BigswitchError, InputError, StoreError
from bigswitch.implicit import ImplicitGraph
from bigswitch.proof import Proof
from bigswitch.result import Result, Verification
from bigswitch.schedule import Schedule
from bigswitch.store.reader import Store

if TYPE_CHECKING:
    from bigswitch.dynamics.simulate import simulate
    from bigswitch.dynamics.trajectory import Trajectory
    from bigswitch.sources.build import build
    from bigswitch.sources.export import export
    from bigswitch.sources.generate import generate
    from bigswitch.store.survey import check, info

__version__ = "1.0.0"
__all__ = [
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
    "build",
    "check",
    "design",
    "export",
    "generate",
    "info",
    "open",
    "simulate",
    "verify",
]

# Imported on first use, so that a design does not pay for them.
_LAZY = {
    "Trajectory": "dynamics.trajectory",
    "build": "sources.build",
    "check": "store.survey",
    "export": "sources.export",
    "generate": "sources.generate",
    "info": "store.survey",
    "simulate": "dynamics.simulate",
}


def open(store: PathLike) -> Store:
    """Open the store at a path, or at an http(s):// or s3:// address. Only its header is read."""
    return Store(store)


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'bigswitch' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bigswitch.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
