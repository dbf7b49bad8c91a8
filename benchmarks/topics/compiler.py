"""The front end alone: building, classifying, splitting and compiling."""

import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

import dsmodel as ds
from benchmarks import instances
from benchmarks.harness import Settings, timed
from benchmarks.problems import SpinGlass
from benchmarks.report import Row, linear_growth, time_about, time_against

Edges = list[tuple[int, int, float]]


def classify_and_split(instance: SpinGlass) -> None:
    energy = instance.energy(instance.spins())
    if (kind := ds.classify(energy).kind) != "neither":
        raise AssertionError(f"couplings of both signs were classified as {kind}")
    ds.decompose(energy)


def classify(settings: Settings) -> Iterator[Row]:
    """Classify and split a vectorised model of a million pair terms."""
    seed = settings.seeds(1)[0]
    classify_and_split(instances.spin_grid(seed, 20, repulsive=0.5))
    seconds = []
    for pairs in (100_000, 1_000_000):
        instance = instances.spin_grid(seed, round(np.sqrt(pairs / 2)) + 1, repulsive=0.5)
        seconds.append(min(timed(classify_and_split, instance)[1] for _ in range(3)))
        settings.note(f"{len(instance.w):,} pairs: {seconds[-1]:.3f} s")
    yield time_about("build, classify and split a million pair terms", seconds[1], 1)
    yield linear_growth("classify and split: time for ten times the terms", *seconds)


def random_edges(seed: int, terms: int) -> tuple[int, Edges]:
    """A graph with ten edges for each node, and no loops."""
    rng = np.random.default_rng(seed)
    n = terms // 10
    i = rng.integers(n, size=terms)
    j = (i + rng.integers(1, n, size=terms)) % n
    return n, list(zip(i.tolist(), j.tolist(), rng.uniform(0.5, 1.5, terms).tolist(), strict=True))


def loop_model(library: ModuleType, n: int, edges: Edges) -> Any:
    """The same lines build the model in dsmodel and in CVXPY."""
    x = library.Variable(n, boolean=True)
    disagreement = sum(w * library.abs(x[i] - x[j]) for i, j, w in edges)
    return library.Problem(library.Minimize(disagreement + np.linspace(-10, 10, n) @ x))


def python_loop(settings: Settings) -> Iterator[Row]:
    """Build and compile a model written as a Python loop, beside CVXPY."""
    import cvxpy

    warnings.filterwarnings("ignore", message=".*too many subexpressions")
    seed = settings.seeds(1)[0]

    def ours(terms: int) -> float:
        graph = random_edges(seed, terms)
        return timed(lambda: loop_model(ds, *graph).compile())[1]

    def theirs(terms: int) -> float:
        graph = random_edges(seed, terms)
        return timed(lambda: loop_model(cvxpy, *graph).get_problem_data(cvxpy.SCIPY))[1]

    ours(200), theirs(200)
    terms = 2_000 if settings.quick else 20_000
    small, large = ours(terms), ours(10 * terms)
    settings.note(f"{terms:,} terms: {small:.3f} s; {10 * terms:,} terms: {large:.3f} s")
    yield time_against(f"build and compile a loop of {terms:,} terms", small, "CVXPY", theirs(terms), 1 / 5)
    yield linear_growth("Python loop: time for ten times the terms", small, large)
