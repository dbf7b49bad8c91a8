"""Atoms that act on each element."""

from typing import Any

import numpy as np

from dsmodel.core import functions
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language.alignment import broadcast_labels
from dsmodel.language.atoms import reductions, structure
from dsmodel.language.expression import Expression
from dsmodel.language.inspection import patterns
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.language.nodes import Elementwise, Named, Negate, Rearrange
from dsmodel.language.operators import broadcast_shape


def _apply(function: functions.ScalarFunction, x: Any) -> Expression:
    if not isinstance(x, Expression):
        x = as_expression(x, f"the argument of {function.name}")
    return Elementwise(function, x)


def abs(x: Any) -> Expression:
    """The absolute value.

    >>> ds.abs([-2, 3]).value
    array([2., 3.])
    """
    if isinstance(x, Expression) and patterns.is_sign(x):
        return Named("abs", (x,), nonzero(x))
    return _apply(functions.ABS, x)


def square(x: Any) -> Expression:
    """x * x.

    >>> ds.square([-2, 3]).value
    array([4., 9.])
    """
    return _apply(functions.SQUARE, x)


def sqrt(x: Any) -> Expression:
    """The square root, for x >= 0.

    >>> ds.sqrt([0, 9]).value
    array([0., 3.])
    """
    return _apply(functions.SQRT, x)


def exp(x: Any) -> Expression:
    """e to the power x.

    >>> ds.exp(0).value
    1.0
    """
    return _apply(functions.EXP, x)


def log(x: Any) -> Expression:
    """The natural logarithm, for x > 0.

    >>> ds.log(1).value
    0.0
    """
    x = as_expression(x, "the argument of log")
    if (t := patterns.logit_of(x)) is not None:
        return Named("log", (x,), -logistic(-t))
    if (found := patterns.shifted_exponential(x)) is not None:
        factor, t = found
        return Named("log", (x,), logistic(t) if (factor == 1).all() else logistic(t) + np.log(factor))
    return Elementwise(functions.LOG, x)


def log1p(x: Any) -> Expression:
    """log(1 + x), for x > -1.

    >>> ds.log1p(0).value
    0.0
    """
    x = as_expression(x, "the argument of log1p")
    if (t := patterns.exponent_in(x)) is not None:
        return Named("log1p", (x,), logistic(t))
    if isinstance(x, Negate) and (t := patterns.logit_of(x.args[0])) is not None:
        return Named("log1p", (x,), -logistic(t))
    return Elementwise(functions.LOG1P, x)


def sin(x: Any) -> Expression:
    """The sine.

    >>> ds.sin(np.pi / 2).value
    1.0
    """
    return _apply(functions.SIN, x)


def cos(x: Any) -> Expression:
    """The cosine.

    >>> ds.cos(0).value
    1.0
    """
    return _apply(functions.COS, x)


def tanh(x: Any) -> Expression:
    """The hyperbolic tangent.

    >>> ds.tanh(100).value
    1.0
    """
    return _apply(functions.TANH, x)


def arctan(x: Any) -> Expression:
    return _apply(functions.ARCTAN, x)


def pos(x: Any) -> Expression:
    """max(x, 0).

    >>> ds.pos([-2, 3]).value
    array([0., 3.])
    """
    return _apply(functions.POS, x)


def neg(x: Any) -> Expression:
    """max(-x, 0), as in CVXPY.

    >>> ds.neg([-2, 3]).value
    array([2., 0.])
    """
    x = as_expression(x, "the argument of neg")
    return Named("neg", (x,), pos(-x))


def inv_pos(x: Any) -> Expression:
    """1 / x, for x > 0.

    >>> ds.inv_pos([1, 4]).value
    array([1.  , 0.25])
    """
    x = as_expression(x, "the argument of inv_pos")
    # The root has x refused where it is negative.
    return Named("inv_pos", (x,), power(x, -1) if (facts_of(x).lo >= 0).all() else power(sqrt(x), -2))


def entr(x: Any) -> Expression:
    """-x * log(x), for x >= 0. It is 0 at 0.

    >>> ds.entr([0, 0.5, 1]).value.round(4)
    array([0.    , 0.3466, 0.    ])
    """
    return _apply(functions.ENTR, x)


def rel_entr(x: Any, y: Any) -> Expression:
    x, y = as_expression(x, "x in rel_entr"), as_expression(y, "y in rel_entr")
    return Named("rel_entr", (x, y), -entr(x) - x * log(y))


