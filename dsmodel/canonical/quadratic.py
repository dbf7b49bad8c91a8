"""The quadratic family: squares and products of affine functions of the entries."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Layer, Rows
from dsmodel.canonical.gates import Apply, Gate, Product
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import (
    ROUND_OFF,
    Bools,
    Floats,
    Ints,
    Matrix,
    Sparse,
    as_run,
    blocks,
    dense_of,
    is_dense_enough,
    reduce_segments,
    row_numbers,
    scale_rows,
    stored,
    with_data,
)
from dsmodel.core.clock import cross_product
from dsmodel.core.errors import ModelError
from dsmodel.core.functions import SQUARE
from dsmodel.core.memory import fits

_ALWAYS_EXPANDED = 1.6e7  # pairs: a dense Hessian on 4,000 entries
_BYTES_PER_PAIR = 48  # with the expansion's temporaries
FACTORS: dict[Gate, int] = {Apply(SQUARE): 1, Product(): 2}  # the arity at which each gate is quadratic
_PAIRS_PER_COEFFICIENT = 8  # up to this, the expansion is not much larger than its factors
_WIDEST_STENCIL, _SAMPLED_ENTRIES = 50, 200  # rows this short are multiplied out if a sample shows that they overlap
_MOST_EIGENVALUES = 1500  # their cost is cubic, and cannot be interrupted
_DENSE_TO_EXPAND, _DENSE_TO_SEARCH = 0.2, 0.08  # the shares of all pairs from which dense arrays are faster
_WIDEST_DENSE = 20_000  # 3.2 GB


class _Hessian(NamedTuple):
    coupling: Matrix
    diagonal: Floats
    dropped: Matrix | None  # the sizes of the elements that could not be told from 0


@dataclass(eq=False)
class Quadratic:
    """The sum of `weights * left(x) * right(x)`. The factors stay: they evaluate without cancellation."""

    left: Rows
    right: Rows
    weights: Floats
    squares_only: bool
    _hessian: _Hessian | None = field(default=None, repr=False)

    @staticmethod
    def of(terms: Weighted, n_columns: int) -> Quadratic:
        lefts, rights = [], []
        for layer, _ in terms.circuit.by_layer(terms.features):
            args = layer.args.widened(n_columns)
            lefts.append(args.take(layer.ptr[:-1]))
            rights.append(lefts[-1] if layer.gate.is_scalar_function else args.take(layer.ptr[1:] - 1))
        left = Rows.stacked(lefts or [Rows(sp.csr_array((0, n_columns)), np.zeros(0))])
        squares_only = all(a is b for a, b in zip(lefts, rights))
        return Quadratic(left, left if squares_only else Rows.stacked(rights), terms.weights, squares_only)

    def __len__(self) -> int:
        return len(self.weights)

    def at(self, x: Floats) -> float:
        return float(self.weights @ (self.left.at(x) * self.right.at(x)))

    def gradient(self, x: Floats) -> Floats:
        through_left = (self.weights * self.right.at(x)) @ self.left.matrix
        if self.squares_only:
            return 2 * through_left
        return through_left + (self.weights * self.left.at(x)) @ self.right.matrix

    @property
    def coupling(self) -> Matrix:
        """The Hessian without its diagonal: entry (i, j) is the coefficient of x_i x_j."""
        return self._expanded().coupling

    @property
    def diagonal(self) -> Floats:
        """The Hessian's diagonal."""
        return self._expanded().diagonal

    def distinct_share(self) -> float:
        """About what share of the products are on different pairs. It is small where rows overlap, as in a blur."""
        left, right = self.left.matrix, self.right.matrix
        # Entries are drawn as often as they are read, so each one's partners are shared out among its readers.
        sample, draws = np.unique(np.random.default_rng(0).choice(left.indices, _SAMPLED_ENTRIES), return_counts=True)
        readers = abs(left[:, sample]).T.tocsr()
        partners = np.diff((readers @ abs(right)).indptr) / np.diff(readers.indptr)
        return float(left.nnz * np.average(partners, weights=draws) / pair_counts(left, right).sum())

    def dropped_within(self, reach: Floats) -> float:
        """The most that the products missing from `coupling` come to, in a move of at most that much."""
        dropped = self._expanded().dropped
        return 0.0 if dropped is None else float(reach @ (dropped @ reach)) / 2

    @cached_property
    def is_convex(self) -> bool:
        """True only when proved: by being a sum of squares, by diagonal dominance, or by the eigenvalues."""
        if self.squares_only and (self.weights >= 0).all():
            return True
        diagonal = self.diagonal
        if (diagonal * (1 + ROUND_OFF) >= abs(self.coupling).sum(axis=1)).all():
            return True
        used = np.flatnonzero(abs(self.coupling).sum(axis=1))
        if len(used) > _MOST_EIGENVALUES or (diagonal < 0).any() or (diagonal[used] == 0).any():
            return False
        unit = diagonal[used] ** -0.5
        scaled = dense_of(self.coupling[used][:, used]) * unit * unit[:, None]
        return bool(np.linalg.eigvalsh(scaled)[0] >= -1 - ROUND_OFF)

    def borrow_hessian(self, other: Quadratic) -> None:
        """Reuse another's expansion if only offsets differ, as after a change of parameter."""
        same = other._hessian is not None and np.array_equal(self.weights, other.weights)
        if same and _equal(self.left.matrix, other.left.matrix) and _equal(self.right.matrix, other.right.matrix):
            self._hessian = other._hessian

    def _expanded(self) -> _Hessian:
        if self._hessian is None:
            self._hessian = self._expand()
        return self._hessian

    def _expand(self) -> _Hessian:
        left, right = self.left.matrix, self.right.matrix
        n = left.shape[1]
        if pair_counts(left, right).sum() >= _DENSE_TO_EXPAND * n * n:
            left = left.toarray() if is_dense_enough(left) else left
            right = left if self.squares_only else right.toarray() if is_dense_enough(right) else right
        if left is right and not sp.issparse(left) and len(self) and np.ptp(self.weights) == 0:
            hessian = 2 * self.weights[0] * cross_product(left, left, symmetric=True)
        else:
            hessian = _symmetrised(cross_product(left, scale_rows(right, self.weights)))
        diagonal = np.array(hessian.diagonal())
        if not np.isfinite(stored(hessian)).all():
            raise ModelError("the quadratic terms' coefficients overflow float64: rescale the data")
        dropped = None
        if sp.issparse(hessian):
            hessian = whole = _off_diagonal(hessian)
            if _may_hold_round_off(whole, left, right, self.weights):
                hessian = whole.multiply(abs(whole) > _round_off(left, right, self.weights))
                dropped = abs(whole - hessian) if hessian.nnz < whole.nnz else None
        else:
            np.fill_diagonal(hessian, 0.0)
            if _may_hold_round_off(hessian, left, right, self.weights):
                small = np.abs(hessian) <= _round_off(left, right, self.weights)
                dropped = compact(np.abs(hessian) * small)
                hessian[small] = 0.0
        return _Hessian(compact(hessian), diagonal, dropped)


