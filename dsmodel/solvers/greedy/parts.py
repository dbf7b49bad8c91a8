"""Rising, submodular functions of a set of items, whose gains are read straight from their matrices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.gates import Apply
from dsmodel.core.arrays import ROUND_OFF, Bools, Floats, Ints, Matrix, Sparse, csr, gather, owners, reduce_segments
from dsmodel.core.functions import POS, SQRT
from dsmodel.lattice.runtime.jit import SLICE, Spend, finite_kernel, kernel, uncounted
from dsmodel.solvers.claims import DRIFT
from dsmodel.solvers.greedy.factors import DenseFactor, SparseFactor

_DENSE_SHARE = 1 / 3  # of a matrix's cells: with more of them filled, a vectorised pass over all is quicker
_CACHED_CELLS = 2**15  # that NumPy goes through at once, so that its temporaries stay in the cache
_CAPPINGS = 5  # rounds towards the point where a tangent should touch, which need not be reached
_NUMPY_WORK = 10  # for each cell, with a function that has no kernel


class Part(ABC):
    """It has a current set. `cost` is the work of pricing every item, and `noise` the round-off in a gain."""

    cost: float
    noise: float
    is_smooth = False  # whether its `plane` is a tangent, which may say more than its gains

    @abstractmethod
    def place(self, chosen: Ints) -> None: ...

    @abstractmethod
    def add(self, item: int) -> None: ...

    def drop(self, item: int, others: Callable[[], Ints]) -> None:
        self.place(others())

    @abstractmethod
    def total(self) -> float: ...

    @abstractmethod
    def gains(self, items: Ints, spend: Spend) -> Floats:
        """Of items that are not in the set."""

    def plane(self, is_chosen: Bools, shares: Floats, spend: Spend) -> tuple[float, Floats]:
        """A modular function that is nowhere below this one, as its value at the empty set and its slopes.

        It is close at the current set, which `is_chosen` marks, or at the `shares` of the items.
        """
        slopes, others = np.zeros(len(is_chosen)), np.flatnonzero(~is_chosen)
        slopes[others] = self.gains(others, spend)
        return self.total(), slopes


class DenseMaxima(Part):
    """The weighted sum over rows of the largest chosen height, or of 0.

    A pick improves few rows, so correcting all the gains along those rows is quicker than reading columns.
    """

    def __init__(self, heights: Floats, weights: Floats) -> None:
        self._heights, self._weights, self.cost = heights, weights, 0.0
        self._best, self._priced = np.zeros(len(weights)), np.zeros(len(weights))
        self._gains, self._is_priced = np.zeros(heights.shape[1]), True
        self._correct(np.arange(len(weights)), self._best, np.full(len(weights), np.inf), weights, uncounted)
        self._first = self._gains.copy()
        self.noise = ROUND_OFF * float(self._first.max())

    def place(self, chosen: Ints) -> None:
        self._best = self._heights[:, chosen].max(axis=1, initial=0.0)
        self._gains, self._priced, self._is_priced = self._first.copy(), np.zeros(len(self._best)), False

    def add(self, item: int) -> None:
        self._best, self._is_priced = np.maximum(self._best, self._heights[:, item]), False

    def total(self) -> float:
        return float(self._weights @ self._best)

    def gains(self, items: Ints, spend: Spend) -> Floats:
        if not self._is_priced:
            rows = np.flatnonzero(self._best > self._priced)
            self._correct(rows, self._priced, self._best, -self._weights, spend)
            self._priced, self._is_priced = self._best, True
        gains = self._gains[items]
        return np.where(gains > ROUND_OFF * self._first[items], gains, 0.0)  # what corrections leave of a gain of 0

    def _correct(self, rows: Ints, low: Floats, high: Floats, weights: Floats, spend: Spend) -> None:
        step = 1 + SLICE // len(self._gains)
        for at in range(0, len(rows), step):
            _add_bands(self._heights, rows[at : at + step], low, high, weights, self._gains)
            spend(len(self._gains) * min(step, len(rows) - at))


@finite_kernel
def _add_bands(heights: Floats, rows: Ints, low: Floats, high: Floats, weights: Floats, gains: Floats) -> None:
    """Add to each item's gain the part of its height that lies between a row's two levels."""
    for row in rows:
        line, bottom, top, weight = heights[row], low[row], high[row], weights[row]
        for item in range(len(gains)):
            gains[item] += weight * (min(max(line[item], bottom), top) - bottom)


class Ridges(Part):
    """The weighted sum over rows of `gate(offset + the chosen columns)`, each of which is concave and rising."""

    def __init__(self, gate: Apply, matrix: Sparse, offsets: Floats, weights: Floats, size: float) -> None:
        self._gate, self._offsets, self._weights, self.noise = gate, offsets, weights, ROUND_OFF * size
        self.is_smooth = gate.function.at_zero == "smooth"
        self._dense: Floats | None = None
        rows, n = matrix.shape
        if matrix.nnz >= _DENSE_SHARE * rows * n:
            self._dense = np.ascontiguousarray(as_dense(matrix).T)
            self._columns = np.arange(n + 1) * rows, np.zeros(0, np.int32), self._dense.ravel()
        else:
            columns = matrix.tocsc()
            self._columns = columns.indptr.astype(np.int64), columns.indices.astype(np.int32, copy=False), columns.data
        self._has_kernel = gate.function in (POS, SQRT)
        self._work_per_cell = (1 if self._dense is not None else 3) * (1 if self._has_kernel else _NUMPY_WORK)
        self.cost = self._work_per_cell * len(self._columns[2]) + n
        self._batch = 1 + int(n * (SLICE if self._has_kernel else _NUMPY_WORK * _CACHED_CELLS) / self.cost)
        self.place(np.zeros(0, np.int64))

    def _at(self, sums: Floats) -> Floats:
        return self._gate.function.value(sums, self._gate.parameter)

    def _column(self, item: int) -> tuple[Ints | slice, Floats]:
        ptr, row, data = self._columns
        cells = slice(ptr[item], ptr[item + 1])
        return slice(None) if self._dense is not None else row[cells], data[cells]

    def _cells(self, items: Ints) -> tuple[Ints, Floats, Ints]:
        ptr, row, data = self._columns
        cells, starts = gather(ptr, items)
        return row[cells], data[cells], starts

    def place(self, chosen: Ints) -> None:
        if self._dense is not None:
            self._sums = self._offsets + self._dense[chosen].sum(axis=0)
        else:
            self._sums = self._offsets + np.bincount(*self._cells(chosen)[:2], len(self._offsets))
        self._values = self._at(self._sums)

    def add(self, item: int) -> None:
        rows, data = self._column(item)
        self._sums[rows] += data
        self._values[rows] = self._at(self._sums[rows])

    def drop(self, item: int, others: Callable[[], Ints]) -> None:
        rows, data = self._column(item)
        added = self._sums[rows] - data - self._offsets[rows]
        self._sums[rows] = self._offsets[rows] + np.where(added * data > 0, added, 0.0)  # never past the offset
        self._values[rows] = self._at(self._sums[rows])

    def total(self) -> float:
        return float(self._weights @ self._values)

    def gains(self, items: Ints, spend: Spend) -> Floats:
        gains, sums, values, weights = np.empty(len(items)), self._sums, self._values, self._weights
        for at in range(0, len(items), self._batch):
            some, found = items[at : at + self._batch], gains[at : at + self._batch]
            if self._has_kernel:
                _price_columns(*self._columns, sums, values, weights, self._gate.function is SQRT, some, found)
            elif self._dense is not None:
                found[:] = (self._at(self._dense[some] + sums) - values) @ weights
            else:
                rows, data, starts = self._cells(some)
                found[:] = reduce_segments(np.add, weights[rows] * (self._at(sums[rows] + data) - values[rows]), starts)
            spend(self.cost * len(some) / (len(self._columns[0]) - 1))
        return gains

    def plane(self, is_chosen: Bools, shares: Floats, spend: Spend) -> tuple[float, Floats]:
        """Each row's tangent at the shares, up to where it touches, and the row's own curve from there on.

        That is concave and above the row, so no set adds more to it than its items do one by one.
        """
        if not self.is_smooth:
            return super().plane(is_chosen, shares, spend)
        ptr, row, data = self._columns
        added = self._touching(shares)
        slopes = self._weights * self._gate.function.slope(self._offsets + added, self._gate.parameter)
        slopes = np.where(added == 0, 0.0, slopes)  # which may be infinite, on a tangent of no length
        heights, (at, items, rows) = self._at(self._offsets + added), self._cells_beyond(np.abs(added))
        on_curves = self._weights[rows] * (self._at(self._offsets[rows] + data[at]) - heights[rows])
        if len(at):
            data = data.copy()
            data[at] = added[rows]
        columns = csr(data, row, ptr, len(added)) if self._dense is None else data.reshape(self._dense.shape)
        spend(len(data) + _NUMPY_WORK * len(at))
        by_item = columns @ slopes + np.bincount(items, on_curves, len(shares))
        return float(self._weights @ heights - slopes @ added), by_item

    def _touching(self, shares: Floats) -> Floats:
        """What the shares add to each row. In the best plane, a cell counts for no more than that."""
        used = np.flatnonzero(shares)
        if self._dense is not None:
            return shares[used] @ self._dense[used]
        rows, cells, starts = self._cells(used)
        parts, sizes = np.repeat(shares[used], np.diff(starts)), np.full(len(self._sums), np.inf)
        for _ in range(_CAPPINGS):
            sizes = np.bincount(rows, parts * np.minimum(np.abs(cells), sizes[rows]), len(sizes))
        return np.copysign(sizes, cells.sum())

    def _cells_beyond(self, sizes: Floats) -> tuple[Ints, Ints, Ints]:
        """The places, items and rows of the cells that are larger than their row's size."""
        ptr, row, data = self._columns
        if self._dense is None:
            at = np.flatnonzero(np.abs(data) > sizes[row])
            return at, owners(ptr)[at], row[at]
        at = np.flatnonzero((self._dense > sizes) | (self._dense < -sizes))
        return at, at // len(sizes), at % len(sizes)


