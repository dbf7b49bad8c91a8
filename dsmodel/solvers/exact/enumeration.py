"""Trying every point: of a tiny model, or of each small independent part of a large one."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.isolation import tabulate
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import EPS, Floats, groups_of, mix, owners, pointers, reduce_segments
from dsmodel.solvers.claims import Bound
from dsmodel.solvers.reduce.presolve import with_grid
from dsmodel.solvers.reduce.reduction import Reduced
from dsmodel.solvers.search import Search

_BATCH_CELLS = 2**19  # evaluated at once, so that they stay in the processor's cache
_MOST_WORK = {"auto": 5e7, "exact": 1e10}  # about what a search would take, and about ten seconds
_MOST_PART_BITS = 12  # a larger part is quicker as a program of its own
_MOST_SPLIT_COST = 1e6  # of a circuit that is searched for small parts


def _point_cost(program: Program) -> float:
    constraints = program.constraints
    limits = 3 * (constraints.circuit.cost + constraints.rows.matrix.nnz) if len(constraints) else 0
    return 20.0 + 4 * program.entries.n + program.objective.total.pruned.circuit.cost + limits


def enumeration_work(program: Program) -> float:
    bits = program.entries.grid.log2_count()
    return 2**bits * _point_cost(program) if program.entries.listed.all() and bits < 40 else np.inf


def is_enumerable(program: Program, method: str) -> bool:
    return bool(enumeration_work(program) <= _MOST_WORK[method])


def enumerate_points(search: Search, program: Program) -> None:
    """Ends the search with a proof, unless round-off leaves two points too close to call."""
    grid, cost, total = program.entries.grid, _point_cost(program), program.objective.total
    strides = np.cumprod(np.append(1, grid.sizes))
    batch, least, others = max(1, int(_BATCH_CELLS // cost)), Bound(np.inf), Bound(np.inf)
    for first in range(0, strides[-1], batch):
        numbers = np.arange(first, min(first + batch, strides[-1]))
        points = grid.values[grid.ptr[:-1, None] + numbers // strides[:-1, None] % grid.sizes[:, None]]
        if len(program.constraints):
            points = points[:, ~program.constraints.violations(points).any(axis=0)]
        if points.shape[1]:
            parts = total.parts(points)
            values = parts.sum(axis=0)
            if not np.isfinite(values).all():
                search.evaluate(points[:, ~np.isfinite(values)])  # raises where the objective is undefined
            noise = np.where(np.isfinite(values), EPS * np.abs(parts).sum(axis=0), 0.0)
            best = int(np.argmin(values))
            search.offer(points[:, best])
            if search.pool.is_filling:
                _offer_runners_up(search, points, values)
            least, beaten = sorted([least, Bound(values[best], noise[best])])
            values[best] = np.inf
            second = int(np.argmin(values - noise))
            others = min(others, beaten, Bound(values[second], noise[second]), key=lambda bound: bound.floor)
        if first + batch < strides[-1]:
            search.spend(batch * cost)
    search.raise_bound(others)


def _offer_runners_up(search: Search, points: Floats, values: Floats) -> None:
    better = np.flatnonzero(values < search.pool.worst)
    for place in better[np.argsort(values[better])[: search.pool.size]]:
        search.offer(points[:, place])


def without_small_parts(search: Search, program: Program) -> Reduced | None:
    """Fix each small group of entries that no term or constraint joins to the others at its own best values."""
    total, entries, grid = program.objective.total.pruned, program.entries, program.entries.grid
    if not len(total) or total.circuit.cost > _MOST_SPLIT_COST:
        return None
    if entries.n > 2 * _MOST_PART_BITS and program.objective.is_plainly_connected:
        return None
    supports, constraints = total.supports, program.constraints
    count, part = sp.csgraph.connected_components(_stars(supports), directed=False)
    bits = np.log2(grid.sizes)
    bits[constraints.circuit.supports(constraints.rows.matrix).indices] = np.inf
    bits = np.bincount(part, bits, count)
    small = (bits > 0) & (bits <= _MOST_PART_BITS) & (np.bincount(part) <= 2 * _MOST_PART_BITS)
    if not small.any():
        return None
    term_part = part[supports.indices[supports.indptr[:-1]]]
    rows = sp.csr_array((total.weights, (term_part, total.features)), shape=(count, total.circuit.size))
    members, ptr = np.argsort(part, kind="stable"), pointers(np.bincount(part))
    shapes = reduce_segments(np.add, mix(grid.sizes[members] * 64 + np.arange(grid.n) - ptr[owners(ptr)]), ptr)
    chosen, keep, budget = np.flatnonzero(small), np.ones(len(grid.values), dtype=bool), _MOST_WORK["auto"]
    for alike in groups_of(shapes[chosen]):
        parts = chosen[alike]
        support = members[ptr[parts, None] + np.arange(ptr[parts[0] + 1] - ptr[parts[0]])]
        work = 3e5 + 2 ** bits[parts[0]] * total.circuit.cost * support.size / grid.n
        if work <= budget:
            budget -= work
            values, noise = tabulate(total.circuit, rows[parts], support, grid)
            if not np.isfinite(values).all() and not total.circuit.forbids:
                continue  # an overflow, of unknown sign
            flat = values.reshape(len(parts), -1)
            cell, doubtful = flat.argmin(axis=1), flat - noise.reshape(flat.shape)
            best, least = np.unravel_index(cell, values.shape[1:]), flat.min(axis=1)
            doubtful[np.arange(len(parts)), cell] = np.inf
            search.slack += float(np.fmax(least - doubtful.min(axis=1), 0.0).sum())
            keep[np.isin(grid.entry, support)] = False
            keep[grid.ptr[support] + np.stack(best, axis=1)] = True
            search.spend(work)
    return (
        None if keep.all() else Reduced(Program(program.objective.on(with_grid(entries, grid.keep(keep))), constraints))
    )


def _stars(supports: sp.csr_array) -> Floats:
    """A graph that joins each row's entries to its first."""
    n, hubs = supports.shape[1], np.repeat(supports.indices[supports.indptr[:-1]], np.diff(supports.indptr))
    return sp.csr_array((np.ones(supports.nnz), (hubs, supports.indices)), shape=(n, n))
