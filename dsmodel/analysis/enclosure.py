"""Interval arithmetic on sympy formulas."""

from functools import reduce
from typing import Any

import numpy as np
import sympy

from dsmodel.core import functions
from dsmodel.core.arrays import FEW_ROUNDINGS, Floats
from dsmodel.core.span import Span

_FUNCTIONS = {
    sympy.exp: functions.EXP,
    sympy.log: functions.LOG,
    sympy.sin: functions.SIN,
    sympy.cos: functions.COS,
    sympy.tanh: functions.TANH,
    sympy.atan: functions.ARCTAN,
}


class OutOfReach(Exception):
    """The term is not smooth, or too large."""


def enclosure(formula: Any, known: dict[Any, Span]) -> Span:
    """The formula's range, from those of its symbols in `known`, which also remembers its parts."""
    if formula in known:
        return known[formula]
    if formula.is_number:
        if not formula.is_real:
            raise OutOfReach
        return Span.exactly(np.array(float(formula)))
    args = [enclosure(arg, known) for arg in formula.args]
    if formula.is_Add:
        span = reduce(_outward_sum, args)
    elif formula.is_Mul:
        span = reduce(_product, args)
    elif formula.is_Pow and formula.exp.is_number:
        broken = (args[0].lo < 0) & (args[0].hi > 0) & bool(formula.exp < 0)
        span = functions.POWER.values_on(args[0], float(formula.exp)).widened(broken, broken)
    elif formula.func in _FUNCTIONS:
        span = _FUNCTIONS[formula.func].values_on(args[0], 0.0)
    else:
        raise OutOfReach
    known[formula] = span
    return span


def _product(a: Span, b: Span) -> Span:
    """A finite product with a factor that has overflowed comes of underflow in the other, and says nothing."""
    product = a * b
    is_lost = ((a.lo == np.inf) | (a.hi == -np.inf) | (b.lo == np.inf) | (b.hi == -np.inf)) & product.finite
    return product.widened(is_lost, is_lost)


def _outward_sum(a: Span, b: Span) -> Span:
    """Rounded outwards where cancellation could flip a sign."""

    def error(first: Floats, second: Floats) -> Floats:
        cancels = (first * second < 0) & (first + second != 0)
        return np.where(cancels, FEW_ROUNDINGS * np.minimum(np.abs(first), np.abs(second)), 0.0)

    return Span(a.lo + b.lo - error(a.lo, b.lo), a.hi + b.hi + error(a.hi, b.hi)).without_nan()
