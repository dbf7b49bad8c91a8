"""The value of an expression at a point, in plain NumPy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmodel.language.data import densified
from dsmodel.language.graph import in_order
from dsmodel.language.inspection.facts import Inspector
from dsmodel.language.nodes import Elementwise, Reduce
from dsmodel.language.round_off import magnitude, settled_argument
from dsmodel.language.row_maxima import row_maxima, unneeded_products

if TYPE_CHECKING:
    from dsmodel.language.expression import Expression


class Evaluator:
    """Evaluates some expressions at many points, walking their graph once."""

    def __init__(self, roots: Sequence[Expression]) -> None:
        self._roots = roots
        self._order = in_order(roots)
        self._unneeded = unneeded_products(self._order, roots)
        self._facts = Inspector()
        self.size = len(self._order)

    def __call__(self, point: Mapping[Any, Any] | None = None) -> list[Any]:
        """`point` gives values to leaves, in place of their own."""
        values = self._values(point)
        return [values[id(root)] for root in self._roots]

    def magnitude(self, point: Mapping[Any, Any]) -> Any:
        """The sum of the sizes of the parts that the first expression adds up, which sets its round-off."""
        values = self._values(point)
        return magnitude(self._roots[0], lambda node: values[id(node)], {})

    def _values(self, point: Mapping[Any, Any] | None) -> dict[int, Any]:
        values = {id(leaf): value for leaf, value in (point or {}).items()}
        with np.errstate(all="ignore"):
            for node in self._order:
                args = [values[id(arg)] for arg in node.args]
                if isinstance(node, Elementwise):
                    args[0] = settled_argument(node, values, self._facts)
                if id(node) in self._unneeded:  # its reader finds its row maxima in its place
                    values[id(node)] = row_maxima(node, *args)
                elif type(node) is Reduce and id(node.args[0]) in self._unneeded:
                    values[id(node)] = args[0].reshape(node.shape)
                elif args or id(node) not in values:
                    values[id(node)] = node.compute(*args)
        return values


def evaluate(roots: Sequence[Expression], point: Mapping[Any, Any] | None = None) -> list[Any]:
    return Evaluator(roots)(point)


def as_output(node: Expression, value: Any) -> Any:
    """The node's value as a float or a label, or as an array that the caller owns."""
    if node.categories is not None:
        return node.categories.decoded(value)
    array = np.array(densified(value), dtype=float)
    return array if array.shape else float(array)
