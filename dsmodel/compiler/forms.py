"""Arrays of affine functions of a circuit's features, while the circuit is being built.

A few rows are held in dicts, since a Python loop makes many small arrays and SciPy's overhead would dominate.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import (
    Floats,
    Ints,
    Matrix,
    csr,
    gather,
    is_dense_enough,
    owners,
    pointers,
    sparse_of,
)
from dsmodel.core.memory import require_memory

FEW_ROWS, _FEW_TERMS = 16, 64
_BYTES_PER_TERM = 40
_FIX = "use sparse data, or fewer rows"


class Few(NamedTuple):
    terms: list[dict[int, float]]
    offset: list[float]
    depth: int  # of the deepest feature


class Many(NamedTuple):
    data: Floats
    indices: Ints
    ptr: Ints
    offset: Floats
    depth: int

    @staticmethod
    def of(matrix: Any, offset: Floats, depth: int) -> Many:
        return Many(matrix.data, matrix.indices, matrix.indptr, offset, depth)

    @staticmethod
    def picking(features: Ints, depth: int) -> Many:
        count = len(features)
        return Many(np.ones(count), features, np.arange(count + 1), np.zeros(count), depth)

    @property
    def one_term_each(self) -> bool:
        return len(self.data) == len(self.offset) and bool((self.ptr[1:] > self.ptr[:-1]).all())

    def matrix(self, width: int | None = None) -> Any:
        return csr(self.data, self.indices, self.ptr, width or int(self.indices.max(initial=0)) + 1)


Form: TypeAlias = Few | Many


def constant(values: Any) -> Form:
    flat = np.ravel(values)
    if len(flat) <= FEW_ROWS:
        return Few([{} for _ in flat], flat.tolist(), 0)
    return Many(np.zeros(0), np.zeros(0, dtype=np.int32), np.zeros(len(flat) + 1, dtype=np.int64), flat, 0)


def many(form: Form) -> Many:
    if isinstance(form, Many):
        return form
    ptr = pointers(np.fromiter(map(len, form.terms), np.int64, len(form.terms)))
    indices = np.fromiter(itertools.chain.from_iterable(form.terms), np.int64, ptr[-1])
    data = np.fromiter(itertools.chain.from_iterable(row.values() for row in form.terms), float, ptr[-1])
    return Many(data, indices, ptr, np.array(form.offset, dtype=float), form.depth)


def _few_if_small(form: Many) -> Form:
    if len(form.offset) > FEW_ROWS or len(form.data) > _FEW_TERMS:
        return form
    terms: list[dict[int, float]] = [{} for _ in form.offset]
    for row, feature, weight in zip(owners(form.ptr).tolist(), form.indices.tolist(), form.data.tolist()):
        terms[row][feature] = terms[row].get(feature, 0.0) + weight
    return Few(terms, form.offset.tolist(), form.depth)


def take(form: Form, rows: Any) -> Form:
    """Pick rows, by one position or an array of them."""
    if isinstance(rows, int):
        if isinstance(form, Few):
            return Few([form.terms[rows]], [form.offset[rows]], form.depth)
        start, end = form.ptr[rows], form.ptr[rows + 1]
        if end - start == 1:
            return Few(
                [{int(form.indices[start]): float(form.data[start])}], [float(form.offset[rows])], form.depth
            )
    rows = np.ravel(rows)
    if isinstance(form, Few) and len(rows) <= FEW_ROWS:
        picked = rows.tolist()
        return Few([form.terms[row] for row in picked], [form.offset[row] for row in picked], form.depth)
    form = many(form)
    if len(rows) > FEW_ROWS and form.one_term_each:
        return Many(
            form.data[rows], form.indices[rows], np.arange(len(rows) + 1), form.offset[rows], form.depth
        )
    require_memory(
        _BYTES_PER_TERM * float((form.ptr[rows + 1] - form.ptr[rows]).sum()), "repeating long sums", _FIX
    )
    at, ptr = gather(form.ptr, rows)
    return _few_if_small(Many(form.data[at], form.indices[at], ptr, form.offset[rows], form.depth))


def concatenate(forms: list[Form]) -> Form:
    if len(forms) == 1:
        return forms[0]
    depth = max(form.depth for form in forms)
    runs: list[Form] = []
    for is_few, run in itertools.groupby(forms, key=lambda form: isinstance(form, Few)):
        few: list[Any] = list(run)
        if is_few:
            few = [
                Few(
                    [row for form in few for row in form.terms],
                    [c for form in few for c in form.offset],
                    depth,
                )
            ]
        runs += few
    if len(runs) == 1 and len(runs[0].offset) <= FEW_ROWS:
        return runs[0]
    parts = [many(form) for form in runs]
    data, indices, offset = (
        np.concatenate([getattr(p, name) for p in parts]) for name in ("data", "indices", "offset")
    )
    return Many(data, indices, pointers(np.concatenate([np.diff(part.ptr) for part in parts])), offset, depth)


def scale(form: Form, factors: Floats) -> Form:
    """Multiply each row by its own factor."""
    if isinstance(form, Few):
        pairs = list(zip(form.terms, form.offset, factors.tolist()))
        terms = [{feature: weight * factor for feature, weight in row.items()} for row, _, factor in pairs]
        return Few(terms, [offset * factor for _, offset, factor in pairs], form.depth)
    each = factors if form.one_term_each else np.repeat(factors, np.diff(form.ptr))
    return form._replace(data=form.data * each, offset=form.offset * factors)


def combine(parts: list[tuple[float, Form]]) -> Form:
    """The weighted sum of equally long forms."""
    if len(parts) == 1 and parts[0][0] == 1:
        return parts[0][1]
    count, depth = len(parts[0][1].offset), max(form.depth for _, form in parts)
    terms: list[dict[int, float]] = []
    offsets: list[float] = []
    large: list[tuple[float, Many]] = []
    for factor, form in parts:
        if isinstance(form, Many):
            large.append((factor, form))
            continue
        if not terms:
            terms, offsets = [{} for _ in range(count)], [0.0] * count
        for row, total in enumerate(terms):
            offsets[row] += factor * form.offset[row]
            for feature, weight in form.terms[row].items():
                total[feature] = total.get(feature, 0.0) + factor * weight
    if not large:
        return Few(terms, offsets, depth)
    if terms:
        large.append((1.0, many(Few(terms, offsets, depth))))
    offset = sum(factor * form.offset for factor, form in large)
    large = [(factor, form) for factor, form in large if len(form.data)] or large[:1]
    data = [form.data if factor == 1 else factor * form.data for factor, form in large]
    if len(large) == 1:
        return large[0][1]._replace(data=data[0], offset=offset, depth=depth)
    if count == 1 or all(form.one_term_each for _, form in large):
        join = np.concatenate if count == 1 else lambda arrays: np.stack(arrays, axis=1).ravel()
        joined = join(data)
        ptr = np.arange(count + 1) * (len(joined) // max(count, 1))
        return merged(Many(joined, join([form.indices for _, form in large]), ptr, offset, depth))
    rows = np.concatenate([owners(form.ptr) for _, form in large])
    indices = np.concatenate([form.indices for _, form in large])
    return Many.of(
        sp.csr_array((np.concatenate(data), (rows, indices)), shape=(count, indices.max() + 1)), offset, depth
    )


def merged(form: Many, owned: bool = True) -> Many:
    """With each row's features sorted and distinct. Arrays that are `owned` may be overwritten."""
    matrix = form.matrix()
    if not matrix.has_canonical_format:
        matrix = matrix if owned else matrix.copy()
        matrix.sum_duplicates()
    return Many.of(matrix, form.offset, form.depth)


