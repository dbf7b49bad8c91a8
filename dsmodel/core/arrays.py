"""Array types, and vectorised operations on ragged data.

A ragged array is a flat array with `ptr`: segment s is `flat[ptr[s]:ptr[s + 1]]`.
"""

import mmap
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse.csr_array
Matrix: TypeAlias = Any  # dense or Sparse

EPS = float(np.finfo(float).eps)
# A sum smaller than this share of its parts' sizes cannot be told from 0 in float64.
ROUND_OFF = 1e-13
READ_AS_ZERO = 2 * EPS  # of its parts' sizes: an argument this near 0 is 0, in the formula and the circuit alike
NOISE_MARGIN = 4  # on an estimate of round-off, which counts one rounding for each sum however long it is
FEW_ROUNDINGS = NOISE_MARGIN * EPS  # of its parts' sizes: what a short sum can lose
EXACT_INTEGERS = 2**53  # float64 holds every whole number up to this
HUGE = 1e150  # its square is still finite
_FEW_STORED = 100_000  # beyond this, SciPy's checks cost nothing to speak of, and its copies of views save memory
_LONG_BLANK = 2**19  # elements: fewer are not worth a call to the operating system
_DENSE_SHARE = 0.1  # BLAS is about ten times as fast for each element
CHUNK_CELLS = 2**22  # values computed at once: 32 MB, and enough to hide Python's overhead
BLOCK_CELLS = 2**16  # as many as stay in the processor's cache, for steps that have little overhead


def index_type(most: int) -> Any:
    return np.int32 if most < 2**31 else np.int64


def pointers(counts: Ints) -> Ints:
    ptr = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=ptr[1:])
    return ptr


def is_increasing(values: Ints) -> bool:
    return bool((values[1:] > values[:-1]).all())


def is_constant(values: Floats) -> bool:
    return values.strides == (0,) or not len(values) or bool((values == values[0]).all())


def repeated(value: Any, count: int) -> Floats:
    """An array of one value, not to be written to. A long one takes no memory: copy it before a kernel sees it."""
    return np.full(count, value) if count <= BLOCK_CELLS else np.broadcast_to(value, count)


def blank(count: int, dtype: Any = float) -> Floats:
    """Zeros that take no memory until they are written to. NumPy's do so only if the allocator has none to reuse."""
    if count < _LONG_BLANK:
        return np.zeros(count, dtype)
    return np.frombuffer(mmap.mmap(-1, count * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY), dtype)


def as_run(positions: Ints, origin: int = 0) -> slice | Ints:
    """Increasing positions, counted from `origin`. Without gaps they are a slice, which indexes without copying."""
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
        return slice(int(positions[0]) - origin, int(positions[-1]) + 1 - origin)
    return positions - origin if origin else positions


def blocks(count: int) -> Iterator[slice]:
    """A long range in pieces whose temporaries reuse their memory, since fresh memory costs more than arithmetic."""
    return (slice(start, start + BLOCK_CELLS) for start in range(0, count, BLOCK_CELLS))


def scaled(values: Floats, factor: float) -> Floats:
    """The product, as a `repeated` array if it can be."""
    return repeated(values[0] * factor, len(values)) if len(values) and is_constant(values) else values * factor


def largest(values: Floats) -> float:
    """The largest absolute value; NaN if any is."""
    return float(np.maximum(values.max(initial=0), -values.min(initial=0)))


def all_whole(values: Floats) -> bool:
    return all(are_whole(values[block]).all() for block in blocks(len(values)))


def are_whole(values: Floats) -> Bools:
    return values == np.rint(values)


def zero_band(sizes: Floats, share: Any = READ_AS_ZERO) -> Floats:
    """How near 0 a sum of parts of these sizes is read as 0. Two exact whole numbers that differ are never equal."""
    return np.minimum(share * sizes, np.where(sizes <= 2.0 * EXACT_INTEGERS, 0.5, np.inf))


def owners(ptr: Ints) -> Ints:
    """The segment of each flat position."""
    return np.arange(len(ptr) - 1).repeat(ptr[1:] - ptr[:-1])


