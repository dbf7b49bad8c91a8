"""Proofs and bounds for dense quadratics, against enumeration and known values."""

import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from support.relaxed import quadratics
from test_relaxations import SEEDS, checked_kinds

import dsmodel as ds
from dsmodel.lattice.runtime.jit import uncounted
from dsmodel.solvers.bounds.quadratic import dense
from dsmodel.solvers.bounds.quadratic.definite import is_semidefinite


def least_by_halves(Q, c, values, usage=None, limit=0.0, equal=False):
    """Of x'Qx + c'x, by trying all the points of one half of the entries against all those of the other."""
    half = len(c) // 2
    a, b = (np.array(list(itertools.product(values, repeat=k)), float) for k in (half, len(c) - half))
    own = [((p @ Q[s, s]) * p).sum(axis=1) + p @ c[s] for p, s in ((a, slice(half)), (b, slice(half, None)))]
    totals = own[0][:, None] + own[1] + a @ (Q + Q.T)[:half, half:] @ b.T
    if usage is not None:
        used = (a @ usage[:half])[:, None] + b @ usage[half:]
        totals[used != limit if equal else used > limit] = np.inf
    return totals.min()


@pytest.mark.parametrize("family", [family.__name__ for family in quadratics.FAMILIES])
def test_branching_loses_no_point_where_a_listing_would_do(family, monkeypatch):
    monkeypatch.setattr(dense, "_WORTH_LISTING", 1e-5)
    for seed in SEEDS[: max(len(SEEDS) // 3, 2)]:
        checked_kinds.__wrapped__(family, 1000 + seed)


@pytest.mark.parametrize("values, n", [([0, 1], 23), ([-1, 1], 23), ([-1, 0, 2.5], 14)])
@pytest.mark.parametrize("sense", [None, "<=", "=="])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_an_indefinite_quadratic_is_proved_by_default(values, n, sense, scale):
    rng = np.random.default_rng(n)
    Q, c, usage = rng.normal(size=(n, n)), rng.normal(size=n), rng.integers(1, 5, n)
    x, limit = ds.Variable(n, domain=values), usage @ rng.choice(values[:2], n)
    constraints = {None: [], "<=": [usage @ x <= limit], "==": [usage @ x == limit]}[sense]
    result = ds.Problem(ds.Minimize(scale * (x @ Q @ x + c @ x)), constraints).solve()
    least = least_by_halves(Q, c, values, usage if sense else None, limit, sense == "==")
    assert (result.status, result.value) == ("optimal", pytest.approx(scale * least, rel=1e-9))


@pytest.mark.parametrize("weight", [1, 0.1, 1 / 3])
def test_evenly_spaced_values_let_the_bound_be_rounded(weight):
    """The relaxation gives 420.25, and no listing could get through the ties."""
    s = ds.Variable(41, domain=ds.Spin)
    laplacian = weight * nx.laplacian_matrix(nx.complete_graph(41)).toarray()
    for cut in s @ laplacian @ s / 4, weight * ds.cut(nx.complete_graph(41), (s + 1) / 2):
        result = ds.Maximize(cut).solve()
        assert (result.status, result.value) == ("optimal", pytest.approx(420 * weight))


@pytest.mark.parametrize("reach", [100, 10**6])
def test_an_ill_conditioned_fit_on_wide_ranges(reach):
    """A whole matrix of determinant 1 maps the lattice to itself, so the answer is a rounding."""
    rng = np.random.default_rng(3)
    A = (np.eye(8) + np.tril(rng.integers(-2, 3, (8, 8)), -1)) @ (np.eye(8) + np.triu(rng.integers(-2, 3, (8, 8)), 1))
    best, misses = rng.integers(-reach, reach, 8), rng.uniform(-0.45, 0.45, 8)
    x = ds.Variable(8, integer=True, bounds=(-reach, reach))
    result = ds.Minimize(ds.sum_squares(A @ x - (A @ best + misses))).solve()
    assert np.linalg.cond(A) > 1e3 and result.status == "optimal" and np.array_equal(result[x], best)


def test_wide_ranges_whose_walls_and_constraints_bind():
    rng = np.random.default_rng(1)
    A, x = rng.normal(size=(4, 4)) * [100, 30, 3, 1] @ rng.normal(size=(4, 4)), ds.Variable(4, domain=range(-22, 23))
    b, usage = A @ [30, -5, 12, -40], np.array([1, 2, -1, 3])
    for constraints, settings in ([], ()), ([usage @ x <= -70], (usage, -70)), ([usage @ x == 7], (usage, 7, True)):
        result = ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b)), constraints).solve()
        least = least_by_halves(A.T @ A, -2 * b @ A, range(-22, 23), *settings) + b @ b
        assert (result.status, result.value) == ("optimal", pytest.approx(least, rel=1e-7))


def test_a_large_cut_gets_the_semidefinite_bound():
    """On a strongly regular graph that bound is n times the Laplacian's largest eigenvalue, over 4."""
    graph = nx.line_graph(nx.complete_graph(30))
    result = ds.Maximize(ds.cut(nx.to_scipy_sparse_array(graph), ds.Variable(435, boolean=True))).solve()
    exact = 435 * (56 + 2) / 4
    assert result.value <= exact <= result.bound + 1 <= 1.02 * exact


@pytest.mark.parametrize("n, degree", [(50, 10), (900, 3), (900, 80)])
def test_definiteness_agrees_with_the_eigenvalues(n, degree):
    matrix = sp.random_array((n, n), density=degree / n / 2, random_state=0, format="csr")
    matrix = matrix + matrix.T
    least = np.linalg.eigvalsh(matrix.toarray())[0]
    for factor in 0.9999, 1.0001:
        assert is_semidefinite(matrix - factor * least * sp.eye_array(n), np.inf, uncounted) == (factor > 1)
