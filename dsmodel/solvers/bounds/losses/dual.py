"""Fenchel's dual bound: a plane below the loss, plus the least of each entry's own terms beside it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import HUGE, Bools, Floats
from dsmodel.core.entries import Entries
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.losses.fit import MOST_WORKING, Fit, Start, Workspace
from dsmodel.solvers.bounds.losses.forecast import work_to_close
from dsmodel.solvers.bounds.losses.loss import Loss
from dsmodel.solvers.bounds.losses.recognition import LossModel, loss_model
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_POINT, Bound
from dsmodel.solvers.switches.model import SwitchModel

_GAP_SHARE = 0.05  # of a node's distance from the cutoff: a more exact bound would change little
_FIRST_GAP = 1e-3  # of the value, while there is no cutoff
_MOST_STEPS = 60  # on one box, after which branching does more
_MOST_IDLE_STEPS = 4  # that move neither the bound nor the value
_NODE_WORK, _ENTRY_WORK = 130_000, 30  # Python's share of a node, and for each entry
_ROUNDING_PERIOD = 32  # nodes between two points for the local search, after the first few
_SUPPORT_SHARE = 1 / 4  # of the rows: about the most non-zeros that a relaxed sparse fit has
_FEW_ENTRIES = 30  # so few that branching alone makes headway
_NEAR = 1e-9  # a share of a non-zero, or of a step between two values, that is only round-off


class LossDual(Relaxation):
    name = "the dual of the convex loss, with each entry's terms as their convex envelope"
    _visits, _spent, _root_floor = 0, 0.0, -np.inf

    @cached_property
    def model(self) -> LossModel | None:
        entries = self.case.program.entries
        is_huge = max(np.abs(entries.lo).max(), np.abs(entries.hi).max()) >= HUGE
        return None if is_huge else loss_model(self.case.program, self.case.patience)

    @cached_property
    def space(self) -> Workspace:
        assert self.model is not None
        return Workspace(self.model)

    def applies(self) -> bool:
        program = self.case.program
        entries, terms = program.entries, program.objective
        if self.case.is_listed and not (len(terms.higher) or len(terms.products)):
            return False
        switches = self.case.switch_model
        if switches is not None and (not switches.is_plain or self._is_plainly_vacuous(switches)):
            return False
        if (model := self.model) is None:
            return False
        loss, has_choices = model.loss, (model.counted | ~entries.continuous)[entries.lo < entries.hi].any()
        if entries.continuous.any() and not (model.is_complete and has_choices):
            return False
        is_wide = loss.matrix is None and len(loss.offset) < entries.n
        # A working set holds the entries that nothing keeps at 0, and some of the others.
        held = model.counted | (is_wide & entries.listed & (entries.lo <= 0) & (entries.hi >= 0))
        width = int((~held).sum()) + min(float(held.sum()), len(loss.offset) * _SUPPORT_SHARE)
        self.is_general = not loss.families and loss.matrix is None
        if width > MOST_WORKING or width**2 * (width + len(loss.offset) / 3) / 10 > self.case.patience:
            return False
        return self.case.options.method == "exact" or not self._is_vacuous(model)

    def _is_vacuous(self, model: LossModel) -> bool:
        own = model.own
        return _fits_anything(model.loss, model.entries, (own["square"] == 0) & (own["absolute"] == 0))

    def _is_plainly_vacuous(self, switches: SwitchModel) -> bool:
        """The same, judged by the data that the switches have read already: reading wide data again is slow."""
        curve, entries = switches.curves[0], self.case.program.entries
        is_same = curve.width == entries.n and entries.continuous.all() and switches.limits.discrete.all()
        if self.case.options.method == "exact" or not is_same:
            return False
        return _fits_anything(curve.loss, entries, ((curve.square == 0) & (switches.absolute == 0))[: entries.n])

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        began = incumbent.work
        incumbent.spend(0.0 if self._spent else self.space.set_up_work)
        relaxed = self._advance(node, incumbent, work)
        self._spent += incumbent.work - began
        if relaxed.children and not self._root_floor > -np.inf:
            self._root_floor = relaxed.bound.floor
        return relaxed

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        if not 0 < (root_gap := incumbent.cutoff - self._root_floor) < np.inf:
            return None
        gaps = incumbent.cutoff - np.array([node.bound.floor for node in nodes])
        return work_to_close(gaps[gaps > 0] / root_gap, self._spent)

    def _advance(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        space, end = self.space, incumbent.work + work
        incumbent.spend(_NODE_WORK + _ENTRY_WORK * node.box.entries.n)
        if (narrowed := self.narrowed(node.box)) is None:
            return Relaxed(NO_POINT, children=())
        box, optional = narrowed
        if (box.lo == box.hi).all():
            incumbent.offer(box.lo + 0.0)
            return Relaxed(NO_POINT, children=())
        start: Start = node.state or space.cold
        fit, steps, idle, is_solved = Fit(space, box, optional, start, incumbent.spend), start.steps, 0, False
        value, choice = node.bound.floor, None
        while True:
            before = fit.bound.floor, fit.value
            distance = abs(incumbent.cutoff - value) if np.isfinite(incumbent.cutoff - value) else np.nan
            typical = next(size for size in (distance, abs(value), abs(incumbent.cutoff), 1.0) if 0 < size < np.inf)
            fit.step(0.0 if is_solved else _GAP_SHARE / 2 * distance if distance > 0 else 0.0, typical)
            value, steps = fit.value, steps + 1
            if fit.bound.floor >= incumbent.cutoff:
                return Relaxed(fit.bound, children=())
            noise = 2 * fit.last.noise
            idle = 0 if fit.bound.floor > before[0] + noise or abs(value - before[1]) > noise else idle + 1
            is_spent = steps >= _MOST_STEPS or idle >= _MOST_IDLE_STEPS or fit.is_exact
            wanted = _GAP_SHARE * (incumbent.cutoff - value) if incumbent.cutoff < np.inf else _FIRST_GAP * abs(value)
            if is_spent or (fit.gap <= wanted and not is_solved):
                if (choice := self._violation(fit)) is not None:
                    break
                is_solved = True
                if fit.bound.floor < incumbent.value:
                    incumbent.offer(box.entries.rounded(fit.x))
                if fit.bound.floor >= incumbent.cutoff or (not incumbent.wants_all and incumbent.settles(fit.bound)):
                    return Relaxed(fit.bound, children=())
                if is_spent:
                    break
            if incumbent.work > end:
                return Relaxed(
                    fit.bound, None, [_child(fit.screened(incumbent.cutoff), fit.start._replace(steps=steps))]
                )
        self._visits += 1
        wants_point = self._visits % _ROUNDING_PERIOD == 0 or self._visits.bit_count() == 1
        box, start = fit.screened(incumbent.cutoff), fit.start
        halves = self._halves(box, fit, choice)
        is_done = not halves and self._undecided(fit.box, fit.optional).any()  # by the screening alone
        point = self._rounded(fit) if (wants_point and halves) or (is_solved and len(start.centre)) else None
        return Relaxed(fit.bound, point, [_child(half, start) for half in ([box] if is_done else halves)])

    def narrowed(self, box: Box) -> tuple[Box, Bools] | None:
        """With 0 for the entries that the counts have no room for, and which entries may be 0. None if it is empty."""
        space, model = self.space, self.space.model
        if not model.table.max(initial=0.0) < np.inf:
            box = box.keeping(model.table < np.inf)
        if self.case.is_listed and (not model.is_complete or np.isinf(model.loss.kinks.most).any()):
            box = box.within_budgets(self.case.program.budgets)
        optional = space.may_vanish(box)
        is_open = optional & (box.lo < box.hi)
        left = model.room - ~optional @ model.usage - is_open @ np.minimum(model.usage, 0.0)
        if box.is_empty or (left < 0).any():
            return None
        barred = is_open & (model.usage > left).any(axis=1)
        return (zeroed(box, barred) if barred.any() else box), optional

    def _violation(self, fit: Fit) -> tuple[int, bool] | None:
        """The entry that most keeps the fit from being a point of that value, and whether to ask if it is 0."""
        model, working = fit.model, fit.working
        x, used = fit.x[working], fit.x[working] != 0
        overdrawn = used @ model.usage[working] > model.room
        unsure = used & fit.optional[working] & self.space.counted[working]
        partial = (fit.shares < 1 - _NEAR) & (model.own["price"][working] + model.usage[working] @ fit.charges > 0)
        unsure &= partial | model.usage[working][:, overdrawn].any(axis=1)
        if unsure.any():
            return int(working[np.argmax(np.where(unsure, fit.curvature * x * x, -1.0))]), True
        entries = model.entries
        depths = np.where(entries.listed[working], fit.depths, np.abs(x - np.rint(x)) * model.own["whole"][working])
        if not (depths > 0).any():
            return None
        misses = np.abs(x - entries.rounded(x, working))
        scores = np.where(depths > 0, fit.curvature * (misses + _NEAR * depths) ** 2, -1.0)
        return int(working[np.argmax(scores)]), False

    def _undecided(self, box: Box, optional: Bools) -> Bools:
        return (box.lo < box.hi) & (~box.entries.continuous | (optional & self.space.counted))

    def _halves(self, box: Box, fit: Fit, choice: tuple[int, bool] | None) -> list[Box]:
        """The likelier half first; none if only real entries are left to choose."""
        optional = self.space.may_vanish(box)
        undecided = self._undecided(box, optional)
        if choice is not None and not (undecided[choice[0]] and (optional[choice[0]] or not choice[1])):
            return [box]  # the screening has settled that entry
        if choice is None:
            if not undecided.any():
                return []
            entry = int(np.argmax(np.where(undecided, np.abs(fit.x), -1.0)))
            choice = entry, bool(box.entries.continuous[entry])
        entry, on_zero = choice
        if on_zero:
            chosen = np.arange(box.entries.n) == entry
            return [without_zero(box, entry), zeroed(box, chosen)]
        below_top = np.nextafter(box.hi[entry], -np.inf)
        return list(box.split(entry, min(max(fit.x[entry], box.lo[entry]), below_top)))

    def _rounded(self, fit: Fit) -> Floats:
        """The fit on the domains, with as many of its weightiest non-zeros as the counts allow."""
        model, working = fit.model, fit.working
        point = model.entries.rounded(fit.x)
        order = working[np.argsort(-np.where(fit.optional[working], fit.curvature * point[working] ** 2, np.inf))]
        usage = model.usage[order] * (point[order] != 0)[:, None]
        point[order[((np.cumsum(usage, axis=0) > model.room) & (usage > 0)).any(axis=1) & fit.optional[order]]] = 0.0
        return point


def _fits_anything(loss: Loss, entries: Entries, is_bare: Bools) -> bool:
    """Whether nothing but a wide box holds the bare entries, and small shares of them all could fit every row."""
    loose = entries.continuous & is_bare
    if loss.matrix is not None or np.count_nonzero(loose) <= max(len(loss.offset), _FEW_ENTRIES):
        return False
    reach = np.median((np.maximum(-entries.lo, entries.hi) * sum(loss.lengths))[loose])
    return bool(np.sqrt(len(loss.offset) * (loss.offset @ loss.offset + len(loss.offset))) < reach)


def _child(box: Box, start: Start) -> Node:
    return Node(box, Bound(-np.inf), start, start.nbytes)


def zeroed(box: Box, chosen: Bools) -> Box:
    """With the chosen entries at 0, which each must allow."""
    grid, listed = box.entries.grid, chosen & box.entries.listed
    allowed = box.allowed & ~(listed[grid.entry] & (grid.values != 0)) if listed.any() else box.allowed
    return Box(box.entries, np.where(chosen, 0.0, box.lo), np.where(chosen, 0.0, box.hi), allowed, box.nonzero)


def without_zero(box: Box, entry: int) -> Box:
    grid, nonzero = box.entries.grid, box.nonzero.copy()
    if box.entries.listed[entry]:
        return box.keeping((grid.entry != entry) | (grid.values != 0))
    nonzero[entry] = True
    return replace(box, nonzero=nonzero)
