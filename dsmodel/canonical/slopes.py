"""What the rules of a gate read and give: the slopes of its arguments, and the signs of mixed differences."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Bools, Ints, Sparse, gather, owners, pointers, reduce_segments
from dsmodel.core.span import Span


class Signs(NamedTuple):
    """Whether a mixed difference may be positive (two entries repel), and whether one may be negative."""

    repels: Bools
    attracts: Bools

    def times(self, factor: Span) -> Signs:
        up, down = factor.hi > 0, factor.lo < 0
        return Signs((up & self.repels) | (down & self.attracts), (up & self.attracts) | (down & self.repels))

    def any(self, ptr: Ints) -> Signs:
        return Signs(*(reduce_segments(np.logical_or, flags, ptr) for flags in self))

    def either(self, other: Signs) -> Signs:
        return Signs(self.repels | other.repels, self.attracts | other.attracts)

    def take(self, rows: Ints) -> Signs:
        return Signs(self.repels[rows], self.attracts[rows])

    def negated(self) -> Signs:
        return Signs(self.attracts, self.repels)


@dataclass(frozen=True, eq=False)
class Slopes:
    """A ragged array: for each row, the entries that it depends on, in order, and its slope in each."""

    ptr: Ints
    entry: Ints
    span: Span

    @staticmethod
    def summed(count: int, row: Ints, entry: Ints, span: Span) -> Slopes:
        order, ptr = grouped(row, entry)
        if order is not None:
            row, entry, span = row[order][ptr[:-1]], entry[order][ptr[:-1]], span[order].segment_sums(ptr)
        return Slopes(pointers(np.bincount(row, minlength=count)), entry, span)

    @staticmethod
    def joined(parts: list[Slopes]) -> Slopes:
        ptr = pointers(np.concatenate([np.diff(part.ptr) for part in parts]))
        return Slopes(ptr, np.concatenate([part.entry for part in parts]), Span.joined([part.span for part in parts]))

    def take(self, rows: Ints) -> Slopes:
        at, ptr = gather(self.ptr, rows)
        return Slopes(ptr, self.entry[at], self.span[at])

    def product_signs(self, ptr: Ints, across: bool, flipped: Bools | None = None) -> Signs:
        """The signs that slope_i * slope_j can have for different entries, within each group of arguments.

        With `across`, the two slopes must also belong to different arguments.
        """
        arg, bounds = owners(self.ptr), self.ptr[ptr]
        rises, falls = self.span.hi > 0, self.span.lo < 0
        if flipped is not None:
            rises, falls = np.where(flipped[arg], falls, rises), np.where(flipped[arg], rises, falls)

        def varied(chosen: Bools) -> Bools:
            """Whether each group's chosen slopes are of two or more entries and, if asked, arguments."""
            if not chosen.any():
                return np.zeros(len(ptr) - 1, dtype=bool)
            result = np.ones(len(ptr) - 1, dtype=bool)
            for label in (self.entry, arg) if across else (self.entry,):
                top = reduce_segments(np.maximum, np.where(chosen, label, -1), bounds, empty=-1)
                result &= reduce_segments(np.logical_or, chosen & (label != np.repeat(top, np.diff(bounds))), bounds)
            return result

        both = reduce_segments(np.logical_or, rises, bounds) & reduce_segments(np.logical_or, falls, bounds)
        opposite = both & varied(rises | falls) if both.any() else both
        return Signs(varied(rises) | varied(falls), opposite)


@dataclass(frozen=True, eq=False)
class Analysed:
    """What is known of some affine rows."""

    matrix: Sparse
    values: Span
    slopes: Slopes
    separable: Bools  # a sum of single-entry functions
    attained: Bools  # both ends of `values` are reached


def grouped(row: Ints, entry: Ints) -> tuple[Ints | None, Ints]:
    """The order and pointers that group equal (row, entry) pairs; no order if sorted and distinct."""
    keys = row.astype(np.int64) * (int(entry.max(initial=0)) + 1) + entry
    if (keys[1:] > keys[:-1]).all():
        return None, keys[:0]
    order = np.argsort(keys, kind="stable")
    return order, np.flatnonzero(np.concatenate([[True], np.diff(keys[order]) != 0, [True]]))
