"""The continuous extension against its definition as an integral over thresholds."""

from itertools import pairwise

import numpy as np
import pytest
from support import truth
from support.instances import UNEVEN, least_squares, random_kernel
from support.model import Model

import dsmodel as ds

DOMAINS = UNEVEN[:5]
GRIDS = [truth.levels(domain) for domain in DOMAINS]
USED = np.arange(4) < np.array([len(grid) - 1 for grid in GRIDS])[:, None]
KERNEL = random_kernel(np.random.default_rng(0), 5)


def point_of(indicator):
    return np.array([grid[rank] for grid, rank in zip(GRIDS, indicator.sum(axis=1), strict=True)])


def level_sets(X):
    """Each point of the chain that X defines, with the length of the thresholds that give it."""
    return [(point_of(lo < X), hi - lo) for lo, hi in pairwise(np.union1d(X, [0, 1]))]


@pytest.fixture
def matrices(rng):
    """Row-non-increasing matrices, half of them with ties."""
    drawn = -np.sort(-rng.random((8, *USED.shape))) * USED
    return [*drawn[:4], *np.round(2 * drawn[4:]) / 2]


@pytest.fixture
def submodular():
    def formula(m, x):
        return m.total_variation(x) + m.max(x) + m.sqrt(m.sum(x) + 3) + m.log_det(KERNEL, x + 3) + 11

    return Model(formula, DOMAINS)


@pytest.fixture(params=["submodular", "neither"])
def model(request, submodular):
    return submodular if request.param == "submodular" else least_squares(5, domains=DOMAINS)


def test_it_equals_f_on_binary_matrices(model):
    extension = ds.extension(model.expr)
    for ranks in truth.points([range(len(grid)) for grid in GRIDS]):
        indicator = np.arange(4) < ranks[:, None]
        assert extension(1.0 * indicator) == pytest.approx(model.f(point_of(indicator)))


def test_it_is_the_mean_of_f_over_thresholds(model, matrices):
    extension = ds.extension(model.expr)
    for X in matrices:
        assert extension(X) == pytest.approx(sum(length * model.f(point) for point, length in level_sets(X)))


def test_rounding_is_no_worse_than_any_threshold(model, matrices):
    extension = ds.extension(model.expr)
    for X in matrices:
        rounded = extension.round(X)
        assert model.contains(rounded)
        assert model.f(rounded) <= min(model.f(point) for point, _ in level_sets(X)) + 1e-9


def test_the_subgradient_supports_the_extension_of_a_submodular_function(submodular, matrices):
    extension = ds.extension(submodular.expr)
    for X in matrices:
        Y = extension.subgradient(X)
        assert Y.shape == X.shape
        assert np.sum(Y * X) + submodular.f(submodular.corner()) == pytest.approx(extension(X))
        for Z in matrices:
            assert extension(Z) >= extension(X) + np.sum(Y * (Z - X)) - 1e-9


def test_rows_follow_creation_order_then_row_major_order():
    first, second = ds.Variable((2, 2), domain=ds.Binary), ds.Variable(domain=ds.Binary)
    extension = ds.extension(16 * second + ds.sum(np.array([[1, 2], [4, 8]]) * first))
    np.testing.assert_allclose(extension.subgradient(np.full((5, 1), 0.5)).ravel(), [1, 2, 4, 8, 16])


def test_a_matrix_of_the_wrong_shape_is_refused(submodular):
    with pytest.raises(ds.ModelError, match=r"shape|\(5, 4\)"):
        ds.extension(submodular.expr)(np.zeros((2, 2)))
