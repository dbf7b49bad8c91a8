"""Balanced partitions of graphs, and DCA-LS under a budget."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

import dsmodel as ds
from benchmarks.harness import Outcome, Settings, mean_seconds, solve, timed, values, warm_up
from benchmarks.problems import Array, Instance, Model
from benchmarks.report import Row, duration, time_against

METIS_MARGIN = 1.1


@dataclass
class Partition(Instance):
    """The least cut into ``k`` classes of equal size. ``edges`` is upper triangular."""

    edges: sparse.coo_array
    k: int = 2

    @property
    def n(self) -> int:
        return self.edges.shape[0]

    def model(self) -> Model:
        t = ds.Variable(self.n, domain=range(self.k), name="t")
        if self.k == 2:
            return ds.Problem(ds.Minimize(ds.cut(self.edges, t)), [ds.sum(t) == self.n // 2]), t
        cut = self.edges.data @ (t[self.edges.row] != t[self.edges.col])
        return ds.Problem(ds.Minimize(cut), [ds.sum(t == label) == self.n // self.k for label in range(self.k)]), t

    def value(self, x: Array) -> float:
        return float(self.edges.data @ (x[self.edges.row] != x[self.edges.col]))

    def feasible(self, x: Array) -> bool:
        return all((x == label).sum() == self.n // self.k for label in range(self.k))


@dataclass
class LimitedSegmentation(Instance):
    """Five grey levels near a noisy image, with few jumps, that add up to a given total."""

    image: Array

    def model(self) -> Model:
        x = ds.Variable(self.image.shape, domain=range(5), name="x")
        objective = ds.sum_squares(x - self.image) + 3 * ds.total_variation(x)
        return ds.Problem(ds.Minimize(objective), [ds.sum(x) == self.image.size]), x

    def value(self, x: Array) -> float:
        x = x.reshape(self.image.shape)
        return float(np.square(x - self.image).sum() + 3 * sum(np.abs(np.diff(x, axis=a)).sum() for a in (0, 1)))

    def feasible(self, x: Array) -> bool:
        return bool(np.isin(x, range(5)).all() and x.sum() == self.image.size)


def simple_graph(first: Array, second: Array, n: int) -> sparse.coo_array:
    ends = np.unique(np.sort([first, second], axis=0)[:, first != second], axis=1)
    return sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(n, n))


def mesh(n: int, seed: int) -> sparse.coo_array:
    triangles = Delaunay(np.random.default_rng(seed).random((n, 2))).simplices
    return simple_graph(triangles.ravel(), np.roll(triangles, 1, axis=1).ravel(), n)


def random_graph(n: int, seed: int, skew: float = 0.0) -> sparse.coo_array:
    """A vertex's expected degree falls as its rank to the power of ``skew``."""
    chances = np.arange(1.0, n + 1) ** -skew
    return simple_graph(*np.random.default_rng(seed).choice(n, (2, 3 * n), p=chances / chances.sum()), n)


def weighted_meshes(n: int, seed: int) -> sparse.coo_array:
    """Four components, of which no two fill a half."""
    edges = sparse.coo_array(sparse.block_diag([mesh(n * share // 20, seed) for share in (8, 7, 4, 1)]))
    edges.data = np.random.default_rng(seed).integers(1, 100, edges.nnz) * 1.0
    return edges


def metis(instance: Partition) -> Outcome:
    """By recursive halving, whose classes may differ in size by 0.1% at each step."""
    import pymetis

    arcs = sparse.csr_array(instance.edges + instance.edges.T)
    adjacency, weights = pymetis.CSRAdjacency(arcs.indptr, arcs.indices), arcs.data.astype(int)
    (_, labels), seconds = timed(pymetis.part_graph, instance.k, adjacency, eweights=weights, recursive=True)
    return Outcome(np.array(labels), instance.value(np.array(labels)), seconds)


def beside_metis(settings: Settings, work: str, batch: Sequence[Partition]) -> Iterator[Row]:
    warm_up(Partition(mesh(2400, 0), batch[0].k))
    ours, theirs = [solve(instance) for instance in batch], [metis(instance) for instance in batch]
    for own, other in zip(ours, theirs, strict=True):
        settings.note(f"{own}; METIS {other}")
    cut, peer = values(ours).mean(), values(theirs).mean()
    target, met = f"at most {METIS_MARGIN}x", cut <= METIS_MARGIN * peer
    yield Row(f"{work}: mean cut", f"{cut:,.1f}", f"METIS: {peer:,.1f}", cut / peer, target, met)
    yield time_against(f"{work}: mean time", mean_seconds(ours), "METIS", mean_seconds(theirs), None)


def meshes(settings: Settings) -> Iterator[Row]:
    """Halving Delaunay meshes of 5,000 to 50,000 points, beside METIS."""
    for n in (5000, 20_000, 50_000):
        batch = [Partition(mesh(n, seed)) for seed in settings.seeds(3)]
        yield from beside_metis(settings, f"halving a mesh of {n:,} points", batch)


def other_graphs(settings: Settings) -> Iterator[Row]:
    """Random, power-law and disconnected graphs, and eight classes, beside METIS."""
    seeds, n = settings.seeds(3), 10_000
    for work, batch in {
        "halving a random graph": [Partition(random_graph(n, seed)) for seed in seeds],
        "halving a power-law graph": [Partition(random_graph(n, seed, 0.8)) for seed in seeds],
        "halving four weighted meshes": [Partition(weighted_meshes(n, seed)) for seed in seeds],
        "a mesh in 8 classes": [Partition(mesh(n, seed), 8) for seed in seeds],
    }.items():
        yield from beside_metis(settings, f"{work}, {n:,} vertices", batch)


def dca_within_budget(settings: Settings) -> Iterator[Row]:
    """DCA-LS alone on a 60 x 60 image with a given total, beside the default search and its bound."""
    axis = np.linspace(-1, 1, 60)
    clean = 2 + 2 * np.sin(5 * axis)[:, None] * np.cos(4 * axis + axis[:, None])
    batch = [LimitedSegmentation(np.random.default_rng(seed).normal(clean, 2)) for seed in settings.seeds(3)]
    warm_up(batch[0])
    alone, default = [solve(each, method="dca-ls") for each in batch], [solve(each) for each in batch]
    bounds = np.array([outcome.bound for outcome in default])
    own, other = (np.max(values(outcomes) / bounds - 1) for outcomes in (alone, default))
    yield Row(
        "DCA-LS under a budget, 60 x 60: worst gap to the bound",
        f"{own:.3%} in {duration(mean_seconds(alone))}",
        f"default search: {other:.3%} in {duration(mean_seconds(default))}",
    )
