"""Sums of terms that rise far out, though interval arithmetic cannot tell, since some of their parts fall."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
import scipy.sparse as sp

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.quadratic import Quadratic, second_degree
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import ROUND_OFF, Bools, Floats, Ints, dense_of
from dsmodel.core.entries import INTERVAL, Entries
from dsmodel.core.grid import Grid
from dsmodel.core.span import Span
from dsmodel.solvers.unbounded.propagation import MARGIN

MOST_DENSE = 2500  # entries in a matrix to invert, which takes about a second
_MOST_DOUBT = 0.01  # the share of a curvature that round-off may be, if it is to count as positive
_TAIL = 4.0  # times the size of the best point, or 1: where an entry's own cost should be rising


class Minorant(NamedTuple):
    """The sum of the `chosen` terms is at least `least`, and exceeds it by s or less only within `radii(s)`."""

    chosen: Bools
    least: float
    entries: Ints
    centre: Floats
    radii: Callable[[float], Floats]


def least_of(terms: Weighted, box: Span) -> float:
    """By interval arithmetic."""
    if not len(terms):
        return 0.0
    terms = terms.pruned
    parts = terms.circuit.enclose(box).without_nan()[terms.features].scaled(terms.weights).lo
    least = parts.sum() - MARGIN * np.abs(parts).sum()
    return float(least) if np.isfinite(least) else -np.inf


def ellipsoid(terms: Weighted, box: Span, x: Floats, moving: Bools) -> Minorant | None:
    """The quadratic terms, if they are positive definite in the `moving` entries. The others are bounded."""
    circuit, n = terms.circuit, terms.circuit.n
    products = second_degree(terms, np.arange(circuit.size) < n)[0]
    if not products.any():
        return None
    used = circuit.needed_by(terms.features[products])[:n]
    free, held = np.flatnonzero(used & moving), np.flatnonzero(used & ~moving)
    if not len(free) or used.sum() > MOST_DENSE:
        return None
    quadratic, linear = Quadratic.of(terms[products], n), np.isin(terms.features, free)
    left, right, sizes = quadratic.left, quadratic.right, np.abs(quadratic.weights)
    diagonal, coupling = quadratic.diagonal[free], quadratic.coupling[free]
    if not (diagonal > 0).all():
        return None
    unit = diagonal**-0.5
    hessian = dense_of(coupling[:, free]) * unit * unit[:, None] + np.eye(len(free))
    try:
        inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(hessian), np.eye(len(free)))
    except np.linalg.LinAlgError:
        return None
    cancelled = ((sizes @ (left.matrix.power(2) + right.matrix.power(2)))[free] / diagonal).max()
    doubt = ROUND_OFF * cancelled * len(free) * np.abs(inverse).sum(axis=1).max()
    if not doubt < _MOST_DOUBT:
        return None
    inverse *= unit * unit[:, None] / (1 - doubt)
    slope = quadratic.gradient(x)[free]
    slope[np.searchsorted(free, terms.features[linear])] += terms.weights[linear]
    # How far the slope can be from that: by its round-off, and as the other entries move.
    parts = (sizes * right.magnitude(x)) @ abs(left.matrix) + (sizes * left.magnitude(x)) @ abs(right.matrix)
    moves = np.maximum(box.hi - x, x - box.lo)[held]
    error = ROUND_OFF * (parts[free] + np.abs(slope)) + abs(coupling[:, held]) @ moves
    axes, step = np.sqrt(inverse.diagonal()), inverse @ slope
    length = np.sqrt(max(slope @ step, 0.0))
    drift = error @ axes + 4 * doubt * length
    at_x = Span(np.where(moving, x, box.lo), np.where(moving, x, box.hi))
    round_off = ROUND_OFF * sizes @ (left.magnitude(x) * np.abs(right.at(x)) + np.abs(left.at(x)) * right.magnitude(x))
    least = least_of(terms[products | linear], at_x) - round_off - (length + drift) ** 2 / 2
    return Minorant(
        products | linear, least, free, x[free] - step, lambda s: axes * (drift + np.sqrt(2 * s) * (1 + 4 * doubt))
    )


def tails(terms: Weighted, box: Span, x: Floats, moving: Bools) -> Minorant | None:
    """The terms on single entries whose sum has a slope of the right sign beyond some point, as exp(t) - t has."""
    reach, n = terms.circuit.reach, terms.circuit.n
    owner = np.where(reach.count[terms.features] == 1, reach.first[terms.features], n)
    single = np.append(moving, False)[owner]
    if not single.any():
        return None
    own = terms[single].pruned
    matrix = sp.csr_array((own.weights, (owner[single], own.features)), shape=(n, own.circuit.size))
    rows, turn = Rows(matrix, np.zeros(n)), _TAIL * np.maximum(np.abs(x), 1.0)
    inner = Span(np.where(np.isinf(box.lo), -turn, box.lo), np.where(np.isinf(box.hi), turn, box.hi))

    def analysed(lo: Floats, hi: Floats) -> tuple[Floats, Span]:
        grid = Grid(np.column_stack([lo, np.maximum(hi, np.nextafter(lo, np.inf))]).ravel(), 2 * np.arange(n + 1))
        ranges = Ranges(own.circuit, Entries.of(grid, INTERVAL))
        found, slopes = ranges.rows(rows), Span.zeros(n)
        slopes[found.slopes.entry] = found.slopes.span
        sizes = rows.end_magnitudes(ranges.values).lo
        return found.values.lo - MARGIN * sizes, slopes

    least = analysed(inner.lo, inner.hi)[0]
    up = np.where(np.isinf(box.hi), analysed(inner.hi, box.hi)[1].lo, np.inf)
    down = np.where(np.isinf(box.lo), -analysed(box.lo, inner.lo)[1].hi, np.inf)
    noise = MARGIN * (abs(matrix) @ np.ones(own.circuit.size))
    slope = (np.minimum(up, down) - noise) / 2
    rising = moving & (slope > 0) & np.isfinite(least)
    if not rising.any():
        return None
    entries = np.flatnonzero(rising)
    chosen, size = np.append(rising, False)[owner], inner.size[entries]
    return Minorant(chosen, float(least[entries].sum()), entries, 0 * size, lambda s: size + s / slope[entries])
