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
from dsmodel.solvers.merging import continued, if_better, merged
from dsmodel.solvers.options import Options, check_number
from dsmodel.solvers.outcome import Observer, Outcome, Record
from dsmodel.solvers.pool import Pool

_LAST_RESORT_SECONDS = 0.1  # for a search in this process, when the limit has passed and no job has reported
_PATIENCE_SECONDS = 0.1  # for an executor to begin a timed job, before this process searches too
_THREADED_SLOTS = 2e5  # with fewer, a pass of messages is too short to share
_STAND_IN = -1  # the number of that search
_HANDED_OVER = "handed-over"  # the flag of a job that has found a long proof within reach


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


def best_of_searches(
    program: Program, options: Options, count: int, executor: Any, observe: Observer, listens: bool
) -> Outcome:
    """Independent searches, or one search whose tree the jobs share. If `listens`, jobs report points as they go."""
    from dsmodel.solvers.run import run

    if count == 1 and executor is None:
        return run(program, options, observe)
    is_one_search = options.method == "greedy"  # every job would make the same picks
    if is_one_search or (executor is None and options.method == "auto" and _is_large_labelling(program)):
        outcome = run(program, replace(options, threads=count), observe)
        return replace(outcome, stats=outcome.stats | {"searches": 1})
    crew, began = Workers(executor, count), time.time()
    if options.method == "exact" and count > 1:
        outcome = run(program, replace(options, crew=crew), observe)
        return replace(outcome, stats=outcome.stats | {"searches": 1})
    first = _independent_searches(
        program, replace(options, peers=count * (count > 1)), count, executor, observe, listens
    )
    if not first.stats.pop("hands_over", False) or first.claim.is_proof or "interrupted" in first.stats:
        return first
    spent = time.time() - began
    options = replace(options, start=first.point, time_limit=max((options.time_limit or 0.0) - spent, 0.0), crew=crew)
    return continued(first, run(program, options, partial(if_better, observe, first.value, spent)), spent)


def _is_large_labelling(program: Program) -> bool:
    """Independent searches of such a model would all end alike, whereas threads can share its messages."""
    entries, terms = program.entries, program.objective
    if not entries.listed.all() or entries.grid.width <= 2 or entries.grid.slot_count < _THREADED_SLOTS:
        return False
    return len(terms.pairs) > 0 and not (len(program.constraints) or len(terms.higher))


def _independent_searches(
    program: Program, options: Options, count: int, executor: Any, observe: Observer, listens: bool
) -> Outcome:
    """Without an executor the first search runs here. With one, it stands in here while timed jobs wait."""
    from dsmodel.solvers.run import run

    began, timed = time.time(), options.time_limit is not None
    deadline = np.inf if options.time_limit is None else began + options.time_limit
    outcomes: dict[int, Outcome] = {}
    with Jobs(executor, count) as jobs:
        signals, news = jobs.signals, _News(jobs, observe)
        task = partial(_search, program, options, signals, deadline)
        queued = range(count if executor is not None else 0)
        tell = partial(_post, signals) if listens else None
        jobs.start({job: partial(task, job, queued, tell) for job in range(executor is None, count)})
        if executor is None or (timed and not jobs.have_begun(min(_PATIENCE_SECONDS, (deadline - began) / 10))):
            here = 0 if executor is None else _STAND_IN
            outcomes[here] = task(here, queued, news.hear)
            jobs.interrupted |= "interrupted" in outcomes[here].stats
            jobs.stop(outcomes[here].claim.is_proof or (here == _STAND_IN and signals.stopping()))
        for job, outcome in jobs.results(deadline, news.collect):
            outcomes[job] = outcome
            jobs.interrupted |= "interrupted" in outcome.stats
            with jobs.interruptible():
                if outcome.point is not None:
                    news.hear(outcome.history[-1], outcome.point, outcome.claim.bound)
            # Without a limit, waiting for the earlier jobs keeps the answer the same on any machine.
            jobs.stop(outcome.claim.is_proof and (timed or all(earlier in outcomes for earlier in range(job))))
    reported = len(outcomes.keys() - {_STAND_IN})
    if not outcomes:
        seconds = max(deadline - time.time(), _LAST_RESORT_SECONDS) if not jobs.interrupted else 0.0
        outcomes[0] = run(program, replace(options, time_limit=seconds, peers=0), observe)
    best = merged([outcomes[job] for job in sorted(outcomes)])
    best = replace(best, pool=_pooled(program, options.solutions, outcomes.values()))
    stats = best.stats | {"searches": reported} | _notes(jobs, count)
    stats["hands_over"] = any("hands_over" in outcome.stats for outcome in outcomes.values()) and not news.dismissed
    stats["seconds"] = max(stats["seconds"], time.time() - began - stats["compile_seconds"])
    return replace(best, stats=stats, finished=best.finished and not (jobs.stopped and reported < count))


