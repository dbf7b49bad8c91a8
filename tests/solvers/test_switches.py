"""Models that are convex once their switches are set, against every setting of the switches."""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from support.switched import LOSSES, SPELLINGS, Switched

import dsmodel as ds

pytestmark = pytest.mark.usefixtures("past_few_subsets")


def residual(A, b):
    return float(np.sum((A @ np.linalg.lstsq(A, b)[0] - b) ** 2))


@pytest.mark.parametrize("seed", range(12))
def test_every_spelling_has_the_same_minimum(seed):
    rng = np.random.default_rng(seed)
    model = Switched.random(rng, loss=LOSSES[seed % len(LOSSES)])
    least = model.minimum()
    for spelling in rng.permutation([each for each in SPELLINGS if model.allows(each)])[:3]:
        result = model.problem(spelling).solve()
        if least == np.inf:
            assert result.value is None
        else:
            assert result.value == pytest.approx(least, rel=1e-5, abs=1e-6), spelling
            assert result.bound is None or result.bound <= least + 1e-6 * (1 + abs(least)), spelling


@pytest.mark.parametrize("size", [lambda W: ds.norm(W, 2, axis=1), lambda W: ds.max(abs(W), axis=1)])
def test_groups_in_raw_units_with_an_intercept_are_proved(size):
    rng = np.random.default_rng(0)
    A = (rng.normal(size=(60, 18)) + rng.normal(size=18)) * 10.0 ** rng.integers(-2, 4, 18)
    b = 500 + A[:, 3:9] @ (rng.normal(size=6) / A[:, 3:9].std(axis=0)) + rng.normal(size=60)
    settings = map(np.array, itertools.product([False, True], repeat=6))
    least = min(residual(np.c_[A[:, np.repeat(on, 3)], np.ones(60)], b) + 6 * on.sum() for on in settings)
    W = ds.Variable((6, 3))
    result = ds.Minimize(ds.sum_squares(A @ W.ravel() + ds.Variable() - b) + 6 * ds.l0(size(W))).solve()
    assert result.status == "optimal" and result.value == pytest.approx(least)


def test_least_holdings_however_they_are_said():
    rng = np.random.default_rng(1)
    factors = rng.normal(size=(12, 2))
    risk, values = factors @ factors.T + np.diag(rng.uniform(0.1, 1, 12)), []
    for form in ("nonzero", "binary", "domain"):
        domain = ds.Finite([0]) | ds.Interval(0.15, 1) if form == "domain" else ds.Interval(0, 1)
        w, held = ds.Variable(12, domain=domain), ds.Variable(12, boolean=True)
        rules = {"nonzero": [w >= 0.15 * ds.nonzero(w)], "binary": [w >= 0.15 * held, w <= held]}.get(form, [])
        result = ds.Problem(ds.Minimize(ds.quad_form(w, risk)), [w.sum() == 1, *rules]).solve()
        assert result.status == "optimal" and result[w][result[w] > 0].min() >= 0.15 - 1e-9
        values.append(result.value)
    assert values == pytest.approx(values[:1] * 3)


def test_no_more_non_zeros_than_the_l1_norm_finds():
    rng = np.random.default_rng(2)
    A, x = rng.normal(size=(20, 40)), ds.Variable(40)
    y = A[:, :7] @ rng.normal(size=7)
    parts = linprog(np.ones(80), A_eq=np.c_[A, -A], b_eq=y).x
    assert ds.Problem(ds.Minimize(ds.l0(x)), [A @ x == y]).solve().value <= np.count_nonzero(parts > 1e-9)


def test_set_up_costs_with_no_bound_on_the_lots():
    need, sums, x = np.random.default_rng(3).integers(5, 60, 12), np.tri(12), ds.Variable(12, nonneg=True)
    rows = LinearConstraint(
        np.block([[sums, 0 * sums], [-np.eye(12), need.sum() * np.eye(12)]]), np.r_[sums @ need, 0 * need]
    )
    costs, ends = np.r_[sums.sum(axis=0), [90] * 12], Bounds(0, [np.inf] * 12 + [1] * 12)
    least = milp(costs, integrality=[0] * 12 + [1] * 12, bounds=ends, constraints=rows).fun - (sums @ need).sum()
    stock = np.cumsum(x - need)
    result = ds.Problem(ds.Minimize(90 * ds.l0(x) + stock.sum()), [stock >= 0]).solve()
    assert result.status == "optimal" and result.value == pytest.approx(least)


@pytest.mark.parametrize("bounds", [(None, None), (-100, 100)])
def test_a_trend_with_two_knots(bounds):
    t, x = np.arange(30.0), ds.Variable(30, bounds=bounds)
    y = np.interp(t, [0, 9, 21, 29], [1, 4, -2, 0]) + 0.3 * np.random.default_rng(4).normal(size=30)
    knots = itertools.combinations(range(1, 29), 2)
    least = min(residual(np.c_[t**0, t, np.maximum(t[:, None] - pair, 0)], y) for pair in knots)
    result = ds.Problem(ds.Minimize(ds.sum_squares(x - y)), [ds.l0(ds.diff(x, 2)) <= 2]).solve()
    assert 0.9 * least <= result.bound <= result.value == pytest.approx(least)


def test_a_trend_keeps_bounds_that_matter():
    y, x = np.linspace(0, 3, 12), ds.Variable(12, bounds=(0, 1))
    result = ds.Problem(ds.Minimize(ds.sum_squares(x - y)), [ds.l0(ds.diff(x, 2)) <= 0]).solve()
    ends = np.linspace(0, 1, 2001)[:, None]
    assert result.value == pytest.approx(((ends + (1 - ends) * y / 3 - y) ** 2).sum(axis=1).min(), rel=1e-5)


def test_a_count_of_broken_margins():
    rng = np.random.default_rng(5)
    t = np.sort(rng.normal(size=14))
    label, w = np.where(t + 0.7 * rng.normal(size=14) > 0, 1, -1), ds.Variable(2)
    least = min((label * way * np.where(np.arange(14) < cut, -1, 1) < 0).sum() for cut in range(15) for way in (1, -1))
    assert ds.Minimize(ds.l0(ds.pos(1 - label * (w[0] * t + w[1])))).solve().value == least


def test_longs_and_shorts_are_counted_apart():
    gain, w = np.random.default_rng(6).normal(size=9), ds.Variable(9, bounds=(-1, 1))
    rules = [ds.l0(ds.pos(w)) <= 2, ds.l0(ds.pos(-w)) <= 1, w.sum() == 0]
    held = [gain[[*pair, short]] for pair in itertools.combinations(range(9), 2) for short in range(9)]
    most = max(np.var(each) * 3 / 40 for each in held if each[2] < each.mean() < each[:2].min())
    assert ds.Problem(ds.Maximize(gain @ w - 10 * ds.sum_squares(w)), rules).solve().value >= most * (1 - 1e-7)


def test_a_loss_that_falls_without_end_beside_a_count():
    x = ds.Variable(3)
    assert ds.Minimize(ds.sum(ds.huber(x - 1)) - 3 * x[0] + ds.l0(x)).solve().status == "unbounded"


def test_a_penalty_between_l0_and_l1_is_searched_by_subsets():
    rng, x = np.random.default_rng(7), ds.Variable(12, bounds=(-9, 9))
    A, planted = rng.normal(size=(30, 12)), np.repeat([2.0, 0.0], [3, 9])
    result = ds.Minimize(ds.sum_squares(A @ (x - planted)) + ds.lq(x, 0.5)).solve()
    assert "subsets" in result.stats["stages"] and np.array_equal(result[x] != 0, planted != 0)
