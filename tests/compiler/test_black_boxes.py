"""`function` and `from_sympy`: the user's own code inside a model."""

import numpy as np
import pytest
import sympy
from support.instances import BINARY, SIGNS, UNEVEN
from support.model import METHODS, MISUSE, Model, variable_at

import dsmodel as ds

N = 30


def root(v):
    return float(np.sqrt(v.sum()))


def wavy(v):
    return float(np.sin(v @ np.linspace(-2, 3, len(v))) + 0.1 * v @ v)


def black_box(f, domains, modularity=None):
    return Model(lambda m, x: m.function(f, x, modularity=modularity), domains)


def test_a_small_black_box_is_settled_by_enumeration():
    assert black_box(root, [BINARY] * 5).classify().kind == "submodular"
    model = black_box(wavy, UNEVEN[:4])
    assert model.classify().kind == "neither"
    model.decompose()
    model.solve(["optimal"])


def test_a_small_black_box_inside_a_large_term_is_split():
    Model(lambda m, x: m.sum(x) * m.function(wavy, x[:3]), [SIGNS] * N).decompose()


def test_a_large_black_box_is_not_proved_by_sampling():
    assert black_box(root, [BINARY] * N).classify().kind == "unknown"


def test_a_large_black_box_has_no_split_but_is_solved():
    model = black_box(wavy, [SIGNS] * N)
    with pytest.raises(ds.ModelError, match="modularity"):
        ds.decompose(model.expr)
    model.solve(["local_optimum"])


@pytest.mark.parametrize("method", METHODS)
def test_a_promise_is_used(method):
    model = black_box(lambda v: 5 * root(v) - v.sum(), [BINARY] * N, "submodular")
    model.optimum = 5 * np.sqrt(N) - N
    assert model.classify().kind == "submodular"
    model.solve_to_optimum(method=method, start=np.zeros(N))


@pytest.mark.parametrize("n", [4, N])
def test_a_broken_promise_gets_a_counterexample(n):
    with pytest.raises(ds.ModelError, match=r"(?s)submodular.*\d"):
        black_box(lambda v: (v.sum() - 2.0) ** 2, [BINARY] * n, "submodular").problem.solve()


def test_a_misspelt_promise_gets_the_nearest_name():
    with pytest.raises(ds.ModelError, match="submodular"):
        black_box(root, [BINARY] * 3, "submodullar")


@pytest.mark.parametrize("n", [3, N])
def test_an_exception_keeps_its_own_traceback(n):
    def broken(v):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        black_box(broken, [BINARY] * n).problem.solve()
    assert caught.traceback[-1].name == "broken"


def test_nan_is_reported_with_the_point():
    with pytest.raises(ds.ModelError, match=r"(?i)nan") as caught:
        black_box(lambda v: np.nan if v[1] == 17 else 0.0, [(0, 17)] * 3).problem.solve()
    assert "17" in str(caught.value)


def test_a_function_that_writes_to_its_argument_cannot_corrupt_the_answer():
    def scribbles(v):
        value = wavy(v)
        if v.flags.writeable:
            v[:] = 99
        return value

    x = ds.Variable(4, domain=SIGNS)
    result = ds.Minimize(ds.function(scribbles, x)).solve()
    assert result.value == pytest.approx(black_box(wavy, [SIGNS] * 4).optimum)
    assert wavy(result[x]) == pytest.approx(result.value)


def test_from_sympy_takes_any_scalar_expressions():
    u, v = sympy.symbols("u v")
    x = variable_at([1.0, -2.0, 0.5])
    formula = sympy.exp(u) * sympy.Abs(v) + sympy.Max(u, v) + sympy.Rational(1, 3) * sympy.pi
    expr = ds.from_sympy(formula, {u: x[0] + x[2], v: x[1]})
    assert expr.value == pytest.approx(np.exp(1.5) * 2 + 1.5 + np.pi / 3)


def test_from_sympy_names_a_symbol_left_unbound():
    u, omega = sympy.symbols("u omega")
    with pytest.raises(ds.ModelError, match="omega"):
        ds.from_sympy(u * omega, {u: variable_at(1.0)})


def test_from_sympy_never_evaluates_a_string(tmp_path):
    marker = tmp_path / "evaluated"
    with pytest.raises(MISUSE):
        ds.from_sympy(f"open({str(marker)!r}, 'w').close() or u", {sympy.Symbol("u"): variable_at(1.0)})
    assert not marker.exists()
