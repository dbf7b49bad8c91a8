"""The kernels of sequential reweighted message passing, which on pairs is TRW-S.

Along each link a child hands its parent a *share* of each of its cells' costs. A region's cost is then its table, plus
its children's shares, less its own. Whatever the shares, these costs add up to the field, so their minima add up to a
bound. A share is inf only on a cell that no wanted point takes. `prices` are added to the slots; inf removes one.

Each kernel goes on from `at` for a slice of work, and returns where it stopped and the work done.
"""

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import SLICE, inline, kernel, routine
from dsmodel.solvers.bounds.graphical.field import Graph, Scopes

# An even sweep leaves each region a part of every preference, and a measuring one changes nothing.
FORWARD, BACKWARD, EVEN, MEASURE = range(4)
_STEP_WORK, _CELL_WORK = 30, 12  # to turn to a link or a region, and to work out one cell's cost by itself


@inline
def _least(values: Floats, count: int) -> float:
    low = np.inf
    for t in range(count):
        low = min(low, values[t])
    return low


@inline
def _load(graph: Graph, shares: Floats, prices: Floats, r: int, without: int, out: Floats) -> int:
    """A region's costs, but for the share of one link to a child."""
    region = graph.regions[r]
    size, weight = region.size, region.weight
    if weight == 0:
        for t in range(size):
            out[t] = 0.0
    else:
        table = graph.cells[region.start :]
        for t in range(size):
            out[t] = weight * table[t]
    if region.down == region.down_end:
        price = prices[region.start :]
        for t in range(size):
            out[t] += price[t]
    for k in range(region.down, region.down_end):
        if k != without:
            share, cell = shares[graph.links[k].share :], graph.maps[graph.links[k].map :]
            for t in range(size):
                out[t] += share[cell[t]]
    for k in range(region.up, region.up_end):
        share = shares[graph.links[graph.ups[k]].share :]
        for t in range(size):
            out[t] = out[t] - share[t] if share[t] < np.inf else np.inf
    return _STEP_WORK + (size + 4) * (1 + region.down_end - region.down + region.up_end - region.up)


@routine
def _cost(graph: Graph, shares: Floats, prices: Floats, r: int, cell: int) -> float:
    region = graph.regions[r]
    cost = region.weight * graph.cells[region.start + cell] if region.weight > 0 else 0.0
    if region.down == region.down_end:
        cost += prices[region.start + cell]
    for k in range(region.down, region.down_end):
        cost += shares[graph.links[k].share + graph.maps[graph.links[k].map + cell]]
    for k in range(region.up, region.up_end):
        share = shares[graph.links[graph.ups[k]].share + cell]
        cost = cost - share if share < np.inf else np.inf
    return cost


@inline
def _pair_marginal(graph: Graph, shares: Floats, k: int, size: int, out: Floats) -> int:
    """For each of the child's labels, the parent's least cost without that link's share.

    Rows that cannot beat the cheapest label's are skipped: most of them, in Potts and truncated tables.
    """
    region = graph.regions[graph.links[k].parent]
    other = graph.links[2 * region.down + 1 - k]
    rows, share, weight = graph.regions[other.child].size, shares[other.share :], region.weight
    row_stride, stride = (1, rows) if k == region.down else (size, 1)
    best, top, work = 0, -np.inf, _STEP_WORK + 3 * rows + 2 * size
    for a in range(1, rows):
        best = a if share[a] < share[best] else best
    row, step = graph.cells[region.start + best * row_stride :], np.uint64(stride)
    for t in range(size):
        out[t] = share[best] + weight * row[np.uint64(t) * step]
        top = max(top, out[t])
    for a in range(rows):
        if share[a] + region.floor < top and a != best:
            row, given = graph.cells[region.start + a * row_stride :], share[a]
            for t in range(size):
                out[t] = min(out[t], given + weight * row[np.uint64(t) * step])
            work += size + 8
    return work


