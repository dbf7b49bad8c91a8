"""The kernel that sifts a quadratic's supports, depth first, by what dropping each group of columns must lose.

A level holds the inverse Hessian on its open columns, and their fit. Turning a switch on only takes its columns off the
list, and turning it off eliminates them.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import kernel, record, routine

# `lost` by the switches that are off, and `paid` for those that are on. `bound` is below all of the level's points.
LEVEL = record(width="i8", lost="f8", paid="f8", bound="f8")
OFF, ON, OPEN = 0, 1, 2
PRICE, LOSS = 0, 1  # the lines of `costs`; the second is scratch


@routine
def _loss(table: Floats, fit: Floats, first: int, last: int, block: Floats) -> float:
    """Of holding those columns at 0."""
    size, loss = last - first, 0.0
    for a in range(size):
        block[a, size] = fit[first + a]
        for b in range(a, size):
            block[a, b] = table[first + a, first + b]
    for a in range(size):
        loss += block[a, size] ** 2 / block[a, a]
        for b in range(a + 1, size):
            for c in range(b, size + 1):
                block[b, c] -= block[a, b] / block[a, a] * block[a, c]
    return loss


@routine
def _copy_without(table: Floats, fit: Floats, owner: Ints, to: Any, width: int, first: int, last: int) -> None:
    """It may work in place."""
    new_table, new_fit, new_owner = to
    gone = last - first
    for a in range(width - gone):
        old = a if a < first else a + gone
        new_fit[a], new_owner[a], line, source = fit[old], owner[old], new_table[a], table[old]
        for b in range(first):
            line[b] = source[b]
        for b in range(first, width - gone):
            line[b] = source[b + gone]


@routine
def _eliminate(table: Floats, fit: Floats, width: int, first: int, last: int) -> None:
    for k in range(first, last):
        pivots = table[k]
        for a in range(width):
            if not first <= a <= k:
                factor, line = pivots[a] / pivots[k], table[a]
                fit[a] -= factor * fit[k]
                for b in range(width):
                    line[b] -= factor * pivots[b]


@routine
def _most_on(usage: Floats, left: Floats, order: Ints) -> int:
    """Of the open switches; -1 if a rule is broken already."""
    most = len(order)
    for row in range(len(left)):
        if left[row] < 0:
            return -1
        least, uncounted = np.inf, 0
        for s in order:
            uncounted += usage[s, row] <= 0
            least = min(least, usage[s, row]) if usage[s, row] > 0 else least
        most = min(most, uncounted + int(min(left[row] / least, len(order))))
    return most


@kernel
def sift(
    levels: Any,
    tables: Floats,
    fits: Floats,
    owners: Ints,
    choices: Ints,
    rooms: Floats,
    usage: Floats,
    costs: Floats,
    order: Ints,
    block: Floats,
    top: int,
    origin: float,
    kept: float,
    cutoff: float,
    budget: float,
) -> tuple[int, bool, float]:
    """Go on from the top level until it is a support that may beat the cutoff. Returns it, whether it is, and the work.

    A loss counts for the share `kept` of itself. `rooms` are what the rules leave if the open switches do their best.
    """
    work = 0.0
    while top >= 0 and work < budget:
        level, table, fit, owner = levels[top], tables[top], fits[top], owners[top]
        width, count, first, chosen, end = level.width, 0, 0, 0, 0
        for last in range(1, width + 1):
            if last == width or owner[last] != owner[first]:
                s, at = owner[first], count
                loss = _loss(table, fit, first, last, block)
                costs[LOSS, s] = kept * loss if 0 <= loss < np.inf else 0.0
                while at > 0 and costs[LOSS, order[at - 1]] < costs[LOSS, s]:
                    order[at], at = order[at - 1], at - 1
                chosen, end = (first, last) if at == 0 else (chosen, end)
                order[at], count, first = s, count + 1, last
        work += 100 + count * (20 + count / 2 + 3 * usage.shape[1]) + 10 * width
        # The switches that stay on are at best those whose loss is largest, and the rest lose at least the next one's.
        most, least, prices = _most_on(usage, rooms[top], order[:count]), np.inf, 0.0
        for on in range(most + 1):
            least = min(least, prices + (costs[LOSS, order[on]] if on < count else 0.0))
            prices += costs[PRICE, order[on]] if on < count else 0.0
        level.bound = max(level.bound, origin + level.lost + level.paid + least)
        if level.bound >= cutoff:
            top -= 1
            continue
        if count == 0:
            return top, True, work
        s, child, below = order[0], levels[top + 1], top + 1
        child.width, child.lost, child.bound = width - (end - chosen), level.lost, level.bound
        child.paid = level.paid + costs[PRICE, s]
        is_allowed = origin + child.lost + child.paid < cutoff
        for row in range(usage.shape[1]):
            rooms[below, row] = rooms[top, row] - max(usage[s, row], 0.0)
            rooms[top, row] += min(usage[s, row], 0.0)
            is_allowed &= rooms[below, row] >= 0
        if is_allowed:
            _copy_without(table, fit, owner, (tables[below], fits[below], owners[below]), width, chosen, end)
            for other in range(choices.shape[1]):
                choices[below, other] = choices[top, other]
            choices[below, s] = ON
        level.width, level.lost, choices[top, s] = child.width, level.lost + costs[LOSS, s], OFF
        level.bound = max(level.bound, origin + level.lost + level.paid)
        if level.bound < cutoff:
            _eliminate(table, fit, width, chosen, end)
            _copy_without(table, fit, owner, (table, fit, owner), width, chosen, end)
        else:
            level.width = 0
        work += width * width * (2 + end - chosen) / 3
        top += is_allowed
    return top, False, work
