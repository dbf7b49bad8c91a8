"""Set functions of a matrix's chosen rows or columns: determinants, information and rank."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.gates import Dimension, LogDet
from dsmodel.canonical.gates.dimension import DEPENDENT
from dsmodel.core.arrays import EPS, Floats, Matrix
from dsmodel.core.errors import ModelError
from dsmodel.language.atoms.kernels import definite, lifted_identity
from dsmodel.language.atoms.sets import binary_vector, column_labels, data_first, shown_data, square_matrix
from dsmodel.language.data import as_matrix, densified
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import Constant, as_expression
from dsmodel.language.nodes import Call, Named

_DOUBT = 100.0  # a singular value within this factor of the threshold leaves a rank to round-off


def log_det_subset(L: Any, z: Any) -> Expression:
    """log det of the rows and columns of L that the binary z chooses, and 0 for none. L is positive definite.

    It is the log-probability of a determinantal point process, up to a constant.

    >>> round(ds.log_det_subset([[2, 1], [1, 2]], [1, 1]).value, 4)
    1.0986
    """
    data_first(L, "log_det_subset")
    what = "L in log_det_subset"
    matrix = definite(square_matrix(L, what), what)
    body = _log_minor(matrix, binary_vector(z, matrix.shape[0], "log_det_subset", what, "rows"), what)
    return Named("log_det_subset", (shown_data(matrix, column_labels(L)), as_expression(z)), body)


def mutual_information(K: Any, z: Any) -> Expression:
    """The information, in nats, between the entries that z chooses and the others, of a Gaussian with covariance K.

    >>> round(ds.mutual_information([[1, 0.6], [0.6, 1]], [1, 0]).value, 4)
    0.2231
    """
    data_first(K, "mutual_information")
    what = "K in mutual_information"
    matrix = densified(definite(square_matrix(K, what), what))
    vector = binary_vector(z, len(matrix), "mutual_information", what, "rows")
    deviations = np.sqrt(matrix.diagonal())
    correlations = matrix / np.outer(deviations, deviations)
    chosen = _log_minor(correlations, vector, what)
    # By Jacobi's identity, det K[others] / det K is the inverse's minor on the chosen entries.
    precision = np.linalg.inv(correlations)
    body = (chosen + _log_minor((precision + precision.T) / 2, vector, what)) / 2
    return Named("mutual_information", (shown_data(matrix, column_labels(K)), as_expression(z)), body)


def _log_minor(matrix: Matrix, z: Expression, what: str) -> Expression:
    """A price for each item and log det(I + diag(z) K), whose class, updates and bounds it then has."""
    scales, kernel = lifted_identity(matrix, what)
    if not z.size:
        return z.sum()
    return np.log(scales) @ z + Call(LogDet(kernel), z, "log_det", (kernel,))


def rank(A: Any, z: Any) -> Expression:
    """The rank of the columns of A that the binary z chooses.

    Rows and columns may have any units. A column depends on others if it is within 1e-9 of their span.

    >>> ds.rank([[1, 2, 0], [0, 0, 1]], [1, 1, 0]).value
    1.0
    """
    data_first(A, "rank")
    matrix = as_matrix(A.value if isinstance(A, Constant) else A, "A in rank")
    if matrix.ndim != 2:
        raise ModelError(f"A in rank has shape {matrix.shape}: give a matrix with a column for each entry of z")
    vector = binary_vector(z, matrix.shape[1], "rank", "A in rank", "columns")
    vectors = _unit_vectors(densified(matrix[np.diff(matrix.indptr) > 0] if sp.issparse(matrix) else matrix))
    body = Call(Dimension(vectors), vector, "rank", (matrix,)) if vectors.size else 0 * vector.sum()
    return Named("rank", (shown_data(matrix, column_labels(A)), as_expression(z)), body)


def _unit_vectors(matrix: Floats) -> Floats:
    """The columns as rows of length 1 or 0, in a basis of their span. A line of mere round-off is 0, as in NumPy."""
    sizes = np.abs(matrix)
    noise = EPS * max(matrix.shape) * sizes.max(initial=0)
    rows, counts = sizes.max(axis=1, initial=0), sizes.max(axis=0, initial=0) > noise
    if not counts.any():
        return np.zeros((matrix.shape[1], 0))
    columns = (matrix[rows > noise] / rows[rows > noise, None]).T * counts[:, None]
    columns[counts] /= np.linalg.norm(columns[counts], axis=1, keepdims=True)
    _, spectrum, basis = np.linalg.svd(columns, full_matrices=False)
    if (doubtful := spectrum[(spectrum > DEPENDENT / _DOUBT) & (spectrum < DEPENDENT * _DOUBT)]).size:
        raise ModelError(
            f"the columns of A in rank are nearly dependent, with a singular value of {doubtful[0]:.1g}, so round-off "
            "would decide their rank: make the dependence exact, or use ds.log_det(A.T @ A, z) as a soft rank"
        )
    return columns @ basis[spectrum > DEPENDENT].T
