"""The one way to compile an inner loop: cached on disk, free of the GIL, and announced the first time."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything but the assumption that no NaN or infinity occurs.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: _Function) -> _Function:
    """Compile a function of arrays and numbers, with strict floating point."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def fast_kernel(function: _Function) -> _Function:
    """Compile like `kernel`, but allow the reordering that vectorised sums need."""
    compile_ = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST_MATH)
    return cast(_Function, compile_(function))


class _FirstCompilation(event.Listener):
    """Says once why the program pauses. Loading from the cache raises no such event."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and compilation.data["dispatcher"].py_func.__module__.startswith("benchqa."):
            self.announced = True
            logging.getLogger("benchqa.compile").warning(
                "Compiling the inner loops for this computer. This happens once."
            )

    def on_end(self, compilation: Any) -> None:
        """Required of a listener."""


event.register("numba:compile", _FirstCompilation())
