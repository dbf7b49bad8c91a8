"""Formulas that read the entries through one number alone, such as s / (1 + s) of a sum s.

Rules on the parts lose what cancels. As a whole the formula is a function of that number, and composes with it as a
single atom would: concave and of an aligned sum is submodular, and so on. The number may be any row or feature inside
the formula, the sum of exponentials behind a log-sum-exp, or the sum of logarithms behind a product.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.analysis.bends import bends
from dsmodel.analysis.outlines import Curve, Outline
from dsmodel.analysis.rules import Rules
from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Gate, Maximum, Product
from dsmodel.canonical.slopes import Analysed, Signs
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import FEW_ROUNDINGS, ROUND_OFF, Bools, Floats, Ints, all_whole
from dsmodel.core.clock import checkpoint
from dsmodel.core.entries import Entries
from dsmodel.core.functions import EXP, LOG
from dsmodel.core.span import Span

_MOST_GATES, _MOST_NUMBERS = 40, 12  # in one formula, which is read in Python; and the numbers that are tried for it
_EXACT_OUTLINES, _MOST_OUTLINES = 20, 100  # each takes some milliseconds, so later ones share rounded ranges
_MOST_ARGUMENTS = 100  # of a log-sum-exp or a product, if each is to be read
_MOST_STEPS = 10**5  # values of a whole-number sum, at each of which the formula is evaluated
_LARGEST_END = 1e100  # of a number's range: beyond it the curvature of a logarithm underflows, and would pass for 0
_ONE = np.arange(2)


class Row(NamedTuple):
    features: Ints
    weights: Floats
    offset: float = 0.0


class Reading(NamedTuple):
    """A formula as a function with that `outline` of a `number`, whose own mixed differences have those `signs`."""

    number: Row
    analysed: Analysed
    signs: Signs
    outline: Outline
    is_direct: bool  # whether the number is the row itself, and not its exponential or logarithm

    @property
    def composed(self) -> Signs:
        outer = self.analysed.slopes.product_signs(_ONE, across=False).times(self.outline.curve)
        return outer.either(self.signs.times(self.outline.slope))

    def scaled(self, weight: float) -> Reading:
        return self._replace(outline=Outline(*(span.scaled(np.array(weight)) for span in self.outline)))


class _Apart(Exception):
    """The formula reads something beside the number."""


class OneNumber:
    """For a sum of terms as a whole, and for each of them."""

    def __init__(self, terms: Weighted, entries: Entries, rules: Rules | None = None) -> None:
        self._terms, self._entries, self._circuit = terms.pruned, entries, terms.pruned.circuit
        self._given, self._known, self._behind = rules, dict[int, Signs](), dict[int, Signs]()
        self._outlines: dict[Hashable, Outline | None] = {}
        self.reasons: dict[int, Reading] = {}  # the reading that gave a feature a class

    @cached_property
    def _rules(self) -> Rules:
        return self._given or Rules(self._terms, self._entries)

    @cached_property
    def _is_whole(self) -> Bools:
        return self._circuit.whole(self._entries.whole)

    @cached_property
    def of_total(self) -> list[Reading]:
        return list(self.readings(Row(self._terms.features, self._terms.weights)))

    @property
    def way(self) -> int:
        """1 if the total is proved to increase, -1 if to decrease, and otherwise 0."""
        for reading in self.of_total:
            slopes = reading.analysed.slopes.span * reading.outline.slope
            if way := int((slopes.lo >= 0).all()) or -int((slopes.hi <= 0).all()):
                return way
        return 0

    @property
    def is_concave(self) -> bool:
        """Along each entry."""
        concave = [each for each in self.of_total if each.is_direct and each.outline.curve.hi[0] <= 0]
        if not concave:
            return False
        signs = bends(self._circuit, self._entries)
        for reading in concave:
            inner = signs.take(reading.number.features).times(Span.exactly(reading.number.weights))
            if not inner.times(reading.outline.slope).repels.any():
                return True
        return False

    def signs_of(self, feature: int) -> Signs:
        """Those that the rules leave, less those that a reading excludes."""
        if feature not in self._known:
            signs = self._known[feature] = self._rules.of_features.take(np.array([feature]))
            for reading in self.readings(_alone(feature)) if signs.repels & signs.attracts else ():
                signs = self._known[feature] = Signs(*(a & b for a, b in zip(signs, reading.composed)))
                if not signs.repels & signs.attracts:
                    self.reasons[feature] = reading
                    break
        return self._known[feature]

    def smooth_reading(self, feature: int) -> Reading | None:
        """With bounded curvature, as pos(t) ** 2 has despite its kink, and of a sum of single-entry functions."""
        for reading in self.readings(_alone(feature)):
            inner = reading.analysed
            if (
                reading.is_direct
                and inner.separable[0]
                and reading.outline.curve.finite[0]
                and inner.slopes.span.finite.all()
            ):
                return reading
        return None

    def readings(self, formula: Row, outer: Gate | None = None) -> Iterator[Reading]:
        """Of the formula, or of a gate applied to it. The innermost numbers come first."""
        for number in self._numbers(formula):
            checkpoint()
            if self._is_whole[number.features].all():  # a condition must see the parts that cancel, to read a sum as 0
                number = number._replace(offset=0.0)
            for inverse in (None, *self._inverses(number)):
                try:
                    reader = _Reader(self._circuit, number, inverse)
                    shape = reader.row(formula) if outer is None else reader.applied(outer, formula)
                except _Apart:
                    break
                if (reading := self._reading(number, inverse, reader, shape)) is not None:
                    yield reading

    def _numbers(self, formula: Row) -> list[Row]:
        """The rows and features inside it that read several entries; none if it has too many gates."""
        joint, rows, seen = self._circuit.reach.count >= 2, [formula], set[int]()
        for row in rows:
            for feature in row.features[joint[row.features]][: _MOST_GATES + 1].tolist():
                if feature not in seen:
                    seen.add(feature)
                    args = _gate_of(self._circuit, feature, _MOST_GATES)[1]
                    rows += [_alone(feature), *(args or [])]
            if len(seen) > 5 * _MOST_GATES:
                return []
        plain = (Row(row.features[~joint[row.features]], row.weights[~joint[row.features]]) for row in rows)
        numbers = {_key(row): row for row in (*plain, *rows) if len(row.features) > 1 or joint[row.features].any()}
        numbers.pop(_key(formula), None)
        stacked = Rows.stacked([_rows(row, self._circuit.size) for row in (formula, *numbers.values())])
        wanted, *widths = np.diff(self._circuit.supports(stacked.matrix).indptr)
        found = [row for row, width in zip(numbers.values(), widths) if width == wanted]
        return sorted(found, key=lambda row: row.features[-1])[:_MOST_NUMBERS] + [formula] * (
            len(formula.features) == 1
        )

    def _inverses(self, number: Row) -> list[Gate]:
        """What gives the feature back from the sum that is behind it."""
        if len(number.features) > 1 or number.weights[0] != 1 or number.offset:
            return []
        gate = self._circuit.layers[self._circuit.layer_of[number.features[0]]].gate
        if gate == Product() and (self._arguments(number).values.lo > 0).all():
            return [Apply(EXP)]
        return [Apply(LOG)] * (gate == Maximum(soft=True))

    def _arguments(self, number: Row) -> Analysed:
        layer = self._circuit.layers[self._circuit.layer_of[number.features[0]]]
        return self._rules.ranges.rows(layer.take(number.features - layer.start).args)

    def _reading(self, number: Row, inverse: Gate | None, reader: _Reader, shape: Row) -> Reading | None:
        if inverse is None and not reader.gates:
            return None
        analysed = self._rules.ranges.rows(_rows(number, self._circuit.size))
        span, points = analysed.values, None if inverse else self._steps(number, analysed)
        if inverse is not None:
            span = (LOG if inverse == Apply(EXP) else EXP).values_on(span, 0.0)
        if not span.lo[0] < span.hi[0] or any(_LARGEST_END < abs(end[0]) < np.inf for end in (span.lo, span.hi)):
            return None
        if len(self._outlines) >= _EXACT_OUTLINES and points is None:
            span = Span(-_rounded_up(-span.lo), _rounded_up(span.hi))
        where = (span.lo[0], span.hi[0]) if points is None else (points[0], points[-1], len(points))
        key = reader.key, _key(shape), shape.offset, where
        if key not in self._outlines and len(self._outlines) < _MOST_OUTLINES:
            curve = reader.curve(shape)
            self._outlines[key] = curve.on_range(span.lo[0], span.hi[0]) if points is None else curve.on_steps(points)
        if (outline := self._outlines.get(key)) is None:
            return None
        if inverse is not None and (feature := int(number.features[0])) not in self._behind:
            self._behind[feature] = self._of_sum_behind(number, inverse)
        signs = self._of_row(number.features, number.weights) if inverse is None else self._behind[feature]
        return Reading(number, analysed, signs, outline, inverse is None)

    def _of_row(self, features: Ints, weights: Floats) -> Signs:
        signs = self._rules.of_features.take(features)
        for at in np.flatnonzero(signs.repels & signs.attracts)[:_MOST_GATES]:
            signs.repels[at], signs.attracts[at] = (flags[0] for flags in self.signs_of(int(features[at])))
        return signs.times(Span.exactly(weights)).any(np.array([0, len(features)]))

    def _of_sum_behind(self, number: Row, inverse: Gate) -> Signs:
        """Each argument is under a rising function, convex for a log-sum-exp and concave for a product."""
        args = self._arguments(number)
        matrix, outer = args.matrix, Apply(LOG if inverse == Apply(EXP) else EXP)
        signs = args.slopes.product_signs(np.arange(len(args.separable) + 1), across=False)
        signs = signs.negated() if outer == Apply(LOG) else signs
        inner = self._rules.of_features.take(matrix.indices).times(Span.exactly(matrix.data))
        signs = signs.either(inner.any(matrix.indptr))
        doubtful = np.flatnonzero(signs.repels & signs.attracts)
        rows = _gate_of(self._circuit, int(number.features[0]), _MOST_ARGUMENTS)[1] if len(doubtful) else None
        for at in doubtful if rows else ():
            for reading in self.readings(rows[at], outer):  # type: ignore[index]
                signs.repels[at] &= reading.composed.repels[0]
                signs.attracts[at] &= reading.composed.attracts[0]
            if signs.repels[at] and signs.attracts[at]:
                break
        return signs.any(np.array([0, len(args.separable)]))

    def _steps(self, number: Row, analysed: Analysed) -> Floats | None:
        """Evenly spaced values that include all of the number's, if it is a sum of whole multiples of one step."""
        least, span = np.abs(number.weights).min(), analysed.values
        step = next((each for each in (least, 1.0) if all_whole(number.weights / each)), 0)
        if not (self._is_whole[number.features].all() and step and span.hi[0] - span.lo[0] <= _MOST_STEPS * step):
            return None
        first, last = span.lo[0] / step, span.hi[0] / step
        slack = ROUND_OFF * (1 + abs(first) + abs(last))
        counts = np.arange(np.ceil(first - slack), np.floor(last + slack) + 1)
        return step * counts if len(counts) > 1 else None


