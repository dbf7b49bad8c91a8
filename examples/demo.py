"""One formula, two jobs: recover a sparse integer signal, and select features on real data."""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path

import dsmodel as ds


def sparse_fit(A, b, x, penalty):
    lam = ds.Parameter(value=penalty, name="lam")
    return ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b) + lam * ds.l0(x)))


def recover_signal():
    print("1. A signal of 256 entries, 20 of them +1 or -1, from 100 noisy measurements\n")
    rng = np.random.default_rng(0)
    signal = np.zeros(256)
    signal[rng.choice(256, 20, replace=False)] = rng.choice([-1, 1], 20)
    A = rng.normal(size=(100, 256)) / 10
    b = A @ signal + 0.05 * rng.normal(size=100)

    x = ds.Variable(256, domain=[-1, 0, 1], name="x")
    problem = sparse_fit(A, b, x, penalty=0.1)
    print(problem.explain())
    result = problem.solve()

    wrong = np.count_nonzero(x.value != signal)
    rounded = np.linalg.lstsq(A, b)[0].round().clip(-1, 1)
    print(f"\nobjective {result.value:.4f}, status {result.status}")
    print(f"dsmodel: {wrong} wrong entries")
    print(f"rounded least squares: {np.count_nonzero(rounded != signal)} wrong entries")
    return wrong


def select_features():
    print("\n\n2. Which of 10 measurements predict the progress of diabetes in 442 patients?\n")
    data = load_diabetes()
    A, b = data.data, data.target - data.target.mean()

    x = ds.Variable(10, name="x")
    problem = sparse_fit(A, b, x, penalty=10_000)
    print(problem.explain())
    result = problem.solve()

    chosen = np.flatnonzero(x.value)
    first_on_lasso_path = sorted(lars_path(A, b, method="lasso", max_iter=len(chosen))[1])
    print(f"\nobjective {result.value:.0f}, status {result.status}")
    explained = {}
    for name, columns in {"dsmodel": chosen, "lasso, refitted": first_on_lasso_path}.items():
        explained[name] = 1 - np.linalg.lstsq(A[:, columns], b)[1][0] / (b @ b)
        print(f"{name}: R^2 = {explained[name]:.4f} with {', '.join(data.feature_names[j] for j in columns)}")
    return explained


def main():
    return recover_signal(), select_features()


if __name__ == "__main__":
    main()
