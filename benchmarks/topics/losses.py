"""Losses that are not quadratic, on five-value domains."""

from collections.abc import Iterator, Sequence

from benchmarks import instances
from benchmarks.baselines import relax_and_round, steepest_descent
from benchmarks.harness import Settings, judge, mean_seconds, no_larger, solve, timed, values, warm_up
from benchmarks.problems import LinearModel
from benchmarks.report import Row, duration, share, time_under, value_against

A_FEW_SECONDS = 5


def beside_descent(settings: Settings, work: str, batch: Sequence[LinearModel]) -> Iterator[Row]:
    warm_up(batch[0])
    ours, theirs = [], []
    for instance in batch:
        ours.append(solve(instance))
        theirs.append(judge(instance, *timed(lambda i: steepest_descent(i, relax_and_round(i)), instance)))
        settings.note(f"{ours[-1]}; descent {theirs[-1]}; planted {instance.value(instance.planted):.10g}")
    peer = f"relax, round and descend, {duration(mean_seconds(theirs))}"
    yield value_against(f"{work}: mean value", values(ours).mean(), peer, values(theirs).mean())
    yield share(f"{work}: no worse than that peer", no_larger(values(ours), values(theirs)).tolist())
    yield time_under(f"{work}: mean time", mean_seconds(ours), A_FEW_SECONDS)


def logistic(settings: Settings) -> Iterator[Row]:
    """Sparse logistic regression, 1,000 x 200, beside relax-and-round with steepest descent."""
    batch = [instances.sparse_logistic(seed) for seed in settings.seeds(3)]
    return beside_descent(settings, "sparse logistic regression, 1,000 x 200", batch)


def robust(settings: Settings) -> Iterator[Row]:
    """`norm1` regression, 300 x 100, beside relax-and-round with steepest descent."""
    batch = [instances.robust_regression(seed) for seed in settings.seeds(3)]
    return beside_descent(settings, "`norm1` regression, 300 x 100", batch)
