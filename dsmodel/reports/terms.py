"""The user's own top-level terms, sorted by class."""

from __future__ import annotations

from typing import NamedTuple

from dsmodel.analysis.judge import ATTRACTS, REPELS, Judge
from dsmodel.compiler.compile import Compiler
from dsmodel.compiler.summands import Summand, like_terms, summands, total
from dsmodel.language import nodes
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import as_expression

_MOST_JUDGED = 30  # terms, or groups of like terms: each is compiled by itself


class Term(NamedTuple):
    parts: list[Summand]
    never_repels: bool
    never_attracts: bool

    @property
    def is_modular(self) -> bool:
        return self.never_repels and self.never_attracts


def judged_terms(expr: Expression) -> list[Term]:
    """In the order written. An only term is not judged again, so nothing is claimed of it."""
    parts = _opened(expr)
    groups = [[part] for part in parts] if len(parts) <= _MOST_JUDGED else like_terms(parts)
    if len(groups) > _MOST_JUDGED:
        groups[_MOST_JUDGED:] = [[part for group in groups[_MOST_JUDGED:] for part in group]]
    if len(groups) == 1:
        return [Term(parts, False, False)]
    judges = (Judge.of(Compiler(total(group)).program().objective) for group in groups)
    return [Term(group, bool(j.proof(REPELS)), bool(j.proof(ATTRACTS))) for group, j in zip(groups, judges)]


def added(terms: list[Term], sign: int = 1) -> Expression:
    parts = [Summand(sign * weight, node) for term in terms for weight, node in term.parts]
    return total(parts) if parts else as_expression(0)


def _opened(expr: Expression) -> list[Summand]:
    """The summands, with a factor in front of a bracket multiplied in."""
    parts = []
    for weight, node in summands(expr):
        factor, inner = node.args if isinstance(node, nodes.Multiply) else (node, node)
        factor, inner = (inner, factor) if inner.constant else (factor, inner)
        if factor.constant and not node.constant and isinstance(inner, nodes.Add | nodes.Subtract):
            parts += [Summand(weight * each.weight, factor * each.node) for each in summands(inner)]
        else:
            parts.append(Summand(weight, node))
    return [part for part in parts if part.weight]
