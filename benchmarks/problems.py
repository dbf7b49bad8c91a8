"""Each kind of problem, written twice: as a dsmodel model, and in NumPy to check the answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import dsmodel as ds

Array = NDArray[Any]
Model = tuple[Any, ...]


class Instance(ABC):
    """A point is the flattened values of the model's variables, one variable after another."""

    maximise = False

    @abstractmethod
    def model(self) -> Model:
        """A new ``ds.Problem``, followed by its variables."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """The objective, without dsmodel."""

    def feasible(self, x: Array) -> bool:
        """Binary and unconstrained, unless a subclass says otherwise."""
        return bool(np.isin(x, (0, 1)).all())


@dataclass
class LinearModel(Instance):
    """A loss of ``A @ x``, plus ``lam`` for each non-zero entry."""

    A: Array
    b: Array
    levels: Array
    planted: Array
    lam: float = 0.0

    @abstractmethod
    def loss(self, fit: Array) -> Array:
        """The loss of each fit along the last axis."""

    @abstractmethod
    def loss_expression(self, fit: Any) -> Any:
        """The same in dsmodel."""

    def domain(self) -> Any:
        return self.levels

    def model(self, lam: Any = None) -> Model:
        x = ds.Variable(self.A.shape[1], domain=self.domain(), name="x")
        objective = self.loss_expression(self.A @ x)
        if lam is not None or self.lam:
            objective = objective + (self.lam if lam is None else lam) * ds.l0(x)
        return ds.Problem(ds.Minimize(objective)), x

    def value(self, x: Array) -> float:
        return float(self.loss(self.A @ x) + self.lam * np.count_nonzero(x))

    def feasible(self, x: Array) -> bool:
        return bool(np.isin(x, self.levels).all())

    def nearest(self, x: Array) -> Array:
        return self.levels[np.abs(x[:, None] - self.levels).argmin(axis=1)]


class LeastSquares(LinearModel):
    def loss(self, fit: Array) -> Array:
        return np.square(fit - self.b).sum(axis=-1)

    def loss_expression(self, fit: Any) -> Any:
        return ds.sum_squares(fit - self.b)


class RealLeastSquares(LeastSquares):
    """Entries lie anywhere between the first level and the last."""

    def domain(self) -> Any:
        return ds.Interval(self.levels[0], self.levels[-1])

    def feasible(self, x: Array) -> bool:
        return bool(self.levels[0] <= x.min() and x.max() <= self.levels[-1])


class LeastDeviations(LinearModel):
    def loss(self, fit: Array) -> Array:
        return np.abs(fit - self.b).sum(axis=-1)

    def loss_expression(self, fit: Any) -> Any:
        return ds.norm1(fit - self.b)


class Logistic(LinearModel):
    """``b`` holds labels of -1 and 1."""

    def loss(self, fit: Array) -> Array:
        return np.logaddexp(0, -self.b * fit).sum(axis=-1)

    def loss_expression(self, fit: Any) -> Any:
        return ds.sum(ds.logistic(-self.b * fit))


@dataclass
class BestSubset(Instance):
    """Least squares on at most ``k`` columns. The intercept is the point's last entry."""

    X: Array
    y: Array
    k: int
    box: float = 1e4

    def model(self) -> Model:
        beta = ds.Variable(self.X.shape[1], bounds=(-self.box, self.box), name="beta")
        intercept = ds.Variable(bounds=(-self.box, self.box), name="intercept")
        objective = ds.Minimize(ds.sum_squares(self.X @ beta + intercept - self.y))
        return ds.Problem(objective, [ds.l0(beta) <= self.k]), beta, intercept

    def value(self, x: Array) -> float:
        return float(np.square(self.X @ x[:-1] + x[-1] - self.y).sum())

    def feasible(self, x: Array) -> bool:
        return bool(np.count_nonzero(x[:-1]) <= self.k and np.abs(x).max() <= self.box)


