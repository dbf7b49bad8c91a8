"""Real coefficients with few non-zeros, groups or jumps, as their users write them; and their peers."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

import dsmodel as ds
from benchmarks.problems import Array, Instance, Model

ASSETS, LEAST_HOLDING = 10, 0.01
SLACK = 1e-7  # by which a linear constraint may miss: the default of SciPy's linprog
REWEIGHTINGS, REWEIGHTING_FLOOR = 8, 0.1


@dataclass
class Portfolio(Instance):
    """Exactly ten assets, of at least 1% each. With ``big_m``, binaries say which are held."""

    mean: Array
    covariance: Array
    aversion: float
    big_m: bool = False

    def model(self) -> Model:
        w = ds.Variable(len(self.mean), nonneg=True, name="w")
        goal = ds.Minimize(self.aversion * ds.quad_form(w, self.covariance) - (1 - self.aversion) * (self.mean @ w))
        if self.big_m:
            held = ds.Variable(len(self.mean), boolean=True, name="held")
            rules = [held.sum() == ASSETS, w >= LEAST_HOLDING * held, w <= held]
        else:
            rules = [ds.l0(w) == ASSETS, w >= LEAST_HOLDING * ds.nonzero(w)]
        return ds.Problem(goal, [w.sum() == 1, *rules]), w

    def value(self, x: Array) -> float:
        return float(self.aversion * x @ self.covariance @ x - (1 - self.aversion) * self.mean @ x)

    def feasible(self, x: Array) -> bool:
        held = x[np.abs(x) > SLACK * self.big_m]
        return bool(len(held) == ASSETS and held.min() >= LEAST_HOLDING - SLACK and abs(x.sum() - 1) <= SLACK)


@dataclass
class GroupSubset(Instance):
    """Least squares on at most ``k`` groups of ``size`` neighbouring columns. The intercept is the last entry."""

    X: Array
    y: Array
    size: int
    k: int

    def model(self) -> Model:
        W, intercept = ds.Variable((self.X.shape[1] // self.size, self.size), name="W"), ds.Variable(name="intercept")
        goal = ds.Minimize(ds.sum_squares(self.X @ W.ravel() + intercept - self.y))
        return ds.Problem(goal, [ds.l0(ds.norm(W, 2, axis=1)) <= self.k]), W, intercept

    def value(self, x: Array) -> float:
        return float(np.square(self.X @ x[:-1] + x[-1] - self.y).sum())

    def feasible(self, x: Array) -> bool:
        return bool(x[:-1].reshape(-1, self.size).any(axis=1).sum() <= self.k)

    def by_enumeration(self) -> float:
        X, y = (self.X - self.X.mean(axis=0)).reshape(len(self.y), -1, self.size), self.y - self.y.mean()
        choices = (X[:, groups].reshape(len(y), -1) for groups in itertools.combinations(range(X.shape[1]), self.k))
        return min(float(np.square(A @ np.linalg.lstsq(A, y)[0] - y).sum()) for A in choices)

    def by_abess(self) -> Array:
        from abess import LinearRegression

        group = np.arange(self.X.shape[1]) // self.size
        fit = LinearRegression(support_size=[self.k], group=group, thread=1).fit(self.X, self.y)
        return np.append(fit.coef_, fit.intercept_)


@dataclass
class LogisticSubset(Instance):
    """Labels of -1 and 1, and at most ``k`` columns. The intercept is the last entry."""

    X: Array
    y: Array
    k: int

    def model(self) -> Model:
        w, intercept = ds.Variable(self.X.shape[1], name="w"), ds.Variable(name="intercept")
        goal = ds.Minimize(ds.sum(ds.logistic(-self.y * (self.X @ w + intercept))))
        return ds.Problem(goal, [ds.l0(w) <= self.k]), w, intercept

    def value(self, x: Array) -> float:
        return float(np.logaddexp(0, -self.y * (self.X @ x[:-1] + x[-1])).sum())

    def feasible(self, x: Array) -> bool:
        return bool(np.count_nonzero(x[:-1]) <= self.k)

    def by_abess(self) -> Array:
        from abess import LogisticRegression

        fit = LogisticRegression(support_size=[self.k], thread=1).fit(self.X, (self.y > 0).astype(int))
        return np.append(fit.coef_, fit.intercept_)


@dataclass
class ChangePoints(Instance):
    """A step function near ``y``, with ``lam`` for each jump or else at most ``k`` of them."""

    y: Array
    lam: float = 0.0
    k: int | None = None

    def model(self) -> Model:
        x = ds.Variable(len(self.y), name="x")
        loss, jumps = ds.sum_squares(x - self.y), ds.l0(ds.diff(x))
        if self.k is None:
            return ds.Problem(ds.Minimize(loss + self.lam * jumps)), x
        return ds.Problem(ds.Minimize(loss), [jumps <= self.k]), x

    def value(self, x: Array) -> float:
        return float(np.square(x - self.y).sum() + self.lam * np.count_nonzero(np.diff(x)))

    def feasible(self, x: Array) -> bool:
        return self.k is None or bool(np.count_nonzero(np.diff(x)) <= self.k)

    def by_ruptures(self, method: str) -> Array:
        """Both methods are exact with these settings."""
        import ruptures

        if method == "Pelt":
            search = ruptures.Pelt(model="l2", min_size=1, jump=1)
        else:
            search = ruptures.KernelCPD(kernel="linear", min_size=1)
        ends = search.fit(self.y).predict(**({"pen": self.lam} if self.k is None else {"n_bkps": self.k}))
        lengths = np.diff(ends, prepend=0)
        return np.repeat(np.add.reduceat(self.y, ends - lengths) / lengths, lengths)


@dataclass
class Sparsest(Instance):
    """The fewest non-zeros with ``A @ x`` within ``margin`` of ``y`` in each row."""

    A: Array
    y: Array
    margin: float = 0.0

    def model(self) -> Model:
        x = ds.Variable(self.A.shape[1], name="x")
        fit = self.A @ x
        rules = [fit <= self.y + self.margin, fit >= self.y - self.margin] if self.margin else [fit == self.y]
        return ds.Problem(ds.Minimize(ds.l0(x)), rules), x

    def value(self, x: Array) -> float:
        return float(np.count_nonzero(x))

    def feasible(self, x: Array) -> bool:
        return bool((np.abs(self.A @ x - self.y) <= self.margin + SLACK * (1 + np.abs(self.A) @ np.abs(x))).all())

    def by_reweighted_l1(self) -> Array:
        """The sparsest of its rounds, the first of which is plain l1."""
        both, x, found = np.hstack([self.A, -self.A]), np.zeros(self.A.shape[1]), []
        rules = {"A_ub": np.vstack([both, -both]), "b_ub": np.append(self.y, -self.y) + self.margin}
        rules = rules if self.margin else {"A_eq": both, "b_eq": self.y}
        for _ in range(REWEIGHTINGS):
            costs = np.tile(1 / (np.abs(x) + REWEIGHTING_FLOOR), 2)
            x = np.subtract(*linprog(costs, **rules).x.reshape(2, -1))
            found.append(np.where(np.abs(x) > SLACK / 100, x, 0.0))
        return min(found, key=np.count_nonzero)
