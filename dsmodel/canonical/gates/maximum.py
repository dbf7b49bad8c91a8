"""The maximum of any number of arguments, and its smooth form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsmodel.canonical.gates.base import Gate
from dsmodel.canonical.slopes import Analysed, Signs, Slopes
from dsmodel.core.arrays import Bools, Floats, Ints, mix, owners, pointers, ranges, reduce_segments, row_keys
from dsmodel.core.reducers import REDUCERS
from dsmodel.core.span import Span

_MOST_RIVALS = 12  # arguments that are compared in pairs, whose number grows as the square
_MOST_COMPARED_SLOPES = 4e6  # in all those pairs, which are held at once


class Contest(Gate):
    """Its arguments compete for places, so it is convex in each, and they are substitutes.

    Its Hessian is a sum over pairs a, b of (e_a - e_b)(e_a - e_b)', with weights that are not negative.
    """

    def outer_signs(self, args: Analysed, ptr: Ints) -> Signs:
        arity = np.diff(ptr)
        signs = args.slopes.product_signs(ptr, across=True).negated()
        lengths = np.diff(args.slopes.ptr)
        if lengths.max(initial=0) > 1:
            signs = signs.either(args.slopes.product_signs(np.arange(len(lengths) + 1), across=False).any(ptr))
        signs = signs.times(Span.exactly(1.0 * (arity > 1)))
        doubtful = np.flatnonzero(signs.repels & signs.attracts & (arity <= _MOST_RIVALS))
        if 0 < arity[doubtful] @ np.diff(args.slopes.ptr[ptr])[doubtful] <= _MOST_COMPARED_SLOPES:
            signs.repels[doubtful], signs.attracts[doubtful] = self._between_rivals(args, ptr, doubtful)
        return signs

    def _between_rivals(self, args: Analysed, ptr: Ints, gates: Ints) -> Signs:
        """It bends only where two arguments cross, and there as a convex function of their difference."""
        arity, matrix = np.diff(ptr)[gates], args.matrix
        rows = ranges(ptr[gates], arity)
        later = np.repeat(ptr[gates + 1], arity) - rows - 1
        a, b = np.repeat(rows, later), ranges(rows + 1, later)
        keys = row_keys(matrix.data, mix(matrix.indices), matrix.indptr)
        may_win = self.partials_on(args.values, ptr).hi > 0
        cross = may_win[a] & may_win[b] & (keys[a] != keys[b])
        first, second = args.slopes.take(a), args.slopes.take(b)
        difference = Slopes.summed(
            len(a),
            np.concatenate([owners(first.ptr), owners(second.ptr)]),
            np.concatenate([first.entry, second.entry]),
            Span.joined([first.span, -second.span]),
        )
        signs = difference.product_signs(np.arange(len(a) + 1), across=False)
        return signs.times(Span.exactly(1.0 * cross)).any(pointers(arity * (arity - 1) // 2))


@dataclass(unsafe_hash=True)
class Maximum(Contest):
    """The largest argument or, if `soft`, their log-sum-exp."""

    soft: bool = False

    is_symmetric = is_convex = True

    def __post_init__(self) -> None:
        self.noun = "a log-sum-exp" if self.soft else "a maximum"
        self.is_kinked = self.is_non_expansive = not self.soft
        self.is_symbolic = self.soft

    def values(self, args: Floats, ptr: Ints) -> Floats:
        return REDUCERS["log_sum_exp" if self.soft else "max"](args, ptr)

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        owner = owners(ptr)
        below = args - self.values(args, ptr)[owner]
        shares = np.exp(below) if self.soft else 1.0 * (below == 0)
        return shares / reduce_segments(np.add, shares, ptr)[owner]

    def symbolic(self, sympy: Any, args: list[Any]) -> Any:
        return sympy.log(sympy.Add(*map(sympy.exp, args)))

    def is_whole(self, whole_args: Bools) -> Bools:
        return whole_args & (not self.soft)

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return Span(self.values(args.lo, ptr), self.values(args.hi, ptr)).without_nan()

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        beaten = args.hi < REDUCERS["max"](args.lo, ptr)[owners(ptr)]
        return Span(np.zeros_like(args.lo), np.where(beaten & (not self.soft), 0.0, 1.0))

    def curves_on(self, args: Span, ptr: Ints) -> Span:
        return Span.exactly(np.full(len(ptr) - 1, 1.0 if self.soft else np.inf))
