"""Reading a sum that misses 0 by round-off alone as 0, as the compiled model does.

Otherwise `nonzero(0.1 + 0.2 - 0.3)` would be 1, and `sqrt(0.3 - 0.1 - 0.2)` an error.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import EPS, Floats
from dsmodel.language import nodes
from dsmodel.language.data import densified
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order

_LONG_SUM_ERROR = 1e-10  # as a share of the size of its parts


def settled_argument(node: nodes.Elementwise, values: dict[int, Any]) -> Any:
    """The value of the node's first argument. `values` has the value of every node below it, by id."""
    arg, p = node.args[0], node.parameter(*(values[id(extra)] for extra in node.args[1:]))
    t = values[id(arg)]
    if not (node.function.is_sensitive_at_zero(p) and nodes.is_linear(arg)):
        return t
    t, size = densified(t), np.nan_to_num(_magnitude(arg, values), posinf=0.0)
    below = _LONG_SUM_ERROR if node.function.floor(p) == 0 else 2 * EPS
    return np.where((-below * size <= t) & (t <= 2 * EPS * size), 0.0, t)


def _magnitude(root: Expression, values: dict[int, Any]) -> Floats:
    """The sum of the sizes of the parts that linear steps add up."""
    sizes: dict[int, Any] = {}
    for node in in_order([root], descend=nodes.is_linear):
        if not nodes.is_linear(node):
            sizes[id(node)] = abs(values[id(node)])
            continue
        parts = [sizes[id(arg)] for arg in node.args]
        if isinstance(node, nodes.Subtract):
            parts[1] = -parts[1]
        elif isinstance(node, nodes.Divide):
            parts[1] = values[id(node.args[1])]
        sizes[id(node)] = abs(node.compute(*parts))
    return densified(sizes[id(root)])
