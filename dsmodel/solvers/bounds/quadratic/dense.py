"""Dense quadratics on listed domains. The top of the tree is convexified node by node, and the rest is listed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints
from dsmodel.core.memory import fits
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.quadratic.convexify import Convexified, Shift, step_work
from dsmodel.solvers.bounds.quadratic.ellipsoid import Path
from dsmodel.solvers.bounds.quadratic.form import Form, is_quadratic
from dsmodel.solvers.bounds.quadratic.listing import Listing, offer_better, work_ahead
from dsmodel.solvers.bounds.quadratic.ordering import beam_search, ellipsoid_of, listing_work, sweep_work
from dsmodel.solvers.bounds.quadratic.rows import with_budgets
from dsmodel.solvers.bounds.quadratic.spacing import Spacing
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound

_WARMTH = 1.2  # the temperature, in gaps for each entry: about where the ellipsoid holds the fewest nodes
_COOLING = 4  # the most that the temperature falls at once, so that Newton's method stays quick
_CENTRED = 1.0  # a rise of this many temperatures is not worth another step
_FIRST_STEPS, _LATER_STEPS, _MOST_STEPS = 12, 4, 80  # Newton steps: usual at the root, usual below it, and at most
_WORTH_LISTING = 8  # times the work of a node's set-up. A longer listing is shortened enough by branching
_BRANCHING_GAIN = 0.7  # a tree's work grows as this power of what one listing of it would take
_BYTES_PER_CELL = 100  # of the matrix and of the costs, with Newton's temporaries
_WIDE_BEAM, _NARROW_BEAM = 512, 64  # at the root, and below it while no point is known


class Warm(NamedTuple):
    """Where a node's convexification starts. `ahead` estimates the work of its subtree.

    `digits` has the levels that are left to the slacks' digits, which are entries of the form but not of the box.
    """

    digits: Bools
    entries: Ints
    shift: Shift
    temperature: float
    steps: int = 0
    ahead: float = np.inf
    is_root: bool = False
    rise: float = 0.0  # in the last step. Cooling before it has died down strands Newton's method at the boundary

    def on(self, entries: Ints) -> Shift:
        kept = np.searchsorted(self.entries, entries)
        return Shift(self.shift.diagonal[kept], self.shift.slope[kept], self.shift.prices)


class DenseQuadratic(Relaxation):
    name = "the semidefinite relaxation"

    def applies(self) -> bool:
        program = self.case.program
        n, cells = program.entries.n, program.entries.n * program.entries.grid.width
        if not is_quadratic(program.objective) or _FIRST_STEPS * step_work(n, 0, cells) > self.case.patience:
            return False
        return fits(_BYTES_PER_CELL * (n * n + cells)) and self._plain is not None

    @cached_property
    def _plain(self) -> Form | None:
        return Form.of(self.case.program.objective)

    @cached_property
    def _form(self) -> Form:
        assert self._plain is not None
        return with_budgets(self._plain, self.case.program.budgets, self.case.program.entries.grid)

    @cached_property
    def _spacing(self) -> Spacing:
        assert self._plain is not None
        return Spacing.of(self._plain)

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        return work_ahead(nodes, incumbent)

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        program, box, warm = self.case.program, node.box, node.state
        if isinstance(warm, Listing):
            return warm.run(box, program, incumbent, work)
        if box.allowed.all() and not (incumbent.wants_all or len(program.constraints)):
            box = self._without_mirror_images(box)
        box = box.within_budgets(program.budgets) if len(program.constraints) else box
        if box.is_empty:
            return Relaxed(NO_POINT, children=())
        levels, grid = self._levels(box, warm), box.entries.grid
        if not levels.any(axis=1).all():
            return Relaxed(NO_POINT, children=())
        if levels[: grid.n].sum() == grid.n:
            offer_better(grid.at(levels[: grid.n].argmax(axis=1))[:, None], program, incumbent)
            return Relaxed(incumbent.closing, children=())
        form = self._form.keeping(levels)
        convex, warm, is_centred = self._convexify(form, warm, incumbent, work)
        if convex.factor is None:
            return Relaxed(NO_BOUND)
        if convex.bound.floor >= self._target(form, incumbent):
            return Relaxed(incumbent.closing, children=())
        bound = self._spacing.raised(convex.bound)
        if not is_centred:
            return Relaxed(bound, children=[self._node(box, levels, bound, warm)])
        return self._list_or_branch(box, levels, convex, warm._replace(steps=0, rise=0.0), incumbent, bound)

    def _levels(self, box: Box, warm: Warm | None) -> Bools:
        grid, levels = box.entries.grid, self._form.allowed.copy()
        levels[grid.entry, grid.level] &= box.allowed
        if warm is not None:
            levels[grid.n :] = warm.digits
        return levels

    def _node(self, box: Box, levels: Bools, bound: Bound, warm: Warm) -> Node:
        grid = box.entries.grid
        warm, size = warm._replace(digits=levels[grid.n :]), levels.nbytes + 24 * len(levels) + warm.shift.prices.nbytes
        return Node(box.keeping(levels[grid.entry, grid.level]), bound, warm, size)

    def _without_mirror_images(self, box: Box) -> Box:
        """Where reversing every entry changes nothing, as in a cut, one entry may be fixed."""
        form = self._form
        if form.values.shape[1] != 2 or not form.allowed.all():
            return box
        asymmetry = np.abs(2 * form.linear + form.costs[:, 1] - form.costs[:, 0]).sum()
        if asymmetry > min(FEW_ROUNDINGS * form.size, self.case.search.tol / 4):
            return box
        entry = int(np.argmax(np.abs(form.matrix).sum(axis=1)))
        return box.split(entry, box.lo[entry])[0]

    def _target(self, form: Form, incumbent: Incumbent) -> float:
        """A bound that closes the node. One above every value shows that no point is feasible."""
        return min(self._spacing.highest_below(incumbent.cutoff), form.ceiling)

    def _convexify(
        self, form: Form, warm: Warm | None, incumbent: Incumbent, work: float
    ) -> tuple[Convexified, Warm, bool]:
        """Newton's method, at a temperature that follows the gap. It may run out of work before it is centred."""
        began, cost = incumbent.work, step_work(form.n, len(form.limit), form.values.size)
        incumbent.spend(cost)
        convex = None if warm is None else Convexified(form, warm.on(form.entries))
        if warm is None or convex is None or convex.factor is None:
            convex = Convexified(form, Shift.first(form))
            warm = Warm(np.zeros(0, bool), form.entries, convex.shift, np.inf, is_root=True)
        temperature, steps, rise, is_centred = warm.temperature, warm.steps, warm.rise, True
        while convex.factor is not None and steps < _MOST_STEPS:
            gap = self._target(form, incumbent) - convex.value
            if incumbent.cutoff == np.inf:
                gap = min(gap, abs(form.at(convex.nearest()) - convex.value) + convex.noise)
            wanted = _WARMTH * gap / form.n
            if gap < convex.noise or (steps > warm.steps and rise < _CENTRED and wanted > 0.8 * temperature):
                break
            if steps > warm.steps and incumbent.work - began > work:
                is_centred = False
                if warm.is_root:  # nothing is known of the tree yet, and a centred root is often most of a proof
                    warm = warm._replace(ahead=(_MOST_STEPS - steps) / 2 * cost)
                break
            if rise < form.n / 4:
                temperature = (
                    wanted if temperature == np.inf else float(np.clip(wanted, temperature / _COOLING, temperature))
                )
            (convex, rise), steps = convex.improved(temperature), steps + 1
            incumbent.spend(cost)
        return (
            convex,
            warm._replace(entries=form.entries, shift=convex.shift, temperature=temperature, steps=steps, rise=rise),
            is_centred,
        )

    def _list_or_branch(
        self, box: Box, levels: Bools, convex: Convexified, warm: Warm, incumbent: Incumbent, bound: Bound
    ) -> Relaxed:
        form, random = convex.form, self.case.search.random
        if (found := ellipsoid_of(convex)) is None:
            return Relaxed(bound)
        ellipsoid, base, order = found
        n = box.entries.n
        origin = np.where(levels.sum(axis=1) > 1, 0.0, levels.argmax(axis=1))[:n]
        basis = np.eye(len(levels), n)[form.entries[order]]
        listing, point = Listing(ellipsoid, base, form.ceiling, self._spacing, origin, basis, Path.first(form.n)), None
        if warm.is_root or incumbent.best is None:
            cutoff = incumbent.cutoff
            point = self._search_beam(listing, box, incumbent, _WIDE_BEAM if warm.is_root else _NARROW_BEAM)
            warm = warm._replace(is_root=False)
            if incumbent.cutoff < cutoff:
                return Relaxed(bound, point, [self._node(box, levels, bound, warm)])
        target = self._target(form, incumbent)
        ahead = listing_work(ellipsoid, target - base.floor, random, incumbent.spend)
        set_up = _LATER_STEPS * step_work(form.n, len(form.limit), form.values.size) + sweep_work(ellipsoid)
        if ahead <= _WORTH_LISTING * set_up:
            return Relaxed(bound, point, [Node(box, bound, listing._replace(ahead=ahead), listing.nbytes)])
        most = _WORTH_LISTING * set_up
        warm = warm._replace(ahead=most * (ahead / most) ** _BRANCHING_GAIN / 2)
        parts = _halves(convex, levels, target)
        return Relaxed(bound, point, [self._node(box, part, self._spacing.raised(low), warm) for part, low in parts])

    def _search_beam(self, listing: Listing, box: Box, incumbent: Incumbent, width: int) -> Floats | None:
        points = listing.points(beam_search(listing.ellipsoid, width, incumbent.spend), box)
        offer_better(points, self.case.program, incumbent)
        return points[:, 0] if points.size else None


def _halves(convex: Convexified, levels: Bools, target: float) -> list[tuple[Bools, Bound]]:
    """The levels that can beat the target, split at one entry's centre; and a bound on each part."""
    form, rises, bound = convex.form, convex.rises(), convex.bound
    levels = levels.copy()
    levels[form.entries] = kept = bound.floor + rises < target
    is_open = kept.sum(axis=1) > 1
    if not (kept.any(axis=1).all() and is_open.any()):
        return [(levels, bound)] * bool(kept.any(axis=1).all())
    # An entry that is uncertain, and mostly through the others: fixing it narrows the ellipsoid most.
    place = int(np.argmax(np.where(is_open, convex.hessian.diagonal() * convex.covariance.diagonal() ** 2, -1.0)))
    choices, parts = np.flatnonzero(kept[place]), []
    middle = np.clip(np.searchsorted(form.values[place, choices], convex.centre[place]), 1, len(choices) - 1)
    for taken, left in (choices[:middle], choices[middle:]), (choices[middle:], choices[:middle]):
        part = levels.copy()
        part[form.entries[place], left] = False
        parts.append((part, Bound(bound.value + rises[place, taken].min(), bound.noise)))
    return parts
