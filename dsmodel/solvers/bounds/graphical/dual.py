"""A field with its messages: the bound that they give, the labels that they suggest, and smaller fields."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from dsmodel.core.arrays import EPS, ROUND_OFF, Bools, Floats, Ints, distinct, gather, pointers, reduce_segments
from dsmodel.core.memory import fits
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.lattice.runtime.slices import CALL_WORK, run
from dsmodel.solvers.bounds.graphical import messages
from dsmodel.solvers.bounds.graphical.field import Field, Scopes
from dsmodel.solvers.claims import NO_POINT, Bound

_MOMENTUM = 0.85  # the same bound then takes a third of the passes or fewer
_MOST_COPIED, _BYTES_PER_CELL = 2e7, 40  # with the maps of their links
ROUNDINGS = 8  # that a cell's cost may have met, in its table and among its shares


class Dual:
    """It writes to `shares`. `least`, `excess` and `bound` are as the last `measure` left them."""

    def __init__(self, field: Field, shares: Floats, prices: Floats, spend: Spend) -> None:
        self.field, self.shares, self.prices, self.spend = field, shares, prices, spend
        counts = field.cell_counts
        self.least, self.excess = np.zeros(len(counts)), np.zeros(field.swept_ptr[-1])
        self.scratch, self.index = np.empty((3, counts.max(initial=1))), np.empty((2, counts.max(initial=1)), np.int64)
        self.bound = Bound(-np.inf)

    @staticmethod
    def cold(field: Field, alive: Bools, spend: Spend) -> Dual:
        return Dual(field, np.zeros(field.share_ptr[-1]), np.where(alive, 0.0, np.inf), spend)

    def unpriced(self) -> Dual:
        return Dual(self.field, self.shares, np.where(self.alive, 0.0, np.inf), self.spend)

    @staticmethod
    def can_copy(cells: float) -> bool:
        """Whether there is room for that many cells, in tables that are no longer shared."""
        return cells <= _MOST_COPIED and fits(_BYTES_PER_CELL * cells)

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.field.graph, self.shares, self.prices

    @property
    def alive(self) -> Bools:
        return self.prices < np.inf

    @property
    def reduced_costs(self) -> Floats:
        """By how much each slot, if taken, raises the bound."""
        return self.excess[: len(self.prices)]

    @property
    def live_counts(self) -> Ints:
        return np.add.reduceat(1 * self.alive, self.field.slot_ptr[:-1])

    @property
    def typical_cost(self) -> float:
        """Of leaving a variable's best label or, if all of them tie, of any change."""
        costs = self.reduced_costs
        costs = costs[(costs > self.bound.noise) & (costs < np.inf)]
        return float(np.median(costs) if len(costs) else np.nan_to_num(self.field.cells, posinf=0.0).std())

    def sweep(self, *modes: int) -> None:
        order, results = self.field.order, (self.least, self.excess, self.field.swept_ptr, self.scratch)
        for mode in modes:
            run(messages.sweep, len(order), self.spend, *self.arguments, order, mode, *results)

    def ascend(self, passes: int) -> None:
        """Sweep there and back. Coordinate ascent creeps along ridges, so each pass starts beyond the last's end."""
        shares, before = self.shares, self.shares.copy()
        for done in range(passes):
            if done:
                change, before = shares - before, shares.copy()
                change[~np.isfinite(change)] = 0.0
                shares += _MOMENTUM * change
                self.spend(CALL_WORK + 5 * len(shares))
            self.sweep(messages.FORWARD, messages.BACKWARD)

    def measure(self) -> Bound:
        self.sweep(messages.MEASURE)
        self.bound = self.total(self.least)
        return self.bound

    def total(self, least: Floats) -> Bound:
        """A cell's round-off is a few roundings of its cost and of the shares in it, however large other cells are."""
        field, regions = self.field, self.field.graph.regions
        if (value := field.constant + float(least.sum())) == np.inf:
            return NO_POINT
        sizes = np.abs(self.shares)
        sizes[sizes == np.inf] = 0.0
        summands = ROUNDINGS + (regions["up_end"] - regions["up"])[field.graph.links["child"]] / 2
        shared = np.maximum.reduceat(sizes, field.share_ptr[:-1]) @ summands if len(sizes) else 0.0
        own = np.abs(least).sum() + np.abs(self.prices[self.alive]).sum()
        self.spend(4 * CALL_WORK + 3 * len(sizes) + 20 * len(summands))
        return Bound(value, field.noise + EPS * float(shared + ROUNDINGS * own + abs(field.constant)))

    def prune(self, cutoff: float) -> None:
        """Remove the slots, and the swept pairs' cells, that take the bound to the cutoff."""
        dead = self.excess * (1 - ROUND_OFF) >= cutoff - self.bound.floor + self.bound.noise
        self.prices[dead[: len(self.prices)]] = np.inf
        self.shares[dead[self.field.shared_cell]] = np.inf
        self.spend(CALL_WORK + 3 * (len(dead) + len(self.shares)))

    def decode(self, labels: Ints | None = None, barred: Bools | None = None) -> tuple[Ints, Floats]:
        """Labels for the variables that have -1, avoiding the barred slots; and each region's cost there."""
        field, costs = self.field, np.empty(len(self.least))
        labels = np.full(field.scopes.n, -1) if labels is None else labels.copy()
        prices = self.prices if barred is None else np.where(barred, np.inf, self.prices)
        given = field.graph, self.shares, prices, field.scopes, *field.incidence
        run(messages.decode, len(labels) + len(costs), self.spend, *given, labels, costs, self.scratch, self.index)
        return labels, costs


