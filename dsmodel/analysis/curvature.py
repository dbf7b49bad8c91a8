"""Upper bounds, pair by pair, on the mixed differences of terms that the rules cannot sign.

A bound c_ij is per unit of both steps, so subtracting c_ij x_i x_j makes the terms submodular.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.rules import Rules
from dsmodel.canonical.circuit import Layer
from dsmodel.canonical.slopes import Analysed, Signs, Slopes
from dsmodel.core.arrays import (
    Bools,
    Floats,
    Ints,
    Matrix,
    Sparse,
    csr,
    is_dense_enough,
    owners,
    ranges,
    reduce_segments,
    scale_rows,
)
from dsmodel.core.clock import checkpoint, cross_product
from dsmodel.core.span import Span, times

_MOST_LISTED_PAIRS = 2e7  # beyond this, a looser bound by a matrix product serves
_CHUNK_PAIRS = 10**6  # between looks at the clock


def _outer_curvature(layer: Layer, args: Analysed, signs: Signs) -> Span:
    """The factor on each gate's product of slopes; infinite at a kink."""
    size, matters = layer.gate.curves_on(args.values, layer.ptr), signs.repels | signs.attracts
    return Span(np.where(matters, size.lo, 0.0), np.where(matters, size.hi, 0.0))


def smooth_terms(rules: Rules) -> Bools:
    """Which terms have finite bounds on all their mixed partial derivatives."""
    rough = np.zeros(rules.terms.circuit.size, dtype=bool)
    for (layer, features, args), signs in zip(rules.ranges.joint, rules.outer_signs):
        steep = reduce_segments(np.logical_or, ~args.slopes.span.finite, args.slopes.ptr)
        steep |= ~args.separable & ~layer.gate.partials_on(args.values, layer.ptr).finite
        steep |= ~args.values.finite & layer.gate.is_multilinear
        rough[features] = (
            ~_outer_curvature(layer, args, signs).finite
            | reduce_segments(np.logical_or, steep, layer.ptr)
            | reduce_segments(np.logical_or, rough[layer.args.matrix.indices], layer.reads)
        )
    return ~rough[rules.terms.features]


def smooth_bound(rules: Rules, weights: Floats) -> Matrix:
    """The bound for smooth terms with these weights, by interval arithmetic on the chain rule."""
    circuit = rules.terms.circuit
    n = circuit.n
    total: Matrix = sp.csr_array((n, n))
    adjoint = Span.zeros(circuit.size)
    adjoint[rules.terms.features] = Span.exactly(weights)
    for (layer, features, args), signs in zip(rules.ranges.joint[::-1], rules.outer_signs[::-1]):
        outer = adjoint[features]
        factor = outer * _outer_curvature(layer, args, signs)
        used = factor.size > 0
        if layer.gate.is_scalar_function:
            rows = np.flatnonzero(used)
            total = total + _outer_bound(factor[rows], args.slopes.take(rows), args.slopes.take(rows), n)
        else:
            two = used & (np.diff(layer.ptr) == 2) & layer.gate.is_multilinear
            first = layer.ptr[:-1][two]
            half = _outer_bound(factor[two], args.slopes.take(first), args.slopes.take(first + 1), n)
            crude = used & ~two & signs.times(outer).repels
            total = total + half + half.T + _crude_bound(layer, args, np.where(crude, factor.size, 0.0), n)
        if not args.separable.all():
            matrix = layer.args.matrix
            passed = outer[owners(layer.ptr)] * layer.gate.partials_on(args.values, layer.ptr)
            passed = passed[owners(matrix.indptr)].scaled(matrix.data)
            np.add.at(adjoint.lo, matrix.indices, passed.lo)
            np.add.at(adjoint.hi, matrix.indices, passed.hi)
    return _without_diagonal(total)


def ridge_bound(curve: Span, slopes: Slopes, n: int) -> Matrix:
    """For functions with that curvature, of sums of single-entry functions with those slopes."""
    return _without_diagonal(_outer_bound(curve, slopes, slopes, n))


def _gram(weights: Floats, left: Sparse, right: Sparse) -> Matrix:
    n = left.shape[1]
    if not (weights.any() and left.data.any() and right.data.any()):
        return sp.csr_array((n, n))
    if is_dense_enough(left) and is_dense_enough(right):
        left, right = left.toarray(), right.toarray()
    return cross_product(left, scale_rows(right, weights))


def _matrix(slopes: Slopes, data: Floats, n: int) -> Sparse:
    return csr(data, slopes.entry, slopes.ptr, n)


def _outer_bound(factor: Span, left: Slopes, right: Slopes, n: int) -> Matrix:
    """The sum over rows of the most that factor * left_i * right_j can be."""

    def parts(slopes: Slopes, near: bool) -> tuple[Sparse, Sparse]:
        lo, hi = (slopes.span.hi, slopes.span.lo) if near else (slopes.span.lo, slopes.span.hi)
        return _matrix(slopes, np.maximum(hi, 0), n), _matrix(slopes, np.maximum(-lo, 0), n)

    total: Matrix = sp.csr_array((n, n))
    # The far ends bound what can be positive. The near ends count what is surely negative.
    for near, same, opposite in (
        (False, np.maximum(factor.hi, 0), np.maximum(-factor.lo, 0)),
        (True, np.minimum(factor.hi, 0), np.minimum(-factor.lo, 0)),
    ):
        (up, down), (up_right, down_right) = parts(left, near), parts(right, near)
        total = total + _gram(same, up, up_right) + _gram(same, down, down_right)
        total = total + _gram(opposite, up, down_right) + _gram(opposite, down, up_right)
    return total


