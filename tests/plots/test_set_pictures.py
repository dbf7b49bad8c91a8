"""Greedy's gains and the base polytope hold the numbers that sets in plain Python and SciPy give."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

import dsmodel as ds


def heights(ax):
    return [bar.get_height() for bar in ax.patches]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_bars_and_lines_are_the_gains_along_greedys_path(rng):
    similarity, z = rng.random((20, 7)), ds.Variable(7, boolean=True, name="z")
    expr = ds.facility_location(similarity, z) + 5
    result = ds.Problem(ds.Maximize(expr), [ds.sum(z) <= 3]).solve(method="greedy")
    ax, picks = ds.plots.greedy_gains(expr, result), result.stats["picks"]

    best = [similarity[:, picks[:step]].max(axis=1, initial=0) for step in range(3)]
    gains = np.array([np.maximum(similarity - so_far[:, None], 0).sum(axis=0) for so_far in best])
    assert heights(ax) == pytest.approx(gains.max(axis=1))
    assert [label.get_text() for label in ax.get_xticklabels()] == [f"z[{pick}]" for pick in picks]
    for entry, line in zip(range(7), ax.lines, strict=True):
        steps = picks.index(entry) + 1 if entry in picks else 3
        assert line.get_xdata().tolist() == [1, 2, 3][:steps]
        assert line.get_ydata() == pytest.approx(gains[:steps, entry])


def test_an_order_of_ones_own_over_two_variables():
    a, s = ds.Variable(boolean=True), ds.Variable(2, domain=ds.Spin)
    assert heights(ds.plots.greedy_gains(3 * a * s[1] + s[0], [a, 2, s[0]])) == [-3, 6, 2]


def test_picks_that_are_numbered_through_another_variable_are_refused():
    other, z = ds.Variable(boolean=True), ds.Variable(3, boolean=True)
    result = ds.Problem(ds.Maximize([3, 2, 1] @ z), [other + ds.sum(z) <= 1]).solve(method="greedy")
    with pytest.raises(ds.ModelError, match="do not add up"):
        ds.plots.greedy_gains([3, 2, 1] @ z, result)


def test_a_large_selection_keeps_every_bar_and_says_how_many_lines():
    z = ds.Variable(500, boolean=True)
    ax = ds.plots.greedy_gains(ds.sqrt(ds.sum(z)), np.arange(60))
    assert heights(ax) == pytest.approx(np.diff(np.sqrt(np.arange(61))))
    assert len(ax.lines) == 40 and "40 of 500 entries" in legend(ax)


@pytest.mark.parametrize("size, seed", list(product([2, 3], range(6))))
def test_the_polytope_has_each_orders_gains_and_the_point_of_least_norm(size, seed):
    rng, z = np.random.default_rng(seed), ds.Variable(size, boolean=True)
    weights, prices = rng.random(size) + 0.2, rng.normal(1, 0.2 * seed, size)
    ax = ds.plots.base_polytope(7 + 2 * ds.sqrt(weights @ z) - prices @ z)

    vertices, labels = [], set()
    for order in map(list, permutations(range(size))):
        gains = np.diff(2 * np.sqrt(weights[order].cumsum()), prepend=0)[np.argsort(order)] - prices
        vertices.append(gains)
        labels.add("→".join(map(str, order)) + ":\n(" + ", ".join(f"{gain:.3g}" for gain in gains) + ")")
    shares = nnls(np.vstack([np.transpose(vertices), np.ones(len(vertices))]), np.eye(size + 1)[-1])[0]
    least = shares @ vertices / shares.sum()
    drawn = np.vstack([line.get_xydata() for line in ax.lines[:2]])
    assert labels <= {text.get_text() for text in ax.texts}
    assert np.sort(pdist(drawn)) == pytest.approx(np.sort(pdist([*vertices, least])), abs=1e-9)
    assert legend(ax)[1] == "least norm: (" + ", ".join(f"{gain:.3g}" for gain in least) + ")"
    sides = np.roll(drawn[:-1], -1, axis=0) - drawn[:-1]
    assert (sides[:, 0] * np.roll(sides[:, 1], -1) - sides[:, 1] * np.roll(sides[:, 0], -1) >= -1e-12).all()


def test_orders_with_the_same_gains_share_a_label():
    z = ds.Variable(3, boolean=True)
    assert ds.plots.base_polytope([0.1, 0.2, 0.7] @ z).texts[0].get_text() == "any order:\n(0.1, 0.2, 0.7)"
    assert ds.plots.base_polytope(ds.max(z)).texts[0].get_text() == "0→1→2\n0→2→1:\n(1, 0, 0)"
