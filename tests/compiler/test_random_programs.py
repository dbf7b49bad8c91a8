"""What the solvers and the graph are told of a sum of random terms, against its NumPy twin."""

import os
from itertools import combinations

import numpy as np
import pytest
from support import truth
from support.model import Model
from support.random_expressions import Generator, random_case

import dsmodel as ds
from dsmodel.analysis.judge import Judge
from dsmodel.analysis.orientation import submodular_orientation
from dsmodel.compiler.compile import Compiler

SEEDS = range(int(os.environ.get("DSMODEL_RANDOM_EXPRESSIONS", "80")) // 5)


def random_sum(flavour, seed):
    """A few shallow terms, one of them weighted by a parameter and one partly cancelled."""
    rng, domains = np.random.default_rng(seed), random_case(flavour, seed)[1]
    a, b, c = (Generator(rng, domains).any(rng.integers(1, 4), None) for _ in range(3))
    weight, share = rng.choice([-2, 0, 0.5]), rng.choice([0, 0.5, 1, 2])

    def formula(m, x):
        factor = ds.Parameter(value=weight) if m is ds else weight
        return a(m, x) + factor * b(m, x) + c(m, x) - share * a(m, x)

    print(f"{a}, {b}, {c} on {domains}")  # pytest shows this when the test fails
    return Model(formula, domains)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("flavour", ["small", "wide"])
def test_the_canonical_form_has_the_same_values_class_and_split(flavour, seed):
    model = random_sum(flavour, seed)
    with np.errstate(all="ignore"):
        terms = Compiler(model.expr).program().objective
        values = model.values(lambda point: terms.constant + terms.at(point))
    np.testing.assert_allclose(values, model.true_values, rtol=0, atol=1e-9 * model.scale)
    model.classify()
    model.decompose()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_graph_and_the_orientation_are_true(seed):
    model = random_sum("small", seed)
    table, graph = model.true_values / model.scale, ds.interaction_graph(model.expr)
    for i, j in combinations(range(table.ndim), 2):
        mixed = np.diff(np.diff(table, axis=i), axis=j)
        kind = graph.get_edge_data(f"x[{i}]", f"x[{j}]", {"kind": "modular"})["kind"]
        assert kind not in ("modular", "submodular") or mixed.max(initial=0) <= 1e-8
        assert kind not in ("modular", "supermodular") or mixed.min(initial=0) >= -1e-8
        assert kind != "neither" or mixed.min() < 0 < mixed.max()
    with np.errstate(all="ignore"):
        found = submodular_orientation(Judge.of(Compiler(model.expr).program().objective))
    if found is not None:
        assert truth.mixed_differences(np.flip(table, np.flatnonzero(found[0]))).max() <= 1e-8


def test_constraints_keep_their_order_around_parameters(rng):
    x, limit = ds.Variable((5, 4), domain=[-1, 0, 2]), ds.Parameter(value=1.0)
    constraints = [
        x[0, 0] <= 1,
        x == x[::-1],
        ds.l0(x, axis=0) >= 2,
        limit * ds.sum(x) <= limit + 3,
        *(x[i] @ x[i + 1] == i for i in range(4)),
        x[0] >= limit,
        ds.Constant(1) <= 0,
    ]
    compiler = Compiler(ds.sum(x), constraints)
    for value in (1.0, -2.0):
        limit.value = value
        x.value = rng.choice([-1, 0, 2], x.shape)
        expected = np.concatenate([np.ravel(constraint.violation()) for constraint in constraints])
        np.testing.assert_allclose(compiler.program().constraints.violations(x.value.ravel()), expected)
