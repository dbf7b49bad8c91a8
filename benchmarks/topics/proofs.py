"""The time that `method="exact"` takes to a proof, beside other exact solvers."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import joblib

from benchmarks import instances, provers
from benchmarks.claims import check_claims, describe, describe_all
from benchmarks.collection import read_collection
from benchmarks.harness import Outcome, Settings, mean_seconds, solve, warm_up
from benchmarks.problems import Instance
from benchmarks.readers import read_bqp, read_regression, read_uai
from benchmarks.report import Row, duration

Prover = Callable[[Any, float], Outcome]

LIMIT, QUICK_LIMIT = 20, 2  # seconds, for dsmodel and for each peer
PUBLIC_TARGET = 10  # seconds for a proof of a public instance
SPEED_UP = 1.6


def time_limit(settings: Settings) -> float:
    return QUICK_LIMIT if settings.quick else LIMIT


def prove(instance: Instance, seconds: float, **options: Any) -> Outcome:
    """The route, and so the kernels, can change with the instance, so each has its own warm-up."""
    warm_up(instance, method="exact", time_limit=min(seconds / 4, 1), **options)
    return solve(instance, method="exact", time_limit=seconds, **options)


def race(
    settings: Settings, work: str, instance: Instance, prover: Prover, best: float | None = None
) -> tuple[Outcome, Outcome]:
    ours, theirs = prove(instance, time_limit(settings)), prover(instance, time_limit(settings))
    settings.note(f"{work}: {ours}, bound {ours.bound}; the peer {theirs}, bound {theirs.bound}")
    check_claims(work, instance, ours, theirs, best)
    return ours, theirs


def race_row(work: str, peer: str, races: list[tuple[Outcome, Outcome]], times_faster: int) -> Row:
    """A peer without a proof is charged only its time limit."""
    ours, theirs = zip(*races, strict=True)
    ratio = mean_seconds(ours) / mean_seconds(theirs)
    met = all(outcome.proved for outcome in ours) and ratio <= 1 / times_faster
    target = f"proved, in at most {1 / times_faster:.2g}x"
    return Row(work, describe_all(ours), f"{peer}: {describe_all(theirs)}", ratio, target, met)


def in_time_row(work: str, ours: Outcome, peer: str = "", ratio: float | None = None) -> Row:
    met = ours.proved and ours.seconds <= PUBLIC_TARGET
    return Row(work, describe(ours), peer, ratio, f"proved in {duration(PUBLIC_TARGET)}", met)


def seeded(settings: Settings, sizes: list[Any], quick: Any) -> Iterator[tuple[int, Any]]:
    """A seed for each size; with --quick, for the one small size."""
    return zip(settings.seeds(len(sizes)), [quick] if settings.quick else sizes, strict=True)


def least_squares(settings: Settings) -> Iterator[Row]:
    """Proofs of integer least squares, n = 60 to 100, beside Gurobi."""
    for seed, n in seeded(settings, [60, 80, 100, 100], quick=30):
        work, instance = f"integer least squares, n = {n}, seed {seed}", instances.integer_least_squares(seed, n, n)
        yield race_row(work, "Gurobi", [race(settings, work, instance, provers.gurobi_least_squares)], 10)


def max_cut(settings: Settings) -> Iterator[Row]:
    """Proofs of max-cut on G(n, 1/2), n = 60 to 80, beside Gurobi."""
    for seed, n in seeded(settings, [60, 70, 80], quick=40):
        work, instance = f"max-cut, G({n}, 1/2)", instances.max_cut(seed, n)
        yield race_row(work, "Gurobi", [race(settings, work, instance, provers.gurobi_max_cut)], 10)


def subsets(settings: Settings) -> Iterator[Row]:
    """Proofs of the best 8 of 40 and 10 of 60 columns, beside Gurobi."""
    for seed, (k, n) in seeded(settings, [(8, 40), (10, 60)], quick=(5, 25)):
        work, instance = f"best {k} of {n} columns", instances.best_subset(seed, n, k)
        yield race_row(work, "Gurobi", [race(settings, work, instance, provers.gurobi_subset)], 3)


def regression(settings: Settings) -> Iterator[Row]:
    """Proofs of the best subsets of public data sets, beside Gurobi."""
    chosen = settings.thin(list(read_collection(settings, "regression", read_regression).items()), quick=3)
    for name, group in groupby(chosen, key=lambda item: item[0].name.rpartition("_k")[0]):
        races = [race(settings, known.name, instance, provers.gurobi_subset, known.best) for known, instance in group]
        yield race_row(f"best subsets of {name}", "Gurobi", races, 3)


def ridge(settings: Settings) -> Iterator[Row]:
    """Proofs of `l0` with a ridge, 500 x 5,000, beside El0ps."""
    provers.el0ps_ridge(instances.sparse_ridge(0, 30, 40, k=3), LIMIT)
    for seed, (m, n, k) in seeded(settings, [(500, 5000, 10)] * 2, quick=(100, 300, 5)):
        work, instance = f"`l0` with a ridge, {m} x {n:,}, seed {seed}", instances.sparse_ridge(seed, m, n, k)
        yield race_row(work, "El0ps", [race(settings, work, instance, provers.el0ps_ridge)], 2)


def bqp(settings: Settings) -> Iterator[Row]:
    """Proofs of Beasley's binary quadratic programs with up to 100 entries."""
    small = [item for item in read_collection(settings, "bqp", read_bqp).items() if item[1].Q.shape[0] <= 100]
    for known, instance in settings.thin(small, quick=2):
        ours = prove(instance, time_limit(settings))
        check_claims(known.name, instance, ours, best=known.best)
        yield in_time_row(known.name, ours)


def proteins(settings: Settings) -> Iterator[Row]:
    """Proofs of protein side-chain placements, beside toulbar2."""
    collection = read_collection(settings, "mrf", read_uai, prefix="pdb")
    for known, instance in settings.thin(list(collection.items()), quick=2):
        ours, theirs = race(settings, known.name, instance, provers.toulbar2_field, known.best)
        yield in_time_row(f"protein {known.name}", ours, f"toulbar2: {describe(theirs)}", ours.seconds / theirs.seconds)


def two_cores(settings: Settings) -> Iterator[Row]:
    """A max-cut proof that takes about 10 s on one core, with `n_jobs=2`."""
    if joblib.cpu_count() < 2:
        yield Row("a proof on two cores", "skipped: needs two cores")
        return
    # Which size takes that long depends on the machine, so the graph grows until one is long enough.
    first, long_enough, limit = (40, 0.5, 4) if settings.quick else (80, 5, 40)
    for n in range(first, 200, 2):
        work, instance = f"max-cut, G({n}, 1/2), on two cores", instances.max_cut(settings.seeds(1)[0], n)
        one = prove(instance, limit)
        settings.note(f"n = {n} on one core: {one}")
        if one.seconds >= long_enough:
            break
    two = prove(instance, limit, n_jobs=2)
    check_claims(work, instance, one, best=two.value)
    check_claims(work, instance, two, best=one.value)
    ratio = two.seconds / one.seconds
    target, met = f"proved, {SPEED_UP} times faster (at most {1 / SPEED_UP:.3g}x)", two.proved and ratio <= 1 / SPEED_UP
    yield Row(work, describe(two), f"one core: {describe(one)}", ratio, target, met)
