"""Independent searches on local cores, on an executor or on a Dask client. Each worker gets one task."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dsmodel.core.errors import ModelTypeError
from dsmodel.solvers.options import Options, check_number
from dsmodel.solvers.outcome import Observer, Outcome
from dsmodel.terms.program import Program

_PROOFS = ("optimal", "infeasible")


def job_count(n_jobs: Any, executor: Any) -> int:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ModelTypeError(f"executor is {executor!r}: give a concurrent.futures executor or a Dask client")
    if isinstance(n_jobs, int) and n_jobs == -1:
        import joblib

        return joblib.cpu_count()
    check_number("n_jobs", n_jobs, 1, whole=True)
    return int(n_jobs)


def best_of_searches(program: Program, options: Options, jobs: int, executor: Any, observe: Observer) -> Outcome:
    """The observer hears of each search as it ends."""
    from dsmodel.solvers.run import run

    if jobs == 1 and executor is None:
        return run(program, options, observe)
    tasks = [partial(run, program, replace(options, stream=job)) for job in range(jobs)]
    outcomes: dict[int, Outcome] = {}
    stopped = False
    try:
        for job, outcome in _completed(tasks, executor):
            record = all(outcome.value < other.value for other in outcomes.values())
            outcomes[job] = outcome
            if outcome.point is not None and record and observe(outcome.history[-1], outcome.point):
                stopped = True
                break
    except KeyboardInterrupt:
        stopped = True
    if not outcomes:
        outcomes[-1] = run(program, replace(options, time_limit=0.0) if stopped else options, observe)
    merged = _merged([outcomes[job] for job in sorted(outcomes)])
    merged.stats["searches"] = len(outcomes)
    return replace(merged, status="limit") if stopped and merged.status == "local_optimum" else merged


def _merged(outcomes: list[Outcome]) -> Outcome:
    def rank(outcome: Outcome) -> tuple[float, bool, float]:
        missed = 0.0 if outcome.violations is None else outcome.violations.sum()
        return outcome.value, outcome.status not in _PROOFS, missed

    best = min(outcomes, key=rank)
    proved = any(outcome.status == "optimal" for outcome in outcomes)
    bound = min(max(outcome.bound for outcome in outcomes), best.value)
    return replace(best, bound=bound, status="optimal" if proved else best.status)


def follow_path(
    programs: list[Program], options: Options, jobs: int, executor: Any, observers: list[Observer]
) -> list[Outcome]:
    """Each job follows one stretch of the path. A lost stretch is followed here."""
    from dsmodel.solvers.path import follow

    if jobs == 1 and executor is None:
        return follow(programs, options, observers)
    stretches = [places for places in np.array_split(np.arange(len(programs)), jobs) if len(places)]
    tasks = [
        partial(follow, [programs[p] for p in places], replace(options, stream=int(places[0]))) for places in stretches
    ]
    done: dict[int, list[Outcome]] = {}
    try:
        done.update(_completed(tasks, executor))
    except KeyboardInterrupt:
        tasks = [partial(follow, task.args[0], replace(task.args[1], time_limit=0.0)) for task in tasks]
    outcomes = [outcome for job, task in enumerate(tasks) for outcome in done.get(job) or task()]
    for outcome, observe in zip(outcomes, observers):
        if outcome.point is not None:
            observe(outcome.history[-1], outcome.point)
    return outcomes


def _numbered(job: int, task: Callable[[], Any]) -> tuple[int, Any]:
    return job, task()


def _completed(tasks: list[Any], executor: Any) -> Iterator[tuple[int, Any]]:
    """The number and answer of each task whose worker survived. A task's own error is raised."""
    import joblib

    if executor is None:
        calls = (joblib.delayed(_numbered)(job, task) for job, task in enumerate(tasks))
        # Memory maps would be read-only, and the kernels are compiled for writable arrays.
        answers = joblib.Parallel(len(tasks), return_as="generator_unordered", max_nbytes=None)(calls)
        try:
            with suppress(BrokenExecutor):
                while answer := next(answers, None):
                    yield answer
        finally:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # joblib's, on cancelled tasks
                answers.close()
        return
    options = {"pure": False} if type(executor).__module__.startswith("distributed.client") else {}
    # The wrapper lets a user's lambda reach another process.
    wrapped = (joblib.wrap_non_picklable_objects(task, keep_wrapper=False) for task in tasks)
    futures = []
    with suppress(BrokenExecutor):
        for job, task in enumerate(wrapped):
            futures.append(executor.submit(_numbered, job, task, **options))
    try:
        for future in futures:
            try:
                yield future.result()
            except Exception as error:
                if not (isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker"):
                    raise
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
