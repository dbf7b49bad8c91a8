"""Real coefficients to full precision, huge integer ranges and mixed domains."""

import numpy as np
import pytest
from scipy import optimize
from support import truth
from support.instances import BINARY, SIGNS, regression_data
from support.model import Model
from support.truth import Span

import dsmodel as ds

P = 8
data = np.random.default_rng(0)
A = data.normal(size=(30, P)) + 0.8 * data.normal(size=(30, 1))
b = A @ [1.7, 0, 0, -2.3, 0, 0.4, 0, 0] + 0.5 * data.normal(size=30)
RESIDUALS = truth.best_subset_residuals(A, b)
UNITS = {"even": np.ones(P), "uneven": 10.0 ** np.array([-3, 2, 0, 4, -1, 1, 3, -2])}


def reach(optimum, formula, domains, *constraints, **options):
    model = Model(formula, domains, *constraints)
    model.optimum = optimum
    return model.solve_to_optimum(**options)[model.x]


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("width", [1, 1e4, 1e8])
def test_least_squares_on_any_box_in_any_units(width, units):
    scaled = A * UNITS[units]
    optimum = truth.box_least_squares(A, b, -width * UNITS[units], width * UNITS[units])
    reach(optimum, lambda m, x: m.sum_squares(scaled @ x - b), [Span(-width, width)] * P)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("lam", [0.2, 3, 60])
def test_an_l0_penalty_finds_the_best_subset(lam, units):
    scaled, optimum = A * UNITS[units], np.min(RESIDUALS + lam * np.arange(P + 1))
    reach(optimum, lambda m, x: m.sum_squares(scaled @ x - b) + lam * m.l0(x), [Span(-1e4, 3e4)] * P)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("k", [0, 1, 2, 5])
def test_a_cardinality_limit_finds_the_best_subset(k, units):
    scaled = A * UNITS[units]
    reach(RESIDUALS[k], lambda m, x: m.sum_squares(scaled @ x - b), [Span(-1e4, 1e4)] * P, lambda m, x: [m.l0(x) <= k])


def test_best_subset_with_a_free_intercept():
    beta, intercept = ds.Variable(P, bounds=(-1e4, 1e4)), ds.Variable(bounds=(-1e4, 1e4))
    loss = ds.sum_squares((A + 50) @ beta + intercept - (b + 300))
    result = ds.Problem(ds.Minimize(loss), [ds.l0(beta) <= 3]).solve()
    assert result.value == pytest.approx(truth.best_subset_residuals(A - A.mean(axis=0), b - b.mean())[3])


def test_wide_data_recovers_its_support(rng):
    wide, support = rng.normal(size=(80, 2000)), [5, 700, 1999]
    response = wide[:, support] @ [2, -3, 1.5] + 0.1 * rng.normal(size=80)
    beta = ds.Variable(2000, bounds=(-100, 100))
    result = ds.Problem(ds.Minimize(ds.sum_squares(wide @ beta - response)), [ds.l0(beta) <= 3]).solve()
    assert np.flatnonzero(result[beta]).tolist() == support
    assert result.value == pytest.approx(truth.box_least_squares(wide[:, support], response))


def test_sparse_logistic_regression(rng):
    margins = -A * np.sign(b + 2 * rng.normal(size=30))[:, None]

    def fit(columns):
        return optimize.minimize(lambda w: np.logaddexp(0, margins[:, columns] @ w).sum(), [0, 0]).fun

    reach(
        min(fit([i, j]) for i in range(P) for j in range(i)),
        lambda m, x: m.sum(m.logistic(margins @ x)),
        [Span(-50, 50)] * P,
        lambda m, x: [m.l0(x) <= 2],
    )


@pytest.mark.parametrize("q", [0.3, 0.5, 1])
def test_an_lq_penalty_on_orthogonal_columns(q):
    basis, centres = np.linalg.qr(A)[0], np.linspace(-3, 2.5, P)
    grid = np.linspace(0, 4, 200_001)
    optimum = sum(np.min((grid - abs(centre)) ** 2 + 1.5 * grid**q) for centre in centres)
    found = reach(optimum, lambda m, x: m.sum_squares(basis @ (x - centres)) + 1.5 * m.lq(x, q), [Span(-70, 100)] * P)
    assert found[np.abs(centres).argmin()] == 0


def test_the_lasso_meets_its_optimality_conditions():
    model = Model(lambda m, x: m.sum_squares(A @ x - b) + 8 * m.norm1(x), [Span(-100, 100)] * P)
    found = model.solve()[model.x]
    pull = 2 * A.T @ (b - A @ found)
    np.testing.assert_allclose(pull[found != 0], 8 * np.sign(found[found != 0]), atol=1e-2)
    assert np.all(np.abs(pull) <= 8 + 1e-2)


def test_kinks_and_jumps_away_from_zero_are_hit():
    kinks = np.array([0.3137, -41.5, 7.001])
    reach(0, lambda m, x: m.norm1(x - kinks), [Span(-100, 100)] * 3)
    reach(0, lambda m, x: m.l0(x - kinks), [Span(-100, 100)] * 3)


