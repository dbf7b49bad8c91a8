"""Convex losses with few non-zeros or few values."""

import itertools

import numpy as np
from scipy.optimize import lsq_linear, minimize

import dsmodel as ds
from support.relaxed import Sample

DOMAINS = [[0, 1], [-1, 1], [-1, 0, 1], [-1, 0, 2, 3], [0.1, 0.25, 2], range(-2, 3), [0.5]]
RANGES = [(-1e4, 1e4), (-30, 30), (-0.7, 0.7), (0, 20), (-0.5, 3), (-4, 0), (0.2, 3)]
# For each loss, its formula and the same in NumPy.
LOSSES = [
    (ds.square, np.square),
    (ds.logistic, lambda t: np.logaddexp(0, t)),
    (ds.huber, lambda t: np.where(np.abs(t) < 1, t * t, 2 * np.abs(t) - 1)),
    (lambda t: ds.square(ds.pos(t)), lambda t: np.maximum(t, 0) ** 2),
    (lambda t: ds.exp(t / 4) - t / 2, lambda t: np.exp(t / 4) - t / 2),
    (ds.abs, np.abs),
    (lambda t: ds.log(2 + 3 * ds.exp(t / 4)), lambda t: np.log(2 + 3 * np.exp(t / 4))),
    (lambda t: ds.maximum(0.3 * t, 1 - t), lambda t: np.maximum(0.3 * t, 1 - t)),
    (lambda t: ds.maximum(0, 1 - t) ** 2, lambda t: np.maximum(0, 1 - t) ** 2),
    (lambda t: ds.abs(t) ** 1.5, lambda t: np.abs(t) ** 1.5),
    (lambda t: 3 * ds.norm2(t), lambda t: 3 * np.linalg.norm(t)),
    (ds.pos, lambda t: np.maximum(t, 0)),
]


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _columns(rng, n):
    """Tall or wide; at times with a column that is empty, repeated or nearly so."""
    A = rng.normal(size=(_pick(rng, [3, n, 3 * n, 3 * n]), n)) + _pick(rng, [0, 0, 2])
    A[:, 1] = _pick(rng, [A[:, 1]] * 4 + [0.0, A[:, 2], A[:, 0] + A[:, 2] + 10.0 ** rng.integers(-9, -2) * A[:, 1]])
    return A


def _ranges(rng, n, choices=RANGES):
    return np.array([_pick(rng, choices) for _ in range(n)] if rng.random() < 0.3 else [_pick(rng, choices[:4])] * n).T


