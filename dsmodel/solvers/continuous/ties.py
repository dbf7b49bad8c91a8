"""Pairs of real entries under a jump, as in l0(diff(x)). Where two are equal, they can only move as one."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit
from dsmodel.core.arrays import Floats, Ints, Matrix


def tie_pairs(jumps: list[Circuit]) -> Ints:
    """The two entries of each nonzero(x[i] - x[j]), as two rows, from circuits that hold only `nonzero` layers."""
    found = [np.zeros((2, 0), np.int64)]
    for circuit in jumps:
        for layer in circuit.layers:
            matrix = layer.args.matrix
            at = matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (layer.args.offset == 0)]
            ends = np.stack([matrix.indices[at], matrix.indices[at + 1]])
            found.append(ends[:, (matrix.data[at] == -matrix.data[at + 1]) & (ends < circuit.n).all(axis=0)])
    return np.hstack(found)


class Ties:
    """The groups of entries that equal pairs join at a point. `z[group]` gives the entries from the groups' values."""

    def __init__(self, pairs: Ints, x: Floats) -> None:
        i, j = pairs[:, x[pairs[0]] == x[pairs[1]]]
        self.count, self.group = len(x), np.arange(len(x))
        if len(i):
            graph = sp.csr_array((np.ones(len(i)), (i, j)), shape=(len(x), len(x)))
            self.count, self.group = sp.csgraph.connected_components(graph, directed=False)
        self._untied = self.count == len(x)

    def largest(self, values: Floats) -> Floats:
        if self._untied:
            return values
        largest = np.full(self.count, values.min())
        np.maximum.at(largest, self.group, values)
        return largest

    def total(self, values: Floats) -> Floats:
        return values if self._untied else np.bincount(self.group, values, self.count)

    def members(self, groups: Ints) -> Ints:
        return groups if self._untied else np.flatnonzero(np.isin(self.group, groups))

    def merged(self, matrix: Matrix, groups: Ints) -> Matrix:
        """A square matrix on those groups' members, as one on the groups."""
        if self._untied:
            return matrix
        column = np.searchsorted(groups, self.group[self.members(groups)])
        adder = sp.csr_array((np.ones(len(column)), (column, np.arange(len(column)))))
        return adder @ (adder @ matrix).T
