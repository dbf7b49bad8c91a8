"""Finding the best move again and again, among scores that only fall (Minoux's lazy evaluation, in batches)."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel

_GROWTH = 4  # of a batch: a few wasted scores cost less than more rounds of Python


def lazily(score: Callable[[Ints], Floats], moves: Ints, least_batch: int) -> Iterator[int]:
    """Each best move in turn, the lowest of those that tie. `score` says -inf of one that is out for good."""
    keys, heap, stale = np.empty(len(moves)), np.empty_like(moves), np.empty_like(moves)
    scored_at = np.zeros(moves.max(initial=0) + 1, np.int64)
    size, turn, scored, batch, some, scores = 0, 0, 0, least_batch, moves, score(moves)
    while True:
        size, count, best = _exchange(keys, heap, size, scored_at, turn, some, scores, stale[:batch])
        some = stale[:count]
        if count:
            scores, scored, batch = score(some), scored + count, _GROWTH * batch
        elif best < 0:
            return
        else:
            yield best
            turn, scored, batch = turn + 1, 0, max(least_batch, scored // _GROWTH)


@inline
def _beats(key: float, move: int, other_key: float, other: int) -> bool:
    return (key > other_key) | ((key == other_key) & (move < other))


@kernel
def _exchange(
    keys: Floats, heap: Ints, size: int, scored_at: Ints, turn: int, moves: Ints, scores: Floats, stale: Ints
) -> tuple[int, int, int]:
    """Put scored moves on the heap, and take off the stale ones on top or, if there are none, the best.

    Returns the heap's size, the number of stale moves, and the best move or -1.
    """
    for k in range(len(moves)):
        if scores[k] > -np.inf:
            at, size, scored_at[moves[k]] = size, size + 1, turn
            while at and _beats(scores[k], moves[k], keys[(at - 1) // 2], heap[(at - 1) // 2]):
                keys[at], heap[at], at = keys[(at - 1) // 2], heap[(at - 1) // 2], (at - 1) // 2
            keys[at], heap[at] = scores[k], moves[k]
    count = 0
    while size and count < len(stale) and not (count and scored_at[heap[0]] == turn):
        top, size, at = heap[0], size - 1, 0
        while 2 * at + 1 < size:
            child = 2 * at + 1
            child += _beats(keys[child + 1], heap[child + 1], keys[child], heap[child])
            if not _beats(keys[child], heap[child], keys[size], heap[size]):
                break
            keys[at], heap[at], at = keys[child], heap[child], child
        keys[at], heap[at] = keys[size], heap[size]
        if scored_at[top] == turn:
            return size, 0, top
        stale[count], count = top, count + 1
    return size, count, -1
