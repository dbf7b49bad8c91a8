"""Independent searches, and stretches of a path, as jobs on local cores, on an executor or on a Dask client."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelTypeError
from dsmodel.jobs import Jobs, Signals, Workers
from dsmodel.solvers.options import Options, check_number
from dsmodel.solvers.outcome import Observer, Outcome, Record
from dsmodel.solvers.pool import Pool

_LAST_RESORT_SECONDS = 0.1  # for a search in this process, when the limit has passed and no job has reported


def job_count(n_jobs: Any, executor: Any) -> int:
    """As in joblib: None is 1 unless `parallel_config` says otherwise, -1 is all cores, and -2 all but one."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ModelTypeError(f"executor is {executor!r}: give a concurrent.futures executor or a Dask client")
    if n_jobs is not None:
        check_number("n_jobs", abs(n_jobs) if isinstance(n_jobs, int | np.integer) and n_jobs < 0 else n_jobs, 1, True)
        if n_jobs > 0:
            return int(n_jobs)
    import joblib

    return joblib.effective_n_jobs(None) if n_jobs is None else max(joblib.cpu_count() + 1 + int(n_jobs), 1)


def best_of_searches(program: Program, options: Options, count: int, executor: Any, observe: Observer) -> Outcome:
    """Independent searches, or one search whose tree the jobs share."""
    from dsmodel.solvers.run import run

    if count == 1 and executor is None:
        return run(program, options, observe)
    crew, began = Workers(executor, count), time.time()
    if options.method == "exact" and count > 1:
        outcome = run(program, replace(options, crew=crew), observe)
        return replace(outcome, stats=outcome.stats | {"searches": 1})
    first = _independent_searches(program, replace(options, peers=count * (count > 1)), count, executor, observe)
    if not first.stats.pop("hands_over", False) or first.claim.is_proof or "interrupted" in first.stats:
        return first
    spent = time.time() - began
    options = replace(options, start=first.point, time_limit=max((options.time_limit or 0.0) - spent, 0.0), crew=crew)
    return _continued(first, run(program, options, partial(_if_better, observe, first.value, spent)), spent)


def _if_better(
    observe: Observer, known: float, spent: float, record: Record, point: Floats | None, bound: float
) -> Any:
    return observe(record._replace(seconds=record.seconds + spent), point if record.value < known else None, bound)


def _continued(first: Outcome, second: Outcome, spent: float) -> Outcome:
    def later(records: list[Record]) -> list[Record]:
        return [record._replace(seconds=record.seconds + spent) for record in records]

    history = first.history + [record for record in later(second.history) if record.value < first.value]
    bounds = first.bounds + [record for record in later(second.bounds) if record.value > first.claim.bound]
    stats = first.stats | second.stats | {"seconds": spent + second.stats["seconds"]}
    return replace(_merged([second, first]), history=history, bounds=bounds, stats=stats)


def _independent_searches(program: Program, options: Options, count: int, executor: Any, observe: Observer) -> Outcome:
    """Without an executor the first search runs here. The observer hears of the others as they end."""
    from dsmodel.solvers.run import run

    began, timed = time.time(), options.time_limit is not None
    deadline = np.inf if options.time_limit is None else began + options.time_limit
    outcomes: dict[int, Outcome] = {}
    dismissed = False
    with Jobs(executor, count) as jobs:
        task = partial(_search, program, options, jobs.signals, deadline)
        jobs.start({job: partial(task, job) for job in range(executor is None, count)})
        if executor is None:
            outcomes[0] = task(0, observe)
            jobs.interrupted = "interrupted" in outcomes[0].stats
            if outcomes[0].claim.is_proof or (outcomes[0].status == "limit" and time.time() < deadline):
                jobs.stop()
        for job, outcome in jobs.results(deadline):
            record = all(outcome.value < other.value for other in outcomes.values())
            outcomes[job] = outcome
            jobs.interrupted |= "interrupted" in outcome.stats
            with jobs.interruptible():
                if record and outcome.point is not None and not jobs.stopped:
                    dismissed = observe(outcome.history[-1], outcome.point, outcome.claim.bound)
                    jobs.stop(dismissed)
            # Without a limit, waiting for the earlier jobs keeps the answer the same on any machine.
            jobs.stop(outcome.claim.is_proof and (timed or all(earlier in outcomes for earlier in range(job))))
    reported = len(outcomes)
    if not outcomes:
        seconds = max(deadline - time.time(), _LAST_RESORT_SECONDS) if not jobs.interrupted else 0.0
        outcomes[0] = run(program, replace(options, time_limit=seconds, peers=0), observe)
    merged = _merged([outcomes[job] for job in sorted(outcomes)])
    merged = replace(merged, pool=_pooled(program, options.solutions, outcomes.values()))
    stats = merged.stats | {"searches": reported} | _notes(jobs, count)
    stats["hands_over"] = any("hands_over" in outcome.stats for outcome in outcomes.values()) and not dismissed
    stats["seconds"] = max(stats["seconds"], time.time() - began - stats["compile_seconds"])
    return replace(merged, stats=stats, finished=merged.finished and not (jobs.stopped and reported < count))


