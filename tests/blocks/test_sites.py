"""Facility location in its spellings, against enumeration and HiGHS."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse

import dsmodel as ds
from dsmodel.solvers.case import Case
from dsmodel.solvers.discrete.policy import AutoSearch
from dsmodel.solvers.neighbourhoods.sites.search import SiteMoves
from dsmodel.solvers.options import Options
from dsmodel.solvers.search import Search

CLIENTS, SITES = 30, 14
SUBSETS = np.array(list(itertools.product([0, 1], repeat=SITES)))[1:]
SIZES = np.arange(SITES) % 5 + 2.0


def highs_minimum(costs, opening, count=None):
    n, m = costs.shape
    once = sparse.hstack([sparse.kron(sparse.eye_array(n), np.ones((1, m))), sparse.csr_array((n, m))])
    links = sparse.hstack([sparse.eye_array(n * m), -sparse.kron(np.ones((n, 1)), sparse.eye_array(m))])
    is_site = np.arange(n * m + m) >= n * m
    rows = [(once, 1, 1), (links, -np.inf, 0), (1.0 * is_site, count or 0, count or m)]
    rows = [optimize.LinearConstraint(*row) for row in rows]
    prices, options = np.append(costs, opening), {"mip_rel_gap": 0}
    return optimize.milp(prices, constraints=rows, integrality=is_site, bounds=(0, 1), options=options).fun


def distances(seed, clients, sites):
    random = np.random.default_rng(seed)
    return np.linalg.norm(random.random((clients, 1, 2)) - random.random((sites, 2)), axis=2)


def moves_alone(problem, work=1e7):
    """The value that the neighbourhood reaches with no other stage, and the neighbourhood."""
    program = problem._compiler.program()
    case = Case(Search(program, Options()), program, program.entries.lo, None)
    with np.errstate(all="ignore"):
        moves = AutoSearch(case.state, case.folded, work).neighbourhood
        assert isinstance(moves, SiteMoves)
        for _ in range(5):
            moves.turn(work / 5)
    return case.search.value + program.objective.constant, moves


SPELLINGS = {
    "max": lambda costs, z: 2 * CLIENTS - ds.sum(ds.max((2 - costs) * z, axis=1)),
    "min": lambda costs, z: ds.sum(ds.min(costs + 1e4 * (1 - z), axis=1)),
    "atom": lambda costs, z: 2 * CLIENTS - ds.facility_location(2 - costs, z),
    "nearest": ds.nearest,
}
LIMITS = {
    "any": lambda z: [z @ np.ones(SITES) >= 1],
    "exactly": lambda z: [z @ np.ones(SITES) == 5],
    "budget": lambda z: [z @ SIZES <= 13],
    "exact budget": lambda z: [z @ SIZES == 17],
    "quotas": lambda z: [z @ (size == SIZES) <= 1 for size in (2, 3, 4)] + [z @ (SIZES > 4) == 2],
}


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_moves_reach_the_enumerated_minimum(spelling, limit):
    seed = len(spelling + limit)
    costs, opening = distances(seed, CLIENTS, SITES), np.random.default_rng(seed).uniform(0, 0.6, SITES)
    x = ds.Variable(SITES, boolean=True)
    flips = np.arange(SITES) % 3 == seed % 4
    z = flips + (1 - 2 * flips) * x  # some sites are open at 0
    problem = ds.Problem(ds.Minimize(SPELLINGS[spelling](costs, z) + opening @ z), LIMITS[limit](z))
    allowed = SUBSETS[np.all(LIMITS[limit](SUBSETS), axis=0)]
    values = np.where(allowed[:, None], costs, np.inf).min(axis=2).sum(axis=1) + allowed @ opening
    assert moves_alone(problem)[0] == pytest.approx(values.min())


def test_sparse_offers_stay_sparse_and_the_tables_stay_true():
    random = np.random.default_rng(0)
    savings = random.uniform(1, 2, (60, SITES)) * (random.random((60, SITES)) < 0.2)
    z = ds.Variable(SITES, boolean=True)
    value, moves = moves_alone(
        ds.Problem(ds.Maximize(ds.facility_location(sparse.csr_array(savings), z)), [z.sum() <= 4])
    )

    def worth(chosen):
        return (savings * chosen).max(axis=1).sum()

    assert -value == pytest.approx(max(map(worth, SUBSETS[SUBSETS.sum(axis=1) == 4])))
    assert len(moves._service.offers.data) <= np.count_nonzero(savings)
    sites = moves._service.sites[:-1]
    changes = [worth(sites["is_open"]) - worth(sites["is_open"] ^ one) for one in np.eye(SITES, dtype=bool)]
    tabled = np.where(sites["is_open"], sites["loss"] - sites["opening"], sites["opening"] - sites["gain"])
    assert tabled == pytest.approx(changes)


def test_a_larger_median_problem_matches_highs():
    costs, z = distances(1, 60, 60), ds.Variable(60, boolean=True)
    problem = ds.Problem(ds.Minimize(ds.sum(ds.min(costs + 2 * (1 - z), axis=1))), [z.sum() == 15])
    assert "swap sites" in str(problem.explain())
    assert moves_alone(problem)[0] == pytest.approx(highs_minimum(costs, np.zeros(60), 15))


@pytest.mark.parametrize("count", [None, 4])
@pytest.mark.parametrize(
    ("domain", "links"),
    [
        ({"boolean": True}, lambda Y, z: z >= Y),
        ({"bounds": (0, 1)}, lambda Y, z: Y.sum(axis=0) <= 25 * z),
        ({"nonneg": True}, lambda Y, z: [z >= Y, Y.sum(axis=0) <= 25 * z]),
    ],
)
def test_assignment_entries_are_eliminated(domain, links, count):
    costs, opening = distances(2, 25, 20), np.random.default_rng(2).uniform(0.3, 1, 20)
    Y, z = ds.Variable((25, 20), **domain), ds.Variable(20, boolean=True)
    limits = [Y.sum(axis=1) == 1, links(Y, z), [] if count is None else z.sum() == count]
    problem = ds.Problem(ds.Minimize(ds.sum(costs * Y) + opening @ z + 7), limits)
    result = problem.solve()
    assert "sites alone" in str(problem.explain())
    assert (result.status, result.value) == ("optimal", pytest.approx(highs_minimum(costs, opening, count) + 7))
    assert (result[Y].sum(axis=1) == 1).all() and (result[Y] <= result[z]).all()


@pytest.mark.parametrize("seed", range(30))
def test_variants_of_assignment_match_highs(seed):
    """Some have capacities, bans or rows that the elimination must leave alone."""
    random, (n, m) = np.random.default_rng(seed), (7, 5)
    width, is_real = n * m + n + m, seed % 2
    option, spare, site = np.arange(n * m).reshape(n, m), n * m + np.arange(n), n * m + n + np.arange(m)
    rows, unit = [], np.eye(width)
    for i in range(n):
        sides = [(1, 1), (1, 1), (1, np.inf), (-np.inf, 1)][random.integers(4)]
        rows.append((unit[option[i]].sum(axis=0) + random.integers(2) * unit[spare[i]], *sides))
    for j in range(m):
        demand = random.integers(1, 4, n)
        capacity = demand.sum() - 5 * (random.random() < 0.1)
        links = [demand @ unit[option[:, j]] - capacity * unit[site[j]]], unit[option[:, j]] - unit[site[j]]
        rows += [(row, -np.inf, 0) for row in links[random.integers(2)]]
    rows += [(unit[k], 0, 0) for k in random.choice(width, 4)] + [(unit[k], 1, 1) for k in random.choice(width, 1)]
    rows.append((unit[site].sum(axis=0), -np.inf, random.integers(1, m)))
    A, lower, upper = map(np.array, zip(*rows))
    prices = random.uniform(-1, 9, width) - 10 * (seed % 5 == 0) * (np.arange(width) < site[0])
    whole = (np.arange(width) >= site[0]) | (not is_real)
    truth = optimize.milp(prices, constraints=(A, lower, upper), integrality=whole, bounds=(0, 1))
    x = ds.hstack(
        [ds.Variable(site[0], domain=ds.Interval(0, 1) if is_real else ds.Binary), ds.Variable(m, boolean=True)]
    )
    equal, below, above = lower == upper, lower == -np.inf, upper == np.inf
    limits = [A[equal] @ x == lower[equal], A[below] @ x <= upper[below], [row @ x >= 1 for row in A[above]]]
    result = ds.Problem(ds.Minimize(prices @ x), limits).solve()
    expected = ("optimal", pytest.approx(truth.fun, abs=1e-5)) if truth.success else ("infeasible", None)
    assert (result.status, result.value) == expected
