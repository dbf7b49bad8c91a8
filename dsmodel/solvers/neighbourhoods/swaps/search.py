"""A memetic search on a board: good labellings are mixed, and each mixture is annealed or searched with tabus."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.function import CALL
from dsmodel.lattice.runtime.jit import SLICE
from dsmodel.solvers.neighbourhoods.neighbourhood import Neighbourhood
from dsmodel.solvers.neighbourhoods.swaps import walks
from dsmodel.solvers.neighbourhoods.swaps.board import BASE, BROKEN, LEAST, NEVER, WEIGHT, place
from dsmodel.solvers.neighbourhoods.swaps.layout import Layout

_FEW_LABELS = 12  # more are taken to be amounts, for which a swap is a leap, unless tables or counts treat them apart
_MEMBERS = 16  # enough for mixtures to differ, and few enough to converge in seconds
_SWEEPS = 300  # of all the pairs, in one walk of the first population
_LEAST_WALK, _MOST_WALK = 4e5, 2e7  # Python's share of a shorter one is too large, and longer ones leave too few
_LONGER = 1.5  # are the walks of each new population
_STALE = 6  # walks for each member that bring no better one, before the population is renewed
_HEAT, _COLD = (0.03, 0.5), 0.02  # temperatures, as shares of a cheap swap's cost: a walk's first, and its last at most
_COOLING = 6  # at least
_CLIMBS = (0.002, 0.05)  # the share of them that pass at first, where the temperature follows that
_TENURE = (0.1, 1.5)  # of the number of items, for a permutation
_SHORT_TENURE = (4.0, 25.0)  # moves, where labels are few
_TABU = 0.5  # of the new settings
_INHERITED = 0.7  # the chance that a child is searched as a parent was
_CLOSE = 0.1  # members that differ in a smaller share of the usual distance compete for one place
_STRICT = 1e4  # times the usual weights, for rows that swaps can keep
_SAMPLES, _CHEAP = 500, 0.25  # swaps from which the heat is measured, and the quantile of their costs
_GENERAL_SHARE = 0.5  # their chains of moves mend several rows at once


class _Setting(NamedTuple):
    is_tabu: bool
    strength: float  # from 0 to 1, within the range of the heat or the tenure


class _Member(NamedTuple):
    value: float
    labels: Ints
    setting: _Setting


class Swaps(Neighbourhood):
    name = "swaps"
    _length, _stale, _heat, _least = 1.0, 0, 0.0, np.inf
    _adopted: Ints | None = None

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.state, self.folded)

    def applies(self) -> bool:
        function, layout = self.state.function, self.layout
        if not (function.constraints and self.state.program.entries.listed.all() and layout.is_affordable):
            return False
        if not layout.budgets.complete or layout.has_crossing_equalities:
            return False
        if len(function.higher) and not (len(layout.values) > 2 or layout.budgets.equal.any()):
            return False  # a selection under a limit, which greedy and the general exchanges suit
        return bool(len(layout.values) <= _FEW_LABELS or function.pairwise.tables or layout.counts_labels)

    def describe(self) -> str:
        if self.layout.is_permutation:
            return "search the permutations by swaps with a table of gains, and mix the best ones"
        return "relabel entries and swap their values, with a table of gains, and mix the best points"

    @property
    def has_own_start(self) -> bool:  # type: ignore[override]
        return self.layout.is_rigid or (self.layout.counts_labels and len(self.layout.values) > _FEW_LABELS)

    @property
    def general_share(self) -> float:  # type: ignore[override]
        """Only swaps keep classes of fixed size. Otherwise the general escapes have moves that it lacks."""
        return 0.0 if self.layout.is_rigid and not self.layout.has_bans else _GENERAL_SHARE

    @cached_property
    def _members(self) -> list[_Member]:
        return []

    @cached_property
    def _entries(self) -> Ints:
        return self.layout.items[: None if len(self.state.function.higher) else 0].astype(np.int64)

    @cached_property
    def _noise(self) -> Floats:
        return self.random.exponential(size=4096)

    def turn(self, work: float) -> None:
        end, state = self.search.work + work, self.state
        if state.value < np.inf and state.best is not self._adopted:
            self._walk(self.layout.labels(state.best), _Setting(False, 0.0), work)
        while self.search.work < end:
            if self._stale > _STALE * _MEMBERS:
                self._members.clear()
                self._stale, self._length = 0, _LONGER * self._length
            self._walk(*self._child(), work)

    def _child(self) -> tuple[Ints, _Setting]:
        members, random, n = self._members, self.random, len(self.layout.items)
        setting = _Setting(random.random() < _TABU, random.random())
        if len(members) < _MEMBERS:
            return self._fresh(), setting
        first, second = (members[k] for k in random.choice(len(members), 2, replace=False))
        labels, differing = first.labels.copy(), random.permutation(np.flatnonzero(first.labels != second.labels))
        strays = int(max(n / 8 - len(differing) / 4, 0) * random.random())
        walks.relink(labels, second.labels, self.layout.board.unary, differing[::3].copy(), strays, self.state.seed)
        return labels, first.setting if random.random() < _INHERITED else setting

    def _fresh(self) -> Ints:
        layout = self.layout
        if layout.is_rigid and layout.allowed.all():
            return self.random.permutation(np.repeat(np.arange(layout.shape[1]), layout.capacities.astype(int)))
        if self.state.value == np.inf and layout.counts_labels and layout.allowed.all():
            return self.random.permutation(np.resize(self.random.permutation(layout.shape[1]), layout.shape[0]))
        if self.state.value == np.inf:
            return (self.random.random(layout.shape) * layout.allowed).argmax(axis=1)
        labels = layout.labels(self.state.best)
        walks.relink(labels, labels, layout.board.unary, labels[:0], 2 * len(labels), self.state.seed)
        return labels

    def _place(self, labels: Ints) -> None:
        board, function, others = self.layout.board, self.state.function, 0.0
        if len(self._entries):
            function.place(levels := self.layout.levels(labels))
            others = float(np.fmin(function.higher.at(function.grid.at(levels)), function.big_m))
        board.label[:] = labels
        self.search.spend(3 * CALL + place(board, others))

    def _walk(self, labels: Ints, setting: _Setting, most: float) -> None:
        layout, board, (n, width) = self.layout, self.layout.board, self.layout.shape
        if not self._heat:
            self._place(labels)
            self._heat = self._measured_heat()
            board.rows[[BASE, WEIGHT]] = self._heat / layout.typical_use * (1.0 if self._is_soft else _STRICT)
        self._place(labels)
        sweep = n * min(n, 20 * width) * (1 + 30 * bool(len(self._entries)))
        work = min(self._length * np.clip(_SWEEPS * sweep, _LEAST_WALK, _MOST_WALK), max(most, 20 * sweep))
        try:
            walk = self._anneal_with_net if len(self._entries) else self._tabu if setting.is_tabu else self._anneal
            walk(setting.strength, work)
        finally:
            self._report()
        self._admit(_Member(float(board.totals[LEAST]), board.best.copy(), setting))

    def _report(self) -> None:
        board, state = self.layout.board, self.state
        if board.totals[LEAST] < self._least - state.fine_tol:
            self._least = board.totals[LEAST]
            if state.keep(levels := self.layout.levels(board.best)) and not self.layout.is_rigid:
                state.settle(levels)
            if len(self._members) < _MEMBERS:
                self._place(board.best.copy())
                self._heat = self._measured_heat()
        elif state.value == np.inf and board.totals[BROKEN]:
            self.search.offer(state.grid.at(self.layout.levels(board.label)))  # for the report of what is missed
        self._adopted = state.best

    @property
    def _is_soft(self) -> bool:
        return not self.layout.is_uniform

    def _measured_heat(self) -> float:
        """What a swap that is among the cheaper ones costs, from where the board stands."""
        board, n = self.layout.board, len(self.layout.items)
        i, j = self.random.integers(n, size=(2, _SAMPLES))
        a, b = board.label[i], board.label[j]
        step = board.values[b] - board.values[a]
        sizes = board.cost[i, b] - board.cost[i, a] + (board.cost[j, a] - board.cost[j, b]) + board.mixed[i, j]
        if len(board.coupling):
            sizes += step * (board.field[i] - board.field[j] - step * board.coupling[i, j])
        sizes = np.abs(sizes[a != b])
        sizes = sizes[(sizes > self.state.tol) & (sizes < min(self.folded.big_m, NEVER) / 4)]
        return float(np.quantile(sizes, _CHEAP)) if len(sizes) and not len(self._entries) else self.state.step

    def _slices(self, work: float) -> tuple[int, Ints, Ints]:
        return int(np.ceil(work / SLICE)), np.zeros(2, np.int64), self.state.function.landscape.work

    def _charge(self, spent: Ints) -> None:
        self.state.function.raise_failure()
        work, spent[0] = int(spent[0]), 0
        self.search.spend(2 * CALL + work)

    def _anneal(self, strength: float, work: float) -> None:
        (count, cursor, spent), layout = self._slices(work), self.layout
        hot = self._heat * _between(*_HEAT, strength)
        temperatures = np.geomspace(hot, min(hot / _COOLING, _COLD * self._heat), count + 1)
        fixed = layout.board, layout.is_rigid, self._is_soft, self._noise, self.state.seed
        for ends in zip(temperatures, temperatures[1:]):
            walks.anneal(*fixed, *ends, cursor, spent, int(spent[0] + work / count))
            self._charge(spent)

    def _anneal_with_net(self, strength: float, work: float) -> None:
        (count, _, spent), net = self._slices(work), self.state.function.landscape.objective
        rates = _between(*_CLIMBS, strength) * np.geomspace(1, 1 / _COOLING, max(count, 3))
        fixed = self.layout.board, net, self._entries, self._is_soft, self._noise, self.state.seed
        temperature = np.array([_COLD * self._heat])
        for rate in rates:
            walks.anneal_with_net(*fixed, rate, temperature, spent, int(spent[0] + work / len(rates)))
            self._charge(spent)

    def _tabu(self, strength: float, work: float) -> None:
        (count, cursor, spent), layout, (n, width) = self._slices(work), self.layout, self.layout.shape
        tenure = n * _between(*_TENURE, strength) if 2 * width > n else min(_between(*_SHORT_TENURE, strength), n / 3)
        lists = (width * (n > 2 * walks.SHORTLIST * width), walks.SHORTLIST)
        scratch = (
            np.zeros((n, width), np.int64),
            int(tenure) + 1,
            np.zeros(lists, np.int64),
            np.zeros(lists),
            np.arange(n),
        )
        for _ in range(count):
            limit = int(spent[0] + work / count)
            walks.tabu(layout.board, layout.is_rigid, self._is_soft, *scratch, self.state.seed, cursor, spent, limit)
            self._charge(spent)

    def _admit(self, new: _Member) -> None:
        """It replaces a worse member that is much like it, or else the worst."""
        members, tol = self._members, self.state.tol
        self._stale = 0 if new.value < min((each.value for each in members), default=np.inf) - tol else self._stale + 1
        if new.value == np.inf:
            return
        if len(members) < _MEMBERS:
            members.append(new)
            return
        distances = (np.array([each.labels for each in members]) != new.labels).sum(axis=1)
        nearest = int(np.argmin(distances))
        is_close = distances[nearest] <= max(_CLOSE * len(new.labels) * (1 - 1 / self.layout.shape[1]) ** 3, 2)
        rival = nearest if is_close else max(range(_MEMBERS), key=lambda k: members[k].value)
        if new.value <= members[rival].value:
            members[rival] = new


def _between(low: float, high: float, share: float) -> float:
    return float(low * (high / low) ** share)
