"""Proofs for convex losses with few non-zeros or few values, against enumeration."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog, lsq_linear, minimize

import dsmodel as ds

pytestmark = pytest.mark.usefixtures("past_few_subsets")


def regression(seed, m, n):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n)) + 0.7 * rng.normal(size=(m, 1))
    return X, X[:, :5] @ [2, -1.5, 1, -1, 0.5] + 2 * rng.normal(size=m)


def supports(n, most):
    return [list(each) for size in range(1, most + 1) for each in itertools.combinations(range(n), size)]


def squares(X, y, box=None):
    fit = np.linalg.lstsq(X, y)[0] if box is None else lsq_linear(X, y, box, "bvls").x
    return np.square(X @ fit - y).sum()


def assert_proved(result, value):
    assert result.status == "optimal"
    assert result.value == pytest.approx(value, rel=1e-6)
    assert result.bound <= value + 1e-10 * abs(value)


SPELLINGS = {
    "squares": (lambda X, y, x: ds.sum_squares(X @ x - y), lambda y, least: least),
    "tiny": (lambda X, y, x: 1e-9 * ds.mean((y - X @ x) ** 2), lambda y, least: 1e-9 * least / len(y)),
    "product": (lambda X, y, x: (X @ x - y) @ (X @ x - y), lambda y, least: least),
    "gram": (lambda X, y, x: ds.quad_form(x, X.T @ X) - 2 * (y @ X) @ x, lambda y, least: least - y @ y),
    "length": (lambda X, y, x: ds.norm2(X @ x - y), lambda y, least: least**0.5),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_best_subset_is_proved_however_it_is_spelt(spelling):
    (X, y), x, (formula, value) = regression(0, 30, 12), ds.Variable(12, bounds=(-1e3, 1e3)), SPELLINGS[spelling]
    result = ds.Problem(ds.Minimize(formula(X, y, x)), [ds.l0(x) <= 3]).solve("exact")
    assert_proved(result, value(y, min(squares(X[:, s], y) for s in supports(12, 3))))


def test_the_default_proves_a_best_subset_with_an_intercept_and_raw_columns():
    X, y = regression(1, 60, 14)
    X, y = (X + 50) * np.geomspace(1e-2, 1e3, 14), y + 1e5
    x, intercept = ds.Variable(14, bounds=(-1e6, 1e6)), ds.Variable(bounds=(-1e9, 1e9))
    result = ds.Problem(ds.Minimize(ds.sum_squares(X @ x + intercept - y)), [ds.l0(x) <= 4]).solve()
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()
    assert_proved(result, min(squares(X[:, s], y) for s in supports(14, 4)))


@pytest.mark.parametrize("box", [(0, 50), (-0.8, 0.8)])
def test_a_box_that_binds(box):
    (X, y), x = regression(2, 30, 10), ds.Variable(10, bounds=box)
    result = ds.Problem(ds.Minimize(ds.sum_squares(X @ x - y)), [ds.l0(x) <= 3]).solve("exact")
    assert_proved(result, min(squares(X[:, s], y, box) for s in supports(10, 3)))


@pytest.mark.parametrize("rows", [8, 40])
def test_columns_that_others_span(rows):
    X, y = regression(3, rows, 12)
    X, x = np.column_stack([X, X[:, 0], X[:, 1] + X[:, 2], np.zeros(rows)]), ds.Variable(15, bounds=(-1e3, 1e3))
    result = ds.Problem(ds.Minimize(ds.sum_squares(X @ x - y)), [ds.l0(x) <= 3]).solve("exact")
    assert_proved(result, min(squares(X[:, s], y) for s in supports(15, 3)))


def test_prices_and_a_weighted_count():
    (X, y), x = regression(4, 30, 10), ds.Variable(10, bounds=(-50, 50))
    prices, weights = np.random.default_rng(4).uniform(1, 9, (2, 10))
    goal = ds.Maximize(-ds.sum_squares(X @ x - y) - prices @ ds.nonzero(x))
    result = ds.Problem(goal, [weights @ ds.nonzero(x) <= 15]).solve("exact")
    least = min(squares(X[:, s], y) + prices[s].sum() for s in supports(10, 10) if weights[s].sum() <= 15)
    assert result.status == "optimal" and result.value == pytest.approx(-least)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_ridge_on_wide_data(form):
    """Each non-zero costs a third of the empty fit, so the best has at most two."""
    rng = np.random.default_rng(5)
    X = rng.normal(size=(200, 150)) * (rng.random((200, 150)) < 0.05)
    X = np.hstack([X, rng.permuted(X, axis=0)])
    y, x = X[:, :2] @ [2.0, -2.0] + 0.1 * rng.normal(size=200), ds.Variable(300, bounds=(-9, 9))
    price, gram, pull = y @ y / 3, X.T @ X + np.eye(300), y @ X
    i, j = np.triu_indices(300, 1)
    a, b, c = gram[i, i], gram[i, j], gram[j, j]
    pairs = (c * pull[i] ** 2 - 2 * b * pull[i] * pull[j] + a * pull[j] ** 2) / (a * c - b * b)
    least = y @ y - max(pairs.max() - 2 * price, (pull**2 / gram.diagonal()).max() - price)
    goal = ds.Minimize(ds.sum_squares(form(X) @ x - y) + ds.sum_squares(x) + price * ds.l0(x))
    assert_proved(goal.solve("exact"), least)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_the_best_few_supports(method):
    (X, y), x = regression(6, 30, 12), ds.Variable(12, bounds=(-1e3, 1e3))
    goal = ds.Minimize(ds.sum_squares(X @ x - y) + 10 * ds.l0(x))
    result = ds.Problem(goal, [ds.l0(x) <= 4]).solve(method, solutions=12)
    least = sorted(squares(X[:, s], y) + 10 * len(s) for s in supports(12, 4))
    assert [each.value for each in result.pool] == pytest.approx(least[:12])


LOSSES = {
    "logistic": (ds.logistic, lambda t: np.logaddexp(0, t)),
    "written out": (lambda t: ds.log(1 + ds.exp(t)), lambda t: np.logaddexp(0, t)),
    "logaddexp": (lambda t: np.logaddexp(1 - t / 2, t), lambda t: np.logaddexp(1 - t / 2, t)),
    "squared hinge": (lambda t: ds.maximum(0, 1 + t) ** 2, lambda t: np.maximum(0, 1 + t) ** 2),
    "huber": (lambda t: ds.huber(t + 2), lambda t: np.where(abs(t + 2) < 1, (t + 2) ** 2, 2 * abs(t + 2) - 1)),
    "poisson": (lambda t: ds.exp(t) - 2 * t, lambda t: np.exp(t) - 2 * t),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_smooth_loss_on_real_coefficients(loss):
    (X, y), x, (formula, values) = regression(7, 50, 8), ds.Variable(8, bounds=(-5, 5)), LOSSES[loss]
    A = -np.sign(y)[:, None] * X
    result = ds.Problem(ds.Minimize(ds.sum(formula(A @ x))), [ds.l0(x) <= 2]).solve("exact")
    fits = (minimize(lambda z, s=s: values(A[:, s] @ z).sum(), np.zeros(len(s))) for s in supports(8, 2))
    assert_proved(result, min(fit.fun for fit in fits))


def test_absolute_loss_with_a_linear_constraint():
    (X, y), x = regression(8, 25, 7), ds.Variable(7, bounds=(-5, 5))
    result = ds.Problem(ds.Minimize(ds.norm1(X @ x - y)), [ds.l0(x) <= 2, ds.sum(x) == 1]).solve()

    def least(s):
        rows = np.block([[X[:, s], np.eye(25), -np.eye(25)], [np.ones(len(s)), np.zeros(50)]])
        ends = [(-5, 5)] * len(s) + [(0, None)] * 50
        return linprog([0] * len(s) + [1] * 50, A_eq=rows, b_eq=[*y, 1], bounds=ends).fun

    assert_proved(result, min(map(least, supports(7, 2))))


@pytest.mark.parametrize("is_equality", [False, True])
def test_the_default_proves_a_scorecard(is_equality):
    X, y = regression(9, 80, 12)
    A = -np.sign(y)[:, None] * np.column_stack([X > 0, np.ones(80)])
    points, offset = ds.Variable(12, domain=range(-2, 3)), ds.Variable(domain=range(-3, 4))
    loss = ds.sum(ds.logistic(A[:, :-1] @ points + A[:, -1] * offset)) + 4 * ds.norm1(points)
    result = ds.Problem(ds.Minimize(loss), [ds.l0(points) == 3 if is_equality else ds.l0(points) <= 3]).solve()
    values = [-2, -1, 1, 2] if is_equality else range(-2, 3)
    grid = np.array(list(itertools.product(values, values, values, range(-3, 4)))).T
    losses = [np.logaddexp(0, A[:, [*s, 12]] @ grid).sum(axis=0) for s in itertools.combinations(range(12), 3)]
    assert_proved(result, (losses + 4 * np.abs(grid[:3]).sum(axis=0)).min())


def test_a_tree_that_is_cut_short_leaves_a_true_bound():
    (X, y), x = regression(10, 70, 45), ds.Variable(45, bounds=(-50, 50))
    problem = ds.Problem(ds.Minimize(ds.sum_squares(X @ x - y) + 4 * ds.l0(x)))
    rough, best = problem.solve("exact", gap=0.3), problem.solve("exact")
    assert best.status == "optimal" and squares(X, y) < rough.bound <= best.value <= rough.value * (1 + 1e-9)
