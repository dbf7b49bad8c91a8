"""Uses of the dependencies that their oldest supported versions must serve too."""

import highspy
import numpy as np
import pytest
import sympy

import dsmodel as ds


def test_a_knapsack(rng):
    (value, weight), best = rng.integers(1, 50, (2, 40)), np.zeros(301)
    for v, w in zip(value, weight):
        best[w:] = np.maximum(best[w:], best[:-w] + v)
    x = ds.Variable(40, domain=ds.Binary)
    assert ds.Problem(ds.Maximize(value @ x), [weight @ x <= 300]).solve(method="exact").value == best[-1]


def test_highs_can_be_started_and_interrupted():
    needed = {"cbSimplexInterrupt", "cbMipInterrupt", "cbIpmInterrupt", "passModel", "setSolution"}
    assert needed <= set(dir(highspy.Highs))


@pytest.mark.parametrize("name", ["elliptic_k", "totient", "dirichlet_eta"])
def test_a_function_that_lambdify_lacks_is_named_at_once(name):
    t = sympy.Symbol("t")
    with pytest.raises(ds.ModelError, match=f"evaluate {name}.*ds.function"):
        ds.from_sympy(sympy.gamma(getattr(sympy, name)(t)), {t: ds.Variable(domain=[2, 3])})
