"""Small random models sent down the routes that large ones take, so that enumeration can judge those routes."""

import os

import numpy as np
import pytest
from support import truth
from support.model import FINISHED, METHODS, UNSOLVED, Model
from support.random_expressions import Generator, random_case

import dsmodel as ds
from dsmodel.solvers import effort
from dsmodel.solvers.exact import enumeration

SEEDS = range(int(os.environ.get("DSMODEL_RANDOM_EXPRESSIONS", "80")) // 4)


@pytest.fixture(autouse=True)
def no_enumeration(monkeypatch):
    """With little effort too, so that a false proof is not hidden by a lucky search."""
    monkeypatch.setattr(enumeration, "_MOST_WORK", {"auto": 0, "exact": 0})
    monkeypatch.setattr(effort, "LEAST_WORK", 3e6)
    monkeypatch.setattr(effort, "CONSTRAINED_FACTOR", 1)


def random_model(seed, constraints):
    formula, domains = random_case("small", seed)
    rng = np.random.default_rng(seed)
    rows = [Generator(rng, domains).any(rng.integers(1, 3), None) for _ in range(constraints)]
    limits = []
    for row in rows:
        values = np.unique(np.round(truth.tabulate(Model(row, domains).f, domains), 6))
        limits.append(rng.choice(np.append((values[1:] + values[:-1]) / 2, values[0] - 1)))
    print(f"{formula} on {domains} with {[str(row) for row in rows]} <= {limits}")  # shown on failure

    def constrain(m, x):
        fixed = [x[0] == domains[0][-1]] if seed % 4 == 1 else []
        return fixed + [row(m, x) <= limit for row, limit in zip(rows, limits, strict=True)]

    return Model(formula, domains, constrain, maximize=seed % 3 == 0)


@pytest.mark.parametrize("constraints", [0, 1, 2])
@pytest.mark.parametrize("seed", SEEDS)
def test_statuses_and_bounds_are_true(seed, constraints):
    model = random_model(seed, constraints)
    for method in METHODS:
        model.solve(FINISHED + UNSOLVED if constraints else FINISHED, method=method)
    model.solve(["optimal" if np.isfinite(model.optimum) else "infeasible"], method="exact")


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_random_forbidden_pairs(seed):
    rng = np.random.default_rng(seed)
    i, j = np.array([rng.choice(6, 2, replace=False) for _ in range(7)]).T
    tables = np.where(rng.random((7, 3, 3)) < rng.uniform(0, 0.6), np.inf, rng.normal(size=(7, 3, 3)))
    gap, slope = rng.integers(-1, 2), rng.normal(size=6)
    model = Model(
        lambda m, x: m.sum(m.table(tables, x[i], x[j])) + slope @ x,
        [range(3)] * 6,
        lambda m, x: [x[0] + gap <= x[1], x[2] + x[3] >= 2][: seed % 3],
    )
    for method in METHODS:
        model.solve(FINISHED + UNSOLVED, method=method)
    model.solve(["optimal" if np.isfinite(model.optimum) else "infeasible"], method="exact")


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_random_expressions_on_intervals(seed):
    model = Model(*random_case("interval", seed))
    result = model.solve()
    samples = np.random.default_rng(seed).choice(truth.points(model.domains), 200)
    least = min(map(model.f, samples))
    assert result.value <= least + 1e-3 * model.scale
    assert result.bound is None or result.bound <= least + 1e-9 * model.scale


def test_gadgets_for_falling_arguments_and_reversed_entries(rng):
    signs, slope = np.array([1, -1, 1, -1, -1, 1]), rng.normal(size=6)
    formulas = [
        lambda m, x: 3 * m.max(-x) + slope @ x,
        lambda m, x: 3 * m.max(signs * x + slope) - m.sum(signs * x),
        lambda m, x: -m.abs(m.sum(x) - 1) + slope @ x,
        lambda m, x: -m.abs(1 - m.sum(x)) + 2 * slope @ x,
        lambda m, x: -2 * m.pos(1 - signs @ x) + 2 * slope @ x - m.sum(signs * x),
        lambda m, x: -2 * m.min(x) + m.total_variation(x) / 4 + slope @ x,
    ]
    for formula in formulas:
        Model(formula, [[-1, 0, 2]] * 6).solve(["optimal"], inner="min-cut")


def test_min_cut_says_when_it_does_not_apply():
    x = ds.Variable(30, boolean=True)
    with pytest.raises(ds.ModelError, match="frank-wolfe"):
        ds.Minimize(ds.sqrt(ds.sum(x)) - x[0]).solve(inner="min-cut")
