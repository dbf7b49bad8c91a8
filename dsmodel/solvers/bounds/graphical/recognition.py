"""Which programs are sums of small tables, and the field of one."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import MANY, Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.isolation import alike, tabulate
from dsmodel.canonical.model import Terms
from dsmodel.canonical.pairs import Tables, joined, merged, tabulate_pairs
from dsmodel.canonical.program import Program
from dsmodel.canonical.unary import cancellation, unary_table
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import (
    EPS,
    HUGE,
    Bools,
    Floats,
    Ints,
    Sparse,
    distinct,
    groups_of,
    mix,
    owners,
    pointers,
    reduce_segments,
)
from dsmodel.core.clock import checkpoint
from dsmodel.core.memory import fits
from dsmodel.solvers.bounds.graphical.dual import ROUNDINGS
from dsmodel.solvers.bounds.graphical.elimination import banded_order
from dsmodel.solvers.bounds.graphical.field import Field, Scopes
from dsmodel.solvers.bounds.quadratic.form import expansion_noise
from dsmodel.solvers.reduce.folding import forbidding_tables

_MOST_DEGREE = 8  # on average; on a denser quadratic, a convex relaxation is tighter
_BANDED_WORK = 5e8  # unless elimination solves it with this much
_FEW_ENTRIES = 100  # and so it is on this many, under constraints that no table holds
_LARGEST_FORMULA, _LARGEST_TABLE = 2**12, 2**20  # cells of a term or a constraint on three or more entries; of a pair's
_WORK_PER_CELL, _WORK_PER_REGION, _TABULATING_WORK = 2, 2000, 100  # for a first bound
_BYTES_PER_SLOT, _BYTES_PER_REGION, _BYTES_PER_CELL = 48, 600, 80


class _Batch(NamedTuple):
    """Term t costs `weight[t] * values[table[t]]` on the entries `support[t]`."""

    support: Ints
    weight: Floats
    table: Ints
    values: Floats
    noise: Floats


class Tabulation:
    """For a program whose entries are all listed. Constraints on few entries become tables that forbid."""

    def __init__(self, program: Program) -> None:
        self._program, self._terms, self.grid = program, program.objective, program.entries.grid
        self.constant = program.objective.constant

    def is_worthwhile(self, patience: float) -> bool:
        """Whether there are tables, which the patience pays for, and no convex relaxation would do better."""
        if (census := self._census(patience)) is None:
            return False
        (regions, quadratic), n = census, self.grid.n
        if not regions:
            row = self.single_row and self.single_row._census(patience)
            return bool(row and row[0])
        if 2 * quadratic <= regions or len(self._terms.coupled.higher):
            return True
        if len(self.other_constraints):
            return n > _FEW_ENTRIES and 2 * quadratic <= _MOST_DEGREE * n
        return 2 * quadratic <= _MOST_DEGREE * n or self._is_banded(quadratic, min(patience, _BANDED_WORK))

    def is_quick(self, patience: float) -> bool:
        """Whether the field can be eliminated along a band. The objective's joint terms must all be on pairs."""
        return self._is_banded(0, min(patience, _BANDED_WORK))

    def _census(self, patience: float) -> tuple[int, int] | None:
        """The number of regions on several entries, and of those that are products; None if they cost too much."""
        grid, coupled = self.grid, self._terms.coupled
        tables, higher, coupling = coupled.tables, coupled.higher, coupled.coupling
        cells = self._cells(higher.supports) if len(higher) else np.zeros(0)
        if (cells > np.where(higher.circuit.is_table(higher.features), _LARGEST_TABLE, _LARGEST_FORMULA)).any():
            return None
        products = int(coupling.nnz if sp.issparse(coupling) else np.count_nonzero(coupling)) // 2
        banning, width = self._cells(self._row_supports)[self._tabulated_rows], grid.sizes.mean()
        regions = products + sum(map(len, tables)) + len(cells) + len(banning)
        domains = len(np.unique(grid.signature)) if products else 0
        own = cells.sum() + banning.sum() + sum(t.values.size for t in tables) + min(products, domains**2) * width**2
        swept = own + products * width**2 + sum(len(t) * t.values[0].size for t in tables)
        if _WORK_PER_CELL * swept + _WORK_PER_REGION * regions + _TABULATING_WORK * cells.sum() > patience:
            return None
        if not fits(regions * (_BYTES_PER_REGION + _BYTES_PER_SLOT * width) + _BYTES_PER_CELL * own):
            return None
        return regions, products + sum(len(t) for t in tables if t.values[0].size == 4 and not t.forbids)

    @cached_property
    def other_constraints(self) -> Constraints:
        """Those that the field lacks."""
        return self._program.constraints.take(~self._tabulated_rows)

    @cached_property
    def single_row(self) -> Tabulation | None:
        """Of the other constraints' terms, if there is just one and it is a sum of small tables."""
        others = self.other_constraints
        if len(others) != 1:
            return None
        total = Weighted.summed(others.circuit, others.rows.matrix.indices.astype(np.int64), others.rows.matrix.data)
        if (others.circuit.reach.count[total.features] == MANY).any():
            return None
        row = Tabulation(Program(Terms.of(total, 0.0, self._program.entries), others.take(np.zeros(1, dtype=bool))))
        return row if row._census(_BANDED_WORK) else None

    def _is_banded(self, edges: int, patience: float) -> bool:
        coupled, grid = self._terms.coupled, self.grid
        if edges > grid.n * np.log2(patience):
            return False
        rows = self._row_supports[np.flatnonzero(self._tabulated_rows)]
        graph = abs(sp.csr_array(coupled.coupling)) + rows.T @ rows
        for batch in coupled.tables:
            graph = graph + sp.csr_array((batch.weight, (batch.i, batch.j)), shape=graph.shape)
        return banded_order(sp.csr_array(graph + graph.T), grid.sizes)[1] <= patience

    def _cells(self, supports: Sparse) -> Floats:
        return reduce_segments(np.multiply, 1.0 * self.grid.sizes[supports.indices], supports.indptr, empty=1)

    @cached_property
    def _row_supports(self) -> Sparse:
        constraints = self._program.constraints
        return constraints.circuit.supports(constraints.rows.matrix)

    @cached_property
    def _tabulated_rows(self) -> Bools:
        """Which constraints the field holds."""
        arity, cells = np.diff(self._row_supports.indptr), self._cells(self._row_supports)
        return (arity >= 2) & (cells <= np.where(arity == 2, _LARGEST_TABLE, _LARGEST_FORMULA))

    def field(self) -> Field:
        terms, grid = self._terms, self.grid
        own, constant, noise = unary_table(terms.unary, grid), 0.0, cancellation(terms.unary, grid)
        pairs, higher, batches = terms.coupled.tables, terms.coupled.higher, []
        if len(terms.products):
            pairs = tabulate_pairs(terms.pairs, grid, overflow_forbids=False)[0]
            linear, products, constant, lost = self._products()
            own, pairs, noise = own + linear, pairs + products, noise + lost
        for chosen, support in self._by_shape(self._row_supports, np.flatnonzero(self._tabulated_rows)):
            table, cells = forbidding_tables(self._program.constraints, chosen, support, grid)
            batch = _Batch(support, np.ones(len(chosen)), table, cells, np.zeros_like(cells))
            if support.shape[1] == 2:
                pairs = [*pairs, merged(Tables(support[:, 0], support[:, 1], *batch[1:]), grid.n)]
            else:
                batches.append(batch)
        for t in joined(pairs, grid.n):
            batches.append(_Batch(np.stack([t.i, t.j], axis=1), t.weight, t.table, t.values, t.noise))
        return _field(grid.sizes, own, [*batches, *self._higher(higher)], constant, noise)

    def _products(self) -> tuple[Floats, list[Tables], float, float]:
        """Expanded about the domains' middles, lest offsets cancel: slots' costs, tables, a constant, and round-off."""
        quadratic, grid = self._terms.quadratic, self.grid
        centre = grid.at(grid.sizes // 2)
        away = grid.values - centre[grid.entry]
        linear = away * (quadratic.gradient(centre)[grid.entry] + away * quadratic.diagonal[grid.entry] / 2)
        upper, tables = sp.coo_array(sp.triu(quadratic.coupling, 1)), []
        ends = np.stack([upper.row, upper.col]).astype(np.int64)
        for edges in groups_of(np.array([grid.width + 1, 1]) @ grid.sizes[ends]):
            i, j = ends[:, edges]
            first, table = distinct(mix(grid.signature[i]) + grid.signature[j])
            a, b = (grid.padded(k[first], grid.sizes[k[0]]) - centre[k[first], None] for k in (i, j))
            values = a[:, :, None] * b[:, None, :]
            tables.append(merged(Tables(i, j, upper.data[edges], table, values, np.zeros_like(values)), grid.n))
        noise = expansion_noise(quadratic, centre, grid.reach_from(centre))
        return linear, tables, quadratic.at(centre), noise

    def _higher(self, terms: Weighted) -> Iterator[_Batch]:
        grid, circuit = self.grid, terms.circuit
        for chosen, support in self._by_shape(terms.supports, np.arange(len(terms))) if len(terms) else ():
            rows, weight = Rows.picking(terms.features[chosen], circuit.size).matrix, terms.weights[chosen]
            first, table = distinct(2 * alike(circuit, rows, support, grid.signature)[1] + (weight < 0))
            values, noise = tabulate(circuit, rows[first], support[first], grid)
            signed = np.where(values < np.inf, (values.T * np.sign(weight[first])).T, np.inf)
            yield _Batch(support, np.abs(weight), table, signed, noise)

    def _by_shape(self, supports: Sparse, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Those rows in groups whose tables have one shape, each with a matrix of its rows' entries."""
        ptr, entries = supports.indptr, supports.indices.astype(np.int64)
        axes = np.arange(len(entries)) - ptr[owners(ptr)]
        shapes = reduce_segments(np.add, mix(axes * (self.grid.width + 1) + self.grid.sizes[entries]), ptr)
        for group in groups_of(shapes[rows]):
            checkpoint()
            chosen = rows[group]
            yield chosen, entries[ptr[chosen, None] + np.arange(ptr[chosen[0] + 1] - ptr[chosen[0]])]


def _field(sizes: Ints, own: Floats, batches: list[_Batch], constant: float, noise: float) -> Field:
    """Huge costs are lowered, so that sums of them stay finite. With a hugely negative one, nothing is known."""
    n, used = len(sizes), len(own)
    cells = [np.where(own < np.inf, np.minimum(own, HUGE), np.inf)]
    first = pointers(sizes)[:-1]
    columns = [(np.arange(n), np.ones(n, np.int64), first, np.ones(n), np.minimum.reduceat(cells[0], first))]
    for support, weight, table, values, errors in batches:
        checkpoint()
        flat = values.reshape(len(values), -1)
        flat = np.where(flat < np.inf, np.minimum(flat, HUGE / weight.max()), np.inf)
        beyond = np.fmax(errors - ROUNDINGS / 2 * EPS * np.abs(values), 0.0).reshape(flat.shape).max(axis=1)
        arity, floor = np.full(len(table), support.shape[1]), weight * flat.min(axis=1)[table]
        columns.append((support.ravel(), arity, used + table * flat.shape[1], weight, floor))
        cells.append(flat.ravel())
        used, noise = used + flat.size, noise + float(weight @ beyond[table])
    members, arity, start, weight, floor = map(np.concatenate, zip(*columns))
    scopes = Scopes(sizes.astype(np.int64), pointers(arity), members.astype(np.int64))
    return Field(
        scopes, start, weight, floor, np.concatenate(cells), constant, noise if floor.min() > -HUGE else np.inf
    )