class _Reader:
    """Writes formulas as functions of the number, which is feature 0, or which `inverse` makes of feature 0."""

    def __init__(self, circuit: Circuit, number: Row, inverse: Gate | None) -> None:
        self._circuit, self._number, self._place = circuit, number, dict[int, int]()
        self.gates: list[tuple[Gate, list[Row]]] = [] if inverse is None else [(inverse, [_alone(0)])]
        self._own = len(self.gates)

    @property
    def key(self) -> Hashable:
        return tuple(
            (gate if gate.is_scalar_function else id(gate), *((_key(r), r.offset) for r in args))
            for gate, args in self.gates
        )

    def row(self, row: Row) -> Row:
        number, inside = self._number, np.isin(row.features, self._number.features)
        parts, offset = dict[int, float](), row.offset
        if inside.sum() == len(number.features):
            ratios = row.weights[inside] / number.weights
            if np.ptp(ratios) <= FEW_ROUNDINGS * abs(ratios[0]):
                parts[self._own], offset = ratios[0], offset - ratios[0] * number.offset
                row = Row(row.features[~inside], row.weights[~inside])
        for feature, weight in zip(row.features[: _MOST_GATES + 1].tolist(), row.weights):
            parts[self._feature(feature)] = weight
        features = np.array(sorted(parts), dtype=np.int64)
        return Row(features, np.array([parts[feature] for feature in features]), offset)

    def applied(self, gate: Gate, row: Row) -> Row:
        self.gates.append((gate, [self.row(row)]))
        return _alone(len(self.gates))

    def _feature(self, feature: int) -> int:
        if feature not in self._place:
            if feature < self._circuit.n or len(self._place) >= _MOST_GATES:
                raise _Apart
            self._place[feature] = -1
            gate, args = _gate_of(self._circuit, feature, _MOST_GATES)
            if args is None or gate.is_black_box:
                raise _Apart
            self.gates.append((gate, [self.row(arg) for arg in args]))
            self._place[feature] = len(self.gates)
        return self._place[feature]

    def curve(self, shape: Row) -> Curve:
        size = 1 + len(self.gates)
        layers = [
            Layer(gate, 1 + place, Rows.stacked([_rows(arg, size) for arg in args]), np.array([0, len(args)]))
            for place, (gate, args) in enumerate(self.gates)
        ]
        return Curve(Circuit(1, layers), _rows(shape, size))


def _rounded_up(ends: Floats) -> Floats:
    """To a power of two."""
    return np.sign(ends) * 2.0 ** np.where(ends > 0, np.ceil(np.log2(np.abs(ends))), np.floor(np.log2(np.abs(ends))))


def _alone(feature: int) -> Row:
    return Row(np.array([feature]), np.ones(1))


def _key(row: Row) -> Hashable:
    return row.features.astype(np.int64).tobytes(), row.weights.tobytes()


def _rows(row: Row, width: int) -> Rows:
    return Rows.single(row.features, row.weights, width, row.offset)


def _gate_of(circuit: Circuit, feature: int, most_arguments: int) -> tuple[Gate, list[Row] | None]:
    layer = circuit.layers[circuit.layer_of[feature]]
    (first, end), matrix = layer.ptr[feature - layer.start :][:2], layer.args.matrix
    if end - first > most_arguments:
        return layer.gate, None
    rows = []
    for row in range(first, end):
        stored = np.arange(matrix.indptr[row], matrix.indptr[row + 1])
        stored = stored[np.argsort(matrix.indices[stored])]
        rows.append(Row(matrix.indices[stored], matrix.data[stored], float(layer.args.offset[row])))
    return layer.gate, rows
