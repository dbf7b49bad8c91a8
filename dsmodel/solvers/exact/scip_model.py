"""A program as a model for SCIP. It is a relaxation at worst, so that its bounds hold."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Apply, Gate, Oracle, Product, Table
from dsmodel.canonical.isolation import tabulate
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Bools, Floats, are_whole, owners
from dsmodel.core.clock import checkpoint
from dsmodel.core.errors import LimitError
from dsmodel.core.functions import NONZERO, SQUARE
from dsmodel.core.span import Span
from dsmodel.solvers.exact import scip_gates
from dsmodel.solvers.exact.scip_columns import Columns, Quantity
from dsmodel.solvers.exact.scip_gates import Push

_MOST_TABLE_BITS = 12  # of a term that SCIP can take only as a list of its values
_SHORT_TABLE_BITS = 8  # up to this, such a list makes a tighter model of a jump or of a term on one entry
_MOST_MULTIPLIED = 10_000  # pairs in a product of two sums of entries, if SCIP is to see them as a quadratic
_LEAST_WEIGHT = 0.25  # of a variable in a gate's argument: SCIP takes a power of a small one for 0
_MOST_COST = 2e6  # of the circuits: Python takes microseconds for each coefficient
_UNBOUNDED = 1e15  # SCIP may take a larger value for infinite, and rule its point out


class ScipModel:
    """Its objective is the program's, without the constant, in multiples of `unit`."""

    def __init__(self, program: Program, start: Floats, unit: float) -> None:
        total, constraints, self._entries = program.objective.total.pruned, program.constraints, program.entries
        if total.circuit.cost + constraints.circuit.cost + constraints.rows.matrix.nnz > _MOST_COST:
            raise LimitError(f"method='scip' takes models of up to {_MOST_COST:,.0f} operations: use method='auto'")
        self.columns, self._start, self.unit = Columns(program.entries, start), start, unit
        self._zeros: list[tuple[Any, Rows]] = []  # each switch, and the row of entries that is 0 while it is off
        columns, rows = self.columns, Rows.single(total.features, total.weights / unit, total.circuit.size)
        (objective,) = self._translated(total.circuit, rows, np.zeros(1, bool))
        columns.check(objective.formula)
        if objective.formula.degree() > 1:
            objective = self._named(objective, Push(True, False))
        columns.model.setObjective(objective.formula)
        if len(constraints):
            limits = self._translated(constraints.circuit, constraints.rows, constraints.equal)
            for row, equal in zip(limits, constraints.equal):
                checkpoint()
                columns.require(row.formula, row.size, above=equal)

    def point(self, solution: Any) -> Floats:
        """On the domains, and exactly on the jumps that the solution means it to be on."""
        entries, model = self._entries, self.columns.model
        point = entries.rounded(np.array([_value(model, solution, entry.formula) for entry in self.columns.entries]))
        for switch, row in sorted(self._zeros, key=lambda zero: zero[1].matrix.nnz):
            real = np.flatnonzero(entries.continuous[row.matrix.indices])
            if len(real) and model.getSolVal(solution, switch) < 0.5:
                point[row.matrix.indices[real[-1]]] = 0.0
                point[row.matrix.indices[real[-1]]] = -row.at(point)[0] / row.matrix.data[real[-1]]
        return entries.rounded(point)

    def _translated(self, circuit: Circuit, rows: Rows, equal: Bools) -> list[Quantity]:
        ranges, starts = Ranges(circuit, self._entries).values, circuit.evaluate(self._start)
        tabulated = self._to_tabulate(circuit)
        pushes, arguments = _pushes(circuit, rows, equal, ranges, tabulated)
        formulas = {i: entry.formula for i, entry in enumerate(self.columns.entries)}
        formulas |= self._tables(circuit, tabulated & pushes.any(axis=0))
        whole = circuit.whole(self._entries.whole)
        reach = np.where(pushes & ~tabulated, [-ranges.lo, ranges.hi], 0.0)
        self.columns.is_trusted &= bool(reach.max() < _UNBOUNDED)
        for layer, argument_pushes in zip(circuit.layers, arguments):
            gates = np.flatnonzero(pushes[:, layer.features].any(axis=0) & ~tabulated[layer.features])
            if len(gates) and not scip_gates.is_expressible(layer.gate):
                raise _inexpressible(layer.gate)
            spans, values = layer.args.enclose(ranges), layer.arguments(starts)
            spans = Span(np.maximum(spans.lo, layer.gate.floor), spans.hi)
            are_whole_args = layer.args.reads_whole(whole) & are_whole(layer.args.offset)
            for g in gates.tolist():
                checkpoint()
                at, feature = range(layer.ptr[g], layer.ptr[g + 1]), layer.start + g
                args, push = [self._row(layer.args, r, formulas, spans, values) for r in at], Push(*pushes[:, feature])
                if _is_short_quadratic(circuit, layer, at):
                    formulas[feature] = args[0].formula * args[-1].formula
                    continue
                args = [self._argument(layer.gate, arg, Push(*argument_pushes[:, r])) for arg, r in zip(args, at)]
                if layer.gate == Apply(NONZERO):
                    formulas[feature] = scip_gates.nonzero(self.columns, args[0], are_whole_args[g], push)
                    if (row := layer.args.take(np.array([g]))).matrix.indices.max(initial=0) < circuit.n:
                        self._zeros.append((formulas[feature], row.widened(circuit.n)))
                else:
                    y = self.columns.real(ranges.lo[feature], ranges.hi[feature], starts[feature])
                    scip_gates.define(self.columns, layer.gate, y, args, push)
                    formulas[feature] = y.formula
        spans, values = rows.enclose(ranges), rows.at(starts)
        return [self._row(rows, r, formulas, spans, values) for r in range(len(rows))]

    def _row(self, rows: Rows, r: int, formulas: dict[int, Any], spans: Span, starts: Floats) -> Quantity:
        checkpoint()
        at = slice(*rows.matrix.indptr[r : r + 2])
        parts = (formulas.get(feature) for feature in rows.matrix.indices[at])
        formula = self.columns.total(rows.matrix.data[at], parts) + float(rows.offset[r])
        return Quantity(formula, float(spans.lo[r]), float(spans.hi[r]), float(starts[r]))

    def _argument(self, gate: Gate, arg: Quantity, push: Push) -> Quantity:
        """A kink or a jump takes any linear argument. Other gates get a variable, so that nothing is multiplied out."""
        if arg.formula.degree() > 1:
            return self._named(arg, push)
        weights = [abs(weight) for term, weight in arg.formula.terms.items() if len(term)]
        is_plain = len(weights) <= 1 and min(weights, default=1.0) >= _LEAST_WEIGHT * min(arg.size, 1.0)
        return arg if is_plain or gate.is_kinked or gate.may_jump else self._named(arg, Push(True, True))

    def _named(self, quantity: Quantity, push: Push) -> Quantity:
        named = self.columns.real(*quantity[1:])
        scip_gates.tie(self.columns, named, quantity.formula, push)
        return named

    def _to_tabulate(self, circuit: Circuit) -> Bools:
        supports, entries = circuit.supports(Rows.picking(np.arange(circuit.size), circuit.size).matrix), self._entries
        bits = supports @ np.where(entries.listed, np.log2(entries.grid.sizes), np.inf)
        most = np.full(circuit.size, -1.0)
        for layer in circuit.layers:
            if not scip_gates.is_expressible(layer.gate):
                most[layer.features] = np.inf if isinstance(layer.gate, Table) else _MOST_TABLE_BITS
            elif layer.gate not in (Apply(SQUARE), Product()):
                suits = (circuit.reach.count[layer.features] == 1) | layer.gate.may_jump
                most[layer.features] = np.where(suits, _SHORT_TABLE_BITS, -1.0)
        return (bits <= most) & (circuit.reach.count > 0)

    def _tables(self, circuit: Circuit, chosen: Bools) -> dict[int, Any]:
        features, grid = np.flatnonzero(chosen), self._entries.grid
        picked = Rows.picking(features, circuit.size).matrix
        supports, shapes, formulas = circuit.supports(picked), defaultdict(list), {}
        bans = circuit.is_table(features)  # any other infinite value is an overflow, at a point that may be allowed
        read = np.split(supports.indices.astype(np.int64), supports.indptr[1:-1])
        for k in range(len(features)):
            shapes[tuple(grid.sizes[read[k]])].append(k)
        for alike in shapes.values():
            for k, values in zip(alike, tabulate(circuit, picked[alike], np.array([read[k] for k in alike]), grid)[0]):
                checkpoint()
                self.columns.is_trusted &= bool(bans[k] or np.isfinite(values).all())
                formulas[features[k]] = self.columns.table(read[k], values)
        return formulas


