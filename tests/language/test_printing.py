import numpy as np
import pytest
from support import plain
from support.model import variable_at

import dsmodel as ds

VALUES = {"a": 1.5, "b": 2.25, "c": 3.5, "x": np.array([1.0, 2.5, 4.0])}


def printed(source):
    names = {name: variable_at(value, name, lo=1) for name, value in VALUES.items()}
    return str(eval(source, vars(ds) | names))


@pytest.mark.parametrize(
    "source",
    [
        "a - (b - c)",
        "a - (b + c)",
        "(a + b) * c",
        "a / (b * c)",
        "a / (b / c)",
        "(a - b) / c",
        "-(a + b)",
        "(-a) ** 2",
        "-(a**2)",
        "(a**2) ** 3",
        "(a * b) ** 2",
        "a - -2 * b",
        "2 - a * (b - 1)",
        "(x + a)[1]",
        "(x * a)[::-1] @ (x - b)",
        "(x @ x) * x",
        "x * (x @ x)",
        "(x + 1).T @ x",
        "sqrt(a + b) * sum(x - c)",
        "maximum(a - b, c) ** 2",
    ],
)
def test_the_printed_formula_means_the_same(source):
    twin = vars(plain) | VALUES
    np.testing.assert_allclose(eval(printed(source), twin), eval(source, twin))


@pytest.mark.parametrize("source", ["a + b * c", "a * b - c", "a + b + c", "x[0] * x[1]", "a * l0(x)"])
def test_no_needless_brackets(source):
    assert printed(source) == source


def test_large_data_prints_short():
    x = ds.Variable(500, domain=ds.Binary, name="x")
    text = str(ds.sum_squares(np.ones((400, 500)) @ x - np.arange(400)))
    assert text.startswith("sum_squares(")
    assert len(text) < 120


def test_unnamed_variables_print_differently():
    assert str(ds.Variable(boolean=True)) != str(ds.Variable(boolean=True))
