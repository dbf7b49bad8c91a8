"""The model on a working set of columns, and its quadratic expansion there, which the kernels solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, gather, owners, pointers
from dsmodel.lattice.runtime.jit import SLICE
from dsmodel.solvers.bounds.losses.loss import Plane
from dsmodel.solvers.switches import active_set as qp
from dsmodel.solvers.switches.toggles import LARGEST_BLOCK, estimate_toggles
from dsmodel.solvers.switches.workspace import NO_KINKS, Workspace

MOST_FREE = 700  # columns between their bounds: their Hessian is factored densely at each step
_FIRST_STIFFNESS = 1e3  # of a row, in the objective's scale for the square of the row's size
_LEAST_PULL = 1e-3  # the same for a curved row's multiplier, so that its curvature keeps steps short from the start
_DAMPING = 1e-11  # the same for a column, where a loss may have no curvature left: a step then stays finite
_MOST_SLICES = 30  # of work on one expansion: beyond that the kernel is going round in circles
_NOISE_SHARE = 1 / 8  # of the round-off that a bound allows a slope: the rest is to spare
_CALL_WORK = 15_000  # Python's share of a solve


class Accuracy(NamedTuple):
    """As shares of their typical sizes: a row's largest miss, the slope that counts as 0, and the stiffest row."""

    rows: float
    slopes: float
    stiffness: float


ROUGH, EXACT = Accuracy(1e-9, 1e-10, 1e7), Accuracy(1e-14, 1e-19, 1e11)


class Solution(NamedTuple):
    """The kernel's lines. `smooth` is the value without the kinks, and `miss` is 0 where the constraints hold."""

    columns: Floats
    rows: Floats
    smooth: float
    value: float = np.inf
    miss: float = np.inf
    status: int = qp.UNFINISHED

    @property
    def y(self) -> Floats:
        return self.columns[qp.Y]

    @property
    def forces(self) -> Floats:
        return self.rows[qp.FORCE]