@pytest.mark.parametrize("seed", range(4))
def test_an_indefinite_quadratic_on_a_box(seed):
    half, c = regression_data(6, seed)
    Q = half + half.T + 2 * np.eye(6)
    reach(truth.unit_box_minimum(Q, c), lambda m, x: m.quad_form(x, Q) + c @ x, [Span(0, 1)] * 6)


def test_a_proof_on_a_grid_is_not_a_proof_on_the_interval():
    def well(m, x):
        return m.sum_squares(x) - 5 * m.sum(m.exp(-1e10 * m.square(x - 0.61803)))

    model = Model(well, [Span(-1, 1)] * 2)
    model.optimum = model.f([0.61803] * 2)
    for method in ("auto", "dca-ls"):
        model.solve(method=method)


@pytest.mark.parametrize("weight", [0, 0.1], ids=["smooth", "lq"])
def test_the_grid_rule_gives_its_error_and_a_bound(weight):
    def formula(m, x):
        fit = m.square(x[0] - x[1]) + m.square(x[0] - 0.37) + m.square(x[1] - 0.81)
        return fit + weight * m.lq(x, 0.5) if weight else fit

    model = Model(formula, [Span(0, 1)] * 2)
    model.optimum = optimize.minimize(model.f, [0.5, 0.5], tol=1e-12).fun
    result = model.solve(method="dca-ls", grid_error=0.1)
    assert result.value <= model.optimum + 0.1
    assert result.bound >= model.optimum - 0.1 - 1e-9


def test_a_huge_integer_range_is_solved_to_the_unit():
    x, planted = ds.Variable(3, domain=ds.Integers(0, 10**9)), np.array([123_456_789, 7, 999_999_998])
    mixing = np.array([[2.0, 1, 0], [0, 3, -1], [1, 0, 2]])
    result = ds.Minimize(ds.sum_squares(mixing @ x - mixing @ planted)).solve()
    np.testing.assert_array_equal(result[x], planted)
    assert result.value == 0


def test_finite_and_interval_entries_in_one_model():
    finite = [SIGNS, BINARY, [-2, 0.5, 3], SIGNS]
    optimum = min(truth.box_least_squares(A[:, 4:], b - A[:, :4] @ z, -1, 2) for z in truth.points(finite))
    reach(optimum, lambda m, x: m.sum_squares(A @ x - b), finite + [Span(-1, 2)] * 4)


def test_an_interval_of_one_point():
    reach(4, lambda m, x: m.square(x[0] - x[1]), [Span(3, 3), Span(0, 1)])


def test_each_entry_finds_the_deepest_of_many_valleys(rng):
    x, centre = ds.Variable(20, bounds=(-50, 50)), rng.uniform(-2, 2, 20)
    result = ds.Minimize(ds.sum((x - centre) ** 2 - 10 * ds.cos(2 * np.pi * (x - centre)))).solve()
    np.testing.assert_allclose(result[x], centre, atol=1e-5)


@pytest.mark.parametrize("box", [10, 1e4])
def test_change_points_match_dynamic_programming(rng, box):
    y, least = np.repeat([0.0, 3, -1, 1.5], 15) + 0.4 * rng.normal(size=60), [-2.0]
    for end in range(1, 61):
        least.append(min(least[start] + 2 + y[start:end].var() * (end - start) for start in range(end)))
    x = ds.Variable(60, bounds=(-box, box))
    assert ds.Minimize(ds.sum_squares(x - y) + 2 * ds.l0(ds.diff(x))).solve().value == pytest.approx(least[-1])


def test_a_sparse_signal_that_greedy_selection_misses_is_recovered(rng):
    A, planted = rng.normal(size=(100, 400)) / 10, np.append(rng.normal(size=30), np.zeros(370))
    b, x = A @ planted + 0.01 * rng.normal(size=100), ds.Variable(400, bounds=(-10, 10))
    result = ds.Minimize(ds.sum_squares(A @ x - b) + 0.003 * ds.l0(x)).solve()
    assert result.value <= np.square(A @ planted - b).sum() + 0.003 * 30


def test_thousands_of_entries_may_be_non_zero(rng):
    x, y = ds.Variable(8000, bounds=(-10, 10)), rng.normal(size=8000)
    result = ds.Minimize(ds.sum_squares(x - y) + 0.5 * ds.l0(x)).solve()
    assert result.value == pytest.approx(np.minimum(y**2, 0.5).sum())


def test_equal_entries_meet_a_constraint_together():
    x, y = ds.Variable(5, bounds=(-5, 5)), [1.69, 1.41, -2.7, -2.62, -2.31]
    result = ds.Problem(ds.Minimize(ds.sum_squares(x - y) + 50 * ds.l0(ds.diff(x))), [np.arange(5) @ x >= 7]).solve()
    np.testing.assert_allclose(result[x], 0.7, rtol=1e-8)
