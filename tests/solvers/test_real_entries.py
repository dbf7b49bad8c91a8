"""Proofs by intervals and by the semidefinite relaxation, against published minima and enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from support.relaxed.real import mixed_entries, sum_of_formulas

import dsmodel as ds
from dsmodel.canonical.circuit import Rows
from dsmodel.core.span import Span
from dsmodel.solvers.bounds.real.enclosure import Enclosure, centre_and_radius
from dsmodel.solvers.bounds.real.simplex import multipliers


def real(lo, hi, shape=()):
    return ds.Variable(shape, bounds=(lo, hi))


def camel():
    u, v = real(-3, 3), real(-2, 2)
    return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2, [], -1.0316284535


def goldstein_price():
    x, y = real(-2, 2), real(-2, 2)
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    return first * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)), [], 3


def three_humps():
    x, y = real(-5, 5), real(-5, 5)
    return 2 * x**2 - 1.05 * x**4 + x**6 / 6 + x * y + y**2, [], 0


def beale():
    x, y = real(-4.5, 4.5), real(-4.5, 4.5)
    return (1.5 - x + x * y) ** 2 + (2.25 - x + x * y**2) ** 2 + (2.625 - x + x * y**3) ** 2, [], 0


def hock_schittkowski_71():
    x = real(1, 5, 4)
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], [ds.prod(x) >= 25, ds.sum_squares(x) == 40], 17.0140173


@pytest.mark.parametrize("model", [camel, goldstein_price, three_humps, beale, hock_schittkowski_71])
def test_the_default_proves_published_minima(model):
    cost, limits, least = model()
    result = ds.Problem(ds.Minimize(cost), limits).solve()
    assert result.status == "optimal" and result.value == pytest.approx(least, rel=1e-7, abs=1e-15)


def test_a_jump_is_cut_out():
    x = real(-3, 3, 2)
    result = ds.Minimize(ds.sum((x - [0.5, 2]) ** 4) + 0.1 * ds.sin(x[0] * x[1]) ** 2 + 0.3 * ds.l0(x)).solve("exact")
    assert result.status == "optimal" and result.value == pytest.approx(0.5**4 + 0.3) and result[x][0] == 0


def test_curved_constraints_that_leave_no_point():
    x = real(-3, 3, 2)
    assert ds.Problem(ds.Minimize(x[0]), [ds.sum_squares(x) <= 1, x[0] * x[1] >= 0.51]).solve().status == "infeasible"


def test_long_integer_ranges():
    x = ds.Variable(2, integer=True, bounds=(2, 5000))
    result = ds.Minimize(ds.abs(x[0] * x[1] - 1009 * 997) + x[0] / 1e4).solve("exact")
    assert result.status == "optimal" and result[x].tolist() == [997, 1009]


def test_a_black_box_on_an_interval_ends_without_a_bound():
    x = real(-1, 2, 2)
    with pytest.warns(UserWarning, match="no known range"):
        result = ds.Minimize(ds.function(lambda v: float(np.sum((v - 1) ** 2)), x)).solve("exact")
    assert result.bound is None and result.value < 1e-6


@pytest.mark.parametrize("seed", range(25))
@np.errstate(all="ignore")
def test_enclosures_hold_every_value_and_slope(seed):
    rng = np.random.default_rng(seed)
    terms = ds.Problem(ds.Minimize(sum_of_formulas(rng, mixed_entries(rng, 3, [0]))))._compiler.program().objective
    total, lo, hi = terms.total.pruned, terms.entries.lo[:, None], terms.entries.hi[:, None]
    middle, width = rng.uniform(lo, hi, (3, 400)), 10 ** rng.uniform(-6, 0.5, 400)
    box = Span(np.maximum(middle - width, lo), np.minimum(middle + width, hi))
    enclosure = Enclosure(total.circuit, Rows.single(total.features, total.weights, total.circuit.size), np.arange(3))
    enclosed, (centre, radius) = enclosure.on(box), centre_and_radius(box)
    rows, slopes = enclosed.rows, enclosure.slopes(enclosed, np.ones((1, 400)))
    for _ in range(10):
        x = np.clip(rng.uniform(2 * box.lo - centre, 2 * box.hi - centre), box.lo, box.hi)
        values, doubt = total.at(x), 1e-14 * enclosed.sizes
        rest = values - (rows.tilt[0] * (x - centre) / radius).sum(axis=0)
        assert ((rows.span.lo <= values) & (values <= rows.span.hi)).all()
        assert ((rows.rest.lo - doubt <= rest) & (rest <= rows.rest.hi + doubt)).all()
        rise, most = total.at(np.vstack([centre[:1], x[1:]])) - values, slopes[0].scaled(centre[0] - x[0])
        assert ((most.lo - doubt <= rise) & (rise <= most.hi + doubt)).all()


def test_multipliers_give_each_linear_programs_minimum():
    rng = np.random.default_rng(0)
    tilt, least = rng.normal(size=(6, 4, 40)), rng.normal(size=(6, 40))
    weights = multipliers(tilt, least)[0]
    bounds = (weights * least).sum(axis=0) - np.abs(np.einsum("rb,rnb->nb", weights, tilt)).sum(axis=0)
    for k, bound in enumerate(bounds):
        truth = linprog(tilt[0, :, k], tilt[1:, :, k], -least[1:, k], bounds=(-1, 1))
        assert weights[0, k] == truth.success
        assert bound == pytest.approx(truth.fun + least[0, k]) if truth.success else bound > 0


def least_on_faces(Q, c, total=None):
    """Of x'Qx + c'x on the unit cube, or where its entries have that total: the stationary point of every face."""
    least = np.inf
    for face in map(np.array, itertools.product([0.0, 1.0, np.nan], repeat=len(c))):
        free, x = np.isnan(face), np.nan_to_num(face)
        matrix, wanted = 2 * Q[np.ix_(free, free)], -(c + 2 * Q @ x)[free]
        if total is not None and free.any():
            matrix, wanted = np.pad(matrix, (0, 1), constant_values=1.0), np.append(wanted, total - x.sum())
            matrix[-1, -1] = 0
        x[free] = np.linalg.solve(matrix, wanted)[: free.sum()]
        if 0 <= x.min() <= x.max() <= 1 and (total is None or np.isclose(x.sum(), total)):
            least = min(least, x @ Q @ x + c @ x)
    return least


@pytest.mark.parametrize(("seed", "total"), [(0, None), (1, None), (2, 1.0), (3, 2.5)])
def test_a_quadratic_is_proved_at_its_best_face(seed, total):
    rng = np.random.default_rng(seed)
    Q, c, x = rng.normal(size=(6, 6)) + np.eye(6), rng.normal(size=6), real(0, 1, 6)
    result = ds.Problem(ds.Minimize(x @ Q @ x + c @ x), [] if total is None else [ds.sum(x) == total]).solve()
    least = least_on_faces((Q + Q.T) / 2, c, total)
    assert result.status == "optimal" and result.value == pytest.approx(least, rel=1e-6) and result.bound <= least


def test_thirty_entries_are_proved_however_they_are_spelt():
    rng = np.random.default_rng(0)
    Q, c = np.triu(rng.integers(-50, 51, (30, 30))), rng.integers(-100, 101, 30)
    x, y, (i, j) = real(0, 1, 30), real(-3, 7, 30), np.triu_indices(30, 1)
    u = (y + 3) / 10
    first = ds.Maximize(x @ Q @ x + c @ x).solve()
    second = ds.Minimize(-1e-6 * (Q[i, j] @ (u[i] * u[j]) + np.diag(Q) @ u**2 + c @ u)).solve()
    assert first.status == second.status == "optimal" and first.value == pytest.approx(-1e6 * second.value, rel=1e-6)
