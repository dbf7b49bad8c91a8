"""method="greedy", and the default on a large selection, against enumeration and a plain greedy in NumPy."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import dsmodel as ds

N = 9
POINTS = np.array(list(itertools.product([0.0, 1.0], repeat=N)))


def log_det(K, t):
    return np.linalg.slogdet(np.eye(len(K)) + t[:, None] * K)[1]


def objectives(rng, n=N):
    """Each as a formula and in NumPy. The gains of all of them diminish."""
    S, X, B = rng.random((12, n)), rng.random((n, 5)), rng.normal(size=(n, 4))
    thin, few, signed = S * (rng.random(S.shape) < 0.25), X * (rng.random(X.shape) < 0.25), S - 0.2
    A, w, K, c = 1.0 * (thin > 0), rng.random(12), B @ B.T, rng.random(n)
    Q = np.triu(rng.random((n, n)), 1) / 2
    signed[:, 0] = S[:, 0]

    def located(S):
        return lambda t: (S * t).max(axis=1).sum()

    return {
        "facility": (lambda z: ds.facility_location(S, z), located(S)),
        "sparse facility": (lambda z: ds.facility_location(sp.csr_array(thin), z), located(thin)),
        "sparse maxima": (
            lambda z: ds.max(z[:, None] * sp.csc_array((thin * signed).T), axis=0).sum(),
            located(thin * signed),
        ),
        "signed maxima": (lambda z: ds.sum(ds.max(signed * z, axis=1)), located(signed)),
        "big-M minima": (
            lambda z: -ds.sum(ds.min(S + 9 * (1 - z), axis=1)),
            lambda t: -(S + 9 * (1 - t)).min(axis=1).sum(),
        ),
        "opening costs": (lambda z: ds.facility_location(S, z) - 2 * c @ z, lambda t: located(S)(t) - 2 * c @ t),
        "coverage": (lambda z: ds.coverage(A.T, z, w), lambda t: w @ np.minimum(A @ t, 1)),
        "saturation": (lambda z: ds.sum(ds.minimum(S @ z, 1.5)), lambda t: np.minimum(S @ t, 1.5).sum()),
        "roots": (lambda z: ds.sum(ds.sqrt(X.T @ z)), lambda t: np.sqrt(t @ X).sum()),
        "sparse roots": (lambda z: ds.sum(ds.sqrt(sp.csc_array(thin) @ z)), lambda t: np.sqrt(thin @ t).sum()),
        "steep logarithms": (
            lambda z: ds.sum(ds.log(1e-9 + thin**9 @ z)) - ds.sum(ds.exp(-thin @ z)),
            lambda t: np.log(1e-9 + thin**9 @ t).sum() - np.exp(-thin @ t).sum(),
        ),
        "logarithms": (
            lambda z: ds.sum(ds.log1p(z @ few)) + ds.sum(1 - ds.exp(-S @ z)),
            lambda t: np.log1p(t @ few).sum() + (1 - np.exp(-S @ t)).sum(),
        ),
        "log_det": (lambda z: ds.log_det(K, c * z) - c @ z / 2, lambda t: log_det(K, c * t) - c @ t / 2),
        "redundancy": (lambda z: 2 * c @ z - ds.quad_form(z, Q), lambda t: 2 * c @ t - t @ Q @ t),
    }


def limits(rng):
    """Each is written so that it serves for a variable and for an array."""
    costs, groups = rng.uniform(0.2, 1.5, N), np.kron(np.eye(3), np.ones(3))
    return {
        "none": lambda z: [],
        "at most": lambda z: [z.sum() <= 3],
        "exactly": lambda z: [z.sum() == 6],
        "between": lambda z: [z.sum() >= 4, z.sum() <= 5],
        "budget": lambda z: [costs @ z <= 2.5],
        "choices": lambda z: [groups @ z == 1],
        "choices in a budget": lambda z: [groups @ z <= 2, costs @ z <= 3],
        "fixed": lambda z: [z.sum() <= 4, z[0] == 1, z[1] == 0],
        "precedence": lambda z: [z.sum() <= 4, z[2] <= z[3]],
        "product": lambda z: [z.sum() <= 4, z[0] * z[1] + z[2] * z[3] <= 0],
    }


NAMES = list(objectives(np.random.default_rng(0)))


def plain_greedy(f, n, k):
    t, picks, values = np.zeros(n), [], []
    for _ in range(k):
        scores = [-np.inf if t[j] else f(np.maximum(t, np.arange(n) == j)) for j in range(n)]
        picks.append(int(np.argmax(scores)))
        values.append(max(scores))
        t[picks[-1]] = 1
    return picks, values


def selection(formula, n, k, equal=False):
    z = ds.Variable(n, boolean=True, name="z")
    return ds.Problem(ds.Maximize(formula(z)), [ds.sum(z) == k if equal else ds.sum(z) <= k]), z


@pytest.mark.parametrize("name", NAMES)
def test_every_claim_holds_under_every_kind_of_limit(name, seed=0):
    rng = np.random.default_rng([seed, NAMES.index(name)])
    formula, f = objectives(rng)[name]
    values = np.array([f(t) for t in POINTS])
    for kind, limit in limits(rng).items():
        is_feasible = np.array([all(np.all(row) for row in limit(t)) for t in POINTS])
        z = ds.Variable(N, boolean=True)
        result = ds.Problem(ds.Maximize(formula(z)), limit(z)).solve("greedy")
        distances, best = np.abs(POINTS - result[z]).sum(axis=1), values[is_feasible].max()
        assert is_feasible[distances == 0].all(), kind
        assert result.value == pytest.approx(values[distances == 0][0]) == result.history[-1].value, kind
        assert result.status in ("optimal", "local_optimum"), kind
        rivals = is_feasible & ((distances == 1) | (result.status == "optimal"))
        assert values[rivals].max(initial=-np.inf) <= result.value + 1e-8, kind
        assert kind == "product" or all(record.value >= best - 1e-12 for record in result.bound_history), kind
        assert kind == "product" or result.bound >= best - 1e-12, kind


@pytest.mark.parametrize("name", NAMES)
def test_the_picks_are_those_of_plain_greedy(name, rng):
    formula, f = objectives(rng, 40)[name]
    result = selection(formula, 40, 3, equal=True)[0].solve("greedy")
    picks, values = plain_greedy(f, 40, 3)
    assert [record.value for record in result.history] == pytest.approx(values)
    assert name in ("coverage", "saturation") or result.stats["picks"] == picks  # those two have ties


def test_the_bound_is_within_greedys_guarantee(rng):
    covers = sp.random_array((3000, 500), density=0.01, rng=rng) > 0
    result = selection(lambda z: ds.coverage(covers, z), 3000, 25)[0].solve("greedy")
    assert (1 - 1 / np.e) * result.bound <= result.value < result.bound


def test_gains_that_may_grow_are_all_priced_again_and_prove_nothing():
    z = ds.Variable(4, boolean=True)
    result = ds.Problem(ds.Maximize([3, 2, 1, 0.5] @ z + 9 * z[0] * z[3]), [ds.sum(z) <= 2]).solve("greedy")
    assert (result.stats["picks"], result.value, result.bound) == ([0, 3], 12.5, None)


def test_a_loss_is_lowered_by_forward_selection(rng):
    A, b, z = rng.normal(size=(20, 15)), rng.normal(size=20), ds.Variable(15, boolean=True)
    result = ds.Problem(ds.Minimize(ds.sum_squares(A @ z - b)), [ds.sum(z) == 4]).solve("greedy")
    assert result.stats["picks"] == plain_greedy(lambda t: -np.sum((A @ t - b) ** 2), 15, 4)[0]


@pytest.mark.parametrize(
    ("worth", "costs", "chosen"), [([2, 9], [1, 10], [0, 1]), ([6, 6, 9], [5, 5, 10], [1, 1, 0])], ids=["gain", "price"]
)
def test_a_budget_gets_the_better_order(worth, costs, chosen):
    z = ds.Variable(len(worth), boolean=True)
    result = ds.Problem(ds.Maximize(worth @ z), [costs @ z <= 10]).solve("greedy")
    assert result[z].tolist() == chosen and len(result.history) == sum(chosen)


def test_a_cover_is_built_by_cost_for_what_is_newly_covered():
    holds, z = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1], [0, 0, 1, 1]]), ds.Variable(4, boolean=True)
    result = ds.Problem(ds.Minimize([2.4, 1, 1, 2] @ z), [holds @ z >= 1]).solve("greedy")
    assert result.stats["picks"] == [2, 1, 3]


def test_whole_units_are_shared_out():
    weights, x = np.array([1, 2, 3]), ds.Variable(3, domain=range(15))
    result = ds.Problem(ds.Maximize(weights @ ds.sqrt(x)), [ds.sum(x) <= 14]).solve("greedy")
    assert result[x].tolist() == [1, 4, 9]


def test_double_greedy_cuts_a_third_of_its_bound(rng):
    graph, z = np.triu(rng.random((60, 60)) < 0.2, 1), ds.Variable(60, boolean=True)
    result = ds.Maximize(ds.cut(1.0 * graph, z)).solve("greedy")
    assert graph.sum() / 2 <= result.value < result.bound <= 3 * result.value


def test_a_start_is_built_on_and_never_lost():
    sets, z = [{0, 1, 2, 3}, {0, 1, 4}, {2, 3, 5}], ds.Variable(3, boolean=True)
    problem = ds.Problem(ds.Maximize(ds.coverage(sets, z)), [ds.sum(z) <= 2])
    starts = [None, {z: [0, 1, 0]}, {z: [0, 1, 1]}, {z: [1, 1, 1]}]
    assert [problem.solve("greedy", start=start).value for start in starts] == [5, 6, 6, 5]


@pytest.mark.parametrize("costs", [np.ones(40), np.linspace(1, 2, 40)], ids=["count", "budget"])
def test_a_callback_hears_each_pick_and_can_end_there(costs, rng):
    formula, f = objectives(rng, 40)["roots"]
    z, seen = ds.Variable(40, boolean=True), []
    problem = ds.Problem(ds.Maximize(formula(z)), [costs @ z <= 10])
    result = problem.solve("greedy", n_jobs=2, callback=lambda now: seen.append(now) or len(seen) == 3)
    assert [now[z].sum() for now in seen] == [1, 2, 3]
    assert [now.value for now in seen] == pytest.approx([f(now[z]) for now in seen])
    assert result.status == "limit" and np.array_equal(result[z], seen[-1][z])


def test_an_exact_count_is_met_without_any_time(rng):
    problem, z = selection(objectives(rng, 40)["facility"][0], 40, 7, equal=True)
    result = problem.solve("greedy", time_limit=0)
    assert result.status == "limit" and result[z].sum() == 7


def test_a_path_is_no_worse_than_greedy_at_each_count(rng):
    formula, f = objectives(rng, 40)["roots"]
    k, values = ds.Parameter(value=1), plain_greedy(f, 40, 6)[1]
    results = selection(formula, 40, k)[0].path(k, [2, 6, 4], method="greedy")
    assert [result.value for result in results] == pytest.approx([values[1], values[5], values[3]])


def test_a_model_that_greedy_cannot_build_is_refused():
    with pytest.raises(ds.ModelError, match="real entries"):
        ds.Minimize(ds.sum_squares(ds.Variable(3, bounds=(0, 1)) - 0.5)).solve("greedy")
    z = ds.Variable(4, boolean=True)
    problem = ds.Problem(ds.Maximize(ds.sum(z)), [z[0] * z[1] + z[2] * z[3] == 1])
    with pytest.raises(ds.ModelError, match="give a start"):
        problem.solve("greedy")
    assert problem.solve("greedy", start={z: [1, 1, 0, 0]}).value == 3


def test_a_large_sparse_kernel_is_checked_and_stays_sparse(rng):
    B = sp.random_array((600, 600), density=0.005, rng=rng)
    K = B @ B.T
    sparse, dense = (selection(lambda z, K=K: ds.log_det(K, z), 600, 20)[0].solve("greedy") for K in (K, K.toarray()))
    assert sparse.stats["picks"] == dense.stats["picks"] and sparse.value == pytest.approx(dense.value)
    assert ds.log_det(K, np.ones(600)).value == pytest.approx(log_det(K.toarray(), np.ones(600)))
    with pytest.raises(ds.ModelError, match="not positive semidefinite"):
        ds.log_det(K - 1e-3 * sp.eye_array(600), np.ones(600))
    assert ds.log_det(sp.eye_array(100_000), np.arange(100_000) < 2).value == pytest.approx(np.log(4))


@pytest.mark.parametrize("equal", [False, True])
def test_the_default_ends_a_large_selection_after_greedy_and_swaps(equal, rng):
    X = sp.random_array((1000, 300), density=0.03, rng=rng)
    problem, z = selection(lambda z: ds.sum(ds.sqrt(X.T @ z)), 1000, 30, equal)
    greedy, result = problem.solve("greedy"), problem.solve()
    assert set(result.stats["stages"]) == {"greedy", "swaps"} and "greedy" in str(problem.explain())
    assert greedy.value < result.value < result.bound <= greedy.bound + 1e-9
    assert result[z].sum() == 30 and result.value == pytest.approx(np.sqrt(X.T @ result[z]).sum())


def test_a_product_with_sparse_similarities_is_never_formed():
    S = sp.diags_array([1.0, 2.0, 1.0], offsets=[-1, 0, 1], shape=(200_000, 200_000))
    problem, z = selection(lambda z: ds.sum(ds.max(S * z, axis=1)), 200_000, 2)
    assert problem.solve("greedy").value == 8
    with pytest.raises(ds.LimitError, match="shape"):
        ds.Maximize(ds.sum(ds.square(S * z))).solve()


@pytest.mark.parametrize("share", [0, 0.02, 1])
def test_large_row_maxima_have_numpys_value_whatever_else_reads_the_product(share, rng):
    S, z = rng.normal(size=(300, 400)) - 2, ds.Variable(400, domain=[-1, 0, 2])
    z.value = t = rng.choice([-1, 2], 400) * (rng.random(400) < share)
    product = z * S
    assert np.array_equal(ds.max(product, axis=1).value, (S * t).max(axis=1))
    assert np.array_equal(ds.max(product, axis=0).value, (S * t).max(axis=0))
    assert (product.max(axis=1) + product.sum(axis=1)).value == pytest.approx((S * t).max(axis=1) + S @ t)


def test_a_promised_black_box_is_priced_lazily(rng):
    f, calls = objectives(rng, 200)["facility"][1], []

    def counted(t):
        calls.append(t.sum())
        return f(t)

    result = selection(lambda z: ds.function(counted, z, "submodular"), 200, 6)[0].solve("greedy")
    assert result.stats["picks"] == plain_greedy(f, 200, 6)[0] and result.bound >= result.value
    assert calls.count(5) < 100


@pytest.mark.parametrize("floor", [0.0, 0.5])
def test_a_clipped_sum_is_a_coverage_unless_its_floor_binds(floor, rng):
    A, z = rng.random((12, N)) * (rng.random((12, N)) < 0.4), ds.Variable(N, boolean=True)
    problem = ds.Problem(ds.Maximize(np.clip(A @ z, floor, 1).sum()), [z.sum() <= 3])
    best = np.clip(POINTS[POINTS.sum(axis=1) <= 3] @ A.T, floor, 1).sum(axis=1).max()
    assert problem.solve().value == pytest.approx(best)
    if floor == 0:
        assert problem.solve(method="greedy").bound >= best - 1e-9


def test_the_default_search_begins_as_well_as_greedy_when_items_may_repeat(rng):
    X, z = rng.random((300, 40)) * (rng.random((300, 40)) < 0.3), ds.Variable(300, domain=range(4))
    problem = ds.Problem(ds.Maximize(ds.sqrt(z @ X).sum()), [z.sum() <= 30])
    result = problem.solve(callback=lambda progress: progress.stage != "greedy" and progress.value > 0)
    first = max(record.value for record in result.history if record.stage == "greedy")
    assert first >= problem.solve(method="greedy").value - 1e-9
