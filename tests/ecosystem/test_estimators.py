"""The scikit-learn estimators, against enumeration and scikit-learn's own checks."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import nnls
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support.processes import run_python

from dsmodel.estimators import L0Classifier, L0ClassifierCV, L0Regression, L0RegressionCV

_rng = np.random.default_rng(0)
X = _rng.normal(size=(60, 6)) + 0.5 * _rng.normal(size=(60, 1))
Y = X @ [2, 0, -1.5, 0, 0, 1] + 4 + 0.5 * _rng.normal(size=60)
FRAME = pd.DataFrame(X, columns=["age", "bmi", "dose", "sex", "ward", "pulse"])


def squares(X, y, columns, weights=1.0):
    root = np.sqrt(weights + np.zeros(len(y)))
    A = np.c_[X[:, list(columns)], np.ones(len(y))] * root[:, None]
    A /= np.linalg.norm(A, axis=0)
    return ((A @ np.linalg.lstsq(A, y * root)[0] - y * root) ** 2).sum()


@parametrize_with_checks([L0Regression(), L0Classifier(), L0RegressionCV([2], cv=2), L0ClassifierCV([2], cv=2)])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix, pd.DataFrame])
def test_weighted_best_subsets_of_awkward_columns(form):
    raw, weights = np.c_[X * [1e4, 1, 1e-3, 1, 1, 1] + [0, 0, 0, 0, 0, 500], X[:, 0], np.ones(60)], np.arange(60) % 3
    model = L0Regression(k=3).fit(form(raw), Y, sample_weight=weights)
    right = min(squares(raw, Y, columns, weights) for columns in itertools.combinations(range(8), 3))
    assert weights @ (model.predict(form(raw)) - Y) ** 2 == pytest.approx(right) == model.result_.value


def test_a_price():
    subsets = (columns for k in range(7) for columns in itertools.combinations(range(6), k))
    right = min(squares(X, Y, columns) + 80 * len(columns) for columns in subsets)
    assert L0Regression(lam=80).fit(X, Y).result_.value == pytest.approx(right)


@pytest.mark.parametrize(
    "groups", [list("aabcdb"), [["age", "bmi"], [2, -1]], {"body": ["age", "bmi"], "care": ["dose", "pulse"]}]
)
def test_groups_and_columns_that_are_kept(groups):
    model = L0Regression(k=1, groups=groups, always="ward").fit(FRAME, Y)
    assert model.result_.value == pytest.approx(min(squares(X, Y, [*each, 4]) for each in ([0, 1], [2, 5], [3])))


def test_positive_coefficients_without_an_intercept():
    right = min(nnls(X[:, columns], Y)[1] ** 2 for columns in itertools.combinations(range(6), 2))
    model = L0Regression(k=2, positive=True, fit_intercept=False).fit(X, Y)
    assert model.result_.value == pytest.approx(right) and model.intercept_ == 0


def test_few_valued_coefficients():
    points = np.array(list(itertools.product(range(3), repeat=6)))
    right = 60 * (points[np.count_nonzero(points, axis=1) <= 2] @ X.T - Y).var(axis=1).min()
    assert L0Regression(k=2, domain=range(-2, 3), positive=True).fit(X, Y).result_.value == pytest.approx(right)


def test_the_classifier_minimises_what_it_says():
    def value(columns):
        peer = LogisticRegression(C=0.5, tol=1e-10).fit(X[:, columns], Y > 4)
        return np.logaddexp(0, -np.sign(Y - 4) * peer.decision_function(X[:, columns])).sum() + (peer.coef_**2).sum()

    model = L0Classifier(k=2, l2=1).fit(X, Y > 4)
    assert model.result_.value == pytest.approx(min(map(value, itertools.combinations(range(6), 2))))


def test_cross_validation_agrees_with_a_grid_search():
    pipeline, grid = make_pipeline(StandardScaler(), L0Regression()), {"l0regression__k": range(6)}
    search = GridSearchCV(pipeline, grid, cv=KFold(3), scoring="neg_mean_squared_error").fit(FRAME, Y)
    model = L0RegressionCV(range(6), cv=3).fit(FRAME, Y)
    assert model.errors_ == pytest.approx(-search.cv_results_["mean_test_score"], rel=1e-5)
    assert model.k_ == search.best_params_["l0regression__k"] and model.fold_errors_.shape == (6, 3)


def test_the_default_path_stops_once_the_error_has_turned_up():
    wide = np.c_[X[:, :1], np.random.default_rng(1).normal(size=(60, 13))]
    model = L0RegressionCV(cv=2).fit(wide, 9 * X[:, 0] + X[:, 1])
    assert model.k_ == 1 and model.ks_[-1] < 14
    assert L0RegressionCV(cv=2, always=range(6)).fit(X, Y).support_.all()


def test_a_fitted_estimator_does_not_hold_the_data():
    model = L0Regression(k=2).fit(np.tile(X, (50, 1)), np.tile(Y, 50))
    assert len(pickle.dumps(model)) < 20_000


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"k": 2, "lam": 1.0}, "k and lam are both set"),
        ({"k": -1}, "k is -1"),
        ({"k": 2.5}, "whole number"),
        ({"lam": np.nan}, "lam is nan"),
        ({"l2": -1}, "l2 is -1"),
        ({"positive": "yes"}, "True or False"),
        ({"groups": [0, 0, 1]}, "3 labels, but X has 6 columns"),
        ({"groups": [[0, 1], [1, 2]]}, "'bmi' in two groups"),
        ({"always": ["doze"]}, "did you mean 'dose'"),
        ({"always": [6]}, "from 0 to 5"),
        ({"domain": [1, 2]}, "domain holds 0"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        L0Regression(**settings).fit(FRAME, Y)


def test_bad_data():
    for model, arguments, message in [
        (L0Regression(), (np.where(X > 2, np.nan, X), Y), "NaN"),
        (L0Regression(), (X, Y, -np.ones(60)), r"sample_weight\[0\] is -1"),
        (L0Regression(always=["age"]), (X, Y), "no column names"),
        (L0Classifier(), (X, ["well"] * 60), "one class only, 'well'"),
        (L0RegressionCV(ks=5), (X, Y), "values of k to try"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(*arguments)


def test_scikit_learn_is_optional():
    code = """
    import sys, dsmodel

    assert "sklearn" not in sys.modules
    sys.modules["sklearn"] = None
    try:
        import dsmodel.estimators
    except ImportError as error:
        print(error)
    """
    assert "dsmodel[sklearn]" in run_python(code)
