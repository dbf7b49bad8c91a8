"""Recognising a quadratic under linear constraints, and writing it in the coordinates of a box."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.canonical.quadratic import Quadratic, second_degree
from dsmodel.core.arrays import FEW_ROUNDINGS, ROUND_OFF, Bools, Floats, Ints, dense_of
from dsmodel.core.span import Span
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.real.enclosure import centre_and_radius

_MOST_ROUNDS = 8  # of narrowing a box: later ones seldom remove anything
_LEAST_SWING = 100  # times its tolerance: an equality that varies less over a box is taken to hold
_WORTH_A_ROUND = 0.9  # of a width: if more is left of each, narrowing has ended


class Lifted(NamedTuple):
    """With z = (1, e), where e in [-1, 1] is the place of the `free` entries in a box, the value is z' costs z.

    Feasible points have `rows @ z` at least 0 or, where `slacks` is finite, within that of 0.
    """

    free: Ints
    costs: Floats
    two_valued: Bools  # where z is -1 or 1
    binding: Bools  # which constraints have rows: those that a point of the box can break
    rows: Floats  # of length 1
    slacks: Floats
    noise: float

    @property
    def swing(self) -> float:
        """The most by which a value differs from the one at the centre."""
        return float(np.abs(self.costs[1:]).sum() + np.abs(self.costs[0, 1:]).sum())


def is_quadratic(program: Program) -> bool:
    terms, n = program.objective, program.entries.n
    if len(terms.pairs) or len(terms.higher) or not len(terms.products) or not program.constraints.linear.all():
        return False
    curved = terms.unary[terms.unary.features >= n]
    return bool(second_degree(curved, np.arange(curved.circuit.size) < n)[0].all())


class QuadraticForm:
    """Of a program that `is_quadratic`."""

    def __init__(self, program: Program) -> None:
        total, constraints, self._entries = program.objective.total, program.constraints, program.entries
        n, plain = self._entries.n, total.features < self._entries.n
        self._linear = np.bincount(total.features[plain], total.weights[plain], n)
        self._quadratic = Quadratic.of(total[~plain], n)
        self._constraints, self._rows = constraints, constraints.rows.widened(n)
        self._matrix = self._rows.matrix.toarray()
        self._is_free = ~self._matrix.any(axis=0)
        self._is_real = self._matrix[:, self._entries.continuous].any(axis=1)

    @cached_property
    def hessian(self) -> Floats:
        return dense_of(self._quadratic.coupling) + np.diag(self._quadratic.diagonal)

    def at_ends(self, box: Box, wants_all: bool) -> Bools:
        """The entries that need be tried at their ends alone, as where the objective is concave along a free one."""
        return (box.sizes <= 2) | (self._is_free & (np.diag(self.hessian) <= 0) & (not wants_all))

    def narrowed(self, box: Box, wants_all: bool, has_point: bool) -> Box:
        """By the constraints; and a free entry stays where its slope can vanish, or else goes to its better end."""
        for _ in range(_MOST_ROUNDS):
            before, box = box, self._within_rows(box, has_point) if len(self._rows) else box
            box = box if wants_all or box.is_empty else self._where_level(box)
            if box.is_empty or (box.hi - box.lo >= _WORTH_A_ROUND * (before.hi - before.lo)).all():
                break
        return box

    def lifted(self, box: Box, wants_all: bool, has_point: bool) -> Lifted:
        quadratic, free = self._quadratic, np.flatnonzero(box.lo < box.hi)
        centre, radius = box.lo / 2 + box.hi / 2, (box.hi / 2 - box.lo / 2)[free]
        costs = np.empty((len(free) + 1, len(free) + 1))
        costs[0, 0] = quadratic.at(centre) + self._linear @ centre
        costs[0, 1:] = costs[1:, 0] = (quadratic.gradient(centre) + self._linear)[free] * radius / 2
        costs[1:, 1:] = self.hessian[np.ix_(free, free)] * np.outer(radius, radius) / 2
        size = Span(box.lo, box.hi).size
        parts = np.abs(quadratic.weights) @ (quadratic.left.magnitude(size) * quadratic.right.magnitude(size))
        slack, equal = self._slack(box, has_point), self._constraints.equal
        rows = np.column_stack([slack * ~equal - self._rows.at(centre), -self._matrix[:, free] * radius])
        swings = np.abs(rows[:, 1:]).sum(axis=1)
        binding = np.where(equal, _LEAST_SWING * slack, np.maximum(rows[:, 0], 0.0)) < swings
        lengths = np.linalg.norm(rows[binding], axis=1)
        return Lifted(
            free,
            costs,
            np.append(True, self.at_ends(box, wants_all)[free]),
            binding,
            rows[binding] / lengths[:, None],
            np.where(equal, slack, np.inf)[binding] / lengths,
            ROUND_OFF * float(parts + np.abs(self._linear) @ size),
        )

    def _slack(self, box: Box, has_point: bool) -> Floats:
        """A point that gains by leaning on a real row's tolerance refutes no bound, but it does refute "infeasible"."""
        tolerances, sizes = self._constraints.tolerances, self._rows.magnitude(Span(box.lo, box.hi).size)
        tolerances = tolerances._replace(share=np.where(self._is_real & has_point, 0.0, tolerances.share))
        return tolerances.at(sizes) + 2 * self._rows.worst_share * sizes

    def _within_rows(self, box: Box, has_point: bool) -> Box:
        centre, radius = centre_and_radius(Span(box.lo, box.hi))
        equal, values = self._constraints.equal, self._rows.at(centre)
        matrix, slack = np.vstack([self._matrix, -self._matrix[equal]]), self._slack(box, has_point)
        room = np.append(slack - values, (slack + values)[equal]) + np.abs(matrix) @ radius
        if (room < 0).any():
            return box.within(box.lo, np.full_like(box.hi, -np.inf))
        reach = room[:, None] / np.abs(matrix) - radius + FEW_ROUNDINGS * (np.abs(centre) + radius)
        up, down = (np.where(side, reach, np.inf).min(axis=0) for side in (matrix > 0, matrix < 0))
        return box.within(centre - down, centre + up)

    def _where_level(self, box: Box) -> Box:
        quadratic, curves = self._quadratic, np.diag(self.hessian)
        centre, radius = centre_and_radius(Span(box.lo, box.hi))
        slope, sizes = quadratic.gradient(centre) + self._linear, np.abs(self.hessian)
        swing = sizes @ radius + ROUND_OFF * (sizes @ (np.abs(centre) + radius) + np.abs(self._linear) + np.abs(slope))
        lo, hi = np.where(slope + swing < 0, box.hi, box.lo), np.where(slope - swing > 0, box.lo, box.hi)
        # Along a convex entry the best place is a rising function of the others' pull.
        bowl, pull = (curves > 0) & self._entries.continuous, swing - curves * radius
        lo = np.where(bowl, np.clip(centre - (slope + pull) / curves, box.lo, box.hi), lo)
        hi = np.where(bowl, np.clip(centre - (slope - pull) / curves, box.lo, box.hi), hi)
        # Between two ends the mean slope decides, and it has no part of the entry's own swing.
        ends = self.at_ends(box, False)
        pull = swing - np.abs(curves) * radius
        lo, hi = np.where(ends & (slope + pull < 0), box.hi, lo), np.where(ends & (slope - pull > 0), box.lo, hi)
        return box.within(np.where(self._is_free, lo, box.lo), np.where(self._is_free, hi, box.hi))
