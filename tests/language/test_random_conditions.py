"""Random logic, against NumPy at every point."""

import itertools
import os
import pickle

import numpy as np
import pytest
from support import plain
from support.random_conditions import random_logic
from support.routes import weak_search

import dsmodel as ds


@pytest.mark.parametrize("seed", range(int(os.environ.get("DSMODEL_RANDOM_CONDITIONS", 36))))
def test_the_formula_the_program_and_the_answer_agree_with_numpy(seed):
    values, objective, rules = random_logic(seed)
    points = np.array(list(itertools.product(values, repeat=4)))
    costs = np.array([objective(plain, point) for point in points])
    allowed = np.array([all(np.all(rule(plain, point)) for rule in rules) for point in points])
    x = ds.Variable(4, domain=values, name="x")
    problem = ds.Problem(ds.Minimize(objective(ds, x)), [rule(ds, x) for rule in rules])
    x, problem = pickle.loads(pickle.dumps((x, problem)))

    for at in range(0, len(points), len(points) // 5):
        x.value = points[at]
        assert problem.objective.value == costs[at]
        for rule, written in zip(rules, problem.constraints):
            assert np.array_equal(written.value, rule(plain, points[at]))
            assert np.array_equal(written.violation() == 0, rule(plain, points[at]))

    program = problem._compiler.program()
    assert np.array_equal(program.objective.total.at(1.0 * points.T) + program.objective.constant + 0 * costs, costs)
    if len(program.constraints):
        assert np.array_equal(~program.constraints.violations(1.0 * points.T).any(axis=0), allowed)

    with weak_search(enumerates=False):
        result = problem.solve(method="exact")
    assert (result.status, result.value) == (
        ("optimal", costs[allowed].min()) if allowed.any() else ("infeasible", None)
    )
    assert repr(problem) and all(rule._repr_latex_() for rule in problem.constraints)