class SparseMaxima(Ridges):
    """As `DenseMaxima`. An item gains `pos(height - best)` in a row, so a row's sum stands for minus its best."""

    def __init__(self, heights: Sparse, weights: Floats) -> None:
        size = (weights @ abs(heights)).max()
        super().__init__(Apply(POS), heights, np.zeros(len(weights)), weights, size)

    def place(self, chosen: Ints) -> None:
        self._sums, self._values = np.zeros((2, len(self._weights)))
        rows, data, _ = self._cells(chosen)
        np.minimum.at(self._sums, rows, -data)

    def add(self, item: int) -> None:
        rows, data = self._column(item)
        self._sums[rows] = np.minimum(self._sums[rows], -data)

    drop = Part.drop

    def total(self) -> float:
        return -float(self._weights @ self._sums)


def maxima_of(heights: Sparse, weights: Floats) -> Part:
    if heights.nnz >= _DENSE_SHARE * heights.shape[0] * heights.shape[1]:
        return DenseMaxima(as_dense(heights), weights)
    return SparseMaxima(heights, weights)


def as_dense(matrix: Sparse) -> Floats:
    """Of a matrix in canonical form, without a copy if it is full."""
    rows, columns = matrix.shape
    return matrix.data.reshape(rows, columns) if matrix.nnz == rows * columns else matrix.toarray()


