"""The sum of the few largest arguments."""

from dataclasses import dataclass

import numpy as np

from dsmodel.canonical.gates.maximum import Contest
from dsmodel.core.arrays import Bools, Floats, Ints, owners, reduce_segments
from dsmodel.core.reducers import of_largest
from dsmodel.core.span import Span

_HALVINGS = 50  # of the search for the level that `count` arguments pass
_SATURATED = 40.0  # a sigmoid this far out is 0 or 1 in float64


@dataclass(frozen=True)
class Largest(Contest):
    """Each gate has more than `count` arguments. It is the least, over t, of count * t + the sum of pos(a - t)."""

    count: int

    noun = "a sum of the largest"
    is_symmetric = is_kinked = True

    def values(self, args: Floats, ptr: Ints) -> Floats:
        return of_largest(np.add, args, ptr, self.count)

    def cutoffs(self, args: Floats, ptr: Ints) -> Floats:
        """Each gate's least argument that counts."""
        return of_largest(np.minimum, args, ptr, self.count)

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        """Arguments that tie share the places that are left."""
        owner = owners(ptr)
        cutoff = self.cutoffs(args, ptr)[owner]
        above, tied = 1.0 * (args > cutoff), 1.0 * (args == cutoff)
        left = self.count - reduce_segments(np.add, above, ptr)
        return above + tied * (left / np.maximum(reduce_segments(np.add, tied, ptr), 1.0))[owner]

    def softened(self, args: Floats, ptr: Ints) -> tuple[Floats, Floats]:
        """The values and partials with log(1 + exp(.)) in place of pos."""
        owner, cutoff = owners(ptr), self.cutoffs(args, ptr)
        above = args - cutoff[owner]
        lo, hi = np.full(len(cutoff), -_SATURATED), np.full(len(cutoff), _SATURATED)
        for _ in range(_HALVINGS):
            level = (lo + hi) / 2
            shares = (1 + np.tanh((above - level[owner]) / 2)) / 2
            is_low = reduce_segments(np.add, shares, ptr) > self.count
            lo, hi = np.where(is_low, level, lo), np.where(is_low, hi, level)
        excess = reduce_segments(np.add, np.logaddexp(0.0, above - level[owner]), ptr)
        return self.count * (cutoff + level) + excess, shares

    def is_whole(self, whole_args: Bools) -> Bools:
        return whole_args

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return Span(self.values(args.lo, ptr), self.values(args.hi, ptr)).without_nan()

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        return Span(np.zeros_like(args.lo), 1.0 * ~(args.hi < self.cutoffs(args.lo, ptr)[owners(ptr)]))
