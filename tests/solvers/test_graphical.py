"""Sums of small tables end proved, at the minimum that dynamic programming, enumeration or HiGHS finds."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import dsmodel as ds
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.graphical import visit
from dsmodel.solvers.bounds.graphical.recognition import Tabulation
from dsmodel.solvers.bounds.graphical.relaxation import MessagePassing
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node
from dsmodel.solvers.case import Case
from dsmodel.solvers.options import Options
from dsmodel.solvers.search import Search


def assert_proved(goal, value, constraints=(), **options):
    result = ds.Problem(goal, list(constraints)).solve(**options)
    assert (result.status, result.value) == ("optimal", pytest.approx(value, rel=1e-9))


def grid_edges(rows, columns):
    nodes = np.arange(rows * columns).reshape(rows, columns)
    return np.append(nodes[:, :-1], nodes[:-1]), np.append(nodes[:, 1:], nodes[1:])


def least_by_highs(own, scopes, tables, usage=None, most=np.inf):
    """One indicator for each slot, and one for each cell."""
    (n, size), cells = own.shape, tables[0].size
    levels = np.indices(tables.shape[1:]).reshape(-1, cells)
    width, rows = own.size + tables.size, [sp.kron(sp.eye(n), np.ones((1, size)), format="csr")]
    rows[0].resize(n, width)
    for (t, scope), axis in itertools.product(enumerate(scopes), range(len(levels))):
        row = np.append(levels[axis], np.arange(size))
        column = np.append(own.size + t * cells + np.arange(cells), scope[axis] * size + np.arange(size))
        rows.append(sp.csr_array((np.repeat([1, -1], [cells, size]), (row, column)), shape=(size, width)))
    matrix, costs = sp.vstack(rows), np.append(own, tables)
    sums = np.arange(matrix.shape[0]) < n
    limits = [LinearConstraint(matrix, sums, sums)]
    if usage is not None:
        limits.append(LinearConstraint(np.append(usage, np.zeros(tables.size)), ub=most))
    whole, bounds = np.arange(width) < own.size, Bounds(0, costs < np.inf)
    costs = np.nan_to_num(costs, posinf=0)
    return milp(costs, constraints=limits, integrality=whole, bounds=bounds, options={"mip_rel_gap": 0}).fun


def relaxation_of(problem):
    program = problem._plain_compiler.program()
    return MessagePassing(Case(Search(program, Options()), program, program.entries.lo, None))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e12, 0), (1, 1e4)])
def test_a_chain(scale, offset):
    tables = scale * (np.random.default_rng(0).normal(size=(199, 6, 6)) + offset)
    x, least = ds.Variable(200, domain=range(6)), np.zeros(6)
    for table in tables:
        least = (least[:, None] + table).min(axis=0)
    assert_proved(ds.Minimize(ds.sum(ds.table(tables, x[:-1], x[1:]))), least.min())


def test_a_tree_in_any_order_with_a_hub():
    rng, n = np.random.default_rng(1), 300
    parent, name = [0, *(rng.integers(k) * (k % 2) for k in range(1, n))], rng.permutation(n)
    tables, below = rng.normal(size=(n, 4, 4)), np.zeros((n, 4))
    for k in range(n - 1, 0, -1):
        below[parent[k]] += (tables[k] + below[k]).min(axis=1)
    x = ds.Variable(n, domain=range(4))
    assert_proved(ds.Maximize(-ds.sum(ds.table(tables[1:], x[name[parent[1:]]], x[name[1:]]))), -below[0].min())


def test_a_potts_grid():
    rng, (i, j) = np.random.default_rng(2), grid_edges(10, 10)
    own, x = rng.random((100, 4)), ds.Variable(100, domain=range(4))
    least = least_by_highs(own, np.c_[i, j], np.tile(0.25 * (1 - np.eye(4)), (len(i), 1, 1)))
    assert_proved(ds.Minimize(ds.sum(ds.table(own, x)) + 0.25 * ds.l0(x[i] - x[j])), least)


@pytest.mark.parametrize("spelling", ["spins", "bits", "squares far from 0"])
def test_a_frustrated_strip(spelling):
    rng, (i, j) = np.random.default_rng(3), grid_edges(40, 6)
    w, rows, least = rng.normal(size=len(i)), np.array(list(itertools.product([-1, 1], repeat=6))), np.zeros(64)
    along, across = w[:200].reshape(40, 5), w[200:].reshape(39, 6)
    for k in range(40):
        least = (least[:, None] + rows * across[k - 1] @ rows.T).min(axis=0) if k else least
        least = least + rows[:, 1:] * rows[:, :-1] @ along[k]
    x = ds.Variable(240, domain={"spins": [-1, 1], "bits": [0, 1]}.get(spelling, [1000, 1002]))
    energy = {"spins": w @ (x[i] * x[j]), "bits": w.sum() - 2 * w @ ds.abs(x[i] - x[j])}
    assert_proved(ds.Minimize(energy.get(spelling, w.sum() - w @ ds.square(x[i] - x[j]) / 2)), least.min())


@pytest.mark.parametrize("without", [(), ("plan",), ("plan", "refinements")])
@pytest.mark.parametrize(("size", "arity", "n", "count"), [(2, 2, 40, 90), (4, 2, 16, 32), (3, 3, 18, 16)])
def test_random_fields_by_each_means(monkeypatch, without, size, arity, n, count):
    for name in without:
        monkeypatch.setattr(visit, name, lambda *_, name=name: None if name == "plan" else ())
    rng = np.random.default_rng(4)
    scopes = np.array([rng.choice(n, arity, replace=False) for _ in range(count)])
    own, tables = rng.normal(size=(n, size)) / 4, rng.normal(size=(count, *[size] * arity))
    tables[rng.random(tables.shape) < 0.03] = np.inf
    x = ds.Variable(n, domain=range(size))
    cost = ds.sum(ds.table(own, x)) + ds.sum(ds.table(tables, *(x[axis] for axis in scopes.T)))
    assert_proved(ds.Minimize(cost), least_by_highs(own, scopes, tables), method="exact")


@pytest.mark.parametrize("is_count", [True, False])
def test_a_budget_on_a_chain(is_count):
    rng, n = np.random.default_rng(5), 30
    tables, weights = rng.normal(size=(n - 1, 3, 3)), np.ones(n) if is_count else rng.uniform(0.5, 1.5, n)
    scopes, x = np.c_[np.arange(n - 1), np.arange(1, n)], ds.Variable(n, domain=range(3))
    least = least_by_highs(np.zeros((n, 3)), scopes, tables, np.outer(weights, range(3)), 12)
    assert_proved(ds.Minimize(ds.sum(ds.table(tables, x[:-1], x[1:]))), least, [weights @ x <= 12])


def test_few_jumps_as_a_penalty_and_as_a_limit():
    rng, x = np.random.default_rng(6), ds.Variable(120, domain=range(10))
    y = np.repeat(rng.uniform(0, 9, 8), 15) + rng.normal(size=120)
    least = np.full((40, 10), np.inf)  # by the number of jumps, and the last value
    least[0] = 0
    for sample in y:
        least[1:] = np.minimum(least[1:], least[:-1].min(axis=1, keepdims=True))
        least += (np.arange(10) - sample) ** 2
    loss, jumps = ds.sum_squares(x - y), ds.l0(ds.diff(x))
    assert_proved(ds.Minimize(loss + 5 * jumps), (least.min(axis=1) + 5 * np.arange(40)).min())
    assert_proved(ds.Minimize(loss), least[:4].min(), [jumps <= 3])


def test_constraints_on_pairs_that_nothing_satisfies():
    (i, j), x = np.array(nx.wheel_graph(40).edges).T, ds.Variable(40, domain=range(3))
    assert ds.Problem(ds.Minimize(ds.sum(x)), [ds.nonzero(x[i] - x[j]) == 1]).solve().status == "infeasible"


def test_shared_tables_stay_shared():
    x = ds.Variable((20, 20), domain=range(16))
    problem = ds.Problem(ds.Minimize(sum(ds.sum(ds.minimum(ds.abs(ds.diff(x, axis=a)), 3)) for a in (0, 1))))
    assert len(Tabulation(problem._plain_compiler.program()).field().cells) <= 400 * 16 + 2 * 16**2


def test_dense_products_are_left_to_convex_relaxations():
    Q, x = np.random.default_rng(7).normal(size=(60, 60)), ds.Variable(60, boolean=True)
    assert not relaxation_of(ds.Problem(ds.Minimize(x @ Q @ x))).applies()
    assert relaxation_of(ds.Problem(ds.Minimize(x @ np.triu(np.tril(Q, 10)) @ x))).applies()


@np.errstate(all="ignore")
def test_nodes_move_between_processes():
    (i, j), x = grid_edges(24, 24), ds.Variable(576, domain=[-1, 1])
    problem = ds.Problem(ds.Minimize(np.random.default_rng(8).normal(size=len(i)) @ (x[i] * x[j])))
    least, nodes = problem.solve(method="dca").value, [Node(Box.whole(problem._plain_compiler.program().entries))]
    for _ in range(4):
        relaxation, node = relaxation_of(problem), pickle.loads(pickle.dumps(nodes[0]))
        bound, _, nodes = relaxation.relax(node, Incumbent(relaxation.case.search), 1)
        assert node.bound.floor <= bound.floor <= least
