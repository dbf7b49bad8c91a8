"""Operators, indexing, broadcasting and atoms give what NumPy gives."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from support import plain
from support.instances import random_adjacency, random_kernel
from support.model import MISUSE, variable_at

import dsmodel as ds

data = np.random.default_rng(0)
VALUES = np.array([[1.5, -2, 0, 0.25], [3, 0, -0.5, 1], [-1, 2, 2, -3]])
SQUARE, TALL, ROW = data.normal(size=(4, 4)), data.normal(size=(5, 3)), data.normal(size=4)
GRAPH, KERNEL = random_adjacency(data, 4, 0.8), random_kernel(data, 4, 2)


def assert_matches(formula, values=VALUES):
    expected, expr = formula(plain, values), formula(ds, variable_at(values, lo=-4, hi=4))
    assert expr.shape == np.shape(expected)
    assert np.shape(expr.value) == np.shape(expected)
    np.testing.assert_allclose(expr.value, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    "write",
    [
        lambda X: 2 + X - 0.5,
        lambda X: 1 - (-X),
        lambda X: ROW * X * X,
        lambda X: X / 4 + 3 / (X + 5),
        lambda X: X / (X[0] + 5),
        lambda X: X**3 + X**0 + (X + 5) ** -0.5,
        lambda X: 2**X,
        lambda X: abs(X),
        lambda X: X.T,
        lambda X: X @ ROW,
        lambda X: TALL @ X @ SQUARE,
        lambda X: X @ X.T,
        lambda X: X[0] @ X[1],
        lambda X: ROW @ X.T,
        lambda X: X.sum(),
        lambda X: X.sum(0),
        lambda X: X.sum(axis=-1),
        lambda X: X.reshape(2, 6),
        lambda X: X.T.reshape((-1,)),
        lambda X: X.reshape(2, 3, 2).T,
        lambda X: X.reshape(2, 3, 2).sum(axis=(0, 2)),
        lambda X: X - X[:, :1],
        lambda X: X[0][:, None] - X[0][None, :],
        lambda X: X[0][:, None] - np.arange(3),
        lambda X: X[:, None, :] * X[None],
        lambda X: X[0, 1] * TALL,
        lambda X: X[0] + [1, 2, 3, 4],
        lambda X: sum(X),
        lambda X: sum(entry * entry for entry in X[0]),
        lambda X: np.abs(X) + np.exp(X) + np.sqrt(X + 4) + np.tanh(X) + np.square(X),
        lambda X: np.sum(X) + np.sum(X, axis=0),
        lambda X: np.maximum(X, 0) - np.minimum(1, X),
        lambda X: np.max(X, axis=1) + np.min(X) + np.prod(X[2]),
        lambda X: np.diff(X),
        lambda X: np.log2(X + 5) + np.log10(X + 5) + np.expm1(X) + np.sign(X),
        lambda X: np.where(VALUES > 0, X, -1) + np.var(X, axis=0) + np.var(X),
        lambda X: np.diag(X[0]) + np.diag(X.T @ X).sum(),
        lambda X: np.hstack([X[0], X[1]]),
    ],
)
def test_operators_and_numpy_functions(write):
    assert_matches(lambda m, X: write(X))


@pytest.mark.parametrize(
    "key",
    [
        1,
        np.int64(-1),
        (2, -3),
        np.s_[1:, ::-2],
        np.s_[..., 0],
        np.s_[None, :, None],
        np.s_[2:2],
        [2, 0, 2],
        ([0, 2], [3, 1]),
        np.s_[:, np.array([[0, 1], [3, 3]])],
        np.ix_([0, 2], [1, 3]),
        VALUES > 0,
        np.array([True, False, True]),
    ],
    ids=repr,
)
def test_indexing(key):
    assert_matches(lambda m, X: X[key])
    assert_matches(lambda m, X: (X * X + ROW)[key])


@pytest.mark.parametrize("atom", ["abs", "square", "exp", "sin", "cos", "tanh", "pos", "nonzero", "logistic", "huber"])
def test_elementwise_atoms(atom):
    assert_matches(lambda m, X: getattr(m, atom)(X))


@pytest.mark.parametrize("atom", ["sqrt", "log", "log1p"])
def test_elementwise_atoms_of_positive_numbers(atom):
    assert_matches(lambda m, X: getattr(m, atom)(X + 4.5))


@pytest.mark.parametrize("axis", [None, 0, 1, -1])
@pytest.mark.parametrize("atom", ["sum", "max", "min", "prod", "log_sum_exp"])
def test_reductions(atom, axis):
    assert_matches(lambda m, X: getattr(m, atom)(X + 0.1, axis=axis))


@pytest.mark.parametrize("atom", ["sum_squares", "norm1", "norm2", "l0", "total_variation", "diff"])
def test_atoms_of_a_vector(atom):
    assert_matches(lambda m, x: getattr(m, atom)(x), VALUES[0])


@pytest.mark.parametrize(
    "formula",
    [
        lambda m, X: m.power(X, 3) + m.power(X + 4, 1.5),
        lambda m, X: m.huber(X, M=2) + m.huber(X, 0.3),
        lambda m, X: m.maximum(X, ROW) + m.minimum(X[0], X),
        lambda m, X: m.logistic(1000 * X),
        lambda m, X: m.log_sum_exp(1000 * X),
        lambda m, X: m.sum_squares(X) + m.l0(X),
        lambda m, X: m.quad_form(X[0], SQUARE),
        lambda m, X: m.lq(X, 0),
        lambda m, X: m.lq(X, 0.5),
        lambda m, X: m.lq(X, 1),
        lambda m, X: m.total_variation(X),
        lambda m, X: m.total_variation(m.reshape(X, (2, 3, 2))),
        lambda m, X: m.diff(X, axis=0),
        lambda m, X: m.hstack([X[0], X[1, 1], np.ones(2)]),
        lambda m, X: m.hstack([X, 2 * X]),
        lambda m, X: m.vstack([X, ROW, X[0]]),
        lambda m, X: m.cut(GRAPH, X[0]),
        lambda m, X: m.facility_location(np.abs(SQUARE[:3]), m.abs(X[1])),
        lambda m, X: m.log_det(KERNEL, m.abs(X[1])),
        lambda m, X: m.function(lambda v: float(v[0] - v[3] ** 2), X[2]),
    ],
)
def test_atoms_with_arguments(formula):
    assert_matches(formula)


@pytest.mark.parametrize(
    ("sets", "weights", "expected"),
    [
        ([[0, 1], [1, 2], [3], []], None, 3),
        ([{0, 1}, {1, 2}, {3}, set()], np.array([1, 2, 4, 8]), 7),
        (["ab", "bc", "d", ""], {"a": 1, "b": 2, "c": 4, "d": 8}, 7),
    ],
)
def test_coverage_counts_each_element_once(sets, weights, expected):
    x = ds.Variable(4, boolean=True)
    x.value = [1, 1, 0, 1]
    assert ds.coverage([list(members) for members in sets], x, weights).value == expected


@pytest.mark.parametrize("convert", [sparse.csr_array, nx.from_numpy_array])
def test_cut_takes_any_form_of_graph(convert):
    assert ds.cut(convert(GRAPH), variable_at(VALUES[0])).value == pytest.approx(plain.cut(GRAPH, VALUES[0]))


def test_a_table_is_indexed_by_rank_and_broadcasts(rng):
    x, y = ds.Variable(2, domain=[7, -1, 0.5]), ds.Variable(2, domain=ds.Spin)
    x.value, y.value = [7, -1], [-1, 1]
    stack = rng.normal(size=(2, 3, 2))
    np.testing.assert_allclose(ds.table(stack, x, y).value, [stack[0, 2, 0], stack[1, 0, 1]])
    np.testing.assert_allclose(ds.table(stack[0], x, y[1]).value, stack[0, [2, 0], 1])
    np.testing.assert_allclose(ds.table(stack[:, :, 0], x[0]).value, stack[:, 2, 0])


def test_value_follows_the_variables_and_parameters():
    x, weight = variable_at([1.0, 2.0]), ds.Parameter(2, value=[1, 1])
    expr = weight @ x
    assert expr.value == 3
    x.value, weight.value = [3, 5], [2, -1]
    assert expr.value == 1


def test_expressions_are_immutable():
    x = variable_at([1.0, 2.0])
    total = before = x[0] + x[1]
    total += x[0]
    assert (before.value, total.value) == (3, 4)
    with pytest.raises(MISUSE):
        x[0] = 5
