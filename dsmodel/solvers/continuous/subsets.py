"""Best subsets for a convex loss with l0, lq or a cardinality limit: add, drop and swap, refitting the rest.

The search runs on the loss's quadratic model at the best point, within a working set of promising columns, so
wide data never forms its whole Hessian.
"""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.blocks import indicated
from dsmodel.canonical.program import Program
from dsmodel.canonical.unary import unary_values
from dsmodel.core.arrays import Bools, Floats, Ints, dense_of
from dsmodel.lattice.runtime.jit import new_seed
from dsmodel.solvers.claims import RELATIVE_TOL
from dsmodel.solvers.continuous.derivatives import TINY
from dsmodel.solvers.continuous.polish import Polisher
from dsmodel.solvers.continuous.reweighting import sparse_fits
from dsmodel.solvers.continuous.sweeps import COLLINEAR, search_supports
from dsmodel.solvers.search import Search

_CANDIDATES, _MOST_KEPT = 150, 1500  # columns offered to a working set, and non-zero in it: its table is dense
_MOST_ROUNDS, _MOVES = 30, 50  # working sets in one descent, and tabu moves in one run on a working set
_MOST_BANNED, _REPAIR_MOVES, _RIVALS = 50, 5, 6  # columns left out in turn, moves to replace each, and results polished
_FEW_NEIGHBOURS = 20  # Hessian cells for each column, on average, in a sparse model
_MOST_REWEIGHTED = 600  # columns, whatever the effort
_OVERRUN, _ROUND_SHARE = 4, 1 / 4  # of the work asked for: the most that a stage takes, and one working set's part
_TRIAL_SHARE = 1 / 8  # of the usual work, for a start or a working set that may not last
_DROPPED = (0.2, 0.8)  # the share of columns that a shake drops: enough to leave a basin, short of a restart
_PRICE_FACTORS = (1.0, 0.5, 0.2, 2.0)  # an lq term's price depends on a coefficient that is only guessed
_STIFFNESS = 1e3  # times the objective's curvature: no multipliers are fitted, so the penalty alone holds the rows
_SOFTNESS = 0.3  # a kinked loss is modelled as a broad parabola