@dataclass
class SparseRidge(Instance):
    """Half the squared residual, plus ``lam`` for each non-zero entry and ``ridge`` times the squared norm."""

    A: Array
    b: Array
    lam: float
    ridge: float
    box: float

    def model(self) -> Model:
        x = ds.Variable(self.A.shape[1], bounds=(-self.box, self.box), name="x")
        penalty = self.lam * ds.l0(x) + self.ridge * ds.sum_squares(x)
        return ds.Problem(ds.Minimize(ds.sum_squares(self.A @ x - self.b) / 2 + penalty)), x

    def value(self, x: Array) -> float:
        return float(np.square(self.A @ x - self.b).sum() / 2 + self.lam * np.count_nonzero(x) + self.ridge * x @ x)

    def feasible(self, x: Array) -> bool:
        return bool(np.abs(x).max() <= self.box)


@dataclass
class Scorecard(Instance):
    """Logistic regression with whole points on at most ``k`` features. The offset is the point's last entry."""

    X: Array
    labels: Array
    k: int
    most_points: int = 5
    most_offset: int = 10

    def model(self) -> Model:
        points = ds.Variable(self.X.shape[1], domain=ds.Integers(-self.most_points, self.most_points), name="points")
        offset = ds.Variable(domain=ds.Integers(-self.most_offset, self.most_offset), name="offset")
        loss = ds.sum(ds.logistic(-self.labels * (self.X @ points + offset)))
        return ds.Problem(ds.Minimize(loss), [ds.l0(points) <= self.k]), points, offset

    def value(self, x: Array) -> float:
        return float(np.logaddexp(0, -self.labels * (self.X @ x[:-1] + x[-1])).sum())

    def feasible(self, x: Array) -> bool:
        in_range = np.abs(x[:-1]).max() <= self.most_points and abs(x[-1]) <= self.most_offset
        return bool(in_range and (x == x.round()).all() and np.count_nonzero(x[:-1]) <= self.k)


class SixHumpCamel(Instance):
    """A polynomial in two real entries, with six local minima."""

    MINIMUM = -1.0316284535

    def height(self, u: Any, v: Any) -> Any:
        """Of numbers or of variables: the formula is the same."""
        return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2

    def model(self) -> Model:
        u, v = ds.Variable(bounds=(-3, 3), name="u"), ds.Variable(bounds=(-2, 2), name="v")
        return ds.Problem(ds.Minimize(self.height(u, v))), u, v

    def value(self, x: Array) -> float:
        return float(self.height(*x))

    def feasible(self, x: Array) -> bool:
        return bool((np.abs(x) <= (3, 2)).all())


@dataclass
class GridQuadratic(Instance):
    """Minimise ``x'Qx / 2`` with every entry on the same grid."""

    Q: Array
    levels: Array

    def model(self) -> Model:
        x = ds.Variable(len(self.Q), domain=self.levels, name="x")
        return ds.Problem(ds.Minimize(ds.quad_form(x, self.Q) / 2)), x

    def value(self, x: Array) -> float:
        return float(x @ self.Q @ x / 2)

    def feasible(self, x: Array) -> bool:
        return bool(np.isin(x, self.levels).all())


@dataclass
class BoxQuadratic(Instance):
    Q: Array
    c: Array

    maximise = True

    def model(self) -> Model:
        x = ds.Variable(len(self.c), bounds=(0, 1), name="x")
        return ds.Problem(ds.Maximize(ds.quad_form(x, self.Q) / 2 + self.c @ x)), x

    def value(self, x: Array) -> float:
        return float(x @ self.Q @ x / 2 + self.c @ x)

    def feasible(self, x: Array) -> bool:
        return bool(x.min() >= 0 and x.max() <= 1)


@dataclass
class BinaryQuadratic(Instance):
    Q: sparse.csr_array
    maximise: bool

    def model(self) -> Model:
        x = ds.Variable(self.Q.shape[0], boolean=True, name="x")
        sense = ds.Maximize if self.maximise else ds.Minimize
        return ds.Problem(sense(ds.quad_form(x, self.Q))), x

    def value(self, x: Array) -> float:
        return float(x @ (self.Q @ x))


