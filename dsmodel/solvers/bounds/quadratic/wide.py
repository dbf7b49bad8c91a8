"""Convex quadratics on wide ranges of whole numbers: the closest point of a lattice, in a reduced basis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from dsmodel.core.arrays import EPS, Floats, Ints
from dsmodel.core.errors import LimitError
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.quadratic.dense import DenseQuadratic
from dsmodel.solvers.bounds.quadratic.ellipsoid import NODE_WORK, POINT_WORK, Ellipsoid, Path
from dsmodel.solvers.bounds.quadratic.listing import Listing, work_ahead
from dsmodel.solvers.bounds.quadratic.minorant import Minorant, Stepped
from dsmodel.solvers.bounds.quadratic.reduction import reduced_basis
from dsmodel.solvers.bounds.quadratic.spacing import Spacing
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, Bound

_WIDE = 12  # values of the median entry. With fewer, the walls prune more than a better basis does
_MOST_ENTRIES = 200  # no lattice of more is listed in a lifetime, and the walls' multipliers take long
_SET_UP_WORK, _WORK_PER_CUBE = 2e6, 5
_WIDENINGS = (256, 16, 4, 2, 1.5, 1.2, 1.1)  # of a shell's radius: the first that keeps its work in proportion
_GROWTH, _FEW_NODES = 8, 1e4  # the proportion, and a count of nodes that is always affordable
_EXTENT_MARGIN = 1.001  # for the round-off of an inverse, in a matrix that was not too flat to factor
_WORTH_NARROWING = 0.1  # of the gap: what a smaller box must add to the terms that are not quadratic
_CROWDED = 3e4  # with more points in the ellipsoid, what it leaves out must be what matters


class Shell(NamedTuple):
    """The points from the node's bound up. Those within `radius` of the real minimum are to be listed next."""

    radius: float
    ahead: float


