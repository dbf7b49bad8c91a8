"""An objective as a differentiable function of real entries, with its Hessian where that is simple."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.gates import Apply, Oracle
from dsmodel.canonical.quadratic import Quadratic, second_degree
from dsmodel.canonical.weighted import Weighted
from dsmodel.core import functions
from dsmodel.core.arrays import Floats, Ints, Matrix, dense_of, is_dense_enough, scale_rows, sparse_of
from dsmodel.core.clock import cross_product
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span
from dsmodel.solvers.continuous.derivatives import Differentiable, finite, is_kinked, softened, typical_size

_NORMS = (functions.SQUARE, functions.ABS, functions.POS, functions.HUBER)
_SMALL = 20_000  # cells of a matrix that is faster dense, however empty
_DIFFERENCE = 1e-6  # a central difference's step as a share of |x|, where truncation and round-off are both small
_NEAR_ZERO = 1e-2  # of the range, or of 1 if that is less: the least |x| for that step, which must not vanish at 0


def faster_form(matrix: Matrix) -> Matrix:
    rows, columns = matrix.shape
    if matrix.nnz == rows * columns and matrix.has_sorted_indices:
        return matrix.data.reshape(rows, columns)
    return matrix.toarray() if is_dense_enough(matrix) or rows * columns <= _SMALL else matrix


def gram(matrix: Matrix, weights: Floats, rows: Ints, columns: Ints) -> Matrix:
    """A block of matrix' diag(weights) matrix."""
    right = matrix[:, columns]
    left = right if rows is columns else matrix if len(rows) == matrix.shape[1] else matrix[:, rows]
    return cross_product(left, scale_rows(right, weights), symmetric=rows is columns)


@dataclass(eq=False)
class Ridges:
    """`weights @ gate(matrix @ x + offset)`."""

    gate: Apply
    matrix: Matrix
    offset: Floats
    weights: Floats
    width: float = 0.0
    _dual: tuple[Floats, Floats, Floats] | None = None  # the last step's arguments, slopes and curvatures

    def set_width(self, x: Floats) -> None:
        self.width = typical_size(self.matrix @ x + self.offset) if is_kinked(self.gate) else 0.0
        self._dual = None

    def steered_curvature(self, x: Floats, softness: float) -> Floats:
        """For the next of a run of Newton steps (Chan, Golub and Mulet).

        A softened kink is flat a little way from 0, so plain steps overshoot. This curvature is judged by the
        slope that the last step predicted instead.
        """
        if self.gate.function not in (functions.ABS, functions.POS) or not softness * self.width > 0:
            return self.curves(x, softness)[2]
        t = self.matrix @ x + self.offset
        root, (last, slope, curve) = np.hypot(t, softness * self.width), self._dual or (t, 0 * t, 0 * t)
        predicted = np.clip(slope + curve * (t - last), -1, 1)
        curve = np.maximum(1 - predicted * t / root, (softness * self.width / root) ** 2 / 2) / root
        self._dual = t, t / root, curve
        return curve if self.gate.function is functions.ABS else curve / 2

    def curves(self, x: Floats, softness: float) -> tuple[Floats, Floats, Floats]:
        return softened(self.gate.function, self.gate.parameter, self.matrix @ x + self.offset, softness * self.width)

    def is_convex(self, entries: Entries, softened: bool = False) -> bool:
        """With a tangent everywhere. If `softened`, entr has one at 0 too, which misses by round-off alone."""
        if self.gate.function in (*_NORMS, functions.LOGISTIC, functions.EXP):
            return bool((self.weights > 0).all())
        function, p = self.gate.function, self.gate.parameter
        span = Rows(sparse_of(self.matrix), self.offset).span(Span(entries.lo, entries.hi))
        steep = ~function.slopes_on(span, p).finite & (not (softened and function is functions.ENTR))
        return bool((function.curves_on(span, p).scaled(self.weights).lo >= 0).all() and not steep.any())