class Coarsening:
    """The dual's costs with each variable's live slots in classes: one for each `exposed` slot, and one for the rest.

    A class costs the least of its slots, so this is a relaxation, and exact where none has two. Variables of one class
    drop out, and regions that then have the same scope become one. If any class has two, measure the dual first.
    """

    def __init__(self, dual: Dual, exposed: Bools) -> None:
        self._dual, field, alive = dual, dual.field, dual.alive
        first, variable, self.exposed = field.slot_ptr[:-1], field.variable, exposed & alive
        before = pointers(self.exposed)
        shown, self.hidden = np.diff(before[field.slot_ptr]), np.add.reduceat(1 * (alive & ~exposed), first)
        self.classes = np.where(self.exposed, before[:-1] - before[first][variable], shown[variable])
        self.classes[~alive] = -1
        self._counts = shown + (self.hidden > 0)
        self.kept = self._counts > 1
        _, ptr, members = field.scopes
        stays, sizes = self.kept[members], self._counts[self.kept]
        narrowed = Scopes(sizes, pointers(stays)[ptr], (np.cumsum(self.kept) - 1)[members[stays]])
        self._touched = np.flatnonzero(np.diff(narrowed.ptr))
        dual.spend(10 * CALL_WORK + 20 * (len(members) + len(alive)))
        unlike, group = distinct(narrowed.keys[self._touched])
        order = np.argsort(unlike)  # so the variables' own regions come first
        at, ptr = gather(narrowed.ptr, self._touched[unlike[order]])
        self.scopes, self._merged_into = Scopes(sizes, ptr, narrowed.members[at]), np.argsort(order)[group]
        dual.spend(10 * CALL_WORK + 150 * len(self._touched))

    @cached_property
    def field(self) -> Field:
        """Its cells are not negative."""
        dual, starts, least = self._dual, pointers(self.scopes.cell_counts), self._dual.least.copy()
        cells, target, count = np.zeros(starts[-1]), np.zeros(len(least), dtype=np.int64), len(starts) - 1
        target[self._touched] = starts[self._merged_into]
        chosen = self._touched if self.hidden.max(initial=0) > 1 else np.arange(len(least))
        given = *dual.arguments, dual.field.scopes, chosen, self.classes, self._counts, target
        run(messages.project, len(chosen), dual.spend, *given, cells, least, dual.scratch, dual.index)
        return Field(self.scopes, starts[:-1], np.ones(count), np.zeros(count), cells, *dual.total(least))

    def decode(self, coarse_labels: Ints) -> tuple[Ints, Floats]:
        """Labels in those classes, and each region's cost there."""
        field, wanted = self._dual.field, np.zeros(len(self.kept), dtype=np.int64)
        wanted[self.kept] = coarse_labels
        inside = self.classes == wanted[field.variable]
        only = reduce_segments(np.add, 1 * inside, field.slot_ptr) == 1
        labels, slots = np.full(len(wanted), -1), np.flatnonzero(inside & only[field.variable])
        labels[only] = slots - field.slot_ptr[:-1][only]
        return self._dual.decode(labels, ~inside)
