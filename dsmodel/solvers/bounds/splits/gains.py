"""Listing the good sets of a submodular gain on binary entries, depth first along greedy's path.

A set's supersets gain no more than the best affordable gains at the set (Nemhauser and Wolsey). That bound is
weaker than a mixture of many, but it costs only one gain for each entry, which wins where few are left to choose.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.analysis.judge import ATTRACTS, Judge
from dsmodel.core.arrays import Floats, Ints, reduce_segments
from dsmodel.lattice.evaluation.moves import Landscape, is_feasible, move, value_change
from dsmodel.lattice.runtime.jit import inline, kernel, record, routine
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.splits.heap import heapify, pop
from dsmodel.solvers.bounds.splits.remainder import drift_of, is_held_exactly
from dsmodel.solvers.bounds.splits.thresholds import Limits
from dsmodel.solvers.case import Case

_FRAME = record(value="f8", room="f8", count="i8", next="i8")
_GOING, _FOUND, _DONE, _TOO_DEEP = range(4)
_DEEPEST = 40  # no search of larger sets would end
_MOST_COST = 2e5  # of a circuit whose class is worth judging
_SORTING_WORK = 40  # for each candidate


class _Stack(NamedTuple):
    """For the set at each depth: the entries that may join it, best change in value for their usage first."""

    depth: Ints
    frames: Floats
    entries: Ints
    changes: Floats
    usage: Floats  # this and the next by entry
    latest: Floats
    keys: Floats


@inline
def _other_level(landscape: Landscape, entry: int) -> int:
    return 1 - landscape.pairs.level[entry]


@routine
def _best_changes(stack: _Stack, depth: int, first: int, room: float) -> tuple[float, float]:
    """The least total of the changes from `first` on, with the last one in part; and what a unit of room is worth."""
    total = 0.0
    for at in range(first, stack.frames[depth].count):
        change, usage = stack.changes[depth, at], stack.usage[stack.entries[depth, at]]
        if change >= 0:
            break
        if usage > room:
            return total + change * room / usage, -change / usage
        total, room = total + change, room - usage
    return total, 0.0


@routine
def _rank(landscape: Landscape, stack: _Stack, depth: int) -> None:
    entries, count = stack.entries[depth], stack.frames[depth].count
    for at in range(count):
        change = stack.latest[entries[at]] = value_change(landscape, entries[at], _other_level(landscape, entries[at]))
        stack.keys[at] = change / stack.usage[entries[at]] if change else 0.0
    heapify(stack.keys[:count], entries[:count])
    for at in range(count):
        pop(stack.keys[at:count], entries[at:count])
        stack.changes[depth, at] = stack.latest[entries[at]]
    stack.frames[depth].next = 0
    landscape.work[0] += _SORTING_WORK * count


@kernel
def _list_sets(landscape: Landscape, stack: _Stack, cutoff: float, limit: int) -> int:
    """Go on until the current set is feasible and below the cutoff, or the work is spent."""
    while landscape.work[0] < limit:
        depth = stack.depth[0]
        frame = stack.frames[depth]
        if frame.next < 0:
            _rank(landscape, stack, depth)
        at = frame.next
        if at == frame.count or frame.value + _best_changes(stack, depth, at, frame.room)[0] >= cutoff:
            if depth == 0:
                return _DONE
            stack.depth[0] -= 1
            entry = stack.entries[depth - 1, stack.frames[depth - 1].next - 1]
            move(landscape, entry, _other_level(landscape, entry))
            continue
        entry = stack.entries[depth, at]
        value, room = frame.value + stack.changes[depth, at], frame.room - stack.usage[entry]
        more, worth = _best_changes(stack, depth, at + 1, room)
        frame.next += 1
        landscape.work[0] += _SORTING_WORK + frame.count - at
        if value + more >= cutoff:
            continue
        if depth + 1 == _DEEPEST:
            return _TOO_DEEP
        child = stack.frames[depth + 1]
        child.value, child.room, child.count, child.next = value, room, 0, -1
        for later in range(at + 1, frame.count):
            other = stack.entries[depth, later]
            reduced = stack.changes[depth, later] + worth * stack.usage[other]
            if stack.usage[other] <= room and value + more + reduced < cutoff:
                stack.entries[depth + 1, child.count] = other
                child.count += 1
        move(landscape, entry, _other_level(landscape, entry))
        stack.depth[0] += 1
        if value < cutoff and is_feasible(landscape):
            return _FOUND
    return _GOING


class Gains:
    def __init__(self, case: Case, usage: Floats, room: float) -> None:
        self.function, self.room, n = case.state.function, room, len(usage)
        self._evaluate, self._noise = case.search.evaluate, drift_of(case.program.objective)
        by_depth = np.zeros(_DEEPEST, _FRAME), np.zeros((_DEEPEST, n), np.int64), np.zeros((_DEEPEST, n))
        self._stack = _Stack(np.zeros(1, np.int64), *by_depth, usage, *np.zeros((2, n)))

    @staticmethod
    def of(case: Case, limits: Limits, node_entry: Ints) -> Gains | None:
        """None unless the objective is supermodular. The bound keeps one budget: the tightest that only fills."""
        terms, usage = case.program.objective, limits.usage
        if terms.entries.grid.width != 2 or terms.total.pruned.circuit.cost > _MOST_COST:
            return None
        if not (is_held_exactly(terms) and Judge.of(terms).proof(ATTRACTS)):
            return None
        by_entry, room = np.zeros(terms.entries.n), np.inf
        fills = np.flatnonzero(reduce_segments(np.minimum, usage.data, usage.indptr) > 0)
        if len(fills):
            row = fills[np.argmax(np.diff(usage.indptr)[fills] * (1 - limits.most / usage.sum(axis=1))[fills])]
            by_entry[node_entry], room = usage[[row]].toarray()[0], limits.most[row]
        return Gains(case, by_entry, room)

    def closes(self, box: Box, incumbent: Incumbent, work: float) -> bool:
        """Whether that work is enough to offer every point of the box that beats the cutoff."""
        function, stack, end = self.function, self._stack, incumbent.work + work
        levels = function.grid.nearest(box.lo)
        room, value = self.room - stack.usage @ levels, float(self._evaluate(box.lo))
        free = np.flatnonzero((box.lo < box.hi) & (stack.usage <= room))
        stack.depth[0], stack.frames[0], stack.entries[0, : len(free)] = 0, (value, room, len(free), -1), free
        status = _FOUND if value < incumbent.cutoff + self._noise else _GOING
        while status in (_GOING, _FOUND) and incumbent.work < end:
            if status == _FOUND:
                incumbent.offer(function.grid.at(levels))
            function.place(levels)  # which clears the round-off of the moves so far
            status, levels = function.run(_list_sets, stack, incumbent.cutoff + self._noise), function.levels
        return status == _DONE
