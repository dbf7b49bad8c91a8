"""Expansion moves, tree-reweighted messages and elimination on regions, against dynamic programming and enumeration."""

import itertools
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from support.processes import run_python
from support.routes import patches_at_any_size

import dsmodel as ds
from dsmodel.lattice.function import LatticeFunction
from dsmodel.solvers.bounds import table as bounds
from dsmodel.solvers.case import Case
from dsmodel.solvers.discrete.cliques import Cliques
from dsmodel.solvers.discrete.fusion import expand
from dsmodel.solvers.discrete.policy import AutoSearch
from dsmodel.solvers.neighbourhoods import patches
from dsmodel.solvers.neighbourhoods.regions import Regions
from dsmodel.solvers.options import Options
from dsmodel.solvers.search import Search

PRIORS = {
    "Potts": lambda lib, jump: 3 * (jump != 0),
    "a short ramp": lambda lib, jump: lib.minimum(lib.abs(jump), 3),
    "a long ramp": lambda lib, jump: 0.3 * lib.minimum(lib.abs(jump), 11.5) - 1,
    "truncated squares": lambda lib, jump: lib.minimum(lib.square(jump), 7),
    "a wide bowl": lambda lib, jump: lib.sqrt(lib.abs(jump)),
    "lopsided": lambda lib, jump: lib.minimum(lib.abs(jump - 2), 4),
    "repulsion": lambda lib, jump: -lib.minimum(lib.abs(jump), 2),
}


def shortest_path(costs, weights, table):
    best = costs[0]
    for own, weight in zip(costs[1:], weights):
        best = own + (best[:, None] + weight * table).min(axis=0)
    return best.min()


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
@pytest.mark.parametrize("labels", [3, 14, 16])
def test_messages_alone_prove_a_chain(prior, labels, rng):
    costs, weights, values = 5 * rng.random((1200, labels)), rng.uniform(0.5, 2, 1199), np.arange(labels)
    x = ds.Variable(1200, domain=values)
    tops = np.where(rng.random(1200) < 0.05, rng.integers(labels, size=1200), labels)
    goal = ds.Minimize(ds.sum(ds.table(costs, x)) + weights @ (1 * prior(ds, ds.diff(x))))
    result = ds.Problem(goal, [x <= tops]).solve()
    least = shortest_path(
        np.where(values <= tops[:, None], costs, np.inf), weights, prior(np, values - values[:, None])
    )
    assert result.status == "optimal" and result.value == pytest.approx(least, rel=1e-12)
    assert "tree" not in result.stats["stages"]


def strip(rng, length, labels=4):
    """Three rows of pixels, and their least energy, by a shortest path through the columns."""
    costs, table = (
        3 * rng.random((length, 3, labels)),
        np.minimum(np.subtract.outer(*[np.arange(labels)] * 2) ** 2, 2.5),
    )
    x, states = (
        ds.Variable((length, 3), domain=range(labels)),
        np.array(list(itertools.product(range(labels), repeat=3))),
    )
    own = costs[:, range(3), states].sum(axis=2) + table[states[:, 1:], states[:, :-1]].sum(axis=1)
    jumps = sum(ds.sum(ds.minimum(ds.square(ds.diff(x, axis=axis)), 2.5)) for axis in (0, 1))
    least = shortest_path(own, np.ones(length), table[states[:, None], states].sum(axis=2))
    return ds.Minimize(ds.sum(ds.table(costs, x)) + jumps), least


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_large_strip_ends_close_to_its_minimum(jobs, rng):
    goal, least = strip(rng, 17_000)
    result = goal.solve(n_jobs=jobs)
    assert least * (1 - 1e-3) <= result.bound <= least * (1 + 1e-12) and result.value <= least * (1 + 3e-4)
    assert result.stats.get("searches", 1) == 1 and "expansion moves" in str(goal.explain())


