"""Lagrange's bound from any point and multipliers: each column finds its own least, and each switch its better side.

The columns' ranges may be infinite. Along such a side, a slope that is no larger than its own round-off counts as 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import FEW_ROUNDINGS, ROUND_OFF, Bools, Floats, Ints
from dsmodel.lattice.runtime.jit import kernel, routine
from dsmodel.solvers.bounds.losses.loss import Plane
from dsmodel.solvers.claims import NO_BOUND, Bound
from dsmodel.solvers.switches.local import MOST_FREE
from dsmodel.solvers.switches.model import Ranges
from dsmodel.solvers.switches.refit import Fit
from dsmodel.solvers.switches.workspace import Workspace, curvatures

_DOUBT = 2e-14  # of the sizes of a slope's parts: a few times what the kernel leaves of it
# Of the loss's size: a Newton step that gains less only mends the rounding of the point. A quadratic's step is exact.
_LAST_DIGITS = {False: 1e-18, True: 1e-12}
_CALL_WORK = 120_000  # Python's share
SLOPE, WEIGHT, CURVE, DOUBT = range(4)  # the lines of `terms`


@routine
def _least(terms: Floats, j: int, y: float, centre: float, lo: float, hi: float) -> tuple[float, float]:
    """The least change as a column goes from y into that range, at the most adverse slope in doubt; and where."""
    slope, weight, curve, doubt = terms[SLOPE, j], terms[WEIGHT, j], terms[CURVE, j], terms[DOUBT, j]
    centre = centre if weight != 0 else y
    least, place, ends = np.inf, y, (-np.inf, min(y, centre), max(y, centre), np.inf)
    for part in range(3):
        a, b = max(ends[part], lo), min(ends[part + 1], hi)
        if a <= b:
            side = -1.0 if part == 0 or (part == 1 and y < centre) else 1.0
            way = side if part != 1 else -side
            rise = slope + side * weight - way * doubt
            v = min(max(y - rise / curve if curve > 0 else -np.inf if rise > 0 else np.inf, a), b)
            if abs(v) == np.inf:
                if abs(rise) > 2 * doubt:
                    return -np.inf, v
                v = b if part == 0 else a
            change = rise * (v - y) + curve * (v - y) ** 2 / 2 + weight * (side * (y - centre) - abs(y - centre))
            if not change >= least:
                least, place = change if change == change else -np.inf, v
    return least, place


@kernel
def _least_changes(
    terms: Floats, y: Floats, centre: Floats, owner: Ints, ends: Floats, costs: Floats, noises: Floats, places: Floats
) -> None:
    """Add them up for each switch, off and on. The columns without one go last. `places` are those while on."""
    for j in range(len(y)):
        for side in range(1 if owner[j] < 0 else 0, 2):
            least, places[j] = _least(terms, j, y[j], centre[j], ends[2 * side, j], ends[2 * side + 1, j])
            if abs(least) < np.inf:
                doubted = terms[DOUBT, j] * abs(places[j] - y[j])
                least += doubted
                noises[side, owner[j]] += doubted + FEW_ROUNDINGS * abs(least)
            costs[side, owner[j]] = (
                np.inf if max(least, costs[side, owner[j]]) == np.inf else costs[side, owner[j]] + least
            )


@kernel
def _weigh_rows(
    ptr: Ints, row: Ints, data: Floats, y: Floats, distances: Floats, forces: Floats, terms: Floats
) -> tuple[float, float]:
    """Add the rows' part to each column's terms. Returns their value without the offsets, and its size."""
    value = size = 0.0
    for j in range(len(y)):
        slope = weight = parts = 0.0
        for at in range(ptr[j], ptr[j + 1]):
            slope, weight = slope + data[0, at] * forces[row[at]], weight + data[1, at] * forces[row[at]]
            parts += abs(data[0, at] * forces[row[at]])
        terms[SLOPE, j], terms[WEIGHT, j] = terms[SLOPE, j] + slope, terms[WEIGHT, j] + weight
        terms[DOUBT, j] += _DOUBT * (parts + weight)
        value, size = value + slope * y[j] + weight * distances[j], size + parts * abs(y[j]) + weight * distances[j]
    return value, size


class Dual(NamedTuple):
    """A point's value is at least `base`, plus `costs[0]` for each switch that is off and `costs[1]` for each other."""

    base: Bound
    costs: Floats
    noises: Floats
    places: Floats  # where each column would go if its switch were on

    def floors(self, may_be_off: Bools, may_be_on: Bools) -> Floats:
        return np.where([may_be_off, may_be_on], self.costs - self.noises, np.inf)

    def bound(self, may_be_off: Bools, may_be_on: Bools) -> Bound:
        side, every = self.floors(may_be_off, may_be_on).argmin(axis=0), np.arange(len(may_be_on))
        side = np.where(may_be_off, side, 1)
        costs = self.costs[side, every]
        if self.base.value == np.inf or (costs == np.inf).any():
            return Bound(np.inf)
        value = self.base.value + float(costs.sum())
        noise = self.base.noise + float(self.noises[side, every].sum() + FEW_ROUNDINGS * np.abs(costs).sum())
        return Bound(value, noise) if np.isfinite(value + noise) else NO_BOUND


