"""What `solve()` proves with its defaults: an optimum, or a bound near one."""

import math
from collections.abc import Iterator

from benchmarks import instances
from benchmarks.claims import check_claims, describe
from benchmarks.collection import read_collection
from benchmarks.harness import Outcome, Settings, solve, warm_up
from benchmarks.problems import Instance, SixHumpCamel
from benchmarks.readers import Known, read_gset, read_pmedian, read_ufl
from benchmarks.report import Row, duration


def solve_checked(settings: Settings, work: str, instance: Instance, best: float | None = None) -> Outcome:
    outcome = solve(instance)
    settings.note(f"{work}: {outcome}, bound {outcome.bound}")
    check_claims(work, instance, outcome, best=best)
    return outcome


def near_known(settings: Settings, name: str, collection: dict[Known, Instance], within: float | None) -> Iterator[Row]:
    """The distance is from the best known value, so that it measures the bound and not the search."""
    chosen = settings.thin(list(collection.items()), quick=1)
    warm_up(*(instance for _, instance in chosen[:1]))
    for known, instance in chosen:
        outcome = solve_checked(settings, known.name, instance, known.best)
        distance = math.inf if outcome.bound is None else abs(known.gap(outcome.bound))
        bound = "no bound" if outcome.bound is None else f"bound {distance:.2%}"
        yield Row(
            f"{name}, {known.name}: distance from the best known value",
            f"{bound}, value {known.gap(outcome.value):z.2%}, in {duration(outcome.seconds)}",
            target="" if within is None else f"a bound within {within:.1%}",
            met=None if within is None else distance <= within,
        )


def gap_row(settings: Settings, work: str, instance: Instance, within: float) -> Row:
    warm_up(instance)
    outcome = solve_checked(settings, work, instance)
    return Row(work, describe(outcome), target=f"a gap of at most {within:.1%}", met=outcome.relative_gap <= within)


def gset(settings: Settings) -> Iterator[Row]:
    """Bounds on the Gset graphs that have positive weights."""
    graphs = read_collection(settings, "gset", read_gset)
    positive = {known: instance for known, instance in graphs.items() if instance.adjacency.min() >= 0}
    return near_known(settings, "gset", positive, 0.08)


def pmedian(settings: Settings) -> Iterator[Row]:
    """Bounds on OR-Library's p-median problems."""
    return near_known(settings, "pmedian", read_collection(settings, "pmedian", read_pmedian), 0.015)


def ufl(settings: Settings) -> Iterator[Row]:
    """Bounds on uncapacitated facility location."""
    collection = read_collection(settings, "ufl", read_ufl)
    or_library = {known: instance for known, instance in collection.items() if known.name.startswith("cap")}
    yield from near_known(settings, "ufl", or_library, 0.015)
    # Kratica's instances were made to have a weak linear relaxation, so they are here only for scale.
    others = {known: instance for known, instance in collection.items() if known not in or_library}
    yield from near_known(settings, "ufl", others, None)


def facility(settings: Settings) -> Iterator[Row]:
    """The gap on facility location, 15 of 300 points."""
    n, k = (60, 5) if settings.quick else (300, 15)
    for seed in settings.seeds(2):
        work = f"facility location, {k} of {n}, seed {seed}"
        yield gap_row(settings, work, instances.facility_location(seed, n, k), 0.005)


def default_proofs(settings: Settings) -> Iterator[Row]:
    """Mid-sized models that the defaults should prove."""
    seed = settings.seeds(1)[0]
    n, (k, columns), side = (30, (5, 25), 20) if settings.quick else (60, (8, 40), 60)
    models = [
        (f"integer least squares, n = {n}", instances.integer_least_squares(seed, n, n), None),
        (f"max-cut, G({n}, 1/2)", instances.max_cut(seed, n), None),
        (f"best {k} of {columns} columns", instances.best_subset(seed, columns, k), None),
        (f"Potts grid, {side} x {side}, 8 labels", instances.potts_grid(seed, side), None),
        ("two real entries, the six-hump camel", SixHumpCamel(), SixHumpCamel.MINIMUM),
    ]
    for work, instance, best in models:
        warm_up(instance)
        outcome = solve_checked(settings, work, instance, best)
        yield Row(f"defaults: {work}", describe(outcome), target="optimal", met=outcome.proved)


def default_gaps(settings: Settings) -> Iterator[Row]:
    """Mid-sized models on which the defaults should leave a small gap."""
    seed, shrink = settings.seeds(1)[0], 2 if settings.quick else 1
    features, sensors, entries, side = (size // shrink for size in (20, 100, 30, 50))
    models = {
        f"integer scorecard, 5 of {features}": instances.scorecard(seed, features),
        f"`log_det`, 10 of {sensors}": instances.log_det(seed, sensors),
        f"box quadratic, {entries} entries": instances.box_quadratic(seed, entries),
        f"spin grid, {side} x {side}, 10% repulsive": instances.spin_grid(seed, side, 0.1),
    }
    for work, instance in models.items():
        yield gap_row(settings, f"defaults: {work}", instance, 0.05)
