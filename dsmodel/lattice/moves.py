"""Moves of one entry on a whole function, with its constraints: what every general kernel is built from."""

from __future__ import annotations

from typing import NamedTuple

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.jit import inline, kernel, routine
from dsmodel.lattice.neighbours import Neighbours, pair_cost, pair_move
from dsmodel.lattice.propagation import PROBE, SHIFT, VIOLATED, WOULD_VIOLATE, propagate


class Landscape(NamedTuple):
    pairs: Neighbours
    objective: Ints  # the header of the other terms' net
    limits: Ints  # and of the constraints'
    rows: Ints  # the constraints' last gates, whose weights are the penalties
    violations: Floats
    values: Floats  # of each slot
    home: Ints  # each entry's level nearest to 0
    totals: Floats  # the current value and penalty
    work: Ints


@inline
def cost(land: Landscape, i: int, level: int) -> float:
    """The change in value if entry i went to that level."""
    land.work[0] += 3
    value = land.values[land.pairs.ptr[i] + level]
    return pair_cost(land.pairs, i, level) + propagate(land.objective, PROBE, i, value)


@inline
def strain(land: Landscape, i: int, level: int) -> tuple[float, int]:
    """The change in penalty, and how many constraints would be violated."""
    return propagate(land.limits, PROBE, i, land.values[land.pairs.ptr[i] + level]), land.limits[WOULD_VIOLATE]


@inline
def is_feasible(land: Landscape) -> bool:
    return land.limits[VIOLATED] == 0


@routine
def move(land: Landscape, i: int, level: int) -> float:
    """Make a move, and return the change in value."""
    value = land.values[land.pairs.ptr[i] + level]
    change = pair_cost(land.pairs, i, level) + propagate(land.objective, SHIFT, i, value)
    land.totals[0] += change
    land.totals[1] += propagate(land.limits, SHIFT, i, value)
    land.work[0] += 30 + pair_move(land.pairs, i, level)
    return change


@inline
def options(land: Landscape, i: int, reach: int) -> tuple[int, int]:
    """The range of numbers that `option` turns into the levels within reach, and home."""
    level, size = land.pairs.level[i], land.pairs.ptr[i + 1] - land.pairs.ptr[i]
    low, high = max(level - reach, 0), min(level + reach + 1, size)
    return low, high + (not low <= land.home[i] < high) - 1


@inline
def option(land: Landscape, i: int, reach: int, number: int) -> int:
    level = land.pairs.level[i]
    number += number >= level
    return number if number <= level + reach and number < land.pairs.ptr[i + 1] - land.pairs.ptr[i] else land.home[i]


@kernel
def price_moves(
    land: Landscape, entries: Ints, reach: int, strict: bool, costs: Floats, cursor: Ints, limit: int
) -> bool:
    """Fill in the cost of these entries' moves within reach; if `strict`, of the feasible ones alone."""
    while cursor[0] < len(entries) and land.work[0] < limit:
        i = entries[cursor[0]]
        cursor[0] += 1
        first, now = land.pairs.ptr[i], land.pairs.level[i]
        for level in range(max(now - reach, 0), min(now + reach + 1, land.pairs.ptr[i + 1] - first)):
            if level != now and not (strict and strain(land, i, level)[1]):
                costs[first + level] = cost(land, i, level)
    return cursor[0] == len(entries)


@kernel
def climb(land: Landscape, entries: Ints, gains: Floats, cursor: Ints, limit: int) -> bool:
    """Raise the entries by one level each, in turn, and note each change in value."""
    while cursor[0] < len(entries) and land.work[0] < limit:
        i = entries[cursor[0]]
        gains[cursor[0]] = move(land, i, land.pairs.level[i] + 1)
        cursor[0] += 1
    return cursor[0] == len(entries)
