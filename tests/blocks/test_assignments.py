"""Permutations, one-hot rows, classes and tours, in several spellings, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, quadratic_assignment
from scipy.spatial.distance import cdist

import dsmodel as ds
from dsmodel.solvers.reduce.one_hot.labelled import Labelled


def permutations(n):
    return np.array(list(itertools.permutations(range(n))))


def by_places(F, D, apart=lambda p: [ds.all_different(p)]):
    p = ds.Variable(len(F), domain=range(len(D)))
    return ds.Problem(ds.Minimize(ds.sum(F * ds.Constant(D)[p[:, None], p])), apart(p))


def by_matrix(cost, domain=ds.Binary):
    def problem(F, D):
        Y = ds.Variable(F.shape, domain=domain)
        X = Y if domain is ds.Binary else (1 - Y) / 2
        return ds.Problem(ds.Minimize(cost(F, D, X)), [X.sum(0) == 1, X.sum(1) == 1])

    return problem


def by_shuffled_rows(F, D, rules=lambda sums: [-3 * sums == -3]):
    n, rng = len(F), np.random.default_rng(0)
    order, x = rng.permutation(n * n), ds.Variable(n * n, boolean=True)
    A = rng.permutation(np.r_[np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])[:, order]
    return ds.Problem(ds.Minimize(x @ np.kron(F, D)[order][:, order] @ x), rules(A @ x))


SPELLINGS = {
    "all_different": by_places,
    "pairs": lambda F, D: by_places(F, D, lambda p: [a != b for a, b in itertools.combinations(p, 2)]),
    "matrix": by_matrix(lambda F, D, X: ds.sum(F * (X @ D @ X.T))),
    "trace": by_matrix(lambda F, D, X: np.trace(X @ D @ X.T @ F.T)),
    "spins": by_matrix(lambda F, D, X: ds.sum((X @ D) * (F @ X)), ds.Spin),
    "rows": by_shuffled_rows,
    "inequalities": lambda F, D: by_shuffled_rows(F, D, lambda sums: [sums <= 1, sums >= 1]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("whole", [True, False])
def test_a_small_assignment_is_proved_however_it_is_spelt(spelling, whole):
    rng, every = np.random.default_rng(whole), permutations(7)
    F, D = rng.integers(0, 6, (2, 7, 7)) if whole else rng.random((2, 7, 7))
    result = SPELLINGS[spelling](F + F.T, D).solve()
    assert result.value == pytest.approx(((F + F.T) * D[every[:, :, None], every[:, None]]).sum(axis=(1, 2)).min())
    assert result.status == "optimal"


@pytest.mark.parametrize("spelling", ["all_different", "matrix"])
def test_a_large_assignment_with_no_symmetry_keeps_its_matrices(spelling):
    F, D = np.random.default_rng(0).random((2, 56, 56))
    program, places = SPELLINGS[spelling](F, D)._plain_compiler.program(), np.random.default_rng(1).permutation(56)
    program = Labelled.of(program).program if spelling == "matrix" else program
    coupled = program.objective.coupled_on(program.entries.grid)
    assert not len(coupled.higher) and sum(batch.values.size for batch in coupled.tables) <= 4 * 56**2
    assert program.objective.at(1.0 * places) + program.objective.constant in (
        pytest.approx((F * D[np.ix_(p, p)]).sum()) for p in (places, np.argsort(places))
    )


def test_a_linear_assignment_is_proved():
    cost, p = np.random.default_rng(0).random((90, 120)), ds.Variable(90, domain=range(120))
    result = ds.Problem(ds.Minimize(ds.Constant(cost)[np.arange(90), p].sum()), [ds.all_different(p)]).solve()
    assert result.status == "optimal" and result.value == pytest.approx(cost[linear_sum_assignment(cost)].sum())


def test_queens_that_attack_none():
    q, row = ds.Variable(30, domain=range(30)), np.arange(30)
    result = ds.Problem(ds.Minimize(0), [ds.all_different(q + way * row) for way in (-1, 0, 1)]).solve()
    assert all(len(set(result[q] + way * row)) == 30 for way in (-1, 0, 1))


def test_no_worse_than_scipy_with_restarts():
    F, D = np.random.default_rng(0).integers(0, 9, (2, 16, 16))
    starts = ({"P0": np.eye(16)[np.random.default_rng(seed).permutation(16)]} for seed in range(50))
    assert by_places(F, D).solve().value <= min(quadratic_assignment(F, D, options=each).fun for each in starts)


@pytest.mark.parametrize("shape", ["cycle", "path", "from a depot", "one way", "matrix"])
def test_a_tour_is_the_shortest(shape):
    rng, n = np.random.default_rng(1), 10
    D = rng.random((n, n)) if shape == "one way" else cdist(*[rng.random((n, 2))] * 2)
    t, X = ds.Variable(n, domain=range(n)), ds.Variable((n, n), boolean=True)
    legs = ds.Constant(D)[t, np.roll(t, -1)]
    problem = {
        "path": lambda: ds.Problem(ds.Minimize(legs[:-1].sum()), [ds.all_different(t)]),
        "from a depot": lambda: ds.Problem(ds.Minimize(legs.sum()), [ds.all_different(t), t[0] == 3]),
        "matrix": lambda: ds.Problem(
            ds.Minimize(ds.sum((D @ X) * np.roll(X, 1, axis=1))), [X.sum(0) == 1, X.sum(1) == 1]
        ),
    }.get(shape, lambda: ds.Problem(ds.Minimize(legs.sum()), [ds.all_different(t)]))()
    tours = np.pad(permutations(n - 1) + 1, ((0, 0), (1, 0)))
    lengths = D[tours, np.roll(tours, -1, axis=1)]
    result = problem.solve()
    assert result.value == pytest.approx((lengths.sum(axis=1) - (shape == "path") * lengths.max(axis=1)).min())
    assert "reordering" in result.stats["stages"]


def test_towns_on_a_circle_are_visited_in_turn():
    n = 80
    angle = 2 * np.pi * np.random.default_rng(0).permutation(n) / n
    D, t = cdist(*[np.c_[np.cos(angle), np.sin(angle)]] * 2), ds.Variable(n, domain=range(n))
    result = ds.Problem(ds.Minimize(ds.Constant(D)[t, np.roll(t, 1)].sum()), [ds.all_different(t)]).solve()
    assert result.value == pytest.approx(2 * n * np.sin(np.pi / n))


OBJECTIVES = {
    "quadratic": lambda m, X, z, c: (X.ravel() @ c["Q"] * X.ravel()).sum() + (c["C"] * X).sum() + z[0] * X[1, 2],
    "linear": lambda m, X, z, c: (c["C"] * X).sum() + z.sum(),
    "spread": lambda m, X, z, c: m.max(c["w"] @ X) - m.min(c["w"] @ X) + z[1] * X[0, 0],
    "roots": lambda m, X, z, c: m.sqrt(c["w"] @ X).sum() + (c["C"] * X).sum() - z[0] * z[1],
}
LIMITS = {
    "none": lambda X, z, c: [],
    "sizes": lambda X, z, c: [X.sum(0) - np.array([3, 3, 2]), np.array([3, 3, 2]) - X.sum(0)],
    "capacities": lambda X, z, c: [c["w"] @ X - 0.4 * c["w"].sum() - z[0]],
    "too tight": lambda X, z, c: [X.sum(0) - 2],
}


@pytest.mark.parametrize(("objective", "limits"), list(itertools.product(OBJECTIVES, LIMITS)))
def test_one_hot_rows_beside_other_entries(objective, limits):
    rng = np.random.default_rng(len(objective + limits))
    c = {"Q": rng.normal(size=(24, 24)), "C": rng.normal(size=(8, 3)), "w": rng.uniform(1, 9, 8)}
    X, z = ds.Variable((8, 3), boolean=True), ds.Variable(2, domain=[-1, 0, 2.5])
    rules = [X.sum(1) == 1, *(row <= 0 for row in LIMITS[limits](X, z, c))]
    result = ds.Problem(ds.Minimize(OBJECTIVES[objective](ds, X, z, c)), rules).solve()
    matrices = np.eye(3)[list(itertools.product(range(3), repeat=8))]
    is_allowed = [all((row <= 0).all() for row in LIMITS[limits](Y, [2.5], c)) for Y in matrices]
    points = itertools.product(matrices[is_allowed], map(np.array, itertools.product([-1, 0, 2.5], repeat=2)))
    values = [
        OBJECTIVES[objective](np, Y, y, c)
        for Y, y in points
        if limits != "capacities" or (LIMITS[limits](Y, y, c)[0] <= 0).all()
    ]
    if not values:
        assert result.status == "infeasible"
        return
    assert result.value == pytest.approx(min(values))
    assert result.bound is None or result.bound <= min(values) + 1e-9


def test_a_chain_of_one_hot_rows_is_proved_as_labels():
    rng = np.random.default_rng(0)
    own, step, X = rng.normal(size=(60, 5)), rng.normal(size=(5, 5)), ds.Variable((60, 5), boolean=True)
    problem = ds.Problem(ds.Minimize(ds.sum(own * X) + ds.sum((X[:-1] @ step) * X[1:])), [X.sum(1) == 1])
    least = own[0]
    for row in own[1:]:
        least = (least[:, None] + step).min(axis=0) + row
    result = problem.solve()
    assert result.status == "optimal" and result.value == pytest.approx(least.min())
    assert "one-hot" in str(problem.explain())


@pytest.mark.parametrize("rule", ["count", "budget"])
def test_exchanges_under_a_count_or_a_budget(rule):
    rng, n = np.random.default_rng(2), 18
    Q, w, z = rng.random((n, n)), rng.uniform(1, 9, n), ds.Variable(n, boolean=True)
    Z = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
    holds = {"count": lambda z: z @ np.ones(n) == 6, "budget": lambda z: z @ w <= 35}[rule]
    Z = Z[holds(Z)]
    assert ds.Problem(ds.Maximize(z @ Q @ z), [holds(z)]).solve().value == pytest.approx((Z @ Q * Z).sum(axis=1).max())


def test_teams_of_fixed_size_come_out_even():
    rng = np.random.default_rng(5)
    planted = rng.integers(100, 400, (3, 7))
    planted[:, 0] += planted.sum(axis=1).max() - planted.sum(axis=1)
    member = ds.Variable(21, domain=range(3))[:, None] == np.arange(3)
    total = rng.permutation(planted.ravel()) @ member
    result = ds.Problem(ds.Minimize(ds.max(total) - ds.min(total)), [member.sum(0) == 7]).solve()
    assert (result.status, result.value) == ("optimal", 0)


@pytest.mark.parametrize(
    "pick", [np.trace, lambda M: (np.arange(12).reshape(3, 4) * M).sum(), lambda M: M[1, 2:].sum()]
)
def test_part_of_a_product_of_matrices_keeps_its_value(pick):
    X, Y, C = ds.Variable((3, 2), boolean=True), ds.Variable((2, 3), domain=[-1, 2]), np.arange(12.0).reshape(3, 4) - 5
    bits = (np.arange(2**12)[:, None] >> np.arange(12)) & 1
    least = min(pick(b[:6].reshape(3, 2) @ (3 * b[6:].reshape(2, 3) - 1) @ C) for b in bits)
    assert ds.Minimize(pick(X @ Y @ C)).solve().value == pytest.approx(least)
