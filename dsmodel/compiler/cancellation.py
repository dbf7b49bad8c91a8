"""Where compiling adds up numbers that cancel, and so rounds differently from the formula as written."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import EXACT_INTEGERS, Floats, are_whole, dense_of, reduce_segments, stored
from dsmodel.language import nodes
from dsmodel.language.evaluation import evaluate
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Variable
from dsmodel.language.round_off import linear_size, magnitude

_UNKNOWN_SIZE = 1e-100  # tiny, so that it excuses no round-off, but not 0
_ADDING = nodes.Add | nodes.Subtract | nodes.Negate | nodes.Rearrange | nodes.Named


def cancelled_constants(roots: Sequence[Expression], layout: Layout) -> Floats:
    """For each element of the roots, the size of the constants that cancel in it, as in pos(x + 20 - 20.1) <= 0."""
    order, tops = in_order(roots, descend=lambda node: not node.constant), set(map(id, roots))
    if not roots or (layout.origin is None and not any(_adds_constant(each) for each in order if id(each) not in tops)):
        return np.zeros(sum(root.size for root in roots))
    exact: set[int] = set()  # nodes that only add and move whole offsets
    offsets: dict[int, Any] = {}
    sizes: dict[int, Any] = {}
    rough: dict[int, Any] = {}

    def cancelled(node: Expression) -> Floats:
        return np.ravel(np.maximum(dense_of(sizes[id(node)]) - np.abs(dense_of(offsets[id(node)])), 0.0))

    for node in order:
        if node.constant:
            offset = evaluate([node])[0]
            size = abs(offset)
            if are_whole(stored(offset)).all():
                exact.add(id(node))
        elif isinstance(node, Variable):
            offset = layout.origin_of(node).reshape(node.shape)
            size = abs(offset)
            exact.add(id(node))
        elif nodes.is_linear(node):
            offset = node.compute(*(offsets[id(arg)] for arg in node.args))
            size = linear_size(node, sizes, lambda part: offsets[id(part)])
            if isinstance(node, _ADDING) and exact.issuperset(map(id, node.args)) and np.all(size < EXACT_INTEGERS):
                size = abs(offset)
                exact.add(id(node))
        else:
            offset = size = np.zeros(node.shape)
            if isinstance(node, nodes.Elementwise) and node.function.at_zero != "jump":
                size = cancelled(node.args[0]).reshape(node.shape)
            elif isinstance(node, nodes.Multiply):
                for one, other in (node.args, node.args[::-1]):
                    size = size + cancelled(one).reshape(one.shape) * rough_size(other, rough)
            elif isinstance(node, nodes.Reduce):
                size = reduce_segments(np.maximum, cancelled(node.args[0]), node.ptr).reshape(node.shape)
        offsets[id(node)], sizes[id(node)] = offset, size
    return np.concatenate([cancelled(root) for root in roots])


def _adds_constant(node: Expression) -> bool:
    return isinstance(node, nodes.Add | nodes.Subtract) and node.args[0].constant != node.args[1].constant


def rough_size(root: Expression, sizes: dict[int, Any]) -> Floats:
    """About how large each element gets. An atom of unknown size counts as tiny. `sizes` remembers those of nodes."""

    def of_leaf(node: Expression) -> Any:
        if isinstance(node, Variable):
            return np.maximum(np.abs(node.entries.lo), np.abs(node.entries.hi)).reshape(node.shape)
        jumps = isinstance(node, nodes.Elementwise) and node.function.at_zero == "jump"
        return evaluate([node])[0] if node.constant else np.full(node.shape, 1.0 if jumps else _UNKNOWN_SIZE)

    def largest(node: Expression) -> Any:
        kinked = isinstance(node, nodes.Elementwise) and node.function.at_zero == "kink"
        return magnitude(node.args[0], of_leaf, sizes) if kinked else of_leaf(node)

    return magnitude(root, largest, sizes)
