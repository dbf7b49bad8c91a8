"""The entries of a union of domains."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, are_whole, pointers
from dsmodel.core.entries import INTEGERS, INTERVAL, LISTED, Entries
from dsmodel.core.errors import ModelError
from dsmodel.core.grid import Grid

_MOST_PIECES = 256  # of a domain that is not a list: each gap takes a constraint
_INSTEAD = "choose between two variables with a binary one, as in z * a + (1 - z) * b"


def united(members: list[Entries]) -> Entries:
    """Each entry takes the values of all the members. It is a list if they all are, and else a range with gaps."""
    n, real = members[0].n, np.any([member.continuous for member in members], axis=0)
    ranged = np.any([~member.listed for member in members], axis=0)
    counted, parts = ranged & ~real, []
    for member in members:
        grid, is_range = member.grid, member.kind == INTEGERS
        inside = np.any([o.continuous & (o.lo <= member.lo) & (member.hi <= o.hi) for o in members], axis=0)
        if (is_range & real & ~inside).any() or (counted[grid.entry] & ~are_whole(grid.values)).any():
            raise ModelError(
                f"a union cannot mix a long range of integers with other numbers: narrow it, or {_INSTEAD}"
            )
        starts = member.listed[grid.entry] | (grid.level == 0)
        stops = member.listed[grid.entry] | (grid.level == 1)
        parts.append((grid.entry[starts], grid.values[starts], grid.values[stops]))
    entry, lo, hi = map(np.concatenate, zip(*parts))
    entry, lo, hi = _merged(entry, lo, hi, counted)
    counts = np.bincount(entry, minlength=n)
    if (counts[ranged] > _MOST_PIECES).any():
        raise ModelError(
            f"a union with a range may have {_MOST_PIECES} separate pieces, and this one has "
            f"{counts[ranged].max():,}: use fewer values, or {_INSTEAD}"
        )
    rank = np.arange(len(entry)) - pointers(counts)[entry]
    kept = np.stack([~ranged[entry] | (rank == 0), ranged[entry] & (rank == counts[entry] - 1)], axis=1)
    grid = Grid(np.stack([lo, hi], axis=1)[kept], pointers(np.where(ranged, 2, counts)))
    after = np.flatnonzero(ranged[entry] & (rank > 0))
    gaps = np.full((n, rank[after].max(initial=0), 2), np.nan)
    gaps[entry[after], rank[after] - 1] = np.stack([hi[after - 1], lo[after]], axis=1)
    kind = np.select([real, counted], [INTERVAL, INTEGERS], LISTED).astype(np.int8)
    return Entries(grid, kind, np.max([member.points for member in members], axis=0), gaps if len(after) else None)


def _merged(entry: Ints, lo: Floats, hi: Floats, counted: Bools) -> tuple[Ints, Floats, Floats]:
    """Sorted, with the pieces that meet as one. Pieces of `counted` entries meet if no whole number lies between."""
    if not len(entry):
        return entry, lo, hi
    order = np.lexsort((lo, entry))
    entry, lo = entry[order], lo[order]
    ends, rank = np.unique(hi[order], return_inverse=True)
    reached = ends[np.maximum.accumulate(entry * len(ends) + rank) % len(ends)]
    apart = (entry[1:] != entry[:-1]) | (lo[1:] > reached[:-1] + counted[entry[1:]])
    return entry[np.append(True, apart)], lo[np.append(True, apart)], reached[np.append(apart, True)]
