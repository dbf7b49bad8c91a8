"""Long, shared and deep expressions. Recursion would raise here, and a quadratic walk would not finish."""

import copy
import pickle

import numpy as np
import pytest

import dsmodel as ds


def test_a_sum_of_100_000_terms():
    x = ds.Variable(100, boolean=True, name="x")
    entries = list(x)
    total = sum(entries[i % 100] for i in range(50_000))
    for i in range(50_000):
        total -= entries[i % 50]
    assert len(repr(total)) < 1000
    assert ds.Minimize(total).solve().value == -25_000


def test_a_loop_over_many_pairs():
    x = ds.Variable(3001, domain=ds.Spin)
    result = ds.Minimize(sum(x[i] * x[i + 1] for i in range(3000))).solve()
    assert (result.value, result.status) == (-3000, "optimal")


def test_doubling_sixty_times():
    x = ds.Variable(2, domain=ds.Spin, name="x")
    expr = x[0] * x[1]
    for _ in range(60):
        expr = expr + expr
    assert len(repr(expr)) < 1000
    assert expr.is_supermodular()
    assert ds.Minimize(expr).solve().value == -(2.0**60)


@pytest.mark.parametrize("step", [lambda m, e: 1 - e, lambda m, e: m.sin(e) + 0.5], ids=["linear", "nonlinear"])
def test_nesting_10_000_deep(step):
    x = ds.Variable(2, boolean=True, name="x")
    expr, twin = x[0] + x[1], np.arange(3.0)
    for _ in range(10_000):
        expr, twin = step(ds, expr), step(np, twin)
    assert len(repr(expr)) < 1000
    assert ds.Maximize(expr).solve().value == pytest.approx(twin.max())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda problem: pickle.loads(pickle.dumps(problem))])
def test_a_deep_problem_can_be_copied(clone):
    expr = ds.Variable(boolean=True)
    for _ in range(3001):
        expr = 1 - expr
    assert clone(ds.Problem(ds.Maximize(expr))).solve().value == 1
