"""Letting a solve's time limit reach the long steps that set it up, which know nothing of the search."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Matrix

_BLOCK_PRODUCTS = 1e9  # multiplications between two looks at the clock: some hundredths of a second
_watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watched(watch: Callable[[], None]) -> Iterator[None]:
    """Have each `checkpoint` in this thread call `watch`, which raises to end the step."""
    token = _watcher.set(watch)
    try:
        yield
    finally:
        _watcher.reset(token)


def checkpoint() -> None:
    if (watch := _watcher.get()) is not None:
        watch()


def cross_product(left: Matrix, right: Matrix, symmetric: bool = False) -> Matrix:
    """`left.T @ right`, with checkpoints if it is dense and large. Knowing it to be symmetric saves half the work."""
    (rows, height), width = left.shape, right.shape[1]
    step = max(int(_BLOCK_PRODUCTS / max(rows * width, 1)), 32)
    if sp.issparse(left) or sp.issparse(right) or step >= height:
        return left.T @ right
    product = np.empty((height, width))
    for first in range(0, height, step):
        checkpoint()
        block, start = slice(first, first + step), first if symmetric else 0
        product[block, start:] = left[:, block].T @ right[:, start:]
        if symmetric:
            product[first + step :, block] = product[block, first + step :].T
    return product
