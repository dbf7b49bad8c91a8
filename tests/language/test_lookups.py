"""Indexing by expressions, tables of whole numbers, and `nearest`."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from support import plain

import dsmodel as ds

KEYS = [
    lambda t: (t[0], t[1], t[2]),
    lambda t: t,
    lambda t: (t[:, None], t),
    lambda t: (slice(1, None), t[0]),
    lambda t: (t[0], slice(None), t),
    lambda t: (Ellipsis, t - 3),
    lambda t: (None, t - 1, 2, [0, 4, 1]),
    lambda t: (np.array([True, False, True]), Ellipsis, t[:2] + t[2]),
    lambda t: ([t[2], 1], None, slice(None, None, -2)),
]


@pytest.mark.parametrize("kind", ["constant", "parameter", "variable"])
@pytest.mark.parametrize("key", KEYS)
def test_an_index_that_holds_entries_picks_what_numpy_does(key, kind):
    rng = np.random.default_rng(0)
    data, t = rng.integers(0, 9, (3, 4, 5)), ds.Variable(3, domain=range(3))
    source = {"constant": ds.Constant(data), "parameter": ds.Parameter(data.shape)}.get(kind)
    source = ds.Variable(data.shape, domain=range(9)) if source is None else source
    if kind != "constant":
        source.value = data
    picked = source[key(t)]
    weights = rng.integers(1, 99, picked.shape)
    terms = ds.Problem(ds.Minimize(ds.sum(weights * picked)))._compiler.program().objective
    for t.value in rng.integers(0, 3, (5, 3)):
        right, point = data[key(t.value.astype(int))], np.append(t.value, data)[: terms.entries.n]
        assert np.array_equal(picked.value, right)
        assert terms.at(point) + terms.constant == np.sum(weights * right)


def test_a_quadratic_assignment_stores_its_matrix_once():
    F, D = np.random.default_rng(0).integers(1, 9, (2, 100, 100))
    p = ds.Variable(100, domain=range(100))
    circuit = ds.Problem(ds.Minimize(ds.sum(F * ds.Constant(D)[p[:, None], p])))._compiler.lowered.circuit
    (layer,) = circuit.layers
    assert layer.count == len(layer.gate.cells) == 100**2 and layer.args.matrix.nnz <= 2 * 100**2


def test_a_quadratic_assignment_follows_its_parameter():
    rng, p, D = np.random.default_rng(0), ds.Variable(5, domain=range(5)), ds.Parameter((5, 5))
    F = rng.integers(0, 9, (5, 5))
    problem = ds.Problem(ds.Minimize(ds.sum(F * D[p[:, None], p])), [ds.all_different(p)])
    for D.value in rng.integers(0, 9, (2, 5, 5)):
        assert problem.solve().value == min(np.sum(F * D.value[np.ix_(q, q)]) for q in itertools.permutations(range(5)))


def test_sparse_data_and_a_parameter_as_an_index():
    t, row = ds.Variable(domain=range(3)), ds.Parameter(value=-1)
    goal = ds.Maximize(ds.Constant(sp.csr_array([[0, 4, 0], [1, 0, 7]]))[row, t])
    assert goal.solve().value == 7
    row.value = 2
    with pytest.raises(IndexError, match="0 to 1"):
        goal.solve()


@pytest.mark.parametrize(
    ("write", "hint"),
    [
        (lambda D, t: D[t[0], t[1]], "ds.Constant"),
        (lambda D, t: D[:, t], "ds.Constant"),
        (lambda D, t: ds.Constant(D)[t + 1], "from 1 to 3"),
        (lambda D, t: ds.Constant(D)[t / 2], "whole number"),
        (lambda D, t: ds.Constant(D)[t > 0], "ds.where"),
        (lambda D, t: ds.Constant(D)[ds.Variable(3, boolean=True)], "ds.where"),
        (lambda D, t: ds.Constant(D)[t, t, t], "too many"),
        (lambda D, t: ds.table([1, 2, 3], t.sum()), "from 0 to 6"),
        (lambda D, t: ds.nearest(D, t), "0 or 1"),
        (lambda D, t: ds.nearest(D + np.inf, t > 0), "all inf"),
    ],
)
def test_a_lookup_that_cannot_work_says_why(write, hint):
    with pytest.raises(ds.ModelError, match=hint):
        write(np.eye(3), ds.Variable(3, domain=range(3)))


def test_a_table_of_a_formula_starts_at_its_least_value_or_at_zero():
    x = ds.Variable(2, domain=[1, 2])
    x.value = [1, 2]
    assert ds.table([20, 30, 40], x.sum()).value == ds.table([0, 10, 20, 30, 40], x.sum()).value == 30
    assert ds.Constant([5, 6, 7])[np.clip(4 * x[0] - x[1], 0, 2)].value == 7


@pytest.mark.parametrize("look_up", [ds.table, lambda values, at: ds.Constant(values)[at]])
@pytest.mark.parametrize(("shape", "kind"), [(np.sqrt, "submodular"), (np.square, "supermodular"), (np.cos, "neither")])
def test_a_table_of_a_long_sum_has_the_class_of_its_shape(look_up, shape, kind):
    z, gains = ds.Variable(30, boolean=True), np.random.default_rng(0).random(30)
    values = shape(np.arange(31.0)) * (0.01 if shape is np.square else 3)
    assert ds.classify(look_up(values, z.sum())).kind == kind
    terms = ds.Problem(ds.Minimize(look_up(values, z.sum()) - gains @ z))._compiler.program().objective
    for point in np.tril(np.ones((31, 30)), -1):
        assert terms.at(point) + terms.constant == pytest.approx(values[int(point.sum())] - gains @ point, abs=1e-12)


@pytest.mark.parametrize("unserved", [0, 0.5])
@pytest.mark.parametrize("rent", [0.2, 100])
def test_nearest_against_enumeration(rent, unserved):
    rng = np.random.default_rng(1)
    costs = np.where(rng.random((9, 7)) < unserved, np.inf, rng.normal(size=(9, 7)))
    z = ds.Variable(7, boolean=True)
    points = np.array(list(itertools.product([0, 1], repeat=7)))
    served, right = ds.nearest(costs, z), np.array([plain.nearest(costs, point) for point in points])
    for z.value, value in zip(points[::5], right[::5]):
        assert served.value == pytest.approx(value)
    assert ds.Minimize(served + rent * z.sum()).solve().value == pytest.approx(min(right + rent * points.sum(axis=1)))
    assert ds.Maximize(served).solve().value == pytest.approx(right[np.isfinite(right)].max())
    assert ds.Problem(ds.Minimize(served), [z.sum() == 0]).solve().status == "infeasible"


@pytest.mark.parametrize("reach", [np.inf, 0.5])
def test_nearest_is_supermodular_and_keeps_the_bound_of_a_location_model(reach):
    clients, sites = np.random.default_rng(0).random((2, 40, 2))
    costs, z = np.linalg.norm(clients[:, None] - sites, axis=2), ds.Variable(40, boolean=True)
    served = ds.nearest(np.where(costs > reach, np.inf, costs), z)
    assert served.is_supermodular()
    assert ds.Problem(ds.Minimize(served), [z.sum() <= 5]).solve().status == "optimal"


CHAINS = [
    lambda D, p: D[p][:, p],
    lambda D, p: D[:, p][p],
    lambda D, p: D[np.ix_(p, p)],
    lambda D, p: D[np.ix_([True, False, True, True], p[1:])],
    lambda D, p: D[p].T[p].T,
    lambda D, p: D[p][:, ::-1][1:, p[:2]],
    lambda D, p: D[p[0]][p[1]],
    lambda D, p: D[p][2][p],
    lambda D, p: D[p][p],
    lambda D, p: D[p][:, [0, 3, 1, 2]][:, p],
    lambda D, p: D[p][np.arange(4), p],
    lambda D, p: D[p][:, p][p],
]


@pytest.mark.parametrize("chain", CHAINS)
def test_indices_in_several_steps_pick_what_numpy_does(chain):
    rng = np.random.default_rng(0)
    data, p = rng.integers(0, 99, (4, 4)), ds.Variable(4, domain=range(4))
    picked = chain(ds.Constant(data), p)
    weights = rng.integers(1, 99, picked.shape)
    terms = ds.Problem(ds.Minimize(ds.sum(weights * picked)))._compiler.program().objective
    for p.value in rng.integers(0, 4, (5, 4)):
        right = chain(data, p.value.astype(int))
        assert np.array_equal(picked.value, right)
        assert terms.at(p.value) + terms.constant == np.sum(weights * right)


@pytest.mark.parametrize("chain", CHAINS[:3])
def test_every_spelling_of_a_permuted_matrix_is_one_lookup(chain):
    F, D = np.random.default_rng(0).integers(1, 9, (2, 6, 6))
    p, D = ds.Variable(6, domain=range(6)), ds.Constant(D)
    (layer,), (direct,) = (
        ds.Problem(ds.Minimize(ds.sum(F * picked)))._compiler.lowered.circuit.layers
        for picked in (chain(D, p), D[p[:, None], p])
    )
    assert type(layer.gate) is type(direct.gate) and (layer.args.matrix != direct.args.matrix).nnz == 0


def test_a_mask_is_refused_in_an_open_mesh_too():
    z = ds.Variable(3, domain=ds.Binary)
    for mask in (z, z == 1):
        with pytest.raises(TypeError, match="cannot pick elements"):
            ds.Constant(np.eye(3))[np.ix_(mask, mask)]


def test_pandas_labels_survive_indexing():
    frame = pd.DataFrame(np.arange(9).reshape(3, 3), index=list("cab"), columns=list("bca"))
    D, t = ds.Constant(frame), ds.Variable(2, domain=list("abc"))
    for t.value in itertools.product("abc", repeat=2):
        right = frame.loc[t.value, t.value].to_numpy()
        assert np.array_equal(D[t][:, t].value, right) and np.array_equal(D[np.ix_(t, t)].value, right)
        assert D[t[0]][t[1]].value == right[0, 1]
        assert np.array_equal(D[0][t].value, frame.iloc[0][t.value])


@pytest.mark.parametrize("labels", [[2, 0, 1], [30, 10, 20]])
def test_numbers_as_pandas_labels_are_never_passed_over_in_silence(labels):
    series, t = pd.Series([5, 1, 9], labels), ds.Variable(domain=sorted(labels))
    named = ds.Variable(domain=ds.Categorical(sorted(labels)))
    with pytest.warns(UserWarning, match="sort_index"):
        by_rank = ds.table(series, t)
    with pytest.raises(IndexError, match="Categorical"):
        ds.Constant(series)[t]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        by_label = [ds.table(series.sort_index(), t), ds.table(series, named), ds.Constant(series)[named]]
        unrelated = [ds.table(series.set_axis([7, 2, 8]), t), ds.table(series.reset_index(drop=True), t)]
    t.value = named.value = min(labels)
    assert [each.value for each in (by_rank, *unrelated, *by_label)] == [5, 5, 5, 1, 1, 1]


COSTS = np.arange(12).reshape(3, 4) ** 2 % 7
RECIPES = [
    lambda t: (t + 1) % 3,
    lambda t: (t - 2) // 2 + np.mod(t.sum(), -3),
    lambda t: t // 2 == t[0] // 2,
    lambda t: np.bincount(t, minlength=5),
    lambda t: np.bincount(t, weights=[3, 1, 2], minlength=4),
    lambda t: np.triu(np.equal.outer(t, t), 1),
    lambda t: np.tril(np.subtract.outer([1, 2, 5], t)),
    lambda t: np.subtract.outer(t, [1, 2, 5]).diagonal(1),
    lambda t: np.append(t, t[0]),
    lambda t: np.take(np.outer(t, t), [2, 0], axis=-1),
    lambda t: np.take_along_axis(COSTS, t[:, None], axis=1),
    lambda t: np.choose(t, [5, t[0], COSTS[:, 1], -t]),
    lambda t: np.select([t > 2, t > 0], [7, t], -1),
    lambda t: np.array_equal(t[:2], t[1:]),
]


@pytest.mark.parametrize("recipe", RECIPES)
def test_numpys_ways_to_count_and_pick_give_what_numpy_does(recipe):
    rng, t = np.random.default_rng(0), ds.Variable(3, domain=range(4))
    found = recipe(t)
    weights = rng.integers(1, 99, found.shape)
    terms = ds.Problem(ds.Minimize(ds.sum(weights * found)))._compiler.program().objective
    for t.value in [[3, 3, 3], *rng.integers(0, 4, (5, 3))]:
        right = recipe(t.value.astype(int))
        assert np.array_equal(found.value, right)
        assert terms.at(t.value) + terms.constant == np.sum(weights * right)


def test_remainders_print_as_written_and_need_whole_numbers():
    t = ds.Variable(domain=range(9), name="t")
    assert str(2 * ((t + 1) % 3) + t // 4) == "2 * ((t + 1) % 3) + t // 4"
    assert r"\lfloor" in (t % 5 // 4)._repr_latex_()
    for wrong in (lambda: t / 2 % 2, lambda: 5 % t, lambda: t // 0, lambda: ds.Variable(integer=True) % 2):
        with pytest.raises(ds.ModelError):
            wrong()


def test_a_dict_is_read_by_key():
    u, job = ds.Variable(domain=[10, 20, 30]), ds.Variable(domain=["b", "a"])
    pairs = {(name, size): ord(name) * size for name in "ab" for size in (30, 10, 20, 40)}
    for u.value, job.value in itertools.product([10, 20, 30], "ab"):
        assert ds.table({30: 7, 10: 8, 20: 9}, u).value == {30: 7, 10: 8, 20: 9}[u.value]
        assert ds.table(pairs, job, u).value == pairs[job.value, u.value]
    with pytest.raises(ds.ModelError, match="a key for each"):
        ds.table({30: 7, 10: 8, 25: 9}, u)
    with pytest.raises(ds.ModelError, match="nothing for"):
        ds.table({("a", "a"): 1, ("b", "b"): 2}, job, job)


def test_a_tables_rows_name_the_entries():
    frame = pd.DataFrame([[4, 1], [2, 3]], index=["ann", "bob"], columns=["wash", "cook"])
    job = ds.Variable(2, domain=["cook", "wash"])
    result = ds.Minimize(ds.table(frame, job).sum()).solve()
    assert result.to_series(job).to_dict() == {"ann": "cook", "bob": "wash"}
