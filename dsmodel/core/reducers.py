"""The values of the functions of many arguments, shared by expressions and circuits."""

from collections.abc import Callable

import numpy as np

from dsmodel.core.arrays import Floats, Ints, reduce_segments


def _log_sum_exp(flat: Floats, ptr: Ints) -> Floats:
    top = reduce_segments(np.maximum, flat, ptr)
    return top + np.log(reduce_segments(np.add, np.exp(flat - np.repeat(top, np.diff(ptr), axis=0)), ptr))


def of_largest(ufunc: np.ufunc, flat: Floats, ptr: Ints, count: int) -> Floats:
    """Reduces the `count` largest of each segment, which has at least so many."""
    result = np.zeros((len(ptr) - 1, *flat.shape[1:]))
    for segments, places in by_length(ptr):
        result[segments] = ufunc.reduce(np.partition(flat[places], -count, axis=1)[:, -count:], axis=1)
    return result


def by_length(ptr: Ints) -> list[tuple[Ints, Ints]]:
    """For each length but 0: its segments, and the matrix of their elements' positions."""
    lengths = np.diff(ptr)
    groups = [np.flatnonzero(lengths == width) for width in np.unique(lengths[lengths > 0])]
    return [(segments, ptr[segments, None] + np.arange(lengths[segments[0]])) for segments in groups]


REDUCERS: dict[str, Callable[[Floats, Ints], Floats]] = {
    "max": lambda flat, ptr: reduce_segments(np.maximum, flat, ptr),
    "prod": lambda flat, ptr: reduce_segments(np.multiply, flat, ptr, empty=1),
    "log_sum_exp": _log_sum_exp,
}
