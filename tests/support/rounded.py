"""The atoms in plain NumPy, at many points at once, each number beside how far round-off could have moved it.

The points lie along a last axis that formulas do not see. A forbidden cell is NaN, so no weight lifts its ban.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np


@dataclass(frozen=True)
class Rounded:
    value: np.ndarray
    doubt: np.ndarray
    share: float  # of its result, that each operation adds to the doubt
    decimal: bool = False  # whether the constant 0.1 is a tenth, or the float nearest to that
    rank: np.ndarray | None = None  # of a plain entry in its domain

    __array_ufunc__ = None

    def result(self, value, doubt):
        return Rounded(value, doubt + self.share * np.abs(value), self.share, self.decimal)

    def constant(self, data):
        data = np.asarray(data, dtype=float)
        return (data.astype(str) if self.decimal else data).astype(self.value.dtype)

    def lift(self, other):
        if isinstance(other, Rounded):
            return other
        value = self.constant(other)[..., None]
        return Rounded(value, np.zeros_like(value), self.share, self.decimal)

    def through(self, f):
        value = f(self.value)
        moves = [np.abs(f(self.value + side * self.doubt) - value) for side in (-1, 1)]
        return self.result(value, np.fmax(np.fmax(*moves), 0))

    def __getitem__(self, key):
        rank = None if self.rank is None else self.rank[key]
        return replace(self, value=self.value[key], doubt=self.doubt[key], rank=rank)

    def __neg__(self):
        return replace(self, value=-self.value, rank=None)

    def __add__(self, other):
        other = self.lift(other)
        return self.result(self.value + other.value, self.doubt + other.doubt)

    def __sub__(self, other):
        return self + -self.lift(other)

    def __rsub__(self, other):
        return -self + other

    def __mul__(self, other):
        other = self.lift(other)
        doubt = self.doubt * np.abs(other.value) + other.doubt * np.abs(self.value)
        return self.result(self.value * other.value, doubt)

    def __truediv__(self, number):
        return self.result(self.value / self.constant(number), self.doubt / np.abs(number))

    def __pow__(self, exponent):
        return self.through(lambda value: value**exponent)

    def __matmul__(self, other):
        return sum(self * other)

    def __rmatmul__(self, matrix):
        matrix = self.constant(matrix)
        doubt = np.abs(matrix) @ (self.doubt + self.share * np.abs(self.value))
        return self.result(_sum_in_order(np.moveaxis(matrix[..., None] * self.value, -2, 0)), doubt)

    __radd__, __rmul__ = __add__, __mul__


def _sum_in_order(parts):
    """The order of NumPy's own sums, and so their round-off, changes with the number of points."""
    return reduce(np.add, parts)


def _elementwise(f):
    return lambda x: x.through(f)


abs, square, sqrt, exp, log, log1p = map(_elementwise, (np.abs, np.square, np.sqrt, np.exp, np.log, np.log1p))
sin, cos, tanh = map(_elementwise, (np.sin, np.cos, np.tanh))
pos = _elementwise(lambda value: np.maximum(value, 0))
logistic = _elementwise(lambda value: np.logaddexp(0, value))
huber = _elementwise(lambda value: np.where(np.abs(value) <= 1, value**2, 2 * np.abs(value) - 1))


def Parameter(shape=(), *, value):
    return np.reshape(value, shape)


def nonzero(x):
    return x.result((x.value != 0).astype(x.value.dtype), np.zeros_like(x.doubt))


def sum(x):
    return x.result(_sum_in_order(x.value), (x.doubt + x.share * np.abs(x.value)).sum(axis=0))


def max(x):
    return x.result(x.value.max(axis=0), x.doubt.max(axis=0))


def min(x):
    return -max(-x)


def maximum(x, y):
    y = x.lift(y)
    return x.result(np.maximum(x.value, y.value), np.maximum(x.doubt, y.doubt))


def minimum(x, y):
    return -maximum(-x, -x.lift(y))


def diff(x):
    return x[1:] - x[:-1]


def sum_squares(x):
    return sum(square(x))


def norm1(x):
    return sum(abs(x))


def norm2(x):
    return sqrt(sum_squares(x))


def l0(x):
    return sum(nonzero(x))


def log_sum_exp(x):
    return log(sum(exp(x)))


def coverage(incidence, x, weights):
    return weights @ minimum(incidence.T @ x, 1)


def facility_location(similarity, x):
    return reduce(Rounded.__add__, (max(row * x) for row in similarity))


def table(values, *entries):
    leading = [index[..., None] for index in np.indices(values.shape[: values.ndim - len(entries)], sparse=True)]
    cells = entries[0].constant(np.where(np.isinf(values), np.nan, values))
    value = cells[(*leading, *(entry.rank for entry in entries))]
    return entries[0].result(value, np.zeros_like(value))
