"""A circuit on the labelled entries, in which each old member is looked up from its choice's label."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Gate, Rank, Table
from dsmodel.core.arrays import Floats, Ints, groups_of, owners
from dsmodel.core.grid import Grid
from dsmodel.solvers.reduce.one_hot.choices import Choices


class Substitution:
    """Every old feature has a new one of exactly its value: `number` says which."""

    def __init__(self, old: Circuit, choices: Choices, rest: Ints, grid: Grid) -> None:
        self._grid, self._layers, self._size, self._count = grid, list[Layer](), grid.n, len(choices.rows)
        cells = next((layer.gate.cells for layer in old.layers if isinstance(layer.gate, Table)), np.zeros(0))
        self._table, self.number = Table(cells), np.empty(old.size, dtype=np.int64)
        self.number[rest] = np.arange(self._count, grid.n)
        top = int(choices.labels.max())
        kinds, kind = np.unique(np.stack([choices.off, choices.on], axis=1), axis=0, return_inverse=True)
        spikes = kinds[:, (np.arange(2 * top + 1) == top) * 1]
        starts = self.store(spikes) + kind.ravel() * spikes.shape[1] + top - choices.labels
        self.number[choices.members] = self.look_up(starts, (1, owners(choices.ptr)))
        for layer in old.layers:
            gate = self._table if isinstance(layer.gate, Table) else layer.gate
            self.number[layer.features] = self._add(gate, self.rows(layer.args), layer.ptr)

    def rows(self, old: Rows) -> Rows:
        rows = old.renumbered(self.number[old.matrix.indices], self._size)
        return Rows(rows.matrix.sorted_indices(), rows.offset)

    def _add(self, gate: Gate, args: Rows, ptr: Ints) -> Ints:
        start, self._size = self._size, self._size + len(ptr) - 1
        if start < self._size:
            self._layers.append(Layer(gate, start, args, ptr))
        return np.arange(start, self._size)

    def store(self, cells: Floats) -> int:
        start, self._table.cells = len(self._table.cells), np.append(self._table.cells, cells)
        return start

    def look_up(self, starts: Ints, *indices: tuple[int, Ints]) -> Ints:
        """New features: the cells at `starts`, plus each stride times its features."""
        count = len(starts)
        strides = np.repeat([1.0 * stride for stride, _ in indices], count)
        places = np.tile(np.arange(count), len(indices)), np.concatenate([features for _, features in indices])
        args = Rows(sp.csr_array((strides, places), (count, self._size)), 1.0 * starts)
        return self._add(self._table, args, np.arange(count + 1))

    def positions(self) -> Ints:
        """For each entry, the feature by which it indexes a table: a choice's label, or another entry's level."""
        grid, features = self._grid, np.arange(self._grid.n)
        ranked = np.unique(grid.entry[(grid.values != grid.level) & (grid.entry >= self._count)])
        for alike in groups_of(grid.signature[ranked]) if len(ranked) else ():
            entries = ranked[alike]
            gate = Rank(grid.take(entries[:1]).values)
            features[entries] = self._add(gate, Rows.picking(entries, self._size), np.arange(len(entries) + 1))
        return features

    def circuit(self) -> Circuit:
        layers = [Layer(each.gate, each.start, each.args.widened(self._size), each.ptr) for each in self._layers]
        return Circuit(self._grid.n, layers)
