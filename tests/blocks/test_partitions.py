"""Balanced partitions: what is read from each spelling, and what the search finds."""

import numpy as np
import pytest
import scipy.sparse as sp

import dsmodel as ds
from dsmodel.lattice.runtime.jit import new_seed, uncounted
from dsmodel.solvers.case import Case
from dsmodel.solvers.neighbourhoods.partition.coarsening import coarsened
from dsmodel.solvers.neighbourhoods.partition.graph import Graph, Limits
from dsmodel.solvers.neighbourhoods.partition.moves import balanced
from dsmodel.solvers.neighbourhoods.partition.search import BalancedPartition
from dsmodel.solvers.options import Options
from dsmodel.solvers.reduce.presolve import presolved
from dsmodel.solvers.search import Search

N = 24


def random_edges(n, count, rng):
    i, j = np.triu_indices(n, 1)
    chosen = rng.choice(len(i), count, replace=False)
    return i[chosen], j[chosen], rng.integers(1, 9, count) * 1.0


def grid_edges(rows, columns, rng):
    """Numbered at random, so that the order of the entries gives nothing away."""
    cells = rng.permutation(rows * columns).reshape(rows, columns)
    return np.append(cells[1:], cells[:, 1:]), np.append(cells[:-1], cells[:, :-1])


@np.errstate(all="ignore")
def searcher(objective, constraints):
    program = ds.Problem(ds.Minimize(objective), constraints)._plain_compiler.program()
    case = Case(Search(program, Options()), presolved(program).program, program.entries.lo, None)
    return BalancedPartition(case.state, case.folded)


RNG = np.random.default_rng(0)
I, J, W = random_edges(N, 45, RNG)
ADJACENCY = sp.csr_array((np.tile(W, 2), (np.append(I, J), np.append(J, I))), shape=(N, N))
LAPLACIAN = sp.diags_array(ADJACENCY.sum(axis=1)) - ADJACENCY
SIZES, COSTS = RNG.integers(0, 5, N), RNG.normal(size=N)
WORDS = [1, 4, 6]


def potts(t):
    return W @ ds.nonzero(t[I] - t[J])


