"""An objective on listed domains as a quadratic plus a cost for each value, in coordinates that run from -1 to 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.model import Terms
from dsmodel.canonical.pairs import tabulate_pairs
from dsmodel.canonical.quadratic import Quadratic, compact
from dsmodel.canonical.unary import unary_table
from dsmodel.core.arrays import EPS, FEW_ROUNDINGS, ROUND_OFF, Bools, Floats, Ints, Matrix
from dsmodel.lattice.pairwise import scaled_both_ways


def is_quadratic(terms: Terms) -> bool:
    """Any term on two entries that have two values each is a product, plus terms on single entries."""
    reach, sizes, pairs = terms.pairs.circuit.reach, terms.entries.grid.sizes, terms.pairs.features
    if len(terms.higher) or not len(terms.joint) or not terms.entries.listed.all():
        return False
    return bool((sizes[reach.first[pairs]] <= 2).all() and (sizes[reach.last[pairs]] <= 2).all())


@dataclass(frozen=True, eq=False)
class Form:
    """`constant + linear @ u + u @ matrix @ u / 2 + costs`, which is at most `noise` above the objective.

    Row i of `values` has the u of the program's entry `entries[i]` at each level, and `costs` is inf at a level that
    it cannot take. At a feasible point the `usage` of the levels adds up to at most `limit`, row by row.
    """

    entries: Ints
    values: Floats
    costs: Floats
    matrix: Matrix
    linear: Floats
    constant: float
    noise: float
    usage: Floats
    limit: Floats

    @staticmethod
    def of(terms: Terms) -> Form | None:
        """None if a coefficient is not finite, as in a table that forbids a pair."""
        grid = terms.entries.grid
        middle, half = grid.lo / 2 + grid.hi / 2, np.where(grid.sizes > 1, grid.hi / 2 - grid.lo / 2, 0.0)
        values = (grid.padded(np.arange(grid.n), grid.width) - middle[:, None]) / np.where(half, half, 1.0)[:, None]
        values[grid.sizes == 2] = np.minimum(2 * np.arange(grid.width) - 1, 1)
        costs = np.full(values.shape, np.inf)
        costs[grid.entry, grid.level] = unary_table(terms.unary, grid)
        parts = [_of_products(terms.quadratic, middle, half)] if len(terms.products) else []
        if len(terms.pairs) and (tables := _of_tables(terms)):
            parts.append(tables)
        if len(parts) < bool(len(terms.products)) + bool(len(terms.pairs)):
            return None
        matrix, linear, constant, noise = (sum(part[1:], part[0]) for part in zip(*parts))
        noise += _unary_round_off(terms, costs)
        if not np.isfinite(constant + noise + linear.sum() + costs.min(axis=1).sum()):
            return None
        no_rows = np.zeros((0, *values.shape)), np.zeros(0)
        return Form(np.arange(grid.n), values, costs, compact(matrix), linear, constant, noise, *no_rows)

    @property
    def n(self) -> int:
        return len(self.entries)

    @cached_property
    def allowed(self) -> Bools:
        return self.costs < np.inf

    def keeping(self, allowed: Bools) -> Form:
        """With only those levels, and without the entries that have one left. Each must have at least one."""
        costs = np.where(allowed, self.costs, np.inf)
        is_free = (costs < np.inf).sum(axis=1) > 1
        free, fixed = np.flatnonzero(is_free), np.flatnonzero(~is_free)
        levels, u = costs[fixed].argmin(axis=1), np.zeros(self.n)
        u[fixed] = self.values[fixed, levels]
        pull, paid = self.matrix @ u, costs[fixed, levels]
        noise = len(fixed) * EPS * (self.size + np.abs(paid).sum())
        return Form(
            self.entries[free],
            self.values[free],
            costs[free],
            self.matrix[free][:, free],
            (self.linear + pull)[free],
            self.constant + (self.linear + pull / 2) @ u + paid.sum(),
            self.noise + noise,
            self.usage[:, free],
            self.limit - self.usage[:, fixed, levels].sum(axis=1),
        )

    @cached_property
    def size(self) -> float:
        """The most that the constant and the quadratic's parts can come to."""
        return float(abs(self.constant) + np.abs(self.linear).sum() + abs(self.matrix).sum() / 2)

    @cached_property
    def ceiling(self) -> float:
        """Above the size of every value."""
        return (
            float(2 * (self.size + np.abs(np.where(self.allowed, self.costs, 0.0)).max(axis=1).sum() + self.noise))
            or 1.0
        )

    @property
    def sum_noise(self) -> float:
        """The round-off in adding up the parts at any point."""
        return (self.n + 4) * EPS * self.ceiling / 2

    def at(self, levels: Ints) -> float:
        u = self.values[np.arange(self.n), levels]
        return float(
            self.constant + (self.linear + self.matrix @ u / 2) @ u + self.costs[np.arange(self.n), levels].sum()
        )


