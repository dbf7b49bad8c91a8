"""The ways out of a local minimum. Each takes an amount of work, and keeps what it finds."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.solvers.discrete.annealing import anneal
from dsmodel.solvers.discrete.fusion import fuse
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.discrete.tabu import tabu
from dsmodel.solvers.sparsity import penalty_table

_SPARSE_DEGREE = 16


class Escapes:
    def __init__(self, state: GridSearch) -> None:
        self.state, self.function, self.random = state, state.function, state.random
        self.n = int(np.count_nonzero(state.grid.sizes > 1))
        pairwise = self.function.pairwise
        edges = pairwise.product_count + sum(map(len, pairwise.tables))
        self.sparse = self.function.is_pairwise and 2 * edges <= _SPARSE_DEGREE * self.n
        self.labels = self.function.is_pairwise and len(self.function.landscape.pairs.edges) > 0
        self._heat: tuple[float, float] = (np.nan, 0.0)

    def available(self) -> dict[str, tuple[Callable[[float], None], float]]:
        """The escapes that suit the model's structure, each with its first share of the effort."""
        quadratic = self.function.is_pairwise and not self.labels
        shares = {
            "annealing": 1.0,
            "tabu": 1.5 if quadratic and not self.sparse else 0.3 if self.n <= 1000 else 0.0,
            "homotopy": 3.0 if self.sparsity is not None else 0.0,
            "fusion": 0.3 if self.sparse or self.labels else 0.0,
        }
        return {name: (getattr(self, name), share) for name, share in shares.items() if share}

    @cached_property
    def sparsity(self) -> Floats | None:
        return penalty_table(self.state.program.objective, self.state.grid)

    @property
    def heat(self) -> float:
        """What leaving the best point costs an entry, on average. Temperatures are fractions of it."""
        state = self.state
        if state.search.best is None and self.function.big_m < np.inf and self.random.random() < 0.5:
            return self.function.big_m
        if self._heat[0] != state.value:
            sizes = state.step_sizes()
            typical = np.minimum(sizes, np.quantile(sizes, 0.9)).mean() if len(sizes) else 0.0
            self._heat = state.value, float(typical) if typical > 1e3 * state.tol else state.step
        return self._heat[1]

    def _between(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.random.random())

    def annealing(self, work: float) -> None:
        heat, best = self.heat, self.state.best
        hot = heat * self._between(0.2, 0.5)
        # A move that keeps the constraints changes the value by less than one that ignores them.
        cold = 0.04 * heat * (self._between(0.2, 1) if self.function.constraints else 1)
        found = self.state.settle(anneal(self.state, self.function, best, hot, cold, work))
        if self.sparse or self.labels:  # the two points differ in patches, and each may be better in some
            other = best if self.state.best is found else found
            self.state.settle(fuse(self.function, self.state.best, other, self.random))

    def tabu(self, work: float) -> None:
        end, run = (self.state.search.work + work, min(work, 400 * self.n * (self.n + 50) * self._between(0.05, 1)))
        while self.state.search.work < end:
            self._tabu_from(self._shaken(), run if self.function.is_pairwise else work)

    def _tabu_from(self, start: Ints, work: float) -> None:
        tenure = 1 + int(min(self.n / 4, self._between(3, 10) + self.n / 100))
        self.state.settle(tabu(self.state, start, tenure, work))

    def _shaken(self) -> Ints:
        """A random rounding of the relaxation, or the best point with some entries moved."""
        state, grid = self.state, self.state.grid
        if state.relaxed is not None and self.random.random() < 0.5:
            step = (grid.hi - grid.lo) / np.maximum(grid.sizes - 1, 1)
            return grid.nearest(state.relaxed + self._between(0.1, 0.4) * step * self.random.normal(size=grid.n))
        moved = self.random.random(grid.n) < self._between(0.05, 0.5)
        return np.clip(state.best + moved * self.random.choice([-1, 1], grid.n), 0, grid.sizes - 1)

    def homotopy(self, work: float) -> None:
        """Anneal under a stronger sparsity penalty, which the heat would otherwise drown, then lower it."""
        assert self.sparsity is not None
        heat, function = self.heat, self.function
        with function.raised_by(self._between(1.5, 5) * self.sparsity):
            found = anneal(
                self.state, function, self.state.best, heat * self._between(0.12, 0.25), 0.05 * heat, 0.9 * work
            )
        self._tabu_from(self.state.settle(found), 0.1 * work)

    def fusion(self, work: float) -> None:
        state, end = self.state, self.state.search.work + work
        x = state.best
        while state.search.work < end:
            x = fuse(self.function, x, self._proposal(x), self.random)
            state.keep(x)
        state.settle(x)

    def _proposal(self, x: Ints) -> Ints:
        """One label for all (expansion), one jump for all, or a step for each in its own direction."""
        top, kind = self.state.grid.sizes - 1, self.random.integers(3)
        if top.max() > 1 and kind == 0:
            return np.minimum(self.random.integers(top.max() + 1), top)
        if top.max() > 1 and kind == 1:
            return np.clip(x + self.random.choice([-1, 1]) * int(self._between(1, top.max())), 0, top)
        up = (x == 0) | ((x < top) & (self.random.random(len(x)) < 0.5))
        return np.clip(x + np.where(up, 1, -1), 0, top)
