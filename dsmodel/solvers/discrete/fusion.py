"""Fusion moves for pairwise functions: each entry keeps its level or takes a proposed one, and one cut chooses.

The choice is a binary problem whose lowest corner is the current point. Its split by sign is thus a re-oriented
split, and the cut is one DCA step on it, along a fresh random chain.
"""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.cuts.binary import BinaryForm, Cut
from dsmodel.lattice.evaluation.neighbours import Neighbours, pair_cost
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.runtime.jit import inline, kernel


def fuse(function: LatticeFunction, x: Ints, proposal: Ints, random: np.random.Generator) -> Ints:
    """A mixture of the two points that is no worse than either."""
    moved = np.flatnonzero(x != proposal)
    if not len(moved):
        return x
    function.place(x)
    pairs, node = function.landscape.pairs, np.full(len(x), -1)
    node[moved] = np.arange(len(moved))
    room = (len(moved) ** 2 * bool(len(pairs.matrix)) + len(pairs.link_to) + len(pairs.edges)) // 2 + 1
    linear, ends, weight = np.zeros(len(moved)), np.empty((2, room), np.int32), np.empty(room)
    count = _choices(pairs, moved, node, proposal.astype(np.int64), random.random(len(moved)), linear, ends, weight)
    function.spend(10 * room + 100_000)
    form = BinaryForm(linear, ends[0, :count], ends[1, :count], weight[:count], moved[:0], moved[:0])
    taken, fused = moved[Cut(form, function.spend).minimise()], x.copy()
    fused[taken] = proposal[taken]
    return fused


@inline
def _join(a: int, b: int, mixed: float, rank: Floats, linear: Floats, ends: Ints, weight: Floats, count: int) -> int:
    if mixed > 0:  # linearised: the later node in the chain pays
        linear[a if rank[a] > rank[b] else b] += mixed
    elif mixed < 0:
        ends[0, count], ends[1, count], weight[count] = a, b, mixed
    return count + (mixed < 0)


@kernel
def _choices(
    pairs: Neighbours, moved: Ints, node: Ints, to: Ints, rank: Floats, linear: Floats, ends: Ints, weight: Floats
) -> int:
    """Fill in the binary problem, and return how many edges attract."""
    count, at, offsets, cells = 0, pairs.level, pairs.offsets, pairs.cells
    for a, i in enumerate(moved):
        linear[a] += pair_cost(pairs, i, to[i])
        step = offsets[pairs.ptr[i] + to[i]] - offsets[pairs.ptr[i] + at[i]]
        dense = len(pairs.matrix) > 0
        for link in range(a + 1, len(moved)) if dense else range(pairs.link_ptr[i], pairs.link_ptr[i + 1]):
            j = moved[link] if dense else np.int64(pairs.link_to[link])
            if node[j] > a:
                mixed = step * (offsets[pairs.ptr[j] + to[j]] - offsets[pairs.ptr[j] + at[j]])
                mixed *= pairs.matrix[i, j] if dense else pairs.link_weight[link]
                count = _join(a, node[j], mixed, rank, linear, ends, weight, count)
        for place in range(pairs.edge_ptr[i], pairs.edge_ptr[i + 1]):
            edge = pairs.edges[place]
            if node[edge.other] > a:
                old, new = edge.start + edge.stride * at[i], edge.start + edge.stride * to[i]
                stay, go = edge.other_stride * at[edge.other], edge.other_stride * to[edge.other]
                mixed = cells[new + go] - cells[new + stay] - cells[old + go] + cells[old + stay]
                count = _join(a, node[edge.other], edge.weight * mixed, rank, linear, ends, weight, count)
    return count
