"""The exact minimum of the convex model that is left once the switches are set, by Newton steps on a working set."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from dsmodel.core.arrays import Bools, Floats
from dsmodel.core.span import Span
from dsmodel.solvers.switches import active_set as qp
from dsmodel.solvers.switches.local import EXACT, Local, Solution
from dsmodel.solvers.switches.model import Ranges, SwitchModel
from dsmodel.solvers.switches.workspace import Workspace

_MOST_STEPS = 60  # a loss without a minimum has by then lost all that float64 can show
_CONVERGED = 1e-15  # of the value and the objective's scale: the step that gains less is the last
_MOST_CUTS, _CUT, _ENOUGH = 25, 0.3, 1e-4  # a step is cut back until it gains this share of its promise
_OUTWEIGHS = 2.0  # a miss is charged at this many times its multiplier, so that a Newton step leads downhill
_MET = 1e-12  # of its size: a curved row is met to this, short of round-off in its long sum


class Fit(NamedTuple):
    """`forces` are the rows' multipliers, and `miss` is 0 where the constraints hold."""

    y: Floats
    forces: Floats
    value: float = np.inf
    miss: float = np.inf
    is_endless: bool = False  # whether the value seems to fall without end

    @property
    def rank(self) -> tuple[float, float]:
        return self.miss, self.value


class Addition(Protocol):
    """A quadratic on the working columns, added to the objective."""

    def at(self, y: Floats) -> float: ...

    def add_to(self, hessian: Floats, gradient: Floats, y: Floats) -> None: ...


def cold(space: Workspace) -> Fit:
    return Fit(space.rest, np.zeros(len(space.offset)))


def refit(space: Workspace, state: Bools, start: Fit, ranges: Ranges | None = None, tol: float = _CONVERGED) -> Fit:
    """A column may end in a gap."""
    bounds = space.model.bounds(state, ranges)
    y = np.clip(start.y, bounds.lo, bounds.hi)
    local = Local(space, np.flatnonzero(bounds.lo < bounds.hi), y, space.is_real, EXACT)
    return descend(local, bounds, start._replace(y=y), tol=tol)


def refit_beside_gaps(space: Workspace, state: Bools, start: Fit, tol: float = _CONVERGED) -> Fit:
    model, ranges = space.model, space.model.ranges
    while True:
        start = refit(space, state, start, ranges, tol)
        if start.miss or (on := beside_gaps(model, start.y, model.is_on(state), ranges.on)) is None:
            return start
        ranges = ranges._replace(on=on)


def beside_gaps(
    model: SwitchModel, y: Floats, is_on: Bools, bounds: Span, columns: np.ndarray | slice = slice(None)
) -> Span | None:
    """With the surer half of the columns that lie in gaps kept to their nearer sides; None if there are none."""
    if not model.gaps.shape[1]:
        return None
    below, above = model.in_gap(y, columns).T
    inside = np.flatnonzero(~np.isnan(below) & is_on)
    if not len(inside):
        return None
    share = (y - below)[inside] / (above - below)[inside]
    surest = np.argsort(-np.abs(share - 0.5), kind="stable")[: (len(inside) + 1) // 2]
    chosen, is_up = inside[surest], share[surest] >= 0.5
    is_up = (is_up | (below[chosen] < bounds.lo[chosen])) & (above[chosen] <= bounds.hi[chosen])
    lo, hi = bounds.lo.copy(), bounds.hi.copy()
    lo[chosen[is_up]], hi[chosen[~is_up]] = above[chosen[is_up]], below[chosen[~is_up]]
    return Span(lo, hi)


def descend(
    local: Local, bounds: Span, start: Fit, added: Addition | None = None, tol: float = _CONVERGED, weight: float = 1.0
) -> Fit:
    """From a start within the bounds. The objective counts for `weight` of itself, and so does the value."""
    space, working = local.space, local.working
    y, lo, hi = start.y[working], bounds.lo[working], bounds.hi[working]
    forces = np.zeros(len(local.kept)) if 0 < start.miss < np.inf else start.forces[local.kept]
    planes, is_quadratic = local.planes(y), space.model.is_quadratic

    def measured(point: Floats, at: list) -> tuple[float, Floats]:
        value, misses = local.values(point, at)
        return weight * value + (added.at(point) if added else 0.0), misses

    value, misses = (np.inf, forces) if is_quadratic else measured(y, planes)
    if not is_quadratic and not value < space.resting_value:
        # A start that has lost a large coefficient may lie where the loss is flat, and Newton's method is blind.
        rest = np.clip(space.rest[working], lo, hi)
        if not value <= (other := measured(rest, at := local.planes(rest)))[0]:
            y, planes, (value, misses) = rest, at, other
    for _ in range(_MOST_STEPS):
        found = _step(local, y, planes, forces, lo, hi, added, weight)
        if found.status == qp.UNBOUNDED or not np.isfinite(found.value):
            return _whole(local, start, y, forces, value, np.inf, found.status == qp.UNBOUNDED)
        forces, least = found.forces, tol * (abs(found.value) + _CONVERGED**0.5 * space.scale)
        if is_quadratic:  # a second step takes out the first one's round-off, where it was long
            gain, y = abs(value - found.value), found.y
            if found.miss or tol > _CONVERGED or gain <= least or value < np.inf:
                return _whole(local, start, y, forces, found.value, found.miss)
            value, planes = found.value, local.planes(y)
            continue
        charges = _OUTWEIGHS * np.abs(forces) + _MET**0.5 * space.scale / space.sizes[local.kept]
        before = value + charges @ misses
        promise, step = before - found.value, found.y - y
        for cut in range(_MOST_CUTS):
            trial = found.y if cut == 0 else np.clip(y + _CUT**cut * step, lo, hi)
            at = local.planes(trial)
            new, new_misses = measured(trial, at)
            if new + charges @ new_misses <= before - _ENOUGH * _CUT**cut * max(promise, 0.0) + 1e2 * least:
                y, planes, value, misses = trial, at, new, new_misses
                break
        else:
            break
        is_met = (misses <= max(_MET, tol) * space.sizes[local.kept]).all()
        if found.miss or (is_met and promise <= least + _MET * charges @ space.sizes[local.kept] * len(planes[1:])):
            break
    missed = misses / space.sizes[local.kept]
    return _whole(local, start, y, forces, value, float(np.linalg.norm(missed[missed > 1e2 * max(_MET, tol)])))


def _step(
    local: Local, y: Floats, planes: list, forces: Floats, lo: Floats, hi: Floats, added: Addition | None, weight: float
) -> Solution:
    start = local.expand(y, planes, forces, weight)
    if added is not None:
        added.add_to(local.hessian, start.columns[qp.GRADIENT], y)
        start = start._replace(smooth=start.smooth + added.at(y))
    return local.solve(start, lo, hi)


def _whole(
    local: Local, start: Fit, y: Floats, forces: Floats, value: float, miss: float, endless: bool = False
) -> Fit:
    whole, every = start.y.copy(), np.zeros(len(start.forces))
    whole[local.working], every[local.kept] = y, forces
    return Fit(whole, every, value, miss, endless)
