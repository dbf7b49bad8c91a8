"""Large models on images and hard Markov fields, and what the steps that use a split are worth on them."""

import math
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from benchmarks import instances, provers
from benchmarks.collection import read_collection
from benchmarks.harness import Outcome, Settings, judge, judge_result, no_larger, peak_megabytes, solve, timed, warm_up
from benchmarks.image_problems import Labelling, deconvolution, denoising_costs, stereo_costs
from benchmarks.problems import Instance
from benchmarks.readers import read_uai
from benchmarks.report import Row, duration, linear_growth, time_against

Trail = list[tuple[float, float]]  # seconds since the model was begun, and the best value then
FIELD_SECONDS, ABLATION_SECONDS = 5, 20


def followed(instance: Instance, **options: Any) -> tuple[Outcome, Trail]:
    began = time.perf_counter()
    problem, *variables = instance.model()
    built, result = time.perf_counter() - began, problem.solve(**options)
    outcome = judge_result(instance, result, variables, time.perf_counter() - began)
    return outcome, [(built + record.seconds, record.value) for record in result.history]


def time_to(trail: Trail, value: float) -> float:
    return next((seconds for seconds, reached in trail if no_larger(reached, value)), math.inf)


def labellings(seed: int, pixels: int, labels: int) -> dict[str, Labelling]:
    stereo, noisy = stereo_costs(pixels, labels), denoising_costs(seed, pixels, labels)
    return {
        "stereo, Potts": Labelling(stereo, 10),
        "stereo, truncated linear": Labelling(stereo, 4, cap=4),
        "denoising, Potts": Labelling(noisy, 1.5),
        "denoising, truncated linear": Labelling(noisy, 10 / labels, cap=labels / 4),
    }


def beside_expansion(settings: Settings) -> Iterator[Row]:
    """Stereo and denoising with default settings, beside PyMaxflow's expansion moves."""
    from maxflow.fastmin import aexpansion_grid

    seed = settings.seeds(1)[0]
    warm_up(*labellings(seed, 15_000, 16).values())
    for pixels, labels in settings.thin([(25_000, 16), (250_000, 32)], quick=1):
        for name, instance in labellings(seed, pixels, labels).items():
            (ours, trail), work = followed(instance), f"{name}, {pixels:,} pixels, {labels} labels"
            theirs = judge(instance, *timed(aexpansion_grid, instance.costs, instance.prior))
            measured = f"{ours.value:,.1f}, with a gap of {ours.relative_gap:.3%}"
            met = no_larger(ours.value, theirs.value) and ours.relative_gap <= 0.005
            peer, target = f"PyMaxflow: {theirs.value:,.1f}", "no higher, gap at most 0.5%"
            yield Row(f"{work}: energy", measured, peer, ours.value / theirs.value, target, met)
            yield time_against(f"{work}: time", ours.seconds, "PyMaxflow", theirs.seconds, 2)
            yield time_against(f"{work}: to its energy", time_to(trail, theirs.value), "PyMaxflow", theirs.seconds, 1)


def stereo(pixels: int, labels: int) -> Labelling:
    return Labelling(stereo_costs(pixels, labels), 4, cap=4)


def time_and_memory(pixels: int) -> tuple[float, float]:
    warm_up(stereo(2000, 16))
    before = peak_megabytes()
    return solve(stereo(pixels, 16)).seconds, peak_megabytes() - before


def growth(settings: Settings) -> Iterator[Row]:
    """Stereo with 16 labels, on 100,000 pixels and on a million."""
    warm_up(stereo(15_000, 16))
    runs = []
    for pixels in (10_000, 100_000) if settings.quick else (100_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(time_and_memory, pixels).result())
        yield Row(f"stereo, {pixels:,} pixels", f"{duration(runs[-1][0])}, and {runs[-1][1]:,.0f} MB added")
    for measure, (small, large) in zip(("time", "added memory"), zip(*runs), strict=True):
        yield linear_growth(f"stereo: {measure} for ten times the pixels", small, large)