class WideQuadratic(Relaxation):
    """Ellipsoids of growing radius are listed, so the bound rises steadily and a poor incumbent costs nothing."""

    name = "the closest points of a reduced lattice"

    def applies(self) -> bool:
        terms, entries = self.case.program.objective, self.case.program.entries
        if len(terms.pairs) or len(terms.higher) or not len(terms.products) or entries.continuous.any():
            return False
        sizes = np.where(entries.listed, entries.grid.sizes, np.inf)
        if entries.n > _MOST_ENTRIES or (entries.listed.all() and np.median(sizes[sizes > 1]) < _WIDE):
            return False
        try:
            others = self._stepped.least_of_others(Box.whole(entries))
            least = self._stepped.minorant(entries.lo, np.flatnonzero(sizes > 1), others).factored[2]
        except (np.linalg.LinAlgError, LimitError):
            return False
        return self._stepped.is_even and bool(np.isfinite(least.floor))

    @cached_property
    def _stepped(self) -> Stepped:
        return Stepped(self.case.program)

    @cached_property
    def _dense(self) -> DenseQuadratic:
        return DenseQuadratic(self.case)

    @cached_property
    def _tabulated(self) -> DenseQuadratic | None:
        return self._dense if self._dense.applies() else None

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        return work_ahead(nodes, incumbent)

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        if isinstance(node.state, Listing):
            return node.state.run(node.box, self.case.program, incumbent, work)
        if not isinstance(node.state, Shell | None):  # perhaps from a process that had more patience
            return self._dense.relax(node, incumbent, work)
        try:
            return self._next_shell(node, incumbent, work)
        except np.linalg.LinAlgError:
            return (
                Relaxed(NO_BOUND) if self._tabulated is None else self._tabulated.relax(Node(node.box), incumbent, work)
            )

    def _next_shell(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        box, stepped = node.box, self._stepped
        x, free = box.lo, np.flatnonzero(box.lo < box.hi)
        if not len(free):
            incumbent.offer(x)
            return Relaxed(incumbent.closing, children=())
        incumbent.spend(_SET_UP_WORK + _WORK_PER_CUBE * len(free) ** 3)
        others = stepped.least_of_others(box)
        for _ in range(2):  # the second expansion is near the minimum, where it loses few digits
            minorant, slacks = stepped.minorant(x, free, others), stepped.slacks(x, free, box)
            x = self._shifted(x, free, minorant.priced(slacks, minorant.prices(slacks)).centre)
            x = box.entries.rounded(np.clip(x, box.lo, box.hi))
        minorant, slacks = stepped.minorant(x, free, others), stepped.slacks(x, free, box)
        prices = minorant.prices(slacks)
        priced = minorant.priced(slacks, prices)
        upper, _, least = priced.factored
        if least.floor >= min(incumbent.cutoff, stepped.ceiling):
            return Relaxed(incumbent.closing, children=())
        if (gap := incumbent.cutoff - least.floor) < np.inf:
            reach = _EXTENT_MARGIN * priced.extents(gap) + 1 / 2
            narrowed = box.within(*(self._shifted(x, free, priced.centre + side * reach) for side in (-1, 1)))
            if narrowed.is_empty or stepped.least_of_others(narrowed).floor - others.value > _WORTH_NARROWING * gap:
                return Relaxed(least, children=[Node(narrowed)])
        radius = _radius_of_one_point(upper) if node.state is None else node.state.radius
        top = min(least.value + radius, incumbent.cutoff)
        listing = self._listing(minorant.priced(slacks, prices, top - least.floor), x, free, top, incumbent)
        lengths = listing.ellipsoid.factor.diagonal()
        if self._tabulated is not None and _node_counts(lengths, top - least.floor)[-1] > _CROWDED:
            return self._tabulated.relax(Node(box, node.bound), incumbent, work)
        now = _listing_work(lengths, radius)
        children = [Node(box, least, listing._replace(ahead=now), listing.nbytes)]
        if top < min(incumbent.cutoff, stepped.ceiling):
            most = max(_GROWTH * now, _FEW_NODES * NODE_WORK)
            factor = next((f for f in _WIDENINGS if _listing_work(lengths, f * radius) <= most), _WIDENINGS[-1])
            children.append(Node(box, Bound(top), Shell(factor * radius, _listing_work(lengths, gap))))
        return Relaxed(least, x if incumbent.best is None else None, children)

    def _shifted(self, x: Floats, free: Ints, steps: Floats) -> Floats:
        x = x.copy()
        x[free] += np.nan_to_num(steps) * self._stepped.steps[free]
        return x

    def _listing(self, minorant: Minorant, x: Floats, free: Ints, top: float, incumbent: Incumbent) -> Listing:
        (upper, offsets, base), n = minorant.factored, len(free)
        basis = reduced_basis(upper, incumbent.spend)
        joined = scipy.linalg.qr(np.column_stack([upper @ basis, offsets]), mode="r")[0]
        joined *= np.sign(joined.diagonal())[:, None]
        # How far round-off in the new basis can move a point of the ellipsoid.
        reach = np.sqrt(max(top - base.floor, 0.0)) + np.linalg.norm(offsets)
        extents = np.linalg.norm(scipy.linalg.solve_triangular(joined[:, :n], np.eye(n)), axis=1)
        moved = (n + 4) ** 2 * EPS * reach * (1 + np.linalg.norm(np.abs(upper) @ np.abs(basis), axis=0) @ extents)
        if not moved <= reach / 100:
            raise np.linalg.LinAlgError
        base = Bound(base.value, base.noise + 3 * moved * reach)
        ellipsoid = Ellipsoid.on_lattice(joined[::-1, n - 1 :: -1], joined[::-1, n].copy())
        steps = np.zeros((n, len(x)))
        steps[:, free] = basis.T[::-1] * self._stepped.steps[free]
        return Listing(ellipsoid, base, top, Spacing(), x, steps, Path.first(n))


def _log_ball_volumes(n: int) -> Floats:
    """Of the unit balls in 1 to n dimensions."""
    halves = np.arange(1, n + 1) / 2
    return halves * np.log(np.pi) - scipy.special.gammaln(halves + 1)


def _radius_of_one_point(upper: Floats) -> float:
    """The squared radius at which a ball holds one point of the lattice on average."""
    return float(np.exp(2 * (np.log(upper.diagonal()).sum() - _log_ball_volumes(len(upper))[-1]) / len(upper)))


def _node_counts(lengths: Floats, radius: float) -> Floats:
    """At each depth, by the Gaussian heuristic: a ball's volume over that of a cell, with at least a node a level."""
    return np.exp(_log_ball_volumes(len(lengths)) + np.cumsum(np.maximum(np.log(np.sqrt(radius) / lengths), 0.0)))


def _listing_work(lengths: Floats, radius: float) -> float:
    counts = _node_counts(lengths, radius)
    return float(NODE_WORK * counts.sum() + POINT_WORK * counts[-1])
