"""Products of each element of one array with each of another."""

from typing import Any

import numpy as np

from dsmodel.core.arrays import pointers, ranges
from dsmodel.core.errors import ModelError
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import as_expression
from dsmodel.language.nodes import Named, Reduce, picked, positions_of
from dsmodel.language.operators import checked_size


def kron(a: Any, b: Any) -> Expression:
    """The Kronecker product, as `numpy.kron` gives it. Either side, or both, may hold variables.

    >>> ds.kron([1, 10], [1, 2]).value
    array([ 1.,  2., 10., 20.])
    """
    a, b = as_expression(a, "the first argument of kron"), as_expression(b, "the second argument of kron")
    checked_size((a.size * b.size,))
    left = np.kron(positions_of(a.shape), np.ones(b.shape, np.int64))
    right = np.kron(np.ones(a.shape, np.int64), positions_of(b.shape))
    return Named("kron", (a, b), picked(a, left) * picked(b, right))


def convolve(a: Any, v: Any, mode: str = "full") -> Expression:
    """The convolution of two vectors, as `numpy.convolve` gives it. Either side, or both, may hold variables.

    >>> ds.convolve([1, 2, 3], [1, 1]).value
    array([1., 3., 5., 3.])
    """
    a, v = as_expression(a, "the first argument of convolve"), as_expression(v, "the second argument of convolve")
    if a.ndim > 1 or v.ndim > 1 or not (a.size and v.size):
        raise ModelError(f"convolve takes two vectors with elements, and not the shapes {a.shape} and {v.shape}")
    short, long = sorted((a.size, v.size))
    kept = {"full": (0, long + short - 1), "same": ((short - 1) // 2, long), "valid": (short - 1, long - short + 1)}
    if not isinstance(mode, str) or mode not in kept:
        raise ModelError(f"mode is {mode!r} in convolve: choose 'full', 'same' or 'valid'")
    outputs = kept[mode][0] + np.arange(kept[mode][1])
    first = np.maximum(outputs - v.size + 1, 0)
    counts = np.minimum(outputs + 1, a.size) - first
    checked_size((int(counts.sum()),))
    i = ranges(first, counts)
    body = Reduce("sum", picked(a, i) * picked(v, np.repeat(outputs, counts) - i), pointers(counts), outputs.shape)
    return Named("convolve", (a, v), body, "" if mode == "full" else f"mode={mode!r}")
