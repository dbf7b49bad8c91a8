"""Checking, on the objective itself, that no real entry gains by moving alone."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.blocks import indicated
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.solvers.continuous.smooth import Smooth
from dsmodel.solvers.search import Search
from dsmodel.solvers.trials import affordable, with_entries_at

# Shares of the step that slope and curvature suggest, which kinks make far too long, and a barrier far too short.
_LENGTHS = 8.0 ** np.array([6, 3, 1, 0, -1, -2, -3, -4, -5, -6, -7])
_ROUND_OFFS = 4  # a gain is the difference of two rounded values, so it must clear several times the round-off


def better_step(search: Search, program: Program, smooth: Smooth, x: Floats) -> Floats | None:
    """A feasible point that differs from x in one real entry and gains more than the tolerance, if one is found.

    The entries whose slopes promise most are tried first, as many as the effort allows.
    """
    entries, constraints, unary = program.entries, program.constraints, program.objective.unary
    slope, curve = smooth.at(x, 0.0)[1], smooth.diagonal(x, 0.0)
    room = np.where(slope < 0, entries.hi - x, x - entries.lo) * entries.continuous
    length = np.minimum(room, np.where(curve > 0, np.abs(slope) / curve, np.inf))
    counted = indicated(unary.circuit)[unary.features]
    price = np.bincount(counted[counted >= 0], unary.weights[counted >= 0], entries.n)
    promise = np.abs(slope) * length - price * (x == 0)
    chosen = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise > search.tol)]
    steps = -(np.sign(slope) * length)[:, None] * _LENGTHS
    strict = constraints.round_off_only()
    if len(constraints) and len(chosen):
        chosen = chosen[: affordable(search.work, constraints.circuit.cost + constraints.rows.matrix.nnz)]
        chosen = chosen[~strict.violations(with_entries_at(x, chosen, x[chosen] + steps[chosen, -1])).any(axis=0)]
    chosen = chosen[: affordable(search.work, len(_LENGTHS) * program.objective.total.pruned.circuit.cost)]
    if not len(chosen):
        return None
    moved = np.repeat(chosen, len(_LENGTHS))
    points = with_entries_at(x, moved, entries.rounded(x[moved] + steps[chosen].ravel(), moved))
    values = program.objective.total.at(points)
    if len(constraints):
        values[strict.violations(points).any(axis=0)] = np.inf
    gains = values.min() < search.value - max(search.tol, _ROUND_OFFS * search.round_off)
    return points[:, np.argmin(values)] if gains else None
