"""The convex relaxation of a model with switches: flags between 0 and 1, and each square as its perspective."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.core.span import Span
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.losses.conditioning import spare_diagonal
from dsmodel.solvers.bounds.losses.forecast import work_to_close
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.bounds.switches.sifting import Sifter
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound
from dsmodel.solvers.switches.dual import Dual, dual_of
from dsmodel.solvers.switches.local import EXACT, MOST_FREE, Local
from dsmodel.solvers.switches.model import Ranges, SwitchModel
from dsmodel.solvers.switches.refit import Fit, cold, descend
from dsmodel.solvers.switches.search import SwitchSearch
from dsmodel.solvers.switches.workspace import curvatures

_FEW_COLUMNS = 100  # real ones: all are then working ones, and branching alone makes headway
_ENTERING = 20  # switches that a working set takes in at once, if it is small
_MOST_PASSES = 25  # over one node, after which branching does more
_GAP_SHARE = 0.05  # of a node's distance from the cutoff: a more exact bound would change little
_LEAST_SHARE = 0.03  # a smaller flag would make its perspective too steep for a quadratic to follow
_WORTHWHILE = 0.1  # of the root's gap: a perspective that closes less does not pay for its passes
_NEAR = 1e-9  # a share of a flag that is only round-off
_MOST_COUNTED = 200  # open nodes whose settings are counted for an estimate
_ROUNDING_PERIOD = 32  # nodes between two points for the local search, after the first few
_LEAST_TURN, _MOST_WASTED = 1e7, 30  # the sifter's work on one node, and the supports that it may pass in vain
_SIFTED_NODE_WORK = 5000  # about, in the sifter's kernel
_NODE_WORK = 150_000  # Python's share of a node


class _Part(NamedTuple):
    """A node: the choices that its switches have, its columns' ranges while on, and a fit to start from."""

    may_be_off: Bools
    may_be_on: Bools
    on: Span | None
    fit: Fit
    is_for_sifting: bool = False

    @property
    def is_open(self) -> Bools:
        return self.may_be_off & self.may_be_on


class _Tangent(NamedTuple):
    """What turns `curve * u**2` into a quadratic that touches `curve * u**2 / z` where `u = place * z`."""

    columns: Ints
    flags: Ints
    pins: Floats
    curves: Floats
    places: Floats
    steepness: Floats

    def at(self, y: Floats) -> float:
        u, z, p = y[self.columns] - self.pins, y[self.flags], self.places
        return float(self.curves @ (self.steepness * (u - p * z) ** 2 + 2 * p * u - p * p * z - u * u))

    def add_to(self, hessian: Floats, gradient: Floats, y: Floats) -> None:
        (j, s, pins, q, p, k), z = self, y[self.flags]
        u = y[j] - pins
        gradient[j] += 2 * q * (k * (u - p * z) + p - u)
        np.add.at(gradient, s, -q * p * (2 * k * (u - p * z) + p))
        hessian[j, j] += 2 * q * (k - 1)
        hessian[j, s] -= 2 * q * k * p
        hessian[s, j] -= 2 * q * k * p
        np.add.at(hessian, (s, s), 2 * q * k * p * p)