def dual_of(space: Workspace, fit: Fit, ranges: Ranges, taken: Floats | None, weight: float = 1.0) -> Dual:
    """`taken` is a diagonal that the objective's loss can spare. With None, its whole diagonal gives estimates instead.

    With a `weight` of 0 the objective is left out, and a bound above 0 shows that no point is feasible.
    """
    model, y = space.model, fit.y
    forces = np.clip(fit.forces, space.least, space.most) * np.where(space.most < np.inf, weight, 1.0)
    forces[space.height :] = 0.0  # the ranges say all that the links do
    terms, distances = np.zeros((4, model.width)), model.distances(y)
    terms[SLOPE], terms[WEIGHT] = weight * model.linear, weight * model.absolute
    terms[DOUBT] = weight * (model.linear_noise + _DOUBT * (np.abs(model.linear) + model.absolute))
    value, size = _weigh_rows(space.ptr, space.row, space.data, y, distances, forces, terms)
    own = model.constant, float(model.linear @ y), float(model.absolute @ distances)
    value += forces @ space.offset - np.abs(forces[: space.height]) @ model.limits.slack + weight * sum(own)
    size += np.abs(forces) @ np.abs(space.offset) + weight * (abs(own[0]) + np.abs(model.linear) @ np.abs(y) + own[2])
    noise = FEW_ROUNDINGS * size + weight * (model.constant_noise + model.linear_noise @ np.abs(y))
    planes = [space.plane(curve, y) for curve in model.curves]
    for curve, plane, pull in zip(model.curves, planes, (weight, *forces[model.curved])):
        loss, used, squares = curve.loss, np.flatnonzero(y[: curve.width]), float(curve.square @ y**2)
        gradient, doubts = space.gradient(curve, y, plane), np.zeros(model.width)
        doubts[: curve.width] = loss.gradient_noise(used, y[used], plane)
        value += pull * (plane.value + squares)
        noise += pull * (loss.round_off * (plane.size + squares) + doubts @ np.abs(y))
        terms[SLOPE] += pull * gradient
        terms[DOUBT] += pull * (doubts + _DOUBT * (np.abs(gradient) + 2 * curve.square * np.abs(y)))
        terms[CURVE] += pull * (2 * curve.square if taken is not None else curvatures(curve, plane))
    if taken is not None:
        terms[CURVE] = (terms[CURVE] + weight * taken) * (1 - FEW_ROUNDINGS)
        noise += _level(space, y, ranges, terms, planes, (weight, *forces[model.curved]))
    (costs, noises), places = np.zeros((2, 2, model.count + 1)), np.zeros(model.width)
    ends = np.stack([ranges.off.lo, ranges.off.hi, ranges.on.lo, ranges.on.hi])
    _least_changes(terms, y, model.centre, model.owner, ends, costs, noises, places)
    space.spend(_CALL_WORK + 80 * model.width + 2 * len(space.row))
    base = Bound(float(value + costs[1, -1]), float(noise + noises[1, -1]))
    return Dual(base if base.floor == base.floor else NO_BOUND, costs[:, :-1], noises[:, :-1], places)


def _level(space: Workspace, y: Floats, ranges: Ranges, terms: Floats, planes: list[Plane], pulls: tuple) -> float:
    """Take the Newton step that is too short for float64 to add to y, in the slopes alone. Returns what it may gain.

    Rounding y leaves slopes that are larger than their round-off, and along an open side those would give no bound.
    """
    on, model = ranges.on, space.model
    slopes = terms[SLOPE] + terms[WEIGHT] * np.sign(np.nan_to_num(y - model.centre))
    is_loose = (np.isinf(on.lo) | np.isinf(on.hi)) & (on.lo < y) & (y < on.hi) & (y != 0) & (terms[CURVE] == 0)
    loose = np.flatnonzero(is_loose & (y != model.centre))
    if not (np.abs(slopes[loose]) > terms[DOUBT, loose]).any() or len(loose) > MOST_FREE:
        return 0.0
    hessian = np.zeros((len(loose), len(loose)))
    for curve, plane, pull in zip(model.curves, planes, pulls):
        read = loose[loose < curve.width]
        hessian[: len(read), : len(read)] += pull * space.hessian(curve, read, plane)
    unit = np.where(hessian.diagonal() > 0, hessian.diagonal(), np.inf) ** -0.5
    scaled, slopes = hessian * unit * unit[:, None], slopes[loose] * unit
    space.spend(_CALL_WORK / 2 + len(loose) ** 3 / 3)
    if not np.isfinite(scaled.sum() + slopes.sum()):
        return 0.0
    step = np.linalg.solve(scaled + ROUND_OFF * len(loose) * np.eye(len(loose)), slopes)
    gain, size = float(abs(step @ slopes)), sum(pull * plane.size for plane, pull in zip(planes, pulls))
    if not gain <= _LAST_DIGITS[model.is_quadratic] * size:
        return 0.0
    # Every column's slope follows the step. One that is nearly parallel to the loose ones keeps a small, true slope.
    for curve, plane, pull in zip(model.curves, planes, pulls):
        loss, read = curve.loss, loose[loose < curve.width]
        move = (step * unit)[: len(read)]
        turn = plane._replace(slopes=plane.curves * (move @ loss.columns[read]))
        space.spend(loss.columns.size)
        terms[SLOPE, : curve.width] -= pull * loss.gradient(np.arange(curve.width), loss.columns, read, move, turn)
        terms[DOUBT, : curve.width] += pull * loss.gradient_noise(read, move, turn)
    return 2 * gain
