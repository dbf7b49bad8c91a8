"""The compiled forms of random expressions, against their NumPy twins."""

import os

import numpy as np
import pytest
from support import truth
from support.instances import SIGNS, UNEVEN, random_kernel
from support.model import Model
from support.random_expressions import random_case

from dsmodel.analysis.judge import Judge
from dsmodel.analysis.split import recipe_for
from dsmodel.compiler.compile import Compiler
from dsmodel.lattice.cuts.binary import BinaryForm, Cut
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.split import LatticeSplit, MajorisedSplit
from dsmodel.solvers.bounds.tangent import convex_bound
from dsmodel.solvers.continuous.polish import Tangency
from dsmodel.solvers.discrete.fusion import fuse

SEEDS = range(int(os.environ.get("DSMODEL_RANDOM_EXPRESSIONS", "80")) // 4)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def compiled(model):
    program = Compiler(model.expr).program()
    grid = program.entries.grid
    return program, LatticeFunction.of(program.objective, grid, program.entries.rounded(np.zeros(grid.n)))


def all_levels(function):
    return truth.points([range(size) for size in function.grid.sizes]).astype(int)


def table_of(function):
    return np.reshape([function.place(levels) for levels in all_levels(function)], function.grid.sizes)


def assert_moves_and_chains_are_true(model, rng):
    function = compiled(model)[1]
    grid, nodes, slack = function.grid, function.nodes, 1e-9 * model.scale
    for _ in range(3):
        levels = rng.integers(0, grid.sizes)
        costs = function.move_costs(levels, grid.width)
        for slot in rng.permutation(np.flatnonzero(grid.level != levels[grid.entry]))[:30]:
            moved = grid.at(levels)
            moved[grid.entry[slot]] = grid.values[slot]
            assert costs[slot] == pytest.approx(model.f(moved) - model.f(grid.at(levels)), abs=slack)
        chain = np.lexsort((nodes.level + rng.random(grid.n)[nodes.entry], ~nodes.of(levels)))
        rise = function.marginals(chain) @ nodes.of(levels)
        assert rise == pytest.approx(model.f(grid.at(levels)) - model.f(grid.lo), abs=slack)


@pytest.mark.parametrize("flavour", ["small", "wide"])
@pytest.mark.parametrize("seed", SEEDS)
def test_move_costs_and_marginals(flavour, seed, rng):
    assert_moves_and_chains_are_true(Model(*random_case(flavour, seed)), rng)


def test_a_log_determinant_survives_many_updates(rng):
    kernel = random_kernel(rng, 25, rank=10)
    assert_moves_and_chains_are_true(Model(lambda m, x: m.log_det(kernel, x), [[0, 1, 3]] * 25), rng)


def test_minors_of_an_ill_conditioned_kernel_keep_their_digits(rng):
    places = np.linspace(0, 1, 25)
    kernel = np.exp(-4 * np.subtract.outer(places, places) ** 2) + 1e-7 * np.eye(25)
    model = Model(lambda m, x: m.log_det_subset(kernel, x), [[0, 1]] * 25)
    function = compiled(model)[1]
    origin = function.place(np.zeros(25, int))
    for share in rng.random(60):
        levels = 1 * (rng.random(25) < share)
        assert function.place(levels) - origin == pytest.approx(model.f(1.0 * levels), abs=1e-5)


def test_ranks_and_largest_sums_follow_many_moves(rng):
    columns = np.hstack([rng.normal(size=(14, 3)) @ rng.normal(size=(3, 8)) for _ in range(3)])
    assert_moves_and_chains_are_true(Model(lambda m, x: m.rank(columns, x), [[0, 1]] * 24), rng)
    assert_moves_and_chains_are_true(Model(lambda m, x: m.sum_largest(columns @ x, 6), [[-1, 0, 2]] * 24), rng)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_solvers_split_is_valid(seed):
    model = Model(*random_case("small", seed))
    program, function = compiled(model)
    recipe = recipe_for(Judge.of(program.objective))
    if recipe.submodular:
        return
    split = LatticeSplit.of(function, recipe)
    G, H = table_of(split.G), table_of(split.H)
    slack = 1e-8 * model.scale + 1e-12 * np.abs(H).max()
    assert np.ptp(G - H - model.true_values) <= slack
    assert max(truth.mixed_differences(G).max(), truth.mixed_differences(H).max()) <= slack


def pairwise_model(seed):
    rng = np.random.default_rng(seed)
    Q, c, table = (rng.normal(size=(6, 6)) * (rng.random((6, 6)) < 0.4), rng.normal(size=6), rng.normal(size=(3, 3)))

    def formula(m, x):
        return m.quad_form(x, Q) + c @ m.cos(x) + m.table(table, x[0], x[1]) - m.total_variation(x[2:])

    return Model(formula, [range(3), range(3), *UNEVEN[:4]])


@pytest.mark.parametrize("seed", range(10))
def test_the_binary_form_and_its_mirrored_bound(seed):
    model = pairwise_model(seed)
    function, values = compiled(model)[1], model.true_values.ravel() - model.true_values.flat[0]
    form = BinaryForm.of(function.pairwise, function.nodes)
    mirrored, constant = form.mirrored()
    for levels, value in zip(all_levels(function)[::7], values[::7], strict=True):
        z = function.nodes.of(levels)
        assert form.at(z) == pytest.approx(value, abs=1e-9)
        assert constant + mirrored.at(np.append(z, ~z)) == pytest.approx(value, abs=1e-9)
    cut = Cut(mirrored)
    cut.minimise()
    assert constant + cut.network.lower_bound <= values.min() + 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_a_fusion_is_no_worse_than_either_point(seed, rng):
    model = pairwise_model(seed)
    function = compiled(model)[1]
    for x, y in rng.integers(0, function.grid.sizes, (10, 2, 6)):
        fused = fuse(function, x, y, rng)
        assert np.all((fused == x) | (fused == y))
        assert model.true_values[*fused] <= min(model.true_values[*x], model.true_values[*y]) + 1e-9


@pytest.mark.parametrize("loss", ["logistic", "huber", "cos"])
def test_the_quadratic_majorant_lies_above_and_touches(loss, rng):
    A = rng.normal(size=(7, 5))
    model = Model(lambda m, x: m.sum(getattr(m, loss)(A @ x - 1)) + x[0] * x[3], [SIGNS] * 5)
    function = compiled(model)[1]
    split, nodes, x = MajorisedSplit.of_losses(function), function.nodes, rng.integers(0, 3, 5)
    costs = split.linearised(x, np.lexsort((nodes.level, ~nodes.of(x))))
    above = table_of(split.G) + np.reshape([costs @ nodes.of(y) for y in all_levels(function)], [3] * 5)
    assert np.min(above - model.true_values) == pytest.approx((above - model.true_values)[*x])


@pytest.mark.parametrize("loss", ["square", "abs", "pos", "logistic", "exp", "cos"])
def test_the_tangent_at_any_point_is_a_bound(loss, rng):
    A = rng.normal(size=(7, 6)) / 3
    model = Model(lambda m, x: m.sum(getattr(m, loss)(A @ x - 1)) + m.l0(x) - m.sum(m.sin(x)), UNEVEN)
    program, function = compiled(model)
    terms = program.objective
    for x in rng.uniform(function.grid.lo, function.grid.hi, (10, 6)):
        bound = convex_bound(terms, Tangency(x, 0.05, x)).floor + terms.constant
        assert bound <= model.optimum
        assert np.isfinite(bound) == (loss != "cos")
