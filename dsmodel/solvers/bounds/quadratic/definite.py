"""Confirming that a large symmetric matrix has no negative eigenvalue. An iterative method could miss one."""

import numpy as np
import scipy
import scipy.sparse as sp

from dsmodel.core.arrays import EPS, Bools, Floats, Sparse, reduce_segments
from dsmodel.core.memory import fits
from dsmodel.lattice.runtime.jit import Spend

_DENSE = 0.04  # of all pairs: from here on a dense factorisation is faster than more rounds
_SMALL = 400  # rows, which a dense factorisation takes in a millisecond
_LOW_DEGREE = 0.4  # the quantile of the degrees up to which rows are eliminated in a round
_WORK_PER_PAIR, _CUBES_PER_WORK = 60, 60
_BLOCK = 400  # columns between two looks at the clock


def is_semidefinite(matrix: Sparse, most_work: float, spend: Spend) -> bool | None:
    """By a Cholesky factorisation with room for its round-off. None if that would take more than the work or memory."""
    n, random = matrix.shape[0], np.random.default_rng(0)
    matrix = sp.csr_array(matrix - sp.diags_array(2 * (n + 4) ** 2 * EPS * matrix.diagonal()))
    while (n := matrix.shape[0]) > _SMALL and matrix.nnz < _DENSE * n * n:
        spend(_WORK_PER_PAIR * matrix.nnz)
        if (most_work := most_work - _WORK_PER_PAIR * matrix.nnz) < 0:
            return None
        if not (matrix.diagonal() > 0).all():
            return False
        chosen = _independent(matrix, random)
        kept = matrix[~chosen]
        scaled = kept[:, chosen] @ sp.diags_array(matrix.diagonal()[chosen] ** -0.5)
        matrix = sp.csr_array(kept[:, ~chosen] - scaled @ scaled.T)
    if n**3 / _CUBES_PER_WORK > most_work or not fits(24 * n * n):
        return None
    return _is_definite(matrix.toarray(), spend)


def _independent(matrix: Sparse, random: np.random.Generator) -> Bools:
    """Rows of low degree, no two of them neighbours, so that all can be eliminated at once."""
    degrees = np.diff(matrix.indptr)
    keys = np.argsort(np.argsort(degrees + random.random(len(degrees))))
    is_lowest = keys == reduce_segments(np.minimum, keys[matrix.indices], matrix.indptr)
    return is_lowest & (degrees <= np.quantile(degrees, _LOW_DEGREE))


def _is_definite(dense: Floats, spend: Spend) -> bool:
    for first in range(0, len(dense), _BLOCK):
        block = slice(first, first + _BLOCK)
        panel = dense[first:, block] - dense[first:, :first] @ dense[block, :first].T
        corner, failed = scipy.linalg.lapack.dpotrf(panel[:_BLOCK], lower=1)
        if failed or not np.isfinite(corner).all():
            return False
        dense[first:, block] = scipy.linalg.solve_triangular(corner, panel.T, lower=True, check_finite=False).T
        spend(6 * panel.size * (first + _BLOCK) / _CUBES_PER_WORK)
    return True
