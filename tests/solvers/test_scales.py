"""Numbers of very different sizes may cost a proof, but never make one false."""

import itertools

import numpy as np
import pytest

import dsmodel as ds


def solve(expr, constraints=(), **options):
    return ds.Problem(ds.Minimize(expr), constraints).solve(**options)


def assert_claims_hold(result, least):
    assert result.bound is None or result.bound <= least + 1e-8
    assert result.status != "optimal" or result.value <= least + 1e-8


@pytest.mark.parametrize("options", [{}, {"tol": 1e-9}, {"method": "dca-ls"}])
def test_huge_steps_at_the_start_hide_no_gain(rng, options):
    A, x = rng.normal(size=(30, 20)), ds.Variable(20, domain=ds.Integers(-50, 50))
    result = solve(ds.sum(ds.exp(40 - x)) + ds.sum_squares(A @ (x - 45) - 3), **options)
    neighbours = np.clip(result[x] + np.vstack([np.eye(20), -np.eye(20)]), -50, 50)
    values = np.exp(40 - neighbours).sum(axis=1) + np.square((neighbours - 45) @ A.T - 3).sum(axis=1)
    assert result.status in ("local_optimum", "optimal")
    assert values.min() >= result.value - 1e-6


@pytest.mark.filterwarnings("ignore:method='exact' found no proof")
@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("weight", [1e2, 1e6, 1e10, 1e14])
def test_a_huge_penalty(rng, weight, method):
    costs, X = rng.random((6, 6)), ds.Variable((6, 6), boolean=True)
    penalty = ds.sum_squares(X.sum(0) - 1) + ds.sum_squares(X.sum(1) - 1)
    least = min(costs[range(6), order].sum() for order in itertools.permutations(range(6)))
    assert_claims_hold(solve(ds.sum(costs * X) + weight * penalty, method=method), least)


@pytest.mark.parametrize("inner", ["min-cut", "frank-wolfe"])
@pytest.mark.parametrize("weight", [1e3, 1e15, 1e18])
def test_huge_weights_in_a_cut(rng, weight, inner):
    i = rng.integers(18, size=40)
    j, weights, costs = (i + rng.integers(1, 18, 40)) % 18, 0.3 * rng.random(40), rng.normal(size=18)
    weights[:12], x = weight, ds.Variable(18, boolean=True)
    points = (np.arange(2**18)[:, None] >> np.arange(18) & 1).astype(np.int8)
    result = solve(costs @ x + weights @ ds.abs(x[i] - x[j]), inner=inner)
    assert_claims_hold(result, (points @ costs + np.abs(points[:, i] - points[:, j]) @ weights).min())
    assert result.status == "optimal" or weight > 1e3 or inner != "min-cut"


@pytest.mark.parametrize(
    ("domain", "constrain", "largest"),
    [
        (ds.Integers(0, 10**4), lambda x: 0.1 * x + 20 == 20.3, 3),
        (ds.Integers(0, 10**4), lambda x: 0.1 * x + 20 <= 20.2, 2),
        (ds.Integers(0, 100), lambda x: 0.01 * x + 1e6 <= 1e6 + 0.07, 7),
        (ds.Integers(0, 100), lambda x: 0.01 * x + 1e6 - (1e6 + 0.07) <= 0, 7),
        (ds.Interval(0, 0.1), lambda x: x + 20 >= 20.1, 0.1),
        (ds.Integers(0, 10**15), lambda x: x <= 10**15 - 1, 10**15 - 1),
        (ds.Integers(-(10**15), 0), lambda x: x <= -5, -5),
    ],
)
def test_constants_in_a_constraint(domain, constrain, largest):
    x = ds.Variable(domain=domain)
    assert solve(-x, [constrain(x)])[x] == largest


def test_constants_in_a_long_row():
    x = ds.Variable(20, boolean=True)
    assert solve(ds.sum(x), [0.1 * ds.sum(x) + 1e4 == 1e4 + 0.3]).value == 3


@pytest.mark.parametrize("constrain", [lambda x: ds.sum(2**x) <= 100, lambda x: ds.sum(ds.exp(x)) <= 100])
def test_a_row_with_a_huge_range_gives_the_answer_of_a_narrow_one(constrain):
    wide, narrow = (ds.Variable(10, domain=ds.Integers(0, top)) for top in (60, 6))
    assert solve(-ds.sum(wide), [constrain(wide)]).value == solve(-ds.sum(narrow), [constrain(narrow)]).value


@pytest.mark.parametrize("seed", range(4))
def test_a_row_with_coefficients_of_all_sizes_is_not_called_infeasible(seed):
    rng, x = np.random.default_rng(20 + seed), ds.Variable(20, boolean=True)
    weights = 10 ** rng.uniform(-3, 9, 20)
    assert solve(ds.sum(x), [weights @ x == weights @ rng.integers(0, 2, 20)]).status != "infeasible"


