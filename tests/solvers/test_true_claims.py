"""Each kind of stand-in that could make a claim false, with the right answer from NumPy."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from support.routes import weak_search

import dsmodel as ds
from dsmodel.solvers import run
from dsmodel.solvers.claims import NO_POINT, Bound

EPOCH = 1.7e9


@pytest.fixture(params=[True, False], ids=["enumerated", "searched"])
def any_route(request):
    with weak_search(enumerates=request.param):
        yield


def best(expr, constraints=(), **options):
    return ds.Problem(ds.Maximize(expr), constraints).solve(**options)


@pytest.mark.parametrize("root", [np.sqrt, lambda t: t**0.3])
@pytest.mark.parametrize("edge", [0.1, 0.3, 0.7, 1e3 / 3])
def test_an_infinite_slope_at_the_edge_is_not_flat(root, edge):
    x = ds.Variable(bounds=(edge, edge + 2))
    assert best(root(x - edge)).value == pytest.approx(root(2))


def test_a_ban_on_three_entries_is_not_filled_in_two_ways(any_route):
    cells, x = np.full((2, 2, 2), np.inf), ds.Variable((3, 12), boolean=True)
    cells[0, 0, 1], cells[0, 1, 1], cells[1, 1, 1] = 1, -2, 1
    result = ds.Minimize(ds.sum(ds.table(cells, *x))).solve()
    assert result.value == -24 or (result.status != "optimal" and result.bound <= -24)


WEIGHTINGS = {
    "vector": lambda costs: np.array([1.0, 0]) @ costs,
    "sparse": lambda costs: ds.sum(sp.csr_array([[1.0, 0]]) @ costs),
    "elementwise": lambda costs: ds.sum(costs * [1, 0]),
    "scalar": lambda costs: costs[0] + 0 * costs[1],
    "parameter": lambda costs: costs[0] + ds.Parameter(value=0) * costs[1],
}


@pytest.mark.parametrize("weighting", WEIGHTINGS.values(), ids=WEIGHTINGS)
def test_a_weight_of_zero_lifts_no_ban(weighting, any_route):
    x = ds.Variable(3, domain=range(3))
    costs = weighting(ds.table(np.where(np.eye(3), np.inf, 1.0), x[:2], x[1:]))
    assert ds.Minimize(costs + ds.sum(x) + 5 * x[1]).solve().value == 3
    assert ds.Problem(ds.Minimize(ds.sum(x) + 5 * x[1]), [costs <= 7]).solve().value == 2
    x.value = [1, 0, 0]
    assert costs.value == np.inf


def test_an_element_that_is_left_out_bans_nothing():
    x = ds.Variable(3, domain=range(3))
    costs = ds.table(np.where(np.eye(3), np.inf, 1.0), x[:2], x[1:])
    for first in (costs[0], (np.eye(1) @ costs[None, :])[0, 0], ds.sum(np.where([True, False], costs, 0))):
        assert ds.Minimize(first + ds.sum(x) + 5 * x[1]).solve().value == 2


@pytest.mark.parametrize(
    "limit",
    [
        lambda x: np.max(x / 10 - 0.3) <= 0,
        lambda x: np.sum(np.maximum(x / 10 - 0.3, 0)) <= 0,
        lambda x: np.abs(0.1 * x + 20 - 20.3) <= 0,
        lambda x: np.square(x / 10 - 0.3) <= 0,
        lambda x: np.sum(x / 10 + 1e6) <= 2e6 + 0.6,
    ],
)
def test_a_decimal_limit_inside_an_atom(limit, any_route):
    x = ds.Variable(2, domain=range(6))
    assert best(ds.sum(x), [limit(x)]).value == 6


@pytest.mark.parametrize("start", [EPOCH, 1e3 * EPOCH, 1e6 * EPOCH, EPOCH + 0.5])
@pytest.mark.parametrize("rows", [lambda t: abs(ds.diff(t)) <= 0.99, lambda t: ds.diff(t) <= 0.99])
def test_a_whole_step_is_never_round_off(start, rows):
    t = ds.Variable(25, domain=start + np.arange(3))
    result = best(t[-1] - t[0], [rows(t)])
    assert (result.status, result.value) == ("optimal", 0)


def test_products_far_from_zero_keep_their_digits(rng):
    couplings, t = rng.normal(size=29), ds.Variable(30, domain=[EPOCH, EPOCH + 1])
    least = np.zeros(2)
    for coupling in couplings:
        least = np.array([least.min(), min(least[0], least[1] + coupling)])
    result = ds.Minimize(ds.sum(couplings * (t[:-1] - EPOCH) * (t[1:] - EPOCH))).solve(start={t: np.full(30, EPOCH)})
    assert (result.status, result.value) == ("optimal", pytest.approx(least.min()))


def test_parts_far_from_zero_add_true_bounds(rng):
    slopes, t = rng.uniform(0.5, 1.5, (2, 9)), ds.Variable((2, 9), bounds=(EPOCH, EPOCH + 8))
    sums = np.linspace(0, 8, 4001)[:, None]
    least = (slopes.min(axis=0) * sums + 6 * np.cos(sums)).min(axis=0).sum()
    result = ds.Minimize(ds.sum(slopes * (t - EPOCH)) + 6 * ds.sum(ds.cos(ds.sum(t - EPOCH, axis=0)))).solve()
    assert result.bound <= least
    assert result.value == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize("cap", [1e9, 1e20, 1e200])
@pytest.mark.parametrize("domain", [range(5), ds.Interval(0, 4)])
def test_a_huge_cap_caps_nothing(cap, domain):
    x = ds.Variable(2, domain=domain)
    assert best(ds.sum(ds.minimum(x + 0.1, [2, cap]))).value == pytest.approx(6.1)
    assert best(ds.sum(x), [ds.maximum(x, -cap) <= 3]).value == pytest.approx(6)


@pytest.mark.parametrize("tol", [None, 0.01])
@pytest.mark.parametrize("penalty", [lambda z: 1e15 * (1 - z), lambda z: -1e15 * z])
def test_a_huge_term_excuses_no_gap(rng, penalty, tol):
    W, x = np.triu(rng.integers(-3, 4, (18, 18)), 1), ds.Variable(18, boolean=True)
    points = np.arange(1, 2**18, 2)[:, None] >> np.arange(18) & 1
    least = ((points @ W) * points).sum(axis=1).min() + penalty(1)
    with weak_search(enumerates=False):
        result = ds.Minimize(x @ W @ x + penalty(x[0])).solve(tol=tol)
    assert result.bound <= least
    assert result.status != "optimal" or result.bound >= least - 1


@pytest.mark.parametrize("top", [1000, 10**5])
def test_a_row_that_overflows_holds_as_in_numpy(top):
    x = ds.Variable(domain=ds.Integers(0, top))
    assert best(x, [ds.exp(x) >= 5]).value == top
    assert best(x, [ds.square(ds.exp(x)) <= 1e300]).value == 345


def test_an_objective_that_overflows_everywhere_is_not_infeasible():
    with pytest.raises(ds.ModelError, match="overflows"):
        ds.Minimize(ds.exp(ds.Variable(domain=[800, 900]))).solve()


def test_costs_too_large_for_the_kernels():
    result = ds.Minimize(ds.sum(ds.exp(ds.Variable(40, domain=[240, 260, 300])))).solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(40 * np.exp(240)))


@pytest.mark.parametrize(
    "limits",
    [
        lambda used: [np.sum(used[:4]) <= 1, np.sum(used[4:]) <= 2],
        lambda used: [np.sum(used[:6]) <= 2, np.sum(used[3:]) <= 1],
        lambda used: [np.arange(1, 9) / 10 @ used <= 0.9],
    ],
)
def test_every_limit_on_non_zeros_is_seen(rng, limits):
    A, b, x = rng.normal(size=(20, 8)) + 1, rng.normal(size=20) + 3, ds.Variable(8, bounds=(-50, 50))
    supports = [np.array(used) for used in itertools.product([False, True], repeat=8) if all(limits(np.array(used)))]
    least = min(np.linalg.lstsq(A[:, used], b)[1][0] for used in supports if used.any())
    assert -best(-ds.sum_squares(A @ x - b), limits(ds.nonzero(x))).value == pytest.approx(least)


@pytest.mark.parametrize("claimed", [NO_POINT, Bound(0.0)], ids=["infeasible", "optimal"])
def test_a_false_proof_is_refuted_on_the_users_formula(claimed, monkeypatch):
    def lying(search, program, start):
        if claimed != NO_POINT:
            search.offer(start)
        search.raise_bound(claimed)

    monkeypatch.setattr(run, "_search", lying)
    x = ds.Variable(6, domain=range(3))
    with pytest.warns(UserWarning, match="a proof was refuted"):
        result = best(ds.sum(x), [x[0] + x[1] <= 3])
    assert (result.status, result.value, result.bound) == ("limit", 11, None)


@pytest.mark.parametrize("big", [1e6, 1e9, 1e11])
@pytest.mark.parametrize("domain", [ds.Interval(0, 0.3), [0, 0.1, 0.2, 0.3]])
@pytest.mark.parametrize("size", [lambda x: x, abs])
def test_a_big_m_excuses_no_violation(big, domain, size, any_route):
    x, z = ds.Variable(domain=domain), ds.Variable(boolean=True)
    assert best(x + 2 * z, [size(x) <= big * (1 - z)]).value == pytest.approx(2, abs=1e-3)


def test_a_cap_far_above_an_atom_rounds_nothing_away(any_route):
    x, y = ds.Variable(3, domain=range(4)), ds.Variable(3, domain=1e-9 * np.arange(4))
    assert best(-1e18 * ds.sum(ds.minimum(ds.exp(-40 - x), 1))).value == pytest.approx(-3e18 * np.exp(-43))
    assert best(-1e18 * ds.sum(ds.minimum(ds.square(y - 2e-9), 1))).value == 0


def test_constants_that_cancel_inside_a_product(any_route):
    x, z = ds.Variable(domain=[0.1, 0.2, 0.3]), ds.Variable(domain=[1, 2])
    assert best(x + z, [z * (x + 20 - 20.2) == 0]).value == 2.2


def test_whole_numbers_have_no_round_off(any_route):
    x, y = ds.Variable(domain=range(4)), ds.Variable(domain=range(4))
    assert best(x - y, [x + 2e15 <= y + 2e15]).value == 0
    assert best(-x, [ds.tanh(1e15 * (x - 1)) >= 0.5]).value == -2


@pytest.mark.parametrize("far", [1e8, 1e9, 1e10])
@pytest.mark.parametrize("n", [10, 40])
@pytest.mark.parametrize("offset", [lambda far, s: -2 * far, lambda far, s: 0, lambda far, s: abs(s + 1e13) - s])
def test_round_off_that_swallows_the_variation_is_no_proof(far, n, offset):
    z = ds.Variable(n, boolean=True)
    total = ds.sum(z)
    result = best((total + far) ** 2 - (total + far - 1) ** 2 + offset(far, total))
    assert result.status != "optimal" or result[z].all()
    assert result.bound is None or result.bound >= 2 * n + 2 * far - 1 + offset(far, n)


@pytest.mark.parametrize(
    "linear",
    [
        lambda t: np.cumsum(t)[1],
        lambda t: np.cumsum(t, axis=0)[0].sum(),
        lambda t: np.cumsum(t, axis=1)[:, 0].sum(),
        lambda t: (np.ones((2, 2)) @ t)[:, 0].sum(),
        lambda t: (t @ np.ones((2, 2)))[0].sum(),
        lambda t: np.diag(t[1])[0].sum(),
        lambda t: np.trace(t, 1),
        lambda t: np.mean(t, axis=0)[0],
    ],
)
def test_a_ban_reaches_only_the_sums_that_hold_it(linear, any_route):
    x = ds.Variable((2, 2), boolean=True)
    costs = linear(ds.table([1, np.inf], x))
    free = linear(np.ones((2, 2)))
    result = ds.Minimize(costs - x[1, 1]).solve()
    assert (result.status, result.value) == ("optimal", free - 1)
    assert best(x[1, 1], [costs <= 9]).value == 1
    assert best(x[1, 1], [ds.hstack([costs, x[0, 0]]) <= 9]).value == 1
