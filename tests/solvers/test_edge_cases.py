"""Degenerate models, extreme scales, and problems that share or copy their parts."""

import copy
import pickle

import numpy as np
import pytest
from support.instances import SIGNS, UNEVEN, least_squares, regression_data, spin_grid
from support.model import METHODS, Model
from support.truth import Span

import dsmodel as ds

DEGENERATE = {
    "constant": (lambda m, x: 0 * m.sum(x) + 3, [SIGNS] * 3),
    "cancelling": (lambda m, x: x[0] * x[1] - x[1] * x[0], [SIGNS] * 2),
    "one entry": (lambda m, x: m.sum(m.cos(x)), [range(7)]),
    "one value": (lambda m, x: m.prod(x), [[2.5]] * 3),
    "unused entries": (lambda m, x: x[0] * x[2], UNEVEN),
    "no rows": (lambda m, x: m.sum_squares(np.zeros((0, 3)) @ x - np.zeros(0)) + m.sum(x), [SIGNS] * 3),
    "rows of zeros": (lambda m, x: m.norm1(np.zeros((2, 3)) @ x - 1), [SIGNS] * 3),
    "empty slice": (lambda m, x: m.sum(x[:0]) + m.total_variation(x[:1]) - x[1], [SIGNS] * 2),
    "asymmetric": (lambda m, x: m.quad_form(x, np.array([[1, 5, 0], [-1, 0, 2], [0, -7, 1]])), UNEVEN[:3]),
}


@pytest.mark.parametrize("method", [*METHODS, "exact"])
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_models(name, method):
    model = Model(*DEGENERATE[name])
    (model.solve if method.startswith("dca") else model.solve_to_optimum)(method=method)


def test_an_objective_without_variables():
    result = ds.Minimize(3).solve()
    assert (result.value, result.status) == (3, "optimal")


def test_an_unused_interval_entry_is_set():
    Model(lambda m, x: x[0], [Span(0, 1), Span(2, 3)]).solve()


def test_a_variable_only_in_a_constraint_is_set():
    x, y = ds.Variable(boolean=True), ds.Variable(domain=range(5))
    ds.Problem(ds.Maximize(x), [y == 2 + x]).solve()
    assert (x.value, y.value) == (1, 3)


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e12)])
@pytest.mark.parametrize("method", ["auto", "dca-ls"])
@pytest.mark.parametrize("build", [lambda: least_squares(6), lambda: least_squares(25), lambda: spin_grid(6, 0)])
def test_scale_and_offset_change_neither_class_nor_point(build, method, factor, offset):
    model = build()
    expected, moved = model.solve(method=method), factor * model.expr + offset
    assert ds.classify(moved).kind == model.classify().kind
    result = ds.Minimize(moved).solve(method=method)
    assert result.status == expected.status
    np.testing.assert_array_equal(result[model.x], expected[model.x])


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("loss", [ds.sum_squares, ds.norm1])
def test_the_units_of_the_data_change_neither_class_nor_point(loss, factor):
    A, b = regression_data(20, rows=50)
    x = ds.Variable(20, domain=SIGNS)
    expr = loss(factor * A @ x - factor * b)
    assert ds.classify(expr).kind == "neither"
    np.testing.assert_array_equal(ds.Minimize(expr).solve()[x], ds.Minimize(loss(A @ x - b)).solve()[x])


def test_variables_of_different_shapes_with_one_name():
    X, y = ds.Variable((2, 2), domain=SIGNS, name="v"), ds.Variable(domain=range(4), name="v")
    target = np.array([[3, -3], [0, 3]])
    result = ds.Minimize(ds.sum_squares(y * X - target)).solve()
    assert result[y] == 3
    np.testing.assert_array_equal(result[X], target / 3)


def test_an_earlier_result_keeps_its_own_values():
    x = ds.Variable(3, domain=SIGNS)
    low, high = ds.Minimize(ds.sum(x)).solve(), ds.Maximize(ds.sum(x)).solve()
    np.testing.assert_array_equal(x.value, 1)
    x.value = [0, 0, 0]
    np.testing.assert_array_equal([low[x], high[x]], [[-1] * 3, [1] * 3])
    assert (low.value, high.value) == (-3, 3)


@pytest.mark.parametrize("solved", [False, True])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda parts: pickle.loads(pickle.dumps(parts))])
def test_a_copy_is_independent_and_gives_the_same_answer(clone, solved):
    A, b = regression_data(20)
    x, lam = ds.Variable(20, domain=SIGNS), ds.Parameter(value=0.5)
    problem = ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b) + lam * ds.l0(x)), [ds.sum(x) <= 2])
    if solved:
        problem.solve()
    other, other_x, other_lam = clone((problem, x, lam))
    expected = problem.solve()
    np.testing.assert_array_equal(other.solve()[other_x], expected[x])
    other_lam.value = 1e6
    assert not other.solve()[other_x].any()
    np.testing.assert_array_equal(x.value, expected[x])
    assert (lam.value, problem.value) == (0.5, expected.value)
