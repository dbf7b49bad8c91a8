"""Sparse starts by reweighted ridge regression, which finds supports that adding one column at a time misses."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from dsmodel.core.arrays import Bools, Floats
from dsmodel.lattice.runtime.jit import Spend

_RIDGE, _JITTER = 0.03, 1e-10  # on a unit diagonal: the full penalty, and what lets collinear columns be factored
_SHRINK, _SNAPSHOTS = 0.8, (20, 30, 40)  # the level's fall in a step, and the steps whose fits become starts


def sparse_fits(hessian: Floats, pull: Floats, optional: Bools, spend: Spend) -> Iterator[Floats]:
    """Ever sparser minimisers of `x @ hessian @ x / 2 - pull @ x`, for a Hessian with a unit diagonal.

    An optional coefficient has a ridge that fades once it stands out of a falling level, and is 0 below that level.
    """
    ridge, level = _RIDGE * optional, np.inf
    for step in range(1, _SNAPSHOTS[-1] + 1):
        spend(len(pull) ** 3 / 80 + 3 * len(pull) ** 2 + 30_000)
        try:
            factor = scipy.linalg.cho_factor(hessian + np.diag(ridge + _JITTER), check_finite=False)
        except np.linalg.LinAlgError:
            return
        x = scipy.linalg.cho_solve(factor, pull, check_finite=False)
        level = _SHRINK * min(level, (x[optional] ** 2).max())
        if not level > 0:
            return
        ridge = _RIDGE * optional * level / (x**2 + level)
        if step in _SNAPSHOTS:
            yield np.where(optional & (x**2 < level), 0.0, x)
