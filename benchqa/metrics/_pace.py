"""Lets a caller follow, and stop, a model that takes a minute over a long recording."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Item = TypeVar("_Item")
_watcher: ContextVar[Callable[[float], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watched(on_share: Callable[[float], None] | None) -> Iterator[None]:
    """Have the models that run in this thread call ``on_share`` with how far each is. It may raise."""
    token = _watcher.set(on_share)
    try:
        yield
    finally:
        _watcher.reset(token)


def report(share: float) -> None:
    if on_share := _watcher.get():
        on_share(share)


def paced(items: Iterable[_Item], count: int) -> Iterator[tuple[int, _Item]]:
    """Enumerate ``count`` items, and report after each."""
    for index, item in enumerate(items):
        yield index, item
        report((index + 1) / count)
