"""The branch and bound as a user meets it: gaps, pools, limits, its history, and one tree on several workers."""

import itertools
from concurrent.futures import Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest
from support.instances import SIGNS, least_squares, regression_data, spin_glass

import dsmodel as ds
from dsmodel.solvers import effort
from dsmodel.solvers.bounds.quadratic import dense
from dsmodel.solvers.proof import prover, tree


@pytest.fixture
def long_tree(monkeypatch):
    """A model of a few hundred nodes, and its optimum from a single listing."""
    model = spin_glass(52, seed=1)
    best = model.solve(["optimal"]).value
    monkeypatch.setattr(dense, "_WORTH_LISTING", 1e-2)
    return model, best


def test_a_gap_ends_the_search_and_is_no_proof():
    model = spin_glass()
    for method in "auto", "exact":
        result = model.solve(["local_optimum"], method=method, gap=0.3, time_limit=600)
        assert result.relative_gap == pytest.approx((result.value - result.bound) / -result.value)
        assert 0.01 < result.relative_gap <= 0.3 and "relative_gap" in repr(result)


def test_a_small_gap_is_reached_by_branching(long_tree):
    model, best = long_tree
    result = model.solve(method="exact", gap=0.03)
    assert result.bound <= best and result.relative_gap <= 0.03 and result.stats["nodes"] > 5


def test_the_relative_gap_without_a_bound_or_a_value():
    x = ds.Variable(40, boolean=True)
    black_box = ds.function(lambda v: float(np.sin(v @ np.arange(40))), x)
    assert ds.Minimize(black_box).solve().relative_gap is None
    assert ds.Problem(ds.Minimize(ds.sum(x)), [ds.sum(x) >= 41]).solve().relative_gap is None


@pytest.mark.parametrize("option", [{"gap": -0.1}, {"gap": np.inf}, {"gap": "1%"}, {"solutions": 0}])
def test_bad_options_are_named(option):
    with pytest.raises(ds.ModelError, match=next(iter(option))):
        spin_glass(5).problem.solve(**option)


def test_exact_at_its_default_limit_keeps_its_point_and_bound(monkeypatch):
    monkeypatch.setattr(effort, "EXACT_SECONDS", 0.5)
    with pytest.warns(UserWarning, match="time_limit"):
        result = spin_glass().solve(["limit"], method="exact")
    assert result.bound is None or result.bound < result.value


@pytest.mark.parametrize("goal, sign", [(ds.Minimize, 1), (ds.Maximize, -1)])
def test_the_bound_only_rises_and_is_shown(long_tree, goal, sign, capsys):
    model, best = long_tree
    result = goal(sign * model.expr).solve(method="exact", verbose=True)
    bounds = [sign * record.value for record in result.bound_history]
    assert len(bounds) > 3 and bounds == sorted(bounds) and bounds[-1] <= best + 1e-6
    assert "bound" in (bar := capsys.readouterr().err) and "gap" in bar
    drawn = ds.plots.history(result).lines[-1]
    assert len(set(drawn.get_ydata())) > 2 and drawn.get_ydata()[-1] == result.bound


def test_ctrl_c_in_the_tree_keeps_a_valid_bound(long_tree, monkeypatch):
    (model, best), calls, relax = long_tree, itertools.count(), dense.DenseQuadratic.relax

    def interrupted(*args):
        if next(calls) == 12:
            raise KeyboardInterrupt
        return relax(*args)

    monkeypatch.setattr(dense.DenseQuadratic, "relax", interrupted)
    result = model.solve(["limit"], method="exact")
    assert result.stats["interrupted"] and 1.3 * best < result.bound < best


def test_a_full_tree_dives_and_stops_growing(long_tree, monkeypatch):
    (model, best), sizes, visit = long_tree, [], tree.Tree.visit

    def watched(self, *args):
        sizes[-1] = max(sizes[-1], len(self._heap))
        return visit(self, *args)

    monkeypatch.setattr(tree.Tree, "visit", watched)
    for most in 1e9, 1e4:
        sizes.append(0)
        monkeypatch.setattr(tree, "_MOST_BYTES", most)
        assert model.solve(["optimal"], method="exact").value == pytest.approx(best)
    assert sizes[1] <= 5 and sizes[0] > 10


