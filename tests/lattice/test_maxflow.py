"""Both flow algorithms against enumeration and a linear program."""

import numpy as np
import pytest
from scipy import optimize, sparse
from support import truth

from dsmodel.lattice.cuts.maxflow import FlowNetwork


def random_arcs(rng, n, edges):
    tails = rng.integers(0, n, edges)
    heads = (tails + rng.integers(1, n, edges)) % n
    forward, backward = rng.exponential(2 * n / edges, (2, edges)) * (rng.random((2, edges)) < 0.7)
    forward[rng.random(edges) < 0.1 * n / edges] = np.inf
    return tails, heads, forward, backward


def value(z, costs, tails, heads, forward, backward):
    return costs @ z + forward[z[tails] & ~z[heads]].sum() + backward[z[heads] & ~z[tails]].sum()


@pytest.mark.parametrize("edges", [12, 200], ids=["sparse", "dense"])
@pytest.mark.parametrize("seed", range(10))
def test_each_cut_on_one_network_is_the_minimum(edges, seed):
    rng = np.random.default_rng(seed)
    arcs = random_arcs(rng, 8, edges)
    network, points = FlowNetwork(8, *arcs), truth.points([[0, 1]] * 8).astype(bool)
    for costs in 4 * rng.normal(size=(4, 8)):
        least = min(value(z, costs, *arcs) for z in points)
        assert value(network.min_cut(costs), costs, *arcs) == pytest.approx(least, abs=1e-12)
        assert network.lower_bound == pytest.approx(least, abs=1e-12)


@pytest.mark.parametrize(("n", "edges"), [(600, 1500), (100, 2000)], ids=["sparse", "dense"])
def test_a_large_cut_equals_its_linear_program(n, edges, rng):
    arcs = tails, heads, forward, backward = random_arcs(rng, n, edges)
    costs, identity = 3 * rng.normal(size=n), sparse.eye_array(n, format="csr")
    across = identity[tails] - identity[heads]
    rows = sparse.hstack([sparse.vstack([across, -across]), -sparse.eye_array(2 * edges)])
    prices = np.concatenate([costs, np.minimum(forward, 1e5), backward])
    least = optimize.linprog(prices, rows, np.zeros(2 * edges), bounds=(0, 1)).fun
    assert value(FlowNetwork(n, *arcs).min_cut(costs), costs, *arcs) == pytest.approx(least)
