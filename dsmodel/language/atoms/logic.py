"""Joining conditions, and choosing by them. Values that are 0 or 1, such as binary entries, count as conditions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from dsmodel.core import functions
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language import categories, nodes
from dsmodel.language.atoms import structure
from dsmodel.language.constraints import Compound, Constraint, complement
from dsmodel.language.expression import Axis, Expression
from dsmodel.language.graph import in_order, with_args
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.language.operators import broadcast_shape

_ELEMENTWISE = nodes.Add | nodes.Subtract | nodes.Negate | nodes.Multiply | nodes.Divide | nodes.Elementwise


def _truth(value: Any, operator: str) -> Expression:
    node = as_expression(value, f"an operand of {operator}")
    is_stray = type(value) is int and operator in "&|^"  # as in x == 1 & z, which Python reads as x == (1 & z)
    categories.require_numbers(node)
    if is_stray or not (isinstance(node, Constraint) or facts_of(node).binary):
        brackets = f", each in brackets, as in (x > 0) {operator} (y == 1)" * (operator in "&|^")
        raise ModelTypeError(
            f"{operator} takes conditions, binary entries, True or False, and not {node}: give comparisons{brackets}"
            + (". For a power write **" if operator == "^" else "")
        )
    return node


def _operands(a: Any, operator: str, b: Any) -> tuple[Expression, Expression]:
    a, b = _truth(a, operator), _truth(b, operator)
    broadcast_shape(operator, a, b)
    return a, b


def both(a: Any, b: Any) -> Constraint:
    a, b = _operands(a, "&", b)
    return Compound("&", (a, b), a * b)


def either(a: Any, b: Any) -> Constraint:
    a, b = _operands(a, "|", b)
    return Compound("|", (a, b), complement(complement(a) * complement(b)))


def just_one(a: Any, b: Any) -> Constraint:
    a, b = _operands(a, "^", b)
    return Compound("^", (a, b), a + b - 2 * (a * b))


def negation(a: Any) -> Constraint:
    a = _truth(a, "~")
    return Compound("~", (a,), complement(a))


def implies(a: Any, b: Any) -> Constraint:
    """The condition that b holds wherever a does.

    >>> z, w = ds.Variable(boolean=True), ds.Variable(bounds=(0, 1))
    >>> ds.Problem(ds.Maximize(z - w), [ds.implies(z == 1, w >= 0.25)]).solve().value
    0.75
    """
    a, b = _operands(a, "implies", b)
    return Compound("implies", (a, b), complement(a * complement(b)))


def as_condition(value: Any) -> Expression:
    """As NumPy reads a number: true unless it is 0."""
    node = as_expression(value, "the condition")
    return node if isinstance(node, Constraint) or facts_of(node).binary else Constraint(node, "!=", 0)


def as_constraint(node: Expression) -> Constraint | None:
    """Elements that were picked from conditions, or joined, are a condition too."""
    if isinstance(node, Constraint):
        return node
    moved = in_order([node], descend=lambda part: isinstance(part, nodes.Rearrange))
    is_condition = all(isinstance(part, nodes.Rearrange | Constraint) for part in moved)
    return Compound("", (node,), node) if is_condition else None


def in_groups(x: Expression, axis: Axis) -> Expression:
    """With those axes as one, at the end."""
    try:
        axes = tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)
    except (ValueError, TypeError):
        raise ModelError(f"axis={axis} is not an axis of {x}, of shape {x.shape}: choose one, or None") from None
    kept = [a for a in range(x.ndim) if a not in axes]
    shape = (*(x.shape[a] for a in kept), int(np.prod([x.shape[a] for a in axes])))
    return nodes.Rearrange((x,), nodes.positions_of(x.shape).transpose(*kept, *axes).reshape(shape), ("reshape", ""))


def quantified(name: str, x: Any, axis: Axis = None) -> Constraint:
    """NumPy's "all" or "any"."""
    x = as_expression(x, f"the argument of {name}")
    groups = in_groups(as_condition(x), axis)
    truth = Constraint(groups.sum(axis=-1), ">=", groups.shape[-1] if name == "all" else 1)
    return Compound(name, (x, groups), truth, "" if axis is None else f"axis={axis}")


