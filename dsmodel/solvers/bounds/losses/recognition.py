"""Reading a program as a convex loss, each entry's own terms, and counts of non-zeros."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp

from dsmodel.canonical.blocks import counting_rows, indicated
from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Apply, Maximum, Product
from dsmodel.canonical.program import Program
from dsmodel.canonical.quadratic import Quadratic, second_degree
from dsmodel.canonical.unary import unary_table
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import EPS, FEW_ROUNDINGS, HUGE, ROUND_OFF, Bools, Floats, are_whole, dense_of, is_increasing
from dsmodel.core.entries import INTEGERS, Entries
from dsmodel.core.functions import (
    ABS,
    HUBER,
    LOGISTIC,
    NONZERO,
    POS,
    POWER,
    SQRT,
    SQUARE,
    ScalarFunction,
)
from dsmodel.core.memory import fits
from dsmodel.lattice.runtime.jit import record
from dsmodel.solvers.bounds.losses.loss import Curved, Kinks, Length, Loss
from dsmodel.solvers.continuous.smooth import Ridges, faster_form

# An entry on a range costs `price * (x != 0) + linear * x + absolute * |x| + square * x**2`.
OWN = record(price="f8", linear="f8", absolute="f8", square="f8", listed="?", whole="?")

_MOST_USAGE_CELLS = 1e6  # counts are kept dense
_BYTES_PER_COEFFICIENT = 40  # for the loss's columns, and the copies that a node takes
_MOST_FACTORED, _FACTOR_WORK = 2000, 0.03  # a Hessian's order, and the work for its cube: this cannot be interrupted


class UnsuitableError(Exception):
    """The program has another form."""


@dataclass(frozen=True, eq=False)
class LossModel:
    """`constant + loss(x)` plus the entries' `own` terms, or for listed ones their slots' `table`.

    Feasible points have `(x != 0) @ usage <= room`. `is_complete` says that the loss holds every other constraint, bar
    those on which entries are 0. `constant_noise` and `linear_noise` are the round-off of parts that cancelled in them.
    """

    entries: Entries
    loss: Loss
    own: Any
    table: Floats
    constant: float
    constant_noise: float
    linear_noise: Floats
    usage: Floats
    room: Floats
    is_complete: bool

    @property
    def counted(self) -> Bools:
        """The entries for which a term or a constraint asks whether they are 0."""
        return np.asarray((self.own["price"] > 0) | self.usage.any(axis=1))


def loss_model(program: Program, patience: float) -> LossModel | None:
    try:
        return _ProgramReader(program, patience).model()
    except UnsuitableError:
        return None


def require(holds: Any) -> None:
    if not holds:
        raise UnsuitableError


class LossReader:
    """Sorts convex terms into a loss, the entries' `own` terms and a `constant`. It raises `UnsuitableError`."""

    def __init__(self, entries: Entries, patience: float) -> None:
        self.entries, self.patience, self.n = entries, patience, entries.n
        self.own, self.constant = np.zeros(self.n, OWN), 0.0
        self.own["listed"], self.own["whole"] = self.entries.listed, self.entries.kind == INTEGERS
        self.constant_size, self.linear_sizes, self.cancellation = 0.0, np.zeros(self.n), 0.0
        self.curved: list[tuple[Rows, Curved | Length]] = []
        self.kinked: list[tuple[Rows, Kinks]] = []
        self._matrix: Floats | None = None

    def read(self, unary: Weighted, joint: Weighted) -> None:
        products = self._read_losses(joint + self._read_own(unary))
        self._matrix = self._read_quadratic(products) if len(products) else None

    def loss(self) -> Loss:
        parts = [rows for rows, _ in (*self.curved, *self.kinked)]
        rows = Rows.stacked(parts or [Rows(sp.csr_array((0, self.n)), np.zeros(0))])
        columns = faster_form(rows.matrix).T
        columns = sp.csr_array(columns) if sp.issparse(columns) else np.ascontiguousarray(columns)
        kinks = Kinks(*np.hstack([np.zeros((3, 0)), *(np.array(kinks) for _, kinks in self.kinked)]))
        return Loss(columns, rows.offset, [family for _, family in self.curved], kinks, self._matrix, self.cancellation)

    @property
    def noises(self) -> tuple[float, Floats]:
        """The round-off of the parts that cancelled in the constant, and in each entry's linear term."""
        constant_noise = FEW_ROUNDINGS * max(self.constant_size - abs(self.constant), 0.0)
        return constant_noise, FEW_ROUNDINGS * np.maximum(self.linear_sizes - np.abs(self.own["linear"]), 0.0)

    def _add(self, field: str, entries: Any, amounts: Floats) -> None:
        self.own[field] += np.bincount(entries, amounts, self.n)
        if field == "linear":
            self.linear_sizes += np.bincount(entries, np.abs(amounts), self.n)

    def _add_constants(self, amounts: Floats) -> None:
        self.constant += float(amounts.sum())
        self.constant_size += float(np.abs(amounts).sum())

    def _add_slopes(self, weights: Floats, rows: Rows) -> None:
        self.own["linear"] += weights @ rows.matrix
        self.linear_sizes += np.abs(weights) @ abs(rows.matrix)

    def _read_own(self, terms: Weighted) -> Weighted:
        """Of the entries on ranges. Returns the terms that have to be part of the loss."""
        circuit, linear = terms.circuit, terms.features < self.n
        self._add("linear", terms.features[linear], terms.weights[linear])
        terms = terms[~linear]
        priced, entry = indicated(circuit)[terms.features] >= 0, circuit.reach.first[terms.features]
        self._add("price", entry[priced], terms.weights[priced])
        left = ~priced
        for layer, at in circuit.by_layer(terms.features):
            matrix, offset = layer.args.matrix, layer.args.offset
            if not circuit.reads_entries_only(layer) or (np.diff(matrix.indptr) != 1).any():
                continue
            first, last, weights = layer.ptr[:-1], layer.ptr[1:] - 1, terms.weights[at]
            a, b, c, d = matrix.data[first], offset[first], matrix.data[last], offset[last]
            if layer.gate == Apply(SQUARE) or (layer.gate == Product() and (last == first + 1).all()):
                self._add("square", entry[at], weights * a * c)
                self._add("linear", entry[at], weights * a * d)
                self._add("linear", entry[at], weights * b * c)
                self._add_constants(weights * b * d)
                left[at] = False
            elif layer.gate in (Apply(ABS), Apply(POS)):
                weights, is_pos = weights * (b == 0), layer.gate == Apply(POS)
                self._add("absolute", entry[at], weights * np.abs(a) / (1 + is_pos))
                self._add("linear", entry[at], weights * a / 2 * is_pos)
                left[at] = b != 0
        sign = 1.0 * (self.entries.lo >= 0) - (self.entries.hi <= 0)
        self._add("linear", np.arange(self.n), sign * self.own["absolute"])
        self.own["absolute"] *= sign == 0
        require(all((self.own[field] >= 0).all() for field in ("price", "absolute", "square")))
        return terms[left]

    def _read_losses(self, terms: Weighted) -> Weighted:
        """Returns the products, and the squares that are not convex by themselves."""
        circuit = terms.circuit
        products = second_degree(terms, np.arange(circuit.size) < self.n)[0]
        squares = circuit.made_by(Apply(SQUARE))[terms.features] & (terms.weights > 0)
        products &= not squares[products].all()
        losses = terms[~products]
        for layer, at in circuit.by_layer(losses.features):
            gate, weights = layer.gate, losses.weights[at]
            if not circuit.reads_entries_only(layer):
                self._read_nested(layer, weights, circuit)
            elif isinstance(gate, Apply) and gate.function not in (ABS, POS, NONZERO):
                rows = layer.args.widened(self.n)
                require(gate.function is not HUBER or gate.parameter > 0)
                require(Ridges(gate, rows.matrix, rows.offset, weights).is_convex(self.entries))
                self.curved.append((rows, Curved(gate, weights)))
            else:
                require((weights > 0).all())
                rows, kink, base = self._kink(layer)
                if kink is LOGISTIC:
                    self.curved.append((rows, Curved(Apply(LOGISTIC), weights)))
                else:
                    self.kinked.append((rows, Kinks(-weights * (kink is ABS), weights, 0 * weights)))
                self._add_slopes(weights, base)
                self._add_constants(weights * base.offset)
        return terms[products]

    def _kink(self, layer: Layer) -> tuple[Rows, ScalarFunction, Rows]:
        """The gates as `kink(rows) + base`, where the kink is |t|, max(t, 0) or its soft form, log(1 + exp(t))."""
        gate, args, first = layer.gate, layer.args.widened(self.n), layer.ptr[:-1]
        if isinstance(gate, Apply) and gate.function in (ABS, POS):
            return args, gate.function, Rows(sp.csr_array(args.matrix.shape), 0 * args.offset)
        require(isinstance(gate, Maximum) and (np.diff(layer.ptr) == 2).all())
        lengths = np.diff(args.matrix.indptr)
        is_first_longer = lengths[first] > lengths[first + 1]
        longer, base = args.take(first + ~is_first_longer), args.take(first + is_first_longer)
        kink = POS if gate == Maximum() else LOGISTIC
        return Rows(longer.matrix - base.matrix, longer.offset - base.offset), kink, base

    def _read_nested(self, layer: Layer, weights: Floats, circuit: Circuit) -> None:
        """A residual's length, or a power of a kink."""
        gate, matrix, offset = layer.gate, layer.args.matrix, layer.args.offset
        if not isinstance(gate, Apply):
            raise UnsuitableError
        require((weights > 0).all() and (matrix.data > 0).all() and matrix.indices.min() >= self.n)
        require(layer.count == 1 if gate.function is SQRT else (np.diff(matrix.indptr) == 1).all())
        order = np.argsort(matrix.indices)
        require(is_increasing(matrix.indices[order]))
        for inner, places in circuit.by_layer(matrix.indices[order]):
            require(circuit.reads_entries_only(inner))
            at, rows = order[places], inner.args.widened(self.n)
            factors = matrix.data[at]
            if gate.function is SQRT:
                require(inner.gate == Apply(SQUARE) and len(at) == len(order) and not offset.any())
                self.curved.append((rows, Length(weights**2 * factors)))
            else:
                power = 2.0 if gate.function is SQUARE else gate.parameter if gate.function is POWER else 0.0
                rows, kink, base = self._kink(inner)
                require(power > 1 and kink is not LOGISTIC)
                require(not (offset.any() or base.offset.any() or base.matrix.nnz))
                is_plain = gate.function is SQUARE and kink is ABS
                self.curved.append((rows, Curved(gate, weights[at] * factors**power, None if is_plain else kink)))

    def _read_quadratic(self, products: Weighted) -> Floats:
        """Its Hessian, with the entries' own squares in it if it is not convex without them."""
        require(self.n <= _MOST_FACTORED and _FACTOR_WORK * self.n**3 <= self.patience)
        require(fits(_BYTES_PER_COEFFICIENT * self.n**2))
        quadratic = Quadratic.of(products, self.n)
        matrix = dense_of(quadratic.coupling) + np.diag(quadratic.diagonal)
        if not _is_semidefinite(matrix):
            matrix += np.diag(2 * self.own["square"])
            require(self.own["square"].any() and _is_semidefinite(matrix))
            self.own["square"] = 0.0
        self.cancellation = _cancellation(quadratic, matrix)
        require(EPS * self.cancellation <= ROUND_OFF)
        left, right, weights = quadratic.left, quadratic.right, quadratic.weights
        self._add_slopes(weights * right.offset, left)
        self._add_slopes(weights * left.offset, right)
        self._add_constants(weights * left.offset * right.offset)
        return matrix


