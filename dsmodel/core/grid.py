"""A finite, sorted list of values for each entry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, gather, hash_floats, owners, pointers, reduce_segments, repeated


@dataclass(frozen=True, eq=False)
class Grid:
    """Entry i takes `values[ptr[i]:ptr[i + 1]]`. A *level* is a rank there; a *slot* is a flat position."""

    values: Floats
    ptr: Ints

    @staticmethod
    def shared(values: Floats, n: int) -> Grid:
        return _SharedGrid(values, n) if n else Grid(np.zeros(0), np.zeros(1, dtype=np.int64))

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
        are_shared = all(isinstance(grid, _SharedGrid) for grid in grids)
        if are_shared and len({grid.values_of(0).tobytes() for grid in grids}) == 1:
            return Grid.shared(grids[0].values_of(0), sum(grid.n for grid in grids))
        sizes = np.concatenate([np.zeros(0, dtype=np.int64), *(grid.sizes for grid in grids)])
        return Grid(np.concatenate([np.zeros(0), *(grid.values for grid in grids)]), pointers(sizes))

    @property
    def n(self) -> int:
        return len(self.ptr) - 1

    @property
    def slot_count(self) -> int:
        return len(self.values)

    @cached_property
    def rows(self) -> Floats | None:
        """The values with a row for each entry, if all have equally many."""
        return self.values.reshape(self.n, self.width) if self.slot_count == self.n * self.width else None

    @cached_property
    def common(self) -> Floats | None:
        """The values that every entry takes, if all take the same."""
        rows = self.rows
        return rows[0] if rows is not None and self.n and (rows == rows[0]).all() else None

    def values_of(self, entry: int) -> Floats:
        return self.values[self.ptr[entry] : self.ptr[entry + 1]]

    def slots(self, levels: Ints, entries: Ints | None = None) -> Ints:
        return (self.ptr[:-1] if entries is None else self.ptr[entries]) + levels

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

    def at(self, levels: Ints, entries: Ints | None = None) -> Floats:
        """`entries` broadcasts against `levels`."""
        return self.values[self.slots(levels, entries)]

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


class _SharedGrid(Grid):
    """Every entry takes the same values. They are stored once, until `values` or `ptr` is asked for.

    Its arrays with a number for each entry, such as `lo` and `sizes`, are `repeated` ones.
    """

    _row: Floats
    _count: int

    def __init__(self, row: Floats, count: int) -> None:
        vars(self).update(_row=row, _count=count, common=row, width=len(row))

    def __reduce__(self) -> tuple[type, tuple[Floats, int]]:
        return _SharedGrid, (self._row, self._count)

    @cached_property
    def values(self) -> Floats:
        return np.tile(self._row, self._count)

    @cached_property
    def ptr(self) -> Ints:
        return np.arange(0, self.slot_count + 1, self.width)

    @property
    def n(self) -> int:
        return self._count

    @property
    def slot_count(self) -> int:
        return self._count * self.width

    @cached_property
    def rows(self) -> Floats:
        return np.broadcast_to(self._row, (self._count, self.width))

    @cached_property
    def sizes(self) -> Ints:
        return repeated(np.int64(self.width), self._count)

    @cached_property
    def level(self) -> Ints:
        return np.tile(np.arange(self.width), self._count)

    @cached_property
    def lo(self) -> Floats:
        return repeated(self._row[0], self._count)

    @cached_property
    def hi(self) -> Floats:
        return repeated(self._row[-1], self._count)

    @cached_property
    def least_step(self) -> Floats:
        return repeated(np.diff(self._row).min(initial=np.inf), self._count)

    @cached_property
    def signature(self) -> Ints:
        return repeated(hash_floats(self._row).sum(), self._count)

    def log2_count(self, entries: Ints | slice = slice(None)) -> float:
        return float(self.sizes[entries].size * np.log2(self.width))

    def values_of(self, entry: int) -> Floats:
        return self._row

    def slots(self, levels: Ints, entries: Ints | None = None) -> Ints:
        if entries is None:
            return np.arange(0, self.slot_count, self.width) + levels
        return np.asarray(entries, dtype=np.int64) * self.width + levels

    def at(self, levels: Ints, entries: Ints | None = None) -> Floats:
        return self._row.take(self._for_each(levels, entries))

    def take(self, entries: Ints) -> Grid:
        return Grid.shared(self._row, len(entries))

    def nearest(self, values: Floats, entries: Ints | None = None) -> Ints:
        row, values = self._row, self._for_each(values, entries)
        if self.width <= 2:
            return (values - row[0] > row[-1] - values) * np.int64(self.width - 1)
        below = np.searchsorted(row[1:-1], np.fmax(values, row[0]))
        return below + (values - row[below] > row[below + 1] - values)

    def _for_each(self, given: Floats, entries: Ints | None) -> Floats:
        shape = (self._count,) if entries is None else np.shape(entries)
        return (
            given if np.shape(given) == shape else np.broadcast_to(given, np.broadcast_shapes(np.shape(given), shape))
        )
