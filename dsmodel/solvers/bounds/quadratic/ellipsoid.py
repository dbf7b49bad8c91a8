"""Listing the points in an ellipsoid depth first, nearest value first (Schnorr and Euchner)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel

STEP_WORK, NODE_WORK = 20, 50  # for each value that is tried, and for each that is taken
POINT_WORK = 2000  # to check a whole point on the model itself
_SHORT_LIST = 8  # values that are quicker counted than bisected
DEPTH, FLOOR = 0, 1
PICK, BELOW, ABOVE = 0, 1, 2


class Ellipsoid(NamedTuple):
    """A point z costs `|factor @ z + offsets|**2 + costs`, with a lower triangular factor.

    z[k] is one of `values[k, :sizes[k]]`, or any whole number if `values` has no columns. Each link, from
    `link_ptr[k]` on, ties z[k] to a constraint: its room is that after the `previous` link less the `usage`, and must
    not be negative. A constraint's first link follows one of the `rooms` that come after the links' own.
    """

    factor: Floats
    offsets: Floats
    values: Floats
    costs: Floats
    sizes: Ints
    link_ptr: Ints
    previous: Ints
    usage: Floats
    rooms: Floats

    @staticmethod
    def on_lattice(factor: Floats, offsets: Floats) -> Ellipsoid:
        n, none = len(offsets), np.zeros((0, 0))
        sizes, ptr, previous = (np.zeros(size, np.int64) for size in (n, n + 1, 0))
        return Ellipsoid(np.ascontiguousarray(factor), offsets, none, none, sizes, ptr, previous, none, np.zeros(0))


class Path(NamedTuple):
    """Where a listing stands. It has reached `ends[DEPTH]`, and the levels before `ends[FLOOR]` are not its to change.

    For each level, `places` has the pick, and the next candidates below and above; they are equal until it is opened.
    """

    ends: Ints
    places: Ints

    @staticmethod
    def first(n: int) -> Path:
        return Path(np.zeros(2, np.int64), np.zeros((3, n), np.int64))

    @property
    def is_done(self) -> bool:
        return bool(self.ends[DEPTH] < self.ends[FLOOR])

    def copy(self) -> Path:
        return Path(self.ends.copy(), self.places.copy())


class Scratch(NamedTuple):
    """`sums[k, j]` is row k's offset and its first j terms; they are out of date from `stale[k]` on."""

    point: Floats
    paid: Floats
    sums: Floats
    stale: Ints
    rooms: Floats

    @staticmethod
    def of(ellipsoid: Ellipsoid) -> Scratch:
        n = len(ellipsoid.offsets)
        return Scratch(
            np.zeros(n), np.zeros(n + 1), np.zeros((n, n)), np.zeros(n + 1, np.int64), ellipsoid.rooms.copy()
        )


@inline
def _fits(ellipsoid: Ellipsoid, rooms: Floats, k: int, pick: int) -> bool:
    for link in range(ellipsoid.link_ptr[k], ellipsoid.link_ptr[k + 1]):
        rooms[link] = rooms[ellipsoid.previous[link]] - ellipsoid.usage[link, pick]
        if rooms[link] < 0:
            return False
    return True


@inline
def _residual(ellipsoid: Ellipsoid, k: int, base: float, pick: int) -> float:
    if not ellipsoid.values.shape[1]:
        return base + ellipsoid.factor[k, k] * pick
    return base + ellipsoid.factor[k, k] * ellipsoid.values[k, pick] if 0 <= pick < ellipsoid.sizes[k] else np.inf


@inline
def _first_above(ellipsoid: Ellipsoid, k: int, base: float) -> int:
    if not ellipsoid.values.shape[1]:
        return int(np.ceil(-base / ellipsoid.factor[k, k]))
    count, end = 0, ellipsoid.sizes[k]
    while end - count > _SHORT_LIST:
        middle = (count + end) // 2
        count, end = (
            (middle, end) if base + ellipsoid.factor[k, k] * ellipsoid.values[k, middle] < 0 else (count, middle)
        )
    for pick in range(count, end):
        count += base + ellipsoid.factor[k, k] * ellipsoid.values[k, pick] < 0
    return count


