"""Greedy selection, beside apricot and NumPy."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import peers
from benchmarks import selection_problems as data
from benchmarks.claims import check_claims
from benchmarks.harness import Outcome, Settings, judge, solve, timed, warm_up
from benchmarks.report import Row, linear_growth, time_against, value_against
from benchmarks.selection_problems import Cover, Diversity, Facilities, Features, PlainFeatures, Selection

REPEATS = 3  # the fastest counts
TIES = 0.005  # the share of the value by which two greedy runs may differ, since they break ties differently


def fastest(run: Callable[[], Outcome], repeats: int) -> Outcome:
    """After one run that loads the kernels."""
    run()
    return min((run() for _ in range(repeats)), key=lambda outcome: outcome.seconds)


def side_by_side(settings: Settings, work: str, instance: Selection, method: str) -> tuple[Outcome, Outcome]:
    def peer() -> Outcome:
        picks, seconds = timed(instance.peer)
        return judge(instance, np.isin(np.arange(instance.data.shape[0]), picks), seconds)

    repeats = 1 if settings.quick else REPEATS
    ours = fastest(lambda: solve(instance, method=method), repeats)
    with peers.apricot_keeping_kernels():
        theirs = fastest(peer, repeats)
    settings.note(f"{work}: {ours}, bound {ours.bound}; {instance.peer_name} {theirs}")
    check_claims(work, instance, ours, best=theirs.value)
    return ours, theirs


def beside_peer(settings: Settings, work: str, instance: Selection) -> Iterator[Row]:
    work = f"greedy, {work}, {instance.k:,} of {instance.data.shape[0]:,}"
    ours, theirs = side_by_side(settings, work, instance, "greedy")
    if ours.value < (1 - TIES) * theirs.value:
        raise AssertionError(f"{work}: greedy reaches {ours.value}, but {instance.peer_name} {theirs.value}")
    yield time_against(f"{work} (gap {ours.relative_gap:.2%})", ours.seconds, instance.peer_name, theirs.seconds, 1)


def beside_apricot(settings: Settings) -> Iterator[Row]:
    """`method="greedy"` on facility location, coverage and features, in each spelling."""
    seed, (few, many) = settings.seeds(1)[0], (500, 5000) if settings.quick else (2000, 100_000)
    dense, near, sets = data.similarities(seed, few), data.near_similarities(seed, many), data.sets(seed, many)
    # apricot makes each pick dense, which takes it minutes for a thousand sets.
    thin, picks = data.sparse_features(seed, many, many // 10), many // 100
    models = {
        "`facility_location`, dense": Facilities(dense, 50),
        "`max(S * z)`, dense": Facilities(dense, 50, is_spelt_out=True),
        "`facility_location`, sparse": Facilities(near, picks),
        "`facility_location`, sparse, smaller": Facilities(data.near_similarities(seed, many // 10), picks // 10),
        "`max(S * z)`, sparse": Facilities(near, picks, is_spelt_out=True),
        "`coverage`, sparse": Cover(sets, 50),
        "`minimum(A @ z, 1)`, sparse": Cover(sets, 50, is_spelt_out=True),
        "`sqrt`, 100 dense features": Features(data.features(seed, few), 50),
        "`sqrt`, 100 dense features, larger": Features(data.features(seed, many // 5), 50),
        "`log1p`, 100 dense features": Features(data.features(seed, few), 50, function="log1p"),
        "`sqrt`, sparse features": Features(thin, 200),
        "`log1p`, sparse features": Features(thin, 200, function="log1p"),
    }
    for work, instance in models.items():
        yield from beside_peer(settings, work, instance)


def log_det(settings: Settings) -> Iterator[Row]:
    """`method="greedy"` on `log_det`, beside a rank-one Cholesky greedy that does not check its kernel."""
    seed, (few, many) = settings.seeds(1)[0], (500, 5000) if settings.quick else (2000, 100_000)
    yield from beside_peer(settings, "`log_det`, dense", Diversity(data.similarities(seed, few), 50))
    yield from beside_peer(settings, "`log_det`, sparse", Diversity(data.near_kernel(seed, many), 200))


def default_features(settings: Settings) -> Iterator[Row]:
    """The default method on `sum(sqrt(X.T @ z))`, 50 of 2,000, beside a plain greedy in NumPy."""
    for columns in settings.thin((100, 30, 500), quick=1):
        work = f"defaults: 50 of 2,000 by {columns} features"
        instance = PlainFeatures(data.features(settings.seeds(1)[0], 2000, columns), 50)
        ours, theirs = side_by_side(settings, work, instance, "auto")
        yield value_against(f"{work}: value", ours.value, instance.peer_name, theirs.value, maximise=True)
        yield Row(f"{work}: gap", f"{ours.relative_gap:.3%}", target="a bound", met=ours.bound is not None)
        yield time_against(f"{work}: time", ours.seconds, instance.peer_name, theirs.seconds, 2)


def peak_bytes(instance: Selection) -> float:
    """What building and solving allocate through Python and NumPy."""
    tracemalloc.start()
    try:
        instance.model()[0].solve(method="greedy")
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def growth(settings: Settings) -> Iterator[Row]:
    """Time and memory of `method="greedy"` at ten times the items."""
    seed, n = settings.seeds(1)[0], 1000 if settings.quick else 10_000
    families: dict[str, Callable[[int], Selection]] = {
        "sparse facility location, 1% picked": lambda n: Facilities(data.near_similarities(seed, n), n // 100),
        "coverage, 1% picked": lambda n: Cover(data.sets(seed, n), n // 100),
        "dense features, 50 picked": lambda n: Features(data.features(seed, n), 50),
        "sparse `log_det`, 50 picked": lambda n: Diversity(data.near_kernel(seed, n), 50),
    }
    for work, make in families.items():
        pair = make(n), make(10 * n)
        warm_up(pair[0], method="greedy")
        seconds = [fastest(lambda each=each: solve(each, method="greedy"), 1).seconds for each in pair]
        peaks = list(map(peak_bytes, pair))
        settings.note(f"{work}: {np.round(seconds, 3)} s, {np.round(peaks, -6) / 1e6} MB")
        yield linear_growth(f"greedy, {work}: time for ten times the items", *seconds)
        yield linear_growth(f"greedy, {work}: memory for ten times the items", *peaks)
