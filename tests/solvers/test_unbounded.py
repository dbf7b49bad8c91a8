"""Variables without bounds: claims hold on the declared domain, and answers that run off say so."""

import itertools
import warnings

import numpy as np
import pytest
from scipy.optimize import linprog

import dsmodel as ds

u, v, p = ds.Variable(name="u"), ds.Variable(name="v"), ds.Variable(bounds=(1, None), name="p")


def solved(objective, constraints=(), **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return ds.Problem(ds.Minimize(objective), constraints).solve(**options)


def data(rows=30, columns=3):
    rng = np.random.default_rng(0)
    return rng.normal(size=(rows, columns)), rng.normal(size=rows)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_least_squares_in_any_unit(unit):
    (A, b), x = data(), ds.Variable(3)
    result = solved(ds.sum_squares(unit * A @ x - b))
    assert result.value == pytest.approx(np.linalg.lstsq(A, b, rcond=None)[1][0])
    assert result.status == ds.OPTIMAL
    assert "confined" not in result.stats


def test_integer_least_squares():
    (A, noise), planted, z = data(5), np.array([700, -40, 3000]), ds.Variable(3, integer=True)
    right = min(((A @ step - noise) ** 2).sum() for step in itertools.product(range(-6, 7), repeat=3))
    result = solved(ds.sum_squares(A @ z - (A @ planted + noise)))
    assert (result.status, result.value) == (ds.OPTIMAL, pytest.approx(right))


def test_a_polynomial_is_proved():
    result = solved(4 * u**2 - 2.1 * u**4 + u**6 / 3 + u * v - 4 * v**2 + 4 * v**4)
    assert (result.status, result.value) == (ds.OPTIMAL, pytest.approx(-1.0316284535))


def test_a_far_well_is_not_proved_away():
    result = solved(-ds.exp(-(u**2)) - 2 * ds.exp(-((u * v - 1e7) ** 2)) * ds.tanh(u**2))
    assert result.bound is None or result.bound <= -2 + 1e-6


def test_a_confined_search_says_so():
    objective = ds.sin(u) + ds.sin(1.4 * u) * ds.cos(v)
    result = solved(objective)
    assert (result.status, result.stats["confined"]) == (ds.LOCAL_OPTIMUM, True)
    assert "box of our own" in str(ds.Minimize(objective).explain())


def test_linear_models():
    assert solved(u + v, [u + 2 * v >= 3, 2 * u + v >= 4]).value == pytest.approx(
        linprog([1, 1], [[-1, -2], [-2, -1]], [-3, -4], bounds=(None, None)).fun
    )
    assert solved(u, [u - v <= -1, u - v >= 0]).status == ds.INFEASIBLE
    assert solved(u**2, [u - v <= -1, u - v >= 0]).status == ds.INFEASIBLE
    assert solved(u, [u - v <= -1]).status == ds.UNBOUNDED


@pytest.mark.parametrize("objective", [u, -(u**2), -abs(u), -ds.log(p), -ds.exp(u), u * v, (u - v) ** 2 + u])
def test_a_ray_proves_unbounded(objective):
    result = solved(objective)
    assert (result.status, result.value, result[objective]) == (ds.UNBOUNDED, None, None)


def test_a_far_minimum_is_not_called_unbounded():
    assert solved(1e-8 * u**2 - u).value == pytest.approx(-2.5e7)


def test_running_off_without_a_proof():
    with pytest.warns(UserWarning, match="may be no finite optimum"):
        assert ds.Minimize(1 / p).solve().status == ds.LIMIT


def test_separable_classes():
    (A, noise), w = data(), ds.Variable(3, name="w")
    loss = ds.sum(ds.logistic(-np.sign(A[:, 0]) * (A @ w)))
    with pytest.warns(UserWarning, match="no finite optimum: the classes are separable"):
        assert ds.Minimize(loss).solve().status == ds.LIMIT
    solved(loss + ds.sum_squares(w))
    solved(ds.sum(ds.logistic(-np.sign(noise) * (A @ w))))


def test_a_round_box_that_cuts_off_a_fit():
    A, _ = data()
    b = A @ [500, 1, 2]
    with pytest.warns(UserWarning, match="of w cut off a better fit"):
        ds.Minimize(ds.sum_squares(A @ ds.Variable(3, bounds=(-100, 100), name="w") - b)).solve()
    for bounds in [(0, 100), (-1, 1), (-37, 37)]:
        solved(ds.sum_squares(A @ ds.Variable(3, bounds=bounds) - b))


def test_definedness():
    for objective in (ds.log(u), ds.sqrt(u), ds.log(1e4 - u**2)):
        with pytest.raises(ds.ModelError, match="undefined"):
            solved(objective)
    assert solved(ds.sqrt(ds.Variable(nonneg=True))).value == 0
