"""Orientation, bounds, the exact method and forbidden combinations."""

import networkx as nx
import numpy as np
import pytest
from support import truth
from support.instances import BINARY, SIGNS, SPIN, UNEVEN, grid_edges, least_squares, regression_data, spin_grid
from support.model import METHODS, UNSOLVED, Model

import dsmodel as ds


@pytest.mark.parametrize("domain", [SPIN, [-1, 0, 2]])
def test_a_model_that_reversal_makes_submodular_is_solved_exactly(domain):
    model = spin_grid(6, 0, domain=domain, disguised=True).use_highs()
    assert model.classify().kind == "neither"
    model.solve(["optimal"])


def test_max_cut_of_a_bipartite_graph_is_proved():
    graph = nx.grid_2d_graph(20, 20, periodic=True)
    result = ds.Maximize(ds.cut(graph, ds.Variable(400, boolean=True))).solve()
    assert (result.value, result.status) == (800, "optimal")
    assert result.bound == pytest.approx(800)
    assert result.gap == pytest.approx(0, abs=1e-9)


def test_an_odd_cycle_is_not_mistaken_for_a_bipartite_graph():
    ring = nx.to_numpy_array(nx.cycle_graph(41))
    model = Model(lambda m, x: m.cut(ring, x), [BINARY] * 41, maximize=True)
    model.optimum = 40
    model.solve_to_optimum()


def test_small_components_are_each_solved_exactly(rng):
    blocks = rng.normal(size=(15, 4, 4))
    model = Model(lambda m, x: sum(m.quad_form(x[4 * i : 4 * i + 4], Q) for i, Q in enumerate(blocks)), [SIGNS] * 60)
    model.optimum = sum(truth.tabulate(lambda x, Q=Q: x @ Q @ x, [SIGNS] * 4).min() for Q in blocks)
    model.solve_to_optimum()


@pytest.mark.parametrize("domain", [SPIN, [-1, 0, 2]])
@pytest.mark.parametrize("repulsive", [0.05, 0.2, 0.5])
def test_a_pairwise_model_gets_its_optimum_a_valid_bound_and_on_request_a_proof(repulsive, domain):
    model = spin_grid(6, repulsive, 1, domain).use_highs()
    result = model.solve_to_optimum()
    assert result.bound is not None
    assert result.gap >= 0
    model.solve(["optimal"], method="exact")


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_the_bound_of_a_maximum_is_from_above(method):
    grid = spin_grid(6, 0.5)
    model = Model(grid.formula, grid.domains, maximize=True).use_highs()
    assert model.solve_to_optimum(method=method).bound is not None


def test_a_convex_objective_is_bounded_by_its_relaxation():
    A, b = regression_data(40, rows=60)
    result = Model(lambda m, x: m.sum_squares(A @ x - b), [SIGNS] * 40).solve()
    assert result.bound >= 0.9 * truth.box_least_squares(A, b, -1, 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_tiny_model_is_proved_by_default(seed):
    least_squares(6, seed, UNEVEN, maximize=seed == 0).solve(["optimal"])


def test_exact_says_when_a_model_is_beyond_its_reach():
    x = ds.Variable(80, domain=SIGNS)
    with pytest.warns(UserWarning, match="no proof.*no known range"):
        result = ds.Minimize(ds.function(lambda v: float(np.sin(v @ np.arange(80))), x)).solve(method="exact")
    assert (result.status, result.bound) == ("local_optimum", None)


def labelling(side, labels, forbidden, seed):
    """Random tables on a grid, with a share of +inf that spares one hidden labelling."""
    rng, n = np.random.default_rng(seed), side * side
    i, j = grid_edges(side)
    unary, pairs = rng.normal(size=(n, labels)), rng.normal(size=(len(i), labels, labels))
    banned, hidden = rng.random(pairs.shape) < forbidden, rng.integers(0, labels, n)
    banned[np.arange(len(i)), hidden[i], hidden[j]] = False
    pairs[banned] = np.inf
    model = Model(lambda m, x: m.sum(m.table(unary, x)) + m.sum(m.table(pairs, x[i], x[j])), [range(labels)] * n)
    tables = {(entry,): values for entry, values in enumerate(unary)}
    tables |= dict(zip(zip(i, j, strict=True), pairs, strict=True))
    model.optimum = truth.highs_minimum(tables, model.domains)
    return model, hidden


@pytest.mark.parametrize(("labels", "forbidden"), [(3, 0), (3, 0.2), (6, 0.1)])
def test_tables_with_forbidden_combinations(labels, forbidden):
    model, _ = labelling(5, labels, forbidden, seed=0)
    assert model.solve().value <= model.optimum + 0.05 * abs(model.optimum)
    model.solve(["optimal"], method="exact")


@pytest.mark.parametrize("method", METHODS)
def test_a_descent_never_enters_a_forbidden_combination(method):
    model, hidden = labelling(5, 3, 0.4, seed=1)
    model.solve(method=method, start=hidden)


@pytest.mark.parametrize(("n", "statuses"), [(3, ["infeasible"]), (41, UNSOLVED)])
def test_forbidding_everything_leaves_no_answer(n, statuses):
    differ, following = np.array([[np.inf, 0], [0, np.inf]]), np.roll(np.arange(n), 1)
    model = Model(lambda m, x: m.sum(m.table(differ, x, x[following])), [BINARY] * n)
    assert model.solve(statuses)[model.x] is None


def test_huge_steps_do_not_make_a_loose_proof():
    numbers, signs = np.random.default_rng(0).integers(1, 10**6, 40), ds.Variable(40, domain=ds.Spin)
    halves = [np.array([0]), np.array([0])]
    for place, number in enumerate(numbers):
        halves[place % 2] = np.append(halves[place % 2] - number, halves[place % 2] + number)
    least = min(miss for miss in range(3) if np.isin(halves[0] + miss, halves[1]).any())
    result = ds.Minimize(ds.square(numbers @ signs)).solve()
    assert result.status == "local_optimum" or result.value == least**2
    assert result.value < 10**4


def test_an_answer_that_leaves_every_term_at_its_least_is_proved(rng):
    colour, x = rng.integers(4, size=60), ds.Variable(60, domain=range(4))
    i, j = np.nonzero(np.triu((colour[:, None] != colour) & (rng.random((60, 60)) < 0.15)))
    result = ds.Minimize(ds.sum(1 - ds.nonzero(x[i] - x[j]))).solve()
    assert (result.status, result.value) == ("optimal", 0)
