"""What a formula's own steps show of its values, before it is compiled: their range, and how finely they are spaced."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsmodel.core import functions
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints, are_whole, reduce_segments, stored
from dsmodel.core.span import Span
from dsmodel.language import nodes
from dsmodel.language.data import densified
from dsmodel.language.expression import Expression
from dsmodel.language.graph import in_order
from dsmodel.language.leaves import Constant, Parameter, Variable

_DENOMINATORS = (2, 4, 5, 10, 20, 100, 10**3, 10**4, 10**6)  # those of the decimals that people write
_MOST_STEPS = 1e12  # from 0 to a fraction: beyond it, round-off comes too near to one step
_LARGEST = 10**9  # of a denominator or a count, so that a product of two stays within int64


class Facts(NamedTuple):
    """The arrays have a fact for each element. The range may be too wide, and holds whatever the parameters are."""

    lo: Floats
    hi: Floats
    denominator: Ints  # each value is a whole number over this: exactly for 1, else up to round-off. 0 if none is known
    real: Bools  # whether it can move by arbitrarily little
    terms: int = 1  # about the most entries and conditions that any one element adds up
    is_affine: bool = True  # in those

    @property
    def is_long(self) -> bool:
        return self.terms > 2

    @property
    def span(self) -> Span:
        return Span(self.lo, self.hi)

    @property
    def whole(self) -> bool:
        return bool((self.denominator == 1).all())

    @property
    def binary(self) -> bool:
        return self.whole and bool((self.lo >= 0).all() and (self.hi <= 1).all())

    @property
    def step(self) -> Floats:
        """No value but 0 is smaller in size than this."""
        return (self.denominator > 0) / np.maximum(self.denominator, 1)


class Inspector:
    """Works each node's facts out once."""

    def __init__(self) -> None:
        self._known: dict[Expression, Facts] = {}

    @np.errstate(all="ignore")
    def __call__(self, root: Expression) -> Facts:
        for node in in_order([root], descend=lambda node: node not in self._known and not _is_condition(node)):
            if node.args:
                self._of(node)
        return self._of(root)

    def _of(self, node: Expression) -> Facts:
        if node not in self._known:
            span, denominator, real = self._inner(node) if node.args else _leaf(node)
            is_clear = (denominator == 1) | (denominator <= _LARGEST) & (span.size * denominator <= _MOST_STEPS)
            parts = span.lo, span.hi, denominator * is_clear, real
            lo, hi, denominator, real = (_spread(part, node.shape) for part in parts)
            self._known[node] = Facts(lo, hi, denominator, real, *self._build(node))
        return self._known[node]

    def _build(self, node: Expression) -> tuple[int, bool]:
        """The last two facts."""
        if node.constant or not node.args or _is_condition(node):
            return int(not node.constant), True
        args = node.args[-1:] if isinstance(node, nodes.Named) else node.args
        parts = [self._of(arg) for arg in args if not arg.constant]
        counts = [part.terms for part in parts] or [0]
        terms = max(counts) if isinstance(node, nodes.Rearrange) else sum(counts)
        if isinstance(node, nodes.MatMul):
            terms *= node.args[0].shape[-1]
        elif isinstance(node, nodes.Reduce):
            terms *= int(np.diff(node.ptr).max(initial=0))
        return min(terms, _LARGEST), nodes.is_linear(node) and all(part.is_affine for part in parts)

    def _inner(self, node: Expression) -> tuple[Span, Any, Any]:
        if _is_condition(node):
            return Span(np.zeros(()), np.ones(())), 1, False
        if isinstance(node, nodes.MatMul):
            return self._matmul(*node.args)
        if isinstance(node, nodes.Lookup):
            return _hull(_of_data(node.values)[0]), _common(_of_data(node.values)[1]), False
        if isinstance(node, nodes.Choice):
            last, options = self._of(node.args[-1]), [self._of(option) for option in node.options_among]
            if len(options) == 1:
                return _hull(options[0].span), last.denominator, last.real
            return Span.around([end for option in options for end in option[:2]]), last.denominator, last.real
        if isinstance(node, nodes.Named | nodes.Provided):
            last = self._of(node.args[-1])
            return last.span, last.denominator, last.real
        args = [self._of(arg) for arg in node.args]
        a, b = args[0], args[-1]
        if isinstance(node, nodes.Rearrange):
            lo, hi, denominator, real = (node.compute(*parts) for parts in zip(*(arg[:4] for arg in args)))
            return Span(lo, hi), denominator, real
        if isinstance(node, nodes.Add | nodes.Subtract):
            span = a.span + (b.span if isinstance(node, nodes.Add) else -b.span)
            return span, np.lcm(a.denominator, b.denominator), a.real | b.real
        if isinstance(node, nodes.Negate):
            return -a.span, a.denominator, a.real
        if isinstance(node, nodes.Multiply):
            return a.span * b.span, a.denominator * b.denominator, a.real | b.real
        if isinstance(node, nodes.Divide):
            is_count = (b.lo == b.hi) & (b.denominator == 1) & (b.span.size <= _LARGEST)
            span = a.span * functions.POWER.values_on(b.span, -1.0)
            return span, a.denominator * np.where(is_count, b.span.size, 0).astype(np.int64), a.real | b.real
        if isinstance(node, nodes.Elementwise):
            return _elementwise(node, a, b)
        if isinstance(node, nodes.Reduce):
            return _reduced(node, Facts(np.ravel(a.lo), np.ravel(a.hi), np.ravel(a.denominator), np.ravel(a.real)))
        if isinstance(node, nodes.Pick):
            return _hull(a.span), _common(a.denominator), False
        if isinstance(node, nodes.WholeBelow):
            return Span(node.compute(a.lo), node.compute(a.hi)), 1, False
        if isinstance(node, nodes.Position):
            return Span(np.zeros(()), np.full((), node.count - 1.0)), 1, False
        return Span.unbounded(()), 0, any(arg.real.any() for arg in args)

    def _matmul(self, left: Expression, right: Expression) -> tuple[Span, Any, Any]:
        if not isinstance(left, Constant) and not isinstance(right, Constant):
            a, b = self._of(left), self._of(right)
            terms = a.span[..., None] * b.span if right.ndim == 2 else a.span * b.span
            span = Span(*(end.sum(axis=-right.ndim) for end in (terms.lo, terms.hi))).without_nan()
            return span, _common(a.denominator) * _common(b.denominator), a.real.any() or b.real.any()
        constant, other = (left, right) if isinstance(left, Constant) else (right, left)
        assert isinstance(constant, Constant)
        data, facts = constant.data, self._of(other)
        rising, falling = (abs(data) + data) / 2, (abs(data) - data) / 2

        def times(weights: Any, values: Any) -> Floats:
            return weights @ values if constant is left else values @ weights

        def least(lo: Floats, hi: Floats) -> Floats:
            is_open = times(rising, 1.0 * np.isinf(lo)) + times(falling, 1.0 * np.isinf(hi)) > 0
            lo, hi = (np.where(np.isinf(end), 0.0, end) for end in (lo, hi))
            return np.where(is_open, -np.inf, times(rising, lo) - times(falling, hi))

        span = Span(least(facts.lo, facts.hi), -least(-facts.hi, -facts.lo)).without_nan()
        unknown, real = (times(abs(data), 1.0 * flags) > 0 for flags in (facts.denominator == 0, facts.real))
        known = _common(facts.denominator[facts.denominator > 0]) * _common(_denominators(stored(data)))
        return span, known * ~unknown, real


