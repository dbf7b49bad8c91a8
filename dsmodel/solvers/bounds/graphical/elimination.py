"""Variable elimination: an order whose tables stay small, and the exact minimum along it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import EPS, Floats, Ints, Sparse, pointers, reduce_segments
from dsmodel.core.memory import fits
from dsmodel.lattice.runtime.jit import SLICE, Spend, inline, kernel, record, routine
from dsmodel.lattice.runtime.slices import CALL_WORK, run
from dsmodel.solvers.bounds.graphical.dual import ROUNDINGS
from dsmodel.solvers.bounds.graphical.field import Field, Scopes
from dsmodel.solvers.bounds.graphical.messages import expand
from dsmodel.solvers.claims import NO_POINT, Bound

_LOG_LARGEST = 22.01  # log2 of the cells in one bucket, which is not interrupted
_MOST_STORED = 4e7  # cells in all the tables that are kept for the way back
_CELL_WORK, _BUCKET_WORK, _PROBE_WORK = 5, 400, 12
_FILL_PER_EDGE = 8  # room for the edges that elimination adds; an order that needs more is seldom affordable

_VERTEX = record(head="i8", bits="f8", score="f8", gone="?")  # `bits` is log2 of the cells in its bucket
_TALLY = record(arcs="i8", cells="f8")


class Plan(NamedTuple):
    """Step s eliminates `order[s]`, and leaves a table on `members[ptr[s]:ptr[s + 1]]`."""

    order: Ints
    ptr: Ints
    members: Ints
    work: float


def adjacency(scopes: Scopes) -> Sparse:
    _, first, second = scopes.pairs()
    i, j = scopes.members[first], scopes.members[second]
    return sp.csr_array((np.ones(2 * len(i)), (np.append(i, j), np.append(j, i))), shape=(scopes.n, scopes.n))


def banded_order(neighbours: Sparse, sizes: Ints) -> tuple[Ints, float]:
    """The turn of each variable in a front that crosses the graph, as suits a strip; and a ceiling on its work."""
    turn = np.argsort(sp.csgraph.reverse_cuthill_mckee(sp.csr_matrix(neighbours), symmetric_mode=True))
    joins = np.minimum(reduce_segments(np.minimum, turn[neighbours.indices], neighbours.indptr, len(turn)), turn)
    bits = np.log2(sizes)
    front = np.cumsum(np.bincount(joins, bits, len(turn) + 1) - np.bincount(turn + 1, bits, len(turn) + 1))
    fit = front.max() <= _LOG_LARGEST
    return turn, _CELL_WORK * float(np.exp2(front).sum()) + _BUCKET_WORK * len(turn) if fit else np.inf


def plan(scopes: Scopes, most_work: float, spend: Spend) -> Plan | None:
    """The better of a banded and a least-fill order; None if both need more work than that, or too much memory."""
    if not scopes.n:
        return Plan(scopes.sizes, scopes.ptr, scopes.members, 0.0)
    neighbours = adjacency(scopes)
    turn, banded_work = banded_order(neighbours, scopes.sizes)
    spend(40 * CALL_WORK + 100 * neighbours.nnz)
    found = None
    if banded_work > min(most_work, 10 * _BUCKET_WORK * scopes.n):
        found = _follow(neighbours, scopes.sizes, turn[:0], min(most_work, banded_work), spend)
    if found is None and banded_work <= most_work:
        return _follow(neighbours, scopes.sizes, turn, most_work, spend)
    return found


def _follow(neighbours: Sparse, sizes: Ints, turn: Ints, most_work: float, spend: Spend) -> Plan | None:
    """The order of those turns or, without any, of least fill."""
    n, upper, bits = len(sizes), sp.coo_array(sp.triu(neighbours)), np.log2(sizes)
    room = int(max(_FILL_PER_EDGE * upper.nnz, min(n * n / 2, _LOG_LARGEST * n, 2**16)))
    if not fits(100 * room):
        return None
    vertices, tally = np.zeros(n, _VERTEX), np.zeros(1, _TALLY)
    vertices["head"], vertices["bits"], vertices["score"] = -1, bits, np.inf
    arcs, edges = np.empty((2 * room, 2), np.int64), np.zeros(2 ** int(1.5 * room + 1).bit_length(), np.int64)
    winners, given = np.append(np.zeros(n, np.int64), np.arange(n)), np.stack([upper.row, upper.col]).astype(np.int64)
    order, ptr, members = np.empty(n, np.int64), np.zeros(n + 1, np.int64), np.empty(room + n, np.int64)
    at, graph, near = 0, (vertices, arcs, edges, tally), np.empty(n, np.int64)
    while at < upper.nnz + 2 * n:
        at, work = _order(at, graph, given, bits, turn, winners, near, order, ptr, members, most_work / _CELL_WORK)
        spend(work + 10 * CALL_WORK)
        if at < 0:
            return None
    members = members[: ptr[-1]]
    stored = reduce_segments(np.multiply, sizes[members], ptr, empty=1).sum()
    ahead = _CELL_WORK * float(tally["cells"][0]) + _BUCKET_WORK * n
    return Plan(order, ptr, members, ahead) if stored <= _MOST_STORED and fits(16 * stored) else None


@inline
def _probe(edges: Ints, a: int, b: int) -> tuple[int, int]:
    """An edge's key, and the place in the hash table that holds it or is free for it."""
    key = (min(a, b) << 31) + max(a, b)
    place = (min(a, b) * 2654435761 + max(a, b) * 40503) & (len(edges) - 1)
    while edges[place] != 0 and edges[place] != key:
        place = (place + 1) & (len(edges) - 1)
    return key, place


