"""A scorecard: tell malignant tumours from benign with four measurements and small whole-number weights."""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.feature_selection import RFE
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler

import dsmodel as ds

FEATURES, MOST_POINTS = 4, 5


def fit_scorecard(X, y):
    w = ds.Variable(X.shape[1], domain=ds.Integers(-MOST_POINTS, MOST_POINTS), name="w")
    offset = ds.Variable(domain=ds.Integers(-10, 10), name="offset")
    loss = ds.sum(ds.logistic(-y * (X @ w + offset)))
    result = ds.Problem(ds.Minimize(loss), [ds.l0(w) <= FEATURES]).solve()
    return result[w], result[offset]


def eliminate_and_round(X, y):
    selection = RFE(LogisticRegression(C=10), n_features_to_select=FEATURES).fit(X, y)
    weights = np.zeros(X.shape[1])
    weights[selection.support_] = selection.estimator_.coef_[0]
    return weights.round().clip(-MOST_POINTS, MOST_POINTS), selection.estimator_.intercept_[0].round()


def main():
    data = load_breast_cancer()
    malignant = np.where(data.target == 0, 1, -1)
    train, test, y_train, y_test = train_test_split(data.data, malignant, random_state=0)
    scaler = StandardScaler().fit(train)
    train, test = scaler.transform(train), scaler.transform(test)

    losses = {}
    for name, fit in {"dsmodel": fit_scorecard, "eliminate and round": eliminate_and_round}.items():
        weights, offset = fit(train, y_train)
        losses[name] = np.logaddexp(0, -y_train * (train @ weights + offset)).mean()
        accuracy = np.mean(np.sign(test @ weights + offset) == y_test)
        print(f"{name}: training loss {losses[name]:.4f}, held-out accuracy {accuracy:.1%}")
        for feature in np.flatnonzero(weights):
            print(f"  {weights[feature]:+.0f} x {data.feature_names[feature]} (standardised)")
        print(f"  {offset + 0.0:+.0f}")
    return losses


if __name__ == "__main__":
    main()
