"""A weighted sum of a circuit's features."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints, Sparse, as_run, is_increasing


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
        parts = pruned.circuit.evaluate(points)[as_run(pruned.features)]
        finite = np.isfinite(parts)
        np.multiply(parts.T, self.weights, out=parts.T)
        if not finite.all():
            parts[~finite] = np.inf
        return parts

    def at(self, points: Floats) -> Any:
        return self.parts(points).sum(axis=0)


def _as_slice(mask: Bools) -> slice | Bools:
    """A family is usually one run of features, which a slice takes without copying."""
    start, count = int(np.argmax(mask)), np.count_nonzero(mask)
    return slice(start, start + count) if mask[start : start + count].all() else mask
