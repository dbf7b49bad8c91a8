"""Solving prints nothing, warns of nothing, and shares no state."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.instances import BINARY, least_squares, spin_glass, spin_grid
from support.model import Model
from support.truth import Span

MODELS = {
    "dense": lambda: least_squares(30),
    "grid": lambda: spin_grid(6, 0.3),
    "constrained": lambda: least_squares(20, constraints=lambda m, x: [m.sum(x) == 3]),
    "infinite slope": lambda: Model(lambda m, x: m.sqrt(m.sum(x)) - m.lq(x, 0.5), [Span(0, 1)] * 4),
    "overflow": lambda: Model(lambda m, x: m.logistic(900 * m.sum(x)) - m.sum(x), [BINARY] * 25),
}


def global_state():
    return pickle.dumps((np.random.get_state(), random.getstate(), np.geterr(), np.get_printoptions()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MODELS)
def test_solving_leaves_no_trace(name, capfd):
    before = global_state()
    MODELS[name]().solve()  # this one may print the notice that kernels are being compiled
    capfd.readouterr()
    model = MODELS[name]()
    model.problem.explain()
    model.solve()
    assert capfd.readouterr() == ("", "")
    assert global_state() == before


def test_the_exact_method_is_silent(capfd):
    model = spin_grid(6, 0.5)
    model.solve(method="exact")
    capfd.readouterr()
    model.solve(method="exact")
    assert capfd.readouterr() == ("", "")


def test_verbose_shows_progress(capfd):
    model = spin_glass()
    quiet = model.solve()
    capfd.readouterr()
    assert model.solve(verbose=True).value == quiet.value
    assert any(capfd.readouterr())


def test_separate_problems_solve_in_separate_threads():
    def solve(build):
        model = build()
        return model.solve()[model.x].tolist()

    builders = [*MODELS.values(), spin_glass, spin_glass]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, builders)) == list(map(solve, builders))
