"""Pairwise models on graphs, under time limits."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from benchmarks import instances, peers
from benchmarks.collection import kept_limit, reach_known, read_collection, solve_collection
from benchmarks.harness import Settings, mean_seconds, solve, values, warm_up
from benchmarks.problems import MaxCut
from benchmarks.readers import read_bqp, read_gset, read_uai
from benchmarks.report import Row, duration

SWEEPS = 10_000
AT_ONCE = 0.5  # seconds


def bqp(settings: Settings) -> Iterator[Row]:
    """Beasley's binary quadratic programs, 2 s each."""
    solved = solve_collection(settings, read_collection(settings, "bqp", read_bqp), quick=3, time_limit=2)
    yield reach_known("bqp: best known values in 2 s each", solved, 1e-9)
    yield kept_limit("bqp", solved, 2)


def uai(settings: Settings) -> Iterator[Row]:
    """Markov random fields from the UAI competitions, 2 s each."""
    solved = solve_collection(settings, read_collection(settings, "uai", read_uai), quick=4, time_limit=2)
    yield reach_known("uai: optima in 2 s each", solved, 1e-8)
    yield kept_limit("uai", solved, 2)


def all_edges_can_be_cut(instance: MaxCut) -> bool:
    return instance.adjacency.min() >= 0 and nx.is_bipartite(nx.from_scipy_sparse_array(instance.adjacency))


def gset(settings: Settings) -> Iterator[Row]:
    """Max-cut on the Gset graphs, beside dwave-samplers' annealing at equal time."""
    limit = 1 if settings.quick else 5
    collection = read_collection(settings, "gset", read_gset)
    solved = solve_collection(settings, collection, quick=3, time_limit=limit)
    annealed, peer_gaps = [], []
    for each in solved:
        annealed.append(peers.anneal_cut(each.instance, limit, settings.seed))
        peer_gaps.append(each.known.gap(annealed[-1].value))
        settings.note(f"{each.known.name}: annealing {annealed[-1]}, gap {peer_gaps[-1]:.2e}")
    gap, peer_gap = float(np.mean([each.gap for each in solved])), float(np.mean(peer_gaps))
    yield Row(
        f"gset: mean gap to the best known cuts in {limit} s each",
        f"{gap:.3%}",
        f"annealing, {duration(mean_seconds(annealed))}: {peer_gap:.3%}",
        gap / peer_gap if peer_gap else None,
        "no higher",
        gap <= peer_gap,
    )
    yield kept_limit("gset", solved, limit)
    for known, instance in collection.items():
        if all_edges_can_be_cut(instance):
            warm_up(instance, time_limit=limit)
            outcome = solve(instance, time_limit=limit)
            yield Row(
                f"gset: {known.name}, which is bipartite",
                f"{outcome.status} in {duration(outcome.seconds)}",
                target=f"optimal at once (under {duration(AT_ONCE)})",
                met=outcome.status == "optimal" and outcome.value == known.best and outcome.seconds < AT_ONCE,
            )


def spin_grid(settings: Settings) -> Iterator[Row]:
    """A 200 x 200 spin grid, beside 10,000 sweeps of dwave-samplers' annealing."""
    for repulsive, fraction, words in ((0.02, 0.2, "a fifth of the time"), (0.1, 1.0, "equal time")):
        warm_up(instances.spin_grid(0, 60, repulsive), time_limit=0.5)
        ours, theirs = [], []
        for seed in settings.seeds(2):
            instance = instances.spin_grid(seed, 200, repulsive)
            theirs.append(peers.anneal_spins(instance, SWEEPS, seed))
            ours.append(solve(instance, time_limit=fraction * theirs[-1].seconds))
            settings.note(f"{repulsive:.0%} repulsive: {ours[-1]}; annealing {theirs[-1]}")
        ratio = mean_seconds(ours) / mean_seconds(theirs)
        yield Row(
            f"spin grid, 200 x 200, {repulsive:.0%} repulsive: mean energy and time",
            f"{values(ours).mean():,.1f} in {duration(mean_seconds(ours))}",
            f"annealing: {values(theirs).mean():,.1f} in {duration(mean_seconds(theirs))}",
            ratio,
            f"lower on each instance, in {words} (within 10%)",
            bool((values(ours) < values(theirs)).all()) and ratio <= 1.1 * fraction,
        )
