"""The composition rules: which signs a feature's mixed second differences can have.

For f = gate(a_1, ..., a_m), the mixed difference in entries i and j is an average of

    sum over a, b of  gate_ab * slope_i(a) * slope_j(b)   +   sum over a of  gate_a * mixed_ij(a)

The first sum is the gate's own, the second is inherited. The rules below bound the sign of each.
"""

from __future__ import annotations

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Bools, Ints, owners, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span
from dsmodel.terms.circuit import Layer
from dsmodel.terms.gates import Apply, Gate, LogDet, Maximum, Oracle, Product
from dsmodel.terms.ranges import Analysed, Ranges
from dsmodel.terms.weighted import Weighted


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
    """The rules applied to some terms: `signs` for each term, and `own[k]` for the gates of `ranges.joint[k]`."""

    def __init__(self, terms: Weighted, entries: Entries) -> None:
        self.terms = terms.alone
        circuit = self.terms.circuit
        self.ranges = Ranges(circuit, entries)
        self.own: list[Signs] = []
        signs = Signs(*np.zeros((2, circuit.size), dtype=bool))
        for layer, features, args in self.ranges.joint:
            matrix = layer.args.matrix
            self.own.append(own_signs(layer.gate, layer, args))
            total = self.own[-1]
            if not args.separable.all():
                inner = signs.take(matrix.indices).times(Span.exactly(matrix.data)).any(matrix.indptr)
                total = total.either(
                    inner.times(layer.gate.partials_on(args.values, layer.ptr)).any(layer.ptr)
                )
            signs.repels[features], signs.attracts[features] = total
        self.signs = signs.take(self.terms.features).times(Span.exactly(terms.weights))

    @property
    def ridges(self) -> Bools:
        """Which terms are a scalar function of a sum of single-entry functions."""
        ridge = np.zeros(self.terms.circuit.size, dtype=bool)
        for layer, features, args in self.ranges.joint:
            if isinstance(layer.gate, Apply):
                ridge[features] = args.separable
        return ridge[self.terms.features]

    def reason(self, term: int) -> str:
        """The rule behind a term's signs."""
        feature = self.terms.features[term]
        layer, features, args = next(batch for batch in self.ranges.joint if feature in batch[1])
        gate, at = layer.gate, int(np.searchsorted(features, feature))
        rows = slice(layer.ptr[at], layer.ptr[at + 1])
        slopes = args.slopes.span[args.slopes.ptr[rows.start] : args.slopes.ptr[rows.stop]]
        aligned = (slopes.lo >= 0).all() or (slopes.hi <= 0).all()
        direction = "move the same way in every entry" if aligned else "move in known directions"
        negated = ", with a negative weight" if self.terms.weights[term] < 0 else ""
        if isinstance(gate, Apply):
            curve = gate.function.curves_on(args.values[rows], gate.parameter)
            shape = "linear" if curve.size[0] == 0 else "convex" if curve.lo[0] >= 0 else "concave"
            if args.separable[rows].all():
                inner = f"a sum of single-entry functions that {'move the same way' if aligned else 'oppose each other'}"
            else:
                inner = "a monotone function of known class" if aligned else "a function of known class"
            where = f"on [{args.values.lo[rows][0]:.4g}, {args.values.hi[rows][0]:.4g}]"
            return f"{gate.function.name} is {shape} {where}, and is applied to {inner}{negated}"
        if isinstance(gate, Oracle):
            return f"promised to be {gate.promise}{negated}"
        name = {Product: "a product", LogDet: "a log-determinant"}.get(type(gate), "a maximum")
        return f"{'a log-sum-exp' if gate == Maximum(soft=True) else name} of functions that {direction}{negated}"


def _directions(args: Analysed, ptr: Ints, across: bool, flipped: Bools | None = None) -> Signs:
    """The signs that slope_i * slope_j can have for different entries, within each group of arguments.

    With `across`, the two slopes must also belong to different arguments.
    """
    slopes = args.slopes
    arg, bounds = owners(slopes.ptr), slopes.ptr[ptr]
    rises, falls = slopes.span.hi > 0, slopes.span.lo < 0
    if flipped is not None:
        rises, falls = np.where(flipped[arg], falls, rises), np.where(flipped[arg], rises, falls)

    def varied(chosen: Bools) -> Bools:
        result = np.ones(len(ptr) - 1, dtype=bool)
        for label in (slopes.entry, arg) if across else (slopes.entry,):
            top = reduce_segments(np.maximum, np.where(chosen, label, -1), bounds, empty=-1)
            result &= reduce_segments(
                np.logical_or, chosen & (label != np.repeat(top, np.diff(bounds))), bounds
            )
        return result

    both = reduce_segments(np.logical_or, rises, bounds) & reduce_segments(np.logical_or, falls, bounds)
    opposite = both & varied(rises | falls) if both.any() else both
    return Signs(varied(rises) | varied(falls), opposite)


@singledispatch
def own_signs(gate: Gate, layer: Layer, args: Analysed) -> Signs:
    """Nothing is known of a table."""
    return Signs(*np.ones((2, layer.count), dtype=bool))


@own_signs.register
def _(gate: Apply, layer: Layer, args: Analysed) -> Signs:
    return _directions(args, layer.ptr, across=False).times(
        gate.function.curves_on(args.values, gate.parameter)
    )


@own_signs.register
def _(gate: Product, layer: Layer, args: Analysed) -> Signs:
    """gate_ab is the product of the other factors, so their signs must be known."""
    long = np.repeat(np.diff(layer.ptr) > 2, np.diff(layer.ptr))
    negative = long & (args.values.lo < 0)
    unsure = reduce_segments(np.logical_or, negative & (args.values.hi > 0), layer.ptr)
    sign = 1.0 - 2 * (reduce_segments(np.add, negative.astype(np.int64), layer.ptr) % 2)
    signs = _directions(args, layer.ptr, across=True, flipped=negative)
    return signs.times(Span(np.where(unsure, -1.0, sign), np.where(unsure, 1.0, sign)))


@own_signs.register
def _(gate: Maximum, layer: Layer, args: Analysed) -> Signs:
    """A maximum is convex in each argument, and its arguments are substitutes."""
    within = _directions(args, np.arange(len(layer.args) + 1), across=False).any(layer.ptr)
    signs = within.either(_directions(args, layer.ptr, across=True).negated())
    return signs.times(Span.exactly(1.0 * (np.diff(layer.ptr) > 1)))


@own_signs.register
def _(gate: LogDet, layer: Layer, args: Analysed) -> Signs:
    """Every second derivative of log det(I + diag(x) K) is minus a square."""
    return _directions(args, layer.ptr, across=False).negated()


@own_signs.register
def _(gate: Oracle, layer: Layer, args: Analysed) -> Signs:
    """A promise carries over to arguments that each follow one entry."""
    promised = Span.exactly(
        np.full(layer.count, {"submodular": -1.0, "supermodular": 1.0}.get(gate.promise or "", 0.0))
    )
    joint = reduce_segments(np.logical_or, np.diff(args.slopes.ptr) > 1, layer.ptr) | (gate.promise is None)
    return _directions(args, layer.ptr, across=True).times(promised).either(Signs(joint, joint))
