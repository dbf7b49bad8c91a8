"""Marginal gains and the multilinear extension, against the expression's own values."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.stats import binom

import dsmodel as ds
from dsmodel.expectation import exact

N = 8
rng = np.random.default_rng(0)
z = ds.Variable(N, boolean=True, name="z")
count, w, A = ds.sum(z), rng.random(N) + 0.1, rng.normal(size=(5, N))
steps = np.array([3, -1, 2, 2, -4, 1, 5, 1])
POINTS = np.array(list(itertools.product([0, 1], repeat=N)))
WITH_FORMULAS = {
    "modular": lambda: w @ z + ds.sum(ds.exp(z)) + 3,
    "quadratic": lambda: ds.sum_squares(A @ z - 1) - (w @ z) * (A[0] @ ds.exp(z)),
    "cut": lambda: ds.cut(nx.gnp_random_graph(N, 0.5, 0), z),
    "small tables": lambda: ds.table(A.ravel()[:8].reshape(2, 2, 2), z[5], z[1], z[2]),
    "coverage": lambda: ds.coverage(np.abs(A.T) > 0.3, z, w[:5]),
    "chance of detection": lambda: ds.sum(1 - ds.prod(1 - np.abs(A) / 3 * z[None, :], axis=1)),
    "facility location": lambda: ds.facility_location(A, z) + ds.facility_location(np.abs(A), z),
    "minimum": lambda: ds.min(w * (1 - z) + A[0]),
    "exponential": lambda: ds.sum(ds.exp(A @ z)),
    "count": lambda: ds.sqrt(count) + count / (1 + count) + ds.minimum(count, N - count) + ds.minimum(count, 2),
    "whole weights": lambda: abs(steps @ z - 2) + ds.log1p(ds.pos(steps @ z / 7)) + ds.minimum(abs(steps) @ z, 4),
    "decimal weights": lambda: ds.nonzero(0.3 - np.array([0.1, 0.2, 0.1, 0.3]) @ z[:4] + 0.1 * z[2]),
    "cancelling decimals": lambda: ds.nonzero(0.7 - np.array([0.1, 0.2, 0.1, 0.3]) @ z[:4]),
    "product of products": lambda: (ds.max(w[:4] * z[:4]) * z[4] + 1) * ds.sqrt(z[5:].sum()),
}
WITHOUT = {
    "real weights": lambda: ds.sqrt(w @ z),
    "two sums": lambda: ds.sqrt(count) * ds.sqrt(z[:5].sum()),
    "maximum that repeats an entry": lambda: ds.max(ds.hstack([w * z, 0.6 - z[:2]])),
    "log_det": lambda: ds.log_det(A.T @ A, z),
}


def values_of(expr):
    values = []
    for point in POINTS:
        z.value = point
        values.append(expr.value)
    return np.array(values)


def truth(values, p):
    def mean(q):
        return np.where(POINTS, q, 1 - q).prod(axis=1) @ values

    return mean(p), [mean(np.where(unit, 1, p)) - mean(np.where(unit, 0, p)) for unit in np.eye(N)]


@pytest.mark.parametrize("name", [*WITH_FORMULAS, *WITHOUT])
def test_exact_means(name, monkeypatch):
    if name in WITH_FORMULAS:  # or a table would stand in for the formula
        monkeypatch.setattr(exact, "_FEW_ENTRIES", 3)
    expr = (WITH_FORMULAS | WITHOUT)[name]()
    f, values, random = ds.multilinear(expr), values_of(expr), np.random.default_rng(1)
    assert f.is_exact and f.error(0.5) == 0
    for p in (random.random(N), random.choice([0, 0.3, 1], N), POINTS[77], POINTS[-1]):
        mean, gradient = truth(values, p)
        assert f(p) == pytest.approx(mean, abs=1e-10)
        assert f.gradient(p) == pytest.approx(gradient, abs=1e-10)


@pytest.mark.parametrize("name", WITHOUT)
def test_only_terms_without_a_formula_are_sampled(name, monkeypatch):
    monkeypatch.setattr(exact, "_FEW_ENTRIES", 3)
    expr, p = WITHOUT[name]() + 1000 * ds.sqrt(count), np.linspace(0.2, 0.8, N)
    f, alone = ds.multilinear(expr, samples=400), values_of(WITHOUT[name]())
    mean, gradient = truth(values_of(expr), p)
    spread = np.sqrt(truth(alone**2, p)[0] - truth(alone, p)[0] ** 2)
    assert not f.is_exact and f.error(p) == pytest.approx(spread / 20, rel=0.25)
    assert abs(f(p) - mean) < 4 * f.error(p)
    assert (np.abs(f.gradient(p) - gradient) < 4 * f.gradient_error(p) + 0.01).all()
    assert f(p) == f(p) != ds.multilinear(expr, samples=400, seed=1)(p)


def test_a_long_count_is_binomial():
    long = ds.Variable(500, boolean=True)
    f, k = ds.multilinear(ds.sqrt(long.sum())), np.arange(501)
    assert f(0.3) == pytest.approx(binom.pmf(k, 500, 0.3) @ np.sqrt(k))
    assert f.gradient(0.3) == pytest.approx(binom.pmf(k, 499, 0.3) @ (np.sqrt(k + 1) - np.sqrt(k)))


def test_several_variables_and_spins():
    s, t = ds.Variable((1, 2), domain=ds.Spin), ds.Variable(boolean=True)
    f, p = ds.multilinear(s[0, 0] * t + s[0, 1]), {s: [[0.75, 0.5]], t: 0.5, z: 0.1}
    gradient = f.gradient(p)
    assert f(p) == 0.25 and gradient[s].tolist() == [[1, 2]] and gradient[t] == 0.5 and not gradient[z].any()


@pytest.mark.parametrize("name", [*WITH_FORMULAS, *WITHOUT])
def test_gains_of_sets(name):
    expr = (WITH_FORMULAS | WITHOUT)[name]()
    values = values_of(expr)
    expected = [np.nan if POINTS[77, i] else values[77 + 2 ** (N - 1 - i)] - values[77] for i in range(N)]
    assert ds.marginal_gains(expr, {z: POINTS[77]})[z] == pytest.approx(expected, abs=1e-10, nan_ok=True)


def test_gains_step_to_the_next_value_of_any_discrete_domain():
    x, k = ds.Variable((1, 3), domain=[0, 0.5, 4]), ds.Variable(integer=True)
    gains = ds.marginal_gains(k * ds.sum_squares(x), {x: [[0, 0.5, 4]], k: -2, z: POINTS[1]})
    np.testing.assert_allclose(gains[x], [[-0.5, -31.5, np.nan]])
    np.testing.assert_allclose(gains[z], [0] * (N - 1) + [np.nan])
    assert gains[k] == 16.25


def test_a_forbidden_step_has_an_infinite_gain():
    y = ds.Variable(3, boolean=True)
    banned = ds.table([[0, 1], [2, np.inf]], y[0], y[1]) + 5 * y[2]
    np.testing.assert_equal(ds.marginal_gains(banned, [1, 0, 0])[y], [np.nan, np.inf, 5])
    np.testing.assert_equal(ds.marginal_gains(-banned, [1, 0, 0])[y], [np.nan, -np.inf, -5])
    np.testing.assert_equal(ds.marginal_gains(ds.nearest([[1, 2, 3]], 1 - y), [1, 0, 1])[y], [np.nan, np.inf, np.nan])
    with pytest.raises(ds.ModelError, match="is inf at that point"):
        ds.marginal_gains(banned, [1, 1, 0])


real = ds.Variable(2, bounds=(0, 1), name="r")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ds.marginal_gains(real.sum(), [0, 0]), r"r\[0\] is in \[0, 1\].*list its values"),
        (lambda: ds.marginal_gains(ds.Variable(domain=["a", "b"]) == "a", "a"), "no order"),
        (lambda: ds.marginal_gains(count, {}), "no values for z"),
        (lambda: ds.marginal_gains(count, {"z": POINTS[0]}), "the variables themselves"),
        (lambda: ds.marginal_gains(count, np.full(N, 0.5)), "0.5"),
        (lambda: ds.marginal_gains(count + real[0], POINTS[0]), "as a dict"),
        (lambda: ds.multilinear(real.sum()), "needs binary entries"),
        (lambda: ds.multilinear(ds.nearest(np.abs(A), z)), "finite values"),
        (lambda: ds.multilinear(count, samples=1), "2 or more"),
        (lambda: ds.multilinear(count)(1.5), "from 0 to 1"),
        (lambda: ds.multilinear(count)([0.5, 0.5]), "shape"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ds.ModelError, match=message):
        call()
