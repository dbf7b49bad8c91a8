"""A portfolio of least variance with at most six of 30 assets, and at least 5% in each that is held.

The returns are simulated, from three common factors.
"""

import numpy as np

import dsmodel as ds

ASSETS, MOST_HELD, LEAST_HOLDING = 30, 6, 0.05


def least_variance(covariance):
    w = ds.Variable(len(covariance), nonneg=True, name="w")
    rules = [w.sum() == 1, ds.l0(w) <= MOST_HELD, w >= LEAST_HOLDING * ds.nonzero(w)]
    return ds.Problem(ds.Minimize(ds.quad_form(w, covariance)), rules).solve()[w]


def keep_the_largest(covariance):
    """Solve without the limit, keep the largest holdings, and solve again."""
    w = ds.Variable(len(covariance), nonneg=True, name="w")
    risk = ds.Minimize(ds.quad_form(w, covariance))
    order = np.argsort(-ds.Problem(risk, [w.sum() == 1]).solve()[w])
    rules = [w.sum() == 1, w[order[:MOST_HELD]] >= LEAST_HOLDING, w[order[MOST_HELD:]] == 0]
    return ds.Problem(risk, rules).solve()[w]


def main():
    rng = np.random.default_rng(0)
    common = rng.normal(size=(500, 3)) @ rng.normal(scale=0.1, size=(3, ASSETS))
    covariance = np.cov(common + rng.uniform(0.1, 0.3, ASSETS) * rng.normal(size=(500, ASSETS)), rowvar=False)

    risks = {}
    for name, choose in {"dsmodel": least_variance, "keep the largest": keep_the_largest}.items():
        weights = choose(covariance)
        risks[name] = np.sqrt(weights @ covariance @ weights)
        holdings = ", ".join(f"{weights[asset]:.0%} in {asset}" for asset in np.flatnonzero(weights))
        print(f"{name}: standard deviation {risks[name]:.2%}, with {holdings}")
    return risks


if __name__ == "__main__":
    main()
