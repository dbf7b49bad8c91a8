"""method="scip": each gate's translation against a fine grid, and the limits that a solve must obey."""

import sys

import numpy as np
import pytest
from support.relaxed.real import ATOMS, JOINS

import dsmodel as ds
from dsmodel.solvers.routes import scip

pytest.importorskip("pyscipopt")


@pytest.fixture
def alone(monkeypatch):
    """SCIP must find the point and the bound itself."""
    monkeypatch.setattr(scip.HandToScip, "_search_briefly", lambda route: route.search.offer(route.case.start))
    monkeypatch.setattr(scip.HandToScip, "is_last", True)
    monkeypatch.setattr(scip, "raise_bounds", lambda case: None)


def assert_proved_on_a_grid(problem):
    result, program = problem.solve("scip"), problem._compiler.program()
    grid = np.stack(np.meshgrid(*np.linspace(program.entries.lo, program.entries.hi, 121).T)).reshape(2, -1)
    least = program.objective.total.at(grid).min() + program.objective.constant
    assert result.status == "optimal" and result.bound <= least and result.value <= least + 1e-5


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("atom", ATOMS)
def test_each_function_pushed_either_way(alone, atom, sign):
    x = ds.Variable(2, bounds=(-1, 2))
    assert_proved_on_a_grid(ds.Problem(ds.Minimize(sign * atom(x[0] - x[1]) + ds.sum_squares(x - [1, 0.4]) + 5 * x[1])))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("join", JOINS)
def test_each_gate_on_several_arguments(alone, join, sign):
    x = ds.Variable(2, bounds=(-1, 2))
    assert_proved_on_a_grid(ds.Problem(ds.Minimize(sign * join(x[0], x[1] - 0.5) + ds.sum_squares(x - 0.7) + 5 * x[1])))


@pytest.mark.parametrize("seed", range(4))
def test_finite_domains_tables_and_small_black_boxes(alone, seed):
    rng = np.random.default_rng(seed)
    x = ds.Variable(4, domain=[ds.Finite(d) for d in ([-1, 0, 3], [0, 1, 2], [0, 0.5, 1], [-2, 0, 2])])
    cells = np.where(rng.random((3, 3)) < 0.3, np.inf, rng.normal(size=(3, 3)))
    cost = ds.table(cells, x[0], x[1]) + ds.function(lambda v: float(np.sin(v @ v)), x[2:]) - ds.l0(ds.diff(x))
    problem = ds.Problem(ds.Minimize(cost + x @ rng.normal(size=(4, 4)) @ x), [ds.l0(x) == 2, ds.max(x) >= 1])
    result = problem.solve("scip")
    assert result.status == "optimal" and result.value == pytest.approx(problem.solve().value)


def test_a_best_subset_has_exact_zeros_and_nothing_is_printed(alone, capfd):
    rng = np.random.default_rng(0)
    A, b, x = rng.normal(size=(12, 6)), rng.normal(size=12), ds.Variable(6, bounds=(-5, 5))
    result = ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b)), [ds.l0(x) <= 2]).solve("scip")
    least = min(np.linalg.lstsq(A[:, [i, j]], b)[1][0] for i in range(6) for j in range(i))
    assert result.status == "optimal" and result.value == pytest.approx(least) and np.count_nonzero(result[x]) == 2
    out, err = capfd.readouterr()
    assert not out and (not err or "compiling kernels" in err)


def test_no_point(alone):
    x = ds.Variable(2, bounds=(-3, 3))
    problem = ds.Problem(ds.Minimize(x[0]), [ds.sum_squares(x) <= 1, x[0] * x[1] >= 0.51])
    assert problem.solve("scip").status == "infeasible"


def hard():
    x = ds.Variable(12, bounds=(-3, 3))
    return ds.Minimize(ds.sum(ds.sin(np.random.default_rng(0).normal(size=(30, 12)) @ x)) + ds.sum_squares(x))


def interrupt(progress):
    if progress.stage == "scip":
        raise KeyboardInterrupt


@pytest.mark.filterwarnings("ignore:.*interrupt")
@pytest.mark.parametrize(
    "limit",
    [{"time_limit": 0.3}, {"gap": 50.0}, {"callback": lambda now: now.stage == "scip"}, {"callback": interrupt}],
)
def test_limits_end_the_run(alone, limit):
    assert hard().solve("scip", **limit).status in ("limit", "local_optimum")


def test_a_term_that_scip_cannot_take_is_named(alone):
    def roughness(v):
        return float(v @ v)

    with pytest.raises(ds.LimitError, match="cannot express the function roughness"):
        ds.Minimize(ds.function(roughness, ds.Variable(2, bounds=(0, 1)))).solve("scip")


def test_only_this_method_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    goal = ds.Minimize(ds.sum(ds.Variable(3, boolean=True)))
    assert goal.solve().status == "optimal"
    with pytest.raises(ModuleNotFoundError, match=r"\[scip\]"):
        goal.solve("scip")


def test_after_its_own_short_search():
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(8, 6)), ds.Variable(6, domain=range(-2, 3))
    goal = ds.Minimize(ds.sum_squares(A @ x - 3 * rng.normal(size=8)))
    result = goal.solve("scip")
    assert result.status == "optimal" and result.value == pytest.approx(goal.solve().value)
