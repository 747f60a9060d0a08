"""Works on the two ears at once. NumPy and SciPy let go of the interpreter while they compute."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return what a loop over one or more items would, its first error included. No thread is left over."""
    first, *others = items
    with ThreadPoolExecutor(1) as helper:
        later = helper.map(work, others)
        return [work(first), *later]
