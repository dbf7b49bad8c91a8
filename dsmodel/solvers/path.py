"""Solving a sequence of programs that differ in a parameter, each from the answers to the others."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.solvers.merging import continued, if_better
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome
from dsmodel.solvers.run import run

# Shares of a cold solve's work. On ranges the search refits as it goes, so a warm start is worth more.
_WARM_ON_LISTS, _WARM_ON_RANGES, _SECOND_EFFORT = 0.16, 0.08, 0.02


def follow(programs: list[Program], options: Options, observers: list[Observer] | None = None) -> list[Outcome]:
    """The default path comes first, so more time never gives a worse one. After Ctrl-C, points are only passed on."""
    outcomes: list[Outcome] = []
    default = replace(options, fills_time=False)
    for place, program in enumerate(programs):
        start = options.start
        if earlier := [outcome.point for outcome in outcomes if outcome.point is not None][-1:]:
            last = earlier[0]
            start = last if start is None else _best_of(program, [last, np.where(np.isnan(start), last, start)])[0]
        effort = _WARM_ON_LISTS if program.entries.listed.all() else _WARM_ON_RANGES
        settings = replace(_at(place, default, outcomes), start=start, effort=effort if place else 2 * _WARM_ON_LISTS)
        outcomes.append(run(program, settings, observers[place] if observers else None))
    outcomes = exchanged(programs, default, outcomes, observers)
    if options.time_limit is None or options.method != "auto":
        return outcomes
    for place, old in enumerate(outcomes):
        if old.finished and not old.claim.is_proof and not _is_interrupted(outcomes):
            outcomes[place] = _resumed(programs, options, outcomes, observers, place, old.point)
    return exchanged(programs, replace(options, time_limit=0.0), outcomes, statuses=("limit", "no_feasible_point"))


def exchanged(
    programs: list[Program],
    options: Options,
    outcomes: list[Outcome],
    observers: list[Observer] | None = None,
    statuses: tuple[str, ...] = ("local_optimum", "no_feasible_point"),
) -> list[Outcome]:
    """One answer may suit another value better, and the search from it may improve others in turn."""
    outcomes = list(outcomes)
    for places in (reversed(range(len(programs))), range(len(programs))):
        before = list(outcomes)
        for place in places:
            old, found = outcomes[place], [outcome.point for outcome in outcomes if outcome.point is not None]
            if found and old.status in statuses:
                point, value = _best_of(programs[place], found)
                if value < old.value - old.stats["tol"]:
                    outcomes[place] = _resumed(programs, options, outcomes, observers, place, point)
        if outcomes == before:
            break
    return outcomes


def _resumed(
    programs: list[Program],
    options: Options,
    outcomes: list[Outcome],
    observers: list[Observer] | None,
    place: int,
    start: Floats | None,
) -> Outcome:
    """A value's search again, from a new start, in what is left of its time."""
    old, settings = outcomes[place], replace(_at(place, options, outcomes), start=start, effort=_SECOND_EFFORT)
    spent = old.stats["seconds"]
    if settings.time_limit is not None:
        effort = options.effort if options.fills_time else _SECOND_EFFORT
        settings = replace(settings, time_limit=max(settings.time_limit - spent, 0.0), effort=effort)
    observe = partial(if_better, observers[place], old.value, spent) if observers else None
    return continued(old, run(programs[place], settings, observe), spent)


def _at(place: int, options: Options, outcomes: list[Outcome]) -> Options:
    time_limit = 0.0 if _is_interrupted(outcomes) else options.time_limit
    return replace(options, stream=options.stream + place, time_limit=time_limit)


def _is_interrupted(outcomes: list[Outcome]) -> bool:
    return any("interrupted" in outcome.stats for outcome in outcomes)


def _best_of(program: Program, found: list[Floats]) -> tuple[Floats, float]:
    """The best feasible point and its value; the first point, and inf, if none is feasible."""
    points = np.stack(found, axis=1)
    with np.errstate(all="ignore"):
        values = program.objective.total.at(points) + np.zeros(len(found))
        if len(program.constraints):
            values[program.constraints.violations(points).any(axis=0)] = np.inf
    return found[np.argmin(values)], float(values.min())
