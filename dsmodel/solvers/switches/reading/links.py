"""Reading the constraints that give one real entry its ranges, by themselves or with one binary entry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.pieces import pieces_of
from dsmodel.core.arrays import Bools, Floats, Ints, owners, reduce_segments, with_data
from dsmodel.core.entries import Entries
from dsmodel.solvers.switches.reading.zeros import signs_of, zeros_of


class Links(NamedTuple):
    """An entry's `pieces[k]` hold while its `binary` (-1 for none) is at its level k. They replace `absorbed` rows."""

    binary: Ints
    pieces: tuple[Floats, Floats]
    absorbed: Bools


class Vanishing(NamedTuple):
    """Each `entry` is 0, or may be taken to be, while its `binary` is at that `level`."""

    entry: Ints
    binary: Ints
    level: Ints

    @staticmethod
    def joined(parts: list[Vanishing]) -> Vanishing:
        return Vanishing(*np.hstack([np.zeros((3, 0), np.int64), *map(np.stack, parts)]))


def binaries(entries: Entries) -> Bools:
    return entries.listed & (entries.grid.sizes == 2)


def _the_one(constraints: Constraints, chosen: Bools) -> tuple[Ints, Ints]:
    """How many of the chosen entries each row reads, and the last of them."""
    supports = constraints.circuit.supports(constraints.rows.matrix)
    read = np.where(chosen[supports.indices], supports.indices, -1)
    return (supports @ (1.0 * chosen)).astype(np.int64), reduce_segments(np.maximum, read, supports.indptr, -1)


def links_of(constraints: Constraints, entries: Entries) -> Links:
    """An entry that several binaries bound is linked to the first. The other rows stay rows."""
    (reals, entry), (count, binary) = (
        _the_one(constraints, entries.continuous),
        _the_one(constraints, binaries(entries)),
    )
    linked, first = np.flatnonzero((reals == 1) & (count == 1))[::-1], np.full(entries.n, -1)
    first[entry[linked]] = binary[linked]
    chosen = (reals == 1) & ((count == 0) | ((count == 1) & (binary == first[entry])))
    rows, absorbed = constraints.take(chosen), np.zeros(len(constraints), dtype=bool)
    understood, low = pieces_of(rows, entry[chosen], entries, entries.window.lo)
    also, high = pieces_of(rows, entry[chosen], entries, entries.window.hi) if len(linked) else (understood, low)
    absorbed[chosen] = understood & also
    width = max(low.shape[1], high.shape[1])
    low, high = (np.pad(p, ((0, 0), (0, width - p.shape[1]), (0, 0)), constant_values=np.nan) for p in (low, high))
    first[np.isclose(low, high, 0, 0, equal_nan=True).all(axis=(1, 2))] = -1
    return Links(first, (low, high), absorbed)


def implied_zeros(constraints: Constraints, entries: Entries) -> tuple[Vanishing, Bools]:
    """From rows such as `norm(x) <= M * z` and `sum(x) <= M * z`, for x >= 0; and which rows those are."""
    count, binary = _the_one(constraints, binaries(entries))
    chosen, found = np.flatnonzero(count == 1), []
    circuit, rows, is_link = constraints.circuit, constraints.rows.take(chosen), np.zeros(len(constraints), dtype=bool)
    if not len(chosen):
        return Vanishing.joined([]), is_link
    is_binary = (rows.matrix.indices == binary[chosen][owners(rows.matrix.indptr)]) * 1.0
    weight = reduce_segments(np.add, rows.matrix.data * is_binary, rows.matrix.indptr)
    matrix, signs = with_data(rows.matrix, rows.matrix.data * (1 - is_binary)).copy(), signs_of(circuit, entries)
    matrix.eliminate_zeros()
    is_positive = ~reduce_segments(np.logical_or, matrix.data * signs[matrix.indices] <= 0, matrix.indptr)
    for level, values in enumerate((entries.lo, entries.hi)):
        tight = np.flatnonzero(is_positive & (weight != 0) & (rows.offset + weight * values[binary[chosen]] == 0))
        zeros = zeros_of(circuit, Rows(matrix[tight], np.zeros(len(tight))), signs)
        forms = zeros.forms.matrix
        plain = (np.diff(forms.indptr) == 1) & (zeros.forms.offset == 0) & ~zeros.one_sided
        entry, row = forms.indices[forms.indptr[:-1][plain]], chosen[tight][zeros.owner[plain]]
        entry, row = entry[entries.continuous[entry]], row[entries.continuous[entry]]
        found.append(Vanishing(entry, binary[row], np.full(len(row), level)))
        is_link[row] = True
    return Vanishing.joined(found), is_link
