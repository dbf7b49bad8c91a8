"""The split F = G - H, term by term, by the tightest construction that applies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.judge import REPELS, Judge
from dsmodel.analysis.survey import BY_CLASS, BY_SIGN, BY_TABLE
from dsmodel.canonical.quadratic import compact
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Matrix, stored, with_data
from dsmodel.core.entries import Entries
from dsmodel.core.errors import LimitError, ModelError

_MOST_SUSPECTS = 20  # terms looked at, only to word an error


class NoSplit(ModelError):
    """No split can be proved. `term` is the feature at fault."""

    def __init__(self, reason: str, term: int = -1) -> None:
        super().__init__(reason)
        self.term = term


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to build H: negate `negated`, and cancel what repels in the tables and in `coupling + bound`."""

    negated: Weighted
    bound: Matrix | None
    constructions: list[int]
    submodular: bool = False  # then H is 0


def positive_part(matrix: Matrix) -> Matrix:
    if not sp.issparse(matrix):
        return np.maximum(matrix, 0.0)
    part = with_data(matrix, np.maximum(matrix.data, 0.0)).copy()
    part.eliminate_zeros()
    return part


def repulsion(coupling: Matrix, bound: Matrix | None) -> Matrix:
    """The matrix R for which H holds -x'Rx / 2."""
    return positive_part(coupling if bound is None else compact(coupling + bound))


def recipe_for(judge: Judge) -> Recipe:
    coupled, survey = judge.coupled, judge.survey
    nothing = coupled.higher[:0]
    if judge.proof(REPELS):
        return Recipe(nothing, None, [BY_CLASS], submodular=True)
    repelling = {
        BY_SIGN: (stored(coupled.coupling) > 0).any(),
        BY_TABLE: any(batch.repels.any() for batch in coupled.tables),
    }
    used = [name for name, present in repelling.items() if present]
    if survey is None:
        return Recipe(nothing, None, used)
    signs = survey.signs
    undecided = signs.repels & signs.attracts
    negated = coupled.higher[signs.repels & ~signs.attracts]
    if (signs.repels != signs.attracts).any():
        used.append(BY_CLASS)
    if not undecided.any():
        return Recipe(negated, None, used)
    if not survey.can_bound(undecided):
        raise LimitError(
            f"the split would hold {survey.pair_count(undecided):,.0f} pairs, which is beyond the memory "
            "limit (DSMODEL_MEMORY_LIMIT): use method='auto', which needs no split"
        )
    bound, names = survey.bound_undecided()
    if not np.isfinite(stored(bound)).all():
        raise _unbounded(coupled.higher[undecided], bound, judge.entries)
    return Recipe(negated, bound, used + names)


def _unbounded(terms: Weighted, bound: Matrix, entries: Entries) -> NoSplit:
    """The error that blames a term on a pair whose bound is infinite."""
    listed = sp.coo_array(bound)
    at = np.argmin(np.isfinite(listed.data))
    on_pair = terms[terms.supports[:, [listed.row[at], listed.col[at]]].sum(axis=1) == 2]
    for term in range(min(len(on_pair), _MOST_SUSPECTS)):
        if any(layer.gate.is_black_box for layer in on_pair[term : term + 1].pruned.circuit.layers):
            reason = "has no known range and too many points to enumerate"
            fix = "promise its class with modularity=, or write it with atoms"
            return NoSplit(f"{reason}: {fix}", int(on_pair.features[term]))
    reason = "has a kink or a jump on an interval, or a curvature too large to bound"
    if entries.unbounded[[listed.row[at], listed.col[at]]].any():
        reason = "has no bound on its mixed differences over an unbounded domain"
    return NoSplit(f"{reason}: use a finite or narrower domain", int((on_pair or terms).features[0]))
