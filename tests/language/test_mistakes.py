"""A mistake in a model gets an error that says what to write."""

import math
import operator

import numpy as np
import pytest
import sympy
from scipy import sparse
from support.instances import SIGNS
from support.model import MISUSE

import dsmodel as ds


@pytest.fixture
def x():
    return ds.Variable(3, domain=SIGNS, name="x")


def test_the_error_hierarchy():
    assert issubclass(ds.ModelError, ValueError)
    assert issubclass(ds.LimitError, ds.ModelError)


@pytest.mark.parametrize(
    "combine", [lambda e, b: e - b, lambda e, b: b + e, lambda e, b: e * b, lambda e, b: e <= b, ds.maximum]
)
def test_a_column_against_a_vector_suggests_ravel(x, combine):
    with pytest.raises(ds.ModelError, match="ravel"):
        combine(np.ones((5, 3)) @ x, np.ones((5, 1)))


def test_a_column_expression_against_a_vector_of_its_length_warns(x):
    with pytest.warns(Warning, match=r"\(3, 1\)|\(3, 3\)"):
        assert (x[:, None] - np.arange(3)).shape == (3, 3)


@pytest.mark.filterwarnings("error")
def test_deliberate_outer_forms_are_silent(x):
    assert (x[:, None] - x[None, :]).shape == (3, 3)
    assert (x[:, None] - np.arange(5)).shape == (3, 5)


@pytest.mark.parametrize(
    ("write", "hint"),
    [
        (lambda x: 1 if x[0] > 0 else 0, ">=|maximum|pos"),
        (lambda x: 1 if x[0] >= 0 else 0, r"constraint|\.value"),
        (lambda x: 1 if x[0] else 0, r"nonzero|\.value"),
        (lambda x: max(x[0], x[1]), "maximum"),
        (lambda x: min(x), r"ds\.min|ds\.max"),
        (lambda x: 0 <= x <= 1, "two|separate|list"),
        (lambda x: math.sqrt(x[0]), r"ds\."),
        (lambda x: float(x[0]), r"\.value"),
        (lambda x: [5, 6, 7][x[0]], "table"),
        (lambda x: f"{x[0]:.2f}", r"\.value"),
        (lambda x: x.is_convex(), "classify"),
        (lambda x: ds.Variable(3, integer=[(0,)], bounds=(0, 5)), "list of domains"),
        (lambda x: np.rint(x), "rint"),
        (lambda x: ds.Problem(ds.sum(x)), "Minimize"),
        (lambda x: ds.Problem(ds.Minimize(x[0]), [x[1]]), "<="),
    ],
)
def test_python_habits_get_the_spelling_that_works(x, write, hint):
    with pytest.raises(MISUSE, match=hint):
        write(x)


@pytest.mark.parametrize(
    ("write", "hint"),
    [
        (lambda x: x + np.ones(4), r"\(4,\)"),
        (lambda x: np.ones((3, 4)) @ x, r"\(3, 4\)"),
        (lambda x: x.reshape(2, 2), r"\(2, 2\)"),
        (lambda x: ds.sum(x, axis=1), "axis"),
        (lambda x: ds.quad_form(x, np.ones((3, 2))), r"\(3, 2\)"),
        (lambda x: ds.vstack([x, x[:2]]), "shape"),
        (lambda x: ds.lq(x, 1.5), "q"),
        (lambda x: ds.huber(x, -1), "M"),
        (lambda x: ds.cut(np.ones((4, 4)), x), "4"),
        (lambda x: ds.coverage([[0], [1]], x**2), "3"),
        (lambda x: ds.facility_location(np.ones((3, 4)), x**2), "4"),
        (lambda x: ds.log_det(-np.eye(3), x + 1), "semidefinite"),
        (lambda x: ds.table(np.ones((3, 2)), x[0], x[1]), "3"),
        (lambda x: ds.table(np.ones(3), ds.Variable(bounds=(0, 1))), "(?i)finite|interval"),
        (lambda x: ds.Minimize(x), r"ds\.sum"),
        (lambda x: ds.Maximize(x[:, None] * x[None, :]), r"ds\.sum"),
        (lambda x: ds.Parameter(2, value=[1, 2, 3]), "shape"),
    ],
)
def test_wrong_shapes_and_arguments(x, write, hint):
    with pytest.raises(ds.ModelError, match=hint):
        write(x)


@pytest.mark.parametrize("key", [3, (0, 0), [0, 7], np.array([True, False])])
def test_a_bad_index_is_an_index_error(x, key):
    with pytest.raises(IndexError):
        x[key]


@pytest.mark.parametrize("use", [ds.classify, lambda expr: ds.Minimize(expr).solve()])
@pytest.mark.parametrize(
    ("write", "hint"),
    [
        (lambda x: ds.sum(ds.log(x + 1)), r"log\(x \+ 1\)"),
        (lambda x: ds.sqrt(ds.sum(x)), r"(?s)sqrt.*-3"),
        (lambda x: ds.log1p(x[0]), "log1p"),
        (lambda x: x[0] / x[1], r"x\[1\]"),
        (lambda x: 1 / (ds.sum(x) + 3), r"sum\(x\)"),
        (lambda x: ds.sum(x**0.5), r"-1"),
        (lambda x: ds.sum(x**-2), r"-2"),
        (lambda x: ds.log_det(np.eye(3), x), "log_det"),
    ],
)
def test_a_function_undefined_on_the_domain_is_named(x, write, hint, use):
    with pytest.raises(ds.ModelError, match=hint):
        use(write(x))


