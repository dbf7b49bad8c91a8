"""Every answer reflects the parameters' values at the time of the call."""

import numpy as np
import pytest
from support import plain
from support.instances import BINARY, SIGNS, least_squares, regression_data
from support.model import Model

import dsmodel as ds


def with_parameter(write, value, domains, constraints=lambda m, x, p: []):
    """A model of `write(m, x, p)`, and a function that gives p a new value in the model and in its twin."""
    parameter, current = ds.Parameter(np.shape(value), value=value), [value]

    def bound(formula):
        return lambda m, x: formula(m, x, current[0] if m is plain else parameter)

    model = Model(bound(write), domains, bound(constraints))

    def assign(value):
        parameter.value = current[0] = value
        for cached in ("optimum", "probes", "true_values", "scale"):
            vars(model).pop(cached, None)

    return model, assign


@pytest.mark.parametrize(
    "term", [lambda m, x: m.sqrt(m.sum(x)), lambda m, x: m.total_variation(x), lambda m, x: -(x[1:] @ x[:-1])]
)
@pytest.mark.parametrize("n", [6, 30])
def test_class_split_and_answer_follow_the_sign(term, n):
    slope = np.cos(np.arange(n))
    model, assign = with_parameter(lambda m, x, p: p * term(m, x) + slope @ x, 1.0, [BINARY] * n)
    for value, kind in [(2, "submodular"), (-2, "supermodular"), (0, "modular"), (0.5, "submodular")]:
        assign(value)
        assert model.classify().kind == kind
        assert kind in str(model.problem.explain())
        model.decompose()
        model.solve()


@pytest.mark.parametrize(
    ("write", "shape"),
    [
        (lambda m, x, p: m.sum_squares(m.diff(x) - p), (4,)),
        (lambda m, x, p: m.sum_squares(p @ x - 1), (3, 5)),
        (lambda m, x, p: m.max(p * x) + m.sum(x) / (2 + p[0] ** 2), (5,)),
        (lambda m, x, p: m.sum(m.abs(x - p)) + p * p * x[0] * x[1], ()),
    ],
)
def test_a_parameter_may_stand_wherever_a_constant_does(write, shape, rng):
    model, assign = with_parameter(write, np.ones(shape), [SIGNS] * 5)
    for _ in range(3):
        assign(rng.normal(size=shape))
        model.classify()
        model.solve(["optimal"])


def test_a_parameter_in_a_constraint():
    A, b = regression_data(5)
    model, assign = with_parameter(
        lambda m, x, p: m.sum_squares(A @ x - b), 1, [SIGNS] * 5, lambda m, x, p: [m.l0(x) <= p, x[0] <= p - 2]
    )
    for value in (1, 4, -1, 2):
        assign(value)
        model.solve(["infeasible" if value < 0 else "optimal"])


def test_a_parameter_that_makes_a_function_undefined_is_caught():
    shift, x = ds.Parameter(value=2.0), ds.Variable(domain=SIGNS)
    problem = ds.Problem(ds.Minimize(ds.log(x + shift)))
    assert problem.solve().value == 0
    shift.value = 1
    with pytest.raises(ds.ModelError, match="log"):
        problem.solve()


@pytest.mark.parametrize("options", [{}, {"method": "dca-ls"}, {"n_jobs": 2}], ids=str)
@pytest.mark.parametrize("n", [6, 25])
def test_each_result_of_a_path_answers_its_own_value(n, options):
    A, b = regression_data(n)
    x, lam, values = ds.Variable(n, domain=SIGNS), ds.Parameter(), [1000, 5, 0.5, 0, -3]
    results = ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b) + lam * ds.l0(x))).path(lam, values, **options)
    assert len(results) == len(values)
    assert not results[0][x].any()
    for value, result in zip(values, results, strict=True):
        model = least_squares(n, penalty=value)
        model.x = x
        model.check(result)


def test_a_path_over_a_cardinality_limit_never_rises():
    A, b = regression_data(25)
    x, k = ds.Variable(25, bounds=(-10, 10)), ds.Parameter()
    results = ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b)), [ds.l0(x) <= k]).path(k, range(5))
    assert [np.count_nonzero(result[x]) for result in results] == list(range(5))
    assert np.all(np.diff([result.value for result in results]) < 0)


def test_a_path_is_never_worse_than_its_start(rng):
    A, planted = rng.normal(size=(5, 60)), rng.integers(2, size=60)
    x, share = ds.Variable(60, boolean=True), ds.Parameter(value=1)
    problem = ds.Problem(ds.Minimize(share * ds.sum_squares(A @ x - A @ planted) + (1 - share) * ds.sum(x)))
    assert problem.path(share, [0, 1], start={x: planted})[1].value < 1e-20
