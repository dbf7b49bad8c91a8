"""Annealing and tabu search on a board, and the path from one labelling towards another."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.evaluation.propagation import PROBE, SHIFT, propagate
from dsmodel.lattice.runtime.jit import kernel, random_below, random_bits, routine
from dsmodel.solvers.neighbourhoods.swaps.board import (
    BROKEN,
    LEAST,
    NEVER,
    PENALTY,
    VALUE,
    Board,
    adapt,
    change,
    lean,
    make,
    penalty_change,
    swap_change,
)

NEXT, TURN = range(2)  # the places in the cursor
SHORTLIST = 6  # items of each label whose swaps tabu search prices, where each label has many
_PARTNERS = 48  # that annealing offers an item at each visit
_GROWTH, _DECAY = 1.08, 0.94  # of the weights, so that a crossing of the border takes a few moves either way
_THERMOSTAT = 0.1  # by how much a climb that passes cools the walk: it settles within some dozens of them
_PRICE_WORK = 14  # of a change in the penalty


@routine
def _offer(board: Board, i: int, new: int, j: int, gain: float, allowed: float) -> int:
    """Make the move if it costs less than is allowed. Returns the work."""
    penalty = 0.0 if j >= 0 and board.is_uniform else penalty_change(board, i, new, j, False)
    return _PRICE_WORK + (make(board, i, new, j, gain) if gain + penalty < allowed else 0)


@kernel
def anneal(
    board: Board,
    is_rigid: bool,
    is_soft: bool,
    noise: Floats,
    seed: Ints,
    hot: float,
    cold: float,
    cursor: Ints,
    work: Ints,
    limit: int,
) -> None:
    """The rows' weights adapt only if they are soft."""
    label, totals, (n, width) = board.label, board.totals, board.cost.shape
    rate, mask, partners = np.log(cold / hot) / (limit - work[0]), len(noise) - 1, min(_PARTNERS, n // 2)
    while work[0] < limit:
        i, temperature, draw = cursor[NEXT], cold * np.exp(rate * (work[0] - limit)), random_bits(seed)
        for new in range(width if totals[BROKEN] or not is_rigid else 0):
            allowed, gain = temperature * noise[(draw + new) & mask], change(board, i, new)
            if gain < allowed + totals[PENALTY] and new != label[i]:
                work[0] += _offer(board, i, new, -1, gain, allowed)
        j, draw = (i + cursor[TURN] * partners) % n, draw + width
        for turn in range(partners):
            j = j + 1 if j + 1 < n else 0
            a, b = label[i], label[j]
            allowed, gain = temperature * noise[(draw + turn) & mask], swap_change(board, i, j, a, b)
            if gain < allowed + totals[PENALTY] and a != b:
                work[0] += _offer(board, i, b, j, gain, allowed)
        work[0] += 30 + 3 * partners + 2 * width * (not is_rigid)
        if is_soft and i % 16 == 0:
            work[0] += adapt(board, _GROWTH, _DECAY)
        cursor[NEXT] = (i + 1) % n
        cursor[TURN] += i + 1 == n


@kernel
def anneal_with_net(
    board: Board,
    net: Ints,
    entries: Ints,
    is_soft: bool,
    noise: Floats,
    seed: Ints,
    rate: float,
    temperature: Floats,
    work: Ints,
    limit: int,
) -> None:
    """With terms on many entries, whose scale is not known: the temperature follows, so that `rate` of climbs pass.

    An item moves once in the net, and then each holder of its new label is tried as its partner.
    """
    label, values, (n, width), mask = board.label, board.values, board.cost.shape, len(noise) - 1
    while work[0] < limit:
        i, new, draw = random_below(seed, n), random_below(seed, width), random_bits(seed)
        old, start, tried = label[i], random_below(seed, n), 0
        work[0] += 30 + n // 2
        if new == old or board.unary[i, new] == NEVER:
            continue
        alone, is_made = propagate(net, SHIFT, entries[i], values[new]), False
        for turn in range(-1, n):
            j = -1 if turn < 0 else start + turn - n * (start + turn >= n)
            if j >= 0 and (label[j] != new or board.unary[j, old] == NEVER):
                continue
            gain = alone + (change(board, i, new) if j < 0 else swap_change(board, i, j, old, new))
            gain += 0.0 if j < 0 else propagate(net, PROBE, entries[j], values[old])
            cost = gain + (0.0 if j >= 0 and board.is_uniform else penalty_change(board, i, new, j, False))
            is_made, tried = cost < temperature[0] * noise[(draw + tried) & mask], tried + 1
            if cost > 0 and (j >= 0 or is_soft):
                temperature[0] *= 1 - _THERMOSTAT if is_made else 1 + _THERMOSTAT * rate
            if is_made:
                if j >= 0:
                    propagate(net, SHIFT, entries[j], values[old])
                work[0] += make(board, i, new, j, gain)
            if is_made or tried > _PARTNERS:
                break
        if not is_made:
            propagate(net, SHIFT, entries[i], values[old])
        work[0] += tried * _PRICE_WORK + (adapt(board, _GROWTH, _DECAY) if is_soft and i % 16 == 0 else 0)


@routine
def _shortlist(board: Board, until: Ints, now: int, listed: Ints, scores: Floats, chosen: Ints) -> int:
    """For each label, the items that lose least by leaving it. Returns how many are chosen."""
    n, width = board.cost.shape
    for old in range(width):
        for place in range(SHORTLIST):
            scores[old, place] = NEVER / 4
    for i in range(n):
        old, score = board.label[i], NEVER
        for new in range(width):
            if new != old and until[i, new] <= now:
                score = min(score, change(board, i, new) + (0.0 if board.is_uniform else lean(board, i, new)))
        score -= 0.0 if board.is_uniform else lean(board, i, old)
        place = SHORTLIST - 1
        if score < scores[old, place]:
            while place > 0 and score < scores[old, place - 1]:
                scores[old, place], listed[old, place] = scores[old, place - 1], listed[old, place - 1]
                place -= 1
            scores[old, place], listed[old, place] = score, i
    count = 0
    for old in range(width):
        for place in range(SHORTLIST):
            chosen[count] = listed[old, place]
            count += scores[old, place] < NEVER / 4
    return count


@kernel
def tabu(
    board: Board,
    is_rigid: bool,
    is_soft: bool,
    until: Ints,
    tenure: int,
    listed: Ints,
    scores: Floats,
    chosen: Ints,
    seed: Ints,
    cursor: Ints,
    work: Ints,
    limit: int,
) -> None:
    """An item may not go back to a label for up to `tenure` moves. Without `listed`, all the items are `chosen`."""
    label, totals, (n, width) = board.label, board.totals, board.cost.shape
    while work[0] < limit:
        now, least, move = cursor[TURN], NEVER / 4, (-1, -1, -1, 0.0)
        count = _shortlist(board, until, now, listed, scores, chosen) if len(listed) else n
        relief, record, priced = totals[PENALTY], totals[LEAST] - totals[VALUE] - 1e-12 * abs(totals[VALUE]), 0
        for first in range(count):
            i = chosen[first]
            a = label[i]
            for b in range(width if totals[BROKEN] or not is_rigid else 0):
                gain = change(board, i, b)
                if gain - relief < least and a != b and until[i, b] <= now:
                    score, priced = gain + penalty_change(board, i, b, -1, False), priced + 1
                    if score < least:
                        least, move = score, (i, b, -1, gain)
            for second in range(first + 1, count):
                j = chosen[second]
                b = label[j]
                gain = swap_change(board, i, j, a, b)
                if gain - relief < least and a != b:
                    # Where labels are few, an item that may come back would undo half of every move.
                    is_barred = 1 * (until[i, b] > now) + 1 * (until[j, a] > now) > (2 * width > n)
                    penalty, priced = 0.0 if board.is_uniform else penalty_change(board, i, b, j, False), priced + 1
                    if gain + penalty < least and (not is_barred or (gain < record and penalty + relief <= 0)):
                        least, move = gain + penalty, (i, b, j, gain)
        i, b, j, gain = move
        if i >= 0:
            until[i, label[i]] = now + 1 + tenure // 4 + random_below(seed, tenure)
            if j >= 0:
                until[j, b] = now + 1 + tenure // 4 + random_below(seed, tenure)
            work[0] += make(board, i, b, j, gain)
        cursor[TURN] += 1
        work[0] += (
            40 + 3 * count * count // 2 + priced * _PRICE_WORK + 3 * n * width * (len(listed) > 0 or not is_rigid)
        )
        work[0] += adapt(board, _GROWTH, _DECAY) if is_soft else 0


@kernel
def relink(label: Ints, guide: Ints, unary: Floats, order: Ints, strays: int, seed: Ints) -> None:
    """Give the items in `order` their guide's labels, by a swap where one helps; then make some swaps at random."""
    n = len(label)
    for i in order:
        old, start = label[i], random_below(seed, n)
        for turn in range(n if old != guide[i] else 0):
            j = (start + turn) % n
            if label[j] == guide[i] and label[j] != guide[j] and unary[j, old] < NEVER:
                label[j] = old
                break
        label[i] = guide[i]
    for _ in range(strays):
        i, j = random_below(seed, n), random_below(seed, n)
        if max(unary[i, label[j]], unary[j, label[i]]) < NEVER:
            label[i], label[j] = label[j], label[i]
