"""Atoms that reduce an array along some or all of its axes."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib.array_utils import normalize_axis_tuple

from dsmodel.core.arrays import Sparse, pointers, reduce_segments
from dsmodel.core.errors import ModelError
from dsmodel.language.atoms.structure import transpose
from dsmodel.language.expression import Axis, Expression, Shape
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import as_expression, is_sparse
from dsmodel.language.nodes import Multiply, Named, Reduce, forbids, picked
from dsmodel.language.operators import checked_size


def _argument(x: Any, name: str) -> Expression:
    return as_expression(list(x) if hasattr(x, "__next__") else x, f"the argument of {name}")


def axes_of(x: Expression, axis: Axis, keepdims: Any = False, hint: str = "") -> tuple[int, ...]:
    if not isinstance(keepdims, int | np.integer | np.bool_ | None):
        raise ModelError(f"keepdims is {keepdims!r}: give True or False. NumPy's own function takes a dtype there")
    try:
        return tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)
    except (ValueError, TypeError):
        raise ModelError(f"axis={axis} is not an axis of {x}, of shape {x.shape}: choose one, or None{hint}") from None


def along(x: Expression, axis: Axis, keepdims: bool = False) -> tuple[Expression, Shape]:
    """A matrix with a row for each element of a reduction's result, and that result's shape."""
    axes = axes_of(x, axis, keepdims)
    kept = tuple(a for a in range(x.ndim) if a not in axes)
    shape = tuple(1 if a in axes else x.shape[a] for a in range(x.ndim) if keepdims or a in kept)
    order = kept + tuple(sorted(axes))
    moved = x if order == tuple(range(x.ndim)) else transpose(x, order)
    return moved.reshape(math.prod(shape), math.prod(x.shape[a] for a in axes)), shape


def _reduce(kind: str, x: Expression, axis: Axis, keepdims: bool) -> Expression:
    hint = ". To compare two expressions, write ds.maximum(a, b) or ds.minimum(a, b)" if kind == "max" else ""
    axes = axes_of(x, axis, keepdims, hint)
    kept = tuple(a for a in range(x.ndim) if a not in axes)
    width = math.prod(x.shape[a] for a in axes)
    if width == 0 and kind in ("max", "log_sum_exp"):
        raise ModelError(f"{x} has no elements to take an extreme of: its shape is {x.shape}")
    shape = tuple(1 if a in axes else x.shape[a] for a in range(x.ndim) if keepdims or a in kept)
    order = kept + tuple(sorted(axes))
    moved = x if order == tuple(range(x.ndim)) else transpose(x, order)
    node = Reduce(kind, moved, np.arange(math.prod(shape) + 1) * width, shape)
    if x.labels and not keepdims:
        node.labels = tuple(x.labels[a] for a in kept)
    return node if axis is None and not keepdims else named(kind, x, node, axis, keepdims)


def named(name: str, x: Expression, body: Expression, axis: Axis, keepdims: bool = False) -> Expression:
    return Named(name, (x,), body, options_of(axis, keepdims))


def options_of(axis: Axis, keepdims: bool, ddof: float = 0) -> str:
    """As printed."""
    options = {f"axis={axis}": axis is not None, "keepdims=True": keepdims, f"ddof={ddof}": ddof}
    return ", ".join(text for text, given in options.items() if given)


def sum(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of all elements, or along an axis.

    >>> ds.sum([[1, 2], [3, 4]], axis=0).value
    array([4., 6.])
    """
    return _reduce("sum", _argument(x, "sum"), axis, keepdims)


