"""Proving that the objective falls without end along a ray, from how fast each feature grows on it.

On x + t d, a feature is said to have an order p and a coefficient in [lo, hi] if all the limits of feature / t^p lie
there, the infinite ones included. A logarithm has an order far below that of any power.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Maximum, Product
from dsmodel.canonical.program import Program
from dsmodel.core import functions
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, dense_of, owners, reduce_segments
from dsmodel.core.clock import checkpoint
from dsmodel.core.span import Span

_LOG_ORDER, _LEAST_POWER = 2.0**-30, 2.0**-10  # the order of log(t), and the least order that is a power's
_SAME_ORDER = 2.0**-40  # orders this close differ by round-off
_EXP_ORDER = 64.0  # any will do, since its coefficient is infinite
_MARGIN = 1e-9  # of a sum's parts: a coefficient that is smaller has no known sign
_NEGLIGIBLE = (1e-6, 1e-2, 0.3)  # shares below which a move of an entry, or of a sum, is tried as 0
_MOST_AXES = 4  # single entries that are tried as directions
_MOST_CELLS = 4e6  # in the rows that a direction is made to keep


class _Growth(NamedTuple):
    order: Floats
    coefficient: Span
    fixed: Bools  # whether it does not move at all

    def take(self, rows: slice | np.ndarray) -> _Growth:
        return _Growth(self.order[rows], self.coefficient[rows], self.fixed[rows])


def falls_without_end(program: Program, x: Floats, moves: list[Floats], units: Floats) -> bool:
    """Whether a ray from the feasible x, in about the direction of one of the moves, proves it."""
    return any(is_falling_ray(program, x, way) for move in moves for way in _directions(program, move, units))


def is_falling_ray(program: Program, x: Floats, way: Floats) -> bool:
    """Floats are fractions, so whole entries are whole again and again along any ray."""
    entries, constraints, total = program.entries, program.constraints, program.objective.total.pruned
    if not way.any() or (np.isfinite(np.where(way > 0, entries.hi, entries.lo)) & (way != 0)).any():
        return False
    checkpoint()
    objective = _Ray(total.circuit, x, way).rows(Rows.single(total.features, total.weights, total.circuit.size))
    if not (objective.order[0] > 0 and objective.coefficient.hi[0] < 0):
        return False
    rows = _Ray(constraints.circuit, x, way).rows(constraints.rows)
    return bool((rows.fixed | (~constraints.equal & (rows.coefficient.hi < 0))).all())


def _directions(program: Program, move: Floats, units: Floats) -> Iterator[Floats]:
    """The move without its small parts, turned so that the sums that it nearly keeps are kept; then single entries."""
    entries, constraints = program.entries, program.constraints
    move = move / units * np.isinf(np.where(move > 0, entries.hi, entries.lo))
    if not move.any():
        return
    move = move / np.abs(move).max()
    layers = program.objective.total.pruned.circuit.layers + constraints.circuit.layers
    parts = [*(layer.args for layer in layers), constraints.rows]
    sums = Rows.stacked([Rows(rows.matrix[:, : entries.n], rows.offset) for rows in parts]).with_columns_scaled(units)
    for share in _NEGLIGIBLE:
        way = np.where(np.abs(move) > share, move, 0.0)
        yield way * units
        moving, sizes = np.flatnonzero(way), abs(sums.matrix) @ np.abs(way)
        kept = np.flatnonzero((sizes > 0) & (np.abs(sums.matrix @ way) <= share * sizes))
        if 0 < len(kept) * len(moving) <= _MOST_CELLS:
            matrix = dense_of(sums.matrix[kept][:, moving]) / sizes[kept, None]
            for _ in range(2):  # the second takes out the round-off of the first
                way[moving] -= np.linalg.lstsq(matrix, matrix @ way[moving], rcond=None)[0]
            yield np.where(np.abs(way) > _NEGLIGIBLE[0], way, 0.0) * units
    for entry in np.argsort(-np.abs(move))[:_MOST_AXES]:
        yield np.sign(move) * (np.arange(entries.n) == entry)


class _Ray:
    def __init__(self, circuit: Circuit, x: Floats, way: Floats) -> None:
        self._n, self._values = circuit.n, circuit.evaluate(x)
        self._way = np.append(way, np.zeros(circuit.size - circuit.n))
        self._features = _Growth(np.zeros(circuit.size), Span.zeros(circuit.size), np.ones(circuit.size, dtype=bool))
        for layer in circuit.layers:
            args, at = self.rows(layer.args), layer.features
            fixed = reduce_segments(np.logical_and, args.fixed, layer.ptr, empty=True)
            order, coefficient = _through(layer, args)
            coefficient = coefficient.without_nan()
            self._features.order[at], self._features.fixed[at] = np.where(fixed, 0.0, order), fixed
            self._features.coefficient[at] = _either(fixed, Span.exactly(self._values[at]), coefficient)

    def rows(self, rows: Rows) -> _Growth:
        """A rate that is 0 but for round-off is read as 0, as an argument is."""
        matrix, ptr, row = rows.matrix, rows.matrix.indptr, owners(rows.matrix.indptr)
        read = self._features.take(matrix.indices)
        rate = matrix @ self._way
        rate[np.abs(rate) <= FEW_ROUNDINGS * (abs(matrix) @ np.abs(self._way))] = 0.0
        order = np.maximum(reduce_segments(np.maximum, read.order, ptr), 1.0 * (rate != 0))
        parts = _at_order(read.order, read.coefficient, order[row]).scaled(matrix.data)
        start = np.where(np.arange(len(self._values)) < self._n, self._values, 0.0)
        own = np.where(order == 0, rows.at(start), rate * (order <= 1 + _SAME_ORDER))
        size = np.where(order == 0, rows.magnitude(start), np.abs(own))
        total = parts.segment_sums(ptr) + Span.exactly(own)
        down, up = (reduce_segments(np.add, np.nan_to_num(np.abs(e), posinf=0), ptr) for e in (parts.lo, parts.hi))
        total = Span(total.lo - _MARGIN * (down + size), total.hi + _MARGIN * (up + size))
        return _Growth(order, total, (rate == 0) & reduce_segments(np.logical_and, read.fixed, ptr, empty=True))


def _either(condition: Bools, a: Span, b: Span) -> Span:
    return Span(np.where(condition, a.lo, b.lo), np.where(condition, a.hi, b.hi))


def _at_order(order: Floats, coefficient: Span, wanted: Floats | float) -> Span:
    """The same growth as a coefficient of another order."""
    lo, hi = coefficient.lo, coefficient.hi
    slower = Span.zeros(len(lo)).widened(lo == -np.inf, hi == np.inf)
    faster = Span(np.where(lo > 0, np.inf, -np.inf), np.where(hi < 0, -np.inf, np.inf))
    return _either(np.abs(order - wanted) <= _SAME_ORDER, coefficient, _either(order < wanted, slower, faster))


def _through(layer: Layer, args: _Growth) -> tuple[Floats, Span]:
    gate, ptr, span = layer.gate, layer.ptr, args.coefficient
    if isinstance(gate, Apply):
        return _applied(gate, args)
    if isinstance(gate, Product):
        has_zero = reduce_segments(np.logical_or, (span.lo <= 0) & (span.hi >= 0), ptr)
        unknown = has_zero & reduce_segments(np.logical_or, ~span.finite, ptr)
        return reduce_segments(np.add, args.order, ptr), gate.values_on(span, ptr).widened(unknown, unknown)
    if isinstance(gate, Maximum):  # the smooth one differs by a bounded amount
        sinks = (args.order > 0) & (span.hi < 0)
        top = reduce_segments(np.maximum, np.where(sinks, -1.0, args.order), ptr)
        order = np.where(top < 0, reduce_segments(np.minimum, args.order, ptr), top)
        span = _at_order(args.order, span, order[owners(ptr)])
        return order, _either(order > 0, Maximum().values_on(span, ptr), gate.values_on(span, ptr))
    return np.zeros(layer.count), Span.unbounded((layer.count,))


def _applied(gate: Apply, args: _Growth) -> tuple[Floats, Span]:
    function, p, (order, span, _) = gate.function, gate.parameter, args
    limit = _at_order(order, span, 0.0)
    values = function.values_on(limit, p)
    if function in (functions.SIN, functions.COS):
        values = _either(limit.finite, values, Span(-np.ones(len(order)), np.ones(len(order))))
    if gate.may_jump:  # an argument may tend to 0 and never get there
        values = _either((limit.lo > 0) | (limit.hi < 0), values, Span(0 * order, np.ones(len(order))))
    undefined = (limit.lo <= gate.floor) & (gate.floor > -np.inf) | (limit.lo <= gate.pole) & (gate.pole <= limit.hi)
    values = values.widened(undefined, undefined)
    rises, is_power, ones = limit.lo == np.inf, order >= _LEAST_POWER, np.ones(len(order))
    power = {functions.SQUARE: 2.0, functions.SQRT: 0.5, functions.ABS: 1.0, functions.POWER: p}.get(function, 0.0)
    grows, new, coefficient = (order > 0) & ~undefined, order, span
    if power > 0:
        new, coefficient = order * power, function.values_on(span, p)
        grows &= (new >= _LOG_ORDER * _LEAST_POWER * 4) & (is_power == (new >= _LEAST_POWER))
    elif function in (functions.POS, functions.LOGISTIC):
        grows, coefficient = grows & (span.hi >= 0), functions.POS.values_on(span, p)
    elif function is functions.HUBER:
        coefficient = functions.ABS.values_on(span, p).scaled(2 * p * ones)
    elif function is functions.EXP:
        grows, new, coefficient = rises & is_power, _EXP_ORDER * ones, Span(ones, np.inf * ones)
    elif function in (functions.LOG, functions.LOG1P):
        grows, new = rises & is_power, _LOG_ORDER * ones
        coefficient = Span(order * (1 - _LEAST_POWER), np.where(span.finite, order * (1 + _LEAST_POWER), np.inf))
    else:
        grows = np.zeros(len(order), dtype=bool)
    return np.where(grows, new, 0.0), _either(grows, coefficient, values)
