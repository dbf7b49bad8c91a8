"""Double greedy (Buchbinder, Feldman, Naor and Schwartz): the lowest and the highest point meet, an entry at a time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.evaluation.moves import NEXT, Landscape, move, value_change
from dsmodel.lattice.runtime.jit import kernel
from dsmodel.solvers.claims import DRIFT, Bound
from dsmodel.solvers.greedy.ceiling import Ceiling
from dsmodel.solvers.greedy.gains import LandscapeGains
from dsmodel.solvers.greedy.trail import Pick, Trail


def double_greedy(gains: LandscapeGains, trails: list[Trail]) -> None:
    """Its trail is that of the lower point. It joins `trails` at once, so that a limit keeps what was done."""
    grid, search, lower = gains.grid, gains.case.search, gains.function
    lowest, upper = np.zeros(grid.n, np.int64), replace(lower)
    gains.place(lowest)
    value = first = gains.value()
    trails.append(trail := Trail(grid, lowest, value, True))
    upper.place(grid.sizes - 1)
    changes, cursor = np.zeros(grid.n), np.zeros(3, np.int64)
    try:
        while not lower.run(_meet, upper.landscape, changes, cursor):
            upper.raise_failure()
        upper.raise_failure()
    finally:
        levels, seconds = lower.levels, search.seconds
        for entry in np.flatnonzero(levels):
            gains.levels[entry] = levels[entry]
            value = value + changes[entry] if gains.is_exact else gains.value()
            trail.add(Pick(grid.ptr[entry] + levels[entry], value, value < np.inf, seconds))
    if gains.diminish:
        # The best point gains no more over the meeting point than that does over the two ends.
        values = np.array([gains.value(), first, search.evaluate(grid.hi)])
        noise = DRIFT * 3 * np.abs(values).sum() + (4 * grid.n + 5) * gains.noise
        search.note_bound(Bound(float(values @ [3, -1, -1]), noise))
        for levels in (gains.base, gains.levels):
            gains.place(levels)
            search.note_bound(Ceiling(gains, None).at(gains.value(), gains.of(gains.moves)))


@kernel
def _meet(lower: Landscape, upper: Landscape, changes: Floats, cursor: Ints, limit: int) -> bool:
    """Each entry takes, at both points, the level that gains most at either. A tie goes to the lower level."""
    ptr = lower.pairs.ptr
    while cursor[NEXT] < len(changes) and lower.work[0] < limit:
        entry = cursor[NEXT]
        top = ptr[entry + 1] - ptr[entry] - 1
        best, least = 0, np.inf
        for level in range(top + 1):
            change = value_change(lower, entry, level) if level else np.inf
            change = min(change, value_change(upper, entry, level) if level < top else np.inf)
            if change < least:
                best, least = level, change
        changes[entry] = move(lower, entry, best)
        move(upper, entry, best)
        lower.work[0] += upper.work[0]
        upper.work[0] = 0
        cursor[NEXT] += 1
    return cursor[NEXT] == len(changes)
