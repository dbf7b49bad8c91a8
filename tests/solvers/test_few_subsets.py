"""The short run of leaps and bounds that small sparse fits get first, against every support."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import dsmodel as ds

N, K = 8, 3


def data(seed):
    rng = np.random.default_rng(seed)
    A = (rng.normal(size=(30, N)) + rng.normal(size=(30, 1))) * 10.0 ** rng.integers(-3, 4, N)
    return A, A @ (rng.normal(size=N) / np.abs(A).mean(axis=0)) + 50 + rng.normal(size=30)


def least(A, b, supports, price=0.0, lower=-np.inf):
    def fit(support):
        columns = np.column_stack([A[:, support], np.ones(len(b))])
        ends = np.append(np.full(len(support), lower), -np.inf), np.inf
        return 2 * lsq_linear(columns / np.abs(columns).mean(axis=0), b, ends, "bvls").cost + price * len(support)

    return min(map(fit, map(list, supports)))


def up_to(k):
    return [support for size in range(k + 1) for support in combinations(range(N), size)]


def solved(A, b, rules, price=0.0, **domain):
    x = ds.Variable(N, **domain)
    cost = ds.sum_squares(A @ x + ds.Variable() - b)
    return ds.Problem(ds.Minimize(cost + price * ds.l0(x) if price else cost), rules(x)).solve()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("rules", "price", "supports"),
    [
        (lambda x: [ds.l0(x) <= K], 0.0, up_to(K)),
        (lambda x: [], 9.0, up_to(N)),
        (lambda x: [], 1e9, up_to(0)),
        (
            lambda x: [ds.l0(x[:4]) <= 1, ds.l0(x) <= K],
            2.0,
            [support for support in up_to(K) if sum(entry < 4 for entry in support) <= 1],
        ),
    ],
)
def test_it_proves_the_best_support_by_itself(seed, rules, price, supports):
    result = solved(*data(seed), rules, price)
    assert result.status == "optimal" and set(result.stats["stages"]) == {"leaps"}
    assert result.value == pytest.approx(least(*data(seed), supports, price), rel=1e-9)


@pytest.mark.parametrize("planted", [2, K])
def test_a_close_fit_too(rng, planted):
    A = rng.normal(size=(30, N)) + 3 * rng.normal(size=(30, 1))
    b = A[:, :planted].sum(axis=1) + 1e-2 * rng.normal(size=30)
    result = solved(A, b, lambda x: [ds.l0(x) <= K])
    assert result.status == "optimal" and set(result.stats["stages"]) == {"leaps"}
    assert [result.value, result.bound] == pytest.approx([least(A, b, up_to(K))] * 2, rel=1e-8)


def test_a_domain_in_the_way_leaves_the_model_to_the_search():
    A, b = data(0)
    best = least(A, b, up_to(K), lower=0.0)
    assert best > 1.01 * least(A, b, up_to(K))
    assert solved(A, b, lambda x: [ds.l0(x) <= K], nonneg=True).value == pytest.approx(best)


def test_so_do_dependent_columns():
    A, b = data(1)
    A[:, 1] = A[:, 0]
    assert solved(A, b, lambda x: [ds.l0(x) <= K]).value == pytest.approx(least(A, b, up_to(K)))


@pytest.mark.parametrize("seed", [1, 4])
def test_so_do_supports_that_its_round_off_cannot_tell_apart_even_in_tiny_units(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(20, 5)) + 1e3 * rng.normal(size=(20, 1))
    b = 1e-9 * (A[:, 0] / 1e3 + 1e-5 * rng.normal(size=20))
    x = ds.Variable(5)
    result = ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b)), [ds.l0(x) <= 2]).solve()
    best = min(np.linalg.lstsq(A[:, pair], b, rcond=None)[1][0] for pair in combinations(range(5), 2))
    assert result.value / best == pytest.approx(1.0)
