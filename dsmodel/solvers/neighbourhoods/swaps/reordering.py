"""Iterated local search on a tour: reversals (2-opt), stretches that change places (or-opt), and local kicks."""

from __future__ import annotations

from typing import NamedTuple

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel, random_below, routine

LENGTH, BEST, IDLE, _WAITING = range(4)  # the places in `totals`; `IDLE` counts the kicks since the last gain
_KICK_REACH = 30  # stops in each stretch of a kick: it stays local, so that its repair is quick


class Ring(NamedTuple):
    legs: Floats
    near: Ints  # each stop's cheapest next ones, in order
    is_symmetric: bool
    order: Ints
    place: Ints
    kept: Ints  # the order to which a failed kick goes back
    stack: Ints  # the stops whose legs have changed
    is_stacked: Ints
    totals: Floats


@inline
def _beside(ring: Ring, stop: int, way: int) -> int:
    return ring.order[(ring.place[stop] + way + len(ring.order)) % len(ring.order)]


@inline
def _ahead(ring: Ring, start: int, stop: int) -> int:
    return (ring.place[stop] - ring.place[start] + len(ring.order)) % len(ring.order)


@routine
def _wake(ring: Ring, stop: int) -> None:
    if not ring.is_stacked[stop]:
        ring.is_stacked[stop], ring.stack[int(ring.totals[_WAITING])] = 1, stop
        ring.totals[_WAITING] += 1


@routine
def _reverse(ring: Ring, first: int, count: int) -> int:
    order, n = ring.order, len(ring.order)
    for step in range(count // 2):
        p, q = (first + step) % n, (first + count - 1 - step) % n
        order[p], order[q] = order[q], order[p]
        ring.place[order[p]], ring.place[order[q]] = p, q
    return 3 * count


@routine
def _exchange(ring: Ring, b: int, d: int, f: int) -> int:
    """The stretches that start at those stops, in that order, are run the other way round, each still forwards."""
    a, c, e, legs = _beside(ring, b, -1), _beside(ring, d, -1), _beside(ring, f, -1), ring.legs
    ring.totals[LENGTH] += legs[a, d] + legs[e, b] + legs[c, f] - legs[a, b] - legs[c, d] - legs[e, f]
    for stop in (a, b, c, d, e, f):
        _wake(ring, stop)
    while _ahead(ring, f, b) < max(_ahead(ring, b, d), _ahead(ring, d, f)):  # any two may change places
        b, d, f = d, f, b
    first, one, other = ring.place[b], _ahead(ring, b, d), _ahead(ring, d, f)
    return _reverse(ring, first, one + other) + _reverse(ring, first, other) + _reverse(ring, first + other, one)


@routine
def _try_reversal(ring: Ring, a: int, way: int, tol: float) -> int:
    """Returns the work of the move that it made; 0 for none."""
    legs, b, n = ring.legs, _beside(ring, a, way), len(ring.order)
    for c in ring.near[a]:
        if legs[a, c] >= legs[a, b]:
            break
        d = _beside(ring, c, way)
        gain = legs[a, b] + legs[c, d] - legs[a, c] - legs[b, d]
        if gain > tol and d != a:
            ring.totals[LENGTH] -= gain
            for stop in (a, b, c, d):
                _wake(ring, stop)
            start, end = (b, c) if way > 0 else (c, b)
            first, count = ring.place[start], _ahead(ring, start, end) + 1
            return 1 + (_reverse(ring, first, count) if 2 * count < n else _reverse(ring, first + count, n - count))
    return 0


@routine
def _try_exchange(ring: Ring, a: int, tol: float) -> int:
    legs, b = ring.legs, _beside(ring, a, 1)
    for d in ring.near[a]:
        if legs[a, d] >= legs[a, b]:
            break
        c = _beside(ring, d, -1)
        gain = legs[a, b] - legs[a, d] + legs[c, d]
        for f in ring.near[c]:
            if legs[c, f] >= gain:
                break
            e = _beside(ring, f, -1)
            if _ahead(ring, b, f) > _ahead(ring, b, d) and gain - legs[c, f] + legs[e, f] - legs[e, b] > tol:
                return 1 + _exchange(ring, b, d, f)
    return 0


@kernel
def reorder(ring: Ring, tol: float, seed: Ints, limit: int) -> int:
    """Descend, keep the tour unless it is longer than `kept`, kick it, and so on. Returns the work."""
    totals, order, n, work = ring.totals, ring.order, len(ring.order), 0
    if totals[IDLE] == 0 and totals[_WAITING] == 0:
        for stop in range(n):
            ring.is_stacked[stop] = 0
            _wake(ring, stop)
    while work < limit:
        if totals[_WAITING] > 0:
            totals[_WAITING] -= 1
            a = ring.stack[int(totals[_WAITING])]
            ring.is_stacked[a], spent = 0, 0
            if ring.is_symmetric:
                spent = _try_reversal(ring, a, 1, tol) or _try_reversal(ring, a, -1, tol)
            work += 120 + (spent or _try_exchange(ring, a, tol))
            continue
        totals[IDLE] = 1 if totals[LENGTH] < totals[BEST] - tol else totals[IDLE] + 1
        is_kept = totals[LENGTH] <= totals[BEST]
        for p in range(n):
            ring.kept[p] = order[p] = order[p] if is_kept else ring.kept[p]
            ring.place[order[p]] = p
        totals[LENGTH] = totals[BEST] = min(totals[LENGTH], totals[BEST])
        # A double bridge, which no one exchange undoes.
        reach, p = min(_KICK_REACH, (n - 1) // 3), random_below(seed, n)
        one, two, three = 1 + random_below(seed, reach), 1 + random_below(seed, reach), 1 + random_below(seed, reach)
        a, b, c, d = order[p], order[(p + one) % n], order[(p + one + two) % n], order[(p + one + two + three) % n]
        work += 100 + 2 * n + _exchange(ring, a, b, d) + _exchange(ring, b, c, a)
    return work
