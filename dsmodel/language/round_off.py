"""The sizes of the parts that a formula adds up, which set its round-off."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats, zero_band
from dsmodel.language import nodes
from dsmodel.language.data import densified
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.inspection.facts import Inspector

_LONG_SUM_ERROR = 1e-10  # as a share of the size of its parts


def settled_argument(node: nodes.Elementwise, values: dict[int, Any], facts: Inspector) -> Any:
    """The value of the node's first argument. `values` has the value of every node below it, by id.

    A sum that misses 0 by round-off alone is read as 0, as in the compiled model. Otherwise
    `nonzero(0.1 + 0.2 - 0.3)` would be 1, and `sqrt(0.3 - 0.1 - 0.2)` an error. A comparison of decimals
    also forgives the round-off of a long sum.
    """
    arg, p = node.args[0], node.parameter(*(values[id(extra)] for extra in node.args[1:]))
    t = values[id(arg)]
    if not (node.function.is_sensitive_at_zero(p) and nodes.is_linear(arg)):
        return t
    t, size = densified(t), np.nan_to_num(magnitude(arg, lambda part: values[id(part)], {}), posinf=0.0)
    above = zero_band(size)
    if isinstance(node, nodes.Indicator) and np.any((above < np.abs(t)) & (np.abs(t) <= _LONG_SUM_ERROR * size)):
        above = np.maximum(above, facts(arg).step / 2)
    below = _LONG_SUM_ERROR * size if node.function.floor(p) == 0 else above
    return np.where((-below <= t) & (t <= above), 0.0, t)


def magnitude(root: Expression, value_of: Callable[[Expression], Any], sizes: dict[int, Any]) -> Floats:
    """The sum of the sizes of the parts that linear steps add up. `sizes` remembers those of nodes, by id."""
    for node in in_order([root], descend=lambda node: nodes.is_linear(node) and id(node) not in sizes):
        if id(node) not in sizes:
            sizes[id(node)] = linear_size(node, sizes, value_of) if nodes.is_linear(node) else abs(value_of(node))
    return densified(sizes[id(root)])


def linear_size(node: Expression, sizes: dict[int, Any], value_of: Callable[[Expression], Any]) -> Any:
    """One step of `magnitude`, from the sizes of the node's arguments."""
    parts = [sizes[id(arg)] for arg in node.args]
    if isinstance(node, nodes.Subtract):
        parts[1] = -parts[1]
    elif isinstance(node, nodes.Divide):
        parts[1] = value_of(node.args[1])
    return abs(node.compute(*parts))
