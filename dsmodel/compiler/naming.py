"""Finding the piece of the user's formula behind a gate."""

from __future__ import annotations

from collections.abc import Sequence

from dsmodel.compiler.lowering import Lowered
from dsmodel.compiler.rewrites import Reciprocal
from dsmodel.language import nodes
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order


def written_as(lowered: Lowered, feature: int, roots: Sequence[Expression]) -> Expression:
    """The node that computes a feature or, if it is part of an atom's definition, that atom."""
    node = lowered.origins.node(feature)
    if isinstance(node, Reciprocal):
        return node.division
    for atom in reversed(in_order(roots)):
        if isinstance(atom, nodes.Named):
            shown = {id(arg) for arg in atom.args[:-1]}
            body = in_order(atom.args[-1:], descend=lambda part, shown=shown: id(part) not in shown)  # type: ignore[misc]
            if id(node) not in shown and any(part is node for part in body):
                return atom
    return node