class Subsets:
    def __init__(self, search: Search, program: Program, polish: Polisher) -> None:
        self.search, self.polish, self.entries = search, polish, program.entries
        self.loss, entries, unary = polish.smooth.without_unary(), program.entries, program.objective.unary
        entry = indicated(unary.circuit)[unary.features]
        self.price = np.bincount(entry[entry >= 0], unary.weights[entry >= 0], entries.n)
        self.limits = program.counts
        may_vanish = entries.continuous & (entries.lo <= 0) & (entries.hi >= 0)
        self.optional = may_vanish & (polish.hard_kinks == 0).any(axis=1) & (self.price >= 0)
        self.sign = 1.0 * (entries.lo == 0) - (entries.hi == 0)
        lagrangian = polish.lagrangian
        self.penalty = lagrangian if lagrangian is not None and lagrangian.is_linear else None
        self.seed, self._tried = new_seed(search.random), set[bytes]()
        self._complete = False  # whether every column was in the last working set
        # Whether the quadratic model is the model itself.
        self.exact = self.loss.is_quadratic and not len(polish.smooth.unary) and self.limits.complete

    @property
    def applies(self) -> bool:
        forced = np.count_nonzero(self.entries.continuous & ~self.optional)
        return bool(self.optional.any() and forced <= _MOST_KEPT and self.loss.is_convex)

    @property
    def is_sparse(self) -> bool:
        """Whether there are many columns and each meets few others, so that thousands may be non-zero."""
        n = self.entries.n
        return n > 2 * _CANDIDATES and self.loss.hessian_size(n) <= _FEW_NEIGHBOURS * n

    def refitted(self, x: Floats) -> Floats:
        """Where each entry would go if it alone moved, and paid nothing for being non-zero."""
        gradient, curvature = self._gradient(x), self.loss.diagonal(x, _SOFTNESS)
        return x - np.where(curvature > 0, gradient / curvature, 0.0)

    def run(self, x: Floats, work: float) -> bool:
        """Search from x, then from other starts. Returns False if there was more to gain when the work ran out."""
        search, end = self.search, self.search.work + _OVERRUN * work
        settled = self._descend(x, work, end, main=True)
        if self._complete and self.exact:
            return True
        for start in self._reweighted(work):
            self._descend(start, _TRIAL_SHARE * work, end + work)
        end = min(end, search.work + work)
        while settled and not self.exact and search.best is not None and search.work < end:
            self._descend(self._shaken(search.best), 0.0, end)
        return settled

    def step(self, x: Floats) -> None:
        """Offer the supports that one short search from x finds."""
        self._descend(x, 0.0, self.search.work)

    def _descend(self, x: Floats, work: float, end: float, main: bool = False) -> bool:
        """Go on until the working set and the model bring nothing new. Returns whether it came to that."""
        search, thorough = self.search, False
        least = search.value if main else np.inf
        for _ in range(_MOST_ROUNDS):
            before = least
            if np.count_nonzero(x[self.entries.continuous]) > _MOST_KEPT:
                break
            with search.stage("subsets"):
                for point in self._candidates(x, _ROUND_SHARE * work, thorough):
                    if (value := self.polish(point)) < least:
                        least, x = value, self.polish.last
            gained = least < np.inf and before - least > RELATIVE_TOL * abs(least)
            if (self._complete and self.exact) or not (gained or (main and not (thorough or self._complete))):
                return True
            if search.work > end:
                break
            thorough = not gained
        return False

    def _reweighted(self, work: float) -> list[Floats]:
        x, entries = self.search.best, self.entries
        used = np.flatnonzero(entries.continuous)
        if x is None or len(used) ** 3 > max(_OVERRUN * work, _MOST_REWEIGHTED**3):
            return []
        with self.search.stage("reweighting"):
            table, unit = self._table(x, self._gradient(x), used)
            points, (usage, room) = [], self.limits.on(used, x)
            for fit in sparse_fits(table[:-1, :-1], table[-1, :-1], self.optional[used], self.search.spend):
                order = np.argsort(-np.abs(fit))
                fit[order[((np.cumsum(usage[order], axis=0) > room) & (usage[order] > 0)).any(axis=1)]] = 0.0
                points.append(x.copy())
                points[-1][used] = np.clip(fit * unit, entries.lo[used], entries.hi[used])
            return points

    def _shaken(self, x: Floats) -> Floats:
        """With some columns dropped and the rest refitted, where the quadratic model ranks the others anew."""
        random = self.search.random
        self.polish(np.where(self.optional & (random.random(len(x)) < random.uniform(*_DROPPED)), 0.0, x))
        return self.polish.last

    def _gradient(self, x: Floats) -> Floats:
        self.loss.set_widths(x)
        gradient = self.loss.at(x, _SOFTNESS)[1]
        if self.penalty is None:
            return gradient
        self.penalty.reset(x, _STIFFNESS * self.polish.curvature(x, self.entries.continuous))
        return gradient + self.penalty.at(x, 0.0)[1]

    def _table(self, x: Floats, gradient: Floats, columns: Ints) -> tuple[Floats, Floats]:
        """The quadratic model at x on those columns, and the units that give it a diagonal of ones."""
        hessian = self._hessian(x, columns, columns)
        pull, unit = hessian @ x[columns] - gradient[columns], np.maximum(hessian.diagonal(), TINY) ** -0.5
        return np.block([[hessian * unit * unit[:, None], (pull * unit)[:, None]], [pull * unit, 0.0]]), unit

    def _hessian(self, x: Floats, rows: Ints, columns: Ints) -> Floats:
        self.search.spend(self.loss.cost * (1 + len(rows) * len(columns) / len(x) / 30))
        block = dense_of(self.loss.hessian(x, _SOFTNESS, rows, columns))
        return block if self.penalty is None else block + dense_of(self.penalty.hessian(x, rows, columns))

    def _candidates(self, x: Floats, work: float, thorough: bool) -> list[Floats]:
        """Points on good new supports. Unless `thorough`, little work goes to a working set that may not last."""
        entries, gradient = self.entries, self._gradient(x)
        forced = entries.continuous & ~self.optional & (entries.lo < x) & (x < entries.hi)
        kept, outside = forced | (self.optional & (x != 0)), self.optional & (x == 0)
        room = max(_CANDIDATES, 2 * min(self.limits.most, _MOST_KEPT))
        self._complete = complete = bool(outside.sum() <= room)
        working = np.flatnonzero(kept | (outside if complete else self._promising(x, gradient, kept, outside, room)))
        table, unit = self._table(x, gradient, working)
        prices = self._prices(x, working, table[-1, :-1] * unit)
        points, work = [], work if thorough or complete else _TRIAL_SHARE * work
        for support in self._supports(x, table, working, kept[working], forced[working], prices, work):
            key = working[support].tobytes()
            if key not in self._tried:
                self._tried.add(key)
                point, chosen = x.copy(), np.flatnonzero(support)
                fitted = np.linalg.lstsq(table[np.ix_(chosen, chosen)], table[chosen, -1])[0]
                point[working], point[working[chosen]] = 0.0, fitted * unit[chosen]
                points.append(np.clip(point, entries.lo, entries.hi))
        return points

    def _promising(self, x: Floats, gradient: Floats, kept: Bools, outside: Bools, count: int) -> Bools:
        """The columns with the best refitted gain, when added and when swapped in."""
        support, diagonal = np.flatnonzero(kept), self.loss.diagonal(x, _SOFTNESS)
        scores = [gradient**2 / diagonal]
        if len(support):
            cross = self._hessian(x, np.arange(len(x)), support)
            unit = np.maximum(diagonal[support], TINY) ** -0.5
            inverse = np.linalg.pinv(cross[support] * unit * unit[:, None], hermitian=True) * unit * unit[:, None]
            shares, variance = cross @ inverse, np.maximum(inverse.diagonal(), TINY)
            left = np.maximum(diagonal - (shares * cross).sum(axis=1), COLLINEAR * diagonal)
            swapped = (shares * x[support] / variance - gradient[:, None]) ** 2 / (left[:, None] + shares**2 / variance)
            # A strong column's understudies gain nothing alone, but two of them together may replace it.
            rivals = np.where(outside[:, None], swapped, 0.0)
            deepest = min(count // (3 * len(support)) + 1, len(x) - 1)
            last_rival = np.partition(rivals, -deepest, axis=0)[-deepest]
            standing = (rivals / np.maximum(last_rival, TINY)).max(axis=1)
            scores = [standing, (swapped - x[support] ** 2 / variance).max(axis=1), gradient**2 / left]
        chosen = np.zeros(len(x), dtype=bool)
        for place, score in enumerate(scores, 1):
            score = np.where(outside & ~chosen & np.isfinite(score), score, -np.inf)
            chosen[np.argsort(-score, kind="stable")[: count * place // len(scores) - chosen.sum()]] = True
        return chosen & outside

    def _prices(self, x: Floats, working: Ints, pruned: Floats) -> list[Floats]:
        """What each column pays for being in. An lq term is priced at a likely coefficient, and at multiples."""
        unary, price = self.polish.smooth.unary, self.price[working]
        if not len(unary):
            return [price]
        likely = x.copy()
        likely[working] = np.where(x[working] != 0, x[working], pruned)
        points = np.clip(np.stack([0 * x, likely], axis=1), self.entries.lo[:, None], self.entries.hi[:, None])
        extra = np.maximum(np.diff(unary_values(unary, points))[working, 0], 0.0) * self.optional[working]
        return [price + factor * extra for factor in _PRICE_FACTORS]

    def _supports(
        self, x: Floats, table: Floats, working: Ints, kept: Bools, forced: Bools, prices: list[Floats], work: float
    ) -> list[Bools]:
        """The best support under each price. For an inexact model, also the best without each of its columns."""
        random, p = self.search.random, len(working)
        (usage, room), sign = self.limits.on(working, x), np.where(forced, 0.0, self.sign[working])

        def search_from(start: Bools, price: Floats, moves: int, banned: int = -1) -> tuple[float, Bools]:
            order = np.concatenate([np.flatnonzero(forced), random.permutation(np.flatnonzero(start & ~forced))])
            until, (inside, best) = (np.where(forced | (np.arange(p) == banned), np.inf, 0.0), np.zeros((2, p), bool))
            args = order[order != banned], price, usage, room.copy(), sign, until, self.seed, moves, inside, best
            value = search_supports(table.copy(), *args)
            self.search.spend(60_000 + (moves + len(order) / 2) * p * (p / 3 + 4 * inside.sum()))
            return value, best

        supports = []
        for price in prices:
            end = self.search.work + work / len(prices)
            least, best = search_from(kept, price, _MOVES + min(p, self.limits.most if usage.any(axis=1).all() else p))
            while self.search.work < end:
                share = random.random()
                start = (best & (random.random(p) < share)) | (random.random(p) < (1 - share) * best.mean())
                value, found = search_from(start, price, _MOVES)
                least, best = (value, found) if value < least else (least, best)
            supports.append(best)
        if not self.exact:
            banned = np.flatnonzero(supports[0] & ~forced)[:_MOST_BANNED]
            rivals = [search_from(supports[0], prices[0], _REPAIR_MOVES, k) for k in banned]
            supports += [support for _, support in sorted(rivals, key=lambda rival: rival[0])[:_RIVALS]]
        return supports
