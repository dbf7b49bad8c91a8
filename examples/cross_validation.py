"""Regression with an intercept, on columns in their own units, with the number of columns chosen by cross-validation.

The diabetes data are from Efron, Hastie, Johnstone and Tibshirani, and ship with scikit-learn.
"""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dsmodel.estimators import L0RegressionCV


def main():
    data = load_diabetes(scaled=False)
    train, test, y_train, y_test = train_test_split(data.data, data.target, random_state=0)
    model = L0RegressionCV().fit(train, y_train)
    print(" k  cross-validated squared error")
    for k, error in zip(model.ks_, model.errors_):
        print(f"{k:2}  {error:6.0f}{'  chosen' if k == model.k_ else ''}")
    terms = (f"{model.coef_[at]:+.3g} {data.feature_names[at]}" for at in np.flatnonzero(model.support_))
    print(f"progression = {model.intercept_:.4g}", *terms)

    lasso = make_pipeline(StandardScaler(), LassoCV()).fit(train, y_train)
    full = LinearRegression().fit(train, y_train)
    fits = {"dsmodel": (model, model.coef_), "lasso": (lasso, lasso[-1].coef_), "least squares": (full, full.coef_)}
    scores = {name: (fit.score(test, y_test), np.count_nonzero(coef)) for name, (fit, coef) in fits.items()}
    for name, (explained, columns) in scores.items():
        print(f"{name:14}held-out R^2 {explained:.3f} with {columns} columns")
    return scores


if __name__ == "__main__":
    main()
