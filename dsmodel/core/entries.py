"""The declared domains of a model's scalar entries, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, are_whole, blank, reduce_segments
from dsmodel.core.grid import Grid

LISTED, INTEGERS, INTERVAL = 0, 1, 2
WINDOW = 8.0  # wide enough to show how the usual functions bend, and too narrow for exp to overflow


@dataclass(frozen=True, eq=False)
class Entries:
    """`grid` has every value of a listed entry, and just the ends of a range, which may be infinite.

    A range may have `gaps`: open intervals, in an array (entry, gap, end) that is sorted and padded with NaN.
    """

    grid: Grid
    kind: Ints
    points: Ints  # the size of an interval's first grid; 0 leaves it to the solver
    gaps: Floats | None = None

    @staticmethod
    def of(grid: Grid, kind: int = LISTED, points: int = 0) -> Entries:
        kinds = np.where(grid.sizes > 1, np.int8(kind), np.int8(LISTED))
        return Entries(grid, kinds, np.full(grid.n, points, np.int32) if points else blank(grid.n, np.int32))

    @staticmethod
    def joined(parts: list[Entries]) -> Entries:
        if len(parts) == 1:
            return parts[0]
        parts = parts or [Entries.of(Grid.joined([]))]
        kind, points = np.concatenate([p.kind for p in parts]), np.concatenate([p.points for p in parts])
        gaps = None
        if most := max((part.gaps.shape[1] for part in parts if part.gaps is not None), default=0):
            gaps, start = np.full((len(kind), most, 2), np.nan), 0
            for part in parts:
                if part.gaps is not None:
                    gaps[start : start + part.n, : part.gaps.shape[1]] = part.gaps
                start += part.n
        return Entries(Grid.joined([part.grid for part in parts]), kind, points, gaps)

    @property
    def n(self) -> int:
        return self.grid.n

    @property
    def lo(self) -> Floats:
        return self.grid.lo

    @property
    def hi(self) -> Floats:
        return self.grid.hi

    @cached_property
    def listed(self) -> Bools:
        return self.kind == LISTED

    @cached_property
    def continuous(self) -> Bools:
        return self.kind == INTERVAL

    @cached_property
    def connected(self) -> Bools:
        """Which entries take every real number between their ends."""
        return self.continuous if self.gaps is None else self.continuous & np.isnan(self.gaps[:, 0, 0])

    @cached_property
    def are_plain_intervals(self) -> bool:
        return self.gaps is None and bool(self.continuous.all())

    @cached_property
    def unbounded(self) -> Bools:
        return np.isinf(self.lo) | np.isinf(self.hi)

    def confined(self, lo: Floats, hi: Floats) -> Entries:
        """With those ends in place of the infinite ones. They must leave each entry more than one value."""
        values, ptr = self.grid.values.copy(), self.grid.ptr
        values[ptr[:-1]] = np.where(np.isinf(self.lo), np.where(self.continuous, lo, np.floor(lo)), self.lo)
        values[ptr[1:] - 1] = np.where(np.isinf(self.hi), np.where(self.continuous, hi, np.ceil(hi)), self.hi)
        return replace(self, grid=Grid(values + 0.0, ptr))

    @property
    def window(self) -> Entries:
        """A bounded part of the domains, in which to draw points. Nothing that is proved on it holds beyond it."""
        return self._window if self.unbounded.any() else self

    @cached_property
    def _window(self) -> Entries:
        centre = np.clip(0.0, self.lo, self.hi)
        end = np.where(np.isfinite(self.lo), self.lo, np.where(np.isfinite(self.hi), self.hi, 0.0))
        reach = np.maximum(WINDOW, np.abs(end))
        if self.gaps is not None:
            reach = np.fmax(reach, 2 * np.fmax.reduce(np.abs(self.gaps - centre[:, None, None]), axis=(1, 2)))
        return self.confined(centre - reach, centre + reach)

    @cached_property
    def whole(self) -> Bools:
        """Which entries take whole numbers alone."""
        if self.grid.common is not None:
            return ~self.continuous & are_whole(self.grid.common).all()
        return ~self.continuous & reduce_segments(np.logical_and, are_whole(self.grid.values), self.grid.ptr)

    @cached_property
    def least_step(self) -> Floats:
        if self.listed.all():
            return self.grid.least_step
        if self.are_plain_intervals:
            return np.zeros(self.n)
        return np.where(self.listed, self.grid.least_step, np.where(self.continuous, 0.0, 1.0))

    def rounded(self, values: Floats, entries: Ints | None = None) -> Floats:
        """The domain value nearest to each value. `entries` broadcasts against `values`."""
        if entries is None and self.listed.all():
            return self.grid.at(self.grid.nearest(values)) + 0.0
        entries = np.arange(self.n) if entries is None else entries
        if self.are_plain_intervals:
            return np.minimum(np.maximum(values, self.lo[entries]), self.hi[entries]) + 0.0
        kind = self.kind[entries]
        grid = self.window.grid
        nearest = grid.at(grid.nearest(values, entries), entries)
        clipped = np.clip(values, self.lo[entries], self.hi[entries])
        ranged = self.out_of_gaps(np.where(kind == INTEGERS, np.rint(clipped), clipped), entries)
        return np.where(kind == LISTED, nearest, ranged) + 0.0

    def out_of_gaps(self, values: Floats, entries: Ints, way: Ints | int = 0) -> Floats:
        """A value in a gap goes to its nearer end, or to the one that lies in the `way` given."""
        for lo, hi in () if self.gaps is None else np.moveaxis(self.gaps[entries], (-2, -1), (0, 1)):
            up = np.where(way == 0, values - lo > hi - values, np.greater(way, 0))
            values = np.where((lo < values) & (values < hi), np.where(up, hi, lo), values)
        return values

    def shifted(self, values: Floats, steps: Ints, entries: Ints | None = None) -> Floats:
        """The values that many places further on in each discrete domain, stopping at its ends."""
        entries = np.arange(self.n) if entries is None else entries
        levels = np.clip(self.grid.nearest(values, entries) + steps, 0, self.grid.sizes[entries] - 1)
        counted = self.out_of_gaps(np.clip(values + steps, self.lo[entries], self.hi[entries]), entries, steps)
        return np.where(self.listed[entries], self.grid.at(levels, entries), counted)

    def spread(self, fractions: Floats, entries: Ints) -> Floats:
        """The domain value at each fraction of the way up, by rank. An open side counts as far as the `window`."""
        levels = np.rint(fractions * (self.grid.sizes[entries] - 1)).astype(np.int64)
        if self.listed.all():
            return self.grid.at(levels, entries)
        between = self.window.lo[entries] * (1 - fractions) + self.window.hi[entries] * fractions
        ranked = self.grid.at(levels, entries)
        return np.where(self.listed[entries], ranked, self.rounded(between, entries))

    def describe(self, entry: int) -> str:
        if self.gaps is not None and not np.isnan(self.gaps[entry, 0, 0]):
            ends = np.concatenate([[self.lo[entry]], self.gaps[entry].ravel(), [self.hi[entry]]])
            pieces = Entries.of(Grid.of_rows(ends[~np.isnan(ends)].reshape(-1, 2)), self.kind[entry])
            texts = [pieces.describe(piece) for piece in range(pieces.n)]
            return " | ".join(texts if len(texts) <= 6 else [*texts[:3], "...", texts[-1]])
        values = self.grid.values_of(entry)
        shown = [f"{value:.12g}" for value in (*values[:6], values[-1])]
        if self.continuous[entry]:
            return f"{'(['[bool(values[0] > -np.inf)]}{shown[0]}, {shown[-1]}{')]'[bool(values[-1] < np.inf)]}"
        if self.unbounded[entry]:
            lo, hi = values
            near = (lo, lo + 1, hi) if lo > -np.inf else (lo, hi - 1, hi) if hi < np.inf else (lo, -1, 0, 1, hi)
            return "{" + ", ".join(f"{value:.12g}" if np.isfinite(value) else "..." for value in near) + "}"
        if not self.listed[entry]:
            return f"{{{shown[0]}, ..., {shown[-1]}}}"
        return "{" + ", ".join(shown[:-1] if len(values) <= 6 else [*shown[:3], "...", shown[-1]]) + "}"
