"""A finite, sorted list of values for each entry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, gather, hash_floats, owners, pointers, reduce_segments


@dataclass(frozen=True, eq=False)
class Grid:
    """Entry i takes `values[ptr[i]:ptr[i + 1]]`. A *level* is a rank there; a *slot* is a flat position."""

    values: Floats
    ptr: Ints

    @staticmethod
    def shared(values: Floats, n: int) -> Grid:
        return Grid(np.tile(values, n), np.arange(n + 1) * len(values))

    @staticmethod
    def of_rows(rows: Floats) -> Grid:
        """From a matrix of candidates, unsorted, with duplicates, and NaN for none."""
        rows = np.sort(rows, axis=1) + 0.0
        keep = ~np.isnan(rows)
        keep[:, 1:] &= rows[:, 1:] != rows[:, :-1]
        return Grid(rows[keep], pointers(keep.sum(axis=1)))

    @staticmethod
    def joined(grids: list[Grid]) -> Grid:
        if len(grids) == 1:
            return grids[0]
        sizes = np.concatenate([np.zeros(0, dtype=np.int64), *(grid.sizes for grid in grids)])
        return Grid(np.concatenate([np.zeros(0), *(grid.values for grid in grids)]), pointers(sizes))

    @property
    def n(self) -> int:
        return len(self.ptr) - 1

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.ptr)

    @cached_property
    def width(self) -> int:
        return int(self.sizes.max(initial=1))

    @cached_property
    def entry(self) -> Ints:
        """The entry of each slot."""
        return owners(self.ptr)

    @cached_property
    def level(self) -> Ints:
        """The level of each slot."""
        return np.arange(len(self.values)) - self.ptr[self.entry]

    @cached_property
    def lo(self) -> Floats:
        return self.values[self.ptr[:-1]]

    @cached_property
    def hi(self) -> Floats:
        return self.values[self.ptr[1:] - 1]

    @cached_property
    def steps(self) -> Floats:
        """Each slot's distance from the level below; 0 on the lowest."""
        return np.where(self.level > 0, np.diff(self.values, prepend=0.0), 0.0)

    @cached_property
    def least_step(self) -> Floats:
        return reduce_segments(np.minimum, np.where(self.level > 0, self.steps, np.inf), self.ptr)

    @cached_property
    def signature(self) -> Ints:
        """A hash of each entry's values."""
        return reduce_segments(np.add, hash_floats(self.values), self.ptr)

    def log2_count(self, entries: Ints | slice = slice(None)) -> float:
        return float(np.log2(self.sizes[entries]).sum())

    def at(self, levels: Ints) -> Floats:
        return self.values[self.ptr[:-1] + levels]

    def padded(self, entries: Ints, width: int) -> Floats:
        """The entries' values along a new last axis, each repeating its top value up to `width`."""
        return self.values[self.ptr[entries, None] + np.minimum(np.arange(width), self.sizes[entries, None] - 1)]

    def take(self, entries: Ints) -> Grid:
        slots, ptr = gather(self.ptr, entries)
        return Grid(self.values[slots], ptr)

    def keep(self, slots: Bools) -> Grid:
        return Grid(self.values[slots], pointers(reduce_segments(np.add, slots.astype(np.int64), self.ptr)))

    def reach_from(self, centre: Floats) -> Floats:
        """How far each entry can get from its centre."""
        return np.maximum(self.hi - centre, centre - self.lo)

    def nearest(self, values: Floats, entries: Ints | None = None) -> Ints:
        """The level nearest to each value. `entries` broadcasts against `values`."""
        if entries is None and self.width == 2:
            return (values - self.lo > self.hi - values) * (self.sizes - 1)
        entries = np.arange(self.n) if entries is None else entries
        first = self.ptr[entries] + np.zeros(values.shape, dtype=np.int64)
        low, high = first, first + self.sizes[entries] - 1
        for _ in range((self.width - 1).bit_length()):
            middle = (low + high) // 2
            above = np.minimum(middle + 1, high)
            upper = (values - self.values[middle] > self.values[above] - values) & (low < high)
            low, high = np.where(upper, above, low), np.where(upper, high, middle)
        return low - first
