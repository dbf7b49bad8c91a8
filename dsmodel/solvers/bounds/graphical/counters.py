"""One count, kept exactly during elimination: a chain of extra variables holds its running total."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Bools, are_whole, gather, pointers
from dsmodel.core.memory import fits
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.lattice.runtime.slices import CALL_WORK
from dsmodel.solvers.bounds.graphical.dual import Coarsening, Dual
from dsmodel.solvers.bounds.graphical.elimination import adjacency, banded_order
from dsmodel.solvers.bounds.graphical.field import Field, Scopes

_MOST_CELLS, _BYTES_PER_CELL = 1e7, 40  # in the tables that do the counting
_NEARLY_WHOLE = 1e-3  # of a unit, in all; beyond this the row is no count


class Count(NamedTuple):
    """A constraint: `field`, on the grid's slots, is at most `limit`, or `equal` to it, give or take `slack`."""

    field: Field
    limit: float
    equal: bool
    slack: float

    def forbidding(self, allowed: Bools, others: Scopes, spend: Spend) -> Field | None:
        """Tables that are 0 where it holds and inf elsewhere; None unless they are small, as for few whole units.

        The variables are those of `others`, which are the entries that have a choice; then each term's units; then
        the totals so far. The terms are taken in an order that suits `others`.
        """
        dual = Dual.cold(self.field, allowed, spend)
        coarse = Coarsening(dual, allowed)
        if coarse.scopes.cell_counts.sum() > _MOST_CELLS:
            return None
        row, n = coarse.field, others.n
        finite = np.where(row.cells < np.inf, row.cells, 0.0)
        spend(20 * CALL_WORK + 20 * len(finite))
        sizable = finite[finite > self.slack + row.noise]
        unit = np.gcd.reduce(sizable.astype(np.int64)) if are_whole(sizable).all() else sizable.min()
        unit = unit if unit > 0 else 1.0
        units, room = np.rint(finite / unit), (self.limit - row.constant) / unit
        doubt = (self.slack + row.noise) / unit + np.abs(finite / unit - units).sum()
        if not (doubt < _NEARLY_WHOLE and room < _MOST_CELLS):
            return None
        units[row.cells == np.inf] = -1
        terms = np.flatnonzero(np.logical_or.reduceat(units != 0, row.start))
        totals, count = int(max(room + doubt, 0)) + 1, len(terms)
        steps = int(np.clip(units.max() + 1, 1, totals))
        size = steps * (row.cell_counts[terms].sum() + float(totals) ** 2)
        if size > _MOST_CELLS or not fits(_BYTES_PER_CELL * size):
            return None
        turn = banded_order(adjacency(others.joined(row.scopes)), others.sizes)[0]
        terms = terms[np.argsort(np.maximum.reduceat(turn[row.scopes.members], row.scopes.ptr[:-1])[terms])]
        spend(60 * CALL_WORK + 5 * size + 200 * len(others.members))

        at, ptr = gather(row.scopes.ptr, terms)
        step, total = n + np.arange(count), n + count + np.arange(count + 1)
        members = np.insert(row.scopes.members[at], ptr[1:], step), np.stack([step, total[:-1], total[1:]], axis=1)
        arity = np.concatenate([np.diff(ptr) + 1, np.full(count, 3), [1, 1]])
        sizes = np.concatenate([others.sizes, np.full(count, steps), np.full(count + 1, totals)])
        scopes = Scopes(sizes, pointers(arity), np.concatenate([*map(np.ravel, members), total[[0, -1]]]))

        at, ptr = gather(pointers(row.cell_counts), terms)
        levels = np.arange(totals)
        fulfils = (levels <= room + doubt) & ((levels >= room - doubt) | (not self.equal))
        adds = levels[:steps, None, None] + levels[:, None] == levels
        holds = units[at, None] == levels[:steps], adds, levels == 0, fulfils
        ends = pointers(np.array([each.size for each in holds]))
        start = np.concatenate([steps * ptr[:-1], np.full(count, ends[1]), ends[2:4]])
        cells = np.where(np.concatenate([each.ravel() for each in holds]), 0.0, np.inf)
        return Field(scopes, start, np.ones(len(start)), np.zeros(len(start)), cells, 0.0, 0.0)
