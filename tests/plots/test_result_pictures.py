"""Convergence and paths show what the results hold."""

import numpy as np
import pytest

import dsmodel as ds


@pytest.mark.parametrize("goal", [ds.Minimize, ds.Maximize])
def test_convergence_has_each_improvement_under_its_stage(goal, rng):
    x, Q, seen = ds.Variable(40, domain=ds.Spin), rng.normal(size=(40, 40)), []
    result = goal(ds.quad_form(x, Q)).solve(
        start={x: np.ones(40)}, callback=lambda best: seen.append((best.stage, best[x] @ Q @ best[x]))
    )
    ax = ds.plots.convergence(result, against="improvements")
    stages = [line for line in ax.lines[1:] if not line.get_label().startswith("bound")]
    marks = sorted((at, line.get_label(), value) for line in stages for at, value in line.get_xydata())
    assert len(stages) > 1
    assert [mark[1:] for mark in marks] == [(stage, pytest.approx(value)) for stage, value in seen]
    assert f"bound {result.bound:.6g}" in ax.get_legend().get_texts()[-1].get_text()
    assert ds.plots.convergence(result).lines[0].get_xydata()[-1] == pytest.approx(
        [result.stats["seconds"], result.value]
    )


def test_path_is_hard_thresholding_in_the_order_of_the_parameter():
    target, lam, x = np.array([3.0, 2, 1]), ds.Parameter(), ds.Variable(3, domain=range(4), name="x")
    results = ds.Problem(ds.Minimize(ds.sum_squares(x - target) + lam * ds.l0(x))).path(lam, [5, 0.1, 20, 2])
    ax, weights = ds.plots.path(results, lam, x), np.array([0.1, 2, 5, 20])
    for line, entry in zip(ax.lines, target, strict=True):
        assert line.get_xdata().tolist() == weights.tolist()
        assert line.get_ydata().tolist() == np.where(entry**2 > weights, entry, 0).tolist()
    assert ax.get_xscale() == "log"
    values = ds.plots.path(results, lam).lines[0].get_ydata()
    assert values == pytest.approx(np.minimum(target**2, weights[:, None]).sum(axis=1))


def test_an_infeasible_value_leaves_a_gap():
    x, least = ds.Variable(2, domain=ds.Binary), ds.Parameter()
    results = ds.Problem(ds.Minimize(ds.sum(x)), [ds.sum(x) >= least]).path(least, [0, 2, 3])
    np.testing.assert_array_equal(ds.plots.path(results, least).lines[0].get_ydata(), [0, 2, np.nan])
    with pytest.raises(ds.ModelError, match="none of the results"):
        ds.plots.path(results[2:], least)
    with pytest.raises(ds.ModelError, match="infeasible"):
        ds.plots.convergence(results[2])


def test_of_many_entries_those_that_change_are_kept():
    x, price = ds.Variable(500, domain=ds.Binary), ds.Parameter()
    results = ds.Problem(ds.Minimize(ds.sum(x) - price * ds.sum(x[-3:]))).path(price, [0, 2])
    ax = ds.plots.path(results, price, x)
    assert len(ax.lines) == 100 and "100 of 500" in ax.get_title()
    assert sum(line.get_ydata()[1] for line in ax.lines) == 3


def test_a_runner_up_has_no_history():
    result = ds.Minimize([1, 2] @ ds.Variable(2, boolean=True)).solve(solutions=2)
    with pytest.raises(ds.ModelError, match=r"pool\[0\]"):
        ds.plots.history(result.pool[1])
