"""Objectives that are one maximum."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import dsmodel as ds


@pytest.mark.parametrize("whole", [True, False])
def test_a_bottleneck_assignment_is_proved(whole):
    rng, p = np.random.default_rng(0), ds.Variable(14, domain=range(14))
    cost = rng.integers(0, 500, (14, 14)) if whole else rng.normal(size=(14, 14))
    least = min(v for v in cost.ravel() if not (cost > v)[linear_sum_assignment(cost > v)].any())
    result = ds.Problem(ds.Minimize(3 * ds.Constant(cost)[np.arange(14), p].max() + 1), [ds.all_different(p)]).solve()
    assert result.status == "optimal" and result.value == pytest.approx(3 * least + 1)


def test_the_poorest_share_is_made_as_large_as_can_be():
    rng, t = np.random.default_rng(1), ds.Variable(18, domain=range(6))
    cuts = np.sort([rng.choice(np.arange(1, 80), 2, replace=False) for _ in range(6)], axis=1)
    sizes = rng.permutation(np.diff(cuts, prepend=0, append=80).ravel())
    result = ds.Maximize(ds.min(sizes @ (t[:, None] == np.arange(6)))).solve()
    assert (result.status, result.value) == ("optimal", 80)


@pytest.mark.parametrize("total", [np.max, np.sum])
def test_centres_that_are_chosen_by_index(total):
    D, s = cdist(*[np.random.default_rng(2).random((24, 2))] * 2), ds.Variable(4, domain=range(24))
    least = total(D[:, list(itertools.combinations(range(24), 4))].min(axis=2), axis=0).min()
    result = ds.Minimize(total(ds.Constant(D)[:, s].min(axis=1))).solve()
    assert result.value == pytest.approx(least) and not (result.bound or 0) > least + 1e-9
