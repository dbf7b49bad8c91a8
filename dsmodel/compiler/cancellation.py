"""Where compiling adds up numbers that cancel, and so rounds differently from the formula as written."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import EXACT_INTEGERS, ROUND_OFF, Floats, are_whole, dense_of, reduce_segments, stored
from dsmodel.core.functions import EXP, POWER, SQUARE, ScalarFunction
from dsmodel.language import nodes
from dsmodel.language.evaluation import evaluate
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Variable
from dsmodel.language.round_off import linear_size, magnitude

_UNKNOWN_SIZE = 1e-100  # tiny, so that it excuses no round-off, but not 0
_LONGEST_CHAIN = 16  # of steps from a constraint down to a steep function; it bounds the recursion
_ELEMENTWISE_LINEAR = nodes.Add | nodes.Subtract | nodes.Negate | nodes.Multiply | nodes.Divide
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
    if any(_as_steep(node) for node in order):
        return np.concatenate([np.ravel(_at_limit(root, np.zeros(root.shape), cancelled)) for root in roots])
    return np.concatenate([cancelled(root) for root in roots])


def _as_steep(node: Expression) -> tuple[ScalarFunction, float] | None:
    if isinstance(node, nodes.Multiply) and node.args[0] is node.args[1]:
        return POWER, 2.0
    if not isinstance(node, nodes.Elementwise) or node.function not in (EXP, POWER, SQUARE):
        return None
    return (POWER, 2.0) if node.function is SQUARE else (node.function, node.parameter(*evaluate(node.args[1:])))


def _at_limit(node: Expression, level: Floats, cancelled: Callable[[Expression], Floats], depth: int = 0) -> Floats:
    """What cancels in a node where its value is `level`: a steep function scales that by its slope there."""
    if isinstance(node, nodes.Named):
        return _at_limit(node.args[-1], level, cancelled, depth)
    plain, varying = cancelled(node).reshape(node.shape), [arg for arg in node.args if not arg.constant]
    if not varying or varying[0] is not varying[-1] or varying[0].shape != node.shape or depth > _LONGEST_CHAIN:
        return plain
    arg = varying[0]
    if steep := _as_steep(node):
        function, p = steep
        inner = np.log(np.abs(level)) if function is EXP else np.abs(level) ** np.divide(1, p)
        scaled = np.abs(function.slope(inner, p)) * _at_limit(arg, inner, cancelled, depth + 1)
        return np.where(np.isfinite(scaled) & (level != 0), scaled, plain)
    if not (isinstance(node, _ELEMENTWISE_LINEAR) and nodes.is_linear(node) and len(varying) == 1):
        return plain
    data = [dense_of(evaluate([each])[0]) if each.constant else np.float64(0) for each in node.args]
    shift, adds = node.compute(*data), isinstance(node, _ADDING)
    factor = node.compute(
        *(np.float64(1) if each is arg else value * (not adds) for each, value in zip(node.args, data))
    )
    own = np.maximum(plain - np.abs(factor) * cancelled(arg).reshape(node.shape), 0.0) * adds
    # Taking the argument's share off leaves round-off of that share, which is no cancelled constant.
    own = np.where(own > ROUND_OFF * (plain + np.abs(shift)), own, 0.0)
    return own + np.abs(factor) * _at_limit(arg, (level - shift) / factor, cancelled, depth + 1)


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
