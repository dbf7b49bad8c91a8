"""The program in which each choice is one entry, and the ways between its points and the original's."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.canonical.quadratic import Quadratic, second_degree
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import EXACT_INTEGERS, FEW_ROUNDINGS, Floats, Ints, are_whole, owners, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.grid import Grid
from dsmodel.solvers.reduce.one_hot.choices import Choices
from dsmodel.solvers.reduce.one_hot.substitution import Substitution
from dsmodel.solvers.reduce.one_hot.tables import PairTables, pair_tables

_MOST_PADDING = 16  # cells for each slot, when all the entries are padded to the longest domain


class Labelled:
    """The new entries are the choices, and then the entries that are in none.

    An original value is the new one plus `shift`, within `error`, which is infinite where the tables were estimated.
    """

    def __init__(self, original: Program, choices: Choices, quadratic: Weighted) -> None:
        self._original, self.choices, self._quadratic = original, choices, quadratic
        self._rest = np.setdiff1d(np.arange(original.entries.n), choices.members)
        self._grid = Grid.joined([Grid(1.0 * choices.labels, choices.ptr), original.entries.grid.take(self._rest)])
        self._width = max(self._grid.width, int(choices.labels.max()) + 1)
        self.shift = self.error = 0.0

    @staticmethod
    def of(original: Program) -> Labelled | None:
        """None without choices, or if a quadratic that is quick to search would be so no longer."""
        total, n = original.objective.total, original.entries.n
        if not (original.entries.listed.all() and (original.constraints.equal.any() or len(original.constraints) > 1)):
            return None
        if not (original.entries.grid.sizes == 2).any():
            return None
        quadratic = total[second_degree(total, np.arange(total.circuit.size) < n)[0]]
        choices = Choices.of(original, Quadratic.of(quadratic, n))
        if choices is None:
            return None
        reads_members = quadratic.circuit.needed_by(quadratic.features)[choices.members].any()
        found = Labelled(original, choices, quadratic if reads_members else quadratic[:0])
        if found._width * found._grid.n > _MOST_PADDING * len(found._grid.values):
            return None
        return None if reads_members and found._tables is None and len(original.objective.products) else found

    def outward(self, point: Floats) -> Floats:
        choices, x = self.choices, np.empty(self._original.entries.n)
        x[choices.members] = np.where(point[owners(choices.ptr)] == choices.labels, choices.on, choices.off)
        x[self._rest] = point[len(choices.rows) :]
        return x

    def inward(self, x: Floats) -> Floats:
        choices = self.choices
        labels = reduce_segments(np.maximum, 1.0 * choices.labels * (x[choices.members] == choices.on), choices.ptr)
        return np.append(np.maximum(labels, choices.labels[choices.ptr[:-1]]), x[self._rest])

    @cached_property
    def program(self) -> Program:
        every = self._original.constraints
        left = every.take(~np.isin(np.arange(len(every)), self.choices.rows))
        built = Substitution(left.circuit, self.choices, self._rest, self._grid)
        constraints = Constraints(built.circuit(), built.rows(left.rows), left.equal, left.tolerances)
        terms = Terms.of(self._objective(), 0.0, Entries.of(self._grid), merge=False)
        self.shift += terms.constant
        terms = replace(terms, constant=self._original.objective.constant + self.shift)
        return Program(terms, constraints.take(np.ones(len(left), dtype=bool)))

    @cached_property
    def _by_label(self) -> Rows:
        """The original entries, from a 0-1 column for each new entry and each of `_width` labels or levels."""
        choices, grid, rest, count = self.choices, self._grid, self._rest, len(self.choices.rows)
        later = slice(len(choices.members), None)
        entry = np.append(choices.members, rest[grid.entry[later] - count])
        column = self._width * grid.entry + np.append(choices.labels, grid.level[later])
        steps, offset = np.append(choices.on - choices.off, grid.values[later]), np.zeros(self._original.entries.n)
        offset[choices.members] = choices.off
        return Rows(sp.csr_array((steps, (entry, column)), (len(offset), self._width * grid.n)), offset)

    def _on_labels(self, rows: Rows) -> Rows:
        return Rows(sp.csr_array(rows.matrix @ self._by_label.matrix), rows.at(self._by_label.offset))

    @cached_property
    def _products(self) -> Quadratic:
        old = Quadratic.of(self._quadratic, self._original.entries.n)
        return Quadratic(self._on_labels(old.left), self._on_labels(old.right), old.weights, False)

    @cached_property
    def _tables(self) -> PairTables | None:
        return pair_tables(self._products, self._width) if len(self._quadratic) else None

    def _objective(self) -> Weighted:
        total, tables, width = self._original.objective.total, self._tables, self._width
        others = (total if tables is None else total[~np.isin(total.features, self._quadratic.features)]).pruned
        built = Substitution(others.circuit, self.choices, self._rest, self._grid)
        features, weights = [built.number[others.features]], [others.weights]
        if tables is not None:
            at, products = built.positions(), self._products
            origin = np.zeros(width * self._grid.n)
            alone = products.gradient(origin) + products.weights @ products.left.matrix.multiply(products.right.matrix)
            used = np.flatnonzero(alone.reshape(-1, width).any(axis=1))
            starts = built.store(tables.cells) + width**2 * tables.table
            features.append(built.look_up(starts, (width, at[tables.i]), (1, at[tables.j])))
            features.append(built.look_up(built.store(alone) + width * used, (1, at[used])))
            weights += [tables.weight, np.ones(len(used))]
            self.shift, self.error = products.at(origin), tables.error + self._round_off()
        return Weighted.summed(built.circuit(), np.concatenate(features), np.concatenate(weights))

    def _reach(self, rows: Rows) -> Floats:
        """Each row's largest size where every entry has one label."""
        matrix = rows.matrix.sorted_indices()
        row = owners(matrix.indptr)
        starts = np.flatnonzero(np.diff(row * self._grid.n + matrix.indices // self._width, prepend=-1))
        largest = reduce_segments(np.maximum, np.abs(matrix.data), np.append(starts, matrix.nnz))
        return np.abs(rows.offset) + np.bincount(row[starts], largest, len(rows))

    def _round_off(self) -> float:
        """In multiplying the products out."""
        grid, new = self._original.entries.grid, self._products
        old, sizes = Quadratic.of(self._quadratic, grid.n), np.maximum(np.abs(grid.lo), np.abs(grid.hi))
        size = float(np.abs(old.weights) @ (old.left.magnitude(sizes) * self._reach(new.right)))
        size += float(np.abs(old.weights) @ (old.right.magnitude(sizes) * self._reach(new.left)))
        numbers: list[Floats | Ints] = [old.weights, grid.values]
        numbers += [part for side in (old.left, old.right) for part in (side.matrix.data, side.offset)]
        is_exact = size + old.left.magnitude(sizes).max() + old.right.magnitude(sizes).max() < EXACT_INTEGERS / 4
        is_exact = is_exact and all(are_whole(part).all() for part in numbers)
        return 0.0 if is_exact else FEW_ROUNDINGS * size
