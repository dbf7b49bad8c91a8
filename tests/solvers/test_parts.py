"""Independent parts are solved one by one, and the whole gets what they promise together."""

import itertools

import numpy as np
import pytest

import dsmodel as ds

SPINS = np.array(list(itertools.product([-1, 1], repeat=14)))


@pytest.fixture
def channels(rng):
    return rng.normal(size=(10, 14)), 3 * rng.normal(size=(10, 40))


def least(A, B, points=SPINS):
    return sum(np.square(points @ A.T - b).sum(axis=1).min() for b in B.T)


@pytest.mark.parametrize("options", [{}, {"method": "exact"}, {"time_limit": 60}])
def test_parts_that_can_be_enumerated_prove_the_whole(channels, options):
    (A, B), X = channels, ds.Variable((14, 40), domain=ds.Spin)
    result = ds.Minimize(ds.sum_squares(A @ X - B) + 7).solve(**options)
    assert (result.status, result.value) == ("optimal", pytest.approx(least(A, B) + 7))


def test_each_part_keeps_its_constraints_and_a_fixed_entry_joins_none(channels):
    (A, B), X, shift = channels, ds.Variable((14, 40), domain=ds.Spin), ds.Variable(domain=[0, 1])
    result = ds.Problem(ds.Minimize(ds.sum_squares(A @ X - B - shift)), [X.sum(0) == 2, shift == 1]).solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(least(A, B + 1, SPINS[SPINS.sum(1) == 2])))


def test_one_infeasible_part_is_enough(channels):
    (A, B), X = channels, ds.Variable((14, 40), domain=ds.Spin)
    odd = np.arange(40) == 17
    assert ds.Problem(ds.Minimize(ds.sum_squares(A @ X - B)), [X.sum(0) == odd]).solve().status == "infeasible"


@pytest.mark.parametrize("options", [{}, {"time_limit": 30}])
def test_large_parts_each_reach_their_planted_point(rng, options):
    A, planted = rng.normal(size=(30, 36)), rng.choice([-1, 1], (36, 6))
    B, X = A @ planted + 0.3 * rng.normal(size=(30, 6)), ds.Variable((36, 6), domain=ds.Spin)
    result = ds.Minimize(ds.sum_squares(A @ X - B)).solve(**options)
    assert result.status == "optimal"
    assert result.bound <= result.value == pytest.approx(np.square(A @ planted - B).sum())


def test_best_subsets_for_several_responses(rng):
    A, B, X = rng.normal(size=(20, 10)), rng.normal(size=(20, 3)), ds.Variable((10, 3), bounds=(-100, 100))
    result = ds.Problem(ds.Minimize(ds.sum_squares(A @ X - B)), [ds.sum(ds.nonzero(X), axis=0) <= 3]).solve()
    residuals = [np.linalg.lstsq(A[:, columns], B)[1] for columns in itertools.combinations(range(10), 3)]
    assert result.value == pytest.approx(np.min(residuals, axis=0).sum())


def test_small_parts_of_unequal_size_are_proved(rng):
    x, y = ds.Variable(14, boolean=True), ds.Variable(8, boolean=True)
    parts = [(ds.quad_form(z, rng.normal(size=(z.size, z.size))), ds.sum(z) == 3) for z in (x, y)]
    apart = sum(ds.Problem(ds.Minimize(cost), [limit]).solve().value for cost, limit in parts)
    result = ds.Problem(ds.Minimize(sum(cost for cost, _ in parts)), [limit for _, limit in parts]).solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(apart))
