"""Annealing near the boundary, under a penalty on the classes' loads. It does best where the graph is no mesh."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats, Ints, reduce_segments
from dsmodel.lattice.runtime.jit import SLICE, Spend, inline, kernel, new_seed, random_below, random_bits
from dsmodel.solvers.neighbourhoods.partition.graph import CALL, Graph
from dsmodel.solvers.neighbourhoods.partition.partition import Partition

_BAND_WIDTH = 4  # times the vertices on the boundary
_HOTTEST = 0.25, 0.55  # times the root of a typical vertex's squared weights, near which a random graph freezes
_COLDEST = 0.12  # times a typical weight
_PENALTIES = 0.01, 0.03, 2.0  # for missing a limit by a typical size, in typical weights: first, when cold, and last
_COOLING = 0.9  # of the work; in the rest, the penalty brings the loads to their limits
_STAGES = 60
_VISIT_WORK, _ARC_WORK, _MOVE_WORK = 10, 4, 25
_DRAWS = -np.log((np.arange(1024) + 0.5) / 1024)  # the quantiles of an exponential distribution


def annealed(partition: Partition, labels: Ints, work: float, random: np.random.Generator, spend: Spend) -> Ints:
    """The point may miss the limits by a little."""
    graph, labels, seed = partition.graph, labels.copy(), new_seed(random)
    ends = graph.cut(labels, spend)[1]
    if not len(ends):
        return labels
    active = graph.around(ends, _BAND_WIDTH * len(ends), spend)
    active = np.sort(np.concatenate([active, np.flatnonzero(np.diff(graph.ptr) == 0)])).astype(np.int32)
    weight, size = float(np.median(np.abs(graph.weight))), float(graph.size[graph.size > 0].mean())
    hottest = random.uniform(*_HOTTEST) * np.sqrt(np.median(reduce_segments(np.add, graph.weight**2, graph.ptr)[ends]))
    fields, loads = partition.costs.copy(), partition.loads(labels)
    _add_edges(graph, labels, fields)
    spend(6 * graph.pass_work + fields.size)
    done = 0.0
    while done < work:
        heat = np.interp(done / work, [0, _COOLING], [hottest, _COLDEST * weight])
        penalty = np.exp(np.interp(done / work, [0, _COOLING, 1], np.log(_PENALTIES))) * weight / size**2
        limits = partition.lo, partition.hi, penalty
        spent = CALL + _sweep(
            graph, active, labels, fields, loads, *limits, heat * _DRAWS, seed, min(work / _STAGES, SLICE)
        )
        done += spent
        spend(spent)
    return labels


@kernel
def _add_edges(graph: Graph, labels: Ints, fields: Floats) -> None:
    for v in range(len(labels)):
        for arc in range(graph.ptr[v], graph.ptr[v + 1]):
            fields[v, labels[graph.head[arc]]] -= graph.weight[arc]


@inline
def _rise(load: float, change: float, lo: float, hi: float) -> float:
    """In the square of the excess."""
    return max(lo - load - change, load + change - hi, 0.0) ** 2 - max(lo - load, load - hi, 0.0) ** 2


@kernel
def _sweep(
    graph: Graph,
    active: Ints,
    labels: Ints,
    fields: Floats,
    loads: Floats,
    lo: Floats,
    hi: Floats,
    penalty: float,
    thresholds: Floats,
    seed: Ints,
    limit: float,
) -> int:
    """`fields[v, c]` is what v would cost in class c. Among many classes, that of a random neighbour is tried."""
    work, k = 0, len(loads)
    while work < limit:
        work += _VISIT_WORK * len(active)
        for v in active:
            bits, old, first, end = random_bits(seed), labels[v], graph.ptr[v], graph.ptr[v + 1]
            new = 1 - old
            if k > 2:
                new = labels[graph.head[first + random_below(seed, end - first)]] if end > first else bits % k
                if new == old:
                    continue
            size = graph.size[v]
            rise = _rise(loads[old], -size, lo[old], hi[old]) + _rise(loads[new], size, lo[new], hi[new])
            if fields[v, new] - fields[v, old] + penalty * rise < thresholds[(bits * len(thresholds)) >> 31]:
                labels[v] = new
                loads[old] -= size
                loads[new] += size
                for arc in range(first, end):
                    fields[graph.head[arc], old] += graph.weight[arc]
                    fields[graph.head[arc], new] -= graph.weight[arc]
                work += _MOVE_WORK + _ARC_WORK * (end - first)
    return work
