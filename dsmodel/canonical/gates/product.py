"""The product of any number of arguments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsmodel.canonical.gates.base import Gate
from dsmodel.canonical.slopes import Analysed, Signs
from dsmodel.core.arrays import Bools, Floats, Ints, is_constant, owners, reduce_segments
from dsmodel.core.reducers import REDUCERS
from dsmodel.core.span import Span


@dataclass(frozen=True)
class Product(Gate):
    noun = "a product"
    is_multilinear = is_symmetric = is_symbolic = True

    def symbolic(self, sympy: Any, args: list[Any]) -> Any:
        return sympy.Mul(*args)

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

    def curves_on(self, args: Span, ptr: Ints) -> Span:
        return Span.exactly(np.ones(len(ptr) - 1))

    def curve_shares(self, args: Span, ptr: Ints) -> tuple[Floats, Floats]:
        return reduce_segments(np.multiply, args.size, ptr), np.where(args.size > 0, 1 / args.size, 0.0)

    def outer_signs(self, args: Analysed, ptr: Ints) -> Signs:
        """gate_ab is the product of the other factors, so their signs must be known."""
        long = np.repeat(np.diff(ptr) > 2, np.diff(ptr))
        negative = long & (args.values.lo < 0)
        unsure = reduce_segments(np.logical_or, negative & (args.values.hi > 0), ptr)
        sign = 1.0 - 2 * (reduce_segments(np.add, negative.astype(np.int64), ptr) % 2)
        signs = args.slopes.product_signs(ptr, across=True, flipped=negative)
        return signs.times(Span(np.where(unsure, -1.0, sign), np.where(unsure, 1.0, sign)))


def _by_arity(ptr: Ints) -> list[tuple[Ints, Ints]]:
    """For each arity: its gates, and the matrix of their arguments' positions."""
    arity = np.diff(ptr)
    groups = [np.flatnonzero(arity == width) for width in np.unique(arity[arity > 0])]
    return [(gates, ptr[gates, None] + np.arange(arity[gates[0]])) for gates in groups]


def _product_of_others(args: Floats, ptr: Ints) -> Floats:
    if args.size and len(args) == 2 * (len(ptr) - 1) and is_constant(np.diff(ptr)):
        result = args.reshape(-1, 2, *args.shape[1:])[:, ::-1].reshape(args.shape)
        return np.where(np.isnan(result), np.inf, result)
    result = np.ones_like(args)
    for _, factors in _by_arity(ptr):
        block = args[factors]
        before, after = np.ones_like(block), np.ones_like(block)
        before[:, 1:] = np.cumprod(block[:, :-1], axis=1)
        after[:, :-1] = np.cumprod(block[:, :0:-1], axis=1)[:, ::-1]
        result[factors] = before * after
    # NaN is 0 times infinity, from underflow or overflow, so the size is unknown.
    return np.where(np.isnan(result), np.inf, result)
