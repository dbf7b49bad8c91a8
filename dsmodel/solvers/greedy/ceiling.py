"""What diminishing gains prove.

No set gains more over another than the sum of its items' gains there, together with the most that the other's items
can lose (Nemhauser and Wolsey). That is a modular function, and a fractional knapsack bounds it under the limits.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import EPS, Floats, Ints, owners
from dsmodel.solvers.claims import DRIFT, Bound
from dsmodel.solvers.greedy.gains import Gains, PartGains
from dsmodel.solvers.greedy.room import Room

_FIRST_DIVISOR = 4  # of Frank and Wolfe's steps, which start short since greedy's point is good already
_FEW_ROWS = 4  # each of so few rows is also tried alone


class _Knapsacks:
    """Each move uses a `share` of the one row in `row`, or of none if that is -1. Leaving rows out only relaxes."""

    def __init__(self, row: Ints, share: Floats) -> None:
        self._row, self._share = row, share
        counted = share[row >= 0]
        is_single = len(counted) and np.ptp(row[row >= 0]) == 0
        self._most = int(min(1 / counted.min(), len(row))) + 2 if is_single else len(row)  # that get any part

    def best(self, gains: Floats) -> Floats:
        """The part of each move that the best fractional choice takes."""
        taken = 1.0 * ((gains > 0) & (self._row < 0))
        moves = np.flatnonzero((gains > 0) & (self._row >= 0))
        ranks = -gains[moves] / self._share[moves]
        if len(moves) > self._most:
            top = np.argpartition(ranks, self._most)[: self._most]
            moves, ranks = moves[top], ranks[top]
        moves = moves[np.lexsort((ranks, self._row[moves]))]
        row, share = self._row[moves], self._share[moves]
        before = np.cumsum(share) - share
        error = EPS * (1 + before) * (np.arange(len(row)) + 2 - (first := np.searchsorted(row, row)))
        taken[moves] = np.clip((1 + error - (before - before[first])) / share, 0.0, 1.0)
        return taken


class Ceiling:
    """Its bounds are on the minimised objective, and hold for every point that keeps the room's limits."""

    def __init__(self, gains: Gains, room: Room | None) -> None:
        self._gains, count = gains, len(gains.moves)
        self._fits, self._knapsacks = np.ones(count, dtype=bool), [_Knapsacks(np.full(count, -1), np.ones(count))]
        self.count: int | None = None  # the most moves that can be made, if that is the only upper limit
        if room is not None and (rows := np.flatnonzero(room.only_fills)).size:
            self._use(room.changes[rows], room.spare[rows])
            is_count = len(room.spare) == 1 and room.changes.nnz == count and not np.ptp(room.changes.data)
            self.count = int(room.spare[0] / room.changes.data.min()) if is_count else None
        self._most = float(self._best(np.ones(count)).sum())

    def _use(self, usage: sp.csr_array, spare: Floats) -> None:
        """Each move is counted in its longest row, or in its shortest, as for a count beside one-of-k choices."""
        row, lengths, count = owners(usage.indptr), np.diff(usage.indptr), len(self._fits)
        shares = usage.data / np.maximum(spare[row], 0.0)
        self._fits[usage.indices[shares > 1]] = False
        cells = np.flatnonzero(shares <= 1)
        choices = [cells]
        if len(cells) and np.bincount(usage.indices).max() > 1:
            by_length = cells[np.argsort(lengths[row[cells]], kind="stable")]
            alone = [cells[row[cells] == each] for each in range(len(spare) * (len(spare) <= _FEW_ROWS))]
            choices = [by_length, by_length[::-1], *alone]
        self._knapsacks = []
        for chosen in choices:
            cell = np.full(count, -1)
            cell[usage.indices[chosen]] = chosen
            self._knapsacks.append(_Knapsacks(np.where(cell < 0, -1, row[cell]), shares[cell]))

    def _best(self, gains: Floats) -> Floats:
        gains = np.where(self._fits, gains, 0.0)
        return min((each.best(gains) for each in self._knapsacks), key=lambda taken: taken @ gains)

    def _bound(self, value: float, gained: float, picks: float) -> Bound:
        return Bound(value - gained, DRIFT * (abs(value) + gained) + (1 + picks + self._most) * self._gains.noise)

    def at(self, value: float, latest: Floats) -> Bound:
        """At the current point, which has that value. No move gains more there than `latest`."""
        is_made, least = self._gains.is_made(), self._gains.least
        gains = np.where(is_made, least, latest)
        return self._plane(value + float(least[is_made].sum()), gains, int(is_made.sum()))[0]

    def _plane(self, value: float, gains: Floats, picks: float) -> tuple[Bound, Floats]:
        taken = self._best(gains)
        return self._bound(value, float(taken @ np.maximum(gains, 0.0)), picks), taken

    def under_count(self, value: float, best_gain: float, lost: float, picks: int) -> Bound:
        """No move gains more than the next pick, which is what gives greedy its guarantee of 1 - 1/e."""
        assert self.count is not None
        return self._bound(value, self.count * max(best_gain, 0.0) + lost, picks)

    def by_tangents(self, steps: int) -> Bound:
        """Concave terms lie below their tangents, which move from the current point towards the relaxed optimum."""
        gains, bounds = self._gains, list[Bound]()
        assert isinstance(gains, PartGains)
        shares = 1.0 * self._gains.is_made()
        for step in range(steps):
            bound, taken = self._plane(*gains.plane(shares), self._most)
            if bound in bounds:
                break
            bounds.append(bound)
            shares += (taken - shares) / (step + _FIRST_DIVISOR)
        return max(bounds, key=lambda bound: np.nan_to_num(bound.floor, nan=-np.inf))
