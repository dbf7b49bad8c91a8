"""A whole problem in canonical form: what the compiler hands to the solvers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Bools, Floats
from dsmodel.core.entries import Entries
from dsmodel.terms.circuit import Circuit, Rows
from dsmodel.terms.judge import Judge
from dsmodel.terms.model import Terms
from dsmodel.terms.tolerances import Tolerances


@dataclass(frozen=True, eq=False)
class Constraints:
    """Each of `rows` must be <= 0, or == 0 where `equal`."""

    circuit: Circuit
    rows: Rows
    equal: Bools
    tolerances: Tolerances

    @staticmethod
    def of(circuit: Circuit, rows: Rows, equal: Bools, entries: Entries, constants: Floats) -> Constraints:
        circuit, rows = _alone(circuit, rows)
        return Constraints(circuit, rows, equal, Tolerances.of(circuit, rows, entries, constants))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Bools) -> Constraints:
        own = _alone(self.circuit, self.rows.take(np.flatnonzero(chosen)))
        return Constraints(*own, self.equal[chosen], self.tolerances.take(chosen))

    def violations(self, points: Floats) -> Floats:
        """By how much each row misses; 0 if by no more than its tolerance."""
        features = self.circuit.evaluate(points)
        values = self.rows.at(features)
        miss = np.where(self.equal, np.abs(values.T), np.maximum(values.T, 0.0)).T
        miss = np.where(np.isfinite(values), miss, np.inf)
        size = self.rows.magnitude(np.where(np.isfinite(features), features, 0.0))
        return np.where(miss <= self.tolerances.at(size), 0.0, miss)

    @cached_property
    def linear(self) -> Bools:
        """Which rows are affine in the entries."""
        return np.diff(self.rows.matrix[:, self.circuit.n :].indptr) == 0


def _alone(circuit: Circuit, rows: Rows) -> tuple[Circuit, Rows]:
    circuit, number = circuit.restricted(rows.matrix.indices)
    return circuit, rows.renumbered(number[rows.matrix.indices], circuit.size)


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