@pytest.mark.parametrize("n, method", [(4, "auto"), (11, "auto"), (11, "exact")])
def test_the_pool_holds_the_best_points_in_order(n, method):
    A, b = regression_data(n)
    points = np.array(list(itertools.product(SIGNS, repeat=n)))
    points = points[np.count_nonzero(points, axis=1) < n]
    values = np.sort(((points @ A.T - b) ** 2).sum(axis=1))
    x = ds.Variable(n, domain=SIGNS)
    result = ds.Problem(ds.Maximize(-ds.sum_squares(A @ x - b)), [ds.l0(x) <= n - 1]).solve(method, solutions=7)
    assert [-each.value for each in result.pool] == pytest.approx(values[:7])
    assert [((A @ each[x] - b) ** 2).sum() for each in result.pool] == pytest.approx(values[:7])
    assert [each.status for each in result.pool] == ["optimal"] + 6 * ["feasible"]
    assert np.array_equal(x.value, result[x])


@pytest.mark.parametrize("seed", range(3))
def test_a_pool_is_the_best_of_a_small_model_with_a_weak_bound(seed):
    rng, levels = np.random.default_rng(seed), [-2.5, 0, 0.1, 7]
    A = rng.normal(size=(5, 9))
    b = A @ rng.choice(levels, 9) + rng.normal(size=5)
    points = np.array(list(itertools.product(levels, repeat=9)))
    values = np.linalg.norm(points @ A.T - b, axis=1) + np.count_nonzero(np.diff(points), axis=1)
    x = ds.Variable(9, domain=levels)
    result = ds.Minimize(ds.norm(A @ x - b) + ds.l0(ds.diff(x))).solve(solutions=6)
    assert [each.value for each in result.pool] == pytest.approx(np.sort(values)[:6])


def test_a_time_limit_raises_the_bound_on_real_entries_too():
    x = ds.Variable(70, bounds=(0, 1))
    problem = ds.Minimize(x @ np.random.default_rng(0).normal(size=(70, 70)) @ x)
    assert problem.solve(time_limit=60, gap=0.002).relative_gap <= 0.002


def test_a_pool_has_no_more_members_than_there_are_points():
    x = ds.Variable(3, boolean=True)
    result = ds.Problem(ds.Minimize([1, 2, 2] @ x), [ds.sum(x) == 2]).solve(solutions=9)
    assert [(each.value, each.status) for each in result.pool] == [(3, "optimal"), (3, "optimal"), (4, "feasible")]
    assert len(least_squares(4).solve().pool) == 1


class Recording(ThreadPoolExecutor):
    """Keeps its futures. The task of number `dies_at` is lost, as with a dead process."""

    def __init__(self, dies_at=None):
        super().__init__(2)
        self.futures, self.dies_at = [], dies_at

    def submit(self, fn, /, *args, **kwargs):
        if len(self.futures) == self.dies_at:
            self.futures.append(Future())
            self.futures[-1].set_exception(BrokenProcessPool("the worker died"))
        else:
            self.futures.append(super().submit(fn, *args, **kwargs))
        return self.futures[-1]

    @property
    def visits(self):
        return sum(getattr(f.result(), "visits", 0) for f in self.futures if f.done() and not f.exception())


@pytest.mark.parametrize("options", [{"method": "exact"}, {"time_limit": 600}])
def test_workers_share_one_tree(long_tree, options, monkeypatch):
    model, best = long_tree
    monkeypatch.setattr(prover, "_WORTH_SHARING", 0)
    monkeypatch.setattr(effort, "PROOF_WORK", 0)
    monkeypatch.setattr(effort, "MOST_WORK", effort.LEAST_WORK)
    with Recording() as pool:
        result = model.solve(["optimal"], n_jobs=2, executor=pool, **options)
    assert result.value == pytest.approx(best) and 0 < pool.visits < result.stats["nodes"]


def test_a_lost_workers_nodes_are_taken_back(long_tree):
    model, best = long_tree
    with Recording(dies_at=2) as pool, pytest.warns(UserWarning, match="workers were lost"):
        assert model.solve(["optimal"], method="exact", n_jobs=2, executor=pool).value == pytest.approx(best)
