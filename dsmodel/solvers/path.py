"""Solving a sequence of programs that differ in a parameter, each from the answers to the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome
from dsmodel.solvers.run import run
from dsmodel.terms.program import Program

_WARM_EFFORT, _SECOND_EFFORT = 0.16, 0.02


def follow(programs: list[Program], options: Options, observers: list[Observer] | None = None) -> list[Outcome]:
    """After Ctrl-C, the remaining programs get the last point and no search."""
    outcomes: list[Outcome] = []

    def solve(place: int, **changes: object) -> Outcome:
        if any("interrupted" in outcome.stats for outcome in outcomes):
            changes["time_limit"] = 0.0
        own = replace(options, stream=options.stream + place, **changes)  # type: ignore[arg-type]
        return run(programs[place], own, observers[place] if observers else None)

    start = options.start
    for place in range(len(programs)):
        outcomes.append(solve(place, start=start, effort=_WARM_EFFORT if place else 2 * _WARM_EFFORT))
        start = start if outcomes[-1].point is None else outcomes[-1].point
    # A later answer may suit an earlier value better, and the search from it may improve others in turn.
    for place in [*reversed(range(len(programs))), *range(len(programs))]:
        old = outcomes[place]
        better = (
            _better_point(programs[place], old, outcomes)
            if old.status in ("local_optimum", "no_feasible_point")
            else None
        )
        if better is not None:
            outcomes[place] = solve(place, start=better, effort=_SECOND_EFFORT)
    return outcomes


def _better_point(program: Program, own: Outcome, outcomes: list[Outcome]) -> np.ndarray | None:
    found = [outcome.point for outcome in outcomes if outcome.point is not None]
    if not found:
        return None
    points = np.stack(found, axis=1)
    with np.errstate(all="ignore"):
        values = program.objective.total.at(points) + np.zeros(len(found))
        values[program.constraints.violations(points).any(axis=0)] = np.inf
    return found[np.argmin(values)] if values.min() < own.value - own.stats["tol"] else None
