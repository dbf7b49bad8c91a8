"""Constraints of each kind. Their data are integers, so that the twin judges feasibility exactly."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import plain
from support.instances import BINARY, SIGNS, least_squares, random_adjacency, random_sets, spin_grid
from support.model import DCA_METHODS, FINISHED, UNSOLVED, Model
from support.truth import Span

import dsmodel as ds

KINDS = {
    "bounds": lambda m, x: [x >= 0, x[::2] <= 1],
    "fixed entry": lambda m, x: [x[1] == 2, 2 * x[0] <= -1],
    "hole in a domain": lambda m, x: [m.abs(x[:3]) >= 1],
    "ordering": lambda m, x: [x[:-1] <= x[1:]],
    "tied entries": lambda m, x: [x[0] == x[3], x[1] >= x[2] + 1],
    "cardinality": lambda m, x: [m.l0(x) <= 2],
    "exact cardinality": lambda m, x: [m.l0(x) == 3],
    "budget": lambda m, x: [(1 + np.arange(x.shape[0]) % 4) @ m.abs(x) <= 6],
    "cover": lambda m, x: [m.sum(x) >= 5],
    "equation": lambda m, x: [(np.arange(x.shape[0]) % 5 - 1) @ x == 4],
    "one-hot": lambda m, x: [x >= 0, m.sum(m.reshape(x, (-1, 3)), axis=1) == 1],
    "quadratic": lambda m, x: [m.sum_squares(x) <= 5, x[0] * x[1] <= -1],
    "general": lambda m, x: [m.max(x) - m.min(x) <= 1, m.total_variation(x) >= 2],
}
DOMAIN = [-1, 0, 1, 2]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("maximize", [False, True])
def test_small_models_against_enumeration(kind, maximize):
    model = least_squares(6, 3, [DOMAIN] * 6, constraints=KINDS[kind], maximize=maximize)
    model.solve_to_optimum()
    model.solve(["optimal"], method="exact")
    for method in DCA_METHODS:
        model.solve([*FINISHED, "no_feasible_point"], method=method)


@pytest.mark.parametrize("kind", KINDS)
def test_large_models_end_feasible_and_locally_optimal(kind):
    least_squares(30, 0, [DOMAIN] * 30, constraints=KINDS[kind]).solve()


@pytest.mark.parametrize("seed", range(15))
def test_random_linear_systems_get_a_true_status(seed):
    rng = np.random.default_rng(seed)
    rows, limits = rng.integers(-3, 4, (4, 5)), rng.integers(-5, 3, 4)
    model = least_squares(5, seed, constraints=lambda m, x: [rows[1:] @ x <= limits[1:], rows[0] @ x == limits[0]])
    model.solve(["infeasible" if np.isinf(model.optimum) else "optimal"])
    model.solve(FINISHED + UNSOLVED, method="dca-ls")


def test_orderings_are_solved_exactly(rng):
    target, grid = np.linspace(0, 5, 60) + rng.normal(size=60), np.arange(6)
    model = Model(lambda m, x: m.sum_squares(x - target), [grid] * 60, KINDS["ordering"])
    best = np.zeros(6)
    for value in target:
        best = np.minimum.accumulate(best) + (grid - value) ** 2
    model.optimum = best.min()
    model.solve(["optimal"])


def test_constraints_on_single_entries_keep_a_proof():
    grid = spin_grid(6, 0, domain=DOMAIN)
    model = Model(grid.formula, grid.domains, KINDS["bounds"])
    model.optimum = Model(grid.formula, [[0, 1], [0, 1, 2]] * 18).use_highs().optimum
    model.solve(["optimal"])


@pytest.mark.parametrize("seed", range(2))
def test_a_quadratic_knapsack_against_highs(seed):
    rng = np.random.default_rng(seed)
    profits, weights = random_adjacency(rng, 30, 0.15) + np.diag(rng.random(30)), rng.integers(1, 20, 30)
    model = Model(
        lambda m, x: m.quad_form(x, profits), [BINARY] * 30, lambda m, x: [weights @ x <= 90], maximize=True
    ).use_highs(budget=(weights, 90))
    assert model.solve().value >= 0.995 * model.optimum
    model.solve(["optimal"], method="exact")


def test_an_assignment_problem(rng):
    costs, X = rng.integers(0, 50, (7, 7)), ds.Variable((7, 7), boolean=True)
    result = ds.Problem(ds.Minimize(ds.sum(costs * X)), [X.sum(0) == 1, X.sum(1) == 1]).solve()
    np.testing.assert_array_equal([result[X].sum(0), result[X].sum(1)], 1)
    optimum = costs[linear_sum_assignment(costs)].sum()
    assert result.value == np.sum(costs * result[X])
    assert result.status != "optimal" or result.value == optimum
    assert result.bound is None or result.bound <= optimum + 1e-6


@pytest.mark.parametrize("atom", ["facility_location", "coverage"])
def test_never_worse_than_greedy(atom, rng):
    n = 80
    similarity, sets, weights = rng.random((60, n)) ** 4, random_sets(rng, n, 150, 8), rng.random(150)

    def formula(m, x):
        return m.coverage(sets, x, weights) if atom == "coverage" else m.facility_location(similarity, x)

    model = Model(formula, [BINARY] * n, lambda m, x: [m.sum(x) <= 8], maximize=True)
    greedy = np.zeros(n)
    for _ in range(8):
        greedy = max(np.maximum(greedy, np.eye(n)), key=model.f)
    assert model.solve().value >= model.f(greedy) - 1e-9


@pytest.mark.parametrize(
    ("constrain", "expected"),
    [
        (lambda x: [ds.sum(x) == 1], [0.6, 0.4, 0]),
        (lambda x: [np.array([1, 2, 0]) @ x <= 1.3], [0.7, 0.3, 0]),
        (lambda x: [x[0] <= x[1]], [0.8, 0.8, 0]),
        (lambda x: [x[0] <= 0.123, x[2] == 0.456], [0.123, 0.7, 0.456]),
        (lambda x: [ds.sum_squares(x) <= 0.325], [0.45, 0.35, 0]),
    ],
)
def test_projections_on_intervals(constrain, expected):
    x, target = ds.Variable(3, bounds=(0, 1)), np.array([0.9, 0.7, -0.2])
    result = ds.Problem(ds.Minimize(ds.sum_squares(x - target)), constrain(x)).solve()
    assert result.status in FINISHED
    np.testing.assert_allclose(result[x], expected, atol=1e-4)
    assert result.value == pytest.approx(plain.sum_squares(result[x] - target))


@pytest.mark.parametrize(
    ("domain", "constraints"),
    [
        (SIGNS, lambda m, x: [x[0] >= 2]),
        (SIGNS, lambda m, x: [x[0] >= 0.25, x[0] <= 0.75]),
        (SIGNS, lambda m, x: [m.sum(x) >= 41]),
        (Span(0, 1), lambda m, x: [x[3] <= -0.5]),
        (SIGNS, lambda m, x: [True, False]),
        (SIGNS, lambda m, x: [np.False_]),
    ],
)
def test_plain_infeasibility_is_proved(domain, constraints):
    model = Model(lambda m, x: m.sum(x), [domain] * 40, constraints)
    model.x.value = np.zeros(40)
    assert model.solve(["infeasible"])[model.x] is None
    assert model.x.value is None


def test_true_is_dropped():
    least_squares(4, constraints=lambda m, x: [True, m.sum(x) >= 2, np.True_]).solve_to_optimum()


def test_without_a_proof_the_violations_are_reported():
    def constraints(m, x):
        return [m.sum(x) <= 100, m.function(lambda v: 2.0 + np.sin(v @ np.arange(40)), x) <= 0]

    result = least_squares(40, constraints=constraints).solve(["no_feasible_point"])
    satisfied, violated = result.stats["violations"]
    assert satisfied == 0
    assert 1 <= violated <= 3


def test_a_needle_is_never_called_infeasible(rng):
    weights, needle = rng.integers(10**4, 10**5, 40), rng.integers(0, 2, 40)
    model = least_squares(40, 0, [BINARY] * 40, constraints=lambda m, x: [weights @ x == weights @ needle])
    model.solve([*FINISHED, "no_feasible_point"])
    model.solve(start=needle)


def test_an_infeasible_start_is_repaired():
    least_squares(30, constraints=KINDS["cardinality"]).solve(start=np.ones(30))


def test_a_callback_sees_only_feasible_points_and_no_penalty():
    model, seen = least_squares(30, constraints=KINDS["equation"]), []
    model.solve(callback=lambda progress: seen.append((progress.value, model.cost(progress[model.x]))))
    assert seen
    np.testing.assert_allclose(*np.transpose(seen))


@pytest.mark.parametrize("n", [4, 40])
@pytest.mark.parametrize("size", [10**9, 10**13])
def test_large_whole_numbers_may_not_miss_by_one(n, size):
    x = ds.Variable(n, boolean=True)
    result = ds.Problem(ds.Maximize(ds.sum(x)), [np.full(n, size) @ x <= 3 * size - 1]).solve()
    assert result.value == 2


@pytest.mark.parametrize("method", ["dca-ls", "dca-restart"])
def test_dca_falls_back_on_zero_when_its_start_cannot_be_repaired(rng, method):
    x = ds.Variable(20, boolean=True)
    result = ds.Problem(ds.Maximize(ds.sum(x)), [rng.normal(size=20) @ x == 0]).solve(method)
    assert (result.status, result.value) == ("local_optimum", 0)


def test_a_fixed_entry_among_tables_and_wide_terms():
    x = ds.Variable(20, boolean=True)
    problem = ds.Problem(ds.Minimize(ds.total_variation(x) + ds.sum(x) - ds.sqrt(ds.sum(x))), [x[0] == 1])
    assert "plan" in str(problem.explain())
    assert problem.solve().value == pytest.approx(1)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_equation_narrows_long_integer_ranges(sign):
    x = ds.Variable(3, domain=ds.Integers(*sorted([0, sign * 10**9])))
    result = ds.Problem(ds.Minimize(ds.sum_squares(x)), [sign * np.array([3, 5, 7]) @ x == 101]).solve()
    points = np.indices((34, 21, 15)).reshape(3, -1)
    assert (result.status, result.value) == ("optimal", (points**2).sum(axis=0)[[3, 5, 7] @ points == 101].min())
