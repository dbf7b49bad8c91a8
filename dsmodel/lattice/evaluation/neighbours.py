"""A pairwise function laid out for local search: a move is priced in O(1) and made in O(degree)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.quadratic import compact
from dsmodel.core.arrays import Floats, Ints, pointers
from dsmodel.lattice.pairwise import Pairwise
from dsmodel.lattice.runtime.jit import inline, kernel, record

# A table as one of its entries sees it: a cell is at `start + stride * own level + other_stride * other level`.
_EDGE = record(weight="f8", start="i8", other="i8", stride="i4", other_stride="i4")


class Neighbours(NamedTuple):
    ptr: Ints
    offsets: Floats
    unary: Floats
    matrix: Floats  # the coupling if dense, and otherwise empty
    link_ptr: Ints
    link_to: Ints
    link_weight: Floats
    edge_ptr: Ints
    edges: Ints
    cells: Floats
    level: Ints  # the current point
    cost: Floats  # of each slot: unary, and tables at the others' levels
    field: Floats  # of each entry: coupling @ u


def neighbours_of(pairwise: Pairwise) -> Neighbours:
    grid, n = pairwise.grid, pairwise.grid.n
    unary, coupling = with_binary_tables(pairwise)
    wide = [batch for batch in pairwise.tables if batch.values.shape[1:] != (2, 2)]
    owners, edges, cells, stored = [np.zeros(0, np.int64)], [np.zeros(0, _EDGE)], [np.zeros(0)], 0
    for batch in wide:
        rows, columns = batch.values.shape[1:]
        for i, j, strides in ((batch.i, batch.j, (columns, 1)), (batch.j, batch.i, (1, columns))):
            seen = np.empty(len(batch), _EDGE)
            seen["weight"], seen["start"], seen["other"] = (batch.weight, stored + batch.table * rows * columns, j)
            seen["stride"], seen["other_stride"] = strides
            owners.append(i)
            edges.append(seen)
        cells.append(batch.values.ravel())
        stored += batch.values.size
    owner = np.concatenate(owners)
    links = coupling if sp.issparse(coupling) else sp.csr_array((n, n))
    return Neighbours(
        grid.ptr.astype(np.int64),
        pairwise.offsets,
        unary,
        np.zeros((0, 0)) if sp.issparse(coupling) else np.ascontiguousarray(coupling),
        links.indptr.astype(np.int64),
        links.indices.astype(np.uint32),
        links.data.astype(float),
        pointers(np.bincount(owner, minlength=n)),
        np.concatenate(edges)[np.argsort(owner, kind="stable")],
        np.concatenate(cells),
        np.zeros(n, np.int64),
        unary.copy(),
        np.zeros(n),
    )


def with_binary_tables(pairwise: Pairwise) -> tuple[Floats, sp.csr_array]:
    """A 2 x 2 table is a product and two unary terms, which are faster to update."""
    grid, unary, coupling = pairwise.grid, pairwise.unary.copy(), pairwise.coupling
    for batch in pairwise.tables:
        if batch.values.shape[1:] != (2, 2):
            continue
        low, step = grid.lo - pairwise.centre, grid.hi - grid.lo
        cells = batch.weight[:, None] * batch.values.reshape(-1, 4)[batch.table]
        weight = cells @ [1.0, -1.0, -1.0, 1.0] / (step[batch.i] * step[batch.j])
        for entry, other, raised in ((batch.i, batch.j, 2), (batch.j, batch.i, 1)):
            rise = cells[:, raised] - cells[:, 0] - weight * step[entry] * low[other]
            unary += np.bincount(grid.ptr[entry] + 1, rise, len(unary))
        half = sp.csr_array((weight, (batch.i, batch.j)), shape=coupling.shape)
        coupling = compact(coupling + half + half.T)
    return unary, coupling


@inline
def pair_cost(pairs: Neighbours, i: int, level: int) -> float:
    """The change in value if entry i went to that level."""
    old, new = pairs.ptr[i] + pairs.level[i], pairs.ptr[i] + level
    return pairs.cost[new] - pairs.cost[old] + pairs.field[i] * (pairs.offsets[new] - pairs.offsets[old])


@inline
def add_to_fields(pairs: Neighbours, i: int, step: float) -> int:
    field = pairs.field
    if len(pairs.matrix):
        row = pairs.matrix[i]
        for j in range(len(field)):
            field[j] += step * row[j]
        return 15 + len(field) // 5
    first, last = np.uint64(pairs.link_ptr[i]), np.uint64(pairs.link_ptr[i + 1])
    for link in range(first, last):
        field[pairs.link_to[link]] += step * pairs.link_weight[link]
    return 15 + pairs.link_ptr[i + 1] - pairs.link_ptr[i]


@inline
def pair_move(pairs: Neighbours, i: Any, level: int) -> int:
    """Make the move, and return the work that it took."""
    old, first = pairs.level[i], pairs.ptr[i]
    work = add_to_fields(pairs, i, pairs.offsets[first + level] - pairs.offsets[first + old])
    for at in range(pairs.edge_ptr[i], pairs.edge_ptr[i + 1]):
        edge = pairs.edges[at]
        before, after = edge.start + edge.stride * old, edge.start + edge.stride * level
        for slot in range(pairs.ptr[edge.other], pairs.ptr[edge.other + 1]):
            pairs.cost[slot] += edge.weight * (pairs.cells[after] - pairs.cells[before])
            before += edge.other_stride
            after += edge.other_stride
        work += 5 + pairs.ptr[edge.other + 1] - pairs.ptr[edge.other]
    pairs.level[i] = level
    return work


@kernel
def place_pairs(pairs: Neighbours, levels: Ints) -> tuple[float, int]:
    """Start afresh at a point. Returns its value and the work done."""
    n, work, value = len(levels), 0, 0.0
    for i in range(n):
        pairs.level[i], pairs.field[i] = levels[i], 0.0
    for i in range(n):
        first, last = pairs.ptr[i], pairs.ptr[i + 1]
        if pairs.offsets[first + levels[i]] != 0:
            work += add_to_fields(pairs, i, pairs.offsets[first + levels[i]])
        for slot in range(first, last):
            pairs.cost[slot] = pairs.unary[slot]
        for at in range(pairs.edge_ptr[i], pairs.edge_ptr[i + 1]):
            edge = pairs.edges[at]
            cell = edge.start + edge.other_stride * levels[edge.other]
            for slot in range(first, last):
                pairs.cost[slot] += edge.weight * pairs.cells[cell + edge.stride * (slot - first)]
        work += (last - first) * (2 + pairs.edge_ptr[i + 1] - pairs.edge_ptr[i])
    for i in range(n):
        slot = pairs.ptr[i] + levels[i]
        value += (pairs.unary[slot] + pairs.cost[slot] + pairs.field[i] * pairs.offsets[slot]) / 2
    return value, work
