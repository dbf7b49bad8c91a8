"""Points at which to try a claim: near the answer and far from it."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.entries import Entries

_CHECKING_SHARE = 0.01  # of a search's work: checking its answer should not be felt
_LEAST_CHECKING, _MOST_CHECKING = 5e5, 1e7  # the least covers all the neighbours in a small model
_FINEST_STEP = 1e-6  # of an interval: shorter steps gain only by leaning on tolerances


def affordable(search_work: float, cost: float) -> int:
    """How many trials of that cost a check may make; at least one."""
    return max(1, int(np.clip(_CHECKING_SHARE * search_work, _LEAST_CHECKING, _MOST_CHECKING) / cost))


def with_entries_at(x: Floats, moved: Ints, values: Floats) -> Floats:
    """A column for each moved entry: x, with that entry at its new value."""
    points = np.repeat(x[:, None], len(moved), axis=1)
    points[moved, np.arange(len(moved))] = values
    return points


def steps(entries: Entries, x: Floats, count: int, random: np.random.Generator, real: bool = False) -> Floats:
    """Up to `count` columns, each with one entry a step up or down. A `real` entry's step has a random length."""
    movable = np.flatnonzero((entries.grid.sizes > 1) & (real | ~entries.continuous))
    picks = random.choice(2 * len(movable), min(count, 2 * len(movable)), replace=False)
    moved, way = movable[picks // 2], 2 * (picks % 2) - 1
    return with_entries_at(x, moved, _stepped(entries, x, moved, way, random))


def rivals(entries: Entries, x: Floats, count: int, random: np.random.Generator) -> Floats:
    """About `count` columns: neighbours, exchanges, jumps of one entry, corners and random points."""
    points, share = [steps(entries, x, -(-count // 2), random, real=True)], min(count // 8, 8 + 2 * entries.n)
    if share and entries.n:
        moved, every = random.integers(entries.n, size=(3, share)), np.arange(entries.n)[:, None]
        exchanges = with_entries_at(x, moved[0], _stepped(entries, x, moved[0], np.ones(share, int), random))
        exchanges[moved[1], np.arange(share)] = _stepped(entries, x, moved[1], -np.ones(share, int), random)
        jumps = with_entries_at(x, moved[2], entries.spread(random.random(share), moved[2]))
        fractions = random.random((entries.n, 2 * share))
        fractions[:, ::2] = fractions[:, ::2] < np.linspace(0, 1, share)
        points += [exchanges, jumps, entries.spread(fractions, every)]
    return np.hstack(points)


def _stepped(entries: Entries, x: Floats, moved: Ints, way: Ints, random: np.random.Generator) -> Floats:
    widths = np.where(entries.unbounded, np.maximum(np.abs(x), 1.0), entries.hi - entries.lo)[moved]
    lengths = widths * _FINEST_STEP ** random.random(len(moved))
    real = np.clip(x[moved] + way * lengths, entries.lo[moved], entries.hi[moved])
    if entries.are_plain_intervals:
        return real
    return np.where(entries.continuous[moved], real, entries.shifted(x[moved], way, moved))


def swaps(x: Floats, count: int, random: np.random.Generator) -> Floats:
    """`count` columns, each with the values of two entries exchanged. They may leave their domains."""
    first = random.integers(len(x), size=count)
    second = random.choice(np.flatnonzero(x != np.median(x)) if np.ptp(x) else [0], count)
    points = with_entries_at(x, first, x[second])
    points[second, np.arange(count)] = x[first]
    return points
