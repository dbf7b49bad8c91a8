"""Selection under a cardinality limit or a budget."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import instances, peers
from benchmarks.harness import Settings, mean_seconds, solve, values, warm_up
from benchmarks.problems import Budgeted
from benchmarks.report import Row, share, time_against, value_against

HIGHS_SECONDS = 60


def facility(settings: Settings) -> Iterator[Row]:
    """Facility location, 50 of 2,000 points, beside apricot's lazy greedy."""
    batch = [instances.facility_location(seed) for seed in settings.seeds(3)]
    warm_up(batch[0])
    ours = [solve(instance) for instance in batch]
    with peers.apricot_keeping_kernels():
        peers.apricot_greedy(batch[0])
        theirs = [peers.apricot_greedy(instance) for instance in batch]
    recompiling = peers.apricot_greedy(batch[0])
    for own, other in zip(ours, theirs, strict=True):
        settings.note(f"{own}; apricot {other}")
    work, seconds = "facility location, 2,000 points, k = 50", mean_seconds(ours)
    yield value_against(f"{work}: mean value", values(ours).mean(), "apricot", values(theirs).mean(), True)
    yield time_against(f"{work}: mean time", seconds, "apricot, kernels kept", mean_seconds(theirs), 2)
    yield time_against(f"{work}: mean time", seconds, "apricot, compiling in each fit", recompiling.seconds, 2)


def beside_highs(settings: Settings, work: str, generate: Callable[[int, int], Budgeted]) -> Iterator[Row]:
    seeds = settings.seeds(5)
    batch = [generate(seed, (60, 80, 100)[index % 3]) for index, seed in enumerate(seeds)]
    warm_up(batch[0])
    ours, theirs, gaps = [], [], []
    for instance in batch:
        ours.append(solve(instance))
        outcome, bound = peers.highs_budgeted(instance, HIGHS_SECONDS)
        theirs.append(outcome)
        # Against the bound, so that a peer that runs out of time cannot flatter the gap.
        gaps.append(1 - ours[-1].value / bound)
        settings.note(f"{len(instance.costs)} entries: {ours[-1]}; HiGHS {outcome}, bound {bound:.10g}")
    work, worst = f"{work}, 60 to 100 entries", float(np.max(gaps))
    proofs = f"HiGHS: {sum(outcome.status == 'optimal' for outcome in theirs)} of {len(theirs)} proved"
    yield Row(f"{work}: worst gap to the optimum", f"{worst:.3%}", proofs, None, "at most 0.5%", worst <= 0.005)
    yield share(f"{work}: feasible", [outcome.point is not None for outcome in ours])
    yield time_against(f"{work}: mean time", mean_seconds(ours), "HiGHS", mean_seconds(theirs), None)


def coverage(settings: Settings) -> Iterator[Row]:
    """Budgeted coverage, beside HiGHS."""
    return beside_highs(settings, "budgeted coverage", instances.budgeted_coverage)


def knapsack(settings: Settings) -> Iterator[Row]:
    """Quadratic knapsack, beside HiGHS."""
    return beside_highs(settings, "quadratic knapsack", instances.quadratic_knapsack)
