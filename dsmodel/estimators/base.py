"""What the estimators share: the formula, the checks of the data, and prediction."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

import dsmodel as ds
from dsmodel.estimators.settings import check_flag, check_number, checked_weights, membership

_DATA = {"accept_sparse": "csr", "dtype": np.float64}


class Data(NamedTuple):
    """`targets` has a column for each model that is fitted."""

    X: Any
    targets: Any
    weights: Any

    @property
    def size(self) -> float:
        """How many rows the weights stand for. Small ones are shares, not counts."""
        return float(max(self.weights.sum(), np.count_nonzero(self.weights)))

    def take(self, rows: Any) -> Data:
        """Those of the rows that have any weight."""
        rows = rows[self.weights[rows] > 0]
        is_all = np.array_equal(rows, np.arange(len(self.weights)))
        return self if is_all else Data(self.X[rows], self.targets[rows], self.weights[rows])


class Formula(NamedTuple):
    problem: ds.Problem
    coef: ds.Variable
    intercept: ds.Variable | None

    def read(self, result: ds.Result) -> tuple[Any, float]:
        if result.value is None:
            raise ds.ModelError(
                f"no coefficients were found (the status is {result.status!r}): check that domain holds 0, and "
                "values that positive=True allows, or give a longer time_limit"
            )
        return result[self.coef], 0.0 if self.intercept is None else result[self.intercept]


class SparseLinearModel(BaseEstimator):
    l2: float
    groups: Any
    always: Any
    positive: bool
    domain: Any
    fit_intercept: bool
    time_limit: float | None
    coef_: Any
    intercept_: Any

    def _loss(self, score: Any, target: Any) -> ds.Expression:
        """Of each row."""
        raise NotImplementedError

    def _chance_gain(self, loss: float, data: Data) -> float:
        """How much a column of pure noise is expected to take off a fit's total loss."""
        raise NotImplementedError

    def _targets(self, y: Any, weights: Any) -> Any:
        raise NotImplementedError

    def _checked(self, X: Any, y: Any, sample_weight: Any) -> tuple[Data, Any, Any]:
        """The data, y as a vector, and the groups' membership."""
        check_number("l2", self.l2)
        check_flag("positive", self.positive)
        check_flag("fit_intercept", self.fit_intercept)
        X, y = validate_data(self, X, y, y_numeric=isinstance(self, RegressorMixin), **_DATA)
        weights = checked_weights(sample_weight, len(y))
        members = membership(self.groups, self.always, X.shape[1], getattr(self, "feature_names_in_", None))
        return Data(X, self._targets(y, weights), weights), y, members

    def _formulas(self, data: Data, members: Any, k: Any, lam: Any) -> list[Formula]:
        X, formulas = ds.Constant(data.X), []
        for target in data.targets.T:
            if self.domain is None:
                w = ds.Variable(X.shape[1], nonneg=bool(self.positive), name="coef")
            else:
                w = ds.Variable(X.shape[1], domain=self.domain, name="coef")
            intercept = ds.Variable(name="intercept") if self.fit_intercept else None
            losses = self._loss(X @ w if intercept is None else X @ w + intercept, target)
            cost = ds.sum(losses if (data.weights == 1).all() else data.weights * losses)
            cost = cost + self.l2 * ds.sum_squares(w) if self.l2 else cost
            rules = [w >= 0] if self.positive and self.domain is not None else []
            if members.nnz and lam is not None:
                cost = cost + lam * _count(w, members)
            elif members.nnz:
                rules.append(_count(w, members) <= k)
            formulas.append(Formula(ds.Problem(ds.Minimize(cost), rules), w, intercept))
        return formulas

    def _solve(self, data: Data, members: Any, k: int | None, lam: float | None) -> None:
        formulas = self._formulas(data.take(np.arange(len(data.weights))), members, k, lam)
        results = [formula.problem.solve(time_limit=self.time_limit) for formula in formulas]
        coef, intercept = map(np.array, zip(*map(Formula.read, formulas, results)))
        self.support_ = (coef != 0).any(axis=0)
        self.coef_, self.intercept_ = (coef[0], intercept[0]) if isinstance(self, RegressorMixin) else (coef, intercept)
        results = list(map(_without_formula, results))
        self.result_ = results[0] if len(results) == 1 else results

    def _scores(self, X: Any) -> Any:
        check_is_fitted(self, "coef_")
        return validate_data(self, X, reset=False, **_DATA) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@cache
def _blank_result() -> ds.Result:
    return ds.Minimize(ds.Constant(0.0)).solve()


def _without_formula(result: ds.Result) -> ds.Result:
    """The formula would keep the data alive, and put it in every pickle of the estimator."""
    kept = ("status", "value", "bound", "history", "bound_history", "stats")
    return replace(_blank_result(), **{name: getattr(result, name) for name in kept})


def _count(w: ds.Variable, members: Any) -> ds.Expression:
    if members.nnz > members.shape[0]:
        return ds.l0(members @ ds.abs(w))
    return ds.l0(w if members.nnz == w.size else w[members.indices])


class Regressor(RegressorMixin, SparseLinearModel):
    def _loss(self, score: Any, target: Any) -> ds.Expression:
        return ds.square(score - target)

    def _chance_gain(self, loss: float, data: Data) -> float:
        return loss / data.size

    def _targets(self, y: Any, weights: Any) -> Any:
        return np.asarray(y, dtype=float)[:, None]

    def predict(self, X: Any) -> Any:
        """`X @ coef_ + intercept_`."""
        return self._scores(X)


class Classifier(ClassifierMixin, SparseLinearModel):
    def _loss(self, score: Any, target: Any) -> ds.Expression:
        return ds.logistic(-target * score)

    def _chance_gain(self, loss: float, data: Data) -> float:
        return float(data.weights.sum()) / data.size / 2

    def _targets(self, y: Any, weights: Any) -> Any:
        check_classification_targets(y)
        classes = np.unique(y[weights > 0])
        if len(classes) < 2:
            raise ds.ModelError(
                f"y has one class only, {classes.tolist()[0]!r}, among the rows that have weight: "
                "give rows of at least two classes"
            )
        self.classes_ = classes
        return np.where(y[:, None] == (classes[1:] if len(classes) == 2 else classes), 1.0, -1.0)

    def decision_function(self, X: Any) -> Any:
        """The log-odds of `classes_[1]` or, with more classes, of each against the rest."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        """The likeliest class of each row."""
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]

    def predict_log_proba(self, X: Any) -> Any:
        """The logarithm of `predict_proba`."""
        scores = self.decision_function(X)
        return log_softmax(log_expit(np.column_stack([-scores, scores]) if scores.ndim == 1 else scores), axis=1)

    def predict_proba(self, X: Any) -> Any:
        """A column for each of `classes_`. With more than two, the models' probabilities are scaled to add up to 1."""
        return np.exp(self.predict_log_proba(X))
