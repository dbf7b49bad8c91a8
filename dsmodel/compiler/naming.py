"""Finding the piece of the user's formula behind a gate."""

from __future__ import annotations

from collections.abc import Sequence

from dsmodel.compiler.lowering import Lowered
from dsmodel.language import nodes
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order


def written_as(lowered: Lowered, feature: int, roots: Sequence[Expression]) -> Expression:
    """The node that computes a feature or, if it is part of an atom's definition, that atom."""
    node, written = lowered.origins.node(feature), in_order(roots)
    known = set(map(id, written))
    for original, replacement in reversed(lowered.rewritten):
        if id(node) not in known and _holds(replacement, node, known):
            node = original
    for atom in reversed(written):
        if isinstance(atom, nodes.Named) and _holds(atom.args[-1], node, set(map(id, atom.args[:-1]))):
            return atom
    return node


def _holds(root: Expression, node: Expression, outside: set[int]) -> bool:
    """Whether the node is under the root, short of the nodes whose ids are `outside`."""
    parts = in_order([root], descend=lambda part: id(part) not in outside)
    return id(node) not in outside and any(part is node for part in parts)
