"""Narrowed domains: the part of a program that a node of the tree stands for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsmodel.canonical.blocks import Budgets
from dsmodel.core.arrays import Bools, Floats, owners, reduce_segments
from dsmodel.core.entries import LISTED, Entries
from dsmodel.core.grid import Grid

_MOST_ROUNDS = 4  # of narrowing by budgets: later ones seldom remove anything
_CANCELLED = 2e-12  # of the size of a row's parts: more than its tolerance at any point


@dataclass(frozen=True, eq=False)
class Box:
    """Each entry lies between `lo` and `hi`. Boxes share their arrays, so never write to one.

    A listed entry takes only its `allowed` slots, of which `lo` and `hi` are the ends. Any other entry avoids 0
    where `nonzero`.
    """

    entries: Entries
    lo: Floats
    hi: Floats
    allowed: Bools
    nonzero: Bools

    @staticmethod
    def whole(entries: Entries) -> Box:
        return Box(entries, entries.lo, entries.hi, np.ones(entries.grid.slot_count, bool), np.zeros(entries.n, bool))

    @property
    def is_empty(self) -> bool:
        return bool(((self.lo > self.hi) | (self.nonzero & (self.lo == 0) & (self.hi == 0))).any())

    @property
    def sizes(self) -> Floats:
        """How many values each entry has left; inf for a real one that can move."""
        entries = self.entries
        listed = reduce_segments(np.add, 1.0 * self.allowed, entries.grid.ptr)
        ranged = np.where(entries.continuous & (self.lo < self.hi), np.inf, self.hi - self.lo + 1)
        return np.where(entries.listed, listed, ranged)

    @property
    def nbytes(self) -> int:
        return self.lo.nbytes + self.hi.nbytes + self.allowed.nbytes + self.nonzero.nbytes

    def domains(self) -> Entries:
        """As declared domains. `nonzero` is ignored."""
        entries, grid = self.entries, self.entries.grid
        listed, is_first = entries.listed[grid.entry], grid.level == 0
        values = np.where(listed, grid.values, np.where(is_first, self.lo[grid.entry], self.hi[grid.entry]))
        grid = Grid(values, grid.ptr).keep(self.allowed & (listed | is_first | (self.lo < self.hi)[grid.entry]))
        return replace(entries, grid=grid, kind=np.where(grid.sizes > 1, entries.kind, LISTED))

    def contains(self, points: Floats) -> Bools:
        """For each column, which must be a point of the domains."""
        grid, every = self.entries.grid, np.arange(self.entries.n)[:, None]
        inside = (self.lo[:, None] <= points) & (points <= self.hi[:, None]) & ~(self.nonzero[:, None] & (points == 0))
        return np.asarray((inside & self.allowed[grid.ptr[every] + grid.nearest(points, every)]).all(axis=0))

    def points(self) -> Floats:
        """All of them, as columns, for a small box without real entries. `nonzero` is ignored."""
        grid, listed, sizes = self.entries.grid, self.entries.listed, self.sizes.astype(np.int64)
        strides = np.cumprod(np.append(1, sizes))
        ranks = np.arange(strides[-1]) // strides[:-1, None] % sizes[:, None]
        values, counts = grid.values[self.allowed], reduce_segments(np.add, 1 * self.allowed, grid.ptr)
        first = np.cumsum(counts) - counts
        return np.where(listed[:, None], values[first[:, None] + ranks * listed[:, None]], self.lo[:, None] + ranks)

    def keeping(self, slots: Bools) -> Box:
        """With only those of the listed entries' slots."""
        grid, listed = self.entries.grid, self.entries.listed
        allowed = self.allowed & (slots | ~listed[grid.entry])
        lo = reduce_segments(np.minimum, np.where(allowed, grid.values, np.inf), grid.ptr)
        hi = reduce_segments(np.maximum, np.where(allowed, grid.values, -np.inf), grid.ptr)
        return replace(self, lo=np.where(listed, lo, self.lo), hi=np.where(listed, hi, self.hi), allowed=allowed)

    def within(self, lo: Floats, hi: Floats) -> Box:
        """With only the values between those ends."""
        grid, real = self.entries.grid, self.entries.continuous | self.entries.listed
        lo, hi = np.where(real, lo, np.ceil(lo)), np.where(real, hi, np.floor(hi))
        narrowed = replace(self, lo=np.maximum(self.lo, lo), hi=np.minimum(self.hi, hi))
        return narrowed.keeping((lo[grid.entry] <= grid.values) & (grid.values <= hi[grid.entry]))

    def split(self, entry: int, threshold: float) -> tuple[Box, Box]:
        """The boxes with that entry at most the threshold, and above it. A real entry has it in both."""
        lo, hi = self.lo.copy(), self.hi.copy()
        hi[entry], lo[entry] = (
            threshold,
            threshold if self.entries.continuous[entry] else np.nextafter(threshold, np.inf),
        )
        return self.within(self.lo, hi), self.within(lo, self.hi)

    def halves(self) -> tuple[Box, Box] | None:
        """A split of the entry that has most of its range left; None if float64 has no value to split any at."""
        middle, entries = self.lo / 2 + self.hi / 2, self.entries
        splits = np.where(entries.continuous, self.lo < middle, self.lo <= middle) & (middle < self.hi)
        if not splits.any():
            return None
        entry = int(np.argmax(np.where(splits, (self.hi - self.lo) / (entries.hi - entries.lo), -1.0)))
        return self.split(entry, middle[entry])

    def within_budgets(self, budgets: Budgets) -> Box:
        """Without the slots that break a budget even where the other entries do their best. All must be listed."""
        box, grid, usage = self, self.entries.grid, budgets.usage
        row, entry = owners(usage.indptr), grid.entry[usage.indices]
        keys, part = np.unique(row * grid.n + entry, return_inverse=True)
        part_row, part_entry = np.divmod(keys, grid.n)
        for _ in range(_MOST_ROUNDS if usage.nnz else 0):
            keep, live = box.allowed.copy(), box.allowed[usage.indices]
            has_zero = np.bincount(part, live) < box.sizes[part_entry]  # a slot that the row does not store
            for sign, applies in ((1.0, np.ones_like(budgets.equal)), (-1.0, budgets.equal)):
                least = np.where(has_zero, 0.0, np.inf)
                np.minimum.at(least, part[live], sign * usage.data[live])
                room = sign * budgets.limit + 2 * budgets.slack - np.bincount(part_row, least, len(applies))
                # The slack is measured at a few points, where the parts may be far smaller than these.
                room += _CANCELLED * np.bincount(part_row, np.where(np.isfinite(least), np.abs(least), 0), len(room))
                room[~applies | np.isnan(room)] = np.inf
                keep[usage.indices[sign * usage.data - least[part] > room[row]]] = False
                needed = -least > room[part_row]  # then the entry must take one of the slots that the row stores
                stored = np.bincount(usage.indices[needed[part]], minlength=len(keep))
                keep &= (stored == np.bincount(part_entry[needed], minlength=grid.n)[grid.entry]) & (room >= 0).all()
            if np.array_equal(keep, box.allowed) or (box := box.keeping(keep)).is_empty:
                break
        return box
