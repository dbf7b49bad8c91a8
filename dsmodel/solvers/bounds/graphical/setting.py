"""What the nodes of one tree share, and what each has of its own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsmodel.canonical.blocks import Budgets
from dsmodel.core.arrays import Floats, Ints, reduce_segments, with_data
from dsmodel.solvers.bounds.graphical.counters import Count
from dsmodel.solvers.bounds.graphical.field import Field
from dsmodel.solvers.bounds.graphical.multipliers import Multipliers
from dsmodel.solvers.bounds.graphical.recognition import Tabulation

_FIRST_CREDIT = 5e6  # enough to eliminate a small model at once


class Setting:
    """`credit` is the work that elimination may still take. Passing messages earns more, which keeps them in step."""

    def __init__(self, tabulation: Tabulation) -> None:
        self._tabulation, self.credit = tabulation, _FIRST_CREDIT
        self.work, self.first_bound = 0.0, -np.inf  # of all visits, and of the first round
        self.holds_all = not len(tabulation.other_constraints)  # whether every constraint is in the field

    @cached_property
    def field(self) -> Field:
        return self._tabulation.field()

    @cached_property
    def all_budgets(self) -> Budgets:
        return Budgets.of(self._tabulation.other_constraints, self._tabulation.grid)

    @cached_property
    def budgets(self) -> Budgets:
        """Those that can be priced. A slot that uses -inf fulfils its row; one that uses inf may have any price."""
        usage, limit, equal, slack, _, rows = self.all_budgets
        kept = np.isfinite(limit + slack) & ~reduce_segments(np.logical_or, usage.data == -np.inf, usage.indptr)
        usage = with_data(usage, np.where(np.isfinite(usage.data), usage.data, 0.0))
        return Budgets(usage[np.flatnonzero(kept)], limit[kept], equal[kept], slack[kept], False, rows[kept])

    @cached_property
    def count(self) -> Count | None:
        """The one constraint that the field lacks, if it is a sum of small tables too."""
        rows, terms = self._tabulation.other_constraints, self._tabulation.single_row
        if terms is None or np.isinf((field := terms.field()).cells).any():  # tables lose the sign of an overflow
            return None
        limit, slack = -rows.rows.offset[0] - terms.constant, 2 * rows.largest_allowance(terms.grid)[0]
        return Count(field, float(limit), bool(rows.equal[0]), float(slack))


@dataclass
class State:
    """`slots` are the grid's for the field's. An entry that has none has one value left in the node's box."""

    field: Field
    slots: Ints
    shares: Floats
    multipliers: Multipliers
    plain: tuple[Field, Ints] | None = None  # the field and slots before any cluster, which would widen an elimination
    is_root: bool = True
    trail: tuple[tuple[int, float], ...] = ()  # for each round on this box: the passes so far, and the messages' bound
    work: float = 0.0  # of those rounds
    finished_at: int = 0  # the passes at the last attempt to eliminate
    is_tightened: bool = False
    planned_on: float = np.inf  # the live slots at the last search for an order that eliminates everything
    whole_work: float = np.inf  # what that order takes

    @property
    def passes(self) -> int:
        return self.trail[-1][0] if self.trail else 0

    def branched(self) -> State:
        return State(self.field, self.slots, self.shares, self.multipliers.restarted(), self.plain, is_root=False)