@kernel
def sweep(
    at: int,
    graph: Graph,
    shares: Floats,
    prices: Floats,
    order: Ints,
    mode: int,
    least: Floats,
    excess: Floats,
    excess_at: Ints,
    scratch: Floats,
) -> tuple[int, int]:
    """Measuring gives each region's `least` cost, and each swept cell's `excess` over it, its parents' included."""
    own, out, table, work = scratch[0], scratch[1], scratch[2], 0
    while at < len(order) and work < SLICE:
        r = order[len(order) - 1 - at if mode == BACKWARD else at]
        region, at, onward = graph.regions[r], at + 1, 0
        size, total = region.size, excess[excess_at[r] :]
        for t in range(size if mode == MEASURE else 0):
            total[t] = 0.0
        for u in range(region.up, region.up_end):
            link = graph.links[graph.ups[u]]
            onward += mode == EVEN or (link.later if mode == FORWARD else link.earlier)
            if mode >= EVEN or (link.earlier if mode == FORWARD else link.later):
                if graph.regions[link.parent].is_plain:
                    work += _pair_marginal(graph, shares, graph.ups[u], size, out) + 2 * size
                else:
                    work += _load(graph, shares, prices, link.parent, graph.ups[u], table) + 2 * size
                    cell, count = graph.maps[link.map :], graph.regions[link.parent].size
                    for t in range(size):
                        out[t] = np.inf
                    for t in range(count):
                        out[cell[t]] = min(out[cell[t]], table[t])
                    work += count
                share = shares[link.share :]
                if mode == MEASURE:
                    for t in range(size):
                        out[t] += share[t]
                    low = least[link.parent] = _least(out, size)
                    for t in range(size):
                        total[t] += out[t] - low if out[t] < np.inf else np.inf
                else:
                    low = _least(out, size)
                    for t in range(size):
                        share[t] = low - out[t] if out[t] < np.inf else np.inf
        work += 2 * _load(graph, shares, prices, r, -1, own)
        low = _least(own, size)
        for t in range(size):
            own[t] = own[t] - low if own[t] < np.inf else np.inf
        if mode == MEASURE:
            least[r] = low
            for t in range(size):
                total[t] += own[t]
            continue
        keeps = mode == EVEN or region.down < region.down_end
        part = 1.0 / max(keeps + max(onward, region.up_end - region.up - onward), 1)
        for u in range(region.up, region.up_end):
            link = graph.links[graph.ups[u]]
            if mode == EVEN or (link.later if mode == FORWARD else link.earlier):
                share = shares[link.share :]
                for t in range(size):
                    share[t] += part * own[t]
    return at, work


@kernel
def decode(
    at: int,
    graph: Graph,
    shares: Floats,
    prices: Floats,
    scopes: Scopes,
    incident: Ints,
    incident_ptr: Ints,
    labels: Ints,
    costs: Floats,
    scratch: Floats,
    index: Ints,
) -> tuple[int, int]:
    """Give each variable labelled -1 its best label given those before, and then each region its cost there."""
    (sizes, ptr, members), total, cells, work = scopes, scratch[0], index[0], 0
    while at < len(sizes) + len(costs) and work < SLICE:
        v, at = at, at + 1
        if v >= len(sizes):
            r, cell = v - len(sizes), 0
            for m in range(ptr[r], ptr[r + 1]):
                cell = cell * sizes[members[m]] + labels[members[m]]
            costs[r] = _cost(graph, shares, prices, r, cell)
            work += _STEP_WORK
            continue
        if labels[v] >= 0:
            continue
        for t in range(sizes[v]):
            total[t] = 0.0
        for r in incident[incident_ptr[v] : incident_ptr[v + 1]]:
            count, stride, step, fixed, cells[0] = 1, 1, 0, 0, 0
            for m in range(ptr[r], ptr[r + 1]):
                fixed += labels[members[m]] >= 0
            if not fixed and r != v:
                continue  # its preference has been passed to the variable
            for m in range(ptr[r + 1] - 1, ptr[r] - 1, -1):
                u = members[m]
                if u == v:
                    step = stride
                elif labels[u] >= 0:
                    for c in range(count):
                        cells[c] += labels[u] * stride
                else:
                    count = expand(cells, count, sizes[u], stride)
                stride *= sizes[u]
            for t in range(sizes[v]):
                low = np.inf
                for c in range(count if total[t] < np.inf else 0):
                    low = min(low, _cost(graph, shares, prices, r, cells[c] + t * step))
                total[t] += low
            work += _STEP_WORK + _CELL_WORK * count * sizes[v]
        best = -1
        for t in range(sizes[v]):
            if prices[graph.regions[v].start + t] < np.inf and (best < 0 or total[t] < total[best]):
                best = t
        labels[v] = max(best, 0)
    return at, work


