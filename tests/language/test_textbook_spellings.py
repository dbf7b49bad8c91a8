"""NumPy's other ways to write a weighted sum, a cap or a reduction."""

import numpy as np
import pytest

import dsmodel as ds

W = np.random.default_rng(0).random((3, 5))
POINT = np.array([1.0, 0, 1, 1, 0])
SUBMODULAR = {
    "ptp": lambda z: np.ptp(z),
    "ptp of rows": lambda z: np.ptp(z + W, 1, keepdims=True),
    "average": lambda z: np.average(np.sqrt(W @ z)),
    "weighted average": lambda z: np.average(np.sqrt(W @ z), weights=[1, 2, 4]),
    "average along an axis": lambda z: np.sqrt(np.average(W * z, 0, [1, 2, 4])),
    "inner": lambda z: np.inner([1, 2, 4], np.sqrt(np.inner(z, W))),
    "inner with a number": lambda z: np.inner(2, W * z),
    "fmin": lambda z: np.fmin(W @ z, 1),
    "fmax": lambda z: np.fmax(z[:-1], z[1:]),
    "exp2": lambda z: 1 - np.exp2(-W @ z),
    "add.reduce": lambda z: np.sqrt(np.add.reduce((W * z).T)),
    "multiply.reduce": lambda z: 1 - np.multiply.reduce(1 - W * z, 1),
    "maximum.reduce": lambda z: np.maximum.reduce(W * z, axis=1, keepdims=True),
    "minimum.reduce": lambda z: -np.minimum.reduce(W * z, axis=None),
    "logical_or.reduce": lambda z: 1 * np.logical_or.reduce((W > 0.7) * z, axis=1),
    "logical_and.reduce": lambda z: -1 * np.logical_and.reduce(z),
}


@pytest.mark.parametrize("name", SUBMODULAR)
def test_it_has_numpys_value_and_its_class(name):
    z = ds.Variable(5, boolean=True)
    expr, expected = SUBMODULAR[name](z), SUBMODULAR[name](POINT)
    z.value = POINT
    assert expr.shape == np.shape(expected)
    np.testing.assert_allclose(expr.value, expected)
    assert ds.sum(expr).is_submodular()


def test_weights_of_the_wrong_shape_are_refused():
    with pytest.raises(ds.ModelError, match="give a weight for each value"):
        np.average(W * ds.Variable(5, boolean=True), weights=[1, 2, 4])


@pytest.mark.parametrize("log_det", [ds.log_det, np.linalg.slogdet, np.linalg.det])
def test_optimal_design_is_told_a_spelling_with_its_value(log_det):
    X, z = W.T, ds.Variable(5, boolean=True)
    with pytest.raises(ds.ModelError, match=r"ds\.log_det\(X @ X\.T, "):
        log_det(np.eye(3) + X.T @ ds.diag(z) @ X)
    expected = np.linalg.slogdet(np.eye(3) + X.T @ np.diag(POINT) @ X)[1]
    assert ds.log_det(X @ X.T, POINT).value == pytest.approx(expected)
