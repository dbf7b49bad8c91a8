"""Improving a selection by swapping each item for one of the few that gain most."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.solvers.greedy.gains import PartGains
from dsmodel.solvers.greedy.passes import Passes

_RIVALS = 64  # an item that gains less than so many others, beside the whole selection, seldom replaces one of it
_TRIAL_WORK = 50_000  # of the Python in one item's trial


def swapped(passes: Passes, work: float) -> Ints:
    """From the feasible point at which a pass has ended, for about that much work. It returns that point's levels."""
    gains, room, search = passes.gains, passes.room, passes.search
    assert isinstance(gains, PartGains)
    grid, end, has_gained = gains.grid, search.work + work, True
    while has_gained and search.work < end:
        is_made, has_gained = gains.is_made(), False
        others = gains.moves[~is_made]
        rivals = others[np.argsort(-gains.of(others), kind="stable")[:_RIVALS]]
        for slot in gains.moves[is_made]:
            gains.drop(slot)
            room.take(grid.ptr[grid.entry[slot]])
            prices, reliefs = room.weigh(trial := np.append(slot, rivals))
            scores = np.where((prices < np.inf) & ((reliefs > 0) | room.is_met), gains.of(trial), -np.inf)
            best = int(scores.argmax())
            if best and scores[best] > scores[0] + search.tol + gains.noise and _mends(passes, trial[best]):
                rivals[best - 1], slot, has_gained = slot, trial[best], True
            gains.take(slot)
            room.take(slot)
            search.spend(_TRIAL_WORK)
            if search.work > end:
                break
    levels = gains.levels
    gains.forget()
    return levels


def _mends(passes: Passes, slot: int) -> bool:
    """Whether every limit would hold with that move."""
    room, grid = passes.room, passes.gains.grid
    room.take(slot)
    is_met = room.is_met
    room.take(grid.ptr[grid.entry[slot]])
    return is_met
