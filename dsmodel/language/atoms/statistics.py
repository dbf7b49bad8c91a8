"""Spreads, means and sums of the extreme elements."""

import math
import numbers
from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats, dense_of
from dsmodel.core.errors import ModelError
from dsmodel.language.atoms import elementwise, reductions, structure
from dsmodel.language.atoms.reductions import along, axes_of, options_of
from dsmodel.language.data import as_array
from dsmodel.language.expression import Axis, Expression
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.language.nodes import Multiply, Named, Reduce, picked

_FEW_ELEMENTS = 256  # of a variance, whose deviations each read all the others
_MOST_STEPS = 1e3  # in an element's range: a variance from two moments then keeps ten digits of a step's square
_MOST_CAPPED = 2e5  # coefficients in the capped counts that make up a sum of the largest weights


def var(x: Any, axis: Axis = None, keepdims: bool = False, ddof: float = 0) -> Expression:
    """The variance: the sum of the squared deviations from the mean, over their number less `ddof`.

    >>> ds.var([1, 3]).value, ds.var([1, 3], ddof=1).value
    (1.0, 2.0)
    """
    x = as_expression(x, "the argument of var")
    return Named("var", (x,), _variance("var", x, axis, keepdims, ddof), options_of(axis, keepdims, ddof=ddof))


def std(x: Any, axis: Axis = None, keepdims: bool = False, ddof: float = 0) -> Expression:
    """The standard deviation: the square root of `var`.

    >>> ds.std([1, 5]).value
    2.0
    """
    x = as_expression(x, "the argument of std")
    root = elementwise.sqrt(_variance("std", x, axis, keepdims, ddof))
    return Named("std", (x,), root, options_of(axis, keepdims, ddof=ddof))


def _variance(name: str, x: Expression, axis: Axis, keepdims: bool, ddof: float) -> Expression:
    count = math.prod(x.shape[a] for a in axes_of(x, axis))
    if not (isinstance(ddof, numbers.Real) and -np.inf < ddof < count and x.size):
        raise ModelError(f"{name} has ddof={ddof!r} and {count} elements: give a ddof below their number")
    facts = facts_of(x)
    if facts.terms == 1 and facts.step.all() and facts.span.finite.all():
        lo, hi = facts.lo.min(), facts.hi.max()
        if facts.binary or (count > _FEW_ELEMENTS and hi - lo <= _MOST_STEPS * facts.step.min()):
            moved = x if facts.binary else x - float(np.rint((lo + hi) / 2))
            total = moved.sum(axis, keepdims=keepdims)
            squares = total if facts.binary else elementwise.square(moved).sum(axis, keepdims=keepdims)
            return (count * squares - elementwise.square(total)) / (count * (count - ddof))
    return elementwise.square(x - x.mean(axis, keepdims=True)).sum(axis, keepdims=keepdims) / (count - ddof)


