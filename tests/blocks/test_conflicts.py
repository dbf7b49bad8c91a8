"""Finding a first point, and naming the constraints to blame when there is none."""

import itertools
import pickle

import numpy as np
import pytest

import dsmodel as ds
from dsmodel.solvers.claims import NO_POINT
from dsmodel.solvers.conflicts import deletion
from dsmodel.solvers.exact import milp
from dsmodel.solvers.exact.feasibility import MeteredHighs, linear_part

POINTS = np.array(list(itertools.product(range(3), repeat=5)))


def random_conditions(random, xp):
    """Functions of a matrix with a point in each row; `xp` is NumPy or dsmodel."""
    (i, j, k), A, b = random.integers(5, size=(3, 3)), random.integers(-2, 3, (5, 3)), random.integers(-1, 5, 3)
    return [
        lambda x: x @ A <= b,
        lambda x: x @ A[:, 0] == b[0],
        lambda x: xp.abs(x[..., i] - x[..., (i + 1) % 5]) >= 1,
        lambda x: x[..., i] * x[..., j] + x[..., k] >= b - 2,
        lambda x: xp.abs(x @ A) >= 2,
        lambda x: (x[..., i] != b) & ((x[..., j] >= 1) | (x[..., k] == 0)),
        lambda x: xp.maximum(x[..., j], x[..., k] - 1) == b % 3,
    ]


@pytest.mark.parametrize("seed", range(12))
def test_conflicts_are_infeasible_and_irreducible_by_enumeration(seed):
    x = ds.Variable(5, domain=range(3))
    constraints = [condition(x) for condition in random_conditions(np.random.default_rng(seed), ds)]
    holds = [condition(POINTS) for condition in random_conditions(np.random.default_rng(seed), np)]
    conflict = ds.Problem(ds.Minimize(ds.sum(x)), constraints).solve().conflict
    assert (conflict is None) == np.column_stack(holds).all(axis=1).any()
    if conflict is not None:
        assert all(named is constraints[place] for named, place in zip(conflict, conflict.positions, strict=True))
        named = zip(conflict.positions, conflict.elements, strict=True)
        columns = np.column_stack([holds[place][(slice(None), *at)] for place, elements in named for at in elements])
        assert not columns.all(axis=1).any() and conflict.is_irreducible
        assert all(np.delete(columns, k, axis=1).all(axis=1).any() for k in range(columns.shape[1]))


@pytest.mark.parametrize("domain", [ds.Integers(0, 2), ds.Interval(0, 2), ds.Integers(0, 5000)])
@pytest.mark.parametrize("seed", range(4))
def test_the_form_for_highs_keeps_just_the_feasible_points(seed, domain):
    random, x = np.random.default_rng(seed), ds.Variable(5, domain=domain)
    holds = [condition(POINTS) for condition in random_conditions(np.random.default_rng(seed), np)]
    conditions = random_conditions(np.random.default_rng(seed), ds)
    for kind in (2, 4, 6):
        holding = holds[kind].all(axis=1)
        for point in np.argsort(holding + random.random(len(POINTS)))[[0, -1]]:
            program = ds.Problem(ds.Minimize(0), [conditions[kind](x), x == POINTS[point]])._compiler.program()
            chosen, form = linear_part(program.entries, program.constraints)
            answer = MeteredHighs(form).solve(True, lambda work: None, None)
            assert chosen.all() and (answer.bound == NO_POINT) == (not holding[point])


def test_a_cycle_is_picked_out_of_a_large_model():
    random, start = np.random.default_rng(0), ds.Variable(400, bounds=(0, 1e4), name="start")
    before, after = np.sort(random.choice(np.arange(10, 400), (2, 1500)), axis=0)
    before, after = np.append(before[before < after], [1, 2, 3]), np.append(after[before < after], [2, 3, 1])
    order, budget = start[before] + 1 <= start[after], ds.sum_squares(start) <= 1e9
    result = ds.Problem(ds.Minimize(ds.max(start)), [budget, order]).solve()
    last = len(before) - 1
    assert (result.conflict.positions, result.conflict.elements) == ([1], [[(last - 2,), (last - 1,), (last,)]])
    assert result.conflict.is_irreducible and order in result.conflict and budget not in result.conflict
    assert str(result).endswith(f", at [{last - 2}], [{last - 1}], [{last}]") and "\n" not in repr(result)
    assert str(pickle.loads(pickle.dumps(result)).conflict) == str(result.conflict)


def test_gaps_and_forbidden_cells_belong_to_the_domains():
    y = ds.Variable(2, domain=ds.Interval(0, 1) | ds.Interval(5, 6))
    assert ds.Problem(ds.Minimize(y[0]), [y[0] >= 2, y[1] >= 2, y[0] <= 4]).solve().conflict.positions == [0, 2]
    x = ds.Variable(2, domain=range(2))
    differ = ds.Minimize(ds.table([[np.inf, 1], [2, np.inf]], x[0], x[1]))
    result = ds.Problem(differ, [x[0] <= 1, x[0] == x[1]]).solve()
    assert result.conflict.positions == [1] and "objective forbids" in str(result)


def test_each_value_of_a_path_has_its_own_conflict():
    x, need = ds.Variable(3, boolean=True), ds.Parameter()
    results = ds.Problem(ds.Minimize(x[0]), [x.sum() >= need, x[0] + x[1] <= 1]).path(need, [2, 3, 4])
    assert [each.conflict and each.conflict.positions for each in results] == [None, [0, 1], [0]]


def test_a_conflict_that_is_cut_short_claims_no_more_than_the_proof(monkeypatch):
    monkeypatch.setattr(deletion, "_WORK", 0)
    monkeypatch.setattr(deletion, "_PROOFS", 0)
    x = ds.Variable(3, boolean=True)
    conflict = ds.Problem(ds.Minimize(x[0]), [x[0] <= 1, x.sum() >= 4]).solve().conflict
    assert conflict.positions == [0, 1] and not conflict.is_irreducible and "fewer may be enough" in str(conflict)


@pytest.mark.parametrize("options", [{}, {"time_limit": 60}, {"method": "exact"}])
def test_highs_finds_a_point_that_the_search_misses(options, monkeypatch):
    """Its early try is taken away, so that each later one is needed."""
    monkeypatch.setattr(milp.LinearModel, "branch", lambda self: None)
    monkeypatch.setattr("dsmodel.solvers.effort.CONSTRAINED_FACTOR", 1)
    random, x = np.random.default_rng(0), ds.Variable(40, boolean=True)
    A = random.integers(-50, 50, (34, 40))
    b, loss = A @ random.integers(0, 2, 40), ds.sum(ds.logistic(random.normal(size=(5, 40)) @ x))
    result = ds.Problem(ds.Minimize(loss), [A @ x == b, loss <= 1e3]).solve(callback=lambda progress: True, **options)
    assert (A @ result[x] == b).all()
