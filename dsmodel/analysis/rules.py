"""The composition rules: which signs a feature's mixed second differences can have.

For f = gate(a_1, ..., a_m), the mixed difference in entries i and j is an average of

    sum over a, b of  gate_ab * slope_i(a) * slope_j(b)   +   sum over a of  gate_a * mixed_ij(a)

Each gate signs the first sum, in `outer_signs`. The second is inherited from its arguments.
"""

from __future__ import annotations

import numpy as np

from dsmodel.analysis.extremes import MAXIMUM, MINIMUM, extreme_forms
from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.slopes import Signs
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Bools
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span


class Rules:
    """The rules applied to terms: `signs` for each term, and `outer_signs[k]` for `ranges.joint[k]`."""

    def __init__(self, terms: Weighted, entries: Entries, tabulates_pairs: bool = False) -> None:
        self.terms = terms.pruned
        circuit = self.terms.circuit
        self.ranges = Ranges(circuit, entries, tabulates_pairs)
        self.extremes = extreme_forms(self.ranges)
        self.outer_signs: list[Signs] = []
        signs = Signs(*np.zeros((2, circuit.size), dtype=bool))
        for layer, features, args in self.ranges.joint:
            matrix = layer.args.matrix
            self.outer_signs.append(layer.gate.outer_signs(args, layer.ptr))
            total = self.outer_signs[-1]
            if not args.separable.all():
                inner = signs.take(matrix.indices).times(Span.exactly(matrix.data)).any(matrix.indptr)
                total = total.either(inner.times(layer.gate.partials_on(args.values, layer.ptr)).any(layer.ptr))
            signs.repels[features] = total.repels & (self.extremes[features] & MAXIMUM == 0)
            signs.attracts[features] = total.attracts & (self.extremes[features] & MINIMUM == 0)
            if (exact := self.ranges.tabulated_signs) is not None:
                signs.repels[features] &= exact.repels[features]
                signs.attracts[features] &= exact.attracts[features]
        self.of_features = signs
        self.signs = signs.take(self.terms.features).times(Span.exactly(terms.weights))

    @property
    def ridges(self) -> Bools:
        """Which terms are a scalar function of a sum of single-entry functions."""
        ridge = np.zeros(self.terms.circuit.size, dtype=bool)
        for layer, features, args in self.ranges.joint:
            if layer.gate.is_scalar_function:
                ridge[features] = args.separable
        return ridge[self.terms.features]