def facts_of(root: Expression) -> Facts:
    return Inspector()(root)


def _is_condition(node: Expression) -> bool:
    return isinstance(node, nodes.Condition) or (
        isinstance(node, nodes.Elementwise) and node.function.name == "nonzero"
    )


def _spread(part: Any, shape: tuple[int, ...]) -> Any:
    part = np.asarray(part)
    return part if part.shape == shape else np.broadcast_to(part, shape)


def _leaf(node: Expression) -> tuple[Span, Any, Any]:
    if isinstance(node, Constant):
        return *_of_data(densified(node.data)), False
    if isinstance(node, Parameter):
        span, whole = node.declared_values
        return span, int(whole), False
    assert isinstance(node, Variable)
    entries, denominator = node.entries, node.entries.whole.astype(np.int64)
    if (entries.listed & ~entries.whole).any():
        each = reduce_segments(np.maximum, _denominators(entries.grid.values), entries.grid.ptr)
        denominator = np.where(entries.listed & ~entries.whole, each, denominator)
    lo, hi, denominator, real = (
        p.reshape(node.shape) for p in (entries.lo, entries.hi, denominator, entries.continuous)
    )
    return Span(lo, hi), denominator, real


def _of_data(data: Floats) -> tuple[Span, Any]:
    return Span.exactly(data), _denominators(data)


def _denominators(values: Floats) -> Ints:
    """1 for the whole numbers, and for all the others the one denominator that they share, or else 0."""
    whole = np.asarray(are_whole(values))
    if whole.all():
        return np.ones(whole.shape, dtype=np.int64)
    others = np.asarray(values)[~whole]
    for denominator in _DENOMINATORS:
        scaled = others * denominator
        if (np.abs(scaled - np.rint(scaled)) <= FEW_ROUNDINGS * np.abs(scaled)).all():
            return np.where(whole, 1, denominator)
    return np.zeros(whole.shape, dtype=np.int64)


def _common(denominators: Ints) -> int:
    common = 1
    for denominator in np.unique(denominators).tolist():
        common = int(np.lcm(common, denominator))
        common *= common <= _LARGEST
    return common


def _hull(span: Span) -> Span:
    return Span(np.min(span.lo, initial=np.inf), np.max(span.hi, initial=-np.inf))


def _elementwise(node: nodes.Elementwise, arg: Facts, parameter: Facts) -> tuple[Span, Any, Any]:
    function = node.function
    if node.args[1:] and parameter.lo != parameter.hi:
        return Span.unbounded(()), 0, arg.real
    p = float(parameter.lo) if node.args[1:] else 0.0
    degree = {functions.ABS: 1, functions.POS: 1, functions.SQUARE: 2, functions.POWER: p}.get(function, -1)
    denominator = np.minimum(arg.denominator ** float(degree), 2 * _LARGEST) * (degree % 1 == 0 and degree > 0)
    return function.values_on(arg.span, p), np.nan_to_num(denominator).astype(np.int64), arg.real


def _reduced(node: nodes.Reduce, arg: Facts) -> tuple[Span, Any, Any]:
    real, unknown = (reduce_segments(np.logical_or, flags, node.ptr) for flags in (arg.real, arg.denominator == 0))
    denominator = _common(arg.denominator[arg.denominator > 0]) * ~unknown
    if node.kind == "prod":
        size = node.compute(arg.span.size)
        span = Span(node.compute(arg.lo) if (arg.lo >= 0).all() else -size, size)
        denominator *= denominator == 1
    else:
        span = Span(node.compute(arg.lo), node.compute(arg.hi))
        denominator *= node.kind != "log_sum_exp"
    return span.without_nan(), denominator.reshape(node.shape), real.reshape(node.shape)
