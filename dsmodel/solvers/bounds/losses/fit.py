"""The convex relaxation on one box, solved by proximal Newton steps on a working set of entries."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Bools, Floats, Ints, Matrix
from dsmodel.lattice.runtime.jit import SLICE, Spend
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.losses.conditioning import MOST_INVERTED, spare_diagonal
from dsmodel.solvers.bounds.losses.descent import MOST_FACTORED, build_envelopes, envelope_cost, minimise_model
from dsmodel.solvers.bounds.losses.envelopes import RANGE_SEGMENTS, SEGMENT, least_costs, screen
from dsmodel.solvers.bounds.losses.loss import Multipliers, Plane
from dsmodel.solvers.bounds.losses.recognition import LossModel
from dsmodel.solvers.claims import NO_BOUND, Bound

MOST_WORKING = 1500  # entries: their Hessian is dense
_FEW = 40  # entries that a working set takes in at once, if it is small
_MODEL_WORK = 8 * SLICE  # for one quadratic model: enough for a Newton step on the most entries
_STEP_WORK = 90_000  # Python's share of a step
_DAMPING = 1e-12  # of the Hessian's diagonal, so that each entry has one best place
_MOST_CUTS, _CUT, _ENOUGH = 12, 0.3, 1e-4  # a step is cut back until it gains this share of its slope's promise
_KINK_STIFFNESS, _ROW_STIFFNESS = 3.0, 100.0  # a kink's beside its secant, and a constraint's beside the loss
_STIFFENING, _MOST_STIFFENING = 3.0, 1e6  # at each update of the multipliers, and in all


class Start(NamedTuple):
    """Where a fit left off: its working entries and their values, and the counts' and the kinks' multipliers."""

    working: Ints
    x: Floats
    charges: Floats
    centre: Floats
    steps: int = 0  # that have gone to this same box

    @property
    def nbytes(self) -> int:
        return self.working.nbytes + self.x.nbytes + self.charges.nbytes + self.centre.nbytes


class Workspace:
    """What the fits on one model share."""

    def __init__(self, model: LossModel) -> None:
        self.model, grid = model, model.entries.grid
        self.segments = np.zeros(len(grid.values) + RANGE_SEGMENTS * grid.n, SEGMENT)
        self.factor = np.zeros((min(grid.n, MOST_FACTORED) + 1, min(grid.n, MOST_FACTORED)))
        self.index = np.zeros((3, grid.n + 1), np.int64)
        self.zero_slots = np.flatnonzero((grid.values == 0) & model.entries.listed[grid.entry])
        self.zero_cost = np.zeros(grid.n)
        self.zero_cost[grid.entry[self.zero_slots]] = model.table[self.zero_slots]
        self.counted = model.counted
        self.keeps_hessian = model.loss.is_quadratic and grid.n <= MOST_INVERTED
        self.cold = Start(np.zeros(0, np.int64), np.zeros(0), np.zeros(len(model.room)), 0 * model.loss.kinks.slack)

    @property
    def set_up_work(self) -> float:
        """For the columns' lengths, and the Hessian with its inverse where those are formed."""
        loss, n = self.model.loss, self.model.entries.n
        is_formed = n <= MOST_INVERTED and (loss.matrix is not None or loss.steady_curves.any())
        return 2 * _cells(loss.columns) + is_formed * n * (_cells(loss.columns) / 30 + n * (60 + n / 5))

    @cached_property
    def taken(self) -> Floats:
        """The diagonal that moves from the loss's quadratic part to the entries, whose envelopes it tightens."""
        entries = self.model.entries
        return spare_diagonal(self.model.loss, entries.lo < entries.hi, self.counted | ~entries.continuous)

    @cached_property
    def stiffness(self) -> Floats:
        """Of each kink at first."""
        loss, entries = self.model.loss, self.model.entries
        kinks, rows = loss.kinks, loss.rows[-1]
        if not len(kinks.most):
            return kinks.most
        squares, x = loss.columns * loss.columns, np.clip(0.0, entries.lo, entries.hi)
        t, finite = np.abs(x @ loss.columns + loss.offset)[rows], kinks.most < np.inf
        widths, lengths = entries.hi - entries.lo, np.asarray(squares.sum(axis=0))[rows]
        typical = t[finite].mean() if t[finite].any() else float(np.sqrt(lengths.mean())) * min(widths.max(), 1.0)
        stiffness = np.where(finite, _KINK_STIFFNESS * (kinks.most - kinks.least) / (typical or 1.0), 0.0)
        plane = loss.plane(np.arange(entries.n), loss.columns, x, Multipliers(self.cold.centre, 1 + stiffness))
        diagonal = squares @ np.append(plane.curves[: rows.start], stiffness) + 2 * self.model.own["square"]
        diagonal += 0.0 if loss.matrix is None else loss.matrix.diagonal()
        curvature = diagonal.mean() + np.abs(self.model.own["linear"]).mean() / widths.max()
        return np.where(finite, stiffness, _ROW_STIFFNESS * (curvature or 1.0) / np.where(lengths > 0, lengths, 1.0))

    def may_vanish(self, box: Box) -> Bools:
        possible = (box.lo <= 0) & (box.hi >= 0) & ~box.nonzero
        if len(self.zero_slots) or box.entries.listed.any():
            has_zero = ~box.entries.listed
            has_zero[box.entries.grid.entry[self.zero_slots]] = box.allowed[self.zero_slots]
            possible &= has_zero
        return possible


