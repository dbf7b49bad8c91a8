"""The estimators with a given limit or price."""

from __future__ import annotations

from typing import Any, Self

import dsmodel as ds
from dsmodel.estimators.base import Classifier, Regressor, SparseLinearModel
from dsmodel.estimators.settings import check_number

CLASSIFIER_L2 = 0.01  # too little to matter where the classes overlap, but it keeps the optimum finite where they part
_LEAST_DEFAULT_K, _COLUMNS_PER_K = 3, 10  # a tenth, as in scikit-learn's matching pursuit, but enough for a few columns


class _Single(SparseLinearModel):
    def __init__(
        self,
        k: int | None = None,
        *,
        lam: float | None = None,
        l2: float = 0.0,
        groups: Any = None,
        always: Any = None,
        positive: bool = False,
        domain: Any = None,
        fit_intercept: bool = True,
        time_limit: float | None = None,
    ) -> None:
        self.k, self.lam, self.l2, self.groups, self.always = k, lam, l2, groups, always
        self.positive, self.domain, self.fit_intercept, self.time_limit = positive, domain, fit_intercept, time_limit

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """X is an array, a DataFrame or a sparse matrix. A weight of 2 is the same as giving the row twice."""
        if self.k is not None and self.lam is not None:
            raise ds.ModelError("k and lam are both set: give k for a limit on the non-zeros, or lam for a price")
        if self.k is not None:
            check_number("k", self.k, whole=True)
        if self.lam is not None:
            check_number("lam", self.lam)
        data, _, members = self._checked(X, y, sample_weight)
        k = max(_LEAST_DEFAULT_K, members.shape[0] // _COLUMNS_PER_K) if self.k is None else self.k
        self._solve(data, members, k, self.lam)
        return self


class L0Regression(Regressor, _Single):
    """Least squares with few non-zero coefficients. It minimises

        sum(sample_weight * (X @ coef + intercept - y) ** 2) + l2 * sum(coef ** 2) + lam * count

    or, with `k` in place of `lam`, the first two terms subject to `count <= k`. `count` is the number of non-zero
    coefficients, or of groups that have one. Columns are not rescaled, which matters only to `l2` and `domain`.

    k, lam: the limit or the price. With neither, k is a tenth of the columns or groups, and at least 3.
    groups: a label for each column, or a list or dict of lists of columns. A column in no list stands alone.
    always: columns that are kept in, and not counted. Columns are positions, or a DataFrame's names.
    positive: whether no coefficient may be negative.
    domain: the values that a coefficient may take, such as `range(-5, 6)`. The intercept stays real.
    time_limit: seconds. The search goes on until then, unless it has a proof.

    `fit` sets `coef_`, `intercept_`, `support_` (a mask of the non-zero coefficients) and `result_`, which has the
    objective's value, the status and the bound.

    >>> X = np.random.default_rng(0).normal(size=(40, 6))
    >>> model = L0Regression(k=2).fit(X, 3 * X[:, 1] - X[:, 4] + 7)
    >>> np.flatnonzero(model.support_), model.coef_[model.support_].round(3)
    (array([1, 4]), array([ 3., -1.]))
    """


class L0Classifier(Classifier, _Single):
    """Logistic regression with few non-zero coefficients. With s = 1 for `classes_[1]` and -1 otherwise, it minimises

        sum(sample_weight * log(1 + exp(-s * (X @ coef + intercept)))) + l2 * sum(coef ** 2) + lam * count

    or, with `k` in place of `lam`, the first two terms subject to `count <= k`. The parameters are `L0Regression`'s,
    but `l2` is 0.01 by default: with 0, classes that can be separated have no finite optimum.

    More than two classes get a model each, against the rest, with `k` non-zeros each. `coef_` has a row for each
    model, `support_` marks the columns that any of them uses, and `result_` is then a list.

    >>> X = np.random.default_rng(0).normal(size=(60, 5))
    >>> model = L0Classifier(k=1).fit(X, np.where(X[:, 2] > 0, "yes", "no"))
    >>> np.flatnonzero(model.support_), model.predict([[0, 0, 2, 0, 0]]).tolist()
    (array([2]), ['yes'])
    """

    def __init__(
        self,
        k: int | None = None,
        *,
        lam: float | None = None,
        l2: float = CLASSIFIER_L2,
        groups: Any = None,
        always: Any = None,
        positive: bool = False,
        domain: Any = None,
        fit_intercept: bool = True,
        time_limit: float | None = None,
    ) -> None:
        self.k, self.lam, self.l2, self.groups, self.always = k, lam, l2, groups, always
        self.positive, self.domain, self.fit_intercept, self.time_limit = positive, domain, fit_intercept, time_limit
