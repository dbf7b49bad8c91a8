"""Stating a limit on a steep, monotone function as a limit on its argument: `exp(t) <= c` as `t <= log(c)`.

No one penalty or tolerance suits a row whose values span many orders of magnitude, and no linear stage sees it.
A root goes the same way, so that `norm(r) <= c` is `sum_squares(r) <= c**2`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Layer, Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Apply, Product
from dsmodel.canonical.tolerances import Tolerances
from dsmodel.core.arrays import EPS, FEW_ROUNDINGS, Bools, Floats, Ints, are_whole, scale_rows
from dsmodel.core.entries import Entries
from dsmodel.core.functions import EXP, POWER, SQRT, SQUARE
from dsmodel.core.span import Span


def inverted(constraints: Constraints, entries: Entries) -> Constraints:
    """The same constraints, row for row. Steep rows on intervals stay, since polishing follows their slopes."""
    circuit, rows = constraints.circuit, constraints.rows
    chosen = np.flatnonzero(np.diff(rows.matrix.indptr) == 1)
    chosen = chosen[rows.matrix.indices[rows.matrix.indptr[chosen]] >= circuit.n]
    if len(chosen) and entries.continuous.any():
        is_root = circuit.made_by(*(layer.gate for layer in circuit.layers if _is_root(layer)))
        is_finite = circuit.supports(rows.matrix[chosen]) @ (1.0 * entries.continuous) == 0
        chosen = chosen[is_finite | is_root[rows.matrix.indices[rows.matrix.indptr[chosen]]]]
    if not len(chosen) or circuit.forbids:
        return constraints
    features = rows.matrix.indices[rows.matrix.indptr[chosen]]
    chosen, features = chosen[np.argsort(features)], np.sort(features)
    spans, whole = circuit.enclose(Span(entries.lo, entries.hi)), circuit.whole(entries.whole)
    found = [_on_arguments(constraints, chosen[at], layer, spans, whole) for layer, at in circuit.by_layer(features)]
    found = [each for each in found if each is not None]
    if not found:
        return constraints
    places, parts, leeways = zip(*found)
    place, order = np.concatenate(places), np.arange(len(rows))
    order[place] = len(rows) + np.arange(len(place))
    added = Rows.stacked(list(parts))
    tolerances = Tolerances.of(circuit, added, entries, np.zeros(len(added))).round_off_only()
    tolerances = tolerances._replace(floor=np.concatenate(leeways))
    joined = Tolerances(*map(np.concatenate, zip(constraints.tolerances, tolerances))).take(order)
    result = replace(constraints, rows=Rows.stacked([rows, added]).take(order), tolerances=joined)
    return inverted(result.take(np.ones(len(rows), dtype=bool)), entries)


def _on_arguments(
    constraints: Constraints, chosen: Ints, layer: Layer, spans: Span, whole_features: Bools
) -> tuple[Ints, Rows, Floats] | None:
    """Those of the rows that can be inverted, their new forms, and what their tolerances come to there."""
    if (known := _as_power(layer)) is None:
        return None
    (args, power), rows = known, constraints.rows.take(chosen)
    weight, level = rows.matrix.data, -rows.offset / rows.matrix.data
    if power is None:
        limit, slope = np.log(level), level
    elif _is_root(layer):
        limit = np.where(level > 0, level, np.nan) ** (1 / power)
        slope = power * level / limit
    else:  # monotone where the argument keeps to one side of 0, or else if the power is odd
        span, is_odd = args.enclose(spans), power % 2 == 1
        side = np.where(span.lo >= 0, 1.0, np.where(span.hi <= 0, -1.0, np.nan))
        if is_odd:
            side = np.sign(level) if power > 0 else np.where(side * level > 0, side, np.nan)
        limit = side * (level * (side if is_odd else 1.0)) ** (1 / power)
        slope = power * level / limit
    gate_noise = EPS * (np.abs(rows.offset) + np.abs(weight * slope * limit))
    allowance = constraints.tolerances.take(chosen).at(2 * np.abs(rows.offset), gate_noise)
    leeway = allowance / np.abs(weight * slope)
    # The root's own error grows with its logarithm, since 1 / power is rounded.
    leeway += np.abs(limit) * (FEW_ROUNDINGS + (0.0 if power is None else EPS * np.abs(np.log(np.abs(limit)))))
    # The tolerance is carried over along the tangent, which is close only if it is small beside the limit.
    kept = np.flatnonzero(np.isfinite(leeway * slope) & (allowance < np.sqrt(EPS) * np.abs(rows.offset)))
    # A root can be too coarse to tell on which side of it a whole number lies, but the row itself can.
    sign, nearest = np.sign(weight * slope), np.rint(limit)
    miss = weight * (np.exp(nearest) if power is None else nearest**power) + rows.offset
    fails = np.where(constraints.equal[chosen], np.abs(miss), miss) > 2 * allowance
    whole = args.reads_whole(whole_features) & are_whole(args.offset) & (leeway < 0.25)
    limit = np.where(whole & fails & (np.abs(limit - nearest) < 0.25), nearest - sign / 2, limit)
    new = Rows(sp.csr_array(scale_rows(args.matrix, sign)), sign * (args.offset - limit))
    return (chosen[kept], new.take(kept), leeway[kept]) if len(kept) else None


def _is_root(layer: Layer) -> bool:
    gate = layer.gate
    return isinstance(gate, Apply) and (gate.function is SQRT or (gate.function is POWER and 0 < gate.parameter < 1))


def _as_power(layer: Layer) -> tuple[Rows, float | None] | None:
    """The gates' arguments, and the power that they are raised to: None for exp."""
    gate, args = layer.gate, layer.args
    if isinstance(gate, Apply) and gate.function in (EXP, SQUARE, SQRT, POWER):
        return args, {EXP: None, SQUARE: 2.0, SQRT: 0.5, POWER: gate.parameter}[gate.function]
    if isinstance(gate, Product) and (np.diff(layer.ptr) == 2).all():
        first, second = args.take(layer.ptr[:-1]), args.take(layer.ptr[:-1] + 1)
        if np.array_equal(first.offset, second.offset) and not (first.matrix != second.matrix).nnz:
            return first, 2.0
    return None
