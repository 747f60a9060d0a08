"""A test bench for headphones and loudspeakers.

The supported Python interface is the names below and each listed package's ``__all__``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from benchqa.errors import BenchQAError

if TYPE_CHECKING:
    from benchqa import electroacoustics, files, metrics, surrogates
    from benchqa.signal import Curve, Signal

__version__ = "0.1.0"
__all__ = ["BenchQAError", "Curve", "Signal", "electroacoustics", "files", "metrics", "surrogates"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `benchqa --help` needs neither NumPy nor compiled code.
    if name in ("Curve", "Signal"):
        return getattr(import_module("benchqa.signal"), name)
    if name in __all__:
        return import_module(f"benchqa.{name}")
    raise AttributeError(f"module 'benchqa' has no attribute {name!r}")
