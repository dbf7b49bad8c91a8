"""Best-subset regression: the best k of 64 predictors of diabetes progression, for each k."""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path
from sklearn.preprocessing import PolynomialFeatures, scale

import dsmodel as ds

SIZES = range(1, 9)


def explained(A, b, columns):
    """R^2 of least squares on some columns."""
    residual = b - A[:, columns] @ np.linalg.lstsq(A[:, columns], b)[0]
    return 1 - residual @ residual / (b @ b)


def forward_selection(A, b, size):
    chosen = []
    for _ in range(size):
        chosen.append(max(range(A.shape[1]), key=lambda column: explained(A, b, [*chosen, column])))
    return chosen


def main():
    data = load_diabetes()
    expand = PolynomialFeatures(2, include_bias=False)
    A, b = scale(expand.fit_transform(data.data)), data.target - data.target.mean()
    names = expand.get_feature_names_out(data.feature_names)
    A, names = A[:, names != "sex^2"], names[names != "sex^2"]  # of two values, so the same as sex

    x = ds.Variable(A.shape[1], name="x")
    k = ds.Parameter(name="k")
    problem = ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b)), [ds.l0(x) <= k])
    results = problem.path(k, SIZES)

    forward, least_angle = forward_selection(A, b, max(SIZES)), lars_path(A, b, max_iter=max(SIZES))[1]
    scores = {"dsmodel": [], "forward": [], "LARS": []}
    print("R^2 on the fitted data, each subset refitted\n k  dsmodel  forward     LARS  dsmodel's subset")
    for size, result in zip(SIZES, results):
        chosen = np.flatnonzero(result[x])
        for name, columns in zip(scores, (chosen, forward[:size], least_angle[:size])):
            scores[name].append(explained(A, b, columns))
        print(f"{size:2}", *(f"{row[-1]:8.4f}" for row in scores.values()), "", ", ".join(names[chosen]))
    return scores


if __name__ == "__main__":
    main()