@dataclass
class MaxCut(Instance):
    adjacency: sparse.csr_array

    maximise = True

    def model(self) -> Model:
        x = ds.Variable(self.adjacency.shape[0], boolean=True, name="x")
        return ds.Problem(ds.Maximize(ds.cut(self.adjacency, x))), x

    def value(self, x: Array) -> float:
        return float(x @ (self.adjacency @ (1 - x)))


@dataclass
class SpinGlass(Instance):
    i: Array
    j: Array
    w: Array
    h: Array

    def spins(self) -> Any:
        return ds.Variable(len(self.h), domain=ds.Spin, name="s")

    def energy(self, s: Any) -> Any:
        """Of an array or of a variable: the formula is the same."""
        return self.w @ (s[self.i] * s[self.j]) + self.h @ s

    def model(self) -> Model:
        s = self.spins()
        return ds.Problem(ds.Minimize(self.energy(s))), s

    def value(self, x: Array) -> float:
        return float(self.energy(x))

    def feasible(self, x: Array) -> bool:
        return bool(np.isin(x, (-1, 1)).all())


@dataclass
class MarkovField(Instance):
    """A sum of tables of costs, each over the entries in its scope."""

    sizes: list[int]
    factors: list[tuple[list[int], Array]]

    def model(self) -> Model:
        x = ds.Variable(len(self.sizes), domain=ds.Integers(0, np.array(self.sizes) - 1), name="x")
        energy = sum(ds.table(costs, *(x[i] for i in scope)) for scope, costs in self.factors)
        return ds.Problem(ds.Minimize(energy)), x

    def value(self, x: Array) -> float:
        labels = x.astype(int)
        return float(sum(costs[tuple(labels[scope])] for scope, costs in self.factors))

    def feasible(self, x: Array) -> bool:
        in_range = all(label in range(size) for label, size in zip(x.tolist(), self.sizes, strict=True))
        return in_range and bool(np.isfinite(self.value(x)))


@dataclass
class Segmentation(Instance):
    """A cost for each foreground pixel, and ``smoothness`` for each unit of boundary."""

    costs: Array
    smoothness: float

    def model(self) -> Model:
        x = ds.Variable(self.costs.shape, boolean=True, name="x")
        return ds.Problem(ds.Minimize(ds.sum(self.costs * x) + self.smoothness * ds.total_variation(x))), x

    def value(self, x: Array) -> float:
        image = x.reshape(self.costs.shape)
        boundary = sum(np.count_nonzero(np.diff(image, axis=axis)) for axis in (0, 1))
        return float((self.costs * image).sum() + self.smoothness * boundary)


@dataclass
class Potts(Instance):
    """``costs[row, column, label]`` for each pixel, and ``smoothness`` for each pair of neighbours that differ."""

    costs: Array
    smoothness: float

    def model(self) -> Model:
        x = ds.Variable(self.costs.shape[:2], domain=range(self.costs.shape[2]), name="x")
        boundary = ds.l0(ds.diff(x, axis=0)) + ds.l0(ds.diff(x, axis=1))
        return ds.Problem(ds.Minimize(ds.sum(ds.table(self.costs, x)) + self.smoothness * boundary)), x

    def value(self, x: Array) -> float:
        image = x.astype(int).reshape(*self.costs.shape[:2], 1)
        boundary = sum(np.count_nonzero(np.diff(image, axis=axis)) for axis in (0, 1))
        return float(np.take_along_axis(self.costs, image, axis=2).sum() + self.smoothness * boundary)

    def feasible(self, x: Array) -> bool:
        return bool(np.isin(x, range(self.costs.shape[2])).all())