def kl_div(x: Any, y: Any) -> Expression:
    """x * log(x / y) - x + y, for x >= 0 and y > 0. It is y where x is 0.

    >>> ds.kl_div([0, 1], [2, 1]).value
    array([2., 0.])
    """
    x, y = as_expression(x, "x in kl_div"), as_expression(y, "y in kl_div")
    return Named("kl_div", (x, y), -entr(x) - x * log(y) - x + y)


def nonzero(x: Any) -> Expression:
    """1 where x != 0, and 0 elsewhere.

    >>> ds.nonzero([-2, 0]).value
    array([1., 0.])
    """
    x = as_expression(x, "the argument of nonzero")
    node = Elementwise(functions.NONZERO, patterns.with_same_zeros(x))
    return node if node.args[0] is x else Named("nonzero", (x,), node)


def sign(x: Any) -> Expression:
    """-1, 0 or 1, as in NumPy.

    >>> ds.sign([-2, 0, 3]).value
    array([-1.,  0.,  1.])
    """
    x = as_expression(x, "the argument of sign")
    return Named("sign", (x,), nonzero(pos(x)) - nonzero(pos(-x)))


def logistic(x: Any) -> Expression:
    """log(1 + exp(x)), without overflow.

    >>> ds.logistic(1000).value
    1000.0
    """
    return _apply(functions.LOGISTIC, x)


def sigmoid(x: Any) -> Expression:
    """1 / (1 + exp(-x)), without overflow. Its logarithm, and that of 1 - sigmoid(x), keep all their digits.

    >>> ds.sigmoid(0).value, ds.log(ds.sigmoid(-1000)).value
    (0.5, -1000.0)
    """
    x = as_expression(x, "the argument of sigmoid")
    return Named("sigmoid", (x,), exp(-logistic(-x)))


def huber(x: Any, M: Any = 1) -> Expression:
    """x**2 while abs(x) <= M, and 2 * M * abs(x) - M**2 beyond.

    >>> ds.huber([0.5, 3], M=1).value
    array([0.25, 5.  ])
    """
    node = Elementwise(functions.HUBER, as_expression(x, "the argument of huber"), constant_scalar(M, "M in huber"))
    if isinstance(node.args[1], Constant):
        node.parameter(node.args[1].data)
    return node


def power(x: Any, p: Any) -> Expression:
    """x ** p. A fractional p needs x >= 0, and an exponent that holds a variable needs x > 0.

    >>> ds.power([-2, 3], 3).value
    array([-8., 27.])
    """
    x, p = as_expression(x, "the base of a power"), as_expression(p, "the exponent")
    if p.constant and not p.shape:
        return Elementwise(functions.POWER, x, p)
    shape = broadcast_shape("**", x, p)
    if not isinstance(p, Constant):
        return Named("power", (x, p), exp(p * log(x)))
    # One batch for each distinct exponent, put back in order.
    exponents = np.broadcast_to(p.value, shape).ravel()
    flat = structure.broadcast_to(x, shape).ravel()
    batches = tuple(power(flat[exponents == value], value) for value in np.unique(exponents)) or (flat,)
    positions = np.argsort(np.argsort(exponents, kind="stable")).reshape(shape)
    return Named("power", (x, p), Rearrange(batches, positions, ("concatenate", "")))


def maximum(*args: Any) -> Expression:
    """The largest of two or more arguments, elementwise.

    >>> ds.maximum([1, 5], 3).value
    array([3., 5.])
    """
    return _extreme("maximum", args)


def minimum(*args: Any) -> Expression:
    """The smallest of two or more arguments, elementwise.

    >>> ds.minimum([1, 5], 3).value
    array([1., 3.])
    """
    return _extreme("minimum", args)


def _extreme(name: str, args: tuple[Any, ...]) -> Expression:
    if len(args) < 2:
        raise ModelTypeError(f"{name} compares two or more arguments: for one array's, write ds.{name[:3]}(x)")
    shown = tuple(as_expression(arg, f"an argument of {name}") for arg in args)
    reduce = reductions.max if name == "maximum" else reductions.min
    node = Named(name, shown, reduce(structure.stack_broadcast(name, *shown), axis=-1))
    for arg in shown:
        if arg.labels:
            node.labels = broadcast_labels(node.labels, arg.labels, node.shape)
    return node


def constant_scalar(value: Any, what: str) -> Expression:
    node = as_expression(value, what)
    if node.shape or not node.constant:
        raise ModelError(f"{what} is {node}: give one number, or a scalar Parameter")
    return node
