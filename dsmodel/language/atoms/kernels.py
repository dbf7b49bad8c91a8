"""Checking that data are a positive semidefinite or definite matrix, dense or sparse."""

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Floats, Matrix, dense_of, stored
from dsmodel.core.errors import ModelError
from dsmodel.core.memory import fits

SINGLE_PRECISION = 1e-6  # data made in float32 are symmetric or semidefinite only to this share
_EIGENVALUE_ROUND_OFF = 1e-12  # of the largest; a kernel more negative than this is shifted up
_FEW_ROWS = 500  # a sparse matrix of this size is quicker as a dense one
_BYTES_PER_CELL = 32  # to find a dense matrix's eigenvalues
_DEEPEST, _FINEST = 36.0, 0.6  # halvings: an eigenvalue of 1e-11 leaves a minor five digits, and each try is a factor
_FIX = "Give a kernel or covariance matrix, such as B @ B.T"


def _symmetric(matrix: Matrix, what: str, kind: str) -> Matrix:
    matrix = dense_of(matrix) if matrix.shape[0] <= _FEW_ROWS else matrix
    if not stored(matrix != matrix.T).any():
        return matrix
    if abs(matrix - matrix.T).max() > SINGLE_PRECISION * abs(matrix).max():
        raise ModelError(f"{what} is not symmetric: give a positive {kind} matrix, such as B @ B.T")
    return (matrix + matrix.T) / 2


def definite(matrix: Matrix, what: str) -> Matrix:
    """The square matrix, made exactly symmetric. Only its diagonal is checked here: `lifted_identity` does the rest."""
    matrix = _symmetric(matrix, what, "definite")
    if (matrix.diagonal() <= 0).any():
        raise _not_definite(what)
    return matrix


def lifted_identity(matrix: Matrix, what: str) -> tuple[Floats, Matrix]:
    """Scales s and a semidefinite K for which the matrix is S (I + K) S, with S = diag(sqrt(s)).

    The scales are nearly as large as they can be, which keeps K small and its tangents tight. They are at least 1 if
    the eigenvalues are, so that the parts of a rising function rise too.
    """
    diagonal = matrix.diagonal()
    identity = (sp.eye_array if sp.issparse(matrix) else np.eye)(len(diagonal))
    inverse = sp.diags_array(diagonal**-0.5)
    unit = inverse @ matrix @ inverse
    unit = (unit + unit.T) / 2
    fails, holds = 0.0, _DEEPEST
    while holds - fails > _FINEST:  # for the least eigenvalue, as a power of 1/2
        middle = (fails + holds) / 2
        fails, holds = (fails, middle) if _is_definite(unit - 0.5**middle * identity) else (middle, holds)
    if holds == _DEEPEST:
        raise _not_definite(what)
    scales = 0.5**holds * diagonal
    if scales.min(initial=1) < 1 <= diagonal.min() and _has_factor(matrix - identity):
        return np.ones(len(diagonal)), matrix - identity
    return scales, unit * 2**holds - identity


def _not_definite(what: str) -> ModelError:
    return ModelError(
        f"{what} is not positive definite, or is too near to singular: add a little to its diagonal, as in "
        "K + 1e-6 * np.eye(n). For a semidefinite K, ds.log_det(K, z) is log det(I + K) on the chosen rows"
    )


def semidefinite(matrix: Matrix, what: str) -> Matrix:
    """The square matrix, made exactly symmetric and shifted up by what single precision may have lost."""
    matrix = _symmetric(matrix, what, "semidefinite")
    if _has_factor(matrix):
        return matrix
    if sp.issparse(matrix) and not fits(_BYTES_PER_CELL * float(matrix.shape[0]) ** 2):
        raise ModelError(f"{what} is not positive semidefinite, as a kernel seldom is once cells are dropped. {_FIX}")
    matrix = dense_of(matrix)
    spectrum = np.linalg.eigvalsh(matrix)
    if spectrum.min(initial=0) < -SINGLE_PRECISION * spectrum.max(initial=0):
        raise ModelError(f"{what} is not positive semidefinite: its least eigenvalue is {spectrum[0]:g}. {_FIX}")
    if spectrum.min(initial=0) < -_EIGENVALUE_ROUND_OFF * spectrum.max(initial=0):
        return matrix - spectrum[0] * np.eye(len(matrix))
    return matrix


@np.errstate(all="ignore")
def _has_factor(matrix: Matrix) -> bool:
    """Whether it is definite after a shift by round-off, which takes a tenth of the time that its eigenvalues do."""
    diagonal, cells = matrix.diagonal(), stored(matrix).ravel()
    # Both are at most the largest eigenvalue of a semidefinite matrix, and no larger than the norm of any.
    squares = cells @ cells
    largest = max(diagonal.max(initial=0), min(squares / diagonal.sum(), np.sqrt(squares)))
    shift = _EIGENVALUE_ROUND_OFF * largest
    if not 0 < shift < np.inf:
        return not cells.any()
    if sp.issparse(matrix):
        is_dominant = (2 * diagonal + shift >= abs(matrix).sum(axis=1)).all()
        return bool(is_dominant) or _has_sparse_factor(matrix + shift * sp.eye_array(len(diagonal)))
    shifted = matrix.copy()
    np.fill_diagonal(shifted, diagonal + shift)
    return _is_definite(shifted)


def _is_definite(matrix: Matrix) -> bool:
    if sp.issparse(matrix):
        return _has_sparse_factor(matrix)
    try:
        np.linalg.cholesky(matrix.T)
    except np.linalg.LinAlgError:
        return False
    return True


def _has_sparse_factor(matrix: Matrix) -> bool:
    """With rows and columns in one order, the pivots have the signs of the eigenvalues."""
    from scipy.sparse.linalg import splu

    try:
        factor = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of 0
        return False
    return bool(np.array_equal(factor.perm_r, factor.perm_c) and (factor.U.diagonal() > 0).all())
