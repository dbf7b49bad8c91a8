"""Bounding a batch of boxes, and cutting off the parts of them that hold nothing of interest."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import EPS, FEW_ROUNDINGS, Floats, Ints
from dsmodel.core.span import Span, times
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.real.boxes import Boxes
from dsmodel.solvers.bounds.real.enclosure import Enclosed, Enclosure, centre_and_radius
from dsmodel.solvers.bounds.real.simplex import multipliers

_URGE_OF_WIDTH = 0.1  # beside a share of the curvature: enough that no entry stays wide for ever


class Pruner:
    """On each box, the objective and the constraints lie above planes, which make a tiny linear program.

    Its multipliers add the rows up to one plane. That bounds the objective to second order even at a constraint.
    """

    def __init__(self, program: Program, followed: Ints) -> None:
        total, constraints, entries = program.objective.total.pruned, program.constraints, program.entries
        self._entries, self._constraints, self._followed = entries, constraints, followed
        objective = Rows.single(total.features, total.weights, total.circuit.size)
        self._objective = Enclosure(total.circuit, objective, followed)
        self._limits = Enclosure(constraints.circuit, constraints.rows, followed) if len(constraints) else None
        supports, self._equal = constraints.circuit.supports(constraints.rows.matrix), np.flatnonzero(constraints.equal)
        self._is_free = (np.bincount(supports.indices, minlength=entries.n) == 0)[:, None]
        share = np.where(supports @ (1.0 * entries.continuous) > 0, 0.0, constraints.tolerances.share)
        self._strict = constraints.tolerances._replace(share=share)

    def __call__(self, boxes: Boxes, incumbent: Incumbent) -> tuple[Boxes, Floats]:
        """The boxes, narrowed and with new floors and urges; and for each, a place that may be good."""
        box, followed, cutoff = boxes.span, self._followed, incumbent.cutoff
        objective = self._objective.on(box)
        floor = np.where(objective.forbidden, np.inf, np.maximum(boxes.floor, objective.rows.span.lo[0]))
        tilt, least = objective.rows.tilt, objective.rows.rest.lo
        slopes = self._objective.slopes(objective, np.ones((1, boxes.number)))
        places, (centre, radius) = box.lo / 2 + box.hi / 2, centre_and_radius(box[followed])
        pull, goal = slopes, np.full((1, boxes.number), cutoff)
        if self._limits is not None:
            limits = self._limits.on(box)
            tilts, leasts, lows = self._inequalities(limits, incumbent)
            floor[limits.forbidden | (lows > 0).any(axis=0)] = np.inf
            tilt, least = np.concatenate([tilt, tilts]), np.concatenate([least, leasts])
            goal = np.concatenate([goal, np.zeros_like(leasts)])
        least = least - EPS * (4 + len(tilt) + len(followed)) * (np.abs(least) + np.abs(tilt).sum(axis=1))
        if self._limits is not None and len(followed):
            weights, corner, work = multipliers(tilt, least)
            incumbent.spend(work)
            places[followed] = centre + radius * np.clip(corner, -1.0, 1.0)
            tilt = np.concatenate([tilt, np.einsum("rb,rnb->nb", weights, tilt)[None]])
            least = np.concatenate([least, times(weights, least).sum(axis=0, keepdims=True)])
            goal = np.concatenate([goal, times(weights[:1], cutoff)])
            floor = np.where(weights[0] > 0, np.fmax(floor, least[-1] - np.abs(tilt[-1]).sum(axis=0)), floor)
            signed = weights[1 : 1 + len(self._constraints)].copy()
            signed[self._equal] -= weights[1 + len(self._constraints) :]
            pull = slopes + self._limits.slopes(limits, signed)
        room = goal - least + np.abs(tilt).sum(axis=1)
        floor[(room < 0).any(axis=0)] = np.inf
        lo, hi = box.lo.copy(), box.hi.copy()
        if not incumbent.wants_all:  # an entry that no constraint reads may go the way in which the objective falls
            hi = np.where(self._is_free & (slopes.lo >= 0), lo, hi)
            lo = np.where(self._is_free & (slopes.hi <= 0), hi, lo)
        kept = _within_planes(tilt, room, centre, radius)
        lo[followed], hi[followed] = np.fmax(lo[followed], kept.lo), np.fmin(hi[followed], kept.hi)
        return Boxes(lo, hi, self._urges(pull, hi - lo), floor), places

    def _inequalities(self, limits: Enclosed, incumbent: Incumbent) -> tuple[Floats, Floats, Floats]:
        """Rows that must be at most 0: their tilts, their least rests and their least values.

        A point that gains by leaning on a real row's tolerance refutes no bound, but it does refute "infeasible".
        """
        tolerances = self._constraints.tolerances if incumbent.best is None else self._strict
        allowed, rows, equal = tolerances.at(limits.sizes), limits.rows, self._equal
        leasts, lows = (np.concatenate([s.lo - allowed, (-s.hi - allowed)[equal]]) for s in (rows.rest, rows.span))
        return np.concatenate([rows.tilt, -rows.tilt[equal]]), leasts, lows

    def _urges(self, slopes: Span, widths: Floats) -> Floats:
        """A smooth entry is urgent as far as the slope along it varies, and any other as far as it is wide."""
        entries, bend = self._entries, times(slopes.hi - slopes.lo, widths)
        is_smooth = np.isfinite(bend)
        shares = _shares(widths / (entries.hi - entries.lo)[:, None])
        by_width = np.where(is_smooth & entries.continuous[:, None], _URGE_OF_WIDTH, 1.0) * shares
        return _shares(np.where(is_smooth, bend, 0.0)) + by_width


def _shares(sizes: Floats) -> Floats:
    """Of the largest in each box."""
    return np.fmax(sizes / np.fmax.reduce(sizes, axis=0), 0.0)


def _within_planes(tilt: Floats, room: Floats, centre: Floats, radius: Floats) -> Span:
    """Where no plane is more than its room above its lowest corner."""
    reach = room[:, None] / np.abs(tilt) - 1
    up, down = (np.fmin.reduce(np.where(side, reach, np.inf), axis=0) for side in (tilt > 0, tilt < 0))
    doubt = FEW_ROUNDINGS * (np.abs(centre) + radius)
    return Span(centre - radius * down - doubt, centre + radius * up + doubt)
