"""Large selections under a count, each with the greedy that a specialist would run."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, spatial

import dsmodel as ds
from benchmarks import instances
from benchmarks.problems import Array, Instance, Model

NEIGHBOURS = 20  # non-zeros for each item, in sparse data


@dataclass
class Selection(Instance):
    """``data`` has a row for each item. ``is_spelt_out`` asks for the formula, in place of its atom."""

    data: Any
    k: int
    is_spelt_out: bool = False

    maximise = True
    peer_name = "apricot, kernels kept"

    @abstractmethod
    def gain(self, x: Any) -> Any: ...

    @abstractmethod
    def peer(self) -> Array:
        """The items that the specialist picks."""

    def model(self) -> Model:
        x = ds.Variable(self.data.shape[0], boolean=True, name="x")
        return ds.Problem(ds.Maximize(self.gain(x)), [ds.sum(x) <= self.k]), x

    def feasible(self, x: Array) -> bool:
        return super().feasible(x) and bool(x.sum() <= self.k)


class Facilities(Selection):
    """The similarities are symmetric."""

    def gain(self, x: Any) -> Any:
        if self.is_spelt_out:
            return ds.sum(ds.max(ds.multiply(self.data, x), axis=1))
        return ds.facility_location(self.data, x)

    def value(self, x: Array) -> float:
        return float(self.data[np.flatnonzero(x)].max(axis=0).sum())

    def peer(self) -> Array:
        from apricot import FacilityLocationSelection

        return FacilityLocationSelection(self.k, metric="precomputed", optimizer="lazy").fit(self.data).ranking


class Cover(Selection):
    def gain(self, x: Any) -> Any:
        return ds.sum(ds.minimum(self.data.T @ x, 1)) if self.is_spelt_out else ds.coverage(self.data, x)

    def value(self, x: Array) -> float:
        return float(np.count_nonzero(self.data.T @ x))

    def peer(self) -> Array:
        from apricot import MaxCoverageSelection

        return MaxCoverageSelection(self.k, optimizer="lazy").fit(self.data).ranking


@dataclass
class Features(Selection):
    function: str = "sqrt"

    def gain(self, x: Any) -> Any:
        return ds.sum(getattr(ds, self.function)(self.data.T @ x))

    def value(self, x: Array) -> float:
        return float(getattr(np, self.function)(self.data.T @ x).sum())

    def peer(self) -> Array:
        from apricot import FeatureBasedSelection

        return FeatureBasedSelection(self.k, self.function.removesuffix("1p"), optimizer="lazy").fit(self.data).ranking


class PlainFeatures(Features):
    peer_name = "NumPy greedy"

    def peer(self) -> Array:
        sums, picks = np.zeros(self.data.shape[1]), list[int]()
        for _ in range(self.k):
            values = np.sqrt(sums + self.data).sum(axis=1)
            values[picks] = -np.inf
            picks.append(int(values.argmax()))
            sums += self.data[picks[-1]]
        return np.array(picks)


class Diversity(Selection):
    peer_name = "NumPy Cholesky greedy"

    def gain(self, x: Any) -> Any:
        return ds.log_det(self.data, x)

    def _rows(self, items: Any) -> Array:
        return self.data[items].toarray() if sparse.issparse(self.data) else self.data[items]

    def value(self, x: Array) -> float:
        chosen = np.flatnonzero(x)
        return float(np.linalg.slogdet(np.eye(len(chosen)) + self._rows(chosen)[:, chosen])[1])

    def peer(self) -> Array:
        variances, picks = 1 + self.data.diagonal(), list[int]()
        factor = np.empty((self.k, len(variances)))
        for rank in range(self.k):
            picks.append(item := int(variances.argmax()))
            factor[rank] = (self._rows([item])[0] - factor[:rank, item] @ factor[:rank]) / np.sqrt(variances[item])
            variances -= factor[rank] ** 2
            variances[item] = -np.inf
        return np.array(picks)


def _for_apricot(matrix: Any) -> Any:
    """It takes only this class, with 32-bit indices."""
    rows = sparse.csr_array(matrix)
    return sparse.csr_matrix((rows.data, rows.indices.astype(np.int32), rows.indptr.astype(np.int32)), rows.shape)


def similarities(seed: int, n: int) -> Array:
    return instances.facility_location(seed, n).similarity


def near_similarities(seed: int, n: int) -> Any:
    """Between each point of a cube and its nearest neighbours."""
    points = np.random.default_rng(seed).random((n, 3))
    distances, others = spatial.KDTree(points).query(points, NEIGHBOURS)
    weights = np.exp(-((distances / distances.mean()) ** 2))
    matrix = sparse.csr_array((weights.ravel(), others.ravel(), NEIGHBOURS * np.arange(n + 1)), (n, n))
    return _for_apricot(matrix.maximum(matrix.T))


def features(seed: int, n: int, columns: int = 100) -> Array:
    return np.random.default_rng(seed).exponential(size=(n, columns))


def sparse_features(seed: int, n: int, columns: int) -> Any:
    return _for_apricot(sparse.random_array((n, columns), density=NEIGHBOURS / columns, rng=seed))


def sets(seed: int, n: int) -> Any:
    return _for_apricot(1.0 * (sparse_features(seed, n, n) > 0))


def near_kernel(seed: int, n: int) -> Any:
    """Of points on a line, under a triangular kernel, which is semidefinite and 0 beyond its width."""
    rng = np.random.default_rng(seed)
    points, scales = spatial.KDTree(rng.uniform(0, 2 * n / NEIGHBOURS, (n, 1))), rng.uniform(1, 2, n)
    near = points.sparse_distance_matrix(points, 1.0, output_type="ndarray")
    cells = (1 - near["v"]) * (scales[near["i"]] * scales[near["j"]])
    return sparse.csr_array((cells, (near["i"], near["j"])), (n, n))