@routine
def _join(graph: Any, bits: Floats, a: int, b: int) -> None:
    vertices, arcs, edges, tally = graph
    key, place = _probe(edges, a, b)
    if edges[place] == 0:
        edges[place] = key
        for u, v in ((a, b), (b, a)):
            arc = tally[0].arcs
            arcs[arc, 0], arcs[arc, 1], vertices[u].head, tally[0].arcs = v, vertices[u].head, arc, arc + 1
            vertices[u].bits += bits[v]


@routine
def _neighbours(graph: Any, v: int, out: Ints) -> int:
    """Those that are left. The others are unlinked on the way."""
    vertices, arcs, _, _ = graph
    arc, count, vertices[v].head = vertices[v].head, 0, -1
    while arc >= 0:
        following = arcs[arc, 1]
        if not vertices[arcs[arc, 0]].gone:
            out[count], arcs[arc, 1], vertices[v].head, count = arcs[arc, 0], vertices[v].head, arc, count + 1
        arc = following
    return count


@routine
def _rescore(graph: Any, v: int, turn: Ints, winners: Ints, near: Ints) -> int:
    """`winners` is a tournament among the vertices, whose second place holds the one of least score."""
    vertices, edges, count = graph[0], graph[2], 0
    if vertices[v].gone or (vertices[v].bits > _LOG_LARGEST and not len(turn)):
        vertices[v].score = np.inf
    elif len(turn):
        vertices[v].score = turn[v]
    else:
        count, vertices[v].score = _neighbours(graph, v, near), vertices[v].bits
        for a in range(count):
            for b in range(a):
                vertices[v].score += edges[_probe(edges, near[a], near[b])[1]] == 0
    place = (len(vertices) + v) // 2
    while place >= 1:
        left, right = winners[2 * place], winners[2 * place + 1]
        winners[place], place = left if vertices[left].score <= vertices[right].score else right, place // 2
    return _PROBE_WORK * (10 + count * count // 2)


@kernel
def _order(
    at: int,
    graph: Any,
    given: Ints,
    bits: Floats,
    turn: Ints,
    winners: Ints,
    near: Ints,
    order: Ints,
    ptr: Ints,
    members: Ints,
    most_cells: float,
) -> tuple[int, int]:
    """Join the given edges, score each vertex, and eliminate them all. It stops at -1 if that cannot be afforded."""
    (vertices, arcs, _, tally), n, work = graph, len(order), 0
    while at < given.shape[1] + 2 * n and work < SLICE:
        step, at = at - given.shape[1] - n, at + 1
        if step < -n:
            _join(graph, bits, given[0, at - 1], given[1, at - 1])
            work += 3 * _PROBE_WORK
        elif step < 0:
            work += _rescore(graph, step + n, turn, winners, near)
        else:
            v = order[step] = winners[1]
            tally[0].cells += 2.0 ** vertices[v].bits
            if vertices[v].score == np.inf or vertices[v].bits > _LOG_LARGEST or tally[0].cells > most_cells:
                return -1, work
            scope, vertices[v].gone = members[ptr[step] :], True
            count = _neighbours(graph, v, scope)
            ptr[step + 1] = ptr[step] + count
            for a in range(count):
                vertices[scope[a]].bits -= bits[v]
                if tally[0].arcs + 2 * a > len(arcs):
                    return -1, work
                for b in range(a):
                    _join(graph, bits, scope[a], scope[b])
            work += _PROBE_WORK * count * count + _rescore(graph, v, turn, winners, near)
            for a in range(count):
                work += _rescore(graph, scope[a], turn, winners, near)
    return at, work


def eliminate(field: Field, steps: Plan, spend: Spend) -> tuple[Bound, Ints]:
    """The minimum of a field of unit weights and no negative cell, and labels that attain it."""
    sizes, n = field.scopes.sizes, field.scopes.n
    if not n:
        return Bound(field.constant, field.noise), sizes
    left = reduce_segments(np.multiply, sizes[steps.members], steps.ptr, empty=1)
    start = np.append(field.start, len(field.cells) + pointers(left)[:-1])
    cells = np.empty(len(field.cells) + left.sum())
    cells[: len(field.cells)] = field.cells
    tables = field.scopes.joined(Scopes(sizes, steps.ptr, steps.members))
    bucket = reduce_segments(np.minimum, np.argsort(steps.order)[tables.members], tables.ptr, empty=n)
    inputs, input_ptr = np.argsort(bucket, kind="stable"), pointers(np.bincount(bucket, minlength=n))
    largest, labels, strides = (left * sizes[steps.order]).max(), np.zeros(n, np.int64), np.zeros(n, np.int64)
    scratch = np.empty(largest), np.empty((2, largest), np.int64), strides
    spend(15 * CALL_WORK + len(cells) + 60 * len(start))
    run(_buckets, 2 * n, spend, tables, start, cells, steps.order, inputs, input_ptr, labels, *scratch)
    rest = float(cells[start[bucket == n]].sum())
    noise = field.noise + EPS * ((len(start) + ROUNDINGS) * rest + abs(field.constant))
    return Bound(field.constant + rest, noise) if field.constant + rest < np.inf else NO_POINT, labels


@kernel
def _buckets(
    at: int,
    tables: Scopes,
    start: Ints,
    cells: Floats,
    order: Ints,
    inputs: Ints,
    input_ptr: Ints,
    labels: Ints,
    total: Floats,
    index: Ints,
    strides: Ints,
) -> tuple[int, int]:
    """Each step adds up its inputs and minimises out its variable, into one of the last tables. Then the way back."""
    (sizes, ptr, members), n, work, inner, outer = tables, len(order), 0, index[0], index[1]
    while at < 2 * n and work < SLICE:
        forward, step, at = at < n, min(at, 2 * n - 1 - at), at + 1
        v, result, count = order[step], len(start) - n + step, 1
        for m in range(ptr[result], ptr[result + 1] if forward else 0):
            count *= sizes[members[m]]
        for c in range(count * sizes[v]):
            total[c] = 0.0
        for f in inputs[input_ptr[step] : input_ptr[step + 1]]:
            stride, low, high, inner[0], outer[0] = 1, 1, 1, 0, start[f]
            for m in range(ptr[f + 1] - 1, ptr[f] - 1, -1):
                strides[members[m]], outer[0] = stride, outer[0] + stride * labels[members[m]]
                stride *= sizes[members[m]]
            for m in range(ptr[result + 1] - 1, ptr[result] - 1 if forward else ptr[result + 1], -1):
                if low * low < count * sizes[v]:
                    low = expand(inner, low, sizes[members[m]], strides[members[m]])
                else:
                    high = expand(outer, high, sizes[members[m]], strides[members[m]])
            for h in range(expand(outer, high, sizes[v], strides[v])):
                row, table = total[h * low :], cells[outer[h] :]
                for c in range(low):
                    row[c] += table[np.uint64(inner[c])]
            for m in range(ptr[f], ptr[f + 1]):
                strides[members[m]] = 0
            work += 60 + count * sizes[v]
        out = cells[start[result] :]
        for t in range(sizes[v]):
            row = total[t * count :]
            for c in range(count if forward else 0):
                out[c] = min(out[c], row[c]) if t else row[c]
            if not forward and total[t] < total[labels[v]]:
                labels[v] = t
        work += 2 * count * sizes[v]
    return at, work
