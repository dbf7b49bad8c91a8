"""The search for a balanced partition: which of its methods runs next, and when to stop."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dsmodel.canonical.blocks import Budgets
from dsmodel.solvers.neighbourhoods.neighbourhood import Neighbourhood
from dsmodel.solvers.neighbourhoods.partition.annealing import annealed
from dsmodel.solvers.neighbourhoods.partition.classes import Classes
from dsmodel.solvers.neighbourhoods.partition.partition import Labelling
from dsmodel.solvers.neighbourhoods.partition.reading import Reading, read_partition

_FEW_VERTICES = 500  # beyond them, the general escapes find nothing more
_MOST_PROVED = 2000  # vertices
_REWARD, _DECAY, _SHARE_RANGE = 2.0, 0.7, 4  # a method's share follows its luck, within this factor of 1
_ANNEALING_PASSES = 60  # over the graph, in the first run; later runs are as long as all before them
_SETTLED_PASSES, _SETTLED_WORK = 250, 3e8  # so many passes and so much work end the default search,
_NOTABLE = 0.005  # unless they gain this share of the cost


class BalancedPartition(Neighbourhood):
    name, has_own_start = "partition", True
    _best: Labelling | None = None

    @cached_property
    def _reading(self) -> Reading | None:
        folded, state = self.folded, self.state
        if len(folded.higher) or not folded.constraints or folded.is_modular:
            return None
        budgets = state.budgets if folded is state.function else Budgets.of(folded.constraints, state.grid)
        return read_partition(folded, budgets)

    def applies(self) -> bool:
        if self._reading is None:
            return False
        self.partition, self._entries, self._levels = self._reading
        self._classes = Classes(self.partition, self.random, self.search.spend)
        self._methods: list[Callable[[Labelling], Labelling]] = [self._crossed, self._annealed, self._classes.cycled]
        if self.partition.k > 2:
            self._methods.append(self._classes.regrouped)
        self._shares, self._turns = np.ones(len(self._methods)), np.zeros(len(self._methods))
        self._annealing = self._fruitless = 0.0
        self._most_work = self._known_value = np.inf
        self._landmark = np.inf, np.inf  # the rank at the last notable gain
        if self.partition.graph.n > _FEW_VERTICES:
            self.general_share = 0.0
        # Priced limits leave every vertex in one class, at no cost, and the graph is too large to branch on.
        self.defies_proof = self.partition.graph.n > _MOST_PROVED and not self.partition.costs.any()
        return True

    def describe(self) -> str:
        return (
            f"partition the graph into {self.partition.k} classes of limited size, by coarsening, "
            "moves of single vertices, min-cuts along the boundary and annealing"
        )

    def turn(self, work: float) -> None:
        search, end = self.search, self.search.work + work
        self._most_work = max(work, _ANNEALING_PASSES * self.partition.graph.pass_work)
        if self.state.value < self._known_value:
            levels = self.state.best[self._entries, None]
            self._keep(self.partition.valued((self._levels == levels).argmax(axis=1).astype(np.int32), search.spend))
        if not self._turns.any():
            self._keep(self._classes.afresh())
            if self.partition.costs.any():
                self._keep(self._classes.by_price())
        while True:
            assert self._best is not None
            chosen, began = int(np.argmin(self._turns)), search.work
            gained = self._keep(self._methods[chosen](self._best))
            self._turns[chosen] += (search.work - began) / self._shares[chosen]
            share = self._shares[chosen] * (_REWARD if gained else _DECAY)
            self._shares[chosen] = np.clip(share, 1 / _SHARE_RANGE, _SHARE_RANGE)
            self._fruitless += search.work - began
            if (self._best.excess, self._best.cost + _NOTABLE * abs(self._best.cost)) < self._landmark:
                self._landmark, self._fruitless = self._best.rank, 0.0
            if search.work >= end:
                break
        if self.state.value == np.inf:  # the sizes are a puzzle of their own
            self.general_share = 1.0
        enough = search.options.effort * max(_SETTLED_PASSES * self.partition.graph.pass_work, _SETTLED_WORK)
        self.is_settled = self._fruitless > enough and not self.general_share

    def _keep(self, point: Labelling) -> bool:
        """Whether it gains. A point that ties is taken too, so that the search drifts."""
        gains = self._best is None or point.rank < self._best.rank
        if self._best is None or point.rank <= self._best.rank:
            self._best = point
        chosen = self._levels[np.arange(len(point.labels)), point.labels]
        if gains and not point.excess:
            levels = np.zeros(self.state.grid.n, np.int64)
            levels[self._entries] = np.maximum(chosen, 0)
            self.state.keep(levels)
        self._known_value = self.state.value
        return gains

    def _crossed(self, best: Labelling) -> Labelling:
        """A new point, combined with the best."""
        better, worse = sorted((self._classes.afresh(), best), key=lambda each: each.rank)
        return self._classes.cycled(better, worse)

    def _annealed(self, best: Labelling) -> Labelling:
        work = min(max(self._annealing, _ANNEALING_PASSES * self.partition.graph.pass_work), self._most_work)
        self._annealing += work
        return self._classes.balanced(annealed(self.partition, best.labels, work, self.random, self.search.spend))
