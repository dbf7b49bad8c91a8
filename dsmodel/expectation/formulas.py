"""Closed forms for the means of gates. Each reader takes the gates of a batch that it has a formula for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsmodel.canonical.circuit import Layer, Rows
from dsmodel.canonical.gates import Apply, Maximum
from dsmodel.canonical.isolation import tabulate
from dsmodel.canonical.quadratic import FACTORS
from dsmodel.core.arrays import Floats, Ints, Sparse, csr, groups_of, owners, pointers, reduce_segments
from dsmodel.core.functions import EXP
from dsmodel.expectation.coins import Coins, Formula, Padded


@dataclass
class Affine:
    features: Ints
    rows: Rows

    def means(self, p: Floats) -> Floats:
        return self.rows.at(p)

    def gradient(self, p: Floats, weights: Floats) -> Floats:
        return weights @ self.rows.matrix


@dataclass
class Quadratics:
    """The product of two affine functions' means, plus their covariance."""

    features: Ints
    left: Rows
    right: Rows
    shared: Sparse

    @staticmethod
    def read(coins: Coins, layer: Layer, features: Ints) -> Formula | None:
        gates = np.flatnonzero(np.diff(layer.ptr) == FACTORS.get(layer.gate, -1))
        if not len(gates):
            return None
        args = coins.modular_part(layer.args)
        left, right = args.take(layer.ptr[gates]), args.take(layer.ptr[gates + 1] - 1)
        return Quadratics(features[gates], left, right, left.matrix * right.matrix)

    def means(self, p: Floats) -> Floats:
        return self.left.at(p) * self.right.at(p) + self.shared @ (p * (1 - p))

    def gradient(self, p: Floats, weights: Floats) -> Floats:
        of_means = (weights * self.right.at(p)) @ self.left.matrix + (weights * self.left.at(p)) @ self.right.matrix
        return of_means + (weights @ self.shared) * (1 - 2 * p)


@dataclass
class Exponentials:
    """The exponential of a sum is a product of independent factors, which are multiplied as logarithms."""

    features: Ints
    rows: Rows

    @staticmethod
    def read(coins: Coins, layer: Layer, features: Ints) -> Formula | None:
        return Exponentials(features, coins.modular_part(layer.args)) if layer.gate == Apply(EXP) else None

    def _logs(self, p: Floats) -> tuple[Floats, Floats]:
        """Of each factor's mean, and of each product's."""
        matrix = self.rows.matrix
        factors = np.logaddexp(np.log1p(-p[matrix.indices]), np.log(p[matrix.indices]) + matrix.data)
        return factors, self.rows.offset + reduce_segments(np.add, factors, matrix.indptr)

    def means(self, p: Floats) -> Floats:
        return np.exp(self._logs(p)[1])

    def gradient(self, p: Floats, weights: Floats) -> Floats:
        matrix, (factors, products) = self.rows.matrix, self._logs(p)
        owner, rise = owners(matrix.indptr), matrix.data
        larger = np.exp(products[owner] - factors + np.maximum(rise, 0.0))
        return np.bincount(matrix.indices, -weights[owner] * larger * np.sign(rise) * np.expm1(-np.abs(rise)), len(p))


