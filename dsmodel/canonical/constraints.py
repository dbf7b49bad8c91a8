"""Constraints in canonical form, and whether they hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.canonical.tolerances import Tolerances
from dsmodel.core.arrays import Bools, Floats, absolute, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.grid import Grid

_LARGEST = np.finfo(float).max / 1e6  # no tolerance excuses an overflow

_SAMPLED_LEVELS = 17  # so all those of a short domain, where a term may be 0 at the ends and the middle
_STEEP = 1e6  # the most that a search's tolerance may exceed the one at a corner of the grid


@dataclass(frozen=True, eq=False)
class Constraints:
    """Each of `rows` must be <= 0, or == 0 where `equal`."""

    circuit: Circuit
    rows: Rows
    equal: Bools
    tolerances: Tolerances

    @staticmethod
    def of(circuit: Circuit, rows: Rows, equal: Bools, entries: Entries, cancelled: Floats) -> Constraints:
        if not len(rows):
            none = np.zeros(0)
            return Constraints(
                Circuit(circuit.n, []), rows.widened(circuit.n), equal, Tolerances(none, none, none, none, none > 0)
            )
        circuit, rows = _pruned(circuit, rows)
        return Constraints(circuit, rows, equal, Tolerances.of(circuit, rows, entries, cancelled))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Bools) -> Constraints:
        kept = _pruned(self.circuit, self.rows.take(np.flatnonzero(chosen)))
        return Constraints(*kept, self.equal[chosen], self.tolerances.take(chosen))

    def round_off_only(self) -> Constraints:
        return replace(self, tolerances=self.tolerances.round_off_only())

    def violations(self, points: Floats) -> Floats:
        """By how much each row misses; 0 if by no more than its tolerance, and inf on a forbidden cell.

        A row that overflows holds or fails as it does in NumPy.
        """
        features = self.circuit.evaluate(points)
        values = self.rows.at(features)
        miss = np.where(self.equal, np.abs(values.T), np.maximum(values.T, 0.0)).T
        miss[np.isnan(values)] = np.inf
        if self.circuit.forbids:
            banned = np.isinf(features).T & self.circuit.is_table(np.arange(self.circuit.size))
            miss[abs(self.rows.matrix) @ banned.T > 0] = np.inf
        return np.where(miss <= np.fmin(self.allowance(features), _LARGEST), 0.0, miss) if miss.any() else miss

    def allowance(self, features: Floats) -> Floats:
        """Each row's tolerance at evaluated features."""
        sizes = self.rows.magnitude(np.where(np.isfinite(features), features, 0.0))
        noise = absolute(self.rows.matrix) @ self.circuit.noise(features) if self.circuit.layers else None
        return self.tolerances.at(sizes, noise)

    def largest_allowance(self, grid: Grid) -> Floats:
        """About the most that each row's tolerance comes to on a grid, for stages that need one number."""
        count = min(grid.width, _SAMPLED_LEVELS) if self.circuit.layers else 2
        levels = [(grid.sizes - 1) * k // max(count - 1, 1) for k in range(count)]
        features = self.circuit.evaluate(np.stack([grid.at(each) for each in levels], axis=1))
        sizes = np.where(np.isfinite(features), np.abs(features), 0.0).max(axis=1)
        noise = abs(self.rows.matrix) @ self.circuit.noise(features).max(axis=1)
        return self.tolerances.at(self.rows.magnitude(sizes), noise)

    def working_allowance(self, grid: Grid) -> Floats:
        """The same for a search. A steep row's largest values lie far from its limit, and would excuse any miss."""
        largest = self.largest_allowance(grid)
        if self.linear.all():
            return largest
        least = self.allowance(self.circuit.evaluate(np.stack([grid.lo, grid.hi], axis=1)))
        least = np.fmin.reduce(least, axis=1)
        return np.where(self.linear | (least == 0), largest, np.fmin(largest, _STEEP * least))

    @cached_property
    def linear(self) -> Bools:
        """Which rows are affine in the entries."""
        matrix = self.rows.matrix
        return ~reduce_segments(np.logical_or, matrix.indices >= self.circuit.n, matrix.indptr)


def _pruned(circuit: Circuit, rows: Rows) -> tuple[Circuit, Rows]:
    circuit, number = circuit.restricted(rows.matrix.indices)
    return circuit, rows.renumbered(number[rows.matrix.indices], circuit.size)
