"""Users' data in any container, and bad data caught at once."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.instances import SIGNS
from support.model import MISUSE, Model, variable_at

import dsmodel as ds

data = np.random.default_rng(0)
PATTERN = data.random((9, 5)) < 0.6
A = PATTERN * data.integers(-120, 121, (9, 5))
b = A @ [1, 0, -1, 1, 0] + data.normal(size=9)


def read_only(matrix):
    matrix = matrix.astype(float)
    matrix.flags.writeable = False
    return matrix


CONTAINERS = {
    "lists": np.ndarray.tolist,
    "matrix": lambda matrix: matrix.view(np.matrix),
    "frame": pd.DataFrame,
    "float32": np.float32,
    "int8": np.int8,
    "sparse int8": lambda matrix: sparse.csr_array(matrix.astype(np.int8)),
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "nothing masked": np.ma.array,
} | {
    name: getattr(sparse, name)
    for layout in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
    for name in (f"{layout}_array", f"{layout}_matrix")
}


def assert_same_model(given, matrix):
    for formula in (
        lambda m, x: m.sum_squares((given if m is ds else matrix) @ x - b),
        lambda m, x: m.sum_squares((matrix @ x - b) @ (given if m is ds else matrix)),
    ):
        Model(formula, [SIGNS] * 5).solve_to_optimum()


@pytest.mark.parametrize("container", CONTAINERS)
def test_any_container_acts_as_a_float_array(container):
    assert_same_model(CONTAINERS[container](A), 1.0 * A)


def test_booleans_act_as_zeros_and_ones():
    assert_same_model(PATTERN, 1.0 * PATTERN)


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda x: pd.Series([5.0, 7.0]) - x, [4, 5]),
        (lambda x: pd.Series([5.0, 7.0]) * x, [5, 14]),
        (lambda x: pd.Series([5.0, 7.0]) @ x, 19),
        (lambda x: pd.DataFrame([[1, 1], [0, 3]]) @ x, [3, 6]),
        (lambda x: sparse.csr_matrix([[1, 1], [0, 3]]) @ x, [3, 6]),
        (lambda x: ds.hstack(np.array([[1, 1], [0, 3]]).dot(x)), [3, 6]),
        (lambda x: np.float64(2) * x, [2, 4]),
        (lambda x: np.int8(2) - x, [1, 0]),
        (lambda x: np.array(2.0) / x, [2, 1]),
        (lambda x: np.array([5, 7]) + x, [6, 9]),
    ],
)
def test_data_on_the_left_gives_an_expression(write, expected):
    expr = write(variable_at([1.0, 2.0], lo=1))
    assert not isinstance(expr, np.ndarray | pd.Series | pd.DataFrame)
    np.testing.assert_allclose(expr.value, expected)


def spoilt(value):
    matrix = np.ones((9, 9), dtype=float if isinstance(value, float) else object)
    matrix[4, 7] = matrix[8, 8] = value
    return matrix


BAD_MATRICES = {
    "nan": spoilt(np.nan),
    "inf": spoilt(-np.inf),
    "none": spoilt(None),
    "text": spoilt("n/a"),
    "complex": spoilt(1j).astype(complex),
    "masked": np.ma.array(np.ones((9, 9)), mask=np.isnan(spoilt(np.nan))),
    "sparse": sparse.csr_array(spoilt(np.nan)),
    "frame": pd.DataFrame(spoilt(np.nan)).astype("Float64"),
    "lists": spoilt(None).tolist(),
}


@pytest.mark.parametrize("kind", BAD_MATRICES)
@pytest.mark.parametrize("use", [lambda x, M: x @ M, ds.quad_form, lambda x, M: ds.facility_location(M, x)])
def test_bad_data_is_refused_at_its_first_position(kind, use):
    with pytest.raises(MISUSE, match="complex" if kind == "complex" else r"4, 7"):
        use(ds.Variable(9, boolean=True), BAD_MATRICES[kind])


def test_the_bad_argument_is_named():
    x = ds.Variable(9, boolean=True)
    with pytest.raises(ds.ModelError, match="similarity"):
        ds.facility_location(spoilt(np.nan), x)
    with pytest.raises(ds.ModelError, match="alpha"):
        ds.Parameter(value=1.0, name="alpha").value = np.nan


@pytest.mark.parametrize("value", [np.nan, np.inf, None, "3", 1j])
def test_a_bad_scalar_is_refused(value):
    with pytest.raises(MISUSE):
        ds.Variable(boolean=True) + value


@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_table_allows_only_plus_infinity(value):
    with pytest.raises(ds.ModelError, match=r"(?i)nan|inf"):
        ds.table([0, value], ds.Variable(boolean=True))


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, pd.DataFrame])
def test_changing_data_afterwards_leaves_the_model_alone(container):
    matrix, response, values = container(1.0 * A), b.copy(), np.array(SIGNS, dtype=float)
    x, weight = ds.Variable(5, domain=values), ds.Parameter(9, value=response)
    problem = ds.Problem(ds.Minimize(ds.sum_squares(matrix @ x - response) + weight @ b))
    matrix *= 0
    response[:] = values[:] = 0
    expected = Model(lambda m, x: m.sum_squares(A @ x - b) + b @ b, [SIGNS] * 5).optimum
    assert problem.solve().value == pytest.approx(expected)


def test_changing_an_index_afterwards_leaves_the_expression_alone():
    index = np.array([0, 1])
    expr = variable_at([1.0, 2.0, 3.0])[index]
    index[:] = 2
    np.testing.assert_array_equal(expr.value, [1, 2])
