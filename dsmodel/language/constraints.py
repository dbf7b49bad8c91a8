"""Conditions: comparisons, and what logic makes of them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from dsmodel.core.errors import ModelTypeError
from dsmodel.language import categories, nodes
from dsmodel.language.evaluation import as_output, evaluate
from dsmodel.language.expression import Expression
from dsmodel.language.inspection import patterns
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.language.suggestions import missing_member

ONE = Constant(1.0)
OPPOSITE = {"<=": ">", ">=": "<", "==": "!=", ">": "<=", "<": ">=", "!=": "=="}
CLOSED = ("<=", ">=", "==")  # the senses that a program's rows can have


class Constraint(nodes.Condition):
    """A condition, elementwise. In a list of constraints it must hold; in a formula it is 1 where it does, else 0.

    `expr` must be <= 0, or == 0 for an equality; and < 0, or != 0, for a strict comparison.

    >>> x = ds.Variable(3, domain=ds.Binary, name="x")
    >>> limit = ds.sum(x) <= 1
    >>> x.value = [1, 1, 1]
    >>> print(limit, limit.violation(), (5 * ~limit).value)
    sum(x) <= 1 2.0 5.0
    """

    def __init__(self, left: Any, sense: str, right: Any) -> None:
        if categories.holds_labels(left) or categories.holds_labels(right):
            left, right, difference = categories.compared(left, sense, right)
        else:
            left = as_expression(left, f"the left side of {sense}")
            right = as_expression(right, f"the right side of {sense}")
            difference = right - left if sense[0] == ">" else left - right
        super().__init__(sense, (left, right, difference), _truth(left, sense, right, difference))

    @property
    def left(self) -> Expression:
        return self.args[0]

    @property
    def right(self) -> Expression:
        return self.args[1]

    @property
    def sense(self) -> str:
        return self.operator

    @property
    def expr(self) -> Expression:
        return self.args[2]

    def violation(self) -> Any:
        """By how much each element misses, at the variables' current values.

        Alternatives miss by as much as the nearest. A strict comparison, or one of labels, misses by 1 if at all.
        """
        miss = _misses(self)[0]
        return miss if self.shape else float(miss)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return NotImplemented if other is None or isinstance(other, str) else Constraint(self, "==", other)

    def __ne__(self, other: Any) -> Constraint:  # type: ignore[override]
        return NotImplemented if other is None or isinstance(other, str) else Constraint(self, "!=", other)

    __hash__ = Expression.__hash__

    def __bool__(self) -> bool:  # type: ignore[override]
        if self.operator in ("==", "!=") and all(isinstance(side, Constraint) for side in self.args[:2]):
            return (self.left is self.right) == (self.operator == "==")  # for `constraints.remove(c)` and `c in ...`
        raise ModelTypeError(
            f"the condition {self} is neither true nor false until it is solved. Write a chain such as 0 <= x <= 1 "
            "as two constraints, [0 <= x, x <= 1]; &, | and ~ for `and`, `or` and `not`, with each comparison in "
            "brackets; ds.where or ds.implies for `if`; ds.maximum(a, b) or ds.max(x) for the builtin max "
            "(ds.minimum, ds.min); and .value to test the answer"
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise missing_member(self, name)

    def __repr__(self) -> str:
        return f"Constraint({self})"


class Compound(Constraint):
    """A condition made of others. As a comparison, it says that its own value is at least 1."""

    def __init__(self, operator: str, parts: tuple[Expression, ...], truth: Expression, options: str = "") -> None:
        nodes.Condition.__init__(self, operator, parts, truth, options)

    left = property(lambda self: self)
    right = property(lambda self: ONE)
    sense = property(lambda self: ">=")
    expr = property(lambda self: complement(self))


def complement(truth: Expression) -> Expression:
    return nodes.Subtract((ONE, truth), truth.shape, truth.labels)


def _misses(root: Expression) -> tuple[Any, Any]:
    """How far a condition is from holding, and from failing."""

    found: dict[Expression, tuple[Any, Any]] = {}
    waiting: list[Any] = [root]
    while waiting:
        node = waiting[-1]
        parts = _parts(node)
        if missing := [part for part in parts if part not in found]:
            waiting += missing
        elif waiting.pop() not in found:
            found[node] = _joined(node, [found[part] for part in parts]) if parts else _own_misses(node)
    return found[root]


def _parts(node: Expression) -> tuple[Expression, ...]:
    """The conditions whose misses give the node's."""
    if not isinstance(node, Compound):
        return node.args if isinstance(node, nodes.Rearrange) else ()
    if node.operator in ("all", "any"):
        return node.args[1:2]
    return node.args[:-1] if node.operator in ("", "~", "&", "|", "implies") else ()


def _own_misses(node: Expression) -> tuple[Any, Any]:
    if type(node) is not Constraint or node.left.categories is not None:
        truth = node.value
        return 1.0 - truth, truth
    excess, truth = map(as_output, (node.expr, node), evaluate([node.expr, node]))
    if node.sense in ("==", "!="):
        return (np.abs(excess), truth) if node.sense == "==" else (1.0 - truth, np.abs(excess))
    return (np.maximum(excess, 0.0), truth) if node.sense in CLOSED else (1.0 - truth, np.maximum(-excess, 0.0))


def _joined(node: Any, parts: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    if isinstance(node, nodes.Rearrange):
        holds, fails = (node.compute(*map(np.asarray, side)) for side in zip(*parts))
        return holds, fails
    (holds, fails), operator = parts[0][:: -1 if node.operator in ("~", "implies") else 1], node.operator
    if operator == "all":
        return holds.max(axis=-1, initial=0.0), fails.min(axis=-1) if fails.size else np.ones(node.shape)
    if operator == "any":
        return holds.min(axis=-1) if holds.size else np.ones(node.shape), fails.max(axis=-1, initial=0.0)
    if operator == "&":
        return np.maximum(holds, parts[1][0]), np.minimum(fails, parts[1][1])
    return (np.minimum(holds, parts[1][0]), np.maximum(fails, parts[1][1])) if parts[1:] else (holds, fails)


def _truth(left: Expression, sense: str, right: Expression, difference: Expression) -> Expression:
    if sense in ("<", ">"):
        return nodes.Indicator(-difference, one_sided=True)
    if sense in ("<=", ">="):
        return complement(nodes.Indicator(difference, one_sided=True))
    if left.args and left.categories is None and patterns.is_zero(right):
        inner = patterns.with_same_zeros(left)
        difference = difference if inner is left else inner - right
    differs = nodes.Indicator(difference, one_sided=False)
    return differs if sense == "!=" else complement(differs)
