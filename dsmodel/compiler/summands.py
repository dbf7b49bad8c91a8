"""The top-level terms of an expression, as the user wrote them."""

from __future__ import annotations

from typing import Any, NamedTuple

from dsmodel.language import nodes
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Constant


class Summand(NamedTuple):
    weight: float
    node: Expression


def summands(root: Expression) -> list[Summand]:
    """The terms under the top-level + and - signs, left to right. A term that recurs is listed once."""

    def is_sum(node: Expression) -> bool:
        return isinstance(node, nodes.Add | nodes.Subtract | nodes.Negate)

    order = in_order([root], descend=is_sum)
    weight = dict.fromkeys(map(id, order), 0.0) | {id(root): 1.0}
    for node in reversed(order):
        if is_sum(node):
            weight[id(node.args[-1])] += weight[id(node)] * (1 if isinstance(node, nodes.Add) else -1)
            if len(node.args) == 2:
                weight[id(node.args[0])] += weight[id(node)]
    return [Summand(weight[id(node)], node) for node in order if not is_sum(node)]


def total(parts: list[Summand]) -> Expression:
    result: Expression | None = None
    for weight, node in parts:
        term = node if abs(weight) == 1 else abs(weight) * node
        if weight < 0:
            result = -term if result is None else result - term
        else:
            result = term if result is None else result + term
    assert result is not None
    return result


def like_terms(parts: list[Summand]) -> list[list[Summand]]:
    """Groups of terms that differ only in their numbers and entries, as a loop writes them."""
    patterns: dict[Any, int] = {}
    pattern_of: dict[int, int] = {}
    for node in in_order(part.node for part in parts):
        if node.args:
            detail = [getattr(node, field, None) for field in ("name", "function", "kind")]
            key: Any = (type(node), *detail, *dict.fromkeys(pattern_of[id(arg)] for arg in node.args))
        else:
            key = type(node) if isinstance(node, Constant) or not node.shape else id(node)
        pattern_of[id(node)] = patterns.setdefault(key, len(patterns))
    groups: dict[int, list[Summand]] = {}
    for part in parts:
        groups.setdefault(pattern_of[id(part.node)], []).append(part)
    return list(groups.values())
