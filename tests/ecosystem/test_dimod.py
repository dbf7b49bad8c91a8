import dimod
import numpy as np
import pytest
from support import truth
from support.instances import BINARY, SIGNS, SPIN, least_squares
from support.model import Model

import dsmodel as ds


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
def test_a_model_converts_in(vartype):
    linear = {"z": 1.5, ("a", 1): -2, 0: 0.5, "alone": 0}
    quadratic = {("z", 0): -3, (0, ("a", 1)): 2.5, ("z", ("a", 1)): 1}
    bqm = dimod.BinaryQuadraticModel(linear, quadratic, 7, vartype)
    problem, x = ds.from_dimod(bqm)
    result = problem.solve()

    def energy(point):
        return bqm.energy(dict(zip(bqm.variables, np.asarray(point, dtype=int), strict=True)))

    assert result.value == pytest.approx(energy(result[x]))
    assert list(result.to_series(x).index) == list(bqm.variables)
    assert result.value == pytest.approx(truth.tabulate(energy, [bqm.vartype.value] * 4).min())


@pytest.mark.parametrize("domain", [BINARY, SPIN])
@pytest.mark.parametrize("maximize", [False, True])
def test_a_problem_converts_out(domain, maximize):
    model = least_squares(5, domains=[domain] * 5, maximize=maximize)
    bqm = ds.to_dimod(model.problem)
    assert set(bqm.variables) == set(range(5))
    low = min(bqm.vartype.value)
    for point in truth.points(model.domains):
        sample = dict(enumerate(np.where(point == 1, 1, low)))
        assert bqm.energy(sample) == pytest.approx(model.cost(point))


def test_any_two_values_and_any_pair_term_convert_out():
    def formula(m, x):
        return m.total_variation(x) + m.square(m.sum(x) - 1) + m.sum(m.exp(x)) - 2 * m.maximum(x[0], x[2])

    model = Model(formula, [(-2, 1), (0.5, 3), BINARY])
    bqm = ds.to_dimod(model.problem)
    for point in truth.points(model.domains):
        assert bqm.energy(dict(enumerate(1 * (point == model.corner(-1))))) == pytest.approx(model.f(point))


@pytest.mark.parametrize(
    ("build", "hint"),
    [
        (lambda: least_squares(4, domains=[SIGNS] * 4), "(?i)binary|two"),
        (lambda: Model(lambda m, x: m.prod(x), [BINARY] * 4), "quadratic|pair"),
        (lambda: Model(lambda m, x: x[0], [BINARY] * 4, lambda m, x: [m.sum(x) == 2]), "constraint"),
    ],
)
def test_what_is_not_a_binary_quadratic_model_is_refused(build, hint):
    with pytest.raises(ds.ModelError, match=hint):
        ds.to_dimod(build().problem)