def segment_sums(form: Form, ptr: Ints) -> Form:
    if isinstance(form, Few) and len(ptr) == 2 and form.offset:
        return combine([(1.0, take(form, row)) for row in range(len(form.offset))])
    form = many(form)
    offset = (
        np.array([form.offset.sum()])
        if len(ptr) == 2
        else np.bincount(owners(ptr), form.offset, len(ptr) - 1)
    )
    return _few_if_small(merged(form._replace(ptr=form.ptr[ptr], offset=offset), owned=False))


def transform(matrix: Matrix, form: Form) -> Form:
    """`matrix @ form`."""
    form = many(form)
    offset = matrix @ form.offset if form.offset.any() else np.zeros(matrix.shape[0])
    if form.one_term_each:
        if sp.issparse(matrix):
            data, columns, ptr = matrix.data, matrix.indices, matrix.indptr
        elif len(matrix) == 1:
            data, columns, ptr = matrix[0], np.arange(matrix.shape[1]), np.array([0, matrix.shape[1]])
        else:
            listed = sparse_of(matrix)
            data, columns, ptr = listed.data, listed.indices, listed.indptr
        data = data if (form.data == 1).all() else data * form.data[columns]
        in_order = np.array_equal(form.indices, np.arange(len(form.indices)))
        result = Many(data, columns if in_order else form.indices[columns], ptr, offset, form.depth)
        return _few_if_small(result if (np.diff(form.indices) > 0).all() else merged(result, owned=False))
    inner = form.matrix()
    reached = min(
        float(inner.shape[1]) * matrix.shape[0],
        float(((matrix != 0) @ np.diff(form.ptr).astype(float)).sum()),
    )
    require_memory(_BYTES_PER_TERM * reached, "a product of matrices", _FIX)
    product = (
        matrix @ inner.toarray()
        if is_dense_enough(inner) and not sp.issparse(matrix)
        else sparse_of(matrix) @ inner
    )
    return _few_if_small(Many.of(sparse_of(product), offset, form.depth))
