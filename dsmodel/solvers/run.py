"""One whole search, from a program to its outcome; and the same search put into words."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.core.clock import watched
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import NO_POINT
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome
from dsmodel.solvers.reduce.presolve import point_nearest_zero, presolved
from dsmodel.solvers.routes.table import plan
from dsmodel.solvers.search import Proved, Search, Stopped


def run(program: Program, options: Options, observe: Observer | None = None) -> Outcome:
    with np.errstate(all="ignore"):
        search, start, finished = Search(program, options, observe), point_nearest_zero(program.entries), False
        if options.start is not None:
            start = np.where(np.isnan(options.start), start, options.start)
        try:
            reduced = presolved(program)
            if reduced is None:
                search.raise_bound(NO_POINT)
            else:
                start = start if reduced.program.entries is program.entries else reduced.inward(start)
                with watched(lambda: search.spend(0)):
                    _search(search, reduced.program, start)
            finished = True
        except (Proved, Stopped):
            pass
        except KeyboardInterrupt:
            search.notes["interrupted"] = True
        if search.best is None and search.bound != NO_POINT:
            with suppress(Proved, Stopped):
                search.offer(start)
            finished &= search.best is None
        return search.outcome(finished)


def _search(search: Search, program: Program, start: Floats) -> None:
    """The default search comes first, and looks at no clock. So more time never gives a worse answer."""
    options = search.options
    search.precision.by_value = not program.entries.listed.all()
    if options.start is not None:
        search.offer(start)
    _follow(Case(search, program, start, run))
    if options.time_limit is not None and options.fills_time and options.method == "auto":
        search.overtime = True
        _follow(Case(search, program, start if search.best is None else program.entries.rounded(search.best), run))


def _follow(case: Case) -> None:
    for route in plan(case):
        route.run()


@np.errstate(all="ignore")
def describe(program: Program) -> str:
    """What the default method will do, up to the first route that is expected to give the answer."""
    reduced = presolved(program)
    if reduced is None:
        return "nothing to search: the domains and constraints leave no feasible point."
    steps, start = [], point_nearest_zero(reduced.program.entries)
    for route in plan(Case(Search(program, Options()), reduced.program, start, run)):
        steps.append(route.describe())
        if route.outlook is not None:
            break
    return f"{', then '.join(filter(None, steps))}. {route.outlook}"
