"""Seeds, starts, callbacks, limits, interruption, and what a result reports."""

import numpy as np
import pytest
from support.instances import SIGNS, least_squares, spin_glass
from support.model import METHODS, Model
from support.processes import run_python

import dsmodel as ds

every_method = pytest.mark.parametrize("method", METHODS)


def trace(result):
    return [(record.stage, record.value) for record in result.history]


@every_method
def test_the_same_seed_gives_the_same_search(method):
    first, second = spin_glass(), spin_glass()
    options = {"method": method, "seed": 5} | ({} if method == "auto" else {"ties": "random"})
    results = [model.solve(**options) for model in (first, first, second)]
    assert trace(results[0]) == trace(results[1]) == trace(results[2])
    np.testing.assert_array_equal(first.x.value, second.x.value)


def test_other_seeds_give_other_searches():
    numbers, signs = np.random.default_rng(0).integers(1, 10**9, 60), ds.Variable(60, domain=ds.Spin)
    assert len({ds.Minimize(ds.square(numbers @ signs)).solve(seed=seed).value for seed in range(3)}) > 1


@every_method
def test_a_good_start_is_not_lost(method):
    model = spin_glass()
    best = model.solve()[model.x]
    model.solve(method=method, start=best, seed=1)
    model.solve(["limit"], method=method, start=best, time_limit=1e-9)


def test_a_start_may_give_only_some_variables():
    x, y = ds.Variable(2, domain=SIGNS), ds.Variable(2, domain=SIGNS)
    assert ds.Minimize(x @ y).solve(start={x: [1, 0]}).value == -2


@every_method
@pytest.mark.parametrize("maximize", [False, True])
def test_the_callback_sees_each_new_best_point(method, maximize):
    model, seen = least_squares(40, maximize=maximize), []

    def record(progress):
        seen.append((progress.stage, progress.value, progress.seconds, model.f(progress[model.x])))

    result = model.solve(method=method, start=np.zeros(40), callback=record)
    stages, values, seconds, true_values = zip(*seen, strict=True)
    np.testing.assert_allclose(values, true_values)
    assert np.all(model.sign * np.diff(values) < 0)
    assert list(seconds) == sorted(seconds)
    assert values[-1] == pytest.approx(result.value)
    assert len(result.history) - 1 <= len(seen) <= len(result.history)
    assert all(isinstance(stage, str) for stage in stages)


@every_method
@pytest.mark.parametrize("interrupt", [False, True], ids=["returns True", "Ctrl-C"])
def test_a_callback_ends_the_search_at_the_best_point(method, interrupt):
    model, seen = spin_glass(), []

    def stop(progress):
        seen.append(progress.value)
        if len(seen) == 2 and interrupt:
            raise KeyboardInterrupt
        return len(seen) == 2

    result = model.solve(["limit"], method=method, start=model.corner(), callback=stop)
    assert len(seen) == 2
    assert result.value == pytest.approx(seen[-1])


def test_an_error_in_a_callback_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        spin_glass().problem.solve(callback=lambda progress: 1 / 0)


def test_ctrl_c_inside_a_users_function():
    armed = []

    def f(v):
        if armed == [True]:
            armed.append(False)
            raise KeyboardInterrupt
        return float(np.sin(v @ np.arange(30.0)) + v.sum())

    def arm(progress):
        armed[:1] = [True]

    Model(lambda m, x: m.function(f, x), [SIGNS] * 30).solve(["limit"], start=np.ones(30), callback=arm)


def test_a_real_interrupt_ends_a_long_search():
    code = """
        import signal, threading
        from support.instances import spin_glass

        signal.signal(signal.SIGINT, signal.default_int_handler)
        model = spin_glass(150)
        model.solve()
        interrupt = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])

        def arm(progress):
            if interrupt.ident is None:
                interrupt.start()

        print(model.solve(["limit"], time_limit=86_400, callback=arm).status == "limit")
    """
    assert run_python(code) == "True"


@every_method
def test_a_limit_shorter_than_one_step_still_gives_a_point(method):
    least_squares(150).solve(["limit"], method=method, time_limit=1e-9)


def test_a_proof_ends_the_search_before_its_time_limit():
    least_squares(5).solve(["optimal"], time_limit=86_400)


@every_method
def test_stats_account_for_the_whole_gain(method):
    model = least_squares(40)
    result = model.solve(method=method, start=model.corner())
    stats = result.stats
    assert {"seconds", "compile_seconds", "iterations", "tol", "stages"} <= set(stats)
    assert 0 <= stats["tol"] < 1e-3
    assert all({"calls", "seconds", "gain"} <= set(stage) for stage in stats["stages"].values())
    assert {record.stage for record in result.history[1:]} <= set(stats["stages"])
    gain = sum(stage["gain"] for stage in stats["stages"].values())
    assert gain == pytest.approx(result.history[0].value - result.value)
    assert float(result) == result.value


def test_the_default_solver_reaches_the_planted_value():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A, planted = rng.normal(size=(70, 60)), rng.choice([-1, 0, 2, 3], 60)
        b = A @ planted + rng.normal(size=70)
        model = Model(lambda m, x, A=A, b=b: m.sum_squares(A @ x - b), [[-1, 0, 2, 3]] * 60)
        assert model.solve().value <= model.f(planted) + 1e-9


def test_a_sparse_integer_signal_is_recovered(rng):
    A, signal = rng.normal(size=(50, 100)) / np.sqrt(50), np.zeros(100)
    signal[rng.choice(100, 8, replace=False)] = rng.choice([-1, 1], 8)
    b = A @ signal + 0.03 * rng.normal(size=50)
    model = Model(lambda m, x: m.sum_squares(A @ x - b) + 0.1 * m.l0(x), [SIGNS] * 100)
    np.testing.assert_array_equal(model.solve()[model.x], signal)
