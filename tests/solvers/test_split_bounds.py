"""Whole solves that rest on the bounds of the split, against HiGHS and enumeration."""

import itertools
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

import dsmodel as ds

N = 40


def distances(seed, clients=30):
    rng = np.random.default_rng(seed)
    return cdist(rng.random((clients, 2)), rng.random((N, 2)))


def cheapest_siting(costs, opening, rows=()):
    """By the assignment model. Each of `rows` is (usage, least, most)."""
    m, n = costs.shape
    assigned = LinearConstraint(sp.hstack([sp.csr_array((m, n)), sp.kron(sp.eye_array(m), np.ones((1, n)))]), 1, 1)
    opened = LinearConstraint(sp.hstack([-sp.kron(np.ones((m, 1)), sp.eye_array(n)), sp.eye_array(m * n)]), ub=0)
    limits = [LinearConstraint(np.append(usage, np.zeros(m * n)), least, most) for usage, least, most in rows]
    settings = {"integrality": np.arange(n + m * n) < n, "bounds": Bounds(0, 1), "options": {"mip_rel_gap": 0}}
    return milp(np.append(opening, costs), constraints=[assigned, opened, *limits], **settings).fun


def sets_of(k, n=N):
    return np.array(list(itertools.combinations(range(n), k)))


def assert_proved(problem, value, **options):
    result = problem.solve(**options)
    assert result.status == "optimal" and result.value == pytest.approx(value, rel=1e-7)


SERVICES = {
    "savings": lambda D, x: 2 * len(D) - ds.facility_location(2 - D, x),
    "sparse": lambda D, x: 0.7 * len(D) - ds.facility_location(sp.csr_array(np.maximum(0.7 - D, 0)), x),
    "big_m": lambda D, x: ds.sum(ds.min(D + 1e4 * (1 - x)[None, :], axis=1)),
    "rows": lambda D, x: sum(ds.min(row * x + 5 * (1 - x)) for row in D),
    "nested": lambda D, x: ds.sum(reduce(ds.minimum, (D[:, j] + 5 * (1 - x[j]) for j in range(N)))),
}


@pytest.mark.parametrize("spelling", SERVICES)
@pytest.mark.parametrize("ends", [[0, 1], [-1, 1]])
def test_the_p_median_is_proved_however_it_is_spelt(spelling, ends):
    D, x = distances(0), (ds.Variable(N, domain=ends) - ends[0]) / (ends[1] - ends[0])
    problem = ds.Problem(ds.Minimize(SERVICES[spelling](D, x)), [ds.sum(x) == 8])
    assert "prices for the clients" in str(problem.explain())
    assert_proved(problem, cheapest_siting(D, np.zeros(N), [(np.ones(N), 8, 8)]))


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_opening_costs_under_budgets_that_overlap(scale):
    rng, D, x = np.random.default_rng(1), distances(1), ds.Variable(N, boolean=True)
    opening, sizes, west = rng.uniform(0.05, 0.3, N), rng.uniform(1, 3, N), 1.0 * (np.arange(N) < 15)
    cost = scale * (opening @ x + SERVICES["savings"](D, x))
    problem = ds.Problem(ds.Minimize(cost), [sizes @ x <= 12, west @ x >= 4, ds.sum(x) <= 7])
    rows = (sizes, -np.inf, 12), (west, 4, np.inf), (np.ones(N), 0, 7)
    result = problem.solve(method="exact")
    assert result.status == "optimal" and result.value / scale == pytest.approx(cheapest_siting(D, opening, rows))


@pytest.mark.parametrize(
    "covered",
    [
        lambda A, x: ds.minimum(A @ x, 1),
        lambda A, x: ds.max(A * x[None, :], axis=1),
        lambda A, x: 1 - ds.prod(1 - A * x[None, :], axis=1),
    ],
)
def test_coverage_is_proved_however_it_is_spelt(covered):
    rng, x = np.random.default_rng(2), ds.Variable(N, boolean=True)
    A, weights, sizes = 1.0 * (rng.random((50, N)) < 0.08), rng.random(50), rng.uniform(1, 3, N)
    missed = cheapest_siting(weights[:, None] * (1 - A), np.zeros(N), [(sizes, 0, 14)])
    assert_proved(ds.Problem(ds.Maximize(weights @ covered(A, x)), [sizes @ x <= 14]), weights.sum() - missed)


