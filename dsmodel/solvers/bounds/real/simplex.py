"""The dual simplex method, for many tiny linear programs on the cube [-1, 1]^n.

Only their multipliers are used, and any that are not negative give a valid bound. So it takes no care of round-off.
"""

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import kernel, routine

_TINY = 1e-9  # rows are scaled to 1, and a smaller miss or pivot is taken for 0
_PIVOTS_PER_ENTRY = 4  # more are seldom needed, and the limit ends any cycle


def multipliers(tilt: Floats, least: Floats) -> tuple[Floats, Floats, float]:
    """Minimise row 0 of `tilt @ e + least`, with the others at most 0. The last axis runs over programs.

    Returns the rows' weights, of which the first is 1, or 0 if they show that there is no point; each e; and the work.
    """
    rows, n, count = tilt.shape
    scale = np.abs(tilt).sum(axis=1)
    scale = np.where((scale > 0) & (scale < np.inf), scale, 1.0)
    tableaux = np.ascontiguousarray((tilt / scale[:, None]).transpose(2, 0, 1))
    weights, places = np.zeros((count, rows)), np.zeros((count, n + rows))
    pivots = _solve_each(tableaux, np.ascontiguousarray((-least / scale).T), weights, places, np.zeros(n + rows, int))
    weights = np.nan_to_num(np.maximum(weights.T, 0.0) / scale * scale[0], posinf=0.0)
    weights[0] = weights[0] > 0
    return weights, np.nan_to_num(places[:, :n].T), 3.0 * (pivots + 2 * count) * rows * n


@kernel
def _solve_each(tableaux: Floats, limits: Floats, weights: Floats, places: Floats, names: Ints) -> int:
    pivots = 0
    for k in range(len(tableaux)):
        pivots += _solve(tableaux[k], limits[k], weights[k], places[k], names)
    return pivots


@routine
def _solve(tableau: Floats, limits: Floats, weights: Floats, values: Floats, names: Ints) -> int:
    """Variables 0 to n - 1 are the entries, and n + r is row r. `names` has those of the columns, then of the rows."""
    rows, n = tableau.shape
    for j in range(n + rows):
        names[j] = j
    for j in range(n):
        values[j] = -1.0 if tableau[0, j] > 0 else 1.0
    source, sign, pivots = 0, -1.0, 0  # the row that holds the multipliers, and their sign there
    while pivots < _PIVOTS_PER_ENTRY * n:
        leaving, worst, target = 0, _TINY, 0.0
        for r in range(1, rows):
            name, value = names[n + r], 0.0
            for j in range(n):
                value += tableau[r, j] * values[names[j]]
            values[name] = value
            nearest = min(max(value, -1.0), 1.0) if name < n else min(value, limits[name - n])
            if abs(value - nearest) > worst:
                leaving, worst, target = r, abs(value - nearest), nearest
        if leaving == 0:
            break
        rise = 1.0 if target > values[names[n + leaving]] else -1.0
        entering, least = -1, np.inf
        for j in range(n):
            gain = rise * tableau[leaving, j] * (-values[names[j]] if names[j] < n else -1.0)
            if gain > _TINY and abs(tableau[0, j]) < least * gain:
                entering, least = j, abs(tableau[0, j]) / gain
        if entering < 0:
            source, sign = leaving, rise
            break
        _pivot(tableau, leaving, entering)
        values[names[n + leaving]] = target
        names[entering], names[n + leaving] = names[n + leaving], names[entering]
        pivots += 1
    for j in range(n):
        if names[j] >= n:
            weights[names[j] - n] = sign * tableau[source, j]
    if names[n + source] >= n:
        weights[names[n + source] - n] = -sign
    return pivots


@routine
def _pivot(tableau: Floats, row: int, column: int) -> None:
    rows, n = tableau.shape
    inverse, tableau[row, column] = 1 / tableau[row, column], -1.0
    for j in range(n):
        tableau[row, j] *= -inverse
    for r in range(rows):
        if r != row:
            factor, tableau[r, column] = tableau[r, column], 0.0
            for j in range(n):
                tableau[r, j] += factor * tableau[row, j]
