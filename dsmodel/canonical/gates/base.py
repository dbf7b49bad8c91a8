"""The facts that a kind of gate can state. Where it leaves out a bound or a sign, nothing is claimed.

A batch of gates reads ragged arguments: gate g has `args[ptr[g]:ptr[g + 1]]`. A trailing axis, where
there is one, runs over points.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from dsmodel.canonical.slopes import Analysed, Signs
from dsmodel.core.arrays import EPS, Bools, Floats, Ints, reduce_segments
from dsmodel.core.span import Span

_CALL_ROUND_OFF = 16 * EPS  # of the largest value: the steps inside a call cannot be followed


class Gate:
    """Equal gates compute the same function of their arguments."""

    noun = "a function"  # in reports
    floor, pole = -np.inf, np.nan  # the least argument, and the one at which the value is infinite
    has_slope = True  # otherwise its partials are 0, and say nothing of where to move
    is_kinked = False  # convex and piecewise linear
    may_jump = False  # even where its arguments move continuously
    is_black_box = False  # known by its values alone
    promise: str | None = None  # the class that a user vouches for
    is_scalar_function = False  # of one argument, with its second derivative in `curves_on`
    is_multilinear = False
    is_convex = is_concave = False  # in all its arguments together; a scalar function has `curves_on` for that
    is_symmetric = False  # the order of the arguments does not matter
    is_non_expansive = False  # no larger than 1 or its largest argument, and with no more round-off
    is_steep_yet_small = False  # the round-off of large arguments would swamp its value
    is_sensitive_at_zero = False  # an argument that misses 0 by round-off must be read as 0
    is_symbolic = False  # twice differentiable, with a formula in `symbolic`
    call_cost, argument_cost = 0, 4  # of an evaluation, in arithmetic steps

    def values(self, args: Floats, ptr: Ints) -> Floats:
        raise NotImplementedError(f"the gate {type(self).__name__} has no values")

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        """The derivative by each argument."""
        if self.has_slope:
            raise NotImplementedError(f"the gate {type(self).__name__} needs partials, or has_slope = False")
        return np.zeros_like(args)

    def symbolic(self, sympy: Any, args: list[Any]) -> Any:
        raise NotImplementedError(f"the gate {type(self).__name__} has no formula")

    def round_off(self, args: Floats, errors: Floats, values: Floats, ptr: Ints) -> Floats:
        """How far errors in the arguments move each value."""
        carried = np.abs(self.partials(args, ptr)) * errors
        return reduce_segments(np.add, np.where(np.isfinite(carried), carried, 0.0), ptr)

    def is_whole(self, whole_args: Bools) -> Bools:
        """Which gates give whole numbers alone, from whether all of each one's arguments do."""
        return np.zeros_like(whole_args)

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return Span.unbounded((len(ptr) - 1, *args.lo.shape[1:]))

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        """Bounds on the difference quotients by each argument."""
        return Span.unbounded(args.lo.shape)

    def curves_on(self, args: Span, ptr: Ints) -> Span:
        """Each gate's c, infinite at a kink: with (scale, s) from `curve_shares`, |gate_ab| <= c scale s_a s_b."""
        return Span.exactly(np.full(len(ptr) - 1, np.inf))

    def curve_shares(self, args: Span, ptr: Ints) -> tuple[Floats | float, Floats]:
        return 1.0, self.partials_on(args, ptr).size

    def outer_signs(self, args: Analysed, ptr: Ints) -> Signs:
        """The signs that the sum over arguments a, b of gate_ab * slope_i(a) * slope_j(b) can have, for i != j."""
        return Signs(*np.ones((2, len(ptr) - 1), dtype=bool))


class OneAtATime(Gate):
    """A gate whose value takes a Python call for each point."""

    call_cost, argument_cost = 3000, 34
    argument_noun = "arguments"  # in errors

    @property
    def key(self) -> Hashable:
        """The same for gates that compute the same function, even if their fields cannot be compared."""
        return self

    def value(self, args: Floats) -> float:
        raise NotImplementedError

    def values(self, args: Floats, ptr: Ints) -> Floats:
        rows = [np.apply_along_axis(self.value, 0, args[start:end]) for start, end in zip(ptr[:-1], ptr[1:])]
        return np.array(rows, dtype=float).reshape(len(ptr) - 1, *args.shape[1:])

    def round_off(self, args: Floats, errors: Floats, values: Floats, ptr: Ints) -> Floats:
        return _CALL_ROUND_OFF * np.where(np.isfinite(values), np.abs(values), 0.0).max(axis=-1, keepdims=True)
