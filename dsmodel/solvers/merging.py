"""One outcome from several searches of the same program, side by side or one after another."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.solvers.outcome import Observer, Outcome, Record


def merged(outcomes: list[Outcome]) -> Outcome:
    """The first proof that no other job's point refutes; otherwise the best point, with the best bound."""
    best = min(outcomes, key=lambda each: (each.value, 0.0 if each.violations is None else each.violations.sum()))
    sound = [each for each in outcomes if each.claim.bound - each.stats["tol"] - each.round_off <= best.value]
    for outcome in sound:
        if outcome.claim.is_proof:
            return outcome
    bound = max((each.claim.bound for each in sound), default=-np.inf)
    return replace(best, claim=best.claim._replace(bound=min(bound, best.value)))


def if_better(observe: Observer, known: float, spent: float, record: Record, point: Floats | None, bound: float) -> Any:
    return observe(record._replace(seconds=record.seconds + spent), point if record.value < known else None, bound)


def continued(first: Outcome, second: Outcome, spent: float) -> Outcome:
    def later(records: list[Record]) -> list[Record]:
        return [record._replace(seconds=record.seconds + spent) for record in records]

    history = first.history + [record for record in later(second.history) if record.value < first.value]
    bounds = first.bounds + [record for record in later(second.bounds) if record.value > first.claim.bound]
    stats = first.stats | second.stats | {"seconds": spent + second.stats["seconds"]}
    return replace(
        merged([second, first]), history=history, bounds=bounds, stats=stats, pool=max(second.pool, first.pool, key=len)
    )
