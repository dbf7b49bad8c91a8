"""A dsmodel problem beside its NumPy twin, and the promises that the two let us check."""

from functools import cached_property
from math import prod

import numpy as np
import pytest

import dsmodel as ds
from support import plain, truth

FINISHED = ("optimal", "local_optimum")
UNSOLVED = ("infeasible", "no_feasible_point")
DCA_METHODS = ("dca-ls", "dca-restart")
METHODS = ("auto", *DCA_METHODS)
MISUSE = (TypeError, ds.ModelError)
ENUMERABLE = 5000


def variable_at(values, name="x", lo=-10, hi=10):
    """An interval variable that already has the given values."""
    x = ds.Variable(np.shape(values), bounds=(lo, hi), name=name)
    x.value = values
    return x


def _declare(domain):
    return ds.Interval(*domain) if isinstance(domain, truth.Span) else ds.Finite(list(domain))


class Model:
    """A formula on one vector of entries. `constraints` is a formula that returns a list."""

    def __init__(self, formula, domains, constraints=lambda m, x: [], *, maximize=False):
        self.formula, self.domains, self.constraints = formula, domains, constraints
        self.sign = -1 if maximize else 1
        shared = all(domain is domains[0] for domain in domains)
        declared = _declare(domains[0]) if shared else [_declare(domain) for domain in domains]
        self.x = ds.Variable(len(domains), domain=declared, name="x")
        self.expr = formula(ds, self.x)
        objective = (ds.Maximize if maximize else ds.Minimize)(self.expr)
        self.problem = ds.Problem(objective, constraints(ds, self.x))

    def f(self, point):
        return float(self.formula(plain, np.asarray(point, dtype=float)))

    def cost(self, point):
        """The objective as something to minimise, +inf where a constraint fails."""
        feasible = all(np.all(holds) for holds in self.constraints(plain, point))
        return self.sign * self.f(point) if feasible else np.inf

    def evaluator(self, expr):
        """The library's value of an expression in `x`, as a function of the point."""

        def value(point):
            self.x.value = point
            return float(expr.value)

        return value

    def contains(self, point):
        return all(map(truth.contains, self.domains, point)) and len(point) == len(self.domains)

    def corner(self, rank=0):
        return np.array([truth.levels(domain)[rank] for domain in self.domains])

    @cached_property
    def enumerable(self):
        finite = not any(isinstance(domain, truth.Span) for domain in self.domains)
        return finite and prod(len(truth.levels(domain)) for domain in self.domains) <= ENUMERABLE

    @cached_property
    def optimum(self):
        """By enumeration, or None if too large. A test that knows better assigns its own."""
        return self.sign * truth.tabulate(self.cost, self.domains).min() if self.enumerable else None

    def use_highs(self, budget=None):
        """Take the optimum of a pairwise model from HiGHS."""
        tables = truth.pairwise_tables(lambda point: self.sign * self.f(point), self.domains)
        self.optimum = self.sign * truth.highs_minimum(tables, self.domains, budget)
        return self

    @cached_property
    def probes(self):
        """Sampled pairs of points: those where F is furthest from modular either way, and a few others."""
        pairs = truth.sample_pairs(self.domains)
        order = np.argsort([truth.excess(self.f, *pair) for pair in pairs])
        return [pairs[i] for i in (*order[:6], *order[-6:], *range(4))]

    def values(self, f):
        """The table of f, or else its values at the meet, the join and the two points of each probe."""
        if self.enumerable:
            return truth.tabulate(f, self.domains)
        squares = [(np.minimum(x, y), np.maximum(x, y), x, y) for x, y in self.probes]
        return np.array([[f(point) for point in square] for square in squares])

    def excesses(self, values):
        return truth.mixed_differences(values) if self.enumerable else values @ [1, 1, -1, -1]

    @cached_property
    def true_values(self):
        return self.values(self.f)

    @cached_property
    def scale(self):
        return 1 + np.abs(self.true_values).max()

    def check_value(self):
        found = self.values(self.evaluator(self.expr))
        np.testing.assert_allclose(found, self.true_values, rtol=0, atol=1e-9 * self.scale)

    def classify(self):
        """The library's verdict, once the twin has failed to refute it."""
        verdict = ds.classify(self.expr)
        excesses = self.excesses(self.true_values) / self.scale
        assert verdict.kind in ("modular", "submodular", "supermodular", "neither", "unknown")
        assert verdict.reason
        if verdict.kind in ("modular", "submodular"):
            assert excesses.max() <= 1e-8, verdict.reason
        if verdict.kind in ("modular", "supermodular"):
            assert excesses.min() >= -1e-8, verdict.reason
        signs = sorted(self._witness_sign(witness) for witness in verdict.witnesses)
        if verdict.kind == "neither":
            assert signs == [-1, 1]
        return verdict

    def _witness_sign(self, witness):
        x, y = (np.asarray(point[self.x], dtype=float) for point in (witness.x, witness.y))
        assert self.contains(x)
        assert self.contains(y)
        assert np.any(x < y)
        assert np.any(x > y)
        excess = truth.excess(self.f, x, y)
        assert witness.excess == pytest.approx(excess, rel=1e-6, abs=1e-11 * self.scale)
        assert abs(excess) > 1e-14 * max(abs(self.f(x)), abs(self.f(y))), "the witness is round-off"
        assert np.sign(witness.excess) == np.sign(excess)
        return np.sign(excess)

    def decompose(self):
        """The library's split, once G - H = F and the submodularity of both have been checked."""
        split = ds.decompose(self.expr)
        G, H = self.values(self.evaluator(split.G)), self.values(self.evaluator(split.H))
        assert np.isfinite(H).all()
        slack = 1e-8 * self.scale + 1e-12 * np.abs(H).max()
        np.testing.assert_allclose(G - H, self.true_values, rtol=0, atol=slack)
        assert self.excesses(G).max() <= slack, "G is not submodular"
        assert self.excesses(H).max() <= slack, "H is not submodular"
        return split

    def solve(self, statuses=FINISHED, start=None, **options):
        """The library's result, once all that it promises has been checked. `start` is a point."""
        if start is not None:
            options["start"] = {self.x: start}
        result = self.problem.solve(**options)
        self.check(result, statuses)
        assert self.problem.status == result.status
        assert self.problem.value == result.value
        np.testing.assert_array_equal(self.x.value, result[self.x])
        if start is not None and np.isfinite(ceiling := self.cost(np.asarray(start, dtype=float))):
            assert self.sign * result.value <= ceiling + 1e-9 * (1 + abs(ceiling))
        return result

    def solve_to_optimum(self, statuses=FINISHED, **options):
        result = self.solve(statuses, **options)
        assert result.value == pytest.approx(self.optimum, rel=1e-6, abs=1e-6)
        return result

    def check(self, result, statuses=FINISHED):
        assert result.status in statuses
        if result.status in UNSOLVED:
            assert result.value is None
            if result.status == "infeasible" and self.optimum is not None:
                assert np.isinf(self.optimum)
            return
        point = np.asarray(result[self.x], dtype=float)
        assert self.contains(point)
        cost = self.cost(point)
        assert np.isfinite(cost), "the point is not feasible"
        assert result.value == pytest.approx(self.f(point), rel=1e-9, abs=1e-9)
        slack = 1e-6 * (1 + abs(cost))
        if result.status in FINISHED:
            steps = [self.cost(step) for step in truth.neighbours(point, self.domains)]
            assert min(steps, default=np.inf) >= cost - slack, "a step of one entry improves the answer"
        least = cost if self.optimum is None else self.sign * self.optimum
        assert cost >= least - slack, "the reference optimum is wrong"
        if result.status == "optimal":
            assert cost <= least + slack, "a false claim of optimality"
        if result.bound is not None:
            assert self.sign * result.bound <= least + slack, "the bound is not valid"