def mean(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The average of all elements, or along an axis.

    >>> ds.mean([1, 2, 6]).value
    3.0
    """
    x = _argument(x, "mean")
    if x.size == 0:
        raise ModelError(f"{x} has no elements to average: its shape is {x.shape}")
    total = sum(x, axis, keepdims)
    return named("mean", x, total / (x.size // total.size), axis, keepdims)


def max(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest element, overall or along an axis.

    >>> ds.max([[1, 2], [4, 3]], axis=1).value
    array([2., 4.])
    """
    x = _argument(x, "max")
    sparse = None if keepdims else _max_of_sparse_product(x, axis)
    return _reduce("max", x, axis, keepdims) if sparse is None else sparse


def _max_of_sparse_product(x: Expression, axis: Axis) -> Expression | None:
    """`max(S * z, axis=1)` for a sparse S, or the same down its columns, without forming the product."""
    if type(x) is not Multiply or x.ndim != 2 or x.labels or not x.size or type(axis) is not int or not -2 <= axis < 2:
        return None
    data, vector = x.args if is_sparse(x.args[0]) else x.args[::-1]
    shapes = [(x.shape[1],), (1, x.shape[1])] if axis % 2 else [(x.shape[0], 1)]
    if not (is_sparse(data) and data.shape == x.shape and vector.shape in shapes):
        return None
    body = sparse_row_maxima(data.compute() if axis % 2 else data.compute().T.tocsr(), vector.ravel())
    return named("max", Named("multiply", x.args, body), body, axis)


def sparse_row_maxima(matrix: Sparse, x: Expression) -> Expression:
    """One zero stands for all of a row's missing entries, unless another product is never below it."""
    data, columns, counts = matrix.data, matrix.indices, np.diff(matrix.indptr)
    is_short = counts < matrix.shape[1]
    if (facts_of(x).lo >= 0).all():
        is_short &= ~reduce_segments(np.logical_or, data > 0, matrix.indptr)
    if is_short.any():
        ends = matrix.indptr[1:][is_short]
        data, columns = np.insert(data, ends, 0.0), np.insert(columns, ends, 0)
    return Reduce("max", data * picked(x, columns), pointers(counts + is_short), matrix.shape[:1])


def min(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The smallest element, overall or along an axis.

    >>> ds.min([[1, 2], [4, 3]]).value
    1.0
    """
    x = _argument(x, "min")
    return named("min", x, -_reduce("max", -x, axis, keepdims), axis, keepdims)


def prod(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The product of all elements, or along an axis.

    >>> ds.prod([2, 3, 4]).value
    24.0
    """
    return _reduce("prod", _argument(x, "prod"), axis, keepdims)


def log_sum_exp(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """log(sum(exp(x))), without overflow.

    >>> ds.log_sum_exp([1000, 0]).value
    1000.0
    """
    return _reduce("log_sum_exp", _argument(x, "log_sum_exp"), axis, keepdims)


def trace(x: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Expression:
    """The sum of a matrix's diagonal, as `numpy.trace` gives it.

    >>> ds.trace([[1, 2], [3, 4]]).value
    5.0
    """
    x = _argument(x, "trace")
    options = "" if (offset, axis1, axis2) == (0, 0, 1) else f"{offset}, {axis1}, {axis2}"
    return Named("trace", (x,), sum(np.diagonal(x, offset, axis1, axis2), axis=-1), options)


def cumsum(x: Any, axis: int | None = None) -> Expression:
    """The running sums along an axis or, as in NumPy, of all elements in row-major order.

    >>> ds.cumsum([1, 2, 3]).value
    array([1., 3., 6.])
    """
    x = _argument(x, "cumsum")
    moved = x.ravel() if axis is None else x
    last = moved.ndim - 1
    order = list(range(moved.ndim))
    summed = 0 if axis is None else axes_of(x, axis)[0]
    order[summed], order[last] = last, summed
    moved = transpose(moved, order)
    width = moved.shape[-1]
    rows, earlier = moved.reshape(-1, width), np.tril(np.ones(checked_size((width, width))))
    if forbids(x):  # a weight of 0 lifts no ban, so each sum picks its own elements
        ptr = pointers(np.tile(np.arange(1, width + 1), len(rows)))
        running: Expression = Reduce("sum", rows[:, np.nonzero(earlier)[1]], ptr, rows.shape)
    else:
        running = rows @ sp.csr_array(earlier.T)
    return named("cumsum", x, transpose(running.reshape(moved.shape), order), axis)
