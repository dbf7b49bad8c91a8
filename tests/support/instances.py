"""Seeded models that several test files share."""

import numpy as np

from support.model import Model

SIGNS = [-1, 0, 1]
BINARY = [0, 1]
SPIN = [-1, 1]
UNEVEN = [(-1, 0, 2, 3), (0, 1), (-2.5, -1, 0.5), (4,), (-3, 0, 1, 1.5, 2), (-1, 1)]


def regression_data(n, seed=0, rows=None):
    """A design matrix, and the noisy response to a signal in {-1, 0, 1}^n."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows or n, n))
    return A, A @ rng.choice(SIGNS, n) + rng.normal(size=len(A))


def least_squares(n, seed=0, domains=None, penalty=0.5, **options):
    A, b = regression_data(n, seed)
    return Model(lambda m, x: m.sum_squares(A @ x - b) + penalty * m.l0(x), domains or [SIGNS] * n, **options)


def grid_edges(side):
    index = np.arange(side * side).reshape(side, side)
    tails = np.concatenate([index[:, :-1].ravel(), index[:-1].ravel()])
    return tails, np.concatenate([index[:, 1:].ravel(), index[1:].ravel()])


def spin_grid(side, repulsive, seed=0, domain=SPIN, *, disguised=False):
    """Couplings on a grid, a share of them repulsive. `disguised` reverses a random half of the entries."""
    rng = np.random.default_rng(seed)
    i, j = grid_edges(side)
    w = rng.uniform(0.5, 1.5, len(i)) * np.where(rng.random(len(i)) < repulsive, 1, -1)
    h = rng.normal(size=side * side)
    if disguised:
        flip = rng.choice(SPIN, side * side)
        w = w * flip[i] * flip[j]
    return Model(lambda m, x: w @ (x[i] * x[j]) + h @ x, [domain] * (side * side))


def spin_glass(n=140, seed=0):
    """Dense and frustrated, so that no cheap bound proves an answer and a search has work to do."""
    Q = np.triu(np.random.default_rng(seed).normal(size=(n, n)), 1)
    return Model(lambda m, x: m.quad_form(x, Q), [SPIN] * n)


def random_sets(rng, count, elements, size=3):
    return [rng.choice(elements, size, replace=False).tolist() for _ in range(count)]


def random_adjacency(rng, n, density=0.3):
    upper = np.triu(rng.integers(1, 5, (n, n)) / 2 * (rng.random((n, n)) < density), 1)
    return upper + upper.T


def random_kernel(rng, n, rank=4):
    factor = rng.normal(size=(n, rank))
    return factor @ factor.T / rank