@dataclass
class Maxima:
    """Maxima whose arguments each follow a coin of their own. The highest argument that is up decides.

    The arguments are sorted downwards by `height`, their upper value over the `floor`, which is the least maximum.
    """

    features: Ints
    floor: Floats
    batches: list[Padded]
    coin: Ints
    falls: Floats  # whether the argument is up when its coin is 0
    height: Floats

    @staticmethod
    def read(coins: Coins, layer: Layer, features: Ints) -> Formula | None:
        if layer.gate != Maximum():
            return None
        args = coins.modular_part(layer.args)
        is_plain = reduce_segments(np.logical_and, np.diff(args.matrix.indptr) <= 1, layer.ptr)
        is_apart = np.diff(args.matrix.indptr[layer.ptr]) == _distinct_coins(args.matrix, layer.ptr)
        gates = np.flatnonzero(is_plain & is_apart)
        if not len(gates):
            return None
        layer = Layer(layer.gate, layer.start, args, layer.ptr).take(gates)
        matrix, offset = layer.args.matrix, layer.args.offset
        floor = reduce_segments(np.maximum, offset + np.minimum(matrix.sum(axis=1), 0.0), layer.ptr)
        row = owners(matrix.indptr)
        gate = owners(layer.ptr)[row]
        height = np.maximum(offset[row] + np.maximum(matrix.data, 0.0) - floor[gate], 0.0)
        order = np.lexsort((-height, gate))
        batches = Padded.of(pointers(np.bincount(gate, minlength=len(gates))))
        return Maxima(features[gates], floor, batches, matrix.indices[order], matrix.data[order] < 0, height[order])

    def _chances(self, p: Floats, batch: Padded) -> tuple[Floats, Floats]:
        """That each argument is up, and that no higher one is."""
        up = np.abs(self.falls[batch.at] - p[self.coin[batch.at]]) * batch.used
        return up, np.cumprod(np.vstack([np.ones(up.shape[1]), 1 - up[:-1]]), axis=0)

    def means(self, p: Floats) -> Floats:
        means = self.floor.copy()
        for batch in self.batches:
            up, unbeaten = self._chances(p, batch)
            means[batch.segments] += (up * unbeaten * self.height[batch.at]).sum(axis=0)
        return means

    def gradient(self, p: Floats, weights: Floats) -> Floats:
        gradient = np.zeros(len(p))
        for batch in self.batches:
            up, unbeaten = self._chances(p, batch)
            lead, best_below = self.height[batch.at], np.zeros(up.shape[1])
            for rank in reversed(range(len(up))):
                lead[rank] -= best_below
                best_below += up[rank] * lead[rank]
            slopes = weights[batch.segments] * unbeaten * lead * (1 - 2 * self.falls[batch.at])
            gradient += np.bincount(self.coin[batch.at][batch.used], slopes[batch.used], len(p))
        return gradient


def _distinct_coins(args: Sparse, ptr: Ints) -> Ints:
    """How many coins the arguments of each gate follow."""
    merged = csr(np.ones(args.nnz), args.indices.copy(), args.indptr[ptr], args.shape[1])
    merged.sum_duplicates()
    return np.diff(merged.indptr)


@dataclass
class Tabulated:
    """Features on equally many entries, by their value at every combination."""

    features: Ints
    support: Ints
    values: Floats

    @staticmethod
    def read(coins: Coins, features: Ints) -> list[Formula]:
        circuit, formulas = coins.circuit, list[Formula]()
        for group in groups_of(np.diff(coins.supports.indptr)[features]) if len(features) else ():
            some = features[group]
            support = coins.supports[some].indices.reshape(len(some), -1).astype(np.int64)
            values = tabulate(circuit, Rows.picking(some, circuit.size).matrix, support, coins.grid)[0]
            formulas.append(Tabulated(some, support, values.reshape(len(some), -1)))
        return formulas

    def _averages(self, p: Floats) -> list[Floats]:
        """The tables, averaged over none of their entries, over the first, over the first two, and so on."""
        tables = [self.values]
        for chance in p[self.support.T, None]:
            low, high = np.hsplit(tables[-1], 2)
            tables.append((1 - chance) * low + chance * high)
        return tables

    def means(self, p: Floats) -> Floats:
        return self._averages(p)[-1][:, 0]

    def gradient(self, p: Floats, weights: Floats) -> Floats:
        gradient, shares = np.zeros(len(p)), weights[:, None]
        for coin, table in zip(self.support.T[::-1], self._averages(p)[-2::-1]):
            low, high = np.hsplit(table, 2)
            gradient += np.bincount(coin, (shares * (high - low)).sum(axis=1), len(p))
            shares = np.hstack([shares * (1 - p[coin, None]), shares * p[coin, None]])
        return gradient
