"""Models that HiGHS settles, judged by formulations written here by hand."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog

import dsmodel as ds


def test_an_assignment_is_proved(rng):
    costs, X = rng.random((70, 70)), ds.Variable((70, 70), boolean=True)
    result = ds.Problem(ds.Minimize(ds.sum(costs * X)), [X.sum(0) == 1, X.sum(1) == 1]).solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(costs[linear_sum_assignment(costs)].sum()))


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("order", [1, "inf"])
def test_piecewise_linear_fits_are_proved(rng, order, scale):
    A, b, x = rng.normal(size=(30, 8)), rng.normal(size=30), ds.Variable(8, bounds=(-10, 10))
    slack = -np.eye(30) if order == 1 else -np.ones((30, 1))
    costs = np.append(np.zeros(8), np.ones(slack.shape[1]))
    least = linprog(costs, np.block([[A, slack], [-A, slack]]), np.append(b, -b), bounds=(None, None)).fun
    result = ds.Minimize(scale * ds.norm(A @ x - b, order)).solve()
    assert (result.status, result.value / scale) == ("optimal", pytest.approx(least, rel=1e-8))


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_mixed_linear_model_is_proved(rng, method):
    opening, serving = rng.uniform(5, 15, 6), rng.uniform(0, 5, (6, 10))
    is_open, share = ds.Variable(6, boolean=True), ds.Variable((6, 10), bounds=(0, 1))
    cost = opening @ is_open + ds.sum(serving * share)
    result = ds.Problem(ds.Minimize(cost), [share.sum(0) == 1, share <= is_open[:, None]]).solve(method)
    choices = [np.array(z) for z in itertools.product([False, True], repeat=6) if any(z)]
    least = min(opening @ z + serving[z].min(axis=0).sum() for z in choices)
    assert (result.status, result.value) == ("optimal", pytest.approx(least))


def test_long_integer_ranges_are_proved():
    x = ds.Variable(2, domain=ds.Integers(0, 10**6))
    result = ds.Problem(ds.Maximize([101, 62] @ x), [[97, 60] @ x <= 1_234_567]).solve()
    first = np.arange(1_234_567 // 97 + 1)
    assert (result.status, result.value) == ("optimal", (101 * first + 62 * ((1_234_567 - 97 * first) // 60)).max())


@pytest.mark.parametrize("domain", [ds.Interval(-10, 10), ds.Integers(0, 20), ds.Integers(0, 10**6)])
@pytest.mark.parametrize("time_limit", [None, 30])
def test_linear_constraints_that_clash_are_proved_to(rng, domain, time_limit):
    x = ds.Variable(12, domain=domain)
    objective = ds.Minimize(ds.sum_squares(rng.normal(size=(30, 12)) @ x - 1))
    clash = [ds.sum(x) >= 11, ds.sum(x) <= 10, ds.norm2(x) <= 50]
    assert ds.Problem(objective, clash).solve(time_limit=time_limit).status == "infeasible"


def test_constraints_that_clash_unprovably_end_the_search():
    x = ds.Variable(12, bounds=(-10, 10))
    result = ds.Problem(ds.Minimize(ds.sum(x)), [ds.sum(x**3) >= 1, ds.sum(x**3) <= 0]).solve()
    assert result.status == "no_feasible_point"
    assert sum(result.stats["violations"]) >= 1 - 1e-6


@pytest.mark.filterwarnings("ignore:method='exact' found no proof")
@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("big", [10**4, 10**6, 10**8])
def test_a_big_m_misleads_no_status(big, method):
    x, used = ds.Variable(2, domain=ds.Integers(0, big)), ds.Variable(2, boolean=True)
    result = ds.Problem(ds.Minimize([50, 60] @ used + [3, 2] @ x), [x <= big * used, ds.sum(x) >= 1]).solve(method)
    assert result.value == 53


def test_a_narrow_window_on_large_whole_numbers():
    millions = np.array([-5, 0, -12, -3, 0, 0, 0, 17, 0, 16, 0, 7, 9, 16, 0, 0, 0, 0, 0, 0])
    weights = 10**6 * millions + [2, 18, 2, 2, 14, 18, 18, 0, 3, 0, 11, 0, 0, 2, 18, 4, 12, 5, 4, 14]
    costs = np.array([27, -16, 35, 30, 28, 22, -8, -6, -7, 57, -6, 1, 28, -15, 29, -8, 31, 53, 9, 32])
    x, totals = ds.Variable(20, boolean=True), np.zeros((1, 2))
    for item in zip(weights, costs, strict=True):
        totals = np.vstack([totals, totals + item])
    least = totals[np.abs(totals[:, 0] - 6_000_087) <= 1, 1].min()
    result = ds.Problem(ds.Minimize(costs @ x), [weights @ x >= 6_000_086, weights @ x <= 6_000_088]).solve()
    assert result.bound <= least
    assert result.status != "optimal" or result.value == least


def test_the_size_of_a_hinge_is_piecewise_linear(rng):
    A, b, x = rng.normal(size=(30, 5)), rng.normal(size=30), ds.Variable(5, bounds=(-3, 3))
    results = [ds.Minimize(total(ds.pos(A @ x - b))).solve("exact") for total in (ds.norm1, ds.sum)]
    assert (results[0].status, results[0].value) == ("optimal", pytest.approx(results[1].value))
