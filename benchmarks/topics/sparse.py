"""Real coefficients without bounds: portfolios, groups, classification, change points and cross-validation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from benchmarks.collection import reach_known, read_collection, solve_collection
from benchmarks.harness import Settings, judge, mean_seconds, no_larger, peak_megabytes, solve, timed, values, warm_up
from benchmarks.instances import add_noise, best_subset, correlated_columns, real_coefficients, scatter
from benchmarks.readers import read_portfolio
from benchmarks.report import Row, duration, memory_under, share, time_against, time_under, value_against
from benchmarks.sparse_problems import ChangePoints, GroupSubset, LogisticSubset, Sparsest


def portfolio(settings: Settings) -> Iterator[Row]:
    """Ten assets of at least 1% each, written with `l0` and with binaries."""
    collection = read_collection(settings, "portfolio", read_portfolio)
    for spelling, big_m in (("`l0`", False), ("big-M", True)):
        spelt = {known: replace(instance, big_m=big_m) for known, instance in collection.items()}
        solved, work = solve_collection(settings, spelt, quick=2), f"portfolios, with {spelling}"
        yield reach_known(f"{work}: within 0.1% of the best known", solved, 1e-3)
        yield time_under(f"{work}: longest time", max(each.outcome.seconds for each in solved), 2)


def few_columns(settings: Settings) -> Iterator[Row]:
    """The best 5 of 16 columns, where a solve is all fixed costs."""
    batch = [best_subset(seed, 16, 5) for seed in settings.seeds(20)]
    for domain, box in (("in a box", 1e4), ("unbounded", np.inf)):
        warm_up(replace(batch[0], box=box))
        ours, work = [solve(replace(each, box=box)) for each in batch], f"the best 5 of 16 columns, {domain}"
        yield share(f"{work}: proved", [own.status == "optimal" for own in ours])
        yield time_under(f"{work}: median time", float(np.median([own.seconds for own in ours])), 0.005)


def grouped(seed: int, m: int, groups: int, size: int, k: int) -> GroupSubset:
    rng = np.random.default_rng(seed)
    X = correlated_columns(m, groups * size, rng)
    planted = np.repeat(scatter(np.ones(k), groups, rng), size) * rng.standard_normal(groups * size)
    return GroupSubset(X, add_noise(X @ planted, 5, rng), size, k)


def few_groups(settings: Settings) -> Iterator[Row]:
    """Two to six of 12 groups, beside enumeration."""
    batch = [grouped(seed, 80, 12, 4, 2 + seed % 5) for seed in settings.seeds(20, quick=2)]
    warm_up(batch[0])
    ours, (right, seconds) = list(map(solve, batch)), zip(*(timed(each.by_enumeration) for each in batch))
    hits = [bool(own.proved and no_larger(own.value, best, 1e-7)) for own, best in zip(ours, right, strict=True)]
    yield share("group `l0`, 12 groups: optima, proved", hits, peer=f"enumeration: {duration(max(seconds))} at most")
    yield time_under("group `l0`, 12 groups: longest time", max(own.seconds for own in ours), 0.2)


def beside_abess(settings: Settings, work: str, batch: Sequence[GroupSubset | LogisticSubset]) -> Iterator[Row]:
    """The first instance only warms both up."""
    warm_up(batch[0])
    batch[0].by_abess()
    ours, theirs = list(map(solve, batch[1:])), [judge(each, *timed(each.by_abess)) for each in batch[1:]]
    for own, other in zip(ours, theirs, strict=True):
        settings.note(f"{own}; abess {other}")
    yield value_against(f"{work}: mean loss", values(ours).mean(), "abess", values(theirs).mean())
    yield share(f"{work}: no worse than abess", no_larger(values(ours), values(theirs)).tolist())
    yield time_against(f"{work}: mean time", mean_seconds(ours), "abess", mean_seconds(theirs), 2)


def many_groups(settings: Settings) -> Iterator[Row]:
    """Ten of 1,000 groups of 5 columns, beside abess."""
    batch = [grouped(0, 300, 300, 5, 5), *(grouped(seed, 1000, 1000, 5, 10) for seed in settings.seeds(3))]
    return beside_abess(settings, "group `l0`, 1,000 x 5,000 in groups of 5, k = 10", batch)


def labelled(seed: int, m: int, n: int, k: int) -> LogisticSubset:
    rng = np.random.default_rng(seed)
    X = correlated_columns(m, n, rng)
    score = X @ real_coefficients(n, k, rng)
    return LogisticSubset(X, np.where(rng.random(m) < expit(3 * score / score.std()), 1.0, -1.0), k)


def logistic(settings: Settings) -> Iterator[Row]:
    """Logistic regression on 20 of 5,000 columns, beside abess."""
    batch = [labelled(0, 300, 1500, 5), *(labelled(seed, 1000, 5000, 20) for seed in settings.seeds(3))]
    return beside_abess(settings, "sparse logistic, 1,000 x 5,000, k = 20", batch)


def step_signal(seed: int, n: int, jumps: int) -> ChangePoints:
    """Unit noise, and the price that the Bayesian information criterion gives."""
    rng = np.random.default_rng(seed)
    sizes = rng.choice([-1, 1], jumps) * rng.uniform(1, 3, jumps)
    return ChangePoints(np.cumsum(scatter(sizes, n, rng)) + rng.standard_normal(n), lam=2 * np.log(n))


def change_points(settings: Settings) -> Iterator[Row]:
    """Step functions on 10,000 samples with a price or a limit, beside ruptures."""
    small = step_signal(0, 300, 5)
    warm_up(small, *(replace(small, lam=0.0, k=k) for k in range(20, 30)))
    small.by_ruptures("KernelCPD")
    for jumps in settings.thin((10, 100), quick=1):
        priced = [step_signal(seed, 10_000, jumps) for seed in settings.seeds(3)]
        limited = [replace(each, lam=0.0, k=jumps) for each in priced]
        # Pelt is written in Python, and takes minutes where segments are long.
        runs = [("price", priced, "KernelCPD"), ("limit", limited, "KernelCPD"), ("price", priced[:1], "Pelt")]
        for form, batch, method in runs[: 2 + (jumps > 10)]:
            ours, theirs = list(map(solve, batch)), [judge(each, *timed(each.by_ruptures, method)) for each in batch]
            work, peer = f"change points, 10,000 samples, {jumps} jumps, a {form}", f"ruptures {method}"
            hits = [bool(own.proved and no_larger(own.value, other.value)) for own, other in zip(ours, theirs)]
            yield share(f"{work}: proved, and no worse than {peer}", hits)
            yield time_against(f"{work}: mean time", mean_seconds(ours), peer, mean_seconds(theirs), 1)
    if not settings.quick:
        long = solve(step_signal(settings.seeds(1)[0], 1_000_000, 100))
        yield Row("change points, 1,000,000 samples, 100 jumps, a price", f"{long.status} in {duration(long.seconds)}")


def underdetermined(seed: int, margin: float) -> Sparsest:
    """From 25 to 40 non-zeros, which spans the point at which l1 stops finding them."""
    rng = np.random.default_rng(seed)
    A, planted = rng.standard_normal((60, 120)), scatter(5 * rng.standard_normal(25 + 5 * (seed % 4)), 120, rng)
    return Sparsest(A, A @ planted + margin * rng.uniform(-1, 1, 60), margin)


def sparsest(settings: Settings) -> Iterator[Row]:
    """The fewest non-zeros under 60 equations or pairs of inequalities, beside reweighted l1."""
    for kind, margin in (("equations", 0.0), ("inequalities", 0.5)):
        batch = [underdetermined(seed, margin) for seed in settings.seeds(12)]
        warm_up(batch[0])
        ours, theirs = list(map(solve, batch)), [judge(each, *timed(each.by_reweighted_l1)) for each in batch]
        work, peer = f"fewest non-zeros, 60 x 120, {kind}", "reweighted l1"
        yield share(f"{work}: no more than {peer}", no_larger(values(ours), values(theirs)).tolist())
        yield value_against(f"{work}: mean count", values(ours).mean(), peer, values(theirs).mean())
        yield time_against(f"{work}: mean time", mean_seconds(ours), peer, mean_seconds(theirs), None)


def held_out(model: object, seed: int, m: int = 1000, n: int = 2000, k: int = 20) -> tuple[float, int, float]:
    """The mean squared error on as many new rows, the columns wrongly in or out, and the seconds to fit."""
    rng = np.random.default_rng(seed)
    X, planted = correlated_columns(2 * m, n, rng), real_coefficients(n, k, rng)
    y = add_noise(X @ planted, 5, rng)
    fit, seconds = timed(model.fit, X[:m], y[:m])
    return np.square(fit.predict(X[m:]) - y[m:]).mean(), np.count_nonzero((fit.coef_ != 0) != (planted != 0)), seconds


def cross_validation(settings: Settings) -> Iterator[Row]:
    """`L0RegressionCV` on 1,000 x 2,000, beside abess with five folds."""
    from dsmodel.estimators import L0RegressionCV

    def means(model: object) -> np.ndarray:
        held_out(model, 0, 200, 400, 3)
        return np.mean([held_out(model, seed) for seed in settings.seeds(3)], axis=0)

    # Read the peak before the peer adds to it.
    ours, megabytes, work = means(L0RegressionCV()), peak_megabytes(), "`L0RegressionCV`, 1,000 x 2,000"
    from abess import LinearRegression

    theirs = means(LinearRegression(cv=5, thread=1))
    yield value_against(f"{work}: held-out error", ours[0], "abess", theirs[0])
    yield value_against(f"{work}: columns wrongly in or out", ours[1], "abess", theirs[1])
    yield time_against(f"{work}: mean time", ours[2], "abess", theirs[2], 3)
    yield memory_under(f"{work}: peak memory", megabytes, 1000)
