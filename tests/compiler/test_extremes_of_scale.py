"""Overflow, huge ranges and empty data never turn into a false verdict."""

import numpy as np
import pytest

import dsmodel as ds


def test_an_overflow_is_not_mistaken_for_a_forbidden_cell():
    x = ds.Variable(3, boolean=True)
    assert ds.classify(ds.exp(1000 * (x[0] + x[1]))).kind == "supermodular"
    assert ds.classify(ds.exp(1000 * (x[0] + x[1] - x[2]))).kind in ("neither", "unknown")


@pytest.mark.parametrize(
    "write",
    [
        lambda x: -ds.exp(1000 * ds.sum(x)),
        lambda x: -ds.sum(ds.exp(1000 * x)),
        lambda x: ds.sum_squares(1e200 * np.ones((2, 3)) @ x),
        lambda x: 10**400 * x[0],
    ],
)
def test_an_overflow_that_would_change_the_answer_is_refused(write):
    with pytest.raises(ds.ModelError, match="float64"):
        ds.classify(write(ds.Variable(3, boolean=True)))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("loss", [ds.sum_squares, ds.norm1, ds.norm2])
def test_scaling_the_data_keeps_the_class(loss, scale, rng):
    x, A = ds.Variable(30, domain=[-1, 0, 1]), rng.normal(size=(20, 30))
    assert ds.classify(loss(scale * A @ x - scale) + 1e12).kind == "neither"


def test_a_jump_inside_a_huge_range_is_found():
    x = ds.Variable(2, domain=ds.Integers(0, 10**9))
    assert ds.classify(ds.nonzero(x[0] - x[1])).kind == "neither"


def test_a_pole_is_found_wherever_it_lies():
    counts, shares = ds.Variable(3, domain=ds.Integers(0, 10**9)), ds.Variable(30, bounds=(0, 1))
    assert ds.sum(1 / (counts - 5.5)).is_modular()
    for expr in (ds.sum(1 / (counts - 5)), 1 / (ds.sum(counts) - 12345), ds.log(ds.sum_squares(shares - 0.3137))):
        with pytest.raises(ds.ModelError, match="undefined"):
            ds.classify(expr)


@pytest.mark.parametrize(
    "write",
    [
        lambda x: ds.total_variation(x[0]),
        lambda x: ds.total_variation(x[:1]) + ds.prod(x[:0]) + ds.norm2(x[:0]),
        lambda x: ds.norm1(np.zeros((0, 3)) @ x) + ds.facility_location(np.zeros((0, 3)), x),
        lambda x: ds.coverage([[], [], []], x) + ds.cut(np.zeros((3, 3)), x),
    ],
)
def test_a_term_on_nothing_is_modular(write):
    assert write(ds.Variable(3, boolean=True)).is_modular()


@pytest.mark.parametrize("n", [3, 30, 10_000])
def test_a_root_of_a_sum_that_rounds_below_zero(n):
    x = ds.Variable(n, boolean=True)
    x.value = np.ones(n)
    for expr in (ds.sqrt(1 - ds.mean(x)), ds.sqrt(n / 10 - np.full(n, 0.1) @ x)):
        assert expr.is_submodular()
        assert expr.value == pytest.approx(0, abs=1e-5)


def test_the_value_and_the_verdict_agree_on_a_sum_that_rounds_beside_zero():
    x = ds.Variable(2, domain=[0.1, 0.2])
    x.value = [0.1, 0.2]
    expr = ds.nonzero(x[0] + x[1] - 0.3)
    assert expr.value == 0
    assert ds.classify(expr).kind == "supermodular"
    assert ds.nonzero(1e-300 * x[0]).value == 1


def test_a_tiny_shift_is_enough_however_wide_the_range():
    x = ds.Variable(30, bounds=(0, 1e9))
    assert ds.log(1e-12 + ds.sum(x)).is_submodular()
    assert (1 / (1e-12 + ds.sum(x))).is_supermodular()
    assert ds.sum(ds.log(ds.Variable(3, bounds=(1e-9, 1e9)))).is_modular()


def test_a_huge_upper_end_does_not_hide_a_jump_near_the_lower_one():
    x, y = ds.Variable(30, boolean=True), ds.Variable(30, bounds=(-1e-9, 1e9))
    assert not ds.nonzero(1e17 * x[0] + ds.sum(x[1:]) - 1).is_submodular()
    assert not ds.sqrt(ds.l0(y)).is_submodular()
