"""Deciding a function's class: cheap proofs first, then counterexamples, then the costly proofs."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.groups import MOST_BITS, Groups, Square, examine
from dsmodel.analysis.one_number import OneNumber, Reading
from dsmodel.analysis.rules import Rules
from dsmodel.analysis.steps import as_steps
from dsmodel.analysis.subdivision import Subdivision
from dsmodel.analysis.survey import Survey
from dsmodel.analysis.witnesses import Counterexample, WitnessSearch
from dsmodel.canonical.model import Coupled, Terms
from dsmodel.canonical.pairs import Tables
from dsmodel.canonical.slopes import Signs, Slopes
from dsmodel.core.arrays import ROUND_OFF, Bools, Matrix, pointers, stored
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span

REPELS, ATTRACTS = 1, -1
BY_TERMS, BY_ENUMERATION, BY_BOUNDS = "terms", "enumeration", "bounds"
BY_ONE_NUMBER, BY_PARTS, BY_STEPS, BY_BOXES = "one number", "parts", "steps", "boxes"
_QUICK_SEARCH, _LONG_SEARCH = 3e5, 6e7  # arithmetic steps: before a costly proof, and before saying "unknown"
_SMALL_CIRCUIT = 2e4  # up to this cost, the costly proofs are always tried
_MOST_SUSPECT_TERMS, _FEWEST_SUSPECT_PAIRS = 2000, 20  # a sample is enough for a search that draws at random


class Judge:
    """For each sign of mixed difference: a proof that it never occurs, or a counterexample, or neither."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.entries = terms, terms.entries
        self.coupled: Coupled = terms.coupled
        self._proofs: dict[int, str | None] = {}

    @staticmethod
    def of(terms: Terms) -> Judge:
        """The one judge of these terms, so that nothing is proved twice."""
        if Judge not in terms.findings:
            terms.findings[Judge] = Judge(terms)
        return terms.findings[Judge]

    @cached_property
    def survey(self) -> Survey | None:
        return Survey(self.coupled.higher, self.entries) if len(self.coupled.higher) else None

    @cached_property
    def forbids(self) -> bool:
        """Whether some combination of two or more entries is forbidden."""
        if any(batch.forbids for batch in self.coupled.tables):
            return True
        if self.survey is None or not self.coupled.higher.pruned.circuit.forbids:
            return False
        return bool(np.isinf(self.survey.rules.ranges.values.hi).any())

    def pair_count(self, sign: int) -> int:
        """How many pairs have a product or table with a mixed difference of that sign."""
        coupling = self.coupled.coupling
        count = np.count_nonzero(sign * stored(coupling) > 0) // 2
        return int(count + sum(np.count_nonzero(_with_sign(batch, sign)) for batch in self.coupled.tables))

    def proof(self, sign: int) -> str | None:
        """How it was proved that no mixed difference has that sign, if it was."""
        if sign not in self._proofs:
            self._proofs[sign] = self._prove(sign)
        return self._proofs[sign]

    def _prove(self, sign: int) -> str | None:
        survey = self.survey
        if self.forbids and sign == ATTRACTS:
            return None
        in_pairs = self.pair_count(sign) > 0
        if survey is None:
            return None if in_pairs else BY_TERMS
        if not in_pairs and not _with_sign(survey.rules.signs, sign).any():
            return BY_TERMS
        opposite = self._proofs.get(-sign) or not (
            self.pair_count(-sign) or _with_sign(survey.rules.signs, -sign).any()
        )
        if opposite and not self._is_small:
            return None  # it could only turn one true class into "modular", and the model is large
        self._look(sign, _QUICK_SEARCH)
        if sign in self._search.found:
            return None
        if not in_pairs and not _with_sign(survey.signs, sign).any():
            return BY_TERMS
        if self.enumerated is not None:
            self._search.try_squares(self.enumerated.squares)
            return None if _with_sign(self.enumerated.signs, sign).any() else BY_ENUMERATION
        everything = np.ones(len(survey.terms), dtype=bool)
        if not self.forbids and survey.can_bound(everything) and self._outweighed(survey.bound_all(sign), sign):
            return BY_BOUNDS
        return None if self.forbids else self._prove_as_a_whole(sign)

    @property
    def _is_small(self) -> bool:
        return self.terms.joint.pruned.circuit.cost <= _SMALL_CIRCUIT

    def _prove_as_a_whole(self, sign: int) -> str | None:
        if self.reading(sign) is not None:
            return BY_ONE_NUMBER
        if not self._is_small:
            return None
        if not _with_sign(self._sharp_rules.signs, sign).any():
            return BY_PARTS
        if self._on_steps is not None and self._on_steps.proof(sign):
            return BY_STEPS
        return BY_BOXES if Subdivision(self.terms.joint, self.entries).never_mixes(sign) else None

    def reading(self, sign: int) -> Reading | None:
        """The terms together as a function of one number, in a way that excludes that sign."""
        return next((each for each in self._one_number.of_total if not _with_sign(each.composed, sign).any()), None)

    @cached_property
    def _one_number(self) -> OneNumber:
        return OneNumber(self.terms.joint, self.entries, self._sharp_rules if self._is_small else None)

    @cached_property
    def _sharp_rules(self) -> Rules:
        return Rules(self.terms.joint, self.entries, tabulates_pairs=True)

    @cached_property
    def _on_steps(self) -> Judge | None:
        entries = as_steps(self.terms.joint, self.entries)
        return None if entries is None else Judge(self.terms.on(entries))

    @cached_property
    def enumerated(self) -> Groups | None:
        """Every mixed difference of the whole function, if it has few enough points."""
        joint = self.terms.joint
        used = np.flatnonzero(joint.circuit.needed_by(joint.features)[: self.entries.n])
        if not self.entries.listed[used].all() or self.entries.grid.log2_count(used) > MOST_BITS:
            return None
        whole = examine(joint, self.entries, symbolic=False)
        return whole if whole.examined.all() else None

    def pair_extremes(self, sign: int) -> Matrix:
        """For each pair, the most that `sign` times its product's or table's mixed difference is per unit."""
        total = sign * self.coupled.coupling
        for batch in self.coupled.tables:
            worst = batch.weight * (sign * batch.mixed[batch.table] / _areas(batch, self.entries)).max(axis=(1, 2))
            half = sp.csr_array((worst, (batch.i, batch.j)), shape=total.shape)
            total = total + half + half.T
        return total

    def _outweighed(self, bound: Matrix, sign: int) -> bool:
        """Whether products and tables make up for the bound on every pair."""
        pairs = self.pair_extremes(sign)
        return bool((stored(bound + pairs - ROUND_OFF * (abs(bound) + abs(pairs))) <= 0).all())

    def counterexample(self, sign: int) -> Counterexample | None:
        if self.survey is None and not self.terms.total.circuit.forbids:
            return self._from_pairs(sign)
        if self.survey is not None:
            self._search.try_squares(self.survey.groups.squares)
        self._look(sign, _LONG_SEARCH)
        if sign not in self._search.found:
            self._search.try_jumps()
        return self._search.found.get(sign)

    @cached_property
    def _search(self) -> WitnessSearch:
        # Single-entry terms cancel, unless one is infinite.
        return WitnessSearch(self.terms.total if self.terms.total.circuit.forbids else self.terms.joint, self.entries)

    def _look(self, sign: int, budget: float) -> None:
        if sign in self._search.found:
            return
        squares = [square for _, square in self._pair_squares(sign)]
        self._search.try_squares(squares)
        slopes, suspects = self._suspects(sign)
        self._search.search([sign], slopes, {sign: suspects}, budget)

    def _suspects(self, sign: int) -> tuple[Slopes, np.ndarray]:
        """The entries and slopes of terms that may have that sign, then of some pairs that do."""
        pairs = [np.stack((sign * self.coupled.coupling > 0).nonzero(), axis=1).astype(np.int64)]
        pairs += [np.stack([b.i, b.j], axis=1)[_with_sign(b, sign) | self.forbids] for b in self.coupled.tables]
        listed = np.concatenate(pairs)
        terms = Slopes(np.zeros(1, dtype=np.int64), listed[:0, 0], Span.zeros(0))
        if self.survey is not None:
            rules = self.survey.rules
            flagged = rules.terms.features[_with_sign(rules.signs, sign)]
            terms = rules.ranges.slopes(flagged[:: 1 + len(flagged) // _MOST_SUSPECT_TERMS])
        listed = listed[:: 1 + len(listed) // max(_FEWEST_SUSPECT_PAIRS, len(terms.ptr))]
        counts = np.concatenate([np.diff(terms.ptr), np.full(len(listed), 2)])
        span = Span.joined([terms.span, Span(-np.ones(listed.size), np.ones(listed.size))])
        return Slopes(pointers(counts), np.append(terms.entry, listed), span), np.flatnonzero(counts >= 2)

    def _from_pairs(self, sign: int) -> Counterexample | None:
        squares = self._pair_squares(sign)
        if not squares:
            return None
        size, square = max(squares, key=lambda item: item[0])
        x = self.entries.rounded(np.zeros(self.entries.n))
        y = x.copy()
        x[square.entries], y[square.entries] = square.x, square.y
        return Counterexample(x, y, sign * size)

    def _pair_squares(self, sign: int) -> list[tuple[float, Square]]:
        """The largest mixed difference of that sign among the products, and in each batch of tables."""
        entries, coupling = self.entries, self.coupled.coupling
        squares = []
        signed = sign * stored(coupling).ravel()
        if signed.max(initial=0) > 0:
            at = int(np.argmax(signed))
            if sp.issparse(coupling):
                pair = np.array([np.searchsorted(coupling.indptr, at, side="right") - 1, coupling.indices[at]])
            else:
                pair = np.array(divmod(at, entries.n))
            lo, hi = entries.window.lo[pair], entries.window.hi[pair]
            squares.append((signed[at] * np.prod(hi - lo), _square(pair, lo, hi)))
        for batch in self.coupled.tables:
            sizes = batch.weight * (sign * batch.mixed).max(axis=(1, 2), initial=0)[batch.table]
            edge = np.argmax(sizes)
            if sizes[edge] > 0:
                mixed, pair = sign * batch.mixed[batch.table[edge]], np.array([batch.i[edge], batch.j[edge]])
                slots = entries.grid.ptr[pair] + np.unravel_index(np.argmax(mixed), mixed.shape)
                squares.append((sizes[edge], _square(pair, entries.grid.values[slots], entries.grid.values[slots + 1])))
        return squares


def _square(pair: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> Square:
    return Square(pair, np.array([hi[0], lo[1]]), np.array([lo[0], hi[1]]))


def _areas(batch: Tables, entries: Entries) -> np.ndarray:
    a, b = (np.diff(entries.grid.padded(side, size)) for side, size in zip((batch.i, batch.j), batch.values.shape[1:]))
    return a[:, :, None] * b[:, None, :]


def _with_sign(flags: Tables | Signs, sign: int) -> Bools:
    return flags.repels if sign == REPELS else flags.attracts
