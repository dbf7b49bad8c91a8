"""The atoms of CVXPY and NumPy, and the textbook's set functions: values, classes, moves and solves."""

import itertools
import math
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import special
from support import plain

import dsmodel as ds
from dsmodel.compiler.compile import Compiler

RNG = np.random.default_rng(0)
N = 9
B = RNG.normal(size=(N, N))
KERNEL = B @ B.T / N + 0.2 * np.eye(N)  # with eigenvalues on both sides of 1
ARCS = RNG.integers(0, 4, (N, N)) * (RNG.random((N, N)) < 0.4)
COLUMNS = np.c_[RNG.normal(size=(6, 2)) @ RNG.normal(size=(2, 5)), np.zeros(6), RNG.normal(size=(6, 3))]
WEIGHTS = RNG.integers(0, 5, (3, N)) / 2
SUBSETS = np.array(list(itertools.product([0.0, 1.0], repeat=N)))

SET_FUNCTIONS = {
    "directed_cut": lambda m, z: m.directed_cut(ARCS, z),
    "log_det_subset": lambda m, z: m.log_det_subset(KERNEL, z),
    "mutual_information": lambda m, z: m.mutual_information(KERNEL, z),
    "rank": lambda m, z: m.rank(COLUMNS, z),
    "the best of weights": lambda m, z: m.sum(m.sum_largest(WEIGHTS * z, 2.5, axis=1)),
    "the best of scores": lambda m, z: m.sum_largest(WEIGHTS[0] * z + WEIGHTS[1], 3),
    "entropy": lambda m, z: m.entr(m.sum(z) / N) + m.entr(1 - m.sum(z) / N),
    "variance": lambda m, z: 9 * m.var(z),
}
SPELLINGS = [
    (ds.neg, lambda v: np.maximum(-v, 0)),
    (lambda x: ds.inv_pos(x + 3), lambda v: 1 / (v + 3)),
    (lambda x: ds.inv_pos(x + 3 + x - x), lambda v: 1 / (v + 3)),
    (lambda x: ds.entr(abs(x)), lambda v: special.entr(abs(v))),
    (lambda x: ds.kl_div(abs(x), x[0] + 3), lambda v: special.kl_div(abs(v), v[0] + 3)),
    (lambda x: ds.var(x, 0, True, 1), lambda v: v.var(0, keepdims=True, ddof=1)),
    (lambda x: ds.std(x, axis=1), lambda v: v.std(1)),
    (lambda x: ds.pnorm(x, 3), lambda v: np.linalg.norm(v.ravel(), 3)),
    (lambda x: ds.pnorm(x, "inf", 0, True), lambda v: abs(v).max(0, keepdims=True)),
    (lambda x: ds.pnorm(x + 3, -2, axis=1), lambda v: np.linalg.norm(v + 3, -2, 1)),
    (lambda x: ds.sum_largest(x, 5), lambda v: np.sort(v, None)[-5:].sum()),
    (lambda x: ds.sum_largest(x, 0.5, axis=1), lambda v: v.max(1) / 2),
    (lambda x: ds.sum_smallest(x, 2.5, 0, True), lambda v: [[1, 1, 0.5]] @ np.sort(v, 0)),
    (lambda x: ds.sum_largest(np.arange(3)[:, None] * (x > 0), 2, 0), lambda v: [0, 1, 2] @ (v > 0)),
    (lambda x: ds.geo_mean(abs(x), axis=0), lambda v: abs(v).prod(0) ** (1 / 3)),
    (lambda x: ds.geo_mean(x[0] + 3, [1, 0, 2, 1]), lambda v: ((v[0] + 3) ** [0.25, 0, 0.5, 0.25]).prod()),
    (lambda x: ds.quad_over_lin(x, x[0, 0] + 3), lambda v: (v**2).sum() / (v[0, 0] + 3)),
    (ds.vec, lambda v: v.T.ravel()),
]
BOTH_WAYS = [
    *(np.sign, np.floor, np.ceil, np.cumsum, np.var, np.std, np.diag, np.trace, special.expit),
    lambda x: np.floor(x[0] - 2.5 * x[1]),
    lambda x: np.ceil(x / 100),
    lambda x: np.ceil(1000 * (x > 0) / -7),
    lambda x: x.var(1, ddof=1),
    lambda x: (x > 0).std(axis=0, keepdims=True),
    lambda x: x.cumsum(0) + x.trace(1),
    lambda x: special.rel_entr(abs(x), 2),
    lambda x: np.kron(x, [[1, -2]]),
    lambda x: np.kron(x[0], x),
    *(
        lambda x, mode=mode, size=size: np.convolve(np.arange(1.0, size), x[0], mode)
        for mode in ("full", "same", "valid")
        for size in (3, 4, 7)
    ),
    lambda x: np.convolve(x[0], x[1]),
]