@pytest.mark.parametrize(
    ("domain", "write", "least"),
    [
        (ds.Binary, lambda x: ds.sqrt(ds.sum(x)), 0),
        (ds.Interval(0, 1), lambda x: ds.sqrt(ds.sum(x)), 0),
        (ds.Spin, lambda x: ds.sum(1 / x), -3),
        (SIGNS, lambda x: ds.sqrt(ds.sum(x * x)), 0),
        (ds.Integers([1, -5, -5], 5), lambda x: ds.log(x[0]) + x[1] + x[2], -10),
    ],
)
def test_a_function_defined_on_the_domain_is_accepted(domain, write, least):
    assert ds.Minimize(write(ds.Variable(3, domain=domain))).solve().value == pytest.approx(least)


def test_a_missing_value_is_named(x):
    with pytest.raises(ds.ModelError, match="alpha"):
        ds.Minimize(ds.Parameter(name="alpha") * ds.sum(x)).solve()
    with pytest.raises(ds.ModelError, match="beta"):
        _ = ds.sum(ds.Variable(2, boolean=True, name="beta")).value


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"method": "dca_ls"}, "dca-ls"),
        ({"method": "exakt"}, "exact"),
        ({"inner": "mincut"}, "min-cut"),
        ({"timelimit": 1}, "time_limit"),
        ({"njobs": 1}, "n_jobs"),
        ({"method": "dca-ls", "ties": "randon"}, "random"),
        ({"time_limit": -1}, "time_limit"),
        ({"tol": -1}, "tol"),
        ({"tol": np.inf}, "tol"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_a_bad_option_gets_the_nearest_valid_one(x, options, hint):
    with pytest.raises(MISUSE, match=hint):
        ds.Minimize(ds.sum(x)).solve(**options)


@pytest.mark.parametrize(("start", "hint"), [([0, 2, 0], "domain"), ([0, 0], "shape")])
def test_a_bad_start_is_refused(x, start, hint):
    with pytest.raises(ds.ModelError, match=hint):
        ds.Minimize(ds.sum(x)).solve(start={x: start})


@pytest.mark.parametrize(
    ("name", "hint"),
    [("sum_square", "ds.sum_squares"), ("minimize", "ds.Minimize"), ("psd_wrap", "quad_form"), ("zzz", "dir")],
)
def test_a_missing_name_gets_the_one_that_works(name, hint):
    with pytest.raises(AttributeError, match=hint):
        getattr(ds, name)


def test_every_public_name_has_an_example():
    assert [name for name in ds.__all__ if not name.isupper() and ">>>" not in getattr(ds, name).__doc__] == []


@pytest.mark.parametrize(
    ("habit", "hint"),
    [
        (lambda x: ds.Problem(ds.Minimize(x[0])).is_dcp(), "need not be convex"),
        (lambda x: ds.Problem(ds.Minimize(x[0])).solver_stats, "stats"),
        (lambda x: ds.Problem(ds.Minimize(x[0])).slove(), "solve"),
        (lambda x: ds.Minimize(x[0]).solve(eps=1e-3), "tol="),
        (lambda x: (x <= 1).dual_value, "no dual values"),
        (lambda x: x.curvature, "classify"),
        (lambda x: x >> 0, "semidefinite"),
        (lambda x: ds.log_det(x), r"log_det\(K, x\)"),
    ],
)
def test_a_habit_from_cvxpy_gets_advice(x, habit, hint):
    with pytest.raises((AttributeError, ds.ModelError), match=hint):
        habit(x)


def test_a_result_serves_as_its_value(x):
    result = (-ds.Minimize(ds.sum(x) / 2)).solve()
    assert (f"{result:.2f}", round(result), result - 1, 3 / result, -result) == ("1.50", 2, 0.5, 2, -1.5)
    assert 1 < result < 2 and result == 1.5 and np.isclose(result, 1.5)
    assert f"{result}" == repr(result)


@pytest.mark.parametrize("kind", [np.matrix, sparse.csr_matrix])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_matrix_class_times_a_variable_is_refused(x, kind):
    A, X = kind(np.eye(3)), ds.Variable((3, 3), boolean=True)
    for product in (lambda: A * x, lambda: A * X, lambda: X * A):
        with pytest.raises(ds.ModelError, match="A @ x"):
            product()
    assert (A @ X).shape == ds.multiply(A, X).shape == (3, 3)


@pytest.mark.parametrize("name", ["np.linalg.vector_norm", "np.linalg.det", "np.fft.fft", "np.sort", "np.rint"])
def test_a_refusal_names_the_numpy_function_in_full(x, name):
    with pytest.raises(ds.ModelError, match=f"^{name} does not apply"):
        operator.attrgetter(name.removeprefix("np."))(np)(x)


def test_an_undefined_sympy_function_is_refused(x):
    s = sympy.Symbol("s")
    with pytest.raises(ds.ModelError, match="no closed form"):
        ds.from_sympy(1 + sympy.Function("f")(s), {s: x[0]})


@pytest.mark.parametrize("combine", [lambda data, x: data + x, lambda data, x: data * x, lambda data, x: data <= x])
def test_a_masked_array_on_the_left_is_refused(x, combine):
    with pytest.raises(ds.ModelError, match="masked"):
        combine(np.ma.array([1.0, 2, 3], mask=[0, 1, 0]), x)


@pytest.mark.parametrize("dtype", [object, bool, np.int8, float])
def test_an_incidence_matrix_of_any_type(dtype):
    assert ds.coverage(np.array([[1, 0, 0, 0], [0, 1, 1, 1], [1, 1, 0, 0]]).astype(dtype), [1, 1, 1]).value == 4
