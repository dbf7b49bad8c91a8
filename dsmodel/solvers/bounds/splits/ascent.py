"""The Lagrangian bound of facility location, raised by the volume algorithm of Barahona and Anbil.

The dual holds a price for each client, and then a multiplier for each budget. Budgets that share no node are
`kept`: their best multipliers are found anew for each set of prices, as those of fractional knapsacks.
"""

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.lattice.runtime.jit import kernel, record, routine
from dsmodel.solvers.bounds.splits.heap import heapify, pop

PROGRESS = record(bound="f8", noise="f8", step="f8", misses="i8", steps="i8")
_MEMORY = 0.15  # the share of the newest subgradient in the direction
_GROWTH, _SHRINKAGE, _MOST_MISSES, _LONGEST = 1.2, 0.66, 6, 2.0  # of the step, as it gains or keeps missing
_ITEM_WORK, _ROW_WORK, _NODE_WORK, _HEAP_WORK = 3, 25, 25, 100


class Model(NamedTuple):
    """A client's items are in order of cost up to `ordered`. The others are a heap, and most are never needed."""

    ptr: Ints
    ordered: Ints
    literal: Ints
    cost: Floats
    rate: Floats
    linear: Floats
    budget_ptr: Ints
    budget_node: Ints
    usage: Floats
    least: Floats
    most: Floats
    kept: Bools
    scale: Floats  # of each dual value's step
    rounding: float  # the share of the sizes of a bound's parts that it can lose


class Ascent(NamedTuple):
    """`dual` is the best so far, and `mean` the average of the nodes that were chosen. It lies in `lo` to `hi`."""

    progress: Floats
    dual: Floats
    direction: Floats
    floor: Floats
    ceiling: Floats
    mean: Floats
    lo: Floats
    hi: Floats


class Scratch(NamedTuple):
    trial: Floats
    slope: Floats
    reach: Ints  # the end of each client's items below its price
    savings: Floats  # by literal
    truth: Floats  # by literal
    reduced: Floats
    keys: Floats
    places: Ints


@kernel
def prepare(model: Model, prices: Floats, first: int, last: int) -> None:
    """Make heaps of those clients' items, and start each price at the second least cost."""
    for client in range(first, last):
        start, end = model.ptr[client], model.ptr[client + 1]
        if model.ordered[client] < end:
            heapify(model.cost[start:end], model.literal[start:end])
            pop(model.cost[start:end], model.literal[start:end])
            model.ordered[client], prices[client] = start + 1, model.cost[end - 1]


@routine
def _collect_savings(model: Model, scratch: Scratch) -> tuple[float, int]:
    """What each literal saves the clients at their prices. Returns the prices' sum, and the work."""
    cost, literal, rate, savings = model.cost, model.literal, model.rate, scratch.savings
    for at in range(len(savings)):
        savings[at] = 0.0
    total, work = 0.0, 0
    for client in range(len(model.ordered)):
        price, at, end, ordered = scratch.trial[client], model.ptr[client], model.ptr[client + 1], model.ordered[client]
        while ordered < end and cost[end - 1] < price:
            pop(cost[ordered:end], literal[ordered:end])
            ordered, work = ordered + 1, work + _HEAP_WORK
        while at < ordered and cost[at] < price:
            savings[np.uint32(literal[at])] += rate[at] * (price - cost[at])
            at += 1
        model.ordered[client], scratch.reach[client] = ordered, at
        total, work = total + price, work + _ROW_WORK + _ITEM_WORK * (at - model.ptr[client])
    return total, work


@routine
def _fill_knapsack(model: Model, ascent: Ascent, scratch: Scratch, row: int) -> float:
    """Change the cheapest choices until a budget holds. Returns its multiplier; inf if it cannot hold."""
    truth, keys, places, used = scratch.truth, scratch.keys, scratch.places, 0.0
    for at in range(model.budget_ptr[row], model.budget_ptr[row + 1]):
        used += model.usage[at] * truth[2 * model.budget_node[at] + 1]
    if model.least[row] <= used <= model.most[row]:
        return 0.0
    sign, count = 1.0 if used > model.most[row] else -1.0, 0
    room = model.most[row] if sign > 0 else -model.least[row]
    for at in range(model.budget_ptr[row], model.budget_ptr[row + 1]):
        node, usage = model.budget_node[at], sign * model.usage[at]
        if ascent.lo[node] < ascent.hi[node] and (usage > 0) == (truth[2 * node + 1] > 0):
            keys[count], places[count] = -abs(scratch.reduced[node] / usage), at
            truth[2 * node + 1], count = 1.0 - truth[2 * node + 1], count + 1
        room -= usage * truth[2 * node + 1]
    if room < 0:
        return np.inf
    heapify(keys[:count], places[:count])
    for rank in range(count):
        pop(keys[rank:count], places[rank:count])
        node, usage = model.budget_node[places[rank]], abs(model.usage[places[rank]])
        truth[2 * node + 1] += min(room / usage, 1.0) * (1.0 - 2 * truth[2 * node + 1])
        room -= usage
        if room < 0:
            return -sign * keys[rank]
    return 0.0


@routine
def _charge(model: Model, reduced: Floats, row: int, multiplier: float) -> float:
    """Add a budget to the reduced costs, and return its constant."""
    if multiplier == 0:
        return 0.0
    for at in range(model.budget_ptr[row], model.budget_ptr[row + 1]):
        reduced[model.budget_node[at]] += multiplier * model.usage[at]
    return -multiplier * (model.most[row] if multiplier > 0 else model.least[row])


