"""Models with switches on which a careless reading or bound would claim too much."""

import itertools

import numpy as np
import pytest
from support.processes import run_python

import dsmodel as ds
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node
from dsmodel.solvers.bounds.switches.perspective import Perspective
from dsmodel.solvers.case import Case
from dsmodel.solvers.exact.highs import Highs
from dsmodel.solvers.options import Options
from dsmodel.solvers.reduce.presolve import point_nearest_zero
from dsmodel.solvers.search import Search
from dsmodel.solvers.switches.linear import LinearSwitches

TARGETS = np.array([[3.0, 4.0], [1.0, 1.0], [0.5, 0.2]])

pytestmark = pytest.mark.usefixtures("past_few_subsets")


def case_of(problem):
    program = problem._plain_compiler.program()
    search = Search(program, Options(method="exact"))
    search.precision.by_value = True
    return Case(search, program, point_nearest_zero(program.entries), None)


@pytest.mark.parametrize("size, most", [(lambda X: ds.norm(X, 2, axis=1), 2), (lambda X: ds.sum(X**2, axis=1), 4)])
def test_a_size_that_is_both_counted_and_limited(size, most):
    X = ds.Variable((3, 2), bounds=(-5, 5))
    sizes = size(X)
    result = ds.Problem(ds.Maximize(ds.sum(X * TARGETS)), [ds.l0(sizes) <= 1, sizes <= most]).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(2 * np.linalg.norm(TARGETS, axis=1).max())


def test_a_ray_that_breaks_an_unread_constraint_proves_nothing():
    x, t = ds.Variable(2, bounds=(-3, 3)), ds.Variable()
    problem = ds.Problem(ds.Minimize(ds.l0(x) + x.sum() - t), [t * (x.sum() + 7) <= 5])
    result = problem.solve(method="exact", time_limit=1)
    assert result.status != "unbounded"
    assert result.value == pytest.approx(2 - 6 - 5)


@np.errstate(all="ignore")
def test_highs_keeps_a_switch_on_whose_entry_cannot_be_off():
    x, z = ds.Variable(2, bounds=(0, 1)), ds.Variable(2, boolean=True)
    case = case_of(ds.Problem(ds.Minimize(x.sum() + 3 * z.sum()), [x <= 2 * z - 0.5, x.sum() >= 1]))
    answer = Highs(LinearSwitches(case.switch_search.space), None).solve(True, lambda work: None, None)
    assert answer.bound.value == pytest.approx(7)


@pytest.mark.parametrize("seed", range(4))
@np.errstate(all="ignore")
def test_a_column_nearly_parallel_to_the_intercept_is_not_taken_for_it(seed):
    rng, offset = np.random.default_rng(seed), 2.0**34
    A = np.round(64 * rng.normal(size=(12, 3))) / 64
    b = np.round(64 * (A @ rng.normal(size=3) + rng.normal(size=12))) / 64
    fits = (np.c_[np.ones(12), A[:, pair]] for pair in itertools.combinations(range(3), 2))
    least = min(np.linalg.lstsq(M, b, rcond=None)[1][0] for M in fits)
    x, intercept = ds.Variable(3), ds.Variable()
    loss = ds.sum_squares((A + [offset, 0, 0]) @ x + intercept - (b + offset))
    case = case_of(ds.Problem(ds.Minimize(loss), [ds.l0(x) <= 2]))
    relaxation, incumbent = Perspective(case), Incumbent(case.search)
    nodes, floors = [Node(Box.whole(case.program.entries))], []
    while nodes:
        bound, _, children = relaxation.relax(nodes.pop(), incumbent, 1e7)
        nodes += children
        floors += [] if children else [bound.floor]
    assert min(*floors, incumbent.cutoff) + case.program.objective.constant <= least * (1 + 1e-4)


def test_the_bound_runs_without_compilation():
    code = """
import dsmodel as ds
x = ds.Variable(3, bounds=(-5, 5))
result = ds.Problem(ds.Minimize(ds.sum_squares(x - [3, 1, 0.5])), [ds.l0(x) <= 1, ds.sum_squares(x) <= 4]).solve()
print(result.status, round(result.value, 6))
"""
    assert run_python(code, NUMBA_DISABLE_JIT=1) == "optimal 2.25"


@pytest.mark.parametrize("is_penalty", [False, True])
def test_the_best_point_may_lie_just_beside_an_open_end(is_penalty):
    x, y = ds.Variable(bounds=(0, 10)), ds.Variable(bounds=(0, 10))
    rule = ds.implies(x >= 3, y <= 2)
    gain, rules = (x + y - 20 * ~rule, []) if is_penalty else (x + y, [rule])
    result = ds.Problem(ds.Maximize(gain), [*rules, x + 2 * y <= 23]).solve()
    assert result.status == "optimal" and result.value == pytest.approx(13) and x.value < 3 and rule.value == 1


def test_an_open_end_is_not_reached_through_a_constraints_tolerance():
    x, y, w = ds.Variable(3, bounds=(-10, 10))
    rules = [ds.implies(x >= 3, y <= 2), x + w >= 3, x - w >= 3]
    assert ds.Problem(ds.Maximize(x + y), rules).solve().value == pytest.approx(12)
