"""Dense quadratics: integer least squares and integer compressed sensing."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import instances, peers
from benchmarks.harness import Outcome, Settings, mean_seconds, no_larger, peak_megabytes, solve, values, warm_up
from benchmarks.problems import LeastSquares
from benchmarks.readers import read_table_row
from benchmarks.report import Row, count, duration, memory_under, share, time_about, time_under, value_against


def solve_all(settings: Settings, batch: Sequence[LeastSquares], method: str = "auto") -> list[Outcome]:
    warm_up(batch[0], method=method)
    outcomes = []
    for index, instance in enumerate(batch):
        outcomes.append(solve(instance, method=method))
        settings.note(f"instance {index}: {outcomes[-1]}; planted {instance.value(instance.planted):.10g}")
    return outcomes


def reach_planted(batch: Sequence[LeastSquares], outcomes: Sequence[Outcome]) -> list[bool]:
    return no_larger(values(outcomes), [instance.value(instance.planted) for instance in batch]).tolist()


def dca_ls(settings: Settings) -> Iterator[Row]:
    """Time and memory of the paper's algorithm alone on integer least squares."""
    small = [instances.integer_least_squares(seed) for seed in settings.seeds(20, 5)]
    yield time_about("DCA-LS, m = n = 100", mean_seconds(solve_all(settings, small, "dca-ls")), 0.02)
    large = [instances.integer_least_squares(seed, 400, 400) for seed in settings.seeds(3)]
    yield time_under("DCA-LS, m = n = 400", mean_seconds(solve_all(settings, large, "dca-ls")), 2)
    yield memory_under("DCA-LS, m = n = 400: peak memory", peak_megabytes(), 500)


def dca_ls_authors(settings: Settings) -> Iterator[Row]:
    """DCA-LS beside the values that the authors' code reached, on fixed instances."""
    theirs = read_table_row(settings.path("README.md"), "the authors' DCA-LS")
    batch = [instances.integer_least_squares(seed) for seed in range(len(theirs))]
    ours = values(solve_all(settings, batch, "dca-ls"))
    ratio = float(np.mean(ours / theirs))
    work, peer = "DCA-LS from relax-and-round: mean value", f"the authors' code: {theirs.mean():.1f}"
    yield Row(work, f"{ours.mean():.1f}", peer, ratio, "at most 1.05x on average", ratio <= 1.05)


def beside_annealing(
    settings: Settings, m: int, n: int, seeds: range, least: float, seconds: float | None
) -> Iterator[Row]:
    work = f"integer least squares, m = {m}, n = {n}"
    batch = [instances.integer_least_squares(seed, m, n) for seed in seeds]
    ours = solve_all(settings, batch)
    theirs = []
    for index, (instance, outcome) in enumerate(zip(batch, ours, strict=True)):
        theirs.append(peers.anneal_least_squares(instance, outcome.seconds, seeds[index]))
        settings.note(f"instance {index}: annealing {theirs[-1]}")
    peer = f"annealing: {count(reach_planted(batch, theirs))}"
    yield share(f"{work}: at or below the planted value", reach_planted(batch, ours), least, peer)
    if seconds is None:
        yield Row(f"{work}: mean time", duration(mean_seconds(ours)))
    else:
        yield time_about(f"{work}: mean time", mean_seconds(ours), seconds)
    peer = f"annealing, {duration(mean_seconds(theirs))}"
    yield value_against(f"{work}: mean value at equal time", values(ours).mean(), peer, values(theirs).mean())


def square(settings: Settings) -> Iterator[Row]:
    """Integer least squares, m = n = 100, beside dwave-samplers' annealing."""
    return beside_annealing(settings, 100, 100, settings.seeds(100, 10), least=0.98, seconds=0.1)


def underdetermined(settings: Settings) -> Iterator[Row]:
    """Integer least squares, m = 80, n = 100, beside dwave-samplers' annealing."""
    return beside_annealing(settings, 80, 100, settings.seeds(50, 10), least=0.9, seconds=None)


def large(settings: Settings) -> Iterator[Row]:
    """Integer least squares, m = n = 400, beside dwave-samplers' annealing."""
    return beside_annealing(settings, 400, 400, settings.seeds(4), least=1.0, seconds=2)


def scip(settings: Settings) -> Iterator[Row]:
    """Integer least squares, m = n = 100, beside SCIP given 100 times as long."""
    batch = [instances.integer_least_squares(seed) for seed in settings.seeds(3)]
    ours = solve_all(settings, batch)
    theirs = []
    for index, (instance, outcome) in enumerate(zip(batch, ours, strict=True)):
        theirs.append(peers.scip_least_squares(instance, 100 * outcome.seconds))
        settings.note(f"instance {index}: SCIP {theirs[-1]}")
    work = f"integer least squares, m = n = 100: mean value in {duration(mean_seconds(ours))}"
    peer = f"SCIP, {duration(mean_seconds(theirs))}"
    yield value_against(work, values(ours).mean(), peer, values(theirs).mean())


def sensing(settings: Settings) -> Iterator[Row]:
    """Integer compressed sensing, m = 128, n = 256, lam = 0.1."""
    batch = [instances.compressed_sensing(seed) for seed in settings.seeds(40, 8)]
    ours = solve_all(settings, batch)
    yield share("compressed sensing: at or below the planted value", reach_planted(batch, ours), 0.85)
    yield time_about("compressed sensing: mean time", mean_seconds(ours), 0.5)
