"""Sorting no further than needed: a stretch of keys is a heap, and gives up its least one at a time."""

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, routine


@inline
def _sift(keys: Floats, labels: Ints, root: int, count: int, at: int) -> None:
    """In a heap that runs backwards from `root`, with the least key there."""
    key, label = keys[root - at], labels[root - at]
    while 2 * at + 1 < count:
        child = 2 * at + 1
        child += child + 1 < count and keys[root - child - 1] < keys[root - child]
        if keys[root - child] >= key:
            break
        keys[root - at], labels[root - at] = keys[root - child], labels[root - child]
        at = child
    keys[root - at], labels[root - at] = key, label


@routine
def heapify(keys: Floats, labels: Ints, start: int, end: int) -> None:
    for at in range((end - start) // 2 - 1, -1, -1):
        _sift(keys, labels, end - 1, end - start, at)


@routine
def pop(keys: Floats, labels: Ints, start: int, end: int) -> None:
    """Bring the least of the heap to `start`."""
    keys[start], keys[end - 1] = keys[end - 1], keys[start]
    labels[start], labels[end - 1] = labels[end - 1], labels[start]
    if end - start > 2:
        _sift(keys, labels, end - 1, end - start - 1, 0)
