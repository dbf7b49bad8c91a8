"""One whole search, from a program to its outcome."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from dsmodel.solvers.finite import solve_finite
from dsmodel.solvers.intervals import solve_on_ranges
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome
from dsmodel.solvers.reduce.presolve import home_of, presolved
from dsmodel.solvers.search import Proved, Search, Stopped
from dsmodel.terms.program import Program


def run(program: Program, options: Options, observe: Observer | None = None) -> Outcome:
    ending: type[BaseException] | None = None
    with np.errstate(all="ignore"):
        search, start = Search(program, options, observe), home_of(program.entries)
        try:
            reduced = presolved(program)
            if reduced is None:
                return search.outcome(Proved)
            given = start if options.start is None else np.where(np.isnan(options.start), start, options.start)
            start = given if reduced.entries is program.entries else reduced.entries.snap(given)
            if options.start is not None:
                search.offer(start)
            if reduced.entries.listed.all():
                solve_finite(search, reduced, start)
            else:
                solve_on_ranges(search, reduced, start)
        except (Proved, Stopped, KeyboardInterrupt) as end:
            ending = type(end)
            search.notes |= {"interrupted": True} if ending is KeyboardInterrupt else {}
        if search.best is None and ending is not Proved:
            with suppress(Proved, Stopped):
                search.offer(start)
            ending = ending or (None if search.best is None else Stopped)
    return search.outcome(ending)
