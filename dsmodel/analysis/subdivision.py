"""Signing a derivative of a function of few entries, by halving their box until interval arithmetic can tell.

A sign that holds on both closed halves holds on the whole. Only a kink along one entry could hide where they meet, so
for that entry's own curvature the halves overlap.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsmodel.analysis.jets import Jet, Jets
from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.clock import checkpoint
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span

_MOST_ENTRIES, _MOST_COEFFICIENTS = 5, 300
_MOST_BOXES, _FIRST_BOXES = 6000, 200  # that may be open at once; and at the start, since each round has a fixed cost
_MOST_ROUNDS = 12
_OVERLAP = 1 / 16


class Subdivision:
    """It works on the hull of the domains, so a proof holds on any values in between too."""

    def __init__(self, terms: Weighted, entries: Entries) -> None:
        needed = terms.circuit.needed_by(terms.features)
        used = np.flatnonzero(needed[: entries.n])
        self._box, self._is_defined = Span(entries.lo[used], entries.hi[used]), bool(entries.connected[used].all())
        self._moving = np.flatnonzero(self._box.lo < self._box.hi)
        self.applies = len(used) <= _MOST_ENTRIES and len(self._moving) > 0 and bool(self._box.finite.all())
        if self.applies:
            self._circuit, number = terms.circuit.kept(needed)
            self._total = Rows.single(number[terms.features], terms.weights, self._circuit.size)
            layers = self._circuit.layers
            self.applies = sum(k.args.matrix.nnz for k in layers) <= _MOST_COEFFICIENTS and not self._circuit.forbids

    def never_mixes(self, sign: int) -> bool:
        """Whether no mixed difference has that sign."""
        pairs = self._moving[np.array(np.triu_indices(len(self._moving), 1))]
        return self._holds(pairs, lambda jet: jet.curve.scaled(np.array(sign)).hi, 0.0)

    def is_monotone(self, way: int) -> bool:
        return self._holds(np.zeros((2, 0), int), lambda jet: jet.slope[self._moving].scaled(np.array(-way)).hi, 0.0)

    def is_concave_along_entries(self) -> bool:
        return self._holds(np.stack([self._moving] * 2), lambda jet: jet.curve.hi, _OVERLAP)

    def _holds(self, pairs: Ints, most: Callable[[Jet], Floats], overlap: float) -> bool:
        """Whether nothing that `most` bounds from above is ever positive."""
        if not self.applies:
            return False
        boxes, turn = self._box[:, None], 0
        for _ in range(_MOST_ROUNDS):
            checkpoint()
            is_open = ~(most(Jets(self._circuit, boxes, pairs, self._is_defined).row(self._total, 0)) <= 0).all(axis=0)
            boxes = boxes[:, is_open]
            if not 0 < is_open.sum() <= _MOST_BOXES:
                return not is_open.any()
            wanted = max(2 * is_open.sum(), _FIRST_BOXES)
            while boxes.lo.shape[1] < wanted:
                boxes, turn = _halved(boxes, self._moving[turn % len(self._moving)], overlap), turn + 1
        return False


def _halved(boxes: Span, entry: int, overlap: float) -> Span:
    """At 0 if that is well inside, since kinks and changes of sign tend to lie there."""
    lo, hi = boxes.lo[entry], boxes.hi[entry]
    middle = np.where((lo < -hi / 8) & (hi > -lo / 8), 0.0, lo / 2 + hi / 2)
    lower, upper = boxes.hi.copy(), boxes.lo.copy()
    lower[entry], upper[entry] = middle + overlap * (hi - middle), middle - overlap * (middle - lo)
    return Span(np.hstack([boxes.lo, upper]), np.hstack([lower, boxes.hi]))
