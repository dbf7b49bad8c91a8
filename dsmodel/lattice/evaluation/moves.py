"""Moves of one entry on a whole function, with its constraints: what every general kernel is built from."""

from __future__ import annotations

from typing import NamedTuple

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.evaluation.neighbours import Neighbours, pair_cost, pair_move
from dsmodel.lattice.evaluation.propagation import PROBE, SHIFT, VIOLATED, WOULD_VIOLATE, propagate
from dsmodel.lattice.runtime.jit import inline, kernel, routine

VALUE, PENALTY = range(2)  # the places in a landscape's totals
NEXT, IDLE, MOVES = range(3)  # and in a cursor: the next item, the items since the last move, and all the moves


class Landscape(NamedTuple):
    pairs: Neighbours
    objective: Ints  # the header of the other terms' net
    limits: Ints  # and of the constraints'
    rows: Ints  # the constraints' last gates, whose weights are the penalties
    violations: Floats
    values: Floats  # of each slot
    nearest_zero: Ints  # each entry's level nearest to 0
    totals: Floats  # the current value and penalty
    work: Ints


@inline
def value_change(landscape: Landscape, i: int, level: int) -> float:
    """The change in value if entry i went to that level."""
    landscape.work[0] += 3
    value = landscape.values[landscape.pairs.ptr[i] + level]
    return pair_cost(landscape.pairs, i, level) + propagate(landscape.objective, PROBE, i, value)


@inline
def penalty_change(landscape: Landscape, i: int, level: int) -> tuple[float, int]:
    """The change in penalty, and how many constraints would be violated."""
    return propagate(landscape.limits, PROBE, i, landscape.values[landscape.pairs.ptr[i] + level]), landscape.limits[
        WOULD_VIOLATE
    ]


@inline
def is_feasible(landscape: Landscape) -> bool:
    return landscape.limits[VIOLATED] == 0


@routine
def move(landscape: Landscape, i: int, level: int) -> float:
    """Make a move, and return the change in value."""
    value = landscape.values[landscape.pairs.ptr[i] + level]
    change = pair_cost(landscape.pairs, i, level) + propagate(landscape.objective, SHIFT, i, value)
    landscape.totals[VALUE] += change
    landscape.totals[PENALTY] += propagate(landscape.limits, SHIFT, i, value)
    landscape.work[0] += 30 + pair_move(landscape.pairs, i, level)
    return change


@inline
def options(landscape: Landscape, i: int, reach: int) -> tuple[int, int]:
    """The range of numbers that `option` turns into the levels within reach, and the one nearest to 0."""
    level, size = landscape.pairs.level[i], landscape.pairs.ptr[i + 1] - landscape.pairs.ptr[i]
    low, high = max(level - reach, 0), min(level + reach + 1, size)
    return low, high + (not low <= landscape.nearest_zero[i] < high) - 1


@inline
def option(landscape: Landscape, i: int, reach: int, number: int) -> int:
    level = landscape.pairs.level[i]
    number += number >= level
    return (
        number
        if number <= level + reach and number < landscape.pairs.ptr[i + 1] - landscape.pairs.ptr[i]
        else landscape.nearest_zero[i]
    )


@kernel
def price_moves(
    landscape: Landscape, entries: Ints, reach: int, strict: bool, costs: Floats, cursor: Ints, limit: int
) -> bool:
    """Fill in the cost of these entries' moves within reach; if `strict`, of the feasible ones alone."""
    while cursor[NEXT] < len(entries) and landscape.work[0] < limit:
        i = entries[cursor[NEXT]]
        cursor[NEXT] += 1
        first, now = landscape.pairs.ptr[i], landscape.pairs.level[i]
        for level in range(max(now - reach, 0), min(now + reach + 1, landscape.pairs.ptr[i + 1] - first)):
            if level != now and not (strict and penalty_change(landscape, i, level)[1]):
                costs[first + level] = value_change(landscape, i, level)
    return cursor[NEXT] == len(entries)


@kernel
def climb(landscape: Landscape, entries: Ints, gains: Floats, cursor: Ints, limit: int) -> bool:
    """Raise the entries by one level each, in turn, and note each change in value."""
    while cursor[NEXT] < len(entries) and landscape.work[0] < limit:
        i = entries[cursor[NEXT]]
        gains[cursor[NEXT]] = move(landscape, i, landscape.pairs.level[i] + 1)
        cursor[NEXT] += 1
    return cursor[NEXT] == len(entries)