@pytest.mark.parametrize("seed", range(4))
def test_fusions_find_the_ground_state_of_a_frustrated_ladder(seed):
    rng = np.random.default_rng(seed)
    along, across, fields = rng.normal(size=(299, 2)), rng.normal(size=300), 0.3 * rng.normal(size=(300, 2))
    s, states = ds.Variable((300, 2), domain=ds.Spin), np.array(list(itertools.product([-1, 1], repeat=2)))
    best = fields[0] @ states.T + across[0] * states.prod(axis=1)
    for own, rung, rails in zip(fields[1:], across[1:], along):
        best = own @ states.T + rung * states.prod(axis=1) + (best[:, None] + states * rails @ states.T).min(axis=0)
    energy = ds.sum(fields * s) + across @ (s[:, 0] * s[:, 1]) + ds.sum(along * s[1:] * s[:-1])
    with patches_at_any_size():
        result = ds.Minimize(energy).solve()
    assert result.bound <= best.min() + 1e-9 and result.value <= best.min() * (1 - 2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_no_expansion_improves_what_expansions_leave(seed):
    rng = np.random.default_rng(seed)
    x, costs, (i, j) = ds.Variable(9, domain=range(4)), rng.random((9, 4)), np.triu_indices(9, 1)
    weights = rng.random(len(i)) * (rng.random(len(i)) < 0.4) / 3
    program = ds.Problem(ds.Minimize(ds.sum(ds.table(costs, x)) + weights @ (x[i] != x[j])))._compiler.program()
    function, levels = LatticeFunction.of(program.objective, program.entries.grid, np.zeros(9)), np.zeros(9, int)
    for _ in range(6):
        levels = expand(function, levels, rng)
    masks = np.array(list(itertools.product([False, True], repeat=9)))
    points = np.concatenate([np.where(masks, label, levels) for label in range(4)])
    values = costs[range(9), points].sum(axis=1) + (points[:, i] != points[:, j]) @ weights
    assert values[0] == pytest.approx(values.min(), abs=1e-12)


def test_regions_solve_a_chain_of_tables_that_forbid_most_cells(rng):
    n, planted = 150, rng.integers(3, size=150)
    tables = np.where(rng.random((n - 2, 3, 3, 3)) < 0.6, np.inf, rng.random((n - 2, 3, 3, 3)))
    tables[range(n - 2), planted[:-2], planted[1:-1], planted[2:]] = 1.0
    best = np.zeros((3, 3))
    for table in tables:
        best = (best[:, :, None] + table).min(axis=0)
    x = ds.Variable(n, domain=range(3))
    goal = ds.Minimize(ds.sum(ds.table(tables, x[:-2], x[1:-1], x[2:])))
    with patch.object(bounds, "IN_THE_TREE", ()):
        assert goal.solve().value == pytest.approx(best.min())


def test_messages_run_without_the_compiler():
    code = """
        import dsmodel as ds, numpy as np
        from dsmodel.solvers.neighbourhoods import patches

        patches._LEAST_LABELLED = 0
        x = ds.Variable(40, domain=range(3))
        noisy = np.arange(40) // 14 + (np.arange(40) == 5)
        result = ds.Minimize(ds.sum_squares(x - noisy) + ds.l0(ds.diff(x))).solve()
        print(result.status, result.value, result.history[-1].stage)
    """
    assert run_python(code, NUMBA_DISABLE_JIT=1) == "optimal 3.0 expansion moves"


@pytest.mark.parametrize("count", [3, 4])
def test_a_cliques_quadratic_lies_above_it_and_touches_both_points(count, rng):
    x, tables = ds.Variable(8, domain=range(3)), rng.normal(size=(9 - count, *[3] * count))
    windows = [x[k : 9 - count + k] for k in range(count)]
    program = ds.Problem(ds.Minimize(ds.sum(ds.table(tables, *windows))))._compiler.program()
    here, there = rng.integers(3, size=(2, 8))
    above = Cliques(LatticeFunction.of(program.objective, program.entries.grid, np.zeros(8))).majorant(here, there)
    z = np.array(list(itertools.product([0, 1], repeat=8)))
    points = np.where(z, there, here)
    values = tables[(range(9 - count), *(points[:, k : 9 - count + k] for k in range(count)))].sum(axis=1)
    excess = z @ above.linear + (z[:, above.a] * z[:, above.b]) @ above.mixed - (values - values[0])
    assert excess.min() >= -1e-12 and excess[-1] == pytest.approx(0, abs=1e-12)


def test_second_differences_and_prices_for_labels_are_searched_by_expansions(rng):
    clean = np.repeat([2, 5, 3], 14)[:, None] + np.zeros(30, int)
    noisy, x = clean + rng.normal(size=clean.shape), ds.Variable(clean.shape, domain=range(8))
    bends = sum(ds.sum(ds.minimum(ds.abs(ds.diff(x, 2, axis=axis)), 1)) for axis in (0, 1))
    cost = ds.sum_squares(x - noisy) + 2 * bends + 20 * sum(ds.max(x == label) for label in range(8))
    planted = np.square(clean - noisy).sum() + 2 * 4 * 30 + 20 * 3
    assert ds.Minimize(cost).solve(callback=lambda best: best.value <= planted + 1e-9).value <= planted + 1e-9


def case_of(objective, **options):
    program = ds.Problem(ds.Minimize(objective))._compiler.program()
    return Case(Search(program, Options(**options)), program, program.entries.grid.lo, None)


@pytest.mark.parametrize("big", [1e306, 1e308])
@pytest.mark.parametrize("barred", [np.eye(3), np.diag([1, 0, 0]) + np.eye(3, k=1) * [0, 0, 1]], ids=["equal", "two"])
def test_costs_whose_sums_overflow_prove_nothing_false(big, barred, rng):
    costs, table, x = rng.random((1200, 3)), rng.random((3, 3)) + big * barred, ds.Variable(1200, domain=range(3))
    result = ds.Minimize(ds.sum(ds.table(costs, x)) + ds.sum(ds.table(table, x[:-1], x[1:]))).solve()
    least = shortest_path(costs, np.ones(1199), table)
    assert result.stats["tol"] < 1e-3 and result.bound <= least * (1 + 1e-12)
    assert result.status != "optimal" or result.bound == pytest.approx(least)


def test_runs_beside_a_tree_keep_to_their_turns(rng):
    s = ds.Variable(200, domain=ds.Spin)
    case = case_of(rng.normal(size=199) @ (s[1:] * s[:-1]), method="exact")
    with patches_at_any_size(), patch.object(patches, "anneal", wraps=patches.anneal) as anneal:
        auto = AutoSearch(case.state, case.folded, 1e6)
        for _ in range(25):
            auto.escape_more(1e6)
    assert max(call.args[-1] for call in anneal.call_args_list) < 1e6


def test_the_regions_graph_suits_the_oldest_scipy():
    x = ds.Variable(5, domain=range(2))
    case = case_of(ds.sum(ds.table(np.arange(8.0).reshape(2, 2, 2) ** 3, x[:-2], x[1:-1], x[2:])))
    graph = Regions(case.state, case.folded)._graph
    assert graph.indices.dtype == graph.indptr.dtype == np.int32


def test_a_blur_is_multiplied_out_but_not_scattered_rows_with_an_intercept(rng):
    def is_expanded(matrix):
        x = ds.Variable(matrix.shape[1], domain=ds.Binary)
        return len(case_of(ds.sum_squares(matrix @ x - 1)).program.objective.products) > 0

    m, n = 12_000, 20_000
    columns = np.column_stack([np.zeros(m, int), rng.integers(1, n, (m, 39))])
    assert not is_expanded(sp.csr_array((rng.normal(size=40 * m), (np.arange(m).repeat(40), columns.ravel())), (m, n)))
    assert is_expanded(sp.diags_array(rng.random(40), offsets=range(40), shape=(m, m + 40), format="csr"))


@pytest.mark.parametrize("top", [3, 4])
def test_the_first_point_of_an_image_gives_each_pixel_its_cheapest_label(top, rng):
    costs, x = 9 * rng.random((1200, 5)), ds.Variable(1200, domain=range(5))
    goal = ds.Minimize(ds.sum(ds.table(costs, x)) + ds.l0(ds.diff(x)))
    result = ds.Problem(goal, [x[::2] <= top]).solve(callback=lambda progress: True)
    costs[::2, top + 1 :] = np.inf
    assert (result[x] == costs.argmin(axis=1)).all()
