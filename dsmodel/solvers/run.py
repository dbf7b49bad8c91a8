"""One whole search, from a program to its outcome; and the same search put into words."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.core.clock import watched
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import NO_POINT
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome
from dsmodel.solvers.proof.runners_up import fill_pool
from dsmodel.solvers.reduce.presolve import point_nearest_zero, presolved
from dsmodel.solvers.reduce.restatement import Restatement
from dsmodel.solvers.reduce.scaling import solved_in, unit_of
from dsmodel.solvers.routes.table import plan
from dsmodel.solvers.search import CloseEnough, Proved, Search, Stopped

_POOL_SHARE = 1 / 4  # of the time that a limit leaves after the default search


def run(program: Program, options: Options, observe: Observer | None = None) -> Outcome:
    with np.errstate(all="ignore"):
        if (unit := unit_of(program.objective)) > 1:
            return solved_in(unit, run, program, options, observe)
        restatement = Restatement.of(program, options)
        return restatement.restored(_outcome_of(restatement.search(options, observe)), options)


def _outcome_of(search: Search) -> Outcome:
    program, options = search.program, search.options
    start, finished = point_nearest_zero(program.entries), False
    if options.start is not None:
        start = np.where(np.isnan(options.start), start, options.start)
    reduced = None
    with _until_ended(search):
        reduced = presolved(program)
        if reduced is None:
            search.raise_bound(NO_POINT)
        else:
            start = start if reduced.program.entries is program.entries else reduced.inward(start)
            _search(search, reduced.program, start)
        finished = True
    if search.value == np.inf and search.bound != NO_POINT:
        with suppress(Proved, Stopped, CloseEnough):
            search.offer(start)
        finished &= search.best is None
    if options.solutions > 1 and reduced is not None and search.best is not None and not search.is_cut_short:
        with _until_ended(search):
            case, best = Case(search, reduced.program, reduced.inward(search.best), run), search.best
            fill_pool(case)
            if search.best is not best:
                case.certify()
    search.prover = None  # it refers back to the search, and may be large
    return search.outcome(finished)


@contextmanager
def _until_ended(search: Search) -> Iterator[None]:
    try:
        with watched(lambda: search.spend(0)):
            yield
    except (Proved, Stopped):
        pass
    except KeyboardInterrupt:
        search.notes["interrupted"] = True


def _search(search: Search, program: Program, start: Floats) -> None:
    """The default search comes first, and looks at no clock. So more time never gives a worse answer."""
    options = search.options
    search.precision.by_value = not program.entries.listed.all()
    case = Case(search, program, start, run)
    try:
        if options.start is not None:
            search.offer(start)
        _follow(case)
        if options.time_limit is not None and options.fills_time and options.method == "auto":
            _fill_time(case)
    except CloseEnough:
        search.wanted_gap = None
        case.certify()


def _fill_time(case: Case) -> None:
    search = case.search
    search.overtime = True
    search.reserved = _POOL_SHARE * search.seconds_left * (case.options.solutions > 1)
    try:
        _follow(
            Case(
                search,
                case.program,
                case.start if search.best is None else case.program.entries.rounded(search.best),
                run,
            )
        )
    finally:
        search.reserved = 0.0


def _follow(case: Case) -> None:
    for route in plan(case):
        route.run()


@np.errstate(all="ignore")
def describe(program: Program) -> str:
    """What the default method will do, up to the first route that is expected to give the answer."""
    restatement = Restatement.of(program, Options())
    reduced = presolved(program := restatement.program)
    if reduced is None:
        return "nothing to search: the domains and constraints leave no feasible point."
    start = point_nearest_zero(reduced.program.entries)
    steps, outlook = _told(Case(Search(program, Options()), reduced.program, start, run))
    return f"{', then '.join(filter(None, restatement.steps() + steps))}. {outlook}"


def _told(case: Case) -> tuple[list[str], str | None]:
    steps = []
    for route in plan(case):
        steps.append(route.describe())
        if (inner := route.preview()) is not None:
            later, outlook = _told(inner)
            return steps + later, outlook
        if route.outlook is not None:
            break
    return steps, route.outlook
