"""Terms on three or more entries in a fusion move: a quadratic in the choices that lies above them."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.isolation import isolate
from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.function import LatticeFunction

MOST_ENTRIES = 4  # in a term that is evaluated at every mixture of the two points
_FEATURE_WORK = 10
_KNOWN: WeakKeyDictionary[LatticeFunction, Cliques] = WeakKeyDictionary()


class Majorant(NamedTuple):
    """`linear @ z + mixed @ (z[a] * z[b])`, where z says which entries move."""

    linear: Floats
    a: Ints
    b: Ints
    mixed: Floats

    def least_change(self) -> Floats:
        """What each entry's move adds at least, whichever others move."""
        pull, n = np.minimum(self.mixed, 0), len(self.linear)
        return self.linear + np.bincount(self.a, pull, n) + np.bincount(self.b, pull, n)


class Cliques:
    """The function's terms beyond pairs. It leaves out those on many entries, and then `is_whole` is False."""

    def __init__(self, function: LatticeFunction) -> None:
        self._grid, self._spend, terms = function.grid, function.spend, function.higher
        supports, self._batches = terms.supports, []
        arity = np.diff(supports.indptr)
        self.is_whole = bool((arity <= MOST_ENTRIES).all())
        for count in np.unique(arity[arity <= MOST_ENTRIES]):
            chosen = np.flatnonzero(arity == count)
            support = supports.indices[supports.indptr[chosen, None] + np.arange(count)].astype(np.int64)
            rows = Rows.picking(terms.features[chosen], terms.circuit.size).matrix
            self._batches.append((support, terms.weights[chosen], isolate(terms.circuit, rows, support)))

    @staticmethod
    def of(function: LatticeFunction) -> Cliques:
        if function not in _KNOWN:
            _KNOWN[function] = Cliques(function)
        return _KNOWN[function]

    def majorant(self, x: Ints, to: Ints) -> Majorant:
        """Of the change in value. It is exact for a term whose entries all stay or all move."""
        n, ends = len(x), np.stack([self._grid.at(x), self._grid.at(to)], axis=1)
        linear, pairs = np.zeros(n), sp.csr_array((n, n))
        for support, weights, copies in self._batches:
            count = support.shape[1]
            corners = np.indices([2] * count).reshape(count, -1)
            features = copies.circuit.evaluate(ends[support[:, :, None], corners].reshape(support.size, -1))
            self._spend(_FEATURE_WORK * features.size)
            values = weights * (copies.rows.matrix @ features).T
            singles, doubles = _quadratic_above(values.reshape(*[2] * count, -1))
            linear += np.bincount(support.T.ravel(), singles.ravel(), n)
            for (a, b), mixed in doubles.items():
                pairs = pairs + sp.csr_array((mixed, (support[:, a], support[:, b])), shape=(n, n))
        edges = sp.coo_array(pairs)
        return Majorant(linear, edges.row, edges.col, edges.data)


def _quadratic_above(values: Floats) -> tuple[Floats, dict[tuple[int, int], Floats]]:
    """From each term's values at the corners of a cube, the last axis being the terms'."""
    places = range(values.ndim - 1)
    for axis in places:  # to the coefficients of the polynomial
        values = np.concatenate([np.take(values, [0], axis), np.diff(values, axis=axis)], axis)

    def coefficient(*chosen: int) -> Floats:
        return values[tuple(int(place in chosen) for place in places)]

    singles = np.array([coefficient(place) for place in places])
    doubles = {pair: coefficient(*pair) for pair in combinations(places, 2)}
    for size in range(3, len(places) + 1):
        for chosen in combinations(places, size):
            # A product is at most the mean of its pairs, and at least z[hub] * (the others' sum - size + 2).
            above, below, hub = np.maximum(coefficient(*chosen), 0), np.minimum(coefficient(*chosen), 0), chosen[1]
            singles[hub] -= (size - 2) * below
            for pair in combinations(chosen, 2):
                doubles[pair] = doubles[pair] + 2 * above / (size * (size - 1)) + below * (hub in pair)
    return singles, doubles
