"""The kernel of leaps and bounds: depth first over supports, with one pivot for each entry that is taken or dropped.

A level stands for the supports that hold the entries taken above it and any of its `width` open ones. Once the taken
entries are refitted, the objective is `value - 2 * pull @ x + x @ forward @ x` in the open ones, plus the prices. Its
least lies at `fit`, and `backward` is the inverse of `forward`: so `forward` tells what taking an entry gains, and
`backward` what dropping it loses.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel, record, routine

# `gained` by the taken entries, and `paid` for them. `full` is below the quadratic whichever open entries are used, and
# `bound` below the objective. `growth` is at least the trace of the inverse on the taken entries.
LEVEL = record(width="i8", gained="f8", paid="f8", full="f8", bound="f8", growth="f8", has_taken="?")
# Round-off changes a gain by at most `doubt` times the growth, as a share of it. No growth is above `most_growth`.
WALK = record(depth="i8", origin="f8", doubt="f8", most_growth="f8", least_price="f8", has_inverse="?", stuck="?")
FORWARD, BACKWARD = 0, 1
PULL, FIT = 0, 1
PRICE, CURVE = 0, 1  # the rows of `costs`. The quadratic rises from `fit` by at least `curve @ (x - fit)**2`
_MOST_DOUBT = 0.1  # of a gain, beyond which the estimate of round-off is itself in doubt


@inline
def _after_pivot(walk: Any, gained: float, growth: float, pull: float, pivot: float) -> tuple[float, float, float]:
    """The gain and the growth once an entry is taken, and a floor on the quadratic then."""
    gained, growth = gained + pull * pull / pivot, min((1 + growth) * (1 + 1 / pivot), walk.most_growth)
    is_sound = pivot > 0 and walk.doubt * growth <= _MOST_DOUBT
    return gained, growth, walk.origin - gained * (1 + walk.doubt * growth) if is_sound else -np.inf


@routine
def _eliminate(target: Floats, source: Floats, vector: Floats, old: Floats, last: int) -> None:
    """The Schur complement of the last entry, with the vector that goes with it. It may work in place."""
    pivots = source[last]
    for a in range(last):
        factor, row = pivots[a] / pivots[last], target[a]
        for b in range(last):
            row[b] -= factor * pivots[b]
        vector[a] = old[a] - factor * old[last]


@inline
def _copy(target: Floats, source: Floats, size: int) -> None:
    for a in range(size):
        row, old = target[a], source[a]
        for b in range(size):
            row[b] = old[b]


@routine
def _exchange(matrix: Floats, vector: Floats, a: int, last: int) -> None:
    vector[a], vector[last] = vector[last], vector[a]
    for b in range(last + 1):
        matrix[a, b], matrix[last, b] = matrix[last, b], matrix[a, b]
    for b in range(last + 1):
        matrix[b, a], matrix[b, last] = matrix[b, last], matrix[b, a]


@inline
def _fits(usage: Floats, room: Floats, entry: int) -> bool:
    fits = True
    for row in range(len(room)):
        fits &= usage[entry, row] <= room[row]
    return fits


@inline
def _most_taken(walk: Any, size: int, room: Floats, least_usage: Floats, gap: float) -> int:
    most = 1.0 * size
    for row in range(len(room)):
        if least_usage[row] > 0:
            most = min(most, room[row] / least_usage[row])
    if gap < most * walk.least_price:
        most = gap / walk.least_price if gap > 0 else 0.0
    return int(most)


@inline
def _keep_largest(largest: Floats, count: int, value: float) -> None:
    """Insert into the first `count` numbers, which fall."""
    at = count - 1
    if value > largest[at]:
        while at > 0 and value > largest[at - 1]:
            largest[at], at = largest[at - 1], at - 1
        largest[at] = value


@routine
def _least_loss(backward: Floats, fit: Floats, entries: Ints, costs: Floats, most: int, spare: Floats) -> float:
    """What keeping at most that many of the open entries must add: by the dearest one dropped, or by their sum."""
    losses, savings, total = spare[0], spare[1], 0.0
    is_limited = most < len(entries)
    for a in range(most + 1):
        losses[a] = savings[a] = 0.0
    for a in range(len(entries)):
        apart, price = costs[CURVE, entries[a]] * fit[a] ** 2, costs[PRICE, entries[a]]
        total += apart if is_limited else min(apart, price)
        if is_limited:
            _keep_largest(losses, most + 1, fit[a] ** 2 / backward[a, a])
            _keep_largest(savings, most, apart - price)
    for a in range(most):
        total -= savings[a]
    return max(total, losses[most])


@kernel
def leap(
    walks: Any,
    levels: Any,
    matrices: Floats,
    vectors: Floats,
    entries: Ints,
    rooms: Floats,
    costs: Floats,
    usage: Floats,
    least_usage: Floats,
    spare: Floats,
    floors: Floats,
    cutoff: float,
    budget: float,
) -> tuple[int, float]:
    """Go on until a support may beat the cutoff. Returns the level that has just taken an entry, or -1; and the work.

    `floors[last]` is then for the taken entries alone, and `floors[a]` for those with the level's entry a. If
    `walk.stuck`, the walk has passed over the other supports that hold the taken entries.
    """
    walk, work = walks[0], 0.0
    while walk.depth >= 0 and work < budget:
        depth = walk.depth
        level, open_entries, room = levels[depth], entries[depth], rooms[depth]
        forward, backward = matrices[depth, FORWARD], matrices[depth, BACKWARD]
        pull, fit = vectors[depth, PULL], vectors[depth, FIT]
        if level.has_taken:
            level.width, level.has_taken = level.width - 1, False
            if walk.has_inverse:
                level.full += fit[level.width] ** 2 / backward[level.width, level.width]
                if level.full + level.paid < cutoff:
                    _eliminate(backward, backward, fit, fit, level.width)
                    work += level.width**2 / 3
        size, last = level.width, level.width - 1
        most = _most_taken(walk, size, room, least_usage, cutoff - level.full - level.paid)
        level.bound = max(level.bound, level.full + level.paid)
        if walk.has_inverse and most > 0 and level.bound < cutoff:
            loss = _least_loss(backward, fit, open_entries[:size], costs, most, spare)
            level.bound = max(level.bound, level.full + level.paid + loss)
        work += 60 + 8 * size
        if most == 0 or level.bound >= cutoff:
            walk.depth -= 1
            continue

        best, score = last, -1.0
        for a in range(size if walk.has_inverse or most > 2 else 0):
            merit = fit[a] ** 2 / backward[a, a] if walk.has_inverse else pull[a] ** 2 / forward[a, a]
            if not _fits(usage, room, open_entries[a]):
                merit = np.inf
            if merit > score:
                best, score = a, merit
        if best != last:
            open_entries[best], open_entries[last] = open_entries[last], open_entries[best]
            _exchange(forward, pull, best, last)
            if walk.has_inverse:
                _exchange(backward, fit, best, last)
            work += 10 * size
        level.has_taken, entry = True, open_entries[last]
        if not _fits(usage, room, entry):
            continue

        child, left, pivots = levels[depth + 1], rooms[depth + 1], forward[last]
        for row in range(len(room)):
            left[row] = room[row] - usage[entry, row]
        gained, growth, floor = _after_pivot(walk, level.gained, level.growth, pull[last], pivots[last])
        paid = level.paid + costs[PRICE, entry]
        more = _most_taken(walk, last, left, least_usage, cutoff - level.full - paid)
        floors[last] = max(floor, level.full) + paid
        walk.stuck = more > 0 and (floor == -np.inf or (more > 1 and depth + 2 == len(levels)))
        is_found, is_scanned = walk.stuck or floors[last] < cutoff, more == 1 and not walk.stuck
        for a in range(last):
            floors[a] = np.inf
            if is_scanned:
                factor = pivots[a] / pivots[last]
                pivot = forward[a, a] - factor * pivots[a]
                floor = _after_pivot(walk, gained, growth, pull[a] - factor * pull[last], pivot)[2]
                floor = max(floor, level.full) + paid
                if floor < cutoff and _fits(usage, left, open_entries[a]):
                    floors[a] = floor + costs[PRICE, open_entries[a]]
                    is_found |= floors[a] < cutoff
        if more > 1 and not walk.stuck:
            child.width, child.gained, child.paid, child.growth = last, gained, paid, growth
            child.full, child.bound, child.has_taken = level.full, level.bound, False
            _copy(matrices[depth + 1, FORWARD], forward, last)
            _eliminate(matrices[depth + 1, FORWARD], forward, vectors[depth + 1, PULL], pull, last)
            _copy(matrices[depth + 1, BACKWARD], backward, last * walk.has_inverse)
            for a in range(last):
                entries[depth + 1, a], vectors[depth + 1, FIT, a] = open_entries[a], fit[a]
            walk.depth, work = depth + 1, work + last**2
        if is_found:
            return depth, work
    return -1, work
