"""The one way to compile an inner loop: cached on disk, free of the GIL, and announced the first time.

The cache notices changes only to a kernel's own file. After editing a helper elsewhere, touch its callers'.
Give a kernel its arrays where that is easy: compiling NumPy's allocators takes seconds.
"""

import logging
import secrets
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import config, event
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything but the assumption that no NaN or infinity occurs.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: _Function) -> _Function:
    """Compile a function of arrays and numbers, with strict floating point."""
    return _compiled(function, fastmath=False)


def fast_kernel(function: _Function) -> _Function:
    """Compile like `kernel`, but allow the reordering that vectorised sums need."""
    return _compiled(function, fastmath=_FAST_MATH)


def helper(function: _Function) -> _Function:
    """Let kernels call a function. It is compiled once, and a kernel again for each constant argument."""
    return register_jitable(error_model="numpy")(function)


def try_writing(folder: Path) -> None:
    """Make a folder, and raise `OSError` unless it takes a file.

    `tempfile` cannot tell: on Windows it tries two billion names in a folder that an ACL denies.
    """
    folder.mkdir(parents=True, exist_ok=True)
    probe = folder / f".benchqa-{secrets.token_hex(6)}"
    probe.touch(exist_ok=False)
    probe.unlink()


def _compiled(function: _Function, fastmath: bool | set[str]) -> _Function:
    # Left alone, numba probes the installation with `tempfile`. It reads this setting as it decorates, so
    # the other users of numba in this program keep theirs.
    settings = vars(config)
    theirs = settings["CACHE_DIR"]
    settings["CACHE_DIR"] = folder = _cache_folder(theirs)
    try:
        compile_ = numba.njit(cache=bool(folder), nogil=True, error_model="numpy", fastmath=fastmath)
        return cast(_Function, compile_(function))
    finally:
        settings["CACHE_DIR"] = theirs


@cache
def _cache_folder(chosen: str) -> str:
    """Return NUMBA_CACHE_DIR, else a folder of the user's own, or "" if that cannot be written."""
    folder = Path(chosen) if chosen else platformdirs.user_cache_path("benchqa", appauthor=False)
    try:
        try_writing(folder)
    except OSError as error:
        logging.getLogger("benchqa.compile").warning(
            "%s cannot be written (%s), so every start compiles the inner loops again. "
            "Set NUMBA_CACHE_DIR to a folder of your own.",
            *(folder, error.strerror),
        )
        return ""
    return str(folder)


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
