"""Minimising on the lattice, beside the reduction to a set function in the paper's appendix.

One implementation of pairwise Frank-Wolfe runs on both, so only the formulation differs. It minimises
``|primal(w)|^2 / 2`` over convex combinations ``w`` of greedy vertices, which are n x (k - 1) matrices.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from benchmarks import instances
from benchmarks.baselines import chain_marginals
from benchmarks.harness import Settings, mean_seconds, solve, warm_up
from benchmarks.problems import Array, GridQuadratic
from benchmarks.report import Row, duration

ITERATIONS = 200  # as in the paper


class Lattice:
    """The function itself, with its values taken relative to the bottom point."""

    def __init__(self, instance: GridQuadratic) -> None:
        self.half = instance.Q / 2
        self.bottom = np.full(len(instance.Q), instance.levels[0])
        self.spacing = instance.levels[1] - instance.levels[0]
        self.shape = len(instance.Q), len(instance.levels) - 1

    def primal(self, w: Array) -> Array:
        return np.array([isotonic_regression(-row, increasing=False).x for row in w])

    def marginals(self, order: Array) -> Array:
        return chain_marginals(self.half, self.bottom, order // self.shape[1], np.full(len(order), self.spacing))

    def lower_bound(self, w: Array) -> float:
        return float(w.cumsum(axis=1).min(axis=1, initial=0).sum())


class Reduction(Lattice):
    """A set stands for the least lattice point above it, and pays a penalty for each hole in a row."""

    def __init__(self, instance: GridQuadratic) -> None:
        super().__init__(instance)
        self.penalty = np.abs(instance.Q).sum(axis=1).max() * self.spacing

    def primal(self, w: Array) -> Array:
        return -w

    def marginals(self, order: Array) -> Array:
        entries, levels = np.divmod(order, self.shape[1])
        by_row = np.argsort(entries, kind="stable")
        heights = np.maximum.accumulate(levels[by_row].reshape(self.shape) + 1, axis=1)
        rises = np.empty(len(order))
        rises[by_row] = np.diff(heights, axis=1, prepend=0).ravel()
        # A rise of r opens r - 1 holes; an element that raises nothing fills one.
        return chain_marginals(self.half, self.bottom, entries, rises * self.spacing) + self.penalty * (rises - 1)

    def lower_bound(self, w: Array) -> float:
        return float(np.minimum(w, 0).sum())


@dataclass
class Trace:
    """The state after each iteration."""

    values: Array
    gaps: Array
    seconds: Array


def pairwise_frank_wolfe(function: Lattice) -> Trace:
    began = time.perf_counter()

    def greedy(primal: Array) -> tuple[Array, float]:
        # A stable sort keeps tied elements of a row in the order of their levels.
        order = np.argsort(-primal.ravel(), kind="stable")
        vertex = np.empty(len(order))
        vertex[order] = marginals = function.marginals(order)
        return vertex.reshape(function.shape), marginals.cumsum().min(initial=0)

    vertices, weights = np.zeros((ITERATIONS + 1, *function.shape)), np.zeros(ITERATIONS + 1)
    vertices[0], best = greedy(np.zeros(function.shape))
    w, weights[0], bound = vertices[0].copy(), 1.0, -np.inf
    records = []
    for new in range(1, ITERATIONS + 1):
        primal = function.primal(w)
        vertices[new], value = greedy(primal)
        scores = np.tensordot(vertices[: new + 1], primal)
        away = np.where(weights[:new] > 0, scores[:new], np.inf).argmin()
        direction = vertices[new] - vertices[away]
        if (length := np.square(direction).sum()) > 0:
            step = np.clip((scores[new] - scores[away]) / length, 0, weights[away])
            w += step * direction
            weights[[new, away]] += step, -step
        best, bound = min(best, value), max(bound, function.lower_bound(w))
        records.append((best, best - bound, time.perf_counter() - began))
    values, gaps, seconds = np.array(records).T
    return Trace(values + function.bottom @ function.half @ function.bottom, gaps, seconds)


def compare(settings: Settings) -> Iterator[Row]:
    """Pairwise Frank-Wolfe on the lattice, beside the reduction to a set function."""
    batch = [instances.submodular_quadratic(seed) for seed in settings.seeds(3)]
    options = {"method": "dca-ls", "inner": "frank-wolfe"}
    warm_up(instances.submodular_quadratic(0, n=20, k=10), **options)
    figures, ours = [], []
    for instance in batch:
        direct, reduced = (pairwise_frank_wolfe(form(instance)) for form in (Lattice, Reduction))
        ours.append(solve(instance, **options))
        # The gap to reach is the smallest that both do reach.
        gap = max(direct.gaps[-1], reduced.gaps[-1])
        for trace in (direct, reduced):
            first = int(np.argmax(trace.gaps <= gap))
            figures.append((trace.gaps[-1], trace.values[-1], first + 1, trace.seconds[first], trace.seconds[-1]))
        settings.note(f"lattice {direct.values[-1]:.6g}, reduction {reduced.values[-1]:.6g}, dsmodel {ours[-1]}")

    lattice, reduction = np.reshape(figures, (len(batch), 2, -1)).mean(axis=0)
    work = "lattice method in NumPy, n = 50, k = 100"
    for column, (what, show) in enumerate(
        [
            (f"duality gap after {ITERATIONS} iterations", "{:.3g}".format),
            (f"value after {ITERATIONS} iterations", "{:.5g}".format),
            ("iterations to the larger of those gaps", "{:.0f}".format),
            ("time to that gap", duration),
            (f"time for {ITERATIONS} iterations", duration),
        ]
    ):
        own, other = lattice[column], reduction[column]
        yield Row(f"{work}: {what}", show(own), f"reduction: {show(other)}", own / other)
    value = np.mean([outcome.value for outcome in ours])
    yield Row(
        'dsmodel with `inner="frank-wolfe"`, the same instances: value and time',
        f"{value:.5g} in {duration(mean_seconds(ours))}",
        f"reduction: {reduction[1]:.5g} in {duration(reduction[-1])}",
        mean_seconds(ours) / reduction[-1],
        "a value no higher",
        value <= reduction[1] + 1e-9,
    )
