"""Simulated annealing. The temperature falls with the work done, so a run ends when its work is spent."""

from __future__ import annotations

from functools import cache

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.evaluation.exchanges import Memberships, exchange
from dsmodel.lattice.evaluation.moves import (
    NEXT,
    VALUE,
    Landscape,
    is_feasible,
    move,
    option,
    options,
    penalty_change,
    value_change,
)
from dsmodel.lattice.evaluation.neighbours import pair_move
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.runtime.jit import SLICE, kernel, random_below, random_bits
from dsmodel.solvers.discrete.descent import adapt_penalties
from dsmodel.solvers.discrete.grid_search import GridSearch

_NOISE = 4096  # stored variates: few enough for the processor's cache
_BLOCK = 256  # entries between two changes of the temperature
_GROWTH, _DECAY = 1.1, 0.95  # of the penalties: gently, so that the walk stays near equilibrium
_EXCHANGE_DEBT, _SINCE_COOLING = 1, 2  # the other places in the cursor
_REFRESH = 8  # slices between two fresh evaluations, which clear round-off


@cache
def _noise() -> Floats:
    """Exponential and Gumbel variates. Looking one up is far cheaper than a logarithm."""
    exponential = -np.log((np.random.default_rng(0).permutation(_NOISE) + 0.5) / _NOISE)
    return np.stack([exponential, -np.log(exponential)]).astype(np.float32)


def anneal(state: GridSearch, function: LatticeFunction, start: Ints, hot: float, cold: float, work: float) -> Ints:
    """The last point or, with constraints or terms on many entries, the best feasible one after the first third."""
    base, slices = state.penalties, int(np.ceil(work / SLICE))
    temperatures = hot * (cold / hot) ** np.linspace(0, 1, slices + 1)
    function.place(start)
    cursor = np.zeros(3, np.int64)
    if function.is_pairwise:
        for ends in zip(temperatures, temperatures[1:]):
            function.run(_anneal_pairs, state.reach, _noise(), state.seed, *ends, cursor, limit=work / slices)
        return function.levels
    best, least = start.copy(), np.array([np.inf])
    function.landscape.rows["weight"] = base
    for turn, ends in enumerate(zip(temperatures, temperatures[1:])):
        args = state.reach, function.memberships, base, _noise(), state.seed, *ends, best, least
        function.run(_anneal, *args, cursor, limit=work / slices)
        if turn % _REFRESH == _REFRESH - 1:
            function.place(function.levels)
        if function.feasible and 0 < 3 * turn < slices:
            least[0] = np.inf
    return best if least[0] < np.inf and not np.array_equal(best, start) else function.levels


@kernel
def _anneal_pairs(
    landscape: Landscape, reach: int, noise: Floats, seed: Ints, hot: float, cold: float, cursor: Ints, limit: int
) -> None:
    """Sweeps of Metropolis flips for two-valued entries, and of heat-bath draws for the others."""
    pairs, one = landscape.pairs, np.uint64(1)
    ptr, level, slot_cost, offsets, field = pairs.ptr, pairs.level, pairs.cost, pairs.offsets, pairs.field
    work, rate = landscape.work[0], np.log(cold / hot) / (limit - landscape.work[0])
    while work < limit:
        temperature = cold * np.exp(rate * (work - limit))
        draw, end = np.uint64(random_bits(seed)), min(cursor[NEXT] + _BLOCK, len(level))
        for i in range(np.uint64(cursor[NEXT]), np.uint64(end)):
            first, size, now = np.uint64(ptr[i]), ptr[i + one] - ptr[i], level[i]
            draw += one
            if size == 2:
                rise = slot_cost[first + one] - slot_cost[first] + field[i] * (offsets[first + one] - offsets[first])
                if rise * (1 - 2 * now) < temperature * noise[0, draw % np.uint64(_NOISE)]:
                    work += 10 + pair_move(pairs, np.int64(i), 1 - now)
            else:
                chosen, least = now, np.inf
                low, high = max(now - reach, 0), min(now + reach + 1, size)
                for slot in range(first + np.uint64(low), first + np.uint64(high)):
                    draw += one
                    score = (
                        slot_cost[slot] + field[i] * offsets[slot] - temperature * noise[1, draw % np.uint64(_NOISE)]
                    )
                    if score < least:
                        chosen, least = np.int64(slot - first), score
                work += 2 * (high - low) + (0 if chosen == now else pair_move(pairs, np.int64(i), chosen))
        work += 20 + 2 * (end - cursor[NEXT])
        cursor[NEXT] = end % len(level)
    landscape.work[0] = work


@kernel
def _anneal(
    landscape: Landscape,
    reach: int,
    within: Memberships,
    base: Floats,
    noise: Floats,
    seed: Ints,
    hot: float,
    cold: float,
    best: Ints,
    least: Floats,
    cursor: Ints,
    limit: int,
) -> None:
    """Metropolis moves on the penalised function. Exchanges get half of the work."""
    n, rate = len(best), np.log(cold / hot) / (limit - landscape.work[0])
    temperature = hot
    while landscape.work[0] < limit:
        i, began = cursor[NEXT], landscape.work[0]
        cursor[NEXT], cursor[_SINCE_COOLING] = (i + 1) % n, cursor[_SINCE_COOLING] + 1
        landscape.work[0] += 25
        if cursor[_SINCE_COOLING] >= min(n, 32) + len(base) // 4:
            temperature, cursor[_SINCE_COOLING] = cold * np.exp(rate * (landscape.work[0] - limit)), 0
            adapt_penalties(landscape, base, _GROWTH, _DECAY)
        near = reach if random_bits(seed) & 64 else 1
        low, high = options(landscape, i, near)
        if low == high:
            continue
        level = option(landscape, i, near, low + random_below(seed, high - low))
        allowed, penalty = temperature * noise[0, random_below(seed, _NOISE)], penalty_change(landscape, i, level)[0]
        if penalty > 0 and cursor[_EXCHANGE_DEBT] <= 0:
            exchange(landscape, within, seed, i, level, allowed)
            cursor[_EXCHANGE_DEBT] += landscape.work[0] - began
        else:
            if value_change(landscape, i, level) + penalty < allowed:
                move(landscape, i, level)
            cursor[_EXCHANGE_DEBT] = max(cursor[_EXCHANGE_DEBT] - (landscape.work[0] - began), 0)
        if landscape.totals[VALUE] < least[0] and is_feasible(landscape):
            least[0] = landscape.totals[VALUE]
            for j in range(n):
                best[j] = landscape.pairs.level[j]
            landscape.work[0] += n // 4
