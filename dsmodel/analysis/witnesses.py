"""A directed search for pairs of points that break submodularity or supermodularity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsmodel.analysis.groups import Square
from dsmodel.analysis.jumps import on_jumps_by_luck, squares_on_jumps
from dsmodel.canonical.slopes import Slopes
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.clock import checkpoint
from dsmodel.core.entries import Entries

_FIRST_BATCH = 16  # trials: most counterexamples turn up at once
_COST_OF_A_TRIAL, _COST_OF_A_LAYER = 2500, 2000  # Python's overhead, in arithmetic steps
_MOST_SQUARES = _MOST_BASES = 8  # a known square seldom needs more tries
_MARGIN = 64  # times the round-off: a counterexample must survive the user's own arithmetic
_CLEAR_SHARE = 1e-3  # of the largest excess: a fainter example is not shown, however simple
_MOST_COST_ON_JUMPS = 2e4  # of a circuit, since those trials come in hundreds
_LARGEST_BATCH_CELLS = 4 * 10**6  # keeps the time between looks at the clock short


@dataclass(frozen=True)
class Counterexample:
    """`excess` is F(min(x, y)) + F(max(x, y)) - F(x) - F(y)."""

    x: Floats
    y: Floats
    excess: float


class WitnessSearch:
    """Keeps the simplest counterexample of each sign in `found`, keyed by +1 and -1."""

    def __init__(self, terms: Weighted, entries: Entries) -> None:
        self.terms, self.entries = terms.pruned, entries.window
        self.found: dict[int, Counterexample] = {}
        self._random = np.random.default_rng(0)
        self._all = np.arange(entries.n)[:, None]
        self._zero = entries.rounded(np.zeros(entries.n))[:, None]

    def try_squares(self, squares: list[Square]) -> None:
        """Try known squares, with the other entries at a few base points."""
        count = int(np.clip(_LARGEST_BATCH_CELLS // (4 * self.terms.circuit.cost), 1, _MOST_BASES))
        for square in squares[:_MOST_SQUARES]:
            x = self._bases(count)
            y = x.copy()
            x[square.entries], y[square.entries] = square.x[:, None], square.y[:, None]
            self._test(x, y)

    def search(self, signs: list[int], slopes: Slopes, suspects: dict[int, Ints], budget: float) -> None:
        """Move the suspect terms' entries (rows of `slopes`) until each sign is found or the budget ends."""
        cost = 4 * self.terms.circuit.cost + 40 * self.entries.n + _COST_OF_A_TRIAL
        count, largest = _FIRST_BATCH, max(2, _LARGEST_BATCH_CELLS // cost)
        budget = max(budget, 8 * cost)
        while budget > 0 and (missing := [s for s in signs if s not in self.found and len(suspects[s])]):
            checkpoint()
            count = min(count, largest)
            rows = np.concatenate([self._random.choice(suspects[sign], -(-count // len(missing))) for sign in missing])
            self._test(*self._trials(slopes, rows))
            budget -= len(rows) * cost + _COST_OF_A_LAYER * len(self.terms.circuit.layers)
            count *= 4

    def try_jumps(self) -> None:
        if self.terms.circuit.cost <= _MOST_COST_ON_JUMPS:
            for trials in squares_on_jumps(self.terms.circuit, self.entries, self._random):
                self._test(*trials)

    def _bases(self, count: int) -> Floats:
        """Corners, zeros, sparse points and spread points, a column each."""
        random, lo, hi = self._random, self.entries.lo[:, None], self.entries.hi[:, None]
        shape = (self.entries.n, count)
        spread = self.entries.spread(random.random(shape), self._all)
        kind = np.arange(count) % 8
        ground = np.select([kind % 3 == 0, kind % 3 == 1], [self._zero, lo], hi)
        raised = np.where(kind % 2 == 0, spread, np.where(kind % 3 == 2, lo, hi))
        density = np.where(np.arange(count) < 3, 0.0, random.random(count) ** random.choice([0.3, 1, 4], count))
        return np.where(random.random(shape) < density, raised, ground)

    def _trials(self, slopes: Slopes, rows: Ints) -> tuple[Floats, Floats]:
        """For each row, two points: a set I of its entries is high in x alone, and a set J in y alone."""
        random, entries, count = self._random, self.entries, len(rows)
        base, side = self._bases(count), np.zeros((entries.n, count), dtype=np.int8)
        for column, row in enumerate(rows):
            span = slice(slopes.ptr[row], slopes.ptr[row + 1])
            entry, rises, falls = slopes.entry[span], slopes.span.hi[span] > 0, slopes.span.lo[span] < 0
            draws = random.random(6)
            if draws[0] < 0.3:  # a base partway from the term's least corner to its greatest
                high = (random.random(len(entry)) < draws[1]) == rises
                base[entry, column] = np.where(high, entries.hi[entry], entries.lo[entry])
            for label, draw in ((1, draws[2]), (2, draws[3])):
                free = side[entry, column] == 0
                pool = entry[free & (rises if draw < 0.4 else falls if draw < 0.8 else True)]
                pool = pool if len(pool) else entry[free]
                # Moving many entries at once steps over a kink that single steps would have to land on.
                size = 1 if draws[4] < 0.5 else 1 + int(random.random() ** 2 * (len(pool) - 1))
                side[random.permutation(pool)[:size], column] = label
        moved, trial = np.nonzero(side)
        # A trial's entries often draw alike, since a term on their difference changes where they meet.
        draws = np.where(trial % 2, random.random((2, count))[:, trial], random.random((2, len(trial))))
        low, high = self._steps(moved, base[moved, trial], random.integers(6, size=count)[trial], draws)
        x, y = base, base.copy()
        x[moved, trial] = np.where(side[moved, trial] == 1, high, low)
        y[moved, trial] = np.where(side[moved, trial] == 2, high, low)
        if entries.continuous.any():
            x[:, 3::4], y[:, 3::4] = self._rounded(x[:, 3::4]), self._rounded(y[:, 3::4])
        return x, y

    def _rounded(self, points: Floats) -> Floats:
        """Interval entries at round numbers, where a sum can land exactly on a jump."""
        entries = self.entries
        unit = 2.0 ** np.floor(np.log2(np.where(entries.continuous, entries.hi - entries.lo, 1.0) / 8))[:, None]
        rounded = np.clip(np.rint(points / unit) * unit, entries.lo[:, None], entries.hi[:, None])
        return np.where(entries.continuous[:, None], rounded + 0.0, points)

    def _steps(self, moved: Ints, base: Floats, style: Ints, draws: Floats) -> tuple[Floats, Floats]:
        """Two different values of each moved entry: its ends, zero and another, neighbours, or any two."""
        random, entries = self._random, self.entries
        lo, hi = entries.lo[moved], entries.hi[moved]
        first = np.select(
            [style == 0, style == 1, style == 2], [lo, self._zero[moved, 0], base], entries.spread(draws[0], moved)
        )
        way = np.where(first == lo, 1, np.where(first == hi, -1, random.choice([-1, 1], len(lo))))
        nudged = np.clip(first + way * (hi - lo) * 10 ** random.uniform(-3, 0, len(lo)), lo, hi)
        beside = np.where(entries.continuous[moved], nudged, entries.shifted(first, way, moved))
        second = np.select([style == 0, style % 2 == 0], [hi, beside], entries.spread(draws[1], moved))
        second = np.where(second == first, beside, second)
        return np.minimum(first, second), np.maximum(first, second)

    def _test(self, x: Floats, y: Floats) -> None:
        x, y = (self.entries.out_of_gaps(points, self._all) for points in (x, y))
        circuit, features, weights = self.terms.circuit, self.terms.features, self.terms.weights
        values = circuit.evaluate(np.hstack([np.minimum(x, y), x, y, np.maximum(x, y)]))
        low, at_x, at_y, high = np.split(values[features], 4, axis=1)
        # Term by term, so that what a move does not touch adds no round-off.
        untouched = ((low == at_x) & (high == at_y)) | ((low == at_y) & (high == at_x))
        noise = sum(np.split(circuit.noise(values)[features], 4, axis=1))
        margin = _MARGIN * (np.abs(weights) @ np.where(untouched, 0.0, noise))
        excess = weights @ ((low - at_x) + (high - at_y))
        if circuit.forbids:
            inner, outer = (np.isinf(a + b).any(axis=0) for a, b in ((at_x, at_y), (low, high)))
            excess = np.where(inner | outer, np.where(inner == outer, 0.0, np.where(outer, np.inf, -np.inf)), excess)
        else:
            excess[~np.isfinite(excess)] = 0.0
        if self.entries.continuous.any():
            excess[np.reshape(on_jumps_by_luck(circuit, values), (4, -1)).any(axis=0)] = 0.0
        for sign in (1, -1):
            hits = np.flatnonzero(sign * excess > margin)
            if len(hits) and sign not in self.found:
                clear = hits[np.abs(excess[hits]) >= _CLEAR_SHARE * np.abs(excess[hits]).max()]
                best = clear[np.argmin((x[:, clear] != y[:, clear]).sum(axis=0))]
                self.found[sign] = Counterexample(x[:, best].copy(), y[:, best].copy(), float(excess[best]))
