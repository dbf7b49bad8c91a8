"""The semidefinite relaxation of a quadratic on the cube, with cuts, by the alternating direction method (ADMM).

One step projects on the cuts, roughly, and the other on the semidefinite cone. Only the multipliers make the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import EPS, Floats, Ints
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.bounds.real.cuts import sweep_products, sweep_triangles, worst_triangles
from dsmodel.solvers.bounds.real.quadratic_form import Lifted
from dsmodel.solvers.claims import NO_POINT, Bound

STEPS = 20  # in a round, after which the cuts are renewed and the bound is taken
_SWEEPS = 2  # over the cuts in each step. The weights carry over, so few are enough
_OVERSHOOT = 1.6  # over-relaxation, which saves about a third of the steps
_NEW_CUTS = 10  # for each entry, in a round
_LEAST_MISS = 1e-7  # of a cut that is worth adding
_STIFFNESS = 0.3  # the penalty, as a multiple of the ratio of the dual and primal matrices' sizes
_DUAL_SIZES = np.array([1e-1, 1e3])  # the least and the most that the dual counts for there, beside the costs


class Iterate(NamedTuple):
    """Where a run stands. All but the moments are in the objective's units."""

    free: Ints
    moments: Floats  # stands for z z'
    dual: Floats
    triangles: Ints
    weights: Floats  # the multipliers of the triangles,
    products: Floats  # of each constraint's products,
    diagonal: Floats  # and of z_i^2 <= 1

    @staticmethod
    def cold(free: Ints, rows: int) -> Iterate:
        n, none = len(free) + 1, np.zeros((0, 5), np.int32)
        return Iterate(free, np.eye(n), np.zeros((n, n)), none, np.zeros(0), np.zeros((rows, n, 2)), np.zeros(n))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)

    def on(self, free: Ints) -> Iterate:
        """A start for a box in which some of the entries are fixed."""
        kept = np.append(True, np.isin(self.free, free))
        whole, block = kept[self.triangles[:, :3]].all(axis=1), np.ix_(kept, kept)
        triangles = self.triangles[whole]
        triangles[:, :3] = (np.cumsum(kept) - 1)[triangles[:, :3]]
        multipliers = self.weights[whole], np.ascontiguousarray(self.products[:, kept]), self.diagonal[kept]
        return Iterate(free, self.moments[block], self.dual[block], triangles, *multipliers)


def step_work(n: int, rows: int) -> float:
    return 4e4 + (110 + 10 * rows) * n**2 + 0.4 * n**3


class Semidefinite:
    def __init__(self, lifted: Lifted, start: Iterate, spend: Spend) -> None:
        self._lifted, self._spend, self.iterate = lifted, spend, start
        self._n, self._equal = len(lifted.costs), lifted.slacks < np.inf
        self._costs = lifted.costs.copy()
        self._costs[0, 0] = 0.0

    def round(self) -> Bound:
        """Renew the cuts, and take some steps."""
        lifted, start, size = self._lifted, self._with_new_cuts(), np.linalg.norm(self._costs) or 1.0
        stiffness = _STIFFNESS * np.clip(np.linalg.norm(start.dual) or size, *size * _DUAL_SIZES) / self._n
        scaled = self._costs, start.dual, start.weights, start.products[lifted.binding], start.diagonal
        costs, dual, weights, products, diagonal = (array / stiffness for array in scaled)
        moments, at = start.moments, np.diag_indices(self._n)
        for _ in range(STEPS):
            self._spend(step_work(self._n, len(products)))
            inside = moments + dual - costs
            inside[at] -= diagonal
            for sweep in range(1 + _SWEEPS):
                self._sweep(inside, start.triangles, weights, products, tune=sweep > 0)
            wanted = inside[at] + diagonal
            inside[at] = np.where(lifted.two_valued, 1.0, np.minimum(wanted, 1.0))
            diagonal = wanted - inside[at]
            both = _OVERSHOOT * inside + (1 - _OVERSHOOT) * moments - dual
            values, vectors = np.linalg.eigh(both)
            factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
            moments = factor @ factor.T
            dual = moments - both
        used, every = weights > 0, np.zeros_like(start.products)
        every[lifted.binding] = products
        multipliers = (stiffness * array for array in (weights[used], every, diagonal))
        self.iterate = Iterate(start.free, moments, stiffness * dual, start.triangles[used], *multipliers)
        return self._bound()

    def _sweep(self, matrix: Floats, triangles: Ints, weights: Floats, products: Floats, tune: bool) -> None:
        sweep_triangles(matrix, triangles, weights, tune)
        if len(products):
            sweep_products(matrix, self._lifted.rows, self._equal, products, tune)

    def _with_new_cuts(self) -> Iterate:
        iterate, n = self.iterate, self._n
        if n < 3:
            return iterate
        self._spend(step_work(n, 0) + n**3)
        found, misses = np.zeros((n * (n - 1) // 2, 5), np.int32), np.zeros(n * (n - 1) // 2)
        worst_triangles(iterate.moments, found, misses)
        worst = np.argsort(-misses, kind="stable")[: _NEW_CUTS * n]
        triangles = np.vstack([iterate.triangles, found[worst[misses[worst] > _LEAST_MISS]]])
        first = np.unique(triangles @ np.array([9 * n * n, 9 * n, 9, 3, 1]), return_index=True)[1]
        weights = np.append(iterate.weights, np.zeros(len(triangles) - len(iterate.weights)))
        return iterate._replace(triangles=triangles[first], weights=weights[first])

    def _bound(self) -> Bound:
        """The costs less the weighted cuts are a form z' M z, which is at least |z|^2 times M's least eigenvalue."""
        lifted, iterate, n = self._lifted, self.iterate, self._n
        self._spend(2 * step_work(n, 0))
        matrix, products = self._costs + np.diag(iterate.diagonal), iterate.products[lifted.binding]
        self._sweep(matrix, iterate.triangles, -iterate.weights, -products, tune=False)
        pulls = np.abs(products).sum(axis=(1, 2))
        base = -iterate.diagonal.sum() - iterate.weights.sum() - pulls[self._equal] @ lifted.slacks[self._equal]
        values, vectors = np.linalg.eigh(matrix)
        rise = base + n * min(values[0], 0.0)
        # Since z_0 = 1, the corner is free: a Newton step on it takes the least eigenvalue near to 0.
        shift = -values[0] / max(vectors[0, 0] ** 2, 1 / n**2)
        matrix[0, 0] += shift
        rise = max(rise, base - shift + n * min(np.linalg.eigvalsh(matrix)[0], 0.0))
        sizes = sum(np.abs(part).sum() for part in (self._costs, iterate.diagonal, iterate.weights, n**0.5 * pulls))
        noise = lifted.noise + 4 * n * EPS * (sizes + abs(shift))
        if rise - noise > lifted.swing:  # above every value on the cube
            return NO_POINT
        return Bound(float(lifted.costs[0, 0] + rise), float(noise))
