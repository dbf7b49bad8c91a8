"""Recognising a loss that is a sum of convex functions of single entries."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Maximum, Product
from dsmodel.canonical.weighted import Weighted
from dsmodel.core import functions
from dsmodel.core.arrays import Floats, Ints, pointers
from dsmodel.core.entries import Entries
from dsmodel.solvers.jumps.cells import CELL, EXP, HINGE, LOGISTIC, MINUS_LOG, POWER, TERM, Shape

_WIDEST_EXPONENT = 100.0  # between exponentials that are merged, whose weights must stay far from overflow


class Losses(NamedTuple):
    """A cell for each entry. `constant_size` is the sum of the sizes of the constant's parts."""

    cells: Any
    terms: Any
    shape: Shape
    constant: float
    constant_size: float


class _Unknown(Exception):
    """A term is of no kind that is known to be convex."""


def losses_of(unary: Weighted, entries: Entries) -> Losses | None:
    collected, circuit = _Collected(entries), unary.circuit
    is_linear = unary.features < circuit.n
    collected.slope[unary.features[is_linear]] = unary.weights[is_linear]
    try:
        for layer, at in circuit.by_layer(unary.features):
            collected.add_layer(circuit, layer, circuit.reach.first[unary.features[at]], unary.weights[at])
    except _Unknown:
        return None
    return collected.losses()


def _require(condition: Any) -> None:
    if not np.all(condition):
        raise _Unknown


def _lines(args: Rows, n: int) -> tuple[Floats, Floats]:
    """Each argument as `a * x + b`."""
    _require(args.matrix.indices < n)
    return args.matrix @ np.ones(args.matrix.shape[1]), args.offset


def _inside_abs(circuit: Circuit, args: Rows) -> Rows | None:
    """The arguments of the absolute values that these rows are, if they are."""
    matrix, read = args.matrix, args.matrix.indices
    if (np.diff(matrix.indptr) != 1).any() or (matrix.data != 1).any() or args.offset.any():
        return None
    layer = circuit.layers[circuit.layer_of[read[0]]]
    is_abs = layer.gate == Apply(functions.ABS) and layer.start <= read.min() and read.max() < layer.features.stop
    return layer.args.take(read - layer.start) if is_abs else None


