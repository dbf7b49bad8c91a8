"""Where compiling adds up numbers that cancel, and so rounds differently from the formula as written."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import (
    EXACT_INTEGERS,
    FEW_ROUNDINGS,
    ROUND_OFF,
    Floats,
    are_whole,
    dense_of,
    reduce_segments,
    stored,
)
from dsmodel.core.functions import EXP, LOGISTIC, POWER, SQUARE, ScalarFunction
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
    swings: dict[int, Any] = {}  # about how far each gets from its offset
    has_products = any(isinstance(node, nodes.Multiply) and not nodes.is_linear(node) for node in order)
    has_steep = any(_as_steep(node) for node in order)
    ceilings = _ceilings(roots, order) if has_steep else {}

    def cancelled(node: Expression) -> Floats:
        return np.ravel(np.maximum(dense_of(sizes[id(node)]) - np.abs(dense_of(offsets[id(node)])), 0.0))

    def reach(node: Expression) -> Floats:
        return dense_of(swings[id(node)]) + np.abs(dense_of(offsets[id(node)]))

    def swing(node: Expression) -> Any:
        if isinstance(node, Variable):
            origin, box = layout.origin_of(node), node.entries.window
            return np.maximum(np.abs(box.lo - origin), np.abs(box.hi - origin)).reshape(node.shape)
        if node.constant:
            return np.broadcast_to(0.0, node.shape)
        if nodes.is_linear(node):
            scales = not isinstance(node, _ADDING)
            parts = {id(arg): sizes[id(arg)] if scales and arg.constant else swings[id(arg)] for arg in node.args}
            return linear_size(node, parts, lambda part: offsets[id(part)])
        at_zero = node.function.at_zero if isinstance(node, nodes.Elementwise) else None
        return reach(node.args[0]) if at_zero == "kink" else np.full(node.shape, 1.0 * (at_zero == "jump"))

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
                a, b = (cancelled(arg).reshape(arg.shape) for arg in node.args)
                size = size + a * reach(node.args[1]) + b * reach(node.args[0]) + FEW_ROUNDINGS * a * b
            elif isinstance(node, nodes.Reduce):
                size = node.count * reduce_segments(np.maximum, cancelled(node.args[0]), node.ptr).reshape(node.shape)
            if has_steep and (steep := _as_steep(node)):
                inner = cancelled(node.args[0]).reshape(node.shape)
                size = np.fmin(size, inner * _steepest(*steep, ceilings[id(node)], FEW_ROUNDINGS * inner))
        offsets[id(node)], sizes[id(node)] = offset, size
        if has_products:
            swings[id(node)] = swing(node)
    if has_steep:
        return np.concatenate([np.ravel(_at_limit(root, np.zeros(root.shape), cancelled)) for root in roots])
    return np.concatenate([cancelled(root) for root in roots])


def _as_steep(node: Expression) -> tuple[ScalarFunction, float] | None:
    if isinstance(node, nodes.Multiply) and node.args[0] is node.args[1]:
        return POWER, 2.0
    if not isinstance(node, nodes.Elementwise) or node.function not in (EXP, LOGISTIC, POWER, SQUARE):
        return None
    return (POWER, 2.0) if node.function is SQUARE else (node.function, node.parameter(*evaluate(node.args[1:])))


def _argument_at(function: ScalarFunction, p: float, level: Floats) -> Floats:
    """Where a steep function has that size."""
    if function is LOGISTIC:
        return level + np.log(-np.expm1(-level))
    return np.log(level) if function is EXP else level ** np.divide(1, p)


def _steepest(function: ScalarFunction, p: float, ceiling: Floats, doubt: Floats) -> Floats | float:
    """The largest slope while the value is at most the ceiling, and the argument is known to within `doubt`."""
    if function is POWER and 0 <= p <= 1:
        return np.inf
    return np.abs(function.slope(_argument_at(function, p, ceiling) + doubt, p))


def _ceilings(roots: Sequence[Expression], order: Sequence[Expression]) -> dict[int, Any]:
    """The most that each node's size can be where a root that reads it is 0. No part exceeds a sum of positive ones."""
    varying = [node for node in order if not node.constant]
    data = {id(node): evaluate([node])[0] for node in order if node.constant}
    positive = {key for key, value in data.items() if (stored(value) >= 0).all()}
    for node in varying:
        if _is_never_negative(node, positive):
            positive.add(id(node))
    ceilings: dict[int, Any] = defaultdict(float, {id(root): 0.0 for root in roots})
    for node in reversed(varying):
        ceiling, constants = ceilings[id(node)], [data[id(arg)] for arg in node.args if arg.constant]
        adds_up = id(node) in positive and _keeps_sign(node)
        if isinstance(node, nodes.Rearrange) or (isinstance(node, nodes.Reduce) and adds_up):
            ceiling = np.max(ceiling, initial=0.0)
        elif isinstance(node, nodes.MatMul) and adds_up and constants:
            weights = stored(constants[0])
            ceiling = np.max(ceiling, initial=0.0) / weights[weights > 0].min(initial=np.inf)
        elif isinstance(node, _ELEMENTWISE_LINEAR) and constants and nodes.is_linear(node):
            size = np.abs(dense_of(constants[0]))
            if isinstance(node, nodes.Multiply):
                ceiling = np.where(size > 0, ceiling / size, 0.0)
            else:
                ceiling = ceiling * size if isinstance(node, nodes.Divide) else ceiling + size
        elif not (isinstance(node, nodes.Negate | nodes.Named) or (isinstance(node, nodes.Add) and adds_up)):
            ceiling = np.inf
        for arg in node.args[-1:] if isinstance(node, nodes.Named) else node.args:
            passed = ceiling if arg.shape == node.shape else np.max(ceiling, initial=0.0)
            ceilings[id(arg)] = np.maximum(ceilings[id(arg)], passed)
    return ceilings


def _keeps_sign(node: Expression) -> bool:
    if isinstance(node, nodes.Reduce):
        return node.kind in ("sum", "max")
    return isinstance(node, nodes.Add | nodes.Multiply | nodes.Divide | nodes.MatMul | nodes.Rearrange)


def _is_never_negative(node: Expression, positive: set[int]) -> bool:
    """`positive` has the ids of the nodes below it that are never negative."""
    if isinstance(node, Variable):
        return bool((node.entries.lo >= 0).all())
    if isinstance(node, nodes.Named):
        return id(node.args[-1]) in positive
    if steep := _as_steep(node):
        return steep[0] is not POWER or steep[1] % 2 != 1 or id(node.args[0]) in positive
    if isinstance(node, nodes.Elementwise):
        return node.function.at_zero != "smooth"
    return _keeps_sign(node) and positive.issuperset(map(id, node.args))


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
        inner = _argument_at(function, p, np.abs(level))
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
            return np.maximum(np.abs(node.entries.window.lo), np.abs(node.entries.window.hi)).reshape(node.shape)
        jumps = isinstance(node, nodes.Elementwise) and node.function.at_zero == "jump"
        return evaluate([node])[0] if node.constant else np.full(node.shape, 1.0 if jumps else _UNKNOWN_SIZE)

    def largest(node: Expression) -> Any:
        kinked = isinstance(node, nodes.Elementwise) and node.function.at_zero == "kink"
        return magnitude(node.args[0], of_leaf, sizes) if kinked else of_leaf(node)

    return magnitude(root, largest, sizes)
