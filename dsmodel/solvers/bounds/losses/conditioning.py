"""Inverting a Hessian only where round-off allows, and the diagonal that can be taken out of one."""

from __future__ import annotations

import numpy as np
import scipy

from dsmodel.core.arrays import Bools, Floats
from dsmodel.solvers.bounds.losses.loss import Loss

MOST_INVERTED = 600  # entries: the cost is cubic, and cannot be interrupted
MOST_DOUBT = 1e-3  # the share of a quadratic form that round-off may change
_KEPT_SHARE = 0.99  # of the largest diagonal, which leaves room for that doubt
_STEADY_SHARE = 1e-3  # for entries that gain nothing by it, but for a bound that does not depend on their box


def safe_inverse(matrix: Floats, round_off: float) -> Floats | None:
    """Of a matrix with a diagonal of ones, which is known up to `round_off` in norm; None if it is nearly singular."""
    if not len(matrix):
        return matrix
    factor, failed = scipy.linalg.lapack.dpotrf(matrix)
    if failed:
        return None
    root = scipy.linalg.lapack.dtrtri(factor)[0]
    inverse = root @ root.T
    return inverse if round_off * inverse.trace() <= MOST_DOUBT else None


def spare_diagonal(loss: Loss, is_moving: Bools, gaining: Bools) -> Floats:
    """A diagonal that leaves the loss's quadratic part convex when taken out, and is large where `gaining`."""
    spare, moving = np.zeros(len(is_moving)), np.flatnonzero(is_moving)
    if len(is_moving) > MOST_INVERTED or (loss.matrix is None and np.count_nonzero(loss.steady_curves) < len(moving)):
        return spare
    diagonal = loss.steady_hessian.diagonal()
    moving = moving[diagonal[moving] > 0]
    unit = diagonal[moving] ** -0.5
    inverse = safe_inverse(loss.steady_hessian[moving][:, moving] * unit * unit[:, None], len(moving) * loss.round_off)
    if inverse is not None:
        shares = np.where(gaining[moving], 1.0, _STEADY_SHARE) / inverse.diagonal()
        largest = np.linalg.eigvalsh(inverse * np.sqrt(shares * shares[:, None])).max(initial=0.0)
        spare[moving] = _KEPT_SHARE * shares / largest * diagonal[moving]
    return spare
