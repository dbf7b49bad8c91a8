"""Facility location, coverage, submodular gains, and mixtures of them with submodular costs."""

import numpy as np
import scipy.sparse as sp

import dsmodel as ds
from support.relaxed import Sample


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]()


def _binary(rng):
    """An expression of zeros and ones, on entries that may have other values."""
    n, (lo, hi) = rng.integers(6, 12), [(0, 1), (0, 1), (-1, 1), (3, 5)][rng.integers(4)]
    x = (ds.Variable(n, domain=[lo, hi]) - lo) / (hi - lo)
    return x if rng.random() < 0.8 else 1 - x


def _graded(rng):
    domains = [[0, 1], [0, 1, 2], [0, 0.5, 2, 3], [1, 2, 4]]
    return ds.Variable(6, domain=[ds.Finite(domains[k]) for k in rng.integers(len(domains), size=6)])


def _weights(rng, x, density=0.6):
    shape = rng.integers(2, 9), x.size
    weights = rng.integers(1, 5, shape) if rng.random() < 0.5 else rng.random(shape)
    return weights * ((rng.random(shape) < density) | np.eye(*shape, dtype=bool))


def _problem(rng, cost, x):
    k, sizes = rng.integers(1, x.size), rng.random(x.size)
    limits = [
        [],
        [ds.sum(x) <= k],
        [ds.sum(x) == k],
        [sizes @ x <= k / 2],
        [ds.sum(x) <= k, sizes @ x >= 0.7, rng.integers(-2, 3, x.size) @ x == 1],
        [ds.sum(x[:3]) <= 1, ds.sum(x[3:]) == 2, x[0] == 0],
        [x[0] * x[1] + x[2] * x[3] >= 1, ds.l0(x) <= k + 1],
    ]
    cost = cost + rng.choice([0, 1, 1]) * rng.normal(0.5, 1, x.size) @ x + rng.choice([0, 1e4])
    return Sample(ds.Problem(ds.Minimize(10.0 ** rng.choice([-9, 0, 0, 0, 12]) * cost), limits[rng.integers(7)]))


def _service(rng, x):
    S = _weights(rng, x)
    return _pick(
        rng,
        [
            lambda: -ds.facility_location(S, x),
            lambda: -ds.facility_location(sp.csr_array(S), x),
            lambda: -ds.facility_location(S - 0.5, x),
            lambda: rng.random(len(S)) @ ds.min(S + 1e3 * (1 - x)[None, :], axis=1),
            lambda: -ds.sum(ds.maximum(S[:, 0] * x[0], ds.maximum(S[:, 1] * x[1], 2 * S[:, 2] * x[2]))),
        ],
    )


def _covering(rng, x):
    S = _weights(rng, x, 0.4)
    return _pick(
        rng,
        [
            lambda: -rng.random(len(S)) @ ds.minimum((S > 0) @ x, 1),
            lambda: -ds.sum(ds.minimum(S @ x, 1.5)),
            lambda: ds.sum(ds.prod(1 - (S > 0) * x[None, :], axis=1)),
            lambda: -ds.l0(S @ x),
            lambda: ds.sum(ds.pos((S - 0.5) @ x - 0.3)),
        ],
    )


def _gain(rng, x):
    S = _weights(rng, x)
    return _pick(
        rng,
        [
            lambda: ds.log_det(S.T @ S * rng.choice([1, 1e3]), x),
            lambda: ds.sum(ds.sqrt(S @ x)),
            lambda: ds.sum(ds.log1p(S @ x)),
            lambda: -ds.sum(ds.prod(1 - S / 20 * x[None, :], axis=1)),
            lambda: ds.sum(ds.max(S * x[None, :], axis=1)),
            lambda: ds.l0(S @ x),
            lambda: ds.sum(ds.minimum(S @ x, 2)),
            lambda: ds.sum(ds.log_sum_exp(S * x[None, :], axis=1)),
            lambda: ds.function(lambda v: np.sqrt(S @ v).sum(), x, modularity="submodular"),
            lambda: -ds.sum_squares(S @ x - 2) / 4,
        ],
    )


def _other(rng, x):
    A, i = rng.normal(size=(3, x.size)), rng.permutation(x.size)
    return _pick(
        rng,
        [
            lambda: x @ rng.normal(size=(x.size, x.size)) @ x,
            lambda: rng.normal(size=x.size - 1) @ ds.abs(x[i[1:]] - x[i[:-1]]),
            lambda: ds.sum(ds.tanh(A @ x)),
            lambda: ds.norm1(A @ x - 1) - ds.sum(ds.logistic(A[::-1] @ x)),
            lambda: x[0] * x[1] * x[2] - x[1] * (1 - x[3]) * x[4],
            lambda: ds.sum(ds.exp(A @ ds.abs(x - 1) / 2)),
            lambda: -ds.sum(ds.max(A * ds.square(x - 1)[None, :], axis=1)),
            lambda: ds.max(A @ x),
        ],
    )


def location(rng):
    x = _binary(rng)
    return _problem(rng, _service(rng, x) + rng.choice([0, 0, 1]) * (x[0] * x[1] - x[2] * x[3]), x)


def covering(rng):
    x = _binary(rng)
    return _problem(rng, _covering(rng, x), x)


def submodular_gains(rng):
    x = _binary(rng) if rng.random() < 0.6 else _graded(rng)
    return _problem(rng, -_gain(rng, x), x)


def costs_less_gains(rng):
    x = _binary(rng) if rng.random() < 0.6 else _graded(rng)
    return _problem(rng, _gain(rng, x) + (_service(rng, x) if rng.random() < 0.4 else -_gain(rng, x)), x)


def any_split(rng):
    x = _binary(rng) if rng.random() < 0.5 else _graded(rng)
    return _problem(rng, _other(rng, x) + rng.choice([-1, 0, 1]) * _gain(rng, x), x)


FAMILIES = [location, covering, submodular_gains, costs_less_gains, any_split]
