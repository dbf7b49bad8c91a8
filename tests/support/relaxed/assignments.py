"""Entries that all differ, and share a table or two."""

import itertools

import numpy as np

import dsmodel as ds
from support.relaxed import Sample


def assignment(rng):
    n = int(rng.integers(4, 6))
    width = n + int(rng.integers(2))
    flow, distance = rng.integers(-2, 5, (n, n)), rng.normal(size=(width, width)) * 10.0 ** rng.integers(-3, 4)
    flow, distance = [(flow + flow.T, distance), (flow, distance + distance.T), (flow, distance)][rng.integers(3)]
    p = ds.Variable(n, domain=range(width))
    cost = ds.sum(flow * ds.Constant(distance)[p[:, None], p]) + ds.sum(ds.table(rng.normal(size=(n, width)), p))
    apart = [p[i] != p[j] for i, j in itertools.combinations(range(n), 2)]
    rules = [[ds.all_different(p)], apart, [ds.all_different(p), p[0] == 1, p[1] != 2]][rng.integers(3)]
    rules = rules + [[], [p[1] < p[2]], [p[1] + p[2] + p[3] <= 7, p[0] * p[1] * p[3] != 4]][rng.integers(3)]
    return Sample(ds.Problem(ds.Minimize(cost), rules))


def loads(rng):
    t = ds.Variable(6, domain=range(3))
    load = rng.uniform(1, 9, 6) @ (t[:, None] == np.arange(3)) + rng.normal(size=3)
    return Sample(ds.Problem(ds.Minimize(ds.max(load) - rng.integers(2) * ds.min(load) + 0.1 * rng.normal(size=6) @ t)))


FAMILIES = [assignment, loads]
