"""Evaluating `max(S * z, axis=1)` from the columns that z picks, since the whole product is as large as the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Constant, is_sparse
from dsmodel.language.nodes import Multiply, Named, Reduce

_MANY_CELLS = 100_000  # a smaller product takes no time


def unneeded_products(order: Sequence[Expression], roots: Sequence[Expression]) -> set[int]:
    """The ids of the products of a matrix and a row, of which nothing is read but the maximum of each row."""
    found = {id(node) for node in order if type(node) is Multiply and _scales_columns(node)}
    for node in order if found else ():
        for arg in node.args[-1:] if isinstance(node, Named) else node.args:
            if id(arg) in found and not _is_maximum_by_row(node):
                found.remove(id(arg))
    return found.difference(map(id, roots))


def _scales_columns(product: Expression) -> bool:
    if product.ndim != 2 or product.size < _MANY_CELLS:
        return False
    data, row = product.args if product.args[0].constant else product.args[::-1]
    is_matrix = type(data) is Constant and not is_sparse(data) and data.shape == product.shape
    return is_matrix and not row.constant and row.shape in (product.shape[1:], (1, product.shape[1]))


def _is_maximum_by_row(node: Expression) -> bool:
    if not (isinstance(node, Reduce) and node.kind == "max"):
        return False
    return bool((np.diff(node.ptr) == node.args[0].shape[1]).all())


def row_maxima(product: Expression, *args: Floats) -> Floats:
    """From the values of such a product's arguments."""
    matrix, row = args if product.args[0].constant else args[::-1]
    used = np.flatnonzero(row)
    if not np.isfinite(row).all() or len(used) == row.size:
        return product.compute(*args).max(axis=1)
    return (matrix[:, used] * np.ravel(row)[used]).max(axis=1, initial=0.0)
