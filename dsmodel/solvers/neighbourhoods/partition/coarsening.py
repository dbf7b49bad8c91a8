"""A smaller graph, whose vertices are clusters along heavy edges."""

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import Spend, kernel, random_below, random_bits
from dsmodel.solvers.neighbourhoods.partition.graph import Graph, empty_graph, trimmed

_PASSES = 6  # the work of clustering and contracting
_JITTER = 0.3 / 2**31  # ratings vary by this share, so that each coarsening is different
_BLOCK = 512  # vertices are shuffled within blocks, which stay in the cache


def coarsened(graph: Graph, groups: Ints, largest: float, seed: Ints, spend: Spend) -> tuple[Graph, Ints]:
    """And each vertex's cluster. No cluster spans two groups, or grows beyond the size `largest`."""
    n = graph.n
    cluster, following, order, first, touched = np.full((5, n), -1, np.int32)
    waiting = np.full(n + 1, -1, np.int32)
    count = _cluster(graph, groups, largest, seed, cluster, order, touched, waiting, *np.zeros((3, n)))
    coarse = empty_graph(count, len(graph.head))
    _contract(graph, cluster, first, following, np.full(count, -1), coarse)
    spend(_PASSES * graph.pass_work)
    return trimmed(coarse), cluster


@kernel
def _cluster(
    graph: Graph,
    groups: Ints,
    largest: float,
    seed: Ints,
    cluster: Ints,
    order: Ints,
    touched: Ints,
    waiting: Ints,
    pull: Floats,
    size: Floats,
    volume: Floats,
) -> int:
    """Each vertex that is still alone joins the neighbouring cluster with the largest share of its edges to it.

    One that fits nowhere pairs up with another that has the same favourite, or none, so that stars and dust shrink too.
    """
    n = len(cluster)
    for v in range(n):
        other = v - random_below(seed, v % _BLOCK + 1)
        order[v] = order[other]
        order[other], size[v] = v, graph.size[v]
        for arc in range(graph.ptr[v], graph.ptr[v + 1]):
            volume[v] += abs(graph.weight[arc])
    for v in order:
        if cluster[v] >= 0:
            continue
        count = 0
        for arc in range(graph.ptr[v], graph.ptr[v + 1]):
            u = graph.head[arc]
            if groups[u] == groups[v] and graph.weight[arc] > 0:
                leader = u if cluster[u] < 0 else cluster[u]
                if pull[leader] == 0:
                    touched[count] = leader
                    count += 1
                pull[leader] += graph.weight[arc]
        chosen, favourite, best, strongest = -1, n, 0.0, 0.0
        for at in range(count):
            leader = touched[at]
            rating = pull[leader] / volume[leader] * (1 + _JITTER * random_bits(seed))
            pull[leader] = 0.0
            if rating > strongest:
                favourite, strongest = leader, rating
            if rating > best and size[leader] + size[v] <= largest:
                chosen, best = leader, rating
        if chosen < 0:
            other = waiting[favourite]
            is_free = other >= 0 and (cluster[other] < 0 or cluster[other] == other)
            if not (is_free and groups[other] == groups[v] and size[other] + size[v] <= largest):
                waiting[favourite] = v
                continue
            chosen, waiting[favourite] = other, -1
        cluster[v] = cluster[chosen] = chosen
        size[chosen] += size[v]
        volume[chosen] += volume[v]
    count = 0
    for v in range(n):
        if cluster[v] < 0 or cluster[v] == v:
            cluster[v], order[v] = v, count
            count += 1
    for v in range(n):
        cluster[v] = order[cluster[v]]
    return count


@kernel
def _contract(graph: Graph, cluster: Ints, first: Ints, following: Ints, place: Ints, coarse: Graph) -> None:
    for v in range(len(cluster)):
        following[v], first[cluster[v]] = first[cluster[v]], v
    end = 0
    for c in range(len(place)):
        v, start = first[c], end
        while v >= 0:
            coarse.size[c] += graph.size[v]
            coarse.bias[c] += graph.bias[v]
            for arc in range(graph.ptr[v], graph.ptr[v + 1]):
                other = cluster[graph.head[arc]]
                if place[other] >= start:
                    coarse.weight[place[other]] += graph.weight[arc]
                elif other != c:
                    place[other], coarse.head[end], coarse.weight[end] = end, other, graph.weight[arc]
                    end += 1
            v = following[v]
        coarse.ptr[c + 1] = end
