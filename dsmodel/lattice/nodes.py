"""The binary picture of a grid: one node for each threshold [level of entry i >= l], l >= 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.core.arrays import Bools, Floats, Ints, Sparse, csr, gather, owners, reduce_segments
from dsmodel.core.grid import Grid
from dsmodel.lattice.runtime.jit import kernel


@dataclass(frozen=True, eq=False)
class Nodes:
    """Entry i has the nodes `ptr[i]` to `ptr[i + 1]`, lowest first. A *chain* lists all nodes, each after its lower."""

    grid: Grid

    @cached_property
    def ptr(self) -> Ints:
        return self.grid.ptr - np.arange(self.grid.n + 1)

    @cached_property
    def are_entries(self) -> bool:
        """Whether every entry has two values, so that its one node has its number."""
        return self.grid.width == 2 and self.count == self.grid.n

    def lowest(self, entries: Ints) -> Ints:
        return entries if self.are_entries else self.ptr[entries]

    @property
    def count(self) -> int:
        return self.grid.slot_count - self.grid.n

    @cached_property
    def entry(self) -> Ints:
        return owners(self.ptr)

    @cached_property
    def slot(self) -> Ints:
        return np.arange(1, self.count + 1) + self.entry

    @cached_property
    def level(self) -> Ints:
        return self.slot - self.grid.ptr[self.entry]

    @cached_property
    def step(self) -> Floats:
        return self.rises(self.grid.values if self.grid.rows is None else self.grid.rows)

    def rises(self, by_slot: Floats) -> Floats:
        """By how much a function of single entries rises at each node."""
        if self.grid.rows is not None:
            return np.diff(by_slot.reshape(self.grid.rows.shape)).ravel()
        return by_slot[self.slot] - by_slot[self.slot - 1]

    def of(self, levels: Ints) -> Bools:
        return self.level <= levels[self.entry]

    def levels(self, chosen: Bools) -> Ints:
        if self.are_entries:
            return chosen[: self.count].astype(np.int64)
        return reduce_segments(np.add, chosen[: self.count].astype(np.int64), self.ptr)

    def decreasing(self, values: Floats, weights: Floats | None = None) -> Floats:
        """The nearest values that do not increase along any entry's nodes."""
        fitted = np.array(values, float)
        if self.grid.width > 2:
            weights = np.ones_like(fitted) if weights is None else weights
            _pool_violators(fitted, weights, self.ptr, *np.empty((3, self.grid.width)))
        return fitted

    def affine(self, circuit: Circuit, rows: Rows) -> Rows:
        """Rows that add up functions of single entries, as affine functions of the nodes."""
        circuit, number = circuit.restricted(rows.matrix.indices)
        rows = rows.renumbered(number[rows.matrix.indices], circuit.size)
        values = circuit.evaluate(self.grid.padded(np.arange(circuit.n), self.grid.width))
        moving = np.flatnonzero(circuit.reach.count == 1)
        node, ptr = gather(self.ptr, circuit.reach.first[moving])
        feature, level = moving[owners(ptr)], self.level[node]
        rises: Sparse = csr(values[feature, level] - values[feature, level - 1], node, ptr, self.count)
        matrix = sp.csr_array(rows.matrix[:, moving] @ rises)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Rows(matrix, rows.at(values[:, 0]))


def separable(circuit: Circuit, rows: Rows) -> Bools:
    """Which rows add up functions of single entries."""
    return ~reduce_segments(np.logical_or, circuit.reach.count[rows.matrix.indices] >= 2, rows.matrix.indptr)


@kernel
def _pool_violators(values: Floats, weights: Floats, ptr: Ints, means: Floats, masses: Floats, ends: Floats) -> None:
    """Isotonic regression of each segment, in place, by a stack of blocks. SciPy's takes one segment at a call."""
    for segment in range(len(ptr) - 1):
        count = 0
        for at in range(ptr[segment], ptr[segment + 1]):
            mean, weight = values[at], weights[at]
            while count and mean > means[count - 1]:
                count -= 1
                weight += masses[count]
                mean += (means[count] - mean) * masses[count] / weight
            means[count], masses[count], ends[count] = mean, weight, at
            count += 1
        block = 0
        for at in range(ptr[segment], ptr[segment + 1]):
            block += at > ends[block]
            values[at] = means[block]
