"""The ways to improve a point on intervals and long integer ranges: mostly a new grid, searched and polished."""

from __future__ import annotations

import itertools

import numpy as np

from dsmodel.canonical.gates import Oracle, Rank, Table
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.core.entries import INTEGERS
from dsmodel.core.grid import Grid
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound
from dsmodel.solvers.continuous.grids import Grids, counts_for_error
from dsmodel.solvers.continuous.polish import Polisher
from dsmodel.solvers.continuous.stationarity import better_step
from dsmodel.solvers.continuous.subsets import Subsets
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.discrete.policy import AutoSearch, run_dca
from dsmodel.solvers.discrete.submodular import oriented, submodular_bound
from dsmodel.solvers.reduce.folding import folded
from dsmodel.solvers.search import Search

_FIRST_POINTS = 9  # for each entry: a cut's size grows with the square of it
_MOST_ZOOMS, _ZOOM = 16, 4.0  # together, enough to get from a range of 1e9 down to single integers
_COARSE_SHARE, _FINE_SHARE = 1 / 16, 1 / 50  # of the work, for one grid over the box and one around the best point
_MOST_COMBINATIONS = 256  # of the discrete entries, if each is to get a polish
_MOST_LAST_ROUNDS = 200  # a descent that still gains then is reported as cut short
_SHARED_VALUES = 10  # new ones for each grid of tied entries
_MOST_PAIR_CELLS = 1e6  # in the tables of the last descent
SMALL_SIZE = 25_000  # up to this size, Python's overhead is most of a polish, so extra passes cost little
_APART = 1e-9  # of the range: enough to untie equal entries
_MOST_RESTARTS, _STEPS_PER_RESTART = 10, 12  # of a polish that stopped short; single steps cost far less


def size_on_ranges(program: Program) -> float:
    return float(max(program.objective.total.pruned.circuit.cost + program.constraints.circuit.cost, SMALL_SIZE))


