"""Formulas of any kind on a few entries of any kind, and quadratics with real entries."""

import numpy as np

import dsmodel as ds
from support.relaxed import Sample

ATOMS = [
    ds.sin,
    ds.cos,
    ds.tanh,
    ds.abs,
    ds.pos,
    ds.square,
    ds.logistic,
    ds.huber,
    ds.nonzero,
    lambda t: t**3,
    lambda t: ds.exp(ds.sin(t)),
    lambda t: ds.sqrt(ds.abs(t)),
    lambda t: ds.log(1 + t**2),
    lambda t: ds.log1p(ds.pos(t)),
    lambda t: 1 / (0.5 + t**2),
    lambda t: ds.abs(t) ** 1.5,
]
JOINS = [
    lambda a, b: a * b,
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    ds.maximum,
    ds.minimum,
    lambda a, b: ds.log_sum_exp(ds.hstack([a, b])),
    lambda a, b: ds.prod(ds.hstack([a, b, a + 1])),
]


def mixed_entries(rng, n, kinds=(0, 0, 0, 1, 2, 3, 4)):
    makers = [
        lambda: ds.Variable(bounds=(-rng.integers(3), rng.uniform(0.5, 3))),
        lambda: ds.Variable(domain=[-1.5, 0, 0.3, 2]),
        lambda: ds.Variable(boolean=True),
        lambda: ds.Variable(domain=range(-3, 4)),
        lambda: ds.Variable(integer=True, bounds=(-2000, 3000)) / 1024,
    ]
    return [makers[kind]() for kind in rng.choice(kinds, n)]


def formula(rng, xs, depth):
    if depth == 0:
        a, b = (xs[k] for k in rng.integers(len(xs), size=2))
        return [a, a - 0.3, a + rng.normal() * b + rng.normal()][rng.integers(3)]
    if rng.random() < 0.5:
        return ATOMS[rng.integers(len(ATOMS))](formula(rng, xs, depth - 1))
    return JOINS[rng.integers(len(JOINS))](formula(rng, xs, depth - 1), formula(rng, xs, rng.integers(depth)))


def sum_of_formulas(rng, xs):
    return sum(rng.normal() * formula(rng, xs, rng.integers(1, 4)) for _ in range(3)) + 0.1 * sum(xs) ** 2


def any_formula(rng):
    xs = mixed_entries(rng, rng.integers(1, 4))
    limits = [formula(rng, xs, rng.integers(3)) <= rng.uniform(0, 1) for _ in range(rng.integers(3))]
    scale = 10.0 ** rng.choice([-9, 0, 0, 12])
    return Sample(ds.Problem(ds.Minimize(scale * sum_of_formulas(rng, xs)), limits))


def tables_and_jumps(rng):
    x, k = ds.Variable(2, bounds=(-2, 2)), ds.Variable(2, domain=[-1, 0, 3])
    cells = np.where(rng.random((3, 3)) < 0.3, np.inf, rng.normal(size=(3, 3)))
    cells[1, 1] = 0
    cost = ds.table(cells, k[0], k[1]) + ds.table(rng.normal(size=3), k[0]) * x[0] + rng.normal() * ds.l0(x)
    limits = [[], [ds.l0(x) + ds.l0(k) <= 2], [k[0] * k[1] == 0], [x[0] * k[0] == 0]][rng.integers(4)]
    return Sample(ds.Problem(ds.Minimize(cost + ds.sum_squares(x - k / 2 - rng.normal(size=2))), limits))


def real_quadratics(rng):
    n = rng.integers(5, 8)
    x = ds.hstack([*mixed_entries(rng, 2, [0]), *mixed_entries(rng, n - 2)])
    Q, weights = rng.normal(size=(n, n)), rng.integers(-1, 3, n)
    cost = x @ Q @ x + rng.normal(size=n) @ x + rng.choice([0, 1, 3]) * ds.sum_squares(x - 0.3)
    limits = [[], [], [weights @ x <= 1], [x[0] == x[1]], [x[0] + x[1] == 0, weights @ x >= 0.5]][rng.integers(5)]
    return Sample(ds.Problem(ds.Minimize(10.0 ** rng.choice([-9, 0, 0, 12]) * cost), limits))


FAMILIES = [any_formula, tables_and_jumps, real_quadratics]
