"""Recognising a partition in a function on a grid, whatever its spelling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.blocks import Budgets
from dsmodel.canonical.pairs import Tables
from dsmodel.core.arrays import Bools, Floats, Ints, are_whole, distinct, mix
from dsmodel.core.grid import Grid
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.pairwise import Pairwise
from dsmodel.solvers.neighbourhoods.partition.graph import Graph
from dsmodel.solvers.neighbourhoods.partition.partition import Partition

_FEWEST_VERTICES = 20
_DENSEST = 1 / 4  # of all pairs: beyond it there is little to coarsen
_MOST_REPELLING = 0.1  # of the edges
_MOST_CELLS = 3e7  # vertices times classes
_ALIKE = 1e-9  # the relative difference of numbers that are read as equal


class Reading(NamedTuple):
    """The vertices are the `entries` that can move. `levels[vertex, class]` is -1 where a domain lacks the class."""

    partition: Partition
    entries: Ints
    levels: Ints


def read_partition(function: LatticeFunction, budgets: Budgets) -> Reading | None:
    """`budgets` are the function's constraints."""
    grid, pairwise = function.grid, function.pairwise
    entries = np.flatnonzero(grid.sizes > 1)
    n, moves = len(entries), grid.sizes[grid.entry] > 1
    if n < _FEWEST_VERTICES or not budgets.complete or (pairwise.product_count and grid.width > 2):
        return None
    # Two values are a lower and an upper, whatever they are. More are told apart by value.
    names = grid.level if grid.width == 2 else grid.values
    known = np.unique(names[moves])
    k, slot_class = len(known), np.searchsorted(known, names)
    if k > min(grid.width, n / 2) or n * k > _MOST_CELLS or pairwise.product_count > _DENSEST * n * n / 2:
        return None
    vertex = np.cumsum(grid.sizes > 1) - 1
    slots = np.full((n, k), -1)
    slots[vertex[grid.entry[moves]], slot_class[moves]] = np.flatnonzero(moves)
    if (limits := _class_limits(budgets, grid, slots)) is None or (read := _edges(pairwise, slot_class)) is None:
        return None
    (size, lo, hi), (i, j, weight, unary) = limits, read
    edges = sp.csr_array((weight, (vertex[i], vertex[j])), shape=(n, n))
    arcs = sp.csr_array(edges + edges.T)
    arcs.eliminate_zeros()
    if not 0 < arcs.nnz <= _DENSEST * n * n or (arcs.data < 0).mean() > _MOST_REPELLING:
        return None
    costs, allowed = unary[slots], slots >= 0
    costs -= np.where(allowed, costs, np.inf).min(axis=1, keepdims=True)
    strength = np.abs(arcs).sum(axis=1)
    costs[costs <= _ALIKE * strength[:, None]] = 0.0  # round-off from the edges' share
    costs[~allowed] = 2 * (strength.sum() + costs[allowed].sum())
    graph = Graph(arcs.indptr.astype(np.int64), arcs.indices.astype(np.int32), arcs.data, size, np.zeros(n))
    return Reading(Partition(graph, costs, lo, hi), entries, np.where(allowed, grid.level[slots], -1))


def _edges(pairwise: Pairwise, slot_class: Ints) -> tuple[Ints, Ints, Floats, Floats] | None:
    """The function as weights on edges whose ends differ, and a cost for each slot."""
    grid, unary = pairwise.grid, pairwise.unary.copy()
    i, j, coupling = pairwise.products
    span = grid.hi - grid.lo
    parts = [(i, j, -coupling * span[i] * span[j] / 2)]
    if len(i):
        unary += grid.steps * (pairwise.coupling @ (grid.lo + span / 2 - pairwise.centre))[grid.entry]
    for batch in pairwise.tables:
        if (weight := _table_weights(batch, grid, slot_class, unary)) is None:
            return None
        parts.append((batch.i, batch.j, weight))
    i, j, weight = (np.concatenate(each) for each in zip(*parts))
    real = weight != 0
    return i[real], j[real], weight[real], unary


