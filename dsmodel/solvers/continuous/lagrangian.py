"""Constraints on interval entries: an augmented Lagrangian while searching, and a last projection onto them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.constraints import Constraints
from dsmodel.core.arrays import Bools, Floats, Ints, Matrix, csr, dense_of
from dsmodel.solvers.continuous.derivatives import TINY, Differentiable
from dsmodel.solvers.continuous.smooth import faster_form, gram

_MOST_JACOBIAN_CELLS, _MOST_PROJECTED_CELLS = 2e7, 2e8  # Jacobians may be dense; feasibility is worth a larger one
_LEAST_SIZE = 1e-3  # of the largest row's size, so that a row whose terms vanish can still count as met
_MET, _INSIDE = 1e-15, 2e-15  # of a row's size: the round-off left in an equality, and to spare in an inequality
_MOST_PROJECTIONS, _RELEASE_TURN = 30, 10  # if rows are still missed at that turn, entries may leave their bounds
_MOST_DENSE_CELLS, _LSQR_TOL = 1e5, 1e-12  # a larger sparse system is solved by iteration, to this residual


class Lagrangian:
    """The penalty `stiffness / 2 * (row + multiplier / stiffness)^2`, on equalities and where that is positive."""

    def __init__(self, constraints: Constraints) -> None:
        self.constraints, self.rows, self.equal = constraints, constraints.rows, constraints.equal
        self.circuit = Differentiable(constraints.circuit)
        self.is_linear = bool(constraints.linear.all())
        self._matrix = faster_form(self.rows.widened(constraints.circuit.n).matrix) if self.is_linear else None
        self.multipliers, self.stiffness = np.zeros(len(constraints)), np.ones(len(constraints))

    def values(self, x: Floats, softness: float) -> Floats:
        if self._matrix is not None:
            return self._matrix @ x + self.rows.offset
        return self.rows.at(self.circuit.forward(x, softness))

    def jacobian(self, x: Floats, chosen: Ints) -> Matrix:
        if self._matrix is not None:
            return self._matrix[chosen]
        self.circuit.forward(x, 0.0)
        return self.circuit.backward(self.rows.matrix[chosen].T.toarray()).T

    def reset(self, x: Floats, curvature: float) -> None:
        """No multipliers, and penalties that bend the function by about `curvature`."""
        self.circuit.set_widths(x)
        self.multipliers[:] = 0.0
        if self.is_linear or len(self.rows) * self.constraints.circuit.size <= _MOST_JACOBIAN_CELLS:
            lengths = (self.jacobian(x, np.arange(len(self.rows))) ** 2).sum(axis=1)
            self.stiffness = curvature / np.where(lengths > 0, lengths, 1.0)
        else:
            self.stiffness = np.full(len(self.rows), curvature)

    def forces(self, x: Floats, softness: float) -> Floats:
        """The next multipliers."""
        forces = self.multipliers + self.stiffness * self.values(x, softness)
        return np.where(self.equal, forces, np.maximum(forces, 0.0))

    def at(self, x: Floats, softness: float) -> tuple[float, Floats]:
        forces = self.forces(x, softness)
        gradient = self.circuit.backward(forces @ self.rows.matrix) if self._matrix is None else forces @ self._matrix
        return float(forces @ (forces / self.stiffness)) / 2, gradient

    def hessian(self, x: Floats, rows: Ints, columns: Ints) -> Matrix:
        """For linear constraints."""
        return gram(self._matrix, self.stiffness * (self.equal | (self.forces(x, 0.0) > 0)), rows, columns)

    def update(self, x: Floats, softness: float) -> Floats:
        """Step the multipliers. Returns how far each row is from being met or let go, relative to its size."""
        forces = self.forces(x, softness)
        error, self.multipliers = np.abs(forces - self.multipliers) / self.stiffness, forces
        return np.where(error > 0, error / self._sizes(x), 0.0)

    def _sizes(self, x: Floats) -> Floats:
        sizes = self.rows.magnitude(self.constraints.circuit.evaluate(x))
        return np.maximum(sizes, _LEAST_SIZE * sizes.max(initial=0) + TINY)

    def pull(self) -> tuple[float, Floats] | None:
        """The linear rows times their multipliers: an affine function that is <= 0 on the feasible set."""
        if self._matrix is None:
            return None
        return float(self.multipliers @ self.rows.offset), self.multipliers @ self._matrix

    def project(self, x: Floats, lo: Floats, hi: Floats, movable: Bools, group: Ints) -> Floats:
        """Meet the constraints to round-off, by the shortest Gauss-Newton steps inside the box.

        Entries with the same `group` move as one.
        """
        active, free = self.equal.copy(), movable & (lo < x) & (x < hi)
        for turn in range(_MOST_PROJECTIONS):
            values, sizes = self.values(x, 0.0), self._sizes(x)
            missed = np.where(self.equal, np.abs(values) > _MET * sizes, values > 0)
            active |= missed
            if not missed.any() or not np.isfinite(values).all() or active.sum() * len(x) > _MOST_PROJECTED_CELLS:
                break
            free = free if turn != _RELEASE_TURN and free.any() else movable
            chosen, columns = np.flatnonzero(active), np.flatnonzero(free)
            wanted = -values[chosen] - _INSIDE * sizes[chosen] * ~self.equal[chosen]
            groups, column_group = np.unique(group[columns], return_inverse=True)
            adder = csr(np.ones(len(columns)), column_group, np.arange(len(columns) + 1), len(groups))
            matrix = self.jacobian(x, chosen)[:, columns] @ adder
            if sp.issparse(matrix) and matrix.shape[0] * matrix.shape[1] > _MOST_DENSE_CELLS:
                step = sp.linalg.lsqr(matrix, wanted, atol=_LSQR_TOL, btol=_LSQR_TOL)[0]
            else:
                step = np.linalg.lstsq(dense_of(matrix), wanted)[0]
            moved = x.copy()
            moved[columns] += step[column_group]
            x, free = np.clip(moved, lo, hi), free & (lo <= moved) & (moved <= hi)
        return x
