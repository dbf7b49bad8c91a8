"""A model's constraints alone as a mixed-integer linear program, written so that HiGHS finds a point quickly."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit, Layer, Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Apply, Maximum
from dsmodel.canonical.isolation import tabulate
from dsmodel.core.arrays import (
    NOISE_MARGIN,
    Bools,
    Floats,
    Ints,
    are_whole,
    groups_of,
    owners,
    reduce_segments,
    zero_band,
)
from dsmodel.core.entries import INTEGERS, Entries
from dsmodel.core.errors import LimitError
from dsmodel.core.functions import ABS, NONZERO, POS
from dsmodel.core.grid import Grid
from dsmodel.core.span import Span
from dsmodel.lattice.nodes import separable
from dsmodel.solvers.exact.highs import Answer, Highs, LinearForm
from dsmodel.solvers.exact.linearisation import Linearisation, Triples, beyond_reach

SOME_COLUMNS = 50_000  # of a linear program that takes about as long as a search
_MOST_PAIR_CELLS = 2e7  # that are tabulated, in all
_MOST_TABLE_BITS = 12  # as in a linearisation
_MOST_CHOICES = 2000  # gates that are written with binaries of their own, each nested one by a recursive call
_MOST_LAYERS = 100  # for the same reason
_SHORT_RUN = 8  # values: HiGHS copes as well with a column for each
_PIECEWISE = Apply(POS), Apply(ABS), Apply(NONZERO), Maximum()
# HiGHS's work, fitted roughly: for a run and a node, and for a step of the simplex method and each coefficient in it.
_RUN_WORK, _NODE_WORK, _STEP_WORK, _STEP_COEFFICIENT_WORK = 3e6, 1e5, 1e4, 5
_STEPS_PER_NODE = 10
_ONE = np.ones(1)


class ConstraintForm(Linearisation):
    """It differs from a plain linearisation in three ways, and `is_recast` says whether any of them applied.

    A run of whole numbers that only linear rows read is one column. A row on two listed entries bans pairs of values,
    so that HiGHS sees their cliques. A piecewise linear term that is not convex chooses its piece by binaries.
    """

    def __init__(self, entries: Entries, constraints: Constraints) -> None:
        supports, self._choices = constraints.circuit.supports(constraints.rows.matrix), 0
        self._binaries: list[Ints] = []
        is_pair = _are_pairs(entries, constraints, supports)
        recast = _with_runs_as_ranges(entries, supports[np.flatnonzero(~constraints.linear)].indices)
        super().__init__(recast, None, constraints.take(~is_pair), SOME_COLUMNS)
        others = np.flatnonzero(~is_pair)
        self._origins = [(self.height - len(others) + np.arange(len(others)), others)]
        if is_pair.any():
            self._ban_pairs(
                constraints.take(is_pair), np.flatnonzero(is_pair), supports[is_pair].indices.reshape(-1, 2)
            )
        self.is_recast = bool(
            is_pair.any() or self._choices or (entries.grid.sizes - recast.grid.sizes > _SHORT_RUN).any()
        )

    @property
    def origins(self) -> tuple[Ints, Ints]:
        """The rows that state a constraint, and which one each states. The others define columns."""
        rows, constraints = map(np.concatenate, zip(*self._origins))
        return rows, constraints

    @property
    def whole(self) -> Bools:
        whole = super().whole
        for columns in self._binaries:
            whole[columns] = True
        return whole

    def _add_binaries(self, count: int) -> Ints:
        self._binaries.append(self._add_columns(count))
        return self._binaries[-1]

    def _add_indicators(self, entries: Ints) -> Ints:
        """For each slot of those entries, a column that says whether its entry is at it."""
        grid, nodes, column = self.grid, self.nodes, np.full(len(self.grid.values), -1)
        slots = np.flatnonzero(np.isin(grid.entry, entries))
        column[slots], row = self._add_binaries(len(slots)), np.arange(len(slots))
        entry, level = grid.entry[slots], grid.level[slots]
        above, has_own, has_next = nodes.ptr[entry] + level, level > 0, level < grid.sizes[entry] - 1
        triples = [(row, column[slots], _ONE), (row[has_own], above[has_own] - 1, -_ONE)]
        self._add_rows([*triples, (row[has_next], above[has_next], _ONE)], -1.0 * ~has_own, True)
        return column

    def _ban_pairs(self, pairs: Constraints, origin: Ints, support: Ints) -> None:
        """For each value of one entry: it, and the other's values that it rules out, hold at most once."""
        grid, support = self.grid, support.astype(np.int64)
        column, allowance = self._add_indicators(support.ravel()), pairs.largest_allowance(self.entries.window.grid)
        for alike in groups_of(grid.sizes[support] @ np.array([grid.width + 1, 1])):
            values, noise = tabulate(pairs.circuit, pairs.rows.matrix[alike], support[alike], grid)
            if np.isinf(values).any() and not pairs.circuit.forbids:
                raise beyond_reach("a term overflows float64")
            values += pairs.rows.offset[alike, None, None]
            misses = np.where(pairs.equal[alike, None, None], np.abs(values), values)
            banned = np.isinf(values) | (misses > allowance[alike, None, None] + NOISE_MARGIN * noise)
            for ends, cells, least in ((support[alike], banned, 1), (support[alike, ::-1], banned.swapaxes(1, 2), 2)):
                pair, level = np.nonzero(cells.sum(axis=2) >= least)
                row, other = np.nonzero(cells[pair, level])
                own, others = column[grid.ptr[ends[pair, 0]] + level], column[grid.ptr[ends[pair[row], 1]] + other]
                self._origins.append((self.height + np.arange(len(pair)), origin[alike[pair]]))
                self._add_rows([(np.arange(len(pair)), own, _ONE), (row, others, _ONE)], -np.ones(len(pair)))

    def _tabulated(self, circuit: Circuit, features: Ints) -> list[Triples]:
        if circuit.made_by(*_PIECEWISE)[features].all() and not _are_tables(self.entries, circuit, features).all():
            self._choices += len(features)
            if self._choices <= _MOST_CHOICES and len(circuit.layers) <= _MOST_LAYERS and not circuit.forbids:
                return [self._add_choices(circuit, circuit.by_layer(features)[0][0], features)]
        return super()._tabulated(circuit, features)

    def _add_choices(self, circuit: Circuit, layer: Layer, features: Ints) -> Triples:
        """Exact columns for gates, with their arguments' ranges as big-M constants."""
        ranges = circuit.enclose(Span(self.entries.lo, self.entries.hi))
        span = layer.args.enclose(ranges)
        if not span.finite.all():
            raise beyond_reach("a term that is not convex has no finite range")
        if layer.gate == Apply(NONZERO):
            return self._add_signs(circuit, layer.args, span, layer.args.magnitude(ranges.size), features)
        args, gate = layer.args, owners(layer.ptr)
        if layer.gate != Maximum():
            factor = -1.0 * (layer.gate == Apply(ABS))
            args = Rows.stacked([args, Rows(sp.csr_array(factor * args.matrix), factor * args.offset)])
            span, gate = Span.joined([span, span.scaled(np.full(len(gate), factor))]), np.tile(gate, 2)
            args.matrix.eliminate_zeros()
        triples, offset = self._linear(circuit, args, np.ones(len(args), dtype=bool))
        top, row = np.full(layer.count, -np.inf), np.arange(len(args))
        np.maximum.at(top, gate, span.hi)
        value, chosen, room = (
            self._add_columns(layer.count, -np.inf, top),
            self._add_binaries(len(row)),
            top[gate] - span.lo,
        )
        self._add_rows([*triples, (row, value[gate], -_ONE)], offset)
        negated = [(at, column, -weight) for at, column, weight in triples]
        self._add_rows([*negated, (row, value[gate], _ONE), (row, chosen, room)], -offset - room)
        self._add_rows([(gate, chosen, _ONE)], -np.ones(layer.count), True)
        return features, value, np.ones(layer.count)

    def _add_signs(self, circuit: Circuit, args: Rows, span: Span, sizes: Floats, features: Ints) -> Triples:
        """A real argument may pass for non-zero at 0, and for 0 within the round-off of parts of those sizes."""
        triples, offset = self._linear(circuit, args, np.ones(len(args), dtype=bool))
        least = 1.0 * (args.reads_whole(circuit.whole(self.entries.whole)) & are_whole(args.offset))
        band = np.where(least > 0, 0.0, zero_band(sizes, 2 * args.worst_share))
        row, (up, down) = np.arange(len(args)), self._add_binaries(2 * len(args)).reshape(2, -1)
        negated = [(at, column, -weight) for at, column, weight in triples]
        self._add_rows([*triples, (row, up, -span.hi), (row, down, least)], offset - band)
        self._add_rows([*negated, (row, down, span.lo), (row, up, least)], -offset - band)
        self._add_rows([(row, up, _ONE), (row, down, _ONE)], -np.ones(len(row)))
        return np.tile(features, 2), np.append(up, down), np.ones(2 * len(row))


