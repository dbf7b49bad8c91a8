"""Tabu search: always take the best move, uphill if need be, and leave each moved entry alone for a while."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.evaluation.exchanges import MOVED, Memberships, exchange
from dsmodel.lattice.evaluation.moves import (
    VALUE,
    Landscape,
    is_feasible,
    move,
    option,
    options,
    penalty_change,
    value_change,
)
from dsmodel.lattice.evaluation.neighbours import Neighbours, pair_move
from dsmodel.lattice.runtime.jit import SLICE, finite_kernel, inline, kernel, random_below
from dsmodel.solvers.discrete.descent import adapt_penalties
from dsmodel.solvers.discrete.grid_search import GridSearch

_NEVER = 1e300  # stands for inf, which a vectorised minimum must not meet
_LEAST, _MOVES = range(2)  # the places in the tally: the best feasible value, and the moves so far
_GROWTH, _DECAY = 1.15, 0.87  # of the penalties, so that a crossing of the border takes a few moves either way


def tabu(state: GridSearch, start: Ints, tenure: int, work: float) -> Ints:
    """The best feasible point met, or the start. An entry rests for `tenure` to twice as many moves."""
    function, base, tol, n = state.function, state.penalties, state.fine_tol, len(start)
    value = function.place(start)
    best, tally = (start.copy(), np.array([value if function.feasible else np.inf, 0.0]))
    until, slices = np.zeros(n), int(np.ceil(work / SLICE))
    function.landscape.rows["weight"] = base
    for _ in range(slices):
        if function.is_pairwise and not len(function.landscape.pairs.edges):
            function.run(
                _tabu_products, np.empty((5, n)), until, tenure, tol, state.seed, best, tally, limit=work / slices
            )
        else:
            args = state.reach, function.memberships, base, until, tenure, tol, state.seed, best, tally
            function.run(_tabu, *args, limit=work / slices)
            function.place(function.levels)
    return best


@inline
def _note_steps(pairs: Neighbours, i: int, steps: Floats) -> None:
    """The entry's step down and its step up each cost `base + field * distance`."""
    slot = pairs.ptr[i] + pairs.level[i]
    for way in range(2):
        other = slot + 2 * way - 1
        inside = pairs.ptr[i] <= other < pairs.ptr[i + 1]
        steps[2 * way, i] = pairs.cost[other] - pairs.cost[slot] if inside else _NEVER
        steps[2 * way + 1, i] = pairs.offsets[other] - pairs.offsets[slot] if inside else 0.0


@inline
def _note_if_best(landscape: Landscape, tol: float, best: Ints, tally: Floats) -> None:
    if landscape.totals[VALUE] < tally[_LEAST] - tol and is_feasible(landscape):
        tally[_LEAST] = landscape.totals[VALUE]
        for j in range(len(best)):
            best[j] = landscape.pairs.level[j]


@finite_kernel
def _tabu_products(
    landscape: Landscape,
    steps: Floats,
    until: Floats,
    tenure: int,
    tol: float,
    seed: Ints,
    best: Ints,
    tally: Floats,
    limit: int,
) -> None:
    """For a quadratic, where the steps of all entries are priced in one vectorised pass."""
    pairs, n, field = landscape.pairs, len(best), landscape.pairs.field
    down, fall, up, rise, costs = steps[0], steps[1], steps[2], steps[3], steps[4]
    for i in range(n):
        _note_steps(pairs, i, steps)
    while landscape.work[0] < limit:
        tally[_MOVES] += 1
        now, record, lowest = tally[_MOVES], tally[_LEAST] - landscape.totals[VALUE] - tol, _NEVER
        for i in range(n):
            a, b = down[i] + field[i] * fall[i], up[i] + field[i] * rise[i]
            change = a if a < b else b
            change = change if (until[i] < now) | (change < record) else _NEVER
            costs[i] = change
            lowest = change if change < lowest else lowest
        landscape.work[0] += 30 + 2 * n // 3
        if lowest < _NEVER:
            i = random_below(seed, n)
            while costs[i] != lowest:
                i = i + 1 if i + 1 < n else 0
            way = -1 if down[i] + field[i] * fall[i] < up[i] + field[i] * rise[i] else 1
            landscape.work[0] += pair_move(pairs, i, pairs.level[i] + way)
            landscape.totals[VALUE] += lowest
            until[i] = now + tenure + random_below(seed, tenure + 1)
            _note_steps(pairs, i, steps)
            _note_if_best(landscape, tol, best, tally)


@kernel
def _tabu(
    landscape: Landscape,
    reach: int,
    within: Memberships,
    base: Floats,
    until: Floats,
    tenure: int,
    tol: float,
    seed: Ints,
    best: Ints,
    tally: Floats,
    limit: int,
) -> None:
    """For any function. The penalties swing, so that the search crosses the border of the feasible set both ways."""
    n = len(best)
    while landscape.work[0] < limit:
        tally[_MOVES] += 1
        entry, target, lowest, i = -1, 0, np.inf, random_below(seed, n)
        for _ in range(n):
            i = i + 1 if i + 1 < n else 0
            low, high = options(landscape, i, reach)
            for number in range(low, high if landscape.work[0] < limit + SLICE else low):
                level = option(landscape, i, reach, number)
                change = value_change(landscape, i, level)
                penalty, violated = penalty_change(landscape, i, level)
                record = not violated and landscape.totals[VALUE] + change < tally[_LEAST] - tol
                if change + penalty < lowest and (until[i] < tally[_MOVES] or record):
                    entry, target, lowest = i, level, change + penalty
        landscape.work[0] += 30 + 4 * n
        if entry >= 0:
            made, pause = 0, tally[_MOVES] + tenure + random_below(seed, tenure + 1)
            if is_feasible(landscape) and penalty_change(landscape, entry, target)[1]:
                # An exchange may ignore the tabu list only for a new best value.
                made = exchange(landscape, within, seed, entry, target, tally[_LEAST] - tol - landscape.totals[VALUE])
            for link in range(made):
                until[within.log[MOVED, link]] = pause
            if not made:
                move(landscape, entry, target)
                until[entry] = pause
            _note_if_best(landscape, tol, best, tally)
            adapt_penalties(landscape, base, _GROWTH, _DECAY)
