"""The composition rules: which signs a feature's mixed second differences can have.

For f = gate(a_1, ..., a_m), the mixed difference in entries i and j is an average of

    sum over a, b of  gate_ab * slope_i(a) * slope_j(b)   +   sum over a of  gate_a * mixed_ij(a)

The first sum is the gate's own, the second is inherited. The rules below bound the sign of each.
"""

from __future__ import annotations

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from dsmodel.analysis.extremes import MAXIMUM, MINIMUM, extreme_forms
from dsmodel.analysis.ranges import Analysed, Ranges, Slopes
from dsmodel.canonical.circuit import Layer
from dsmodel.canonical.gates import Apply, Gate, LogDet, Maximum, Oracle, Product
from dsmodel.canonical.hashing import row_keys
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Bools, Ints, mix, owners, pointers, ranges, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span

_MOST_RIVALS, _MOST_COMPARED_SLOPES = 12, 4e6


class Signs(NamedTuple):
    """Whether a mixed difference may be positive (two entries repel), and whether one may be negative."""

    repels: Bools
    attracts: Bools

    def times(self, factor: Span) -> Signs:
        up, down = factor.hi > 0, factor.lo < 0
        return Signs((up & self.repels) | (down & self.attracts), (up & self.attracts) | (down & self.repels))

    def any(self, ptr: Ints) -> Signs:
        return Signs(*(reduce_segments(np.logical_or, flags, ptr) for flags in self))

    def either(self, other: Signs) -> Signs:
        return Signs(self.repels | other.repels, self.attracts | other.attracts)

    def take(self, rows: Ints) -> Signs:
        return Signs(self.repels[rows], self.attracts[rows])

    def negated(self) -> Signs:
        return Signs(self.attracts, self.repels)


class Rules:
    """The rules applied to terms: `signs` for each term, and `own[k]` for the gates of `ranges.joint[k]`."""

    def __init__(self, terms: Weighted, entries: Entries) -> None:
        self.terms = terms.pruned
        circuit = self.terms.circuit
        self.ranges = Ranges(circuit, entries)
        self.extremes = extreme_forms(self.ranges)
        self.outer_signs: list[Signs] = []
        signs = Signs(*np.zeros((2, circuit.size), dtype=bool))
        for layer, features, args in self.ranges.joint:
            matrix = layer.args.matrix
            self.outer_signs.append(outer_signs(layer.gate, layer, args))
            total = self.outer_signs[-1]
            if not args.separable.all():
                inner = signs.take(matrix.indices).times(Span.exactly(matrix.data)).any(matrix.indptr)
                total = total.either(inner.times(layer.gate.partials_on(args.values, layer.ptr)).any(layer.ptr))
            signs.repels[features] = total.repels & (self.extremes[features] & MAXIMUM == 0)
            signs.attracts[features] = total.attracts & (self.extremes[features] & MINIMUM == 0)
        self.signs = signs.take(self.terms.features).times(Span.exactly(terms.weights))

    @property
    def ridges(self) -> Bools:
        """Which terms are a scalar function of a sum of single-entry functions."""
        ridge = np.zeros(self.terms.circuit.size, dtype=bool)
        for layer, features, args in self.ranges.joint:
            if isinstance(layer.gate, Apply):
                ridge[features] = args.separable
        return ridge[self.terms.features]


def _directions(slopes: Slopes, ptr: Ints, across: bool, flipped: Bools | None = None) -> Signs:
    """The signs that slope_i * slope_j can have for different entries, within each group of arguments.

    With `across`, the two slopes must also belong to different arguments.
    """
    arg, bounds = owners(slopes.ptr), slopes.ptr[ptr]
    rises, falls = slopes.span.hi > 0, slopes.span.lo < 0
    if flipped is not None:
        rises, falls = np.where(flipped[arg], falls, rises), np.where(flipped[arg], rises, falls)

    def varied(chosen: Bools) -> Bools:
        """Whether each group's chosen slopes are of two or more entries and, if asked, arguments."""
        if not chosen.any():
            return np.zeros(len(ptr) - 1, dtype=bool)
        result = np.ones(len(ptr) - 1, dtype=bool)
        for label in (slopes.entry, arg) if across else (slopes.entry,):
            top = reduce_segments(np.maximum, np.where(chosen, label, -1), bounds, empty=-1)
            result &= reduce_segments(np.logical_or, chosen & (label != np.repeat(top, np.diff(bounds))), bounds)
        return result

    both = reduce_segments(np.logical_or, rises, bounds) & reduce_segments(np.logical_or, falls, bounds)
    opposite = both & varied(rises | falls) if both.any() else both
    return Signs(varied(rises) | varied(falls), opposite)


