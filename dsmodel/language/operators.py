"""The arithmetic operators, with NumPy's shape rules and checks for the usual slips."""

import math
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.core.functions import EXP, LOGISTIC
from dsmodel.core.memory import require_memory
from dsmodel.language.alignment import aligned, broadcast_labels
from dsmodel.language.expression import Expression, Shape
from dsmodel.language.inspection import patterns
from dsmodel.language.leaves import Constant, as_expression, is_sparse
from dsmodel.language.nodes import Add, Divide, Elementwise, MatMul, Multiply, Named, Negate, Subtract


def add(a: Any, b: Any) -> Expression:
    if type(a) is int and a == 0:  # the start of the builtin sum
        return as_expression(b)
    return _binary(Add, "+", a, b)


def subtract(a: Any, b: Any) -> Expression:
    return _binary(Subtract, "-", a, b)


def multiply(a: Any, b: Any) -> Expression:
    """The elementwise product: CVXPY's name for `a * b`.

    >>> print(ds.multiply([1, 2], ds.Variable(2, domain=ds.Binary, name="x")))
    [1, 2] * x
    """
    return _binary(Multiply, "*", a, b)


def refuse_matrix_class(data: Any, expr: Expression) -> None:
    if expr.size > 1 and isinstance(data, np.matrix | sp.spmatrix):
        raise ModelTypeError(
            f"* is a matrix product for a {type(data).__name__}, but elementwise for {expr}: "
            "write A @ x or x @ A for the matrix product, or ds.multiply(A, x) for the elementwise one"
        )


def divide(a: Any, b: Any) -> Expression:
    node = _binary(Divide, "/", a, b)
    if isinstance(node.args[1], Constant):
        node.compute(np.float64(1), node.args[1].data)  # refuses a zero now
    elif node.args[0].shape == node.shape and (found := patterns.scaled_sigmoid(*node.args)) is not None:
        # The quotient is finite even where both of its sides overflow.
        factor, t = found
        share = Elementwise(EXP, -Elementwise(LOGISTIC, -t))
        is_plain = (factor == 1).all() and t.shape == node.shape
        quotient = Named("/", node.args, share if is_plain else multiply(factor, share))
        quotient.labels = node.labels
        return quotient
    return node


def negate(a: Any) -> Expression:
    a = as_expression(a)
    return Negate((a,), a.shape, a.labels)


def matmul(a: Any, b: Any) -> Expression:
    a, b = as_expression(a, "the left operand of @"), as_expression(b, "the right operand of @")
    if not a.shape or not b.shape:
        raise ModelError(f"@ needs arrays, but {b if a.shape else a} is a scalar: use * to scale")
    inner = b.shape[-2] if b.ndim > 1 else b.shape[0]
    if a.shape[-1] != inner:
        raise ModelError(
            f"the shapes {a.shape} and {b.shape} do not match in {MatMul((a, b), ())}: the left's last size "
            f"({a.shape[-1]}) must equal the right's first ({inner}). Check the variable's size, or "
            "transpose with .T"
        )
    if a.ndim > 2 or b.ndim > 2:
        return _stacked_matmul(a, b)
    labels = None
    if a.labels or b.labels:
        left, right = a.labels or (None,) * a.ndim, b.labels or (None,) * b.ndim
        aligned(left[-1], right[0])
        labels = left[:-1] + right[1:]
    return MatMul((a, b), checked_size(a.shape[:-1] + b.shape[1:]), labels)


def _stacked_matmul(a: Expression, b: Expression) -> Expression:
    if b.ndim == 1:
        return (a * b[(None,) * (a.ndim - 1)]).sum(axis=-1)
    if a.ndim == 1:
        return (a[(None,) * (b.ndim - 2) + (slice(None), None)] * b).sum(axis=-2)
    return (a[..., None] * b[..., None, :, :]).sum(axis=-2)


def _binary(kind: type[Expression], symbol: str, a: Any, b: Any) -> Expression:
    if not isinstance(a, Expression):
        a = as_expression(a, f"the left operand of {symbol}")
    if not isinstance(b, Expression):
        b = as_expression(b, f"the right operand of {symbol}")
    shape = a.shape if a.shape == b.shape else broadcast_shape(symbol, a, b)
    return kind((a, b), shape, broadcast_labels(a.labels, b.labels, shape) if a.labels or b.labels else None)


def broadcast_shape(operation: str, a: Expression, b: Expression) -> Shape:
    if not a.shape or not b.shape:
        return a.shape or b.shape
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        hint = "; for a matrix product write @" if operation == "*" else ""
        raise ModelError(
            f"the shapes {a.shape} and {b.shape} do not broadcast for {operation} between {a} and {b}: "
            f"make the trailing sizes equal, or 1{hint}"
        ) from None
    formula, data = (b, a) if a.constant else (a, b)
    if data.constant and not formula.constant and formula.size == data.size > 1:
        m = data.size
        if formula.shape == (m,) and data.shape == (m, 1):
            raise ModelError(
                f"{formula} has shape ({m},) and the data in {operation} has shape ({m}, 1), which would "
                f"broadcast to ({m}, {m}): flatten the data with b.ravel(), or write expr[None, :] if you "
                "mean all pairs"
            )
        if formula.shape == (m, 1) and data.shape == (m,):
            warnings.warn(
                f"{formula} has shape ({m}, 1) and the data in {operation} has shape ({m},), so they "
                f"broadcast to ({m}, {m}): use expr.ravel() to pair them up, or data[None, :] if you mean "
                "all pairs",
                stacklevel=5,
            )
    # A product with sparse data may stay sparse, so its size is checked only if it is compiled as it stands.
    return shape if operation == "*" and is_sparse(data) and data.shape == shape else checked_size(shape)


def checked_size(shape: Shape) -> Shape:
    fix = "index just the pairs that you need, as in x[i] - x[j] with index arrays"
    require_memory(40.0 * math.prod(shape), f"an expression of shape {shape}", fix)
    return shape
