import numpy as np
import pytest
from support.model import MISUSE

import dsmodel as ds


def nearest(x, target):
    return ds.Minimize(ds.sum_squares(x - target)).solve()[x]


@pytest.mark.parametrize(
    ("declaration", "values"),
    [
        ({"domain": [3, -1, 0.5, 3]}, [-1, 0.5, 3]),
        ({"domain": {4, -2}}, [-2, 4]),
        ({"domain": range(-3, 7, 3)}, [-3, 0, 3, 6]),
        ({"domain": np.array([2, 0, 7], dtype=np.int8)}, [0, 2, 7]),
        ({"domain": [0, 5]}, [0, 5]),
        ({"domain": [2.5]}, [2.5]),
        ({"domain": ds.Finite([1, -4, 1])}, [-4, 1]),
        ({"domain": ds.Binary}, [0, 1]),
        ({"domain": ds.Spin}, [-1, 1]),
        ({"domain": ds.Integers(-2, 1)}, [-2, -1, 0, 1]),
        ({"domain": ds.Integers(3, 3)}, [3]),
        ({"boolean": True}, [0, 1]),
        ({"integer": True, "bounds": (-1, 2)}, [-1, 0, 1, 2]),
    ],
)
def test_a_finite_domain_holds_exactly_its_values(declaration, values):
    targets = np.arange(-8, 8, 0.5) + 0.1
    expected = [min(values, key=lambda value: abs(value - target)) for target in targets]
    np.testing.assert_array_equal(nearest(ds.Variable(len(targets), **declaration), targets), expected)


@pytest.mark.parametrize(
    "declaration", [{"domain": ds.Interval(-1, 2)}, {"domain": ds.Interval(-1, 2, points=3)}, {"bounds": (-1, 2)}]
)
def test_an_interval_holds_its_ends_and_all_between(declaration):
    found = nearest(ds.Variable(3, **declaration), [-5, 0.123456, 5])
    np.testing.assert_allclose(found, [-1, 0.123456, 2], atol=1e-6)


@pytest.mark.parametrize("kind", [ds.Integers, ds.Interval])
def test_bounds_may_be_arrays_that_broadcast(kind):
    lo, hi = np.array([-1, 0, 2]), np.array([[2], [5]])
    x = ds.Variable((2, 3), domain=kind(lo, hi))
    np.testing.assert_allclose(nearest(x, -9), np.tile(lo, (2, 1)))
    np.testing.assert_allclose(nearest(x, 9), np.tile(hi, (1, 3)))


def test_a_list_of_domains_gives_one_to_each_entry():
    domains = [ds.Binary, ds.Spin, ds.Integers(2, 5), ds.Finite([-7, 7]), ds.Interval(0, 1)]
    found = nearest(ds.Variable(5, domain=domains), 0.25)
    np.testing.assert_allclose(found, [0, 1, 2, 7, 0.25], atol=1e-6)


def test_a_pair_is_refused_with_both_spellings():
    with pytest.raises(ds.ModelError, match="Interval") as caught:
        ds.Variable(3, domain=(0, 5))
    assert "[0, 5]" in str(caught.value) or "Finite" in str(caught.value)


@pytest.mark.parametrize(
    ("declare", "hint"),
    [
        (lambda: ds.Variable(3, bounds=(np.inf, None)), "no value"),
        (lambda: ds.Variable(3, domain=ds.Integers(0, -np.inf)), "no value"),
        (lambda: ds.Variable(3, pos=True), "nonneg=True"),
        (lambda: ds.Variable(3, nonneg=True, bounds=(-2, -1)), "empty"),
        (lambda: ds.Variable(3, domain=[]), "empty|at least one"),
        (lambda: ds.Variable(3, domain=[0, np.nan]), "(?i)nan"),
        (lambda: ds.Variable(3, domain=ds.Interval(2, 1)), "2"),
        (lambda: ds.Variable(3, domain=ds.Integers(2, 1)), "2"),
        (lambda: ds.Variable(3, domain=ds.Interval([0, 0], [1, 1])), "shape"),
        (lambda: ds.Variable(3, domain=[ds.Binary, ds.Spin]), "3"),
        (lambda: ds.Variable(3, domain=[0, 2], boolean=True), "boolean"),
        (lambda: ds.Variable(-1, domain=ds.Binary), "shape"),
    ],
)
def test_a_bad_declaration_is_refused(declare, hint):
    with pytest.raises(ds.ModelError, match=hint):
        declare()


def test_text_is_not_a_domain():
    with pytest.raises(MISUSE, match="domain"):
        ds.Variable(3, domain="binary")


@pytest.mark.parametrize(("shape", "expected"), [((), ()), (4, (4,)), ((2, 3), (2, 3)), ((2, 1, 3),) * 2])
def test_a_variable_has_any_shape(shape, expected, rng):
    x, target = ds.Variable(shape, domain=range(9)), rng.integers(0, 9, expected)
    assert x.shape == expected
    assert x.value is None
    assert np.shape(nearest(x, target)) == expected
    np.testing.assert_array_equal(x.value, target)


@pytest.mark.parametrize(
    ("domain", "value", "hint"),
    [
        ([0, 2], [0, 2, 0], "shape"),
        ([0, 2], [0, 1], "domain"),
        (ds.Integers(0, 3), [0, 1.5], "domain"),
        (ds.Interval(0, 3), [0, 3.1], "domain"),
        (ds.Interval(0, 3), [0, np.nan], "(?i)nan|domain"),
    ],
)
def test_setting_a_value_checks_it(domain, value, hint):
    x = ds.Variable(2, domain=domain)
    x.value = [2, 0]
    with pytest.raises(ds.ModelError, match=hint):
        x.value = value
    np.testing.assert_array_equal(x.value, [2, 0])
