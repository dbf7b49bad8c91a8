"""Atoms on graphs and families of sets."""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.gates import LogDet
from dsmodel.core.arrays import Sparse, pointers, sparse_of
from dsmodel.core.errors import ModelError, ModelTypeError
from dsmodel.language.alignment import labels_of
from dsmodel.language.atoms import elementwise
from dsmodel.language.atoms.kernels import SINGLE_PRECISION, semidefinite
from dsmodel.language.atoms.reductions import sparse_row_maxima
from dsmodel.language.data import as_array, as_matrix, is_pandas
from dsmodel.language.expression import Expression
from dsmodel.language.inspection.facts import facts_of
from dsmodel.language.leaves import Constant, as_expression, is_sparse
from dsmodel.language.nodes import Call, Named, Provided


def _vector(x: Any, size: int, atom: str, counted: str) -> Expression:
    x = as_expression(x, f"x in {atom}")
    if x.size != size:
        raise ModelError(f"{atom} has {size} {counted}, but {x} has {x.size} entries: give x one entry for each")
    return x if x.ndim == 1 else x.ravel()


def binary_vector(z: Any, size: int, atom: str, data: str, counted: str) -> Expression:
    vector = _vector(z, size, data, counted)
    if not facts_of(vector).binary:
        raise ModelError(f"{atom} needs values of 0 or 1, and {vector} has others: declare boolean=True, or pass z > 0")
    return vector


def column_labels(data: Any) -> Any:
    return data.columns if is_pandas(data) and data.ndim == 2 else None


def data_first(data: Any, atom: str) -> None:
    if isinstance(data, Expression) and not data.constant:
        raise ModelTypeError(f"{atom} takes the data first and the variable second: swap the arguments")


def square_matrix(data: Any, what: str, otherwise: str = "") -> Any:
    matrix = as_matrix(data.value if isinstance(data, Constant) else data, what)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ModelError(f"{what} has shape {matrix.shape}: give a square matrix{otherwise}")
    return matrix


def shown_data(matrix: Any, labels: Any = None, name: str | None = None) -> Constant:
    """The data as printed. Its labels name the entries of x, for `Result.to_series`."""
    constant = Constant(0.0, name)
    constant.data, constant.shape = matrix, matrix.shape  # it is checked and private already
    constant.labels = None if labels is None else (None, labels)
    return constant


def _edges(matrix: Sparse) -> sp.coo_array:
    """Those of a symmetric matrix are listed once."""
    if (matrix != matrix.T).nnz:
        if ((abs(matrix - matrix.T) - SINGLE_PRECISION * abs(matrix)).data > 0).any():
            return matrix.tocoo()
        matrix = (matrix + matrix.T) / 2
    return sp.triu(matrix, k=1)


def cut(graph: Any, x: Any) -> Expression:
    """The sum over edges of weight * abs(x[i] - x[j]).

    `graph` is a networkx graph, whose node order numbers the entries and whose `weight` defaults to 1,
    or an adjacency matrix. A symmetric matrix lists each edge twice and counts it once; in any other matrix,
    as in a directed graph, each non-zero is an edge.

    >>> import networkx as nx
    >>> ds.cut(nx.path_graph("abc"), [0, 1, 0]).value
    2.0
    """
    if _is_networkx(graph) and graph.is_directed():
        warnings.warn(
            "cut ignores the direction of this graph's arcs: use ds.directed_cut to count only those that leave the "
            "chosen nodes, or pass graph.to_undirected()",
            stacklevel=2,
        )
    adjacency, labels = _adjacency(graph, "cut")
    edges = adjacency if _is_networkx(graph) else _edges(adjacency)
    vector = _vector(x, edges.shape[0], "the graph in cut", "nodes")
    body = edges.data @ abs(vector[edges.row] - vector[edges.col])
    return Named("cut", (shown_data(as_matrix(edges, "graph"), labels, "graph"), as_expression(x)), body)


def directed_cut(graph: Any, x: Any) -> Expression:
    """The sum over arcs from i to j of weight * max(x[i] - x[j], 0): on a set, the weight of the arcs that leave it.

    `graph` is a networkx graph, as in `cut`, or a matrix with the arc from i to j in row i and column j.
    An undirected edge is an arc each way.

    >>> import networkx as nx
    >>> ds.directed_cut(nx.DiGraph([(0, 1), (1, 2)]), [0, 1, 0]).value
    1.0
    """
    adjacency, labels = _adjacency(graph, "directed_cut")
    matrix = as_matrix(
        adjacency + adjacency.T if _is_networkx(graph) and not graph.is_directed() else adjacency, "graph"
    )
    vector, arcs = _vector(x, matrix.shape[0], "the graph in directed_cut", "nodes"), matrix.tocoo()
    body = arcs.data @ elementwise.pos(vector[arcs.row] - vector[arcs.col])
    return Named("directed_cut", (shown_data(matrix, labels, "graph"), as_expression(x)), body)


