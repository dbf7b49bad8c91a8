"""A quadratic is the same model however it is written."""

import numpy as np
import pytest
from scipy import sparse
from support.instances import SIGNS, random_adjacency
from support.model import Model

N = 25
data = np.random.default_rng(0)
Q = np.triu(random_adjacency(data, N, 0.15))
h = data.normal(size=N) * 3
i, j = Q.nonzero()
w = Q[i, j]
INCIDENCE = np.sqrt(w / 2)[:, None] * (np.eye(N)[i] + np.eye(N)[j])
DIAGONAL = np.square(INCIDENCE).sum(axis=0)

SPELLINGS = {
    "quad_form": lambda m, x: m.quad_form(x, Q),
    "transposed": lambda m, x: m.quad_form(x, Q.T),
    "sparse": lambda m, x: m.quad_form(x, sparse.csr_array(Q)),
    "matmul": lambda m, x: x @ Q @ x,
    "matmul from the right": lambda m, x: x.T @ (Q @ x),
    "edge list": lambda m, x: w @ (x[i] * x[j]),
    "outer product": lambda m, x: m.sum(Q * x[:, None] * x[None, :]),
    "loop": lambda m, x: sum(Q[a, b] * x[a] * x[b] for a, b in zip(i, j, strict=True)),
    "sum_squares": lambda m, x: m.sum_squares(INCIDENCE @ x) - DIAGONAL @ x**2,
    "powers": lambda m, x: w @ ((x[i] + x[j]) ** 2 - m.square(x[i] - x[j])) / 4,
}


@pytest.fixture(scope="module")
def optimum():
    return Model(lambda m, x: h @ x - x @ Q @ x, [SIGNS] * N).use_highs().optimum


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_is_proved_and_solved_exactly(name, optimum):
    model = Model(lambda m, x: h @ x - SPELLINGS[name](m, x), [SIGNS] * N)
    model.optimum = optimum
    assert model.classify().kind == "submodular"
    model.solve(["optimal"])
