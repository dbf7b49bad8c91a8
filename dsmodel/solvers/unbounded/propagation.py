"""Interval arithmetic run backwards: from limits on some rows to limits on the entries and on sums of them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Maximum
from dsmodel.core import functions
from dsmodel.core.arrays import Floats, Ints, owners, reduce_segments
from dsmodel.core.span import Span

MARGIN = 1e-9  # of the numbers that make a limit: far more than their round-off, and a loose box does no harm
Forms = list[tuple[Rows, Span]]  # affine functions of the entries, with their limits


def propagated(circuit: Circuit, rows: Rows, limits: Span, box: Span, forms: Forms) -> Span:
    """A part of the box that holds all its points where the rows are within their limits. Adds to `forms`."""
    features = circuit.enclose(box).without_nan()
    _narrow(rows, limits, features, circuit.n, forms)
    for layer in reversed(circuit.layers):
        _narrow(layer.args, _arguments(layer, features), features, circuit.n, forms)
    return features[: circuit.n]


def _narrow(rows: Rows, limits: Span, features: Span, n: int, forms: Forms) -> None:
    limited = np.flatnonzero(np.isfinite(limits.lo) | np.isfinite(limits.hi))
    rows, limits = rows.take(limited), limits[limited]
    matrix = rows.matrix
    parts = features[matrix.indices].scaled(matrix.data)
    most = _left_over(parts.lo, limits.hi, rows.offset, matrix.indptr)
    least = -_left_over(-parts.hi, -limits.lo, -rows.offset, matrix.indptr)
    found = Span(least, most).scaled(1 / matrix.data).without_nan().widened(matrix.data == 0, matrix.data == 0)
    np.maximum.at(features.lo, matrix.indices, found.lo)
    np.minimum.at(features.hi, matrix.indices, found.hi)
    linear = np.flatnonzero(~reduce_segments(np.logical_or, matrix.indices >= n, matrix.indptr))
    if len(linear):
        forms.append((rows.take(linear).widened(n), limits[linear]))


def _left_over(least: Floats, limit: Floats, offset: Floats, ptr: Ints) -> Floats:
    """The most that each part of a sum can be, with the others at their least."""
    row, is_open = owners(ptr), ~np.isfinite(least)
    known = np.where(is_open, 0.0, least)
    total, size, opened = (reduce_segments(np.add, each, ptr) for each in (known, np.abs(known), 1.0 * is_open))
    spare = limit - offset - total + MARGIN * (size + np.abs(limit) + np.abs(offset))
    return np.where(opened[row] > is_open, np.inf, spare[row] + known)


def _arguments(layer: Layer, features: Span) -> Span:
    values, gate, count = features[layer.features], layer.gate, len(layer.args)
    values = Span(values.lo - MARGIN * np.abs(values.lo), values.hi + MARGIN * np.abs(values.hi)).without_nan()
    if isinstance(gate, Maximum):
        return Span(np.full(count, -np.inf), values.hi[owners(layer.ptr)])
    if not isinstance(gate, Apply):
        return Span.unbounded((count,))
    args = _preimage(gate, values).without_nan()
    # An end that has underflowed or overflowed limits nothing.
    return args.widened(args.lo == np.inf, args.hi == -np.inf)


def _preimage(gate: Apply, values: Span) -> Span:
    """The hull of the arguments that give those values. An end is NaN where it is not known."""
    function, p, lo, hi = gate.function, gate.parameter, values.lo, values.hi
    unknown = np.full(len(lo), np.nan)
    if function is functions.SQUARE:
        function, p = functions.POWER, 2.0
    if function is functions.POWER and p > 0:
        bottom, top = (np.sign(end) * np.abs(end) ** (1 / p) for end in (lo, hi))
        return Span(-top if p % 2 == 0 else bottom, top)
    if function is functions.POWER and p < 0:
        top = np.where(lo > 0, lo ** (1 / p), np.nan)
        return Span(-top, top)
    if function is functions.HUBER:
        top = np.where(hi <= p * p, np.sqrt(hi), (hi + p * p) / (2 * p))
        return Span(-top, top)
    if function is functions.ABS:
        return Span(-hi, hi)
    if function is functions.POS:
        return Span(np.where(lo > 0, lo, np.nan), hi)
    if function is functions.LOGISTIC:  # it lies between its argument and the exponential of that
        return Span(np.log(lo), hi)
    inverses: dict[functions.ScalarFunction, Callable[[Floats], Floats]] = {
        functions.EXP: np.log,
        functions.LOG: np.exp,
        functions.LOG1P: np.expm1,
        functions.SQRT: _signed_square,
    }
    inverse = inverses.get(function)
    return Span(unknown, unknown) if inverse is None else Span(inverse(lo), inverse(hi))


def _signed_square(t: Floats) -> Floats:
    return t * np.abs(t)
