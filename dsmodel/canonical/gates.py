"""The kinds of gate in a circuit: their values, derivatives and ranges.

A batch of gates reads ragged arguments: gate g has `args[ptr[g]:ptr[g + 1]]`. A trailing axis, where
there is one, runs over points.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsmodel.core import functions
from dsmodel.core.arrays import EPS, Bools, Floats, Ints, are_whole, owners, reduce_segments
from dsmodel.core.functions import ScalarFunction
from dsmodel.core.reducers import REDUCERS, log_det_of, oracle_value
from dsmodel.core.span import Span, times


def _unbounded(shape: tuple[int, ...]) -> Span:
    return Span(np.full(shape, -np.inf), np.full(shape, np.inf))


class Gate:
    """Equal gates compute the same function of their arguments."""

    @property
    def is_non_expansive(self) -> bool:
        """Whether a value is no larger than 1 or its largest argument, and has no more round-off."""
        return False

    def values(self, args: Floats, ptr: Ints) -> Floats:
        raise NotImplementedError

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        """The derivative by each argument. The default suits a gate that is constant almost everywhere."""
        return np.zeros_like(args)

    def round_off(self, args: Floats, errors: Floats, values: Floats, ptr: Ints) -> Floats:
        """How far errors in the arguments move each value."""
        carried = np.abs(self.partials(args, ptr)) * errors
        return reduce_segments(np.add, np.where(np.isfinite(carried), carried, 0.0), ptr)

    def is_whole(self, whole_args: Bools) -> Bools:
        """Which gates give whole numbers alone, from whether all of each one's arguments do."""
        return np.zeros_like(whole_args)

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return _unbounded((len(ptr) - 1, *args.lo.shape[1:]))

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        """Bounds on the difference quotients by each argument."""
        return _unbounded(args.lo.shape)


@dataclass(frozen=True)
class Apply(Gate):
    function: ScalarFunction
    parameter: float = 0.0

    @property
    def sensitive_at_zero(self) -> bool:
        return self.function.is_sensitive_at_zero(self.parameter)

    @property
    def is_non_expansive(self) -> bool:
        return self.function in (functions.ABS, functions.POS, functions.NONZERO)

    def values(self, args: Floats, ptr: Ints) -> Floats:
        return self.function.value(args, self.parameter)

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        return self.function.slope(args, self.parameter) + np.zeros_like(args)

    def is_whole(self, whole_args: Bools) -> Bools:
        keeps = self.function in (functions.ABS, functions.POS, functions.SQUARE)
        return whole_args & keeps | (self.function is functions.NONZERO)

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return self.function.values_on(args, self.parameter)

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        return self.function.slopes_on(args, self.parameter)


@dataclass(frozen=True)
class Product(Gate):
    def values(self, args: Floats, ptr: Ints) -> Floats:
        return REDUCERS["prod"](args, ptr)

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        return _product_of_others(args, ptr)

    def is_whole(self, whole_args: Bools) -> Bools:
        return whole_args

    def values_on(self, args: Span, ptr: Ints) -> Span:
        result = Span(*np.ones((2, len(ptr) - 1, *args.lo.shape[1:])))
        for gates, factors in _by_arity(ptr):
            span = args[factors]
            while span.lo.shape[1] > 1:
                half = span.lo.shape[1] // 2
                paired, odd = span[:, :half] * span[:, half : 2 * half], span[:, 2 * half :]
                span = Span(np.hstack([paired.lo, odd.lo]), np.hstack([paired.hi, odd.hi]))
            result[gates] = span[:, 0]
        return result

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        owner = owners(ptr)

        def among_others(flags: Any) -> Ints:
            return reduce_segments(np.add, flags.astype(np.int64), ptr)[owner] - flags

        most = _product_of_others(args.size, ptr)
        least = _product_of_others(np.maximum(np.maximum(args.lo, -args.hi), 0.0), ptr)
        either = among_others((args.lo < 0) & (args.hi > 0)) > 0
        negative = among_others((args.lo < 0) & (args.hi <= 0)) % 2 == 1
        result = Span(np.where(either | negative, -most, least), np.where(either | ~negative, most, -least))
        pairs = ptr[:-1][np.diff(ptr) == 2]
        result[pairs], result[pairs + 1] = args[pairs + 1], args[pairs]
        return result


