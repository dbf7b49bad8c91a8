"""Fiduccia and Mattheyses' refinement: move the best vertex that has not moved yet, and keep the best point passed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import EPS, Floats, Ints
from dsmodel.lattice.runtime.jit import SLICE, Spend, inline, kernel, random_below, random_bits, record, routine
from dsmodel.solvers.neighbourhoods.partition.graph import CALL, Graph, Limits

# `stamp` breaks ties for the vertex last touched, so that moves stay together. `place` is -1 once it has moved.
_VERTEX = record(gain="f8", stamp="i8", place="i8")
_STATE = record(load="f8", cost="f8", noise="f8", largest="f8", clock="i8", failures="i8")
_ARC_WORK, _MOVE_WORK = 22, 90
_PATIENCE = 15, 300  # moves without a gain that end a pass: a few times the root of the vertices, within these limits
_SWINGS = 6  # a pass may stray from the limits by the largest size times a power of 2 below this
_ROUND_OFF = 64 * EPS  # of all the weights together
_CANDIDATES = 200  # on each side, for the last exchange


class Halves(NamedTuple):
    """Each vertex's side, by how much the limits are missed, and the cost."""

    side: Ints
    excess: float
    cost: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.cost


def refined(graph: Graph, side: Ints, limits: Limits, passes: int, seed: Ints, spend: Spend) -> Halves:
    """Meet the limits, and go on until that many passes in a row gain nothing."""
    return _refined(graph, side, limits, passes, seed, spend)[0]


def balanced(graph: Graph, side: Ints, limits: Limits, passes: int, seed: Ints, spend: Spend) -> Halves:
    """The same, but where unequal sizes keep the passes from meeting the limits, an exchange is chosen by size."""
    halves, gains = _refined(graph, side, limits, passes, seed, spend)
    while halves.excess > 0:
        side = _exchanged(graph, halves.side, gains, limits)
        spend(graph.pass_work + 10 * min(_CANDIDATES, graph.n) ** 2)
        closer, gains = _refined(graph, side, limits, 1, seed, spend)
        if closer.excess > halves.excess / 2:
            return min(halves, closer, key=lambda each: each.rank)
        halves = closer
    return halves


def _refined(graph: Graph, side: Ints, limits: Limits, passes: int, seed: Ints, spend: Spend) -> tuple[Halves, Floats]:
    n, side = graph.n, side.astype(np.int32)
    vertices, state, heaps = np.empty(n, _VERTEX), np.zeros(1, _STATE), np.zeros((3, n + 1), np.int32)
    _begin(graph, side, vertices, heaps, state, seed)
    spend(2 * graph.pass_work)
    lo, hi = map(float, limits)
    patience, done = int(min(max(2 * n**0.5, _PATIENCE[0]), _PATIENCE[1])), False
    while not done:
        work, done = _passes(graph, side, vertices, heaps, state, seed, lo, hi, patience, passes)
        spend(work + CALL)
    return Halves(side, limits.excess(float(graph.size @ side)), float(state["cost"][0])), vertices["gain"]


def _exchanged(graph: Graph, side: Ints, gains: Floats, limits: Limits) -> Ints:
    """After the move or swap of cheap vertices that comes nearest to the limits, and the cheapest of those."""
    order = np.argsort(-gains)
    joining, leaving = (order[side[order] == each][:_CANDIDATES] for each in (0, 1))
    load = graph.size @ side + np.subtract.outer(np.append(graph.size[joining], 0), np.append(graph.size[leaving], 0))
    excess = np.maximum(np.maximum(limits.lo - load, load - limits.hi), 0)
    gain = np.add.outer(np.append(gains[joining], 0), np.append(gains[leaving], 0))
    i, j = divmod(int(np.argmax(np.where(excess == excess.min(), gain, -np.inf))), len(leaving) + 1)
    side = side.copy()
    side[joining[i : i + 1]], side[leaving[j : j + 1]] = 1, 0
    return side


@inline
def _is_before(vertices: Ints, u: int, v: int) -> bool:
    a, b = vertices[u], vertices[v]
    return a.gain > b.gain or (a.gain == b.gain and a.stamp > b.stamp)


