"""The one search over switches: expand the model on the promising ones, search there, and refit what is found."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.core.span import Span
from dsmodel.solvers.claims import RELATIVE_TOL
from dsmodel.solvers.search import Search
from dsmodel.solvers.switches.chains import Chains, Step
from dsmodel.solvers.switches.local import MOST_FREE, ROUGH, Local, Solution
from dsmodel.solvers.switches.model import Ranges, SwitchModel
from dsmodel.solvers.switches.promising import CANDIDATES, FEW_CANDIDATES, promising
from dsmodel.solvers.switches.refit import Fit, cold, refit, refit_beside_gaps
from dsmodel.solvers.switches.reweighting import Reweighting
from dsmodel.solvers.switches.rules import LocalRules, Rules
from dsmodel.solvers.switches.suitability import MOST_UNSWITCHED
from dsmodel.solvers.switches.swaps import Swaps
from dsmodel.solvers.switches.workspace import Workspace

_MOST_ROUNDS = 30  # working sets in one descent
_MOST_REWEIGHTED = 600  # real columns, all of which are then working ones
_RIVALS, _RIVAL_CELLS = (3, 12), 6e4  # as many rivals are refitted as have this much data, within these limits
_TRIAL_TOL = 1e-6  # of the value: enough to tell whether a refit is worth finishing
_CHAIN_WORK, _BREADTHS = 1.5e7, (2, 12)  # a descent starts as many chains as this work buys, within these limits
_KICKS, _RETURNS = 8, 3  # on one expansion: the most kicks without a gain, and the most that come back to the best
_KICK_SIZES = (2, 6)  # fewer toggles are undone at once, and more amount to a restart
_SOFTNESSES = (0.1, 0.01, 0.3, 0.03, 0.001)  # each suits another spread of sizes
_DROPPED = (0.2, 0.8)  # the share of the switches that a shake turns off: enough to leave a basin, short of a restart
_LEAST_FACTOR = 0.4  # of a random weight: enough to lead elsewhere, and still near the l1 norm
_SHAKE_PERIOD = 4  # restarts of a linear model for each that is a shake, since reweighting does more there
_PULL_TRIALS, _PULL_STEP = 6, 3.0  # charges for the curved rows that may gain nothing, and their largest change
_FAR = 1e3  # times a column's length: a fit that has an end is seldom out there
_MARGIN = 1e-10  # of a column's length: far more than round-off, and less than any tolerance
_NUDGE = 1e-12  # of a column's length: enough to count as not 0


class Endless(Exception):
    """The objective seems to fall without end."""


class Crowded(Exception):
    """More switches want to be on than dense refits can hold."""


class Setting(NamedTuple):
    state: Bools
    fit: Fit
    excess: float  # over the rules

    @property
    def rank(self) -> tuple[float, float, float]:
        return self.excess, *self.fit.rank

    def beats(self, other: Setting) -> bool:
        excess, miss, value = other.rank
        return self.rank < (excess, miss * (1 - _TRIAL_TOL), value - RELATIVE_TOL * abs(value) * (value < np.inf))


class Expansion:
    """The searches on one working set. They give states of all the switches."""

    def __init__(self, search: SwitchSearch, setting: Setting, chosen: Ints) -> None:
        space, model, fit = search.space, search.model, setting.fit
        self.chosen, self._state, self._search = chosen, setting.state, search
        is_chosen, bounds = np.bincount(chosen, minlength=model.count) > 0, model.bounds(setting.state)
        working = np.flatnonzero(np.append(is_chosen, False)[model.owner] | (bounds.lo < bounds.hi))
        self.local = local = Local(space, working, fit.y, space.is_real, ROUGH)
        y, self.rules = fit.y[local.working], LocalRules(search.rules, chosen, setting.state)
        forces = fit.forces * (not fit.miss)
        forces[model.curved] = search.pulls
        self.start: Solution = local.expand(y, local.planes(y), forces[local.kept])
        self.start = local.priced(self.start) if len(model.curved) else self.start
        self.swaps = Swaps(local, self.start, chosen, self.rules, search.random)
        on = model.ranges.on[local.working]
        is_boxed = (y != 0) & ((y == on.lo) | (y == on.hi)) & ~model.is_flag[local.working]
        self.uses_chains = not self.swaps.applies or bool(is_boxed.any())

    @cached_property
    def chains(self) -> Chains:
        return Chains(self.local, self.chosen, self._state, self.rules, self._search.random)

    def whole(self, state: Bools) -> Bools:
        whole = self._state.copy()
        whole[self.chosen] = state
        return whole

    def descended(self, state: Bools, kicks: int) -> Iterator[Bools]:
        """Up to that many kicks in a row may fail. The best state comes first, and then any rivals."""
        state, rivals = state[self.chosen], self._search.rival_count(state) * bool(kicks)
        if self.swaps.applies:
            least, best = self.swaps.filled(state, self._search.rules.most_on)
            failed = returns = 0
            while failed < kicks and returns < _RETURNS:
                value, found = self.swaps.kicked(best)
                is_better = value < least - RELATIVE_TOL * abs(least)
                failed, returns = (0, 0) if is_better else (failed + 1, returns + np.array_equal(found, best))
                least, best = (value, found) if is_better else (least, best)
            yield self.whole(best)
            if rivals:
                yield from map(self.whole, self.swaps.rivals(state, rivals))
        if self.uses_chains:
            self._chained(self.chains.at(state, self.start), kicks)
            keys = sorted(self.chains.found, key=self.chains.found.__getitem__)[: 1 + rivals]
            yield from (self.whole(np.frombuffer(key, dtype=bool)) for key in keys or [self._nearest.tobytes()])

    def _chained(self, step: Step, kicks: int) -> None:
        chains, search = self.chains, self._search
        began, before = search.search.work, len(chains.found)
        best = chains.settled(step)
        cost = 3 * (search.search.work - began) / max(len(chains.found) - before, 1)
        breadth = int(np.clip(_CHAIN_WORK / cost, *_BREADTHS))
        best, failed, returns = chains.improved(best, breadth if kicks else _BREADTHS[0]), 0, 0
        while failed < kicks * breadth / _BREADTHS[1] - 1 and returns < _RETURNS and search.search.work < search.end:
            found = chains.improved(chains.kicked(best, int(search.random.integers(*_KICK_SIZES))), breadth // 2)
            failed, returns = (0, 0) if found.beats(best) else (failed + 1, returns + (not best.beats(found)))
            best = best if best.beats(found) else found
        self._nearest = best.state
        if chains.is_endless and search.model.is_quadratic:
            raise Endless


class SwitchSearch:
    def __init__(self, search: Search, model: SwitchModel) -> None:
        self.search, self.model, self.random = search, model, search.random
        self.space, self.rules = Workspace(model, search.spend), Rules(model)
        self.is_exact = model.is_quadratic and model.is_complete  # whether an expansion is the model itself
        self.best: Setting | None = None
        self.refused: tuple[float, Floats] | None = None  # the best point that broke a constraint which was left out
        self.end, self._has_seen_no_end = np.inf, False
        self._tried: dict[bytes, tuple[float, float, float]] = {}
        self._turn = self._reweightings = 0
        self.pulls = self.space.scale / self.space.sizes[model.curved]  # what the search charges for each curved row

    @property
    def may_be_endless(self) -> bool:
        """Newton's method stalls far out on a loss that only levels off, or that falls ever more slowly."""
        model = self.model
        if self.best is None or model.is_quadratic:
            return self._has_seen_no_end
        is_far = np.abs(self.best.fit.y) > _FAR * self.space.lengths
        return self._has_seen_no_end or bool((is_far[: model.entries.n] & model.entries.unbounded).any())

    def rival_count(self, state: Bools) -> int:
        """How many states to refit beside an expansion's best, since its ranking may be off."""
        rows, used = (
            len(self.model.curves[0].loss.offset),
            np.count_nonzero(self.model.is_on(state) & ~self.model.is_flag),
        )
        return 0 if self.is_exact else int(np.clip(_RIVAL_CELLS / (1 + rows * used), *_RIVALS))

    def refit(self, state: Bools, start: Fit, rival: float = np.inf) -> Setting:
        """Offer the fit, if it may be wanted. One that is plainly worse than the rival is left unfinished."""
        model, space, search = self.model, self.space, self.search
        bounds, excess = model.bounds(state), self.rules.excess(state)
        if np.count_nonzero(bounds.lo < bounds.hi) > MOST_FREE:
            raise Crowded
        fit = refit_beside_gaps(space, state, start, _TRIAL_TOL) if rival < np.inf or excess else start
        if not excess and (fit is start or not (fit.miss or fit.value > rival + _TRIAL_TOL * abs(rival))):
            fit = refit_beside_gaps(space, state, fit)
        if fit.is_endless and not excess and model.is_quadratic:
            raise Endless
        self._has_seen_no_end |= fit.is_endless and not excess
        if not (excess or fit.miss) and fit.value < max(
            search.value, search.pool.worst if search.pool.size > 1 else -np.inf
        ):
            fit = fit._replace(value=self.offer(state, fit, search.offer))
        setting = Setting(state, fit, excess)
        self._tried[state.tobytes()] = setting.rank
        if self.best is None or setting.rank < self.best.rank:
            self.best = setting
        return setting

    def offer(self, state: Bools, fit: Fit, offer: Callable[[Floats], float]) -> float:
        """The fit's value, or inf if the program refuses its point."""
        model, on, off = self.model, *self.model.ranges
        point = model.point(fit.y, state)
        if (inside := self._inside(state, fit)) is not None and offer(model.point(inside.y, state)) < np.inf:
            return fit.value
        if offer(point) < np.inf:
            return fit.value
        is_idle = model.is_pinned & model.is_on(state) & (fit.y == off.lo)  # a count from below may need these
        step = np.where(fit.y < on.hi, _NUDGE, -_NUDGE) * self.space.lengths * is_idle
        if is_idle.any() and offer(model.point(fit.y + step, state)) < np.inf:
            return fit.value
        if self.refused is None or fit.value < self.refused[0]:
            self.refused = fit.value, point
        return np.inf

    def _inside(self, state: Bools, fit: Fit) -> Fit | None:
        """The fit with a margin on forms that must be above 0, and on sums that round-off must not put there."""
        model, (on, off), is_on = self.model, self.model.ranges, self.model.is_on(state)
        columns, margin = model.form_columns, _MARGIN * self.space.lengths
        is_one_sided, is_sum = off.lo[columns] < 0, np.diff(model.forms.matrix.indptr) > 1
        below = columns[is_one_sided & is_sum & ~is_on[columns]]
        above = columns[is_one_sided & (on.lo[columns] == 0) & is_on[columns]]
        lo, hi = on.lo.copy(), off.hi.copy()
        lo[above], hi[below] = np.minimum(margin, on.hi)[above], np.maximum(-margin, off.lo)[below]
        if (fit.y <= hi)[below].all() and (fit.y >= lo)[above].all():
            return None
        inside = refit(self.space, state, fit, Ranges(Span(lo, on.hi), Span(off.lo, hi)))
        return None if inside.miss else inside

    def setting_at(self, point: Floats) -> Setting:
        """The switches that a point needs, refitted."""
        y, state = self.model.lifted(point)
        state = self.rules.with_needed((state | ~self.rules.may_be_off) & self.rules.may_be_on)
        if np.count_nonzero(self.model.is_on(state) & self.model.is_pinned) > MOST_FREE / 2:
            state = self.rules.with_needed(~self.rules.may_be_off)
        return self.refit(state, cold(self.space)._replace(y=y))

    def descend(self, setting: Setting, kicks: int = 0, banned: int = -1) -> Setting:
        """Until a new working set brings nothing. Only the last ones get kicks, since the first do not last."""
        is_thorough, retries = False, _PULL_TRIALS * bool(len(self.pulls))
        is_brief = not (self.model.is_quadratic or self.is_cheap) or self.search.options.effort < 1
        for _ in range(_MOST_ROUNDS if self.model.count else 0):
            room = FEW_CANDIDATES if is_brief and not is_thorough else CANDIDATES
            chosen = promising(self.space, self.rules, setting.state, setting.fit, is_thorough, room)
            is_final = len(chosen) == self.model.count and self.is_exact
            expansion, before = Expansion(self, setting, chosen[chosen != banned]), setting
            for rank, state in enumerate(expansion.descended(setting.state, kicks if is_thorough or is_final else 0)):
                found = self._refitted(state, before.fit, setting)
                setting = found if found and found.beats(setting) else setting
                if rank == 0 and retries:
                    self._adjust_pulls(found, self._tried[state.tobytes()][1] > 0)
            if setting is before and retries:
                retries -= not setting.fit.miss
            elif setting is before:
                if is_thorough or not kicks or (is_final and not setting.excess):
                    break
                is_thorough = True
            elif is_final and expansion.uses_chains:
                break
            if self.search.work > self.end and not (setting.excess or setting.fit.miss):
                break
        return setting

    def _adjust_pulls(self, found: Setting | None, has_missed: bool) -> None:
        """To a fit's own multipliers, or else up or down until the search finds states at the edge of the rows."""
        factors = _PULL_STEP ** (self.random.uniform(0.3, 1.0, len(self.pulls)) * (1 if has_missed else -1))
        forces = np.zeros(len(factors)) if found is None or has_missed else found.fit.forces[self.model.curved]
        self.pulls = np.where(forces > _TRIAL_TOL * self.pulls, forces, self.pulls * factors)

    def _refitted(self, state: Bools, start: Fit, rival: Setting) -> Setting | None:
        """None if it is known not to beat the rival."""
        known = self._tried.get(state.tobytes())
        if known is not None and not known < rival.rank:
            return None
        is_feasible = not (rival.excess or rival.fit.miss) and self.search.pool.size == 1
        return self.refit(state, start, rival.fit.value if is_feasible else np.inf)

    def begin(self, point: Floats, work: float) -> None:
        if np.count_nonzero(self.space.always_free) > MOST_UNSWITCHED:
            raise Crowded
        self.end = self.search.work + work
        with self.search.stage("switches"):
            setting = self.setting_at(point)
        if self.model.is_linear:
            with self.search.stage("reweighting"):
                for _ in _SOFTNESSES if self._simplex.only_counts else _SOFTNESSES[:1]:
                    setting = min([setting, *self._reweighted(setting)], key=lambda each: each.rank)
        with self.search.stage("switches"):
            self.descend(setting, _KICKS)

    def improve(self, point: Floats) -> None:
        """Search from a point of the domains, which may miss a constraint."""
        with self.search.stage("switches"):
            if self.model.lifted(point)[1].tobytes() not in self._tried:
                self.descend(self.setting_at(point))

    def restart(self, work: float) -> bool:
        """Search from a reweighted relaxation, or from the best with some switches off. Says if it came back."""
        assert self.best is not None
        if self.search.best is not None and self.search.value < self.best.fit.value - self.search.tol:
            self.setting_at(self.search.best)
        before, self.end, self._turn = self.best, self.search.work + work, self._turn + 1
        if self.model.is_linear:
            reweights = self._turn % _SHAKE_PERIOD > 0
        else:
            reweights = self._turn == 1 and self.model.width - self.model.count <= _MOST_REWEIGHTED
        with self.search.stage("reweighting" if reweights else "switches"):
            starts = self._reweighted(before) if reweights else []
            kept = [start for start in starts if not (self.model.is_linear and before.beats(start))]
            found = [self.descend(start, int(self.is_cheap)) for start in kept]
            if not reweights:
                found.append(self._shaken(before))
            if self.best.beats(before):
                self.descend(self.best, _KICKS)
        return not self.best.beats(before) and any(np.array_equal(each.state, before.state) for each in found + starts)

    def _shaken(self, setting: Setting) -> Setting:
        """One of the switches that go off may stay so for a first descent, so that others must take its place."""
        dropped = self.rules.may_be_off & (self.random.random(self.model.count) < self.random.uniform(*_DROPPED))
        state = self.rules.with_needed(setting.state & ~dropped)
        shaken, gone = self.refit(state, setting.fit, -np.inf), np.flatnonzero(setting.state & ~state)
        if len(gone) and self.model.count > 1 and self.random.random() < 0.5:
            shaken = self.descend(shaken, banned=int(self.random.choice(gone)))
        return self.descend(shaken, int(self.is_cheap))

    @property
    def is_cheap(self) -> bool:
        """Whether expansions can mislead, and refits cost so little that every descent may try rivals."""
        return self.best is not None and self.rival_count(self.best.state) == _RIVALS[1]

    @cached_property
    def _simplex(self) -> Reweighting:
        return Reweighting(self.space)

    def _reweighted(self, setting: Setting) -> list[Setting]:
        """The most promising few of the states that reweighting passes through."""
        model, rules, turn = self.model, self.rules, self._reweightings
        self._reweightings += 1
        if model.is_linear:
            reweighting = self._simplex
        else:
            expansion = Expansion(self, setting, np.flatnonzero(rules.may_be_on))
            if not expansion.uses_chains:
                return [
                    self.refit(expansion.whole(state), setting.fit, -np.inf) for state in expansion.swaps.reweighted()
                ]
            reweighting = Reweighting(self.space, (expansion.local, expansion.start))
        # Entries count as written at first, as in the usual l1 norm, then by their typical sizes, then at random.
        factors = (
            self.space.lengths / np.median(self.space.lengths[~model.is_flag]) if turn < 3 else np.ones(model.width)
        )
        factors = factors * (self.random.uniform(_LEAST_FACTOR, 1.0, model.width) if turn >= len(_SOFTNESSES) else 1.0)
        fits = []
        for state, y in reweighting.states(_SOFTNESSES[turn % len(_SOFTNESSES)], factors):
            state = rules.with_needed((state | ~rules.may_be_off) & rules.may_be_on)
            if np.count_nonzero(model.is_on(state) & ~model.is_flag) <= MOST_FREE:
                fits.append(
                    (rules.excess(state), state.sum() * reweighting.only_counts, state, cold(self.space)._replace(y=y))
                )
        fits = sorted(fits, key=lambda each: each[:2])[: 1 if reweighting.only_counts else None]
        return sorted((self.refit(state, fit) for _, _, state, fit in fits), key=lambda each: each.rank)[:2]
