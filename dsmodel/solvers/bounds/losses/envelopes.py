"""Kernels on each entry's own terms within a box: their convex envelopes, and their least values beside a plane.

`taken` is the curvature that has moved from the loss to each entry, and `charges` what the counts' multipliers add to
the price of a non-zero.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel, record, routine

# From `left` to `right` the envelope, less the curvature taken, is `constant + slope * x + bend * x**2 / 2`, and
# the entry counts as `share + share_slope * x` of a non-zero.
SEGMENT = record(left="f8", right="f8", constant="f8", slope="f8", bend="f8", share="f8", share_slope="f8")
RANGE_SEGMENTS = 4  # a chord and an arc on each side of 0
_STRAIGHT = 1e-12  # of two slopes: a smaller turn between them is round-off


@routine
def _chord(segment: Any, a: float, cost_a: float, b: float, cost_b: float, taken: float) -> None:
    run = b - a if b > a else 1.0
    slope, share_slope = (cost_b - cost_a) / run, (1.0 * (b != 0) - 1.0 * (a != 0)) / run
    near, cost = (a, cost_a) if abs(a) < abs(b) else (b, cost_b)
    segment.left, segment.right, segment.bend = a, b, -taken
    segment.slope, segment.constant = slope + taken * (a + b) / 2, cost - slope * near - taken * a * b / 2
    segment.share, segment.share_slope = 1.0 * (near != 0) - share_slope * near, share_slope


@routine
def _arc(segment: Any, a: float, b: float, price: float, slope: float, square: float) -> None:
    segment.left, segment.right, segment.constant, segment.slope, segment.bend = a, b, price, slope, 2 * square
    segment.share, segment.share_slope = 1.0, 0.0


@routine
def range_envelope(
    segments: Any, at: int, own: Any, lo: float, hi: float, nonzero: bool, charge: float, taken: float
) -> int:
    """Write the perspective's segments from `at` on. Returns where they end."""
    price, curve = own.price + charge, own.square + taken / 2
    if lo == hi:
        cost = price * (lo != 0) + lo * (own.linear + own.square * lo) + own.absolute * abs(lo)
        _chord(segments[at], lo, cost, lo, cost, 0.0)
        return at + 1
    touch = 0.0
    if lo <= 0 <= hi and not nonzero:
        touch = max(np.sqrt(price / curve) if curve > 0 else np.inf, 1.0 * own.whole)
    if touch == 0 and own.absolute == 0:
        _arc(segments[at], lo, hi, price, own.linear, own.square)
        return at + 1
    left, right = max(-touch, lo), min(touch, hi)
    falling, rising = own.linear - own.absolute, own.linear + own.absolute
    if lo < left:
        _arc(segments[at], lo, min(left, hi), price, falling, own.square)
        at += 1
    if touch > 0 and left < 0:
        _chord(segments[at], left, price + left * (falling + own.square * left), 0.0, 0.0, taken)
        at += 1
    if touch > 0 and right > 0:
        _chord(segments[at], 0.0, 0.0, right, price + right * (rising + own.square * right), taken)
        at += 1
    if right < hi:
        _arc(segments[at], max(right, lo), hi, price, rising, own.square)
        at += 1
    return at


@routine
def list_envelope(
    segments: Any, first: int, linear: float, values: Floats, table: Floats, allowed: Bools, charge: float, taken: float
) -> int:
    """Write the lower hull's segments from `first` on. Returns where they end."""
    at, a, cost_a = first, np.nan, 0.0
    for slot in range(len(values)):
        if not allowed[slot]:
            continue
        b = values[slot]
        cost_b = table[slot] + linear * b + charge * (b != 0)
        if a == a:
            while at > first:
                last, slope = segments[at - 1], (cost_b - cost_a) / (b - a) + taken * (a + b) / 2
                # On a straight stretch 0 alone stays a corner, as it is under any charge.
                turn, blur = slope - last.slope, _STRAIGHT * (abs(slope) + abs(last.slope))
                if turn > blur or (a == 0 and turn >= -blur):
                    break
                at, a = at - 1, last.left
                cost_a = last.constant + a * (last.slope + last.bend * a / 2)
            _chord(segments[at], a, cost_a, b, cost_b, taken)
            at += 1
        a, cost_a = b, cost_b
    if at == first:
        _chord(segments[at], a, cost_a, a, cost_a, 0.0)
        at += 1
    return at


