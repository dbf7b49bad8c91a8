"""Bounds on mixed partials: sympy differentiates each shape of term once, and intervals do the rest.

Sympy is only asked to differentiate and to expand what is known to be small, so it cannot hang.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import sympy

from dsmodel.analysis.enclosure import OutOfReach, enclosure
from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.core.arrays import ROUND_OFF, Bools, Floats, Ints, Sparse
from dsmodel.core.clock import checkpoint
from dsmodel.core.entries import WINDOW
from dsmodel.core.span import Span

_MOST_TERMS, _MOST_SHAPES = 50_000, 16  # each term is read in Python, and each shape goes through sympy
_MOST_GATES, _MOST_OPERATIONS, _MOST_MONOMIALS = 40, 1500, 300  # in one formula: sympy cannot be interrupted
_MOST_BOXES = 2**15  # that a shape's domains are cut into, since intervals are tighter on small boxes
_SHORT_STEP, _LARGEST_SHORT = 2**-10, 1e4  # numbers with so few binary digits make small fractions


def mixed_partials(circuit: Circuit, terms: Sparse, support: Ints, boxes: Span) -> Span:
    """For each term (a row of weights) and pair of its entries, the range of the mixed partial."""
    count, d = support.shape
    result = Span.unbounded((count, d * (d - 1) // 2))
    shapes: dict[Any, list[tuple[int, list[float]]]] = {}
    for term in range(min(count, _MOST_TERMS)):
        checkpoint()
        reader = _ShapeReader(circuit, support[term])
        try:
            shapes.setdefault(reader.row(terms, term, 0.0), []).append((term, reader.numbers))
        except OutOfReach:
            continue
    for shape, instances in itertools.islice(shapes.items(), _MOST_SHAPES):
        rows = np.array([term for term, _ in instances])
        try:
            result[rows] = _Shape(shape, np.array([numbers for _, numbers in instances]), d).bounds(boxes[rows])
        except OutOfReach:
            continue
    return result


def slope_and_curve(circuit: Circuit, total: Rows, box: Span) -> Span:
    """The ranges of the two derivatives of a function of one entry."""
    reader = _ShapeReader(circuit, np.zeros(1, int))
    try:
        shape = _Shape(reader.row(total.matrix, 0, 0.0), np.array([reader.numbers]), 1)
        return shape.bounds(box[None], [shape.entries, 2 * shape.entries])[0]
    except OutOfReach:
        return Span.unbounded((2,))


class _ShapeReader:
    """Reads a term as nested tuples, its numbers set aside in `numbers`. A gate budget bounds the depth."""

    def __init__(self, circuit: Circuit, support: Ints) -> None:
        self.circuit, self.position = circuit, {entry: k for k, entry in enumerate(support.tolist())}
        self.numbers: list[float] = []
        self.gates = 0

    def row(self, matrix: Sparse, row: int, offset: float) -> tuple[Any, ...]:
        stored = slice(matrix.indptr[row], matrix.indptr[row + 1])
        self.numbers += [offset, *matrix.data[stored]]
        return tuple(self._feature(feature) for feature in matrix.indices[stored].tolist())

    def _feature(self, feature: int) -> Any:
        if feature < self.circuit.n:
            return self.position[feature]
        layer = self.circuit.layers[self.circuit.layer_of[feature]]
        gate, rows = layer.gate, range(*layer.ptr[feature - layer.start :][:2])
        self.gates += len(rows)
        if not gate.is_symbolic or self.gates > _MOST_GATES:
            raise OutOfReach
        return gate, tuple(self.row(layer.args.matrix, row, layer.args.offset[row]) for row in rows)


class _Shape:
    """One formula. A number that all its instances share is exact; any other is a symbol."""

    def __init__(self, shape: tuple[Any, ...], numbers: Floats, d: int) -> None:
        self.entries = sympy.symbols(f"x:{d}")
        self.varying: dict[Any, Floats] = {}
        self._columns = iter(numbers.T)
        self.formula = self._row(shape)

    def _number(self) -> Any:
        column = next(self._columns)
        # A shared number with few binary digits stays exact, so that such terms cancel.
        is_short = column[0] % _SHORT_STEP == 0 and abs(column[0]) < _LARGEST_SHORT
        return sympy.Rational(column[0]) if is_short and (column == column[0]).all() else self._symbol(column)

    def _symbol(self, column: Floats) -> Any:
        for (symbol, known), sign in itertools.product(self.varying.items(), (1, -1)):
            if np.array_equal(sign * known, column):
                return sign * symbol
        symbol = sympy.Symbol(f"c{len(self.varying)}")
        self.varying[symbol] = column
        return symbol

    def _row(self, features: tuple[Any, ...]) -> Any:
        offset, weights = self._number(), [self._number() for _ in features]
        return offset + sympy.Add(*(weight * self._feature(feature) for weight, feature in zip(weights, features)))

    def _feature(self, feature: Any) -> Any:
        if isinstance(feature, int):
            return self.entries[feature]
        gate, rows = feature
        return gate.symbolic(sympy, [self._row(row) for row in rows])

    def bounds(self, boxes: Span, by: list[Any] | None = None) -> Span:
        """Of the derivatives by each of those tuples of entries; by default, by each pair."""
        if sympy.count_ops(self.formula) > _MOST_OPERATIONS // 10:
            raise OutOfReach
        count, d = boxes.lo.shape
        parts = max(1, int((_MOST_BOXES / count) ** (1 / d) * (1 + ROUND_OFF)))
        cells = np.indices((parts,) * d).reshape(d, 1, -1)
        spans = Span(*(_cut(boxes, (cells + side) / parts) for side in (0, 1)))
        known = {entry: spans[k] for k, entry in enumerate(self.entries)}
        known |= {symbol: Span.exactly(column[:, None]) for symbol, column in self.varying.items()}
        smooth = self._smooth_inside(known, count)
        ranges = [
            self._range(sympy.diff(self.formula, *pair), known, count)
            for pair in by or itertools.combinations(self.entries, 2)
        ]
        result = Span(np.stack([span.lo for span in ranges], axis=1), np.stack([span.hi for span in ranges], axis=1))
        return result.widened(~smooth[:, None], ~smooth[:, None])

    def _smooth_inside(self, known: dict[Any, Span], count: int) -> Bools:
        """A root or logarithm may reach 0 only on the box's boundary: inside, it hides a kink or a pole."""
        smooth = np.ones(count, dtype=bool)
        for part in self.formula.atoms(sympy.Pow, sympy.log):
            if part.is_Pow and part.exp.is_Integer and part.exp >= 0:
                continue
            base = self._range(part.args[0], known, count)
            slopes = [self._range(sympy.diff(part.args[0], entry), known, count) for entry in self.entries]
            monotone = np.all([(slope.lo >= 0) | (slope.hi <= 0) for slope in slopes], axis=0)
            smooth &= (base.lo > 0) | (base.hi < 0) | ((base.lo >= 0) & monotone)
        return smooth

    def _range(self, formula: Any, known: dict[Any, Span], count: int) -> Span:
        checkpoint()
        if sympy.count_ops(formula) > _MOST_OPERATIONS:
            raise OutOfReach
        span = enclosure(formula, known)
        if _monomials(formula) <= _MOST_MONOMIALS:
            top, bottom = sympy.fraction(sympy.together(formula))
            if _monomials(top) <= _MOST_MONOMIALS:
                expanded = sympy.expand(top, power_exp=False, power_base=False, log=False)
                span = span.meet(enclosure(sympy.factor_terms(expanded) / bottom, known))
        lo, hi = (np.broadcast_to(end, (count, np.shape(end)[-1] if np.ndim(end) else 1)) for end in (span.lo, span.hi))
        return Span(lo.min(axis=1), hi.max(axis=1))


def _cut(boxes: Span, fractions: Floats) -> Floats:
    """The points at those fractions of each side. An unbounded side has its cuts near 0, and keeps its ends."""
    lo, hi = boxes.lo.T[:, :, None], boxes.hi.T[:, :, None]
    centre = np.clip(0.0, lo, hi)
    first, last = np.where(np.isinf(lo), centre - WINDOW, lo), np.where(np.isinf(hi), centre + WINDOW, hi)
    inside = np.clip(first + (last - first) * fractions, lo, hi)
    return np.where(fractions == 0, lo, np.where(fractions == 1, hi, inside))


def _monomials(formula: Any) -> float:
    """An upper bound on the number of terms met while expanding."""
    counts = [_monomials(arg) for arg in formula.args]
    if formula.is_Add:
        return sum(counts)
    if formula.is_Mul:
        return math.prod(counts)
    if max(counts, default=1) > _MOST_MONOMIALS:
        return math.inf
    if formula.is_Pow and formula.exp.is_Number:
        power = min(int(abs(formula.exp)), _MOST_MONOMIALS)
        return min(math.comb(int(counts[0]) + power - 1, power), _MOST_MONOMIALS + 1)
    return 1
