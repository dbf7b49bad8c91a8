"""The shortcuts for long arrays, against the plain ways and against NumPy."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse
from support import truth

import dsmodel as ds
from dsmodel.canonical import circuit, unary, weighted
from dsmodel.core.grid import Grid
from dsmodel.lattice.cuts import regions
from dsmodel.lattice.cuts.binary import BinaryForm
from dsmodel.lattice.function import LatticeFunction


@pytest.mark.parametrize("row", [[3.0], [-1.0, 1.0], [-2.0, 0.1, 0.3, 7.0, 8.0]])
@pytest.mark.parametrize("n", [5, 70_000])
def test_a_shared_grid_equals_one_that_is_written_out(row, n, rng):
    shared, plain = Grid.shared(np.array(row), n), Grid(np.tile(row, n), np.arange(n + 1) * len(row))
    assert len(pickle.dumps(shared)) < 1000
    for name in ("n", "width", "slot_count", "rows", "common", "sizes", "lo", "hi", "least_step", "signature", "level"):
        assert np.array_equal(getattr(shared, name), getattr(plain, name)), name
    values = rng.choice([*np.arange(-3, 9, 0.1), 0.0, 7.5, np.nan, np.inf, -np.inf], n)
    levels, some = plain.nearest(values), np.array([[4], [0]])
    assert np.array_equal(shared.nearest(values), levels) and np.array_equal(shared.at(levels), plain.at(levels))
    assert np.array_equal(shared.nearest(values[:3], some), plain.nearest(np.tile(values[:3], (2, 1)), some))
    assert np.array_equal(shared.slots(levels), plain.slots(levels))
    assert np.array_equal(shared.values, plain.values) and np.array_equal(shared.ptr, plain.ptr)


def pair_formulas(m, x, a, c):
    """`m` is NumPy or dsmodel. Each has terms that look alike, but differ in a number, in order or in shape."""
    left, right, first, second = x[:-1], x[1:], x[[0, 3, 1, 2]], x[[2, 1, 4, 0]]
    return [
        m.sum(m.minimum(m.abs(right - left), 1 + a)),
        m.sum(m.abs(a * right - left + c)) - m.sum(m.exp(left - right)),
        m.sum(m.minimum(m.square(right - left), 2) * np.array([1, 0, 2, -1])),
        m.sum(m.maximum(2 * first, second)),
        m.sum(m.exp(c * m.abs(first - 2 * second))),
        m.sum(m.exp(m.abs(right - left)[[3, 0, 0]] * c[:3])),
        m.sum(m.exp(m.hstack([m.abs(right - left), m.square(right - left) / 9]))),
        m.sum(m.maximum(m.hstack([right - left, right]), m.hstack([0 * left, -left]))),
        m.sum(m.minimum(m.square(x - 1), 2)) + m.sum(m.exp(x[::2])) + m.sum(m.abs(x[[1, 1]] - c[:2])),
        c @ left + m.sum(m.maximum(2 * x, x + 1)) + m.sum(m.sqrt(x[[4, 2, 4]] + 1) * c[1:]),
    ]


@pytest.mark.parametrize("number", range(10))
@pytest.mark.parametrize("domains", [[[0, 1, 3]] * 5, [[0, 1, 3], [0, 2, 3], [0, 1, 3], [-1, 1], [0, 1, 3]]])
def test_the_tables_of_repeated_terms_hold_their_values(number, domains, monkeypatch):
    monkeypatch.setattr(unary, "_CELLS_AT_ONCE", 4)
    x, data = (
        ds.Variable(5, domain=list(map(ds.Finite, domains))),
        (np.array([1, 1, 0.5, 1]), np.array([0.5, 1, 1, -1])),
    )
    with np.errstate(all="ignore"):
        terms = ds.Problem(ds.Minimize(pair_formulas(ds, x, *data)[number]))._compiler.program().objective
    grid = terms.entries.grid
    function = LatticeFunction.of(terms, grid, np.zeros(5))
    assert not len(function.higher)
    points = truth.points(domains)
    misses = [function.place(grid.nearest(point)) - pair_formulas(np, point, *data)[number] for point in points]
    assert np.ptp(misses) < 1e-9


def test_pairs_whose_keys_differ_by_two_to_the_32_stay_apart():
    """With 2**17 entries, i * n + j is the same in 32 bits for (0, j) and (2**15, j)."""
    n, i, j = 2**17, np.array([0, 2**15, 2**15]), np.array([2**16, 2**16, 2**16])
    x = ds.Variable(n, boolean=True)
    program = ds.Problem(ds.Minimize([1, 2, 4] @ ds.abs(x[i] - x[j])))._compiler.program()
    (batch,) = program.objective.coupled.tables
    assert (batch.i * n + batch.j).tolist() == [2**16, 2**32 + 2**16] and batch.weight.tolist() == [1, 6]


def test_a_long_layer_in_pieces_has_the_same_values_and_round_off(monkeypatch, rng):
    def formula(m, x):
        return c @ x + m.sum(m.minimum(m.square(x[1:] - x[:-1]), 2) * c[1:]) + m.sum(x[2:] * x[:-2] * 0.1)

    x, c, point = ds.Variable(50, domain=range(4)), rng.normal(size=50) * (rng.random(50) < 0.8), rng.integers(0, 4, 50)
    terms = ds.Problem(ds.Minimize(formula(ds, x) + ds.l0(0.1 * x[1:] - 0.3 * x[:-1])))._compiler.program().objective
    round_off = terms.round_off(1.0 * point, 0.0)
    monkeypatch.setattr(circuit, "_LONG_LAYER", 20)
    monkeypatch.setattr(weighted, "_LONG_SUM", 20)
    value = formula(np, point) + np.count_nonzero(point[1:] - 3 * point[:-1])
    assert terms.at(1.0 * point) + terms.constant == pytest.approx(value, abs=1e-12)
    assert terms.round_off(1.0 * point, 0.0) == round_off


@pytest.mark.parametrize("seed", range(12))
def test_a_cut_by_regions_equals_its_linear_program(seed, monkeypatch):
    """Whole numbers make ties, weak costs make it give up on the regions, and a shuffle leaves it none."""
    monkeypatch.setattr(regions, "_LEAST_NODES", 0)
    rng, pixels = np.random.default_rng(seed), np.arange(1800).reshape(-1, 3)
    pixels = rng.permutation(1800)[pixels] if seed == 0 else pixels
    a, b = np.append(pixels[1:], pixels[:, :-1]), np.append(pixels[:-1], pixels[:, 1:])
    capacity, costs = rng.integers(1, 3, len(a)), (0.2 if seed < 3 else 3) * rng.normal(size=1800)
    costs = np.rint(costs) if seed % 2 else costs
    linear = costs + np.bincount(a, capacity, 1800) + np.bincount(b, capacity, 1800)
    form = BinaryForm(linear, a, b, -2.0 * capacity, a[:0], a[:0])
    identity, slack = sparse.eye_array(1800, format="csr"), -sparse.eye_array(len(a))
    rows = sparse.block_array([[identity[a] - identity[b], slack], [identity[b] - identity[a], slack]])
    least = optimize.linprog(np.append(costs, capacity), rows, np.zeros(2 * len(a)), bounds=(0, 1)).fun
    z, noise = regions.minimise_once(form, lambda work: None)
    assert form.at(z) == pytest.approx(least, abs=1e-9) and 0 < noise < 1e-11
    undecided = regions._decided_by_regions(form, lambda work: None)[1].mean()
    assert undecided > 0.5 if seed < 3 else undecided < 0.5
