"""Fusion moves: each entry keeps its level or takes a proposed one, and one cut chooses.

The choice is a binary problem whose lowest corner is the current point. Its split by sign is thus a split chosen at
that point, and the cut is one DCA step on it, along a fresh random chain. With one label proposed to all entries, this
is the expansion move of Boykov, Veksler and Zabih.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, groups_of
from dsmodel.lattice.cuts.maxflow import FlowNetwork
from dsmodel.lattice.evaluation.neighbours import Neighbours
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.runtime.jit import SLICE, inline, kernel
from dsmodel.lattice.runtime.slices import CALL_WORK, run
from dsmodel.solvers.discrete.cliques import Cliques

_NODES, _ENDS, _EDGES = range(3)  # in `tally`: the entries that may move, their links, and the edges of the cut
_LINK_WORK, _EDGE_WORK = 3, 8  # to look at a product, and at a table
_SAMPLED_SLOTS, _SHARED = 20_000, 2  # the values are labels if a sample has at most this many for each level


def fuse(function: LatticeFunction, x: Ints, proposal: Ints, random: np.random.Generator) -> Ints:
    """A mixture of the two points that is no worse than x."""
    entries, moves = np.flatnonzero(x != proposal), _Moves(function, x, random)
    moves.propose(entries, proposal[entries])
    return moves.x


def expand(function: LatticeFunction, x: Ints, random: np.random.Generator, allowed: Bools | None = None) -> Ints:
    """Propose each label in turn to all the entries that have it in an allowed slot."""
    grid, moves = function.grid, _Moves(function, x, random)
    allowed = np.ones(len(grid.values), dtype=bool) if allowed is None else allowed.copy()
    allowed[grid.ptr[:-1] + x] = False
    slots = np.flatnonzero(allowed)
    entry = np.repeat(np.arange(grid.n), np.diff(np.searchsorted(slots, grid.ptr)))
    level = slots - grid.ptr[entry]
    # A label is a value, since narrowed domains give it different levels; but a level where few values are shared.
    values = np.unique(grid.values[slots[:: 1 + len(slots) // _SAMPLED_SLOTS]])
    label = np.searchsorted(values, grid.values[slots]) if len(values) <= _SHARED * grid.width else level
    function.spend(10 * CALL_WORK + 40 * (len(slots) + grid.n))
    for group in groups_of(label.astype(np.uint16)):
        group = group[np.diff(entry[group], prepend=-1) > 0]  # the sample may have missed a value
        moves.propose(entry[group], level[group])
    return moves.x


class _Moves:
    """On pairs, the work of a move follows the number of entries that it proposes to change."""

    def __init__(self, function: LatticeFunction, x: Ints, random: np.random.Generator) -> None:
        self._function, self._pairs, self._random = function, function.landscape.pairs, random
        self.x, self._to, self._node = x.astype(np.int64), x.astype(np.int64), np.full(len(x), -1, np.int32)
        self._cliques = Cliques.of(function) if len(function.higher) else None
        # A cut that leaves out some terms only suggests a point, whose value decides.
        self._value = None if self._cliques is None or self._cliques.is_whole else function.place(x)

    def propose(self, entries: Ints, levels: Ints) -> None:
        """Each entry may be named once."""
        self._to[entries] = levels
        taken = self._chosen(entries)
        before, self.x[taken] = self.x[taken], self._to[taken]
        if self._value is not None and len(taken):
            if not (value := self._function.place(self.x)) < self._value:
                self.x[taken], value = before, self._value
            self._value = value
        self._to[entries], self._node[entries] = self.x[entries], -1

    def _chosen(self, entries: Ints) -> Ints:
        more, spend = self._cliques and self._cliques.majorant(self.x, self._to), self._function.spend
        moved, tally = entries.astype(np.int64), np.zeros(3, np.int64)
        linear = more.least_change()[entries] if more else np.zeros(len(entries))
        given = self._pairs, self.x, self._to, self._node, moved, linear, tally
        run(_screen, len(entries), spend, *given)
        count, room = tally[_NODES], tally[_ENDS] // 2 + (len(more.mixed) if more else 0)
        rank, ends, capacity = self._random.random(count), np.empty((2, room), np.int32), np.empty(room)
        run(_choices, count, spend, *given, rank, ends, capacity)
        moved, linear = moved[:count], linear[:count]
        if more:
            linear += more.linear[moved]
            _join_all(self._node[more.a], self._node[more.b], more.mixed, rank, linear, ends, capacity, tally)
        ends, capacity = ends[:, : tally[_EDGES]], capacity[: tally[_EDGES]]
        spend(10 * CALL_WORK + 20 * (count + len(capacity)))
        if not linear.min(initial=0) < 0 or not np.isfinite(linear.sum() + capacity.sum()):
            return moved[:0]
        return moved[FlowNetwork(count, ends[0], ends[1], capacity, capacity).min_cut(linear, spend)]


@inline
def _links(pairs: Neighbours, i: int) -> tuple[int, int]:
    return (0, len(pairs.matrix)) if len(pairs.matrix) else (pairs.link_ptr[i], pairs.link_ptr[i + 1])


@inline
def _product(pairs: Neighbours, x: Ints, to: Ints, i: int, link: int) -> tuple[Any, float, float]:
    """The other entry, the product's change if entry i alone moves, and its mixed difference."""
    j = link if len(pairs.matrix) else np.int64(pairs.link_to[link])
    weight = pairs.matrix[i, j] if len(pairs.matrix) else pairs.link_weight[link]
    weight *= pairs.offsets[pairs.ptr[i] + to[i]] - pairs.offsets[pairs.ptr[i] + x[i]]
    stay = pairs.offsets[pairs.ptr[j] + x[j]]
    return j, weight * stay, weight * (pairs.offsets[pairs.ptr[j] + to[j]] - stay)


