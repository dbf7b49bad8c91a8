"""The estimators that choose k by cross-validation."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

import dsmodel as ds
from dsmodel.estimators.base import Classifier, Data, Regressor, SparseLinearModel
from dsmodel.estimators.settings import check_number
from dsmodel.estimators.single import CLASSIFIER_L2

_STRETCH = 4  # values of k along which every fold goes before the errors are looked at
_PATIENCE = 4  # values of k past the best: a lone bad one can be bad luck
_GROWTH = 1 / 16  # of k, from one default value to the next, since the error changes slowly at large k
_TIE = 1e-9  # of the largest error: a smaller gain is round-off, and buys no column


class _CrossValidated(SparseLinearModel):
    def __init__(
        self,
        ks: Any = None,
        *,
        cv: Any = 5,
        l2: float = 0.0,
        groups: Any = None,
        always: Any = None,
        positive: bool = False,
        domain: Any = None,
        fit_intercept: bool = True,
        time_limit: float | None = None,
    ) -> None:
        self.ks, self.cv, self.l2, self.groups, self.always = ks, cv, l2, groups, always
        self.positive, self.domain, self.fit_intercept, self.time_limit = positive, domain, fit_intercept, time_limit

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose k, and then fit all the rows with it."""
        data, y, members = self._checked(X, y, sample_weight)
        ks, k, every = self._ks(members.shape[0], data.weights), ds.Parameter(name="k"), np.arange(len(y))
        folds, held_weights = [], []
        for train, test in check_cv(self.cv, y, classifier=is_classifier(self)).split(data.X, y):
            fitted, held = data.take(every[train]), data.take(every[test])
            if len(fitted.weights) and len(held.weights):
                folds.append(_Fold(self, self._formulas(fitted, members, k, None), held))
                held_weights.append(held.weights.sum())
        if not folds:
            raise ds.ModelError("no fold has weight on both of its sides: give more rows a weight, or another cv")
        errors, best = np.zeros((0, len(folds))), 0
        while len(errors) < len(ks) and (self.ks is not None or len(errors) <= best + _PATIENCE):
            stretch = ks[len(errors) : len(errors) + _STRETCH]
            errors = np.vstack([errors, np.column_stack([fold.errors(k, stretch) for fold in folds])])
            means = np.average(errors, axis=1, weights=held_weights)
            best = int(np.argmax(means <= means.min() + _TIE * means.max()))
        del folds
        self.ks_, self.fold_errors_, self.errors_, self.k_ = np.array(ks[: len(errors)]), errors, means, ks[best]
        self._solve(data, members, self.k_, None)
        return self

    def _ks(self, most: int, weights: Any) -> list[int]:
        if self.ks is None:
            ks, most = [0], min(most, max(int(max(weights.sum(), np.count_nonzero(weights))) // 2, 1))
            while ks[-1] < most:
                ks.append(min(ks[-1] + max(int(_GROWTH * ks[-1]), 1), most))
            return ks
        if not np.iterable(self.ks) or not len(given := list(self.ks)):
            raise ds.ModelError(f"ks is {self.ks!r}: give the values of k to try, as in range(1, 11)")
        for k in given:
            check_number("a value in ks", k, whole=True)
        return sorted(set(map(int, given)))


class _Fold:
    def __init__(self, model: SparseLinearModel, formulas: list[Any], held: Data) -> None:
        self._model, self._formulas, self._held = model, formulas, held
        self._starts: list[ds.Result | None] = [None] * len(formulas)

    def errors(self, k: ds.Parameter, values: list[int]) -> Any:
        """The mean loss on the held-out rows at each value, going on from the last call's path."""
        (X, targets, weights), total = self._held, np.zeros(len(values))
        for at, formula in enumerate(self._formulas):
            problem, options = formula.problem, {"start": self._starts[at], "time_limit": self._model.time_limit}
            is_counted = any(k is each for each in problem.parameters())
            results = problem.path(k, values, **options) if is_counted else [problem.solve(**options)] * len(values)
            self._starts[at] = results[-1]
            coef, intercept = map(np.array, zip(*map(formula.read, results)))
            total += weights @ self._model._loss(X @ coef.T + intercept, targets[:, [at]]).value
        return total / weights.sum()


class L0RegressionCV(Regressor, _CrossValidated):
    """`L0Regression` with the k whose mean squared error on held-out rows is least.

    ks: the values to try. By default they rise from 0 until the error has not improved for four of them, or they
        reach half the number of rows.
    cv: a number of folds, a scikit-learn splitter, or a list of (train, test) pairs.
    time_limit: seconds for each value of k in each fold.

    The objective and the other parameters are `L0Regression`'s. `fit` also sets `k_`, the values tried in `ks_`, their
    `errors_`, and `fold_errors_` with a column for each fold.

    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(60, 5))
    >>> L0RegressionCV().fit(X, 3 * X[:, 1] - 2 * X[:, 4]).k_
    2
    """


class L0ClassifierCV(Classifier, _CrossValidated):
    """`L0Classifier` with the k whose mean logistic loss on held-out rows, summed over its models, is least.

    The objective is `L0Classifier`'s, and the parameters and attributes are `L0RegressionCV`'s. A number of folds
    keeps the classes' shares in each.
    """

    def __init__(
        self,
        ks: Any = None,
        *,
        cv: Any = 5,
        l2: float = CLASSIFIER_L2,
        groups: Any = None,
        always: Any = None,
        positive: bool = False,
        domain: Any = None,
        fit_intercept: bool = True,
        time_limit: float | None = None,
    ) -> None:
        self.ks, self.cv, self.l2, self.groups, self.always = ks, cv, l2, groups, always
        self.positive, self.domain, self.fit_intercept, self.time_limit = positive, domain, fit_intercept, time_limit
