"""Inverting a Hessian only where round-off allows, and the diagonal that can be taken out of one."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from dsmodel.core.arrays import Floats

MOST_DOUBT = 1e-3  # the share of a quadratic form that round-off may change
_KEPT_SHARE = 0.99  # of the largest diagonal, which leaves room for that doubt
_STEADY_SHARE = 1e-3  # for entries that gain nothing by it, but for a bound that does not depend on their box


def safe_inverse(matrix: Floats, round_off: float) -> Floats | None:
    """Of a matrix with a diagonal of ones, which is known up to `round_off` in norm; None if it is nearly singular."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        return None
    root = lapack.dtrtri(factor)[0]
    inverse = root @ root.T
    return inverse if round_off * inverse.trace() <= MOST_DOUBT else None


def removable_diagonal(inverse: Floats, gaining: np.ndarray) -> Floats:
    """A diagonal that leaves the inverse's matrix positive definite when taken out, and is large where `gaining`."""
    diagonal = np.where(gaining, 1.0, _STEADY_SHARE) / inverse.diagonal()
    roots = np.sqrt(diagonal)
    return _KEPT_SHARE * diagonal / np.linalg.eigvalsh(inverse * roots * roots[:, None]).max(initial=0.0)
