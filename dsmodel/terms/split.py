"""The split F = G - H, term by term, by the tightest construction that applies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Matrix, with_data
from dsmodel.core.errors import LimitError, ModelError
from dsmodel.terms.judge import REPELS, Judge
from dsmodel.terms.quadratic import compact
from dsmodel.terms.weighted import Weighted

BY_CLASS = "submodular terms to G, supermodular terms negated to H"
BY_SIGN = "quadratic pairs split by sign"
BY_TABLE = "pair tables split by their mixed differences"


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
    constructions: list[str]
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
    nothing = coupled.rest[:0]
    if judge.proof(REPELS):
        return Recipe(nothing, None, [BY_CLASS], submodular=True)
    coupling = coupled.coupling.data if sp.issparse(coupled.coupling) else coupled.coupling
    used = [BY_SIGN] * bool((coupling > 0).any()) + [BY_TABLE] * any(
        batch.repels.any() for batch in coupled.tables
    )
    if survey is None:
        return Recipe(nothing, None, used)
    signs = survey.signs
    undecided = signs.repels & signs.attracts
    negated = coupled.rest[signs.repels & ~signs.attracts]
    used += [BY_CLASS] * bool((signs.repels ^ signs.attracts).any())
    if not undecided.any():
        return Recipe(negated, None, used)
    if not survey.can_bound(undecided):
        raise LimitError(
            f"the split would hold {survey.pair_count(undecided):,.0f} pairs, which is beyond the memory limit "
            "(DSMODEL_MEMORY_LIMIT): use method='auto', which needs no split"
        )
    bound, names = survey.bound_undecided()
    if not np.isfinite(bound.data if sp.issparse(bound) else bound).all():
        rows, _ = (
            np.nonzero(~np.isfinite(bound))
            if not sp.issparse(bound)
            else with_data(bound, ~np.isfinite(bound.data)).nonzero()
        )
        culprit = np.flatnonzero(undecided & (coupled.rest.supports[:, [rows[0]]].sum(axis=1) > 0))
        rough = culprit[~np.isfinite(survey.rules.ranges.values.size[survey.rules.terms.features[culprit]])]
        reason = (
            "has no known range and too many points to enumerate: promise its class with modularity=, or write it with atoms"
            if len(rough)
            else "has a kink, a jump or an unbounded curvature on an interval: use a finite domain"
        )
        raise NoSplit(reason, int(coupled.rest.features[(rough if len(rough) else culprit)[0]]))
    return Recipe(negated, bound, used + names)