@kernel
def list_points(
    ellipsoid: Ellipsoid, path: Path, scratch: Scratch, radius: float, found: Ints, most_steps: int
) -> tuple[int, int]:
    """Go on along the path, and fill `found` with the picks that cost less than `radius`. Returns both counts."""
    factor, is_listed, n = ellipsoid.factor, ellipsoid.values.shape[1] > 0, len(ellipsoid.offsets)
    point, paid, sums, stale, rooms = scratch
    places, k, floor = path.places, path.ends[DEPTH], path.ends[FLOOR]
    for level in range(n):
        sums[level, 0], stale[level] = ellipsoid.offsets[level], 0
    for level in range(k + 1):
        for j in range(level):
            sums[level, j + 1] = sums[level, j] + factor[level, j] * point[j]
        if level < k:
            pick = places[PICK, level]
            point[level] = ellipsoid.values[level, pick] if is_listed else pick
            paid[level + 1] = paid[level] + _residual(ellipsoid, level, sums[level, level], pick) ** 2
            paid[level + 1] += ellipsoid.costs[level, pick] if is_listed else 0.0
            _fits(ellipsoid, rooms, level, pick)
    count = steps = 0
    while k >= floor and steps < most_steps and count < len(found):
        steps += 1
        base = sums[k, k]
        if places[BELOW, k] == places[ABOVE, k]:
            places[ABOVE, k] = _first_above(ellipsoid, k, base)
            places[BELOW, k] = places[ABOVE, k] - 1
        below, above = places[BELOW, k], places[ABOVE, k]
        under, over = _residual(ellipsoid, k, base, below) ** 2, _residual(ellipsoid, k, base, above) ** 2
        cost = paid[k] + min(under, over)
        if not cost < radius:
            k -= 1
            continue
        goes_down = under < over
        pick = below if goes_down else above
        places[PICK, k], places[BELOW, k], places[ABOVE, k] = pick, below - goes_down, above + (not goes_down)
        if is_listed:
            cost += ellipsoid.costs[k, pick]
            if not (cost < radius and _fits(ellipsoid, rooms, k, pick)):
                continue
        if k == n - 1:
            for level in range(n):
                found[count, level] = places[PICK, level]
            count += 1
            continue
        point[k] = ellipsoid.values[k, pick] if is_listed else pick
        k += 1
        total = sums[k, stale[k]]
        for j in range(stale[k], k):
            total += factor[k, j] * point[j]
            sums[k, j + 1] = total
        stale[k + 1], stale[k] = min(stale[k + 1], stale[k]), k - 1
        paid[k], places[BELOW, k], places[ABOVE, k] = cost, 0, 0
    path.ends[DEPTH] = k
    return count, steps


def forked(ellipsoid: Ellipsoid, path: Path, scratch: Scratch, radius: float) -> list[tuple[Path, float]]:
    """The path cut in two below its first level with another value to try, and the least that each part costs.

    `scratch` is as `list_points` left it.
    """
    depth, floor = path.ends
    levels = np.arange(floor, depth)
    candidates = path.places[[BELOW, ABOVE]][:, levels]
    values = candidates
    if ellipsoid.values.size:
        exists = (candidates >= 0) & (candidates < ellipsoid.sizes[levels])
        values = np.where(exists, ellipsoid.values[levels, candidates * exists], np.inf)
    residuals = scratch.sums[levels, levels] + ellipsoid.factor[levels, levels] * values
    costs = scratch.paid[levels] + (residuals**2).min(axis=0)
    forks = np.flatnonzero(costs < radius)
    if not len(forks):
        return [(Path(np.array([depth, depth]), path.places), scratch.paid[depth])]
    fork = levels[forks[0]]
    below = Path(np.array([depth, fork + 1]), path.places), scratch.paid[fork + 1]
    return [below, (Path(np.array([fork, fork]), path.places), costs[forks[0]])]