def geo_mean(x: Any, p: Any = None, *, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The geometric mean of x >= 0. With weights p >= 0, it is the product of x ** (p / sum(p)).

    >>> round(ds.geo_mean([2, 8]).value, 9), ds.geo_mean([0, 8]).value
    (4.0, 0.0)
    """
    x = as_expression(x, "the argument of geo_mean")
    rows, shape = along(x, axis, keepdims)
    weights = np.ones(rows.shape[1]) if p is None else as_array(p, "p in geo_mean").ravel()
    if len(weights) != rows.shape[1] or (weights < 0).any() or not weights.any():
        raise ModelError(
            f"geo_mean averages {rows.shape[1]} elements of {x}: give it at least one, and in p a weight of 0 or more "
            "for each, not all 0"
        )
    rows, shares = rows[:, weights > 0], weights[weights > 0] / weights.sum()
    if (facts_of(rows).lo > 0).all():
        body = elementwise.exp(elementwise.log(rows) @ shares)
    else:
        body = elementwise.power(rows, shares if np.ptp(shares) else shares[0]).prod(axis=1)
    shown = (x,) if p is None else (x, Constant(weights))
    return Named("geo_mean", shown, body.reshape(shape), options_of(axis, keepdims))


def sum_largest(x: Any, k: float, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the k largest elements. A fraction in k takes that share of the next one.

    >>> ds.sum_largest([4, 1, 6, 2], 2).value
    10.0
    """
    x = as_expression(x, "the argument of sum_largest")
    body = _top_sum("sum_largest", x, k, axis, keepdims)
    return Named("sum_largest", (x, Constant(k)), body, options_of(axis, keepdims))


def sum_smallest(x: Any, k: float, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the k smallest elements. A fraction in k takes that share of the next one.

    >>> ds.sum_smallest([4, 1, 6, 2], 2).value
    3.0
    """
    x = as_expression(x, "the argument of sum_smallest")
    body = -_top_sum("sum_smallest", -x, k, axis, keepdims)
    return Named("sum_smallest", (x, Constant(k)), body, options_of(axis, keepdims))


def _top_sum(name: str, x: Expression, k: Any, axis: Axis, keepdims: bool) -> Expression:
    rows, shape = along(x, axis, keepdims)
    width = rows.shape[1]
    if isinstance(k, bool) or not isinstance(k, numbers.Real) or not 0 < float(k) <= width:
        raise ModelError(f"k is {k} in {name}, of {width} elements: give a plain number above 0 and at most {width}")
    if 1 < float(k) < width and (capped := _as_capped_counts(x, axis, float(k))) is not None:
        return capped.reshape(shape)

    def top(count: int) -> Expression:
        if count in (1, width):
            return (reductions.max if count == 1 else reductions.sum)(x, axis, keepdims)
        return Reduce("sum_largest", x if axis is None else rows, np.arange(len(rows) + 1) * width, shape, count)

    whole, part = divmod(float(k), 1)
    if not part:
        return top(int(whole))
    return (1 - part) * top(int(whole)) + part * top(int(whole) + 1) if whole else part * top(1)


def _as_capped_counts(x: Expression, axis: Axis, k: float) -> Expression | None:
    """For weights that 0-1 values switch on: each step down the weights counts for up to k of the items above it.

    Capped counts have a cut, a linear form and greedy's fast gains.
    """
    weights, switches = _weights_and_switches(x)
    if not x.size or x.constant or (weights < 0).any() or not facts_of(switches).binary:
        return None
    weights = along(Constant(np.broadcast_to(weights, x.shape)), axis)[0].value
    places = along(Constant(np.broadcast_to(np.arange(switches.size).reshape(switches.shape), x.shape)), axis)[0].value
    order = np.argsort(-weights, axis=1, kind="stable")
    steps = -np.diff(np.take_along_axis(weights, order, axis=1), axis=1, append=0.0)
    row, last = np.nonzero(steps)
    if not 0 < (last + 1).sum() <= max(_MOST_CAPPED, x.size):
        return None
    ptr = np.append(0, np.cumsum(last + 1))
    ranks = np.arange(ptr[-1]) - np.repeat(ptr[:-1], last + 1)
    items = np.take_along_axis(places, order, axis=1)[np.repeat(row, last + 1), ranks].astype(np.int64)
    counts, can_fill = Reduce("sum", picked(switches, items), ptr, row.shape), last + 1 > k
    capped = structure.hstack([counts[~can_fill], elementwise.minimum(counts[can_fill], k)])
    layers = capped[np.argsort(np.argsort(can_fill, kind="stable"))] * steps[row, last]
    return Reduce("sum", layers, np.searchsorted(row, np.arange(len(weights) + 1)), weights.shape[:1])


def _weights_and_switches(x: Expression) -> tuple[Floats, Expression]:
    for data, other in (x.args, x.args[::-1]) if type(x) is Multiply else ():
        if isinstance(data, Constant):
            return dense_of(data.data), other
    return np.ones(()), x