def _ridges_of(gate: Apply, args: Rows, weights: Floats) -> list[Ridges]:
    """A dense fit stays dense beside a ridge penalty's many short rows. Kinks stay together, to share one width."""
    is_long = 2 * np.diff(args.matrix.indptr) > args.matrix.shape[1]
    if is_kinked(gate) or is_long.all() or not is_long.any() or args.matrix.nnz <= _SMALL:
        return [Ridges(gate, faster_form(args.matrix), args.offset, weights)]
    parts = [(args.take(np.flatnonzero(chosen)), weights[chosen]) for chosen in (is_long, ~is_long)]
    return [Ridges(gate, faster_form(rows.matrix), rows.offset, own) for rows, own in parts]


class Smooth:
    """`linear + quadratic + ridges + unary + nested`: `unary` are the other terms on one entry, `nested` on several."""

    def __init__(self, total: Weighted, entries: Entries) -> None:
        circuit, n = total.circuit, entries.n
        self.entries, self.linear = entries, np.zeros(n)
        self.linear[total.features[total.features < n]] = total.weights[total.features < n]
        gates = total[total.features >= n]
        self.ridges, left = [], np.ones(len(gates), dtype=bool)
        for layer, at in circuit.by_layer(gates.features):
            if isinstance(layer.gate, Apply) and circuit.reads_entries_only(layer):
                self.ridges += _ridges_of(layer.gate, layer.args.widened(n), gates.weights[at])
                left[at] = False
        gates = gates[left]
        products = second_degree(gates, np.arange(circuit.size) < n)[0]
        self.quadratic = Quadratic.of(gates[products], n) if products.any() else None
        single = circuit.reach.count[gates.features] <= 1
        self.unary, self.nested = gates[~products & single], gates[~products & ~single]
        self._unary = Differentiable(self.unary.pruned.circuit) if len(self.unary) else None
        self._nested = Differentiable(self.nested.pruned.circuit) if len(self.nested) else None
        layers = [layer for part in (self._unary, self._nested) if part for layer in part.circuit.layers]
        self.has_oracle = any(isinstance(layer.gate, Oracle) for layer in layers)
        self.kinked = any(is_kinked(r.gate) for r in self.ridges) or bool(self._nested and self._nested.kinked)
        passes = 1 + len(self.ridges) + 2 * len(layers) + 3 * products.any()
        self.cost = 30_000.0 * passes + 2 * total.pruned.circuit.cost

    def without_unary(self) -> Smooth:
        other = copy.copy(self)
        other.unary, other._unary = self.unary[:0], None
        other.ridges = [ridge for ridge in self.ridges if ridge.gate.function is not functions.NONZERO]
        vars(other).pop("is_convex", None)
        return other

    @cached_property
    def is_convex(self) -> bool:
        """True only when proved."""
        if len(self.unary) or len(self.nested) or not all(ridge.is_convex(self.entries, True) for ridge in self.ridges):
            return False
        return self.quadratic is None or self.quadratic.is_convex

    @property
    def is_sum_of_norms(self) -> bool:
        """Whether a convex function is plainly never negative."""
        return self.quadratic is None and not self.linear.any() and all(r.gate.function in _NORMS for r in self.ridges)

    @property
    def is_quadratic(self) -> bool:
        squares = all(ridge.gate.function is functions.SQUARE for ridge in self.ridges)
        return squares and not len(self.unary) and not len(self.nested)

    def set_widths(self, x: Floats) -> None:
        """Measure softness against the sizes of the kinks' arguments at x."""
        for ridge in self.ridges:
            ridge.set_width(x)
        if self._nested:
            self._nested.set_widths(x)

    def at(self, x: Floats, softness: float) -> tuple[float, Floats]:
        """The value and the gradient."""
        value, gradient = float(self.linear @ x), self.linear.copy()
        if self.quadratic is not None:
            value, gradient = value + self.quadratic.at(x), gradient + self.quadratic.gradient(x)
        for ridge in self.ridges:
            values, slopes, _ = ridge.curves(x, softness)
            value, gradient = (value + ridge.weights @ values, gradient + (ridge.weights * slopes) @ ridge.matrix)
        for terms, circuit in ((self.unary, self._unary), (self.nested, self._nested)):
            if circuit is not None:
                part, slopes = self._through(terms, circuit, x, softness)
                value, gradient = value + part, gradient + slopes
        return (value if np.isfinite(value) and np.isfinite(gradient).all() else np.inf), finite(gradient)

    def _through(self, terms: Weighted, circuit: Differentiable, x: Floats, softness: float) -> tuple[float, Floats]:
        if self.has_oracle:
            return float(terms.at(x)), self._differences(terms, x)
        weights = np.zeros(circuit.circuit.size)
        weights[terms.pruned.features] = terms.weights
        return float(terms.weights @ circuit.forward(x, softness)[terms.pruned.features]), circuit.backward(weights)

    def _beside(self, x: Floats) -> tuple[Floats, Floats]:
        lo, hi = self.entries.lo, self.entries.hi
        step = _DIFFERENCE * self.entries.continuous * np.maximum(np.abs(x), _NEAR_ZERO * np.minimum(hi - lo, 1.0))
        return np.maximum(x - step, lo), np.minimum(x + step, hi)

    def _differences(self, terms: Weighted, x: Floats) -> Floats:
        """A user's function is differenced inside the domain."""
        gradient, ends = np.zeros(len(x)), self._beside(x)
        for i in np.flatnonzero(ends[0] < ends[1]):
            points = np.stack([x, x], axis=1)
            points[i] = ends[0][i], ends[1][i]
            gradient[i] = np.diff(terms.at(points))[0] / (ends[1][i] - ends[0][i])
        return gradient

    def diagonal(self, x: Floats, softness: float) -> Floats:
        """The Hessian's diagonal, without the nested terms."""
        total = self._unary_curvature(x) + (0.0 if self.quadratic is None else self.quadratic.diagonal)
        for ridge in self.ridges:
            curves, matrix = ridge.weights * ridge.curves(x, softness)[2], ridge.matrix
            sparse = sp.issparse(matrix)
            total = total + (curves @ matrix.power(2) if sparse else np.einsum("r,ri,ri->i", curves, matrix, matrix))
        return total

    def _unary_curvature(self, x: Floats) -> Floats:
        if self._unary is None or self.has_oracle:
            return np.zeros(len(x))
        below, above = (np.where(np.sign(end) == np.sign(x), end, x) for end in self._beside(x))
        slopes = [self._through(self.unary, self._unary, end, 0.0)[1] for end in (below, above)]
        return finite((slopes[1] - slopes[0]) / (above - below))

    def hessian(self, x: Floats, softness: float, rows: Ints, columns: Ints, steer: bool = False) -> Matrix:
        """A block of the Hessian, without the nested terms. `rows` and `columns` are sorted."""
        ridges = [ridge for ridge in self.ridges if ridge.gate.function is not functions.NONZERO]
        curves = [ridge.steered_curvature(x, softness) if steer else ridge.curves(x, softness)[2] for ridge in ridges]
        blocks = [gram(ridge.matrix, ridge.weights * curve, rows, columns) for ridge, curve in zip(ridges, curves)]
        if self.quadratic is not None:
            blocks.append(self.quadratic.coupling[:, columns][rows])
        if self.quadratic is not None or self._unary is not None:
            diagonal = self._unary_curvature(x) + (0.0 if self.quadratic is None else self.quadratic.diagonal)
            shared, row, column = np.intersect1d(rows, columns, assume_unique=True, return_indices=True)
            blocks.append(sp.coo_array((diagonal[shared], (row, column)), shape=(len(rows), len(columns))))
        return summed(blocks, (len(rows), len(columns)))

    def hessian_size(self, count: int) -> float:
        """About how many numbers a block on that many entries holds."""
        matrices = [ridge.matrix for ridge in self.ridges]
        filled = sum((np.diff(m.indptr) ** 2.0).sum() if sp.issparse(m) else np.inf for m in matrices)
        if self.quadratic is not None:
            filled += self.quadratic.coupling.nnz if sp.issparse(self.quadratic.coupling) else np.inf
        return min(filled + count, float(count) ** 2)


def summed(blocks: list[Matrix], shape: tuple[int, int]) -> Matrix:
    """Dense, unless all are sparse and large."""
    if all(map(sp.issparse, blocks)) and shape[0] * shape[1] > _SMALL:
        return sum((sp.csr_array(block) for block in blocks), sp.csr_array(shape))
    return sum(map(dense_of, blocks), np.zeros(shape))
