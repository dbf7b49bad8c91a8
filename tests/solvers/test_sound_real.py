"""Models on which a tolerance, an interval bound or SCIP could claim something false, with NumPy's answers."""

import itertools

import numpy as np
import pytest
from support import plain
from support.routes import weak_search

import dsmodel as ds
from dsmodel.canonical.gates import Apply
from dsmodel.core.functions import NONZERO
from dsmodel.core.span import Span
from dsmodel.solvers.bounds.real.tangents import tangent_plane
from dsmodel.solvers.routes import scip

FAR = 1.7e9 + 0.5
STEPS, TINY_STEPS = np.arange(60.0), 1e-9 * np.arange(9)
LIMITS = {
    "sum": (STEPS, lambda m, x: np.sum(np.exp(x + 20 - 80.5)) <= 1e-20),
    "long sum": (STEPS, lambda m, x: sum(np.exp(x[k % 2] + 20 - 80.5 - k) for k in range(30)) <= 1e-20),
    "maximum": (STEPS, lambda m, x: np.max(np.exp(x + 20 - 80.5)) <= 1e-20),
    "weighted": (STEPS, lambda m, x: np.array([1, 2.0]) @ np.exp(x + 20 - 80.5) / 3 <= 1e-20),
    "reordered": (STEPS, lambda m, x: np.exp(x + 20 - 80.5)[::-1] <= 1e-20),
    "logistic": (STEPS, lambda m, x: m.logistic(x + 20 - 80.5) <= [1e-20, 1e-3]),
    "squares": (TINY_STEPS, lambda m, x: np.sum(np.square(x + 1.5 - 1.5)) <= 5.5e-18),
    "zero": (TINY_STEPS, lambda m, x: np.square(x + 1.5 - 1.5) <= 0),
    "tiny product": (TINY_STEPS, lambda m, x: (x[0] + 1.5 - 1.5) * (x[1] + 1.5 - 1.5) <= 5.5e-18),
    "far sum": (FAR + STEPS, lambda m, x: np.sum(np.exp(x - (FAR + 60))) <= 1e-12),
    "far product": (FAR + STEPS, lambda m, x: (x[0] - FAR) * (x[1] - FAR) <= 10),
    "far kink": (FAR + STEPS, lambda m, x: abs(x[0] - FAR) * (x[1] - FAR) <= 10),
}


@pytest.mark.parametrize(("domain", "limit"), LIMITS.values(), ids=LIMITS)
def test_constants_that_cancel_excuse_no_miss(domain, limit):
    points = map(np.array, itertools.product(domain, repeat=2))
    most = max(np.sum(point - domain[0]) for point in points if np.all(limit(plain, point)))
    x = ds.Variable(2, domain=domain)
    result = ds.Problem(ds.Maximize(ds.sum(x - domain[0])), [limit(ds, x)]).solve()
    assert np.all(limit(plain, result[x])) and result.value == pytest.approx(most, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "limit",
    [
        lambda x: ds.sum_squares(x + 1e3 - 1000.3) <= 0,
        lambda x: ds.sum(ds.square(x + 1e3 - 1000.1)) <= 0.08,
        lambda x: ds.sum(ds.exp(x + 1e3 - 1000.3)) <= 2,
        lambda x: ds.exp(x + 1e3 - 1000.3) - ds.exp(0.3 - x[::-1]) <= 0,
        lambda x: (x + 1e3 - 1000.3) * (x[::-1] + 1e3 - 1000.3) == 0,
    ],
)
def test_constants_that_cancel_still_excuse_their_round_off(limit):
    x = ds.Variable(2, domain=[0.1, 0.2, 0.3])
    assert ds.Problem(ds.Maximize(ds.sum(x)), [limit(x)]).solve().value == pytest.approx(0.6)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_swing_of_a_steep_term_excuses_no_gap(sign):
    x = ds.Variable(4, domain=[0, 250, 300])
    costs = ds.exp(x if sign > 0 else 300 - x)
    with weak_search(enumerates=False):
        result = ds.Minimize(ds.sum([1.3, 1.6, 0.4] * costs[1:] + [0.3, 0.3, 1.6] * costs[:-1])).solve()
    assert result.value == pytest.approx(5.5)
    assert result.status != "optimal" or result.gap < 1e-11 * np.exp(250 if sign > 0 else 50)