class RangeMoves:
    def __init__(self, search: Search, program: Program, start: Floats) -> None:
        self.search, self.program, self.entries, self._start = search, program, program.entries, start
        self.polish = Polisher(search, program)
        self.grids = Grids(self.entries, self.polish.kinks)
        self.discrete = np.flatnonzero(~self.entries.continuous & (self.entries.grid.sizes > 1))
        self.is_small = size_on_ranges(program) <= SMALL_SIZE

    @property
    def x(self) -> Floats:
        """The best point, or the start while none is feasible."""
        return self._start if self.search.best is None else self.search.best

    def polish_start(self) -> None:
        """Polish the start, and also the start with its discrete entries relaxed and rounded."""
        program, entries, polish = self.program, self.entries, self.polish
        layers = program.objective.total.pruned.circuit.layers + program.constraints.circuit.layers
        if len(self.discrete) and not any(isinstance(layer.gate, Oracle | Rank | Table) for layer in layers):
            with self.search.stage("relaxation"):
                polish(entries.rounded(polish.polished(self._start, entries.grid.sizes > 1)))
        polish(self._start)

    def coarse_to_fine(self, work: float) -> None:
        """Grids over the whole box, each shifted, and then ever finer ones around the best point."""
        search, entries, end = self.search, self.entries, self.search.work + work
        counts = np.where(entries.points > 0, entries.points, np.where(self._bends(), _FIRST_POINTS, 2))
        for turn in itertools.count():
            self._search_grid(
                self.grids.even(counts, search.random.uniform(-0.5, 0.5) * (turn > 0)), _COARSE_SHARE * work, True
            )
            if search.options.is_dca or search.work > end - work / 3:
                break
        radius = self.grids.width * self._bends()
        for zoom in range(_MOST_ZOOMS):
            radius = radius / _ZOOM
            useful = np.where(entries.kind == INTEGERS, 0.5, np.abs(self.x[~entries.listed]).mean() / 100)
            if (zoom and (radius <= useful)[~entries.listed].all()) or search.work > end + work:
                break
            self._search_grid(self.grids.around(self.x, radius[:, None] * [1 / 3, 2 / 3, 1]), _FINE_SHARE * work, False)

    def within_error(self, error: float, work: float) -> None:
        bound = self._search_grid(self.grids.even(counts_for_error(self.program.objective, error)), work, True)
        if not len(self.program.constraints) and bound != NO_POINT:
            self.search.raise_bound(Bound(bound.value - error, bound.noise))

    def threshold(self, subsets: Subsets, work: float) -> None:
        """Let all the entries choose at once between 0 and their own refits, until none gains."""
        for _ in range(_MOST_LAST_ROUNDS):
            before, refitted = self.search.value, subsets.refitted(self.x)
            self._search_grid(
                self.grids.of(np.stack([self.x, refitted, 0.85 * refitted], axis=1)), _FINE_SHARE * work, False
            )
            if not self.search.value < before - self.search.tol:
                return

    def regroup(self, work: float) -> None:
        """Let entries that gain by being equal choose among the same values: some in use, and some they would like."""
        search, tied = self.search, np.unique(self.polish.tie_pairs)
        if not self.entries.continuous[tied].any():
            return
        end, random = search.work + work, search.random
        with search.stage("polish"):
            apart = self.x + _APART * self.grids.width * random.normal(size=self.entries.n) * self.entries.continuous
            liked = self.polish.polished(self.entries.rounded(apart), self.entries.continuous)[tied]
        while search.work < end:
            used = random.permutation(np.unique(self.x[tied]))[: 2 * _SHARED_VALUES]
            new = liked[random.integers(len(tied), size=_SHARED_VALUES)]
            self._search_grid(self.grids.sharing(self.x, tied, np.append(used, new)), _COARSE_SHARE * work, False)

    def refit(self, work: float) -> None:
        """Change discrete entries, and judge each change only after the interval entries have followed."""
        search, entries, discrete, grid = self.search, self.entries, self.discrete, self.entries.grid
        if not len(discrete) or not entries.continuous.any():
            return
        end = search.work + work
        with search.stage("refit"):
            if entries.listed[discrete].all() and 2 ** grid.log2_count(discrete) <= _MOST_COMBINATIONS:
                for levels in itertools.product(*map(range, grid.sizes[discrete])):
                    point = self.x.copy()
                    point[discrete] = grid.values[grid.ptr[discrete] + np.array(levels, int)]
                    self.polish(point)
                    if search.work > end + 4 * work:
                        return
                return
            while search.work < end:
                count = min(len(discrete), int(search.random.integers(1, 3)))
                moved = search.random.choice(discrete, count, replace=False)
                point, steps = self.x.copy(), search.random.choice([-1, 1], len(moved))
                stuck = entries.shifted(point[moved], steps, moved) == point[moved]
                point[moved] = entries.shifted(point[moved], np.where(stuck, -steps, steps), moved)
                self.polish(point)

    def certify(self) -> None:
        """Make sure that no move of one entry gains, or else say that the search did not converge."""
        if self.search.best is None:
            return
        self.search.converged = True  # an earlier descent may have been cut short, but only the last one counts
        self._descend()
        for turn in range(_MOST_RESTARTS * _STEPS_PER_RESTART):
            with self.search.stage("descent"):
                better = better_step(self.search, self.program, self.polish.smooth, self.x)
                if better is None:
                    return
                self.search.offer(better)
            if turn % _STEPS_PER_RESTART == 0:
                self.polish(better)
                self._descend()
        self.search.converged = False

    def _descend(self) -> None:
        """Move single entries at every scale, and polish, until that gains nothing."""
        search, entries = self.search, self.entries
        affordable = self.is_small and not self.polish.smooth.without_unary().is_convex
        if not (len(self.discrete) or affordable or len(self.polish.smooth.unary)):
            return
        scales = self._scales()
        for turn in range(_MOST_LAST_ROUNDS):
            x, before = self.x, search.value
            with search.stage("descent"):
                distances = self.grids.width[:, None] * scales * (~entries.continuous | (turn < 8))[:, None]
                grid = self.grids.around(x, distances)
                state = GridSearch.on(search, self.program, grid, x, x)
                state.reach, state.tol = grid.width, max(search.tol, np.finfo(float).tiny)
                search.offer(grid.at(state.settle(state.best)))
            if not search.value < before - search.tol:
                return
            self.polish(self.x)
        search.converged = False

    def _search_grid(self, grid: Grid, work: float, fresh: bool) -> Bound:
        """Search a grid and polish its best point. Returns a lower bound on the grid, if it was solved exactly."""
        search, bound = self.search, NO_BOUND
        state = GridSearch.on(search, self.program, grid, np.clip(self.x, grid.lo, grid.hi), self.x)
        if grid.width == 1:
            return bound
        whole = folded(state.function)
        submodular = oriented(self.program, whole) if not len(whole.higher) or search.options.grid_error else None
        if submodular is not None:
            with search.stage("submodular minimisation"):
                state.best, bound = submodular_bound(state, submodular)
        elif search.options.is_dca:
            run_dca(state, whole, has_start=not fresh or search.options.start is not None)
        else:
            if not fresh:
                state.keep(state.best)
            AutoSearch(state, whole, work).run()
        self.polish(grid.at(state.best))
        return bound

    def _scales(self) -> Floats:
        """The lengths of the last moves, as shares of the range. A line with many valleys gets many."""
        smooth, terms = self.polish.smooth, self.program.objective
        if not self.is_small:
            return 8.0 ** -np.arange(12 if (self.entries.kind == INTEGERS).any() else 0)
        if smooth.has_oracle or smooth.is_quadratic or (smooth.without_unary().is_convex and not len(smooth.unary)):
            return 8.0 ** -np.arange(12)
        count = np.sqrt(_MOST_PAIR_CELLS / (1 + len(terms.pairs))) / 2
        return np.geomspace(1, 8.0**-11, int(np.clip(count, 12, 1e5 / self.entries.n + 12)))

    def _bends(self) -> np.ndarray:
        """Which entries can be best strictly inside their range. Along the others a quadratic is concave."""
        smooth = self.polish.smooth
        if not smooth.is_quadratic or len(self.program.constraints):
            return np.ones(self.entries.n, dtype=bool)
        return smooth.diagonal(self.x, 0.0) > 0
