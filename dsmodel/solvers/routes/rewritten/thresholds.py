"""Bottlenecks and makespans. Most moves leave a maximum as it is, whereas every miss of a threshold guides a search."""

from dataclasses import replace

import numpy as np

from dsmodel.solvers import effort
from dsmodel.solvers.bounds.table import raise_bounds
from dsmodel.solvers.claims import Bound
from dsmodel.solvers.discrete.policy import AutoSearch
from dsmodel.solvers.outcome import Outcome
from dsmodel.solvers.reduce.thresholds import below, is_one_maximum
from dsmodel.solvers.routes.lists import brief_work
from dsmodel.solvers.routes.route import Route

_MOST_COST = 2e6  # of a circuit, since every question sets up a search of its own
_MOST_QUESTIONS, _MOST_OPEN = 30, 3  # in all, and that end with neither a point nor a proof: those cost the most
_EFFORT, _MOST_WORK = 1 / 4, 3e9  # for each question, as a share of a whole search's; and for all of them
_PROOF_PERIOD = 3  # questions, of which one asks just below the best value, since halving alone would never end


class Thresholds(Route):
    is_last, outlook = False, None

    def applies(self) -> bool:
        terms = self.program.objective
        is_free = self.options.method == "auto" and self.case.is_listed
        return is_free and is_one_maximum(terms) and terms.total.pruned.circuit.cost <= _MOST_COST

    def describe(self) -> str:
        return "ask whether every argument of the maximum can stay below a threshold, and bisect on that"

    def run(self) -> None:
        case, search, is_whole = self.case, self.search, self.program.objective.is_whole
        AutoSearch(case.state, case.folded, brief_work(case)).run()
        raise_bounds(case)
        low, end, left_open = search.bound.floor, search.work + self.options.effort * _MOST_WORK, 0
        for question in range(1, _MOST_QUESTIONS + 1):
            if search.best is None or left_open >= _MOST_OPEN or search.work > end:
                break
            top = search.value - (1.0 if is_whole else search.tol / 2)
            halfway = np.floor(low / 2 + top / 2) if is_whole else low / 2 + top / 2
            is_last = not -np.inf < low < halfway < top or (question % _PROOF_PERIOD == 0 and not is_whole)
            found = self._ask(threshold := top if is_last else halfway)
            if found.status == "infeasible":
                search.raise_bound(Bound(threshold + 1.0 * is_whole))
            if found.point is None or not search.value <= threshold + search.tol / 4:
                low, left_open = threshold, left_open + (found.status != "infeasible")
                if is_last:
                    break
        case.adopt_best()

    def _ask(self, threshold: float) -> Outcome:
        search, options, solve = self.search, self.options, self.case.solve
        assert solve is not None
        share = 1.0 if search.overtime else _EFFORT
        options = replace(options, start=search.best, effort=share * options.effort, fills_time=False, peers=0)
        options = replace(options, time_limit=max(search.seconds_left, 0.0), tol=None, gap=None, solutions=1)
        with search.stage("thresholds"):
            found = solve(below(self.program, threshold), options)
            search.work += max(found.work, effort.LEAST_WORK)
            if found.point is not None:
                search.offer(found.point)
            if "interrupted" in found.stats:
                raise KeyboardInterrupt
            search.spend(0)
        return found