def _pushes(circuit: Circuit, rows: Rows, equal: Bools, ranges: Span, tabulated: Bools) -> tuple[Bools, list[Bools]]:
    """Whether each feature is pushed down, and whether up; then the same for each layer's arguments."""

    def passed_on(rows: Rows, pushes: Bools) -> Bools:
        rising, falling = 1.0 * (rows.matrix > 0), 1.0 * (rows.matrix < 0)
        return (1.0 * pushes) @ rising + (1.0 * pushes[::-1]) @ falling > 0

    pushes, arguments = passed_on(rows, np.stack([np.ones_like(equal), equal])), []
    for layer in reversed(circuit.layers):
        partials = layer.gate.partials_on(layer.args.enclose(ranges), layer.ptr)
        outer = (pushes & ~tabulated)[:, layer.start + owners(layer.ptr)]
        arguments.append(outer & ~((partials.hi <= 0) & (partials.lo < 0)) | outer[::-1] & (partials.lo < 0))
        pushes |= passed_on(layer.args, arguments[-1])
    return pushes, arguments[::-1]


def _is_short_quadratic(circuit: Circuit, layer: Layer, at: range) -> bool:
    """The square of a longer sum is left whole, since SCIP makes more of it so."""
    matrix = layer.args.matrix
    lengths = np.diff(matrix.indptr[at.start : at.stop + 1])
    is_short = lengths[0] <= 2 if layer.gate == Apply(SQUARE) else len(at) == 2 and lengths.prod() <= _MOST_MULTIPLIED
    read = matrix.indices[matrix.indptr[at.start] : matrix.indptr[at.stop]]
    return layer.gate in (Apply(SQUARE), Product()) and is_short and bool((read < circuit.n).all())


def _value(model: Any, solution: Any, formula: Any) -> float:
    return sum(w * model.getSolVal(solution, term[0]) if len(term) else w for term, w in formula.terms.items())


def _inexpressible(gate: Gate) -> LimitError:
    name = f"the function {gate.name}" if isinstance(gate, Oracle) else gate.noun
    name = gate.function.name if isinstance(gate, Apply) else name
    return LimitError(
        f"method='scip' cannot express {name}, which reads an interval, a long integer range or more than "
        f"{2**_MOST_TABLE_BITS:,} combinations of values: write it with other atoms, or use method='auto' or 'exact'"
    )
