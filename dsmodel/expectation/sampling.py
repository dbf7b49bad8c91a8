"""Estimating a mean, and its gradient, from random points."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dsmodel.canonical.model import Terms
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import CHUNK_CELLS, Floats, Ints
from dsmodel.core.entries import Entries

if TYPE_CHECKING:
    from dsmodel.lattice.function import LatticeFunction


class SampledMean:
    """Every call draws the same uniform numbers, so estimates repeat, and those at nearby chances err alike."""

    def __init__(self, terms: Weighted, entries: Entries, samples: int, seed: int) -> None:
        self._terms, self._entries, self._samples, self._seed = terms.pruned, entries, samples, seed

    def _draws(self, p: Floats) -> Iterator[Ints]:
        """Batches of points, as rows of levels."""
        circuit, random = self._terms.circuit, np.random.default_rng(self._seed)
        step = max(1, CHUNK_CELLS // (circuit.size + max((len(layer.args) for layer in circuit.layers), default=0)))
        for start in range(0, self._samples, step):
            yield (random.random((min(step, self._samples - start), len(p))) < p) * (self._entries.grid.sizes - 1)

    def value(self, p: Floats) -> tuple[Floats, Floats]:
        """The estimate and its standard error."""
        grid = self._entries.grid
        return self._summary(self._terms.at(np.where(levels, grid.hi, grid.lo).T) for levels in self._draws(p))

    def gradient(self, p: Floats) -> tuple[Floats, Floats]:
        return self._summary(np.array([self._rises(point) for point in levels]) for levels in self._draws(p))

    def _rises(self, levels: Ints) -> Floats:
        """For each entry, the value with it up less the value with it down."""
        grid, costs = self._entries.grid, self._function.move_costs(levels)
        costs[grid.slots(levels)] = 0.0
        return costs[grid.ptr[1:] - 1] - costs[grid.ptr[:-1]]

    @cached_property
    def _function(self) -> LatticeFunction:
        from dsmodel.lattice.function import LatticeFunction

        grid = self._entries.grid
        return LatticeFunction.of(Terms.of(self._terms, 0.0, self._entries), grid, np.array(grid.lo))

    def _summary(self, batches: Iterator[Floats]) -> tuple[Floats, Floats]:
        first = next(batches)
        origin = first[0]  # sums of squares about a sample keep their digits
        total, squares = (first - origin).sum(axis=0), ((first - origin) ** 2).sum(axis=0)
        for batch in batches:
            total, squares = total + (batch - origin).sum(axis=0), squares + ((batch - origin) ** 2).sum(axis=0)
        count = self._samples
        return origin + total / count, np.sqrt(np.maximum(squares - total**2 / count, 0.0) / (count * (count - 1)))
