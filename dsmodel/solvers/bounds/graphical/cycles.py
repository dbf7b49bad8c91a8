"""Tightening the relaxation: triangles that fill the frustrated cycles.

With each variable's labels split into the current one and the rest, a pair prefers that its two ends agree on which to
take, or that they differ. No labels satisfy a cycle on which an odd number differ, yet messages on pairs cannot tell.
"""

import numpy as np

from dsmodel.core.arrays import Floats, Ints, pointers
from dsmodel.core.memory import fits
from dsmodel.lattice.runtime.jit import SLICE, kernel
from dsmodel.lattice.runtime.slices import CALL_WORK, run
from dsmodel.solvers.bounds.graphical.dual import Dual
from dsmodel.solvers.bounds.graphical.field import Field, Scopes
from dsmodel.solvers.bounds.graphical.messages import preferences

_MOST_VISITS = 300  # of one search for a cycle; a longer one passes its messages too slowly to help
_ENOUGH = 1 / 4  # new triangles for each seed, or else weaker cycles are sought
_CYCLES_PER_SEED = 2  # in a grid, one on each side
_WEAKEST = 1 / 4, 1 / 32, 1e-3  # shares of the first pair's preference, in turn: a cycle gains about its weakest
_LARGEST_CLUSTER, _LEAST_ROOM, _GROWTH = 30_000, 30_000, 2  # in cells: one round may add this multiple of the field's
_BYTES_PER_REGION = 1000  # while the links are built
_WIDEST_PAIRED = 4  # a wider region has too many pairs for them all to pass messages


def tightened(dual: Dual, labels: Ints) -> Field:
    """With the pairs in its small regions, or once it has those with more triangles. The dual must be measured."""
    field, (sizes, ptr, members) = dual.field, dual.field.scopes
    region, first, second = field.scopes.pairs()
    arity = np.diff(ptr)[region]
    ends = members[np.stack([first, second], axis=1)]
    dual.spend(40 * CALL_WORK + 200 * len(ends))
    inner = ends[(arity > 2) & (arity <= _WIDEST_PAIRED)].ravel()
    if (paired := field.with_clusters(np.arange(0, len(inner) + 1, 2), inner)) is not field:
        return paired
    triangles = np.sort(_triangles(dual, labels, region[arity == 2], ends[arity == 2]), axis=1)
    cells = sizes[triangles].prod(axis=1)
    cells[cells > _LARGEST_CLUSTER] = 0
    triangles = triangles[(cells > 0) & (np.cumsum(cells) <= _LEAST_ROOM + _GROWTH * len(dual.shares))]
    if not fits(_BYTES_PER_REGION * (len(field.start) + 4 * len(triangles))):
        return field
    counts = np.tile([2, 2, 2, 3], len(triangles))
    return field.with_clusters(pointers(counts), triangles[:, [0, 1, 0, 2, 1, 2, 0, 1, 2]].ravel())


def _triangles(dual: Dual, labels: Ints, pairs: Ints, ends: Ints) -> Ints:
    """Those of the shortest frustrated cycle through each pair that the labels disappoint, the strongest first."""
    n, strength = len(labels), np.empty(len(pairs))
    given = *dual.arguments, dual.field.scopes, pairs, labels, dual.excess, dual.field.swept_ptr
    run(preferences, len(pairs), dual.spend, *given, strength)
    seeds = np.flatnonzero(strength < -dual.bound.noise)
    seeds = seeds[np.argsort(strength[seeds], kind="stable")]
    arcs = np.argsort(ends.ravel(), kind="stable")
    graph = pointers(np.bincount(ends.ravel(), minlength=n)), ends[:, ::-1].ravel()[arcs], strength[arcs // 2]
    found, count, marks = (
        np.empty((2 * len(pairs) + _MOST_VISITS, 3), np.int64),
        np.zeros(1, np.int64),
        np.full((4, n), -1),
    )
    for share in _WEAKEST:
        marks[0] = -1
        run(_search, len(seeds), dual.spend, *graph, ends[seeds], -share * strength[seeds], marks, found, count)
        scopes = Scopes(labels, np.arange(count[0] + 1) * 3, found[: count[0]].ravel())
        dual.spend(10 * CALL_WORK + 60 * (len(dual.least) + count[0]))
        if (~dual.field.scopes.include(scopes.keys)).sum() >= _ENOUGH * len(seeds):
            break
    return found[: count[0]]


@kernel
def _search(
    at: int,
    ptr: Ints,
    heads: Ints,
    strength: Floats,
    seeds: Ints,
    weakest: Floats,
    marks: Ints,
    found: Ints,
    count: Ints,
) -> tuple[int, int]:
    """Breadth first from one end of each seed to the other, over an even number of pairs that differ."""
    seen, parent, is_odd, queue, work = marks[0], marks[1], marks[2], marks[3], 0
    while at < len(seeds) and work < SLICE:
        source, sink, done, queued, end, cycles = seeds[at, 0], seeds[at, 1], 0, 1, _MOST_VISITS, 0
        seen[source], is_odd[source], queue[0] = at, 0, source
        while done < min(queued, end) and cycles < _CYCLES_PER_SEED:
            u, done = queue[done], done + 1
            work += 10 + 5 * (ptr[u + 1] - ptr[u])
            for arc in range(ptr[u], ptr[u + 1]):
                v, odd = heads[arc], is_odd[u] ^ (strength[arc] < 0)
                if abs(strength[arc]) < weakest[at] or seen[v] == at:
                    continue
                if v != sink:
                    seen[v], parent[v], is_odd[v], queue[queued], queued = at, u, odd, v, queued + 1
                elif not odd and u != source and count[0] + _MOST_VISITS <= len(found):
                    last, end, cycles = u, min(end, queued), cycles + 1
                    while last != source:
                        row = found[count[0]]
                        row[0], row[1], row[2], last = sink, last, parent[last], parent[last]
                        count[0] += 1
        at += 1
    return at, work
