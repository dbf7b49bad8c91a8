"""A judge's findings in words, with counterexamples on the user's variables."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from dsmodel.analysis.judge import (
    ATTRACTS,
    BY_BOUNDS,
    BY_BOXES,
    BY_ENUMERATION,
    BY_ONE_NUMBER,
    BY_PARTS,
    BY_STEPS,
    REPELS,
    Judge,
)
from dsmodel.analysis.survey import Survey
from dsmodel.analysis.witnesses import Counterexample
from dsmodel.compiler.compile import Compiler
from dsmodel.compiler.naming import written_as
from dsmodel.compiler.validity import forbidding_gates
from dsmodel.core.arrays import Ints
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Variable
from dsmodel.language.nodes import Provided
from dsmodel.language.printing import Printer
from dsmodel.reports.reasons import merged_sign, rule_behind
from dsmodel.reports.subjects import Subjects
from dsmodel.reports.traits import Trait, Traits, one_number_rule
from dsmodel.reports.vocabulary import OF_COSTS, Vocabulary

_MOST_NAMED_TERMS = 3  # a reason must stay a sentence or two
_MOST_COMPARED_TERMS = 6  # looked up to see whether they share a bracket: each takes a walk over the formula


class Kind(StrEnum):
    """The classes. Each compares equal to its string.

    >>> ds.Kind.SUBMODULAR == "submodular"
    True
    """

    MODULAR = "modular"
    SUBMODULAR = "submodular"
    SUPERMODULAR = "supermodular"
    NEITHER = "neither"
    UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False)
class Witness:
    """Two points, as {variable: array}, with `excess` = F(min(x, y)) + F(max(x, y)) - F(x) - F(y).

    A positive excess shows that F is not submodular, and a negative one that it is not supermodular.

    >>> x = ds.Variable(3, domain=ds.Binary, name="x")
    >>> print(ds.classify(x[0] * x[1] - 2 * x[1] * x[2]).witnesses[0])
    not submodular: (x[0], x[1]) = (1, 0) and (0, 1) give F(min) + F(max) - F(x) - F(y) = 1
    """

    x: dict[Variable, Any]
    y: dict[Variable, Any]
    excess: float
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text


@dataclass(frozen=True, eq=False)
class Verdict:
    """An expression's class, the reason, and any counterexamples.

    >>> x = ds.Variable(50, domain=ds.Binary, name="x")
    >>> verdict = ds.classify(ds.sqrt(ds.sum(x)))
    >>> print(verdict.kind)
    submodular
    >>> verdict.reason
    'sqrt(sum(x)): sqrt is concave on [0, 50], and is applied to a count'
    """

    kind: Kind
    reason: str
    witnesses: tuple[Witness, ...] = ()
    _traits: Traits | None = field(default=None, repr=False)

    @property
    def increasing(self) -> Trait:
        """Whether raising an entry never lowers the value."""
        return self._traits.increasing if self._traits else Trait("increasing", None, self.reason)

    @property
    def decreasing(self) -> Trait:
        return self._traits.decreasing if self._traits else Trait("decreasing", None, self.reason)

    @property
    def dr_submodular(self) -> Trait:
        """Diminishing returns: whether no entry's gain for each unit grows as any entry does, itself included."""
        return self._traits.dr_submodular if self._traits else Trait("DR-submodular", None, self.reason)

    def __str__(self) -> str:
        proved = self._traits.summary() if self._traits else []
        return "\n  ".join([f"{self.kind}: {self.reason}", *map(str, self.witnesses), *proved])

    def __repr__(self) -> str:
        return f"Verdict({str(self.kind)!r}, {self.reason!r})"


def infinite_signs(compiler: Compiler) -> set[int]:
    """The signs with which forbidden cells enter the expression."""
    total = compiler.program().objective.total
    forbidding = np.isin(total.features, forbidding_gates(total.circuit, compiler.layout.entries))
    return set(np.sign(total.weights[forbidding]).astype(int).tolist())


def verdict_of(
    compiler: Compiler, printer: Printer | None = None, named: bool = True, words: Vocabulary = OF_COSTS
) -> Verdict:
    """`named` starts the reason with the subexpression that it is about."""
    expr = compiler.roots[0]
    signs = infinite_signs(compiler)
    if len(signs) == 2:
        return Verdict(Kind.UNKNOWN, f"{expr} can be inf - inf: give every table that holds inf a positive weight")
    # A judge reads every infinity as +inf, so an expression that takes -inf is judged negated.
    flip = -1 if signs == {-1} else 1
    wording = _Wording(Compiler(-expr) if flip < 0 else compiler, flip, printer or Printer([expr]), expr, named, words)
    verdict = replace(wording.verdict(), _traits=Traits(Judge.of(compiler.program().objective), compiler.layout))
    if verdict.kind != Kind.SUPERMODULAR and any(isinstance(node, Provided) for node in in_order([expr])):
        return replace(verdict, reason=f"{verdict.reason} (an unserved row of nearest counts as its largest cost)")
    return verdict