def _is_networkx(graph: Any) -> bool:
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(graph, networkx.Graph)


def _adjacency(graph: Any, atom: str) -> tuple[Any, Any]:
    """A sparse matrix, in which a networkx graph lists each edge once, and the nodes' labels."""
    data_first(graph, atom)
    if not _is_networkx(graph):
        return sparse_of(square_matrix(graph, "the adjacency matrix", ", or networkx.Graph(edges)")), column_labels(
            graph
        )
    labels = list(graph)
    place = {node: index for index, node in enumerate(labels)}
    edges = list(graph.edges(data="weight", default=1))
    weights = as_array([weight for *_, weight in edges], "the list of edge weights")
    i, j = (np.array([place[edge[end]] for edge in edges], dtype=np.int64) for end in (0, 1))
    return sp.coo_array((weights, (i, j)), shape=(len(labels),) * 2), labels


def coverage(sets: Any, x: Any, weights: Any = None) -> Expression:
    """The weight that x covers: the sum over elements e of weights[e] * min(1, sum of x[j], e in sets[j]).

    `sets[j]` holds the elements that x[j] covers. `sets` may also be an incidence matrix (an array,
    DataFrame or sparse matrix) with a row for each set. `weights` is indexed by element: an array or a dict.

    >>> ds.coverage([{"a", "b"}, {"b", "c"}, {"d"}], [1, 1, 0]).value
    3.0
    """
    data_first(sets, "coverage")
    x = as_expression(x, "x in coverage")
    incidence, elements, labels = _incidence(sets, x.size)
    covered = elementwise.minimum(incidence.T @ _vector(x, incidence.shape[0], "coverage", "sets"), 1)
    shown: tuple[Expression, ...] = (shown_data(incidence, labels, "sets"), x)
    if weights is None:
        return Named("coverage", shown, covered.sum())
    weights = _element_weights(weights, elements)
    return Named("coverage", (*shown, weights), weights @ covered)


def _incidence(sets: Any, n: int) -> tuple[Sparse, list[Any], Any]:
    """A sets-by-elements matrix, the elements, and the sets' labels."""
    if _is_matrix(sets):
        matrix = sparse_of(as_matrix(sets, "the incidence matrix"))
        rows, columns = labels_of(sets) or (None, None)
        if matrix.shape[0] != n == matrix.shape[1]:  # only the columns can be the sets
            matrix, rows, columns = matrix.T.tocsr(), columns, rows
        return matrix, list(range(matrix.shape[1]) if columns is None else columns), rows
    labels = list(sets.keys()) if isinstance(sets, Mapping) or is_pandas(sets) else None
    place: dict[Any, int] = {}
    try:
        listed = sets.values() if isinstance(sets, Mapping) else sets
        members = [sorted({place.setdefault(element, len(place)) for element in _ordered(s)}) for s in listed]
    except TypeError:
        raise ModelTypeError("sets must be a list of collections of elements, such as [{0, 1}, {1, 2}]") from None
    indices = np.array([index for member in members for index in member], dtype=np.int64)
    ptr = pointers(np.array([len(member) for member in members], dtype=np.int64))
    return (sp.csr_array((np.ones(len(indices)), indices, ptr), shape=(len(members), len(place))), list(place), labels)


def _ordered(members: Any) -> Any:
    """A set's order varies between processes, and the answer must not."""
    return sorted(members, key=repr) if isinstance(members, set | frozenset) else members


def _is_matrix(sets: Any) -> bool:
    if sp.issparse(sets) or (is_pandas(sets) and sets.ndim == 2):
        return True
    if isinstance(sets, list) and all(isinstance(row, list) for row in sets):
        # Three or more zeros and ones in every row repeat an element, so they are not lists of elements.
        return len({len(row) for row in sets}) == 1 and len(sets[0]) > 2 and all(set(r) <= {0, 1} for r in sets)
    if not isinstance(sets, np.ndarray) or sets.ndim != 2:
        return False
    return sets.dtype.kind in "bf" or (sets.dtype.kind in "iuO" and bool(((sets == 0) | (sets == 1)).all()))