def threads(settings: Settings) -> Iterator[Row]:
    """Stereo on 250,000 pixels with `n_jobs=2`, beside one thread."""
    warm_up(stereo(15_000, 16))
    instance = stereo(25_000 if settings.quick else 250_000, 32)
    one, two = solve(instance), solve(instance, n_jobs=2)
    settings.note(f"one thread: {one}; two: {two}")
    yield time_against("stereo with `n_jobs=2`", two.seconds, "one thread", one.seconds, None)


def hard_fields(settings: Settings) -> Iterator[Row]:
    """GeomSurf and pedigree9, whose tables join three or more entries, beside toulbar2."""
    for prefix, most in (("GeomSurf", 0.01), ("pedigree9", 0.05)):
        for known, instance in read_collection(settings, "mrf", read_uai, prefix).items():
            warm_up(instance, time_limit=2)
            ours = solve(instance, seed=settings.seed, time_limit=FIELD_SECONDS)
            theirs = provers.toulbar2_field(instance, FIELD_SECONDS)
            own, other = (f"{known.gap(o.value):z.2%}, {o.status} in {duration(o.seconds)}" for o in (ours, theirs))
            work, met = f"{known.name}, {FIELD_SECONDS} s: gap to the optimum", known.gap(ours.value) <= most
            yield Row(work, own, f"toulbar2: {other}", None, f"at most {most:.0%}", met)


@contextmanager
def no_splits() -> Iterator[None]:
    """No DCA-LS, fusion or expansion. Messages, annealing and the tree remain, and the better of two points is kept."""
    from dsmodel.solvers.discrete.escapes import Escapes

    def better(function: Any, x: Any, proposal: Any, random: Any) -> Any:
        return min(x, proposal, key=function.place)

    def available(escapes: Escapes, every: Any = Escapes.available) -> dict[str, Any]:
        return {name: escape for name, escape in every(escapes).items() if name != "fusion"}

    changes = {
        "discrete.policy.AutoSearch.split": None,
        "discrete.escapes.Escapes.available": available,
        "neighbourhoods.patches.Patches.applies": lambda patches: False,
        "bounds.reweighted.relaxation.expand": lambda function, x, random, allowed: x,
        **{f"{module}.fuse": better for module in ("case", "discrete.escapes", "bounds.reweighted.relaxation")},
    }
    with ExitStack() as stack:
        for name, change in changes.items():
            stack.enter_context(patch(f"dsmodel.solvers.{name}", change))
        yield


def without_splits(settings: Settings) -> Iterator[Row]:
    """The default method with and without the steps that use a split: the time to reach the other's value."""
    seed, (side, limit) = settings.seeds(1)[0], (200, 4) if settings.quick else (500, ABLATION_SECONDS)
    models = {
        "spin grid, 2% repulsive": lambda side: instances.spin_grid(seed, side, 0.02),
        "spin grid, 10% repulsive": lambda side: instances.spin_grid(seed, side, 0.1),
        "stereo, Potts, 16 labels": lambda side: Labelling(stereo_costs(side**2, 16), 10),
        "binary deconvolution": lambda side: deconvolution(seed, side),
    }
    for name, make in models.items():
        warm_up(make(80), time_limit=1)
        instance = make(side)
        ours, trail = followed(instance, time_limit=limit)
        with no_splits():
            warm_up(make(80), time_limit=1)
            plain, plain_trail = followed(instance, time_limit=limit)
        settings.note(f"{name}: with {ours}; without {plain}")
        # Both reach the worse of the two values, so the two times can be compared.
        level, work = max(ours.value, plain.value), f"{name}, {side**2:,} entries, {limit} s"
        yield Row(f"{work}: value", f"{ours.value:,.1f}", f"without: {plain.value:,.1f}")
        yield time_against(f"{work}: to the worse", time_to(trail, level), "without", time_to(plain_trail, level), 0.1)
