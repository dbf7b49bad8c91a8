"""Interval arithmetic on a small circuit's values and first and second derivatives, over many boxes at once.

A kink inside a box makes a second derivative infinite, with the kink's sign. One on the box's boundary is not seen.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.canonical.gates import Gate, Maximum, Product
from dsmodel.core.arrays import ROUND_OFF, Bools, Ints
from dsmodel.core.functions import LOGISTIC, SQUARE
from dsmodel.core.span import Span

_ONE = np.arange(2)  # the pointers of one gate with one argument
_TINY, _LARGE = 1e-150, 1e100  # the chain rule's factors may underflow beyond the first, and matter beyond the second


class Jet(NamedTuple):
    """The last axis runs over the boxes. Before it, `slope` has one over the entries, and `curve` one over pairs."""

    value: Span
    slope: Span
    curve: Span


class Jets:
    """`boxes` has a row for each of the circuit's entries. `pairs` has two rows, of the entries to differentiate by.

    Unless `is_defined` on all of each box, nothing is known of a gate that may be below its floor or at its pole.
    """

    def __init__(self, circuit: Circuit, boxes: Span, pairs: Ints, is_defined: bool = False) -> None:
        (n, count), self._pairs, self._is_defined = boxes.lo.shape, pairs, is_defined
        self._flat = Jet(*(Span.exactly(np.zeros((*shape, count))) for shape in ((), (n,), pairs.shape[1:])))
        units = np.eye(n)[:, :, None] + np.zeros(count)
        self._jets = [Jet(boxes[i], Span.exactly(units[i]), self._flat.curve) for i in range(n)]
        for layer in circuit.layers:
            for first, end in zip(layer.ptr[:-1], layer.ptr[1:]):
                self._jets.append(self._gate(layer.gate, [self.row(layer.args, row) for row in range(first, end)]))

    def row(self, rows: Rows, row: int) -> Jet:
        matrix = rows.matrix
        total = self._flat._replace(value=Span.exactly(self._flat.value.lo + rows.offset[row]))
        for at in range(matrix.indptr[row], matrix.indptr[row + 1]):
            parts = zip(total, self._jets[matrix.indices[at]])
            total = Jet(*(sum_ + part.scaled(matrix.data[at]) for sum_, part in parts))
        return total

    def _gate(self, gate: Gate, args: list[Jet]) -> Jet:
        if gate.is_scalar_function:
            return self._applied(gate, args[0])
        if isinstance(gate, Product):
            return reduce(self._product, args)
        if isinstance(gate, Maximum):
            return reduce(self._soft_maximum if gate.soft else self._maximum, args)
        values = Span(*(np.stack(ends) for ends in zip(*((arg.value.lo, arg.value.hi) for arg in args))))
        moves = np.any([arg.slope.size > 0 for arg in args], axis=0)
        return self._unknown(gate.values_on(values, np.array([0, len(args)]))[0], moves)

    def _unknown(self, value: Span, moves: Bools) -> Jet:
        bends = moves[self._pairs[0]] & moves[self._pairs[1]]
        return Jet(value, self._flat.slope.widened(moves, moves), self._flat.curve.widened(bends, bends))

    def _squared(self, slope: Span) -> Span:
        """The product of the slopes by each pair's two entries."""
        first, second = self._pairs
        return _where((first == second)[:, None], SQUARE.values_on(slope[first], 0.0), slope[first] * slope[second])

    def _applied(self, gate: Gate, u: Jet) -> Jet:
        span = u.value
        if gate.is_sensitive_at_zero:
            band = ROUND_OFF * np.where(span.finite, np.maximum(span.size, 1.0), 1.0)
            span = Span(
                np.where(span.lo <= band, np.minimum(span.lo, 0), span.lo),
                np.where(span.hi >= -band, np.maximum(span.hi, 0), span.hi),
            )
        value, slope, curve = (on(span, _ONE) for on in (gate.values_on, gate.partials_on, gate.curves_on))
        jet = Jet(value, slope * u.slope, curve * self._squared(u.slope) + slope * u.curve)
        inner = u.slope.size
        is_far = ((curve.size < _TINY) & (inner > _LARGE)) | ((inner > 0) & (inner < _TINY) & (curve.size > _LARGE))
        is_lost = np.asarray(is_far.any(axis=0) & gate.is_symbolic)
        if not self._is_defined:  # a function can jump across a pole, even one at which two boxes meet
            is_lost |= (span.lo < gate.floor) | (
                (span.lo <= gate.pole) & (gate.pole <= span.hi) & (gate.floor < gate.pole)
            )
        if not is_lost.any():
            return jet
        unknown = self._unknown(Span.unbounded(span.lo.shape), u.slope.size > 0)
        return Jet(*(_where(is_lost, a, b) for a, b in zip(unknown, jet)))

    def _product(self, u: Jet, v: Jet) -> Jet:
        first, second = self._pairs
        across = u.slope[first] * v.slope[second] + u.slope[second] * v.slope[first]
        slope, curve = u.slope * v.value + v.slope * u.value, u.curve * v.value + v.curve * u.value + across
        return Jet(u.value * v.value, slope, curve)

    def _maximum(self, u: Jet, v: Jet) -> Jet:
        kink = Span(np.zeros(1), np.full(1, np.inf)) * self._squared(u.slope + -v.slope)
        value = Span(np.maximum(u.value.lo, v.value.lo), np.maximum(u.value.hi, v.value.hi))
        either = Jet(value, _hull(u.slope, v.slope), _hull(u.curve, v.curve) + kink)
        u_wins, v_wins = u.value.lo >= v.value.hi, v.value.lo >= u.value.hi
        return Jet(*(_where(u_wins, a, _where(v_wins, b, both)) for a, b, both in zip(u, v, either)))

    def _soft_maximum(self, u: Jet, v: Jet) -> Jet:
        lead = u.value + -v.value
        share, rest = LOGISTIC.slopes_on(lead, 0.0), LOGISTIC.slopes_on(-lead, 0.0)
        bend = LOGISTIC.curves_on(lead, 0.0) * self._squared(u.slope + -v.slope)
        value = Span(np.logaddexp(u.value.lo, v.value.lo), np.logaddexp(u.value.hi, v.value.hi)).without_nan()
        return Jet(value, share * u.slope + rest * v.slope, share * u.curve + rest * v.curve + bend)


def _hull(a: Span, b: Span) -> Span:
    return Span(np.minimum(a.lo, b.lo), np.maximum(a.hi, b.hi))


def _where(chosen: Bools, a: Span, b: Span) -> Span:
    return Span(np.where(chosen, a.lo, b.lo), np.where(chosen, a.hi, b.hi))
