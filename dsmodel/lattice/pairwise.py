"""The part of a function on a grid that involves at most two entries at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.split import repulsion
from dsmodel.canonical.cells import STEEPNESS, spread
from dsmodel.canonical.pairs import Tables
from dsmodel.core.arrays import Bools, Floats, Ints, Matrix, owners, reduce_segments, stored
from dsmodel.core.grid import Grid


@dataclass(frozen=True, eq=False)
class Pairwise:
    """`unary[slots] + u @ coupling @ u / 2 + tables`, up to a constant, where u = x - centre.

    Centring keeps the precision of a fine grid far from 0.
    """

    grid: Grid
    centre: Floats
    unary: Floats
    coupling: Matrix
    tables: list[Tables]

    @cached_property
    def offsets(self) -> Floats:
        """Each slot's u."""
        if self.grid.rows is not None:
            return (self.grid.rows - self.centre[:, None]).ravel()
        return self.grid.values - self.centre[self.grid.entry]

    @cached_property
    def products(self) -> tuple[Ints, Ints, Floats]:
        """The coupling as edges i < j."""
        if sp.issparse(self.coupling):
            i, j = owners(self.coupling.indptr), self.coupling.indices.astype(np.int64)
            upper = np.flatnonzero(i < j)
            return i[upper], j[upper], self.coupling.data[upper]
        i, j = np.nonzero(np.triu(self.coupling != 0))
        return i, j, self.coupling[i, j]

    @cached_property
    def product_count(self) -> int:
        return int(self.coupling.nnz if sp.issparse(self.coupling) else np.count_nonzero(self.coupling)) // 2

    @property
    def edge_count(self) -> int:
        return self.product_count + sum(map(len, self.tables))

    @property
    def repels(self) -> bool:
        """Whether two entries that can move have a positive mixed difference."""
        return bool(stored(self.coupling).max(initial=0) > 0) or any(batch.repels.any() for batch in self.tables)

    def spread(self) -> float:
        """A bound on the difference between any two allowed values."""
        grid = self.grid
        top, bottom = (reduce_segments(ufunc, self.unary, grid.ptr) for ufunc in (np.maximum, np.minimum))
        reach = grid.reach_from(self.centre)
        tables = sum(batch.weight @ spread(batch.values)[batch.table] for batch in self.tables)
        return float((top - bottom).sum() + reach @ (abs(self.coupling) @ reach) + tables)

    def filled(self, big_m: float) -> Pairwise:
        """With at least `big_m` in place of each forbidden cell, and no table's class changed."""

        def steep(batch: Tables) -> float:
            variation = batch.weight.max() * spread(batch.values).max()
            return max(big_m, STEEPNESS * sum(batch.values.shape[1:]) * variation)

        return replace(self, tables=[b.filled(steep(b)) if b.forbids else b for b in self.tables])

    def split(self, bound: Matrix | None = None) -> tuple[Pairwise, Pairwise]:
        """G and H, where H also cancels `bound`, a bound on other terms' mixed differences."""
        repelling = repulsion(self.coupling, bound)
        halves = [batch.split() if batch.repels.any() else (batch, None) for batch in self.tables]
        coupling = self.coupling - repelling
        if sp.issparse(coupling):
            coupling.eliminate_zeros()
        G = replace(self, coupling=coupling, tables=[g for g, _ in halves])
        concave = [h for _, h in halves if h is not None]
        return G, replace(self, unary=np.zeros_like(self.unary), coupling=-repelling, tables=concave)

    def reflected(self, reverse: Bools) -> Pairwise:
        """The same function of -x in the chosen entries, whose levels then run the other way."""
        grid, signs = self.grid, np.where(reverse, -1.0, 1.0)
        mirrored = np.where(reverse[grid.entry], grid.sizes[grid.entry] - 1 - grid.level, grid.level)
        slots = grid.ptr[grid.entry] + mirrored
        return Pairwise(
            Grid(grid.values[slots] * signs[grid.entry] + 0.0, grid.ptr),
            self.centre * signs,
            self.unary[slots],
            scaled_both_ways(self.coupling, signs),
            [batch.reflected(reverse) for batch in self.tables],
        )


def scaled_both_ways(matrix: Matrix, factors: Floats) -> Matrix:
    if not sp.issparse(matrix):
        return matrix * factors * factors[:, None]
    scaled = matrix.copy()
    scaled.data *= factors[owners(matrix.indptr)] * factors[matrix.indices]
    scaled.eliminate_zeros()
    return scaled
