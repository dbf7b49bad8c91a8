"""Sums of small tables, on sparse graphs."""

import numpy as np

import dsmodel as ds
from support.relaxed import Sample

DOMAINS = [[0, 1], [-1, 1], [0, 1, 2], [-1, 0, 2, 3], [0.1, 0.25, 2], [1e6, 1e6 + 1, 1e6 + 3]]


def _entries(rng, domains=DOMAINS):
    domain = domains[rng.integers(len(domains))]
    return ds.Variable(int(13 / np.log2(len(domain))), domain=domain), len(domain)


def _scopes(rng, n, count, arity=2):
    return np.array([rng.choice(n, arity, replace=False) for _ in range(count)]).T


def _costs(rng, *shape):
    costs = rng.integers(0, 4, shape).astype(float) if rng.random() < 0.4 else rng.normal(size=shape)
    costs[rng.random(shape) < rng.choice([0, 0.1])] = rng.choice([np.inf, np.inf, 1e4])
    return costs


def _problem(rng, cost, x):
    i, j, k = _scopes(rng, x.size, 3, 3)
    weights, point = rng.integers(-1, 4, x.size), rng.choice(x.entries.grid.values, x.size)
    limits = [
        *[[]] * 5,
        [ds.nonzero(x[i] - x[j]) == 1] if x.entries.grid.width > 2 else [x[i] + x[j] <= 1],
        [x[i] <= x[j], x[i] + x[j] + x[k] >= point[:3].sum()],
        [weights @ x <= weights @ point],
        [ds.sum(x) == point.sum(), x[i] <= x[j]],
        [ds.l0(ds.diff(x)) <= 3],
    ]
    scale = 10.0 ** rng.choice([-9, 0, 0, 0, 12])
    goal = ds.Minimize(scale * cost) if rng.random() < 0.7 else ds.Maximize(5 - scale * cost)
    return Sample(ds.Problem(goal, limits[rng.integers(len(limits))]))


def pair_tables(rng):
    x, size = _entries(rng)
    i, j = _scopes(rng, x.size, rng.integers(x.size, 3 * x.size))
    pairs = ds.table(_costs(rng, *[len(i)] * rng.integers(2), size, size), x[i], x[j])
    return _problem(rng, ds.sum(pairs) + ds.sum(ds.table(_costs(rng, x.size, size), x)), x)


def sparse_products(rng):
    x, _ = _entries(rng)
    i, j = _scopes(rng, x.size, 2 * x.size)
    weights = rng.normal(size=len(i))
    products = weights @ (x[i] * x[j]) if rng.random() < 0.5 else weights @ ds.square(x[i] - x[j] - 1)
    others = [0, rng.normal(size=x.size) @ x, -ds.l0(ds.diff(x)), ds.sum(ds.minimum(ds.abs(x[i] - x[j]), 2))]
    return _problem(rng, products + others[rng.integers(4)], x)


def wider_tables(rng):
    x, size = _entries(rng, DOMAINS[:5])
    i, j, k, m = _scopes(rng, x.size, x.size, 4)
    cost = ds.sum(ds.table(_costs(rng, x.size, size, size, size), x[i], x[j], x[k]))
    others = [0, rng.normal(size=x.size) @ ds.abs(x[i] - x[j] + x[k] - x[m]), ds.l0(x[j] - x[m]), -(x[i] @ x[j])]
    return _problem(rng, cost + others[rng.integers(4)], x)


FAMILIES = [pair_tables, sparse_products, wider_tables]
