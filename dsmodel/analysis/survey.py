"""What can be proved of the terms that are neither products nor tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.curvature import ridge_bound, smooth_bound, smooth_terms, step_bound
from dsmodel.analysis.groups import ENUMERATION, SYMPY, Groups, examine
from dsmodel.analysis.one_number import OneNumber
from dsmodel.analysis.rules import Rules
from dsmodel.canonical.slopes import Signs, Slopes
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Bools, Ints, Matrix
from dsmodel.core.entries import Entries
from dsmodel.core.memory import fits
from dsmodel.core.span import Span

# The ways to split a term.
BY_CLASS, BY_SIGN, BY_TABLE, CURVATURE, LIPSCHITZ, SMOOTH, GENERIC_EXACT, GENERIC_RANGE = range(8)
_FEW_TERMS, _MOST_READ_TERMS = 20, 1000  # each is read in Python, as a function of one number
_BYTES_PER_PAIR = 100  # of a bound, with the sparse sums that build it
_Found = TypeVar("_Found")


class Survey:
    """Each term's signs by the rules and, where those leave both open, by direct examination."""

    def __init__(self, terms: Weighted, entries: Entries) -> None:
        self.terms, self.entries = terms, entries
        self.rules = Rules(terms, entries)
        self.open = self.rules.signs.repels & self.rules.signs.attracts

    @cached_property
    def groups(self) -> Groups:
        """The groups of the open terms."""
        if not self.open.any():
            return Groups(self.entries.n, np.zeros(0, dtype=np.int64))
        return examine(self.terms[self.open], self.entries)

    @cached_property
    def signs(self) -> Signs:
        signs = Signs(*(flags.copy() for flags in self.rules.signs))
        signs.repels[self.open], signs.attracts[self.open] = self.groups.signs
        for term, found in self._read(self._unexamined(signs), self._decided).items():
            found = found.times(Span.exactly(self.terms.weights[[term]]))
            signs.repels[term], signs.attracts[term] = found.repels[0], found.attracts[0]
        return signs

    def _decided(self, feature: int) -> Signs | None:
        signs = self.one_number.signs_of(feature)
        return None if signs.repels & signs.attracts else signs

    def _read(self, terms: Ints, reader: Callable[[int], _Found | None]) -> dict[int, _Found]:
        """What the reader makes of each term's feature. A layer's terms are alike, so a run of failures ends it."""
        pruned, found, failures = self.rules.terms, dict[int, _Found](), Counter[int]()
        for term, feature in zip(terms.tolist(), pruned.features[terms].tolist()):
            if failures[layer := int(pruned.circuit.layer_of[feature])] < _FEW_TERMS:
                failures[layer] += 1
                if (result := reader(feature)) is not None:
                    found[term], failures[layer] = result, 0
        return found

    def _unexamined(self, signs: Signs) -> Ints:
        """The undecided terms whose groups have no bounds of their own, unless they are too many to read one by one."""
        left = signs.repels & signs.attracts
        left[self.open] &= ~self.groups.examined
        if left.sum() > _FEW_TERMS:
            left &= ~self.rules.ridges  # of a single atom, a reading can seldom say more
        return np.flatnonzero(left & (left.sum() <= _MOST_READ_TERMS) & (not self.rules.terms.circuit.forbids))

    @cached_property
    def one_number(self) -> OneNumber:
        return OneNumber(self.terms, self.entries, self.rules)

    def pair_count(self, chosen: Bools) -> float:
        """How many pairs a bound on those terms would hold."""
        lengths = np.diff(self.terms.supports.indptr)[chosen].astype(float)
        return min(float(lengths @ lengths), float(self.entries.n) ** 2)

    def can_bound(self, chosen: Bools) -> bool:
        return fits(_BYTES_PER_PAIR * self.pair_count(chosen))

    def bound_undecided(self) -> tuple[Matrix, list[int]]:
        """A pairwise upper bound on the terms that may both repel and attract, and the constructions used."""
        undecided = self.signs.repels & self.signs.attracts
        direct = undecided[self.open] & self.groups.examined
        left = undecided.copy()
        left[self.open] &= ~direct
        bound, used = self._by_intervals(left, 1.0)
        used += [
            name for name, by in ((GENERIC_EXACT, ENUMERATION), (SMOOTH, SYMPY)) if (direct & self.groups.by(by)).any()
        ]
        return bound + self.groups.upper(direct), used

    @cached_property
    def all_groups(self) -> Groups:
        return self.groups if self.open.all() else examine(self.terms, self.entries)

    def bound_all(self, sign: float) -> Matrix:
        """A pairwise upper bound on `sign` times all the terms, in which one term can make up for another."""
        groups, signs = self.all_groups, self.rules.signs
        helpful = (signs.repels if sign > 0 else signs.attracts) | self._smooth
        return self._by_intervals(helpful & ~groups.examined, sign)[0] + groups.upper(groups.examined, sign)

    @cached_property
    def _smooth(self) -> Bools:
        return smooth_terms(self.rules)

    def _by_intervals(self, chosen: Bools, sign: float) -> tuple[Matrix, list[int]]:
        n, weights = self.entries.n, sign * self.terms.weights
        bound: Matrix = sp.csr_array((n, n))
        smooth, rough = chosen & self._smooth, chosen & ~self._smooth
        if smooth.any():
            bound = bound + smooth_bound(self.rules, weights * smooth)
        joined = np.zeros_like(rough)
        few = np.flatnonzero(rough & (rough.sum() <= _MOST_READ_TERMS) & (not self.entries.listed.all()))
        if readings := self._read(few, self.one_number.smooth_reading):
            joined[list(readings)] = True
            curves = Span.joined([each.outline.curve for each in readings.values()]).scaled(weights[joined])
            bound = bound + ridge_bound(curves, Slopes.joined([each.analysed.slopes for each in readings.values()]), n)
        smooth, rough = smooth | joined, rough & ~joined
        if rough.any():
            bound = bound + step_bound(self.rules, weights * rough)
        ridge = self.rules.ridges | joined
        cases = (smooth & ridge, smooth & ~ridge, rough & ridge, rough & ~ridge)
        return bound, [name for name, terms in zip((CURVATURE, SMOOTH, LIPSCHITZ, GENERIC_RANGE), cases) if terms.any()]
