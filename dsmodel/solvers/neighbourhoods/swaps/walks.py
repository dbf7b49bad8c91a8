"""Annealing and tabu search on a board, and the path from one labelling towards another."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.evaluation.propagation import PROBE, SHIFT, propagate
from dsmodel.lattice.runtime.jit import inline, kernel, random_below, random_bits, routine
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
_PRICE_WORK = 14  # of a change in the penalty


@inline
def _on_net(net: Ints, entries: Ints, board: Board, i: int, new: int, j: int) -> float:
    """The change in the terms on many entries."""
    if j < 0:
        return propagate(net, PROBE, entries[i], board.values[new])
    old = board.values[board.label[i]]
    total = propagate(net, SHIFT, entries[i], board.values[new]) + propagate(net, PROBE, entries[j], old)
    propagate(net, SHIFT, entries[i], old)
    return total


@routine
def _offer(board: Board, net: Ints, entries: Ints, i: int, new: int, j: int, gain: float, allowed: float) -> int:
    """Make the move if it costs less than is allowed. Returns the work."""
    penalty = 0.0 if j >= 0 and board.is_uniform else penalty_change(board, i, new, j, False)
    if len(entries) and penalty < NEVER:
        gain += _on_net(net, entries, board, i, new, j)
    if not gain + penalty < allowed:
        return _PRICE_WORK
    if len(entries):
        propagate(net, SHIFT, entries[i], board.values[new])
        if j >= 0:
            propagate(net, SHIFT, entries[j], board.values[board.label[i]])
    return _PRICE_WORK + make(board, i, new, j, gain)


@kernel
def anneal(
    board: Board,
    net: Ints,
    entries: Ints,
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
    """`entries` is empty without terms on many entries. The rows' weights adapt only if they are soft."""
    label, totals, (n, width) = board.label, board.totals, board.cost.shape
    rate, mask, partners = np.log(cold / hot) / (limit - work[0]), len(noise) - 1, min(_PARTNERS, n // 2)
    reach = NEVER / 4 if len(entries) else 0.0  # the net may make up for any cost on the board
    while work[0] < limit:
        i, temperature, draw = cursor[NEXT], cold * np.exp(rate * (work[0] - limit)), random_bits(seed)
        for new in range(width if totals[BROKEN] or not is_rigid else 0):
            allowed, gain = temperature * noise[(draw + new) & mask], change(board, i, new)
            if gain < allowed + totals[PENALTY] + reach and new != label[i]:
                spent = _offer(board, net, entries, i, new, -1, gain, allowed)
                work[0] += spent
        j, draw = (i + cursor[TURN] * partners) % n, draw + width
        for turn in range(partners):
            j = j + 1 if j + 1 < n else 0
            a, b = label[i], label[j]
            allowed, gain = temperature * noise[(draw + turn) & mask], swap_change(board, i, j, a, b)
            if gain < allowed + totals[PENALTY] + reach and a != b:
                spent = _offer(board, net, entries, i, b, j, gain, allowed)
                work[0] += spent
        work[0] += 30 + 3 * partners + 2 * width * (not is_rigid)
        if is_soft and i % 16 == 0:
            work[0] += adapt(board, _GROWTH, _DECAY)
        cursor[NEXT] = (i + 1) % n
        cursor[TURN] += i + 1 == n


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
        work[0] += 40 + count * count + priced * _PRICE_WORK + 3 * n * width * (len(listed) > 0 or not is_rigid)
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
