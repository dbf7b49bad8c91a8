"""Finding the best move again and again, among scores that only fall (Minoux's lazy evaluation, in batches)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints

_SHORTLIST = 2048  # places that a pick looks at first: NumPy goes through this many about as quickly as through one
_FIRST_BATCH, _GROWTH = 2, 4  # a few wasted scores cost less than more rounds of Python


class Queue:
    """`score` is given places from 0 to `count`, and says -inf of one that is out for good. Ties go to the first."""

    def __init__(self, score: Callable[[Ints], Floats], count: int) -> None:
        self._score, self._every = score, np.arange(count)
        self._scores, self._is_first = score(self._every), True
        self._batch = _FIRST_BATCH
        self._shortlist()

    def _shortlist(self) -> None:
        self._short, self._rival = self._every, (-np.inf, 0)  # the score of the best that is left off, and minus its place
        if len(self._every) > _SHORTLIST:
            is_short = _top(self._scores, _SHORTLIST)
            place = int(np.argmax(np.where(is_short, -np.inf, self._scores)))
            self._short = np.flatnonzero(is_short)
            self._rival = (-np.inf, 0) if is_short[place] else (self._scores[place], -place)

    def pop(self) -> tuple[int, float]:
        """The best place and its score, which is -inf once all are out."""
        best, scored = (-np.inf, 0), 0
        if self._is_first:
            place = int(np.argmax(self._scores))
            best, self._is_first = (self._scores[place], -place), False
        else:
            best, scored = self._best_of(self._short, best)
            if best < self._rival:
                best, more = self._best_of(np.delete(self._every, self._short), best)
                scored += more
                self._shortlist()
        self._batch = max(_FIRST_BATCH, scored // _GROWTH)
        self._scores[-best[1]] = -np.inf
        return -best[1], best[0]

    def _best_of(self, stale: Ints, best: tuple[float, int]) -> tuple[tuple[float, int], int]:
        """Score places afresh until none of the others could beat the best. Also returns how many were scored."""
        batch, scored, scores = self._batch, 0, self._scores[stale]
        while True:
            may_win = (scores > best[0]) | ((scores == best[0]) & (stale < -best[1]))
            stale, scores = stale[may_win], scores[may_win]
            if not len(stale):
                return best, scored
            now = _top(scores, batch)
            places, stale, scores = stale[now], stale[~now], scores[~now]
            self._scores[places] = fresh = self._score(places)
            top = fresh.argmax()
            best = max(best, (fresh[top], -int(places[top])))
            batch, scored = _GROWTH * batch, scored + len(places)


def _top(scores: Floats, count: int) -> Bools:
    """Which are the `count` best."""
    if len(scores) <= count:
        return np.ones(len(scores), dtype=bool)
    least = np.partition(scores, -count)[-count]
    is_top = scores >= least
    if excess := np.count_nonzero(is_top) - count:
        is_top[np.flatnonzero(scores == least)[-excess:]] = False
    return is_top