class Fit:
    """After each `step`, `bound` holds on the box, and `value` is about the most that more steps could raise it to."""

    def __init__(self, space: Workspace, box: Box, optional: Bools, start: Start, spend: Spend) -> None:
        self.space, self.model, self.box, self.optional, self.spend = space, space.model, box, optional, spend
        model, grid = space.model, box.entries.grid
        self._terms = model.own, space.taken, model.usage, grid.ptr, grid.values, model.table
        self._sides = np.ascontiguousarray(box.lo), np.ascontiguousarray(box.hi), box.allowed, box.nonzero
        is_live = (box.lo != 0) | (box.hi != 0)
        self.live = np.flatnonzero(is_live)
        self._constant = model.constant + float(space.zero_cost @ ~is_live)
        self._constant_size = abs(model.constant) + float(np.abs(space.zero_cost) @ ~is_live)
        self.x = np.zeros(grid.n)
        self.x[start.working] = start.x
        self.x = np.minimum(np.maximum(self.x, box.lo), box.hi)
        self.charges, self._stiffening = start.charges.copy(), 1.0
        self.multipliers = Multipliers(start.centre, space.stiffness)
        chosen = ~optional | (self.x != 0) | (len(self.live) <= _FEW)
        chosen[start.working] = True
        self._choose(np.flatnonzero(chosen & is_live))
        self._plane = self._plane_at(self.x[self.working])
        self.bound, self.value, self.gap = NO_BOUND, np.inf, np.inf
        self._least = np.zeros((2, 0))

    @property
    def start(self) -> Start:
        return Start(self.working, self.x[self.working], self.charges, self.multipliers.centre)

    @property
    def is_exact(self) -> bool:
        """Whether only round-off is left of the gap, and of what the counts' multipliers could still gain."""
        slackness = self.charges @ np.abs(self.shares @ self.model.usage[self.working] - self.model.room)
        return bool(self.gap + slackness <= 2 * self.last.noise)

    @cached_property
    def _live_columns(self) -> Matrix | None:
        """None where gathering them would cost more than it saves."""
        columns = self.model.loss.columns
        return columns[self.live] if 3 * len(self.live) < columns.shape[0] else None

    def _choose(self, working: Ints) -> None:
        self.working, self._block = working, self.model.loss.columns[working]
        self._resting = float(self.space.zero_cost[self.live].sum() - self.space.zero_cost[working].sum())
        self.shares, self.depths = np.zeros((2, len(working)))

    def _plane_at(self, x: Floats) -> Plane:
        self.spend(self.model.loss.cost + _cells(self._block) / 2)
        return self.model.loss.plane(self.working, self._block, x, self.multipliers)

    def _own_cost(self, x: Floats) -> float:
        return envelope_cost(x, self.space.segments, self.space.index, self.shares, self.depths)

    def step(self, tolerance: float, typical: float) -> None:
        """`typical` is a guess at how much the counts cost, which sets the scale of their multipliers."""
        if self._least.size:
            self._move_on(tolerance)
        space, model, loss, working = self.space, self.model, self.model.loss, self.working
        old, plane = self.x[working], self._plane
        if space.keeps_hessian:
            hessian = loss.steady_hessian[working][:, working].copy()
        else:
            self.spend(_cells(self._block) * (2 + len(working) / 30))
            hessian = loss.hessian(working, self._block, plane.curves)
        self.curvature = hessian.diagonal() * (1 + _DAMPING) + np.finfo(float).tiny ** 0.5
        np.fill_diagonal(hessian, self.curvature)
        gradient, x = loss.gradient(working, self._block, working, old, plane), old.copy()
        envelopes = working, self.charges, *self._terms, *self._sides, space.segments, space.index
        if np.isfinite(plane.value + hessian.sum() + gradient.sum()):
            scratch = self.shares, self.depths, space.factor
            effort = typical / max(model.room.max(initial=0.0), 1.0), tolerance, float(_MODEL_WORK)
            self.spend(minimise_model(*envelopes, hessian, gradient.copy(), x, *scratch, model.room, *effort))
        else:
            build_envelopes(*envelopes)
        self.spend(_STEP_WORK + 3 * hessian.size)
        self._search_line(old, x, gradient)
        self._price()

    def _search_line(self, old: Floats, x: Floats, gradient: Floats) -> None:
        before = 0.0 if self.model.loss.is_quadratic else self._own_cost(old)
        own, plane = self._own_cost(x), self._plane_at(x)
        if not self.model.loss.is_quadratic:
            promise = min(float(gradient @ (x - old)) + own - before, 0.0)
            limit = self._plane.value + before + self.model.loss.round_off * (self._plane.size + abs(before))
            for cut in range(_MOST_CUTS + 1):
                if plane.value + own <= limit + _ENOUGH * promise * _CUT**cut:
                    break
                x = old + _CUT * (x - old) * (cut < _MOST_CUTS)
                own, plane = self._own_cost(x), self._plane_at(x)
        self.x[self.working], self._plane = x, plane
        self.value = self._constant + self._resting + plane.value + plane.drift + own - self.charges @ self.model.room

    def _price(self) -> None:
        """The dual value of the present plane and multipliers."""
        loss, live, working, plane = self.model.loss, self.live, self.working, self._plane
        x = self.x[working]
        block = self._block if len(live) == len(working) else self._live_columns
        if block is None:
            gradient = loss.gradient(np.arange(len(self.x)), loss.columns, working, x, plane)[live]
        else:
            gradient = loss.gradient(live, block, working, x, plane)
        slots = len(self.model.table) * len(live) / len(self.x)
        self.spend(_cells(loss.columns if block is None else block) * 0.6 + 30 * len(live) + 5 * slots)
        self._least = np.empty((2, len(live)))
        doubts = loss.gradient_noise(working, x, plane) + self.model.linear_noise
        self._tangent = live, self.x, gradient, doubts, self.charges, *self._terms
        total, size, doubted = least_costs(*self._tangent, *self._sides, self._least)
        charged = float(self.charges @ self.model.room)
        noise = (
            loss.round_off * (plane.size + size + self.charges @ np.abs(self.model.room) + self._constant_size)
            + doubted
            + self.model.constant_noise
        )
        value = self._constant + plane.intercept + total - charged + doubted
        self.last = Bound(value, noise) if np.isfinite(value + noise) else NO_BOUND
        self.bound = max(self.bound, self.last, key=lambda bound: bound.floor)
        self.gap = self.value - self.last.value + 2 * plane.drift

    def _move_on(self, tolerance: float) -> None:
        """Update the kinks' multipliers if the fit is good enough for that, and take in the most promising entries."""
        plane, live = self._plane, self.live
        if len(self.working) < len(live):
            kept = ~self.optional[live] | (self.x[live] != 0)
            gains = np.where(kept, np.inf, self._least[0] - self._least[1])
            count = min(int(kept.sum()) * 3 // 2 + _FEW, max(MOST_WORKING, kept.sum()), len(live))
            self._choose(live[np.sort(np.argpartition(-gains, count - 1)[:count])])
        if plane.drift > 0 and self.value - self.last.value <= max(plane.drift, tolerance / 2, 2 * self.last.noise):
            self._stiffening = min(_STIFFENING * self._stiffening, _MOST_STIFFENING)
            slopes = plane.slopes[self.model.loss.rows[-1]].copy()
            self.multipliers = Multipliers(slopes, self._stiffening * self.space.stiffness)
            self._plane = self._plane_at(self.x[self.working])

    def screened(self, cutoff: float) -> Box:
        """The box without the choices that the last dual value rules out."""
        gap = cutoff - self.last.floor
        if not gap < np.inf:
            return self.box
        lo, hi, allowed, nonzero = (side.copy() for side in self._sides)
        screen(*self._tangent, lo, hi, allowed, nonzero, self._least, gap + self.last.noise)
        return Box(self.box.entries, lo, hi, allowed, nonzero)


def _cells(matrix: Matrix) -> float:
    """What a pass over it costs, in dense cells."""
    return 60_000 + 4.0 * matrix.nnz if sp.issparse(matrix) else float(matrix.size)
