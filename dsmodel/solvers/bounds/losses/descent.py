"""Kernels that minimise a quadratic model plus the envelopes on a working set, under the counts.

Coordinate descent finds each entry's segment, and Newton steps solve for those that lie inside one. Nothing here bears
on a bound's validity.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.lattice.runtime.jit import kernel, routine
from dsmodel.solvers.bounds.losses.envelopes import charge_of, list_envelope, range_envelope

MOST_FACTORED = 500  # entries in a Newton step, whose cost is cubic and cannot be interrupted
_MOST_ROUNDS = 20  # of sweeps and a Newton step: by then only round-off moves an entry across a corner
_SWEEPS_PER_ENTRY = 1 / 8  # between two Newton steps, at most: they then cost about as much as one
_LEAST_PIVOT = 1e-13  # of the diagonal. A step along a direction without curvature then runs to a corner
_MOST_TRIALS, _MOST_PASSES = 40, 4  # of one multiplier, and over all of them
_FIRST_FACTOR, _LAST_FACTOR = 1.2, 100.0  # a multiplier's steps grow from one to the other until it is bracketed
FIRST, PLACE, FREE = 0, 1, 2  # the rows of `index`: each entry's first segment, its present one, and the free entries


@kernel
def build_envelopes(
    working: Ints,
    multipliers: Floats,
    own: Any,
    taken: Floats,
    usage: Floats,
    ptr: Ints,
    values: Floats,
    table: Floats,
    lo: Floats,
    hi: Floats,
    allowed: Bools,
    nonzero: Bools,
    segments: Any,
    index: Ints,
) -> None:
    at = index[FIRST, 0]
    for k in range(len(working)):
        j = working[k]
        charge, a, b = charge_of(usage, j, multipliers), ptr[j], ptr[j + 1]
        if own[j].listed:
            at = list_envelope(segments, at, own[j].linear, values[a:b], table[a:b], allowed[a:b], charge, taken[j])
        else:
            at = range_envelope(segments, at, own[j], lo[j], hi[j], nonzero[j], charge, taken[j])
        index[FIRST, k + 1] = at


@kernel
def envelope_cost(x: Floats, segments: Any, index: Ints, shares: Floats, depths: Floats) -> float:
    """The envelopes' sum at x. It notes each entry's share of a non-zero, and how deep it lies inside a chord."""
    total = 0.0
    for k in range(len(x)):
        place, v = index[FIRST, k], x[k]
        while place + 1 < index[FIRST, k + 1] and v > segments[place].right:
            place += 1
        segment, index[PLACE, k] = segments[place], place
        total += segment.constant + v * (segment.slope + segment.bend * v / 2)
        shares[k] = segment.share + segment.share_slope * v
        depths[k] = min(v - segment.left, segment.right - v)
    return total


@routine
def _subtract(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] -= factor * source[i]


@routine
def _sweep(hessian: Floats, gradient: Floats, x: Floats, segments: Any, index: Ints) -> tuple[bool, int]:
    """Returns whether an entry came to or left a corner, and how many moved."""
    turned, moved = False, 0
    for k in range(len(x)):
        place, heading, old = index[PLACE, k], 0, x[k]
        start = segments[place]
        while True:
            segment = segments[place]
            new = old - (gradient[k] + segment.slope + segment.bend * old) / (hessian[k, k] + segment.bend)
            if new > segment.right and heading >= 0 and place + 1 < index[FIRST, k + 1]:
                place, heading = place + 1, 1
            elif new < segment.left and heading <= 0 and place > index[FIRST, k]:
                place, heading = place - 1, -1
            else:
                break
        new = min(max(new, segment.left), segment.right)
        if abs(new - old) > 0:
            turned |= not (start.left < old < start.right and start.left < new < start.right)
            _subtract(gradient, old - new, hessian[k])
            x[k], index[PLACE, k], moved = new, place, moved + 1
    return turned, moved


@routine
def _factorise(factor: Floats, sizes: Floats) -> None:
    """The upper triangle becomes U of U'U. A pivot that is lost beside its entry's size is raised."""
    count = len(sizes)
    for a in range(count):
        row = factor[a, a:count]
        for above in range(a):
            _subtract(row, factor[above, a], factor[above, a:count])
        root = np.sqrt(max(row[0], _LEAST_PIVOT * sizes[a]))
        for b in range(count - a):
            row[b] /= root
        row[0] = root


@routine
def _solve(factor: Floats, step: Floats) -> None:
    count = len(step)
    for a in range(count):
        step[a] /= factor[a, a]
        _subtract(step[a + 1 :], step[a], factor[a, a + 1 : count])
    for a in range(count - 1, -1, -1):
        rest = step[a]
        for b in range(a + 1, count):
            rest -= factor[a, b] * step[b]
        step[a] = rest / factor[a, a]


@routine
def _remove(factor: Floats, spare: Floats, gone: int) -> None:
    """Rotate a row of the factor into those below it, and leave a row of the identity in its place."""
    for b in range(len(spare)):
        spare[b] = factor[gone, b]
        factor[gone, b] = factor[b, gone] = 1.0 * (b == gone)
    for a in range(gone + 1, len(spare)):
        root = np.sqrt(factor[a, a] * factor[a, a] + spare[a] * spare[a])
        cos, sin = factor[a, a] / root, spare[a] / root
        for b in range(a, len(spare)):
            upper, lower = factor[a, b], spare[b]
            factor[a, b], spare[b] = cos * upper + sin * lower, cos * lower - sin * upper


@routine
def _advance(hessian: Floats, gradient: Floats, x: Floats, segments: Any, index: Ints, step: Floats) -> int:
    """Take as much of the free entries' step as their segments allow. Returns the one that stops it, or -1."""
    length, blocked = 1.0, -1
    for a in range(len(step)):
        k = index[FREE, a]
        if not abs(step[a]) < np.inf:
            return -1
        if k >= 0 and step[a] != 0:
            segment = segments[index[PLACE, k]]
            reach = ((segment.right if step[a] > 0 else segment.left) - x[k]) / step[a]
            if reach < length:
                length, blocked = reach, a
    for a in range(len(step)):
        k = index[FREE, a]
        if k >= 0:
            segment = segments[index[PLACE, k]]
            new = min(max(x[k] + (np.inf if a == blocked else length) * step[a], segment.left), segment.right)
            _subtract(gradient, x[k] - new, hessian[k])
            x[k] = new
    return blocked


