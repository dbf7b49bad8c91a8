"""Solving a sequence of programs that differ in a parameter, each from the answers to the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome
from dsmodel.solvers.run import run

# Shares of a cold solve's work. On ranges the search refits as it goes, so a warm start is worth more.
_WARM_ON_LISTS, _WARM_ON_RANGES, _SECOND_EFFORT = 0.16, 0.08, 0.02


def follow(programs: list[Program], options: Options, observers: list[Observer] | None = None) -> list[Outcome]:
    """After Ctrl-C, the remaining programs get the last point and no search."""
    outcomes: list[Outcome] = []

    def solve(place: int, **changes: object) -> Outcome:
        if any("interrupted" in outcome.stats for outcome in outcomes):
            changes["time_limit"] = 0.0
        settings = replace(options, stream=options.stream + place, **changes)  # type: ignore[arg-type]
        return run(programs[place], settings, observers[place] if observers else None)

    for place, program in enumerate(programs):
        start = options.start
        if earlier := [outcome.point for outcome in outcomes if outcome.point is not None][-1:]:
            last = earlier[0]
            start = last if start is None else _best_of(program, [last, np.where(np.isnan(start), last, start)])[0]
        effort = _WARM_ON_LISTS if program.entries.listed.all() else _WARM_ON_RANGES
        outcomes.append(solve(place, start=start, effort=effort if place else 2 * _WARM_ON_LISTS))
    # A later answer may suit an earlier value better, and the search from it may improve others in turn.
    for places in (reversed(range(len(programs))), range(len(programs))):
        before = list(outcomes)
        for place in places:
            old, found = outcomes[place], [outcome.point for outcome in outcomes if outcome.point is not None]
            if found and old.status in ("local_optimum", "no_feasible_point"):
                point, value = _best_of(programs[place], found)
                if value < old.value - old.stats["tol"]:
                    outcomes[place] = solve(place, start=point, effort=_SECOND_EFFORT)
        if outcomes == before:
            break
    return outcomes


def _best_of(program: Program, found: list[Floats]) -> tuple[Floats, float]:
    """The best feasible point and its value; the first point, and inf, if none is feasible."""
    points = np.stack(found, axis=1)
    with np.errstate(all="ignore"):
        values = program.objective.total.at(points) + np.zeros(len(found))
        if len(program.constraints):
            values[program.constraints.violations(points).any(axis=0)] = np.inf
    return found[np.argmin(values)], float(values.min())
