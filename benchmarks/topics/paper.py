"""The paper's two experiments, with its baselines and with `auto` added."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks import baselines, instances
from benchmarks.harness import Settings, solve
from benchmarks.plots import Sweep, plot_sweeps
from benchmarks.problems import Array, LeastSquares
from benchmarks.report import Row

Scores = dict[str, Sequence[float]]

# The paper goes down to 1e-5, but reports that the best value is never below 0.01.
PENALTIES = (1.0, 0.1, 0.01)


def least_squares_scores(instance: LeastSquares) -> Scores:
    """The gap is to the best value in hand, the planted one included; the paper's is to Gurobi's optimum."""
    relaxed = baselines.relax(instance)
    rounded = instance.nearest(relaxed)
    points = {
        "relax-and-round": rounded,
        "ADMM": baselines.admm(instance, rounded),
        "OBQ": baselines.optimal_brain_quantizer(instance, relaxed),
        "dca-ls": solve(instance, rounded, method="dca-ls").point,
        "dca-restart": solve(instance, rounded, method="dca-restart").point,
        "auto": solve(instance).point,
    }
    best = min(instance.value(x) for x in (instance.planted, *points.values()))
    return {
        method: (np.array_equal(x, instance.planted), np.mean(x != instance.planted), instance.value(x) / best - 1)
        for method, x in points.items()
    }


def sensing_scores(instance: LeastSquares) -> Scores:
    """As in the paper, each method gets its best score over the penalties, or over OMP's sparsities."""
    planted = instance.planted
    noise_norm = float(np.linalg.norm(instance.A @ planted - instance.b))
    pursuit = baselines.matching_pursuit(instance, math.ceil(1.5 * np.count_nonzero(planted)), noise_norm)
    points: dict[str, list[Array]] = {"OMP": [instance.nearest(x) for x in pursuit]}
    lasso = descended = np.zeros(len(planted))
    for lam in PENALTIES:
        penalised = replace(instance, lam=lam)
        lasso = baselines.box_lasso(penalised, lasso)
        rounded = instance.nearest(lasso)
        descended = solve(penalised, descended, method="dca-ls").point
        for method, x in {
            "box-LASSO": rounded,
            "dca-ls from 0": descended,
            "dca-ls": solve(penalised, rounded, method="dca-ls").point,
            "dca-restart": solve(penalised, rounded, method="dca-restart").point,
            "auto": solve(penalised).point,
        }.items():
            points.setdefault(method, []).append(x)

    def best_scores(candidates: Array) -> Sequence[float]:
        support_error = ((candidates != 0) != (planted != 0)).sum(axis=1).min()
        error = np.linalg.norm(candidates - planted, axis=1).min() / np.linalg.norm(planted)
        return error == 0, support_error, error

    return {method: best_scores(np.array(candidates)) for method, candidates in points.items()}


def sweep(
    settings: Settings,
    axis: str,
    positions: Sequence[float],
    metrics: Sequence[str],
    runs: int,
    score: Callable[[int, float], Scores],
) -> Sweep:
    """Score every method at each position, for each seed."""
    positions = settings.thin(positions, quick=2)
    seeds = settings.seeds(settings.runs or runs, settings.runs or max(1, runs // 8))
    table = []
    for position in positions:
        table.append([score(seed, position) for seed in seeds])
        for method in table[-1][0]:
            means = np.mean([scores[method] for scores in table[-1]], axis=0)
            figures = ", ".join(f"{metric} {mean:.3g}" for metric, mean in zip(metrics, means, strict=True))
            settings.note(f"{axis} = {position:g}, {method}: {figures}")
    by_method = {name: np.array([[run[name] for run in row] for row in table], float) for name in table[0][0]}
    return Sweep(axis, positions, metrics, by_method)


def claims(work: str, result: Sweep, rivals: Sequence[str]) -> Iterator[Row]:
    """The paper claims that DCA-LS beats its baselines on every metric; compare means over the sweep."""
    means = {method: scores.mean(axis=(0, 1)) for method, scores in result.scores.items()}
    for column, metric in enumerate(result.metrics):
        higher = metric == "recovery"
        own = {method: mean[column] for method, mean in means.items() if method not in rivals}
        others = {method: means[method][column] for method in rivals}
        best, ours = (max if higher else min)(others.values()), own["dca-ls"]
        yield Row(
            f"{work} over {result.axis}, {result.runs} runs a point: mean {metric}",
            ", ".join(f"{method} {mean:.3g}" for method, mean in own.items()),
            ", ".join(f"{method} {mean:.3g}" for method, mean in others.items()),
            ours / best if best else None,
            f"dca-ls no {'lower' if higher else 'higher'} than any baseline",
            ours >= best if higher else ours <= best,
        )


def least_squares(settings: Settings) -> Iterator[Row]:
    """Integer least squares over m/n and over SNR, against relax-and-round, ADMM and OBQ."""

    def by_rows(seed: int, ratio: float) -> Scores:
        return least_squares_scores(instances.integer_least_squares(seed, m=round(100 * ratio)))

    def by_noise(seed: int, snr_db: float) -> Scores:
        return least_squares_scores(instances.integer_least_squares(seed, snr_db=snr_db))

    metrics, runs = ("recovery", "bit error rate", "relative gap"), 30
    sweeps = [
        sweep(settings, "m/n", (1.0, 1.1, 1.2, 1.3, 1.5, 2.0), metrics, runs, by_rows),
        sweep(settings, "SNR (dB)", (15, 18, 21, 24, 27, 30), metrics, runs, by_noise),
    ]
    if settings.images:
        title = "Integer least squares, n = 100: at 20 dB (top) and at m = n (bottom)"
        plot_sweeps(settings.images / "paper-least-squares.png", title, sweeps)
    for result in sweeps:
        yield from claims("integer least squares", result, ("relax-and-round", "ADMM", "OBQ"))


def sensing(settings: Settings) -> Iterator[Row]:
    """Integer compressed sensing over m/n, against OMP and box-LASSO."""

    def by_rows(seed: int, ratio: float) -> Scores:
        return sensing_scores(instances.compressed_sensing(seed, m=round(256 * ratio)))

    metrics = ("recovery", "support error", "estimation error")
    result = sweep(settings, "m/n", (0.2, 0.35, 0.5, 0.6, 0.75, 1.0), metrics, 12, by_rows)
    if settings.images:
        title = "Integer compressed sensing, 26 of 256 entries, 8 dB; dca-ls and dca-restart start from box-LASSO"
        plot_sweeps(settings.images / "paper-compressed-sensing.png", title, [result])
    yield from claims("compressed sensing", result, ("OMP", "box-LASSO"))