class _Collected:
    def __init__(self, entries: Entries) -> None:
        self._entries, self.slope = entries, np.zeros(entries.n)
        self._constants = [np.zeros(0)]
        self._squares: list[tuple[Ints, Floats, Floats]] = []
        self._owners, self._terms = [np.zeros(0, dtype=np.int64)], [np.zeros(0, TERM)]

    def add_layer(self, circuit: Circuit, layer: Layer, entry: Ints, weight: Floats) -> None:
        gate = layer.gate
        if isinstance(gate, Apply):
            inner = _inside_abs(circuit, layer.args) if gate.function is functions.POWER else None
            _require(gate.function is not functions.POWER or inner is not None or gate.parameter % 2 == 0)
            self._add_function(gate, entry, weight, *_lines(layer.args if inner is None else inner, circuit.n))
            return
        _require(isinstance(gate, Product | Maximum) and (np.diff(layer.ptr) == 2).all())
        (a, c), (b, d) = (part.reshape(-1, 2).T for part in _lines(layer.args, circuit.n))
        if isinstance(gate, Maximum):  # max(u, v) is u + pos(v - u), and the same goes for their smooth forms
            self._add_line(entry, weight * a, weight * b)
            self._add_function(Apply(functions.LOGISTIC if gate.soft else functions.POS), entry, weight, c - a, d - b)
        else:
            _require(weight * a * c > 0)
            self._squares.append((entry, weight * a * c, -b / a))
            rest = weight * (d - c * b / a)
            self._add_line(entry, rest * a, rest * b)

    def _add_function(self, gate: Apply, entry: Ints, weight: Floats, a: Floats, b: Floats) -> None:
        function, p = gate.function, gate.parameter
        is_log = function in (functions.LOG, functions.LOG1P)
        _require((a != 0) & (weight < 0 if is_log else weight > 0))
        root, steep = -(b + (function is functions.LOG1P)) / a, weight * np.abs(a)
        if function is functions.SQUARE:
            self._squares.append((entry, weight * a * a, root))
        elif function is functions.ABS:
            self._add_terms(entry, HINGE, root=root, left=-steep, right=steep)
        elif function is functions.POS:
            self._add_terms(entry, HINGE, root=root, left=-steep * (a < 0), right=steep * (a > 0))
        elif function is functions.HUBER:
            slopes = {"left": -2 * p * steep, "right": 2 * p * steep}
            self._add_terms(entry, HINGE, root=root, weight=weight * a * a, reach=p / np.abs(a), **slopes)
        elif function is functions.EXP:
            self._add_terms(entry, EXP, root=root, weight=weight, rate=a)
        elif function is functions.LOGISTIC:  # logistic(u) is u + logistic(-u), so every rate can be positive
            self._add_line(entry, weight * a * (a < 0), weight * b * (a < 0))
            self._add_terms(entry, LOGISTIC, root=root, weight=weight, rate=np.abs(a))
        elif is_log:
            _require(np.where(a > 0, self._entries.lo[entry] >= root, self._entries.hi[entry] <= root))
            self._constants.append(weight * np.log(np.abs(a)))
            self._add_terms(entry, MINUS_LOG, root=root, weight=-weight, rate=np.sign(a))
        else:
            _require(function is functions.POWER and p > 1)
            self._add_terms(entry, POWER, root=root, weight=weight, rate=a, power=p)

    def _add_line(self, entry: Ints, slope: Floats, constant: Floats) -> None:
        self.slope += np.bincount(entry, slope, len(self.slope))
        self._constants.append(constant)

    def _add_terms(self, entry: Ints, kind: int, **fields: Any) -> None:
        terms = np.zeros(len(entry), TERM)
        for name, values in (fields | {"kind": kind}).items():
            terms[name] = values
        self._owners.append(entry)
        self._terms.append(terms)

    def losses(self) -> Losses:
        n, owner, terms = self._entries.n, np.concatenate(self._owners), np.concatenate(self._terms, dtype=TERM)
        cells, shape = np.zeros(n, CELL), (EXP, 1.0, 0.0)
        cells["lo"], cells["hi"] = self._entries.lo, self._entries.hi
        is_curve = terms["kind"] != HINGE
        if is_curve.any() and (merged := _as_one_curve(terms[is_curve])) is not None:
            shape, cells["curve"] = merged[0], np.bincount(owner[is_curve], merged[1], n)
            owner, terms = owner[~is_curve], terms[~is_curve]
        ptr = pointers(np.bincount(owner, minlength=n))
        cells["first"], cells["stop"] = ptr[:-1], ptr[1:]
        # Each cell is measured from a point beside its own data, so an offset in the data costs no digits.
        centre, square, slope = np.zeros(n), np.zeros(n), self.slope.copy()
        for entry, _, root in [(owner, None, terms["root"]), *self._squares]:
            centre[entry] = root
        for entry, weight, root in self._squares:
            square += np.bincount(entry, weight, n)
            slope += np.bincount(entry, 2 * weight * (centre[entry] - root), n)
            self._constants.append(weight * (centre[entry] - root) ** 2)
        cells["centre"], cells["square"], cells["slope"] = centre, square, slope
        constants = np.concatenate([*self._constants, self.slope * centre])
        terms = terms[np.argsort(owner, kind="stable")]
        return Losses(cells, terms, shape, float(constants.sum()), float(np.abs(constants).sum()))


def _as_one_curve(terms: Any) -> tuple[Shape, Floats] | None:
    """The function of which each term is a multiple, if there is one, and those multiples."""
    kind, rate, root = int(terms["kind"][0]), float(terms["rate"][0]), float(terms["root"][0])
    shifts = rate * (root - terms["root"])
    is_alike = (terms["kind"] == kind) & (terms["rate"] == rate) & (np.abs(shifts) <= _WIDEST_EXPONENT * (kind == EXP))
    return ((kind, rate, root), terms["weight"] * np.exp(shifts)) if kind != POWER and is_alike.all() else None
