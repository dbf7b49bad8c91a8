"""Terms that are a convex or a concave function of a sum of literals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.gates import Apply
from dsmodel.core.arrays import ROUND_OFF, Bools, Floats, Ints, are_whole, gather, owners, reduce_segments
from dsmodel.core.functions import EXP, POS
from dsmodel.core.span import Span
from dsmodel.solvers.bounds.splits.thresholds import literals_of

HINGE = Apply(POS)


class Ridges(NamedTuple):
    """Term r is `weight[r] * gate(low[r] + sizes of its true literals)`. Sizes are positive.

    `errors` holds the round-off in the argument at its two ends.
    """

    gate: Apply
    weight: Floats
    low: Floats
    errors: Floats
    ptr: Ints
    literal: Ints
    size: Floats

    @staticmethod
    def of(gate: Apply, weight: Floats, args: Rows, magnitude: Floats) -> Ridges:
        """`magnitude` is that of the parts of each offset."""
        matrix, ptr = args.matrix, args.matrix.indptr.astype(np.int64)
        falls, rises = (reduce_segments(np.add, np.maximum(sign * matrix.data, 0.0), ptr) for sign in (-1, 1))
        whole = reduce_segments(np.logical_and, are_whole(matrix.data), ptr, True) & are_whole(args.offset)
        errors = args.worst_share * np.stack([magnitude + falls, magnitude + falls + rises])
        errors[:, whole & are_whole(magnitude) & (errors[1] < 1)] = 0.0
        low = args.offset - falls
        low = np.where(low + errors[0] >= gate.floor, np.maximum(low, gate.floor), low)
        return Ridges(gate, weight, low, errors.T, ptr, literals_of(matrix), np.abs(matrix.data))

    @staticmethod
    def conjunctions(weight: Floats, ptr: Ints, literal: Ints) -> Ridges:
        """Terms that cost their weight where all their literals are true."""
        return Ridges(
            HINGE, weight, 1.0 - np.diff(ptr), np.zeros((len(weight), 2)), ptr, literal, np.ones(len(literal))
        )

    def sums(self, by_item: Floats) -> Floats:
        return np.add.reduceat(by_item, self.ptr[:-1])

    @property
    def high(self) -> Floats:
        return self.low + reduce_segments(np.add, self.size, self.ptr)

    def take(self, chosen: Bools) -> Ridges:
        items, ptr = gather(self.ptr, np.flatnonzero(chosen))
        by_term = self.weight[chosen], self.low[chosen], self.errors[chosen]
        return Ridges(self.gate, *by_term, ptr, self.literal[items], self.size[items])

    def unweighted(self, args: Floats) -> Floats:
        return self.gate.function.value(args, self.gate.parameter)

    def shapes(self) -> tuple[Bools, Bools]:
        """Which terms are convex on their whole range, and which of the others are concave."""
        span, function, parameter = Span(self.low, self.high), self.gate.function, self.gate.parameter
        curves = function.curves_on(span, parameter).scaled(self.weight)
        sound = (self.low >= self.gate.floor) & np.isfinite(self.noise) & (np.diff(self.ptr) > 0)
        return sound & (curves.lo >= 0), sound & (curves.hi <= 0) & (curves.lo < 0)

    @property
    def noise(self) -> Floats:
        """In each term's value. Its slope is steepest at an end."""
        ends = np.stack([self.low, self.high], axis=1)
        values = self.unweighted(ends)
        moved = self.unweighted(ends + self.errors) - self.unweighted(np.maximum(ends - self.errors, self.gate.floor))
        return np.abs(self.weight) * (np.abs(moved) + ROUND_OFF * np.abs(values)).sum(axis=1)

    @property
    def is_safe_from_top(self) -> Bools:
        """Whether `noise` covers a sum that is counted down from the top, whose round-off it takes to the low end."""
        moved = self.unweighted(self.low + self.errors[:, 1]) - self.unweighted(self.low)
        return (np.abs(self.weight * moved) <= self.noise) & (self.gate.floor == -np.inf)

    def as_any_literal(self) -> tuple[Bools, Ridges]:
        """Which sums are 0 at one end alone, and for those, the terms nonzero(sum) less their weights."""
        least = reduce_segments(np.minimum, self.size, self.ptr)
        rising, falling = ((end == 0) & (error == 0) for end, error in zip((self.low, self.high), self.errors.T))
        found = (rising | falling) & (least > self.errors[:, 1])
        at_zero = self.literal ^ rising[owners(self.ptr)]
        return found, Ridges.conjunctions(-self.weight, self.ptr, at_zero).take(found)


def product_ridges(weight: Floats, args: Rows, ptr: Ints) -> list[tuple[Bools, Ridges]]:
    """Products of factors that read one node at most: of literals, or of factors that are never 0."""
    matrix, lengths = args.matrix, np.diff(args.matrix.indptr)
    off, on = args.offset, args.offset + reduce_segments(np.add, matrix.data, matrix.indptr)
    item_ptr, literal = matrix.indptr[ptr].astype(np.int64), 2 * matrix.indices.astype(np.int32)

    def everywhere(flags: Bools) -> Bools:
        return reduce_segments(np.logical_and, flags & (lengths <= 1), ptr) & (np.diff(item_ptr) > 0)

    moves = np.repeat(np.arange(len(args)), lengths)
    switched = everywhere((off == 0) | (on == 0) | (lengths == 0))
    height = weight * reduce_segments(np.multiply, np.where(off == 0, on, off), ptr)
    conjunctions = Ridges.conjunctions(height, item_ptr, literal + (off[moves] == 0))
    scaled = everywhere(on * off > 0) & ~switched
    ratios = np.log(on / off)[moves]
    low = reduce_segments(np.add, np.minimum(ratios, 0.0), item_ptr)
    lost = (np.abs(off) + np.abs(on)) / np.minimum(np.abs(on), np.abs(off))  # a small factor is a difference
    errors = np.outer(ROUND_OFF * reduce_segments(np.add, lost, ptr), [1, 1])
    powers = Ridges(Apply(EXP), height, low, errors, item_ptr, literal + (ratios > 0), np.abs(ratios))
    scaled &= np.isfinite(powers.noise) & (height != 0)
    switched &= np.isfinite(height)
    return [(switched, conjunctions.take(switched)), (scaled, powers.take(scaled))]
