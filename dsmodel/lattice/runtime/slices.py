"""Calling a kernel that works in slices."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from dsmodel.lattice.runtime.jit import Spend

CALL_WORK = 1e4  # Python's share of a call to a kernel or to a few NumPy functions


def run(kernel: Callable[..., tuple[int, int]], end: int, spend: Spend, *arguments: Any) -> None:
    """The kernel goes on from its first argument, and returns where it stopped and the work done."""
    at = 0
    while at < end:
        at, work = kernel(at, *arguments)
        spend(work + CALL_WORK)


class Threads:
    """Runs stretches of a kernel's range side by side. Only the calling thread reports work."""

    def __init__(self, count: int, spend: Spend) -> None:
        self.count, self._spend = count, spend
        self._pool = ThreadPoolExecutor(count - 1, "dsmodel") if count > 1 else None

    def run(self, kernel: Callable[..., tuple[int, int]], ptr: Sequence[int], *arguments: Any) -> None:
        """Stretch k < `count` is `ptr[k]:ptr[k + 1]`. The kernel is given where it is, where it ends, and k."""
        at = {k: ptr[k] for k in range(len(ptr) - 1) if ptr[k] < ptr[k + 1]}
        while at:
            first, *others = (partial(kernel, at[k], ptr[k + 1], k, *arguments) for k in at)
            futures = [self._pool.submit(call) for call in others] if self._pool else []
            done = dict(zip(at, [first(), *(future.result() for future in futures)]))
            at = {k: stop for k, (stop, _) in done.items() if stop < ptr[k + 1]}
            self._spend(sum(work for _, work in done.values()) + CALL_WORK)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
