"""Constraints on one entry of a range that are not linear, as narrower ranges or as lists of values."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.pieces import pieces_of
from dsmodel.core.arrays import CHUNK_CELLS, Bools, Floats, Ints, owners, pointers, ranges, reduce_segments
from dsmodel.core.entries import INTEGERS, LISTED, Entries
from dsmodel.core.grid import Grid

_MOST_LISTED = 256  # whole numbers in several pieces, if they are to be searched as a list


class Leftovers:
    """What rows on single entries leave of the `moved` entries, each of which has such a row that is not linear.

    An entry with nothing left is not moved: it may still meet its rows to their tolerance, which the search finds out.
    """

    def __init__(self, constraints: Constraints, entries: Entries) -> None:
        self._constraints, self._entries = constraints, entries
        self._rows = self._entry = self.moved = np.zeros(0, dtype=np.int64)
        self._pieces: Floats = np.zeros((0, 1, 2))
        if not constraints.circuit.layers or entries.listed.all():
            return
        entry = _only_entry(constraints)
        is_curved = np.zeros(entries.n + 1, dtype=bool)
        is_curved[entry[~constraints.linear]] = True
        chosen = (is_curved & np.append(~entries.listed, False))[entry]
        if not chosen.any():
            return
        at = entries.rounded(np.zeros(entries.n))
        understood, pieces = pieces_of(constraints.take(chosen), entry[chosen], entries, at)
        rows = np.flatnonzero(chosen)[understood]
        self._rows = rows[~np.isnan(pieces[entry[rows], 0, 0])]
        self._entry = entry[self._rows]
        self.moved = np.unique(self._entry)
        self._pieces = pieces[self.moved]

    def narrow(self, lo: Floats, hi: Floats) -> Bools:
        """To the hulls, in place. Returns the rows that say no more than the new ends do."""
        constraints, moved = self._constraints, self.moved
        redundant = np.zeros(len(constraints), dtype=bool)
        if not len(moved):
            return redundant
        least, most = self._pieces[:, 0, 0], np.nanmax(self._pieces[..., 1], axis=1)
        least, most = np.minimum(least, hi[moved]), np.maximum(most, lo[moved])
        lo[moved], hi[moved] = np.maximum(lo[moved], least), np.minimum(hi[moved], most)
        redundant[self._rows] = np.isnan(self._pieces[np.searchsorted(moved, self._entry), 1:, 0]).all(axis=1)
        ends = np.stack([np.where(np.isfinite(end), end, np.clip(0.0, lo, hi)) for end in (lo, hi)], axis=1)
        rows = constraints.take(redundant)
        redundant[np.flatnonzero(redundant)] = ~(_may_jump(rows) | rows.violations(ends).any(axis=1))
        return redundant

    def listed(self) -> Entries:
        """The entries, with a list for each one that has a few values left. The rows are still to be checked."""
        entries, (lo, hi) = self._entries, np.moveaxis(self._pieces, -1, 0)
        is_counted = (entries.kind[self.moved] == INTEGERS)[:, None] | (lo == hi)
        counts = np.where(np.isnan(lo), 0.0, np.where(is_counted, hi - lo + 1, np.inf))
        few = counts.sum(axis=1) <= _MOST_LISTED
        if not few.any() or counts[few].sum() > CHUNK_CELLS:
            return entries
        moved, lengths, grid = self.moved[few], counts[few].astype(np.int64), entries.grid
        sizes, kind = grid.sizes.copy(), entries.kind.copy()
        sizes[moved], kind[moved] = lengths.sum(axis=1), LISTED
        ptr, kept = pointers(sizes), kind == entries.kind
        values, is_old = np.zeros(ptr[-1]), kept[owners(ptr)]
        values[is_old] = grid.values[kept[grid.entry]]
        values[~is_old] = np.repeat(lo[few], lengths.ravel()) + ranges(0 * lengths.ravel(), lengths.ravel())
        return Entries(Grid(entries.out_of_gaps(values, owners(ptr)), ptr), kind, entries.points, entries.gaps)


def _only_entry(constraints: Constraints) -> Ints:
    """The one entry that each row depends on, or else -1."""
    reach, matrix = constraints.circuit.reach, constraints.rows.matrix
    first = reduce_segments(np.minimum, reach.first[matrix.indices], matrix.indptr, empty=-2)
    last = reduce_segments(np.maximum, reach.last[matrix.indices], matrix.indptr, empty=-1)
    return np.where(first == last, first, -1)


def _may_jump(constraints: Constraints) -> Bools:
    """Pieces are closed, and such a row may fail at a point inside one."""
    circuit, matrix = constraints.circuit, constraints.rows.matrix
    jumps = np.zeros(circuit.size, dtype=bool)
    for layer in circuit.layers:
        inherited = reduce_segments(np.logical_or, jumps[layer.args.matrix.indices], layer.reads)
        jumps[layer.features] = inherited | layer.gate.may_jump
    return reduce_segments(np.logical_or, jumps[matrix.indices], matrix.indptr)
