"""Real coefficients: box-constrained quadratics, best subsets, and paths of a penalty."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import dsmodel as ds
from benchmarks import instances, peers
from benchmarks.collection import reach_known, read_collection, solve_collection
from benchmarks.harness import (
    Outcome,
    Settings,
    judge_result,
    mean_seconds,
    peak_megabytes,
    solve,
    timed,
    values,
    warm_up,
)
from benchmarks.problems import Array, LeastSquares
from benchmarks.readers import read_boxqp, read_regression
from benchmarks.report import Row, count, memory_under, time_about, time_against, value_against


def boxqp(settings: Settings) -> Iterator[Row]:
    """Non-convex quadratics on the unit box."""
    solved = solve_collection(settings, read_collection(settings, "boxqp", read_boxqp), quick=8)
    yield reach_known("boxqp: optima to 1e-6", solved, 1e-6)
    yield time_about("boxqp: mean time", mean_seconds([each.outcome for each in solved]), 0.3)


def regression(settings: Settings) -> Iterator[Row]:
    """Best subsets of raw columns with a free intercept, beside abess."""
    solved = solve_collection(settings, read_collection(settings, "regression", read_regression), quick=6)
    peers.abess_subset(solved[0].instance)
    theirs = [peers.abess_subset(each.instance) for each in solved]
    hits = [each.known.gap(outcome.value) <= 1e-7 for each, outcome in zip(solved, theirs, strict=True)]
    yield reach_known("best subsets: enumerated optima", solved, 1e-7, f"abess: {count(hits)}")
    seconds = mean_seconds([each.outcome for each in solved])
    yield time_against("best subsets: mean time", seconds, "abess", mean_seconds(theirs), None)


def wide_regression(settings: Settings) -> Iterator[Row]:
    """Twenty of 10,000 correlated columns, beside abess."""
    seeds, work = settings.seeds(3), "sparse regression, 1,000 x 10,000, k = 20"
    small = instances.wide_regression(0, 300, 3000)
    warm_up(small)
    ours = [solve(instances.wide_regression(seed)) for seed in seeds]
    # Read the peak before the peer adds to it.
    megabytes = peak_megabytes()
    peers.abess_subset(small)
    theirs = [peers.abess_subset(instances.wide_regression(seed)) for seed in seeds]
    for own, other in zip(ours, theirs, strict=True):
        settings.note(f"{own}; abess {other}")
    yield value_against(f"{work}: mean residual", values(ours).mean(), "abess", values(theirs).mean())
    yield time_against(f"{work}: mean time", mean_seconds(ours), "abess", mean_seconds(theirs), 1.5)
    yield memory_under(f"{work}: peak memory", megabytes, 1000)


def follow_path(instance: LeastSquares, penalties: Array) -> list[Outcome]:
    lam = ds.Parameter(value=penalties[0], name="lam")
    (problem, x), building = timed(instance.model, lam)
    results, solving = timed(lambda: list(problem.path(lam, penalties)))
    seconds = (building + solving) / len(penalties)
    return [
        judge_result(replace(instance, lam=penalty), result, [x], seconds)
        for penalty, result in zip(penalties, results, strict=True)
    ]


def path(settings: Settings) -> Iterator[Row]:
    """A path of 20 values of `lam`, beside 20 separate solves."""
    penalties = np.geomspace(1, 0.01, 20)
    kinds = ("real", instances.penalised_regression), ("integer", instances.compressed_sensing)
    for kind, generate in settings.thin(kinds, quick=1):
        instance = generate(settings.seeds(1)[0])
        follow_path(instance, penalties[:2])
        ours = follow_path(instance, penalties)
        apart = [solve(replace(instance, lam=penalty)) for penalty in penalties]
        for penalty, own, other in zip(penalties, ours, apart, strict=True):
            settings.note(f"{kind}, lam = {penalty:.3f}: {own.value:.10g}; alone {other}")
        work, peer = f"path of 20 values of `lam`, {kind} coefficients", "separate solves"
        yield time_against(f"{work}: time per value", mean_seconds(ours), peer, mean_seconds(apart), 1 / 3)
        yield value_against(f"{work}: mean value", values(ours).mean(), peer, values(apart).mean())
