"""DCA-LS and DCA-Restart."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support import truth
from support.instances import BINARY, SIGNS, UNEVEN, least_squares, regression_data, spin_grid
from support.model import DCA_METHODS, FINISHED, Model

pytestmark = pytest.mark.parametrize("method", DCA_METHODS)


def assert_descends(model, method, start, **options):
    result = model.solve(method=method, start=start, **options)
    values = model.sign * np.array([record.value for record in result.history])
    assert values[0] == pytest.approx(model.cost(start))
    assert values[-1] == pytest.approx(model.sign * result.value)
    assert np.all(np.diff(values) < 0)
    return result


@pytest.mark.parametrize("seed", range(6))
def test_every_start_descends_to_a_local_optimum(method, seed, rng):
    model = least_squares(6, seed, UNEVEN, maximize=seed == 0)
    for start in rng.choice(truth.points(UNEVEN), 6):
        assert_descends(model, method, start)


@pytest.mark.parametrize("rank", [0, -1], ids=["bottom", "top"])
@pytest.mark.parametrize("seed", range(4))
def test_steps_down_are_found_as_well_as_steps_up(method, seed, rank):
    model = least_squares(36, seed, UNEVEN * 6)
    assert_descends(model, method, model.corner(rank))


@pytest.mark.parametrize("loss", ["abs", "logistic", "huber", "cos"])
def test_losses_that_are_not_quadratic(method, loss):
    A, b = regression_data(24)
    model = Model(lambda m, x: m.sum(getattr(m, loss)(A @ x - b)) + 0.3 * m.l0(x), [SIGNS] * 24)
    assert_descends(model, method, model.corner())


@pytest.mark.parametrize("inner", ["min-cut", "frank-wolfe", "subgradient", "stochastic"])
def test_no_inner_solver_ascends_or_claims_too_much(method, inner):
    model = least_squares(6, 1, UNEVEN)
    assert_descends(model, method, model.corner(), inner=inner)


@pytest.mark.parametrize("options", [{"radius": 2}, {"ties": "random"}, {"accelerate": True}], ids=str)
def test_variants_keep_the_promises(method, options):
    model = least_squares(30, 2, UNEVEN * 5)
    assert_descends(model, method, model.corner(), **options)


def test_a_larger_radius_is_searched(method):
    for seed in range(4):
        model = least_squares(20, seed, [range(-3, 4)] * 20, penalty=20)
        result = model.solve(method=method, radius=2, start=model.corner())
        steps = truth.neighbours(result[model.x], model.domains, radius=2)
        assert min(map(model.f, steps)) >= result.value - 1e-6


@pytest.mark.parametrize("n", [3, 40])
def test_a_step_leaves_a_local_minimum_that_single_moves_cannot(method, n):
    model = Model(lambda m, x: 3 * m.sqrt(m.sum(x)) - 2 * m.sum(x), [BINARY] * n)
    model.optimum = 3 * np.sqrt(n) - 2 * n
    model.solve_to_optimum(method=method, start=np.zeros(n))


def test_a_submodular_model_is_proved_optimal(method):
    spin_grid(6, 0, domain=[-1, 0, 2]).use_highs().solve(["optimal"], method=method)


@pytest.mark.parametrize("seed", range(3))
def test_optimal_is_not_claimed_falsely_on_a_frustrated_grid(method, seed):
    model = spin_grid(6, 0.5, seed).use_highs()
    assert_descends(model, method, model.corner())


def test_max_iter_ends_the_descent(method):
    model = least_squares(60)
    start = model.corner()
    assert model.solve(method=method, start=start).stats["iterations"] > 1
    assert model.solve([*FINISHED, "limit"], method=method, start=start, max_iter=1).stats["iterations"] == 1


def test_the_default_start_is_no_worse_than_relax_and_round(method):
    A, b = regression_data(40, rows=60)
    model = Model(lambda m, x: m.sum_squares(A @ x - b), [SIGNS] * 40)
    rounded = np.round(lsq_linear(A, b, bounds=(-1, 1)).x)
    assert model.solve(method=method).value <= model.f(rounded) + 1e-9
