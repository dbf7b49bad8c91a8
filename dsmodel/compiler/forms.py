"""Arrays of affine functions of a circuit's features, while the circuit is being built.

A few rows are held in dicts, since a Python loop makes many small arrays and SciPy's overhead would dominate.
Many rows often share one weight or offset, which is then held once, as a broadcast array.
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
    index_type,
    is_dense_enough,
    is_increasing,
    owners,
    pointers,
    reduce_segments,
    sparse_of,
)
from dsmodel.core.memory import require_memory

FEW_ROWS, _FEW_TERMS = 16, 64  # up to these, dicts are quicker than arrays
_BYTES_PER_TERM = 40  # a coefficient and its index, with their copies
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
        return Many(_repeated(1.0, count), features, _each_alone(count), _repeated(0.0, count), depth)

    @property
    def one_term_each(self) -> bool:
        return len(self.data) == len(self.offset) and is_increasing(self.ptr)

    def matrix(self, width: int | None = None) -> Any:
        return csr(self.data, self.indices, self.ptr, width or int(self.indices.max(initial=0)) + 1)


Form: TypeAlias = Few | Many


def _repeated(value: float, count: int) -> Floats:
    return np.broadcast_to(np.float64(value), count)


def _is_repeated(values: Floats) -> bool:
    return values.strides == (0,) and len(values) > 0


def _each_alone(count: int) -> Ints:
    return np.arange(count + 1, dtype=index_type(count))


def _picked(values: Floats, rows: Ints) -> Floats:
    return _repeated(values[0], rows.size) if _is_repeated(values) else values[rows].ravel()


def _times(values: Floats, factors: Any) -> Floats:
    if _is_repeated(values):
        if values[0] == 0 or np.ndim(factors) == 0:
            return _repeated(values[0] and values[0] * factors, len(values))
        if values[0] == 1:
            return factors
    return values * factors


def _total(arrays: list[Floats]) -> Floats:
    if all(map(_is_repeated, arrays)):
        return _repeated(sum(array[0] for array in arrays), len(arrays[0]))
    return sum(arrays[1:], arrays[0])


def _joined(arrays: list[Floats]) -> Floats:
    if all(_is_repeated(array) and array[0] == arrays[0][0] for array in arrays):
        return _repeated(arrays[0][0], sum(map(len, arrays)))
    return np.concatenate(arrays)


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
        start = form.ptr.item(rows)
        if form.ptr.item(rows + 1) == start + 1:
            return Few([{form.indices.item(start): form.data.item(start)}], [form.offset.item(rows)], form.depth)
    rows = np.asarray(rows)
    if isinstance(form, Few) and rows.size <= FEW_ROWS:
        picked = rows.ravel().tolist()
        return Few([form.terms[row] for row in picked], [form.offset[row] for row in picked], form.depth)
    form = many(form)
    # The test reads every row, which a loop that takes short slices of a long form cannot afford.
    if rows.size > max(FEW_ROWS, len(form.offset) // 100) and form.one_term_each:
        data, offset = _picked(form.data, rows), _picked(form.offset, rows)
        once = rows[tuple(slice(None if stride else 1) for stride in rows.strides)]  # a broadcast is quicker to copy
        indices = form.indices[once]
        indices = indices if once.size == rows.size else np.broadcast_to(indices, rows.shape).copy()
        ptr = form.ptr[: rows.size + 1] if rows.size <= len(form.offset) else _each_alone(rows.size)
        return Many(data, indices.ravel(), ptr, offset, form.depth)
    rows = rows.ravel()
    require_memory(_BYTES_PER_TERM * float((form.ptr[rows + 1] - form.ptr[rows]).sum()), "repeating long sums", _FIX)
    at, ptr = gather(form.ptr, rows)
    return _few_if_small(Many(form.data[at], form.indices[at], ptr, form.offset[rows], form.depth))


def concatenate(forms: list[Form]) -> Form:
    if len(forms) == 1:
        return forms[0]
    depth = max(form.depth for form in forms)
    runs: list[Form] = []
    for kind, group in itertools.groupby(forms, key=type):
        run = list(group)
        runs += [_chained(run, depth)] if kind is Few else run
    if len(runs) == 1 and len(runs[0].offset) <= FEW_ROWS:
        return runs[0]
    parts = [many(form) for form in runs]
    starts = list(itertools.accumulate((len(part.data) for part in parts), initial=0))
    index = index_type(starts[-1])
    ptr = [part.ptr[:-1].astype(index, copy=False) + start for part, start in zip(parts, starts)]
    return Many(
        _joined([part.data for part in parts]),
        np.concatenate([part.indices for part in parts]),
        np.concatenate([*ptr, np.array(starts[-1:], dtype=index)]),
        _joined([part.offset for part in parts]),
        depth,
    )


def _chained(forms: list[Any], depth: int) -> Few:
    terms = [row for form in forms for row in form.terms]
    return Few(terms, [offset for form in forms for offset in form.offset], depth)


def scale(form: Form, factors: Floats) -> Form:
    """Multiply each row by its own factor."""
    if isinstance(form, Few):
        pairs = list(zip(form.terms, form.offset, factors.tolist()))
        terms = [{feature: weight * factor for feature, weight in row.items()} for row, _, factor in pairs]
        return Few(terms, [offset * factor for _, offset, factor in pairs], form.depth)
    each = factors if form.one_term_each else np.repeat(factors, np.diff(form.ptr))
    return form._replace(data=_times(form.data, each), offset=_times(form.offset, factors))


def combine(parts: list[tuple[float, Form]]) -> Form:
    """The weighted sum of equally long forms."""
    if len(parts) == 1 and parts[0][0] == 1:
        return parts[0][1]
    count, depth = len(parts[0][1].offset), 0
    terms: list[dict[int, float]] = []
    offsets: list[float] = []
    large: list[Many] = []
    for factor, form in parts:
        if form.depth > depth:
            depth = form.depth
        if isinstance(form, Many):
            large.append(form if factor == 1 else _scaled_alike(form, factor))
            continue
        if not terms:
            terms, offsets = [{} for _ in range(count)], [0.0] * count
        for row, total in enumerate(terms):
            offsets[row] += factor * form.offset[row]
            for feature, weight in form.terms[row].items():
                total[feature] = total.get(feature, 0.0) + factor * weight
    if not large:
        return Few(terms, offsets, depth)
    return _added([*large, many(Few(terms, offsets, depth))] if terms else large, depth)


def _scaled_alike(form: Many, factor: float) -> Many:
    return form._replace(data=_times(form.data, factor), offset=_times(form.offset, factor))


def _added(forms: list[Many], depth: int) -> Many:
    offset = _total([form.offset for form in forms])
    count, forms = len(offset), [form for form in forms if len(form.data)] or forms[:1]
    if len(forms) == 1:
        return forms[0]._replace(offset=offset, depth=depth)
    if count == 1:
        data, indices = (
            np.concatenate([form.data for form in forms]),
            np.concatenate([form.indices for form in forms]),
        )
        return merged(Many(data, indices, np.array([0, len(data)]), offset, depth))
    if all(form.one_term_each for form in forms):
        forms = sorted(forms, key=lambda form: form.indices[0])  # often all the sorting that is needed
        data = np.stack([form.data for form in forms], axis=1).ravel()
        indices = np.stack([form.indices for form in forms], axis=1).ravel()
        ptr = np.arange(0, len(data) + 1, len(forms), dtype=index_type(len(data)))
        return merged(Many(data, indices, ptr, offset, depth))
    width = max(int(form.indices.max()) for form in forms) + 1
    matrices = [form.matrix(width) for form in forms]
    while matrices[1:]:  # in pairs, so that a long sum is not quadratic
        odd = matrices[-1:] if len(matrices) % 2 else []
        matrices = [a + b for a, b in zip(matrices[::2], matrices[1::2])] + odd
    return merged(Many.of(matrices[0], offset, depth))


def merged(form: Many, owned: bool = True) -> Many:
    """With each row's features sorted and distinct. Arrays that are `owned` may be overwritten."""
    if len(form.offset) == 1 and is_increasing(form.indices):
        return form
    matrix = form.matrix()
    if not matrix.has_canonical_format:
        matrix = matrix if owned else matrix.copy()
        matrix.sum_duplicates()
    return Many.of(matrix, form.offset, form.depth)


def segment_sums(form: Form, ptr: Ints) -> Form:
    if isinstance(form, Few) and len(ptr) == 2 and form.offset:
        return combine([(1.0, take(form, row)) for row in range(len(form.offset))])
    form = many(form)
    offset = reduce_segments(np.add, form.offset, ptr)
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
        return _few_if_small(result if is_increasing(form.indices) else merged(result, owned=False))
    inner = form.matrix()
    reached = min(
        float(inner.shape[1]) * matrix.shape[0], float(((matrix != 0) @ np.diff(form.ptr).astype(float)).sum())
    )
    require_memory(_BYTES_PER_TERM * reached, "a product of matrices", _FIX)
    product = (
        matrix @ inner.toarray() if is_dense_enough(inner) and not sp.issparse(matrix) else sparse_of(matrix) @ inner
    )
    return _few_if_small(Many.of(sparse_of(product), offset, form.depth))