@inline
def _table(pairs: Neighbours, x: Ints, to: Ints, i: int, place: int) -> tuple[int, float, float]:
    """The same for a table."""
    edge, cells = pairs.edges[np.uint64(place)], pairs.cells
    old, new, j = edge.start + edge.stride * x[i], edge.start + edge.stride * to[i], np.uint64(edge.other)
    stay, go = edge.other_stride * x[j], edge.other_stride * to[j]
    alone = cells[np.uint64(new + stay)] - cells[np.uint64(old + stay)]
    together = cells[np.uint64(new + go)] - cells[np.uint64(old + go)]
    return edge.other, edge.weight * alone, edge.weight * (together - alone)


@kernel
def _screen(
    at: int, pairs: Neighbours, x: Ints, to: Ints, node: Ints, moved: Ints, linear: Floats, tally: Ints
) -> tuple[int, int]:
    """Close up `moved` and number it, without the entries that would not gain even if all that attract them moved.

    `linear` comes with the least that other terms add for each, and leaves with what each changes by moving alone.
    """
    work = 0
    while at < len(moved) and work < SLICE:
        i, at = moved[at], at + 1
        rise, attraction = pairs.unary[pairs.ptr[i] + to[i]] - pairs.unary[pairs.ptr[i] + x[i]], linear[at - 1]
        first, last = _links(pairs, i)
        for link in range(first, last):
            _, alone, mixed = _product(pairs, x, to, i, link)
            rise, attraction = rise + alone, attraction + min(mixed, 0.0)
        for place in range(pairs.edge_ptr[i], pairs.edge_ptr[i + 1]):
            _, alone, mixed = _table(pairs, x, to, i, place)
            rise, attraction = rise + alone, attraction + min(mixed, 0.0)
        tables = pairs.edge_ptr[i + 1] - pairs.edge_ptr[i]
        work += 10 + _LINK_WORK * (last - first) + _EDGE_WORK * tables
        if rise + attraction < 0:
            node[i], moved[tally[_NODES]], linear[tally[_NODES]] = tally[_NODES], i, rise
            tally[_NODES] += 1
            tally[_ENDS] += last - first + tables
    return at, work


@inline
def _join(
    a: Any, b: Any, mixed: float, rank: Floats, linear: Floats, ends: Ints, capacity: Floats, tally: Ints
) -> None:
    if mixed > 0:  # linearised: the later node in the chain pays
        linear[a if rank[a] > rank[b] else b] += mixed
    elif mixed < 0:
        edge, tally[_EDGES] = tally[_EDGES], tally[_EDGES] + 1
        ends[0, edge], ends[1, edge], capacity[edge] = a, b, -mixed / 2
        linear[a] += mixed / 2
        linear[b] += mixed / 2


@kernel
def _join_all(
    a: Ints, b: Ints, mixed: Floats, rank: Floats, linear: Floats, ends: Ints, capacity: Floats, tally: Ints
) -> None:
    for k in range(len(mixed)):
        if a[k] >= 0 and b[k] >= 0:
            _join(np.int64(a[k]), np.int64(b[k]), mixed[k], rank, linear, ends, capacity, tally)


@kernel
def _choices(
    at: int,
    pairs: Neighbours,
    x: Ints,
    to: Ints,
    node: Ints,
    moved: Ints,
    linear: Floats,
    tally: Ints,
    rank: Floats,
    ends: Ints,
    capacity: Floats,
) -> tuple[int, int]:
    """Fill in the cut among the numbered entries."""
    work = 0
    while at < len(rank) and work < SLICE:
        a, i, at = at, moved[at], at + 1
        first, last = _links(pairs, i)
        for link in range(first, last):
            j, _, mixed = _product(pairs, x, to, i, link)
            if node[j] > a:
                _join(a, np.int64(node[j]), mixed, rank, linear, ends, capacity, tally)
        for place in range(pairs.edge_ptr[i], pairs.edge_ptr[i + 1]):
            if node[pairs.edges[place].other] > a:
                j, _, mixed = _table(pairs, x, to, i, place)
                _join(a, np.int64(node[j]), mixed, rank, linear, ends, capacity, tally)
        work += 10 + _LINK_WORK * (last - first) + _EDGE_WORK * (pairs.edge_ptr[i + 1] - pairs.edge_ptr[i])
    return at, work
