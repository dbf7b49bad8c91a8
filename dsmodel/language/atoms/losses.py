"""Losses and penalties."""

import numbers
from typing import Any

import numpy as np

from dsmodel.core.errors import ModelError
from dsmodel.language.atoms import elementwise, reductions, structure
from dsmodel.language.atoms.reductions import named, options_of
from dsmodel.language.expression import Axis, Expression
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.language.nodes import Named


def sum_squares(x: Any, axis: Axis = None) -> Expression:
    """The sum of the squared elements.

    >>> ds.sum_squares([3, 4]).value
    25.0
    """
    x = as_expression(x, "the argument of sum_squares")
    return named("sum_squares", x, elementwise.square(x).sum(axis), axis)


def quad_form(x: Any, Q: Any, assume_PSD: bool = False) -> Expression:
    """x'Qx, for any square Q, dense or sparse. CVXPY's `assume_PSD` changes nothing.

    >>> ds.quad_form([1, 2], [[1, 5], [0, 1]]).value
    15.0
    """
    x, Q = as_expression(x, "x in quad_form"), as_expression(Q, "Q in quad_form")
    if Q.shape != (x.size, x.size) or (x.ndim > 1 and x.size not in x.shape):
        raise ModelError(
            f"quad_form(x, Q) needs a vector of n elements and an n x n matrix, but x has shape {x.shape} "
            f"and Q has shape {Q.shape}: check the order of the arguments, or flatten x with .ravel()"
        )
    vector = x if x.ndim == 1 else x.ravel()
    return Named("quad_form", (x, Q), vector @ (Q @ vector))


def norm1(x: Any, axis: Axis = None) -> Expression:
    """The sum of the absolute values.

    >>> ds.norm1([3, -4]).value
    7.0
    """
    x = as_expression(x, "the argument of norm1")
    return named("norm1", x, elementwise.abs(x).sum(axis), axis)


def norm2(x: Any, axis: Axis = None) -> Expression:
    """The square root of the sum of squares.

    >>> ds.norm2([3, -4]).value
    5.0
    """
    x = as_expression(x, "the argument of norm2")
    return named("norm2", x, elementwise.sqrt(elementwise.square(x).sum(axis)), axis)


def norm(x: Any, p: Any = 2, axis: Axis = None) -> Expression:
    """The p-norm of a vector, as in CVXPY: p is 1 or more, "inf", "fro", or 0 for `l0`.

    >>> ds.norm([3, -4], "inf").value
    4.0
    """
    x = as_expression(x, "the argument of norm")
    if p == "fro":
        return norm2(x, axis)
    if sum(size > 1 for size in x.shape) > 1 and not isinstance(axis, int):
        raise ModelError(f"norm({x}, {p}) would be a matrix norm: give axis=, or use 'fro', ds.norm1 or x.ravel()")
    if p in ("inf", np.inf):
        return named("norm_inf", x, reductions.max(elementwise.abs(x), axis), axis)
    if p in (0, 1, 2):
        return (l0, norm1, norm2)[int(p)](x, axis)
    if not isinstance(p, int | float) or not p > 1:
        raise ModelError(f"p is {p!r} in norm: give a number of at least 1, 'inf' or 'fro'; below 1, use ds.lq")
    return Named("norm", (x, Constant(p)), (abs(x) ** p).sum(axis) ** (1 / p), "" if axis is None else f"axis={axis}")


def pnorm(x: Any, p: Any = 2, axis: Axis = None, keepdims: bool = False) -> Expression:
    """sum(abs(x) ** p) ** (1 / p) over all elements, as in CVXPY. A p below 1 needs x >= 0, and one below 0, x > 0.

    >>> ds.pnorm([3, -4]).value, ds.pnorm([1, 4], 0.5).value
    (5.0, 9.0)
    """
    x = as_expression(x, "the argument of pnorm")
    p = np.inf if isinstance(p, str) and p.lower() == "inf" else p
    if not isinstance(p, numbers.Real) or p == 0 or not float(p) > -np.inf:
        raise ModelError(f"p is {p!r} in pnorm: give a number other than 0, or 'inf'; ds.l0 counts the non-zeros")
    p = float(p)
    if p == np.inf:
        return named("norm_inf", x, reductions.max(abs(x), axis, keepdims), axis, keepdims)
    if p in (1, 2):
        total = (abs(x) if p == 1 else elementwise.square(x)).sum(axis, keepdims=keepdims)
        body = total if p == 1 else elementwise.sqrt(total)
    else:
        is_signed = p < 0 and (facts_of(x).lo < 0).any()
        powers = abs(x) ** p if p > 1 else elementwise.inv_pos(x) ** -p if is_signed else x**p
        body = powers.sum(axis, keepdims=keepdims) ** (1 / p)
    return Named("pnorm", (x, Constant(p)), body, options_of(axis, keepdims))


def quad_over_lin(x: Any, y: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """sum_squares(x) / y, for a scalar y > 0.

    >>> ds.quad_over_lin([3, 4], 5).value
    5.0
    """
    x, y = as_expression(x, "x in quad_over_lin"), as_expression(y, "y in quad_over_lin")
    if y.size != 1:
        raise ModelError(f"y has shape {y.shape} in quad_over_lin: give a scalar, or write ds.square(x) / y")
    body = elementwise.square(x).sum(axis, keepdims=keepdims) * elementwise.inv_pos(y.reshape(()) if y.shape else y)
    return Named("quad_over_lin", (x, y), body, options_of(axis, keepdims))


def l0(x: Any, axis: Axis = None) -> Expression:
    """The number of non-zero elements.

    >>> ds.l0([3, 0, -4]).value
    2.0
    """
    x = as_expression(x, "the argument of l0")
    return named("l0", x, elementwise.nonzero(x).sum(axis), axis)


def lq(x: Any, q: Any) -> Expression:
    """The sum of abs(x) ** q, for 0 <= q <= 1. With q = 0 it is `l0`.

    >>> ds.lq([4, 0, -9], 0.5).value
    5.0
    """
    x, q = as_expression(x, "the argument of lq"), elementwise.constant_scalar(q, "q in lq")
    if not isinstance(q, Constant):
        # The factor keeps 0 ** 0 at 0 should the parameter be set to 0.
        return Named("lq", (x, q), (elementwise.nonzero(x) * abs(x) ** q).sum())
    if not 0 <= q.data <= 1:
        raise ModelError(f"q is {q} in lq, and must lie between 0 and 1: for other powers write ds.sum(abs(x) ** q)")
    return Named("lq", (x, q), l0(x) if q.data == 0 else (abs(x) ** q).sum())


def total_variation(x: Any) -> Expression:
    """The sum of the absolute differences of neighbours, along every axis.

    >>> ds.total_variation([[0, 1], [3, 1]]).value
    6.0
    """
    x = as_expression(x, "the argument of total_variation")
    along = [norm1(structure.diff(x, axis=axis)) for axis in range(x.ndim)]
    return Named("total_variation", (x,), sum(along[1:], along[0]) if along else 0 * x)
