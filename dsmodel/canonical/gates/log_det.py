"""log det(I + diag(weights) K), for a positive semidefinite K."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from dsmodel.canonical.gates.base import OneAtATime
from dsmodel.canonical.slopes import Analysed, Signs
from dsmodel.core.arrays import Floats, Ints, reduce_segments
from dsmodel.core.span import Span, times


@dataclass(frozen=True, eq=False)
class LogDet(OneAtATime):
    kernel: Floats

    noun, argument_noun = "a log-determinant", "weights"
    floor = 0.0

    @property
    def key(self) -> Hashable:
        return self.kernel.tobytes()

    def value(self, args: Floats) -> float:
        used = np.flatnonzero(args > 0)
        root = np.sqrt(args[used])
        return float(np.linalg.slogdet(np.eye(len(used)) + root[:, None] * self.kernel[np.ix_(used, used)] * root)[1])

    def sensitivities(self, weights: Floats) -> Floats:
        """K (I + diag(weights) K)^-1, whose diagonal is the gradient."""
        used = np.flatnonzero(weights > 0)
        scaled = np.sqrt(weights[used])[:, None] * self.kernel[used]
        inner = np.eye(len(used)) + scaled[:, used] * np.sqrt(weights[used])
        return self.kernel - scaled.T @ np.linalg.solve(inner, scaled)

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        return np.concatenate([np.diag(self.sensitivities(row)) for row in args.reshape(len(ptr) - 1, -1)])

    def values_on(self, args: Span, ptr: Ints) -> Span:
        # Hadamard's inequality.
        top = reduce_segments(np.add, np.log1p(times(self.partials_on(args, ptr).hi, np.maximum(args.hi, 0))), ptr)
        return Span(np.zeros_like(top), top)

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        diagonal = np.tile(np.diag(self.kernel), len(ptr) - 1)
        return Span(np.zeros_like(args.lo), (np.zeros_like(args.lo).T + diagonal).T)

    def curves_on(self, args: Span, ptr: Ints) -> Span:
        return Span.exactly(np.ones(len(ptr) - 1))

    def outer_signs(self, args: Analysed, ptr: Ints) -> Signs:
        """Every second derivative of log det(I + diag(x) K) is minus a square."""
        return args.slopes.product_signs(ptr, across=False).negated()