def _element_weights(weights: Any, elements: list[Any]) -> Expression:
    if isinstance(weights, Mapping) or is_pandas(weights):
        missing = [element for element in elements if element not in weights]
        if missing:
            raise ModelError(f"the element {missing[0]!r} has no weight in coverage: add it to weights")
        return as_expression([weights[element] for element in elements], "weights in coverage")
    weights = as_expression(weights, "weights in coverage")
    for element in elements:
        if weights.ndim != 1 or not isinstance(element, int | np.integer) or not 0 <= element < weights.size:
            raise ModelError(
                f"the element {element!r} is not a position in weights, of shape {weights.shape}: "
                "give one weight for each element, in a vector or a dict"
            )
    return weights if elements == list(range(weights.size)) else weights[np.array(elements, dtype=np.int64)]


def facility_location(similarity: Any, x: Any) -> Expression:
    """The sum over rows r of the largest similarity[r, j] * x[j].

    >>> ds.facility_location([[5, 1, 2], [0, 3, 4]], [1, 1, 0]).value
    8.0
    """
    data_first(similarity, "facility_location")
    matrix = as_expression(similarity, "the similarity matrix")
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ModelError(f"the similarity matrix has shape {matrix.shape}: give a column for each entry of x")
    vector = _vector(x, matrix.shape[1], "the similarity matrix", "columns")
    best = sparse_row_maxima(matrix.compute(), vector) if is_sparse(matrix) else (matrix * vector[None, :]).max(axis=1)
    return Named("facility_location", (matrix, as_expression(x)), best.sum())


def log_det(K: Any, x: Any = None) -> Expression:
    """log det(I + diag(x) K), for a positive semidefinite K, dense or sparse, and x >= 0.

    >>> round(ds.log_det(np.eye(2), [1, 0]).value, 4)
    0.6931
    """
    if x is None:
        raise ModelError(
            "log_det takes data and a vector, unlike CVXPY's: ds.log_det(K, x) is log det(I + diag(x) K). "
            "For log det(I + X.T @ diag(x) @ X), write ds.log_det(X @ X.T, x)"
        )
    data_first(K, "log_det")
    kernel = semidefinite(square_matrix(K, "K in log_det"), "K in log_det")
    vector = _vector(x, kernel.shape[0], "K in log_det", "rows")
    labels = K.columns if is_pandas(K) else None
    body = Call(LogDet(kernel), vector, "log_det", (kernel,))
    return Named("log_det", (shown_data(kernel, labels), as_expression(x)), body)


def nearest(costs: Any, z: Any) -> Expression:
    """The sum over rows of the least cost among the columns that the binary z chooses.

    A cost of `inf` says that the column cannot serve the row. A choice that leaves a row unserved, as choosing none
    does, is forbidden: its value is `inf`, and a problem that holds the atom excludes it.

    >>> ds.nearest([[5, 1, 2], [0, 3, 4]], [1, 0, 1]).value
    2.0
    """
    data_first(costs, "nearest")
    if isinstance(costs, Expression):
        matrix, serves = costs, np.ones(costs.shape, dtype=bool)
    else:
        array = as_array(costs, "the costs in nearest", infinite=True)
        if np.isneginf(array).any():
            raise ModelError("the costs in nearest hold -inf: only +inf says that a column cannot serve a row")
        serves = np.isfinite(array)
        matrix = shown_data(array, column_labels(costs))  # for printing alone
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ModelError(f"the costs in nearest have shape {matrix.shape}: give a column for each entry of z")
    if not serves.any(axis=1).all():
        raise ModelError(
            f"row {np.argmin(serves.any(axis=1))} of the costs in nearest is all inf: drop it, or serve it"
        )
    vector = binary_vector(z, matrix.shape[1], "nearest", "the matrix of costs in nearest", "columns")
    if isinstance(costs, Expression):
        top = matrix.max(axis=1)
        best = ((top[:, None] - matrix) * vector[None, :]).max(axis=1)
    else:
        top = np.where(serves, array, -np.inf).max(axis=1)
        savings = np.where(serves, top[:, None] - array, 0.0)
        best = (
            (savings * vector[None, :]).max(axis=1) if serves.all() else sparse_row_maxima(sparse_of(savings), vector)
        )
    servers = sparse_of(1.0 * np.unique(serves[:1] if serves.all() else serves, axis=0))
    return Named("nearest", (matrix, as_expression(z)), Provided(Constant(servers) @ vector, top.sum() - best.sum()))