@singledispatch
def outer_signs(gate: Gate, layer: Layer, args: Analysed) -> Signs:
    """Nothing is known of a table."""
    return Signs(*np.ones((2, layer.count), dtype=bool))


@outer_signs.register
def _(gate: Apply, layer: Layer, args: Analysed) -> Signs:
    return _directions(args.slopes, layer.ptr, across=False).times(gate.function.curves_on(args.values, gate.parameter))


@outer_signs.register
def _(gate: Product, layer: Layer, args: Analysed) -> Signs:
    """gate_ab is the product of the other factors, so their signs must be known."""
    long = np.repeat(np.diff(layer.ptr) > 2, np.diff(layer.ptr))
    negative = long & (args.values.lo < 0)
    unsure = reduce_segments(np.logical_or, negative & (args.values.hi > 0), layer.ptr)
    sign = 1.0 - 2 * (reduce_segments(np.add, negative.astype(np.int64), layer.ptr) % 2)
    signs = _directions(args.slopes, layer.ptr, across=True, flipped=negative)
    return signs.times(Span(np.where(unsure, -1.0, sign), np.where(unsure, 1.0, sign)))


@outer_signs.register
def _(gate: Maximum, layer: Layer, args: Analysed) -> Signs:
    """A maximum is convex in each argument, and its arguments are substitutes."""
    arity = np.diff(layer.ptr)
    signs = _directions(args.slopes, layer.ptr, across=True).negated()
    lengths = np.diff(args.slopes.ptr)
    if lengths.max(initial=0) > 1:
        signs = signs.either(_directions(args.slopes, np.arange(len(lengths) + 1), across=False).any(layer.ptr))
    signs = signs.times(Span.exactly(1.0 * (arity > 1)))
    doubtful = np.flatnonzero(signs.repels & signs.attracts & (arity <= _MOST_RIVALS))
    if 0 < arity[doubtful] @ np.diff(args.slopes.ptr[layer.ptr])[doubtful] <= _MOST_COMPARED_SLOPES:
        signs.repels[doubtful], signs.attracts[doubtful] = _between_rivals(layer, args, doubtful)
    return signs


def _between_rivals(layer: Layer, args: Analysed, gates: Ints) -> Signs:
    """A maximum bends only where two arguments cross, and there as a convex function of their difference."""
    arity, matrix = np.diff(layer.ptr)[gates], layer.args.matrix
    rows = ranges(layer.ptr[gates], arity)
    later = np.repeat(layer.ptr[gates + 1], arity) - rows - 1
    a, b = np.repeat(rows, later), ranges(rows + 1, later)
    keys = row_keys(matrix.data, mix(matrix.indices), matrix.indptr)
    may_win = layer.gate.partials_on(args.values, layer.ptr).hi > 0
    cross = may_win[a] & may_win[b] & (keys[a] != keys[b])
    first, second = args.slopes.take(a), args.slopes.take(b)
    difference = Slopes.summed(
        len(a),
        np.concatenate([owners(first.ptr), owners(second.ptr)]),
        np.concatenate([first.entry, second.entry]),
        Span.joined([first.span, -second.span]),
    )
    signs = _directions(difference, np.arange(len(a) + 1), across=False)
    return signs.times(Span.exactly(1.0 * cross)).any(pointers(arity * (arity - 1) // 2))


@outer_signs.register
def _(gate: LogDet, layer: Layer, args: Analysed) -> Signs:
    """Every second derivative of log det(I + diag(x) K) is minus a square."""
    return _directions(args.slopes, layer.ptr, across=False).negated()


@outer_signs.register
def _(gate: Oracle, layer: Layer, args: Analysed) -> Signs:
    """A promise carries over to arguments that each follow one entry."""
    promised = Span.exactly(
        np.full(layer.count, {"submodular": -1.0, "supermodular": 1.0}.get(gate.promise or "", 0.0))
    )
    joint = reduce_segments(np.logical_or, np.diff(args.slopes.ptr) > 1, layer.ptr) | (gate.promise is None)
    return _directions(args.slopes, layer.ptr, across=True).times(promised).either(Signs(joint, joint))