@pytest.mark.parametrize(("atom", "truth"), [*SPELLINGS, *zip(BOTH_WAYS, BOTH_WAYS)])
def test_values_as_written_and_as_compiled(atom, truth):
    x = ds.Variable((3, 4), domain=[-2, -0.5, 0, 1, 1.25], name="x")
    point = np.random.default_rng(1).choice([-2, -0.5, 0, 1, 1.25], (3, 4))
    x.value, expr, expected = point, atom(x), truth(point)
    assert expr.shape == np.shape(expected) and np.allclose(expr.value, expected)
    assert np.allclose(pickle.loads(pickle.dumps(expr)).value, expected) and "x" in str(expr)
    weights = np.random.default_rng(2).normal(size=expr.shape)
    with np.errstate(all="ignore"):
        terms = Compiler(ds.sum(weights * expr)).program().objective
    assert terms.constant + terms.at(point.ravel()) == pytest.approx(np.sum(weights * expected))


def test_a_long_variance_reads_each_entry_twice():
    k = ds.Variable(20_000, domain=[1000, 1000.5, 1003])
    k.value = np.random.default_rng(0).choice([1000, 1000.5, 1003], k.size)
    assert k.var().value == pytest.approx(k.value.var(), rel=1e-12) and k.var().is_submodular()


def test_rounding_forgives_round_off_and_takes_parameters():
    z, p = ds.Variable(3, boolean=True), ds.Parameter(value=-1.5)
    z.value = [1, 1, 1]
    assert ds.floor([0.7, 0.2, 0.1] @ z).value == 1 == math.ceil([0.1, 0.2, 0] @ z / 0.3).value
    assert (ds.floor(p).value, ds.ceil(p).value) == (-2, -1)


@pytest.mark.parametrize("name", SET_FUNCTIONS)
def test_a_set_function_has_the_values_and_the_class_of_its_definition(name):
    z = ds.Variable(N, boolean=True)
    expr, values = SET_FUNCTIONS[name](ds, z), np.array([SET_FUNCTIONS[name](plain, s) for s in SUBSETS])
    for z.value, value in zip(SUBSETS[::7], values[::7]):
        assert expr.value == pytest.approx(value, abs=1e-12)
    cube = values.reshape((2,) * N)
    mixed = [np.diff(np.diff(cube, axis=i), axis=j).ravel() for i, j in itertools.combinations(range(N), 2)]
    assert np.max(mixed) < 1e-12 and np.min(mixed) < -1e-3 and ds.classify(expr).kind == "submodular"


@pytest.mark.parametrize("name", SET_FUNCTIONS)
@pytest.mark.parametrize("method", ["greedy", "exact"])
def test_a_set_function_is_maximised_with_a_true_bound(name, method):
    z, prices = ds.Variable(N, boolean=True), np.linspace(-0.2, 0.3, N)
    best = max(SET_FUNCTIONS[name](plain, s) - prices @ s for s in SUBSETS if s.sum() <= 4)
    result = ds.Problem(ds.Maximize(SET_FUNCTIONS[name](ds, z) - prices @ z), [z.sum() <= 4]).solve(method=method)
    assert result.value == pytest.approx(SET_FUNCTIONS[name](plain, z.value) - prices @ z.value)
    assert result.value - 1e-9 <= best <= result.bound + 1e-9 and (method == "greedy" or result.status == "optimal")


def test_classes_are_proved_at_any_size():
    rng, z = np.random.default_rng(0), ds.Variable(700, boolean=True)
    band = sp.diags_array([0.2, 0.5, 0.2], offsets=[-1, 0, 1], shape=(700, 700))
    for expr in (
        ds.log_det_subset(band, z),
        ds.mutual_information(band, z),
        ds.rank(rng.normal(size=(8, 700)), z),
        ds.sum_largest(rng.random(700) * z, 5),
        -ds.sum_smallest(ds.Variable(700, bounds=(-1, 1)), 5),
    ):
        assert ds.classify(expr).kind == "submodular"


def test_a_directed_cut_is_minimised_by_one_cut():
    graph = nx.gnp_random_graph(80, 0.1, 0, directed=True)
    for (*_, data), weight in zip(graph.edges(data=True), np.random.default_rng(0).integers(1, 9, 1000)):
        data["weight"] = weight
    z = ds.Variable(80, boolean=True)
    problem = ds.Problem(ds.Minimize(ds.directed_cut(graph, z)), [z[0] == 1, z[1] == 0])
    result = problem.solve()
    assert result.status == "optimal" and result.value == nx.minimum_cut_value(graph, 0, 1, "weight")
    assert "one exact min-cut" in str(problem.explain())


