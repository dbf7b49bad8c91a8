"""One pass of greedy: take the best move that fits while any gains, and then those that lower limits still need."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.solvers.claims import DRIFT
from dsmodel.solvers.greedy.ceiling import Ceiling
from dsmodel.solvers.greedy.gains import Gains, PartGains
from dsmodel.solvers.greedy.queue import lazily
from dsmodel.solvers.greedy.room import Room
from dsmodel.solvers.greedy.trail import Pick, Trail

_PICK_WORK = 50_000  # of the Python in one pick
_ROUND_WORK = 2000  # of pricing that is lost in the Python of one call, and so may be wasted
_CHEAP_PASS, _EARLY_PICKS = 2e4, 32  # where pricing every move is this cheap, the first picks each give a bound
_FIRST_LATER_BOUND = 8  # picks: otherwise the base gives one, and so does each doubling of the picks from here
_MOST_PICKS = 4  # for each move: where moves can be undone, round-off could send them round in circles
_HASTY_BATCH = 256  # moves that are tried at once, when there is no time to price them


class Passes:
    """Passes over one objective and one room. Each hands the search the bounds that it proves on its way."""

    def __init__(self, gains: Gains, room: Room) -> None:
        self.gains, self.room, self.search = gains, room, gains.case.search
        self._is_bounded = gains.diminish and not gains.guards
        self._is_lazy = self._is_bounded and room.is_one_way
        self._moves = gains.moves if self._is_bounded else np.arange(len(gains.grid.values))
        self.latest = np.full(len(gains.grid.values), np.inf)  # by slot: its gain when it was last priced
        self._least_gain: float | None = None

    @cached_property
    def ceiling(self) -> Ceiling:
        return Ceiling(self.gains, self.room)

    def begin(self, levels: Ints) -> Trail:
        self.gains.place(levels)
        self.room.place(levels)
        self.latest[:] = np.inf
        value = self.gains.value()
        return Trail(self.gains.grid, levels, value, self.room.is_met and value < np.inf)

    def run(self, trail: Trail, by_price: bool, is_told: bool = False) -> None:
        """Go on with the trail that was begun last, by gain for the price or by gain alone.

        If `is_told`, the search hears of each pick as it is made.
        """
        gains, room, search = self.gains, self.room, self.search
        value, lost, next_bound = gains.value(), 0.0, 0
        is_bounded = self._is_bounded and np.array_equal(trail.start, gains.base)
        for slot, is_best in islice(self._picks(by_price), _MOST_PICKS * len(self._moves)):
            count = len(trail.picks)
            if is_bounded:
                if is_best and self.ceiling.count is not None:
                    search.note_bound(self.ceiling.under_count(value, self.latest[slot], lost, count))
                    lost -= min(gains.least[np.searchsorted(gains.moves, slot)], 0.0)
                is_cheap = gains.cost < _CHEAP_PASS and count < _EARLY_PICKS
                if is_cheap or count == next_bound:
                    next_bound = max(2 * count, _FIRST_LATER_BOUND) if count == next_bound else next_bound
                    self._bound(value, afresh=is_cheap and count > 0)
            room.take(slot)
            gains.take(slot)
            value = value - self.latest[slot] if gains.is_exact else gains.value()
            trail.add(Pick(slot, float(value), room.is_met and value < np.inf, search.seconds))
            if is_told:
                trail.tell(search, count + 1)
            search.spend(_PICK_WORK)

    def bound_here(self, tangents: int) -> None:
        """At the current point, and by that many tangents from there."""
        gains = self.gains
        if self._is_bounded:
            self._bound(gains.value(), afresh=True)
            if isinstance(gains, PartGains) and any(part.is_smooth for part in gains.parts):
                self.search.note_bound(self.ceiling.by_tangents(tangents))

    def _bound(self, value: float, afresh: bool) -> None:
        gains = self.gains
        stale = gains.moves[~gains.is_made() & (afresh | (self.latest[gains.moves] == np.inf))]
        self.latest[stale] = gains.of(stale)
        self.search.note_bound(self.ceiling.at(value, self.latest[gains.moves]))

    def _picks(self, by_price: bool) -> Iterator[tuple[int, bool]]:
        """Each with whether it gains. Only where gains may grow can one that gains follow one that was needed."""

        def worth(slots: Ints) -> Floats:
            prices = self.room.weigh(slots)[0]
            gains = self._priced(slots, prices < np.inf)
            scores = gains / np.maximum(prices, DRIFT) if by_price else gains
            return np.where(gains > self._threshold(gains), scores, -np.inf)

        def need(slots: Ints) -> Floats:
            prices, reliefs = self.room.weigh(slots)
            helps = (prices < np.inf) & (reliefs > 0)
            return np.where(helps, np.minimum(self._priced(slots, helps), 0.0) / reliefs, -np.inf)

        while True:
            yield from ((slot, True) for slot in self._in_order(worth))
            if self.room.is_met:
                return
            for slot in self._in_order(need):
                yield slot, False
                if self.room.is_met or not self._is_lazy:
                    break
            else:
                return
            if self._is_lazy:
                return

    def _in_order(self, score: Callable[[Ints], Floats]) -> Iterator[int]:
        if self._is_lazy:
            yield from lazily(score, self._moves, 1 + int(_ROUND_WORK * len(self._moves) / self.gains.cost))
            return
        while (scores := score(self._moves)).max() > -np.inf:
            yield int(self._moves[scores.argmax()])

    def _priced(self, slots: Ints, wanted: Bools) -> Floats:
        """The gains of the wanted moves, and -inf for the others."""
        if wanted.all():
            self.latest[slots] = gains = self.gains.of(slots)
            return gains
        gains = np.full(len(slots), -np.inf)
        self.latest[slots[wanted]] = gains[wanted] = self.gains.of(slots[wanted])
        return gains

    def _threshold(self, gains: Floats) -> float:
        """The least gain that is worth a pick. The first gains that are seen set the scale of the tolerance."""
        if self._least_gain is None:
            sizes, chosen = np.abs(gains[np.isfinite(gains) & (gains != 0)]), self.search.options.tol
            step = float(np.median(sizes)) if len(sizes) else 0.0
            self.search.precision.step = step if self.gains.is_exact else 0.0
            self._least_gain = max(chosen or 0.0, DRIFT * step)
        return self._least_gain

    def filled_hastily(self) -> Ints:
        """The current point, with what its lower limits need by the latest gains: for when time has run out."""
        room, grid, levels = self.room, self.gains.grid, self.gains.levels.clip(0)
        room.place(levels)

        def helping(slots: Ints) -> Ints:
            prices, reliefs = room.weigh(slots)
            return slots[(prices < np.inf) & (reliefs > 0)]

        order = helping(self._moves[np.argsort(-self.latest[self._moves], kind="stable")])
        for at in range(0, len(order), _HASTY_BATCH):
            for slot in helping(order[at : at + _HASTY_BATCH]):
                if len(helping(np.array([slot]))):
                    room.take(slot)
                    levels[grid.entry[slot]] = grid.level[slot]
        return levels