def _sparsity(rng, x):
    """A penalty and some limits."""
    n, weights, some = x.size, rng.uniform(0.5, 2, x.size), int(rng.integers(1, x.size - 1))
    choices = [
        (0, [ds.l0(x) <= some]),
        (0, [ds.l0(x[1:]) <= some]),
        (0, [ds.l0(x) == some]),
        (0, [weights @ ds.nonzero(x) <= some]),
        (0, [ds.l0(x[: n // 2]) <= 1, ds.l0(x[n // 2 :]) <= 2]),
        (0.7 * ds.l0(x), []),
        (weights[1:] @ ds.nonzero(x[1:]), [ds.l0(x) <= some + 1]),
    ]
    return _pick(rng, choices)


def _supports(lo, hi):
    return (np.array(mask) | (lo > 0) for mask in itertools.product([False, True], repeat=len(lo)))


def best_subsets(rng):
    n = rng.integers(4, 8)
    A, (lo, hi) = _columns(rng, n) * 10.0 ** (rng.integers(-2, 3, n) * (rng.random() < 0.3)), _ranges(rng, n)
    b, ridge = 2 * rng.normal(size=len(A)) + _pick(rng, [0, 0, 1e3]) * A[:, 0], _pick(rng, [0, 0, 0.3])
    x = ds.Variable(n, bounds=(lo, hi))
    loss = _pick(rng, [ds.sum_squares(A @ x - b)] * 2 + [x @ (A.T @ A) @ x - 2 * (b @ A) @ x])
    penalty, limits = _sparsity(rng, x)
    rows, sides, points = np.vstack([A, ridge**0.5 * np.eye(n)]), np.append(b, np.zeros(n)), []
    for used in _supports(lo, hi):
        points.append(np.zeros(n))
        if used.any():
            points[-1][used] = lsq_linear(rows[:, used], sides, (lo[used], hi[used]), "bvls").x
    goal = ds.Minimize(10.0 ** _pick(rng, [-8, 0, 0, 8]) * (loss + ridge * ds.sum_squares(x) + penalty))
    return Sample(ds.Problem(goal, limits), np.clip(points, lo, hi).T)


def sparse_losses(rng):
    n = rng.integers(4, 6)
    A, (lo, hi), (formula, values) = _columns(rng, n), _ranges(rng, n, RANGES[1:]), _pick(rng, LOSSES)
    b, x = 2 * rng.normal(size=len(A)), ds.Variable(n, bounds=(lo, hi))
    ridge, lasso = 0.3 * (rng.random(2) < 0.4)
    (penalty, limits), total = _sparsity(rng, x), _pick(rng, [None, None, 1.0])

    def fitted(used):
        def loss(z):
            return values(A @ z - b).sum() + ridge * np.square(z - 1).sum() + lasso * np.abs(z).sum()

        row = [] if total is None else {"type": "ineq", "fun": lambda z: total - z.sum()}
        ends = np.stack([lo, hi], axis=1) * used[:, None]
        return minimize(loss, np.clip(0.1, *ends.T), method="SLSQP", bounds=ends, constraints=row).x

    goal = ds.sum(formula(A @ x - b)) + ridge * ds.sum_squares(x - 1) + lasso * ds.norm1(x) + penalty
    points = np.clip([fitted(used) for used in _supports(lo, hi)], lo, hi).T
    return Sample(ds.Problem(ds.Minimize(goal), limits + [ds.sum(x) <= 1] * (total is not None)), points)


def scorecards(rng):
    domains = [DOMAINS[k] for k in rng.integers(len(DOMAINS) - 1, size=1)] * 12
    domains = domains if rng.random() < 0.6 else [_pick(rng, DOMAINS) for _ in range(12)]
    n = max(int(np.searchsorted(np.cumsum([np.log2(len(domain)) for domain in domains]), 12)), 4)
    x, A = ds.Variable(n, domain=[ds.Finite(list(domain)) for domain in domains[:n]]), _columns(rng, n)
    penalty, limits = _pick(rng, [_sparsity(rng, x), (0, [])])
    single = _pick(rng, [0, 0, ds.sum(ds.cos(3 * x)), -ds.norm1(x), rng.normal(size=n) @ x])
    limits += _pick(
        rng, [[], [], [ds.sum(x) == 1], [rng.normal(size=n) @ x <= 0], [ds.norm1(x) <= 4], [x[0] * x[2] >= 0]]
    )
    loss = ds.sum(_pick(rng, LOSSES)[0](A @ x - 2 * rng.normal(size=len(A)))) + penalty + single
    return Sample(ds.Problem(ds.Maximize(5 - 10.0 ** _pick(rng, [-6, 0, 0, 6]) * loss), limits))


def mixed_losses(rng):
    """A long range of integers, a list and a real entry."""
    whole, listed = ds.Variable(integer=True, bounds=(-1e5, 1e5)), ds.Variable(2, domain=[-1, 0, 2])
    real, A = ds.Variable(bounds=(-3, 3)), rng.normal(size=(9, 4))
    x = ds.hstack([whole, listed, real])
    penalty, limits = _sparsity(rng, x)
    loss = ds.sum(_pick(rng, LOSSES[:4])[0](A @ x - 3 * rng.normal(size=9)))
    points = itertools.product(range(-6, 7), [-1, 0, 2], [-1, 0, 2], np.linspace(-3, 3, 61))
    return Sample(ds.Problem(ds.Minimize(loss + penalty), limits), np.array(list(points)).T)


FAMILIES = [best_subsets, sparse_losses, scorecards, mixed_losses]
