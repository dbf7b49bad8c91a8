"""Recognising the rows that turn exactly one of their entries on, and lining up their labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.program import Program
from dsmodel.canonical.quadratic import Quadratic
from dsmodel.core.arrays import (
    FEW_ROUNDINGS,
    Bools,
    Floats,
    Ints,
    Sparse,
    hash_floats,
    mix,
    owners,
    reduce_segments,
    row_keys,
    with_data,
)

_MOST_SPREAD = 2  # labels for each member of the longest row: tables have a cell for every pair of labels


class Choices(NamedTuple):
    """Of the `members[ptr[g]:ptr[g + 1]]` of each choice, one is `on` and the others are `off`. Labels rise."""

    rows: Ints
    ptr: Ints
    members: Ints
    labels: Ints
    on: Floats
    off: Floats

    @staticmethod
    def of(program: Program, quadratic: Quadratic) -> Choices | None:
        """They share no entry. A matrix that has them both ways is read so that the quadratic joins fewer pairs."""
        rows, rises, is_choice = _rises(program)
        first = _disjoint(rises, is_choice)
        if not len(first):
            return None
        others = _disjoint(rises, _crosses(rises, first))
        is_square = is_choice[others].all() and rises[others].nnz == rises[first].nnz
        if is_square and _joined_pairs(quadratic, rises[others]) < _joined_pairs(quadratic, rises[first]):
            first, others = others, first
        chosen, grid = rises[first], program.entries.grid
        labels = _labels(chosen, rises[others])
        order = np.lexsort((labels, owners(chosen.indptr)))
        members, is_high = chosen.indices[order].astype(np.int64), chosen.data[order] > 0
        on, off = (np.where(side, grid.hi[members], grid.lo[members]) for side in (is_high, ~is_high))
        return Choices(rows[first], chosen.indptr.astype(np.int64), members, labels[order], on, off)


def _rises(program: Program) -> tuple[Ints, Sparse, Bools]:
    """The rows that add up functions of two-valued entries; what each entry adds as it goes up; and the choices."""
    budgets, grid = program.budgets, program.entries.grid
    usage, first = budgets.usage, grid.ptr[:-1]
    low = usage[:, first]
    rises = sp.csr_array(usage[:, grid.ptr[1:] - 1] - low)
    rises.eliminate_zeros()
    ptr, sizes = rises.indptr, np.abs(rises.data)
    is_binary = ~reduce_segments(np.logical_or, grid.sizes[grid.entry[usage.indices]] > 2, usage.indptr)
    step, least = reduce_segments(np.maximum, sizes, ptr), reduce_segments(np.minimum, sizes, ptr)
    room = budgets.limit - low.sum(axis=1) - reduce_segments(np.add, np.minimum(rises.data, 0.0), ptr)
    # Every single member must meet the row, within its tolerance or the round-off, and no other count may.
    miss = np.maximum(np.abs(room - step), np.abs(room - least))
    is_equal = budgets.equal | _has_mirror(rises, budgets.limit - low.sum(axis=1))
    is_choice = is_equal & (np.diff(ptr) > 1) & (miss <= FEW_ROUNDINGS * step) & (budgets.slack < step / 4)
    kept = np.flatnonzero(is_binary & np.isfinite(room))
    return budgets.rows[kept], rises[kept], is_choice[kept]


def _has_mirror(rises: Sparse, limit: Floats) -> Bools:
    """Which rows are there with the other sign too, as a file without equalities has them."""
    read = mix(rises.indices.astype(np.uint64))
    keys, mirrored = (row_keys(sign * rises.data, read, rises.indptr) + hash_floats(sign * limit) for sign in (1, -1))
    return np.isin(keys, mirrored)


def _disjoint(rows: Sparse, allowed: Bools) -> Ints:
    """Some of the allowed rows that share no entry, the longest first."""
    chosen = np.flatnonzero(allowed)
    if np.bincount(rows[chosen].indices).max(initial=0) <= 1:
        return chosen
    is_taken, kept = np.zeros(rows.shape[1], dtype=bool), []
    for row in chosen[np.argsort(-np.diff(rows.indptr)[chosen], kind="stable")]:
        members = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
        if not is_taken[members].any():
            is_taken[members] = True
            kept.append(row)
    return np.sort(np.array(kept, dtype=np.int64))


def _pattern(matrix: Sparse) -> Sparse:
    return with_data(matrix, np.ones(matrix.nnz))


def _crosses(rows: Sparse, chosen: Ints) -> Bools:
    """Which rows meet several of the chosen ones, each in one entry, as a class's capacity does."""
    shared = sp.csr_array(_pattern(rows) @ _pattern(rows[chosen]).T)
    return (np.diff(shared.indptr) > 1) & (reduce_segments(np.maximum, shared.data, shared.indptr) == 1)


def _joined_pairs(quadratic: Quadratic, choices: Sparse) -> int:
    left, right = (_pattern(side.matrix) @ _pattern(choices).T for side in (quadratic.left, quadratic.right))
    joined = left.T @ right
    return int((joined + joined.T).nnz)


def _labels(choices: Sparse, classes: Sparse) -> Ints:
    """Members of one class get one label, so that a swap of labels keeps its count. Failing that, their places."""
    places, sizes = np.arange(choices.nnz) - choices.indptr[owners(choices.indptr)], np.diff(choices.indptr)
    of_entry = np.full(choices.shape[1], -1)
    of_entry[classes.indices] = owners(classes.indptr)
    labels, choice = of_entry[choices.indices], owners(choices.indptr)
    strays = np.bincount(choice, labels < 0)  # such as "none of them", which no capacity counts
    if strays.max() > 1 or classes.shape[0] > _MOST_SPREAD * sizes.max() or sizes.max() == 2:
        return places
    return np.where(labels < 0, classes.shape[0], labels)