def _round_off(left: Matrix, right: Matrix, weights: Floats) -> Matrix:
    """The size below which each element of the Hessian cannot be told from 0."""
    return _symmetrised(cross_product(abs(left), scale_rows(abs(right), ROUND_OFF * np.abs(weights))))


def _off_diagonal(symmetric: Sparse) -> Sparse:
    """It takes over the matrix's arrays."""
    matrix = sp.csr_array(symmetric.T if symmetric.format == "csc" else symmetric)
    matrix.data[matrix.indices == row_numbers(matrix)] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _may_hold_round_off(hessian: Matrix, left: Matrix, right: Matrix, weights: Floats) -> bool:
    """A test by Cauchy-Schwarz, which spares most models the matrix product in `_round_off`."""
    sides = [left] if left is right else [left, right]
    norms = np.sqrt(sum(np.abs(weights) @ _squared(side) for side in sides))
    if sp.issparse(hessian):
        rows, columns, limits = row_numbers(hessian), hessian.indices, 2 * ROUND_OFF * norms
        return not all((np.abs(hessian.data[b]) > limits[rows[b]] * norms[columns[b]]).all() for b in blocks(len(rows)))
    return not ((np.abs(hessian) > np.outer(2 * ROUND_OFF * norms, norms)) | (hessian == 0)).all()


def _squared(matrix: Matrix) -> Matrix:
    return with_data(matrix, matrix.data**2) if sp.issparse(matrix) else matrix * matrix


def compact(matrix: Matrix) -> Matrix:
    """A square matrix in whichever of the dense and sparse forms is faster to search with."""
    n = matrix.shape[0]
    count = matrix.count_nonzero() if sp.issparse(matrix) else np.count_nonzero(matrix)
    if count >= _DENSE_TO_SEARCH * n * n and n <= _WIDEST_DENSE:
        return np.ascontiguousarray(dense_of(matrix))
    matrix = sp.csr_array(matrix)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _symmetrised(matrix: Matrix) -> Matrix:
    return matrix + matrix.T


def _equal(a: Sparse, b: Sparse) -> bool:
    parts = ("indptr", "indices", "data")
    return a.shape == b.shape and all(np.array_equal(getattr(a, part), getattr(b, part)) for part in parts)


def pair_counts(left: Sparse, right: Sparse) -> Floats:
    return np.diff(left.indptr).astype(float) * np.diff(right.indptr)


def second_degree(terms: Weighted, simple: Bools) -> tuple[Bools, Floats]:
    """Which terms are squares or products of two sums of `simple` features, and each one's pair count."""
    found, pairs = np.zeros(len(terms), dtype=bool), np.zeros(len(terms))
    ends = terms.circuit.layer_ends(terms.features).tolist()
    for layer, start, end in zip(terms.circuit.layers, ends, ends[1:]):
        if start < end and (arity := FACTORS.get(layer.gate)):
            gates = as_run(terms.features[start:end], layer.start)
            first, last = layer.ptr[:-1][gates], layer.ptr[1:][gates] - 1
            found[start:end] = _reads_only(layer, simple)[gates] & (last - first == arity - 1)
            lengths = np.diff(layer.args.matrix.indptr, append=layer.args.matrix.indptr[-1:])
            np.multiply(lengths[first], lengths[last], out=pairs[start:end], dtype=float)
    return found, pairs


def _reads_only(layer: Layer, simple: Bools) -> Bools:
    if simple[: layer.last_read + 1].all():
        return np.ones(layer.count, dtype=bool)
    return ~reduce_segments(np.logical_or, ~simple[layer.args.matrix.indices], layer.reads)


def worth_expanding(terms: Weighted, pairs: Floats, lengths: Ints) -> Bools:
    """Which quadratic terms to multiply out. The rest stay factored, where A'A would dwarf A."""
    n, most = terms.circuit.n, max(_ALWAYS_EXPANDED, _PAIRS_PER_COEFFICIENT * lengths.sum())
    total = min(pairs.sum(), float(n) ** 2)
    if total > most and lengths.max() <= _WIDEST_STENCIL:
        total = min(total, pairs.sum() * Quadratic.of(terms, n).distinct_share())
    if total <= most and fits(_BYTES_PER_PAIR * total):
        return np.ones(len(pairs), dtype=bool)
    short = pairs <= _PAIRS_PER_COEFFICIENT * lengths
    return short & fits(_BYTES_PER_PAIR * pairs[short].sum())