def _search(
    program: Program, options: Options, signals: Signals, deadline: float, job: int, observe: Observer | None = None
) -> Outcome:
    """The deadline is on the wall clock, so that time spent in a queue counts."""
    from dsmodel.solvers.run import run

    seconds = max(deadline - time.time(), 0.0)
    outcome = run(program, replace(options, stream=job, time_limit=seconds, should_stop=signals.stopping), observe)
    if (
        outcome.claim.is_proof or outcome.finished and options.gap or "hands_over" in outcome.stats
    ) and deadline < np.inf:
        signals.stop()
    return outcome


def _merged(outcomes: list[Outcome]) -> Outcome:
    """The first proof that no other job's point refutes; otherwise the best point, with the best bound."""
    best = min(outcomes, key=lambda each: (each.value, 0.0 if each.violations is None else each.violations.sum()))
    sound = [each for each in outcomes if each.claim.bound - each.stats["tol"] - each.round_off <= best.value]
    for outcome in sound:
        if outcome.claim.is_proof:
            return outcome
    bound = max((each.claim.bound for each in sound), default=-np.inf)
    return replace(best, claim=best.claim._replace(bound=min(bound, best.value)))


def _pooled(program: Program, size: int, outcomes: Iterable[Outcome]) -> list[Floats]:
    pool = Pool(program.entries, size)
    for point in (point for outcome in outcomes for point in outcome.pool):
        pool.add(point, program.objective.at(point))
    return pool.points


def _notes(jobs: Jobs, count: int) -> dict[str, Any]:
    notes: dict[str, Any] = {"interrupted": True} if jobs.interrupted else {}
    if jobs.lost:
        notes["warning"] = (
            f"{jobs.lost} of {count} jobs were lost with their workers, and the result was made without them. "
            "A worker that dies has often run out of memory: use fewer jobs, or set DSMODEL_MEMORY_LIMIT"
        )
    return notes


def follow_path(
    programs: list[Program], options: Options, count: int, executor: Any, observers: list[Observer]
) -> list[Outcome]:
    """Each job follows one stretch of the path. A lost stretch is followed here."""
    from dsmodel.solvers.path import follow

    if count == 1 and executor is None:
        return follow(programs, options, observers)
    stretches = [places for places in np.array_split(np.arange(len(programs)), count) if len(places)]

    def task(places: Any, **changes: Any) -> Callable[[], list[Outcome]]:
        return partial(follow, [programs[p] for p in places], replace(options, stream=int(places[0]), **changes))

    with Jobs(executor, count) as jobs:
        jobs.start({job: task(places, should_stop=jobs.signals.stopping) for job, places in enumerate(stretches)})
        done = dict(jobs.results(np.inf))
    hurry = {"time_limit": 0.0} if jobs.interrupted else {}
    outcomes = [outcome for job, places in enumerate(stretches) for outcome in done.get(job) or task(places, **hurry)()]
    for outcome, observe in zip(outcomes, observers):
        if outcome.point is not None:
            observe(outcome.history[-1], outcome.point, outcome.claim.bound)
    for outcome in outcomes[-1:]:
        outcome.stats.update(_notes(jobs, count))
    return outcomes