class MeteredHighs(Highs):
    """After a run it holds an estimate of the `work`, and a linear program's multipliers as `prices`."""

    def __init__(self, linear: LinearForm) -> None:
        super().__init__(linear, None)
        self.work, self.prices = 0.0, np.zeros(self._matrix.shape[0])
        self._step_work = _STEP_WORK + _STEP_COEFFICIENT_WORK * self._matrix.nnz

    def limits(self, work: float) -> dict[str, float]:
        """Counts of nodes and steps that come to about that work, so that no clock decides."""
        nodes, steps = work / (_NODE_WORK + _STEPS_PER_NODE * self._step_work), work / self._step_work
        name, count = ("mip_max_nodes", nodes) if self._whole.any() else ("simplex_iteration_limit", steps)
        return {name: 1 + int(np.clip(count, 0, 2**30))}

    def _answer(self, solver: Any, integer: bool, statuses: Any) -> Answer:
        info = solver.getInfo()
        self.work = _RUN_WORK + _NODE_WORK * max(info.mip_node_count, 0)
        self.work += self._step_work * max(info.simplex_iteration_count, 0)
        if not integer and solver.getModelStatus() == statuses.kOptimal:
            self.prices = np.array(solver.getSolution().row_dual)
        return super()._answer(solver, integer, statuses)


