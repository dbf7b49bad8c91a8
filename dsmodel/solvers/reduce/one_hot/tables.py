"""The products between the members of two choices, as one table for the pair. Pairs share tables where they can."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
import scipy.sparse as sp

from dsmodel.canonical.quadratic import Quadratic, pair_counts
from dsmodel.core.arrays import Floats, Ints, Sparse, are_whole, dense_of, distinct, hash_floats, mix, scale_rows
from dsmodel.core.clock import cross_product

_MOST_CELLS = 4e6  # of the tables before they are shared, since each cell is then written out
_SHARED_DIGITS = 13  # tables whose shapes agree this far are one, and the difference counts as round-off
_MOST_SHARED, _PROBES = 2, 5  # an assignment has one table and its transpose; more random blends would show a third
_RANK_TOL = 1e-9  # of the largest blend


class PairTables(NamedTuple):
    """Items i < j cost `weight * cells[table, label of i, label of j]`, and all of them together within `error`."""

    i: Ints
    j: Ints
    weight: Floats
    table: Ints
    cells: Floats
    error: float


def pair_tables(quadratic: Quadratic, width: int) -> PairTables | None:
    """Column `width * item + label` of the quadratic is 1 if the item has that label. None if they are too many."""
    left, right = quadratic.left.matrix, quadratic.right.matrix
    count = left.shape[1] // width
    items = sp.kron(sp.eye_array(count), np.ones((width, 1)), format="csr")
    ends = [abs(side) @ items for side in (left, right)]
    if pair_counts(*ends).sum() > _MOST_CELLS * width:
        return None
    joined = ends[0].T @ ends[1]
    joined = sp.coo_array(sp.triu(joined + joined.T, 1))
    if joined.nnz * width**2 > _MOST_CELLS:
        return _probed(left, scale_rows(right, quadratic.weights), count, width)
    keys = np.sort(joined.row.astype(np.int64) * count + joined.col)
    half = sp.coo_array(cross_product(left, scale_rows(right, quadratic.weights)))
    low, high = np.minimum(half.row, half.col).astype(np.int64), np.maximum(half.row, half.col)
    apart = low // width != high // width
    (i, a), (j, b) = np.divmod(low[apart], width), np.divmod(high[apart], width)
    cell = (np.searchsorted(keys, i * count + j) * width + a) * width + b
    blocks = np.bincount(cell, half.data[apart], len(keys) * width**2).reshape(len(keys), width**2)
    is_used = blocks.any(axis=1)
    return _shared(*np.divmod(keys[is_used], count), blocks[is_used], width)


def _shared(i: Ints, j: Ints, blocks: Floats, width: int) -> PairTables:
    if are_whole(blocks).all() and np.abs(blocks).max(initial=0) < 2**53:
        weight = 1.0 * np.gcd.reduce(blocks.astype(np.int64), axis=1)
    else:
        weight = np.abs(blocks).max(axis=1, initial=0)
    shapes = blocks / weight[:, None]
    hashes = mix(hash_floats(np.round(shapes, _SHARED_DIGITS) + 0.0) + np.arange(width**2, dtype=np.uint64))
    first, table = distinct(hashes.sum(axis=1))
    error = float(np.abs(blocks - weight[:, None] * shapes[first][table]).max(axis=1, initial=0).sum())
    return PairTables(i, j, weight, table, shapes[first].reshape(-1, width, width), error)


def _probed(left: Sparse, right: Sparse, count: int, width: int) -> PairTables | None:
    """Cross approximation: the few tables that all pairs share, from random blends of pairs and a few cells of each.

    A blend can miss an odd pair, so nothing is known of the error.
    """

    def between(one: Sparse, other: Sparse) -> Sparse:
        return (left @ one).T @ (right @ other) + (right @ one).T @ (left @ other)

    random, blends = np.random.default_rng(0), []
    for _ in range(_PROBES):
        weights, side = random.normal(size=(count, 1)), random.random((count, 1)) < 0.5  # so no item meets itself
        halves = (sp.kron(sp.csr_array(weights * half), sp.eye_array(width), format="csr") for half in (side, ~side))
        blends.append(dense_of(between(*halves)).ravel())
    _, sizes, basis = np.linalg.svd(np.array(blends), full_matrices=False)
    rank = np.count_nonzero(sizes > _RANK_TOL * sizes[0])
    if not 0 < rank <= _MOST_SHARED:
        return None
    pivots = scipy.linalg.qr(basis[:rank], mode="r", pivoting=True)[1][:rank]
    cells = np.linalg.solve(basis[:rank, pivots], basis[:rank]).reshape(rank, width, width)
    columns = sp.eye_array(count * width, format="csc")
    at_pivots = [between(columns[:, a::width], columns[:, b::width]) for a, b in zip(*np.divmod(pivots, width))]
    weights = sp.coo_array(sp.vstack([sp.triu(each, 1) for each in at_pivots]))
    table, i = np.divmod(weights.row.astype(np.int64), count)
    return PairTables(i, weights.col.astype(np.int64), weights.data, table, cells, np.inf)