def _table_weights(batch: Tables, grid: Grid, slot_class: Ints, unary: Floats) -> Floats | None:
    """Each table must be a weight where the classes differ, plus costs of its two ends, which go into `unary`."""
    slots = [grid.ptr[end, None] + np.arange(width) for end, width in zip((batch.i, batch.j), batch.values.shape[1:])]
    first, kind = distinct(mix(mix(mix(batch.table) + grid.signature[batch.i]) + grid.signature[batch.j]))
    values = batch.values[batch.table[first]]
    differ = 1.0 * (slot_class[slots[0][first]][:, :, None] != slot_class[slots[1][first]][:, None, :])
    mixed, unit = (np.diff(np.diff(each, axis=1), axis=2) for each in (values, differ))
    weight = (mixed * unit).sum(axis=(1, 2)) / np.maximum((unit * unit).sum(axis=(1, 2)), 1)
    noise = _ALIKE * np.abs(values).max(axis=(1, 2), keepdims=True)
    if not (np.abs(mixed - weight[:, None, None] * unit) <= noise).all():
        return None
    rest = values - weight[:, None, None] * differ
    for at, costs in zip(slots, (rest[:, :, 0], rest[:, 0, :])):
        if np.ptp(costs, axis=1).any():
            unary += np.bincount(at.ravel(), (batch.weight[:, None] * costs[kind]).ravel(), len(unary))
    return batch.weight * weight[kind]


def _class_limits(budgets: Budgets, grid: Grid, slots: Ints) -> tuple[Floats, Floats, Floats] | None:
    """The vertices' sizes, and the least and most of each class. Each row must weigh one class by the same sizes."""
    (n, k), allowed = slots.shape, slots >= 0
    size, lo, hi = np.full(n, np.nan), np.zeros(k), np.full(k, np.inf)
    fixed = grid.ptr[:-1][grid.sizes == 1]
    for row, limit in enumerate(budgets.limit):
        by_slot = budgets.usage[[row]].toarray()[0]
        if (read := _one_class(by_slot[slots], allowed)) is None:
            return None
        chosen, base, extra = read
        if not extra.any():
            continue
        sized = allowed[:, chosen]
        shared = sized & (size > 0)
        if shared.any():
            unit = extra[shared].sum() / size[shared].sum()
        else:  # whole sizes stay whole, and equal ones become so
            unit = np.sign(extra.sum()) * (1.0 if are_whole(extra).all() else np.abs(extra[extra != 0]).min())
        if not unit:
            return None
        size = np.where(sized & np.isnan(size), extra / unit, size)
        if (size < 0).any() or not np.allclose(unit * size[sized], extra[sized], rtol=_ALIKE, atol=0):
            return None
        room, slack = (limit - base.sum() - by_slot[fixed].sum()) / unit, budgets.slack[row] / abs(unit) / 2
        if unit > 0 or budgets.equal[row]:
            hi[chosen] = min(hi[chosen], room + slack)
        if unit < 0 or budgets.equal[row]:
            lo[chosen] = max(lo[chosen], room - slack)
    size = np.nan_to_num(size)
    if not size.any():
        return None
    total = size.sum()
    least, most = (1 - _ALIKE) * total, (1 + _ALIKE) * total  # the loads add up in another order
    if are_whole(size).all():
        lo, hi, least, most = np.ceil(lo), np.floor(hi), total, total
    hi = np.minimum(hi, most)
    return size, np.maximum(lo, least - (hi.sum() - hi)), np.minimum(hi, most - (lo.sum() - lo))


def _one_class(usage: Floats, allowed: Bools) -> tuple[int, Floats, Floats] | None:
    """The one class in which a row's usage differs, each vertex's usage elsewhere, and how much more it is there."""
    full = usage[allowed.all(axis=1)]
    chosen = 1 if usage.shape[1] == 2 else int(np.abs(full - np.median(full[:, :3], axis=1)[:, None]).sum(0).argmax())
    others = allowed & (np.arange(usage.shape[1]) != chosen)
    base = usage[np.arange(len(usage)), others.argmax(axis=1)]
    if (others & (np.abs(usage - base[:, None]) > _ALIKE * np.abs(usage).max())).any():
        return None
    return chosen, base, np.where(allowed[:, chosen], usage[:, chosen] - base, 0.0)
