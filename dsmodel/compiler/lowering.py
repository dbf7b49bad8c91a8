"""Lowering expressions to a circuit, visiting each node once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical import gates
from dsmodel.canonical.circuit import Circuit, Rows
from dsmodel.compiler import forms
from dsmodel.compiler.builder import Builder, Origins
from dsmodel.compiler.forms import Few, Form, Many
from dsmodel.compiler.hinges import as_hinges
from dsmodel.compiler.indicators import Indicators
from dsmodel.compiler.layout import Layout
from dsmodel.compiler.rewrites import rewrite
from dsmodel.compiler.twins import as_square, beside_zero
from dsmodel.core import functions
from dsmodel.core.arrays import Floats, distinct, groups_of, index_type, pointers
from dsmodel.core.errors import ModelError
from dsmodel.core.memory import collector_paused
from dsmodel.language import nodes
from dsmodel.language.data import densified
from dsmodel.language.evaluation import evaluate
from dsmodel.language.expression import Expression, Shape
from dsmodel.language.inspection.facts import Inspector
from dsmodel.language.leaves import Constant, Variable, is_sparse
from dsmodel.language.nodes import positions_of
from dsmodel.language.operators import checked_size

_PRODUCT, _SQUARE, _LOGISTIC = gates.Product(), gates.Apply(functions.SQUARE), gates.Apply(functions.LOGISTIC)
_REDUCERS = {"prod": _PRODUCT, "max": gates.Maximum(), "log_sum_exp": gates.Maximum(soft=True)}
_Weighted = list[tuple[float, Expression]]


@dataclass(frozen=True)
class Lowered:
    """`rows[k]` has the elements of the k-th expression."""

    layout: Layout
    circuit: Circuit
    rows: list[Rows]
    origins: Origins
    rewritten: list[tuple[Expression, Expression]]  # nodes, outermost first, with what was lowered in their place
    cells: Floats  # of all the tables


def lower(roots: Sequence[Expression], layout: Layout) -> Lowered:
    with collector_paused():
        return _Lowering(layout).run(roots)


class _Lowering:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.builder = layout, Builder(layout.entries.n)
        self._forms: dict[int, Form] = {}
        self._sums: dict[int, _Weighted] = {}  # nodes that are a weighted sum of others of their size
        self._rewritten: list[tuple[Expression, Expression]] = []
        self._values: dict[int, Any] = {}
        self._sizes: dict[int, Any] = {}
        self._gates: dict[tuple[Any, ...], gates.Gate] = {}
        self._facts = Inspector()
        self._indicators = Indicators(layout, self.builder, self._value, self._facts)
        self._tables: dict[int, Floats] = {}

    def run(self, roots: Sequence[Expression]) -> Lowered:
        order, needed = self._plan(roots)
        for node in order:
            key = id(node)
            if key not in self._sums:
                self._forms[key] = _RULES.get(type(node) if node.args else Variable, _Lowering._elementwise)(self, node)
            elif key in needed or (self.layout.origin is not None and self._is_innermost_sum(node)):
                self._forms[key] = self._sum(node)
        results = [self._form(root) for root in roots]
        self._forms.clear()
        return Lowered(self.layout, *self.builder.finish(results), self._rewritten, self.builder.table.cells)

    def _plan(self, roots: Sequence[Expression]) -> tuple[list[Expression], set[int]]:
        """The nodes in order, and the sums that need their own form. The rest fold into their reader."""
        order, needed, seen = [], {id(root) for root in roots}, set()
        # A node's flag says whether only linear steps lead to it, and is None once its arguments are done.
        stack: list[Any] = [(root, True) for root in reversed(roots)]
        while stack:
            node, is_summand = stack.pop()
            key = id(node)
            if is_summand is None:
                order.append(node)
            elif key in seen:
                needed.add(key)
            elif not node.constant:
                seen.add(key)
                stack.append((node, None))
                parts = self._as_sum(node, is_summand)
                if parts is None:
                    is_summand = is_summand and nodes.is_linear(node)
                    for arg in reversed(node.args):
                        stack.append((arg, is_summand))
                        needed.add(id(arg))
                else:
                    self._sums[key] = parts
                    for _, part in reversed(parts):
                        stack.append((part, is_summand))
                        if part.shape != node.shape:
                            needed.add(id(part))
        return order, needed

    def _as_sum(self, node: Expression, is_summand: bool) -> _Weighted | None:
        kind, args = type(node), node.args
        if kind is nodes.Rearrange and type(args[0]) is not nodes.MatMul:
            return None
        if kind is nodes.Add or kind is nodes.Subtract:
            return [(1.0, args[0]), (1.0 if kind is nodes.Add else -1.0, args[1])]
        if kind is nodes.Provided:
            return [(1.0, args[1])]
        if kind is nodes.Negate:
            return [(-1.0, args[0])]
        if kind is nodes.Multiply:
            for factor, other in (args, args[::-1]):
                if factor.constant and not factor.shape:
                    return [(float(self._value(factor)), other)]
            return None
        if kind is nodes.Pick or kind is nodes.Lookup:
            better = as_hinges(node, self._value, self._facts) if is_summand else None
        else:
            better = rewrite(node, is_summand, self._value, self._sizes, self._facts)
        if better is None:
            return None
        if better is not args[-1]:
            self._rewritten.append((node, better))
        return [(1.0, better)]

    def _is_innermost_sum(self, node: Expression) -> bool:
        """Origins cancel exactly in such a sum, as in x - start, but not once it is folded into a longer one."""
        return not any(id(part) in self._sums for _, part in self._sums[id(node)])

    def _sum(self, node: Expression) -> Form:
        parts, stack = [], self._sums[id(node)][::-1]
        while stack:
            factor, part = stack.pop()
            if part.constant or id(part) in self._forms:
                parts.append((factor, self._broadcast(part, node.shape)))
            else:
                for inner, child in reversed(self._sums[id(part)]):
                    stack.append((factor * inner, child))
        return forms.combine(parts)

    def _value(self, node: Expression) -> Any:
        if type(node) is Constant:
            return node.data
        if id(node) not in self._values:
            value = evaluate([node])[0]
            if not np.isfinite(value.data if sp.issparse(value) else value).all():
                raise ModelError(f"{node} is not finite: rescale the data")
            self._values[id(node)] = value
        return self._values[id(node)]

    def _form(self, node: Expression) -> Form:
        if not node.constant:
            return self._forms[id(node)]
        value = self._value(node)
        return forms.constant(densified(value)) if node.shape else Few([{}], [float(value)], 0)

    def _broadcast(self, node: Expression, shape: Shape) -> Form:
        if node.shape == shape:
            return self._form(node)
        if node.constant:
            return forms.constant(np.broadcast_to(densified(self._value(node)), shape))
        return forms.take(self._form(node), np.broadcast_to(positions_of(node.shape), shape))

    def _variable(self, node: Variable) -> Form:
        """An entry with a single value is a constant."""
        grid, start = node.entries.grid, self.layout.start(node)
        free = grid.sizes > 1
        features = np.arange(start, start + node.size, dtype=index_type(self.layout.entries.n))
        if free.all() and self.layout.origin is None:
            form = Many.picking(features, 0)
        else:
            form = Many(
                np.ones(free.sum()),
                features[free],
                pointers(free),
                np.where(free, self.layout.origin_of(node), grid.lo),
                0,
            )
        return forms.take(form, np.arange(node.size)) if node.size <= forms.FEW_ROWS else form

    def _scaled(self, node: Expression, factors: Any, shape: Shape) -> Form:
        each = factors if np.shape(factors) == shape else np.broadcast_to(factors, shape)
        return forms.scale(self._broadcast(node, shape), np.ravel(each))

    def _multiply(self, node: Expression) -> Form:
        a, b = node.args
        if a.constant or b.constant:
            data, other = (a, b) if a.constant else (b, a)
            if is_sparse(data):
                checked_size(node.shape)
            return self._scaled(other, densified(self._value(data)), node.shape)
        count = math.prod(node.shape)
        pair = [self._broadcast(a, node.shape), self._broadcast(b, node.shape)]
        if (square := as_square(*pair)) is not None:
            return forms.scale(self.builder.add(_SQUARE, square[0], 1, count, node), square[1])
        both = forms.concatenate(pair)
        factors = both if count == 1 else forms.take(both, np.arange(2 * count).reshape(2, count).T)
        return self.builder.add(_PRODUCT, factors, 2, count, node)

    def _divide(self, node: Expression) -> Form:
        return self._scaled(node.args[0], node.compute(np.float64(1), self._value(node.args[1])), node.shape)

    def _matmul(self, node: Expression) -> Form:
        a, b = node.args
        data, other = (a, b) if a.constant else (b, a)
        matrix = self._value(data)
        matrix = matrix[None, :] if data.ndim == 1 else matrix if a.constant else matrix.T
        if other.ndim == 2:
            copies = sp.eye_array(other.shape[1] if a.constant else other.shape[0])
            matrix = sp.kron(matrix, copies) if a.constant else sp.kron(copies, matrix)
        return forms.transform(sp.csr_array(matrix) if sp.issparse(matrix) else matrix, self._form(other))

    def _rearrange(self, node: nodes.Rearrange) -> Form:
        args = node.args
        source = self._form(args[0]) if len(args) == 1 else forms.concatenate([self._form(arg) for arg in args])
        return forms.take(source, node.positions)

    def _elementwise(self, node: nodes.Elementwise) -> Form:
        p = float(self._value(node.args[1])) if node.args[1:] else 0.0
        gate = self._gates.get((node.function, p))
        if gate is None:  # a loop can apply one function thousands of times
            gate = self._gates[node.function, p] = gates.Apply(node.function, p)
        arg = self._form(node.args[0])
        if node.function is functions.HUBER and p == 0:
            return forms.constant(np.zeros(node.shape))
        return self.builder.add(gate, arg, 1, len(arg.offset), node)

    def _reduce(self, node: nodes.Reduce) -> Form:
        arg, arity = self._form(node.args[0]), np.diff(node.ptr)
        if node.kind == "sum":
            return forms.segment_sums(arg, node.ptr)
        if not arity.any():
            return forms.constant(np.ones(node.shape))
        if (arity == 1).all():
            return arg
        if node.kind == "log_sum_exp" and (arity == 2).all() and (other := beside_zero(arg)) is not None:
            return self.builder.add(_LOGISTIC, other, 1, len(arity), node)
        gate = gates.Largest(node.count) if node.kind == "sum_largest" else _REDUCERS[node.kind]
        return self.builder.add(gate, arg, int(arity[0]) if len(arity) == 1 else arity, len(arity), node)

    def _lookup(self, node: nodes.Lookup) -> Form:
        widths = node.values.shape[-len(node.args) :]
        parts = [(1.0, forms.constant(node.starts + float(self.builder.store_table(node.values))))]
        for place, (arg, (grid, positions)) in enumerate(zip(node.args, node.entries)):
            ranks = self._ranks(
                self._broadcast(arg, node.shape), grid, np.broadcast_to(positions, node.shape).ravel(), arg
            )
            parts.append((float(math.prod(widths[place + 1 :])), ranks))
        return self.builder.add(self.builder.table, forms.combine(parts), 1, node.size, node)

    def _pick(self, node: nodes.Pick) -> Form:
        data, cell = node.args
        if id(data) not in self._tables:
            self._tables[id(data)] = np.asarray(densified(self._value(data)))
        start = forms.constant(np.full(node.size, float(self.builder.store_table(self._tables[id(data)]))))
        return self.builder.add(
            self.builder.table, forms.combine([(1.0, self._form(cell)), (1.0, start)]), 1, node.size, node
        )

    def _indicator(self, node: nodes.Indicator) -> Form:
        return self._indicators.lower(node, self._form(node.args[0]))

    def _ranks(self, values: Form, grid: Any, entries: Any, node: Expression) -> Form:
        """Each entry's rank in its domain: affine where the values are evenly spaced powers of two apart."""
        kinds = entries if grid.common is None else entries[:1]
        first, last, sizes = grid.lo[kinds], grid.hi[kinds], grid.sizes[kinds]
        step = np.where(sizes > 1, grid.least_step[kinds], 1.0)
        if (
            (last - first == step * (sizes - 1)) & (np.frexp(step)[0] == 0.5) & (first % step == 0) | (sizes <= 2)
        ).all():
            if not first.any() and (step == 1).all():
                return values
            first, step = (np.broadcast_to(each, len(entries)) for each in (first, step))
            return forms.scale(forms.combine([(1.0, values), (-1.0, forms.constant(first))]), 1 / step)
        batches = groups_of(distinct(grid.signature[entries])[1])
        ranks = []
        for rows in batches:
            gate = self.builder.rank_gate(grid.take(entries[rows[:1]]).values)
            ranks.append(self.builder.add(gate, forms.take(values, rows), 1, len(rows), node))
        return forms.take(forms.concatenate(ranks), np.argsort(np.concatenate(batches)))

    def _call(self, node: nodes.Call) -> Form:
        gate = self._gates.setdefault((type(node.gate), node.gate.key), node.gate)
        return self.builder.add(gate, self._form(node.args[0]), node.args[0].size, 1, node)


_RULES: dict[type, Callable[[_Lowering, Any], Form]] = {
    Variable: _Lowering._variable,
    nodes.Multiply: _Lowering._multiply,
    nodes.Divide: _Lowering._divide,
    nodes.MatMul: _Lowering._matmul,
    nodes.Rearrange: _Lowering._rearrange,
    nodes.Reduce: _Lowering._reduce,
    nodes.Lookup: _Lowering._lookup,
    nodes.Pick: _Lowering._pick,
    nodes.Indicator: _Lowering._indicator,
    nodes.Call: _Lowering._call,
}
