"""The estimators that choose k by cross-validation."""

from __future__ import annotations

from bisect import bisect_left
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

import dsmodel as ds
from dsmodel.estimators.base import Classifier, Data, Regressor, SparseLinearModel
from dsmodel.estimators.settings import check_number
from dsmodel.estimators.single import CLASSIFIER_L2

_FEW = 16  # default values of k that are all tried
_BELOW, _ABOVE = 1, 3  # values tried beside the best. The error is steep below it, and flat and noisy above.
_GUESSES, _SETTLED = 3, 0.8  # a price that falls to no less than this share would buy few more columns
_GROWTH = 1 / 16  # of k, from one default value to the next, since the error changes slowly at large k
_TIE = 1e-9  # of the error: a smaller gain is round-off, and buys no column
_EXACT = 1e-16  # of the loss without columns: a fit with less is exact, but for round-off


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
        ks, k, every = self._ks(members.shape[0], data.size), ds.Parameter(name="k"), np.arange(len(y))
        folds, held_weights = [], []
        for train, test in self._splits(data.X, y):
            fitted, held = data.take(every[train]), data.take(every[test])
            if len(fitted.weights) and len(held.weights):
                folds.append(_Fold(self, self._formulas(fitted, members, k, None), held))
                held_weights.append(held.weights.sum())
        if not folds:
            raise ds.ModelError("no fold has weight on both of its sides: give more rows a weight, or another cv")
        errors: dict[int, Any] = {}
        round_off = _EXACT * self._plain_loss(data, data.targets[:, 0]) / data.weights.sum()
        is_walk = self.ks is None and len(ks) > _FEW
        wanted = _around(ks, self._guess(data.take(every), members)) if is_walk else ks
        while new := [each for each in wanted if each not in errors]:
            errors.update(zip(new, np.column_stack([fold.errors(k, new) for fold in folds])))
            tried = sorted(errors)
            means = np.average([errors[each] for each in tried], axis=1, weights=held_weights)
            best = tried[np.argmax(means <= (1 + _TIE) * means.min() + round_off)]
            wanted = _around(ks, best)
        del folds
        self.ks_, self.fold_errors_ = np.array(tried), np.array([errors[each] for each in tried])
        self.errors_, self.k_ = means, best
        self._solve(data, members, self.k_, None)
        return self

    def _splits(self, X: Any, y: Any) -> list[Any]:
        try:
            return list(check_cv(self.cv, y, classifier=is_classifier(self)).split(X, y))
        except ValueError as error:
            if "'groups'" not in str(error):
                raise
            raise ds.ModelError(
                "cv needs groups of rows, and this estimator's groups are of columns: "
                "pass cv=list(splitter.split(X, y, row_groups))"
            ) from error

    def _plain_loss(self, data: Data, target: Any) -> float:
        """The total loss of a constant score."""
        score = np.average(target, weights=data.weights) * self.fit_intercept
        return float(data.weights @ self._loss(score, target).value)

    def _guess(self, data: Data, members: Any) -> int:
        """How many columns or groups gain more than the luckiest would if all were noise.

        This only says where to look. The folds never start from its fit, which has seen their held-out rows.
        """
        count, lam, found = members.shape[0], ds.Parameter(name="lam"), []
        spare = members.nnz / count - 1
        luckiest = spare + 2 * np.sqrt(spare * np.log(count)) + 2 * np.log(count)  # in chi-squared's upper tail
        for target, formula in zip(data.targets.T, self._formulas(data, members, None, lam)):
            coef, price, result = np.zeros(data.X.shape[1]), np.inf, None
            loss = plain = self._plain_loss(data, target)
            for _ in range(_GUESSES):
                last, price = price, luckiest * self._chance_gain(loss, data)
                if price >= _SETTLED * last or loss <= _EXACT * plain:
                    break
                [result] = formula.problem.path(lam, [price], start=result, time_limit=self.time_limit)
                coef, intercept = formula.read(result)
                loss = data.weights @ self._loss(data.X @ coef + intercept, target).value
            found.append(np.count_nonzero(members @ np.abs(coef)))
        return round(np.mean(found))

    def _ks(self, most: int, rows: float) -> list[int]:
        if self.ks is None:
            ks, most = [0], min(most, max(int(rows) // 2, 1))
            while ks[-1] < most:
                ks.append(min(ks[-1] + max(int(_GROWTH * ks[-1]), 1), most))
            return ks
        if not np.iterable(self.ks) or not len(given := list(self.ks)):
            raise ds.ModelError(f"ks is {self.ks!r}: give the values of k to try, as in range(1, 11)")
        for k in given:
            check_number("a value in ks", k, whole=True)
        return sorted(set(map(int, given)))


def _around(ks: list[int], k: int) -> list[int]:
    at = min(bisect_left(ks, k), len(ks) - 1)
    return ks[max(at - _BELOW, 0) : at + _ABOVE + 1]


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

    ks: the values to try. By default they are 0 to the number of columns, or half the number of rows if that is less.
        If those are more than 16, a window of them moves from a first guess until the least error is inside it.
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
