"""Step functions on chains, against enumeration of the jumps and a plain dynamic program."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar
from support.processes import run_python

import dsmodel as ds
from dsmodel.solvers import effort

# Each is a function of (m, x, y), where m is dsmodel or NumPy's stand-in for it.
LOSSES = {
    "squares": lambda m, x, y: m.square(x - y),
    "expanded": lambda m, x, y: x * x - 2 * y * x + m.square(0.5 * x + 1),
    "absolute": lambda m, x, y: m.abs(2 * y - 2 * x),
    "quantile": lambda m, x, y: m.maximum(0.3 * (x - y), -0.7 * (x - y)),
    "tube": lambda m, x, y: m.pos(x - y - 0.3) + m.pos(y - x - 0.3),
    "huber": lambda m, x, y: m.huber(x - y, 0.5) + 0.1 * m.abs(x),
    "poisson": lambda m, x, y: m.exp(x) - y * x,
    "exposure": lambda m, x, y: m.exp(x + y / 3) - y * x + 0.2 * m.abs(x - 1),
    "rate": lambda m, x, y: x - y * m.log(2 * x),
    "logistic": lambda m, x, y: m.logistic(-x) + (1 - y / 10) * x,
    "offsets": lambda m, x, y: m.logistic(x - y) + m.logistic(y - 2 * x),
    "power": lambda m, x, y: m.abs(x - y) ** 1.5,
    "cosh": lambda m, x, y: m.exp(x - y) + m.exp(y - x),
}


class Plain:
    square, abs, maximum, exp, log = np.square, np.abs, np.maximum, np.exp, np.log
    pos = staticmethod(lambda t: np.maximum(t, 0))
    logistic = staticmethod(lambda t: np.logaddexp(0, t))
    huber = staticmethod(lambda t, M: np.where(abs(t) <= M, t * t, 2 * M * abs(t) - M * M))


def segment_costs(loss, y, weights, lo, hi):
    @cache
    def cost(start, stop):
        total = 0.0
        for column in range(y.shape[1]):
            at = np.s_[start:stop, column]
            low, high = max(lo[at].max(), -30), min(hi[at].min(), 30)
            if low > high:
                return np.inf

            def value(x, at=at):
                return weights[at] @ loss(Plain, x, y[at])

            best = minimize_scalar(value, bounds=(low, high), method="bounded", options={"xatol": 1e-10})
            total += min(best.fun, value(low), value(high))
        return total

    return cost


def least(cost, n, prices, counts, allowed):
    best = np.inf
    for jumps in map(np.array, itertools.product([False, True], repeat=n - 1)):
        if allowed(counts @ jumps):
            ends = [0, *np.flatnonzero(jumps) + 1, n]
            best = min(best, prices @ jumps + sum(map(cost, ends[:-1], ends[1:])))
    return best


def by_layers(y, most):
    """The least sum of squares with each number of jumps."""
    sums, squares = (np.append(0, np.cumsum((y - y.mean()) ** power)) for power in (1, 2))
    lengths = np.arange(len(y) + 1) - np.arange(len(y) + 1)[:, None]
    cost = squares - squares[:, None] - (sums - sums[:, None]) ** 2 / np.maximum(lengths, 1)
    cost[lengths <= 0], best, found = np.inf, np.append(0, np.full(len(y), np.inf)), []
    for _ in range(most + 1):
        best = (best[:, None] + cost).min(axis=0)
        found.append(best[-1])
    return np.array(found)


def steps(n=120, seed=0):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.normal(size=6) * 2, n // 6) + rng.normal(size=n)


def assert_proves(problem, right, **options):
    result = problem.solve(**options)
    assert result.status == "optimal" and "jumps" in result.stats["stages"]
    assert result.value == pytest.approx(right, rel=1e-6, abs=1e-6)
    return result


def check_random_model(name, seed):
    rng = np.random.default_rng(seed)
    n, width = rng.integers(3, 8), 1 + (seed % 3 == 2)
    y = rng.uniform(0.5, 6, (n, width)) if seed % 2 else rng.integers(1, 5, (n, width)) * 1.0
    weights = rng.choice([0, 0.5, 1, 3], (n, width), p=[0.15, 0.25, 0.4, 0.2])
    lo, hi = np.full((n, width), 0.01 if name == "rate" else -np.inf), np.full((n, width), np.inf)
    if rng.random() < 0.4:
        lo = np.maximum(lo, rng.choice([-np.inf, 0, 1, 2], lo.shape))
        hi = np.maximum(lo, rng.choice([2, 3, np.inf, 1], lo.shape, p=[0.3, 0.3, 0.3, 0.1]))
        hi[0] = np.inf
    prices = rng.choice([0, 0.05, 0.5, 2], n - 1) * (rng.random() < 0.6)
    counts = rng.choice([0, 1, 1, 2], n - 1) if rng.random() < 0.3 else np.ones(n - 1)
    counts[:2] = 1
    most = rng.integers(1, n - 1) if not prices.any() or rng.random() < 0.6 else np.inf
    right = least(segment_costs(LOSSES[name], y, weights, lo, hi), n, prices, counts, lambda count: count <= most)
    x = ds.Variable((n, width), bounds=(lo, np.where(lo < hi, hi, lo + 1)))
    jumps = ds.nonzero(ds.diff(x[:, 0]) if width == 1 else ds.norm(ds.diff(x, axis=0), axis=1))
    goal = ds.Minimize(ds.sum(weights * LOSSES[name](ds, x, y)) + prices @ jumps)
    pins = [x[i, j] == lo[i, j] for i, j in np.argwhere(lo == hi)]
    problem = ds.Problem(goal, pins + ([counts @ jumps <= most] if most < np.inf else []))
    if right == np.inf:
        assert problem.solve().status == "infeasible"
    else:
        assert assert_proves(problem, right).bound <= right + 1e-9


@pytest.mark.parametrize("name", LOSSES)
def test_each_loss_against_enumeration(name):
    for seed in range(6):
        check_random_model(name, 9 * list(LOSSES).index(name) + seed)


def test_every_limit_and_a_path_of_prices():
    y, x, k, lam = steps(), ds.Variable(120), ds.Parameter(), ds.Parameter()
    right, loss, jumps = by_layers(y, 119), ds.sum_squares(x - y), ds.l0(ds.diff(x))
    results = ds.Problem(ds.Minimize(loss), [jumps <= k]).path(k, counts := [*range(12), 25, 39])
    assert [each.value for each in results] == pytest.approx(right[counts], rel=1e-9)
    priced = ds.Problem(ds.Minimize(loss + lam * jumps)).path(lam, prices := [100, 10, 1, 0.1])
    assert [each.value for each in priced] == pytest.approx([min(right + p * np.arange(120)) for p in prices])
    assert {each.status for each in results + priced} == {"optimal"}


SPELLINGS = {
    "slices": lambda x: ds.l0(x[1:] - x[:-1]),
    "matrix": lambda x: ds.l0(np.diff(np.eye(x.size), axis=0) @ x),
    "sparse": lambda x: ds.norm(sparse.csr_array(np.diff(np.eye(x.size), axis=0)) @ x, 0),
    "loop": lambda x: sum(ds.nonzero(x[i] - x[i + 1]) for i in range(x.size - 1)),
    "reversed": lambda x: ds.l0(ds.diff(x[::-1])),
    "scaled": lambda x: ds.l0(ds.diff(x) / np.arange(1, x.size)),
    "sizes": lambda x: ds.l0(abs(ds.diff(x))) / 2 + ds.l0(ds.square(ds.diff(x))) / 2,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_agree(spelling):
    y = steps(30)
    right = by_layers(y, 29)
    for x in (ds.Variable(30), ds.Variable(30, bounds=(-9, 9))[np.random.default_rng(0).permutation(30)]):
        loss, jumps = ds.sum_squares(x - y), SPELLINGS[spelling](x)
        assert_proves(ds.Problem(ds.Minimize(loss + 3 * jumps)), min(right + 3 * np.arange(30)))
        assert_proves(ds.Problem(ds.Maximize(-loss), [0.1 * jumps <= 0.3]), -right[3])


@pytest.mark.parametrize(
    "jumps",
    [
        lambda D: ds.l0(ds.max(abs(D), axis=1)),
        lambda D: ds.l0(ds.norm1(D, axis=1)),
        lambda D: ds.l0(ds.sum_squares(D, axis=1)),
        lambda D: ds.sum(ds.max(ds.nonzero(D), axis=1)),
    ],
)
def test_signals_that_share_their_jumps(jumps):
    y = steps(60)
    right, X = by_layers(y, 8), ds.Variable((60, 3))[np.random.default_rng(0).permutation(60)]
    X = ds.vstack([X[:, 0], X[::-1, 1], X[:, 2]]).T
    loss = ds.sum_squares(X - np.outer(y, [1, 2, -1]))
    for k in (2, 7, 8):
        assert_proves(ds.Problem(ds.Minimize(loss), [jumps(ds.diff(X, axis=0)) <= k]), 6 * right[k])


def test_several_chains_with_one_limit_or_a_limit_each():
    Y, X = np.stack([steps(30, 1), steps(30, 2)]), ds.Variable((2, 30))
    (first, second), goal = (by_layers(y, 5) for y in Y), ds.Minimize(ds.sum_squares(X - Y))
    assert_proves(ds.Problem(goal, [ds.l0(ds.diff(X, axis=1)) <= 5]), min(first + second[::-1]))
    assert_proves(ds.Problem(goal, [ds.l0(ds.diff(X, axis=1), axis=1) <= [2, 4]]), first[2] + second[4])


@pytest.mark.parametrize("k", [1, 4, 11])
@pytest.mark.parametrize("price", [0, 8])
def test_exactly_k_jumps(k, price):
    y, x = steps(60), ds.Variable(60)
    jumps = ds.l0(ds.diff(x))
    problem = ds.Problem(ds.Minimize(ds.sum_squares(x - y) + price * jumps), [jumps == k])
    assert_proves(problem, by_layers(y, k)[k] + price * k)


def test_more_jumps_than_the_data_have():
    y, x = np.repeat([0.0, 3.0], 5), ds.Variable(10, bounds=(0, 3))
    result = ds.Problem(ds.Minimize(ds.sum_squares(x - y) + 1), [ds.l0(ds.diff(x)) == 4]).solve()
    assert np.count_nonzero(np.diff(result[x])) == 4 and result.bound <= 1 == pytest.approx(result.value)


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-9), (0, 1e9)])
def test_the_data_far_from_zero_or_in_other_units(offset, unit):
    y = np.round(steps() * 1024) / 1024
    x, right = ds.Variable(120), by_layers(y, 7)[7] * unit**2
    result = ds.Problem(ds.Minimize(ds.sum_squares(x - (offset + unit * y))), [ds.l0(ds.diff(x)) <= 7]).solve()
    assert result.value == pytest.approx(right, rel=1e-10, abs=0)
    assert right * (1 - 1e-5) < result.bound < right * (1 + 1e-10)


def test_stretches_far_apart():
    y, x = np.round(steps() * 1024) / 1024, ds.Variable(240)
    result = ds.Minimize(ds.sum_squares(x - np.append(y + 1e9, y)) + 5 * ds.l0(ds.diff(x))).solve()
    assert result.value == pytest.approx(5 + 2 * min(by_layers(y, 50) + 5 * np.arange(51)), rel=1e-10)


def test_a_long_signal_whose_pieces_outgrow_their_first_room():
    y, x = np.arange(3000.0), ds.Variable(3000)
    assert_proves(ds.Problem(ds.Minimize(ds.norm1(x - y)), [ds.l0(ds.diff(x)) <= 2]), 3 * 500**2)
    X = ds.Variable((900, 2))
    goal = ds.Minimize(ds.sum_squares(X - y[:900, None]) + 2e7 * ds.l0(ds.norm(ds.diff(X, axis=0), axis=1)))
    assert_proves(ds.Problem(goal), 2e7 + 4 * 450 * y[:450].var())


def test_a_loss_that_only_levels_off_is_reported():
    y, x = np.repeat([0.0, 4.0], 10), ds.Variable(20)
    with pytest.warns(UserWarning, match="no least value|no finite optimum"):
        result = ds.Minimize(ds.sum(ds.exp(x) - y * x) + ds.l0(ds.diff(x))).solve()
    assert result.value == pytest.approx(1 + 10 * (4 - 4 * np.log(4)))


@pytest.mark.parametrize(
    "more",
    [
        lambda x: ds.nonzero(x[0] - x[-1]),
        lambda x: ds.nonzero(x[0] - x[2]),
        lambda x: ds.nonzero(x[0] - 2 * x[1]),
        lambda x: ds.nonzero(x[0] - x[1] - 1),
        lambda x: ds.nonzero(ds.pos(x[0] - x[1])),
        lambda x: ds.nonzero(abs(x[0] - x[1]) - abs(x[1] - x[2])),
        lambda x: ds.nonzero(abs(x[0] - x[1]) + abs(x[1] - x[2])),
        lambda x: -2 * ds.nonzero(x[0] - x[1]),
        lambda x: ds.total_variation(x),
        lambda x: ds.l0(x),
        lambda x: -abs(x[0]),
        lambda x: x[0] ** 3,
        lambda x: x[0] * x[1],
    ],
)
def test_what_is_not_a_chain_is_left_to_other_routes(more):
    x = ds.Variable(4, bounds=(-3, 3))
    goal = ds.sum_squares(x - [0, 1, 2, 0]) + ds.l0(ds.diff(x))
    assert "shortest path" in str(ds.Minimize(goal).explain())
    assert "shortest path" not in str(ds.Minimize(goal + more(x)).explain())


def test_the_options_of_a_solve(monkeypatch):
    y, x = steps(12), ds.Variable(12, bounds=(-9, 9))
    problem = ds.Problem(ds.Minimize(ds.sum_squares(x - y)), [ds.l0(ds.diff(x)) <= 2])
    right = by_layers(y, 2)[2]
    for options in ({"method": "exact"}, {"start": {x: np.ones(12)}}, {"solutions": 2}, {"time_limit": 100}):
        assert_proves(problem, right, **options)
    assert "jumps" not in problem.solve(method="dca-ls", max_iter=1, time_limit=0.1).stats["stages"]
    assert problem.solve(time_limit=0).status == "limit"
    monkeypatch.setattr(effort, "EXACT_SECONDS", 0.0)
    with pytest.warns(UserWarning, match="give a time_limit"):
        assert problem.solve().status == "limit"


def test_a_limit_on_a_chain_of_listed_values():
    y, x, values = steps(60), ds.Variable(60, domain=range(-3, 4)), np.arange(-3, 4)
    best = np.zeros((5, 7))
    for sample in y:
        best[1:] = np.minimum(best[1:], best[:-1].min(axis=1, keepdims=True))
        best += (values - sample) ** 2
    result = ds.Problem(ds.Minimize(ds.sum_squares(x - y)), [ds.l0(ds.diff(x)) <= 4]).solve()
    assert result.status == "optimal" and result.value == pytest.approx(best.min())


def test_without_the_compiler():
    code = """
    import numpy as np, dsmodel as ds

    y = np.array([[1.0, 1], [3, 3], [1, 1], [7, 7], [7, 7]])
    for X, loss in ((ds.Variable((5, width)), loss) for width in (1, 2) for loss in (ds.sum_squares, ds.norm1)):
        jumps = ds.l0(ds.norm1(ds.diff(X, axis=0), axis=1))
        result = ds.Problem(ds.Minimize(loss(X - y[:, : X.shape[1]])), [jumps <= 2]).solve()
        print(result.status, round(result.value, 6))
    """
    assert run_python(code, NUMBA_DISABLE_JIT=1).split()[1::2] == ["2.0", "2.0", "4.0", "4.0"]
