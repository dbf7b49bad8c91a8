"""The scikit-learn estimators, against enumeration and scikit-learn's own checks."""

import itertools
import os
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import nnls
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator
from support.processes import run_python

import dsmodel as ds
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


# The checks make thousands of solves, most of them for the CV classes. Unless DSMODEL_ALL_CHECKS is set, those get
# only the checks of their constructors and of `fit`, since they share the rest of their code with the other two.
OWN_CODE = re.compile("init|param|clon|1sample|1feature|one_label|idempotent|returns_self|sample_weights_(list|shape)")
REPEAT = "check_estimator_sparse_matrix"  # the same fits as with sparse arrays
CHECKS = [
    pytest.param(estimator, check, id=f"{type(estimator).__name__}-{name}")
    for each in (L0Regression(1), L0Classifier(2), L0RegressionCV([1], cv=2), L0ClassifierCV([2], cv=2))
    for estimator, check in estimator_checks_generator(each)
    for name in [getattr(check, "func", check).__name__]
    if os.environ.get("DSMODEL_ALL_CHECKS") or (OWN_CODE.search(name) if hasattr(each, "cv") else name != REPEAT)
]


@pytest.mark.parametrize(("estimator", "check"), CHECKS)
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
    pipeline, grid = make_pipeline(StandardScaler(), L0Regression()), {"l0regression__k": range(2, 5)}
    search = GridSearchCV(pipeline, grid, cv=KFold(3), scoring="neg_mean_squared_error").fit(FRAME, Y)
    model = L0RegressionCV(range(2, 5), cv=3).fit(FRAME, Y)
    assert model.errors_ == pytest.approx(-search.cv_results_["mean_test_score"], rel=1e-5)
    assert model.k_ == search.best_params_["l0regression__k"] and model.fold_errors_.shape == (3, 3)


@pytest.mark.parametrize("guess", [None, 0, 9])
def test_the_window_of_sizes_finds_the_planted_one_from_either_side(guess, monkeypatch):
    if guess is not None:
        monkeypatch.setattr(L0RegressionCV, "_guess", lambda *_: guess)
    wide = np.random.default_rng(1).normal(size=(200, 18))
    model = L0RegressionCV(cv=[(range(100), range(100, 200))]).fit(wide, wide[:, :6].sum(axis=1))
    assert model.k_ == 6 and model.support_[:6].all() and {5, 6, 7, 8, 9} <= set(model.ks_)
    assert len(model.ks_) == len(model.errors_) <= (5 if guess is None else 10)


def test_the_classifier_chooses_among_groups():
    rng = np.random.default_rng(2)
    wide, split = rng.normal(size=(400, 34)), [(range(200), range(200, 400))]
    model = L0ClassifierCV(cv=split, groups=np.arange(34) // 2).fit(wide, 2 * wide[:, 2] + rng.logistic(size=400) > 0)
    assert model.support_[2:4].all() and model.support_.sum() == 2 * model.k_ <= 4
    assert model.ks_.tolist() == list(range(model.k_ + 4))


def test_cross_validation_with_nothing_to_choose():
    assert L0RegressionCV(cv=2, always=range(6)).fit(X, Y).support_.all()


def test_a_fitted_estimator_does_not_hold_the_data():
    model = L0Regression(k=2).fit(np.tile(X, (50, 1)), np.tile(Y, 50))
    assert len(pickle.dumps(model)) < 20_000
    assert isinstance(model.result_, ds.Result) and model.result_.status == "optimal"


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
        (L0RegressionCV(cv=GroupKFold(2)), (X, Y), "groups of rows"),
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
