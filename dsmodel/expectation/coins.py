"""A circuit on two-valued entries, read as a function of coins: coin i is 1 where entry i has its upper value."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.core.arrays import Bools, Floats, Ints, Sparse, groups_of, reduce_segments, zero_band
from dsmodel.core.grid import Grid


class Formula(Protocol):
    """The exact means of some features."""

    features: Ints

    def means(self, p: Floats) -> Floats: ...

    def gradient(self, p: Floats, weights: Floats) -> Floats:
        """Of `weights @ means(p)`."""


class Coins:
    """Any function of one coin is affine in it, so a sum of such functions is an affine function of the coins."""

    def __init__(self, circuit: Circuit, grid: Grid) -> None:
        self.circuit, self.grid = circuit, grid
        self.is_single = circuit.reach.count <= 1
        self._low = np.where(self.is_single, circuit.evaluate(grid.lo), 0.0)
        moving = np.flatnonzero(circuit.reach.count == 1)
        rise = (circuit.evaluate(grid.hi) - self._low)[moving]
        self._rise = sp.csr_array((rise, (moving, circuit.reach.first[moving])), shape=(circuit.size, circuit.n))

    def modular_part(self, rows: Rows) -> Rows:
        """The rows on the coins, without the features that join entries."""
        matrix = sp.csr_array(rows.matrix @ self._rise)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return Rows(matrix, rows.at(self._low))

    def settled(self, values: Floats, rows: Rows) -> Floats:
        """Values of the rows, with 0 for those that evaluation would read as 0."""
        sizes = rows.magnitude(np.abs(self._low) + abs(self._rise).sum(axis=1))
        return np.where(np.abs(values) <= zero_band(sizes), 0.0, values)

    def has_modular_args(self, layer: Layer) -> Bools:
        return reduce_segments(np.logical_and, self.is_single[layer.args.matrix.indices], layer.reads, empty=True)

    @cached_property
    def supports(self) -> Sparse:
        """The entries of each feature."""
        return self.circuit.supports(Rows.picking(np.arange(self.circuit.size), self.circuit.size).matrix)


class Padded(NamedTuple):
    """Some segments of a flat array, as the columns of a matrix of positions. `used` is False on the padding."""

    segments: Ints
    at: Ints
    used: Bools

    @staticmethod
    def of(ptr: Ints, kinds: Ints | int = 0) -> list[Padded]:
        """The segments that are not empty, in batches of one kind and of about one length."""
        lengths = np.diff(ptr)
        batches = []
        for segments in groups_of(64 * kinds + np.frexp(lengths)[1]) if len(lengths) else ():
            place = np.arange(lengths[segments].max())[:, None]
            used = place < lengths[segments]
            if used.any():
                batches.append(Padded(segments, ptr[segments] + place * used, used))
        return batches
