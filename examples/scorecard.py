"""A scorecard: a few yes-or-no questions, each worth a few points, that tell malignant tumours from benign.

The Wisconsin breast cancer data are from Wolberg, Street and Mangasarian, and ship with scikit-learn.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.feature_selection import RFE
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from dsmodel.estimators import L0Classifier

QUESTIONS, MOST_POINTS = 4, 5


def main():
    data = load_breast_cancer()
    train, test, y_train, y_test = train_test_split(data.data, data.target == 0, random_state=0)
    usual = np.quantile(train[~y_train], 0.9, axis=0)  # nine benign tumours in ten are below this
    train, test = train > usual, test > usual

    card = L0Classifier(k=QUESTIONS, domain=range(MOST_POINTS + 1)).fit(train, y_train)
    for at in np.flatnonzero(card.support_):
        print(f"{card.coef_[0, at]:.0f} points if {data.feature_names[at]} > {usual[at]:.3g}")
    print(f"Malignant is the likelier with more than {-card.intercept_[0]:.1f} points.")

    rounded = RFE(LogisticRegression(), n_features_to_select=QUESTIONS).fit(train, y_train)
    rounded.estimator_.coef_ = rounded.estimator_.coef_.round().clip(0, MOST_POINTS)
    losses = {}
    for name, model in {"dsmodel": card, "eliminate and round": rounded}.items():
        losses[name] = log_loss(y_train, model.predict_proba(train))
        print(f"{name}: training loss {losses[name]:.4f}, held-out accuracy {model.score(test, y_test):.1%}")
    return losses


if __name__ == "__main__":
    main()