def test_direction_in_graphs():
    with pytest.warns(UserWarning, match="directed_cut"):
        assert ds.cut(nx.DiGraph([(0, 1)]), [0, 1]).value == 1
    assert ds.directed_cut(nx.path_graph(3), [0, 1, 0]).value == 2
    assert ds.directed_cut(nx.MultiDiGraph([(0, 1), (0, 1), (1, 0)]), [1, 0]).value == 2


def test_data_in_any_units_and_with_labels():
    units, s = 10.0 ** np.arange(-4, 5), SUBSETS[333]
    scaled = KERNEL * np.outer(units, units)
    assert ds.log_det_subset(scaled, s).value == pytest.approx(plain.log_det_subset(scaled, s))
    assert ds.mutual_information(scaled, s).value == pytest.approx(plain.mutual_information(KERNEL, s))
    assert ds.rank(sp.csr_array(COLUMNS * units), s).value == plain.rank(COLUMNS, s)
    assert ds.rank(np.zeros((2, N)), s).value == 0
    z, names = ds.Variable(N, boolean=True), list("abcdefghi")
    result = ds.Maximize(ds.log_det_subset(pd.DataFrame(KERNEL, names, names), z)).solve()
    assert list(result.to_series(z).index) == names


def test_the_mean_of_the_worst_losses_is_a_linear_program():
    from scipy.optimize import linprog

    losses, x = np.random.default_rng(0).normal(size=(60, 8)), ds.Variable(8, bounds=(0, 1))
    rows, total = np.c_[losses, -np.ones(60), -np.eye(60)], [np.arange(69) < 8]
    bounds = [(0, 1)] * 8 + [(None, None)] + [(0, None)] * 60
    best = linprog(np.r_[np.zeros(8), 6, np.ones(60)], rows, np.zeros(60), total, [1], bounds).fun
    result = ds.Problem(ds.Minimize(ds.sum_largest(losses @ x, 6)), [x.sum() == 1]).solve()
    assert result.status == "optimal" and result.value == pytest.approx(best)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda z: ds.classify(z.mean() * ds.log(z.mean())), "entr"),
        (lambda z: ds.log([0.0, 1.0]).value, "entr"),
        (lambda z: ds.classify(ds.entr(z[0] - 1)), r"entr\(.*>= 0"),
        (lambda z: ds.classify(ds.inv_pos(z[0] - 2)), r"inv_pos\(.* is undefined"),
        (lambda z: ds.classify(ds.geo_mean(z - 1)), r"geo_mean\(.* is undefined"),
        (lambda z: ds.classify(ds.pnorm(z - 2, -1)), r"pnorm\(.* is undefined"),
        (lambda z: ds.log_det_subset(np.ones((3, 3)), z), "not positive definite"),
        (lambda z: ds.log_det_subset(-np.eye(3), z), "not positive definite"),
        (lambda z: ds.mutual_information(2 - np.eye(3), z), "not positive definite"),
        (lambda z: ds.mutual_information(np.tri(3), z), "not symmetric"),
        (lambda z: ds.log_det_subset(np.eye(3), 2 * z), "0 or 1"),
        (lambda z: ds.rank(np.eye(4), z), "4 columns"),
        (lambda z: ds.rank(z, np.eye(3)), "swap"),
        (lambda z: ds.rank([[1, 1, 1], [1, 1 + 1e-9, 1]], z), "nearly dependent"),
        (lambda z: ds.sum_largest(z, 4), "at most 3"),
        (lambda z: ds.sum_smallest(z, 0), "above 0"),
        (lambda z: ds.sum_largest(z, ds.Parameter(value=2)), "plain number"),
        (lambda z: ds.floor(ds.Variable()), "integer variable"),
        (lambda z: ds.std(z, ddof=3), "ddof"),
        (lambda z: ds.geo_mean(z, [1, -1, 1]), "weight of 0 or more"),
        (lambda z: ds.pnorm(z, 0), "l0"),
        (lambda z: ds.quad_over_lin(z, z + 1), "scalar"),
        (lambda z: ds.convolve(np.eye(3), z), "two vectors"),
        (lambda z: ds.cumsum(z, 1), "not an axis"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(ds.ModelError, match=message):
        mistake(ds.Variable(3, boolean=True))
