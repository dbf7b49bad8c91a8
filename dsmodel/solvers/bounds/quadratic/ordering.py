"""From a convexified form to its ellipsoid: the order in which to fix the entries, and how long a listing takes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from dsmodel.core.arrays import Floats, Ints, pointers
from dsmodel.lattice.runtime.jit import Spend, kernel
from dsmodel.solvers.bounds.quadratic.convexify import Convexified, factoring_noise
from dsmodel.solvers.bounds.quadratic.ellipsoid import NODE_WORK, POINT_WORK, Ellipsoid
from dsmodel.solvers.claims import Bound

_SAMPLE = 96  # nodes of each level, which estimate a tree to within a factor of about 2
_ROOM_POWER = 3  # about how a subtree's size grows with the room that is left


@kernel
def _order(covariance: Floats, centre: Floats, values: Floats, costs: Floats, order: Ints) -> None:
    """Next comes the entry whose second-best value costs most, with those before at their best. It uses up both."""
    n = len(order)
    for place in range(n):
        chosen, regret, target = place, -1.0, 0.0
        for candidate in range(place, n):
            i, best, second, at = order[candidate], np.inf, np.inf, 0.0
            for level in range(values.shape[1]):
                cost = costs[i, level] + (values[i, level] - centre[i]) ** 2 / (2 * covariance[i, i])
                second = min(second, max(best, cost))
                if cost < best:
                    best, at = cost, values[i, level]
            if second > regret:
                chosen, regret, target = candidate, second, at
        order[place], order[chosen] = order[chosen], order[place]
        pivot = order[place]
        for i in order[place + 1 :]:
            share = covariance[pivot, i] / covariance[pivot, pivot]
            centre[i] += share * (target - centre[pivot])
            for j in range(n):
                covariance[i, j] -= share * covariance[pivot, j]


def ellipsoid_of(convex: Convexified) -> tuple[Ellipsoid, Bound, Ints] | None:
    """With the bound that its costs add to, and the entries' order. None if round-off defeats the factorisation."""
    form, order = convex.form, np.arange(convex.form.n)
    _order(np.array(convex.covariance, order="C"), convex.centre.copy(), form.values, convex.costs, order)
    backwards = order[::-1]
    upper, failed = scipy.linalg.lapack.dpotrf(convex.hessian[backwards][:, backwards])
    if failed:
        return None
    offsets = scipy.linalg.lapack.dtrtrs(upper, convex.linear[backwards], trans=1)[0]
    base = Bound(convex.constant - offsets @ offsets / 2, convex.noise + factoring_noise(upper, offsets))
    factor, offsets = np.ascontiguousarray(upper[::-1, ::-1]) / np.sqrt(2), offsets[::-1] / np.sqrt(2)
    sizes = form.values.shape[1] - form.allowed[order, ::-1].argmax(axis=1)
    links = _links(form.usage[:, order], form.allowed[order], form.limit)
    return Ellipsoid(factor, offsets, form.values[order], convex.costs[order], sizes, *links), base, order


def _links(usage: Floats, allowed: Floats, limit: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    least = np.where(allowed, usage, np.inf).min(axis=2)
    extra = np.where(allowed, usage - least[:, :, None], 0.0)
    rooms = limit - least.sum(axis=1)
    binds = extra.max(axis=2).sum(axis=1) > rooms
    level, row = np.nonzero((extra.any(axis=2) & binds[:, None]).T)
    by_row, previous = np.argsort(row, kind="stable"), len(row) + row
    follows = row[by_row[1:]] == row[by_row[:-1]]
    previous[by_row[1:][follows]] = by_row[:-1][follows]
    ptr = pointers(np.bincount(level, minlength=len(allowed)))
    return ptr, previous, np.ascontiguousarray(extra[row, level]), np.append(np.zeros(len(row)), rooms)


def beam_search(ellipsoid: Ellipsoid, width: int, spend: Spend) -> Ints:
    """Picks that keep to the constraints, cheapest first, from following only the cheapest nodes of each level."""

    def cheapest(costs: Floats, weights: Floats) -> tuple[Ints, Floats]:
        return np.argpartition(costs, width)[:width], np.ones(width)

    return _sweep(ellipsoid, np.inf, width, cheapest, spend)[1]


def listing_work(ellipsoid: Ellipsoid, radius: float, random: np.random.Generator, spend: Spend) -> float:
    """An estimate from a sample of each level's nodes. It favours those with room left for large subtrees."""

    def sampled(costs: Floats, weights: Floats) -> tuple[Ints, Floats]:
        odds = weights * ((radius - costs) / (radius - costs.min())) ** _ROOM_POWER
        marks = np.cumsum(odds)
        draws = np.searchsorted(marks, (np.arange(_SAMPLE) + random.random()) * (marks[-1] / _SAMPLE))
        draws = np.minimum(draws, len(odds) - 1)
        return draws, weights[draws] / odds[draws] * (marks[-1] / _SAMPLE)

    counts = _sweep(ellipsoid, radius, _SAMPLE, sampled, spend)[0]
    return float(NODE_WORK * counts.sum() + POINT_WORK * counts[-1])


def sweep_work(ellipsoid: Ellipsoid, width: int = _SAMPLE) -> float:
    n, levels = ellipsoid.values.shape
    return n * (5e4 + width * (n + 15 * levels + len(ellipsoid.rooms) - len(ellipsoid.previous))) + n**3 / 4


def _sweep(
    ellipsoid: Ellipsoid, radius: float, width: int, thin: Callable[[Floats, Floats], tuple[Ints, Floats]], spend: Spend
) -> tuple[Floats, Ints]:
    """Breadth first, with each level thinned to `width` weighted nodes. Returns each level's weight, and the leaves."""
    factor, offsets, values, costs, _, link_ptr, previous, usage, rooms = ellipsoid
    n, row = len(offsets), np.arange(len(rooms)) - len(previous)
    for link, before in enumerate(previous):
        row[link] = row[before]
    picks, points, counts = np.zeros((1, n), np.int32), np.zeros((1, n)), np.zeros(n)
    paid, rooms, weights = np.zeros(1), rooms[None, len(previous) :], np.ones(1)
    for k, offset in enumerate(offsets):
        spend(sweep_work(ellipsoid, width) / n)
        cost = paid[:, None] + ((points @ factor[k] + offset)[:, None] + factor[k, k] * values[k]) ** 2 + costs[k]
        links = slice(link_ptr[k], link_ptr[k + 1])
        if links.start < links.stop:
            cost[(rooms[:, row[links], None] < usage[links]).any(axis=1)] = np.inf
        parent, pick = np.nonzero(cost < radius)
        if not len(parent):
            return counts, np.zeros((0, n), np.int64)
        paid, weights = cost[parent, pick], weights[parent]
        counts[k] = weights.sum()
        if len(parent) > width:
            kept, weights = thin(paid, weights)
            parent, pick, paid = parent[kept], pick[kept], paid[kept]
        points, picks = points[parent], picks[parent]
        points[:, k], picks[:, k] = values[k, pick], pick
        if len(previous):
            rooms = rooms[parent]
            rooms[:, row[links]] -= usage[links, pick].T
    return counts, picks[np.argsort(paid)]
