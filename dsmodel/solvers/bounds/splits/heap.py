"""Sorting no further than needed. A heap runs backwards, so that what it gives up collects in order before it."""

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, routine


@inline
def _sift(keys: Floats, labels: Ints, count: int, at: int) -> None:
    root = len(keys) - 1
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
def heapify(keys: Floats, labels: Ints) -> None:
    for at in range(len(keys) // 2 - 1, -1, -1):
        _sift(keys, labels, len(keys), at)


@routine
def pop(keys: Floats, labels: Ints) -> None:
    """Bring the least key to the front, and leave a heap behind it."""
    keys[0], keys[-1] = keys[-1], keys[0]
    labels[0], labels[-1] = labels[-1], labels[0]
    if len(keys) > 2:
        _sift(keys, labels, len(keys) - 1, 0)
