"""Naming a piece of a formula with the sign that it has there."""

from __future__ import annotations

from collections import defaultdict

from dsmodel.compiler.summands import Summand, summands, total
from dsmodel.core.arrays import stored
from dsmodel.language import nodes
from dsmodel.language.evaluation import evaluate
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order

_MOST_RIVALS = 50  # nodes of the other sign that are printed, to see whether one is the same


class Subjects:
    """For the nodes that a formula adds up, however deep in sums and weights they lie."""

    def __init__(self, root: Expression) -> None:
        self._signs: dict[int, set[int]] = defaultdict(set, {id(root): {1}})
        self._terms = [part for part in summands(root) if part.weight]
        self._holders: dict[int, set[int]] = defaultdict(set)  # the first two of the terms that hold a node
        for place, part in enumerate(self._terms):
            self._holders[id(part.node)].add(place)
        self._nodes = in_order([root], descend=nodes.is_linear)
        for node in reversed(self._nodes):
            for arg, signs in _linear_arguments(node):
                self._signs[id(arg)] |= {outer * inner for outer in self._signs[id(node)] for inner in signs}
                self._holders[id(arg)] = set(sorted(self._holders[id(arg)] | self._holders[id(node)])[:2])

    def sign(self, node: Expression) -> int:
        """That of the node's weights; 0 if they have both, or are not known. A copy of the node counts too."""
        own = self._signs[id(node)]
        rivals = [each for each in self._nodes if type(each) is type(node) and self._signs[id(each)] - own]
        return 0 if str(node) in map(str, rivals[:_MOST_RIVALS]) else sum(own)

    def signed(self, node: Expression, sign: int, others: list[Expression]) -> Expression:
        """The top-level term that holds the node, unless it holds one of the others too; else the node and its sign."""
        if node.shape and sign > 0:
            return node  # the rule is about each element
        holders = self._holders[id(node)]
        is_shared = any(holders & self._holders[id(other)] for other in others if other is not node)
        if len(holders) == 1 and self.sign(node) == sign and not is_shared:
            return total([self._terms[min(holders)]])
        return total([Summand(sign, node)])


def _linear_arguments(node: Expression) -> list[tuple[Expression, set[int]]]:
    """The arguments that a node adds up, each with the signs of its weights."""
    if node.constant or not nodes.is_linear(node):
        return []
    if isinstance(node, nodes.Named):
        return [(node.args[-1], {1})]
    if isinstance(node, nodes.Multiply | nodes.MatMul | nodes.Divide):
        data, other = node.args if node.args[0].constant else node.args[::-1]
        weights = stored(evaluate([data])[0])
        return [(other, {sign for sign in (1, -1) if (sign * weights > 0).any()})]
    last = -1 if isinstance(node, nodes.Subtract | nodes.Negate) else 1
    return [*((arg, {1}) for arg in node.args[:-1]), (node.args[-1], {last})]
