"""Claims and warnings at the edges: steep outer functions, nearly parallel rows, fading losses and cut-short fits."""

import math
import warnings

import numpy as np
import pytest
from scipy.optimize import linprog

import dsmodel as ds
from dsmodel.solvers.jumps.sweep import Sweep

pytestmark = pytest.mark.usefixtures("past_few_subsets")

u, v = ds.Variable(name="u"), ds.Variable(name="v")
p, q = ds.Variable(bounds=(1, None)), ds.Variable(bounds=(1, None))
RNG = np.random.default_rng(0)
A, NOISE = RNG.normal(size=(30, 3)), RNG.normal(size=30)


def solved(objective, constraints=(), **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return ds.Problem(ds.Minimize(objective), constraints).solve(**options)


@pytest.mark.parametrize("objective", [-ds.sqrt(p + q), -ds.log(p + q), 3 - ds.log1p(ds.sqrt(p * q))])
@pytest.mark.parametrize("options", [{}, {"tol": 1e-3}, {"gap": 0.1}])
def test_unbounded_under_an_outer_function(objective, options):
    result = solved(objective, **options)
    assert (result.status, result.value, result.bound) == (ds.UNBOUNDED, None, None)


def test_a_steep_root_does_not_turn_a_wide_gap_into_a_proof():
    x = ds.Variable(3, bounds=(-5, 5))
    result = solved(((x[0] * x[1] - 2) ** 2 + (x[0] - 1) ** 4) ** 0.02)
    assert result.status != ds.OPTIMAL or result.value - result.bound < 1e-5


def test_nearly_parallel_rows_are_not_called_unbounded():
    assert solved(abs(u - v) + abs(u - (1 + 1e-11) * v - 1)).value >= 0
    assert solved(-u, [u <= v, v - (1 - 1e-9) * u <= 1]).value == pytest.approx(-1e9, rel=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_the_status_of_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    G, h, c = rng.integers(-3, 4, (4 + seed, 5)), rng.normal(size=4 + seed), rng.normal(size=5)
    feasibility, best = (linprog(costs, G, h, bounds=(None, None), options={"presolve": False}) for costs in (0 * c, c))
    right = {0: ds.OPTIMAL, 2: ds.INFEASIBLE, 3: ds.UNBOUNDED}[feasibility.status or best.status]
    x = ds.Variable(5)
    assert solved(c @ x, [G @ x <= h]).status == right


def test_whole_entries_whose_relaxation_falls_without_end():
    k = ds.Variable(2, integer=True)
    assert solved(-k[0], [2 * k[0] - 2 * k[1] == 1]).status == ds.INFEASIBLE
    assert solved(-k[0], [2 * k[0] - 3 * k[1] == 1]).status == ds.UNBOUNDED


def test_a_quadratic_form_encloses_the_entries():
    x, P, c = ds.Variable(3), A.T @ A, np.array([1, 2, 3])
    result = solved(c @ x, [ds.quad_form(x, P) <= 2])
    assert (result.status, result.value) == (ds.OPTIMAL, pytest.approx(-np.sqrt(2 * c @ np.linalg.solve(P, c))))


def test_separable_classes_with_labels_of_0_and_1():
    w, rare = ds.Variable(3), np.arange(30) < 3

    def loss(features, labels):
        return ds.sum(ds.logistic(features @ w) - labels * (features @ w))

    for objective in (loss(A, A[:, 0] > 0), loss(np.column_stack([A[:, :2], rare]), rare | (NOISE > 0))):
        with pytest.warns(UserWarning, match="there is no finite optimum: the classes are separable"):
            assert ds.Minimize(objective).solve().status == ds.LIMIT
    solved(loss(A, NOISE > 0))
    solved(loss(A, 0.001 + 0.998 * (A[:, 0] > 0)))
    solved(loss(A, A[:, 0] > 0) + 1e-3 * ds.sum_squares(w))


def test_one_support_that_runs_off_does_not_speak_for_all():
    w = ds.Variable(3)
    features = np.column_stack([np.arange(30) < 2, A[:, :2]])
    signs = np.where(features[:, 0] > 0, 1, np.sign(A[:, 0] + NOISE))
    problem = ds.Problem(ds.Minimize(ds.sum(ds.logistic(-signs * (features @ w)))), [ds.l0(w) <= 1])
    with pytest.warns(UserWarning, match="seems to be no finite optimum"):
        rare = problem.solve(start={w: [30, 0, 0]}, time_limit=0)
    assert solved(problem.objective.expr, problem.constraints, start={w: [0, 1, 0]}, time_limit=0).value < rare.value


@pytest.mark.parametrize("objective", [ds.log(1 / p + 1 / q), 1 / p + (u - 1) ** 2 + 0.1 * ds.l0(u)])
def test_an_answer_that_is_running_off_says_so(objective):
    with pytest.warns(UserWarning, match="may be no finite optimum"):
        assert ds.Minimize(objective).solve().status == ds.LIMIT


def test_a_start_that_is_merely_poor_is_not_running_off():
    for objective in (ds.pos(1000 - p), (p - 1e7) ** 2):
        assert solved(objective, start={p: 2.0}, time_limit=0).status == ds.LIMIT


def test_a_black_box_is_never_called_beyond_its_domain():
    w = ds.Variable(3, bounds=(-100, 100))
    loss, root = ds.sum_squares(A @ w - A @ [500, 1, 2]), ds.function(lambda t: math.sqrt(100 - t[0]), w[:1])
    for objective, constraints in ((loss + root, []), (loss, [root + w[1] <= 1000])):
        assert solved(objective, constraints, start={w: [100, 0, 0]}, time_limit=0)[w][0] == 100


@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.parametrize("sweeps", [0, 1, 3])
def test_ctrl_c_among_the_jumps_leaves_a_feasible_fit(monkeypatch, is_exact, sweeps):
    y, x = np.repeat([0, 4, 1, 6, 2, 9], 5) + NOISE, ds.Variable(30)
    jumps = ds.l0(ds.diff(x))
    problem = ds.Problem(ds.Minimize(ds.sum_squares(x - y)), [jumps == 3 if is_exact else jumps <= 3])
    best, run, left = problem.solve().value, Sweep.run, iter(range(sweeps))

    def interrupted(*args):
        if next(left, None) is None:
            raise KeyboardInterrupt
        run(*args)

    monkeypatch.setattr(Sweep, "run", interrupted)
    result = problem.solve()
    assert result.status == ds.LIMIT and result[jumps] <= 3 and (result[jumps] == 3 or not is_exact)
    assert (result.bound is None or result.bound <= best) and best <= result.value + 1e-9