def row_numbers(matrix: Sparse) -> Ints:
    """As `owners`, in the type of the matrix's indices."""
    return np.arange(matrix.shape[0], dtype=matrix.indices.dtype).repeat(np.diff(matrix.indptr))


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of `range(start, start + count)`."""
    if len(starts) == 1:
        return np.arange(starts[0], starts[0] + counts[0])
    ptr = pointers(counts)
    return np.arange(ptr[-1]) + np.repeat(starts - ptr[:-1], counts)


def gather(ptr: Ints, segments: Ints) -> tuple[Ints, Ints]:
    """The flat positions of the chosen segments, and their new pointers."""
    starts = ptr[segments]
    counts = ptr[segments + 1] - starts
    return ranges(starts, counts), pointers(counts)


def reduce_segments(ufunc: np.ufunc, flat: Floats, ptr: Ints, empty: float = 0) -> Floats:
    """Reduce each segment along the first axis; an empty one gives `empty`."""
    counts = ptr[1:] - ptr[:-1]
    shortest = counts.min() if len(counts) else 0
    if 0 < shortest <= 4 and shortest == counts.max():
        # reduceat is slow on short segments.
        width = counts[0]
        result = flat[::width].copy()
        for column in range(1, width):
            ufunc(result, flat[column::width], out=result)
        return result
    if shortest:
        return ufunc.reduceat(flat, ptr[:-1], axis=0).astype(flat.dtype, copy=False)
    result = np.full((len(counts), *flat.shape[1:]), empty, dtype=flat.dtype)
    filled = counts > 0
    if filled.any():
        result[filled] = ufunc.reduceat(flat, ptr[:-1][filled], axis=0)
    return result


def segment_cumsum(flat: Floats, ptr: Ints) -> Floats:
    """Running sums that restart in each segment, so that one segment's round-off stays out of the next."""
    result = flat.astype(float)
    counts = np.diff(ptr)
    for width in np.unique(counts[counts > 1]):
        block = ptr[:-1][counts == width, None] + np.arange(width)
        result[block] = np.cumsum(flat[block], axis=1)
    return result


def csr(data: Floats, indices: Ints, ptr: Ints, n_columns: int) -> Sparse:
    index = index_type(max(n_columns, len(data)))
    data = data if data.flags.c_contiguous and data.flags.writeable else data.copy()
    arrays = data, indices.astype(index, copy=False), ptr.astype(index, copy=False)
    return _assembled(*arrays, (len(ptr) - 1, int(n_columns)))


def with_data(matrix: Sparse, data: Floats) -> Sparse:
    return _assembled(data, matrix.indices, matrix.indptr, matrix.shape)


def absolute(matrix: Sparse) -> Sparse:
    """As `abs` for a matrix without duplicates, but it shares the indices."""
    return with_data(matrix, np.abs(matrix.data))


_BLANK = vars(sp.csr_array((0, 0)))


def _assembled(data: Floats, indices: Ints, ptr: Ints, shape: tuple[int, int]) -> Sparse:
    """SciPy's constructor takes longer than most uses of a small matrix, so arrays that plainly fit go round it."""
    if not (len(data) == len(indices) == ptr[-1] <= _FEW_STORED and ptr[0] == 0 and indices.dtype == ptr.dtype):
        return sp.csr_array((data, indices, ptr), shape=shape)
    matrix = sp.csr_array.__new__(sp.csr_array)
    vars(matrix).update(_BLANK, data=data, indices=indices, indptr=ptr, _shape=shape)
    return matrix


def sparse_of(matrix: Matrix) -> Sparse:
    if sp.issparse(matrix):
        return sp.csr_array(matrix)
    kept = matrix != 0
    if kept.all():
        rows, columns = matrix.shape
        indices = np.tile(np.arange(columns, dtype=np.int32), rows)
        return csr(matrix.ravel(), indices, np.arange(rows + 1) * columns, columns)
    return csr(matrix[kept], np.nonzero(kept)[1], pointers(kept.sum(axis=1)), matrix.shape[1])


def dense_of(matrix: Matrix) -> Floats:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def stored(matrix: Matrix) -> Floats:
    """The values that a matrix holds in memory, which include all that are not 0."""
    return matrix.data if sp.issparse(matrix) else matrix


def is_dense_enough(matrix: Sparse) -> bool:
    """Whether BLAS on the full array beats sparse arithmetic."""
    return bool(matrix.nnz >= _DENSE_SHARE * matrix.shape[0] * matrix.shape[1])


def scale_rows(matrix: Matrix, factors: Floats) -> Matrix:
    if sp.issparse(matrix):
        return with_data(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))
    return matrix * factors[:, None]


def mix(keys: Ints) -> Ints:
    """Scramble 64-bit keys, so that sums of them serve as hashes of multisets."""
    keys = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def hash_floats(values: Floats) -> Ints:
    return mix((values + 0.0).view(np.uint64))


def distinct(keys: Ints) -> tuple[Ints, Ints]:
    """A representative position for each distinct key, and each position's group."""
    if is_constant(keys):
        return np.zeros(min(len(keys), 1), dtype=np.int64), blank(len(keys), np.int64)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first, group


def groups_of(keys: Ints) -> list[Ints]:
    """The positions that share each key."""
    if len(keys) == 0:
        return []
    if (keys == keys[0]).all():
        return [np.arange(len(keys))]
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1)


def row_keys(coefficients: Floats, read_keys: Ints, ptr: Ints) -> Ints:
    """A hash of each row, from its coefficients and the hashes of what they multiply."""
    return reduce_segments(np.add, mix(hash_floats(coefficients) ^ read_keys), ptr)
