"""Local search on one quadratic expansion: a toggle, then the cheapest toggles that mend it, each with a warm refit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, pointers
from dsmodel.core.span import Span
from dsmodel.solvers.switches import active_set as qp
from dsmodel.solvers.switches.local import Local, Solution
from dsmodel.solvers.switches.refit import beside_gaps
from dsmodel.solvers.switches.rules import LocalRules

_TRIED = 3  # toggles that are refitted at one link of a chain, since estimates overlook the bounds
_LONGEST_CHAIN = 6  # a swap takes two toggles, and one under several limits a few more
_LEAST_GAIN = 1e-10  # of the value: less is the rough refits' own error
_BATCH = 0.5  # while far from settled, toggles go in batches of this share of the switches that are on
_CHOICE_WORK = 35_000  # Python's share of one link


@dataclass(eq=False)
class Step:
    state: Bools
    solution: Solution
    excess: float
    changes: Floats | None = None

    @property
    def rank(self) -> tuple[float, float, float]:
        return self.excess, self.solution.miss, self.solution.value

    def beats(self, other: Step) -> bool:
        excess, miss, value = other.rank
        if excess or miss or self.excess or self.solution.miss:
            return self.rank < (excess, miss * (1 - _LEAST_GAIN**0.5), -np.inf)
        return self.solution.value < value - _LEAST_GAIN * abs(value)


class Chains:
    """On the `chosen` switches, all of whose columns are working ones. `found` has the value of each feasible state."""

    def __init__(
        self, local: Local, chosen: Ints, state: Bools, rules: LocalRules, random: np.random.Generator
    ) -> None:
        self.local, self.rules, self.random, model = local, rules, random, local.space.model
        self._model, working, number = model, local.working, np.full(model.count + 1, -1)
        number[chosen] = np.arange(len(chosen))
        self.owner, fixed = number[model.owner[working]], model.bounds(state)[working]
        self._on, self._off = (
            np.where(self.owner >= 0, [span.lo[working], span.hi[working]], [fixed.lo, fixed.hi])
            for span in model.ranges
        )
        self._stays_on = model.is_on(state)[working] & (self.owner < 0)
        self._members = np.argsort(self.owner, kind="stable")[np.count_nonzero(self.owner < 0) :]
        self._starts = pointers(np.bincount(self.owner[self._members], minlength=len(chosen)))
        self.found: dict[bytes, float] = {}
        self._mended: set[bytes] = set()
        self.is_endless = False

    def bounds(self, state: Bools) -> Floats:
        return np.where(state[self.owner], self._on, self._off) if len(state) else self._on

    def at(self, state: Bools, start: Solution) -> Step:
        solution, bounds = start, Span(*self.bounds(state))
        is_on = self._stays_on | (np.append(state, False)[self.owner]) if self._model.gaps.shape[1] else self._stays_on
        while True:
            solution = self.local.solve(solution, bounds.lo, bounds.hi)
            if (
                solution.miss
                or (narrower := beside_gaps(self._model, solution.y, is_on, bounds, self.local.working)) is None
            ):
                break
            bounds = narrower
        step = Step(state, solution, self.rules.excess(state))
        if not (step.excess or solution.miss):
            self.is_endless |= solution.status == qp.UNBOUNDED
            self.found[state.tobytes()] = solution.value
        return step

    def changes(self, step: Step) -> Floats:
        if step.changes is None:
            step.changes = self.local.estimates(step.solution, self._starts, self._members, *self.bounds(~step.state))
        return step.changes

    def _candidates(self, step: Step, is_held: Bools) -> tuple[Ints, Floats]:
        """The toggles that mend the rules, or else the constraints on real entries, or else that gain; best first."""
        self.local.space.spend(_CHOICE_WORK + 3 * self.rules.usage.size)
        changes, excess = self.rules.toggles(step.state, self.changes(step), is_held)
        if step.excess:
            useful, mended = excess < step.excess, step.excess - excess
            scores = np.where(changes > 0, changes / mended, changes)
        else:
            useful, scores = changes < -_LEAST_GAIN * abs(step.solution.value), changes
            if (useful & (excess == 0)).any() or not step.solution.miss:
                useful &= excess == 0
        chosen = np.flatnonzero(useful)
        return chosen[np.argsort(scores[chosen], kind="stable")], changes

    def settled(self, step: Step, is_held: Bools | None = None) -> Step:
        """Toggle while that mends or gains. Switches that are held stay; with none, it may go a long way."""
        is_far, best = is_held is None, step
        is_held = np.zeros(len(step.state), dtype=bool) if is_held is None else is_held.copy()
        for _ in range(2 * len(step.state) if is_far else _LONGEST_CHAIN + is_held.sum()):
            candidates, changes = self._candidates(step, is_held)
            found = self._batch(step, candidates) if is_far else None
            for switch in candidates[:_TRIED] if found is None else ():
                if found and not found.solution.miss and step.solution.value + changes[switch] >= found.solution.value:
                    break
                other = self.at(self.rules.toggled(step.state, switch), step.solution)
                found = other if found is None or other.rank[1:] < found.rank[1:] else found
            if found is None or not (step.excess or step.solution.miss or found.beats(step)):
                break
            if not is_far or found.excess > step.excess or (step.excess and found.solution.miss):
                is_held |= found.state != step.state
            step, best = found, found if found.rank < best.rank else best
        return best

    def _batch(self, step: Step, candidates: Ints) -> Step | None:
        state, excess = step.state, step.excess
        for switch in candidates[: int(_BATCH * (min(excess, state.sum()) if excess else 2 + state.sum()))]:
            toggled = self.rules.toggled(state, switch)
            after = self.rules.excess(toggled)
            if state[switch] == step.state[switch] and (after < excess or after == 0 == step.excess):
                state, excess = toggled, after
        if np.count_nonzero(state != step.state) < 2:
            return None
        found = self.at(state, step.solution)
        return found if found.beats(step) else None

    def improved(self, step: Step, breadth: int) -> Step:
        """Start chains from that many of the best toggles on, and as many off, until none gains."""
        while True:
            changes = self.rules.toggles(step.state, self.changes(step), np.zeros(len(step.state), dtype=bool))[0]
            order = np.argsort(changes, kind="stable")[: np.count_nonzero(changes < np.inf)]
            ons, offs = order[~step.state[order]][:breadth], order[step.state[order]][:breadth]
            ranks = np.append(np.arange(len(ons)), np.arange(len(offs)))
            for switch in np.append(ons, offs)[np.argsort(ranks, kind="stable")]:
                state = self.rules.toggled(step.state, switch)
                if (key := state.tobytes() + step.state.tobytes()) in self._mended:
                    continue
                self._mended.add(key)
                found = self.settled(self.at(state, step.solution), state != step.state)
                if found.beats(step):
                    step = self.settled(found)
                    break
            else:
                return step

    def kicked(self, step: Step, count: int) -> Step:
        """With about that many random toggles, most of them off, and mended."""
        state, is_open = step.state, self.rules.is_open
        for _ in range(count):
            pool = np.flatnonzero(is_open & (state == step.state) & (state == (self.random.random() < 0.7)))
            state = self.rules.toggled(state, self.random.choice(pool)) if len(pool) else state
        return self.settled(self.settled(self.at(state, step.solution), state != step.state))