def linear_part(entries: Entries, constraints: Constraints) -> tuple[Bools, ConstraintForm]:
    """As many rows as have a linear form, and that form. If they leave no point, neither do all."""
    tried = np.zeros(len(constraints), dtype=bool)
    for chosen in _ever_plainer(entries, constraints):
        if chosen.any() and not np.array_equal(chosen, tried):
            tried = chosen
            with suppress(LimitError):
                return chosen, ConstraintForm(entries, constraints.take(chosen))
    raise beyond_reach("no constraint is linear")


def _ever_plainer(entries: Entries, constraints: Constraints) -> Iterator[Bools]:
    circuit, matrix = constraints.circuit, constraints.rows.matrix
    yield np.ones(len(constraints), dtype=bool)
    is_usable, is_piecewise = _are_tables(entries, circuit, np.arange(circuit.size)), circuit.made_by(*_PIECEWISE)
    is_usable[: circuit.n] = True
    for layer in circuit.layers:
        reads_usable = reduce_segments(np.logical_and, is_usable[layer.args.matrix.indices], layer.reads, True)
        is_usable[layer.features] |= reads_usable & is_piecewise[layer.features]
    yield reduce_segments(np.logical_and, is_usable[matrix.indices], matrix.indptr, True)
    on_lists = circuit.supports(matrix) @ (1.0 * ~entries.listed) == 0
    yield constraints.linear | (separable(circuit, constraints.rows) & on_lists)


def _are_tables(entries: Entries, circuit: Circuit, features: Ints) -> Bools:
    """Which features read only listed entries, with few combinations of values."""
    supports = circuit.supports(Rows.picking(features, circuit.size).matrix)
    bits = np.where(entries.listed, np.log2(entries.grid.sizes), 2.0 * _MOST_TABLE_BITS)
    return (supports @ bits <= _MOST_TABLE_BITS) | (
        (np.diff(supports.indptr) == 1) & (supports @ (1.0 * entries.listed) > 0)
    )


def _are_pairs(entries: Entries, constraints: Constraints, supports: sp.csr_array) -> Bools:
    is_pair = (np.diff(supports.indptr) == 2) & (supports @ (1.0 * entries.listed) == 2)
    bits = supports @ np.log2(entries.grid.sizes)
    is_pair &= (bits <= _MOST_TABLE_BITS) & ~separable(constraints.circuit, constraints.rows)
    return is_pair & (np.exp2(bits[is_pair]).sum() <= _MOST_PAIR_CELLS)


def _with_runs_as_ranges(entries: Entries, excepted: Ints) -> Entries:
    grid = entries.grid
    is_run = entries.listed & entries.whole & (grid.sizes > 2) & (grid.hi - grid.lo == grid.sizes - 1)
    is_run[excepted] = False
    if not is_run.any():
        return entries
    is_end = (grid.level == 0) | (grid.level == grid.sizes[grid.entry] - 1)
    ends: Grid = grid.keep(is_end | ~is_run[grid.entry])
    return replace(entries, grid=ends, kind=np.where(is_run, np.int8(INTEGERS), entries.kind))
