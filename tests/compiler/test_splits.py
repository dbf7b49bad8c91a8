"""Each construction of a split: valid, and no looser than its formula says."""

from itertools import combinations

import numpy as np
import pytest
from support import truth
from support.instances import BINARY, SIGNS, UNEVEN, least_squares, regression_data
from support.model import Model
from support.truth import Span

import dsmodel as ds

N = 30
PAIRS = list(combinations(range(0, N, 4), 2))
A, b = regression_data(N, rows=12)


def interactions_of_h(model):
    """Minus the mixed difference of H from 0 to 1 in both entries, for each of PAIRS."""
    H, unit = model.evaluator(model.decompose().H), np.eye(N)
    return np.array([-truth.excess(H, unit[i], unit[j]) for i, j in PAIRS])


def assert_no_looser(model, bound):
    assert np.all(interactions_of_h(model) <= [bound(A[:, i], A[:, j]) + 1e-8 for i, j in PAIRS])


def test_supermodular_terms_go_to_h_negated():
    model = Model(lambda m, x: m.sqrt(m.sum(x)) + m.exp(m.sum(x) / N) + 7, [(0, 1, 2)] * N)
    expected = np.exp(2 / N) - 2 * np.exp(1 / N) + 1
    np.testing.assert_allclose(interactions_of_h(model), expected, rtol=1e-6)


@pytest.mark.parametrize("domain", [SIGNS, Span(-1, 1)])
def test_quadratics_are_merged_then_split_by_sign(domain, rng):
    Q = rng.normal(size=(N, N))
    model = Model(lambda m, x: m.sum_squares(A @ x - b) + m.quad_form(x, Q), [domain] * N)
    merged = 2 * A.T @ A + Q + Q.T
    np.testing.assert_allclose(interactions_of_h(model), [max(merged[pair], 0) for pair in PAIRS], atol=1e-8)


def test_a_pair_table_gets_the_minimal_split(rng):
    values = rng.normal(size=(N - 1, 4, 4))
    model = Model(lambda m, x: m.sum(m.table(values, x[:-1], x[1:])), [range(4)] * N)
    H = model.evaluator(model.decompose().H)
    for i in (0, 11, N - 2):
        found = truth.tabulate(H, [range(4) if j in (i, i + 1) else [0] for j in range(N)]).squeeze()
        expected = -np.maximum(truth.mixed_differences(values[i]), 0)
        np.testing.assert_allclose(truth.mixed_differences(found), expected, atol=1e-9)


@pytest.mark.parametrize("domain", [SIGNS, Span(-1, 1)])
@pytest.mark.parametrize(("loss", "lo", "hi"), [("logistic", 0, 0.25), ("huber", 0, 2), ("cos", -1, 1)])
def test_a_smooth_loss_is_split_by_its_curvature(loss, lo, hi, domain):
    model = Model(lambda m, x: m.sum(getattr(m, loss)(A @ x - b)), [domain] * N)
    assert_no_looser(model, lambda u, v: max(0, np.maximum(lo * u * v, hi * u * v).sum()))


@pytest.mark.parametrize("loss", ["abs", "pos"])
def test_a_loss_with_kinks_is_split_by_its_slope(loss):
    model = Model(lambda m, x: m.sum(getattr(m, loss)(A @ x - b)), [SIGNS] * N)
    assert_no_looser(model, lambda u, v: 2 * np.minimum(abs(u), abs(v)) @ (u * v > 0))


def test_a_loss_with_kinks_on_uneven_steps():
    Model(lambda m, x: m.norm1(A @ x - b), UNEVEN * 5).decompose()


def test_a_smooth_term_is_split_pair_by_pair():
    model = Model(lambda m, x: m.sum(m.sin(x[:-4] * x[4:]) * m.cos(x[4:])), [Span(-1, 2)] * N)
    apart = np.array([j - i != 4 for i, j in PAIRS])
    np.testing.assert_allclose(interactions_of_h(model)[apart], 0, atol=1e-8)


def test_the_generic_split_is_limited_to_the_entries_of_its_term(rng):
    values = rng.normal(size=(3, 3, 3))
    model = Model(lambda m, x: m.table(values, x[0], x[4], x[8]) + m.sqrt(m.sum(x)), [range(3)] * N)
    found, outside = interactions_of_h(model), np.array([j > 8 for _, j in PAIRS])
    np.testing.assert_allclose(found[outside], 0, atol=1e-9)
    assert found.max() <= truth.mixed_differences(values).max() + 1e-9


@pytest.mark.parametrize(
    "formula",
    [
        lambda m, x: m.max(A @ x) * m.min(x),
        lambda m, x: m.sqrt(m.l0(x)),
        lambda m, x: m.nonzero(m.sum(x)),
        lambda m, x: m.norm2(A @ x - b),
    ],
)
def test_a_term_too_large_to_enumerate_is_still_split(formula):
    Model(formula, UNEVEN * 5).decompose()


def test_the_parts_are_ordinary_expressions():
    model = least_squares(N)
    split = model.decompose()
    assert split.G.is_submodular()
    assert split.H.is_submodular()
    assert model.evaluator(split.G - split.H)(model.corner()) == pytest.approx(model.f(model.corner()))
    result = ds.Minimize(split.G).solve()
    assert result.status == "optimal"


def test_different_constructions_have_different_names():
    quadratic = least_squares(N).decompose().constructions
    generic = Model(lambda m, x: m.nonzero(m.sum(x) - 3), [BINARY] * N).decompose().constructions
    assert all(isinstance(name, str) for name in quadratic + generic)
    assert set(quadratic) - set(generic)
    assert set(generic) - set(quadratic)