@inline
def charge_of(usage: Floats, entry: int, multipliers: Floats) -> float:
    charge = 0.0
    for row in range(len(multipliers)):
        charge += usage[entry, row] * multipliers[row]
    return charge


@routine
def _least_on_side(own: Any, near: float, far: float, slope: float, x: float, taken: float) -> tuple[float, float]:
    """The least of `slope * v + square * v**2 + taken * (v - x)**2 / 2` for v from `near` to `far`, and that v."""
    curve, pull = 2 * own.square + taken, taken * x - slope
    v = min(max(pull / curve if curve > 0 else np.inf if pull > 0 else -np.inf, near), far)
    if own.whole:
        v = np.rint(v)
    return v * (slope + own.square * v) + taken * (v - x) ** 2 / 2, v


@inline
def _slot_cost(cost: float, v: float, slope: float, doubt: float, x: float, taken: float) -> float:
    return cost + slope * v - doubt * abs(v) + taken * (v - x) ** 2 / 2


@kernel
def least_costs(
    live: Ints,
    x: Floats,
    gradient: Floats,
    doubts: Floats,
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
    least: Floats,
) -> tuple[float, float, float]:
    """Each live entry's least cost beside the plane taken at x: at 0 in `least[0]`, and elsewhere in `least[1]`.

    A slope is as adverse as its doubt allows. Returns the sum of the lesser costs, its size, and what doubts took off.
    """
    total = size = doubted = 0.0
    for k in range(len(live)):
        j = live[k]
        entry, charge = own[j], charge_of(usage, j, multipliers)
        slope, at_zero, elsewhere, best, fixed = gradient[k] + entry.linear, np.inf, np.inf, 0.0, 0.0
        if entry.listed:
            for slot in range(ptr[j], ptr[j + 1]):
                if allowed[slot]:
                    cost = _slot_cost(table[slot], values[slot], slope, doubts[j], x[j], taken[j])
                    if values[slot] == 0:
                        at_zero = cost
                    elif cost + charge < elsewhere:
                        elsewhere, best, fixed = cost + charge, values[slot], table[slot]
        else:
            if lo[j] <= 0 <= hi[j] and not nonzero[j]:
                at_zero = taken[j] * x[j] ** 2 / 2
            for side in range(2):
                sign, near, far = (1.0, lo[j], hi[j]) if side else (-1.0, -hi[j], -lo[j])
                if far > 0:
                    rise = sign * slope + entry.absolute - doubts[j]
                    cost, v = _least_on_side(entry, max(near, 1.0 * entry.whole), far, rise, sign * x[j], taken[j])
                    if cost + entry.price + charge < elsewhere:
                        elsewhere, best, fixed = cost + entry.price + charge, v, entry.price
        least[0, k], least[1, k] = at_zero, elsewhere
        lesser = min(at_zero, elsewhere)
        total, size = total + lesser, size + abs(lesser)
        if elsewhere < at_zero:
            size += abs(fixed) + abs(charge) + abs(best) * (abs(gradient[k]) + abs(entry.linear) + entry.absolute)
            doubted += doubts[j] * abs(best)
        if slope != slope or doubts[j] != doubts[j]:
            total = np.nan
    return total, size, doubted


@kernel
def screen(
    live: Ints,
    x: Floats,
    gradient: Floats,
    doubts: Floats,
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
    least: Floats,
    gap: float,
) -> None:
    """Remove from the box each choice that costs at least `gap` more than its entry's least."""
    for k in range(len(live)):
        j, limit = live[k], min(least[0, k], least[1, k])
        limit += gap + _STRAIGHT * abs(limit)
        if own[j].listed:
            slope, charge = gradient[k] + own[j].linear, charge_of(usage, j, multipliers)
            lo[j], hi[j] = np.inf, -np.inf
            for slot in range(ptr[j], ptr[j + 1]):
                v = values[slot]
                if allowed[slot]:
                    allowed[slot] = (
                        _slot_cost(table[slot], v, slope, doubts[j], x[j], taken[j]) + charge * (v != 0) <= limit
                    )
                if allowed[slot]:
                    lo[j], hi[j] = min(lo[j], v), max(hi[j], v)
        elif least[1, k] > limit:
            lo[j] = hi[j] = 0.0
        elif limit < least[0, k] < np.inf:
            nonzero[j] = True