@routine
def _settle(vertices: Ints, heap: Ints, v: int, at: int) -> None:
    """Put v into the heap, starting from a free place. `heap[0]` is its length."""
    while at > 1 and _is_before(vertices, v, heap[at // 2]):
        heap[at] = heap[at // 2]
        vertices[heap[at]].place = at
        at //= 2
    while 2 * at <= heap[0]:
        child = 2 * at
        if child < heap[0] and _is_before(vertices, heap[child + 1], heap[child]):
            child += 1
        if not _is_before(vertices, heap[child], v):
            break
        heap[at] = heap[child]
        vertices[heap[at]].place = at
        at = child
    heap[at], vertices[v].place = v, at


@inline
def _push(vertices: Ints, heap: Ints, v: int) -> None:
    heap[0] += 1
    _settle(vertices, heap, v, np.int64(heap[0]))  # type: ignore[arg-type]


@kernel
def _begin(graph: Graph, side: Ints, vertices: Ints, heaps: Ints, state: Ints, seed: Ints) -> None:
    now = state[0]
    for v in range(len(side)):
        gain = graph.bias[v] if side[v] else -graph.bias[v]
        now.cost += graph.bias[v] * side[v]
        now.load += graph.size[v] * side[v]
        now.largest = max(now.largest, graph.size[v])
        total = abs(gain)
        for arc in range(graph.ptr[v], graph.ptr[v + 1]):
            weight = graph.weight[arc]
            total += abs(weight)
            if side[graph.head[arc]] == side[v]:
                gain -= weight
            else:
                gain += weight
                now.cost += weight / 2
        now.noise += _ROUND_OFF * total
        vertices[v].gain, vertices[v].stamp = gain, -random_bits(seed)
        _push(vertices, heaps[side[v]], v)


@routine
def _flip(graph: Graph, side: Ints, vertices: Ints, heaps: Ints, state: Ints, v: int) -> int:
    """Move a vertex that is in no heap, and return the work."""
    now = state[0]
    side[v] = 1 - side[v]
    now.load += graph.size[v] if side[v] else -graph.size[v]
    now.cost -= vertices[v].gain
    vertices[v].gain = -vertices[v].gain
    for arc in range(graph.ptr[v], graph.ptr[v + 1]):
        u = np.int64(graph.head[arc])
        now.clock += 1
        vertices[u].gain += -2 * graph.weight[arc] if side[u] == side[v] else 2 * graph.weight[arc]
        vertices[u].stamp = now.clock
        if vertices[u].place >= 0:
            _settle(vertices, heaps[side[u]], u, vertices[u].place)  # type: ignore[arg-type]
    return _MOVE_WORK + _ARC_WORK * (graph.ptr[v + 1] - graph.ptr[v])


@kernel
def _passes(
    graph: Graph,
    side: Ints,
    vertices: Ints,
    heaps: Ints,
    state: Ints,
    seed: Ints,
    lo: float,
    hi: float,
    patience: int,
    passes: int,
) -> tuple[int, bool]:
    """A pass moves freely until it has strayed too far from the limits, and then from one side until it is back."""
    now, moved, work = state[0], heaps[2], 0
    while now.failures < passes and work < SLICE:
        swing = now.largest * ((1 << random_below(seed, _SWINGS)) - 1)
        least, best, load = max(lo - now.load, now.load - hi, 0.0), now.cost, now.load
        count, kept, forced = 0, 0, -1
        if least > 0:
            forced = 1 if now.load > hi else 0
        while count - kept < patience and (work < SLICE or kept < count):
            source = forced
            if source < 0:
                source = 0 if heaps[0, 0] else 1
                if heaps[0, 0] and heaps[1, 0] and _is_before(vertices, heaps[1, 1], heaps[0, 1]):
                    source = 1
            heap = heaps[source]
            if not heap[0]:
                break
            v = np.int64(heap[1])
            heap[0] -= 1
            if heap[0]:
                _settle(vertices, heap, np.int64(heap[heap[0] + 1]), np.int64(1))  # type: ignore[arg-type]
            vertices[v].place, moved[count] = -1, v
            count += 1
            work += _flip(graph, side, vertices, heaps, state, v)  # type: ignore[arg-type]
            excess = max(lo - now.load, now.load - hi, 0.0)
            is_nearer = excess < least - _ROUND_OFF * (abs(hi) + now.largest) or (excess == 0 and least > 0)
            if is_nearer or (excess <= least and now.cost < best - now.noise):
                least, best, load, kept = excess, now.cost, now.load, count
            if excess > swing:
                forced = 1 if now.load > hi else 0
            elif (forced == 1 and now.load <= hi) or (forced == 0 and now.load >= lo):
                forced = -1
        for at in range(count - 1, kept - 1, -1):
            work += _flip(graph, side, vertices, heaps, state, np.int64(moved[at]))  # type: ignore[arg-type]
        for at in range(count):
            vertices[moved[at]].stamp = -random_bits(seed)
            _push(vertices, heaps[side[moved[at]]], np.int64(moved[at]))  # type: ignore[arg-type]
        now.cost, now.load = best, load  # round-off from the moves that were undone would pass for progress
        now.failures = 0 if kept else now.failures + 1
    return work, now.failures >= passes
