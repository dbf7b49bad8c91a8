"""A whole problem in canonical form: what the compiler hands to the solvers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import EPS, Bools, Floats
from dsmodel.core.entries import Entries
from dsmodel.terms.circuit import Circuit, Rows
from dsmodel.terms.judge import Judge
from dsmodel.terms.model import Terms

# A constraint holds if it misses by less than a share of the size of its parts.
_SHARE_ON_INTERVALS, _SHARE_ON_FINITE = 1e-9, 1e-12


def tolerance(size: Floats, real: Bools | bool) -> Floats:
    """The miss allowed to a row whose parts have that size. Large whole numbers may not miss by 1."""
    finite = np.minimum(_SHARE_ON_FINITE * size, np.maximum(0.25, 4 * EPS * size))
    return np.where(real, _SHARE_ON_INTERVALS * size, finite)


@dataclass(frozen=True, eq=False)
class Constraints:
    """Each of `rows` must be <= 0, or == 0 where `equal`."""

    circuit: Circuit
    rows: Rows
    equal: Bools
    real: Bools  # whether the row reads an interval entry

    @staticmethod
    def of(circuit: Circuit, rows: Rows, equal: Bools, entries: Entries) -> Constraints:
        own = Constraints(circuit, rows, equal, np.zeros(len(rows), dtype=bool)).take(np.ones(len(rows), dtype=bool))
        if not entries.continuous.any():
            return own
        return replace(own, real=own.circuit.supports(own.rows.matrix) @ (1.0 * entries.continuous) > 0)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Bools) -> Constraints:
        rows = self.rows.take(np.flatnonzero(chosen))
        circuit, number = self.circuit.restricted(rows.matrix.indices)
        rows = rows.renumbered(number[rows.matrix.indices], circuit.size)
        return Constraints(circuit, rows, self.equal[chosen], self.real[chosen])

    def violations(self, points: Floats, slack: Floats | float = 0.0) -> Floats:
        """By how much each row misses; 0 if by no more than its tolerance."""
        features = self.circuit.evaluate(points)
        values = self.rows.at(features)
        miss = np.where(self.equal, np.abs(values.T), np.maximum(values.T, 0.0)).T
        miss = np.where(np.isfinite(values), miss, np.inf)
        size = self.rows.magnitude(np.where(np.isfinite(features), features, 0.0))
        return np.where(np.maximum(tolerance(size.T, self.real), slack) >= miss.T, 0.0, miss.T).T

    @cached_property
    def linear(self) -> Bools:
        """Which rows are affine in the entries."""
        return np.diff(self.rows.matrix[:, self.circuit.n :].indptr) == 0


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `objective` subject to `constraints`."""

    objective: Terms
    constraints: Constraints

    @property
    def entries(self) -> Entries:
        return self.objective.entries

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.objective)
