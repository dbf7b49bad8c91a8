"""One meaning has one answer, and one status."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import dsmodel as ds
from dsmodel.compiler.compile import Compiler
from dsmodel.solvers.reduce.presolve import presolved

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(20, 6)), RNG.normal(size=20)
LABELS = 1.0 * (np.arange(20) % 2)
SIGNS = 1 - 2 * LABELS


def gates(expr):
    with np.errstate(all="ignore"):
        circuit = Compiler(expr).program().objective.total.pruned.circuit
    return {getattr(layer.gate, "function", layer.gate).name for layer in circuit.layers}


def entropy(p):
    return -(LABELS * ds.log(p) + (1 - LABELS) * ds.log(1 - p))


LOGISTIC = [
    lambda t: ds.logistic(SIGNS * t),
    lambda t: ds.log(1 + ds.exp(SIGNS * t)),
    lambda t: np.log(2 * np.exp(SIGNS * t) + 2) - np.log(2),
    lambda t: ds.log1p(ds.exp(SIGNS * t)),
    lambda t: np.logaddexp(0, SIGNS * t),
    lambda t: ds.log_sum_exp(ds.vstack([SIGNS * t, np.zeros(20)]), axis=0),
    lambda t: -ds.log(1 / (1 + ds.exp(SIGNS * t))),
    lambda t: -ds.log(1 - 1 / (1 + ds.exp(-SIGNS * t))),
    lambda t: -ds.log1p(-ds.sigmoid(SIGNS * t)),
    lambda t: -ds.log((1 + ds.exp(SIGNS * t)) ** -1),
    lambda t: entropy(1 / (1 + ds.exp(-t))),
    lambda t: entropy(ds.exp(1.0 * t) / (1 + ds.exp(1.0 * t))),
    lambda t: entropy(ds.sigmoid(t)),
    lambda t: -ds.hstack([ds.log(ds.sigmoid(t)[LABELS == 1]), ds.log(1 - ds.sigmoid(t)[LABELS == 0])]),
]


@pytest.mark.parametrize("loss", LOGISTIC)
def test_logistic_losses(loss):
    w = ds.Variable(6, bounds=(-1000, 1000))
    total = ds.sum(loss(A @ w))
    assert gates(total) == {"logistic"}
    w.value = np.full(6, 1000.0)
    assert total.value == pytest.approx(np.logaddexp(0, SIGNS * (A @ w.value)).sum())
    right = minimize(lambda v: np.logaddexp(0, SIGNS * (A @ v)).sum(), np.zeros(6)).fun
    result = ds.Problem(ds.Minimize(total), [abs(w) <= 2]).solve()
    assert result.status == "optimal" and result.value == pytest.approx(right)


def test_formulas_that_only_look_logistic_keep_their_values():
    x, y = ds.Variable(3, bounds=(-2, 2), name="x"), ds.Variable(3, bounds=(-2, 2))
    x.value, y.value = u, v = RNG.uniform(-2, 2, (2, 3))
    for formula in (
        lambda x, y: np.log(np.exp(x) / (1 + np.exp(y))),
        lambda x, y: np.log(np.exp(2 * x) / (1 + np.exp(3 * x))),
        lambda x, y: np.log(2 / (1 + np.exp(x))),
        lambda x, y: np.log(1 / (3 + np.exp(x))),
        lambda x, y: np.log(2 - 1 / (1 + np.exp(x))),
        lambda x, y: np.log(np.array([[1], [2]]) + 3 * np.exp(x)),
        lambda x, y: np.log(np.ones(3) + np.exp(x[0])),
    ):
        assert formula(x, y).shape == formula(u, v).shape and np.allclose(formula(x, y).value, formula(u, v))
    assert str(ds.log(1 + ds.exp(x))) == "log(1 + exp(x))"


@pytest.mark.parametrize(
    "squares",
    [
        lambda r: r() @ r(),
        lambda r: ds.sum(r() * r()),
        lambda r: r().T @ r(),
        lambda r: 2 * (0.5 * r() @ r()),
        lambda r: ds.sum(r().reshape(-1, 1).T @ r().reshape(-1, 1)),
        lambda r: ds.quad_form(r(), np.eye(20)),
        lambda r: ds.norm(r()) ** 2,
        lambda r: ds.sqrt(ds.sum(r() ** 2)) ** 2,
        lambda r: ds.sum(abs(r()) ** 2),
    ],
)
def test_sums_of_squares(squares):
    x = ds.Variable(6, bounds=(-5, 5))
    total = squares(lambda: A @ x - B)
    result = ds.Minimize(total).solve()
    assert gates(total) == {"square"}
    assert result.status == "optimal" and result.value == pytest.approx(np.linalg.lstsq(A, B)[1][0])


def test_products_of_unlike_factors_stay_products():
    x, weights = ds.Variable(6, domain=[-1, 2]), RNG.normal(size=20) * (np.arange(20) > 2)
    points = np.array(list(itertools.product([-1, 2], repeat=6))) @ A.T
    for other, values in ((A @ x + B, points + B), (weights * (A @ x - B), weights * (points - B))):
        assert ds.Minimize((A @ x - B) @ other).solve().value == pytest.approx(((points - B) * values).sum(1).min())


@pytest.mark.parametrize(
    "count",
    [
        lambda x: ds.l0(abs(x)),
        lambda x: ds.l0(x**2),
        lambda x: ds.l0(x * x),
        lambda x: ds.l0(ds.sqrt(abs(x))),
        lambda x: ds.sum(abs(np.sign(x))),
    ],
)
def test_counts(count):
    x = ds.Variable(6, bounds=(-5, 5))
    assert gates(count(x)) == {"nonzero"}
    plain, result = (ds.Minimize(ds.sum_squares(A @ x - B) + 0.5 * each).solve() for each in (ds.l0(x), count(x)))
    assert (result.status, result.value) == ("optimal", pytest.approx(plain.value))


OUTER = [
    lambda s, lib: lib.sqrt(s),
    lambda s, lib: 3 * lib.sqrt(s / 20) - 7,
    lambda s, lib: 10 * lib.log(s + 1e-3) + 2,
    lambda s, lib: lib.log1p(lib.sqrt(s)),
    lambda s, lib: s**0.3,
]


@pytest.mark.parametrize("outer", OUTER)
@pytest.mark.parametrize("sense", [ds.Minimize, ds.Maximize])
def test_an_increasing_function_of_the_objective(outer, sense):
    rng = np.random.default_rng(1)
    M, y = rng.normal(size=(30, 24)), rng.normal(size=30)
    x, seen = ds.Variable(24, domain=ds.Spin), []
    inner = ds.sum_squares(M @ x - y)
    plain, result = sense(inner).solve(), sense(outer(inner, ds)).solve(callback=seen.append)
    assert (result.status, result.value) == (plain.status, pytest.approx(outer(plain.value, np)))
    assert result.bound == pytest.approx(outer(plain.bound, np))
    assert [record.value for record in result.history] == pytest.approx([outer(r.value, np) for r in plain.history])
    assert seen[-1].value == pytest.approx(result.value)
    assert all(sense.sign * (record.value - result.value) <= 1e-9 for record in result.bound_history)


@pytest.mark.parametrize("outer", OUTER[:3])
def test_gap_and_tol_are_those_of_the_objective_as_written(outer):
    rng = np.random.default_rng(2)
    x = ds.Variable(26, domain=ds.Spin)
    objective = ds.Minimize(outer(ds.sum_squares(rng.normal(size=(30, 26)) @ x - 3 * rng.normal(size=30)), ds))
    best = objective.solve("exact").value
    loose, near = objective.solve("exact", tol=0.5), objective.solve("exact", gap=0.05)
    assert loose.status == "optimal" and loose.value - 0.5 <= loose.bound <= best + 1e-9
    assert loose.stats["tol"] == pytest.approx(0.5)
    assert near.relative_gap <= 0.05 and near.bound <= best + 1e-9


def test_a_norm_that_reaches_zero():
    x = ds.Variable(6, bounds=(-5, 5))
    result = ds.Minimize(ds.norm(A @ x - A @ np.linspace(-1, 1, 6))).solve()
    assert result.status == "optimal" and result.bound <= result.value < 1e-7


@pytest.mark.parametrize("domain", [ds.Interval(-5, 5), ds.Integers(-2, 2)])
def test_a_limit_on_a_norm(domain):
    x = ds.Variable(3, domain=domain)
    limits = (ds.norm(x) <= np.sqrt(3), ds.sum_squares(x) <= 3)
    first, second = (
        ds.Problem(ds.Minimize(ds.sum_squares(A[:, :3] @ x - 30 * B)), [limit]).solve() for limit in limits
    )
    assert (first.status, first.value) == (second.status, pytest.approx(second.value))
    assert ds.Problem(ds.Minimize(ds.sum(x)), [ds.norm(x) <= -1]).solve().status == "infeasible"


@pytest.mark.parametrize(
    ("rule", "values"),
    [
        (lambda x: ds.square(x) == 1, [-1, 1]),
        (lambda x: x * (1 - x) == 0, [0, 1]),
        (lambda x: abs(x) == 1, [-1, 1]),
        (lambda x: x**3 == x, [-1, 0, 1]),
        (lambda x: (x - 1) * (x - 3) == 0, [1, 3]),
        (lambda x: x**2 == 2, [-np.sqrt(2), np.sqrt(2)]),
    ],
)
def test_a_constraint_that_leaves_a_few_values(rule, values):
    rng = np.random.default_rng(3)
    M, y = rng.normal(size=(30, 22)), rng.normal(size=30)
    x, listed = ds.Variable(22), ds.Variable(22, domain=values)
    result = ds.Problem(ds.Minimize(ds.norm(M @ x - y)), [rule(x)]).solve()
    plain = ds.Minimize(ds.sum_squares(M @ listed - y)).solve()
    assert (result.status, result.value**2) == (plain.status, pytest.approx(plain.value))
    assert list(result.stats["stages"]) == list(plain.stats["stages"])


def test_listed_entries_are_sorted_into_families_afresh():
    x = ds.Variable(6, bounds=(-5, 5))
    problem = ds.Problem(ds.Minimize(ds.sum_squares(A @ ds.exp(x) - B)), [x**3 == x])
    result = problem.solve(solutions=3, start={x: np.full(6, 0.3)})
    values = np.sort(((np.exp(list(itertools.product([-1, 0, 1], repeat=6))) @ A.T - B) ** 2).sum(axis=1))
    assert result.status == "optimal" and [each.value for each in result.pool] == pytest.approx(values[:3])
    assert result.history[-1].value == pytest.approx(values[0])


def narrowed(x, constraints):
    with np.errstate(all="ignore"):
        program = presolved(Compiler(ds.sum(x), constraints).program()).program
    return program.entries.lo[: x.size].tolist(), program.entries.hi[: x.size].tolist(), len(program.constraints)


def test_a_constraint_that_leaves_an_interval():
    x = ds.Variable(2)
    for rule in (abs(x) <= 5, x**2 <= 25, ds.max(abs(x)) <= 5, ds.norm(x, "inf") <= 5):
        assert narrowed(x, [rule]) == ([-5, -5], [5, 5], 0)
    assert narrowed(x, [abs(x) <= 5, abs(x) >= 1]) == ([-5, -5], [5, 5], 4)
    assert narrowed(x, [abs(x) <= 5, ds.nonzero(x) >= 1]) == ([-5, -5], [5, 5], 2)


def test_violations_stay_with_the_constraints_as_written():
    x = ds.Variable(3, domain=ds.Finite([0]) | ds.Interval(1, 9))
    result = ds.Problem(ds.Minimize(ds.sum(x)), [ds.max(x) <= 5, ds.sum(x) == 0.25]).solve()
    assert result.status == "infeasible" or result.stats["violations"] == [0, 0.25]


def test_open_sides_take_their_ends_from_the_constraints():
    x, z = ds.Variable(2), ds.Variable(2, boolean=True)
    k, w = ds.Variable(2, integer=True, nonneg=True), ds.Variable(2, bounds=(0, [7, None]))
    assert narrowed(x, [x >= 0, ds.sum(x) == 1])[:2] == ([0, 0], [1, 1])
    assert narrowed(x, [ds.norm1(x) <= 1.6])[:2] == ([-1.6, -1.6], [1.6, 1.6])
    assert narrowed(x, [abs(x) <= 10 * z])[:2] == ([-10, -10], [10, 10])
    assert narrowed(x, [ds.norm(x - 1) <= 2])[:2] == ([-1, -1], [3, 3])
    assert narrowed(k, [[0.1, 0.2] @ k <= 0.3])[:2] == ([0, 0], [3, 1])
    assert narrowed(w, [ds.sum(w) <= 2])[:2] == ([0, 0], [7, 2])
    assert narrowed(x, [x[0] <= x[1]])[:2] == ([-np.inf] * 2, [np.inf] * 2)


def test_implied_ends_keep_every_feasible_point():
    rng = np.random.default_rng(4)
    atoms = [abs, ds.square, ds.pos, ds.logistic, ds.huber, ds.nonzero, ds.max, lambda t: t**3, lambda t: t]
    closed = 0
    for _ in range(120):
        point = np.round(3 * rng.normal(size=3), rng.integers(3))
        x = ds.Variable(3, bounds=(np.where(rng.random(3) < 0.5, point - rng.integers(2, size=3), -np.inf), None))
        x.value, rules = point, []
        for _ in range(3):
            inner = rng.choice([-1, 1, 0.3]) * x[rng.permutation(3)[: rng.integers(1, 4)]] + rng.integers(-1, 2)
            row = ds.sum(rng.choice(atoms)(inner)) + rng.choice([0, 0, 1]) * x[0]
            rules.append(row == row.value if rng.random() < 0.3 else row <= row.value)
        lo, hi, _ = map(np.array, narrowed(x, rules))
        assert (lo <= point + 1e-7).all() and (point - 1e-7 <= hi).all()
        closed += np.isfinite(hi).sum()
    assert closed > 150


def test_a_quotient_of_exponentials_does_not_overflow():
    z = ds.Variable(bounds=(-1000, 1000), name="z")
    share, scaled = ds.exp(z) / (1 + ds.exp(z)), -3 * ds.exp(z / 2) / (4 * ds.exp(z / 2) + 2)
    assert str(share) == "exp(z) / (1 + exp(z))"
    z.value = 1.5
    assert scaled.value == pytest.approx(-3 * np.exp(0.75) / (4 * np.exp(0.75) + 2))
    assert ds.Minimize(-ds.exp(z) / (2 + ds.exp(z)) - z).solve().value == pytest.approx(-1001)
    assert share.value == 1
