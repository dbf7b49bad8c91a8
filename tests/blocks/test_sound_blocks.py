"""Odd models on which a rewriting or a linear form could claim something false."""

import itertools

import numpy as np
import pytest

import dsmodel as ds
from dsmodel.solvers.reduce.one_hot.labelled import Labelled


@pytest.mark.parametrize("term", [lambda y: ds.table([0, np.inf], y), lambda y: ds.exp(800 * y) - 1])
def test_a_row_with_an_infinite_term_is_not_one_hot(term):
    y = ds.Variable(3, boolean=True)
    problem = ds.Problem(ds.Minimize(y[1] * y[2]), [term(y[0]) + 2 * y[1] + 3 * y[2] == 5])
    with np.errstate(all="ignore"):
        assert Labelled.of(problem._plain_compiler.program()) is None


def test_fixed_decimals_whose_difference_is_round_off_leave_a_point():
    x = ds.Variable(5, bounds=(-5, 5))
    limits = [x[:3] == [0.1, 0.2, 0.3], ds.l0(ds.diff(x, 2)) <= 0]
    result = ds.Problem(ds.Minimize(ds.sum(ds.sin(x))), limits).solve()
    assert result.value == pytest.approx(np.sin(np.arange(1, 6) / 10).sum())


@pytest.mark.parametrize("prohibitive", [1e9, 1e20])
@pytest.mark.parametrize("most", [8, 1])
def test_prohibitive_costs_do_not_swamp_the_choice_of_sites(prohibitive, most):
    rng = np.random.default_rng(0)
    C, fixed = rng.random((20, 8)), 2 * rng.random(8)
    C[rng.random(C.shape) < 0.3] = prohibitive
    Y, z = ds.Variable(C.shape, boolean=True), ds.Variable(8, boolean=True)
    result = ds.Problem(ds.Minimize(ds.sum(C * Y) + fixed @ z), [Y.sum(1) == 1, z >= Y, z.sum() <= most]).solve()
    opened = (np.array(s) for s in itertools.product((False, True), repeat=8) if 0 < sum(s) <= most)
    best = min(C[:, s].min(axis=1).sum() + fixed @ s for s in opened)
    assert result.value == pytest.approx(best, rel=1e-9) and result.bound <= best * (1 + 1e-12)
    assert result.status == "optimal"


def test_a_row_that_also_counts_a_middle_label_mirrors_no_other():
    X, y = ds.Variable((8, 3), boolean=True), ds.Variable(8, domain=range(3))
    taken = X.sum(1)
    cost = ds.sum(X) + ds.sum(X[1:] * X[:-1]) + ds.sum(y) / 4
    result = ds.Problem(ds.Minimize(cost), [taken <= 1, taken + (y == 1) >= 1]).solve()
    assert result.value == 2 and result.bound <= 2


def test_a_straight_line_far_from_zero_is_feasible():
    x = ds.Variable(6, bounds=(1e6 - 5, 1e6 + 5))
    rules = [x[:3] == [1e6 + 0.1, 1e6 + 0.2, 1e6 + 0.3], ds.l0(ds.diff(x, 2)) <= 0]
    assert ds.Problem(ds.Minimize(x[5]), rules).solve().value == pytest.approx(1e6 + 0.6, abs=1e-6)
