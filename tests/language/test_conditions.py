"""Comparisons and logic, as values and as constraints."""

import functools
import itertools
import operator
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support.random_conditions import COMPARISONS

import dsmodel as ds


def program(objective, constraints=()):
    return ds.Problem(ds.Minimize(objective), constraints)._compiler.program()


def gates(circuit):
    return [(k.gate, k.args.matrix.toarray().tolist(), k.args.offset.tolist()) for k in circuit.layers]


@pytest.mark.parametrize("domain", [range(4), [-0.3, 0, 0.7], ds.Interval(-1, 1)])
def test_not_equal_is_the_gate_of_l0_and_of_a_potts_term(domain):
    x = ds.Variable(20, domain=domain)
    for written, atom in (((x != 0).sum(), ds.l0(x)), ((x[1:] != x[:-1]).sum(), ds.l0(ds.diff(x)))):
        assert gates(program(written).objective.total.circuit) == gates(program(atom).objective.total.circuit)


@pytest.mark.parametrize("domain", [ds.Binary, ds.Spin])
def test_comparisons_of_two_valued_entries_are_affine(domain):
    z = ds.Variable(20, domain=domain)
    compiled = program(ds.sum(z == 1) - 2 * ds.sum(z < 0.5), [ds.implies(z[1:] > 0, z[:-1] != 1)])
    assert not compiled.objective.total.circuit.layers and compiled.constraints.linear.all()


def test_strict_and_negated_comparisons_become_the_tightest_linear_rows():
    x, y = ds.Variable(2, domain=range(9)), ds.Variable(domain=[0, 0.5, 2])
    limit = ds.Parameter(value=0.1 * 3 * 10)
    rows = program(0, [(x[0] < 2.5) & ~(x[1] <= x[0]), y > x[0], x.sum() < limit]).constraints.rows
    assert rows.matrix.toarray().tolist() == [[1, 0, 0], [1, -1, 0], [1, 0, -1], [1, 1, 0]]
    assert rows.offset.tolist() == [-2, 1, 0.5, -2]


