"""Collecting gates one batch at a time, and laying them out as a circuit."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.gates import Gate, Rank, Table
from dsmodel.compiler import forms
from dsmodel.compiler.forms import Few, Form, Many
from dsmodel.core.arrays import BLOCK_CELLS, Floats, Ints, blank, csr, index_type, is_increasing, pointers, ranges
from dsmodel.language.expression import Expression

_LARGEST_SHARED_TABLE = 4096  # cells: a larger one is known by its identity, to spare hashing it


@dataclass
class _Pending:
    """The batches of one future layer."""

    args: list[Form] = field(default_factory=list)
    arities: list[Any] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)

    def pointers(self) -> Ints:
        """Each gate's first argument."""
        if not all(isinstance(arity, int) for arity in self.arities):
            each = [np.broadcast_to(arity, count) for arity, count in zip(self.arities, self.counts)]
            return pointers(np.concatenate(each))
        if min(self.arities) == max(self.arities) > 0:
            arity, count = self.arities[0], sum(self.counts)
            is_long = arity == 1 and count > BLOCK_CELLS
            return np.arange(0, count * arity + 1, arity, dtype=index_type(count + 1) if is_long else np.int64)
        return pointers(np.repeat(self.arities, self.counts))


@dataclass(frozen=True)
class Origins:
    """Which element of which expression each gate computes."""

    nodes: list[Expression]
    starts: list[int]
    batch_starts: Ints  # in the circuit's order: the entries, and then each batch of gates
    batch_counts: Ints

    @cached_property
    def provisional(self) -> Ints:
        """Each feature's number while building."""
        return ranges(self.batch_starts, self.batch_counts)

    def of(self, features: Ints) -> tuple[Ints, Ints]:
        """For each gate: its place in `nodes`, and its flat position in that node."""
        numbers = self.provisional[features]
        batch = np.searchsorted(self.starts, numbers, side="right") - 1
        return batch, numbers - np.array(self.starts)[batch]

    def node(self, feature: int) -> Expression:
        """A gate added after lowering counts as the last one."""
        number = self.provisional[min(feature, len(self.provisional) - 1)]
        return self.nodes[bisect.bisect_right(self.starts, number) - 1]


class Builder:
    """Gates get provisional numbers as they come. `finish` sorts them into layers by depth and kind."""

    def __init__(self, n: int) -> None:
        self.n = self._size = n
        self.table = Table()
        self._layers: dict[tuple[int, Gate], _Pending] = {}
        self._nodes: list[Expression] = []
        self._starts: list[int] = []
        self._cells: list[Floats] = []
        self._cell_starts: dict[Any, int] = {}
        self._cell_count = 0
        self._ranks: dict[bytes, Rank] = {}

    def add(self, gate: Gate, args: Form, arity: Any, count: int, node: Expression) -> Form:
        """`count` gates over `args`. `arity` is one number for all, or an array."""
        start, depth = self._size, args.depth + 1
        if count:
            pending = self._layers.get((depth, gate))
            if pending is None:
                pending = self._layers[depth, gate] = _Pending()
            pending.args.append(args)
            pending.arities.append(arity)
            pending.starts.append(start)
            pending.counts.append(count)
            self._nodes.append(node)
            self._starts.append(start)
            self._size += count
        if count == 1:
            return Few([{start: 1.0}], [0.0], depth)
        if count <= forms.FEW_ROWS:
            return Few([{feature: 1.0} for feature in range(start, start + count)], [0.0] * count, depth)
        return Many.picking(np.arange(start, start + count, dtype=index_type(self._size)), depth)

    def store_table(self, values: Floats) -> int:
        """Where the table starts among the circuit's cells."""
        key = values.tobytes() if values.size <= _LARGEST_SHARED_TABLE else id(values)
        if key not in self._cell_starts:
            self._cell_starts[key] = self._cell_count
            self._cells.append(values.ravel())
            self._cell_count += values.size
        return self._cell_starts[key]

    def rank_gate(self, domain: Floats) -> Rank:
        return self._ranks.setdefault(domain.tobytes(), Rank(domain))

    def finish(self, roots: list[Form]) -> tuple[Circuit, list[Rows], Origins]:
        self.table.cells = self._cells[0] if len(self._cells) == 1 else np.concatenate([np.zeros(0), *self._cells])
        ordered = sorted(self._layers.items(), key=lambda item: item[0][0])
        starts = np.array([0, *(start for _, pending in ordered for start in pending.starts)])
        counts = np.array([self.n, *(count for _, pending in ordered for count in pending.counts)])
        final = None
        if not is_increasing(starts):
            final = np.empty(self._size, dtype=index_type(self._size))
            for start, count, place in zip(starts.tolist(), counts.tolist(), pointers(counts).tolist()):
                final[start : start + count] = (
                    place if count == 1 else np.arange(place, place + count, dtype=final.dtype)
                )
        layers, start = [], self.n
        for (_, gate), pending in ordered:
            args = self._rows(forms.concatenate(pending.args), final)
            pending.args.clear()
            layers.append(Layer(gate, start, args, pending.pointers()))
            start += layers[-1].count
        rows = [self._rows(root, final) for root in roots]
        return Circuit(self.n, layers), rows, Origins(self._nodes, self._starts, starts, counts)

    def _rows(self, form: Form, final: Ints | None) -> Rows:
        form = forms.many(form)
        indices = form.indices if final is None or form.depth == 0 else final[form.indices]
        matrix = csr(form.data, indices, form.ptr, self._size)
        if not (matrix.has_canonical_format and matrix.data.all()):
            is_canonical, matrix = matrix.has_canonical_format, matrix.copy()
            if not is_canonical:
                matrix.sum_duplicates()
            matrix.eliminate_zeros()
        return Rows(matrix, np.array(form.offset) if form.offset.any() else blank(len(form.offset)))