@inline
def expand(cells: Ints, count: int, size: int, stride: int) -> int:
    """Add a slower axis to a list of cells."""
    for t in range(1, size):
        for c in range(count):
            cells[t * count + c] = cells[c] + t * stride
    return count * size


@kernel
def project(
    at: int,
    graph: Graph,
    shares: Floats,
    prices: Floats,
    scopes: Scopes,
    chosen: Ints,
    classes: Ints,
    class_counts: Ints,
    target: Ints,
    merged: Floats,
    least: Floats,
    scratch: Floats,
    index: Ints,
) -> tuple[int, int]:
    """For each chosen region, its least cost on each combination of its slots' classes, where -1 is no class.

    The `least` of all is set apart, and the rest added to the table at the region's `target` in `merged`.
    """
    (sizes, ptr, members), table, source, sink, work = scopes, scratch[0], index[0], index[1], 0
    while at < len(chosen) and work < SLICE:
        r, at = chosen[at], at + 1
        count, stride, size, source[0], sink[0] = 1, 1, 1, 0, 0
        for m in range(ptr[r + 1] - 1, ptr[r] - 1, -1):
            v, live = members[m], 0
            own = classes[graph.regions[v].start :]
            for t in range(sizes[v]):
                live += own[t] >= 0
            place = live * count
            for t in range(sizes[v] - 1, -1, -1):  # backwards, so that the first block is overwritten last
                if own[t] >= 0:
                    place -= count
                    for c in range(count):
                        source[place + c], sink[place + c] = source[c] + t * stride, sink[c] + own[t] * size
            count, stride, size, work = count * live, stride * sizes[v], size * class_counts[v], work + 3 * sizes[v]
        for t in range(size):
            table[t] = np.inf
        for c in range(count):
            table[sink[c]] = min(table[sink[c]], _cost(graph, shares, prices, r, source[c]))
        low = least[r] = _least(table, size)
        for t in range(size if size > 1 else 0):
            merged[target[r] + t] += table[t] - low if table[t] < np.inf else np.inf
        work += 2 * _STEP_WORK + _CELL_WORK * count
    return at, work


@kernel
def preferences(
    at: int,
    graph: Graph,
    shares: Floats,
    prices: Floats,
    scopes: Scopes,
    pairs: Ints,
    labels: Ints,
    excess: Floats,
    excess_at: Ints,
    strength: Floats,
) -> tuple[int, int]:
    """How much more each pair pays if just one of its ends has the given label than if both or neither have."""
    (sizes, ptr, members), work = scopes, 0
    while at < len(pairs) and work < SLICE:
        r, agree, differ = pairs[at], np.inf, np.inf
        u, v, is_swept = members[ptr[r]], members[ptr[r] + 1], excess_at[r] < excess_at[r + 1]
        for a in range(sizes[u]):
            for b in range(sizes[v] if prices[graph.regions[u].start + a] < np.inf else 0):
                cell = a * sizes[v] + b
                cost = excess[excess_at[r] + cell] if is_swept else _cost(graph, shares, prices, r, cell)
                if (a == labels[u]) == (b == labels[v]):
                    agree = min(agree, cost)
                else:
                    differ = min(differ, cost)
        strength[at] = differ - agree if differ != agree else 0.0
        at, work = at + 1, work + _STEP_WORK + _CELL_WORK * sizes[u] * sizes[v]
    return at, work
