"""What `explain` advises."""

import numpy as np
import pytest

import dsmodel as ds

x, u = ds.Variable(4, bounds=(-5, 5), name="x"), ds.Variable(4, bounds=(0, 1), name="u")
z, wide = ds.Variable(4, boolean=True, name="z"), ds.Variable(4, bounds=(-1000, 1000), name="wide")


def advice(term, constraints=()):
    findings = ds.Problem(ds.Minimize(ds.sum_squares(x - 1) + ds.sum(term)), constraints).explain().findings
    return " ".join(text for label, text in findings if label == "advice")


@pytest.mark.parametrize(
    ("term", "constraints", "words"),
    [
        (abs(x) ** 1e-4, [], "write ds.l0(x)"),
        (ds.tanh(100 * abs(x[1:])), [], "write ds.l0(x[1:])"),
        (1 - ds.exp(-(x**2) / 1e-3), [], "write ds.l0(x)"),
        (x**2 / (x**2 + 1e-4), [], "write ds.l0(x)"),
        (ds.log(1e-3 + abs(x)), [], "write ds.l0(x)"),
        (ds.minimum(1, 1000 * abs(x)), [], "write ds.l0(x)"),
        (ds.l0(ds.pos(abs(x) - 1e-6)), [], "needs no threshold"),
        (u, [x * (1 - u) == 0], "if u is meant to be 0 or 1"),
        (z, [abs(x) <= 1e7 * z], "ds.nonzero(x) <= z"),
        (ds.log(ds.sum_squares(np.ones((5, 4)) @ x - np.arange(5)) / 5) + ds.l0(x), [], "problem.path"),
        (-ds.sum(u) / ds.sqrt(ds.sum_squares(u) + 1e-9), [], "Sharpe"),
        (wide, [], "bounds of 1000 on wide"),
    ],
)
def test_a_costly_spelling(term, constraints, words):
    assert words in advice(term, constraints)


@pytest.mark.parametrize(
    ("term", "constraints"),
    [
        (ds.l0(x) + ds.l0(ds.diff(x)), []),
        (ds.exp(-(x**2)) + ds.sqrt(abs(x)) + ds.minimum(abs(x), 1), []),
        (x * z + 1e7 * z, [abs(x) <= 10 * z]),
        (x * u, [u * (1 - u) == 0]),
    ],
)
def test_a_good_spelling_gets_none(term, constraints):
    assert not advice(term, constraints)