def test_intervals_far_from_zero():
    t = ds.Variable(3, bounds=(1.7e9, 1.7e9 + 100))
    assert solve(ds.sum(t - 1.7e9), [t[1] >= t[0] + 2, t[0] >= t[1] + 2]).value is None
    assert solve(ds.sum(t - 1.7e9), [t[1] >= t[0] + 2, t[2] >= t[1] + 3]).value == pytest.approx(7, abs=1e-4)
    squares = solve(ds.sum_squares(t - 1.7e9), [t[1] >= t[0] + 2, t[2] >= t[1] + 3])
    assert squares.value == pytest.approx(29, abs=1e-3)


def test_a_long_chain_of_orderings_keeps_its_proof(rng):
    x = ds.Variable(2000, domain=range(20))
    wanted = np.linspace(0, 19, 2000) + rng.normal(size=2000)
    assert solve(ds.sum_squares(x - wanted), [x[:-1] <= x[1:]]).status == "optimal"


def test_orderings_beside_heavy_weights_keep_their_proof(rng):
    x = ds.Variable(30, domain=range(8))
    assert solve(1e3 * ds.sum_squares(ds.diff(x)) + rng.normal(size=30) @ x, [x[:-1] <= x[1:]]).status == "optimal"


@pytest.mark.parametrize("far", [1.7e15, 8e15])
@pytest.mark.parametrize("others", [[], [0]], ids=["centred", "uncentred"])
@pytest.mark.parametrize("n", [2, 30])
def test_whole_numbers_that_differ_are_not_equal(far, others, n):
    m = ds.Variable(n, domain=[*others, far, far + 1])
    changes = ds.l0(ds.diff(m))
    m.value = far + np.arange(n) % 2
    assert changes.value == n - 1
    result = solve(-changes, [m >= 1])
    assert (result.value, np.count_nonzero(np.diff(result[m]))) == (1 - n, n - 1)


@pytest.mark.parametrize("scale", [1e-160, 1e120, 1e160, 1e300])
@pytest.mark.parametrize("domain", [ds.Binary, ds.Interval(0, 1)])
def test_costs_beyond_the_kernels_range(scale, domain):
    z, heard = ds.Variable(40, domain=domain), []
    result = solve(scale * (5 - np.arange(40) @ z), [ds.sum(z) <= 2], callback=heard.append)
    assert result.status == "optimal"
    values = result.value, result.bound, result.history[-1].value, heard[-1].value
    assert np.divide(values, scale) == pytest.approx([-72] * 4)


STEEP_ROWS = [
    lambda s: np.exp(10 * s) <= 1e5,
    lambda s: 1e4**s <= 1e81,
    lambda s: np.exp(-s) <= 1e-12,
    lambda s: 1 - 3 * np.exp(s) >= 1 - 3 * np.exp(7.0),
    lambda s: np.exp(s / 3) == np.exp(17 / 3),
    lambda s: np.exp(np.exp(s / 8)) <= 1e9,
    lambda s: np.exp(1e-20 * s) <= 1,
    lambda s: np.exp(3 - 1.5 * (s + 1)) <= 1e-20,
    lambda s: 3 * np.exp(s + 1e6 + 0.1 - 1e6) <= 3 * np.exp(30 + 1e6 + 0.1 - 1e6),
    lambda s: (s + 20.5 - 19.4) ** -14 <= 1e-20,
    lambda s: s**40 <= 1e20,
    lambda s: (s - 20) ** 9 >= -(3.0**9),
    lambda s: (s - 50) ** 8 <= 15.0**8,
    lambda s: (s - 50) ** -7 >= -(20.0**-7),
    lambda s: (s + 1) ** -12 <= 1e-12,
    lambda s: (s - 20) ** 2 <= 9,
    lambda s: np.exp(10 * s) + s <= 1e5,
    lambda s: np.exp(-s) + np.exp(-2 * s) <= 1e-12,
]


@pytest.mark.parametrize("row", STEEP_ROWS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_steep_row(row, sign):
    total, totals = ds.sum(ds.Variable(40, boolean=True)), np.arange(41.0)
    result = solve(sign * total, [row(total)])
    assert result.value == (sign * totals[row(totals)]).min()
    assert result.status in ("optimal", "local_optimum")


@pytest.mark.parametrize("root", [31622, 30_000_001])
@pytest.mark.parametrize("square", [lambda n: n * n, ds.square])
def test_a_square_on_a_wide_range(root, square):
    n = ds.Variable(domain=ds.Integers(0, 10**9))
    assert solve(n, [square(n) == root**2]).value == root
    assert solve(-n, [square(n) <= root**2 - 1]).value == 1 - root
    assert solve(n, [square(n) == root**2 + 1]).value is None
