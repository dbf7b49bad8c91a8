"""A few minorants of each term, and the mixture of them whose least value is highest.

Any mixture gives a bound. It is tuned one term at a time on the dual of a proximal problem: the mixture plus
`(y - centre)**2 / (2 * softness)`, over the fractional points y of a box. That problem's minimiser is
`free` cut down to the box, where `free` is the centre less `softness` times the mixture's slope.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel, routine

_ITEM_WORK, _TERM_WORK = 2, 100
_BOLDNESS = 16  # a step may be this much longer than one that is safe even if no node stays at an end
_MOST_SECANTS = 3  # that shorten a step which went too far


class Bundle(NamedTuple):
    """Term r has `held[r]` minorants, of at most `room[r]`. Their slopes are 0 from `reach[r]` on."""

    ptr: Ints
    literal: Ints
    room: Ints
    held: Ints
    reach: Ints
    constants: Floats  # by term and minorant, as the shares are
    shares: Floats
    slopes: Floats  # by minorant and literal
    scores: Floats  # scratch, by minorant
    gathered: Floats  # scratch, by literal of one term

    @staticmethod
    def empty(ptr: Ints, literal: Ints, room: Ints) -> Bundle:
        width, held = int(room.max(initial=1)), np.zeros(len(room), np.int64)
        (constants, shares), slopes = np.zeros((2, len(room), width)), np.zeros((width, len(literal)))
        scratch = np.zeros(width), np.zeros(np.diff(ptr).max(initial=0))
        return Bundle(ptr, literal, room, held, ptr[:-1].copy(), constants, shares, slopes, *scratch)


class Proximal(NamedTuple):
    """All by node."""

    free: Floats
    lo: Floats
    hi: Floats
    softness: Floats


@inline
def _truth(proximal: Proximal, literal: int, shift: float) -> float:
    """Of a literal at the minimiser, were its slope higher by `shift`."""
    node, sign = np.uint32(literal >> 1), 2.0 * (literal & 1) - 1.0
    on = min(max(proximal.free[node] - sign * shift * proximal.softness[node], proximal.lo[node]), proximal.hi[node])
    return 0.5 + sign * (on - 0.5)


@routine
def _score(bundle: Bundle, proximal: Proximal, term: int) -> tuple[int, int]:
    """The minorant that is highest at the minimiser, and the lowest of those in the mixture."""
    start, length, best, worst = bundle.ptr[term], bundle.reach[term] - bundle.ptr[term], 0, -1
    for at in range(length):
        bundle.gathered[at] = _truth(proximal, bundle.literal[start + at], 0.0)
    for k in range(bundle.held[term]):
        score = bundle.constants[term, k]
        for at in range(length):
            score += bundle.slopes[k, np.uint64(start + at)] * bundle.gathered[at]
        bundle.scores[k] = score
        best = k if score > bundle.scores[best] else best
        if bundle.shares[term, k] > 0 and (worst < 0 or score < bundle.scores[worst]):
            worst = k
    return best, worst


@routine
def _make_room(bundle: Bundle, term: int) -> int:
    """The place of the lowest minorant without a share. If all have one, the two lightest merge."""
    shares, light, other = bundle.shares, 0, -1
    for k in range(1, bundle.held[term]):
        if shares[term, k] < shares[term, light] or (shares[term, k] == 0 and bundle.scores[k] < bundle.scores[light]):
            light, other = k, light
        elif other < 0 or shares[term, k] < shares[term, other]:
            other = k
    if shares[term, light] > 0:
        part = shares[term, light] / (shares[term, light] + shares[term, other])
        bundle.constants[term, other] = (1 - part) * bundle.constants[term, other] + part * bundle.constants[
            term, light
        ]
        for at in range(bundle.ptr[term], bundle.reach[term]):
            bundle.slopes[other, at] = (1 - part) * bundle.slopes[other, at] + part * bundle.slopes[light, at]
        shares[term, other] += shares[term, light]
    return light


@kernel
def add(bundle: Bundle, proximal: Proximal, first: int, constant: Floats, slope: Floats, always: bool) -> int:
    """Take minorants of the terms from `first` on: `always`, or if they are the highest. Returns the work."""
    work = len(slope)
    for term in range(first, first + len(constant)):
        start, end, shift = bundle.ptr[term], bundle.ptr[term + 1], bundle.ptr[first]
        while end > bundle.reach[term] and slope[end - 1 - shift] == 0:
            end -= 1
        score, place = constant[term - first], bundle.held[term]
        for at in range(start, end):
            score += slope[at - shift] * _truth(proximal, bundle.literal[at], 0.0)
        best = _score(bundle, proximal, term)[0]
        work += _TERM_WORK + _ITEM_WORK * (end - start) * (4 + place)
        if not abs(score) < np.inf or (place and not always and score <= bundle.scores[best]):
            continue
        if place < bundle.room[term]:
            bundle.held[term] += 1
        else:
            place = _make_room(bundle, term)
        for k in range(bundle.held[term]):
            for at in range(bundle.reach[term], end):
                bundle.slopes[k, at] = 0.0
        for at in range(start, end):
            bundle.slopes[place, at] = slope[at - shift]
        bundle.constants[term, place], bundle.reach[term] = constant[term - first], end
        bundle.shares[term, place] = bundle.held[term] == 1
    return work


@routine
def _step_length(bundle: Bundle, proximal: Proximal, term: int, best: int, worst: int) -> float:
    """About the share that is best moved between those minorants."""
    start, slopes, lead = bundle.ptr[term], bundle.slopes, bundle.scores[best] - bundle.scores[worst]
    curve, most_curve = 0.0, 0.0
    for at in range(start, bundle.reach[term]):
        node = bundle.literal[at] >> 1
        part = (slopes[best, at] - slopes[worst, at]) ** 2 * proximal.softness[node]
        most_curve += part * (proximal.hi[node] - proximal.lo[node])
        curve += part * (0 < bundle.gathered[at - start] < 1)
    length = min(bundle.shares[term, worst], lead / max(curve, most_curve / _BOLDNESS)) if most_curve else np.inf
    for _ in range(_MOST_SECANTS):
        if length * most_curve <= lead or length == np.inf:
            break
        lost = 0.0
        for at in range(start, bundle.reach[term]):
            change = slopes[best, at] - slopes[worst, at]
            lost += change * (bundle.gathered[at - start] - _truth(proximal, bundle.literal[at], length * change))
        if lost <= lead:
            break
        length *= lead / lost
    return min(length, bundle.shares[term, worst])


@kernel
def sweep(bundle: Bundle, proximal: Proximal, first: int, last: int, limit: float) -> tuple[int, int]:
    """Improve terms in turn, counted round and round from `first` to `last`. Returns where it got, and the work."""
    work = 0
    while first < last and work < limit:
        term, first = first % len(bundle.held), first + 1
        best, worst = _score(bundle, proximal, term)
        work += _TERM_WORK + _ITEM_WORK * (bundle.reach[term] - bundle.ptr[term]) * (1 + bundle.held[term] // 2)
        if worst < 0 or not bundle.scores[best] > bundle.scores[worst]:
            continue
        length = _step_length(bundle, proximal, term, best, worst)
        bundle.shares[term, best] += length
        bundle.shares[term, worst] -= length
        for at in range(bundle.ptr[term], bundle.reach[term]):
            node, sign = bundle.literal[at] >> 1, 2.0 * (bundle.literal[at] & 1) - 1.0
            change = bundle.slopes[best, at] - bundle.slopes[worst, at]
            proximal.free[node] -= sign * length * change * proximal.softness[node]
        work += _TERM_WORK + 4 * _ITEM_WORK * (bundle.reach[term] - bundle.ptr[term])
    return first, work


@kernel
def mix(bundle: Bundle, first: int, last: int, constant: Floats, slope: Floats, by_node: Floats) -> tuple[float, float]:
    """Write out those terms' mixtures, and add up their slopes and sizes by node.

    Returns their value at 0, and the size of all that went into them.
    """
    value, size = 0.0, 0.0
    for term in range(first, last):
        total, start, end = 0.0, bundle.ptr[term], bundle.reach[term]
        for k in range(bundle.held[term]):
            total += bundle.shares[term, k]
        constant[term] = 0.0 if total else -np.inf
        for at in range(start, end):
            slope[at] = 0.0
        for k in range(bundle.held[term]):
            if bundle.shares[term, k] > 0:
                share = bundle.shares[term, k] / total
                constant[term] += share * bundle.constants[term, k]
                size += share * abs(bundle.constants[term, k])
                for at in range(start, end):
                    slope[at] += share * bundle.slopes[k, at]
                    size += share * abs(bundle.slopes[k, at])
        value += constant[term]
        for at in range(start, end):
            is_on = bundle.literal[at] & 1
            by_node[0, bundle.literal[at] >> 1] += slope[at] if is_on else -slope[at]
            by_node[1, bundle.literal[at] >> 1] += abs(slope[at])
            value += 0.0 if is_on else slope[at]
    return value, size
