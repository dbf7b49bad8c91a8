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

_SPARSE_DEGREE = 16  # with at most this many neighbours on average, two points differ in patches that a cut can mix
_MOST_TABU_ENTRIES = 1000  # a tabu move looks at every entry, so larger models get it only if dense and quadratic
_MINOR, _MAJOR, _DOMINANT = 0.3, 1.5, 3.0  # first shares of the effort, where annealing has 1
_OUTLIERS = 0.9  # the quantile at which step costs are capped, so that a few huge ones do not set the heat
_LEAST_HEAT = 1e3  # in tolerances: a smaller mean cost shows a plateau, and says nothing of the scale
_RUN_MOVES = 400  # about how many for each entry, in the longest tabu run before a restart
_ANNEALED_SHARE, _TABU_SHARE = 0.9, 0.1  # of a homotopy's work; tabu search adapts its point to the true penalty
# No one setting suits all models, so each run draws from these ranges. Temperatures are fractions of the heat.
_HOT, _COLD, _CONSTRAINED_COLD = (0.2, 0.5), 0.04, (0.2, 1.0)
_HOMOTOPY_HOT, _HOMOTOPY_COLD, _HOMOTOPY_PENALTY = (0.12, 0.25), 0.05, (1.5, 5.0)
_TENURE, _RUN_SHARE = (3.0, 10.0), (0.05, 1.0)  # of a tabu run: its tenure on a small model, and of its longest work
_JITTER, _MOVED = (0.1, 0.4), (0.05, 0.5)  # of a shake: noise in grid steps, or the share of entries moved


class Escapes:
    def __init__(self, state: GridSearch) -> None:
        self.state, self.function, self.random = state, state.function, state.random
        self.n = int(np.count_nonzero(state.grid.sizes > 1))
        self.sparse = self.function.is_pairwise and 2 * self.function.pairwise.edge_count <= _SPARSE_DEGREE * self.n
        self.labels = self.function.is_pairwise and len(self.function.landscape.pairs.edges) > 0
        self._heat: tuple[float, float] = (np.nan, 0.0)

    def available(self) -> dict[str, tuple[Callable[[float], None], float]]:
        """The escapes that suit the model's structure, each with its first share of the effort."""
        quadratic = self.function.is_pairwise and not self.labels
        shares = {
            "annealing": 1.0,
            "tabu": _MAJOR if quadratic and not self.sparse else _MINOR if self.n <= _MOST_TABU_ENTRIES else 0.0,
            "homotopy": _DOMINANT if self.sparsity is not None else 0.0,
            "fusion": _MINOR if self.sparse or self.labels else 0.0,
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
            typical = np.minimum(sizes, np.quantile(sizes, _OUTLIERS)).mean() if len(sizes) else 0.0
            self._heat = state.value, float(typical) if typical > _LEAST_HEAT * state.tol else state.step
        return self._heat[1]

    def _between(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.random.random())

    def _ended(self, levels: Ints) -> Ints:
        state, before = self.state, self.state.best
        levels = state.settle(levels)
        state.returns += np.array_equal(levels, before)
        return levels

    def annealing(self, work: float) -> None:
        heat, best = self.heat, self.state.best
        hot = heat * self._between(*_HOT)
        # A move that keeps the constraints changes the value by less than one that ignores them.
        cold = _COLD * heat * (self._between(*_CONSTRAINED_COLD) if self.function.constraints else 1)
        found = self._ended(anneal(self.state, self.function, best, hot, cold, work))
        if self.sparse or self.labels:  # the two points differ in patches, and each may be better in some
            other = best if self.state.best is found else found
            self.state.settle(fuse(self.function, self.state.best, other, self.random))

    def tabu(self, work: float) -> None:
        end = self.state.search.work + work
        run = min(work, _RUN_MOVES * self.n * (self.n + 50) * self._between(*_RUN_SHARE))
        while self.state.search.work < end:
            self._tabu_from(self._shaken(), run if self.function.is_pairwise else work)

    def _tabu_from(self, start: Ints, work: float) -> None:
        tenure = 1 + int(min(self.n / 4, self._between(*_TENURE) + self.n / 100))
        is_away = not np.array_equal(start, self.state.best)  # a run gives back its start if it meets nothing better
        (self._ended if is_away else self.state.settle)(tabu(self.state, start, tenure, work))

    def _shaken(self) -> Ints:
        """A random rounding of the relaxation, or the best point with some entries moved."""
        state, grid = self.state, self.state.grid
        if state.relaxed is not None and self.random.random() < 0.5:
            step = (grid.hi - grid.lo) / np.maximum(grid.sizes - 1, 1)
            return grid.nearest(state.relaxed + self._between(*_JITTER) * step * self.random.normal(size=grid.n))
        moved = self.random.random(grid.n) < self._between(*_MOVED)
        return np.clip(state.best + moved * self.random.choice([-1, 1], grid.n), 0, grid.sizes - 1)

    def homotopy(self, work: float) -> None:
        """Anneal under a stronger sparsity penalty, which the heat would otherwise drown, then lower it."""
        assert self.sparsity is not None
        heat, stronger = self.heat, self._between(*_HOMOTOPY_PENALTY) * self.sparsity
        hot, cold = heat * self._between(*_HOMOTOPY_HOT), _HOMOTOPY_COLD * heat
        with self.function.raised_by(stronger):
            found = anneal(self.state, self.function, self.state.best, hot, cold, _ANNEALED_SHARE * work)
        self._tabu_from(self.state.settle(found), _TABU_SHARE * work)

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