def test_a_jump_is_seen_on_a_range_whose_square_underflows():
    gate, args, ptr = Apply(NONZERO), Span(np.zeros((1, 1)), np.full((1, 1), 1e-170)), np.arange(2)
    with np.errstate(all="ignore"):
        assert not tangent_plane(gate, args, gate.partials_on(args, ptr), ptr).rest.lo > 0


@pytest.fixture
def weak_start(monkeypatch):
    """SCIP starts from a poor point, so that a false bound would end the search there."""
    pytest.importorskip("pyscipopt")
    monkeypatch.setattr(scip.HandToScip, "_search_briefly", lambda route: route.search.offer(route.case.start))
    monkeypatch.setattr(scip, "raise_bounds", lambda case: None)


def test_scip_and_a_cap_beyond_its_infinity(weak_start):
    x = ds.Variable(4, domain=[0, 1, 3])
    assert ds.Minimize(ds.minimum([1, 4, -17, -14] @ x, 1e20) + x[0]).solve("scip").value == -93


def test_scip_and_a_cost_beyond_its_infinity(weak_start):
    x = ds.Variable(3, boolean=True)
    result = ds.Problem(ds.Minimize([1, -2, 1e27] @ x + 1), [x[0] >= x[1] + x[2]]).solve("scip")
    assert result.value == 0


def test_scip_takes_no_overflow_for_a_ban(weak_start):
    x, y = ds.Variable(domain=[0, 2, 800]), ds.Variable(bounds=(0, 1))
    assert ds.Problem(ds.Maximize(x - y), [ds.exp(x) + y >= 5]).solve("scip").value == 800


def test_scip_keeps_the_optimum_of_tables_with_bans(weak_start):
    x, ban = ds.Variable(4, boolean=True), np.inf
    idle = [[[[4, 3], [ban, -1]], [[2, -3], [2, -4]]], [[[ban, ban], [ban, 4]], [[3, -4], [4, ban]]]]
    first = np.array([*idle, [[[-1, ban], [-3, -1]], [[-3, 1], [2, ban]]]])
    second = np.array([[[ban, ban], [0.2, 1.05]], [[-0.18, 1.22], [-1.88, 0.59]]])
    cost = np.array([0, 0, 2.5]) @ ds.table(first, x[[2, 2, 2]], x[[3, 0, 3]], x[[0, 1, 1]])
    cost += ds.sum([0, 1, 2.5] * ds.table(second, x[[2, 1, 2]], x[[1, 3, 0]], x[[0, 2, 3]]))
    goal = ds.Minimize([0.06, -0.45, -0.68, -0.91] @ x + cost)
    assert goal.solve("scip").value == pytest.approx(-3.055)


def test_scip_keeps_a_point_of_a_feasible_model(weak_start):
    ties = np.array([0.43, -0.12, -0.08, 0.59, -0.37, 0.14, 1.81, -0.59, 0.33, 0.88, -1.18, 1.25])
    first = np.array([-0.35, -0.99, -0.28, -1.28, 0.1, 0.6, -2.11, 0.92, 0.76, -0.6, 0.1, 1.16])
    last, x = np.array([-1.0, 2, 3, -1, 0, -4, 0, 3, 3, 4, 0, 0]), ds.Variable(48, boolean=True)
    cost = 1e-6 * ds.sum(first * x[0::4] + last * x[3::4] + ties * abs(x[0::4] - x[3::4]))
    result = ds.Problem(ds.Minimize(cost), [sum(x[k::4] / 10 for k in range(4)) >= 0.3]).solve("scip")
    assert result.value == pytest.approx(1e-6 * np.min([first + ties, last + ties, first + last], axis=0).sum())
