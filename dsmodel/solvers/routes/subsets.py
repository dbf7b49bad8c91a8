"""Least squares on a few of a few dozen columns: leaps and bounds at once, since that is quicker than any search."""

from functools import cached_property

import numpy as np

from dsmodel.canonical.blocks import counting_rows
from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import SLICE
from dsmodel.solvers.bounds.losses.conditioning import safe_inverse
from dsmodel.solvers.bounds.losses.recognition import loss_model
from dsmodel.solvers.bounds.losses.sieve import Sieve
from dsmodel.solvers.claims import CONVEX_TOL, Bound
from dsmodel.solvers.routes.route import Route

_MOST_ENTRIES = 40  # with more, the walk seldom ends within its work
_MOST_WORK = 2e7  # about what it takes to set up the search over switches, which follows if this fails
_CALL_WORK = 20_000  # Python's share of a leap


class FewSubsets(Route):
    """The least floor of any support is a bound, and that support's fit meets it unless a domain is in the way."""

    is_last, outlook = False, None

    def applies(self) -> bool:
        options, entries, terms = self.options, self.program.entries, self.program.objective
        if options.method not in ("auto", "exact") or options.grid_error or options.solutions > 1:
            return False
        if self.search.overtime or entries.n > _MOST_ENTRIES or not entries.continuous.all():
            return False
        is_quadratic = len(terms.products) and not len(terms.pairs) and not len(terms.higher)
        return bool(is_quadratic and counting_rows(self.program.constraints).all()) and self._sieve is not None

    def describe(self) -> str:
        return "a short run of leaps and bounds over the supports"

    @cached_property
    def _sieve(self) -> Sieve | None:
        model, entries = loss_model(self.program, _MOST_WORK), self.program.entries
        if model is None or not model.loss.is_quadratic or model.own["absolute"].any() or not model.counted.any():
            return None
        holds_zero = ((entries.lo <= 0) & (entries.hi >= 0))[model.counted].all()
        return Sieve(model, np.zeros(entries.n)) if holds_zero and (model.room >= 0).all() else None

    def run(self) -> None:
        search, entries = self.search, self.program.entries
        with search.stage("leaps"):
            search.spend(0)
            if (found := self._lowest_support()) is None:
                return
            support, floor, others = found
            point = self._fit(support)
            if not ((entries.lo <= point) & (point <= entries.hi)).all():
                return
            search.precision.share = CONVEX_TOL
            search.offer(self.case.start)  # against which the gain is measured
            value = search.offer(point)
            if value == np.inf:
                return
            bound = Bound(value, max(value - floor, 0.0))
            if bound.noise > search.tol:  # a close fit, which the floor's round-off would hide
                assert self._sieve is not None
                level = min(value, others)  # another support may truly be lower, so that gap is not round-off
                bound = Bound(level, max(level - max(floor, value - self._sieve.most_gain(point, support)), 0.0))
            if search.closes(bound):
                search.raise_bound(bound)

    def _lowest_support(self) -> tuple[Ints, float, float] | None:
        """With its floor, and one for all the others. None if the columns are nearly dependent, or the walk is long."""
        sieve = self._sieve
        assert sieve is not None
        matrix, counted = sieve.expansion.matrix, sieve.model.counted
        taken, columns = np.flatnonzero(~counted), np.flatnonzero(counted)
        used, doubt = np.append(taken, columns), len(counted) * sieve.model.loss.round_off
        inner, inverse = (safe_inverse(matrix[each][:, each], doubt) for each in (taken, used))
        if inner is None or inverse is None:
            return None
        sieve.set_out(counted, taken, columns, inner, inverse)
        (walks, levels, _, _, open_entries, _), end = sieve.stack, self.search.work + _MOST_WORK
        least, second, chosen = sieve.first_floor, np.inf, columns[:0]
        while walks[0].depth >= 0:
            depth, work = sieve.leap(second, SLICE)
            self.search.spend(work + _CALL_WORK)
            if (depth >= 0 and walks[0].stuck) or self.search.work > end:
                return None
            if depth >= 0:
                last = levels[depth].width - 1
                floors = sieve.floors[: last + 1]
                if floors[place := int(floors.argmin())] < least:
                    also = open_entries[depth, place : min(place + 1, last)]
                    chosen = np.append(sieve.taken_above(depth + 1), also)
                least, second = sorted([least, second, *floors.tolist()])[:2]
        return (np.append(taken, columns[chosen]), least, second) if np.isfinite(least) else None

    def _fit(self, support: Ints) -> Floats:
        assert self._sieve is not None
        point, unit, _, pull, matrix, _ = self._sieve.expansion
        fit = point.copy()
        fit[support] += unit[support] * np.linalg.solve(matrix[support][:, support], pull[support])
        return fit