def is_in(x: Any, values: Any, invert: bool = False) -> Constraint:
    """NumPy's `isin`."""
    x = as_expression(x, "the argument of isin")
    values = sorted(values, key=repr) if isinstance(values, set | frozenset) else values
    values = (
        categories.as_labels(values, x.categories, x) if x.categories else as_expression(values, "the list in isin")
    )
    matches = Constraint(x[..., None], "==", values.reshape(*(1,) * x.ndim, -1))
    found = Compound("isin", (x, values), quantified("any", matches, -1))
    return negation(found) if invert else found


def where(condition: Any, a: Any, b: Any) -> Expression:
    """a where the condition holds, and b elsewhere. A branch may overflow, or be undefined, where it is not taken.

    >>> x = ds.Variable(3, domain=range(5))
    >>> x.value = [0, 1, 4]
    >>> ds.where(x > 0, 1 / x, -1).value
    array([-1.  ,  1.  ,  0.25])
    """
    if categories.holds_labels(a) or categories.holds_labels(b) or categories.is_text(a) or categories.is_text(b):
        labels, shown, codes = categories.in_common([a, b])
        chosen = where(condition, *codes)
        return nodes.Named("where", (chosen.args[0], *shown), nodes.Recast(chosen, labels))
    if not nodes.holds_expression(condition):
        return structure.where(condition, a, b)
    condition, a, b = as_condition(condition), as_expression(a, "a in where"), as_expression(b, "b in where")
    broadcast_shape("where", structure.broadcast_to(a, broadcast_shape("where", condition, a)), b)
    a, b = _guarded(a, condition), _guarded(b, otherwise := complement(condition))
    return nodes.Choice("where", (condition, a, b), condition * a + otherwise * b, places=(1, 2))


def _guarded(branch: Expression, taken: Expression) -> Expression:
    """The same where it is taken. Elsewhere, each function that could fail or overflow is given 1 for its argument."""

    def is_open(node: Expression) -> bool:
        """Whether each element that the node reads matters only where the branch is taken."""
        if not taken.shape:
            return bool(node.args) and not isinstance(node, nodes.Condition | nodes.Choice)
        return isinstance(node, _ELEMENTWISE) or _is_plain_name(node)

    changed: dict[Expression, Expression] = {}
    for node in filter(is_open, in_order([branch], descend=is_open)):
        args = [changed.get(arg, arg) for arg in node.args]
        if (place := _risky_argument(node)) is not None:
            t = args[place]
            # Under a product, an argument that is 0 but for round-off would no longer be read as 0.
            kept = taken if facts_of(t).whole or not nodes.is_linear(t) else taken * Constraint(t, "!=", 0)
            args[place] = nodes.Recast(kept * t + complement(taken), None, shown=t)
        if any(new is not old for new, old in zip(args, node.args)):
            changed[node] = with_args(node, args)
            if taken.shape:
                is_named = isinstance(node, nodes.Named)
                changed[node].shape = np.broadcast_shapes(*(arg.shape for arg in args[-1 if is_named else 0 :]))
    return changed.get(branch, branch)


def _is_plain_name(node: Expression) -> bool:
    """An atom whose formula acts on each element by itself."""
    return type(node) is nodes.Named and isinstance(node.args[-1], _ELEMENTWISE) and node.shape == node.args[0].shape


def _risky_argument(node: Expression) -> int | None:
    if isinstance(node, nodes.Divide):
        function, place, p = functions.POWER, 1, -1.0
    elif isinstance(node, nodes.Elementwise) and not isinstance(node, nodes.Indicator):
        if node.args[1:] and not isinstance(node.args[1], Constant):
            return 0 if node.function is functions.POWER and not node.args[0].constant else None
        function, place, p = node.function, 0, node.parameter(*(arg.compute() for arg in node.args[1:]))
    else:
        return None
    if isinstance(node.args[place], Constant) or not (function.is_partial(p) or function is functions.EXP):
        return None
    span, pole = facts_of(node.args[place]).span, function.pole(p)
    with np.errstate(all="ignore"):
        overflows = function is functions.EXP and np.isinf(np.exp(span.hi)).any()
    return place if overflows or ((span.lo < function.floor(p)) | (span.lo <= pole) & (pole <= span.hi)).any() else None
