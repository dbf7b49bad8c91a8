"""Conditions that must hold, as comparisons with <=, >= and ==.

Logic is opened into clauses, each a list of literals of which one must hold. A clause of one comparison is that
comparison, and a longer one says that its literals' values add up to at least 1. A 0-1 value gives a search no slope to
follow, so a long sum of finite entries, or a curved function of real ones, enters by how much it misses instead.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.core.errors import ModelError
from dsmodel.language import nodes
from dsmodel.language.atoms.elementwise import minimum
from dsmodel.language.constraints import CLOSED, OPPOSITE, Constraint, complement
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import Inspector
from dsmodel.language.leaves import as_expression

# The largest factor that may switch a comparison off. A row's tolerance grows with it, except on whole steps.
_MOST_DEPTHS, _MOST_STEPS = 1e4, 1e7  # times how far inside its limit the comparison can get, and times its step


class _Literal(NamedTuple):
    """The elements `picks` of a condition, or of its opposite."""

    node: Expression
    holds: bool
    picks: Ints

    @property
    def operator(self) -> str | None:
        return self.node.operator if isinstance(self.node, Constraint) else None

    @property
    def sense(self) -> str | None:
        """Of a comparison."""
        return None if self.operator not in OPPOSITE else self.operator if self.holds else OPPOSITE[self.operator]

    @property
    def is_conjunction(self) -> bool:
        return self.operator in (("&", "all") if self.holds else ("|", "implies", "any"))

    @property
    def key(self) -> tuple[int, bool, bytes]:
        return id(self.node), self.holds, self.picks.tobytes()

    @property
    def value(self) -> Expression:
        """At least 1 where it holds, and otherwise 0."""
        if self.operator == ("any" if self.holds else "all"):
            members = self.members
            return members.value.sum(axis=-1)
        truth = nodes.picked(self.node, self.picks)
        return truth if self.holds else complement(truth)

    @property
    def members(self) -> _Literal:
        """Of `all` or `any`, along a new last axis."""
        groups = self.node.args[1]
        width = groups.shape[-1]
        return _Literal(groups, self.holds, self.picks[..., None] * width + np.arange(width))

    def operands(self) -> list[_Literal]:
        """Of a condition with two."""
        signs = (self.holds != (self.operator == "implies"), self.holds)
        spread = [np.broadcast_to(nodes.positions_of(arg.shape), self.node.shape) for arg in self.node.args[:2]]
        return [_Literal(arg, s, np.asarray(at.flat[self.picks])) for arg, s, at in zip(self.node.args, signs, spread)]


def as_rows(constraints: Sequence[Constraint]) -> list[list[Constraint]]:
    """For each constraint, the comparisons that say the same."""
    facts = Inspector()
    return [[each] if each.operator in CLOSED else list(_rows(each, facts)) for each in constraints]


def implied_rows(order: Sequence[Expression]) -> list[Constraint]:
    """What the atoms among these nodes ask of a point."""
    return [Constraint(node.args[0], ">=", 1) for node in order if isinstance(node, nodes.Provided)]


def _rows(constraint: Constraint, facts: Inspector) -> Iterator[Constraint]:
    waiting, seen = [[_Literal(constraint, True, nodes.positions_of(constraint.shape))]], set()
    while waiting:
        clause = _opened(waiting.pop())
        key = tuple(literal.key for literal in clause)
        if key in seen or not clause[0].picks.size:
            continue
        seen.add(key)
        conjunctions = [literal for literal in clause if literal.is_conjunction or _is_joined(literal.node)]
        if len(conjunctions) == 1:  # distributing over several would multiply the rows
            others = [literal for literal in clause if literal is not conjunctions[0]]
            waiting += _distributed(conjunctions[0], others)[::-1]
            continue
        if all(_is_open(literal, facts) for literal in clause):
            raise ModelError(
                f"the constraint {constraint} asks for <, > or != between real values, so an optimum need not exist: "
                "write <= or >=, with a margin if one is needed, as in x >= y + 1e-6"
            )
        yield _alone(clause[0], facts) if len(clause) == 1 else _either(clause, facts)


def _is_joined(node: Expression) -> bool:
    return isinstance(node, nodes.Rearrange) and any(isinstance(arg, Constraint) for arg in node.args)


def _opened(clause: list[_Literal]) -> list[_Literal]:
    """Without negations, alternatives within alternatives, or repeats."""
    waiting, seen, opened = clause[::-1], set(), []
    while waiting:
        literal = waiting.pop()
        node, holds, picks = literal
        if literal.key in seen:
            continue
        seen.add(literal.key)
        if isinstance(node, nodes.Rearrange) and len(node.args) == 1:
            waiting.append(_Literal(node.args[0], holds, np.asarray(np.ravel(node.positions)[picks])))
        elif literal.operator in ("", "all_different", "isin"):
            waiting.append(_Literal(node.args[-1], holds, picks))
        elif literal.operator == "~":
            waiting.append(_Literal(node.args[0], not holds, picks))
        elif literal.operator in ("&", "|", "implies") and not literal.is_conjunction:
            waiting += literal.operands()[::-1]
        else:
            opened.append(literal)
    return opened


def _distributed(conjunction: _Literal, others: list[_Literal]) -> list[list[_Literal]]:
    """A clause for each of its parts, with the other literals."""
    node, holds, picks = conjunction
    if isinstance(node, nodes.Rearrange):
        positions, start, clauses = np.ravel(node.positions)[picks], 0, []
        for arg in node.args:
            inside = (start <= positions) & (positions < start + arg.size)
            beside = [other._replace(picks=other.picks[inside]) for other in others]
            clauses.append([*beside, _Literal(arg, holds, np.asarray(positions)[inside] - start)])
            start += arg.size
        return clauses
    if conjunction.operator in ("all", "any"):
        members = conjunction.members
        spread = [np.broadcast_to(other.picks[..., None], members.picks.shape) for other in others]
        return [[*(other._replace(picks=at) for other, at in zip(others, spread)), members]]
    return [[*others, part] for part in conjunction.operands()]


def _is_open(literal: _Literal, facts: Inspector) -> bool:
    """Whether the points where it holds leave out their own boundary."""
    if literal.sense is None or literal.sense in CLOSED:
        return False
    return bool(facts(literal.node.args[2]).real.flat[literal.picks].any())


def _alone(literal: _Literal, facts: Inspector) -> Constraint:
    node, holds, _ = literal
    if literal.operator == "^":
        a, b = (nodes.picked(operand.node, operand.picks) for operand in literal.operands())
        return Constraint(a + b, "==", 1) if holds else Constraint(a, "==", b)
    if literal.sense is None or literal.sense == "!=":
        is_entry = not isinstance(node, Constraint)
        return Constraint(literal.value, "==" if is_entry else ">=", 1)
    if (excess := _excess(literal, facts)) is None:
        return Constraint(literal.value, ">=", 1)
    return Constraint(excess, "==" if literal.sense == "==" else "<=", 0)


def _either(clause: list[_Literal], facts: Inspector) -> Constraint:
    sides = [None if literal.sense in (None, "!=") else facts(literal.node.args[2]) for literal in clause]
    is_curved = any(side is not None and side.real.any() and not side.is_affine for side in sides)
    misses, others = [], []
    for literal, side in zip(clause, sides):
        is_graded = side is not None and (is_curved if side.real.any() else side.is_long)
        if is_graded and (excess := _excess(literal, facts)) is not None:
            misses.append(abs(excess) if literal.sense == "==" else excess)
        else:
            others.append(literal.value)
    if not misses:
        return Constraint(sum(others), ">=", 1)
    miss = minimum(*misses) if misses[1:] else misses[0]
    if not others:
        return Constraint(miss, "<=", 0)
    known, count = facts(miss), sum(others[1:], others[0])
    most = np.maximum(known.hi, 0.0)
    if (np.isfinite(most) & (most <= np.maximum(-_MOST_DEPTHS * known.lo, _MOST_STEPS * known.step))).all():
        return Constraint(miss, "<=", as_expression(np.where(known.denominator == 1, np.ceil(most), 2 * most)) * count)
    return Constraint(miss * Constraint(count, "<=", 0), "<=", 0)


def _excess(literal: _Literal, facts: Inspector) -> Expression | None:
    """What is <= 0 just where a comparison holds, or == 0 for an equality. A strict one may have no such form."""
    node, holds, picks = literal
    assert isinstance(node, Constraint)
    excess = (node.expr if holds else -node.expr) if literal.sense in CLOSED else _tightened(node, holds, picks, facts)
    return None if excess is None else nodes.picked(excess, picks)


def _tightened(comparison: Constraint, holds: bool, picks: Ints, facts: Inspector) -> Expression | None:
    """What is <= 0 just where the strict comparison holds, if the values lie a known step apart."""
    small, large = (comparison.left, comparison.right)[:: 1 if (comparison.sense[0] == "<") == holds else -1]
    if large.constant and facts(small).whole:
        return small - nodes.WholeBelow((large,), large.shape)
    if small.constant and facts(large).whole:
        return -nodes.WholeBelow((-small,), small.shape) - large
    step = facts(comparison.expr).step
    if not step.flat[picks].all():
        return None
    return (comparison.expr if holds else -comparison.expr) + as_expression(step)
