"""One whole search, from a program to its outcome."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.core.clock import watched
from dsmodel.solvers.claims import NO_POINT
from dsmodel.solvers.finite import solve_finite
from dsmodel.solvers.intervals import solve_on_ranges
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome
from dsmodel.solvers.reduce.presolve import point_nearest_zero, presolved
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
                start = start if reduced.entries is program.entries else reduced.entries.rounded(start)
                with watched(lambda: search.spend(0)):
                    _search(search, reduced, start)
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
    options, solve = search.options, solve_finite if program.entries.listed.all() else solve_on_ranges
    if options.start is not None:
        search.offer(start)
    solve(search, program, start)
    if options.time_limit is not None and options.fills_time and options.method == "auto":
        search.overtime = True
        solve(search, program, start if search.best is None else program.entries.rounded(search.best))