@routine
def _newton(hessian: Floats, gradient: Floats, x: Floats, segments: Any, index: Ints, factor: Floats) -> float:
    """Minimise over the entries that are inside segments, fixing each that comes to an end. Returns the work."""
    free, count = index[FREE], 0
    for k in range(len(x)):
        if segments[index[PLACE, k]].left < x[k] < segments[index[PLACE, k]].right:
            free[count], count = k, count + 1
    if count > MOST_FACTORED:
        return 0.0
    step, work = factor[-1, :count], count * count * (5 + count / 12)
    for a in range(count):
        for b in range(a, count):
            factor[a, b] = hessian[free[a], free[b]]
        step[a] = factor[a, a]
        factor[a, a] += segments[index[PLACE, free[a]]].bend
    _factorise(factor, step)
    for _ in range(count):
        work += count * (2 * count + len(x) / 3)
        for a in range(count):
            step[a], k = 0.0, free[a]
            if k >= 0:
                segment = segments[index[PLACE, k]]
                step[a] = -(gradient[k] + segment.slope + segment.bend * x[k])
        _solve(factor, step)
        blocked = _advance(hessian, gradient, x, segments, index, step)
        if blocked < 0:
            break
        free[blocked] = -1
        _remove(factor, step, blocked)
    return work


@kernel
def minimise_model(
    working: Ints,
    multipliers: Floats,
    own: Any,
    taken: Floats,
    usage: Floats,
    ptr: Ints,
    values: Floats,
    table: Floats,
    lo: Floats,
    hi: Floats,
    allowed: Bools,
    nonzero: Bools,
    segments: Any,
    index: Ints,
    hessian: Floats,
    gradient: Floats,
    x: Floats,
    shares: Floats,
    depths: Floats,
    factor: Floats,
    room: Floats,
    typical: float,
    tolerance: float,
    budget: float,
) -> float:
    """Move x, with its gradient, and each multiplier to where its count just holds. Returns the work.

    `typical` is a first guess at a multiplier. The envelopes are left as the last multipliers make them.
    """
    work, rows, turn, trials, settled = 0.0, len(room), 0, 0, 0
    below, above, over, under, growth = -1.0, np.inf, 0.0, 0.0, _FIRST_FACTOR
    while True:
        build_envelopes(
            working, multipliers, own, taken, usage, ptr, values, table, lo, hi, allowed, nonzero, segments, index
        )
        envelope_cost(x, segments, index, shares, depths)
        sweeps = rounds = 0
        while work < budget and rounds < _MOST_ROUNDS:
            turned, moved = _sweep(hessian, gradient, x, segments, index)
            work, sweeps = work + len(x) * (20 + moved / 3), sweeps + 1
            if rounds and sweeps == 1 and not turned:
                break
            if sweeps > 1 + len(x) * _SWEEPS_PER_ENTRY or not (turned or len(x) > MOST_FACTORED):
                work += _newton(hessian, gradient, x, segments, index, factor)
                sweeps, rounds = 0, rounds + 1
        envelope_cost(x, segments, index, shares, depths)
        work += 25.0 * index[FIRST, len(x)] + len(x) * (60 + 2 * rows)
        while True:  # to the next row whose multiplier has to move
            if settled >= rows or turn >= _MOST_PASSES * rows or work > budget:
                return work
            row = turn % rows
            now, excess = multipliers[row], -room[row]
            for k in range(len(x)):
                excess += usage[working[k], row] * shares[k]
            # Regula falsi, in which an end that stays counts for half as much each time.
            if excess > 0:
                below, over, under = now, excess, under / 2
            else:
                above, under, over = now, excess, over / 2
            span = above - max(below, 0.0) if above < np.inf else now if now > 0 else typical
            if abs(excess) * span > tolerance and trials < _MOST_TRIALS:
                break
            turn, settled, trials = turn + 1, 1 if trials else settled + 1, 0
            below, above, growth = -1.0, np.inf, _FIRST_FACTOR
        if above == np.inf:
            multipliers[row] = now * growth if now > 0 else typical
        elif below < 0:
            multipliers[row] = now / growth if growth < _LAST_FACTOR else 0.0
        else:
            multipliers[row] = below + (above - below) * over / (over - under)
        trials, growth = trials + 1, min(growth**2, _LAST_FACTOR)
