"""NumPy's arguments mean what they do in NumPy, or are refused."""

import numpy as np
import pytest

import dsmodel as ds

VALUES = np.array([[1.0, -5, 2], [0, 3, 7], [-4, 6, 8]])
SAME = """
np.sum(X, 0, float); np.prod(X, 1, None, None, True); np.mean(a=X, axis=1, dtype=float); np.max(X, 0, None, True)
np.amin(X, 1, None); X.sum(0, float); X.max(0, None, True); np.var(X, 0, None, None, 1, True); np.var(X, correction=1)
np.diag(X, 1); np.diag(X[0], -2); np.diag(v=X[0]); np.trace(X, 1); np.cumsum(X, 1, float); np.clip(X, 0, np.inf)
np.clip(X, 0, 2, None); np.diff(X, 2, 0, 1, X); np.count_nonzero(X, 0, keepdims=True); np.linalg.norm(X[:1], 1)
np.linalg.norm(X, np.inf); np.linalg.norm(X, 1, 0, True); np.linalg.norm(X, 1, (1, 0)); np.roll(a=X, shift=1)
np.flip(m=X, axis=0); np.tile(A=X, reps=2); np.repeat(X, 2, 1); np.transpose(a=X); np.reshape(X, -1, "F")
np.stack([X, X], 1, None); np.hstack(tup=[X, X], dtype=float); np.concatenate([X, X], None); np.dot(X, X, None)
np.outer(X, X[0], None); np.add(X, 1, dtype=float, where=True); np.where(VALUES > 0, X[0], X); np.ravel(X, "F")
"""
REFUSED = """
np.sum(X, 0, int); X.sum(0, int); ds.sum(X, 0, float); np.max(X, initial=9); np.sum(X, where=VALUES > 0)
np.exp(X, VALUES); np.var(X, ddof=9); np.ravel(X.T, "A"); np.linalg.norm(X, 2); np.matmul(X, X, axes=[(1, 0)] * 3)
"""


def calls(table):
    return table.strip().replace("\n", "; ").split("; ")


@pytest.fixture
def X():
    variable = ds.Variable((3, 3), domain=range(-9, 9))
    variable.value = VALUES
    return variable


@pytest.mark.parametrize("call", calls(SAME) + ["np.clip(X, min=1)"] * (not np.__version__.startswith("2.0.")))
def test_as_in_numpy(X, call):
    got, right = eval(call).value, eval(call, globals(), {"X": VALUES})
    assert np.shape(got) == np.shape(right) and np.allclose(got, right)


@pytest.mark.parametrize("call", calls(REFUSED))
def test_refused_without_advice_to_drop(X, call):
    with pytest.raises(ds.ModelError) as refusal:
        eval(call)
    assert "drop" not in str(refusal.value).lower()


def test_keepdims_may_follow_the_axis(X):
    assert X.sum(0, True).shape == ds.sum(X, 0, True).shape == (1, 3)


def test_an_element_that_is_not_picked_forbids_nothing():
    costs = ds.table([1, np.inf], x := ds.Variable(2, domain=ds.Binary))
    assert ds.Minimize(np.where([True, False], costs, -x).sum() + np.diag(costs)[0, 1]).solve().value == 0
