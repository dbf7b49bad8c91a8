"""The semidefinite relaxation of a quadratic on the cube, with cuts, by the alternating direction method (ADMM).

One step projects on the cuts, roughly, and the other on the semidefinite cone. Only the multipliers make the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import EPS, Floats, Ints
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.bounds.real.cuts import project_on_products, project_on_triangles, worst_triangles
from dsmodel.solvers.bounds.real.quadratic_form import Lifted
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound

STEPS = 20  # in a round, after which the cuts are renewed and the bound is taken
_SWEEPS = 2  # over the cuts in each step. The weights carry over, so few are enough
_OVERSHOOT = 1.6  # over-relaxation, which saves about a third of the steps
_NEW_CUTS = 10  # for each entry, in a round
_LEAST_MISS = 1e-7  # of a cut that is worth adding
_STIFFNESS = 1.0  # the penalty, as a multiple of the ratio of the dual and primal matrices' sizes


class Iterate(NamedTuple):
    """Where a run stands. `dual` and the weights are in the objective's units."""

    free: Ints
    moments: Floats  # stands for z z'
    dual: Floats
    triangles: Ints
    weights: Floats

    @staticmethod
    def cold(free: Ints) -> Iterate:
        n = len(free) + 1
        return Iterate(free, np.eye(n), np.zeros((n, n)), np.zeros((0, 5), np.int32), np.zeros(0))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)

    def on(self, free: Ints) -> Iterate:
        """A start for a box in which some of the entries are fixed."""
        kept = np.append(True, np.isin(self.free, free))
        whole, block = kept[self.triangles[:, :3]].all(axis=1), np.ix_(kept, kept)
        triangles = self.triangles[whole]
        triangles[:, :3] = (np.cumsum(kept) - 1)[triangles[:, :3]]
        return Iterate(free, self.moments[block], self.dual[block], triangles, self.weights[whole])


def step_work(n: int, rows: int) -> float:
    return 4e4 + (130 + 15 * rows) * n**2 + 0.4 * n**3


class Semidefinite:
    def __init__(self, lifted: Lifted, start: Iterate, spend: Spend) -> None:
        self._lifted, self._spend, self.iterate = lifted, spend, start
        self._n, self._equal = len(lifted.costs), lifted.tops < np.inf
        self._costs = lifted.costs.copy()
        self._costs[0, 0] = 0.0
        self._products = np.zeros((len(lifted.rows), self._n, 2))
        self._diagonal = np.zeros(self._n)

    def round(self) -> tuple[Bound, float]:
        """Some steps. Returns a bound, and the value at the moments, which is about where the bound is heading."""
        lifted, (free, moments, dual, triangles, weights) = self._lifted, self._with_new_cuts()
        size = np.linalg.norm(dual) or np.linalg.norm(self._costs) or 1.0
        size = np.clip(size, *np.linalg.norm(self._costs) * np.array([1e-1, 1e3])) or 1.0
        stiffness = _STIFFNESS * size / self._n
        costs, dual, weights, products = (a / stiffness for a in (self._costs, dual, weights, self._products))
        diagonal = np.diag_indices(self._n)
        for _ in range(STEPS):
            self._spend(step_work(self._n, len(products)))
            inside = moments + dual - costs
            wanted = inside[diagonal]
            if len(products):
                project_on_triangles(inside, triangles, weights, 0)
                inside[diagonal] -= self._diagonal / stiffness
                project_on_products(inside, lifted.rows, self._equal, products, _SWEEPS)
                wanted = inside[diagonal] + self._diagonal / stiffness
                project_on_triangles(inside, triangles, -weights, 0)
            project_on_triangles(inside, triangles, weights, _SWEEPS)
            inside[diagonal] = np.where(lifted.two_valued, 1.0, np.minimum(wanted, 1.0))
            self._diagonal = stiffness * (wanted - inside[diagonal])
            both = _OVERSHOOT * inside + (1 - _OVERSHOOT) * moments - dual
            values, vectors = np.linalg.eigh(both)
            factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
            moments = factor @ factor.T
            dual = moments - both
        self._products, used = stiffness * products, weights > 0
        self.iterate = Iterate(free, moments, stiffness * dual, triangles[used], stiffness * weights[used])
        return self._bound(), lifted.costs[0, 0] + float(np.vdot(self._costs, moments))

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
        matrix = self._costs + np.diag(self._diagonal)
        project_on_triangles(matrix, iterate.triangles, -iterate.weights, 0)
        if len(lifted.rows):
            project_on_products(matrix, lifted.rows, self._equal, -self._products, 0)
        if not np.isfinite(matrix).all():
            return NO_BOUND
        pulls = np.abs(self._products).sum(axis=(1, 2))
        base = -self._diagonal.sum() - iterate.weights.sum() - pulls[self._equal] @ lifted.tops[self._equal]
        values, vectors = np.linalg.eigh(matrix)
        rise = base + n * min(values[0], 0.0)
        # Since z_0 = 1, the corner is free: a Newton step on it takes the least eigenvalue near to 0.
        shift = -values[0] / max(vectors[0, 0] ** 2, 1 / n**2)
        matrix[0, 0] += shift
        rise = max(rise, base - shift + n * min(np.linalg.eigvalsh(matrix)[0], 0.0))
        sizes = np.abs(self._costs).sum() + np.abs(self._diagonal).sum() + iterate.weights.sum() + n**0.5 * pulls.sum()
        noise = lifted.noise + 4 * n * EPS * (sizes + abs(shift))
        if rise - noise > np.abs(self._costs).sum():  # above every value on the cube
            return NO_POINT
        return Bound(float(lifted.costs[0, 0] + rise), float(noise))
