"""Products of two matrices of expressions, of which only a weighted sum or a few elements are wanted."""

from __future__ import annotations

import numpy as np

from dsmodel.language import nodes
from dsmodel.language.expression import Expression


def contracted(node: Expression) -> Expression | None:
    """An equal expression that never forms the whole product, which takes a gate for every triple of indices."""
    if isinstance(node, nodes.Reduce) and node.kind == "sum" and node.size == 1:
        return _weighted_sum(node)
    if isinstance(node, nodes.Rearrange) and len(node.args) == 1 and (factors := _factors(node.args[0])):
        a, b = factors
        if node.size < node.args[0].size:
            row, column = np.divmod(node.positions, b.shape[1])
            return (a[row] * b.T[column]).sum(axis=-1)
    return None


def _weighted_sum(node: Expression) -> Expression | None:
    """`sum(C * (A @ B))` is `sum(A * (C @ B.T))`."""
    inner = node.args[0]
    for weights, product in (inner.args, inner.args[::-1]) if isinstance(inner, nodes.Multiply) else ():
        if weights.constant and weights.shape == product.shape and (factors := _factors(product)):
            a, b = factors
            moved = nodes.MatMul((weights, b.T), a.shape)
            return nodes.Reduce("sum", nodes.Multiply((a, moved), a.shape), np.array([0, a.size]), node.shape)
    return None


def _factors(node: Expression) -> tuple[Expression, Expression] | None:
    """A constant on the outside of a product goes into the nearer factor."""
    if not (isinstance(node, nodes.MatMul) and all(arg.ndim == 2 for arg in node.args)):
        return None
    a, b = node.args
    if not (a.constant or b.constant):
        return a, b
    inner = _factors(b if a.constant else a)
    if inner is None:
        return None
    if a.constant:
        return nodes.MatMul((a, inner[0]), (a.shape[0], inner[0].shape[1])), inner[1]
    return inner[0], nodes.MatMul((inner[1], b), (inner[1].shape[0], b.shape[1]))