def _price(
    ptr: Ints,
    row: Ints,
    data: Floats,
    sums: Floats,
    values: Floats,
    weights: Floats,
    is_root: bool,
    items: Ints,
    gains: Floats,
) -> None:
    """Under a root or else a hinge. A full column needs no row numbers, which lets its loop be vectorised."""
    for k in range(len(items)):
        start, gain = ptr[items[k]], 0.0
        column = data[start : ptr[items[k] + 1]]
        if len(column) < len(sums):
            for at in range(len(column)):
                r = np.uint32(row[start + at])
                t = sums[r] + column[at]
                gain += weights[r] * ((np.sqrt(t) if is_root else max(t, 0.0)) - values[r])
        elif is_root:
            for at in range(len(column)):
                gain += weights[at] * (np.sqrt(sums[at] + column[at]) - values[at])
        else:
            for at in range(len(column)):
                gain += weights[at] * (max(sums[at] + column[at], 0.0) - values[at])
        gains[k] = gain


_price_columns = kernel(_price, fastmath={"nnan", "nsz", "reassoc"})


class Determinant(Part):
    """`weight * log det(I + diag(scales) K)` on the chosen rows, by a Cholesky factor that grows a row at a time.

    Item i stands for the row `rows[i]`, with the scale `scales[i]`, which is 0 if it has no row.
    """

    is_smooth = True

    _factor: DenseFactor | SparseFactor

    def __init__(self, matrix: Matrix, rows: Ints, scales: Floats, weight: float) -> None:
        self._matrix, self._rows, self._scales, self._weight = matrix, rows, scales, weight
        self._diagonal = np.array(matrix.diagonal())
        self.cost = _NUMPY_WORK * len(rows)
        largest = abs(matrix).sum(axis=1).max() if sp.issparse(matrix) else self._diagonal.sum()
        self.noise = DRIFT * weight * float(scales.max() * largest)  # the least eigenvalue may be just below 0
        self.place(np.zeros(0, np.int64))

    def place(self, chosen: Ints) -> None:
        self._variances, self._total = self._diagonal.copy(), 0.0
        self._factor = (SparseFactor if sp.issparse(self._matrix) else DenseFactor)(self._matrix)
        for item in chosen:
            self.add(item)

    def add(self, item: int) -> None:
        row, scale = self._rows[item], self._scales[item]
        if scale:
            growth = scale * max(self._variances[row], 0.0)
            columns, line = self._factor.extend(row, np.sqrt(scale / (1 + growth)))
            self._variances[columns] -= line**2
            self._total += np.log1p(growth)

    def total(self) -> float:
        return self._weight * float(self._total)

    def gains(self, items: Ints, spend: Spend) -> Floats:
        spend(_NUMPY_WORK * len(items))
        return self._weight * np.log1p(self._scales[items] * np.maximum(self._variances[self._rows[items]], 0.0))

    def plane(self, is_chosen: Bools, shares: Floats, spend: Spend) -> tuple[float, Floats]:
        """It is concave in its weights, and its slopes at the current set are the variances that are left."""
        slopes = self._weight * self._scales * np.maximum(self._variances[self._rows], 0.0)
        return self.total() - float(slopes @ is_chosen), slopes