class _ProgramReader(LossReader):
    def __init__(self, program: Program, patience: float) -> None:
        super().__init__(program.entries, patience)
        self.program = program

    def model(self) -> LossModel:
        terms, entries = self.program.objective, self.entries
        cost = terms.total.pruned.circuit.cost
        require(len(terms.joint) and cost <= self.patience and fits(_BYTES_PER_COEFFICIENT * cost))
        listed = entries.listed[terms.unary.circuit.reach.first[terms.unary.features]]
        self.read(terms.unary[~listed], terms.joint)
        table = unary_table(terms.unary[listed], entries.grid) if listed.any() else np.zeros(len(entries.grid.values))
        require((table > -HUGE).all())
        is_complete = self._read_constraints(self.program.constraints)
        return LossModel(
            entries, self.loss(), self.own, table, self.constant, *self.noises, *self._counts(), is_complete
        )

    def _read_constraints(self, constraints: Constraints) -> bool:
        """The linear ones join the loss. Returns whether that leaves only those on which entries are 0."""
        if not len(constraints):
            return True
        if constraints.linear.any():
            linear, grid = constraints.take(constraints.linear), self.entries.grid
            rows = linear.rows.widened(self.n)
            real = abs(rows.matrix) @ self.entries.continuous > 0
            slack = np.where(real, 0.0, linear.largest_allowance(grid))
            self.kinked.append((rows, Kinks(np.where(linear.equal, -np.inf, 0.0), np.full(len(rows), np.inf), slack)))
        return bool((constraints.linear | counting_rows(constraints)).all())

    def _counts(self) -> tuple[Floats, Floats]:
        """A count from below is kept for listed entries alone, since a real one escapes it by any small step."""
        constraints = self.program.constraints
        chosen = np.flatnonzero(counting_rows(constraints))
        require(self.n * len(chosen) <= _MOST_USAGE_CELLS)
        rows, equal = constraints.rows.take(chosen), constraints.equal[chosen]
        usage = rows.renumbered(indicated(constraints.circuit)[rows.matrix.indices], self.n).matrix.toarray()
        slack = constraints.tolerances.take(chosen).at(np.abs(rows.offset) + np.abs(usage).sum(axis=1))
        usage, room = np.vstack([usage, -usage[equal]]), np.append(slack - rows.offset, (slack + rows.offset)[equal])
        kept = ~(usage[:, ~self.entries.listed] < 0).any(axis=1)
        usage, room = np.ascontiguousarray(usage[kept].T), room[kept]
        unit = np.where(usage != 0, np.abs(usage), np.inf).min(axis=0)
        unit = np.where((unit < np.inf) & are_whole(usage / unit).all(axis=0), unit, 1.0)
        usage, room = usage / unit, (room + FEW_ROUNDINGS * np.abs(room)) / unit
        return usage, np.where(are_whole(usage).all(axis=0), np.floor(room), room)


def _cancellation(quadratic: Quadratic, matrix: Floats) -> float:
    """How many times larger than its diagonal the parts of the Hessian's elements are, on average in its worst row."""
    left, right, weights = abs(quadratic.left.matrix), abs(quadratic.right.matrix), np.abs(quadratic.weights)
    is_flat = matrix.diagonal() == 0
    unit = np.where(is_flat, 1.0, matrix.diagonal()) ** -0.5
    sizes = unit * ((weights * (right @ unit)) @ left + (weights * (left @ unit)) @ right)
    return np.inf if sizes[is_flat].any() else float((sizes / np.maximum(np.count_nonzero(matrix, axis=1), 1)).max())


def _is_semidefinite(matrix: Floats) -> bool:
    diagonal = matrix.diagonal()
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return False
    unit = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    return not scipy.linalg.lapack.dpotrf(matrix * unit * unit[:, None] + ROUND_OFF * np.eye(len(unit)))[1]