@routine
def _minimise(model: Model, ascent: Ascent, scratch: Scratch, total: float) -> tuple[float, float]:
    """The Lagrangian's least value, given the savings, and the sum of its parts' sizes."""
    savings, reduced, truth, size = scratch.savings, scratch.reduced, scratch.truth, total
    for node in range(len(reduced)):
        reduced[node] = model.linear[node] - savings[2 * node + 1] + savings[2 * node]
        total, size = total - savings[2 * node], size + savings[2 * node]
    for row in range(len(model.kept)):
        constant = _charge(model, reduced, row, scratch.trial[len(model.ordered) + row])
        total, size = total + constant, size + abs(constant)
    for node in range(len(reduced)):
        truth[2 * node + 1] = ascent.hi[node] if reduced[node] < 0 else ascent.lo[node]
    for row in range(len(model.kept)):
        if model.kept[row]:
            multiplier = _fill_knapsack(model, ascent, scratch, row)
            if multiplier == np.inf:
                return np.inf, 0.0
            constant = _charge(model, reduced, row, multiplier)
            total, size = total + constant, size + abs(constant)
    for node in range(len(reduced)):
        total += reduced[node] * (ascent.hi[node] if reduced[node] < 0 else ascent.lo[node])
        size += ascent.hi[node] * (abs(model.linear[node]) + savings[2 * node + 1] + abs(reduced[node]))
        truth[2 * node] = 1.0 - truth[2 * node + 1]
    return total, size


@routine
def _find_slope(model: Model, ascent: Ascent, scratch: Scratch) -> None:
    truth, clients = scratch.truth, len(model.ordered)
    for client in range(clients):
        served = 0.0
        for at in range(model.ptr[client], scratch.reach[client]):
            served += model.rate[at] * truth[np.uint32(model.literal[at])]
        scratch.slope[client] = 1.0 - served
    for row in range(len(model.kept)):
        used, multiplier = 0.0, scratch.trial[clients + row]
        for at in range(model.budget_ptr[row], model.budget_ptr[row + 1]):
            used += model.usage[at] * truth[2 * model.budget_node[at] + 1]
        scratch.slope[clients + row] = used - (model.most[row] if multiplier >= 0 else model.least[row])


@routine
def _cap_prices(model: Model, ascent: Ascent) -> None:
    """No client pays more than at a site that is fixed open."""
    for client in range(len(model.ordered)):
        for at in range(model.ptr[client], model.ordered[client]):
            if model.cost[at] > ascent.dual[client]:
                break
            node, is_on = model.literal[at] >> 1, model.literal[at] & 1
            if ascent.lo[node] == ascent.hi[node] == is_on and model.rate[at] >= 1:
                ascent.dual[client] = ascent.ceiling[client] = model.cost[at]
                break


@routine
def _step(model: Model, ascent: Ascent, trial: Floats, gain: float) -> None:
    """The trial dual that would gain that much, were the bound linear along the direction."""
    dual, norm = ascent.dual, 0.0
    for at in range(len(dual)):
        slope = ascent.direction[at]
        if dual[at] < ascent.ceiling[at] if slope > 0 else dual[at] > ascent.floor[at]:
            norm += model.scale[at] * slope * slope
    length = gain / norm if norm > 0 and gain / norm < np.inf else 0.0
    for at in range(len(dual)):
        trial[at] = min(
            max(dual[at] + length * model.scale[at] * ascent.direction[at], ascent.floor[at]), ascent.ceiling[at]
        )


@kernel
def ascend(
    model: Model, ascent: Ascent, scratch: Scratch, target: float, cutoff: float, steps: int, limit: float
) -> int:
    """Go on up to that count of steps, and fix the nodes whose reduced costs reach the cutoff. Returns the work."""
    progress, work = ascent.progress[0], 0
    while progress.steps < steps and work < limit and progress.bound - progress.noise < cutoff:
        is_first = progress.bound == -np.inf
        if is_first:
            _cap_prices(model, ascent)
        _step(model, ascent, scratch.trial, 0.0 if is_first else progress.step * (target - progress.bound))
        total, cost = _collect_savings(model, scratch)
        value, size = _minimise(model, ascent, scratch, total)
        _find_slope(model, ascent, scratch)
        work += cost + _NODE_WORK * (len(ascent.mean) + len(model.usage))
        share, agreement, noise = 1.0 if is_first else _MEMORY, 0.0, model.rounding * size
        for at in range(len(ascent.dual)):
            agreement += scratch.slope[at] * (scratch.trial[at] - ascent.dual[at])
            ascent.direction[at] += share * (scratch.slope[at] - ascent.direction[at])
        for node in range(len(ascent.mean)):
            ascent.mean[node] += _MEMORY * (scratch.truth[2 * node + 1] - ascent.mean[node])
            reduced = scratch.reduced[node]
            if ascent.lo[node] < ascent.hi[node] and reduced != 0 and value + abs(reduced) - noise >= cutoff:
                ascent.lo[node] = ascent.hi[node] = 1.0 if reduced < 0 else 0.0
        progress.steps += 1
        progress.misses += 1
        if value > progress.bound:
            progress.bound, progress.noise, progress.misses = value, noise, 0
            progress.step = min(progress.step * _GROWTH, _LONGEST) if agreement > 0 else progress.step
            for at in range(len(ascent.dual)):
                ascent.dual[at] = scratch.trial[at]
        elif progress.misses >= _MOST_MISSES:
            progress.step, progress.misses = progress.step * _SHRINKAGE, 0
    return work
