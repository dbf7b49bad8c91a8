"""Unions of domains, and parameters with a declared sign."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import dsmodel as ds
from dsmodel import Finite, Integers, Interval

HOLDING = Finite([0]) | Interval(0.05, 1)


@pytest.mark.parametrize(
    ("domain", "text"),
    [
        (HOLDING, "{0} | [0.05, 1]"),
        (Interval(None, -1) | Finite([0]) | Interval(1, None), "(-inf, -1] | {0} | [1, inf)"),
        (Interval(0, 1) | Interval(1, 2) | Finite([0.5]), "[0, 2]"),
        (Finite([0.5]) | Integers(0, 2), "{0, 0.5, 1, 2}"),
        (ds.Binary | ds.Spin, "{-1, 0, 1}"),
        (Integers(0, 1) | Interval(3, 4), "{0} | {1} | [3, 4]"),
        (Finite([0]) | Integers(5, None), "{0} | {5, 6, ...}"),
        (Finite([4]) | Integers(5, None), "{4, 5, ...}"),
        (Integers(0, None) | Interval(0, None), "[0, inf)"),
    ],
)
def test_what_a_union_holds(domain, text):
    assert pickle.loads(pickle.dumps(ds.Variable(2, domain=domain))).entries.describe(1) == text


def test_array_bounds_and_lists_of_domains():
    x = ds.Variable(3, domain=Finite([0]) | Interval([0, 1, 2], [1, 1, 3]))
    assert [x.entries.describe(i) for i in range(3)] == ["[0, 1]", "{0, 1}", "{0} | [2, 3]"]
    y = ds.Variable(3, domain=[ds.Spin, HOLDING, Interval(2, 3)])
    assert ds.Minimize(ds.sum_squares(y - 0.03)).solve()[y] == pytest.approx([1, 0.05, 2])


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: Interval(1, 2) | [0], "ds.Finite"),
        (lambda: np.zeros(1) | Interval(1, 2), "ds.Finite"),
        (lambda: Interval([0, 1], 2) | Interval([0, 1, 2], 3), "differ in shape"),
        (lambda: ds.Variable(domain=Integers(0, None) | Interval(-2, -1)), "long range of integers"),
        (lambda: ds.Variable(domain=Integers(0, 999) | Interval(-2, -1)), "separate pieces"),
        (lambda: setattr(ds.Variable(domain=HOLDING), "value", 0.04), r"\{0\} \| \[0.05, 1\].*nearest.* 0.05"),
        (lambda: ds.Parameter(value=-1, nonneg=True), "nonneg=True"),
        (lambda: setattr(ds.Parameter(2, pos=True), "value", [1, 0]), "above 0"),
        (lambda: ds.Parameter(value=0.5, integer=True), "whole numbers"),
    ],
)
def test_mistakes(mistake, words):
    with pytest.raises(ds.ModelError, match=words):
        mistake()


@pytest.mark.parametrize("shift", [0, 1e7])
def test_against_every_choice_of_pieces(shift):
    rng = np.random.default_rng(0)
    A, b, pieces = rng.normal(size=(6, 3)), rng.normal(size=6), shift + np.array([(-2, -0.7), (0, 0), (0.6, 2)])

    boxes = itertools.product(pieces - shift, repeat=3)
    right = min(minimize(lambda v: ((A @ v - b) ** 2).sum(), np.zeros(3), bounds=box).fun for box in boxes)
    x = ds.Variable(3, domain=Interval(*pieces[0]) | Finite([shift]) | Interval(*pieces[2]))
    result = ds.Minimize(ds.sum_squares(A @ (x - shift) - b)).solve()
    assert result.value == pytest.approx(right)
    assert all(any(lo <= value <= hi for lo, hi in pieces) for value in result[x])


def test_integers_with_a_gap():
    k = ds.Variable(3, domain=Finite([0]) | Integers(1000, 10**6))
    assert ds.Minimize(ds.sum_squares(k - [400, 600, 5000.2])).solve()[k].tolist() == [0, 1000, 5000]


def test_reports_keep_to_the_domain():
    x = ds.Variable(2, domain=Interval(-2, -1) | Interval(1, 2), name="x")
    assert ds.classify(x[0] * x[1] * ds.pos(1 - abs(x[0]))).kind in ("modular", "unknown")
    assert ds.Minimize(ds.sum(1 / x)).solve().value == -2
    assert "[-2, -1] | [1, 2]" in str(ds.explain(x[0] * x[1]))
    assert ds.classify(ds.sin(3 * x[0] * x[1])).kind == "neither"
