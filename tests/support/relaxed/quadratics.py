"""Dense quadratics on finite domains."""

import numpy as np

import dsmodel as ds
from support.relaxed import Sample

DOMAINS = [[0, 1], [-1, 1], [-1, 0, 1], [-1, 0, 2, 3], [0.1, 0.25, 2], range(-2, 3)]


def _entries(rng):
    domains = [DOMAINS[k] for k in rng.integers(len(DOMAINS), size=rng.choice([1, 12]))] * 12
    n = int(np.searchsorted(np.cumsum([np.log2(len(domain)) for domain in domains[:12]]), 12))
    return ds.Variable(n, domain=[ds.Finite(list(domain)) for domain in domains[:n]])


def _single_terms(rng, x):
    return [0, ds.l0(x), -ds.norm1(x), ds.sum(ds.cos(3 * x)), rng.normal(size=x.size) @ x][rng.integers(5)]


def _limits(rng, x):
    weights, some = rng.integers(-1, 4, x.size), rng.integers(1, x.size)
    choices = [
        [],
        [],
        [weights @ x <= some],
        [ds.sum(x) == some % 3],
        [ds.l0(x) <= some],
        [x[0] <= x[1], weights @ x >= 1],
    ]
    return choices[rng.integers(len(choices))]


def least_squares(rng):
    x = _entries(rng)
    A, scale = rng.normal(size=(rng.integers(2, 2 * x.size), x.size)), 10.0 ** rng.choice([-6, 0, 0, 6])
    loss = ds.sum_squares(A @ x - 3 * rng.normal(size=len(A))) + _single_terms(rng, x)
    return Sample(ds.Problem(ds.Minimize(scale * loss), _limits(rng, x)))


def indefinite(rng):
    x = _entries(rng)
    Q = rng.integers(-5, 6, (x.size, x.size)) if rng.random() < 0.5 else rng.normal(size=(x.size, x.size))
    return Sample(ds.Problem(ds.Minimize(x @ Q @ x + _single_terms(rng, x)), _limits(rng, x)))


def cuts(rng):
    n = rng.integers(6, 13)
    weights, z = np.triu(rng.integers(-1, 3, (n, n)), 1), ds.Variable(n, boolean=True)
    i, j = np.nonzero(weights)
    limits = [ds.sum(z) == n // 2] * int(rng.random() < 0.3)
    return Sample(ds.Problem(ds.Maximize(weights[i, j] @ ds.abs(z[i] - z[j])), limits))


def wide_integers(rng):
    n = rng.integers(2, 4)
    U, V = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    A, x = U * np.geomspace(100, 1, n) @ V, ds.Variable(n, integer=True, bounds=(-6, 6))
    loss = ds.sum_squares(A @ (x * rng.choice([1, 0.1]) - rng.uniform(-8, 8, n))) + 30 * _single_terms(rng, x)
    return Sample(ds.Problem(ds.Minimize(10.0 ** rng.choice([-6, 0, 6]) * loss), _limits(rng, x)))


def knapsacks(rng):
    x = _entries(rng)
    return Sample(ds.Problem(ds.Maximize(rng.normal(size=x.size) @ x), [rng.random((2, x.size)) @ x <= 1]))


FAMILIES = [knapsacks, least_squares, indefinite, cuts, wide_integers]