def _of_products(quadratic: Quadratic, middle: Floats, half: Floats) -> tuple[Matrix, Floats, float, float]:
    coupling, diagonal = scaled_both_ways(quadratic.coupling, half), sp.diags_array(quadratic.diagonal * half**2)
    left, right, weights = quadratic.left, quadratic.right, np.abs(quadratic.weights)
    size = weights @ (left.magnitude(np.abs(middle) + half) * right.magnitude(np.abs(middle) + half))
    longest = max(np.bincount(side.matrix.indices).max() + np.diff(side.matrix.indptr).max() for side in (left, right))
    # The expansion drops the elements that cannot be told from 0.
    share = (longest + 4) * EPS + ROUND_OFF
    return coupling + diagonal, quadratic.gradient(middle) * half, quadratic.at(middle), share * size


def expansion_noise(quadratic: Quadratic, centre: Floats, reach: Floats) -> float:
    """How far its expansion about the centre can be from the quadratic, within that reach of the centre."""
    sides = quadratic.left, quadratic.right
    left, right = (np.abs(side.at(centre)) + abs(side.matrix) @ reach for side in sides)
    doubts = [side.magnitude(centre) + abs(side.matrix) @ reach for side in sides]
    noise = 2 * EPS * np.abs(quadratic.weights) @ (left * doubts[1] + right * doubts[0])
    return float(noise) + quadratic.dropped_within(reach)


def _of_tables(terms: Terms) -> tuple[Matrix, Floats, float, float] | None:
    n = terms.entries.n
    batches, left_out = tabulate_pairs(terms.pairs, terms.entries.grid)
    if len(left_out) or any(batch.forbids for batch in batches):
        return None
    matrix, linear, constant, noise = sp.csr_array((n, n)), np.zeros(n), 0.0, 0.0
    for batch in batches:
        cells = batch.weight[:, None, None] * batch.values[:, [0, -1]][:, :, [0, -1]][batch.table] / 4
        across = cells[:, 1] - cells[:, 0]
        matrix = matrix + sp.csr_array((across[:, 1] - across[:, 0], (batch.i, batch.j)), shape=(n, n))
        linear += np.bincount(batch.i, across.sum(axis=1), n)
        linear += np.bincount(batch.j, (cells[:, :, 1] - cells[:, :, 0]).sum(axis=1), n)
        constant += cells.sum()
        longest = np.bincount(np.append(batch.i, batch.j)).max()
        noise += batch.weight @ batch.noise.max(axis=(1, 2))[batch.table] + (longest + 16) * EPS * np.abs(cells).sum()
    return matrix + matrix.T, linear, constant, noise


def _unary_round_off(terms: Terms, costs: Floats) -> float:
    """At each entry's cheapest level. A level that costs far more is ruled out with room to spare."""
    if not len(terms.unary):
        return 0.0
    parts = terms.unary.parts(terms.entries.grid.at(costs.argmin(axis=1)))
    return float(FEW_ROUNDINGS * np.abs(parts).sum())
