"""Finite ends for the open sides of domains, where the constraints imply some.

Ranges go up through the circuit, and the rows' limits come down. Each sum is widened by its round-off.
"""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Apply, Maximum
from dsmodel.core.arrays import FEW_ROUNDINGS, Floats, owners, with_data
from dsmodel.core.entries import INTEGERS, Entries
from dsmodel.core.functions import ABS, EXP, HUBER, LOG, LOG1P, LOGISTIC, NONZERO, POS, POWER, SQRT, SQUARE
from dsmodel.core.span import Span

_MOST_ROUNDS = 8  # each passes a bound on through one more row, and costs a few evaluations
_FARTHEST = 1e9  # a box this wide is harder to search than one that grows from the data's scale
_INVERSE_ERROR = 1e-13  # of a root or a logarithm, whose exponent is itself rounded
_ROUND_DIGITS, _NEARLY = 8, 1e-12  # an end that is this near a number of so few digits was widened from it
_NEARLY_WHOLE = 1e-8  # of an end's size: more than any row's tolerance


def close_open_sides(constraints: Constraints, entries: Entries, lo: Floats, hi: Floats) -> None:
    """Replace, in place, those infinite ends that the rows bound."""
    circuit, box = constraints.circuit, Span(lo, hi)
    if not len(constraints) or box.finite.all() or circuit.forbids:
        return
    limits = Span(np.where(constraints.equal, 0.0, -np.inf), np.zeros(len(constraints)))
    for _ in range(_MOST_ROUNDS):
        features = _ranges(circuit, box)
        _narrow(constraints.rows, limits, features)
        for layer in reversed(circuit.layers):
            _narrow(layer.args, _argument_limits(layer, features[layer.features]), features)
        before, box = box, features[: circuit.n]
        if box.finite.all() or np.array_equal(np.isinf([box.lo, box.hi]), np.isinf([before.lo, before.hi])):
            break
    whole = entries.kind == INTEGERS
    least, most = -_tidied(-box.lo, whole), _tidied(box.hi, whole)
    # Ends that cross leave one value, at which the search finds whether the rows hold to their tolerance.
    lo[:] = np.where(np.isinf(lo) & (np.abs(least) <= _FARTHEST), np.minimum(least, hi), lo)
    hi[:] = np.where(np.isinf(hi) & (np.abs(most) <= _FARTHEST), np.maximum(most, lo), hi)


def _tidied(upper: Floats, whole: Floats) -> Floats:
    unit = 10.0 ** np.clip(_ROUND_DIGITS - np.ceil(np.log10(np.abs(upper))), 0, 22)
    short = np.rint(upper * unit) / unit
    real = np.where(np.abs(short - upper) <= _NEARLY * np.abs(upper), short, upper)
    return np.where(whole, np.floor(upper + np.minimum(_NEARLY_WHOLE * (1 + np.abs(upper)), 0.25)), real)


def _ranges(circuit: Circuit, box: Span) -> Span:
    features = Span.zeros(circuit.size)
    features[: circuit.n] = box
    for layer in circuit.layers:
        ends = []
        for sign in (1, -1):
            total, size, unbounded = _least(layer.args, sign, features)
            ends.append(sign * np.where(unbounded > 0, -np.inf, total - layer.args.worst_share * size))
        features[layer.features] = layer.gate.values_on(Span(*ends).without_nan(), layer.ptr)
    return features


def _least(rows: Rows, sign: int, features: Span) -> tuple[Floats, Floats, Floats]:
    """Where `sign * rows` is least: the sum of its finite parts, their size, and the number of the others."""
    total, size, unbounded = sign * rows.offset, np.abs(rows.offset), np.zeros(len(rows))
    for way, ends in ((1, features.lo), (-1, features.hi)):
        weights, is_open = with_data(rows.matrix, np.maximum(way * sign * rows.matrix.data, 0.0)), ~np.isfinite(ends)
        ends = np.where(is_open, 0.0, ends)
        total, size = total + way * (weights @ ends), size + weights @ np.abs(ends)
        if is_open.any():
            unbounded += with_data(weights, np.sign(weights.data)) @ (1.0 * is_open)
    return total, size, unbounded


def _narrow(rows: Rows, limits: Span, features: Span) -> None:
    """In place: no part of a row can exceed what the others leave it at their least."""
    for sign, limit in ((1, limits.hi), (-1, -limits.lo)):
        if not np.isfinite(limit).any():
            continue
        total, size, unbounded = _least(rows, sign, features)
        chosen = np.flatnonzero(np.isfinite(limit + size) & (unbounded <= 1))
        room = (limit - total + rows.worst_share * (size + np.abs(limit)))[chosen]
        matrix = rows.take(chosen).matrix
        row, read, weights = owners(matrix.indptr), matrix.indices, sign * matrix.data
        own = np.where(weights > 0, features.lo[read], features.hi[read])
        is_open = ~np.isfinite(own)
        ends = room[row] / weights + np.where(is_open, 0.0, own)
        known = (unbounded[chosen][row] == is_open) & np.isfinite(ends)
        np.minimum.at(features.hi, read[known & (weights > 0)], ends[known & (weights > 0)])
        np.maximum.at(features.lo, read[known & (weights < 0)], ends[known & (weights < 0)])


def _argument_limits(layer: Layer, values: Span) -> Span:
    """Where the arguments lie, if the gates have values in those ranges."""
    gate, free = layer.gate, np.full(len(layer.args), np.inf)
    if isinstance(gate, Maximum):
        return Span(-free, values.hi[owners(layer.ptr)])
    if not isinstance(gate, Apply):
        return Span(-free, free)
    function, p, most = gate.function, gate.parameter, np.maximum(values.hi, 0.0)
    if function in (POS, LOGISTIC):
        return Span(-free, most)
    if function is NONZERO:
        size = np.where(most < 1 - _NEARLY_WHOLE, 0.0, np.inf)
    elif function is HUBER:
        size = np.where(most <= p * p, np.sqrt(most), (most / p + p) / 2)
    elif function in (ABS, SQUARE, SQRT) or (function is POWER and p > 0 and p % 2 != 1):
        size = most ** (1 / {ABS: 1.0, SQUARE: 2.0, SQRT: 0.5, POWER: p}[function])
    else:
        ends = np.array([values.lo, values.hi])
        if function is POWER and p > 0:
            ends = np.sign(ends) * np.abs(ends) ** (1 / p)
        elif function in (EXP, LOG, LOG1P):
            ends = {EXP: np.log, LOG: np.exp, LOG1P: np.expm1}[function](ends)
        else:
            return Span(-free, free)
        error = _INVERSE_ERROR * np.abs(ends) + FEW_ROUNDINGS * (function is EXP)
        return Span(ends[0] - error[0], ends[1] + error[1]).without_nan()
    return Span(-size * (1 + _INVERSE_ERROR), size * (1 + _INVERSE_ERROR))