def test_the_best_sets_of_a_location_model_come_in_order():
    D, x = distances(3), ds.Variable(N, boolean=True)
    result = ds.Problem(ds.Minimize(SERVICES["savings"](D, x)), [ds.sum(x) == 3]).solve(method="exact", solutions=5)
    expected = np.sort(D[:, sets_of(3)].min(axis=2).sum(axis=0))[:5]
    assert [each.value for each in result.pool] == pytest.approx(expected)


@pytest.mark.parametrize("size", [1, 1e6])
def test_a_log_determinant_is_proved(size):
    points, x, sets = np.random.default_rng(4).random((N, 2)), ds.Variable(N, boolean=True), sets_of(4)
    K = size * np.exp(-cdist(points, points, "sqeuclidean") / 0.2)
    best = np.linalg.slogdet(np.eye(4) + K[sets[:, :, None], sets[:, None, :]])[1].max()
    result = ds.Problem(ds.Maximize(ds.log_det(K, x)), [ds.sum(x) <= 4]).solve()
    assert result.value == pytest.approx(best) and best - 1e-9 <= result.bound <= best * (1 + 1e-4)


@pytest.mark.parametrize("is_black_box", [False, True])
def test_concave_gains_less_costs_are_proved(is_black_box):
    rng, x = np.random.default_rng(5), ds.Variable(N, boolean=True)
    W, costs = rng.random((12, N)) * (rng.random((12, N)) < 0.3), rng.random(N)
    best = max((np.sqrt(W[:, s].sum(axis=2)).sum(axis=0) - costs[s].sum(axis=1)).max() for s in map(sets_of, (1, 2, 3)))
    gain = ds.function(lambda v: np.sqrt(W @ v).sum(), x, "submodular") if is_black_box else ds.sum(ds.sqrt(W @ x))
    assert_proved(ds.Problem(ds.Maximize(gain - costs @ x), [ds.sum(x) <= 3]), best, method="exact")


def test_group_costs_less_facility_location():
    rng, S, x, sets = np.random.default_rng(6), 1.5 - distances(6), ds.Variable(N, boolean=True), sets_of(4)
    groups = 1.0 * (rng.integers(5, size=N) == np.arange(5)[:, None])
    best = (np.sqrt(groups[:, sets].sum(axis=2)).sum(axis=0) - S[:, sets].max(axis=2).sum(axis=0)).min()
    cost = ds.sum(ds.sqrt(groups @ x)) - ds.facility_location(S, x)
    assert_proved(ds.Problem(ds.Minimize(cost), [ds.sum(x) == 4]), best, method="exact")


def test_a_split_on_several_values_gets_a_bound_by_default():
    """Independent blocks under one budget, whose optimum a dynamic programme finds."""
    rng, x = np.random.default_rng(7), ds.Variable((10, 3), domain=range(4))
    a, b, levels = rng.random((10, 3)), rng.normal(size=(10, 3)), np.indices((4, 4, 4)).reshape(3, -1)
    costs, least = np.tanh(b @ levels) - np.sqrt(a @ levels), np.zeros(21)
    for block in costs:
        used = levels.sum(axis=0)
        least = np.array([(block + least[np.maximum(room - used, 0)])[used <= room].min() for room in range(21)])
    cost = ds.sum(ds.tanh(ds.sum(b * x, axis=1)) - ds.sqrt(ds.sum(a * x, axis=1)))
    result = ds.Problem(ds.Minimize(cost), [ds.sum(x) <= 20]).solve()
    assert 1.3 * least[20] < result.bound <= least[20] + 1e-9
