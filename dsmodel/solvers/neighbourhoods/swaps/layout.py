"""Reading a function on a grid as a board: the entries that can move are its items, and their values its labels."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.blocks import Budgets
from dsmodel.canonical.pairs import Tables
from dsmodel.core.arrays import (
    Bools,
    Floats,
    Ints,
    Sparse,
    dense_of,
    distinct,
    mix,
    pointers,
    reduce_segments,
    row_keys,
)
from dsmodel.core.memory import fits
from dsmodel.lattice.evaluation.neighbours import with_binary_tables
from dsmodel.lattice.function import LatticeFunction
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.neighbourhoods.swaps.board import LOWER, NEVER, UPPER, Board

_MOST_ITEMS, _MOST_CELLS = 3000, 2e7  # the board has a number for each pair of items, and full tables
_MOST_PADDING = 4  # labels of the board for each that an item has, on average


class Layout:
    """`function` has the constraints on two entries, and `folded` has them as tables."""

    def __init__(self, function: LatticeFunction, folded: LatticeFunction) -> None:
        self.function, self.folded, self.grid = function, folded, function.grid
        self.items = np.flatnonzero(self.grid.sizes > 1)

    @staticmethod
    def of(state: GridSearch, folded: LatticeFunction) -> Layout:
        if Layout not in state.findings:
            state.findings[Layout] = Layout(state.function, folded)
        return state.findings[Layout]

    @cached_property
    def values(self) -> Floats:
        return np.unique(self.grid.take(self.items).values)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.items), len(self.values)

    @property
    def is_affordable(self) -> bool:
        if (
            not 1 < len(self.items) <= _MOST_ITEMS
            or len(self.values) > _MOST_PADDING * self.grid.sizes[self.items].mean()
        ):
            return False
        cells = 2 * len(self.values) ** 2 * sum(len(kinds[0]) for kinds in self._kinds)
        return cells <= _MOST_CELLS and fits(8 * cells + 16 * len(self.items) ** 2)

    @cached_property
    def _place(self) -> Ints:
        """Of each slot on the flattened board; -1 for that of a fixed entry."""
        grid, item = self.grid, np.cumsum(self.grid.sizes > 1) - 1
        place = item[grid.entry] * len(self.values) + np.searchsorted(self.values, grid.values)
        return np.where(grid.sizes[grid.entry] > 1, place, -1)

    def levels(self, labels: Ints) -> Ints:
        levels = np.zeros(self.grid.n, dtype=np.int64)
        levels[self.items] = self.grid.nearest(self.values[labels], self.items)
        return levels

    def labels(self, levels: Ints) -> Ints:
        return np.searchsorted(self.values, self.grid.at(levels)[self.items])

    @cached_property
    def _bans(self) -> list[Tables]:
        return self.folded.pairwise.tables[len(self.function.pairwise.tables) :]

    @cached_property
    def _bans_say_all_different(self) -> bool:
        """Whether the constraints on two entries forbid just that any two items have one label."""
        n, grid, pairs = len(self.items), self.grid, [np.zeros(0, np.int64)]
        if sum(map(len, self._bans)) < n * (n - 1) // 2:
            return False
        for batch in self._bans:
            first = self._distinct(batch)[0]
            a, b = (grid.padded(side[first], size) for side, size in zip((batch.i, batch.j), batch.values.shape[1:]))
            if not np.array_equal(batch.values[batch.table[first]] > 0, a[:, :, None] == b[:, None, :]):
                return False
            pairs.append(batch.i * grid.n + batch.j)
        return len(np.unique(np.concatenate(pairs))) == n * (n - 1) // 2

    @property
    def has_bans(self) -> bool:
        return self.function.big_m < np.inf or bool(self._bans and not self._bans_say_all_different)

    @cached_property
    def _source(self) -> LatticeFunction:
        return self.function if self._bans_say_all_different else self.folded

    @cached_property
    def _wide(self) -> list[Tables]:
        return [batch for batch in self._source.pairwise.tables if batch.values.shape[1:] != (2, 2)]

    def _distinct(self, batch: Tables) -> tuple[Ints, Ints]:
        signature = self.grid.signature
        return distinct(mix(mix(mix(batch.table.astype(np.uint64)) + signature[batch.i]) + signature[batch.j]))

    @cached_property
    def _kinds(self) -> list[tuple[Ints, Ints]]:
        return [self._distinct(batch) for batch in self._wide if min(batch.values.shape[1:]) > 1]

    @cached_property
    def budgets(self) -> Budgets:
        constraints, none = self.folded.constraints, np.zeros(0)
        if not constraints:
            return Budgets(sp.csr_array((0, len(self.grid.values))), none, none > 0, none, True, none.astype(int))
        return Budgets.of(constraints, self.grid)

    @cached_property
    def _rows(self) -> tuple[Sparse, Floats]:
        """What each place uses, and each row's two limits."""
        budgets, (n, width) = self.budgets, self.shape
        moves = np.flatnonzero(self._place >= 0)
        limit = budgets.limit - budgets.usage @ (1.0 * (self._place < 0))
        spread = sp.csr_array((np.ones(len(moves)), (self._place[moves], moves)), (n * width, len(self._place)))
        usage = sp.csr_array(spread @ budgets.usage.T)
        usual, places = self._usual(usage), self._place[moves]
        usage = usage - sp.csr_array((np.ones(len(places)), (places, places // width)), (n * width, n)) @ usual
        limit = limit - usual.sum(axis=0)
        ends = np.stack([np.where(budgets.equal, limit - budgets.slack, -NEVER), limit + budgets.slack])
        if self._bans_say_all_different:
            usage = sp.hstack([usage, sp.kron(np.ones((n, 1)), sp.eye_array(width))])
            ends = np.hstack([ends, np.tile([[-NEVER], [1.0]], width)])
        usage = sp.csr_array(usage)
        usage.eliminate_zeros()
        return usage, ends

    def _usual(self, usage: Sparse) -> Sparse:
        """By item and row, what most of the item's labels use. Without that, a count of one label reads it alone."""
        (n, width), cells = self.shape, sp.coo_array(usage)
        keys = cells.row.astype(np.int64) // width * usage.shape[1] + cells.col
        order = np.lexsort((cells.data, keys))
        keys, data = keys[order], cells.data[order]
        starts = np.flatnonzero((np.diff(keys, prepend=-1) != 0) | (np.diff(data, prepend=np.inf) != 0))
        item, row = np.divmod(keys[starts], max(usage.shape[1], 1))
        is_usual = 2 * np.diff(starts, append=len(keys)) > self.grid.sizes[self.items[item]]
        return sp.csr_array((data[starts][is_usual], (item[is_usual], row[is_usual])), (n, usage.shape[1]))

    def on_board(self, slots: Bools) -> Bools:
        return (np.bincount(self._place[slots & (self._place >= 0)], minlength=np.prod(self.shape)) > 0).reshape(
            self.shape
        )

    @cached_property
    def allowed(self) -> Bools:
        return self.on_board(self._place >= 0)

    @cached_property
    def is_uniform(self) -> bool:
        usage = self._rows[0]
        keys = row_keys(usage.data, mix(usage.indices.astype(np.uint64)), usage.indptr).reshape(self.shape)
        some = keys[self.allowed.argmax(axis=0), np.arange(len(self.values))]
        return bool(((keys == some) | ~self.allowed).all())

    @cached_property
    def counts_labels(self) -> bool:
        """Whether half of the labels have a row that reads no other."""
        by_row = sp.csc_array(self._rows[0])
        first, last = (
            reduce_segments(f, by_row.indices % len(self.values), by_row.indptr) for f in (np.minimum, np.maximum)
        )
        return 2 * len(np.unique(first[(first == last) & (np.diff(by_row.indptr) > 1)])) >= len(self.values)

    @property
    def has_crossing_equalities(self) -> bool:
        """As in a flow, where only a longer chain of moves leads from one feasible point to another."""
        usage, (lower, _) = self._rows
        counts = reduce_segments(np.add, 1.0 * (lower > -NEVER)[usage.indices], usage.indptr)
        is_binary = np.median(self.allowed.sum(axis=1)) <= 2  # a few one-hot rows may have become labels
        return not self.is_uniform and bool(is_binary and (counts[self.allowed.ravel()] > 1).mean() > 1 / 4)

    @cached_property
    def capacities(self) -> Floats:
        """How many items each label can have, by the rows that count its holders and nothing else."""
        usage, (lower, upper), width = sp.csc_array(self._rows[0]), self._rows[1], len(self.values)
        (label, last), (amount, largest) = (
            [reduce_segments(each, values, usage.indptr) for each in (np.minimum, np.maximum)]
            for values in (usage.indices % width, usage.data)
        )
        is_whole = np.diff(usage.indptr) == self.allowed.sum(axis=0)[label]
        rows, most = np.flatnonzero((label == last) & (amount == largest) & is_whole), np.full(width, np.inf)
        np.minimum.at(most, label[rows], np.where(amount > 0, upper, lower)[rows] / amount[rows])
        return np.minimum(np.floor(most), np.where(self.allowed.sum(axis=0) == 1, 1, np.inf))

    @property
    def is_rigid(self) -> bool:
        """Whether every class has a fixed size, so that a feasible point has no feasible relabelling."""
        return self.is_uniform and self.capacities.sum() == len(self.items)

    @property
    def is_permutation(self) -> bool:
        return self.is_rigid and bool((self.capacities <= 1).all())

    @cached_property
    def typical_use(self) -> Floats:
        by_row = sp.csc_array(self._rows[0])
        typical = reduce_segments(np.add, np.abs(by_row.data), by_row.indptr) / np.maximum(np.diff(by_row.indptr), 1)
        return np.where(typical > 0, typical, 1.0)

    def _edges(self, unary: Floats) -> tuple[Ints, Ints, Floats, Ints, Floats]:
        """Each from both of its ends. A table with a fixed entry goes into `unary`."""
        grid, width, kinds = self.grid, len(self.values), iter(self._kinds)
        item, none = np.cumsum(grid.sizes > 1) - 1, np.zeros(0, np.int64)
        parts, cells, count = [(none, none, np.zeros(0), none)], [np.zeros((0, width, width))], 0
        for batch in self._wide:
            slots = [grid.ptr[side, None] + np.arange(k) for side, k in zip((batch.i, batch.j), batch.values.shape[1:])]
            if min(batch.values.shape[1:]) == 1:
                costs = batch.weight[:, None] * batch.values[batch.table].reshape(len(batch), -1)
                np.add.at(unary, slots[batch.values.shape[1] == 1], costs)
                continue
            first, table = next(kinds)
            a, b = (self._place[side[first]] % width for side in slots)
            full = np.zeros((len(first), width, width))
            full[np.arange(len(first))[:, None, None], a[:, :, None], b[:, None, :]] = batch.values[batch.table[first]]
            turned = len(full) * (not np.array_equal(full, full.transpose(0, 2, 1)))
            parts.append((item[batch.i], item[batch.j], batch.weight, count + table))
            parts.append((item[batch.j], item[batch.i], batch.weight, count + turned + table))
            cells += [full, full.transpose(0, 2, 1)[:turned]]
            count += len(full) + turned
        owner, other, weight, table = map(np.concatenate, zip(*parts))
        order = np.lexsort((other, owner))
        ptr = pointers(np.bincount(owner, minlength=len(self.items))).astype(np.int64)
        return ptr, other[order], weight[order], table[order].astype(np.int64), np.ascontiguousarray(np.vstack(cells))

    @cached_property
    def board(self) -> Board:
        pairwise, items, (n, width) = self._source.pairwise, self.items, self.shape
        by_slot, coupling = with_binary_tables(pairwise)
        edges, moves = self._edges(by_slot), self._place >= 0
        unary = np.full(n * width, NEVER)
        unary[self._place[moves]] = by_slot[moves]
        coupling = coupling[items][:, items]
        coupling = np.ascontiguousarray(dense_of(coupling)) if abs(coupling).sum() else np.zeros((0, 0))
        usage, ends = self._rows
        rows = np.zeros((6, ends.shape[1]))
        rows[[LOWER, UPPER]] = ends
        ptr, to, weight, table, cells = edges
        return Board(
            label=np.zeros(n, np.int64),
            best=np.zeros(n, np.int64),
            totals=np.zeros(4),
            unary=unary.reshape(n, width),
            cost=np.zeros((n, width)),
            mixed=np.zeros((n, n)),
            edge_ptr=ptr,
            edge_to=to,
            edge_weight=weight,
            edge_table=table,
            cells=cells,
            values=self.values,
            centre=1.0 * pairwise.centre[items],
            coupling=coupling,
            field=np.zeros(n),
            use_ptr=usage.indptr.astype(np.int64),
            use_row=usage.indices.astype(np.int64),
            use=1.0 * usage.data,
            rows=rows,
            is_uniform=self.is_uniform,
        )
