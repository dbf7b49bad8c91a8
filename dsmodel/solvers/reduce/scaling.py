"""Measuring a huge objective in a larger unit, so that the kernels need not clamp its costs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats, largest
from dsmodel.solvers.claims import Claim
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome, Record

_COMFORTABLE = 1e80  # costs up to this, and down to its inverse, can be summed and squared


def unit_of(terms: Terms) -> float:
    """A power of two, so that scaling is exact. It is 1 unless a weight or an entry's own cost is huge."""
    box, numbers = terms.entries.window, [terms.total.weights]
    if len(terms.unary):
        numbers += [terms.unary.parts(corner) for corner in (box.lo, box.hi)]
    if all(largest(each) <= _COMFORTABLE for each in numbers):
        return 1.0
    sizes = np.abs(np.concatenate(numbers))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    unit = min(sizes.max(initial=0) / _COMFORTABLE, sizes.min(initial=np.inf) * _COMFORTABLE)
    return float(2.0 ** np.floor(np.log2(unit))) if unit > 1 else 1.0


def solved_in(
    unit: float, solve: Callable[..., Outcome], program: Program, options: Options, observe: Observer | None
) -> Outcome:
    """Solve for the objective over `unit`. The options, the observer and the outcome keep the original's units."""

    def restored(record: Record) -> Record:
        return record._replace(value=unit * record.value)

    def relay(record: Record, point: Floats | None, bound: float) -> bool:
        return bool(observe and observe(restored(record), point, unit * bound))

    terms = program.objective
    parts = (
        replace(part, weights=part.weights / unit) for part in (terms.unary, terms.products, terms.pairs, terms.higher)
    )
    smaller = Program(Terms(terms.entries, terms.constant / unit, *parts), program.constraints)
    tol, grid_error = (size and size / unit for size in (options.tol, options.grid_error))
    outcome = solve(smaller, replace(options, tol=tol, grid_error=grid_error), relay)
    stages = {name: stage | {"gain": unit * stage["gain"]} for name, stage in outcome.stats["stages"].items()}
    return replace(
        outcome,
        claim=Claim(*(unit * number for number in outcome.claim)),
        round_off=unit * outcome.round_off,
        step=unit * outcome.step,
        history=list(map(restored, outcome.history)),
        bounds=list(map(restored, outcome.bounds)),
        stats=outcome.stats | {"tol": unit * outcome.stats["tol"], "stages": stages},
    )
