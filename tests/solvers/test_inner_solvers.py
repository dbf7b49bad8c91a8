"""Every submodular minimiser reaches the true minimum."""

import numpy as np
import pytest
from support.instances import BINARY, UNEVEN, random_adjacency, random_kernel, random_sets, spin_grid
from support.model import Model

import dsmodel as ds

data = np.random.default_rng(0)
GRAPH, KERNEL, SETS = random_adjacency(data, 6, 0.6), random_kernel(data, 6), random_sets(data, 6, 8)
SIMILARITY = data.random((4, 6))

CUTS = {
    "quadratic": (lambda m, x: m.sum_squares(x) - m.quad_form(x, GRAPH) / 4, UNEVEN),
    "total variation": (lambda m, x: m.total_variation(x) + m.sum(m.cos(2 * x)), UNEVEN),
    "cut": (lambda m, x: m.cut(GRAPH, x) / 6, [range(3)] * 6),
    "max": (lambda m, x: 3 * m.max(x - [0, 0, 0, 5, 0, 0]), UNEVEN),
    "coverage": (lambda m, x: m.coverage(SETS, x), [BINARY] * 6),
    "facility location": (lambda m, x: m.facility_location(SIMILARITY, x), [BINARY] * 6),
    "capped sum": (lambda m, x: 2 * m.minimum(m.sum(x), 2), [range(3)] * 6),
}
OTHERS = {
    "root": (lambda m, x: 4 * m.sqrt(m.sum(x) + 4), UNEVEN),
    "log-determinant": (lambda m, x: 2 * m.log_det(KERNEL, x), [range(3)] * 6),
    "log-sum-exp": (lambda m, x: 5 * m.log_sum_exp(x), [[-1, 0, 2]] * 6),
}


def tilted(name, seed):
    formula, domains = (CUTS | OTHERS)[name]
    slope = np.random.default_rng(seed).uniform(-1, 3, 6)
    return Model(lambda m, x: formula(m, x) - slope @ x, domains)


@pytest.mark.parametrize("name", CUTS)
def test_min_cut_is_exact(name):
    for seed in range(4):
        tilted(name, seed).solve(["optimal"], method="dca-ls", inner="min-cut")


@pytest.mark.parametrize("name", CUTS | OTHERS)
@pytest.mark.parametrize("inner", ["auto", "frank-wolfe", "subgradient", "stochastic"])
def test_every_solver_reaches_the_minimum(inner, name):
    model = tilted(name, 0)
    model.solve_to_optimum(method="dca-ls", inner=inner, start=model.corner())


@pytest.mark.parametrize("inner", ["min-cut", "frank-wolfe"])
def test_a_grid_beyond_enumeration(inner):
    spin_grid(6, 0, domain=[-1, 0, 2]).use_highs().solve_to_optimum(method="dca-ls", inner=inner)


@pytest.mark.parametrize("density", [0.1, 1])
def test_sparse_and_dense_cuts(density, rng):
    graph, target = random_adjacency(rng, 30, density) / (25 * density), rng.uniform(-1, 3, 30)
    model = Model(lambda m, x: m.cut(graph, x) + m.sum_squares(x - target), [[0, 0.5, 2]] * 30)
    model.use_highs().solve(["optimal"])


@pytest.mark.parametrize("inner", ["auto", "frank-wolfe"])
def test_a_concave_function_of_a_count(inner, rng):
    gains = rng.exponential(1, 80)
    model = Model(lambda m, x: 6 * m.sqrt(m.sum(x)) - gains @ x, [BINARY] * 80)
    model.optimum = np.min(6 * np.sqrt(np.arange(81)) - np.append(0, np.sort(gains)[::-1].cumsum()))
    model.solve_to_optimum(method="dca-ls", inner=inner, start=np.zeros(80))


def test_an_image_with_two_clear_regions_is_segmented(rng):
    regions = np.indices((120, 90)).sum(axis=0) > 100
    noise = rng.random(regions.shape) < 0.01
    unary = np.where(regions, -3.0, 3.0) * np.where(noise, -0.01, 1)
    X = ds.Variable(regions.shape, boolean=True)
    result = ds.Minimize(ds.sum(unary * X) + 0.5 * ds.total_variation(X)).solve()
    assert result.status == "optimal"
    assert np.mean(result[X] != regions) < 0.001