@dataclass(frozen=True)
class Maximum(Gate):
    """The largest argument or, if `soft`, their log-sum-exp."""

    soft: bool = False

    def values(self, args: Floats, ptr: Ints) -> Floats:
        return REDUCERS["log_sum_exp" if self.soft else "max"](args, ptr)

    def partials(self, args: Floats, ptr: Ints) -> Floats:
        owner = owners(ptr)
        below = args - self.values(args, ptr)[owner]
        shares = np.exp(below) if self.soft else 1.0 * (below == 0)
        return shares / reduce_segments(np.add, shares, ptr)[owner]

    @property
    def is_non_expansive(self) -> bool:
        return not self.soft

    def is_whole(self, whole_args: Bools) -> Bools:
        return whole_args & (not self.soft)

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return Span(self.values(args.lo, ptr), self.values(args.hi, ptr)).without_nan()

    def partials_on(self, args: Span, ptr: Ints) -> Span:
        beaten = args.hi < REDUCERS["max"](args.lo, ptr)[owners(ptr)]
        return Span(np.zeros_like(args.lo), np.where(beaten & (not self.soft), 0.0, 1.0))


@dataclass(frozen=True, eq=False)
class Rank(Gate):
    """The position of its argument among sorted values."""

    domain: Floats

    def values(self, args: Floats, ptr: Ints) -> Floats:
        return np.searchsorted((self.domain[1:] + self.domain[:-1]) / 2, args).astype(float)

    def is_whole(self, whole_args: Bools) -> Bools:
        return np.ones_like(whole_args)

    def values_on(self, args: Span, ptr: Ints) -> Span:
        return Span(self.values(args.lo, ptr), self.values(args.hi, ptr))


@dataclass(eq=False)
class Table(Gate):
    """Reads the cell that its argument numbers. All of a circuit's tables lie in one array."""

    cells: Floats = field(default_factory=lambda: np.zeros(0))

    def values(self, args: Floats, ptr: Ints) -> Floats:
        return self.cells[np.rint(args).astype(np.int64)]

    def is_whole(self, whole_args: Bools) -> Bools:
        return np.full_like(whole_args, are_whole(self.cells).all())

    def values_on(self, args: Span, ptr: Ints) -> Span:
        ends = np.clip(np.rint(np.stack([args.lo, args.hi + 1], axis=-1)), 0, len(self.cells)).astype(np.int64)
        bounds, which = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
        cells = np.append(self.cells, 0.0)
        lo, hi = (ufunc.reduceat(cells, bounds.ravel())[::2] for ufunc in (np.minimum, np.maximum))
        return Span(lo[which].reshape(args.lo.shape), hi[which].reshape(args.lo.shape))


class OneAtATime(Gate):
    """A gate whose value takes a Python call for each point."""

    def value(self, args: Floats) -> float:
        raise NotImplementedError

    def values(self, args: Floats, ptr: Ints) -> Floats:
        rows = [np.apply_along_axis(self.value, 0, args[start:end]) for start, end in zip(ptr[:-1], ptr[1:])]
        return np.array(rows, dtype=float).reshape(len(ptr) - 1, *args.shape[1:])

    def round_off(self, args: Floats, errors: Floats, values: Floats, ptr: Ints) -> Floats:
        return 16 * EPS * np.where(np.isfinite(values), np.abs(values), 0.0).max(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class LogDet(OneAtATime):
    kernel: Floats

    def value(self, args: Floats) -> float:
        return log_det_of(self.kernel, args)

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


@dataclass(frozen=True, eq=False)
class Oracle(OneAtATime):
    function: Callable[..., Any]
    shape: tuple[int, ...]
    promise: str | None
    name: str

    def value(self, args: Floats) -> float:
        return oracle_value(self.function, self.name, args.reshape(self.shape))


def _by_arity(ptr: Ints) -> list[tuple[Ints, Ints]]:
    """For each arity: its gates, and the matrix of their arguments' positions."""
    arity = np.diff(ptr)
    groups = [np.flatnonzero(arity == width) for width in np.unique(arity[arity > 0])]
    return [(gates, ptr[gates, None] + np.arange(arity[gates[0]])) for gates in groups]


def _product_of_others(args: Floats, ptr: Ints) -> Floats:
    result = np.ones_like(args)
    for _, factors in _by_arity(ptr):
        block = args[factors]
        before, after = np.ones_like(block), np.ones_like(block)
        before[:, 1:] = np.cumprod(block[:, :-1], axis=1)
        after[:, :-1] = np.cumprod(block[:, :0:-1], axis=1)[:, ::-1]
        result[factors] = before * after
    # NaN is 0 times infinity, from underflow or overflow, so the size is unknown.
    return np.where(np.isnan(result), np.inf, result)
