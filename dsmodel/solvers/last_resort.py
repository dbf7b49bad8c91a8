"""Before a default solve gives up without a point, HiGHS has a longer try at the linear part of the constraints."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core import status
from dsmodel.core.errors import LimitError
from dsmodel.lattice.runtime.jit import uncounted
from dsmodel.solvers.claims import NO_POINT, Claim
from dsmodel.solvers.effort import EXACT_SECONDS
from dsmodel.solvers.exact.feasibility import MeteredHighs, linear_part
from dsmodel.solvers.exact.highs import Answer
from dsmodel.solvers.merging import continued, if_better
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome
from dsmodel.solvers.reduce.presolve import point_nearest_zero, presolved
from dsmodel.solvers.run import run

_WORK = 4e9  # more than a search gets, since the alternative is no answer at all


def with_last_resort(program: Program, options: Options, outcome: Outcome, observe: Observer) -> Outcome:
    """The search runs again from HiGHS's point. Under a time limit, the route `FirstPoint` has done this already."""
    is_default = options.method == "auto" and options.time_limit is None
    if not is_default or outcome.status != status.NO_FEASIBLE_POINT or "interrupted" in outcome.stats:
        return outcome
    began = time.perf_counter()
    try:
        answer = _ask_highs(program, options)
    except KeyboardInterrupt:
        answer, outcome = Answer(), replace(outcome, stats=outcome.stats | {"interrupted": True})
    spent = outcome.stats["seconds"] + time.perf_counter() - began
    outcome = replace(outcome, stats=outcome.stats | {"seconds": spent})
    if answer.bound == NO_POINT:
        return replace(outcome, claim=Claim(np.inf, np.inf, 0.0), violations=None, work=outcome.work + _WORK)
    if answer.point is None:
        return outcome
    second = run(program, replace(options, start=answer.point), partial(if_better, observe, np.inf, spent))
    return continued(outcome, second, spent)


@np.errstate(all="ignore")
def _ask_highs(program: Program, options: Options) -> Answer:
    with suppress(LimitError):
        if (reduced := presolved(program)) is not None:
            entries, constraints = reduced.program.entries, reduced.program.constraints
            chosen, form = linear_part(entries, constraints)
            if constraints.violations(point_nearest_zero(entries))[chosen].any():
                highs, seed = MeteredHighs(form), 1 + options.seed % 2**30  # the search's own runs had the seed 0
                return highs.solve(
                    True, uncounted, None, time_limit=EXACT_SECONDS, random_seed=seed, **highs.limits(_WORK)
                )
    return Answer()