@pytest.mark.parametrize("seed", range(36))
def test_decimals_compare_as_on_paper_in_the_value_the_program_and_a_constraint(seed):
    rng, compare = np.random.default_rng(seed), COMPARISONS[seed % 6]
    base, shift = (int(rng.choice([0, 0, 1000, 10**7])) for _ in range(2))
    values = [base + Fraction(int(k), 10) for k in rng.choice(12, 3, replace=False)]
    weights = [Fraction(int(k), 10) for k in rng.choice([-30, -1, 1, 7, 10], 1 + seed // 12)]
    points = list(itertools.product(values, repeat=len(weights)))
    sums = [np.dot(weights, point) + shift + Fraction(1, 10) for point in points]
    limit, points = sums[rng.integers(len(sums))], np.array(points, dtype=float)
    truth = [compare(total, limit) for total in sums]

    x = ds.Variable(len(weights), domain=np.array(values, dtype=float))
    condition = compare(np.array(weights, dtype=float) @ x + shift + 0.1, float(limit))
    compiler = ds.Problem(ds.Minimize(condition), [condition])._compiler
    compiled, moved = compiler.program(), (points - compiler.layout.origin_of(x)).T
    assert (compiled.objective.total.at(moved) + compiled.objective.constant == np.array(truth)).all()
    assert (~compiled.constraints.violations(moved).any(axis=0)).tolist() == truth
    for x.value, right in zip(points, truth):
        assert condition.value == right


def test_a_long_sum_of_decimals_meets_its_total():
    z = ds.Variable(3000, boolean=True)
    z.value = np.ones(3000)
    total = sum(0.1 * each for each in z)
    compiled = program((total == 300) + 2 * (total < 300) + 4 * (total > 300)).objective
    assert (total == 300).value == compiled.at(z.value) + compiled.constant == 1


def test_a_real_entry_on_its_limit_is_not_beyond_it():
    w = ds.Variable(bounds=(0, 1))
    w.value = 0.2
    compiled = program(w + 0.1 > 0.3).objective
    assert (w + 0.1 > 0.3).value == compiled.at(np.array([0.2])) + compiled.constant == 0


@pytest.mark.parametrize(
    "write",
    [
        lambda w: w > 0,
        lambda w: w[0] != w[1],
        lambda w: ~(w.sum() <= 1),
        lambda w: (w <= 1) & (w > 0),
        lambda w: (w < 0.2) | (w > 0.5),
        ds.all_different,
    ],
)
def test_a_strict_constraint_on_real_entries_says_why_it_is_refused(write):
    w = ds.Variable(2, bounds=(0, 1))
    with pytest.raises(ds.ModelError, match="optimum need not exist"):
        ds.Problem(ds.Minimize(w.sum()), [write(w)]).solve()


@pytest.mark.parametrize(
    ("write", "pieces"),
    [
        (lambda w, z: [ds.implies(z == 0, w == 0)], [(0, 0, 0), (0, 1, 1)]),
        (lambda w, z: [ds.implies(w > 0, z)], [(0, 0, 0), (0, 1, 1)]),
        (lambda w, z: [(w == 0) | (w >= 0.5)], [(0, 0, 0), (0.5, 1, 0)]),
        (lambda w, z: [ds.implies(z, (w >= 0.5) & (w <= 0.6)), z | (w <= 0.1)], [(0, 0.1, 0), (0.5, 0.6, 1)]),
    ],
)
def test_logic_on_real_entries_is_solved_with_a_proof(write, pieces):
    """Each piece is an entry's range, and the value of its binary there."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(8, 4))
    b = A @ [0.05, 0.3, 0.55, 0.9]
    fits = []
    for lo, hi, on in map(np.transpose, itertools.product(pieces, repeat=4)):
        fits.append(2 * lsq_linear(A, b, (lo, hi + 1e-12), method="bvls").cost + 0.2 * on.sum())
    w, z = ds.Variable(4, bounds=(0, 1)), ds.Variable(4, boolean=True)
    result = ds.Problem(ds.Minimize(ds.sum_squares(A @ w - b) + 0.2 * z.sum()), write(w, z)).solve()
    assert result.status == "optimal" and result.value == pytest.approx(min(fits), abs=1e-6)


def test_a_binary_that_switches_a_long_sum_gives_a_linear_row():
    y, z = ds.Variable(30, domain=range(6)), ds.Variable(boolean=True)
    problem = ds.Problem(ds.Maximize(y.sum() + 140.5 * z), [ds.implies(z, y.sum() < 11)])
    assert problem._compiler.program().constraints.linear.all()
    assert (problem.solve().value, problem.status) == (150.5, "optimal")


def test_alternatives_miss_by_as_much_as_the_nearest():
    w = ds.Variable(2, bounds=(0, 1))
    w.value = [0.125, 0.375]
    assert ((w == 0) | (w >= 0.5)).violation().tolist() == [0.125, 0.125]
    assert ds.implies(w[0] > 0, (w >= 0.1875).all()).violation() == 0.0625


def test_each_constraint_as_written_has_one_violation_in_the_result():
    x = ds.Variable(3, domain=range(4))
    compiler = ds.Problem(ds.Minimize(0), [(x > 0) & (x[0] < 3), ds.all_different(x), x[0] == 1])._compiler
    assert len(compiler.row_counts) == 3 and sum(compiler.row_counts) == len(compiler.program().constraints)


@pytest.mark.parametrize(
    ("branch", "right"),
    [
        (lambda t: ds.where(t > 0, t * ds.log(t) - 2 * t, 0), 3 * np.log(3) - 6),
        (lambda t: ds.where(t != 1, 1 / (t - 1), 5), -1),
        (lambda t: ds.where(t >= 1, 7, ds.exp(1000 * t)), 1),
        (lambda t: ds.where(0.1 * t >= 0.2, ds.sqrt(0.3 - 0.1 * t) + ds.sqrt(t / 10 - 0.2) / 2, 5), 0.1**0.5 / 2),
        (lambda t: ds.where(t > 1, ds.sum(ds.log(t - np.arange(2))), 9), np.log(2)),
        (lambda t: ds.sum(ds.where(t > np.arange(2), -1 / t, 0)), -1),
        (lambda t: np.where(t >= 2, ds.sqrt(t - 2) - 1, t), -1),
    ],
)
def test_a_branch_may_fail_where_it_is_not_taken(branch, right):
    assert ds.Minimize(branch(ds.Variable(domain=range(4)))).solve().value == pytest.approx(right)


def test_a_branch_that_fails_where_it_is_taken_is_refused():
    t = ds.Variable(domain=range(4), name="t")
    with pytest.raises(ds.ModelError, match=r"log\(t\) is undefined"):
        ds.Minimize(ds.where(t < 3, ds.log(t), 0)).solve()


def test_conditions_go_wherever_expressions_do():
    t, values = ds.Variable(3, domain=range(3)), np.array([2, 0, 1])
    t.value = values
    for write in (
        lambda t: [1, 2, 3] @ (t > 0),
        lambda t: sum(t >= 1),
        lambda t: np.mean(np.array([1, 0, 1]) == t),
        lambda t: (t[:, None] < t).astype(int).sum(axis=0),
        lambda t: np.array([True, False, True]) ^ (t != 1),
        lambda t: np.logical_and(t, t < 2),
        lambda t: np.any(t[:, None] > t, axis=1),
        lambda t: np.isin(t, [0, 2]),
        lambda t: np.where(t - 1, t, 9),
    ):
        assert np.array_equal(write(t).value, write(values))


def test_constraints_and_variables_can_still_be_found_in_lists_and_dicts():
    x = ds.Variable(2, boolean=True)
    first, second = rules = [x >= 0, x <= 1]
    rules.remove(second)
    assert rules == [first] and second not in rules and {x: 1, first: 2}[x] == 1


def test_long_chains_of_logic_need_no_recursion():
    z = ds.Variable(1500, boolean=True)
    rules = [functools.reduce(operator.or_, list(z)), functools.reduce(operator.and_, [z[0] >= 0] * 1500)]
    assert len(program(z.sum(), rules).constraints) == 2 and len(str(rules[0])) < 400


@pytest.mark.parametrize(
    ("write", "text"),
    [
        (lambda t, z: (t > 0) & (t < 2) & ~z | (t == 1), "((t > 0) & (t < 2) & ~z) | (t == 1)"),
        (lambda t, z: (t != 0) + 1 - 2 * (t <= z), "(t != 0) + 1 - 2 * (t <= z)"),
        (lambda t, z: ds.implies(z[0], ds.all_different(t)), "implies(z[0], all_different(t))"),
        (lambda t, z: ds.where(t > 0, 1 / t, 0), "where(t > 0, 1 / t, 0)"),
        (lambda t, z: ds.Constant(np.eye(3), "D")[t[:, None], t], "D[t[:, None], t]"),
    ],
)
def test_conditions_print_as_written(write, text):
    assert str(write(ds.Variable(3, domain=range(3), name="t"), ds.Variable(3, boolean=True, name="z"))) == text


def test_conditions_in_latex():
    t, z = ds.Variable(domain=range(3), name="t"), ds.Variable(boolean=True, name="z")
    assert r"\left(t \ne 1\right) \lor \lnot z" in ((t != 1) | ~z)._repr_latex_()


@pytest.mark.parametrize(
    ("write", "hint"),
    [
        (lambda t, z: t == 1 & z, "brackets"),
        (lambda t, z: t | z, "comparisons"),
        (lambda t, z: t ^ 2, r"\*\*"),
        (lambda t, z: (t[0] > 0) and (t[1] > 0), "&"),
        (lambda t, z: ds.all_different(t[0], t[1]), "list"),
    ],
)
def test_slips_in_logic_get_the_spelling_that_works(write, hint):
    with pytest.raises(TypeError, match=hint):
        write(ds.Variable(3, domain=range(3)), ds.Variable(3, boolean=True))


def test_all_different_has_a_row_for_each_value_that_is_shared():
    q = ds.Variable(6, domain=range(6))
    rules = [ds.all_different(q + slope * np.arange(6)) for slope in (0, 1, -1)]
    constraints = program(0, rules).constraints
    assert len(constraints) == 6 + 9 + 9 and constraints.circuit.reach.count.max() == 1
    boards = np.array(list(itertools.product(range(6), repeat=6)), dtype=float).T
    assert np.count_nonzero(~constraints.violations(boards).any(axis=0)) == 4  # the ways to place six queens


@pytest.mark.parametrize("domain", [ds.Integers(0, 10**6), range(3)])
def test_all_different_of_long_ranges_and_of_items_of_several_shapes(domain):
    x, y = ds.Variable(2, domain=domain), ds.Variable(domain=domain)
    assert ds.Problem(ds.Minimize([3, 2] @ x + y), [ds.all_different([x, y])]).solve().value == 4


def test_all_different_along_axes_gives_a_latin_square():
    x = ds.Variable((3, 3), domain=range(3))
    rules = [ds.all_different(x, axis=0), ds.all_different(x, axis=1), x[0] == [0, 1, 2], x[1, 0] == 1]
    assert ds.Problem(ds.Minimize(0), rules).solve()[x].tolist() == [[0, 1, 2], [1, 2, 0], [2, 0, 1]]
