"""The dimension of the space that the chosen vectors span: the rank function of a linear matroid."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from dsmodel.canonical.gates.base import OneAtATime
from dsmodel.canonical.slopes import Analysed, Signs
from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.core.span import Span

DEPENDENT = 1e-9  # a unit vector that is this near to a space lies in it: far above round-off, and far below chance
_MOST_COMPARED_CELLS = 250_000  # more vectors are known by their identity, to spare hashing them


@dataclass(frozen=True, eq=False)
class Dimension(OneAtATime):
    """Each argument is 0 or 1, and chooses a row of `vectors`. The rows have length 1 or 0."""

    vectors: Floats

    noun = "a rank"
    has_slope = False
    may_jump = True

    @property
    def key(self) -> Hashable:
        return (self.vectors.shape, self.vectors.tobytes()) if self.vectors.size <= _MOST_COMPARED_CELLS else id(self)

    def value(self, args: Floats) -> float:
        return float(np.count_nonzero(np.linalg.svd(self.vectors[args > 0.5], compute_uv=False) > DEPENDENT))

    def round_off(self, args: Floats, errors: Floats, values: Floats, ptr: Ints) -> Floats:
        return np.zeros_like(values)

    def is_whole(self, whole_args: Bools) -> Bools:
        return np.ones_like(whole_args)

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return Span(self.values(args.lo, ptr), self.values(args.hi, ptr))

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        counts = np.tile(self.vectors.any(axis=1), len(ptr) - 1)
        return Span(np.zeros_like(args.lo), (np.zeros_like(args.lo).T + counts).T)

    def outer_signs(self, args: Analysed, ptr: Ints) -> Signs:
        """On 0 and 1 it is its multilinear extension, whose mixed derivatives are never positive (Whitney)."""
        return args.slopes.product_signs(ptr, across=True).negated()