class _Wording:
    def __init__(
        self, compiler: Compiler, flip: int, printer: Printer, expr: Expression, named: bool, words: Vocabulary
    ) -> None:
        self.expr, self.words = expr, words
        self.compiler, self.flip, self.printer, self.named = compiler, flip, printer, named
        self.judge: Judge = Judge.of(compiler.program().objective)
        self.whole = printer.text(expr)

    def verdict(self) -> Verdict:
        never_repels, never_attracts = (self.judge.proof(sign) for sign in (REPELS, ATTRACTS))
        if never_repels and never_attracts:
            cancel = "its interactions cancel, up to round-off" if len(self.judge.terms.joint) else ""
            return Verdict(Kind.MODULAR, self._about(self.whole, cancel or "a sum of functions of one entry each"))
        if never_repels or never_attracts:
            absent = REPELS if never_repels else ATTRACTS
            kind = Kind.SUBMODULAR if absent * self.flip == REPELS else Kind.SUPERMODULAR
            return Verdict(kind, self._proof(never_repels or never_attracts, -absent))
        found = [self.judge.counterexample(self.flip * sign) for sign in (REPELS, ATTRACTS)]
        witnesses = tuple(self._witness(example) for example in found if example is not None)
        if len(witnesses) == 2:
            return Verdict(Kind.NEITHER, self._conflict(found), witnesses)
        return Verdict(Kind.UNKNOWN, self._doubt(witnesses), witnesses)

    def _about(self, subject: str, text: str) -> str:
        return text if subject == self.whole and not self.named else f"{subject}: {text}"

    def _written(self, feature: int) -> Expression:
        return written_as(self.compiler.lowered, feature, self.compiler.roots)

    def _pairs(self, sign: int) -> str:
        return self.words.pairs(self.judge.pair_count(sign), sign * self.flip)

    @property
    def _pair_kind(self) -> str:
        return "checked pair by pair" if self.judge.coupled.tables else "quadratic"

    def _proof(self, proof: str | None, present: int) -> str:
        side = "<=" if present * self.flip == ATTRACTS else ">="
        if proof == BY_ENUMERATION:
            return self._about(self.whole, f"by enumeration, every mixed difference is {side} 0")
        if proof == BY_ONE_NUMBER and (reading := self.judge.reading(-present)) is not None:
            return self._about(self.whole, one_number_rule(reading))
        if proof == BY_PARTS:
            return self._about(self.whole, "by the rules of composition, with its parts on two entries enumerated")
        if proof == BY_STEPS:
            return self._about(self.whole, f"between the jumps of its conditions, every mixed difference is {side} 0")
        if proof == BY_BOXES:
            return self._about(self.whole, f"by interval arithmetic on small boxes, mixed derivatives are {side} 0")
        if proof == BY_BOUNDS:
            return self._about(
                self.whole, f"bounds on each pair's mixed differences, summed over the terms, are {side} 0"
            )
        survey, pairs = self.judge.survey, f"{self._pairs(present)}, none {self.words.verb(-present * self.flip)}"
        reasons = [] if survey is None else self._term_reasons(survey)
        if self.judge.pair_count(present) and survey is None:
            reasons.append(self._about(self.whole, f"{self._pair_kind}: {pairs}"))
        elif self.judge.pair_count(present) and survey is not None and self._has_pairs_beside(survey):
            reasons.append(f"in the other terms, {pairs}")
        return "; ".join(dict.fromkeys(reasons)) or self._about(self.whole, "the allowed combinations form a lattice")

    def _first_of_each_node(self, features: Ints) -> Ints:
        origins = self.compiler.lowered.origins
        return np.unique(origins.of(np.minimum(features, len(origins.provisional) - 1))[0], return_index=True)[1]

    def _has_pairs_beside(self, survey: Survey) -> bool:
        """Whether some pairs come from other nodes than the longer terms do. Those of a coverage need no mention."""
        return len(self._first_of_each_node(self.judge.terms.joint.features)) > len(
            self._first_of_each_node(survey.terms.features)
        )

    def _term_reasons(self, survey: Survey) -> list[str]:
        # An element that is linear on its range would say nothing of its node's class.
        order = np.argsort(~(survey.rules.signs.repels | survey.rules.signs.attracts), kind="stable")
        terms, reasons = order[self._first_of_each_node(survey.terms.features[order])], []
        subjects, joint = Subjects(self.expr), self.judge.terms.joint.features
        others = [self._written(each) for each in joint[self._first_of_each_node(joint)[:_MOST_COMPARED_TERMS]]]
        for term in terms[:_MOST_NAMED_TERMS]:
            node = self._written(survey.terms.features[term])
            sign = subjects.sign(node) or self.flip * merged_sign(survey, term, node)
            subject = self.printer.text(subjects.signed(node, sign, others))
            reasons.append(self._about(subject, rule_behind(survey, term, node, sign, self.flip)))
        if len(terms) > _MOST_NAMED_TERMS:
            reasons.append(f"and {len(terms) - _MOST_NAMED_TERMS:,} more, each proved")
        return reasons

    def _conflict(self, found: list[Any]) -> str:
        repel, attract = (self._moved(example) for example in found)
        repels, attracts = self.words.verb(REPELS), self.words.verb(ATTRACTS)
        if self.judge.survey is None and not self.judge.forbids:
            if repel == attract and self.judge.pair_count(REPELS) == self.judge.pair_count(ATTRACTS) == 1:
                return self._about(self.whole, f"{repel} {repels} at some values and {attracts} at others")
            counts = f"{self._pairs(ATTRACTS)}, {self._pairs(REPELS)}"
            both = any((batch.repels & batch.attracts).any() for batch in self.judge.coupled.tables)
            remark = " (a pair can count as both, at different values)" * both
            example = f" ({repel})" if self.judge.pair_count(REPELS) == 1 else f", such as {repel}"
            return self._about(self.whole, f"{self._pair_kind}: {counts}{example}{remark}")
        if repel == attract:
            return self._blaming(f"by counterexample, {repel} {repels} at one point and {attracts} at another")
        return self._blaming(f"by counterexample, {repel} {repels}, but {attract} {attracts}")

    def _blaming(self, text: str) -> str:
        """What was found of the whole expression, with the first term that no rule signs."""
        survey = self.judge.survey
        if survey is None or not survey.open.any():
            return self._about(self.whole, text)
        culprit = self.printer.text(self._written(survey.terms.features[np.argmax(survey.open)]))
        if len(self._first_of_each_node(self.judge.terms.joint.features)) == 1 or culprit == self.whole:
            return self._about(self.whole, text)
        return self._about(self.whole, f"{text}; no rule gives {culprit} a class")

    def _doubt(self, witnesses: tuple[Witness, ...]) -> str:
        if not witnesses:
            doubt = "no class is proved or refuted"
        elif witnesses[0].excess > 0:
            doubt = "it is not submodular, and is neither proved nor refuted to be supermodular"
        else:
            doubt = "it is not supermodular, and is neither proved nor refuted to be submodular"
        gates = [layer.gate for layer in self.judge.terms.joint.pruned.circuit.layers]
        if any(gate.is_black_box and not gate.promise for gate in gates):
            fix = "a promise such as modularity='submodular', or a domain small enough to enumerate,"
        elif self.judge.forbids:
            fix = "a large finite cost in place of inf"
        else:
            fix = "a domain of few enough points to enumerate, or a simpler spelling,"
        return self._blaming(f"{doubt}: {fix} would settle it")

    def _names(self, entries: np.ndarray) -> str:
        names = [self.compiler.layout.name(entry) for entry in entries[:3]]
        return ", ".join(names + ["..."] * (len(entries) > 3))

    def _moved(self, example: Counterexample) -> str:
        sides = sorted((np.flatnonzero(example.x > example.y), np.flatnonzero(example.x < example.y)), key=min)
        return " and ".join(self._names(side) if len(side) == 1 else f"({self._names(side)})" for side in sides)

    def _witness(self, example: Counterexample) -> Witness:
        layout, excess = self.compiler.layout, float(self.flip * example.excess)
        moved = np.flatnonzero(example.x != example.y)
        x, y = (
            ", ".join([layout.shown(entry, point[entry]) for entry in moved[:3]] + ["..."] * (len(moved) > 3))
            for point in (example.x, example.y)
        )
        text = (
            f"not {'submodular' if excess > 0 else 'supermodular'}: ({self._names(moved)}) = ({x}) and ({y}) "
            f"give F(min) + F(max) - F(x) - F(y) = {excess:.6g}"
        )
        if self.judge.survey is not None and len(moved) < layout.entries.n:
            text += ", with the other entries as in .x"
        return Witness(layout.decoded(example.x), layout.decoded(example.y), excess, text)
