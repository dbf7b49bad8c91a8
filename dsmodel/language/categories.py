"""Expressions whose values are labels. Each holds a label's code: its place in the list that was declared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language import nodes
from dsmodel.language.domains import Categorical
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Constant, as_expression


def holds_labels(value: Any) -> bool:
    return isinstance(value, Expression) and value.categories is not None


def is_text(value: Any) -> bool:
    return isinstance(value, str)


def require_numbers(node: Expression) -> None:
    if node.categories is not None:
        raise node.categories.not_numbers(node)


def codes_of(node: Expression) -> Expression:
    return node if node.categories is None else nodes.Recast(node, None)


def compared(left: Any, sense: str, right: Any) -> tuple[Expression, Expression, Expression]:
    """The two sides, and a difference that is 0 just where they have the same label."""
    first = left if holds_labels(left) else right
    if sense not in ("==", "!="):
        raise ModelTypeError(
            f"{first} holds labels, which have no order, so {sense} does not apply: compare them with == or !=, or "
            "give each a number with ds.table"
        )
    labels = first.categories
    left, right = (as_labels(side, labels, first) for side in (left, right))
    if not set(_categories(left).values) & set(_categories(right).values):
        raise ModelError(
            f"{left} and {right} have no label in common: they are {left.categories} and {right.categories}"
        )
    return left, right, _recoded(left, labels) - _recoded(right, labels)


def in_common(parts: Sequence[Any]) -> tuple[Categorical, tuple[Expression, ...], list[Expression]]:
    """All the labels that the parts have, the parts as expressions, and their codes among those labels."""
    each = [part.categories.values if holds_labels(part) else [part] for part in parts]
    for part in parts:
        if isinstance(part, Expression) and part.categories is None:
            raise ModelTypeError(f"{part} holds numbers, and cannot stand beside labels: give labels throughout")
    labels = Categorical([label for some in each for label in some])
    shown = tuple(as_labels(part, labels, "the expression") for part in parts)
    return labels, shown, [_recoded(part, labels) for part in shown]


def _categories(node: Expression) -> Categorical:
    assert node.categories is not None
    return node.categories


def as_labels(value: Any, labels: Categorical, owner: object) -> Expression:
    if nodes.holds_expression(value):
        node = as_expression(value)
        if node.categories is None:
            raise ModelTypeError(f"{owner} holds labels and {node} holds numbers: compare labels with labels")
        return node
    constant = Constant(labels.codes(value, f"what {owner} is compared with"))
    constant.categories, constant.labels = labels, tuple(value.axes) if hasattr(value, "axes") else None
    return constant


def _recoded(node: Expression, labels: Categorical) -> Expression:
    """A label that is not among those gets -1."""
    codes = np.array([labels.code_of.get(label, -1) for label in _categories(node).values])
    is_same = (codes == np.arange(len(codes))).all()
    return codes_of(node) if is_same else nodes.Pick(Constant(codes), codes_of(node))
