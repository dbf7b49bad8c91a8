"""A listing of an ellipsoid as a node of the tree: it runs for a while, offers what it finds, and forks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import SLICE
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.quadratic.ellipsoid import STEP_WORK, Ellipsoid, Path, Scratch, forked, list_points
from dsmodel.solvers.bounds.quadratic.spacing import Spacing
from dsmodel.solvers.bounds.relaxation import Node, Relaxed
from dsmodel.solvers.claims import Bound

_MOST_FOUND = 512  # points that are evaluated at once. It starts at one, since a better point shrinks the ellipsoid
_BATCH_WORK = 1.5e5  # Python's share of evaluating them


class Listing(NamedTuple):
    """The objective is at least `base` plus the ellipsoid's cost. Points from `top` up are left out.

    `ahead` estimates the work that is left.
    A point is `origin + picks @ basis`, as levels if the ellipsoid has values, and otherwise as the entries themselves.
    """

    ellipsoid: Ellipsoid
    base: Bound
    top: float
    spacing: Spacing
    origin: Floats
    basis: Floats
    path: Path
    ahead: float = 0.0

    @property
    def nbytes(self) -> int:
        return self.basis.nbytes + sum(array.nbytes for array in self.ellipsoid)

    def points(self, picks: Ints, box: Box) -> Floats:
        """As columns."""
        raw, entries = (self.origin + picks @ self.basis).T, box.entries
        if self.ellipsoid.values.size:
            return entries.grid.values[entries.grid.ptr[:-1, None] + raw.astype(np.int64)]
        margin = np.where(entries.lo < entries.hi, entries.least_step / 2, 1.0)[:, None]
        inside = ((raw > box.lo[:, None] - margin) & (raw < box.hi[:, None] + margin)).all(axis=0)
        return entries.rounded(raw[:, inside], np.arange(entries.n)[:, None])

    def run(self, box: Box, program: Program, incumbent: Incumbent, work: float) -> Relaxed:
        path, scratch, n = self.path.copy(), Scratch.of(self.ellipsoid), len(self.ellipsoid.offsets)
        began, batch = incumbent.work, 1
        while True:
            radius = min(self.spacing.highest_below(incumbent.cutoff), self.top) - self.base.floor
            found = np.empty((batch, n), np.int64)
            count, steps = list_points(self.ellipsoid, path, scratch, radius, found, SLICE // STEP_WORK)
            incumbent.spend(STEP_WORK * steps + n * n + (count > 0) * _BATCH_WORK + count * n * n / 4)
            if count:
                gained = offer_better(self.points(found[:count], box), program, incumbent)
                batch = batch if gained else min(2 * batch, _MOST_FOUND)
            if path.is_done:
                return Relaxed(incumbent.closing, children=())
            if incumbent.work - began >= work:
                break
        parts = forked(self.ellipsoid, path, scratch, radius)
        ahead = max(self.ahead - (incumbent.work - began), self.ahead / 2) / len(parts)
        nodes = [
            Node(box, Bound(self.base.value + paid, self.base.noise), self._replace(path=part, ahead=ahead), 24 * n)
            for part, paid in parts
        ]
        return Relaxed(self.base, children=nodes)


def offer_better(points: Floats, program: Program, incumbent: Incumbent) -> bool:
    """Offer the feasible columns that beat the cutoff, and say whether there were any."""
    objective, constraints = program.objective.total, program.constraints
    incumbent.spend(points.shape[1] * (objective.pruned.circuit.cost + constraints.circuit.cost) / 2)
    if len(constraints) and points.size:
        points = points[:, ~constraints.violations(points).any(axis=0)]
    if not points.size:
        return False
    values, before = objective.at(points), incumbent.cutoff
    for place in np.argsort(values):
        if not values[place] >= incumbent.cutoff:
            incumbent.offer(points[:, place])
    return incumbent.cutoff < before


def work_ahead(nodes: Sequence[Node], incumbent: Incumbent) -> float:
    """For nodes whose states each carry an estimate."""
    return sum(
        np.inf if node.state is None else node.state.ahead for node in nodes if node.bound.floor < incumbent.cutoff
    )