class Perspective(Relaxation):
    """Its nodes are told apart by their states alone, and all have the whole box."""

    name = "the convex relaxation of the switches"
    takes_unbounded = True
    _visits, _spent, _root_floor = 0, 0.0, -np.inf
    _wasted = 0  # supports that passed the sifter and gained nothing, as where the bounds matter
    _bends = True  # whether the perspective is used

    @cached_property
    def switches(self) -> SwitchSearch:
        return self.case.switch_search

    @cached_property
    def model(self) -> SwitchModel:
        return self.switches.model

    def applies(self) -> bool:
        model = self.case.switch_model
        if model is None or not (model.count or self.case.program.entries.unbounded.any()):
            return False
        reals, objective = np.count_nonzero(~model.is_flag), model.curves[0]
        is_tall = objective.loss.matrix is not None or len(objective.loss.offset) > reals
        # On wide data, small shares of all the switches would fit every row.
        has_grip = is_tall and reals <= MOST_FREE or objective.square.any() or not objective.loss.families
        return bool(has_grip or reals <= _FEW_COLUMNS or (self.case.options.method == "exact" and reals <= MOST_FREE))

    @cached_property
    def _taken(self) -> Floats:
        model, (on, off) = self.model, self.model.ranges
        width, taken = model.curves[0].width, np.zeros(model.width)
        moves = np.minimum(on.lo, off.lo) < np.maximum(on.hi, off.hi)
        self.switches.space.spend(min(width, MOST_FREE) ** 3 / 5)
        taken[:width] = spare_diagonal(model.curves[0].loss, moves[:width], (model.is_pinned | model.is_flag)[:width])
        return taken

    @cached_property
    def _weights(self) -> Floats:
        """What a unit of each column's square counts for, in choosing the switch to branch on."""
        space, curve = self.switches.space, self.model.curves[0]
        return curvatures(curve, space.plane(curve, space.rest)) + _NEAR * space.scale / space.lengths**2

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        each = _SIFTED_NODE_WORK if self._sifts else self._spent / max(self._visits, 1)
        listing = each * sum(self._settings(node.state) if node.state else np.inf for node in nodes[:_MOST_COUNTED])
        listing *= max(len(nodes) / _MOST_COUNTED, 1.0)
        if not 0 < (root_gap := incumbent.cutoff - self._root_floor) < np.inf:
            return listing
        gaps = incumbent.cutoff - np.array([node.bound.floor for node in nodes])
        return min(work_to_close(gaps[gaps > 0] / root_gap, self._spent), listing)

    def _settings(self, part: _Part) -> float:
        """About how many the counts allow."""
        count = int(part.is_open.sum())
        most = int(np.clip(self.switches.rules.most_on - np.count_nonzero(~part.may_be_off), 0, count))
        return float(scipy.special.bdtr(most, count, 0.5) * 2.0 ** min(count, 1000))

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        began, rules = incumbent.work, self.switches.rules
        incumbent.spend(_NODE_WORK)
        part = node.state or _Part(rules.may_be_off, rules.may_be_on, None, self._first_fit())
        choices = rules.narrowed(part.may_be_off, part.may_be_on)
        if choices is None:
            return Relaxed(NO_POINT, children=())
        part, sifted = part._replace(may_be_off=choices[0], may_be_on=choices[1]), None
        if part.is_for_sifting and self._sifts:
            sifted = self._sifted(part, incumbent, max(work, _LEAST_TURN))
        bound, point, parts = sifted or self._visit(part._replace(is_for_sifting=True), incumbent, node.state is None)
        self._visits, self._spent = self._visits + 1, self._spent + incumbent.work - began
        if parts and not self._root_floor > -np.inf:
            self._root_floor = bound.floor
        size = 2 * self.model.count + (part.fit.y.nbytes + part.fit.forces.nbytes) // 2
        return Relaxed(bound, point, [Node(node.box, floor, each, size) for floor, each in parts])

    @cached_property
    def _sifter(self) -> Sifter:
        return Sifter(self.switches.space, self.switches.rules)

    @property
    def _sifts(self) -> bool:
        return self._sifter.applies and self._wasted <= _MOST_WASTED + self._visits

    def _sifted(self, part: _Part, incumbent: Incumbent, work: float) -> tuple[Bound, None, list] | None:
        """Each support that passes is fitted at once, since that may lower the cutoff."""
        walk, parts = self._sifter.walk(part.may_be_off, part.may_be_on, incumbent, work), []
        if walk is None:
            return None
        for floor, may_be_off, may_be_on in walk:
            found, bound, before = _Part(may_be_off, may_be_on, part.on, part.fit), Bound(floor), incumbent.value
            if not found.is_open.any() and self._sifts:
                bound = max(bound, self._visit(found, incumbent, False)[0], key=lambda each: each.floor)
                self._wasted += incumbent.value == before
            if bound.floor < incumbent.cutoff:
                parts.append((bound, found))
        return min((bound for bound, _ in parts), key=lambda each: each.floor, default=NO_POINT), None, parts

    def _first_fit(self) -> Fit:
        best, start = self.switches.best, cold(self.switches.space)
        return start if best is None else start._replace(y=best.fit.y)

    def _visit(self, part: _Part, incumbent: Incumbent, is_root: bool) -> tuple[Bound, Floats | None, list]:
        model = self.model
        ranges = model.ranges._replace(on=part.on or model.ranges.on)
        fit, dual, bound = self._solved(part, ranges, incumbent, is_root)
        if bound.floor >= incumbent.cutoff:
            return bound, None, []
        if 0 < fit.miss < np.inf and self._is_infeasible(part, ranges, fit):
            return NO_POINT, None, []
        part, shares, off = part._replace(fit=fit), fit.y[model.flags], ranges.off
        outside = np.maximum(fit.y - off.hi, off.lo - fit.y).clip(0) * ~model.is_flag
        strain = model.total(np.where(model.owner >= 0, self._weights * outside**2, 0.0))
        is_unsettled = part.is_open & (shares < 1 - _NEAR) & ((shares > _NEAR) | (strain > 0))
        state = (shares > 0.5) | ~part.may_be_off
        in_gap = ~np.isnan(model.in_gap(fit.y)[:, 0]) & model.is_on(~part.may_be_off)
        if not is_unsettled.any() and not in_gap.any():
            if self._is_ruled_out(part, state):
                return NO_POINT, None, []
            if not fit.miss:
                self.switches.offer(state, fit, incumbent.offer)
            if (
                bound.floor >= incumbent.cutoff
                or not part.is_open.any()
                or (not incumbent.wants_all and incumbent.settles(bound))
            ):
                return bound, None, []
        wants_point = self._visits % _ROUNDING_PERIOD == 0 or self._visits.bit_count() == 1
        point = self._rounded(fit, strain) if wants_point and fit.miss < np.inf else None
        if in_gap.any() and not is_unsettled.any():
            return (
                bound,
                point,
                [(NO_BOUND, half) for half in self._across_gap(part, ranges.on, int(np.argmax(in_gap)))],
            )
        scores = np.where(is_unsettled, strain + _NEAR * self.switches.space.scale * shares, -1.0)
        switch = int(np.argmax(scores if is_unsettled.any() else np.where(part.is_open, shares, -1.0)))
        return bound, point, self._halves(part, dual, switch, incumbent.cutoff)

    def _is_ruled_out(self, part: _Part, state: Bools) -> bool:
        left_out = self.model.left_out
        return bool(
            len(left_out) and not part.is_open.any() and left_out.violations(self.model.point(part.fit.y, state)).any()
        )

    def _halves(self, part: _Part, dual: Dual, switch: int, cutoff: float) -> list[tuple[Bound, _Part]]:
        """On and off, each without the choices that would cost more than its gap by themselves."""
        halves = []
        for is_on in (True, False):
            choices = np.array([part.may_be_off, part.may_be_on])
            choices[int(not is_on), switch] = False
            bound, floors = dual.bound(*choices), dual.floors(*choices)
            if np.isfinite(bound.floor + cutoff):
                choices &= floors - floors.min(axis=0) <= (cutoff - bound.floor) * (1 + _NEAR)
            halves.append((bound, part._replace(may_be_off=choices[0], may_be_on=choices[1])))
        return halves

    def _across_gap(self, part: _Part, on: Span, column: int) -> list[_Part]:
        lo, hi = on.lo.copy(), on.hi.copy()
        hi[column], lo[column] = self.model.in_gap(part.fit.y)[column]
        return [
            part._replace(on=half) for half in (Span(on.lo, hi), Span(lo, on.hi)) if half.lo[column] <= half.hi[column]
        ]

    def _rounded(self, fit: Fit, strain: Floats) -> Floats:
        """With as many of the weightiest switches on as the counts allow."""
        model, shares = self.model, fit.y[self.model.flags]
        state = np.zeros(model.count, dtype=bool)
        state[np.lexsort((-strain, -shares))[: int(min(self.switches.rules.most_on, model.count))]] = True
        state &= (shares > _NEAR) | (strain > 0)
        bounds = model.bounds(state)
        return model.point(np.clip(fit.y, bounds.lo, bounds.hi), state)

    def _bounds(self, part: _Part, ranges: Ranges) -> Span:
        may_be_off, may_be_on = (np.append(side, last)[self.model.owner] for side, last in zip(part[:2], (False, True)))
        (on, off), nothing = ranges, np.inf
        lo = np.minimum(np.where(may_be_on, on.lo, nothing), np.where(may_be_off, off.lo, nothing))
        return Span(lo, np.maximum(np.where(may_be_on, on.hi, -nothing), np.where(may_be_off, off.hi, -nothing)))

    def _local(self, part: _Part, bounds: Span, is_working: Bools, y: Floats) -> Local:
        space = self.switches.space
        wanted = np.append(np.ones(space.height, dtype=bool), (part.is_open & is_working)[space.link_switch])
        working = (np.append(is_working, True)[self.model.owner] | space.always_free) & (bounds.lo < bounds.hi)
        return Local(space, np.flatnonzero(working), y, wanted, EXACT)

    def _solved(self, part: _Part, ranges: Ranges, incumbent: Incumbent, is_root: bool) -> tuple[Fit, Dual, Bound]:
        """The last fit, and the best dual. Passes move the tangents, and bring in switches that the dual wants on."""
        model, space, bounds = self.model, self.switches.space, self._bounds(part, ranges)
        fit = part.fit._replace(y=np.clip(part.fit.y, bounds.lo, bounds.hi))
        is_few = np.count_nonzero(~model.is_flag & (bounds.lo < bounds.hi)) <= _FEW_COLUMNS
        is_working = model.total(1.0 * ((fit.y < ranges.off.lo) | (fit.y > ranges.off.hi))) > 0
        is_working |= (
            ~part.is_open
            | is_few
            | (not model.curves[0].square.any() and not self._taken.any() and not model.is_linear)
        )
        bends, plain, local = self._bends and not is_root, -np.inf, None
        best = dual = dual_of(space, fit, ranges, self._taken) if bends and self._can_bend(part) else None
        bound = NO_BOUND if dual is None else dual.bound(*part[:2])
        for _ in range(_MOST_PASSES if bound.floor < incumbent.cutoff else 0):
            local = local or self._local(part, bounds, is_working, fit.y)
            tangent = self._tangent(part, local, fit.y, dual) if bends and dual and self._can_bend(part) else None
            before, fit = bound.floor, descend(local, bounds, fit, tangent)
            dual = dual_of(space, fit, ranges, self._taken)
            if best is None or dual.bound(*part[:2]).floor >= bound.floor:
                best, bound = dual, dual.bound(*part[:2])
            distance = incumbent.cutoff - fit.value if incumbent.cutoff < np.inf else abs(fit.value) / 10
            gains = np.where(is_working, 0.0, np.nan_to_num(dual.costs[0] - dual.costs[1]))
            if bound.floor >= incumbent.cutoff or fit.miss == np.inf:
                break
            if (
                gains.clip(0).sum() > max(_GAP_SHARE * distance * (not fit.miss), 0.0)
                and len(local.working) < 2 * MOST_FREE
            ):
                entering = np.argsort(-gains, kind="stable")[
                    : _ENTERING + np.count_nonzero(is_working & part.is_open) // 2
                ]
                is_working[entering[gains[entering] > 0]], local = True, None
            elif is_root and not bends and self._can_bend(part):
                bends, plain = True, bound.floor
            elif (
                tangent is None
                or fit.miss
                or max(bound.floor - before, fit.value - bound.floor) <= _GAP_SHARE * abs(distance)
            ):
                break
        if is_root and plain > -np.inf and incumbent.cutoff < np.inf:
            self._bends = bound.floor - plain > _WORTHWHILE * (incumbent.cutoff - plain)
        assert best is not None
        return fit, best, bound

    @cached_property
    def _curves(self) -> Floats:
        return (self.model.curves[0].square + self._taken / 2) * self.model.is_pinned

    def _can_bend(self, part: _Part) -> bool:
        return bool((self.model.total(self._curves) > 0)[part.is_open].any())

    def _tangent(self, part: _Part, local: Local, y: Floats, dual: Dual) -> _Tangent:
        model, working = self.model, local.working
        is_bent = (self._curves > 0) & np.append(part.is_open, False)[model.owner]
        at = np.flatnonzero(is_bent[working] & np.isin(model.flags[model.owner[working]], working))
        columns = working[at]
        flags, pins = model.flags[model.owner[columns]], model.ranges.off.lo[columns]
        steepness = 1 / np.maximum(y[flags], _LEAST_SHARE)
        return _Tangent(
            at, np.searchsorted(working, flags), pins, self._curves[columns], dual.places[columns] - pins, steepness
        )

    def _is_infeasible(self, part: _Part, ranges: Ranges, fit: Fit) -> bool:
        """By Farkas's lemma, with the multipliers of a fit to the constraints alone."""
        space, bounds = self.switches.space, self._bounds(part, ranges)
        if np.count_nonzero(bounds.lo < bounds.hi) > 2 * MOST_FREE:
            return False
        local = self._local(part, bounds, np.ones(self.model.count, dtype=bool), fit.y)
        fit = descend(local, bounds, fit, weight=0.0)
        return dual_of(space, fit, ranges, self._taken, 0.0).bound(*part[:2]).floor > 0
