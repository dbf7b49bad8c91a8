"""Turning what users pass as data into private, checked float64 arrays."""

import numbers
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Floats, Matrix, dense_of
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.core.memory import require_memory


def as_matrix(value: Any, what: str) -> Matrix:
    """A copy of `value` in float64; sparse stays sparse."""
    if not sp.issparse(value):
        return as_array(value, what)
    if value.ndim != 2:
        return as_array(value.toarray(), what)
    if value.dtype.kind == "c":
        raise _not_real(what, "is complex", "")
    # In float64 first, so that duplicates of a small integer type do not overflow as they add up.
    if value.format in ("csr", "csc"):
        arrays = value.data.astype(np.float64), value.indices.copy(), value.indptr.copy()
        (matrix := type(value)(arrays, shape=value.shape)).check_format()
        (matrix := sp.csr_array(matrix)).sum_duplicates()
    else:
        listed = value.tocoo()
        matrix = sp.csr_array((listed.data.astype(np.float64), listed.coords), shape=value.shape)
    if not np.isfinite(matrix.data).all():
        listed = matrix.tocoo()
        first = int(np.argmin(np.isfinite(listed.data)))
        raise _not_finite(what, listed.data[first], (listed.row[first], listed.col[first]))
    matrix.eliminate_zeros()
    return matrix


def as_array(value: Any, what: str, infinite: bool = False) -> Floats:
    """A dense copy of `value` in float64, with no NaN, and no infinity unless allowed."""
    if sp.issparse(value):
        return as_array(densified(value), what, infinite)
    if hasattr(value, "is_submodular"):
        raise ModelTypeError(f"{what} is the expression {value}, and must be plain numbers: pass its .value")
    if isinstance(value, Mapping):
        raise ModelTypeError(
            f"{what} is a dict, and must be real numbers: look it up with ds.table(values, entry), or pass "
            "pd.Series(values) or list(values.values())"
        )
    if np.ma.is_masked(value):
        place = _position(np.argwhere(np.ma.getmaskarray(value))[0])
        raise ModelError(f"{what} has a masked entry{place}: fill or drop it, as with .filled(0)")
    try:
        raw = np.asarray(value)
    except ValueError:
        raise ModelError(f"{what} has rows of different lengths: make it rectangular") from None
    if raw.dtype.kind not in "biuf":
        _require_real(raw if raw.dtype.kind == "c" else np.asarray(value, dtype=object), what)
    try:
        array = np.array(raw, dtype=np.float64, order="C")
    except OverflowError:
        raise ModelError(f"{what} holds an integer too large for float64: rescale the data") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        first = np.argwhere(bad)[0]
        raise _not_finite(what, array[tuple(first)], first)
    return array


def densified(matrix: Matrix) -> Floats:
    if sp.issparse(matrix):
        fix = "a sparse matrix stays sparse in A @ x, max(A * x, axis=1), quad_form, cut, facility_location and log_det"
        require_memory(8.0 * np.prod(matrix.shape, dtype=float), f"a dense copy of a {matrix.shape} matrix", fix)
    return dense_of(matrix)


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _require_real(raw: Any, what: str) -> None:
    if raw.dtype.kind == "c":
        first = np.argwhere(raw.imag != 0)
        raise _not_real(what, "is complex", _position(first[0]) if len(first) else "")
    for index, item in np.ndenumerate(raw):
        if isinstance(item, complex):
            raise _not_real(what, "is complex", _position(index))
        if isinstance(item, str | bytes):
            raise _not_real(what, f"holds the text {str(item)!r}", _position(index))
        if not (isinstance(item, numbers.Number | np.bool_) or getattr(item, "is_real", False) is True):
            shown = repr(item) if item is None or type(item).__name__ == "NAType" else f"a {type(item).__name__}"
            raise _not_real(what, f"holds {shown}", _position(index))


def _position(index: Any) -> str:
    return f" at position [{', '.join(str(int(i)) for i in index)}]" if len(index) else ""


def _not_real(what: str, problem: str, place: str) -> ModelError:
    fix = "stack the real and imaginary parts" if "complex" in problem else "convert, fill or drop that entry"
    return ModelTypeError(f"{what} {problem}{place}, and must be real numbers: {fix}")


def _not_finite(what: str, value: float, index: Any) -> ModelError:
    name = "NaN" if np.isnan(value) else str(value)
    ban = ". To forbid a choice, use ds.table(values, i, j) or ds.nearest, which take inf" * bool(value == np.inf)
    return ModelError(f"{what} holds {name}{_position(index)}: replace it with a finite number, or drop it{ban}")
