"""Large dense fits, whose rows are evaluated on the few columns in use, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp

import dsmodel as ds
from dsmodel.canonical.circuit import Rows


@pytest.mark.parametrize("hole", [False, True])
@pytest.mark.parametrize("shape", [(), (3,)])
@pytest.mark.parametrize("share", [0.0, 0.02, 1.0])
def test_values_and_sizes(rng, hole, shape, share):
    A, offset = np.pad(rng.normal(size=(200, 600)), ((0, 0), (5, 7))), rng.normal(size=200)
    if hole:  # every row keeps its length and its ends but this one
        A[9, [0, 300]] = 1.0, 0.0
    rows = Rows(sp.csr_array(A), offset)
    x = rng.normal(size=(612, *shape)) * (rng.random((612, *shape)) < share)
    assert (rows.table is None) == hole
    assert np.allclose(rows.at(x), ((A @ x).T + offset).T)
    assert np.allclose(rows.magnitude(x), ((abs(A) @ abs(x)).T + abs(offset)).T)


def test_separable_classes_are_noticed_in_wide_data(rng):
    X, w = rng.normal(size=(150, 700)), ds.Variable(700)
    loss = ds.sum(ds.logistic(-np.sign(X[:, 3] + 0.2) * (X @ w + ds.Variable())))
    with pytest.warns(UserWarning, match="separable"):
        ds.Problem(ds.Minimize(loss), [ds.l0(w) <= 1]).solve()