def _crude_bound(layer: Layer, args: Analysed, factor: Floats, n: int) -> Matrix:
    """factor * s_i * s_j, where s sums the sizes of all the arguments' slopes, each suitably weighted."""
    if not factor.any():
        return sp.csr_array((n, n))
    scale, share = layer.gate.curve_shares(args.values, layer.ptr)
    factor, row = times(factor, scale), owners(args.slopes.ptr)
    gate = owners(layer.ptr)[row]
    size = np.where(factor[gate] > 0, share[row] * args.slopes.span.size, 0.0)
    sizes = sp.csr_array((size, (gate, args.slopes.entry)), shape=(layer.count, n))
    return _gram(factor, sizes, sizes)


def step_bound(rules: Rules, weights: Floats) -> Matrix:
    """The bound on discrete domains, from how far a slope can vary.

    It is infinite where an entry is an interval or a term has no known range.
    """
    terms, ranges_ = rules.terms, rules.ranges
    steps = ranges_.entries.least_step
    n = len(steps)
    weight = np.zeros(terms.circuit.size)
    weight[terms.features] = weights
    total: Matrix = sp.csr_array((n, n))
    for layer, features, args in ranges_.joint:
        size = weight[features]
        cap = times(2 * np.abs(size), ranges_.values.hi[features] - ranges_.values.lo[features])
        if layer.gate.is_scalar_function:
            rows = np.flatnonzero(args.separable & (size != 0))
            slope = layer.gate.partials_on(args.values[rows], layer.ptr)
            curve = layer.gate.curves_on(args.values[rows], layer.ptr).scaled(size[rows])
            inner = args.slopes.take(rows)
            swing = (np.abs(size[rows]) * (slope.hi - slope.lo))[owners(inner.ptr)]
            up, down = times(swing, np.maximum(inner.span.hi, 0)), times(swing, np.maximum(-inner.span.lo, 0))
            total = total + _least_of_two(inner, up, down, Signs(curve.hi > 0, curve.lo < 0), cap[rows], steps)
        rows = np.flatnonzero((size != 0) & (~args.separable if layer.gate.is_scalar_function else True))
        term_slopes = ranges_.slopes(features[rows])
        swing = times(np.abs(size[rows])[owners(term_slopes.ptr)], term_slopes.span.hi - term_slopes.span.lo)
        swing = np.where(term_slopes.span.finite, swing, np.inf)
        everywhere = np.ones(len(rows), dtype=bool)
        total = total + _least_of_two(
            term_slopes, swing, np.zeros_like(swing), Signs(everywhere, ~everywhere), cap[rows], steps
        )
    return total


def _least_of_two(rows: Slopes, up: Floats, down: Floats, curve: Signs, cap: Floats, steps: Floats) -> Matrix:
    """Sum over rows of min(swing_i / step_j, swing_j / step_i, cap / (step_i step_j)), where i, j can repel.

    `up` and `down` are the swings of an entry's slope as the row rises and falls with it.
    """
    n, row, step = len(steps), owners(rows.ptr), steps[rows.entry]
    # In units of the value, each entry's swing is a single number.
    up, down = (
        np.where(swing > 0, np.minimum(swing * np.where(step > 0, step, 1.0), cap[row]), 0.0) for swing in (up, down)
    )
    later = rows.ptr[row + 1] - np.arange(len(row)) - 1
    if later.sum() > _MOST_LISTED_PAIRS:  # min(a, b) <= sqrt(a b), which is a matrix product
        either = _matrix(rows, np.sqrt(np.maximum(up, down)) / step, n)
        return _without_diagonal(_gram(np.ones(len(cap)), either, either))
    total = sp.csr_array((n, n))
    chunks: list[Ints] = np.split(np.arange(len(row)), np.flatnonzero(np.diff(np.cumsum(later) // _CHUNK_PAIRS)) + 1)
    for chunk in chunks:
        checkpoint()
        a, b = np.repeat(chunk, later[chunk]), ranges(chunk + 1, later[chunk])
        same = np.maximum(np.minimum(up[a], up[b]), np.minimum(down[a], down[b]))
        opposite = np.maximum(np.minimum(up[a], down[b]), np.minimum(down[a], up[b]))
        bound = np.maximum(np.where(curve.repels[row[a]], same, 0.0), np.where(curve.attracts[row[a]], opposite, 0.0))
        a, b, bound = a[bound > 0], b[bound > 0], bound[bound > 0]
        total = total + sp.csr_array((bound / (step[a] * step[b]), (rows.entry[a], rows.entry[b])), shape=(n, n))
    return total + total.T


def _without_diagonal(matrix: Matrix) -> Matrix:
    if sp.issparse(matrix):
        return sp.csr_array(sp.triu(matrix, 1) + sp.tril(matrix, -1))
    np.fill_diagonal(matrix, 0.0)
    return matrix
