"""`%` and `//` of whole numbers, as lookups in the list of their results."""

from typing import Any

import numpy as np

from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language import categories, nodes
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Constant, as_expression

_MOST_VALUES = 1e6  # of the dividend, each of which gets a cell


def divide_whole(function: np.ufunc, x: Any, divisor: Any) -> Expression:
    """By `np.remainder` or `np.floor_divide`."""
    symbol = "%" if function is np.remainder else "//"
    x, divisor = (as_expression(side, f"an operand of {symbol}") for side in (x, divisor))
    categories.require_numbers(x)
    facts = facts_of(x)
    if not (facts.whole and isinstance(divisor, Constant) and not divisor.shape):
        raise ModelTypeError(
            f"{symbol} takes an integer-valued formula and one plain number, and not {x} and {divisor}: write it with "
            "ds.floor(x / y), ds.table or ds.function"
        )
    if divisor.value == 0:
        raise ModelError(f"{x} {symbol} 0 is undefined: divide by another number")
    lo, hi = (facts.lo.min(), facts.hi.max()) if x.size else (0.0, 0.0)
    if not hi - lo < _MOST_VALUES:
        raise ModelError(
            f"{x} may run from {lo:g} to {hi:g}, which is too far for {symbol}: narrow the domain, or declare the "
            "quotient q and the remainder r as integer variables, with x == divisor * q + r"
        )
    results = function(lo + np.arange(hi - lo + 1), divisor.value)
    return nodes.Named(symbol, (x, divisor), nodes.Pick(Constant(results), x - lo if lo else x))