@dataclass
class LogDet(Instance):
    """Maximise ``log det(I + K)`` over at most ``k`` rows and columns of the kernel ``K``."""

    kernel: Array
    k: int

    maximise = True

    def model(self) -> Model:
        x = ds.Variable(len(self.kernel), boolean=True, name="x")
        return ds.Problem(ds.Maximize(ds.log_det(self.kernel, x)), [ds.sum(x) <= self.k]), x

    def value(self, x: Array) -> float:
        chosen = np.flatnonzero(x)
        return float(np.linalg.slogdet(np.eye(len(chosen)) + self.kernel[np.ix_(chosen, chosen)])[1])

    def feasible(self, x: Array) -> bool:
        return super().feasible(x) and bool(x.sum() <= self.k)


@dataclass
class Siting(Instance):
    """Open sites. Each client pays ``costs[client, site]`` at the cheapest open one."""

    costs: Array

    def service(self, x: Any) -> Any:
        """What the clients pay, in dsmodel: each one's highest cost, less its best saving."""
        highest = self.costs.max(axis=1, keepdims=True)
        return highest.sum() - ds.facility_location(highest - self.costs, x)

    def value(self, x: Array) -> float:
        return float(self.costs[:, x == 1].min(axis=1).sum())


@dataclass
class PMedian(Siting):
    p: int

    def model(self) -> Model:
        x = ds.Variable(self.costs.shape[1], boolean=True, name="x")
        return ds.Problem(ds.Minimize(self.service(x)), [ds.sum(x) == self.p]), x

    def feasible(self, x: Array) -> bool:
        return super().feasible(x) and bool(x.sum() == self.p)


@dataclass
class UncapacitatedLocation(Siting):
    opening: Array

    def model(self) -> Model:
        x = ds.Variable(len(self.opening), boolean=True, name="x")
        return ds.Problem(ds.Minimize(self.opening @ x + self.service(x)), [ds.sum(x) >= 1]), x

    def value(self, x: Array) -> float:
        return float(self.opening @ x) + super().value(x)

    def feasible(self, x: Array) -> bool:
        return super().feasible(x) and bool(x.any())


@dataclass
class FacilityLocation(Instance):
    similarity: Array
    k: int

    maximise = True

    def model(self) -> Model:
        x = ds.Variable(self.similarity.shape[1], boolean=True, name="x")
        return ds.Problem(ds.Maximize(ds.facility_location(self.similarity, x)), [ds.sum(x) <= self.k]), x

    def value(self, x: Array) -> float:
        return float(self.similarity[:, x == 1].max(axis=1, initial=0).sum())

    def feasible(self, x: Array) -> bool:
        return super().feasible(x) and bool(x.sum() <= self.k)


@dataclass
class Budgeted(Instance):
    """Maximise a gain over binary entries with ``costs @ x <= budget``."""

    costs: Array
    budget: float

    maximise = True

    @abstractmethod
    def gain(self, x: Any) -> Any:
        """The objective in dsmodel."""

    def model(self) -> Model:
        x = ds.Variable(len(self.costs), boolean=True, name="x")
        return ds.Problem(ds.Maximize(self.gain(x)), [self.costs @ x <= self.budget]), x

    def feasible(self, x: Array) -> bool:
        return super().feasible(x) and bool(self.costs @ x <= self.budget)


@dataclass
class Coverage(Budgeted):
    """``covers[j, e]`` says whether set ``j`` holds element ``e``. Every element is in some set."""

    covers: Array
    weights: Array

    def gain(self, x: Any) -> Any:
        return ds.coverage([set(np.flatnonzero(row).tolist()) for row in self.covers], x, self.weights)

    def value(self, x: Array) -> float:
        return float(self.weights @ self.covers[x == 1].any(axis=0))


@dataclass
class QuadraticKnapsack(Budgeted):
    """``profits`` is upper triangular and non-negative."""

    profits: Array

    def gain(self, x: Any) -> Any:
        return ds.quad_form(x, self.profits)

    def value(self, x: Array) -> float:
        return float(x @ self.profits @ x)
