"""A weighted sum of a circuit's features."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints, Sparse, as_run, is_increasing

_LONG_SUM = 2**20  # terms: from so many, their values are added up as they come, and not stored


@dataclass(frozen=True, eq=False)
class Weighted:
    """The sum of `weights * features`, the features being sorted and distinct and the weights non-zero."""

    circuit: Circuit
    features: Ints
    weights: Floats

    @staticmethod
    def summed(circuit: Circuit, features: Ints, weights: Floats) -> Weighted:
        """Merges repeats, and drops weights that cancel to round-off."""
        if not is_increasing(features):
            features, group = np.unique(features, return_inverse=True)
            total, size = np.bincount(group, weights), np.bincount(group, np.abs(weights))
            weights = np.where(np.abs(total) > FEW_ROUNDINGS * size, total, 0.0)
        return Weighted(circuit, features, weights)[weights != 0]

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, chosen: Any) -> Weighted:
        if isinstance(chosen, np.ndarray) and chosen.dtype == bool and len(chosen) == len(self):
            if chosen.all():
                return self
            chosen = _as_slice(chosen)
        return Weighted(self.circuit, self.features[chosen], self.weights[chosen])

    def __add__(self, other: Weighted) -> Weighted:
        if not (len(self) and len(other)):
            return self if len(self) else other
        features = np.concatenate([self.features, other.features])
        return Weighted.summed(self.circuit, features, np.concatenate([self.weights, other.weights]))

    def __neg__(self) -> Weighted:
        return Weighted(self.circuit, self.features, -self.weights)

    @cached_property
    def pruned(self) -> Weighted:
        """The same sum on a circuit that holds nothing else."""
        if self.is_linear:
            return Weighted(Circuit(self.circuit.n, []), self.features, self.weights)
        needed = self.circuit.needed_by(as_run(self.features), entries=True)
        if needed.all():
            return Weighted(self.circuit, self.features, self.weights)
        circuit, number = self.circuit.kept(needed)
        return Weighted(circuit, number[self.features], self.weights)

    @property
    def is_linear(self) -> bool:
        return not len(self) or bool(self.features[-1] < self.circuit.n)

    @cached_property
    def supports(self) -> Sparse:
        """The entries of each feature."""
        pruned = self.pruned
        return pruned.circuit.supports(Rows.picking(pruned.features, pruned.circuit.size).matrix)

    def parts(self, points: Floats) -> Floats:
        """Each weighted feature's value. A forbidden cell is +inf whatever its weight's sign."""
        pruned = self.pruned
        return _weigh(pruned.circuit.evaluate(points)[as_run(pruned.features)], self.weights)

    def at(self, points: Floats) -> Any:
        if points.ndim > 1 or len(self) < _LONG_SUM:
            return self.parts(points).sum(axis=0)
        features, sums = self.pruned.features, []
        for start, values in self.pruned.circuit.streamed(points):
            terms = slice(*np.searchsorted(features, np.array([start, start + len(values)], features.dtype)))
            sums.append(_weigh(np.array(values[as_run(features[terms], start)], float), self.weights[terms]).sum())
        return np.sum(sums)


def _weigh(values: Floats, weights: Floats) -> Floats:
    """In place."""
    finite = np.isfinite(values)
    np.multiply(values.T, weights, out=values.T)
    if not finite.all():
        values[~finite] = np.inf
    return values


def _as_slice(mask: Bools) -> slice | Bools:
    """A family is usually one run of features, which a slice takes without copying."""
    start, count = int(np.argmax(mask)), np.count_nonzero(mask)
    return slice(start, start + count) if mask[start : start + count].all() else mask
