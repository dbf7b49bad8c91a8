"""Solving a model's independent parts one by one. A joint search would need luck in all of them at once."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.solvers.claims import NO_POINT, Bound
from dsmodel.solvers.effort import WORK_PER_SECOND, default_work
from dsmodel.solvers.outcome import Outcome
from dsmodel.solvers.reduce.parts import Parts
from dsmodel.solvers.routes.route import Route

_HURRY = 3  # the estimate of the time that is needed must pass what is left by this factor, since it is rough
_COST_ON_INTERVALS = 8  # the fixed cost of a search on intervals, in searches on lists


class IndependentParts(Route):
    outlook = "Expect a proof if each has one, and otherwise a local optimum."

    @cached_property
    def _parts(self) -> Parts:
        return Parts(self.program, self.options.parts // (1 if self.case.is_listed else _COST_ON_INTERVALS))

    def applies(self) -> bool:
        as_one = not self.case.is_listed and (self.case.is_convex or self.options.grid_error)
        return not as_one and self._parts.count > 1

    def describe(self) -> str:
        return "solve the independent parts one by one"

    def run(self) -> None:
        search, options, parts, size = self.search, self.options, self._parts, self.case.size
        assert self.case.solve is not None
        x = self.case.start if search.best is None else search.best
        outcomes, began = dict[int, Outcome](), search.seconds
        wanted = sum(default_work(search, size * share) for share in parts.shares)
        effort = 1.0 if search.overtime else min(1.0, 2 * default_work(search, size) / wanted)
        tol, most = options.tol and options.tol / parts.count, options.parts // parts.count
        options = replace(options, effort=effort * options.effort, tol=tol, parts=most, fills_time=search.overtime)
        options = replace(options, gap=None, solutions=1, peers=0)
        while True:
            waiting = [k for k in range(parts.count) if k not in outcomes or not outcomes[k].claim.is_proof]
            for place, k in enumerate(waiting):
                with search.stage("independent parts"):
                    seconds, ahead = max(search.seconds_left, 0.0), parts.shares[waiting[place:]].sum()
                    pace = (search.seconds - began) / (1 - ahead) if place else effort * wanted / WORK_PER_SECOND
                    # Each part gets its default effort, unless the last ones would clearly get no time at all.
                    if search.overtime or options.method == "exact" or pace * ahead > _HURRY * seconds:
                        seconds *= parts.shares[k] / ahead
                    part, stream = parts[k], int(search.random.integers(2**31))
                    settings = replace(options, start=part.inward(x), time_limit=seconds, stream=stream)
                    outcomes[k] = found = self.case.solve(part.program, settings)
                    x = x if found.point is None else part.outward(found.point, x)
                    self._absorb(found, list(outcomes.values()), x)
            if not (search.overtime and waiting):
                search.converged = all(outcome.status != "limit" for outcome in outcomes.values())
                return

    def _absorb(self, found: Outcome, outcomes: list[Outcome], x: Floats) -> None:
        search = self.search
        search.iterations += found.stats["iterations"]
        search.notes |= {name: found.stats[name] for name in ("warning",) if name in found.stats}
        search.precision.step = max(search.precision.step, found.step)
        search.work += found.work
        if found.status == "infeasible" and search.best is None:
            search.raise_bound(NO_POINT)
        value = search.offer(x)
        if len(outcomes) == self._parts.count and value < np.inf:
            # A part's tolerance suits that part. Whether its gap matters to the whole is judged afresh.
            claims = [each.claim for each in outcomes]
            settled = sum(claim.gap for claim in claims if claim.is_proof)
            search.raise_bound(Bound(value - sum(claim.gap for claim in claims if not claim.is_proof), settled))
        if "interrupted" in found.stats:
            raise KeyboardInterrupt
        search.spend(0)