class _News:
    """Tells the observer, in the caller's thread, of each point that beats those of all the jobs."""

    def __init__(self, jobs: Jobs, observe: Observer) -> None:
        self._jobs, self._observe, self._best, self.dismissed = jobs, observe, np.inf, False

    def hear(self, record: Record, point: Floats | None, bound: float) -> bool:
        if not self.dismissed and (record.value <= self._best if point is None else record.value < self._best):
            self._best, self.dismissed = record.value, bool(self._observe(record, point, bound))
            self._jobs.stop(self.dismissed)
        return self.dismissed

    def collect(self) -> None:
        for news in self._jobs.signals.collect():
            self.hear(*news)


def _post(signals: Signals, record: Record, point: Floats | None, bound: float) -> None:
    if point is not None:
        signals.post((record, point, bound))


def _search(
    program: Program,
    options: Options,
    signals: Signals,
    deadline: float,
    job: int,
    queued: range,
    observe: Observer | None,
) -> Outcome:
    """The deadline is on the wall clock, so that time spent in a queue counts. `queued` are an executor's jobs."""
    from dsmodel.solvers.run import run

    began = time.time()
    seconds = max(deadline - began, 0.0)

    def should_stop(overtime: bool) -> bool:
        """Past its default effort, a search makes way for the shared tree, and for jobs that wait for its worker."""
        if signals.stopping() or (overtime and signals.is_set(_HANDED_OVER)):
            return True
        if not (overtime and queued):
            return False
        waiting = sum(not signals.has_begun(other) for other in queued)
        if job == _STAND_IN:
            return waiting < len(queued)
        # A job that cannot see its own flag is on another machine, and sees nobody's.
        return time.time() - began > seconds / (1 + waiting) and signals.has_begun(job)

    options = replace(options, peers=0) if job == _STAND_IN else replace(options, stream=job)
    outcome = run(program, replace(options, time_limit=seconds, should_stop=should_stop), observe)
    if "hands_over" in outcome.stats:
        signals.set(_HANDED_OVER)
    elif (outcome.claim.is_proof or outcome.finished and options.gap) and deadline < np.inf:
        signals.stop()
    return outcome


def _pooled(program: Program, size: int, outcomes: Iterable[Outcome]) -> list[Floats]:
    pool = Pool(program.entries, size)
    for point in (point for outcome in outcomes for point in outcome.pool):
        pool.add(point, program.objective.at(point))
    return pool.points


def _notes(jobs: Jobs, count: int) -> dict[str, Any]:
    notes: dict[str, Any] = {"interrupted": True} if jobs.interrupted else {}
    if jobs.unheard:
        notes["warning"] = (
            f"{jobs.unheard} of {count} jobs had not reported by the time limit, and the result was made without them. "
            "The executor was busy, or its workers were still starting: give more time, or use fewer jobs"
        )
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
    from dsmodel.solvers.path import exchanged, follow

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
    # A stretch that was cut short, or never began, takes the best of the others' points.
    outcomes = exchanged(programs, replace(options, time_limit=0.0), outcomes, statuses=("limit", "no_feasible_point"))
    for outcome, observe in zip(outcomes, observers):
        if outcome.point is not None:
            observe(outcome.history[-1], outcome.point, outcome.claim.bound)
    for outcome in outcomes[-1:]:
        outcome.stats.update(_notes(jobs, count))
    return outcomes