SPELLINGS = {
    "cut": ([0, 1], lambda x: (ds.cut(ADJACENCY, x), [ds.sum(x) == 12])),
    "Laplacian": ([0, 1], lambda x: (ds.quad_form(x, LAPLACIAN), [ds.sum(x) >= 11, 0.3 * ds.sum(1 - x) >= 3])),
    "spins": ([-1, 1], lambda s: (COSTS @ s - W @ (s[I] * s[J]), [ds.sum(s) == 0])),
    "squares": ([3, 8], lambda x: (W @ (x[I] - x[J]) ** 2, [SIZES @ x <= 5.5 * SIZES.sum()])),
    "one way": ([0, 1], lambda x: (W @ ds.pos(x[I] - x[J]), [ds.l0(x) == 11])),
    "fixed": ([0, 1], lambda x: (W @ abs(x[I] - x[J]), [ds.sum(x) == 12, x[0] == 1, x[5] == 0])),
    "linked": ([0, 1], lambda x: (W @ abs(x[I] - x[J]), [ds.sum(x) == 12, x[0] == x[1]])),
    "Potts": (WORDS, lambda t: (potts(t) + COSTS @ t, [ds.l0(t - word) >= 15 for word in WORDS])),
    "narrowed": (
        WORDS,
        lambda t: (potts(t), [*(SIZES @ ds.nonzero(t - word) >= 26 for word in WORDS), t[0] >= 4, t[1] == 6]),
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_is_read_as_the_same_function(name, rng):
    domain, write = SPELLINGS[name]
    search = searcher(*write(ds.Variable(N, domain=domain)))
    assert search.applies()
    partition, entries, levels = search._reading
    grid, program, offsets, verdicts = search.state.grid, search.search.program, [], set()
    for _ in range(150):
        labels = np.where(levels >= 0, rng.random(levels.shape), -1).argmax(axis=1).astype(np.int32)
        point = grid.lo.copy()
        point[entries] = grid.values[grid.ptr[entries] + levels[np.arange(len(labels)), labels]]
        if name == "linked" and point[0] != point[1]:
            continue
        read = partition.valued(labels, uncounted)
        offsets.append(read.cost - search.search.evaluate(point))
        verdicts.add((read.excess > 0, bool(program.constraints.violations(point).any())))
    assert np.ptp(offsets) < 1e-8
    assert verdicts == {(True, True), (False, False)}


OTHER_SHAPES = {
    "repelling": ([0, 1], lambda x: (-ds.cut(ADJACENCY, x), [ds.sum(x) == 12])),
    "ordered labels": ([0, 1, 2], lambda x: (ds.cut(ADJACENCY, x), [ds.l0(x) == 12])),
    "a sum of labels": ([0, 1, 2], lambda t: (potts(t), [ds.sum(t) == 20])),
    "two kinds of size": ([0, 1], lambda x: (ds.cut(ADJACENCY, x), [ds.sum(x) == 12, SIZES @ x <= 20])),
    "sizes of both signs": ([0, 1], lambda x: (ds.cut(ADJACENCY, x), [COSTS @ x >= 1])),
    "a joint constraint": ([0, 1], lambda x: (ds.cut(ADJACENCY, x), [ds.sum(x) == 12, x[:4] @ x[4:8] <= 1])),
}


@pytest.mark.parametrize("name", OTHER_SHAPES)
def test_other_shapes_are_declined(name):
    domain, write = OTHER_SHAPES[name]
    assert not searcher(*write(ds.Variable(N, domain=domain))).applies()


@pytest.mark.parametrize("seed", range(3))
def test_small_graphs_are_halved_as_well_as_by_enumeration(seed):
    rng = np.random.default_rng(seed)
    (i, j, weights), sizes, costs = random_edges(20, 40, rng), rng.integers(1, 2 + 9 * seed, 20), rng.normal(size=20)
    weights[:2] *= -1
    x = ds.Variable(20, domain=[0, 1])
    search = searcher(weights @ abs(x[i] - x[j]) + costs @ x, [sizes @ x == sizes.sum() // 2])
    assert search.applies()
    search.turn(3e7)
    half = (np.arange(1024)[:, None] >> np.arange(10)) & 1
    first, second = np.nonzero(np.add.outer(half @ sizes[:10], half @ sizes[10:]) == sizes.sum() // 2)
    points = np.hstack([half[first], half[second]]).astype(np.int8)
    assert search.search.value == pytest.approx(((points[:, i] != points[:, j]) @ weights + points @ costs).min())


@pytest.mark.parametrize("columns, k, least", [(60, 2, 30), (90, 3, 60)])
def test_a_grid_is_cut_along_straight_lines(columns, k, least, rng):
    (i, j), n = grid_edges(30, columns, rng), 30 * columns
    t = ds.Variable(n, domain=range(k))
    search = searcher(ds.l0(t[i] - t[j]), [ds.l0(t - label) == n - n // k for label in range(k)])
    assert search.applies()
    search.turn(1e8)
    labels = search.search.best.astype(int)
    assert (labels[i] != labels[j]).sum() == least
    assert (np.bincount(labels) == n // k).all()


def test_components_that_fill_a_half_are_not_cut():
    lengths = [170, 130, 110, 90, 60, 40]  # of paths
    i = np.setdiff1d(np.arange(600), np.cumsum(lengths) - 1)
    x = ds.Variable(600, domain=[0, 1])
    problem = ds.Problem(ds.Minimize(ds.sum(abs(x[i] - x[i + 1]))), [ds.sum(x) == 300])
    assert "partition the graph into 2 classes" in str(problem.explain())
    result = problem.solve()
    assert (result.value, result.status, result[x].sum()) == (0, "optimal", 300)


def test_coarse_graphs_and_moves_keep_their_accounts(rng):
    i, j, weights = random_edges(300, 500, rng)
    arcs = sp.csr_array((np.tile(weights, 2), (np.append(i, j), np.append(j, i))), shape=(300, 300))
    sizes, bias = rng.integers(0, 40, 300) * 1.0, rng.normal(size=300)
    graph = Graph(arcs.indptr.astype(np.int64), arcs.indices.astype(np.int32), arcs.data, sizes, bias)
    groups = rng.integers(2, size=300, dtype=np.int32)
    coarse, cluster = coarsened(graph, groups, 90.0, new_seed(rng), uncounted)
    assert len(set(zip(cluster, groups))) == coarse.n < 250 and coarse.size.max() <= 90
    halves = balanced(coarse, np.zeros(coarse.n, np.int32), Limits(2001, 2001), 3, new_seed(rng), uncounted)
    side = halves.side[cluster]
    assert sizes @ side == 2001
    assert halves.cost == pytest.approx(weights @ (side[i] != side[j]) + bias @ side)


@pytest.mark.parametrize("seed", range(4))
def test_sizes_that_are_not_whole_are_shared_among_many_classes(seed):
    rng, t = np.random.default_rng(seed), ds.Variable(70, domain=range(9))
    (i, j, weights), sizes = random_edges(70, 70, rng), rng.random(70)
    most = 1.02 * sizes.sum() / 9
    search = searcher(weights @ (t[i] != t[j]), [sizes @ (t == label) <= most for label in range(9)])
    assert search.applies()
    search.turn(2e7)
    assert np.bincount(search.search.best.astype(int), sizes).max() <= most + 1e-9
