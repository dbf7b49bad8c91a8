"""DCA-LS keeps counts and budgets in its inner problem."""

from itertools import product

import numpy as np
import pytest

import dsmodel as ds

N, VALUES = 8, [-1, 0, 2]
POINTS = np.array(list(product(VALUES, repeat=N)))
BITS = np.array(list(product([0, 1], repeat=12)))

# Each with the points that meet it.
COUNTS = {
    "at most": (lambda x: [ds.l0(x) <= 3], np.count_nonzero(POINTS, 1) <= 3),
    "exactly": (lambda x: [ds.l0(x) == 7], np.count_nonzero(POINTS, 1) == 7),
    "between": (
        lambda x: [ds.l0(x) >= 2, 3 * ds.l0(x) <= 10],
        np.isin(np.count_nonzero(POINTS, 1), [2, 3]),
    ),
    "disjoint": (
        lambda x: [ds.l0(x[:3]) == 1, ds.l0(x[3:7] - 2) <= 2],
        (np.count_nonzero(POINTS[:, :3], 1) == 1) & (np.count_nonzero(POINTS[:, 3:7] - 2, 1) <= 2),
    ),
}


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.parametrize("seed", range(3))
def test_one_step_by_sorting_is_exact_under_counts(name, seed):
    (constraints, feasible), x = COUNTS[name], ds.Variable(N, domain=VALUES)
    target = 2 * np.random.default_rng(seed).normal(size=N)
    values = np.square(POINTS[feasible] - target).sum(axis=1)
    problem = ds.Problem(ds.Minimize(ds.sum_squares(x - target)), constraints(x))
    result = problem.solve("dca-ls", start={x: POINTS[feasible][values.argmax()]}, max_iter=1)
    assert result.value == pytest.approx(values.min())


@pytest.mark.parametrize("seed", range(4))
def test_one_step_by_prices_is_exact_at_every_size_that_a_price_reaches(seed):
    rng, x = np.random.default_rng(seed), ds.Variable(12, boolean=True)
    costs, sizes = 2 * rng.normal(size=12), rng.integers(1, 9, 12)
    values, loads = BITS @ costs + np.abs(np.diff(BITS)).sum(axis=1), BITS @ sizes
    reached = {loads[np.argmin(values + price * loads)] for price in np.linspace(-1, 1, 21)} - {0, sizes.sum()}
    assert reached
    for load in reached:
        problem = ds.Problem(ds.Minimize(costs @ x + ds.total_variation(x)), [sizes @ x == load])
        worst = BITS[np.argmax(np.where(loads == load, values, -np.inf))]
        result = problem.solve("dca-ls", start={x: worst}, max_iter=1)
        assert result.value == pytest.approx(values[loads == load].min())


@pytest.mark.parametrize("method", ["dca-ls", "dca-restart"])
@pytest.mark.parametrize("sign", [1, -1, 0], ids=["repelling", "attracting", "mixed"])
@pytest.mark.parametrize("rows", [1, 3, 6])
def test_steps_go_downhill_through_feasible_points(method, sign, rows, rng):
    x, seen = ds.Variable(30, domain=[0, 1, 3]), []
    Q, costs, usage = np.triu(rng.normal(size=(30, 30)), 1), 9 * rng.normal(size=30), rng.random((rows, 30))
    Q = sign * np.abs(Q) if sign else Q
    problem = ds.Problem(ds.Minimize(x @ (Q @ x) + costs @ x), [usage @ x <= 8, x[0] <= x[1]])
    result = problem.solve(method, start={x: np.zeros(30)}, callback=lambda progress: seen.append(progress[x]))
    values = [point @ Q @ point + costs @ point for point in seen]
    assert len(values) > 1 and (np.diff(values) < 0).all() and values[-1] == pytest.approx(result.value)
    assert all((usage @ point <= 8 + 1e-9).all() and point[0] <= point[1] for point in seen)
    assert result.status == "local_optimum"


def test_the_default_runs_it_only_where_every_constraint_is_kept(rng):
    x = ds.Variable(60, domain=range(4))
    objective = ds.Minimize(ds.sum_squares(x - 3 * rng.random(60)) + ds.total_variation(x))
    budgeted, joint = (ds.Problem(objective, [row]) for row in (ds.sum(x) <= 40, x[:30] @ x[30:] <= 9))
    assert "DCA-LS within the budgets" in str(budgeted.explain())
    assert "dca-ls" in budgeted.solve().stats["stages"]
    assert "DCA-LS" not in str(joint.explain())