class Local:
    """The other columns stay as they are in `y`. Of the `wanted` rows, it keeps those that can matter then."""

    def __init__(self, space: Workspace, working: Ints, y: Floats, wanted: Bools, accuracy: Accuracy) -> None:
        model, self.space, self.accuracy = space.model, space, accuracy
        is_working = np.zeros(model.width, dtype=bool)
        is_working[working] = True
        read = max(curve.width for curve in model.curves)
        is_working[:read] |= y[:read] != 0
        self.working = working = np.flatnonzero(is_working)
        rest, distances = np.where(is_working, 0.0, y), np.where(is_working, 0.0, model.distances(y))
        self._constant = model.constant + float(model.linear @ rest + model.absolute @ distances)
        self._constant += float(model.curves[0].square @ rest**2)
        self._linear = model.linear[working]
        self._read = [working[: np.searchsorted(working, curve.width)] for curve in model.curves]
        self._blocks = [curve.loss.columns[read] for curve, read in zip(model.curves, self._read)]
        self._take_rows(rest, distances, wanted)
        self._columns = np.zeros((qp.COLUMN_LINES, len(working)))
        self._columns[qp.CENTRE], self._columns[qp.ABSOLUTE] = model.centre[working], model.absolute[working]
        self._columns[qp.LENGTH] = space.lengths[working]
        free, height = min(len(working), MOST_FREE), len(self.kept)
        self._space = (
            np.empty(free, np.int64),
            np.empty(height, np.int64),
            np.empty((height, free)),
            np.empty((free, free)),
        )
        space.spend(6 * _CALL_WORK + 20 * model.width + 10 * len(self._row) + sum(b.size for b in self._blocks))

    def _take_rows(self, rest: Floats, distances: Floats, wanted: Bools) -> None:
        space, others = self.space, np.flatnonzero((rest != 0) | (distances != 0))
        at, ptr = gather(space.ptr, others)
        parts = space.data[0, at] * rest[others][owners(ptr)] + space.data[1, at] * distances[others][owners(ptr)]
        offset = space.offset + np.bincount(space.row[at], parts, len(space.offset))
        at, ptr = gather(space.ptr, self.working)
        column, is_wanted = owners(ptr), wanted[space.row[at]]
        at, column = at[is_wanted], column[is_wanted]
        matters = wanted & (np.where(offset > 0, space.most, space.least * (offset < 0)) != 0) & (offset != 0)
        matters[space.row[at]], matters[space.model.curved] = True, wanted[space.model.curved]
        self.kept, number = np.flatnonzero(matters), np.cumsum(matters) - 1
        self._ptr, self._row = pointers(np.bincount(column, minlength=len(self.working))), number[space.row[at]]
        self._column, self._own_data = column, np.ascontiguousarray(space.data[:, at])
        self._curved = number[space.model.curved]
        self._rows = rows = np.zeros((qp.ROW_LINES, len(self.kept)))
        rows[qp.OFFSET], rows[qp.SIZE] = offset[self.kept], space.sizes[self.kept]
        rows[qp.LEAST], rows[qp.MOST] = space.least[self.kept], space.most[self.kept]
        self._unit = space.scale / rows[qp.SIZE] ** 2

    def planes(self, y: Floats) -> list[Plane]:
        curves = self.space.model.curves
        self.space.spend(sum(curve.loss.cost + block.size / 2 for curve, block in zip(curves, self._blocks)))
        return [c.loss.plane(read, b, y[: len(read)], NO_KINKS) for c, read, b in zip(curves, self._read, self._blocks)]

    def _curve_values(self, y: Floats, planes: list[Plane]) -> Floats:
        squares = (curve.square[self.working] @ y**2 for curve in self.space.model.curves)
        return np.array([plane.value + square for plane, square in zip(planes, squares)])

    def values(self, y: Floats, planes: list[Plane]) -> tuple[float, Floats]:
        """The model's own value, and by how much each constraint misses."""
        rows, curves = self._rows, self._curve_values(y, planes)
        distances = np.nan_to_num(np.abs(y - self._columns[qp.CENTRE]), nan=0.0)
        value = self._constant + curves[0] + self._linear @ y + self._columns[qp.ABSOLUTE] @ distances
        parts = self._own_data[0] * y[self._column] + self._own_data[1] * distances[self._column]
        t = rows[qp.OFFSET] + np.bincount(self._row, parts, len(self.kept))
        t[self._curved] += curves[1:]
        slopes = np.where(t > 0, rows[qp.MOST], rows[qp.LEAST])
        is_hard = np.isinf(slopes)
        return float(value + np.where(is_hard, 0.0, slopes) @ t), np.abs(t) * is_hard

    def expand(self, y: Floats, planes: list[Plane], forces: Floats, weight: float = 1.0) -> Solution:
        """The start for `solve`, at y and with those multipliers. The objective counts for `weight` of itself."""
        space, values = self.space, self._curve_values(y, planes)
        columns, rows = self._columns.copy(), self._rows.copy()
        self.hessian, self._data = np.zeros((len(y), len(y))), self._own_data.copy() if planes[1:] else self._own_data
        pulls = np.maximum(forces[self._curved], _LEAST_PULL * space.scale / rows[qp.SIZE, self._curved])
        columns[qp.Y], columns[qp.NOISE] = y, self.accuracy.slopes * space.scale / columns[qp.LENGTH]
        for k, (curve, read, block, plane) in enumerate(zip(space.model.curves, self._read, self._blocks, planes)):
            loss, count, square, pull = curve.loss, len(read), curve.square[self.working], pulls[k - 1] if k else weight
            gradient = 2 * square * y
            gradient[:count] += loss.gradient(read, block, read, y[:count], plane)
            self.hessian[:count, :count] += pull * space.hessian(curve, read, plane, block)
            self.hessian.flat[:: len(y) + 1] += 2 * pull * square
            columns[qp.NOISE, :count] += pull * _NOISE_SHARE * loss.gradient_noise(read, y[:count], plane)[read]
            if k:
                self._data[0, self._row == self._curved[k - 1]] += gradient
                rows[qp.OFFSET, self._curved[k - 1]] += values[k] - gradient @ y
            else:
                columns[qp.GRADIENT] = weight * (gradient + self._linear)
        if not space.model.is_quadratic:
            self.hessian.flat[:: len(y) + 1] += _DAMPING * space.scale / columns[qp.LENGTH] ** 2
        if weight != 1:
            columns[qp.ABSOLUTE] *= weight
            rows[[qp.LEAST, qp.MOST]] *= np.where(rows[qp.MOST] < np.inf, weight, 1.0)
        space.spend(4 * _CALL_WORK + 3 * self.hessian.size)
        rows[qp.FORCE] = forces
        return Solution(columns, rows, weight * float(self._constant + values[0] + self._linear @ y))

    def priced(self, start: Solution) -> Solution:
        """With the curved rows charged at their multipliers, and no longer held: their tangents mislead far off."""
        pulls = np.zeros(len(self.kept))
        pulls[self._curved] = start.forces[self._curved]
        slopes, weights = (np.bincount(self._column, part * pulls[self._row], len(self.working)) for part in self._data)
        start.columns[qp.GRADIENT] += slopes
        start.columns[qp.ABSOLUTE] += weights
        start.rows[np.ix_([qp.MOST, qp.FORCE], self._curved)] = 0.0
        return start

    def solve(self, start: Solution, lo: Floats, hi: Floats) -> Solution:
        """The expansion's minimum between those bounds."""
        columns, rows, smooth = start.columns.copy(), start.rows.copy(), start.smooth
        columns[qp.LO], columns[qp.HI], rows[qp.STIFFNESS] = lo, hi, _FIRST_STIFFNESS * self._unit
        rows[qp.MULTIPLIER] = 0.0 if 0 < start.miss < np.inf else rows[qp.FORCE]
        limits = self.accuracy.stiffness * self._unit, self.accuracy.rows
        arrays = self.hessian, columns, rows, self._ptr, self._row, self._data, self._space
        budget = max(float(SLICE), 20.0 * self.step_work)
        for _ in range(_MOST_SLICES):
            status, change, cost, miss, work = qp.minimise(*arrays, *limits, budget)
            smooth += change
            self.space.spend(_CALL_WORK + work)
            if status != qp.UNFINISHED:
                break
        return Solution(columns, rows, smooth, smooth + cost, miss, status)

    @property
    def step_work(self) -> float:
        """About the most that one step of the kernel takes."""
        free = len(self._space[0])
        return free * free * (free + len(self.kept)) / 12 + 8 * len(self._row)

    def estimates(self, solution: Solution, starts: Ints, members: Ints, lo: Floats, hi: Floats) -> Floats:
        """Of the change in value as each switch's members move into those ranges."""
        changes, scratch = np.empty(len(starts) - 1), np.empty((LARGEST_BLOCK, len(self._space[0])))
        arrays = self.hessian, solution.columns, solution.rows, self._ptr, self._row, self._data, self._space
        table = np.empty((LARGEST_BLOCK, LARGEST_BLOCK))
        self.space.spend(_CALL_WORK + estimate_toggles(*arrays, starts, members, lo, hi, scratch, table, changes))
        return changes
