"""Checking that data are a positive semidefinite matrix, dense or sparse."""

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Matrix, dense_of, stored
from dsmodel.core.errors import ModelError
from dsmodel.core.memory import fits

SINGLE_PRECISION = 1e-6  # data made in float32 are symmetric or semidefinite only to this share
_EIGENVALUE_ROUND_OFF = 1e-12  # of the largest; a kernel more negative than this is shifted up
_FEW_ROWS = 500  # a sparse matrix of this size is quicker as a dense one
_BYTES_PER_CELL = 32  # to find a dense matrix's eigenvalues
_FIX = "Give a kernel or covariance matrix, such as B @ B.T"


def semidefinite(matrix: Matrix, what: str) -> Matrix:
    """The square matrix, made exactly symmetric and shifted up by what single precision may have lost."""
    matrix = dense_of(matrix) if matrix.shape[0] <= _FEW_ROWS else matrix
    if stored(matrix != matrix.T).any():
        if abs(matrix - matrix.T).max() > SINGLE_PRECISION * abs(matrix).max():
            raise ModelError(f"{what} is not symmetric: give a positive semidefinite matrix, such as B @ B.T")
        matrix = (matrix + matrix.T) / 2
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
    try:
        np.linalg.cholesky(shifted.T)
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
