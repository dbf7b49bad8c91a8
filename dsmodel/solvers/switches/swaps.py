"""The quick search where each switch frees one column and only counts tie them: every swap is then priced exactly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.lattice.runtime.jit import new_seed
from dsmodel.solvers.continuous.derivatives import TINY
from dsmodel.solvers.continuous.reweighting import sparse_fits
from dsmodel.solvers.continuous.sweeps import search_supports
from dsmodel.solvers.switches import active_set as qp
from dsmodel.solvers.switches.local import Local, Solution
from dsmodel.solvers.switches.rules import LocalRules

_MOVES = 50  # of tabu search in one run
_MOST_BANNED, _MOST_STAND_INS = 50, 4  # columns that are left out in turn, and others tried in the place of each
_CALL_WORK = 60_000  # Python's share of a run


class Swaps:
    """It ignores the columns' bounds, bar their signs, so each of its states needs a refit."""

    def __init__(
        self, local: Local, start: Solution, chosen: Ints, rules: LocalRules, random: np.random.Generator
    ) -> None:
        model, self.local, self.random = local.space.model, local, random
        working, y, on = local.working, start.y, model.ranges.on[local.working]
        number = np.full(model.count + 1, -1)
        number[chosen] = np.arange(len(chosen))
        owner, flags = number[model.owner[working]], np.searchsorted(working, model.flags[chosen])
        is_real = ~model.is_flag[working]
        columns = np.flatnonzero(is_real & ((owner >= 0) | ((on.lo < y) & (y < on.hi))))
        self._owner, self._count, price = owner[columns], len(chosen), start.columns[qp.GRADIENT, flags]
        self._forced, switched = self._owner < 0, columns[owner[columns] >= 0]
        self.applies = bool(
            len(switched) == len(chosen) == len(np.unique(owner[switched])) > 0
            and not (start.rows[qp.MOST].any() or model.gaps.shape[1] or start.columns[qp.ABSOLUTE].any())
            and model.is_pinned[working[switched]].all()
            and not model.ranges.off.lo[working[switched]].any()
            and ((on.lo <= 0) & (on.hi >= 0))[switched].all()
            and rules.implies is None
            and rules.is_open.all()
            and (rules.usage >= 0).all()
            and (price >= 0).all()
            and not local.hessian[flags, flags].any()
        )
        if self.applies:
            hessian = local.hessian[columns][:, columns]
            unit = np.maximum(hessian.diagonal(), TINY) ** -0.5
            pull = (hessian @ y[columns] - start.columns[qp.GRADIENT, columns]) * unit
            self._table = np.block([[hessian * unit * unit[:, None], pull[:, None]], [pull, 0.0]])
            self._price, self._usage = (
                price[self._owner] * ~self._forced,
                rules.usage[self._owner] * ~self._forced[:, None],
            )
            self._sign = (1.0 * (on.lo == 0) - (on.hi == 0))[columns] * ~self._forced
            self._room, self._seed = rules.room, new_seed(random)

    def searched(self, state: Bools, moves: int = _MOVES, banned: Bools | None = None) -> tuple[float, Bools]:
        """The best state that tabu search finds from this one, with its value less a constant."""
        forced, owner, width = self._forced, self._owner, len(self._owner)
        is_barred = forced if banned is None else forced | banned[owner]
        order = np.append(np.flatnonzero(forced), self.random.permutation(np.flatnonzero(state[owner] & ~is_barred)))
        (inside, best), until = np.zeros((2, width), bool), np.where(is_barred, np.inf, 0.0)
        fixed = self._price, self._usage, self._room.copy(), self._sign, until, self._seed
        value = search_supports(self._table.copy(), order, *fixed, moves, inside, best)
        self.local.space.spend(_CALL_WORK + (moves + len(order) / 2) * width * (width / 3 + 4 * inside.sum()))
        return value, self._state(best)

    def _state(self, columns: Bools) -> Bools:
        return np.bincount(self._owner[columns & ~self._forced], minlength=self._count) > 0

    def filled(self, state: Bools, most_on: float) -> tuple[float, Bools]:
        """With moves enough to turn on all that may be on."""
        return self.searched(state, _MOVES + max(int(min(self._count, most_on)) - int(state.sum()), 0))

    def kicked(self, state: Bools) -> tuple[float, Bools]:
        share, (kept, new) = self.random.random(), self.random.random((2, len(state)))
        return self.searched((state & (kept < share)) | (new < (1 - share) * state.mean()))

    def rivals(self, state: Bools, count: int) -> list[Bools]:
        """The best few that replace one of this state's switches. A quadratic model is trusted no farther."""
        found, on = [], np.flatnonzero(state)[:_MOST_BANNED]
        for switch in on:
            banned = np.arange(len(state)) == switch
            for _ in range(min(1 + count // len(on), _MOST_STAND_INS)):
                found.append(self.searched(state, 1, banned))
                banned = banned | (found[-1][1] & ~state)
        return [rival for _, rival in sorted(found, key=lambda each: each[0])[:count]]

    def reweighted(self) -> Iterator[Bools]:
        table: Floats = self._table
        for fit in sparse_fits(table[:-1, :-1], table[-1, :-1], ~self._forced, self.local.space.spend):
            order = np.argsort(-np.abs(fit))
            fit[
                order[((np.cumsum(self._usage[order], axis=0) > self._room) & (self._usage[order] > 0)).any(axis=1)]
            ] = 0.0
            yield self._state(fit != 0)
