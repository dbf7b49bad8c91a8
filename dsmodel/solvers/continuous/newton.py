"""Minimising a smooth function over a box, whatever the units of its entries."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy
import scipy.sparse as sp

from dsmodel.core.arrays import Bools, Floats, Ints, Matrix
from dsmodel.lattice.pairwise import scaled_both_ways
from dsmodel.solvers.continuous.derivatives import TINY

Objective: TypeAlias = Callable[[Floats], tuple[float, Floats]]
_MOST_NEWTON_STEPS, _MOST_ACTIVE_SETS = 60, 8  # each guess at the active bounds costs a step one more factorisation
_CONVERGED, _INVISIBLE = 1e-14, 1e-16  # gains, as shares of the value: not worth a step, and lost in its last digit
_FLAT = 1e-6  # of the curvature at which a step spans the range; with less, the scaled diagonal is raised to 1
_DAMPINGS = (1e-14, 1e-10, 1e-6, 1e-2, 0.3, 1.0, 3.0, 10.0, 100.0)  # added to a unit diagonal, the mildest first
_ARMIJO = 1e-4  # the share of its promised gain that a step must deliver
_BACKTRACK = (0.1, 0.5)  # limits on the factor that shortens a step, since the parabola behind it may fit badly
_SHORTEST = 1e-30  # ends a line search at a value of 0, where no gain is invisible
_HUGE = 1e30  # in place of inf, which L-BFGS-B's line search cannot interpolate
_LBFGS = {"ftol": 1e-15, "gtol": 1e-11, "maxcor": 20, "maxls": 40}  # SciPy's defaults stop well short of round-off


def newton(
    objective: Objective, hessian: Callable[[Floats, Ints], Matrix], x: Floats, lo: Floats, hi: Floats, sticky: Bools
) -> Floats:
    """Projected Newton steps. A `sticky` entry that reaches 0 stays there."""
    value, gradient = objective(x)
    for _ in range(_MOST_NEWTON_STEPS):
        blocked = ((x <= lo) & (gradient >= 0)) | ((x >= hi) & (gradient <= 0)) | (sticky & (x == 0))
        free = np.flatnonzero(~blocked & (lo < hi))
        if not (gradient[free].any() and value < np.inf):
            break
        step = np.zeros(len(x))
        step[free] = _direction(hessian(x, free), gradient[free], x[free], lo[free], hi[free])
        promised = -float(gradient @ step)
        if not promised > _CONVERGED * abs(value):
            break
        if (found := _line_search(objective, x, step, lo, hi, value, promised)) is None:
            break
        x, value, gradient = found
    return x


def _direction(hessian: Matrix, gradient: Floats, x: Floats, lo: Floats, hi: Floats) -> Floats:
    """The Newton step of the entries that it does not push out of the box, damped until it leads downhill."""
    diagonal = hessian.diagonal()
    least = np.abs(gradient) / (hi - lo)  # a flat entry then steps across its whole range
    unit = np.maximum(np.abs(diagonal), np.maximum(least, TINY)) ** -0.5
    scaled, slope = scaled_both_ways(hessian, unit), gradient * unit
    floor = np.where(diagonal > _FLAT * least, 0.0, 1.0 - diagonal * unit**2)
    kept = np.arange(len(x))
    for _ in range(_MOST_ACTIVE_SETS):
        step = np.zeros(len(x))
        part = scaled if len(kept) == len(x) else scaled[kept][:, kept]
        step[kept] = _damped_solve(part, floor[kept], -slope[kept])
        outward = ((x <= lo) & (step < 0)) | ((x >= hi) & (step > 0))
        kept = kept[~outward[kept]]
        if not outward.any() or not len(kept):
            break
    return np.where(outward, 0.0, step * unit)


def _damped_solve(matrix: Matrix, floor: Floats, wanted: Floats) -> Floats:
    for damping in _DAMPINGS:
        try:
            if sp.issparse(matrix):
                shifted = sp.csc_array(matrix + sp.diags_array(floor + damping))
                step = sp.linalg.splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(wanted)
            else:
                factor = scipy.linalg.cho_factor(matrix + np.diag(floor + damping), check_finite=False)
                step = scipy.linalg.cho_solve(factor, wanted, check_finite=False)
        except (np.linalg.LinAlgError, RuntimeError):
            continue
        if 0 < step @ wanted < np.inf:
            return step
    return wanted


def _line_search(
    objective: Objective, x: Floats, step: Floats, lo: Floats, hi: Floats, value: float, promised: float
) -> tuple[Floats, float, Floats] | None:
    """Shorten the step until it gains. The length at which it meets the box is always tried."""
    end = np.where(step > 0, hi, lo)
    room = np.where(step != 0, (end - x) / step, np.inf)
    length, to_box = 1.0, room.min()
    while length * promised > _INVISIBLE * abs(value) and length > _SHORTEST:
        trial = np.where(room <= length, end, np.clip(x + length * step, lo, hi))
        new, gradient = objective(trial)
        if new < value - _ARMIJO * min(length, to_box) * promised or (length == to_box and new <= value):
            return trial, new, gradient
        shorter = length * np.clip(promised * length / (2 * (new - value + promised * length)), *_BACKTRACK)
        shorter = length / 10 if np.isnan(shorter) else shorter
        length = to_box if shorter < to_box < length else shorter
    return None


def quasi_newton(objective: Objective, diagonal: Floats, x: Floats, lo: Floats, hi: Floats, iterations: int) -> Floats:
    """L-BFGS-B, in units set by the Hessian's diagonal where that is known."""
    from scipy.optimize import Bounds, minimize

    free = np.flatnonzero(lo < hi)
    value, gradient = objective(x)
    if not (gradient[free].any() and value < np.inf):
        return x
    width = (hi - lo)[free]
    length = np.minimum(width, np.maximum(np.abs(x[free]), np.abs(x[free]).mean() or 1.0))
    size = np.abs(gradient[free] * length).max()
    unit = np.where(diagonal[free] > 0, np.minimum(np.sqrt(size / diagonal[free]), length), length)

    def placed(z: Floats) -> Floats:
        point = x.copy()
        point[free] = np.where(z <= box.lb, lo[free], np.where(z >= box.ub, hi[free], x[free] + z * unit))
        return np.clip(point, lo, hi)

    def scaled(z: Floats) -> tuple[float, Floats]:
        new, slopes = objective(placed(z))
        return min((new - value) / size, _HUGE), slopes[free] * unit / size

    box = Bounds((lo - x)[free] / unit, (hi - x)[free] / unit)
    limits = {"maxiter": iterations, "maxfun": 2 * iterations} | _LBFGS
    found = minimize(scaled, np.zeros(len(free)), jac=True, method="L-BFGS-B", bounds=box, options=limits)
    return placed(found.x) if found.fun <= 0 else x
