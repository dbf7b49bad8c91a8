"""Every atom of dsmodel, from its definition, in plain NumPy."""

import numpy as np

abs, square, sqrt, power = np.abs, np.square, np.sqrt, np.power
exp, log, log1p, sin, cos, tanh = np.exp, np.log, np.log1p, np.sin, np.cos, np.tanh
maximum, minimum = np.maximum, np.minimum
sum, max, min, prod = np.sum, np.max, np.min, np.prod
diff, reshape, hstack, vstack = np.diff, np.reshape, np.hstack, np.vstack
sign, floor, ceil, cumsum, var, convolve = np.sign, np.floor, np.ceil, np.cumsum, np.var, np.convolve


def pos(x):
    return np.maximum(x, 0.0)


def entr(x):
    return -x * np.log(np.where(x == 0, 1, x))


def inv_pos(x):
    return 1 / x


def sum_largest(x, k, axis=None):
    ordered = -np.sort(-np.ravel(x) if axis is None else -np.moveaxis(x, axis, -1))
    return ordered @ np.clip(k - np.arange(ordered.shape[-1]), 0, 1)


def sum_smallest(x, k, axis=None):
    return -sum_largest(-x, k, axis)


def geo_mean(x, axis=None):
    return np.prod(x, axis) ** (np.size(np.prod(x, axis)) / np.size(x))


def nonzero(x):
    return 1.0 * (x != 0)


def logistic(x):
    return np.logaddexp(0.0, x)


def huber(x, M=1):
    return np.where(np.abs(x) <= M, np.square(x), 2 * M * np.abs(x) - M**2)


def log_sum_exp(x, axis=None):
    return np.logaddexp.reduce(x, axis=axis)


def sum_squares(x):
    return np.sum(np.square(x))


def quad_form(x, Q):
    return x @ (Q @ x)


def norm1(x):
    return np.sum(np.abs(x))


def norm2(x):
    return np.sqrt(sum_squares(x))


def l0(x):
    return np.sum(nonzero(x))


def lq(x, q):
    return np.sum(nonzero(x) * np.abs(x) ** q)


def total_variation(x):
    return np.sum([norm1(np.diff(x, axis=axis)) for axis in range(x.ndim)])


def cut(adjacency, x):
    return np.sum(np.triu(adjacency, 1) * np.abs(x[:, None] - x[None, :]))


def coverage(sets, x, weights=None):
    covered = set().union(*(sets[j] for j in np.flatnonzero(x)))
    return np.sum([1.0 if weights is None else weights[element] for element in covered])


def facility_location(similarity, x):
    return np.sum(np.max(similarity * x, axis=1))


def log_det(K, x):
    return np.linalg.slogdet(np.eye(len(K)) + np.diag(x) @ K)[1]


def directed_cut(adjacency, x):
    return np.sum(adjacency * pos(x[:, None] - x[None, :]))


def log_det_subset(L, z):
    return np.linalg.slogdet(L[np.ix_(z == 1, z == 1)])[1]


def mutual_information(K, z):
    return (log_det_subset(K, z) + log_det_subset(K, 1 - z) - np.linalg.slogdet(K)[1]) / 2


def rank(A, z):
    return float(np.linalg.matrix_rank(A * z))


def table(values, *ranks):
    """Look up by rank, which is the entry itself on a domain 0..k-1."""
    leading = np.indices(values.shape[: values.ndim - len(ranks)], sparse=True)
    return values[(*leading, *(np.asarray(rank).astype(int) for rank in ranks))]


def function(f, x, modularity=None):
    return f(x)


Constant, where = np.asarray, np.where


def implies(a, b):
    return np.logical_or(np.logical_not(a), b)


def all_different(x, axis=None):
    ordered = np.sort(x, axis=axis)
    return np.all(np.diff(ordered, axis=axis or 0) != 0, axis=axis)


def nearest(costs, z):
    return np.sum(np.min(np.where(z == 1, costs, np.inf), axis=1))
