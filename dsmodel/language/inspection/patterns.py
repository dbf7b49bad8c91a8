"""Recognising formulas that an atom states better: the logistic function, and those that are 0 where x is.

The atoms ask as they are built, so that the formula as written is evaluated in the same way as the compiled one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsmodel.core import functions
from dsmodel.core.arrays import dense_of
from dsmodel.language import nodes
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Constant

_MOST_COMPARED = 200  # nodes of two formulas that may be one written twice; it also bounds the recursion


def exponent_in(node: Expression) -> Expression | None:
    """The t in exp(t), or in a positive multiple of it."""
    if _applies(node, functions.EXP):
        return node.args[0]
    for data, other in _with_data(node, nodes.Multiply):
        if _applies(other, functions.EXP) and (data > 0).all():
            return other.args[0] + np.log(data)
    return None


def shifted_exponential(node: Expression) -> tuple[Any, Expression] | None:
    """The positive data c, and the t, in c * (1 + exp(t)), from a sum such as 1 + exp(t)."""
    for data, other in _with_data(node, nodes.Add):
        if (t := exponent_in(other)) is not None and (data > 0).all():
            return data, t if t.shape == node.shape and (data == 1).all() else t - np.log(data)
    return None


def scaled_sigmoid(top: Expression, bottom: Expression) -> tuple[Any, Expression] | None:
    """The data k, and the t, for which top / bottom is k * sigmoid(t), as it is for exp(t) / (2 + exp(t))."""
    for shift, other in _with_data(bottom, nodes.Add):
        (factor, above), (weight, below) = _factor_and_rest(top), _factor_and_rest(other)
        if _applies(above, functions.EXP) and (shift > 0).all() and (weight > 0).all() and are_alike(above, below):
            t = above.args[0]
            return factor / weight, t if (shift == weight).all() else t + (np.log(weight) - np.log(shift))
    return None


def _factor_and_rest(node: Expression) -> tuple[Any, Expression]:
    factor = np.float64(1.0)
    while (found := _with_data(node, nodes.Multiply)) or isinstance(node, nodes.Negate):
        data, node = found[0] if found else (-1.0, node.args[0])
        factor = factor * data
    return factor, node


def logit_of(node: Expression, depth: int = 0) -> Expression | None:
    """The t for which the node is 1 / (1 + exp(-t))."""
    if isinstance(node, nodes.Named) and node.name == "sigmoid":
        return node.args[0]
    if depth > _MOST_COMPARED or not node.args:
        return None
    first, last = node.args[0], node.args[-1]
    if isinstance(node, nodes.Rearrange) and len(node.args) == 1:
        t = logit_of(first, depth + 1)
        return None if t is None else nodes.Rearrange((t,), node.positions, node.text)
    if isinstance(node, nodes.Subtract) and _equals(first, 1) and last.shape == node.shape:
        t = logit_of(last, depth + 1)
        return None if t is None else -t
    if _applies(node, functions.POWER) and _equals(last, -1):
        t = _beside_one(first)
        return None if t is None else -t
    if isinstance(node, nodes.Named) and node.name == "/" and (found := scaled_sigmoid(*node.args[:2])) is not None:
        return found[1] if (found[0] == 1).all() and found[1].shape == node.shape else None
    if isinstance(node, nodes.Divide) and last.shape == node.shape and _equals(first, 1):
        t = _beside_one(last)
        return None if t is None else -t
    return None


def with_same_zeros(node: Expression) -> Expression:
    """The innermost x of abs(x), x**2, sign(x) and the like, which are 0 just where it is."""
    while True:
        is_power = _applies(node, functions.POWER) and isinstance(p := node.args[1], Constant) and p.data > 0
        is_root = is_power or _applies(node, functions.SQRT)
        if not (
            _applies(node, functions.ABS, functions.SQUARE)
            or is_sign(node)
            or (is_power and node.args[1].value % 1 == 0)
            or (is_root and _applies(node.args[0], functions.ABS, functions.SQUARE))
            or (isinstance(node, nodes.Multiply) and node.args[0] is node.args[1])
        ):
            return node
        node = node.args[0]


def is_sign(node: Expression) -> bool:
    return isinstance(node, nodes.Named) and node.name == "sign"


def is_zero(node: Expression) -> bool:
    return not node.shape and _equals(node, 0)


def are_alike(first: Expression, second: Expression) -> bool:
    """Whether they are plainly the same formula, as when one is written twice."""
    pairs = [(first, second)]
    for _ in range(_MOST_COMPARED):
        if not pairs:
            return True
        a, b = pairs.pop()
        if a is b:
            continue
        if type(a) is not type(b) or a.shape != b.shape or len(a.args) != len(b.args) or not _same_step(a, b):
            return False
        pairs += zip(a.args, b.args)
    return False


def _same_step(a: Expression, b: Any) -> bool:
    if isinstance(a, Constant):
        return type(a.data) is type(b.data) and not (a.data != b.data).sum()
    if isinstance(a, nodes.Rearrange):
        return np.array_equal(a.positions, b.positions)
    if isinstance(a, nodes.Reduce):
        return (a.kind, a.count) == (b.kind, b.count) and np.array_equal(a.ptr, b.ptr)
    if isinstance(a, nodes.Elementwise):
        return a.function is b.function and getattr(a, "one_sided", None) == getattr(b, "one_sided", None)
    return isinstance(
        a, nodes.Add | nodes.Subtract | nodes.Negate | nodes.Multiply | nodes.Divide | nodes.MatMul | nodes.Named
    )


def _beside_one(node: Expression) -> Expression | None:
    """The t in 1 + exp(t)."""
    found = shifted_exponential(node)
    return found[1] if found is not None and (found[0] == 1).all() else None


def _applies(node: Expression, *chosen: functions.ScalarFunction) -> bool:
    return isinstance(node, nodes.Elementwise) and node.function in chosen


def _equals(node: Expression, number: float) -> bool:
    return isinstance(node, Constant) and bool((dense_of(node.data) == number).all())


def _with_data(node: Expression, kind: type) -> list[tuple[Any, Expression]]:
    """The data and the other operand, for an operation of that kind."""
    orders = (node.args, node.args[::-1]) if type(node) is kind else ()
    return [(dense_of(a.data), b) for a, b in orders if isinstance(a, Constant)]
