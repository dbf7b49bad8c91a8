"""Assignments, tours and quadratic programs, each written as a dsmodel model and in NumPy."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import dsmodel as ds
from benchmarks.problems import Array, Instance, Model

FEASIBLE_WITHIN = 1e-6


@dataclass
class Assignment(Instance):
    flow: Array
    distance: Array

    def model(self) -> Model:
        place = ds.Variable(len(self.flow), domain=range(len(self.flow)))
        cost = ds.sum(self.flow * ds.Constant(self.distance)[place[:, None], place])
        return ds.Problem(ds.Minimize(cost), [ds.all_different(place)]), place

    def places(self, x: Array) -> Array:
        return x.astype(int)

    def value(self, x: Array) -> float:
        return float((self.flow * self.distance[np.ix_(self.places(x), self.places(x))]).sum())

    def feasible(self, x: Array) -> bool:
        return sorted(x) == list(range(len(self.flow)))


class AssignmentMatrix(Assignment):
    def model(self) -> Model:
        X = ds.Variable(self.flow.shape, boolean=True)
        cost = ds.sum(self.flow * (X @ self.distance @ X.T))
        return ds.Problem(ds.Minimize(cost), [X.sum(axis=0) == 1, X.sum(axis=1) == 1]), X

    def places(self, x: Array) -> Array:
        return x.reshape(self.flow.shape).argmax(axis=1)

    def feasible(self, x: Array) -> bool:
        return np.array_equal(x.reshape(self.flow.shape), np.eye(len(self.flow))[self.places(x)]) and (
            super().feasible(self.places(x))
        )


@dataclass
class Tour(Instance):
    distance: Array

    def model(self) -> Model:
        n = len(self.distance)
        town = ds.Variable(n, domain=range(n))
        length = ds.sum(ds.Constant(self.distance)[town, town[np.roll(np.arange(n), -1)]])
        return ds.Problem(ds.Minimize(length), [ds.all_different(town)]), town

    def value(self, x: Array) -> float:
        return float(self.distance[x.astype(int), np.roll(x, -1).astype(int)].sum())

    def feasible(self, x: Array) -> bool:
        return sorted(x) == list(range(len(self.distance)))


@dataclass
class QuadraticProgram(Instance):
    """``x @ Q @ x + c @ x + constant`` with ``least <= A @ x <= most``, as a file gives it: with no named blocks."""

    Q: sparse.csr_array
    c: Array
    constant: float
    A: sparse.csr_array
    least: Array
    most: Array
    lo: Array
    hi: Array
    whole: Array
    maximise: bool = False

    @property
    def order(self) -> Array:
        """Of the entries in a point: the whole ones come first."""
        return np.argsort(~self.whole, kind="stable")

    def model(self) -> Model:
        kinds = [(mask, is_whole) for mask, is_whole in ((self.whole, True), (~self.whole, False)) if mask.any()]
        parts = [ds.Variable(int(m.sum()), bounds=(self.lo[m], self.hi[m]), integer=kind) for m, kind in kinds]
        x = np.concatenate(parts)[np.argsort(self.order)] if parts[1:] else parts[0]
        equal, rules = self.least == self.most, []
        for rows, side, compare in (
            (equal, self.most, lambda a, b: a == b),
            (~equal & (self.most < np.inf), self.most, lambda a, b: a <= b),
            (~equal & (self.least > -np.inf), self.least, lambda a, b: a >= b),
        ):
            rules += [compare(self.A[np.flatnonzero(rows)] @ x, side[rows])] if rows.any() else []
        goal = (ds.Maximize if self.maximise else ds.Minimize)(ds.quad_form(x, self.Q) + self.c @ x + self.constant)
        return ds.Problem(goal, rules), *parts

    def value(self, x: Array) -> float:
        x = x[np.argsort(self.order)]
        return float(x @ self.Q @ x + self.c @ x + self.constant)

    def feasible(self, x: Array) -> bool:
        x = x[np.argsort(self.order)]
        misses = self.least - self.A @ x, self.A @ x - self.most, self.lo - x, x - self.hi, (x % 1)[self.whole]
        return bool(np.concatenate(misses).max() <= FEASIBLE_WITHIN)
