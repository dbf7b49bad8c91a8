"""Rounding to whole numbers, by counting the thresholds that a value passes."""

from typing import Any

import numpy as np

from dsmodel.core.errors import ModelError
from dsmodel.language import categories
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.language.nodes import Divide, Named, WholeBelow
from dsmodel.language.operators import checked_size

_FEW_STEPS = 64  # with more, a quotient of whole numbers is quicker as one lookup
_MOST_STEPS = 10_000  # each is a comparison, which every move reads
_RANGE_ERROR = 1e-9  # a range may fall short of a whole number by this share, and still reach it


def floor(x: Any) -> Expression:
    """The largest whole number that is at most x, whose range must be bounded.

    As in a comparison, a sum that misses a whole number by round-off alone counts as that number.

    >>> ds.floor([-1.5, 2, 2.5]).value
    array([-2.,  2.,  2.])
    """
    return _rounded("floor", x, 1.0)


def ceil(x: Any) -> Expression:
    """The least whole number that is at least x, whose range must be bounded.

    >>> ds.ceil([-1.5, 2, 2.5]).value
    array([-1.,  2.,  3.])
    """
    return _rounded("ceil", x, -1.0)


def _rounded(name: str, x: Any, way: float) -> Expression:
    """`way * floor(way * x)`."""
    x = as_expression(x, f"the argument of {name}")
    categories.require_numbers(x)
    facts = facts_of(x)
    if facts.whole:
        return Named(name, (x,), x)
    if x.constant:
        return Named(name, (x,), 0.0 - way * (WholeBelow((-way * x,), x.shape, x.labels) + 1))
    span = facts.span.scaled(np.array(way))
    least = np.floor(span.lo)
    steps = (np.floor(span.hi + _RANGE_ERROR * np.maximum(span.size, 1)) - least).max() if span.finite.all() else np.inf
    if _FEW_STEPS < steps < np.inf and _divides_whole_numbers(x):
        return Named(name, (x,), 0.0 + way * ((way * x.args[0]) // x.args[1]))
    if steps > _MOST_STEPS:
        rule = "k <= x, if a larger value is better" if way > 0 else "k >= x, if a smaller value is better"
        raise ModelError(
            f"{x} may run from {facts.lo.min():g} to {facts.hi.max():g}, which is too far for {name}: narrow the "
            f"domains to {_MOST_STEPS:,} whole numbers, or declare an integer variable k with {rule}"
        )
    checked_size((*x.shape, int(steps)))
    levels = way * (least[..., None] + 1 + np.arange(max(steps, 1)))
    passed = (x[..., None] >= levels if way > 0 else x[..., None] <= levels).sum(axis=-1)
    node = Named(name, (x,), way * least + passed if way > 0 else way * least - passed)
    node.labels = x.labels
    return node


def _divides_whole_numbers(x: Expression) -> bool:
    if not (isinstance(x, Divide) and isinstance(x.args[1], Constant) and not x.args[1].shape):
        return False
    return all(facts_of(side).whole for side in x.args)
