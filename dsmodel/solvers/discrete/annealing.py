"""Simulated annealing. The temperature falls with the work done, so a run ends when its work is spent."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.evaluation.moves import Landscape, is_feasible, move, option, options, penalty_change, value_change
from dsmodel.lattice.evaluation.neighbours import pair_move
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.runtime.jit import SLICE, inline, kernel, random_below, random_bits
from dsmodel.solvers.discrete.descent import adapt_penalties
from dsmodel.solvers.discrete.grid_search import GridSearch

_NOISE, _BLOCK = 4096, 256
_LONGEST_EXCHANGE, _MOST_PARTNERS = 4, 128
_REFRESH = 8  # slices between two fresh evaluations, which clear round-off


class Memberships(NamedTuple):
    """The constraint rows of each entry, and the entries of each row."""

    row_ptr: Ints
    rows: Ints
    member_ptr: Ints
    members: Ints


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
    memberships, best, least = _memberships(function), start.copy(), np.array([np.inf])
    function.landscape.rows["weight"] = base
    for turn, ends in enumerate(zip(temperatures, temperatures[1:])):
        args = (
            state.reach,
            memberships,
            base,
            _noise(),
            state.seed,
            *ends,
            best,
            least,
            np.zeros((2, _LONGEST_EXCHANGE), int),
        )
        function.run(_anneal, *args, cursor, limit=work / slices)
        if turn % _REFRESH == _REFRESH - 1:
            function.place(function.levels)
        if function.feasible and 0 < 3 * turn < slices:
            least[0] = np.inf
    return best if least[0] < np.inf and not np.array_equal(best, start) else function.levels


def _memberships(function: LatticeFunction) -> Memberships:
    constraints = function.constraints
    if not constraints:
        return Memberships(np.zeros(function.grid.n + 1, np.int64), *np.zeros((3, 0), np.int64))
    members = constraints.circuit.supports(constraints.rows.matrix)
    rows = members.T.tocsr()
    return Memberships(*(a.astype(np.int64) for a in (rows.indptr, rows.indices, members.indptr, members.indices)))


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
        draw, end = np.uint64(random_bits(seed)), min(cursor[0] + _BLOCK, len(level))
        for i in range(np.uint64(cursor[0]), np.uint64(end)):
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
        work += 20 + 2 * (end - cursor[0])
        cursor[0] = end % len(level)
    landscape.work[0] = work


@inline
def _violated_row(landscape: Landscape, within: Memberships, entry: int, seed: Ints) -> int:
    """One of the entry's rows that is violated, or -1."""
    first, count = within.row_ptr[entry], within.row_ptr[entry + 1] - within.row_ptr[entry]
    offset = random_below(seed, count)
    for turn in range(count):
        row = within.rows[first + (offset + turn) % count]
        if landscape.violations[row] > 0:
            return row
    return -1


@inline
def _exchange(
    landscape: Landscape, within: Memberships, seed: Ints, log: Ints, i: int, level: int, allowed: float
) -> None:
    """Make a move that breaks a constraint, mend it by the best moves of other entries, and undo all if too costly."""
    before, made = landscape.totals[0] + landscape.totals[1], 0
    while i >= 0:
        log[0, made], log[1, made] = i, landscape.pairs.level[i]
        move(landscape, i, level)
        made += 1
        i, row, least = -1, -1, np.inf
        for back in range(made if made < _LONGEST_EXCHANGE else 0):
            row = row if row >= 0 else _violated_row(landscape, within, log[0, made - 1 - back], seed)
        if row < 0:
            break
        first, count = within.member_ptr[row], within.member_ptr[row + 1] - within.member_ptr[row]
        offset = random_below(seed, count)
        for turn in range(min(count, _MOST_PARTNERS)):
            j, fresh = within.members[first + (offset + turn) % count], True
            for earlier in range(made):
                fresh &= log[0, earlier] != j
            low, high = options(landscape, j, 1)
            for number in range(low, high if fresh else low):
                other = option(landscape, j, 1, number)
                relief = penalty_change(landscape, j, other)[0]
                if relief < 0 or (relief == 0 and len(landscape.rows) > 1):
                    change = relief + value_change(landscape, j, other)
                    if change < least:
                        i, level, least = j, other, change
    if landscape.totals[0] + landscape.totals[1] - before >= allowed:
        for back in range(made - 1, -1, -1):
            move(landscape, log[0, back], log[1, back])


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
    log: Ints,
    cursor: Ints,
    limit: int,
) -> None:
    """Metropolis moves on the penalised function. Exchanges get half of the work, which `cursor[1]` balances."""
    n, rate = len(best), np.log(cold / hot) / (limit - landscape.work[0])
    temperature = hot
    while landscape.work[0] < limit:
        i, began = cursor[0], landscape.work[0]
        cursor[0], cursor[2] = (i + 1) % n, cursor[2] + 1
        landscape.work[0] += 25
        if cursor[2] >= min(n, 32) + len(base) // 4:
            temperature, cursor[2] = cold * np.exp(rate * (landscape.work[0] - limit)), 0
            adapt_penalties(landscape, base, 1.1, 0.95)
        near = reach if random_bits(seed) & 64 else 1
        low, high = options(landscape, i, near)
        if low == high:
            continue
        level = option(landscape, i, near, low + random_below(seed, high - low))
        allowed, penalty = temperature * noise[0, random_below(seed, _NOISE)], penalty_change(landscape, i, level)[0]
        if penalty > 0 and cursor[1] <= 0:
            _exchange(landscape, within, seed, log, i, level, allowed)
            cursor[1] += landscape.work[0] - began
        else:
            if value_change(landscape, i, level) + penalty < allowed:
                move(landscape, i, level)
            cursor[1] = max(cursor[1] - (landscape.work[0] - began), 0)
        if landscape.totals[0] < least[0] and is_feasible(landscape):
            least[0] = landscape.totals[0]
            for j in range(n):
                best[j] = landscape.pairs.level[j]
            landscape.work[0] += n // 4
